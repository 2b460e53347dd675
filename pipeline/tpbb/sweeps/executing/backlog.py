"""The jobs that are not submitted yet, which are cut into batches as the window has room.

A sweep may have millions of runs, so a job object is made only when its batch is due. A run waits
until its map is in the cache. A map that another launch has claimed is left to that launch.
"""

import itertools
import math
import random
import time
from collections import deque
from collections.abc import Iterator

from tpbb.store.maps import MapWriter, Stamp
from tpbb.sweeps.planning.workload import Job, MapJob, MapWithRuns, RunJob, Workload
from tpbb.sweeps.progress import note

#: The most jobs in one batch.
MAX_MAPS = 32
MAX_RUNS = 2000
#: The runs of one batch use at most this many bytes of maps, or else one map.
MAP_BYTES = 16 << 20
#: A batch is at most this many times as large as the one before, since later jobs may be longer.
GROWTH = 8


class Backlog:
    """The maps and runs of a sweep that are still to be submitted."""

    def __init__(self, work: Workload, map_writer: MapWriter) -> None:
        self._map_writer = map_writer
        #: The maps that are in the cache.
        self._stamps: dict[str, Stamp] = dict(work.stamps)
        #: A group is a map to solve, with the runs that wait for it. Groups are opened in turn.
        self._unopened_groups = work.unsolved()
        self._open_groups: dict[str, MapWithRuns] = {}
        #: The maps of open groups that nobody is solving, and those that another launch is.
        self._unclaimed_maps: deque[MapJob] = deque()
        self._leased_elsewhere: set[str] = set()
        self.maps_solved_elsewhere = 0
        self._next_look = 0.0
        #: The runs that can start, as one lazy sequence for each map that has been solved.
        self._ready_runs: deque[Iterator[RunJob]] = deque([work.ready()])
        #: For each kind of job, how many can start, and how many make a batch.
        self._waiting = {MapJob: work.maps, RunJob: work.ready_runs}
        self._batch_sizes = {MapJob: 1, RunJob: 1}

    def __bool__(self) -> bool:
        return bool(self._open_groups) or any(self._waiting.values())

    def batches(self, threads: int) -> int:
        """Estimate how many batches the jobs that can start would make."""
        return sum(
            math.ceil(count / self._batch_size(kind, threads))
            for kind, count in self._waiting.items()
        )

    def take(self, threads: int) -> list[Job]:
        """Return the next batch, which has only maps or only runs, or is empty."""
        while self._waiting[MapJob] and not self._has_enough_maps(threads):
            if maps := self._take_maps(self._batch_size(MapJob, threads)):
                return maps
        return self._take_runs(self._batch_size(RunJob, threads))

    def stamps_of(self, jobs: list[Job]) -> frozenset[Stamp]:
        """Return the stamps of the maps that these jobs need."""
        keys = {job.map_key for job in jobs if isinstance(job, RunJob) and job.map_key}
        return frozenset(self._stamps[key] for key in keys)

    def adapt_batch_size(self, done: list[Job], seconds: float, target_seconds: float) -> None:
        """Size later batches to take a little less than the target, given how long these took."""
        kind = type(done[0])
        fitting = int(0.8 * target_seconds * len(done) / max(seconds, 1e-6))
        grown = GROWTH * max(len(done), self._batch_sizes[kind])
        largest = MAX_MAPS if kind is MapJob else MAX_RUNS
        self._batch_sizes[kind] = max(1, min(fitting, grown, largest))

    def put_back(self, jobs: list[Job]) -> None:
        """Take back jobs that were not begun. They are the next to go out."""
        maps = [job for job in jobs if isinstance(job, MapJob)]
        for job in reversed(maps):
            self._map_writer.release(job.key)
            self._unclaimed_maps.appendleft(job)
        self._waiting[MapJob] += len(maps)

        runs = [job for job in jobs if isinstance(job, RunJob)]
        if runs:
            self._ready_runs.appendleft(iter(runs))
        self._waiting[RunJob] += len(runs)

    def add_solved(self, stamp: Stamp) -> None:
        """Let the runs of a map start, now that it is in the cache."""
        group = self._open_groups.pop(stamp.key)
        self._stamps[stamp.key] = stamp
        self._ready_runs.append(group.runs)
        self._waiting[RunJob] += group.size

    def give_up_map(self, key: str) -> MapWithRuns:
        """Drop a map that can't be solved, and return it with its runs."""
        self._map_writer.release(key)
        return self._open_groups.pop(key)

    def look_at_other_launches(self) -> None:
        """Take back the maps that another launch has finished or given up."""
        if self._leased_elsewhere and time.monotonic() > self._next_look:
            # The pause is random, since two launches that claim a map at once both step back.
            self._next_look = time.monotonic() + random.uniform(0.1, 0.5)
            freed = self._leased_elsewhere - self._map_writer.leased_elsewhere()
            self._leased_elsewhere -= freed
            self.put_back([self._open_groups[key].map for key in freed])

    def _batch_size(self, kind: type[Job], threads: int) -> int:
        """Return how many jobs of this kind make the next batch.

        Batches shrink towards the end, so that all workers finish together.
        """
        share = self._waiting[kind] // (2 * max(1, threads))
        return max(1, min(self._batch_sizes[kind], share))

    def _has_enough_maps(self, threads: int) -> bool:
        """Tell whether enough maps are solved or under way, so that runs should go out next.

        Maps are solved a little ahead of their runs, so that no worker waits for the last.
        """
        being_solved = len(self._open_groups) - len(self._leased_elsewhere)
        ahead = being_solved + len(self._ready_runs) - 1
        return self._waiting[RunJob] > 0 and ahead > threads * self._batch_sizes[MapJob]

    def _take_maps(self, size: int) -> list[Job]:
        """Claim up to `size` maps, and return those that this launch must solve."""
        missing = max(0, size - len(self._unclaimed_maps))
        for group in itertools.islice(self._unopened_groups, missing):
            self._open_groups[group.map.key] = group
            self._unclaimed_maps.append(group.map)
        count = min(size, len(self._unclaimed_maps))
        wanted = [self._unclaimed_maps.popleft() for _ in range(count)]
        self._waiting[MapJob] -= count

        claimed = self._map_writer.claim([job.key for job in wanted])
        jobs: list[Job] = []
        for job in wanted:
            if job.key not in claimed:
                self._leased_elsewhere.add(job.key)
            elif stamp := self._map_writer.cache.find(job.key):
                self._map_writer.release(job.key)
                self.add_solved(stamp)
                self.maps_solved_elsewhere += 1
            else:
                jobs.append(job)
        if self._leased_elsewhere and not self._next_look:
            self._next_look = time.monotonic()
            note("Another launch is solving a map or plan that this one needs too.")
        return jobs

    def _take_runs(self, size: int) -> list[Job]:
        """Take up to `size` runs that can start, and that need few maps and similar memory."""
        jobs: list[Job] = []
        map_keys: set[str] = set()
        map_bytes = 0
        while self._ready_runs and len(jobs) < size:
            job = next(self._ready_runs[0], None)
            if job is None:
                self._ready_runs.popleft()
                continue
            if job.map_key and job.map_key not in map_keys:
                map_keys.add(job.map_key)
                map_bytes += self._stamps[job.map_key].size
            too_many_maps = len(map_keys) > 1 and map_bytes > MAP_BYTES
            # A much larger run takes much longer, and the others should not wait for it.
            if jobs and (too_many_maps or job.memory > 2 * jobs[0].memory):
                self._ready_runs.appendleft(iter([job]))
                break
            jobs.append(job)
        self._waiting[RunJob] -= len(jobs)
        return jobs
