"""Formats a table of results: for people as text, LaTeX or Markdown, for programs as CSV or JSON.

Read the parts in this order:

1. `cells`: the text of one cell, and how many digits it gets.
2. `reshaping`: dropping and merging the columns of a DataFrame.
3. `pivots`: a column for each value of one parameter.
4. `effects`: the cells of a table of effects.
5. `terminal`: aligned text that fits the terminal's width.
6. `markup`: LaTeX and Markdown.
7. `latex_text`: a user's text, as pdfLaTeX can typeset it.

This module chooses among them, and writes CSV and JSON. Only CSV is left to pandas. Each of the
other writers says what pandas' own would do differently.
"""

import json
import math
from typing import Any

import pandas as pd

from tpbb.analysis.tables.cells import text_columns
from tpbb.analysis.tables.effects import with_percentages
from tpbb.analysis.tables.markup import as_latex, as_markdown
from tpbb.analysis.tables.pivots import VARIABLE, Pivot
from tpbb.analysis.tables.reshaping import (
    parameter_columns,
    with_estimates,
    without_baseline_verdicts,
    without_empty_columns,
)
from tpbb.analysis.tables.terminal import fits_terminal, wrapped_text

FORMATS = ("table", "csv", "json", "latex", "markdown")
#: A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def format_table(rows: pd.DataFrame, table_format: str, pivot: str | None = None) -> str:
    """Return a table of results as text in one of the `FORMATS`.

    CSV and JSON keep every column and digit. `pivot` names a parameter whose values each get a
    column of their own.
    """
    parameters = parameter_columns(rows)
    if table_format in ("csv", "json"):
        if pivot is not None:
            rows = Pivot(rows, parameters, pivot).side_by_side()
        return as_csv(rows) if table_format == "csv" else as_json(rows)

    rows = with_percentages(without_baseline_verdicts(rows))
    if pivot is not None:
        columns = Pivot(with_estimates(rows), parameters, pivot).matrices()
    elif table_format == "table":
        return as_text(rows)
    else:
        columns = text_columns(with_estimates(rows))
    if table_format == "table":
        return wrapped_text(columns, [VARIABLE, *parameters])
    return as_latex(columns) if table_format == "latex" else as_markdown(columns)


def as_text(rows: pd.DataFrame) -> str:
    """Return a table as aligned text: in full if that fits the terminal, else as mean ± error."""
    columns = text_columns(without_empty_columns(rows))
    if not fits_terminal(columns):
        columns = text_columns(with_estimates(rows))
    return wrapped_text(columns, parameter_columns(rows))


def as_csv(rows: pd.DataFrame) -> str:
    """Return a table as CSV that is safe to open in a spreadsheet."""
    text_names = [name for name in rows if rows[name].dtype.kind not in "biuf"]
    guarded = {name: rows[name].map(_guard_formula) for name in text_names}
    return str(rows.assign(**guarded).to_csv(index=False, lineterminator="\n"))


def _guard_formula(value: Any) -> Any:
    """Put an apostrophe before a text that a spreadsheet would otherwise run as a formula."""
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value


def as_json(rows: pd.DataFrame) -> str:
    """Return a table as a JSON list with an object for each row, and null for NaN.

    JSON has no infinite numbers, so an infinite bound is a string. `DataFrame.to_json` would round
    numbers to at most 15 digits.
    """
    rows = rows.replace({math.inf: "inf", -math.inf: "-inf"})
    records = rows.astype(object).where(rows.notna(), None).to_dict("records")
    return json.dumps(records, indent=2) + "\n"
