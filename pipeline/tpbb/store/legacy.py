"""Sweeps of format 1, which the first release wrote: how they are read, and how they are migrated.

| | Format 1 | Format 2 |
|---|---|---|
| Launches and points | All in `manifest.json` | An entry for each launch |
| Runs | `runs/<key>-<replica>.npz`, or `.failed` with the reason | Packs |
| Ownership | A file lock on `.lock` | A lease |
| The view | Has no seal | Has a seal |

The rest of the store sees such a sweep as one `Entry` and some `Source`s of runs. Reading changes
no record. The first `Writer` calls `migrate`. A sweep that is halfway through that has files of
both formats, and opens whole.

Maps have had only one format, and maps.py reads it.
"""

import contextlib
import itertools
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol
lazy import fcntl

import numpy as np
import xarray as xr

from tpbb.paths import exists, list_directory
from tpbb.store.disk import frames
from tpbb.store.disk.files import Damaged, read_archive
from tpbb.store.disk.names import MANIFEST, RUNS
from tpbb.store.locks.staging import Staging
from tpbb.store.records.manifest import Entry, Launch
from tpbb.store.records.packs import FAILURE, MAX_ROWS, SERIES, RunRecord, Source, Table, tabulate
from tpbb.store.records.points import Point, Points, tag_of
from tpbb.store.records.runs import Runs
from tpbb.store.view.reading import open_view

FORMAT = 1
#: The file that a launch locks. It may be all that a launch which died early has left.
LOCK = ".lock"

#: The files that a sweep of format 2 has no use for.
_OBSOLETE_FILES = LOCK, ".stale"
_RUN_FILE = re.compile(r"([0-9a-f]{24})-(\d+)\.(npz|failed)")
#: The series in a view are compared with the records only if the dataset has at most this size.
_MAX_COMPARED_BYTES = 100 * 2**20


def read_entries(manifest: dict[str, Any]) -> dict[str, Entry]:
    """Return the launches and points in a parsed manifest of format 1, as entries by file name.

    Format 1 didn't say which launch asked for which point. So there is one entry with all the
    launches, and it has the name of the manifest, which holds it.
    """
    launches = [Launch(**fields) for fields in manifest["launches"]]
    points = Points.of(map(_read_point, manifest["points"]))
    return {MANIFEST: Entry(launches, points)}


def _read_point(stored: dict[str, Any]) -> Point:
    """Return the `Point` for one item of the list of points in a manifest of format 1."""
    fields = dict(stored)
    # The fields must be hashable, and JSON has only lists and dictionaries.
    for name in "groups", "t", "x":
        fields[name] = tuple(stored[name])
    for name in "derived", "sources":
        fields[name] = tuple(stored[name].items())
    # Format 1 kept the series of every replica.
    return Point(**fields, series=stored["replicas"])


@dataclass(frozen=True, eq=False)
class RunFiles:
    """RunFiles are some runs of format 1, each in a file of its own, read as if one pack."""

    #: The file of the run in each row of the table.
    files: list[Path]
    _table: Table

    def file_of(self, row: int) -> Path:
        """Return the file that holds the run in this row of the table."""
        return self.files[row]

    def table(self) -> Table:
        """Return the table of the runs' keys, replicas, states and single numbers."""
        return self._table

    def series(self, rows: Sequence[int]) -> Iterator[bytes]:
        """Yield the series of the run in each of these rows as a frame, as a pack would.

        A damaged file gives no bytes, which readers take for a damaged frame.
        """
        for row in rows:
            try:
                with self.files[row].open("rb") as file:
                    run = read_archive(file)
            except Damaged:
                yield b""
            else:
                arrays = {name: item for name, item in run.items() if isinstance(item, np.ndarray)}
                yield frames.encode(arrays)


def list_run_files(folder: Path) -> list[Path]:
    """Return the files in a sweep's folder that each hold one run of format 1."""
    return [path for path in list_directory(folder / RUNS) if _RUN_FILE.fullmatch(path.name)]


def read_tables(paths: Sequence[Path]) -> Iterator[tuple[Source, Table]]:
    """Read run files of format 1 in groups of a pack's size, and yield each group with its table.

    A damaged file is skipped, so that its run counts as pending.
    """
    readable_runs = _read_undamaged(paths)
    while record_of_file := dict(itertools.islice(readable_runs, MAX_ROWS)):
        table = tabulate(list(record_of_file.values()))
        # Every finished run of format 1 has series, though the records were read without them.
        is_finished = table["state"] != FAILURE
        table["state"][is_finished] = SERIES
        yield RunFiles(list(record_of_file), table), table


def _read_undamaged(paths: Sequence[Path]) -> Iterator[tuple[Path, RunRecord]]:
    """Yield each undamaged run file of format 1 with its record, which lacks the run's series."""
    for path in paths:
        try:
            row = _read_row(path)
        except Damaged:
            continue
        # Format 1 has no tags. This one is the same whenever the file is read.
        row["tag"] = tag_of(repr((path.name, row)))
        key, replica = path.stem.split("-")
        yield path, RunRecord(key, int(replica), row)


def _read_row(path: Path) -> dict[str, Any]:
    """Return the single numbers and texts in a run file of format 1, or the reason of its failure.

    Raise `Damaged` if the file is corrupt.
    """
    if path.suffix == ".failed":
        reason = path.read_text("utf-8", errors="replace")
        return {"failure": reason or "unknown"}
    with path.open("rb") as file:
        row = read_archive(file, is_wanted=lambda name: False)
    del row["format"], row["config"]
    row["versions"] = json.dumps(row["versions"])
    return row


def is_locked(folder: Path) -> bool:
    """Tell whether a launch of the release that wrote format 1 holds its file lock in a folder."""
    with contextlib.suppress(OSError, ImportError), (folder / LOCK).open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def view_matches(view_path: Path, from_records: xr.Dataset) -> bool:
    """Tell whether a Zarr view of format 1 has the same values as the dataset of its records.

    Such a view has no seal to vouch for it, so the values are read and compared. The series of a
    large sweep are left out. A view that can't be read doesn't match.
    """
    try:
        from_view = open_view(view_path)
        if from_records.nbytes > _MAX_COMPARED_BYTES:
            from_records = from_records.drop_dims("t")
            from_view = from_view.drop_dims("t")
        from_records = from_records.compute(scheduler="synchronous")
        from_view = from_view.compute(scheduler="synchronous")
    except Exception:  # Zarr's codecs may raise anything at a damaged file.
        return False
    return from_records.equals(from_view)


class MigrationWriter(Protocol):
    """A MigrationWriter is what a migration needs of `Writer`, which can't be imported here."""

    folder: Path
    staging: Staging

    @property
    def runs(self) -> Runs:
        """The index of the stored runs, of both formats."""

    def move_entry_to_file(self, name: str) -> None:
        """Give the entry with this name, which the manifest holds in itself, a file of its own."""

    def commit(self, records: Iterator[RunRecord]) -> None:
        """Store runs durably, in one or more new packs."""

    def read_runs_again(self) -> None:
        """Rebuild the index of runs from the folder, after files have been deleted."""


def migrate(writer: MigrationWriter) -> None:
    """Convert whatever a sweep still has of format 1 to format 2, without computing anything.

    Each step adds its files before it deletes those that they replace. So a kill loses nothing,
    and the next writer carries on. A sweep of format 2 is left as it is.
    """
    writer.move_entry_to_file(MANIFEST)
    run_files = list_run_files(writer.folder)
    if run_files:
        writer.commit(_unpacked_records(writer.runs))
        for path in run_files:
            writer.staging.delete(path)
        writer.read_runs_again()
    for name in _OBSOLETE_FILES:
        if exists(writer.folder / name):
            writer.staging.delete(writer.folder / name)


def _unpacked_records(runs: Runs) -> Iterator[RunRecord]:
    """Return the records of the runs that still lie in files of format 1, and not yet in a pack."""
    legacy_sources = [
        number for number, source in enumerate(runs.sources) if isinstance(source, RunFiles)
    ]
    is_unpacked = np.isin(runs.index["source"], legacy_sources)
    return runs.records(np.flatnonzero(is_unpacked))
