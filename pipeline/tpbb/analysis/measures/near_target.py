"""The share of the crowd that is near the target, and the time that it takes to get there.

The share comes from a histogram, where a bin that the radius cuts counts by its part within reach.
That is wrong for a crowd that is narrower than a bin. So the estimate is held within the bounds
that the exact mean and variance put on it. With the mean at the distance m from the target, the
variance v summed over the axes, and the radius R:

    share ≥ 1 − (v + m²)/R²                  (Markov)
    share ≥ 1 − v/(R − m)²     if m < R      (Chebyshev)
    share ≤ v/(v + (m − R)²)   if m > R      (Cantelli; on a circle Chebyshev's v/(m − R)²)
"""

import warnings

import numpy as np
import xarray as xr

from tpbb.analysis.dataset.crowd import Crowd
from tpbb.analysis.dataset.series import (
    at_last_frame,
    first_axis,
    named,
    shortest_offset,
    sum_over_axes,
)
from tpbb.analysis.dataset.settings import PERIOD, masses, read_settings, state_dimensions, targets
from tpbb.analysis.measures.base import NON_NEGATIVE, UNIT_INTERVAL, Measure, Near, TimeSeries
from tpbb.errors import plural

#: A share that may be off by more than this is worth a warning.
TOLERATED_ERROR = 0.05
#: The default radius is too small for a model that starts this many radii from the target.
MAX_START_RADII = 100
#: A narrow cluster leaves the share undecided for so many frames whenever it crosses the radius.
_CROSSING_FRAMES = 2
#: The allowance for rounding, since densities are stored in single precision.
_ROUNDING = 1e-6
_LONG_NAME = "share of the crowd near the target"


def near_target(dataset: xr.Dataset, near: Near) -> xr.DataArray:
    """Return the share of each run's crowd within `near.radius` of the target, over time."""
    if "t" in dataset.coords and "t" not in dataset.dims:  # the user has selected one frame
        return near_target(_with_time_dimension(dataset), near).isel(t=0)
    estimate = _estimate_share(dataset, near.radius)
    _warn_of_binning_error(estimate["error"].fillna(0).max("t").compute(), near.radius)
    return named(estimate["share"], "near_target", _LONG_NAME)


def final_near_target(dataset: xr.Dataset, near: Near) -> xr.DataArray:
    """Return the share of each run's crowd within `near.radius` of the target at its last frame."""
    estimate = _estimate_share(dataset, near.radius).map(at_last_frame).compute()
    _warn_of_binning_error(estimate["error"], near.radius)
    return named(estimate["share"], "near_target", _LONG_NAME)


def time_to_target(dataset: xr.Dataset, near: Near) -> xr.DataArray:
    """Return the first recorded time at which `near.share` of the crowd is near the target.

    It is NaN for a run that never gets there. A warning says if the bins are too coarse to tell.
    """
    estimate = _estimate_share(dataset, near.radius)
    has_reached = estimate["share"] >= near.share * (1 - _ROUNDING)
    first_time = dataset["t"].where(has_reached, np.inf).min("t")

    # The error matters only in the frames that it could move to the other side of the wanted share.
    is_undecided = abs(estimate["share"] - near.share) < estimate["error"]
    is_undecided = is_undecided & (dataset["t"] <= first_time)
    error = estimate["error"].where(is_undecided, 0).max("t")
    error = error.where(is_undecided.sum("t") > _CROSSING_FRAMES, 0)

    # Both are computed together, so that the densities are read once.
    result = xr.Dataset({"time": first_time.where(first_time < np.inf), "error": error}).compute()
    _warn_of_binning_error(result["error"], near.radius)
    return named(result["time"], "time_to_target", "time to reach the target")


def _with_time_dimension(frame: xr.Dataset) -> xr.Dataset:
    """Give the series of a single selected frame their dimension `t` back, with length 1."""
    prefixes = ("density_", "distance_", "mean_", "var_")
    names = [name for name in frame.data_vars if str(name).startswith(prefixes)]
    return frame.drop_vars([*names, "t"]).assign(frame[names].expand_dims("t"))


def _estimate_share(dataset: xr.Dataset, radius: float) -> xr.Dataset:
    """Estimate the crowd's `share` within the radius of the target, and its `error`, over time.

    The estimate comes from the histograms, and is clipped to the bounds that the exact moments put
    on it. The error says how far off the width and range of the bins may have put it.
    """
    target, period, bin_width = read_settings(dataset, "cost.target:1", PERIOD, "record.bin_width")
    crowd = Crowd(dataset)
    share_per_density = bin_width / crowd.mass
    has_several_axes = state_dimensions(dataset) > 1

    shares = first_axis(crowd.density()) * share_per_density
    offsets = shortest_offset(dataset["x"] - target, period)
    estimate = _estimate_from_histograms(shares, offsets, "x", bin_width, radius)
    if has_several_axes.any():  # such runs record a histogram of the distance to the target
        shares = crowd.density("distance") * share_per_density
        in_ball = _estimate_from_histograms(shares, dataset["r"], "r", bin_width, radius)
        estimate = in_ball.where(has_several_axes, estimate)

    lower, upper = _moment_bounds(dataset, radius, period, crowd)
    covers_circle = ~has_several_axes & (period > 0) & (2 * radius >= period)
    lower = lower.where(~covers_circle, 1)
    upper = upper.where(~covers_circle, 1)
    share = estimate["share"].clip(lower, upper)
    error = estimate["error"].clip(max=upper - lower)
    if radius == Near.radius:
        _warn_if_default_radius_misfits(dataset, period)
    return xr.Dataset({"share": share, "error": error})


def _estimate_from_histograms(
    shares: xr.DataArray, offsets: xr.DataArray, dim: str, bin_width: xr.DataArray, radius: float
) -> xr.Dataset:
    """Estimate every run's `share` near the target, and its `error`, from its histograms alone.

    The bins lie along `dim`, which is "x" for states or "r" for distances to the target. `shares`
    is each bin's share of the crowd, and `offsets` is its centre's offset from the target.
    """
    share, error = xr.apply_ufunc(
        _estimate_for_run,
        shares,
        offsets,
        bin_width,
        kwargs={"radius": radius, "of_distances": dim == "r"},
        input_core_dims=[["t", dim], [dim], []],
        output_core_dims=[["t"], ["t"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float, float],
        dask_gufunc_kwargs={"allow_rechunk": True},
        keep_attrs=False,
    )
    return xr.Dataset({"share": share, "error": error})


def _estimate_for_run(
    shares: np.ndarray, offsets: np.ndarray, bin_width: float, radius: float, of_distances: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return one run's share within the radius of the target, and its likely error, at each frame.

    `shares` is over (frame, bin), and `offsets` holds the bins' offsets from the target. A bin that
    the radius cuts counts by its part within reach. A histogram `of_distances` starts at the
    target, and one of states extends to both sides of it.
    """
    is_recorded = np.isfinite(shares).any(axis=0)
    if not is_recorded.any():
        unknown = np.full(len(shares), np.nan)
        return unknown, unknown
    shares = shares[:, is_recorded]
    offsets = offsets[is_recorded]
    upper_edges = np.minimum(offsets + bin_width / 2, radius)
    lower_edges = np.maximum(offsets - bin_width / 2, -radius)
    part_within = ((upper_edges - lower_edges) / bin_width).clip(0).round(9)

    # Cutting a bin is safe where the density is smooth, so that the bin is like its neighbours.
    padded = np.pad(shares, [(0, 0), (1, 1)])
    cut = np.flatnonzero((part_within > 0) & (part_within < 1))
    neighbours_mean = (padded[:, cut] + padded[:, cut + 2]) / 2
    error = np.minimum(np.abs(shares[:, cut] - neighbours_mean), shares[:, cut]).sum(axis=1)

    # If the radius reaches beyond the histogram, whoever is outside it may be near the target.
    length = radius if of_distances else 2 * radius
    if part_within.sum() < length / bin_width - _ROUNDING:
        error += (1 - shares.sum(axis=1)).clip(0)
    return shares @ part_within, error


def _moment_bounds(
    dataset: xr.Dataset, radius: float, period: xr.DataArray, crowd: Crowd
) -> tuple[xr.DataArray, xr.DataArray]:
    """Return a lower and an upper bound on the crowd's share within the radius of the target.

    They follow from its exact mean and variance, by the inequalities of Markov, Chebyshev and
    Cantelli. Cantelli's is one-sided, and so doesn't hold on a circle.
    """
    moments = crowd.moments()
    offset = shortest_offset(moments.mean - targets(dataset), period)
    distance = sum_over_axes(offset**2) ** 0.5
    variance = sum_over_axes(moments.variance)
    # Rounding decides on which side a mean lies that is right at the radius.
    gap = abs(distance - radius)
    gap = gap.where(gap > _ROUNDING * radius)
    markov = 1 - (variance + distance**2) / radius**2
    chebyshev = variance / gap**2
    cantelli = variance / (variance + gap**2)
    lower = (1 - chebyshev).where(distance < radius).fillna(0).clip(min=markov)
    upper = cantelli.where(period == 0, chebyshev).where(distance > radius)
    return lower.fillna(0).clip(0, 1), upper.fillna(1).clip(0, 1)


def _warn_of_binning_error(error: xr.DataArray, radius: float) -> None:
    """Warn if the bins leave any run's share near the target with more than the tolerated error."""
    runs = int((error > TOLERATED_ERROR * (1 + _ROUNDING)).sum())
    if runs:
        warnings.warn(
            f"In {plural(runs, 'run')} the histogram can't tell who is within {radius:g} of the "
            f"target, so that share may be off by about {min(float(error.max()), 1):.1g}. Lower "
            "record.bin_width, and keep the radius within record.low and record.high.",
            stacklevel=3,
        )


def _warn_if_default_radius_misfits(dataset: xr.Dataset, period: xr.DataArray) -> None:
    """Warn if the default radius is far too large or too small for the units of a run's states.

    It is too large if all populations always lie within it, and too small if one starts more than
    `MAX_START_RADII` radii from the target.
    """
    if float(dataset["t"][0]) != 0:  # a later part of a run says nothing of the model's size
        return
    distance = _furthest_population(dataset, period)
    sizes = xr.Dataset({"start": distance.isel(t=0, drop=True), "largest": distance.max("t")})
    sizes = sizes.compute()
    too_large = (sizes["largest"] >= 0) & (sizes["largest"] < Near.radius)
    too_small = sizes["start"] > MAX_START_RADII * Near.radius
    for misfits, size in [(too_large, sizes["largest"]), (too_small, sizes["start"])]:
        if misfits.any():
            warnings.warn(
                f"The default radius of {Near.radius:g} is in the state's units, and doesn't fit "
                f"{plural(int(misfits.sum()), 'run')} whose populations lie about "
                f"{float(size.where(misfits).max()):.2g} from the target. Give your own with "
                "--radius, or search.radius.",
                stacklevel=4,
            )


def _furthest_population(dataset: xr.Dataset, period: xr.DataArray) -> xr.DataArray:
    """Return the largest root mean square distance of any population to the target, over time.

    Populations without mass don't count. The result is −∞ where a run has no frame.
    """
    target = targets(dataset)
    distances = []
    for name, mass in masses(dataset).items():
        offset = shortest_offset(dataset[f"mean_{name}"] - target, period)
        mean_square = sum_over_axes(dataset[f"var_{name}"] + offset**2)
        distances.append((mean_square**0.5).where(mass > 0))
    return xr.concat(distances, "population").fillna(-np.inf).max("population")


FINAL_NEAR_TARGET = Measure(
    name="final_near_target",
    function=final_near_target,
    description="the share of the crowd within --radius of the target at the end",
    label="final share within {radius:g} of the target",
    range=UNIT_INTERVAL,
    higher_is_better=True,
    of_final_state=True,
    series=TimeSeries(
        name="near_target", function=near_target, label="share within {radius:g} of the target"
    ),
)

TIME_TO_TARGET = Measure(
    name="time_to_target",
    function=time_to_target,
    description="the first time at which --share of the crowd is within --radius",
    label="time until {share:.0%} are within {radius:g} of the target",
    range=NON_NEGATIVE,
    missing_text="never reach the target",
    missing_is_infinite=True,
)
