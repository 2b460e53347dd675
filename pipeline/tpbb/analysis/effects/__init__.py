"""Which parameters matter: Sobol's split of the variance of a variable's mean Y among the points.

The *share* of a parameter X is its first-order index, Var E[Y | X] / Var Y, which is what X
explains alone. Its *total* is E Var[Y | all others] / Var Y, which adds its part in all
interactions. Only a small total shows that a parameter doesn't matter.

Read the parts in this order:

1. `table`: the table that all methods fill.
2. `grid`: exact indices of a full grid, with intervals from its replicas.
3. `saltelli`: estimates from Saltelli's samples, with bootstrap intervals.
4. `scattered`: shares alone, for any other points.

This module chooses the method that suits a sweep.
"""

import warnings

import pandas as pd
import xarray as xr

from tpbb.analysis import quantities
from tpbb.analysis.dataset.points import count_runs, swept_dimensions, unfinished_warnings
from tpbb.analysis.effects.grid import grid_effects, is_full_grid
from tpbb.analysis.effects.saltelli import saltelli_designs, saltelli_effects
from tpbb.analysis.effects.scattered import scattered_effects
from tpbb.analysis.measures.base import Near
from tpbb.analysis.statistics import CONFIDENCE, check_confidence, summarise
from tpbb.errors import InputError, plural


def effects(
    dataset: xr.Dataset,
    variable: quantities.GivenQuantity,
    near: Near,
    confidence: float = CONFIDENCE,
) -> pd.DataFrame:
    """Tabulate each parameter's share and total of a variable's variance, with their intervals.

    The largest share comes first, and a last row has what all shares leave unexplained. Whatever
    the sweep's points can't show is NaN, and a warning says why.
    """
    check_confidence(confidence)
    (number,) = quantities.resolve(dataset, [variable])
    values = quantities.load_number(dataset, number, near)
    means = summarise(values)["mean"]
    if not means.max() > means.min():
        raise InputError(f"effects need points at which {quantities.name_of(number)} differs")

    # An axis's value that has no result at all, and an axis with one value, don't spoil a grid.
    grid = values
    for dim in values.dims:
        grid = grid.dropna(dim, how="all")
    grid = grid.squeeze([dim for dim in swept_dimensions(dataset) if grid.sizes[dim] == 1])
    if "point" in grid.dims and saltelli_designs(dataset):
        rows, notes = saltelli_effects(dataset, values, confidence)
    elif is_full_grid(grid):
        rows, notes = grid_effects(grid, confidence)
    else:
        rows, notes = scattered_effects(dataset, means)

    notes += unfinished_warnings(dataset)
    without_value = int(count_runs(dataset, "done").sum() - values.notnull().sum())
    if without_value:
        runs = plural(without_value, "finished run")
        notes.append(f"The effects leave out {runs} without a value, and describe only the rest.")
    notes += quantities.unsettled_warnings(quantities.count_unsettled(dataset, [number]))
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return rows
