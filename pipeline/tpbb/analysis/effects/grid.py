"""Shares and totals on a full grid, on which the means and variances that define them are sums.

Each value of an axis has the same weight. The only error is the noise in the points' means, and
the intervals for it come from a jackknife over the replicas.
"""

import numpy as np
import scipy  # It loads each of its modules on first use.
import xarray as xr

from tpbb.analysis.effects.table import Effects, as_table, stack_indices


def is_full_grid(values: xr.DataArray) -> bool:
    """Tell whether there are no cases or samples, and every point of the grid has a value."""
    return "point" not in values.dims and bool(values.notnull().any("replica").all())


def grid_effects(values: xr.DataArray, confidence: float) -> Effects:
    """Return the effects of a full grid's axes, given the values of its runs.

    There are intervals if every point has at least two replicas.
    """
    axes = [str(dim) for dim in values.dims if dim != "replica"]
    runs = values.transpose(*axes, "replica").values
    indices = _indices(np.nanmean(runs, axis=-1, keepdims=True))[:, 0]
    counts = np.isfinite(runs).sum(axis=-1)
    if counts.min() > 1:
        return Effects(as_table(axes, indices, _jackknife_interval(runs, indices, confidence)), [])
    notes = ["The effects have no intervals, since some points have only one replica."]
    return Effects(as_table(axes, indices), notes if counts.max() > 1 else [])


def _indices(means: np.ndarray) -> np.ndarray:
    """Return the stacked indices of each grid of means. The last axis counts those grids."""
    axes = tuple(range(means.ndim - 1))
    shares = []
    totals = []
    for axis in axes:
        others = tuple(other for other in axes if other != axis)
        shares.append(means.mean(axis=others).var(axis=0))
        totals.append(means.var(axis=axis, keepdims=True).mean(axis=axes))
    variance = means.var(axis=axes)
    variance = np.where(variance > 0, variance, np.nan)
    return stack_indices(np.array(shares) / variance, np.array(totals) / variance)


def _jackknife_interval(
    runs: np.ndarray, indices: np.ndarray, confidence: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of the indices' intervals, from leaving out one replica at a time.

    A replica is left out at all points at once, since its runs share their random numbers. Noise
    also biases the indices, so an interval holds both the plain and the bias-corrected one.
    """
    has_value = np.isfinite(runs)
    sums = np.nansum(runs, axis=-1, keepdims=True) - np.nan_to_num(runs)
    left_out = _indices(sums / (has_value.sum(axis=-1, keepdims=True) - has_value))
    degrees_of_freedom = runs.shape[-1] - 1
    bias = degrees_of_freedom * (left_out.mean(axis=-1) - indices)
    standard_error = np.sqrt(degrees_of_freedom * left_out.var(axis=-1))
    half_width = scipy.special.stdtrit(degrees_of_freedom, (1 + confidence) / 2) * standard_error
    if (np.nanmax(runs, axis=-1) == np.nanmin(runs, axis=-1)).all():
        return indices, indices  # Equal replicas must not show a spread from rounding.
    return indices - bias.clip(min=0) - half_width, indices - bias.clip(max=0) + half_width
