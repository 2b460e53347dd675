"""Draws a search's variable against its searched key, with the condition's level and the answer."""

from typing import Any

import numpy as np

from tpbb.analysis.crossings import SearchSettings
from tpbb.analysis.figures.labels import value_label
from tpbb.analysis.figures.response.chart import Chart
from tpbb.analysis.figures.response.lines import Guide, add_legend, draw_lines
from tpbb.analysis.figures.style import COLOURS, StyledFigure, set_log_scale
from tpbb.analysis.thresholds import condition, dimension_of


def crossing_figure(
    chart: Chart, search: SearchSettings, bracket: tuple[float, float] | None
) -> StyledFigure:
    """Draw a chart of the searched variable, and mark the level that the condition compares with.

    `bracket` holds the values of the key between which the condition changes, if there are any.
    """
    figure, handles = draw_lines(chart)
    level = condition(search["until"]).level
    key_values = chart.positions(dimension_of(search))
    for panel in figure.panels:
        level_line = panel.axhline(level, color="0.3", lw=0.9, dashes=(4, 3), zorder=1)
        _bring_into_view(panel, level)
        # The values crowd around the answer, so their spacing says nothing about the best scale.
        if search["scale"] == "log" and key_values.min() > 0:
            set_log_scale(panel.xaxis, key_values)
        else:
            panel.set_xscale("linear")
        panel.autoscale(axis="x")
    guides = [Guide(level_line, f"level {value_label(level)}")]
    if bracket:
        # The edge keeps a bracket visible that is narrower than a line.
        area = figure.panels[0].axvspan(*bracket, color=COLOURS[1], alpha=0.4, lw=1, zorder=1)
        low, high = _distinct_labels(*bracket)
        guides.append(Guide(area, f"threshold between {low} and {high}"))
    add_legend(chart, figure, handles, chart.roles.within_panel[1:], guides)
    return figure


def _bring_into_view(panel: Any, level: float) -> None:
    """Widen a panel's vertical axis, if need be, so that a level lies clear of its edges."""
    bottom, top = panel.get_ylim()
    if bottom < level < top:
        return
    panel.set_yscale("linear")
    bottom, top = min(bottom, level), max(top, level)
    margin = 0.06 * (top - bottom)
    panel.set_ylim(bottom - margin, top + margin)


def _distinct_labels(low: float, high: float) -> tuple[str, str]:
    """Write the ends of a bracket with four digits, or with as many more as tell them apart."""
    digits = max(4, int(np.log10(max(abs(low), abs(high)) / (high - low))) + 2)
    return f"{low:.{digits}g}".replace("-", "−"), f"{high:.{digits}g}".replace("-", "−")
