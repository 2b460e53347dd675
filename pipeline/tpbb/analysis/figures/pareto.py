"""The Pareto front of the followers' tracking error against the control effort."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tpbb.analysis.dataset.points import count_runs, parameter_names
from tpbb.analysis.figures import labels
from tpbb.analysis.figures.layout.collisions import any_overlap
from tpbb.analysis.figures.layout.fonts import supply_fonts
from tpbb.analysis.figures.style import (
    COLOURS,
    MAX_VECTOR_MARKERS,
    StyledFigure,
    error_bars,
    series_style,
    set_log_scale,
    wants_log,
)
from tpbb.analysis.pareto import EFFORT, ERROR, trade_off

_X = f"{EFFORT}_mean"
_Y = f"{ERROR}_mean"
_FRONT_STYLE: dict[str, Any] = {
    "color": "0.6",
    "lw": 1,
    "marker": "o",
    "ms": 9,
    "mfc": "none",
    "drawstyle": "steps-post",
}
#: The places that are tried for a point's annotation. No point lies below and left of the front.
_ANNOTATION_PLACES: tuple[dict[str, Any], ...] = (
    {"xytext": (-5, -5), "ha": "right", "va": "top"},
    {"xytext": (6, 4), "ha": "left", "va": "bottom"},
)


def pareto_figure(dataset: xr.Dataset) -> StyledFigure:
    """Draw every point's tracking error against its control effort, and ring the Pareto front.

    One parameter may set the colour. If just one other varies, it labels the front's points.
    """
    rows = trade_off(dataset)
    front = rows[rows["front"]]
    varying = [name for name in parameter_names(dataset) if rows[name].nunique() > 1]
    coloured = _parameter_to_colour(rows, varying)

    figure = StyledFigure(6.6, 3.9)
    panel = figure.subplots()
    handles: list[Any] = panel.plot(front[_X], front[_Y], **_FRONT_STYLE)
    groups = _colour_groups(dataset, rows, coloured)
    for index, (_, group) in enumerate(groups):
        style: dict[str, Any] = series_style(index) | {"ls": "", "lw": 0.8}
        bars = panel.errorbar(
            group[_X],
            group[_Y],
            yerr=_bar_lengths(group, ERROR),
            xerr=_bar_lengths(group, EFFORT),
            rasterized=len(rows) > MAX_VECTOR_MARKERS,
            **style,
        )
        handles.append(bars)
    panel.set(xlabel=labels.quantity_label(EFFORT), ylabel=labels.quantity_label(ERROR))
    for axis, values in (panel.xaxis, rows[_X].to_numpy()), (panel.yaxis, rows[_Y].to_numpy()):
        if wants_log(values):
            set_log_scale(axis, values)
    panel.margins(0.08)

    uncoloured = ["point"] if "point" in varying else [name for name in varying if name != coloured]
    if len(uncoloured) == 1:
        (name,) = uncoloured
        texts = [_value_text(dataset, name, value) for value in front[name].tolist()]
        points = front[[_X, _Y]].to_numpy()
        figure.annotators.append(partial(_annotate_front, figure, points, texts))
    figure.add_legend(handles, ["Pareto front", *(text for text, _ in groups)])
    note = labels.replica_note(dataset, count_runs(dataset, "done"), labels.INTERVALS)
    figure.add_caption(labels.caption(dataset, note, with_horizon=True))
    return figure


def _bar_lengths(rows: pd.DataFrame, name: str) -> np.ndarray | None:
    """Return how far each row's interval of a variable reaches below its mean, and above it."""
    mean = rows[f"{name}_mean"]
    return error_bars(mean - rows[f"{name}_ci_low"], rows[f"{name}_ci_high"] - mean)


def _parameter_to_colour(rows: pd.DataFrame, varying: list[str]) -> str | None:
    """Choose the parameter that colours the points, or None if none has few enough values.

    A categorical parameter is preferred to a numeric one, and then the one with the fewest values.
    """
    candidates = [
        name for name in varying if name != "point" and rows[name].nunique() <= len(COLOURS)
    ]
    return min(
        candidates,
        key=lambda name: (rows[name].dtype.kind in "if", rows[name].nunique()),
        default=None,
    )


def _colour_groups(
    dataset: xr.Dataset, rows: pd.DataFrame, parameter: str | None
) -> list[tuple[str, pd.DataFrame]]:
    """Split the rows by a parameter's values, and pair each group with its text for the legend.

    Without a parameter, all rows are one group.
    """
    if parameter is None:
        return [("points", rows)]
    groups = []
    for value in dict.fromkeys(dataset[parameter].values.tolist()):
        groups.append((_value_text(dataset, parameter, value), rows[rows[parameter] == value]))
    return groups


def _value_text(dataset: xr.Dataset, parameter: str, value: Any) -> str:
    """Return the text for one value of a parameter, such as "γ = 0.1" or the name of a case."""
    point = xr.Dataset(coords={parameter: ((), value, dataset[parameter].attrs)})
    return labels.point_label(point, [parameter])


def _annotate_front(figure: StyledFigure, points: np.ndarray, texts: list[str]) -> None:
    """Label the front's points from left to right, skipping any whose label has no room."""
    (panel,) = figure.panels
    written: list[Any] = []
    for point, text in zip(points, texts, strict=True):
        for place in _ANNOTATION_PLACES:
            label = panel.annotate(
                text, point, textcoords="offset points", size=7, in_layout=False, **place
            )
            figure.missing_characters |= supply_fonts([label])
            corners = label.get_window_extent().corners()
            is_inside = all(panel.bbox.contains(x, y) for x, y in corners)
            if is_inside and not any(any_overlap([label, other], gap=3) for other in written):
                written.append(label)
                break
            label.remove()
