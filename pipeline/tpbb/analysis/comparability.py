"""Warns when points are compared by a cost whose own definition differs among them."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from tpbb.analysis.dataset.rivals import is_rival, rival_names
from tpbb.analysis.dataset.settings import (
    further_population_names,
    population_key,
    read_named_settings,
    read_settings,
)

_WEIGHTS = ("cost.a_f", "cost.a_l", "cost.gamma", "cost.terminal")
_SHARED_KEYS = ("cost.discount", "cost.target", "horizon", "dimension")
#: The settings that define each integral, and so must agree for a comparison to be fair.
_DEFINING_KEYS = {
    "cost": (*_WEIGHTS, *_SHARED_KEYS, "cost.loss"),
    "cost_followers": ("cost.a_f", *_SHARED_KEYS, "cost.loss"),
    "cost_terminal": ("cost.terminal", *_SHARED_KEYS, "cost.loss"),
    "cost_leaders": ("cost.a_l", *_SHARED_KEYS),
    "cost_control": ("cost.gamma", *_SHARED_KEYS),
    "tracking_followers": (*_SHARED_KEYS, "cost.loss"),
    "tracking_leaders": _SHARED_KEYS,
    "control_effort": ("cost.discount", "horizon"),
}
#: Each setting's values over a sweep, by its key. NaN marks the points where it doesn't count.
Definition = dict[str, xr.DataArray]


def unfair_comparison_warnings(dataset: xr.Dataset, name: str, across: Sequence[str]) -> list[str]:
    """Return a warning if the definition of the variable `name` changes along the dims `across`.

    For example, costs at different values of `cost.gamma` can't be ranked against each other.
    """
    differing = []
    for key, values in _definition(dataset, name).items():
        if (values.fillna(-np.inf).max(across) > values.fillna(np.inf).min(across)).any():
            differing.append(key)
    if not differing:
        return []
    message = (
        f"{name} is compared across different cost weights or definitions "
        f"({', '.join(differing)}), so each point is measured by its own yardstick."
    )
    if name in _DEFINING_KEYS and set(differing) <= set(_WEIGHTS):
        message += " Compare tracking_followers and control_effort."
    return [message]


def _definition(dataset: xr.Dataset, name: str) -> Definition:
    """Return the settings that define a variable. One that is no cost or integral has none."""
    for rival in rival_names(dataset):
        if name == f"cost_{rival}":
            return _definition_of_rivals_cost(dataset, rival)
    definition = read_named_settings(dataset, _DEFINING_KEYS.get(name, ()))
    if "cost.loss" in definition:  # The loss is a mean over the crowd.
        definition |= _memberships(dataset)
    return definition


def _definition_of_rivals_cost(dataset: xr.Dataset, rival: str) -> Definition:
    """Return the settings that define a rival's cost. What it leaves unset is the leaders'."""
    keys = _DEFINING_KEYS["cost"]
    own_keys = {key: f"{population_key(rival)}.{key}" for key in keys}
    settings = read_named_settings(dataset, [*keys, *own_keys.values()])
    definition = _memberships(dataset)
    for key, own_key in own_keys.items():
        own = settings[own_key]
        definition[own_key if own.notnull().any() else key] = own.fillna(settings[key])
    has_cost = is_rival(dataset, rival)
    return {key: values.where(has_cost) for key, values in definition.items()}


def _memberships(dataset: xr.Dataset) -> Definition:
    """Return whether each further population is in the crowd, at the points where it has mass."""
    memberships = {}
    for prefix in map(population_key, further_population_names(dataset)):
        mass, in_crowd = read_settings(dataset, f"{prefix}.mass", f"{prefix}.crowd")
        memberships[f"{prefix}.crowd"] = in_crowd.fillna(0).where(mass > 0)
    return memberships
