"""Shares among points that are neither a full grid nor Saltelli's samples.

A total needs pairs of points that differ in one parameter alone, so these points give none.
"""

import math

import numpy as np
import pandas as pd
import xarray as xr

from tpbb.analysis.dataset.points import as_rows, parameter_names
from tpbb.analysis.effects.table import Effects, as_table, stack_indices
from tpbb.errors import InputError

#: Fewer sampled points than this aren't grouped into bins.
_FEWEST_BINNED_POINTS = 4
_ONLY_SHARES = (
    "Cases, and Sobol or Latin-hypercube samples, show only roughly what each parameter explains "
    "alone. One with no share may still matter together with others, and parameters that vary "
    "together can't be told apart. For totals and intervals, use a grid or `method: saltelli`."
)
_GAPS = (
    "Some points have no value, so the main effects of different axes are mixed up, and their "
    "totals are unknown. Complete the grid, or choose a full part of it with --where."
)


def scattered_effects(dataset: xr.Dataset, means: xr.DataArray) -> Effects:
    """Return each parameter's share of the variance among the points' means, without totals."""
    rows = as_rows(dataset, {"point's mean": means}, means.notnull())
    varying = [
        name
        for name in parameter_names(dataset)
        if name != "point" and rows[name].nunique(dropna=False) > 1
    ]
    if not varying:
        raise InputError("effects need a parameter that differs among the points")
    shares = [
        _explained_share(rows["point's mean"], rows[name], sampled=name not in dataset.dims)
        for name in varying
    ]
    indices = stack_indices(np.array(shares), np.full(len(shares), np.nan))
    notes = []
    if dataset.sizes.get("point", 1) > 1:
        notes.append(_ONLY_SHARES)
    if means.isnull().any():
        notes.append(_GAPS)
    return Effects(as_table(varying, indices), notes)


def _explained_share(means: pd.Series, parameter: pd.Series, *, sampled: bool) -> float:
    """Return the share of the variance of the points' means that one parameter explains (R²).

    Points are grouped by the parameter's value. A `sampled` number differs at nearly every point,
    so its values are grouped into √points bins of equal size.
    """
    points = len(means)
    bins = max(2, math.isqrt(points))
    has_many_numbers = parameter.dtype.kind in "if" and parameter.nunique() > bins
    is_binned = sampled and has_many_numbers and points >= _FEWEST_BINNED_POINTS
    groups = pd.qcut(parameter, bins, duplicates="drop") if is_binned else parameter
    group_means = means.groupby(groups, observed=True, dropna=False).transform("mean")
    share = group_means.var(ddof=0) / means.var(ddof=0)
    if is_binned:  # bins of random points explain some variance by chance: this is adjusted R²
        share = 1 - (1 - share) * (points - 1) / (points - groups.nunique())
    return max(0.0, float(share))
