"""Draws a `Chart` as curves with bands, as points with bars, or as scatter plots of samples."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from tpbb.analysis.figures.labels import value_label
from tpbb.analysis.figures.response.chart import MAX_FACETS, MAX_TICKS, Chart
from tpbb.analysis.figures.style import (
    COLOURS,
    MAX_VECTOR_MARKERS,
    StyledFigure,
    error_bars,
    panel_grid,
    series_style,
    set_log_scale,
)

#: The marker of a point whose crowd has not settled is hollow.
_HOLLOW: dict[str, Any] = {"ls": "", "mfc": "white", "mew": 0.8, "zorder": 2.5}
_DASHES = ("-", (0, (5, 1.5)), (0, (1.5, 1)), (0, (5, 1, 1, 1)))
#: A long line gets about so many markers.
_MARKERS_PER_LINE = 20
#: The points of one category are spread over this part of the way to the next.
_CATEGORY_WIDTH = 0.5
#: Bands flood a panel if together they would cover more than this part of the means' range.
_FLOODING = 0.6
#: A lone band hides nothing, and floods a panel only when it fills all its height.
_FLOODING_ALONE = 2
#: Curves with bars are set so many points apart, so that their bars don't hide each other.
_BAR_SPACING = 1.3
#: A density gets a compressed scale if its peak is more than this many times its mean.
_SPIKE_RATIO = 8


class Guide(NamedTuple):
    """A Guide is a line or an area that is drawn for reference, with its text for the legend."""

    handle: Any
    text: str


def line_figure(chart: Chart) -> StyledFigure:
    """Draw the chart's means as lines along a numeric axis, or else as points, with intervals.

    Each value of the chart's second dimension, if it has one, gets its own colour.
    """
    figure, handles = draw_lines(chart)
    add_legend(chart, figure, handles, chart.roles.within_panel[1:])
    return figure


def draw_lines(chart: Chart) -> tuple[StyledFigure, list[Any]]:
    """Draw all of `line_figure` but its legend. Return the figure, and a handle for each colour."""
    across, *coloured = chart.roles.within_panel
    figure, facets = chart.make_facets(sharey=chart.shares_scale)
    for panel, summary in facets:
        groups = _split_by_colour(summary, coloured)
        is_flooded = _would_flood(chart, summary, len(groups))
        handles = [
            _draw_group(chart, panel, group, index, len(groups), is_flooded=is_flooded)
            for index, group in enumerate(groups)
        ]
        _set_up_x_axis(chart, panel, across)
    for panel, summary in facets:
        _set_y_limits(chart, panel, summary)
    figure.share_x_label(chart.axis_label(across))
    figure.share_y_label(chart.label)
    figure.add_caption(chart.caption)
    return figure, handles


def _would_flood(chart: Chart, summary: xr.Dataset, count: int) -> bool:
    """Tell whether the bands of a panel's `count` curves would be too wide to be read."""
    statistics = chart.scale_source(summary)
    widths = (statistics["ci_high"] - statistics["ci_low"]).values
    widths = widths[np.isfinite(widths)]
    if not widths.size:
        return False
    limit = _FLOODING if count > 1 else _FLOODING_ALONE
    means = chart.means_in_scale(summary)
    span = np.abs(means).mean() if _has_spike(chart, means) else np.ptp(means)
    return bool(count * widths.mean() > limit * span)


def _draw_group(
    chart: Chart, panel: Any, group: xr.Dataset, index: int, count: int, *, is_flooded: bool
) -> Any:
    """Draw the means and intervals of one colour's points, and return the handle for the legend.

    The group is number `index` of the panel's `count`. If bands would flood the panel, points get
    thin bars in their place, and whole curves get fainter bands.
    """
    across = chart.roles.within_panel[0]
    # A value that only other groups have is no gap in this one's line.
    is_present = ~group["absent"].broadcast_like(group["mean"]).values
    group = group.isel({across: is_present})
    x = chart.positions(across)[is_present]
    mean, low, high = (group[name].values for name in ("mean", "ci_low", "ci_high"))
    style = _group_style(chart, index, count)
    transform = panel.transData
    if not chart.is_numeric(across):
        x = x + _CATEGORY_WIDTH * ((index + 0.5) / count - 0.5)
        bars = error_bars(mean - low, high - mean)
        handle = panel.errorbar(x, mean, bars, ls="", capsize=2, **style)
    else:
        (handle,) = panel.plot(x, mean, markevery=max(1, x.size // _MARKERS_PER_LINE), **style)
        if is_flooded and not chart.has_curves:
            shift = _BAR_SPACING * min(1, len(COLOURS) / count) * (index - (count - 1) / 2)
            transform = offset_copy(panel.transData, panel.figure, x=shift, units="points")
            lines = panel.vlines(x, low, high, color=style["color"], alpha=0.5, lw=0.6, zorder=1.5)
            lines.set_transform(transform)
            handle.set_transform(transform)
        else:
            alpha = 0.22 / count if is_flooded else 0.22
            panel.fill_between(x, low, high, color=style["color"], alpha=alpha, lw=0)
    if not chart.has_curves and group["unsettled"].any():
        is_unsettled = group["unsettled"].values
        panel.plot(x[is_unsettled], mean[is_unsettled], transform=transform, **style, **_HOLLOW)
    return handle


def _group_style(chart: Chart, index: int, count: int) -> dict[str, Any]:
    """Return the style of one of `count` colours. Curves over time or state have no markers.

    Such curves in the palette's colours have dashes too, to tell them apart where they coincide.
    """
    is_ordered = any(chart.is_numeric(dim) for dim in chart.roles.within_panel[1:])
    style = series_style(index, count, is_ordered=is_ordered)
    if not chart.has_curves:
        return style
    dashes = _DASHES[index % len(_DASHES)] if style["color"] in COLOURS else "-"
    return style | {"marker": "", "ls": dashes, "lw": 1.1}


def _set_up_x_axis(chart: Chart, panel: Any, dim: str) -> None:
    """Give a panel's horizontal axis the scale and ticks of a dimension, and add a grid."""
    panel.grid(axis="y", alpha=0.25)
    if not chart.is_numeric(dim):
        chart.set_category_ticks(panel.xaxis, dim)
        panel.set_xlim(-0.5, chart.summary.sizes[dim] - 0.5)
    elif chart.has_curves:
        panel.margins(x=0)
    else:
        chart.set_numeric_scale(panel.xaxis, dim)


def _set_y_limits(chart: Chart, panel: Any, summary: xr.Dataset) -> None:
    """Fit a panel's vertical axis to the means in its `summary`, and to 0 for differences.

    Intervals widen the axis by at most half the means' range on each side. The wide intervals of
    few replicas run off the panel, so that the means stay readable.
    """
    means = chart.means_in_scale(summary)
    if chart.is_paired:
        panel.axhline(0, color="0.3", lw=0.8, zorder=1)
        means = np.append(means, 0)
    elif not chart.has_curves and chart.is_logarithmic(summary):
        set_log_scale(panel.yaxis, means)
        panel.set_ylim(means.min() / 1.5, means.max() * 1.5)
        return
    elif means.size and not means.any():
        panel.set_ylim(-0.05, 1)
    if chart.is_count:
        panel.locator_params("y", integer=True, nbins=5)
    if _has_spike(chart, means):
        _compress_y_axis(panel, means)
        return
    span = np.ptp(means) if means.size else 0
    if not span:
        return
    intervals = chart.scale_source(summary)
    lowest = np.nanmin([means.min(), *intervals["ci_low"].values.flat])
    highest = np.nanmax([means.max(), *intervals["ci_high"].values.flat])
    bottom = max(lowest, means.min() - span / 2)
    top = min(highest, means.max() + span / 2)
    margin = 0.06 * (top - bottom)
    panel.set_ylim(bottom - margin, top + margin)


def _has_spike(chart: Chart, means: np.ndarray) -> bool:
    """Tell whether a chart shows densities, of which the highest would flatten the others."""
    if chart.roles.within_panel[0] != "x":
        return False
    sizes = np.abs(means)
    return bool(sizes.any() and sizes.max() > _SPIKE_RATIO * sizes.mean())


def _compress_y_axis(panel: Any, densities: np.ndarray) -> None:
    """Make a panel's vertical axis linear up to the densities' mean size, and logarithmic above."""
    spread_level = np.abs(densities).mean()
    panel.set_yscale("asinh", linear_width=spread_level)
    decades = 10.0 ** np.arange(np.floor(np.log10(spread_level)), np.log10(np.abs(densities).max()))
    sizes = [size for size in np.outer(decades, [1, 3]).flat if size >= spread_level]
    ticks = [0, *sizes]
    if densities.min() < 0:  # differences take twice the room, and get half the ticks
        ticks = sorted([0, *sizes[::2], *(-size for size in sizes[::2])])
    panel.set_yticks(ticks, [value_label(float(tick)) for tick in ticks])
    panel.set_yticks([], minor=True)
    panel.set_ylim(min(1.3 * densities.min(), -0.1 * spread_level), 1.3 * densities.max())


def scatter_figure(chart: Chart, coloured: list[str]) -> StyledFigure:
    """Draw the means of a study's samples against each of their parameters, in a panel for each.

    `coloured` holds the dimension whose values get their own colours, or is empty.
    """
    parameters = chart.case_parameters()[:MAX_FACETS]
    figure, panels = panel_grid(len(parameters), (2.9, 2.7), sharey=True)
    groups = _split_by_colour(chart.summary, coloured)
    for panel, parameter in zip(panels, parameters, strict=True):
        handles = [
            _draw_samples(chart, panel, group, parameter, index)
            for index, group in enumerate(groups)
        ]
        panel.set_xlabel(chart.axis_label(parameter))
        _set_y_limits(chart, panel, chart.summary)
        if chart.is_numeric(parameter):
            chart.set_numeric_scale(panel.xaxis, parameter)
        else:
            figure.name_ticks(panel.xaxis, list(dict.fromkeys(_sample_names(chart, parameter))))
    add_legend(chart, figure, handles, coloured)
    figure.share_y_label(chart.label)
    figure.add_caption(chart.caption)
    return figure


def _sample_names(chart: Chart, parameter: str) -> list[str]:
    """Return the text for each sample's value of a parameter that isn't numeric."""
    return [value_label(value, parameter) for value in chart.summary[parameter].values.tolist()]


def _draw_samples(chart: Chart, panel: Any, group: xr.Dataset, parameter: str, index: int) -> Any:
    """Draw a group's means with bars against one parameter, in the colour with this index.

    Samples that have not settled are hollow. Returns the handle for the legend.
    """
    names = (parameter, "mean", "ci_low", "ci_high", "unsettled")
    columns = xr.broadcast(*(group[name] for name in names))
    x, mean, low, high, is_unsettled = (column.values.ravel() for column in columns)
    if not chart.is_numeric(parameter):
        categories = list(dict.fromkeys(_sample_names(chart, parameter)))
        x = np.array([categories.index(value_label(value, parameter)) for value in x.tolist()])
    style = series_style(index) | {"ls": "", "ms": 3, "lw": 0.7}
    bars = error_bars(mean - low, high - mean)
    handle = panel.errorbar(x, mean, bars, rasterized=x.size > MAX_VECTOR_MARKERS, **style)
    panel.plot(x[is_unsettled], mean[is_unsettled], **(style | _HOLLOW))
    return handle


def _split_by_colour(summary: xr.Dataset, coloured: list[str]) -> list[xr.Dataset]:
    """Split a summary along the one dimension in `coloured`, or keep it whole if that is empty."""
    if not coloured:
        return [summary]
    (dim,) = coloured
    return [summary.isel({dim: index}) for index in range(summary.sizes[dim])]


def add_legend(
    chart: Chart,
    figure: StyledFigure,
    colour_handles: list[Any],
    coloured: list[str],
    guides: Sequence[Guide] = (),
) -> None:
    """Add a legend for the colours, the guides and the unsettled points, if there are any.

    `coloured` holds the dimension that the colours stand for, or is empty. Of many colours, only
    every few are listed.
    """
    handles = []
    texts = []
    title = ""
    if coloured:
        (dim,) = coloured
        step = math.ceil(len(colour_handles) / MAX_TICKS)
        handles = colour_handles[::step]
        texts = chart.value_labels(dim)[::step]
        if dim not in ("controller", "point"):  # whose values explain themselves
            title = chart.axis_label(dim)
    handles += [guide.handle for guide in guides]
    texts += [guide.text for guide in guides]
    if not chart.has_curves and chart.summary["unsettled"].any():
        handles.append(Line2D([], [], marker="o", color="0.2", **_HOLLOW))
        texts.append(chart.mark_text)
    if texts:
        figure.add_legend(handles, texts, title)
