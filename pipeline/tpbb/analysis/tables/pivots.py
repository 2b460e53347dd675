"""Pivots a table of results, so that each value of one parameter gets a column of its own.

`DataFrame.pivot` would sort rows and columns, where this keeps the sweep's order. It also needs a
parameter to be left for the index.
"""

from typing import Any, NamedTuple

import pandas as pd

from tpbb.analysis.extrapolation import EXTRAPOLATED, NO_BIAS_SEEN
from tpbb.analysis.tables.cells import MISSING, TextColumn, format_cell
from tpbb.errors import InputError, suggest
from tpbb.variables import dimension_name

#: The heading of the column that tells several matrices apart.
VARIABLE = "variable"
_UNSETTLED = "unsettled"
#: The parameter that numbers a study's cases or samples.
_POINT = "point"
#: These count a point's runs, so they don't depend on whether its crowd has settled.
_COUNTS = ("n", "failed", "pending")

#: One row of a table, by the names of its columns.
Record = dict[str, Any]


class _Line(NamedTuple):
    """A _Line gathers the rows of a table that differ in no parameter but the pivot."""

    #: The values of the other parameters.
    labels: Record
    #: Each row, by the text of its value of the pivot.
    records: dict[str, Record]


class Pivot:
    """A Pivot arranges a table's rows by one parameter across, and by all the others down."""

    def __init__(self, rows: pd.DataFrame, parameters: list[str], pivot: str) -> None:
        """Raise `InputError` unless `pivot` is the name or the key of one of the `parameters`."""
        pivot = dimension_name(pivot)
        if pivot not in parameters:
            hint = suggest(pivot, parameters)
            raise InputError(f"--pivot: the table has no parameter {pivot!r}. {hint}")
        self._pivot = pivot
        case_keys = _keys_of_cases(rows, parameters) if pivot == _POINT else []
        other_parameters = [name for name in parameters if name not in case_keys]
        self._row_keys = _keys_left_by_pivot(rows, other_parameters, pivot)
        self._results = _result_columns(rows, parameters)
        self._repeated_counts = _repeated_counts(rows)

        values = pd.Series(rows[pivot].unique()).infer_objects()
        self._is_numeric = not any(isinstance(value, str) for value in values)
        if self._is_numeric:  # The first line may lack some values, as in a table of the best.
            values = values.sort_values()
        self._values = [format_cell(pivot, value) for value in values.tolist()]

        #: For each key that the cases set, its text by the text of the case's number.
        self._case_settings: dict[str, dict[str, str]] = {key: {} for key in case_keys}
        lines: dict[str, _Line] = {}
        for record in rows.to_dict("records"):
            labels = {key: record[key] for key in self._row_keys}
            line = lines.setdefault(repr(labels), _Line(labels, {}))  # as text, NaN equals itself
            value = format_cell(pivot, record[pivot])
            line.records[value] = record
            for key in case_keys:
                self._case_settings[key][value] = format_cell(key, record[key])
        self._lines = list(lines.values())

    def side_by_side(self) -> pd.DataFrame:
        """Return a table for programs, with a column for each result at each value."""
        merged_rows = []
        for line in self._lines:
            merged = dict(line.labels)
            for value, record in line.records.items():
                heading = self._full_heading(value)
                for result in self._results:
                    name = f"{result}, {heading}" if len(self._results) > 1 else heading
                    merged[name] = record[result]
            merged_rows.append(merged)
        return pd.DataFrame(merged_rows, dtype=object)

    def matrices(self) -> list[TextColumn]:
        """Return a table for people: a matrix for each result, one below the other.

        The count of unsettled replicas gets no matrix. It marks the cells of the others. Where the
        columns are cases, a row for each of their keys comes first, and says which case is which.
        """
        hidden = {_UNSETTLED, *self._repeated_counts}
        results = [result for result in self._results if result not in hidden]
        table_rows = [(result, line) for result in results for line in self._lines]
        columns = []
        if len(results) > 1 or self._case_settings:
            names = [*self._case_settings, *(result for result, _ in table_rows)]
            columns.append(TextColumn(VARIABLE, names))
        blanks = [""] * len(self._case_settings)
        for key in self._row_keys:
            labels = [format_cell(key, line.labels[key]) for _, line in table_rows]
            columns.append(TextColumn(key, blanks + labels))
        return columns + [self._matrix_column(value, table_rows) for value in self._values]

    def _matrix_column(self, value: str, table_rows: list[tuple[str, _Line]]) -> TextColumn:
        """Return the column of one value of the pivot, given the result and line of each row."""
        cells = [texts[value] for texts in self._case_settings.values()]
        marked = set()
        for row, (result, line) in enumerate(table_rows, start=len(cells)):
            record = line.records.get(value, {})
            cells.append(format_cell(result, record[result]) if record else MISSING)
            if record.get(_UNSETTLED) and result not in _COUNTS:
                marked.add(row)
        if not self._is_numeric:  # A text such as "bellman" explains itself.
            return TextColumn(self._full_heading(value), cells, marked=frozenset(marked))
        heading = "unset" if value == MISSING else value
        return TextColumn(heading, cells, self._pivot, frozenset(marked))

    def _full_heading(self, value: str) -> str:
        """Return a heading for a value that can stand alone, such as "cost_gamma = 0.1"."""
        if value == MISSING:
            return f"{self._pivot} unset"
        return f"{self._pivot} = {value}" if self._is_numeric else value


def _result_columns(rows: pd.DataFrame, parameters: list[str]) -> list[str]:
    """Return the names of the columns that a pivoted table shows for each value."""
    hidden = {*parameters, "cost_gap", _POINT}
    if "n" in rows and rows["n"].nunique() == 1:
        hidden.add("n")
    # Limits are compared without their orders, and without verdicts that raise no doubt.
    hidden.update(name for name in rows if name.endswith("_order"))
    hidden.update(name for name in rows if name.endswith("_verdict") and _all_sound(rows[name]))
    return [name for name in rows if name not in hidden]


def _repeated_counts(rows: pd.DataFrame) -> list[str]:
    """Return the names of the columns NAME_n that only repeat `n`, the count of finished runs."""
    if "n" not in rows:
        return []
    return [name for name in rows if name.endswith("_n") and rows[name].equals(rows["n"])]


def _keys_of_cases(rows: pd.DataFrame, parameters: list[str]) -> list[str]:
    """Return the parameters that have one value within each case, and differ between the cases."""
    keys = []
    for name in parameters:
        if name != _POINT and rows[name].nunique(dropna=False) > 1:
            values_in_case = rows.groupby(_POINT)[name].nunique(dropna=False)
            if (values_in_case == 1).all():
                keys.append(name)
    return keys


def _all_sound(verdicts: pd.Series) -> bool:
    """Tell whether every one of some limits has an error that can be relied on."""
    return bool(verdicts.isin([EXTRAPOLATED, NO_BIAS_SEEN, MISSING]).all())


def _keys_left_by_pivot(rows: pd.DataFrame, parameters: list[str], pivot: str) -> list[str]:
    """Return the parameters that tell rows apart once the parameter `pivot` has become columns.

    The number `point` would keep every case in a row of its own. So it stays only if the other
    parameters don't tell the cases apart.
    """
    keys = [name for name in parameters if name != pivot]
    if _POINT in keys:
        without_point = [name for name in parameters if name != _POINT]
        if not rows.duplicated(without_point).any():
            keys.remove(_POINT)
    return keys
