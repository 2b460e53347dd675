"""What a plan still needs computed, given what is on disk. Finding out writes nothing."""

import dataclasses
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tpbb import control, engines
from tpbb.errors import InputError, SettingError
from tpbb.paths import exists, is_directory
from tpbb.scenario import Scenario
from tpbb.store.dataset.layout import Layout
from tpbb.store.folder import SweepFolder
from tpbb.store.maps import MapCache, Stamp
from tpbb.store.records.columns import Column
from tpbb.store.records.contents import INPUTS, LAUNCHES, RUNS, Contents
from tpbb.store.records.finder import DONE, Finder
from tpbb.store.records.manifest import Manifest
from tpbb.store.records.points import Points
from tpbb.store.records.runs import Runs
from tpbb.store.view.writing import VIEW
from tpbb.sweeps.planning.plan import Plan

#: The bytes that a worker process takes with its libraries loaded and its loops compiled.
BASE_MEMORY = 400 * 10**6
#: A missing run is the row of its point in the plan, its replica, and whether it keeps its series.
_MISSING_RUN = np.dtype([("row", np.int32), ("replica", np.int32), ("series", bool)])


class MapJob(NamedTuple):
    """A MapJob asks for a scenario's map: what its controller solves before any run can start."""

    #: The map's name in the cache.
    key: str
    scenario: Scenario
    #: The bytes that the solve is expected to need.
    memory: int


class RunJob(NamedTuple):
    """A RunJob asks for one replica of a scenario to be simulated."""

    #: The hash of all that the run depends on, apart from its replica.
    key: str
    replica: int
    #: The key of the map that it needs, or "" if it needs none.
    map_key: str
    scenario: Scenario
    #: The bytes that the run is expected to need.
    memory: int
    #: Whether to keep its time series, and not only its single numbers.
    series: bool


Job = MapJob | RunJob


class MapWithRuns(NamedTuple):
    """A MapWithRuns is a map to solve, and the `size` runs that wait for it."""

    map: MapJob
    runs: Iterator[RunJob]
    size: int


@dataclasses.dataclass
class SolutionCount:
    """A SolutionCount says how many feedback maps a launch has, or how many planners' plans."""

    total: int = 0
    stored: int = 0
    to_solve: int = 0


def gigabytes(size: float) -> str:
    """Format a number of bytes for a message, as in "1.25 GB"."""
    return f"{size / 1e9:.3g} GB"


class Workload:
    """A Workload is the maps and runs of a plan that are not stored yet.

    It holds only a few bytes for each missing run, since there may be millions. Jobs are made as
    they are asked for.
    """

    def __init__(self, plan: Plan, stored: Runs) -> None:
        """Compare the plan with the `stored` runs of its output, and with the maps in its cache."""
        self._plan = plan
        #: A map's index is its place among this column's labels. Runs without a map share "".
        self._map_keys = plan.points.fields["map_key"]
        rows, distinct_points = _distinct_runs(plan.points)
        #: The stored runs, less those of the plan that are damaged.
        self.stored = _without_damaged_runs(stored, distinct_points)
        missing_runs = _find_missing_runs(rows, distinct_points, self.stored)

        map_indices = self._map_keys.codes[missing_runs["row"]]
        runs_per_map = np.bincount(map_indices, minlength=len(self._map_keys.labels))
        #: The missing runs, sorted by their map. Map i's are from `_starts[i]` to `_starts[i + 1]`.
        self._missing_runs = missing_runs[np.argsort(map_indices, kind="stable")]
        self._starts = np.cumsum([0, *runs_per_map]).tolist()
        maps = _find_maps(plan, runs_per_map)
        #: The stamps of the plan's maps that are in the cache, by their keys.
        self.stamps = maps.stamps
        self._unsolved_maps = maps.unsolved

        #: The feedback maps and the planners' plans, counted apart for messages.
        self.solutions = _count_solutions(plan, maps)
        #: The number of runs in the whole plan.
        self.all_runs = int(distinct_points.fields["replicas"].array(int).sum())
        #: The numbers of maps and runs to compute, and of those runs that wait for no map.
        self.maps = len(self._unsolved_maps)
        self.runs = len(missing_runs)
        self.ready_runs = self.runs - int(runs_per_map[list(self._unsolved_maps)].sum())

        self._run_memory = _run_memory(plan, missing_runs["row"])
        map_memory = (self._map_job(row).memory for row in self._unsolved_maps.values())
        #: The bytes of the largest map and of the largest run, each by the key that sets its size.
        self._peak_memory = {
            "bellman.points": max(map_memory, default=0),
            "followers.samples": int(self._run_memory.max()),
        }

    def ready(self) -> Iterator[RunJob]:
        """Yield the missing runs that can start at once: their map is stored, or they need none."""
        all_maps = range(len(self._map_keys.labels))
        return self._run_jobs(index for index in all_maps if index not in self._unsolved_maps)

    def unsolved(self) -> Iterator[MapWithRuns]:
        """Yield each map that must be solved, with the missing runs that wait for it."""
        for index, row in self._unsolved_maps.items():
            size = self._starts[index + 1] - self._starts[index]
            yield MapWithRuns(self._map_job(row), self._run_jobs([index]), size)

    @property
    def memory(self) -> int:
        """The bytes of memory that a worker needs for the largest job."""
        return BASE_MEMORY + max(self._peak_memory.values())

    def check_fits(self, limit: float, whose: str) -> None:
        """Refuse work whose largest job needs more than `limit` bytes of memory.

        `whose` names the owner of that memory for the message, as in "this machine".
        """
        if (self.maps or self.runs) and self.memory > limit:
            key_to_lower = max(self._peak_memory, key=self._peak_memory.__getitem__)
            raise SettingError(
                key_to_lower,
                f"a task needs about {gigabytes(self.memory)} of memory, and {whose} has "
                f"{gigabytes(limit)}. Use a smaller size, or workers with more memory.",
            )

    def _map_job(self, row: int) -> MapJob:
        """Return the job that solves the map of the plan's point in this row."""
        scenario = self._plan.scenario(row)
        memory = control.memory_of(scenario).to_solve
        return MapJob(self._map_keys[row], scenario, memory)

    def _run_jobs(self, map_indices: Iterable[int]) -> Iterator[RunJob]:
        """Yield a job for each missing run that uses one of these maps."""
        keys = self._plan.points.fields["key"]
        for index in map_indices:
            for run in self._missing_runs[self._starts[index] : self._starts[index + 1]]:
                row, replica, series = run.item()
                scenario = self._plan.scenario(row)
                memory = int(self._run_memory[row])
                yield RunJob(keys[row], replica, self._map_keys[row], scenario, memory, series)


def _distinct_runs(points: Points) -> tuple[np.ndarray, Points]:
    """Merge the points that share a key, and so their runs. Return their first rows, and them.

    A merged point has the most replicas that any of its points asks for. If its runs are not
    random it has one, since that run serves every replica.
    """
    keys = points.fields["key"]
    rows = np.array(_first_rows(keys))
    fields = {name: points.fields[name].take(rows) for name in ("key", "random")}
    is_random = fields["random"].array(bool)
    for name in "replicas", "series":
        largest_count = np.zeros(rows.size, int)
        np.maximum.at(largest_count, keys.codes, points.fields[name].array(int))
        counts = np.where(is_random, largest_count, np.minimum(largest_count, 1))
        fields[name] = Column.of(counts.tolist())
    return rows, Points(fields, {})


def _first_rows(column: Column) -> list[int]:
    """Return, for each of a column's distinct labels, the first row that has it."""
    _, first_rows = np.unique(column.codes, return_index=True)
    return list(first_rows.tolist())


def _without_damaged_runs(stored: Runs, points: Points) -> Runs:
    """Verify the stored series that these points ask for, and return the runs less the damaged."""
    places = [runs.place[runs.series] for runs in Finder(points, stored).every()]
    return stored.verified(np.concatenate(places))


def _find_missing_runs(rows: np.ndarray, points: Points, stored: Runs) -> np.ndarray:
    """Return the runs that the points ask for and that aren't done, as `_MISSING_RUN` records.

    `rows` has the row in the plan of each of the points.
    """
    blocks = []
    for runs in Finder(points, stored).every():
        block = np.empty(runs.point.size, _MISSING_RUN)
        block["row"] = rows[runs.point]
        block["replica"] = runs.replica
        block["series"] = runs.series
        blocks.append(block[runs.status != DONE])
    return np.concatenate(blocks)


class _PlanMaps(NamedTuple):
    """These are the maps of a plan that are in the cache, and those that must be solved."""

    #: The stamp of each map in the cache, by its key.
    stamps: dict[str, Stamp]
    #: For the index of each map to solve, the row of the first point that uses it.
    unsolved: dict[int, int]


def _find_maps(plan: Plan, runs_per_map: np.ndarray) -> _PlanMaps:
    """Look up a plan's maps in the cache, given how many missing runs wait for each.

    A map that runs wait for is checked thoroughly, and solved if it is absent or damaged. Of the
    others, a damaged one is solved again, and a deleted one only if the plan asks for every map.
    """
    map_keys = plan.points.fields["map_key"]
    cache = MapCache(plan.cache)
    present = cache.present(map_keys.labels)
    stamps = {}
    unsolved = {}
    for index, (key, row) in enumerate(zip(map_keys.labels, _first_rows(map_keys), strict=True)):
        if not key:
            continue
        is_needed = bool(runs_per_map[index])
        stamp = cache.find(key, thorough=is_needed) if key in present else None
        if stamp:
            stamps[key] = stamp
        elif is_needed or ((key in present or plan.every_map) and plan.can_run(row)):
            unsolved[index] = row
    return _PlanMaps(stamps, unsolved)


def _count_solutions(plan: Plan, maps: _PlanMaps) -> dict[str, SolutionCount]:
    """Count what a launch's controllers solve, under "map" and "plan". A kind may be absent."""
    map_keys = plan.points.fields["map_key"]
    counts: dict[str, SolutionCount] = {}
    for index, (key, row) in enumerate(zip(map_keys.labels, _first_rows(map_keys), strict=True)):
        if not key:
            continue
        noun = control.solution_noun(plan.scenario(row)) if plan.can_run(row) else "map"
        count = counts.setdefault(noun, SolutionCount())
        count.total += 1
        count.stored += key in maps.stamps
        count.to_solve += index in maps.unsolved
    return dict(sorted(counts.items()))


def _run_memory(plan: Plan, rows: np.ndarray) -> np.ndarray:
    """Return the bytes that a run needs for each point of a plan, or 0 for those not in `rows`."""
    memory = np.zeros(len(plan.points), np.int64)
    for row in np.unique(rows).tolist():
        memory[row] = engines.run_memory(plan.scenario(row))
    return memory


class Destination(NamedTuple):
    """A Destination is what a plan's output holds now, and the layout that its data will have."""

    contents: Contents
    layout: Layout


def destination(plan: Plan) -> Destination:
    """Read the plan's output folder. Refuse one that is no sweep, or would become too large."""
    contents = SweepFolder(plan.output).contents_to_extend(plan.cache)
    manifest = Manifest.of([*contents.entries.values(), *plan.entries])
    return Destination(contents, Layout(manifest))


def check_destination(plan: Plan) -> None:
    """Refuse an output or cache that can't be written, and a cache among the sweep's own files."""
    _check_writable("output", plan.output)
    _check_writable("cache", plan.cache)
    sweep_folders = [plan.output / name for name in (VIEW, RUNS, LAUNCHES, INPUTS)]
    if plan.cache == plan.output or any(map(plan.cache.is_relative_to, sweep_folders)):
        raise InputError(f"cache: {plan.cache} holds the sweep itself. Choose another folder.")


def _check_writable(key: str, path: Path) -> None:
    """Refuse the setting `key` unless its folder can be written, or can be made at `path`."""
    try:
        nearest = next(folder for folder in (path, *path.parents) if exists(folder))
    except OSError as error:
        raise SettingError(key, f"can't use {path}: {error.strerror}") from None
    if not is_directory(nearest):
        raise SettingError(key, f"{nearest} is a file, not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise SettingError(key, f"{nearest} is not writable")
