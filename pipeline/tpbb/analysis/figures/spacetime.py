"""The densities and the control over time and state. Compared points share their scales."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.colors import AsinhNorm, CenteredNorm
from matplotlib.patheffects import withStroke

from tpbb.analysis.dataset.crowd import Crowd
from tpbb.analysis.dataset.points import count_runs, parameter_names
from tpbb.analysis.dataset.series import shortest_offset, without_padding
from tpbb.analysis.dataset.settings import PERIOD, masses, read_setting, state_dimensions
from tpbb.analysis.figures import labels
from tpbb.analysis.figures.sides import Side, sides_of
from tpbb.analysis.figures.style import DENSITY_COLOURS, StyledFigure, current_options

_TITLES = {
    "density_followers": r"Followers $\mu^F(x,t)$",
    "density_leaders": r"Leaders $\mu^L(y,t)$",
    "control": r"Control $\Phi(y,t)$",
}
#: The title of the leaders' control, if it stands beside a rival's.
_LEADERS_CONTROL = r"Control of leaders $\Phi(y,t)$"
#: The name of the crowd's mean among a point's mean fields.
_CROWD_MEAN = "crowd_mean"
#: That mean is white with a dark edge, which shows on every density.
_CROWD_LINE: dict[str, Any] = {
    "color": "white",
    "lw": 1,
    "path_effects": [withStroke(linewidth=2.2, foreground="black")],
    "label": "mean of the crowd",
}
_DENSITY_TICKS = (0, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000)
#: A column narrower than this, in inches, gets a short title and its colour bar below.
_CRAMPED_COLUMN = 1.8


class ColourScale(NamedTuple):
    """A ColourScale maps a field's values to colours. Without ticks, matplotlib chooses them."""

    colour_map: Any
    norm: Any
    ticks: list[float]


class _PanelRow(NamedTuple):
    """A _PanelRow holds what one row of panels shows: a point, and its mean fields on one axis."""

    point: xr.Dataset
    sides: list[Side]
    fields: xr.Dataset


def density_titles(point: xr.Dataset) -> dict[str, str]:
    """Return a title for the density of each population with mass, by the variable's name."""
    titles = {}
    for population, mass in masses(point).items():
        if mass > 0:
            name = f"density_{population}"
            text = labels.plain_text(population)
            capitalised = text[:1].upper() + text[1:]
            titles[name] = labels.user_label(name) or _TITLES.get(name, capitalised)
    return titles


def finished_replicas(point: xr.Dataset) -> xr.Dataset:
    """Select those replicas of one point whose status is "done"."""
    return point.isel(replica=np.flatnonzero(point["status"].values == "done"))


def mean_fields(point: xr.Dataset) -> xr.Dataset:
    """Average one point's densities, and each steered side's control and mean, over its replicas.

    The result has only the point's own times and bins, and has the dimension `axis` on a line too.
    If there are rivals, it also has the crowd's mean, which shows who wins.
    """
    runs = finished_replicas(point)
    names = list(density_titles(point))
    fields = runs[names]
    sides = sides_of(point)
    means = {}
    for side in sides:
        if side.control:
            fields[side.control] = runs[side.control]
            means[f"mean_{side.population}"] = runs[f"mean_{side.population}"]
    if len(sides) > 1:
        means[_CROWD_MEAN] = Crowd(runs).moments().mean
    for name, mean in means.items():
        # On a circle, replicas on both sides of the seam must not average to its opposite.
        first = mean.isel(replica=0, drop=True)
        fields[name] = first + shortest_offset(mean - first, read_setting(point, PERIOD))
    fields = fields.mean("replica", skipna=False).compute()
    if "axis" not in fields.dims:
        fields = fields.expand_dims({"axis": [1]})
    return without_padding(fields, names[0])


def point_caption(point: xr.Dataset) -> str:
    """Return the caption for a figure of one point: its parameters, and its number of replicas."""
    return labels.caption(point, labels.replica_note(point, count_runs(point, "done")))


def density_scale(densities: Sequence[xr.DataArray]) -> ColourScale:
    """Return one scale for these densities: linear up to a spread-out level, and then logarithmic.

    The start of a run then stays visible beside a consensus that is fifty times as high.
    """
    highest = max(float(density.max()) for density in densities) or 1.0
    spread_level = max(float(density.mean("x").max()) for density in densities) or highest
    ticks = [tick for tick in _DENSITY_TICKS if tick == 0 or spread_level / 2 <= tick <= highest]
    if len(ticks) == 1:
        ticks = [0, highest]
    return ColourScale(DENSITY_COLOURS, AsinhNorm(spread_level, vmin=0, vmax=highest), ticks)


def _control_scale(controls: Sequence[xr.DataArray]) -> ColourScale:
    """Return one diverging colour scale for these controls, with white at 0."""
    strongest = max(float(abs(control).max()) for control in controls)
    return ColourScale("RdBu_r", CenteredNorm(0, strongest or 1), [])


def _scale_of(name: str, compared: Sequence[xr.Dataset]) -> ColourScale:
    """Return the scale for a variable in all the compared fields. All sides' controls share one."""
    if not name.startswith("control"):
        return density_scale([fields[name] for fields in compared if name in fields])
    controls = []
    for fields in compared:
        controls += [values for key, values in fields.items() if str(key).startswith("control")]
    return _control_scale(controls)


def space_time_figure(
    points: Sequence[xr.Dataset], fields: Sequence[xr.Dataset], compared: Sequence[xr.Dataset]
) -> StyledFigure:
    """Draw each population's density, and each side's control, as colours over time and state.

    There is a row for each point and each axis of its states. `fields` holds the points'
    `mean_fields`. The colour scales cover `compared`, which may also hold those of other figures.
    """
    rows = []
    for point, point_fields in zip(points, fields, strict=True):
        sides = sides_of(point)
        for axis in point_fields["axis"].values:
            rows.append(_PanelRow(point, sides, point_fields.sel(axis=axis)))
    titles = _column_titles(rows)
    row_height = 2.0 if len(rows) > 1 else 2.5
    figure = StyledFigure(2.93 * len(titles) + 1.2, row_height * len(rows) + 0.8)
    grid = figure.subplots(len(rows), len(titles), squeeze=False, sharex=True, sharey=True)
    is_cramped = current_options().width < _CRAMPED_COLUMN * len(titles)

    handles: dict[str, Any] = {}
    for panels, (name, title) in zip(grid.T, titles.items(), strict=True):
        scale = _scale_of(name, compared)
        for panel, row in zip(panels, rows, strict=True):
            if name in row.fields:
                mesh = _draw_field(panel, row.fields[name], scale)
                handles |= _draw_guides(panel, row, name)
        _add_colour_bar(figure, mesh, panels, scale.ticks, below=is_cramped)
        panels[0].set_title(title.partition(" $")[0] if is_cramped else title)
    grid[0, 0].locator_params("x", nbins=6, steps=[1, 2, 5, 10])
    figure.share_x_label("time $t$")
    figure.has_facets = len(points) > 1

    varying = _varying_parameters(points)
    for panel, row in zip(grid[:, 0], rows, strict=True):
        panel.set_ylabel(_row_label(row, varying))
    figure.add_legend(list(handles.values()), below=True)
    figure.add_caption(point_caption(points[0].drop_vars(varying)))
    return figure


def _column_titles(rows: Sequence[_PanelRow]) -> dict[str, str]:
    """Return the title of each variable to draw: the densities, and then the sides' controls."""
    densities: dict[str, str] = {}
    controls: dict[str, str] = {}
    for row in rows:
        densities |= density_titles(row.point)
        for side in row.sides:
            if side.control:
                of_rival = f"Control of {labels.plain_text(side.population)}"
                title = _TITLES.get(side.control, of_rival)
                controls[side.control] = labels.user_label(side.control) or title
    if "control" in controls and len(controls) > 1:
        controls["control"] = labels.user_label("control") or _LEADERS_CONTROL
    return densities | dict(sorted(controls.items()))


def _varying_parameters(points: Sequence[xr.Dataset]) -> list[str]:
    """Return the names of the parameters in which these points differ."""
    varying = []
    for name in parameter_names(points[0]):
        if len({str(point[name].values) for point in points}) > 1:
            varying.append(name)
    return varying


def _row_label(row: _PanelRow, varying: list[str]) -> str:
    """Return a row's label: its point's `varying` parameters, and then the state's name."""
    state = f"$x_{{{int(row.fields['axis'])}}}$" if state_dimensions(row.point) > 1 else "state"
    parameters = labels.point_label(row.point, varying, "\n")
    return f"{parameters}\n{state}" if parameters else state


def _draw_field(panel: Any, field: xr.DataArray, scale: ColourScale) -> Any:
    """Draw a field over (t, x) as colours, with time across, and return its mesh."""
    return panel.pcolormesh(
        field["t"], field["x"], field.T, rasterized=True, cmap=scale.colour_map, norm=scale.norm
    )


def _draw_guides(panel: Any, row: _PanelRow, name: str) -> dict[str, Any]:
    """Draw each side's target, and its mean if the panel's variable `name` is that side's control.

    The densities of the crowd's members get the crowd's mean, if the row has it. Return the lines
    by their labels, for a legend.
    """
    axis = int(row.fields["axis"])
    lines = [panel.axhline(side.target[axis - 1], **side.target_line) for side in row.sides]
    lines += [_draw_mean(panel, row, side) for side in row.sides if side.control == name]
    if _CROWD_MEAN in row.fields and name.removeprefix("density_") in Crowd(row.point).shares:
        lines.append(_draw_path(panel, row, _CROWD_MEAN, _CROWD_LINE))
    return {line.get_label(): line for line in lines}


def _draw_mean(panel: Any, row: _PanelRow, side: Side) -> Any:
    """Draw the mean of a side's own population over time, and return the line."""
    dashes = "-" if side.population == "leaders" else "-."
    label = f"mean of {labels.plain_text(side.population)}"
    style = {"color": "black", "ls": dashes, "lw": 1, "label": label}
    return _draw_path(panel, row, f"mean_{side.population}", style)


def _draw_path(panel: Any, row: _PanelRow, name: str, style: dict[str, Any]) -> Any:
    """Draw the row's mean with this name over time, and return the line."""
    mean = row.fields[name].values
    if period := float(read_setting(row.point, PERIOD)):
        # The line breaks where the mean wraps from one end of the circle to the other.
        wraps = np.abs(np.diff(mean, prepend=mean[0])) > period / 2
        mean = np.where(wraps, np.nan, mean)
    (line,) = panel.plot(row.fields["t"], mean, scaley=False, **style)
    return line


def _add_colour_bar(
    figure: StyledFigure, mesh: Any, panels: Any, ticks: list[float], *, below: bool
) -> None:
    """Add a colour bar beside a column of panels, or below it with every second tick."""
    placement: dict[str, Any]
    if below:
        placement = {"location": "bottom", "aspect": 12, "pad": 0.04}
        ticks = ticks[::2]
    else:
        placement = {"aspect": 20 * len(panels), "pad": 0.02}
    bar = figure.colorbar(mesh, ax=panels, ticks=ticks or None, format="{x:.3g}", **placement)
    bar.minorticks_off()
