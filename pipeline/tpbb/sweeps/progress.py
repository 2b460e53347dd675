"""Progress and notes, on standard error or in a notebook's cell."""

import sys
import time
from datetime import timedelta
from typing import Any, Self

from rich import progress
from rich.console import Console

#: Without a terminal there are no bars, and a line is logged at most this often.
LOG_SECONDS = 30
#: Bars are drawn at most this often in a second.
REFRESHES_PER_SECOND = 4
_COMPILING = "compiling"


def note(message: str) -> None:
    """Print a line for the user on standard error, at once. Standard output is for results."""
    print(message, file=sys.stderr, flush=True)


class Progress:
    """Progress shows a bar for each kind of job, within a `with` block.

    The bars go to standard error. A notebook can't move a cursor there, so it gets them as an
    output of its cell, which is replaced as the work goes on.
    """

    def __init__(self, totals: dict[str, int]) -> None:
        """`totals` has the number of jobs of each kind. A kind without any jobs gets no bar."""
        self._cell = _CellOutput() if _is_in_notebook() else None
        self._bars = progress.Progress(
            progress.TextColumn("{task.description}"),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("{task.fields[activity]}"),
            console=Console(stderr=True, force_jupyter=False),
            refresh_per_second=REFRESHES_PER_SECOND,
            speed_estimate_period=3600,
        )
        self._tasks = {
            name: self._bars.add_task(name, total=total, activity="")
            for name, total in totals.items()
            if total
        }
        self._shown_at = time.monotonic()
        self._is_compiling = False
        self._has_compiled = False

    def set_compiling(self, is_compiling: bool) -> None:
        """Show whether any worker is compiling. The first time, explain that in a note."""
        if is_compiling == self._is_compiling:
            return
        self._is_compiling = is_compiling
        for task in self._tasks.values():
            self._bars.update(task, activity=_COMPILING if is_compiling else "")
        if not self._has_compiled:
            self._has_compiled = True
            note("Compiling the numerical code for this machine. Later launches reuse it.")
        if self._cell:
            self._show_in_cell(self._cell)

    def update(self, ended: dict[str, int]) -> None:
        """Show how many jobs of each kind have ended. Without a terminal, log it now and then."""
        for name, task in self._tasks.items():
            if ended[name] != self._bars.tasks[task].completed:
                self._bars.update(task, completed=ended[name])
        waited = time.monotonic() - self._shown_at
        if self._cell and waited > 1 / REFRESHES_PER_SECOND:
            self._show_in_cell(self._cell)
        elif not self._bars.console.is_terminal and waited > LOG_SECONDS:
            self._shown_at = time.monotonic()
            note(self._summary())

    def _show_in_cell(self, cell: _CellOutput) -> None:
        """Draw the bars in a notebook, with the summary for front ends that show no HTML."""
        self._shown_at = time.monotonic()
        lines = [
            f'<progress value="{task.completed}" max="{task.total}"></progress> {_count(task)}'
            for task in self._bars.tasks
        ]
        cell.show(text=self._summary(), html=", ".join(["<br>".join(lines), *self._time_left()]))

    def _summary(self) -> str:
        """Return the bars as one line, such as "maps 3/3, runs 10/24, about 0:01:10 left"."""
        return ", ".join([*map(_count, self._bars.tasks), *self._time_left()])

    def _time_left(self) -> list[str]:
        """Return a text such as "about 0:01:10 left", or none if that can't be estimated."""
        if self._is_compiling:
            return [_COMPILING]
        seconds = self._bars.tasks[-1].time_remaining
        return [f"about {timedelta(seconds=seconds)} left"] if seconds else []

    def __enter__(self) -> Self:
        if self._cell:
            self._show_in_cell(self._cell)
        else:
            self._bars.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.set_compiling(False)  # The workers' last heartbeat may be out of date.
        if self._cell:
            self._show_in_cell(self._cell)
        else:
            self._bars.stop()


def _count(task: progress.Task) -> str:
    """Return how far one kind of job has come, such as "runs 10/24"."""
    return f"{task.description} {task.completed:,}/{task.total:,}"


def _is_in_notebook() -> bool:
    """Tell whether this process is a Jupyter kernel. IPython in a terminal is none."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class _CellOutput:
    """A _CellOutput is one output of a notebook's cell, whose content can be replaced.

    Rich's own display for notebooks would need ipywidgets, and a saved notebook would lose it.
    """

    def __init__(self) -> None:
        self._handle: Any = None

    def show(self, text: str, html: str) -> None:
        """Show this content, as text and as HTML, in place of the last."""
        content = {"text/plain": text, "text/html": html}
        if self._handle is None:
            # A kernel has imported IPython already, and tpbb doesn't depend on it.
            self._handle = sys.modules["IPython.display"].display(
                content, raw=True, display_id=True
            )
        else:
            self._handle.update(content, raw=True)
