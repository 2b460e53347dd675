"""The later rounds of a plan's searches. Each follows from the runs that are stored by then.

A search looks for a threshold along one key. It does so on several *lines*: one for each point of
the sweep's other axes.
"""

import dataclasses
import warnings
from typing import Any, NamedTuple

from tpbb import engines
from tpbb.analysis.thresholds import (
    SearchLine,
    dimension_of,
    lines,
    searched_variable,
    unnamed_function_text,
)
from tpbb.scenario import Scenario
from tpbb.settings import nest
from tpbb.store.dataset.arrays import Cells
from tpbb.store.dataset.lazy import lazy_dataset
from tpbb.store.records.manifest import Entry, Launch
from tpbb.store.records.points import Point, Points
from tpbb.sweeps.planning.inputs import input_names_of
from tpbb.sweeps.planning.plan import Plan
from tpbb.sweeps.planning.points import choices_of, interpolations_of, point_of
from tpbb.sweeps.progress import note
from tpbb.sweeps.reading.composition import Composed, resolve_interpolations
from tpbb.sweeps.reading.options import is_option
from tpbb.sweeps.reading.search import next_values


class _NextPoint(NamedTuple):
    """A _NextPoint is a point that a search wants to run next, with its scenario."""

    point: Point
    scenario: Scenario
    warnings: list[str]


class SearchRounds:
    """SearchRounds plans the rounds that follow a plan's first, until its searches have ended."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._launches = plan.searching
        for search in (launch.search or {} for launch in self._launches):
            if searched_variable(search, plan.measures) is None:
                note(f"Warning: {unnamed_function_text(search)}")
        self._shown_warnings = set(plan.warnings)
        self._input_names = input_names_of(plan.entries)
        #: The key and the number of replicas of each point that this command has asked for. No
        #: point is asked for twice, so that runs which keep failing can't make a search endless.
        self._tried: set[tuple[str, int]] = set()
        if self._launches:
            self._tried = {(point.key, point.replicas) for point in plan.points}

    def next_plan(self, cells: Cells) -> Plan | None:
        """Return the next round's plan, given the results so far, or None if searches are over."""
        for launch in self._launches:
            candidates = self._next_candidates(launch.search or {}, cells)
            if candidates:
                return self._plan_of(launch, candidates)
        return None

    def _plan_of(self, launch: Launch, candidates: list[_NextPoint]) -> Plan:
        """Return a plan for one round's points, without earlier rounds' inputs and messages."""
        points = Points.of(candidate.point for candidate in candidates)
        scenarios = {candidate.point.key: candidate.scenario for candidate in candidates}
        messages = dict.fromkeys([*candidate.warnings for candidate in candidates])
        new_warnings = [message for message in messages if message not in self._shown_warnings]
        self._shown_warnings.update(new_warnings)
        return dataclasses.replace(
            self._plan,
            points=points,
            scenarios=[scenarios[point.key] for point in points],
            entries=[Entry([launch], points, self._input_names)],
            inputs={},
            warnings=new_warnings,
            notes=(),
        )

    def _next_candidates(self, search: dict[str, Any], cells: Cells) -> list[_NextPoint]:
        """Return the points that a search needs next, on those of its lines that the plan has.

        The dataset may also hold lines of other commands, which are left as they are.
        """
        dimension = dimension_of(search)
        variable = searched_variable(search, self._plan.measures)
        if variable is None or dimension not in cells.layout.places:
            return []
        points = self._plan.points
        row_by_description = {cells.layout.describe(points, row): row for row in range(len(points))}
        with warnings.catch_warnings(action="ignore"):  # The closing table gives them once.
            all_lines = list(lines(lazy_dataset(cells), search, variable))
        candidates = []
        for line in all_lines:
            row = row_by_description.get(_describe_first_point(line, dimension, cells))
            if row is not None and self._plan.can_run(row):
                candidates += self._candidates_on_line(line, row, search)
        return candidates

    def _candidates_on_line(
        self, line: SearchLine, row: int, search: dict[str, Any]
    ) -> list[_NextPoint]:
        """Return the points to run next on one line of a search. `row` is a plan's point on it.

        First come the values that an earlier launch left unfinished, failed or with fewer replicas.
        Only when none is left do new values narrow the interval around the threshold.
        """
        incomplete = line.values[line.done < self._plan.points[row].replicas].tolist()
        candidates = self._untried(row, search["key"], incomplete)
        if not candidates:
            candidates = self._untried(row, search["key"], next_values(search, line.crossing.gaps))
        self._tried.update((point.key, point.replicas) for point, *_ in candidates)
        return candidates

    def _untried(self, row: int, key: str, values: list[float]) -> list[_NextPoint]:
        """Return the plan's point in `row` at each value of `key`, unless that was tried before."""
        candidates = []
        for value in values:
            candidate = _at_value(self._plan.points[row], self._plan.scenario(row), key, value)
            if (candidate.point.key, candidate.point.replicas) not in self._tried:
                candidates.append(candidate)
        return candidates


def _describe_first_point(line: SearchLine, dimension: str, cells: Cells) -> str:
    """Return the overrides that identify the point at the lowest value of a search's line.

    `dimension` is the dataset's dimension along which the search runs.
    """
    layout = cells.layout
    searched_values = layout.coordinates[dimension].values.tolist()
    indices = line.place | {dimension: searched_values.index(line.values[0])}
    cell = tuple(indices[name] for name in layout.places)
    return layout.describe(cells.points, cells.point_at[cell])


def _at_value(point: Point, scenario: Scenario, key: str, value: float) -> _NextPoint:
    """Return a copy of a point and its scenario in which `key` has another value.

    Settings that follow the key through an interpolation change with it.
    """
    choices = choices_of(point)
    interpolations = interpolations_of(point)
    dependents = _dependent_interpolations(key, interpolations)
    changes: dict[str, Any] = {key: value, **dependents}
    composed = Composed(scenario.flat() | changes, choices, dependents, hydra={})
    changes |= resolve_interpolations(composed, resolver_cache={})

    new_scenario = scenario.updated(nest(changes))
    messages = engines.check(new_scenario)
    new_point = point_of(new_scenario, choices, interpolations, point.replicas)
    return _NextPoint(new_point._replace(series=point.series), new_scenario, messages)


def _dependent_interpolations(key: str, interpolations: dict[str, str]) -> dict[str, str]:
    """Return those of a point's interpolations that may depend on `key`, directly or in a chain.

    An interpolation may be relative, as in `${.a_f}`, so only a key's last name is looked for.
    """
    dependents = {}
    changed_keys = [key]
    while changed_keys:
        last_name = changed_keys.pop().rpartition(".")[2]
        for other, text in interpolations.items():
            is_new = other != key and other not in dependents
            if is_new and last_name in text and not is_option(other):
                dependents[other] = text
                changed_keys.append(other)
    return dependents
