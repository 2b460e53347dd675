"""A table of effects for people: each index as a percentage, with its interval in the same cell."""

import math

import pandas as pd

from tpbb.analysis.effects.table import UNEXPLAINED
from tpbb.analysis.tables.cells import MISSING

#: A smaller index would be written as 0.0%.
_SMALLEST_SHOWN = 0.0005
#: A smaller index is 0 but for rounding.
_ROUNDING = 1e-14


def with_percentages(rows: pd.DataFrame) -> pd.DataFrame:
    """Merge a table of effects' shares and totals with their intervals. Leave any other as it is.

    Where the points can't show totals, a share near 0 is no evidence, and the cells say so.
    """
    if not {"parameter", "share", "total"}.issubset(rows):
        return rows
    cells = {}
    for index in "share", "total":
        ends = rows[f"{index}_ci_low"], rows[f"{index}_ci_high"]
        cells[index] = list(map(_with_interval, rows[index], *ends, strict=True))
    shown = rows.loc[:, :"parameter"].assign(**cells)
    if rows["total"].isnull().all():
        shown.loc[rows["share"] < _SMALLEST_SHOWN, "share"] = "not detected"
        shown.loc[rows["parameter"] != UNEXPLAINED, "total"] = "unknown"
    return shown


def _with_interval(index: float, low: float, high: float) -> str:
    """Return a text such as "25.0% (14.0% to 44.0%)", without an interval that has no width."""
    if math.isnan(index):
        return MISSING
    if math.isnan(low) or _percentage(low) == _percentage(high):
        return _percentage(index)
    return f"{_percentage(index)} ({_percentage(low)} to {_percentage(high)})"


def _percentage(index: float) -> str:
    """Write an index with one decimal, but so that a small one isn't taken for 0."""
    if index < _ROUNDING:
        return "0%"
    return "<0.1%" if index < _SMALLEST_SHOWN else f"{index:.1%}"
