"""Drops and merges the columns of a table of results, to make it easier to read."""

import pandas as pd

from tpbb.analysis.tables.cells import MISSING, Estimate, as_percentage, estimate
from tpbb.variables import is_regret

#: Under this key, the `attrs` of a table of limits list the rows that are their own baseline.
BASELINE_ROWS = "baseline_rows"
#: The endings of the columns that say how far a variable's replicas spread.
_SPREAD_SUFFIXES = ("_std", "_ci_low", "_ci_high")
#: The column with which the results begin in a query, a search and a table of effects.
_FIRST_RESULT_COLUMNS = ("n", "low", "share")


def parameter_columns(rows: pd.DataFrame) -> list[str]:
    """Return the names of the leading columns, which say what a row is about and hold no result."""
    names = list(rows)
    for position, name in enumerate(names):
        if name in _FIRST_RESULT_COLUMNS:
            return names[:position]
    return []


def without_baseline_verdicts(rows: pd.DataFrame) -> pd.DataFrame:
    """Put a dash for the verdict on a baseline's difference from itself, which is always 0."""
    is_baseline = rows.index.isin(rows.attrs.get(BASELINE_ROWS, []))
    verdicts = [name for name in rows if name.endswith("_diff_verdict")]
    return rows.assign(**{name: rows[name].mask(is_baseline, MISSING) for name in verdicts})


def without_empty_columns(rows: pd.DataFrame) -> pd.DataFrame:
    """Drop the columns that say nothing: intervals without width, and failures that are all 0.

    The parameters of sampled points are also shortened to four digits.
    """
    if rows.empty:
        return rows
    empty = [name for name in ("failed", "pending") if name in rows and not rows[name].any()]
    variables = [name.removesuffix("_ci_low") for name in rows if name.endswith("_ci_low")]
    for variable in variables:
        if not (rows[f"{variable}_ci_high"] > rows[f"{variable}_ci_low"]).any():
            empty += [variable + suffix for suffix in _SPREAD_SUFFIXES if variable + suffix in rows]
    rows = rows.drop(columns=empty)
    return _with_short_parameters(rows) if "point" in rows else rows


def _with_short_parameters(rows: pd.DataFrame) -> pd.DataFrame:
    """Round each float parameter to four digits, unless that makes two of its values equal.

    Sampled parameters have ten digits, which nobody needs, since the column `point` names the row.
    """
    shortened = {}
    for name in parameter_columns(rows):
        if rows[name].dtype.kind == "f":
            rounded = rows[name].map(lambda value: float(f"{value:.4g}"))
            if rounded.nunique() == rows[name].nunique():
                shortened[name] = rounded
    return rows.assign(**shortened)


def with_estimates(rows: pd.DataFrame) -> pd.DataFrame:
    """Merge each variable's columns of mean, deviation and interval into one of estimates."""
    parameters = parameter_columns(rows)
    columns = {}
    for name, values in without_empty_columns(rows).items():
        if name in parameters:
            columns[name] = values.tolist()
        elif is_regret(name) and name.endswith(("_mean", "_limit")):
            # A regret belongs to the plans, which all replicas and levels share. It has no error.
            columns[name.rpartition("_")[0]] = list(map(as_percentage, values))
        elif name.endswith("_mean"):
            variable = name.removesuffix("_mean")
            lows = rows.get(f"{variable}_ci_low", values)
            highs = rows.get(f"{variable}_ci_high", values)
            columns[variable] = list(map(estimate, values, lows, highs, strict=True))
        elif name.endswith("_limit"):
            variable = name.removesuffix("_limit")
            columns[variable] = list(map(Estimate, values, rows[f"{variable}_error"], strict=True))
        elif not name.endswith((*_SPREAD_SUFFIXES, "_error")):
            columns[name] = values.tolist()
    return pd.DataFrame({name: pd.Series(cells, dtype=object) for name, cells in columns.items()})
