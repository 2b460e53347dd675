"""Finds the headings of a table among the first rows of a text file or a sheet.

The header is the row that names the columns. A title and comments may stand above it. Below it,
Qualtrics writes two subheadings, and SurveyMonkey one.
"""

import re
from collections import Counter
from typing import NamedTuple

from tpbb.errors import InputError
from tpbb.surveys.cells import is_number, means_no_value, normalise
from tpbb.surveys.columns import normalise_name
from tpbb.surveys.options import SurveyOptions

#: Qualtrics writes the columns' names, the questions' texts, and then a row of its own ids.
_QUALTRICS_HEADINGS = 3
MAX_SUBHEADINGS = _QUALTRICS_HEADINGS - 1
#: Texts such as "about 3", "inf" and "#div/0!" are more likely to be faulty answers than headings.
_FAULTY_ANSWER = re.compile(r"\b\d|^[-+]?inf(inity)?$|^#\S+[!?]$")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z0-9/]+[!?]?")


class FileRow(NamedTuple):
    """The cells of one row of a text file or a sheet, with the number of its line or row there."""

    number: int
    cells: list[str]


class HeaderRow(NamedTuple):
    """The names of a table's columns, and the index of the first row below them."""

    #: This is None if the table has no header.
    names: list[str] | None
    next_row: int


def find_header(rows: list[FileRow], options: SurveyOptions) -> HeaderRow:
    """Find the row that names a table's columns, among the first rows of a file.

    It is the row with a heading that the user typed, or else the row above the first answers.
    """
    width = usual_width(rows)
    for heading in options.answer_headings:
        index = _row_with_heading(rows, heading, width)
        if index is not None:
            return HeaderRow(rows[index].cells, next_row=index + 1)
    return _header_above(rows[: _first_data_row(rows, width, options)], width)


def usual_width(rows: list[FileRow]) -> int:
    """Return the most common number of cells in a row, which is taken as the table's width."""
    if not rows:
        return 1
    width, _ = Counter(len(row.cells) for row in rows).most_common(1)[0]
    return width


def _row_with_heading(rows: list[FileRow], heading: str, width: int) -> int | None:
    """Return the index of the first row that has this heading, or None if no row has it.

    A title above the table may be the column's own name. So a row counts last if it is narrower
    than the table's `width`, or if only its first cell is filled.
    """

    def looks_like_a_title(index: int) -> tuple[bool, bool]:
        cells = rows[index].cells
        only_first_is_filled = len(cells) > 1 and not any(cell.strip() for cell in cells[1:])
        return len(cells) < width, only_first_is_filled

    wanted = normalise_name(heading)
    matches = [index for index, row in enumerate(rows) if wanted in map(normalise_name, row.cells)]
    return min(matches, key=looks_like_a_title, default=None)


def _first_data_row(rows: list[FileRow], width: int, options: SurveyOptions) -> int:
    """Return the index of the first row that is as wide as the table and holds an answer.

    No row has an answer if the answers are texts that the user hasn't listed. The first row of
    full width is then taken as the header, and the data start below it.
    """
    full_rows = [index for index, row in enumerate(rows) if len(row.cells) >= width]
    for index in full_rows:
        cells = rows[index].cells
        if any(map(options.is_answer, cells)) and not is_comment(cells[0]):
            return index
    return full_rows[0] + 1 if full_rows else 0


def _header_above(rows: list[FileRow], width: int) -> HeaderRow:
    """Pick the header from the rows that stand above a table's first answers.

    It is the last row that isn't blank, or the first of Qualtrics' three. A row that is narrower
    than the table's `width` is a title, and the table then has no header.
    """
    filled = [index for index, row in enumerate(rows) if not all(map(means_no_value, row.cells))]
    if not filled:
        return HeaderRow(None, next_row=0)
    last = filled[-1]
    if width == 1 and len(filled) > 1:
        _refuse_ambiguous_heading(title=rows[filled[-2]], heading=rows[last])
    if is_qualtrics_id_row(rows[last].cells):
        first = filled[-_QUALTRICS_HEADINGS:][0]
        return HeaderRow(rows[first].cells, next_row=first + 1)
    if len(rows[last].cells) < width:
        return HeaderRow(None, next_row=last + 1)
    return HeaderRow(rows[last].cells, next_row=last + 1)


def _refuse_ambiguous_heading(title: FileRow, heading: FileRow) -> None:
    """Raise `InputError` if a single column's title and heading may be a heading and an answer.

    That is so if they are on adjacent lines, and the second looks like a value, as "about 3" does.
    """
    are_adjacent = heading.number == title.number + 1
    looks_like_a_value = _FAULTY_ANSWER.search(normalise(heading.cells[0]))
    if are_adjacent and looks_like_a_value and not is_comment(title.cells[0]):
        raise InputError(
            f"line {heading.number}: {heading.cells[0]!r} may be a heading under a title, or an "
            "answer that is not a number. Name the heading with `column`."
        )


def possible_subheadings(rows: list[FileRow], header: HeaderRow) -> list[FileRow]:
    """Return the rows just below a table's header that may be further headings, and not answers.

    These are the rows down to Qualtrics' row of ids, or else one row that has a text above a
    column of numbers or dates.
    """
    if header.names is None:
        return []
    width = len(header.names)
    below_header = rows[header.next_row :]

    candidates = [row for row in below_header[:MAX_SUBHEADINGS] if len(row.cells) == width]
    for count, row in enumerate(candidates, 1):
        if is_qualtrics_id_row(row.cells):
            return candidates[:count]

    first, *others = below_header
    data = [row.cells for row in others if len(row.cells) == width]
    if len(first.cells) == width and _is_text_above_numbers(first.cells, data):
        return [first]
    return []


def _is_text_above_numbers(cells: list[str], rows_below: list[list[str]]) -> bool:
    """Tell whether a row of several cells has no number, and a text above a numeric column.

    A column counts as numeric if all its cells start with a digit, so dates count too.
    """
    if len(cells) == 1 or not rows_below or any(map(is_number, cells)):
        return False
    for position, cell in enumerate(cells):
        is_numeric_column = all(starts_with_digit(row[position]) for row in rows_below)
        if is_numeric_column and not starts_with_digit(cell):
            return True
    return False


def column_aliases(
    nearby_rows: list[FileRow], header_names: list[str] | None, width: int
) -> list[list[str]]:
    """Return rows of other names by which the user may call a table's columns.

    There are some if two of the rows at and around the header are headings of the table's `width`.
    Each of the two that isn't the header itself is a row of aliases. The last row of aliases
    joins the two, as "Question - Part".
    """
    headings = [
        cells
        for _, cells in nearby_rows
        if len(cells) == width and not any(map(is_number, cells)) and not is_qualtrics_id_row(cells)
    ]
    if len(headings) < 2 or width == 1:
        return []
    questions, parts = headings[:2]
    other_headings = [row for row in (questions, parts) if row is not header_names]
    return [*other_headings, _join_headings(questions, parts)]


def _join_headings(questions: list[str], parts: list[str]) -> list[str]:
    """Name each column "Question - Part" from two rows of headings.

    A question that spans several columns is written only above the first, so it is carried on.
    """
    names = []
    question = ""
    for upper, part in zip(questions, parts, strict=True):
        if upper.strip():
            question = upper
        names.append(f"{question} - {part}" if part.strip() else question)
    return names


def is_qualtrics_id_row(cells: list[str]) -> bool:
    """Tell whether a row is the third heading of a Qualtrics export, which holds its ImportIds.

    One such cell is enough, since columns may have been added to the export.
    """
    return any("ImportId" in cell for cell in cells)


def is_comment(cell: str) -> bool:
    """Tell whether a cell starts with #, and is not a spreadsheet's error such as #DIV/0!."""
    return cell.lstrip().startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cell.strip())


def starts_with_digit(cell: str) -> bool:
    """Tell whether a cell's first character is a digit, as in a number, a date or most ids."""
    return cell[:1].isdigit()
