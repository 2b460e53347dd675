"""Each parameter's share and total of a variable's variance, as bars with their intervals."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.ticker import PercentFormatter

from tpbb.analysis.effects import effects
from tpbb.analysis.effects.table import UNEXPLAINED
from tpbb.analysis.figures import labels
from tpbb.analysis.figures.response.chart import MAX_FACETS
from tpbb.analysis.figures.style import COLOURS, AbridgedWarning, StyledFigure, panel_grid
from tpbb.analysis.measures.base import Near
from tpbb.analysis.quantities import Quantity, describe

_LEGEND = {"share": "alone (share)", "total": "with interactions (total)"}
_COLOURS = {"share": COLOURS[5], "total": COLOURS[4]}
#: A parameter's bars together fill this part of the way to the next parameter.
_BARS_HEIGHT = 0.76


def effects_figure(dataset: xr.Dataset, variable: Quantity, near: Near) -> StyledFigure:
    """Draw the table of `effects`, with the parameter that matters most at the top.

    Saltelli's samples get a panel for each combination of the sweep's further axes.
    """
    rows = effects(dataset, variable, near)
    rows = rows[rows["parameter"] != UNEXPLAINED]
    indices = ["share", "total"] if rows["total"].notnull().any() else ["share"]
    importance = rows.groupby("parameter")[indices[-1]].mean()
    parameters = importance.sort_values(ascending=False).index.tolist()
    axes = list(rows.columns[: rows.columns.get_loc("parameter")])
    parts = [part for _, part in rows.groupby(axes, sort=False, dropna=False)] if axes else [rows]
    if len(parts) > MAX_FACETS:
        warnings.warn(AbridgedWarning(MAX_FACETS, len(parts), "facets"), stacklevel=2)
        parts = parts[:MAX_FACETS]

    panel_size = (3.0 if axes else 4.6, 0.9 + 0.4 * len(parameters))
    figure, panels = panel_grid(len(parts), panel_size, sharex=True, sharey=True)
    for panel, part in zip(panels, parts, strict=True):
        handles = _draw_bars(panel, part.set_index("parameter").loc[parameters], indices)
        panel.set_title(_panel_title(dataset, part, axes))
    names = [labels.coordinate_label(dataset[name]).words for name in parameters]
    for panel in panels:
        figure.name_ticks(panel.yaxis, names)
    figure.has_facets = len(parts) > 1
    figure.share_x_label("part of the variance")
    panels[0].invert_yaxis()
    panels[0].set_xlim(left=0)
    figure.add_legend(handles, [_LEGEND[index] for index in indices], below=True)
    figure.add_caption(_caption(dataset, rows, variable, near))
    return figure


def _draw_bars(panel: Any, rows: pd.DataFrame, indices: list[str]) -> list[Any]:
    """Draw a bar for each of the `indices` in each row, and return the handles for the legend."""
    height = _BARS_HEIGHT / len(indices)
    handles = []
    for number, index in enumerate(indices):
        positions = np.arange(len(rows)) + (number + 0.5) * height - _BARS_HEIGHT / 2
        values = rows[index]
        handles.append(panel.barh(positions, values, height, color=_COLOURS[index]))
        arms = [values - rows[f"{index}_ci_low"], rows[f"{index}_ci_high"] - values]
        panel.errorbar(values, positions, xerr=arms, ls="", color="0.15", lw=0.9, capsize=2)
    panel.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    panel.set_axisbelow(True)
    panel.grid(axis="x", alpha=0.25)
    return handles


def _panel_title(dataset: xr.Dataset, rows: pd.DataFrame, axes: list[str]) -> str:
    """Return a line of text for each of the further axes, with the one value that the rows have."""
    coordinates = {axis: ((), rows[axis].iloc[0], dataset[axis].attrs) for axis in axes}
    return labels.point_label(xr.Dataset(coords=coordinates), axes, "\n")


def _caption(dataset: xr.Dataset, rows: pd.DataFrame, variable: Quantity, near: Near) -> str:
    """Return the figure's caption, which names the variable and says what the points can't show."""
    label = labels.quantity_label(variable, dataset.get(describe(variable).name), near)
    note = f"effects on the {label.splitlines()[0] if label else ''}"
    if rows["total"].isnull().all():
        note += ";  these points can't show totals, so a short bar may still matter"
    elif rows["total_ci_low"].notnull().any():
        note += f",  {labels.INTERVALS}"
    return labels.caption(dataset, note, with_horizon=True)
