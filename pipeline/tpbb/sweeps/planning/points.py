"""From a point's settings to its scenario, and from that to what is stored of the point.

This code runs once for each of up to 100,000 points, so its speed is that of planning.
"""

import functools
import itertools
import operator
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

from tpbb import control, engines
from tpbb.engines.corrections import numerics_of
from tpbb.model import checks
from tpbb.model.scenario import SYSTEM_FIELDS
from tpbb.scenario import Scenario
from tpbb.settings import flatten_items, nest
from tpbb.store.records.points import Point
from tpbb.store.records.retirement import NUMERICS
from tpbb.sweeps.reading.options import is_option

DEFAULT = Scenario()
#: This key says what is stored, and not what is computed. So it is not among a point's values.
SERIES = "record.series"
#: The cache of a `ScenarioBuilder` is emptied when it has this many entries.
CACHE_SIZE = 8192


class _BuiltScenario(NamedTuple):
    """A _BuiltScenario is a scenario with the values, by dotted key, from which it was built."""

    values: Mapping[str, Any]
    scenario: Scenario


class _SortedKeys(NamedTuple):
    """These are a point's dotted keys, sorted by the part of its scenario that they set."""

    #: The keys in each top-level group of settings, such as `cost`.
    by_group: dict[str, tuple[str, ...]]
    #: The keys that describe the dynamics.
    dynamics: tuple[str, ...]


class ScenarioBuilder:
    """A ScenarioBuilder makes the scenarios of a sweep's points. It is the one cache of planning.

    The points of a sweep differ in few settings. So each scenario is a copy of an earlier one with
    a few changes, and shares with it every group of settings in which they agree. The earlier one
    has the same dynamics if possible, since checking those takes the longest.
    """

    def __init__(self) -> None:
        #: Groups of settings and built scenarios, each by the values that it was made from.
        self._cache: dict[Hashable, Any] = {}
        self._last = _BuiltScenario({}, DEFAULT)
        #: Each field of the scenario that was flattened last, with its values by dotted key.
        self._flat_fields: dict[str, tuple[Any, dict[str, Any]]] = {}

    def scenario(self, values: Mapping[str, Any]) -> Scenario:
        """Return the scenario with these values, by dotted key. Launch options are ignored."""
        if len(self._cache) > CACHE_SIZE:
            self._cache.clear()
        try:
            scenario = self._from_earlier_point(values)
        except TypeError, ValueError:  # Building it afresh gives the best message.
            scenario = None
        if scenario is None:
            settings = {key: value for key, value in values.items() if not is_option(key)}
            scenario = DEFAULT.updated(nest(settings))
        self._last = _BuiltScenario(values, scenario)
        return scenario

    def flat(self, scenario: Scenario) -> dict[str, Any]:
        """Return `scenario.flat()`, but flatten only the fields that differ from the last one's."""
        values: dict[str, Any] = {}
        for name, field in scenario.items():
            last = self._flat_fields.get(name)
            if last is None or last[0] is not field:
                last = field, flatten_items([(name, field)])
                self._flat_fields[name] = last
            values |= last[1]
        return values

    def _from_earlier_point(self, values: Mapping[str, Any]) -> Scenario | None:
        """Build the scenario with these values by changing an earlier one, which is quicker.

        Return None if the last point had other keys or another dimension.
        """
        keys = tuple(values)
        same_dimension = values.get("dimension") == self._last.values.get("dimension")
        if keys != tuple(self._last.values) or not same_dimension:
            return None
        keys_by_group, dynamics_keys = _sort_keys(keys)
        dynamics = keys, _fingerprint(dynamics_keys, values)
        earlier: _BuiltScenario = self._cache.get(dynamics, self._last)

        # Points share the objects of their unchanged values, so identity is a quick and safe test.
        has_changed = map(operator.is_not, values.values(), earlier.values.values(), strict=True)
        changes: dict[str, Any] = {}
        for key in itertools.compress(keys, has_changed):
            name = key.partition(".")[0]
            if name in keys_by_group and name not in changes:
                changes[name] = self._group(name, keys_by_group[name], values, earlier)
            elif name not in keys_by_group and not is_option(key):
                changes[name] = values[key]
        scenario = earlier.scenario.updated(changes)
        self._cache[dynamics] = _BuiltScenario(values, scenario)
        return scenario

    def _group(
        self, name: str, keys: tuple[str, ...], values: Mapping[str, Any], earlier: _BuiltScenario
    ) -> Any:
        """Return the group of settings `name`, such as the cost, with its `keys` at `values`.

        The group is taken from the cache, or else made by changing that of the earlier scenario.
        """
        fingerprint = _fingerprint(keys, values)
        if fingerprint not in self._cache:
            changed = {key: values[key] for key in keys if values[key] is not earlier.values[key]}
            group = getattr(earlier.scenario, name)
            self._cache[fingerprint] = group.updated(nest(changed)[name])
        return self._cache[fingerprint]


def _fingerprint(keys: tuple[str, ...], values: Mapping[str, Any]) -> Hashable:
    """Return a cache key for these keys' values. It tells 1 from True, as their parsers do."""
    selected = tuple(map(values.__getitem__, keys))
    types = tuple(map(type, selected))
    if list in types:  # A list can't be hashed. A partial's text may leave out some of its values.
        selected = tuple(repr(value) if type(value) is list else value for value in selected)
    return keys, selected, types


@functools.lru_cache(256)
def _sort_keys(keys: tuple[str, ...]) -> _SortedKeys:
    """Sort a point's dotted keys into its groups of settings, and pick those of the dynamics."""
    group_names = {key.partition(".")[0] for key in keys if "." in key and not is_option(key)}
    by_group = {}
    for name in group_names:
        by_group[name] = tuple(key for key in keys if key.startswith(f"{name}."))
    dynamics = tuple(key for key in keys if key.partition(".")[0] in SYSTEM_FIELDS)
    return _SortedKeys(by_group, dynamics)


def point_of(
    scenario: Scenario,
    choices: Mapping[str, str],
    interpolations: Mapping[str, str],
    replicas: int,
    flat: Mapping[str, Any] | None = None,
) -> Point:
    """Return the record that a sweep stores for a scenario: its keys, and every value in effect.

    `choices` has the option taken from each configuration group, and `interpolations` the text of
    each setting that follows others. The values include those worked out for unset settings, and
    the hashes of the code and the data that the runs depend on. A caller who has `scenario.flat()`
    may pass it, to save time.
    """
    groups = {group: option for group, option in choices.items() if group != "cluster"}
    values = {**groups, **(flat or scenario.flat())}
    keeps_series = values.pop(SERIES)

    automatic = scenario.automatic()
    unset = {key: value for key, value in automatic.items() if values[key] is None}
    values |= unset
    # Each source has the key that names a function or a file, and a hash. No key names tpbb itself.
    sources = checks.sources(scenario)
    sources[NUMERICS] = "", numerics_of(scenario)
    values |= {hash_key: source_hash for hash_key, (_, source_hash) in sources.items()}

    map_key = control.solution_key(scenario)
    lattices = scenario.lattices
    return Point(
        key=engines.run_key(scenario, map_key),
        map_key=map_key,
        replicas=replicas,
        series=replicas if keeps_series else 0,
        random=engines.is_random(scenario),
        groups=tuple(groups),
        derived=tuple({**interpolations, **dict.fromkeys(unset)}.items()),
        sources=tuple((hash_key, name_key) for hash_key, (name_key, _) in sources.items()),
        t=lattices["t"],
        x=lattices["x"],
        values=values,
    )


def choices_of(point: Point) -> dict[str, str]:
    """Return the option that a point took from each configuration group, such as `experiment`."""
    return {group: point.values[group] for group in point.groups}


def interpolations_of(point: Point) -> dict[str, str]:
    """Return the text of each of a point's settings that follows others, such as "${cost.a_f}"."""
    return {key: text for key, text in point.derived if text}
