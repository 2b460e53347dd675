"""The index of a sweep's stored runs, as of one moment. It takes 25 bytes for each run.

A run may be stored more than once: as a failure and then as done, or without its series and then
with them, or damaged and then computed again. The fullest copy counts, and of equals the latest.

A run is known by two integers:

- Its *id* is the number of its point's key times 2³², plus its replica.
- Its *place* is its position in the index, which is sorted by id. Place 0 is `NOT_STORED`, so any
  array of places can be looked up without first picking out the runs that exist.
"""

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tpbb.store.disk import frames
from tpbb.store.records import packs
from tpbb.store.records.columns import Column
from tpbb.store.records.packs import NOTHING, NUMBERS, SERIES, RunRecord, Source, Table

#: The place that stands for every run that isn't stored. Its state is `NOTHING`.
NOT_STORED = 0

#: The low bits of a run's id, which hold its replica.
_REPLICA_BITS = 32
#: The number of a key that has no runs. No id has it, not even the id -1 at `NOT_STORED`.
_UNKNOWN_KEY = -2
#: What the index says of a run: the number of its source, its row there, its state and its tag.
_INDEX_ROW = np.dtype([("source", "i4"), ("row", "i4"), ("state", "i1"), ("tag", "u8")])


class SourceRows(NamedTuple):
    """SourceRows are those of some requested runs that lie in one source, such as a pack."""

    source: Source
    #: The positions of these runs in the request.
    positions: np.ndarray
    #: Their rows in the source's table.
    rows: np.ndarray


@dataclass(frozen=True)
class Runs:
    """Runs is an immutable index that says where each stored run lies, and how much of it is there.

    A run's *place* is its position in the arrays `ids` and `index`. `Runs()` is the empty index.
    """

    #: The packs that the runs were read from, the oldest first.
    sources: list[Source] = field(default_factory=list)
    #: A number for each point's key, counting from 0 in the order of this dictionary.
    keys: dict[str, int] = field(default_factory=dict)
    #: The sorted ids of the runs.
    ids: np.ndarray = field(default_factory=lambda: np.array([-1]))
    #: An `_INDEX_ROW` for each id.
    index: np.ndarray = field(default_factory=lambda: np.array([(-1, 0, NOTHING, 0)], _INDEX_ROW))
    #: The names of the files that should hold runs, and are known to be missing or damaged.
    lost_files: frozenset[str] = frozenset()

    def extended(self, later_sources: Iterable[tuple[Source, Table]]) -> Runs:
        """Return an index that also has the runs of these sources, each given with its table.

        Of a run that is stored more than once, the fullest copy counts, and of equals the latest.
        """
        sources = self.sources.copy()
        keys = self.keys.copy()
        id_arrays = [self.ids]
        index_arrays = [self.index]
        for source, table in later_sources:
            label_numbers = [keys.setdefault(key, len(keys)) for key in table["key"].labels]
            key_numbers = table["key"].spread(label_numbers, np.int64)
            id_arrays.append(_run_ids(key_numbers, table["replica"]))
            index_arrays.append(_index_rows(len(sources), table))
            sources.append(source)
        ids = np.concatenate(id_arrays)
        index = np.concatenate(index_arrays)
        # The sort is stable, so the copy that counts is the last of those with the same id.
        order = np.lexsort((index["state"], ids))
        is_last_of_its_id = np.append(np.diff(ids[order]) != 0, True)
        best_copies = order[is_last_of_its_id]
        return Runs(sources, keys, ids[best_copies], index[best_copies], self.lost_files)

    @property
    def file_names(self) -> set[str]:
        """The names of the files that runs were read from."""
        return {path.name for source in self.sources for path in source.files}

    @property
    def states(self) -> np.ndarray:
        """How much is stored of the run at each place, from `NOTHING` to `SERIES`."""
        return self.index["state"]

    @property
    def is_finished(self) -> np.ndarray:
        """Whether the run at each place finished, with or without its series."""
        return self.states >= NUMBERS

    @property
    def stored_places(self) -> np.ndarray:
        """The places of all stored runs, which are all places but `NOT_STORED`."""
        return np.arange(NOT_STORED + 1, self.ids.size)

    def key_numbers(self, keys: Column) -> np.ndarray:
        """Return the index's number for the point's key in each row of a column, for use in `find`.

        A key that has no stored runs gets a number under which nothing is found.
        """
        label_numbers = [self.keys.get(key, _UNKNOWN_KEY) for key in keys.labels]
        return keys.spread(label_numbers, np.int64)

    def find(self, key_numbers: np.ndarray, replicas: np.ndarray) -> np.ndarray:
        """Return the place in the index of each run, given by its key's number and its replica.

        A run that isn't in the index gets the place `NOT_STORED`.
        """
        wanted_ids = _run_ids(key_numbers, replicas)
        places = np.minimum(np.searchsorted(self.ids, wanted_ids), self.ids.size - 1)
        return np.where(self.ids[places] == wanted_ids, places, NOT_STORED)

    def states_in(self, other: Runs) -> np.ndarray:
        """Return how much another sweep's index has of each run at this index's `stored_places`."""
        ids = self.ids[self.stored_places]
        our_key_numbers, replicas = np.divmod(ids, 2**_REPLICA_BITS)
        # Each index numbers the keys in its own order.
        translation = other.key_numbers(Column.of(list(self.keys)))
        return other.states[other.find(translation[our_key_numbers], replicas)]

    def has_key_among(self, keys: Iterable[str]) -> np.ndarray:
        """Tell for each place in the index whether its run has one of these keys of points."""
        key_numbers = [self.keys[key] for key in keys if key in self.keys]
        return np.isin(self.ids >> _REPLICA_BITS, key_numbers)

    def by_source(self, places: np.ndarray) -> Iterator[SourceRows]:
        """Group the runs at these places by the source that holds them, in the order of its rows.

        So a reader opens each pack once, and reads it from front to back.
        """
        index = self.index[places]
        order = np.lexsort((index["row"], index["source"]))
        starts_of_sources = np.flatnonzero(np.diff(index["source"][order])) + 1
        for positions in np.split(order, starts_of_sources):
            if positions.size:
                source = self.sources[index["source"][positions[0]]]
                yield SourceRows(source, positions, index["row"][positions])

    def records(self, places: np.ndarray) -> Iterator[RunRecord]:
        """Read the runs at these places of the index, and yield them as records, pack by pack."""
        for source, _, rows in self.by_source(places):
            yield from packs.read_records(source, rows.tolist())

    def verified(self, places: np.ndarray) -> Runs:
        """Check the series of the runs at these places, and return an index that knows the damage.

        A run with damaged series drops to the state `NUMBERS`, and its file joins `lost_files`.
        """
        places = np.unique(places[self.states[places] == SERIES])
        damaged_places = []
        lost_files = set(self.lost_files)
        for source, positions, rows in self.by_source(places):
            for place, frame in zip(places[positions], source.series(rows.tolist()), strict=True):
                if not frames.is_whole(frame):
                    damaged_places.append(place)
                    lost_files.add(source.file_of(self.index["row"][place]).name)
        if not damaged_places:
            return self
        index = self.index.copy()
        index["state"][damaged_places] = NUMBERS
        return dataclasses.replace(self, index=index, lost_files=frozenset(lost_files))


def _run_ids(key_numbers: np.ndarray, replicas: np.ndarray) -> np.ndarray:
    """Combine each run's key number and replica into one integer, by which runs can be sorted."""
    return (key_numbers << _REPLICA_BITS) + replicas


def _index_rows(source_number: int, table: Table) -> np.ndarray:
    """Return an index row for each run in one source's table: where it lies, its state and tag."""
    rows = np.empty(len(table["key"]), _INDEX_ROW)
    rows["source"] = source_number
    rows["row"] = np.arange(rows.size)
    rows["state"] = table["state"]
    rows["tag"] = table["tag"]
    return rows
