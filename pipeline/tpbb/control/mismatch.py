"""Says in which settings a map or plan differs from the scenario that it is used for."""

import json
from collections.abc import Mapping
from typing import Any

from tpbb.control import solution_key
from tpbb.errors import InputError
from tpbb.model.scenario import BaseScenario
from tpbb.settings import brief
from tpbb.user.importing import is_dotted_path

#: A message names at most this many settings.
_MAX_NAMED = 6


def describe_mismatch(scenario: BaseScenario, solved_for: Mapping[str, Any]) -> str:
    """Name the settings for which a solution doesn't fit, as in "cost.gamma was 5.0 and is 1.0".

    `solved_for` has the solution's settings by dotted key. Those that it doesn't depend on, such as
    the seed, are left out.
    """
    # A file from an earlier release lacks the keys that came later, and had their defaults.
    before = _as_stored(type(scenario)().flat() | dict(solved_for))
    after = _as_stored(scenario.flat())
    changes = []
    for key in before | after:
        if before.get(key) == after.get(key):
            continue
        if _is_of_unshared_population(key, before, after) and not key.endswith(".mass"):
            continue  # Its mass stands for all its keys.
        if _may_change_the_solution(scenario, key, before.get(key)):
            changes.append(f"{key} was {brief(before.get(key))} and is {brief(after.get(key))}")
    if not changes:
        return "a function of yours, a survey's file or tpbb itself has changed since"
    if len(changes) > _MAX_NAMED:
        changes[_MAX_NAMED:] = [f"and {len(changes) - _MAX_NAMED} more"]
    return ", ".join(changes)


def _as_stored(settings: dict[str, Any]) -> dict[str, Any]:
    """Return settings as a map's file gives them back, with lists for tuples."""
    return dict(json.loads(json.dumps(settings)))


def _is_of_unshared_population(key: str, before: dict[str, Any], after: dict[str, Any]) -> bool:
    """Tell whether a key belongs to a further population that only one of the two has."""
    if not key.startswith("others."):
        return False
    mass_key = f"others.{key.split('.')[1]}.mass"
    return (mass_key in before) != (mass_key in after)


def _may_change_the_solution(scenario: BaseScenario, key: str, value: Any) -> bool:
    """Tell whether the scenario would need another solution with this value, or refuses it."""
    if is_dotted_path(value):  # Trying it would import whatever a stored file names.
        return True
    try:
        return solution_key(scenario.updated({key: value})) != solution_key(scenario)
    except InputError:
        return True
