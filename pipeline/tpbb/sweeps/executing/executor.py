"""What the driver's loop asks of the place where tasks run."""

from typing import NamedTuple, Protocol

from tpbb.errors import ClusterError
from tpbb.store.disk.files import Damaged
from tpbb.store.maps import MapWriter, Stamp
from tpbb.sweeps.executing.tasks import Maps, Report, Task

#: How long the driver sleeps when no task has completed.
POLL_SECONDS = 0.02


class Completed(NamedTuple):
    """A task that has left the executor."""

    task: Task
    #: This is None if the task must be submitted again.
    report: Report | None = None
    #: Why the task was lost. This is empty if it only came back unrun, through no fault of its own.
    loss: str = ""


class Executor(Protocol):
    """A place where tasks run: a Dask cluster, or the launching process itself."""

    @property
    def threads(self) -> int:
        """How many tasks can run at once."""

    @property
    def cores(self) -> int:
        """How many cores those tasks share."""

    @property
    def in_flight(self) -> int:
        """How many tasks are submitted, and have not been returned by `next_completed`."""

    def supervise(self, tasks: int) -> bool:
        """Look after the workers, given how many tasks could run. Return whether work can begin."""

    def has_room(self) -> bool:
        """Whether another task may be submitted now."""

    def submit(self, task: Task) -> None:
        """Hand over a task, which `next_completed` will return later."""

    def next_completed(self) -> Completed | None:
        """Return a completed task. If there is none, wait a moment and return None."""

    def close(self) -> None:
        """Give up the tasks in flight."""


def load_maps(map_writer: MapWriter, stamps: frozenset[Stamp]) -> Maps:
    """Load a task's maps in the driver."""
    try:
        by_key = {stamp.key: map_writer.load_for_run(stamp.key) for stamp in stamps}
    except Damaged as error:
        raise ClusterError(
            f"a map or plan was deleted or damaged during the launch: {error}"
        ) from None
    return Maps(by_key, sum(stamp.size for stamp in stamps))
