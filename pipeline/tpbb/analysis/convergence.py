"""The limit of a variable over a sweep's levels of `refinement`, with an error, at each point."""

import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tpbb.analysis import extrapolation, quantities
from tpbb.analysis.dataset.points import (
    as_rows,
    count_runs,
    is_present,
)
from tpbb.analysis.dataset.selection import Where
from tpbb.analysis.dataset.settings import has_sampling_noise
from tpbb.analysis.measures.base import DEFAULT_NEAR, Near
from tpbb.analysis.quantities import GivenQuantity, Quantity
from tpbb.analysis.query import select_for_table, table_notes
from tpbb.analysis.statistics import CONFIDENCE, check_confidence, least_error_of_count
from tpbb.analysis.tables.reshaping import BASELINE_ROWS
from tpbb.errors import InputError, plural

#: The dimension of the levels.
LEVEL = "refinement"
#: What a user should know of each verdict that leaves a doubt. It follows "At 3 points, cost".
_DOUBTS = {
    extrapolation.NOT_CONVERGING: (
        "doesn't converge steadily, as can happen at a confidence bound or a bifurcation. It is "
        "not extrapolated there: the limit is the finest level, and the error is only how far the "
        "levels have moved. Add a finer level."
    ),
    extrapolation.ORDER_ASSUMED: "has only two levels, so the order 1 is assumed. Add a third.",
    extrapolation.ONE_REPLICA: "has one replica, so its sampling error is unknown. Add replicas.",
    extrapolation.ONE_LEVEL: "has only one level, so its bias is unknown.",
}
_MAP_NOTE = (
    "The error leaves out that of the feedback map's own grid, which `refinement` doesn't change. "
    "Sweep bellman.points to see how far the grid moves the limit."
)


class Limits(NamedTuple):
    """Limits holds a variable's extrapolation at each point, with all that is doubtful about it."""

    #: The variables `limit`, `error`, `order` and `verdict`, over the points without their levels.
    summary: xr.Dataset
    #: The number of replicas that each limit comes from.
    replicas: xr.DataArray
    notes: list[str]

    @property
    def is_doubtful(self) -> xr.DataArray:
        """Marks the points whose error can't be relied on, or is unknown."""
        verdicts = [verdict for verdict in _DOUBTS if verdict != extrapolation.ORDER_ASSUMED]
        return self.summary["verdict"].isin(verdicts)


def require_levels(dataset: xr.Dataset, baseline: xr.Dataset | None = None) -> None:
    """Raise `InputError` unless the points, and any baseline, have several levels to compare."""
    if dataset.sizes.get(LEVEL, 1) < 2:
        raise InputError(
            "--converged needs `refinement` as an axis with several levels. Run the sweep with "
            "refinement=0,1,2, which keeps the runs that it has."
        )
    if baseline is not None and LEVEL not in baseline.dims:
        raise InputError("with --converged, the baseline can't be a level of refinement")


def limits_of(
    dataset: xr.Dataset,
    variable: Quantity,
    values: xr.DataArray,
    confidence: float = CONFIDENCE,
    baseline: xr.Dataset | None = None,
) -> Limits:
    """Extrapolate a variable over the levels at each point, given its `values` for each run.

    With a `baseline`, the `values` must be the runs' differences from the baseline's runs.
    """
    is_random = has_sampling_noise(dataset)
    was_run = _was_run(dataset)
    if baseline is not None:
        is_random = is_random | has_sampling_noise(baseline).variable
        was_run = was_run & _was_run(baseline).variable
    limit, error, order, verdict, replicas = xr.apply_ufunc(
        _limit_at_point,
        values,
        was_run,
        is_random.any(LEVEL),
        kwargs={"levels": dataset[LEVEL].values, "confidence": confidence},
        input_core_dims=[[LEVEL, "replica"], [LEVEL], []],
        output_core_dims=[[]] * 5,
        vectorize=True,
        output_dtypes=[float, float, float, object, int],
        keep_attrs=False,
    )
    support = quantities.support_of(dataset, variable, baseline)
    limit = limit.clip(*support.range)
    if support.is_count:  # Its replicas may be equal by chance, and then show no spread.
        may_differ = xr.DataArray(support.is_random).any(LEVEL)
        error = error.clip(min=least_error_of_count(replicas, confidence).where(may_differ, 0))
    summary = xr.Dataset({"limit": limit, "error": error, "order": order, "verdict": verdict})
    name = quantities.name_of(variable) + ("" if baseline is None else "_diff")
    notes = _doubt_warnings(name, verdict)
    if _has_map(dataset) or (baseline is not None and _has_map(baseline)):
        notes.append(_MAP_NOTE)
    return Limits(summary, replicas, notes)


def _has_map(dataset: xr.Dataset) -> bool:
    """Tell whether any run was steered by a map on a grid. A plan has no `map_error`."""
    return "map_error" in dataset and bool(dataset["map_error"].notnull().any())


def _limit_at_point(
    values: np.ndarray, was_run: np.ndarray, is_random: bool, levels: np.ndarray, confidence: float
) -> tuple[float, float, float, str, int]:
    """Extrapolate one point's values over (level, replica), from the levels that were run.

    The result holds the fields of its `Limit`, and then the number of replicas that went into it.
    """
    rising = np.argsort(levels)
    used = rising[was_run[rising]]
    limit = extrapolation.extrapolate(levels[used], values[used], is_random, confidence)
    replicas = extrapolation.usable_values(values[used]).shape[1] if used.size else 0
    return *limit, replicas


def _doubt_warnings(name: str, verdicts: xr.DataArray) -> list[str]:
    """Return a warning for each kind of verdict that leaves a doubt about the variable `name`."""
    notes = []
    for verdict, explanation in _DOUBTS.items():
        points = int((verdicts == verdict).sum())
        if points:
            notes.append(f"At {plural(points, 'point')}, {name} {explanation}")
    return notes


def _was_run(dataset: xr.Dataset) -> xr.DataArray:
    """Tell for each point whether it has a run that has ended. A level that failed still counts."""
    return count_runs(dataset, "done") + count_runs(dataset, "failed") > 0


def converged_rows(
    dataset: xr.Dataset,
    variables: Sequence[GivenQuantity] = ("cost",),
    *,
    where: Where | None = None,
    baseline: Where | None = None,
    confidence: float = CONFIDENCE,
    near: Near = DEFAULT_NEAR,
) -> pd.DataFrame:
    """Tabulate each variable's limit, error, order and verdict, with a row for each point.

    The levels of one point share a row. `baseline` adds the same columns for the paired
    differences from the points with that value.
    """
    check_confidence(confidence)
    selection = select_for_table(dataset, variables, where, baseline)
    measures, _, selected, reference = selection
    require_levels(selected, reference)

    done = count_runs(selected, "done")
    # `n` is the fewest finished replicas at any of a point's levels that have some.
    columns = {"n": done.where(done > 0, done.max(LEVEL)).min(LEVEL)}
    notes = []
    values_by_name = {}
    for measure in measures:
        name = measure.name
        values = quantities.load_number(selected, measure, near)
        values_by_name[name] = values
        limits = limits_of(selected, measure, values, confidence)
        columns |= _columns(name, limits, columns["n"])
        notes += limits.notes
        if reference is not None:
            differences = values - quantities.load_number(reference, measure, near).variable
            limits = limits_of(selected, measure, differences, confidence, reference)
            columns |= _columns(f"{name}_diff", limits, columns["n"])
            notes += limits.notes

    notes += table_notes(dataset, selection, values_by_name)
    unsettled = quantities.count_unsettled(selected, measures).max(LEVEL)
    if unsettled.any():
        columns["unsettled"] = unsettled
        notes += quantities.unsettled_warnings(unsettled)
    for note in dict.fromkeys(notes):
        warnings.warn(note, stacklevel=3)
    is_shown = is_present(selected).any(LEVEL)
    rows = as_rows(selected.isel({LEVEL: 0}, drop=True), columns, is_shown)
    if reference is not None:
        is_baseline = (selected["config"] == reference["config"].variable).all(LEVEL)
        rows.attrs[BASELINE_ROWS] = np.flatnonzero(is_baseline.values[is_shown.values]).tolist()
    return rows


def _columns(name: str, limits: Limits, done: xr.DataArray) -> Mapping[str, xr.DataArray]:
    """Return the columns NAME_n, NAME_limit, NAME_error, NAME_order and NAME_verdict.

    NAME_n is left out if it only repeats `done`, the count of finished replicas. The two differ
    where a replica lacks a value at some level, such as a time for a target that it never reached.
    """
    columns = {f"{name}_{part}": column for part, column in limits.summary.items()}
    if (limits.replicas == done).all():
        return columns
    return {f"{name}_n": limits.replicas} | columns
