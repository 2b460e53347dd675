"""Reads Stata and SPSS files through pyreadstat, with their value labels and missing codes."""

import io
import math
from typing import Any, Literal

lazy import pyreadstat

from tpbb.errors import InputError
from tpbb.surveys.columns import ColumnGuess, find_column, only_candidate
from tpbb.surveys.options import SurveyOptions
from tpbb.surveys.tables import MAX_BYTES, MAX_MEGABYTES, SurveyColumn, SurveyTable

MAX_ROWS = 5_000_000
#: pyreadstat takes this `row_limit` to mean all rows.
_ALL_ROWS = 0

StatisticsProgram = Literal["Stata", "SPSS"]


def read_stata_or_spss(
    content: bytes, options: SurveyOptions, *, program: StatisticsProgram
) -> SurveyTable:
    """Return the columns of answers and of weights from the content of a Stata or SPSS file.

    The metadata are read first, so that only the wanted columns are loaded.
    """
    _, metadata = _call_pyreadstat(content, program, metadataonly=True)
    _check_declared_size(metadata)

    names = metadata.column_names
    questions = [label or "" for label in metadata.column_labels]
    # A message lists the last row of aliases, and the questions are too long for that.
    aliases = [questions, names]
    positions = [find_column(names, name, aliases) for name in options.named_columns]
    doubts: tuple[str, ...] = ()
    if options.must_guess_column:
        guess = _guess_answer_column(metadata, taken=positions)
        positions = [guess.position] * len(options.columns) + positions
        doubts = guess.doubts
    wanted = [names[position] for position in positions]

    # A file need not declare its number of rows. Reading one too many then shows it is too large.
    row_limit = _ALL_ROWS if metadata.number_rows else MAX_ROWS + 1
    values, _ = _call_pyreadstat(content, program, usecols=list(set(wanted)), row_limit=row_limit)
    rows = len(values[wanted[0]])
    if rows > MAX_ROWS:
        raise InputError(f"it expands to more than {MAX_ROWS:,} rows")
    columns = [_make_column(name, values[name], metadata) for name in wanted]
    return SurveyTable(columns, row_numbers=range(1, rows + 1), row_word="row", doubts=doubts)


def _call_pyreadstat(content: bytes, program: StatisticsProgram, **options: Any) -> tuple[Any, Any]:
    """Return a Stata or SPSS file's values by column, and its metadata, or raise `InputError`.

    `options` go to pyreadstat. The file's own codes for a missing answer are read as no value.
    """
    read = pyreadstat.read_dta if program == "Stata" else pyreadstat.read_sav
    try:
        return read(
            io.BytesIO(content), output_format="dict", disable_datetime_conversion=True, **options
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError) as error:
        raise InputError(f"it can't be read as a file of {program} ({error})") from None


def _check_declared_size(metadata: Any) -> None:
    """Raise `InputError` if pyreadstat's metadata declare more data than a survey may have.

    Compression lets a small file expand to any size. Each value takes at least a byte.
    """
    rows = metadata.number_rows or 0
    if rows > MAX_ROWS or rows * metadata.number_columns > MAX_BYTES:
        raise InputError(f"it expands to more than {MAX_ROWS:,} rows or {MAX_MEGABYTES} MB")


def _guess_answer_column(metadata: Any, taken: list[int]) -> ColumnGuess:
    """Find the answers for a user who named no column: the only numeric one, or the only one.

    `metadata` are pyreadstat's. `taken` has the position of the weights, which are not considered.
    """
    names = metadata.column_names
    types = metadata.readstat_variable_types
    free = [position for position in range(len(names)) if position not in taken]
    candidates = [position for position in free if types[names[position]] != "string"]
    if not candidates and len(free) == 1:
        candidates = free
    return only_candidate(names, candidates, has_other_columns=len(free) > 1)


def _make_column(name: str, values: list[Any], metadata: Any) -> SurveyColumn:
    """Turn a variable's values from pyreadstat into cells of text, with its codes' value labels."""
    # There are few distinct values, so each is converted once. A NaN equals no key, and gives "".
    texts = {value: _as_cell(value) for value in set(values)}
    cells = [texts.get(value, "") for value in values]
    labels = metadata.variable_value_labels.get(name, {})
    of_numbers = {float(code): text for code, text in labels.items() if not isinstance(code, str)}
    return SurveyColumn(name, cells, value_labels=of_numbers)


def _as_cell(value: str | float | None) -> str:
    """Write a value as a CSV file would hold it: "" for no value, and "4" for 4.0."""
    if isinstance(value, str):
        return value
    if value is None or math.isnan(value):
        return ""
    return str(float(value)).removesuffix(".0")
