"""Shares and totals from Saltelli's samples, by `scipy.stats.sobol_indices`.

The design has two independent matrices A and B, each with a row for every *base sample* and a
column for every parameter. A third, AB_i, is A with column i taken from B. A launch stores A and
B, and their points are found again by their values. So it doesn't matter that equal samples are
one point, or that the sweep has gained other points since.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
import scipy  # It loads each of its modules on first use.
import xarray as xr

from tpbb.analysis.dataset.points import is_present, launches, parameter_names
from tpbb.analysis.effects.table import Effects, as_table, stack_indices
from tpbb.analysis.statistics import summarise
from tpbb.errors import InputError, plural
from tpbb.variables import dimension_name

#: For each sampled parameter, its column of A and its column of B, as the two rows of an array.
Design = Mapping[str, np.ndarray]
#: The index of a design's point that the dataset doesn't have.
_MISSING = -1
#: With fewer base samples than this, there is no estimate.
_FEWEST_SAMPLES = 4
#: With fewer base samples than this, a warning says that the intervals may miss.
_FEWEST_RELIABLE_SAMPLES = 64
#: The number of the bootstrap's resamples.
_RESAMPLES = 1999
#: About so many resampled values are in memory at a time.
_BATCH_VALUES = 4_000_000
#: Noise is worth a warning if it makes up more than this fraction of the variance among the means.
_NOISE_WARNING = 0.02


def saltelli_designs(dataset: xr.Dataset) -> list[Design]:
    """Return the distinct designs of a sweep's launches, in the order in which they were added.

    A launch that raises `samples.count` extends an earlier design. Only the longer one is listed.
    """
    designs: list[Design] = []
    for launch in launches(dataset):
        stored = launch.get("saltelli", {})
        design: Design = {dimension_name(key): np.array(stored[key], float) for key in stored}
        if not design or not set(design).issubset(dataset.coords):
            continue
        if any(_starts_with(other, design) for other in designs):
            continue
        designs = [other for other in designs if not _starts_with(design, other)]
        designs.append(design)
    return designs


def _starts_with(design: Design, start: Design) -> bool:
    """Tell whether a design has the same parameters as `start`, and begins with its samples."""
    if design.keys() != start.keys():
        return False
    return all(np.array_equal(design[key][:, : start[key].shape[1]], start[key]) for key in start)


def saltelli_effects(dataset: xr.Dataset, values: xr.DataArray, confidence: float) -> Effects:
    """Return the effects of a design's parameters, given the values of a sweep's runs.

    A sweep may have further axes beside its samples. Each combination of their values then gets its
    own rows, and the table begins with a column for each of these axes.
    """
    design = _most_complete_design(dataset)
    places = _locate(dataset, design)
    design_points = np.unique(places[places != _MISSING])
    notes = _unused_points_warnings(design, dataset.sizes["point"] - design_points.size)
    summary = summarise(values).transpose(..., "point")
    axes = [str(dim) for dim in summary["mean"].dims if dim != "point"]
    present = is_present(dataset).transpose(*axes, "point").values
    tables = []
    for index in np.ndindex(present.shape[:-1]):
        if not present[index][design_points].any():
            continue
        part = summary.isel(dict(zip(axes, index, strict=True)))
        labels = {axis: part[axis].item() for axis in axes}
        try:
            rows, part_notes = _effects_of_part(part, places, list(design), confidence)
        except InputError as error:
            rows, part_notes = pd.DataFrame(), [str(error)]
        where = " ".join(f"{axis}={label}" for axis, label in labels.items())
        notes += [f"At {where}: {note}" if where else note for note in part_notes]
        if not rows.empty:
            tables.append(rows.assign(**labels)[[*axes, *rows]])
    if not tables:
        raise InputError(notes[-1])
    return Effects(pd.concat(tables, ignore_index=True), notes)


def _most_complete_design(dataset: xr.Dataset) -> Design:
    """Return the design with the largest fraction of its points here. The latest wins a tie."""
    return max(reversed(saltelli_designs(dataset)), key=partial(_fraction_present, dataset))


def _unused_points_warnings(design: Design, unused: int) -> list[str]:
    """Return a warning if the sweep has `unused` points, which are not among the design's."""
    if not unused:
        return []
    return [
        f"The effects are those of one set of Saltelli samples, over {', '.join(design)}, and "
        f"leave out {plural(unused, 'other point')}. --where on `point` chooses another set."
    ]


def _fraction_present(dataset: xr.Dataset, design: Design) -> float:
    """Return the fraction of a design's points that the dataset has."""
    return max(float(np.mean(places != _MISSING)) for places in _places_by_group(dataset, design))


def _locate(dataset: xr.Dataset, design: Design) -> np.ndarray:
    """Return the index along `point` of each of a design's points, or `_MISSING`.

    The result has a row for A, for B and for each AB_i, and a column for each base sample. The
    sweep's cases may have the same sampled values as the design's points, and differ in other keys.
    So the points are grouped by those other keys, and the group that holds most of the design is
    taken. Raises `InputError` if no group holds any of it, or if several hold equally much.
    """
    candidates = _places_by_group(dataset, design)
    found = np.array([(places != _MISSING).sum() for places in candidates])
    if not found.any():
        raise InputError("these points include none of the sweep's Saltelli samples")
    if (found == found.max()).sum() > 1:
        others = " or ".join(_unsampled_parameters(dataset, design))
        raise InputError(
            f"the Saltelli samples were run with several values of {others}. "
            "Choose one with --where."
        )
    return np.asarray(candidates[found.argmax()].reshape(len(design) + 2, -1))


def _unsampled_parameters(dataset: xr.Dataset, design: Design) -> list[str]:
    """Return the parameters along `point` that a design doesn't sample, such as those of cases."""
    listed = [name for name in parameter_names(dataset) if dataset[name].dims == ("point",)]
    return [name for name in listed if name not in (*design, "point")]


def _places_by_group(dataset: xr.Dataset, design: Design) -> list[np.ndarray]:
    """Look a design's points up in each group of points that agree in the unsampled parameters.

    Each result is flat, with the indices of A, then of B, and then of each AB_i.
    """
    a, b = np.stack(list(design.values()), axis=-1)
    mixed = [np.where(is_from_b, b, a) for is_from_b in np.eye(len(design), dtype=bool)]
    wanted = pd.MultiIndex.from_arrays(np.concatenate([a, b, *mixed]).T)
    others = _unsampled_parameters(dataset, design)
    points = pd.DataFrame({name: dataset[name].values for name in (*design, *others)})
    groups = [group for _, group in points.groupby(others, dropna=False)] if others else [points]

    candidates = []
    for group in groups:
        sampled = group[list(design)].apply(pd.to_numeric, errors="coerce").astype(float).dropna()
        positions = pd.MultiIndex.from_frame(sampled).get_indexer(wanted)
        candidates.append(np.append(sampled.index, _MISSING)[positions])
    return candidates


def _effects_of_part(
    summary: xr.Dataset, places: np.ndarray, parameters: Sequence[str], confidence: float
) -> Effects:
    """Return the effects at one combination of the further axes, from its summary along `point`.

    A base sample counts only if all of its points have a value. Raises `InputError` if too few do.
    """
    outputs = np.append(summary["mean"].values, np.nan)[places]  # `_MISSING` picks the NaN.
    count = outputs.shape[1]
    complete = np.flatnonzero(np.isfinite(outputs).all(axis=0))
    if complete.size < _FEWEST_SAMPLES:
        raise InputError(
            f"Only {complete.size} of {count} Saltelli base samples have a value at all their "
            "points. Finish the runs, or select more points."
        )
    used = 2 ** (complete.size.bit_length() - 1)  # SciPy takes only a power of two.
    outputs = outputs[:, complete[:used]]
    if not np.ptp(outputs[:2]):
        raise InputError("The variable is the same at all base samples, so it has no effects.")

    notes = []
    if used < count:
        notes.append(
            f"The effects use {used} of {count} base samples, since {count - complete.size} have "
            "points that are not selected or have no value, and the number must be a power of 2. "
            "They describe only the part of the ranges that has values."
        )
    if used < _FEWEST_RELIABLE_SAMPLES:
        notes.append(f"With {used} base samples the intervals may miss. Raise samples.count.")
    noise = float((summary["std"] ** 2 / summary["n"]).mean()) / outputs[:2].var()
    if noise > _NOISE_WARNING:
        notes.append(
            f"The runs' noise may add up to about {min(noise, 1):.0%} to each total, which the "
            "intervals don't allow for. Add replicas."
        )
    return Effects(as_table(parameters, *_estimate(outputs, confidence)), notes)


def _estimate(
    outputs: np.ndarray, confidence: float
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """Return the stacked indices, and their intervals from resampling whole base samples.

    The result of `sobol_indices` has a bootstrap of its own. That takes no seed, so a table would
    change from call to call, and it gives NaN for a parameter without any effect.
    """
    samples = np.arange(outputs.shape[1])
    bootstrap = scipy.stats.bootstrap(
        (samples,),
        partial(_indices, outputs),
        vectorized=True,
        n_resamples=_RESAMPLES,
        batch=max(1, _BATCH_VALUES // outputs.size),
        confidence_level=confidence,
        method="percentile",
        rng=0,
    )
    low, high = bootstrap.confidence_interval
    return _indices(outputs, samples), (low, high)


def _indices(outputs: np.ndarray, samples: np.ndarray, axis: int = -1) -> np.ndarray:
    """Return the stacked indices from the outputs at A, B and each AB_i, for some base samples.

    `samples` holds the base samples' indices along `axis`. The bootstrap gives it a row for each of
    several resamples, and the result then has a column for each resample.
    """
    samples = np.moveaxis(samples, axis, -1)
    # SciPy squeezes its results, and fails on a single number. A repeated row prevents that.
    rows = np.vstack([samples, np.atleast_2d(samples)[:1]])
    chosen = outputs[:, rows]
    result = scipy.stats.sobol_indices(
        func={"f_A": chosen[0], "f_B": chosen[1], "f_AB": chosen[2:]}, n=rows.shape[1]
    )
    shares = result.first_order.reshape(len(rows), -1)[:-1].T
    totals = result.total_order.reshape(len(rows), -1)[:-1].T
    return stack_indices(shares, totals).reshape(-1, *samples.shape[:-1])
