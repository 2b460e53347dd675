"""Reads a survey from one sheet of an Excel workbook, through openpyxl."""

import contextlib
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

lazy import openpyxl

from tpbb.errors import InputError, suggest
from tpbb.surveys.columns import matching_positions
from tpbb.surveys.headings import FileRow
from tpbb.surveys.options import SurveyOptions
from tpbb.surveys.rows import read_table
from tpbb.surveys.tables import MAX_BYTES, MAX_MEGABYTES, SurveyTable

#: This is Excel's own limit.
MAX_ROWS = 2**20
#: A text file of the largest size can hold this many cells, each with its delimiter.
MAX_CELLS = MAX_BYTES // 2


def read_workbook(content: bytes, options: SurveyOptions) -> SurveyTable:
    """Return the columns of answers and of weights from the content of an Excel workbook.

    A cell with a formula gives the value that it had when the workbook was saved.
    """
    try:
        _check_expanded_size(content)
        # openpyxl warns of the styles and extensions that it drops.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            with contextlib.closing(book):
                return _read_sheet(book.worksheets, options)
    except InputError:
        raise
    except Exception as error:  # the zip and XML readers may raise anything for a damaged file
        raise InputError(
            f"it can't be read as a workbook ({error}). Is it damaged or locked?"
        ) from None


def _check_expanded_size(content: bytes) -> None:
    """Raise `InputError` if a workbook, which is a zip archive, expands beyond the size limit.

    The sizes that the archive declares can be trusted, since no member is read past its own.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise InputError(f"it expands to more than the limit of {MAX_MEGABYTES} MB")


def _read_sheet(sheets: list[Any], options: SurveyOptions) -> SurveyTable:
    """Read the table on the sheet that the user chose, or else on the first of openpyxl's sheets.

    If the first fails, the message lists the others, since the user may have meant one of those.
    """
    names = [sheet.title for sheet in sheets]
    sheet = sheets[_find_sheet(names, options.sheet or names[0])]
    try:
        return read_table(_rows_of_sheet(sheet), options)
    except InputError as error:
        if options.sheet or len(names) == 1:
            raise
        raise InputError(f"{error} This is the first `sheet` of {', '.join(names)}.") from None


def _find_sheet(names: list[str], wanted: str) -> int:
    """Return the position of the sheet that has the name `wanted`, or else that position from 0."""
    matches = matching_positions(names, wanted)
    if matches:
        return matches[0]
    if wanted.isdecimal() and int(wanted) < len(names):
        return int(wanted)
    raise InputError(f"it has no sheet {wanted!r}. {suggest(wanted, names)}")


def _rows_of_sheet(sheet: Any) -> Iterator[FileRow]:
    """Yield each row of an openpyxl sheet that isn't empty, as texts up to its last value.

    Raises `InputError` once the sheet proves to have too many rows or cells.
    """
    sheet.reset_dimensions()  # some programs declare a sheet's size wrongly
    cells_read = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells_read += len(values)
        if cells_read > MAX_CELLS or number > MAX_ROWS:
            raise InputError(f"its sheet has more than {MAX_CELLS:,} cells or {MAX_ROWS:,} rows")
        if values.count(None) == len(values):
            continue
        cells = ["" if value is None else str(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield FileRow(number, cells)
