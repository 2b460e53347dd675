"""Draws the means of a `Chart` over two dimensions as coloured cells."""

import re
from functools import partial
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.collections import PolyCollection
from matplotlib.colors import BoundaryNorm, CenteredNorm, ListedColormap, LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from tpbb.analysis.figures.labels import value_label
from tpbb.analysis.figures.response.chart import FEW_VALUES, MAX_TICKS, Chart, Facet
from tpbb.analysis.figures.style import StyledFigure, set_log_scale

#: The corners of the mark on an unsettled cell, in cells from its centre.
_CORNER = np.array([(0.5, 0.5), (0.25, 0.5), (0.5, 0.25)])
#: The grey that shows where a cell has no value.
_BACKGROUND = "0.88"
#: How much red, green and blue add to the brightness of a colour.
_LUMINANCE = (0.3, 0.6, 0.1)
#: Whole numbers get a colour each if they span at most so many.
_MAX_LEVELS = 25
#: The same limit for a count, whose low values must stay apart however high the others are.
_MAX_COUNT_LEVELS = 250
#: The lowest counts are at least this part of the colour map apart, for so many steps.
_LOW_COUNT_STEP = 0.2
_LOW_COUNT_STEPS = 3
#: Cells get a border if there are at most so many along each side. Its width is in points.
_MAX_BORDERED = 16
_BORDER_WIDTH = 0.4
#: The mark on an unsettled cell is white with a dark outline, which shows on every colour.
_MARK_FILL = "white"
_MARK_OUTLINE = "0.1"
#: Values are written into the cells only if there are at most so many along each side.
_MAX_WRITTEN = 12
#: The size of those values, in points.
_VALUE_SIZE = 6.5


class _CellAxis(NamedTuple):
    """A _CellAxis lays equal cells along one side of a heat map.

    Numbers in equal steps or equal ratios keep their true places, so that a user can draw a curve
    over the map. Any other values lie at 0, 1, 2, …
    """

    centres: np.ndarray
    #: Whether the centres are the values themselves.
    is_true: bool
    is_logarithmic: bool = False

    @classmethod
    def of(cls, chart: Chart, dim: str) -> _CellAxis:
        """Return the axis for one of a chart's dimensions."""
        values = chart.positions(dim)
        if chart.is_numeric(dim) and _has_equal_steps(values):
            return cls(values, is_true=True)
        if chart.is_numeric(dim) and values.min() > 0 and _has_equal_steps(np.log(values)):
            return cls(values, is_true=True, is_logarithmic=True)
        return cls(np.arange(values.size), is_true=False)

    @property
    def edges(self) -> np.ndarray:
        """The places of the cells' edges."""
        return self.place(np.arange(self.centres.size + 1) - 0.5)

    def place(self, index: np.ndarray) -> np.ndarray:
        """Return the places of cells' indices, which may be fractions."""
        first, last = self.centres[[0, -1]]
        part = index / (self.centres.size - 1)
        if self.is_logarithmic:
            return np.asarray(first * (last / first) ** part)
        return np.asarray(first + (last - first) * part)


def _has_equal_steps(values: np.ndarray) -> bool:
    """Tell whether values rise or fall in steps that are equal, but for rounding."""
    steps = np.diff(values)
    return bool(np.allclose(steps, steps.mean(), rtol=0.01, atol=0))


def heat_map(chart: Chart) -> StyledFigure:
    """Draw the chart's means as colours, with its first dimension across and its second up.

    Cells that are large enough show their value. Those that have not settled get a marked corner.
    """
    across, up = chart.roles.within_panel
    sides = _CellAxis.of(chart, across), _CellAxis.of(chart, up)
    figure, facets = chart.make_facets(sharey=True)
    meshes = [_draw_cells(chart, facet, *sides) for facet in facets]
    if chart.shares_scale:
        _add_colour_bar(chart, figure, meshes[0], figure.panels)
    else:
        for facet, mesh in zip(facets, meshes, strict=True):
            _add_colour_bar(chart, figure, mesh, facet.panel)
    if max(side.centres.size for side in sides) <= _MAX_WRITTEN:
        figure.annotators.append(partial(_write_values, chart, facets, meshes, *sides))
    if chart.summary["unsettled"].any():
        figure.add_legend([_marked_cell()], [chart.mark_text], below=True)
    figure.share_x_label(chart.axis_label(across))
    figure.share_y_label(chart.axis_label(up))
    figure.add_caption(_caption(chart, meshes))
    return figure


def _marked_cell() -> tuple[Line2D, Line2D]:
    """Return a legend's handle that looks like a small cell with a marked corner."""
    style: dict[str, Any] = {"ls": "", "ms": 9, "mew": _BORDER_WIDTH, "mec": _MARK_OUTLINE}
    cell = Line2D([], [], marker="s", mfc="0.6", **style)
    corner = Line2D([], [], marker=[(1, 1), (0, 1), (1, 0), (1, 1)], mfc=_MARK_FILL, **style)
    return cell, corner


def _caption(chart: Chart, meshes: list[Any]) -> str:
    """Return the chart's caption without its intervals, which a heat map doesn't show."""
    caption = re.sub(r", (paired )?\d+% intervals", "", chart.caption)
    is_discrete = any(isinstance(mesh.norm, BoundaryNorm) for mesh in meshes)
    if is_discrete and not _are_whole(chart.summary["mean"].values):
        caption = re.sub(r"(mean of [\d to]+ replicas)", r"\1, colours rounded", caption)
    return caption


def _grid(chart: Chart, facet: Facet, name: str) -> np.ndarray:
    """Return a variable of a facet's summary as rows of cells, from the bottom up."""
    across, up = chart.roles.within_panel
    return facet.summary[name].transpose(up, across).values


def _draw_cells(chart: Chart, facet: Facet, x: _CellAxis, y: _CellAxis) -> Any:
    """Colour a facet's cells by their means, mark the unsettled ones, and return the mesh."""
    panel = facet.panel
    means = _grid(chart, facet, "mean")
    mesh = panel.pcolormesh(x.edges, y.edges, means, **_colour_scale(chart, facet.summary))
    has_few_cells = max(means.shape) <= _MAX_BORDERED
    if has_few_cells:
        mesh.set(edgecolor="white", linewidth=_BORDER_WIDTH, antialiased=True)
    else:
        mesh.set_rasterized(True)
    panel.set_facecolor(_BACKGROUND)
    across, up = chart.roles.within_panel
    _set_ticks(chart, panel.xaxis, across, x)
    _set_ticks(chart, panel.yaxis, up, y)

    corners = []
    for row, column in np.argwhere(_grid(chart, facet, "unsettled")):
        places = x.place(column + _CORNER[:, 0]), y.place(row + _CORNER[:, 1])
        corners.append(np.column_stack(places))
    width = _BORDER_WIDTH if has_few_cells else _BORDER_WIDTH / 2
    marks = PolyCollection(
        corners, facecolors=_MARK_FILL, edgecolors=_MARK_OUTLINE, linewidths=width
    )
    panel.add_collection(marks, autolim=False)
    return mesh


def _colour_scale(chart: Chart, summary: xr.Dataset) -> dict[str, Any]:
    """Return a facet's `cmap` and `norm`. Differences are centred on 0, and counts are discrete."""
    colours = mpl.colormaps["RdBu_r" if chart.is_paired else "viridis"]
    means = chart.means_in_scale(summary)
    if not means.any():
        means = np.array([0, 1])
    # Rounding would hide a mean difference of under half a count.
    is_count = chart.is_count and not chart.is_paired
    if is_count or _are_whole(means):
        rounded = np.floor(means + 0.5)
        highest = max(np.abs(rounded).max(), 1) if chart.is_paired else rounded.max()
        lowest = -highest if chart.is_paired else rounded.min()
        levels = int(highest - lowest) + 1
        if levels <= (_MAX_COUNT_LEVELS if is_count else _MAX_LEVELS):
            boundaries = lowest - 0.5 + np.arange(levels + 1)
            shades = _shades_of_counts(levels) if is_count else np.linspace(0, 1, levels)
            colour_map = ListedColormap(colours(shades))
            return {"cmap": colour_map, "norm": BoundaryNorm(boundaries, levels)}
    norm: Normalize
    if chart.is_paired:
        norm = CenteredNorm()
    elif chart.is_logarithmic(summary):
        norm = LogNorm()
    else:
        norm = Normalize()
    norm.autoscale(means)
    return {"cmap": colours, "norm": norm}


def _shades_of_counts(levels: int) -> np.ndarray:
    """Return where so many successive counts lie in a colour map, from 0 to 1.

    One cluster or two matters more than 17 or 18. So if equal steps would be small, the lowest
    counts get wide ones, and the others share the rest of the map on a logarithmic scale.
    """
    if (levels - 1) * _LOW_COUNT_STEP <= 1:
        return np.linspace(0, 1, levels)
    low = _LOW_COUNT_STEP * np.arange(_LOW_COUNT_STEPS)
    logarithms = np.log(np.arange(_LOW_COUNT_STEPS, levels))
    high = np.interp(logarithms, logarithms[[0, -1]], [_LOW_COUNT_STEP * _LOW_COUNT_STEPS, 1])
    return np.concatenate([low, high])


def _are_whole(means: np.ndarray) -> bool:
    """Tell whether all means that exist are whole numbers."""
    return not (means[np.isfinite(means)] % 1).any()


def _set_ticks(chart: Chart, axis: Any, dim: str, cells: _CellAxis) -> None:
    """Set the scale and ticks of a heat map's axis, with a tick for each cell if they are few."""
    if not cells.is_true:
        chart.set_category_ticks(axis, dim)
        return
    if cells.is_logarithmic:
        set_log_scale(axis, cells.centres)
    if cells.centres.size <= FEW_VALUES:
        axis.set_ticks(cells.centres, chart.value_labels(dim))
        axis.set_ticks([], minor=True)


def _write_values(
    chart: Chart, facets: list[Facet], meshes: list[Any], x: _CellAxis, y: _CellAxis
) -> None:
    """Write each cell's mean into it, if all the means of the figure fit their cells."""
    style = {"ha": "center", "va": "center_baseline", "size": _VALUE_SIZE, "in_layout": False}
    written = []
    for facet, mesh in zip(facets, meshes, strict=True):
        cell_size = facet.panel.bbox.size / (x.centres.size, y.centres.size)
        for (row, column), mean in np.ndenumerate(_grid(chart, facet, "mean")):
            value = "–" if np.isnan(mean) else value_label(float(f"{mean:.3g}"))
            colour = _contrasting_colour(mesh, mean)
            text = facet.panel.text(x.centres[column], y.centres[row], value, c=colour, **style)
            written.append(text)
            if (text.get_window_extent().size > 0.85 * cell_size).any():
                for text in written:
                    text.remove()
                return


def _contrasting_colour(mesh: Any, value: float) -> str:
    """Return "white" or "black", whichever can be read on the mesh's colour for this value."""
    is_dark = not np.isnan(value) and np.dot(mesh.to_rgba(value)[:3], _LUMINANCE) < 0.5
    return "white" if is_dark else "black"


def _add_colour_bar(chart: Chart, figure: StyledFigure, mesh: Any, beside: Any) -> None:
    """Add a colour bar beside one or several panels. A discrete one has whole numbers as ticks."""
    bar = figure.colorbar(mesh, ax=beside, label=chart.label, pad=0.02)
    if isinstance(mesh.norm, BoundaryNorm):
        bar.set_ticks(MaxNLocator(MAX_TICKS, integer=True, min_n_ticks=1))
        bar.minorticks_off()
