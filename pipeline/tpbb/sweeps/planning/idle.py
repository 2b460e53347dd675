"""Warnings about the keys that a user set for a sweep, and that change none of its runs."""

from collections.abc import Sequence

from tpbb.engines.relevance import idle_warnings
from tpbb.scenario import Scenario
from tpbb.store.records.points import Points


def idle_key_warnings(
    points: Points, scenarios: Sequence[Scenario], given: list[str], varied: list[str]
) -> dict[str, str]:
    """Return a warning for each key that changes none of the points' runs, by that key.

    `given` has the keys that the user set, and `varied` those that are swept or listed in cases.
    """
    representatives = [scenarios[row] for row in _representative_rows(points)]
    return _idle_axis_warnings(points, varied) | idle_warnings(representatives, given)


def _representative_rows(points: Points) -> list[int]:
    """Return the row of one point from each group of points whose runs read the same keys.

    Which keys a run reads depends on names such as the engine's, on the dimension, and on which
    numbers are 0. Points that agree in all of those form a group.
    """
    distinctions = []
    for key, column in points.values.items():
        if not column.varies:
            continue
        if key == "dimension" or not all(type(label) in (int, float) for label in column.labels):
            distinctions.append(column.codes)
        else:
            distinctions.append(column.spread((label == 0 for label in column.labels), int))
    return list(points.grouped([], *distinctions)[1].tolist())


def _idle_axis_warnings(points: Points, varied: list[str]) -> dict[str, str]:
    """Return a warning for each varied key whose values all give the same runs, by that key."""
    warnings = {}
    for key in varied:
        # A line holds the points that differ in this key alone.
        others = [other for other in varied if other != key]
        lines = points.grouped(others)[1].size
        if lines == len(points):
            continue
        distinct_runs = points.grouped(others, points.fields["key"].codes)[1].size
        if distinct_runs == lines:
            warnings[key] = f"{key} has no effect here: all its values give the same runs."
    return warnings
