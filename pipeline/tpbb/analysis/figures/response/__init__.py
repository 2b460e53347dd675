"""Figures of a quantity against the swept dimensions, against time, or against the state.

Read the parts in this order:

1. `roles`: which dimension goes across, into colours, and into panels.
2. `chart`: the statistics to draw, with their panels, ticks and labels.
3. `lines`: curves with bands, points with bars, and scatter plots of samples.
4. `heat_map`: the mean over two dimensions as colours.
5. `limits`: charts of the limits over the levels of refinement.
6. `crossing`: a search's variable against the searched key.

This module summarises a quantity as a `Chart`, and chooses how to draw it.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from tpbb.analysis import quantities
from tpbb.analysis.convergence import limits_of, require_levels
from tpbb.analysis.crossings import FOUND, SearchSettings
from tpbb.analysis.dataset.crowd import Crowd
from tpbb.analysis.dataset.points import count_runs, is_present, swept_dimensions
from tpbb.analysis.dataset.series import at_last_frame, named
from tpbb.analysis.figures import cases, labels
from tpbb.analysis.figures.response.chart import MAX_FACETS, MAX_TICKS, Chart
from tpbb.analysis.figures.response.crossing import crossing_figure
from tpbb.analysis.figures.response.heat_map import heat_map
from tpbb.analysis.figures.response.limits import levels_chart, limit_chart
from tpbb.analysis.figures.response.lines import line_figure, scatter_figure
from tpbb.analysis.figures.style import COLOURS, StyledFigure, current_options
from tpbb.analysis.measures.base import Near
from tpbb.analysis.quantities import Quantity
from tpbb.analysis.statistics import summarise
from tpbb.analysis.thresholds import condition, dimension_of, thresholds
from tpbb.errors import InputError

MAX_CURVES = 30 * MAX_FACETS
#: The name by which a user can label the crowd's last density.
FINAL_DENSITY = "final_density"


class PlottedPoints(NamedTuple):
    """PlottedPoints holds the points that a figure shows, and any that they are compared with."""

    dataset: xr.Dataset
    #: The points that are subtracted, replica by replica. They lack the compared dimensions.
    baseline: xr.Dataset | None
    near: Near

    @property
    def compared_dimensions(self) -> list[str]:
        """The swept dimensions of which the baseline has one fixed value. It may be none."""
        if self.baseline is None:
            return []
        return [dim for dim in swept_dimensions(self.dataset) if dim not in self.baseline.dims]


def _chart_of(
    points: PlottedPoints,
    name: Quantity,
    read: Callable[[xr.Dataset], xr.DataArray],
    along: str | None = None,
) -> Chart:
    """Summarise the quantity `name` over replicas, or its difference from the baseline, as a chart.

    `read` gives the quantity's values for each run of a dataset. If each run has a whole curve,
    `along` is the curve's dimension, "t" or "x".
    """
    dataset, baseline, near = points
    measure = quantities.describe(name)
    values = read(dataset).compute()
    label = labels.quantity_label(name, values, near)
    is_unsettled = quantities.count_unsettled(dataset, [name]) > 0
    support = quantities.support_of(dataset, name, baseline)
    if baseline is None:
        intervals = labels.INTERVALS
        summary = summarise(values, support=support)
    else:
        intervals = f"paired {labels.INTERVALS}"
        summary = summarise(values - read(baseline).compute().variable, support=support)
        is_unsettled = is_unsettled | (quantities.count_unsettled(baseline, [name]) > 0).variable
        subtracted = cases.baseline_label(baseline, dataset, points.compared_dimensions)
        # A label's further lines explain single values, which a difference doesn't have.
        label = label.partition("\n")[0]
        label = labels.user_label(measure.name) or f"{label}, minus that with {subtracted}"

    replicas = summary["n"].max([dim for dim in (along, "axis") if dim in summary.dims])
    note = labels.replica_note(dataset, replicas, intervals, measure.missing_text, baseline)
    caption = labels.caption(dataset, note, with_horizon=along != "t")
    summary["absent"] = summary["n"] == 0 if along else ~is_present(dataset)
    summary["unsettled"] = is_unsettled
    summary = labels.with_keys_of(dataset, summary)
    is_paired = baseline is not None
    return Chart(
        summary, label, caption, along=along, is_paired=is_paired, is_count=measure.is_count
    )


def suitable_figures(
    points: PlottedPoints, name: Quantity
) -> dict[str, Callable[[], StyledFigure]]:
    """Return the ways to draw a number against the sweep that suit its shape, the best first.

    Each is a function that draws the figure, under the name "lines", "heatmap" or "samples". There
    is none if nothing varies, or if no run has a value.
    """
    chart = _chart_of(points, name, partial(quantities.load_number, name=name, near=points.near))
    return _forms_for(chart)


def _forms_for(chart: Chart) -> dict[str, Callable[[], StyledFigure]]:
    """Return the ways to draw a chart of single numbers that suit its shape, the best first."""
    if not chart.roles.within_panel or chart.summary["mean"].isnull().all():
        return {}
    across, *coloured = chart.roles.within_panel
    has_few_colours = all(chart.summary.sizes[dim] <= len(COLOURS) for dim in coloured)
    if across == "point" and chart.summary.sizes["point"] > MAX_TICKS:
        return {"samples": partial(scatter_figure, chart, coloured if has_few_colours else [])}
    forms: dict[str, Callable[[], StyledFigure]] = {}
    is_sparse = float(chart.summary["absent"].mean()) > 0.5
    if has_few_colours or is_sparse or current_options().hue:
        forms["lines"] = partial(line_figure, chart)
    if coloured and not is_sparse:
        of_cells = chart.as_heat_map()
        cells = {"heatmap": partial(heat_map, of_cells)}
        # Lines of a count lie on top of each other, where its cells make a phase diagram.
        is_plane = all(chart.is_numeric(dim) for dim in of_cells.roles.within_panel)
        is_phase_diagram = chart.is_count and is_plane and not chart.is_paired
        forms = cells | forms if is_phase_diagram else forms | cells
    return forms


def converged_figures(
    points: PlottedPoints, name: Quantity
) -> dict[str, Callable[[], StyledFigure]]:
    """Return the ways to draw a number's limits, and under "levels" each level beside its limit."""
    dataset, baseline, near = points
    require_levels(dataset, baseline)
    values = quantities.load_number(dataset, name, near)
    if baseline is not None:
        values = values - quantities.load_number(baseline, name, near).variable
    of_levels = _chart_of(points, name, partial(quantities.load_number, name=name, near=near))
    limits = limits_of(dataset, name, values, baseline=baseline)
    for note in limits.notes:
        warnings.warn(note, stacklevel=2)
    of_limits = limit_chart(of_levels, limits)
    forms = _forms_for(of_limits)
    side_by_side = _forms_for(levels_chart(of_levels, of_limits))
    if "lines" in side_by_side:
        forms["levels"] = side_by_side["lines"]
    return forms


def series_figure(points: PlottedPoints, name: str) -> StyledFigure:
    """Draw a stored or derived series against time, with a curve for each point."""
    _check_few_curves(points.dataset)
    read = partial(quantities.read_series, name=name, near=points.near)
    return line_figure(_chart_of(points, name, read, along="t"))


def final_density_figure(points: PlottedPoints) -> StyledFigure:
    """Draw the crowd's last density against the state, with a curve for each point."""
    _check_few_curves(points.dataset)
    chart = _chart_of(points, FINAL_DENSITY, _final_density, along="x")
    unsettled = int(chart.summary["unsettled"].sum())
    if unsettled:
        finished = int((count_runs(points.dataset, "done") > 0).sum())
        chart.caption += f"\nnot settled at {unsettled} of {finished} points"
    return line_figure(chart)


def _final_density(dataset: xr.Dataset) -> xr.DataArray:
    """Return the density of each run's crowd at that run's last frame."""
    density = Crowd(dataset).density()
    return named(at_last_frame(density), FINAL_DENSITY, "final density of the crowd")


def _check_few_curves(dataset: xr.Dataset) -> None:
    """Raise `InputError` if the dataset has too many points to draw a curve for each."""
    points = dataset["config"].size
    if points > MAX_CURVES:
        raise InputError(f"{points:,} curves are too many to draw. Choose some with --where.")


def search_figure(
    dataset: xr.Dataset, search: SearchSettings, variable: Quantity
) -> StyledFigure | None:
    """Draw a search's thresholds against the sweep's other dimensions, each with its bracket.

    If there is no other dimension, or no threshold was bracketed, the search's variable is drawn
    against the searched key. Returns None if these points have no part in the search.
    """
    answers = thresholds(dataset, search, variable)
    if (answers["verdict"] == "").all():
        return None
    is_bracketed = answers["holds"] != ""
    note = _search_note(dataset, search, answers["verdict"])
    if is_bracketed.size == 1 or not is_bracketed.any():
        ends = (answers["low"].item(), answers["high"].item()) if is_bracketed.any() else None
        return crossing_figure(_searched_chart(dataset, search, variable, note), search, ends)
    low = answers["low"].where(is_bracketed)
    high = answers["high"].where(is_bracketed)
    summary = xr.Dataset(
        {
            "mean": (low + high) / 2,
            "ci_low": low,
            "ci_high": high,
            "absent": answers["verdict"] == "",
            "unsettled": answers["unsettled"] > 0,
        }
    )
    summary = labels.with_keys_of(dataset, summary)
    label = labels.coordinate_label(dataset[dimension_of(search)]).words
    return line_figure(Chart(summary, label, labels.caption(dataset, note, with_horizon=True)))


def _searched_chart(
    dataset: xr.Dataset, search: SearchSettings, variable: Quantity, note: str
) -> Chart:
    """Return the chart of a search's variable along the searched key, with a note on the search."""
    near = Near(search["radius"], search["share"])
    read = partial(quantities.load_number, name=variable, near=near)
    chart = _chart_of(PlottedPoints(dataset, None, near), variable, read)
    dim = dimension_of(search)
    summary = chart.summary if dim in chart.summary.dims else chart.summary.expand_dims(dim)
    caption = f"{chart.caption}\n{note}"
    return Chart(summary, chart.label, caption, along=dim, is_count=chart.is_count)


def _search_note(dataset: xr.Dataset, search: SearchSettings, verdicts: xr.DataArray) -> str:
    """Return a caption's note on a search: its condition, and a count of each verdict of doubt."""
    name, sign, level = condition(search["until"])
    quantity = labels.quantity_label(
        name, dataset.get(name), Near(search["radius"], search["share"])
    )
    quantity = quantity.partition("\n")[0]
    sign = sign.replace(">=", "≥").replace("<=", "≤")
    parts = [f"where {quantity} {sign} {level:g} begins"]
    distinct, counts = np.unique(verdicts.values.astype(str), return_counts=True)
    for verdict, count in zip(distinct, counts, strict=True):
        if verdict not in ("", FOUND):
            parts.append(f"{verdict}: {count}")
    return ";  ".join(parts)
