"""Finds the final clusters of every run of a dataset.

`peaks` finds them in one histogram. This module hands it each run's histogram, domain and
sampling noise, and warns where a histogram can't show the clusters.
"""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from tpbb.analysis.dataset.crowd import Crowd
from tpbb.analysis.dataset.series import at_last_frame, first_axis, require_series
from tpbb.analysis.dataset.settings import (
    masses,
    population_names,
    read_named_settings,
    read_settings,
    state_dimensions,
    targets,
    text_code,
)
from tpbb.analysis.measures.clusters.domain import OUTLIER_SHARE, ModelDomain, enclosing_domain
from tpbb.analysis.measures.clusters.peaks import find_clusters
from tpbb.analysis.measures.clusters.sampling import sampling_variance
from tpbb.errors import InputError, plural

#: So many clusters of a run are listed. All are counted.
MAX_CLUSTERS = 20
#: A domain of fewer bins than this is worth a warning.
COARSE_DOMAIN = 16
#: A larger share of the crowd outside the histogram is worth a warning.
MUCH_OUTSIDE = 0.05


class _RunSettings(NamedTuple):
    """_RunSettings holds those settings of one run that matter for its clusters, as floats."""

    crowd_mass: float
    bin_width: float
    #: The boundary's ends, which are infinite without one.
    low: float
    high: float
    periodic: float


class _RunCensus(NamedTuple):
    """A _RunCensus holds the clusters of one run, and how well its histogram can show them."""

    number: float
    #: The first `MAX_CLUSTERS` clusters' positions and shares, padded with NaN.
    position: np.ndarray
    share: np.ndarray
    largest_share: float = np.nan
    #: The share of the crowd that is within the histogram, but in no cluster.
    unclustered: float = np.nan
    #: The width of the model's domain, in bins.
    domain_bins: float = np.nan
    #: The share of the crowd that ends outside the histogram.
    outside: float = np.nan


def take_census(dataset: xr.Dataset) -> xr.Dataset:
    """Find the final clusters of all runs, and return a variable for each field of `_RunCensus`.

    The sweep may mix points on a line with points in the plane. Higher dimensions are refused.
    """
    dimension = state_dimensions(dataset)
    if (dimension > 2).any():
        raise InputError(
            "clusters can be counted up to dimension 2, since the dataset has the joint density "
            "of only two axes. Choose such points with --where."
        )
    in_plane = dimension == 2
    crowd = Crowd(dataset)
    settings = _run_settings(dataset, crowd)
    if in_plane.all():
        census = _census_of_runs(dataset, settings, crowd, planar=True)
    else:
        census = _census_of_runs(dataset, settings.where(~in_plane), crowd, planar=False)
        if in_plane.any():
            planar = _census_of_runs(dataset, settings.where(in_plane), crowd, planar=True)
            census["position"] = census["position"].expand_dims({"axis": [1]}, -1)
            census = planar.where(in_plane, census.reindex(axis=[1, 2]))
    _warn_of_poor_histograms(census, in_plane)
    return census


def _run_settings(dataset: xr.Dataset, crowd: Crowd) -> xr.DataArray:
    """Return the fields of `_RunSettings` for each point, stacked along the dimension `setting`."""
    keys = ["record.bin_width", "boundary.kind", "boundary.low", "boundary.high"]
    settings = read_named_settings(dataset, keys)
    is_periodic = settings["boundary.kind"] == text_code("periodic")
    is_bounded = is_periodic | (settings["boundary.kind"] == text_code("reflecting"))
    fields = {
        "crowd_mass": crowd.mass,
        "bin_width": settings["record.bin_width"],
        "low": settings["boundary.low"].where(is_bounded, -np.inf),
        "high": settings["boundary.high"].where(is_bounded, np.inf),
        "periodic": is_periodic.astype(float),
    }
    return xr.concat([fields[name] for name in _RunSettings._fields], "setting")


def _landmarks(dataset: xr.Dataset) -> xr.DataArray:
    """Return states that belong to the model's domain, although the histograms may not show them.

    They are the target, if there are leaders, and the ends of each population that starts outside
    the histogram. Those are taken from its moments, as if it were uniform. The result has the
    dimensions `coordinate`, for the state's axes, and `landmark`. NaN stands for no landmark.
    """
    bin_width, leaders_mass = read_settings(dataset, "record.bin_width", "leaders.mass")
    states = [targets(dataset).where(leaders_mass > 0)]
    if (dataset["t"] == 0).any():
        start = dataset.sel(t=0, drop=True)
        for name, mass in masses(dataset).items():
            recorded_mass = start[f"density_{name}"].sum("x") * bin_width
            is_cut_off = recorded_mass < (1 - OUTLIER_SHARE) * mass
            half_width = ((3 * start[f"var_{name}"]) ** 0.5).where(is_cut_off)
            states += [start[f"mean_{name}"] - half_width, start[f"mean_{name}"] + half_width]
    landmarks = xr.concat(xr.broadcast(*states), "landmark")
    if "axis" in landmarks.dims:
        return landmarks.drop_vars("axis").rename(axis="coordinate")
    return landmarks.expand_dims("coordinate")


def _census_of_runs(
    dataset: xr.Dataset, settings: xr.DataArray, crowd: Crowd, *, planar: bool
) -> xr.Dataset:
    """Find every run's clusters in its joint density if `planar`, or else in its density on a line.

    Points whose `settings` are NaN are skipped. The result has the fields of `_RunCensus`.
    """
    prefix = "joint" if planar else "density"
    time = "snapshot" if planar else "t"
    space = ["x1", "x2"] if planar else ["x"]
    histograms = dataset if planar else first_axis(dataset)
    of_crowd = [crowd.density(prefix), sampling_variance(dataset, crowd, planar=planar)]
    finals = [at_last_frame(first_axis(values), time) for values in of_crowd]

    initial_densities = []
    if (dataset[time] == 0).any():
        for name in population_names(dataset):
            density = require_series(histograms, f"{prefix}_{name}")
            initial_densities.append(density.sel({time: 0}, drop=True))
    elif np.isinf(settings).any():  # some point has no boundary to take its domain from
        warnings.warn(
            f"Without the frame at {time} = 0, clusters are measured against the histogram's "
            f"range. Keep that frame, as in sel({time}=slice(0, 10)).",
            stacklevel=2,
        )

    position_sizes = {"cluster": MAX_CLUSTERS}
    if planar:
        position_sizes["axis"] = 2
    densities = [*finals, *initial_densities]
    fields = xr.apply_ufunc(
        _census_of_run,
        settings,
        _landmarks(dataset),
        *densities,
        kwargs={"centres": dataset[space[0]].values},
        input_core_dims=[["setting"], ["coordinate", "landmark"], *(space for _ in densities)],
        output_core_dims=[[], list(position_sizes), ["cluster"], [], [], [], []],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float for _ in _RunCensus._fields],
        dask_gufunc_kwargs={"output_sizes": position_sizes, "allow_rechunk": True},
        keep_attrs=False,
    )
    census = xr.Dataset(dict(zip(_RunCensus._fields, fields, strict=True)))
    if planar:
        census = census.assign_coords(axis=[1, 2])
    return census.compute()


def _census_of_run(
    setting_values: np.ndarray,
    landmarks: np.ndarray,
    density: np.ndarray,
    variance: np.ndarray,
    *initial_densities: np.ndarray,
    centres: np.ndarray,
) -> _RunCensus:
    """Find the clusters in the final `density` of one run's crowd, on a line or in the plane.

    `variance` is its `sampling_variance`. The populations' initial densities and the `landmarks`
    serve to find the model's domain. All densities are NaN in the bins that only other runs have.
    A run without data gets NaN throughout.
    """
    settings = _RunSettings(*setting_values)
    positions = np.full((MAX_CLUSTERS, 2) if density.ndim == 2 else MAX_CLUSTERS, np.nan)
    shares = np.full(MAX_CLUSTERS, np.nan)
    is_recorded = np.isfinite(density).reshape(centres.size, -1).any(axis=1)
    if np.isnan(settings.crowd_mass) or not is_recorded.any():
        return _RunCensus(np.nan, positions, shares)

    bins = np.ix_(*(is_recorded for _ in density.shape))
    centres = centres[is_recorded]
    bin_width = settings.bin_width
    if density.ndim == 2 and centres.size > 1:  # joint bins are whole multiples of the others
        bin_width *= round((centres[1] - centres[0]) / bin_width)
    histogram = density[bins].astype(float) * bin_width**density.ndim / settings.crowd_mass
    histogram /= max(histogram.sum(), 1)
    if not histogram.any():
        return _RunCensus(np.nan, positions, shares, outside=1.0)

    variances = variance[bins] * histogram.sum() / density[bins].sum(dtype=float)
    starts = [initial[bins] for initial in initial_densities]
    domain = _domain_of_run(settings, histogram, starts, landmarks, centres, bin_width)
    clusters = find_clusters(histogram, centres, bin_width, domain, variances)
    for index, cluster in enumerate(clusters[:MAX_CLUSTERS]):
        positions[index] = np.squeeze(cluster.position)
        shares[index] = cluster.share
    return _RunCensus(
        number=len(clusters),
        position=positions,
        share=shares,
        largest_share=max((cluster.share for cluster in clusters), default=0.0),
        unclustered=histogram.sum() - sum(cluster.share for cluster in clusters),
        domain_bins=domain.width / bin_width,
        outside=1 - histogram.sum(),
    )


def _domain_of_run(
    settings: _RunSettings,
    final_histogram: np.ndarray,
    initial_densities: Sequence[np.ndarray],
    landmarks: np.ndarray,
    centres: np.ndarray,
    bin_width: float,
) -> ModelDomain:
    """Return the domain that one run's clusters are measured against.

    A model with a boundary has that as its domain. Any other domain holds the run's start, its end
    and the `landmarks`, which are further states such as the target, with a row for each axis. If
    the user's selection lacks the first frame, the domain is the histogram's range.
    """
    if np.isfinite(settings.low):
        width = settings.high - settings.low
        return ModelDomain(width, settings.low, settings.high, bool(settings.periodic))
    if not initial_densities:
        return ModelDomain(centres.size * bin_width)
    starts = [np.nan_to_num(density.astype(float)) for density in initial_densities]
    dimension = final_histogram.ndim
    return enclosing_domain([final_histogram, *starts], centres, bin_width, landmarks[:dimension])


def _warn_of_poor_histograms(census: xr.Dataset, in_plane: xr.DataArray) -> None:
    """Warn of runs whose histogram is too coarse, or too narrow, to show their clusters."""
    is_coarse = census["domain_bins"] < COARSE_DOMAIN - 1e-6
    coarse_runs = int(is_coarse.sum())
    if coarse_runs:
        advice = "Lower record.bin_width."
        if (is_coarse & in_plane).any():
            advice += " In the plane, also raise record.joint_bins."
        warnings.warn(
            f"In {plural(coarse_runs, 'run')} the whole model spans fewer than {COARSE_DOMAIN} "
            f"bins, so several clusters, or a spread-out crowd, may be counted as one. {advice}",
            stacklevel=3,
        )
    cut_off_runs = int((census["outside"] > MUCH_OUTSIDE).sum())
    if cut_off_runs:
        warnings.warn(
            f"In {plural(cut_off_runs, 'run')} up to {float(census['outside'].max()):.0%} of the "
            "crowd ends outside the histogram, where no cluster is seen. Widen record.low and "
            "record.high.",
            stacklevel=3,
        )
