"""A sweep's folder, as those who read it see it."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import xarray as xr

from tpbb.atomic import PARTIAL
from tpbb.errors import InputError, plural
from tpbb.paths import exists, is_directory
from tpbb.store import legacy
from tpbb.store.dataset.arrays import Cells
from tpbb.store.dataset.lazy import lazy_dataset
from tpbb.store.disk.clutter import is_clutter
from tpbb.store.disk.names import MANIFEST, RUNS
from tpbb.store.locks import leases, ownership
from tpbb.store.locks.staging import DISCARDED, STAGING
from tpbb.store.records.contents import Contents, read_contents
from tpbb.store.records.losses import find_loss
from tpbb.store.view.reading import open_view
from tpbb.store.view.writing import VIEW, Refreshed, View

#: What a launch has in a new output before it writes the manifest, and leaves if it dies then.
_LEFTOVERS = legacy.LOCK, f".*{PARTIAL}", f".*{leases.SUFFIX}", f".*{STAGING}", f".*{DISCARDED}"


@dataclass(frozen=True)
class SweepFolder:
    """A SweepFolder is the path where a sweep lies or is to be put, with the ways to read it."""

    path: Path

    @classmethod
    def at(cls, path: str | os.PathLike[str]) -> Self:
        """Return the sweep's folder for a user's path, which may name the `sweep.zarr` in it."""
        given = Path(path).expanduser()
        # The view may be a link to elsewhere, so this case is decided before links are resolved.
        if given.name == VIEW and exists(given.parent / MANIFEST):
            return cls(given.parent.resolve())
        resolved = given.resolve()
        return cls(resolved.parent if resolved.name == VIEW else resolved)

    @property
    def view_path(self) -> Path:
        """The path of the sweep's Zarr view, `sweep.zarr`."""
        return self.path / VIEW

    @property
    def exists(self) -> bool:
        """Whether the folder holds a sweep, which it does once it has a manifest."""
        # The folder is listed, since a node may remember from a look-up that the file was absent.
        return is_directory(self.path) and MANIFEST in os.listdir(self.path)  # noqa: PTH208

    def contents_to_extend(self, cache: Path | None = None) -> Contents:
        """Return what the sweep has stored, or empty contents if a new sweep may be put here.

        Raise `InputError` if the folder holds somebody's other files. The map `cache` may be in it.
        """
        if self.exists:
            return read_contents(self.path)
        if is_directory(self.path) and any(
            _is_foreign(path, cache) for path in self.path.iterdir()
        ):
            raise InputError(
                f"output: {self.path} is not empty and is not a sweep's folder. Choose another."
            )
        return Contents(self.path)

    def open(self) -> xr.Dataset:
        """Return the sweep's lazy Dataset, and warn of lost, stray and retired runs.

        The values come from the records, or from the Zarr view if that is all there is. Unless
        another process is writing, a damaged or outdated view is mended on the way.
        """
        has_view = is_directory(self.view_path)
        if has_view and not self.exists:  # The view was copied on its own.
            return open_view(self.view_path)
        is_busy = is_directory(self.path) and ownership.is_busy(self.path)
        cells = Cells(read_contents(self.path))
        view = View(self.path)
        if has_view and not is_busy and self._has_lost_every_pack(cells, view):
            if view.seal and not view.is_sound:
                raise InputError(f"{self.view_path} is damaged, and {self.path} has lost its runs")
            if loss := find_loss(cells):
                _warn(f"{loss} Until then, {VIEW} is read in their place.")
            return open_view(self.view_path)
        refreshed = Refreshed(cells) if is_busy else self._mend_view(cells, view)
        for message in self._problems(refreshed):
            _warn(message)
        return lazy_dataset(refreshed.cells)

    def status(self) -> dict[str, Any]:
        """Return what `tpbb status` shows: counts of runs and points, the shape, and the failures.

        It also says whether a launch is `running`. All comes from the records, not from the view.
        """
        cells = Cells(read_contents(self.path))
        counts = cells.counts()
        if loss := find_loss(cells):
            _warn(str(loss))
        return {
            "done": counts["done"],
            "failed": counts["failed"],
            "pending": counts["pending"],
            "points": len(cells.points),
            "dimensions": cells.layout.sizes,
            "running": ownership.is_owned(self.path),
            "failures": list(cells.failures(cells.points)),
        }

    def _has_lost_every_pack(self, cells: Cells, view: View) -> bool:
        """Tell whether the sweep once had runs, and has no readable file of them left.

        It had runs if the view's seal counts some, or if the whole folder `runs/` has gone.
        """
        if cells.runs.sources:
            return False
        seal_counts_runs = view.seal is not None and view.seal.done > 0
        return seal_counts_runs or not is_directory(self.path / RUNS)

    def _mend_view(self, cells: Cells, view: View) -> Refreshed:
        """Bring the view up to date if need be, for those who read it with other tools.

        Nothing is written if another process is at work, or if the view is the last copy of some
        runs. The result has the latest cells, since the records are read again before writing.
        """
        if self._is_up_to_date(view, cells):
            return Refreshed(cells)
        try:
            with ownership.mending(self.path) as staging:
                if staging is None:
                    return Refreshed(cells)
                cells = Cells(read_contents(self.path))  # A launch may have come and gone.
                return View(self.path, _warn).refresh(cells, staging)
        except OSError as error:
            last_copies = view.count_last_copies(cells)
            if last_copies:  # The view wouldn't have been written anyway.
                return Refreshed(cells, last_copies=last_copies)
            return Refreshed(cells, failure=view.describe_failure(error))

    def _is_up_to_date(self, view: View, cells: Cells) -> bool:
        """Tell whether the view shows these cells. Its seal says so, if its format has seals."""
        if view.seal:
            return view.shows(cells)
        if cells.contents.format == legacy.FORMAT:
            return legacy.view_matches(self.view_path, lazy_dataset(cells))
        return False

    def _problems(self, refreshed: Refreshed) -> list[str]:
        """Return a reader's warnings: of an unwritable view, and of lost, stray or retired runs."""
        cells = refreshed.cells
        messages = []
        if refreshed.failure:
            messages.append(refreshed.failure)
        if loss := find_loss(cells, refreshed.last_copies):
            messages.append(str(loss))
        if stray_count := _count_stray_runs(cells):
            messages.append(
                f"{self.path} has {plural(stray_count, 'run')} of no launch that it knows of. "
                "Repeat that launch, which need not compute anything."
            )
        return messages + cells.layout.retirement.warnings(self.path)


def _is_foreign(path: Path, cache: Path | None) -> bool:
    """Tell whether a file shows that its folder is in other use, and so unfit for a new sweep.

    Clutter such as `.DS_Store`, what a killed launch left, and the way to the map cache don't.
    """
    if is_clutter(path.name) or any(path.match(pattern) for pattern in _LEFTOVERS):
        return False
    return cache is None or not cache.is_relative_to(path)


def _count_stray_runs(cells: Cells) -> int:
    """Count the finished runs that belong to no point, as when packs are copied without entries."""
    has_point = cells.runs.has_key_among(cells.points.fields["key"].labels)
    return int((cells.runs.is_finished & ~has_point).sum())


def _warn(message: str) -> None:
    """Issue a Python warning on behalf of the code that called `tpbb.open_sweep`."""
    # The frames are this function, `SweepFolder.open`, `open_sweep`, and its caller.
    warnings.warn(message, stacklevel=4)
