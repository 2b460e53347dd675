"""What has become of the runs that were asked for."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tpbb.store.records.packs import FAILURE, NUMBERS, SERIES
from tpbb.store.records.points import Points
from tpbb.store.records.runs import NOT_STORED, Runs

# A run's *status* compares what is stored of it with what was asked for.
#: Nobody asked for the run.
ABSENT = 0
#: The run is yet to be computed, or it lacks the series that were asked for.
PENDING = 1
FAILED = 2
DONE = 3
#: The name of each status, as datasets show it.
STATUS_NAMES = np.array(["absent", "pending", "failed", "done"])

#: Stands for the row of the point in a cell of the dataset that has no point.
NO_POINT = -1

#: This many runs are looked up at a time, which bounds the memory for a large sweep.
_BLOCK_SIZE = 2**16


class RunStatuses(NamedTuple):
    """RunStatuses say what has become of some runs, in arrays that have an element for each run."""

    #: The row of the run's point in the table of points.
    point: np.ndarray
    replica: np.ndarray
    #: `ABSENT`, `PENDING`, `FAILED` or `DONE`.
    status: np.ndarray
    #: The run's place in the index of stored runs, or `NOT_STORED`.
    place: np.ndarray
    #: Whether the run was asked for with its series.
    series: np.ndarray

    def where(self, is_chosen: np.ndarray) -> RunStatuses:
        """Return the statuses of only the runs that a boolean mask chooses."""
        return RunStatuses(*(array[is_chosen] for array in self))


class Finder:
    """A Finder compares the runs that some points ask for with the index of stored runs."""

    def __init__(self, points: Points, runs: Runs) -> None:
        self._runs = runs
        # Each of these arrays has an element for each point.
        self._key_numbers = runs.key_numbers(points.fields["key"])
        self._replicas = points.fields["replicas"].array(np.int32)
        self._replicas_with_series = points.fields["series"].array(np.int32)
        self._is_random = points.fields["random"].array(bool)

    def look_up(self, point: np.ndarray, replica: np.ndarray) -> RunStatuses:
        """Return the status of some runs, given each one's row in the points and its replica.

        A run is done only if all that was asked of it is stored, which may include its series.
        """
        is_asked = (point != NO_POINT) & (replica < self._replicas[point])
        wants_series = is_asked & (replica < self._replicas_with_series[point])
        # Without random numbers, the run of replica 0 serves every replica.
        stored_replica = np.where(self._is_random[point], replica, 0)
        place = self._runs.find(self._key_numbers[point], stored_replica)
        place = np.where(is_asked, place, NOT_STORED)
        state = self._runs.states[place]
        is_done = state >= np.where(wants_series, SERIES, NUMBERS)
        status = np.select([~is_asked, is_done, state == FAILURE], [ABSENT, DONE, FAILED], PENDING)
        return RunStatuses(point, replica, status.astype(np.uint8), place, wants_series)

    def every(self) -> Iterator[RunStatuses]:
        """Yield the statuses of all the runs that the points ask for, a block of runs at a time."""
        # The runs are numbered through, point by point.
        run_count = int(self._replicas.sum())
        end_of_point = np.cumsum(self._replicas)
        start_of_point = end_of_point - self._replicas
        for start in range(0, run_count, _BLOCK_SIZE):
            run_numbers = np.arange(start, min(start + _BLOCK_SIZE, run_count))
            point = np.searchsorted(end_of_point, run_numbers, side="right")
            yield self.look_up(point, run_numbers - start_of_point[point])
