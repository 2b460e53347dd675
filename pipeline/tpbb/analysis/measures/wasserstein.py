"""The 2-Wasserstein distance from the crowd's law to the point mass at the target.

All mass must move to one point, so W₂² is the mean square distance to the target:

    W₂² = variance + |mean − target|²

For a crowd of several classes, it is the mean of their W₂², weighted by mass.
"""

from functools import partial

import xarray as xr

from tpbb.analysis.dataset.crowd import Crowd
from tpbb.analysis.dataset.series import (
    at_last_frame,
    named,
    require_series,
    shortest_offset,
    sum_over_axes,
)
from tpbb.analysis.dataset.settings import (
    PERIOD,
    read_setting,
    state_dimensions,
    targets,
)
from tpbb.analysis.measures.base import NON_NEGATIVE, Measure, TimeSeries
from tpbb.variables import FINAL

#: A share of the crowd below this counts as nobody.
_NEGLIGIBLE_SHARE = 1e-9


def wasserstein(dataset: xr.Dataset, *, final: bool = False) -> xr.DataArray:
    """Return W₂ from each run's crowd to the target, over time or, if `final`, at the run's end."""
    state_dimensions(dataset)  # refuses a dataset that lacks some of the state's axes
    squared = Crowd(dataset).average(partial(_mean_square_distance, dataset, final=final))
    distance = sum_over_axes(squared) ** 0.5
    return named(distance, "wasserstein", "2-Wasserstein distance to the target")


def _mean_square_distance(dataset: xr.Dataset, population: str, *, final: bool) -> xr.DataArray:
    """Return one population's mean square distance to the target, on each axis.

    The moments give it exactly. On a circle they do so only while the population keeps clear of the
    points opposite its mean and the target. Otherwise it comes from the histograms.
    """
    period = read_setting(dataset, PERIOD)
    target = targets(dataset)
    prefix = FINAL if final else ""
    mean = require_series(dataset, f"{prefix}mean_{population}")
    variance = require_series(dataset, f"{prefix}var_{population}")
    squared = variance + shortest_offset(mean - target, period) ** 2
    if not period.any():
        return squared
    if "x" not in dataset.dims:
        return squared.where(period == 0)

    density = require_series(dataset, f"density_{population}")
    if final:
        density = at_last_frame(density)
    recorded = density.sum("x", min_count=1)
    shares = density / recorded.where(recorded > 0)
    distances = shortest_offset(dataset["x"] - target, period)
    from_histogram = (shares * distances**2).sum("x", min_count=1)
    bin_width = read_setting(dataset, "record.bin_width")
    is_exact = _moments_are_exact(shares, mean, target, period, bin_width)
    return squared.where(is_exact | (period == 0), from_histogram)


def _moments_are_exact(
    shares: xr.DataArray,
    mean: xr.DataArray,
    target: xr.DataArray,
    period: xr.DataArray,
    bin_width: xr.DataArray,
) -> xr.DataArray:
    """Tell where a population on a circle is so compact that its moments give its exact distance.

    `shares` is the population's histogram over `x`. No occupied bin may be so far from the mean
    that the way from it through the mean to the target is longer than half the circle.
    """
    bin_to_mean = abs(shortest_offset(shares["x"] - mean, period))
    mean_to_target = abs(shortest_offset(mean - target, period))
    is_far = bin_to_mean + mean_to_target + bin_width > period / 2
    return (shares * is_far).sum("x", min_count=1) < _NEGLIGIBLE_SHARE


FINAL_WASSERSTEIN = Measure(
    name="final_wasserstein",
    function=lambda dataset, near: wasserstein(dataset, final=True),
    description="the crowd's 2-Wasserstein distance to the target at the end",
    label="final distance $W_2$ to the target",
    range=NON_NEGATIVE,
    of_final_state=True,
    needs_series=False,
    needs_series_on_circle=True,
    series=TimeSeries(
        name="wasserstein",
        function=lambda dataset, near: wasserstein(dataset),
        label="distance $W_2$ to the target",
    ),
)
