"""A stored point's scenario, rebuilt without running the user's code or reading any file."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from tpbb.control.binary.grids import MAX_POINTS
from tpbb.engines.corrections import PLACEHOLDER_SURVEY
from tpbb.engines.relevance import why_idle
from tpbb.errors import InputError
from tpbb.scenario import Scenario
from tpbb.settings import nest
from tpbb.surveys.opinions import Opinions, PathWithLaw

#: The first part of every dotted key that is a setting.
_GROUPS_OF_SETTINGS = {field.name for field in dataclasses.fields(Scenario)}


def scenario_with_placeholders(values: Mapping[str, Any]) -> Scenario:
    """Return the scenario of a stored point's values, with placeholders for functions and surveys.

    The scenario answers questions about the settings, and must never be run. Raise `InputError` if
    this release would refuse the settings.
    """
    settings = {key: value for key, value in values.items() if _is_a_setting(key)}
    # A point also notes the default grid of a controller that has no map, which may be any size.
    settings["bellman.points"] = min(settings["bellman.points"], MAX_POINTS)
    for key in filter(_is_a_hash, values):
        owner, _, suffix = key.rpartition(".")
        if suffix == "content":  # This is the hash of a survey.
            path_key = f"{owner}.path"
            settings[path_key] = PathWithLaw.of(values[path_key], _placeholder_opinions(values))
        elif owner in values:  # A controller is a single setting, and a kernel is a group of them.
            settings[owner] = _placeholder_controller
        else:
            settings[f"{owner}.name"] = _placeholder_kernel
    return Scenario().updated(nest(settings))


def keys_in_effect(values: Mapping[str, Any]) -> list[str]:
    """Return those of a stored point's configuration keys that have an effect on its runs.

    A function that isn't run can't say which parameters it takes, so all of them count. Every key
    that has a value counts if this release would refuse the settings.
    """
    keys = [key for key, value in values.items() if value is not None and key != "numerics"]
    try:
        scenario = scenario_with_placeholders(values)
    except InputError:
        return keys
    return [
        key
        for key in keys
        if not _is_a_setting(key)
        or _is_a_functions_parameter(key, values)
        or why_idle(scenario, key, values[key]) is None
    ]


def _is_a_setting(key: str) -> bool:
    """Tell whether a key of a stored point is a setting of `Scenario`.

    A point's values also hold hashes, and its choices from configuration groups.
    """
    return key.partition(".")[0] in _GROUPS_OF_SETTINGS and not _is_a_hash(key)


def _is_a_functions_parameter(key: str, values: Mapping[str, Any]) -> bool:
    """Tell whether a key, such as "kernel.ff.params.a", is a parameter of a user's function.

    A stored point's `values` show such a function by the key that holds the hash of its source.
    """
    owner, separator, _ = key.partition(".params.")
    if not separator:
        return False
    if owner == "control":  # Rivals inherit the leaders' parameters.
        return any(name.endswith("controller.source") for name in values)
    hash_key = f"{owner}.source"
    if owner.rpartition(".")[2] == "control":
        hash_key = f"{owner.removesuffix('control')}controller.source"
    # A belief may set a parameter of a function that only the true model names.
    true_hash_key = hash_key.removeprefix("design.").removeprefix("uncertain.")
    return hash_key in values or true_hash_key in values


def _is_a_hash(key: str) -> bool:
    """Tell whether a key holds the hash of a function's source or of a survey's content."""
    return key.endswith((".source", ".content")) and ".params." not in key


def _placeholder_controller(t: float, y: Any, followers: Any, leaders: Any) -> float:
    """Stand in for a user's controller in a scenario that is inspected, and never run."""
    return 0.0


def _placeholder_kernel(x: Any, y: Any, radius: float, exponent: float) -> float:
    """Stand in for a user's kernel in a scenario that is inspected, and never run."""
    return 1.0


def _placeholder_opinions(values: Mapping[str, Any]) -> Opinions:
    """Return two made-up answers that stand in for the survey of a stored point with these values.

    They lie at a quarter and at three quarters of the point's boundary, or of a survey's scale
    [−1, 1] if it has none. Once they are spread, they are uniform on that interval.
    """
    low, high = -1.0, 1.0
    if values.get("boundary.kind", "none") != "none":
        low, high = values["boundary.low"], values["boundary.high"]
    return Opinions(
        values=np.linspace(low, high, 5)[[1, 3]],
        cumulative=np.array([0.5, 1.0]),
        used=2,
        missing=0,
        fingerprint=PLACEHOLDER_SURVEY,
        widths=((high - low) / 2,),
    )
