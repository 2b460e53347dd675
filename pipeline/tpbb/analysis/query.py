"""Tables of statistics over replicas, with one row for each point."""

import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tpbb.analysis import quantities
from tpbb.analysis.comparability import unfair_comparison_warnings
from tpbb.analysis.dataset.points import (
    as_rows,
    count_runs,
    is_present,
    swept_dimensions,
    unfinished_warnings,
)
from tpbb.analysis.dataset.selection import Where, indices_where, select_baseline
from tpbb.analysis.dataset.settings import replicas_may_differ
from tpbb.analysis.measures.base import DEFAULT_NEAR, Measure, Near
from tpbb.analysis.quantities import GivenQuantity, Quantity, name_of
from tpbb.analysis.statistics import CONFIDENCE, summarise
from tpbb.errors import InputError

#: A table's columns by their names, each as an array over the points.
Columns = dict[str, xr.DataArray]


class Selection(NamedTuple):
    """A Selection holds the variables and points that a table is about, and their baseline."""

    measures: list[Measure]
    #: The indices of the chosen points in the whole sweep, by dimension.
    indices: Mapping[str, np.ndarray]
    points: xr.Dataset
    #: The points that are subtracted, replica by replica. They lack the compared dimensions.
    reference: xr.Dataset | None


class _Ranking(NamedTuple):
    """A _Ranking is the outcome of comparing every point with the best one."""

    columns: Columns
    #: Marks the best point, and those that can't be told from it.
    contenders: xr.DataArray
    notes: list[str]


def query(
    dataset: xr.Dataset,
    variables: Sequence[GivenQuantity] = ("cost",),
    *,
    where: Where | None = None,
    baseline: Where | None = None,
    best: bool = False,
    confidence: float = CONFIDENCE,
    near: Near = DEFAULT_NEAR,
    means_only: Sequence[Quantity] = (),
) -> pd.DataFrame:
    """Tabulate each variable's mean, deviation and interval over replicas, a row for each point.

    `where` chooses the points. `baseline` adds paired differences from the points with that value.
    `best` keeps the best point in the first variable, and those that can't be told from it.
    The variables in `means_only` get just their means, and no series is read to see whether they
    have settled. Whatever could mislead a reader of the table is given as a warning.
    """
    # A ranking needs one number, so there the user must name the axis.
    selection = select_for_table(dataset, variables, where, baseline, expand_axes=not best)
    measures, chosen, selected, reference = selection

    done = count_runs(selected, "done")
    columns = {
        "n": done,
        "failed": count_runs(selected, "failed"),
        "pending": count_runs(selected, "pending"),
    }
    values_by_name = {}
    for measure in measures:
        name = measure.name
        values = quantities.load_number(selected, measure, near)
        values_by_name[name] = values
        summary = summarise(values, confidence, quantities.support_of(selected, measure))
        columns |= _statistic_columns(name, summary, done)
        if name == "cost" and "controller" in swept_dimensions(dataset):
            columns["cost_gap"] = _gap_to_best_controller(dataset, chosen, columns["cost_mean"])
        if reference is not None:
            differences = values - quantities.load_number(reference, measure, near).variable
            support = quantities.support_of(selected, measure, reference)
            summary = summarise(differences, confidence, support)
            columns |= _statistic_columns(f"{name}_diff", summary)
    for number in means_only:
        values = quantities.load_number(selected, number, near)
        columns |= _mean_columns(name_of(number), values, done)

    notes = table_notes(dataset, selection, values_by_name)
    unsettled = quantities.count_unsettled(selected, measures)
    if unsettled.any():
        columns["unsettled"] = unsettled
        notes += quantities.unsettled_warnings(unsettled)

    if best:
        ranked = measures[0]
        _check_column_names(measures, [ranked], "behind")
        ranking = _compare_with_best(selected, ranked, values_by_name[ranked.name], confidence)
        notes += ranking.notes
        notes += unfair_comparison_warnings(selected, ranked.name, swept_dimensions(selected))
        rows = _best_first(as_rows(selected, columns | ranking.columns, ranking.contenders), ranked)
    else:
        rows = as_rows(selected, columns, is_present(selected))
    for note in dict.fromkeys(notes):
        warnings.warn(note, stacklevel=3)
    return rows


def select_for_table(
    dataset: xr.Dataset,
    variables: Sequence[GivenQuantity],
    where: Where | None,
    baseline: Where | None,
    *,
    expand_axes: bool = True,
) -> Selection:
    """Look up a table's variables, points and baseline, and raise `InputError` for any unknown.

    With `expand_axes`, a number that has several axes stands for one variable on each.
    """
    numbers = quantities.resolve(dataset, variables)
    if expand_axes:
        numbers = quantities.expand_axes(dataset, numbers)
    for number in numbers:
        quantities.check_number(dataset, number)
    measures = [quantities.describe(number) for number in numbers]
    if baseline:
        _check_column_names(measures, measures, "diff")
    chosen = indices_where(dataset, where or {})
    reference = select_baseline(dataset, baseline, chosen) if baseline else None
    return Selection(measures, chosen, dataset.isel(chosen), reference)


def _check_column_names(
    measures: Sequence[Measure], compared: Sequence[Measure], suffix: str
) -> None:
    """Refuse a variable whose columns would overwrite those of a comparison, NAME_`suffix`_mean."""
    names = {measure.name for measure in measures}
    for measure in compared:
        if (name := f"{measure.name}_{suffix}") in names:
            raise InputError(
                f"the variable {name} and the comparison of {measure.name} would share the column "
                f"{name}_mean. Query them in separate tables."
            )


def table_notes(
    dataset: xr.Dataset, selection: Selection, values_by_name: Mapping[str, xr.DataArray]
) -> list[str]:
    """Return the warnings of unfinished runs, of an unfair baseline and of easily misread values.

    `dataset` is the whole sweep, and `values_by_name` has each measure's values for each run.
    """
    measures, _, points, reference = selection
    notes = unfinished_warnings(points)
    if reference is not None:
        compared = [dim for dim in swept_dimensions(points) if dim not in reference.dims]
        for measure in measures:
            notes += unfair_comparison_warnings(dataset, measure.name, compared)
    return notes + _notes_of_measures(measures, values_by_name)


def _statistic_columns(name: str, summary: xr.Dataset, done: xr.DataArray | None = None) -> Columns:
    """Return a summary over replicas as the columns NAME_n, NAME_mean, NAME_std and NAME_ci_*.

    NAME_n is left out if it only repeats `done`, the count of finished runs. The two differ where a
    finished run lacks a value, such as a time for a target that it never reached.
    """
    if done is not None and (summary["n"] == done).all():
        summary = summary.drop_vars("n")
    return {f"{name}_{statistic}": column for statistic, column in summary.items()}


def _mean_columns(name: str, values: xr.DataArray, done: xr.DataArray) -> Columns:
    """Return the column NAME_mean, with NAME_n if some of the `done` runs have no value."""
    columns = _statistic_columns(name, summarise(values), done)
    return {key: column for key, column in columns.items() if key.endswith(("_mean", "_n"))}


def _gap_to_best_controller(
    dataset: xr.Dataset, chosen: Mapping[str, np.ndarray], mean_cost: xr.DataArray
) -> xr.DataArray:
    """Return the chosen points' relative excess of mean cost over the best controller's.

    All the sweep's controllers compete, also those that `chosen` leaves out. The gap is NaN where
    the lowest cost isn't positive.
    """
    other_indices = {dim: indices for dim, indices in chosen.items() if dim != "controller"}
    all_controllers = dataset.isel(other_indices)
    lowest = summarise(all_controllers["cost"].compute())["mean"].fillna(np.inf).min("controller")
    return mean_cost / lowest.where(lowest > 0) - 1


def _notes_of_measures(
    measures: Sequence[Measure], values_by_name: Mapping[str, xr.DataArray]
) -> list[str]:
    """Collect the warnings with which the queried measures explain their own values."""
    notes = []
    for measure in measures:
        if measure.notes:
            notes += measure.notes(values_by_name[measure.name], values_by_name.keys())
    return notes


def _compare_with_best(
    dataset: xr.Dataset, measure: Measure, values: xr.DataArray, confidence: float
) -> _Ranking:
    """Find the point with the best mean of a variable, and compare all others with it.

    The comparison is replica by replica. A point can't be told from the best if the confidence
    interval of its paired difference holds 0.
    """
    name = measure.name
    badness = summarise(values)["mean"]
    if measure.higher_is_better:
        badness = -badness
    if badness.isnull().all():
        raise InputError(f"no finished run has a value of {name}, so there is no best point")
    best_index = np.unravel_index(np.nanargmin(badness.values), badness.shape)
    is_best = badness.copy(data=np.zeros(badness.shape, bool))
    is_best.values[best_index] = True

    best_point = dataset.isel(dict(zip(badness.dims, best_index, strict=True)))
    support = quantities.support_of(dataset, measure, best_point)
    behind = summarise(values - values.variable[best_index], confidence, support)
    is_tied = ((behind["ci_low"] <= 0) & (behind["ci_high"] >= 0)) | (behind["mean"] == 0)
    is_untested = badness.notnull() & behind["ci_low"].isnull() & ~is_tied
    # Without noise at either point, one replica gives the exact difference.
    has_noise = replicas_may_differ(dataset)
    best_has_noise = (has_noise & is_best).any()
    needs_replicas = is_untested & (has_noise | best_has_noise)
    untested = int(needs_replicas.sum())
    notes = []
    if untested:
        notes.append(
            f"{untested} other points share fewer than 2 replicas with the best, so noise may "
            "explain its lead over them. Add replicas."
        )
    columns = {f"{name}_behind_{part}": behind[part] for part in ("mean", "ci_low", "ci_high")}
    return _Ranking(columns | {"best": is_best}, is_tied | is_best, notes)


def _best_first(rows: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """Sort a ranking's rows: the best point first, and the others by their mean of the measure."""
    lower_is_better = not measure.higher_is_better
    return rows.sort_values(
        ["best", f"{measure.name}_mean"], ascending=[False, lower_is_better], ignore_index=True
    )
