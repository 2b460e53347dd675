"""The rivals of a sweep, and the regrets that say whether their game is at an equilibrium."""

import warnings

import numpy as np
import xarray as xr

from tpbb.analysis.dataset.selection import Where, indices_where, select_baseline
from tpbb.analysis.dataset.settings import (
    VariableNames,
    further_population_names,
    population_key,
    read_settings,
    text_code,
)
from tpbb.variables import VARIABLES, is_regret, regret_warnings


def rival_names(variables: VariableNames) -> list[str]:
    """Return the sorted names of the populations that have a cost of their own at some point."""
    costs = set(variables).difference(VARIABLES)
    return [name for name in further_population_names(variables) if f"cost_{name}" in costs]


def regret_names(variables: VariableNames) -> list[str]:
    """Return the names of those of a sweep's variables that are regrets, the leaders' first."""
    return sorted(name for name in map(str, variables) if is_regret(name))


def game_numbers(variables: VariableNames) -> list[str]:
    """Return the names of the numbers that rivals add to each run: their costs, and the regrets."""
    return [*(f"cost_{name}" for name in rival_names(variables)), *regret_names(variables)]


def is_rival(dataset: xr.Dataset, name: str) -> xr.DataArray:
    """Tell for each point whether a finished run of it has a cost of this population."""
    return dataset[f"cost_{name}"].notnull().any("replica").compute()


def is_steered(dataset: xr.Dataset, name: str) -> xr.DataArray:
    """Tell for each point whether this further population has both mass and a controller."""
    key = population_key(name)
    mass, controller = read_settings(dataset, f"{key}.mass", f"{key}.controller")
    return (mass > 0) & controller.notnull() & (controller != text_code("none"))


def rival_setting(dataset: xr.Dataset, name: str, key: str) -> xr.DataArray:
    """Return a rival's value of a key such as `cost.gamma`, or the leaders' where it has none."""
    own, of_leaders = read_settings(dataset, f"{population_key(name)}.{key}", key)
    return own.fillna(of_leaders)


def equilibrium_warnings(*datasets: xr.Dataset) -> list[str]:
    """Return one warning if, in any run, the sides of a game play plans that are no equilibrium."""
    regrets = [
        float(np.nan_to_num(dataset[name].values).max(initial=0))
        for dataset in datasets
        for name in regret_names(dataset)
    ]
    return regret_warnings(max(regrets, default=0))


def warn_of_regret(
    dataset: xr.Dataset, where: Where | None = None, baseline: Where | None = None
) -> None:
    """Warn if the chosen points, or those that they are compared with, are no equilibrium.

    Each command and each public method calls this once, however many tables and figures it makes.
    """
    if not regret_names(dataset):
        return
    chosen = indices_where(dataset, where or {})
    shown = [dataset.isel(chosen)]
    if baseline:
        shown.append(select_baseline(dataset, baseline, chosen))
    for message in equilibrium_warnings(*shown):
        warnings.warn(message, stacklevel=3)
