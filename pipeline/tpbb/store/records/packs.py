"""Packs: immutable files of runs that were committed together.

A pack is the size of its first frame in 8 little-endian bytes, then that frame with a table of the
runs and their single numbers, and then a frame for the series of each run that has any.

The table has a row for each run. Beside a column for each single number or text, it has:

- `key` and `replica`, which say which run it is.
- `state`, which says how much of the run is stored.
- `size`, the bytes of the frame with the run's series.
- `end`, the offset in the file at which that frame ends. It is worked out when the table is read.
"""

import functools
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple, Protocol

import numpy as np

from tpbb.store.disk import frames
from tpbb.store.disk.files import Damaged, versions
from tpbb.store.records.columns import Column
from tpbb.variables import Run, split

# A run's *state* says what is stored of it. The states are ordered from the least to the most.
NOTHING = 0
#: The reason why the run failed.
FAILURE = 1
#: The single numbers of a finished run, such as its cost.
NUMBERS = 2
#: The single numbers, and the series over time too.
SERIES = 3

#: A pack is closed once it has this many runs.
MAX_ROWS = 4096
#: A pack is closed once it has this many bytes of series.
MAX_BYTES = 64 * 2**20

#: The bytes at the start of a pack that give the size of its table.
_HEADER_BYTES = 8
#: The columns of a table that locate a run, and are not among its values.
_BOOKKEEPING_COLUMNS = ("key", "replica", "state", "size", "end")
_CACHED_TABLES = 128

#: The columns of a table by name: a `Column` for texts, and an array for numbers.
Table = dict[str, Any]


class RunRecord(NamedTuple):
    """A RunRecord is one finished or failed run, in the form in which it is sent and stored."""

    #: The key of the run's point.
    key: str
    replica: int
    #: The single numbers and texts, by name. Of the variables, a failed run has only `failure`.
    row: dict[str, Any]
    #: The series as one frame, or no bytes if there are none.
    series: bytes = b""

    @classmethod
    def of(cls, key: str, replica: int, run: Run) -> RunRecord:
        """Return the record of a run that has just been computed, with its series compressed.

        The record gets the package versions, and a random tag. The tag tells two computations of
        one run apart, wherever they are copied.
        """
        row, series = split(run)
        row["tag"] = int.from_bytes(os.urandom(8))
        row["versions"] = _versions_as_json()
        frame = frames.encode(series) if series else b""
        return cls(key, replica, row, frame)

    @property
    def failure(self) -> str:
        """The reason why the run failed, or "" if it finished."""
        return str(self.row.get("failure", ""))

    @property
    def state(self) -> int:
        """How much of the run the record holds: `FAILURE`, `NUMBERS` or `SERIES`."""
        if self.failure:
            return FAILURE
        return SERIES if self.series else NUMBERS


class Source(Protocol):
    """A Source is a set of stored runs that are read together, such as a pack.

    Its methods raise `FileNotFoundError` if its files have been deleted since it was found.
    """

    @property
    def files(self) -> list[Path]:
        """The files that hold the runs."""

    def file_of(self, row: int) -> Path:
        """Return the file that holds the run in this row of the source's table."""

    def table(self) -> Table:
        """Return the table of the runs' keys, replicas, states and single numbers."""

    def series(self, rows: Sequence[int]) -> Iterator[bytes]:
        """Yield the frame with the series of the run in each of these rows, damaged or not."""


@dataclass(frozen=True)
class Pack:
    """A Pack is an immutable file with a table of runs, followed by the series of each run."""

    path: Path

    @property
    def files(self) -> list[Path]:
        """The files that hold the runs, which for a pack is only its own."""
        return [self.path]

    def file_of(self, row: int) -> Path:
        """Return the file that holds the run in this row, which is the pack's for every row."""
        return self.path

    def read_table(self) -> Table:
        """Read the pack's table of runs from disk. Raise `Damaged` if the table is corrupt.

        If the file has been cut short, the runs whose series are gone get the state `NUMBERS`.
        """
        with self.path.open("rb") as file:
            table_size = int.from_bytes(file.read(_HEADER_BYTES), "little")
            file_size = os.fstat(file.fileno()).st_size
            # A damaged header could ask for more memory than there is.
            table = frames.decode(file.read(min(table_size, file_size)))
        table["end"] = _HEADER_BYTES + table_size + np.cumsum(table["size"])
        is_cut_off = (table["end"] > file_size) & (table["state"] == SERIES)
        table["state"] = np.where(is_cut_off, NUMBERS, table["state"]).astype(np.int8)
        return table

    @functools.lru_cache(_CACHED_TABLES)  # noqa: B019  (a pack is only its path)
    def table(self) -> Table:
        """Return the pack's table of runs. It is cached, since a pack never changes."""
        return self.read_table()

    def series(self, rows: Sequence[int]) -> Iterator[bytes]:
        """Yield the frame with the series of the run in each of these rows, damaged or not."""
        table = self.table()
        with self.path.open("rb") as file:
            for row in rows:
                size = table["size"][row]
                file.seek(table["end"][row] - size)
                yield file.read(size)


def is_cut_short(table: Table) -> bool:
    """Tell whether a pack's file ends before the series that its table lists."""
    has_lost_series = (table["size"] > 0) & (table["state"] == NUMBERS)
    return bool(has_lost_series.any())


def write_pack(file: IO[bytes], records: Sequence[RunRecord]) -> None:
    """Write records as a pack: the size of their table, the table, and then each run's series."""
    table_frame = frames.encode(tabulate(records))
    file.write(len(table_frame).to_bytes(_HEADER_BYTES, "little"))
    file.write(table_frame)
    file.writelines(record.series for record in records)


def tabulate(records: Sequence[RunRecord]) -> Table:
    """Return a pack's table for these records, with a row for each and a column for each value.

    Where a record lacks a value that others have, its row holds NaN or an empty text.
    """
    table: Table = {
        "key": Column.of([record.key for record in records]),
        "replica": np.array([record.replica for record in records], np.int32),
        "state": np.array([record.state for record in records], np.int8),
        "size": np.array([len(record.series) for record in records], np.int64),
    }
    examples: dict[str, Any] = {}
    for record in records:
        examples.update(record.row)
    for name, example in examples.items():
        if isinstance(example, str):
            table[name] = Column.of([record.row.get(name, "") for record in records])
        else:
            dtype = np.uint64 if name == "tag" else float
            table[name] = np.array([record.row.get(name, np.nan) for record in records], dtype)
    return table


def read_records(source: Source, rows: Sequence[int]) -> Iterator[RunRecord]:
    """Yield the runs in these rows of a source as records, for copying them to a new pack.

    A run whose series are damaged loses them, and keeps its single numbers.
    """
    table = source.table()
    names = [name for name in table if name not in _BOOKKEEPING_COLUMNS]
    for row, frame in zip(rows, source.series(rows), strict=True):
        values = {name: table[name][row] for name in names}
        series = frame if frames.is_whole(frame) else b""
        yield RunRecord(table["key"][row], int(table["replica"][row]), values, series)


def batched_for_packs(records: Iterable[RunRecord]) -> Iterator[list[RunRecord]]:
    """Cut records into lists that each fill one pack, by the number of runs or by their bytes."""
    batch = []
    series_bytes = 0
    for record in records:
        batch.append(record)
        series_bytes += len(record.series)
        if len(batch) >= MAX_ROWS or series_bytes >= MAX_BYTES:
            yield batch
            batch = []
            series_bytes = 0
    if batch:
        yield batch


def read_tables(paths: Sequence[Path]) -> Iterator[tuple[Source, Table]]:
    """Yield the pack at each of these paths, together with its table of runs.

    A pack whose table is damaged is skipped, so that its runs count as pending.
    """
    for pack in map(Pack, paths):
        try:
            table = pack.read_table()
        except Damaged:
            continue
        yield pack, table


@functools.cache
def _versions_as_json() -> str:
    """Return the package versions as the JSON text that is stored with every run."""
    return json.dumps(versions())
