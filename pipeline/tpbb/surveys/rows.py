"""Finds the table among the rows of a text file or a sheet, and takes the wanted columns from it.

A title, comments and empty rows are passed over. A row that doesn't fit the table is refused.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from tpbb.errors import InputError
from tpbb.settings import brief
from tpbb.surveys.cells import is_number, means_no_value, normalise
from tpbb.surveys.columns import ColumnGuess, find_column, only_candidate
from tpbb.surveys.headings import (
    MAX_SUBHEADINGS,
    FileRow,
    column_aliases,
    find_header,
    is_comment,
    is_qualtrics_id_row,
    possible_subheadings,
    starts_with_digit,
)
from tpbb.surveys.options import SurveyOptions
from tpbb.surveys.tables import SurveyColumn, SurveyTable

#: A file's delimiter, headings and width are worked out from this many of its first rows.
PREVIEW_ROWS = 200
#: A row that starts with one of these words sums up the others.
_SUMMARY_WORDS = {"total", "totals", "grand total", "sum", "mean", "average", "median", "count"}


@dataclass(frozen=True)
class _TableLayout:
    """Where a table lies among the first rows of a file, and what its columns are called."""

    #: The cells of the row that names the columns, or None if there is no such row.
    header: list[str] | None
    #: The row just above the header, if there is one.
    title: FileRow | None
    #: The first rows below the header. Subheadings are among them.
    body: list[FileRow]
    #: The rows below the header that may be further headings.
    subheadings: list[FileRow]
    #: Rows of other names for the columns.
    aliases: list[list[str]]
    width: int
    #: The character between a text file's fields. It is empty for a sheet.
    delimiter: str

    @functools.cached_property
    def names(self) -> list[str]:
        """The columns' names. Without a header, they are the positions "0", "1" and so on."""
        return self.header or [str(position) for position in range(self.width)]

    @functools.cached_property
    def required_width(self) -> int:
        """The fewest cells that a row may have, since a trailing delimiter adds unnamed columns."""
        named = [position for position, name in enumerate(self.names) if name.strip()]
        return max(named, default=0) + 1

    @property
    def row_word(self) -> str:
        """What a message calls a row: a "line" in a text file, and a "row" in a sheet."""
        return "line" if self.delimiter else "row"

    def display_name(self, position: int) -> str:
        """Return a column's name for messages, which is its alias if its heading is blank."""
        name = self.names[position]
        fallback = self.aliases[-1][position] if self.aliases else name
        return name.strip() or fallback


class _Subheadings(NamedTuple):
    """How many rows below a table's header are further headings, and warnings of any guess."""

    rows: int
    doubts: tuple[str, ...] = ()


def read_table(rows: Iterator[FileRow], options: SurveyOptions, delimiter: str = "") -> SurveyTable:
    """Find the table among a file's rows, and return its columns of answers and of weights.

    `delimiter` is the character between a text file's fields. A sheet has none, and its rows end
    at their last value, so they are padded to one width here.
    """
    preview = list(itertools.islice(rows, PREVIEW_ROWS))
    if not delimiter:
        widest = max((len(row.cells) for row in preview), default=0)
        preview = [_pad(row, widest) for row in preview]
        rows = (_pad(row, widest) for row in rows)
    layout = _find_layout(preview, options, delimiter)

    positions = [find_column(layout.names, name, layout.aliases) for name in options.named_columns]
    doubts: tuple[str, ...] = ()
    if options.must_guess_column:
        guess = _guess_answer_column(layout, options, taken=positions)
        positions = [guess.position] * len(options.columns) + positions
        doubts = guess.doubts + _doubt_about_heading(layout)

    subheadings = _confirm_subheadings(layout, positions, options)
    data_rows = itertools.chain(layout.body[subheadings.rows :], rows)
    respondents = (row for row in data_rows if _is_respondent(row, layout, options))
    return _collect_columns(respondents, positions, layout, doubts + subheadings.doubts)


def _pad(row: FileRow, width: int) -> FileRow:
    """Append empty cells to a row until it has at least `width` cells."""
    return FileRow(row.number, row.cells + [""] * (width - len(row.cells)))


def _find_layout(preview: list[FileRow], options: SurveyOptions, delimiter: str) -> _TableLayout:
    """Work out a table's headings and width from the first rows of its file.

    Raises `InputError` if no row is left below the header.
    """
    header = find_header(preview, options)
    body = preview[header.next_row :]
    if not body:
        raise InputError("it has no answers")
    width = len(header.names or body[0].cells)
    subheadings = possible_subheadings(preview, header)

    # A second row of headings may stand above the row that was taken as the header, or below it.
    title_index = header.next_row - 2
    nearby_rows = preview[max(title_index, 0) : header.next_row]
    if len(nearby_rows) == 2 and nearby_rows[0].cells[0].startswith("# "):
        del nearby_rows[0]  # A comment names no columns, even if it has as many commas.
    if subheadings:
        nearby_rows += body[:MAX_SUBHEADINGS]
    return _TableLayout(
        header=header.names,
        title=preview[title_index] if header.names and title_index >= 0 else None,
        body=body,
        subheadings=subheadings,
        aliases=column_aliases(nearby_rows, header.names, width),
        width=width,
        delimiter=delimiter,
    )


def _guess_answer_column(
    layout: _TableLayout, options: SurveyOptions, taken: list[int]
) -> ColumnGuess:
    """Find the column of answers for a user who named none, or raise `InputError`.

    It is the only column that holds some of the user's labels, or without labels, some number.
    `taken` has the position of the weights, which are not considered.
    """
    data_rows = layout.body[len(layout.subheadings) :]
    # A row with no more than half of the table's cells is a note, and not a respondent's.
    full_rows = [row.cells for row in data_rows if 2 * len(row.cells) > layout.width]
    free = [position for position in range(layout.width) if position not in taken]
    candidates = [position for position in free if _holds_answers(full_rows, position, options)]
    if not candidates and len(free) == 1:
        candidates = free

    hint = ""
    if layout.header is None and layout.delimiter == ",":
        hint = " If its commas are decimal commas, put a heading on the first line."
    named = [position for position in free if layout.names[position].strip()]
    return only_candidate(layout.names, candidates, has_other_columns=len(named) > 1, hint=hint)


def _holds_answers(rows: list[list[str]], position: int, options: SurveyOptions) -> bool:
    """Tell whether a column has any of the user's labels, or without labels, any number."""
    cells = (row[position] for row in rows if position < len(row))
    if options.labels:
        return any(normalise(cell) in options.label_ranks for cell in cells)
    return any(map(is_number, cells))


def _doubt_about_heading(layout: _TableLayout) -> tuple[str, ...]:
    """Return a warning if a single column has a title above its heading, and else nothing.

    The supposed title could be the real heading, and the supposed heading the first answer.
    """
    if layout.width > 1 or layout.title is None or is_comment(layout.title.cells[0]):
        return ()
    heading = layout.names[0]
    return (f"{heading!r} is taken as the heading. Name it with `column` to confirm that.",)


def _confirm_subheadings(
    layout: _TableLayout, positions: list[int], options: SurveyOptions
) -> _Subheadings:
    """Decide how many of the rows that look like subheadings are to be passed over.

    Qualtrics' always are. Any other is passed over if it has texts, but no answer, in the wanted
    columns at `positions`. The user is warned of that, unless the text is listed as missing.
    """
    if not layout.subheadings:
        return _Subheadings(rows=0)
    if is_qualtrics_id_row(layout.subheadings[-1].cells):
        return _Subheadings(rows=len(layout.subheadings))

    (row,) = layout.subheadings
    wanted_cells = [row.cells[position] for position in positions]
    texts = [cell for cell in wanted_cells if not means_no_value(cell)]
    if not texts or any(map(options.is_answer, texts)):
        return _Subheadings(rows=0)
    if normalise(texts[0]) in options.missing_texts:
        return _Subheadings(rows=1)
    place = f"{layout.row_word} {row.number}"
    doubt = f"{place}, with {brief(texts[0])}, is taken as a further heading."
    return _Subheadings(rows=1, doubts=(doubt,))


def _is_respondent(row: FileRow, layout: _TableLayout, options: SurveyOptions) -> bool:
    """Tell whether a row below the header is a respondent's, and not a comment, header or note.

    Raises `InputError` for a row of totals, and for a line with the wrong number of fields.
    """
    cells = row.cells
    first = cells[0].strip()
    # Nearly every row is settled here, which keeps large files quick to read.
    if len(cells) == layout.width and (starts_with_digit(first) or options.is_answer(cells[0])):
        return True

    if cells == layout.header or _is_comment_row(cells, layout):
        return False
    place = f"{layout.row_word} {row.number}"
    if _is_summary_row(cells):
        raise InputError(f"{place} looks like a summary ({first}), not an answer. Remove it.")
    is_footnote = len(cells) == 1 and layout.width > 1 and not is_number(first)
    if is_footnote:
        return False
    if layout.delimiter:
        _check_number_of_fields(cells, layout, place)
    return True


def _is_comment_row(cells: list[str], layout: _TableLayout) -> bool:
    """Tell whether a row is a # comment. A full row that starts with # may just have such an id."""
    if not is_comment(cells[0]):
        return False
    if len(cells) == 1 or len(cells) < layout.width:
        return True
    is_sheet = not layout.delimiter
    return is_sheet and not any(cells[1:])  # a sheet's rows are padded with empty cells


def _is_summary_row(cells: list[str]) -> bool:
    """Tell whether a row is a word such as "Total" or "Mean", followed by nothing but numbers."""
    if normalise(cells[0]).rstrip(":") not in _SUMMARY_WORDS:
        return False
    return all(is_number(cell) for cell in cells[1:] if cell.strip())


def _check_number_of_fields(cells: list[str], layout: _TableLayout, place: str) -> None:
    """Raise `InputError` if a text file's line lacks a named column, or has values beyond the last.

    `place` names the line for the message.
    """
    has_extra_values = any(cell.strip() for cell in cells[layout.width :])
    if not has_extra_values and len(cells) >= layout.required_width:
        return
    message = f"{place} has {len(cells)} fields, and the table has {layout.width}."
    if has_extra_values and layout.delimiter == ",":
        message += " Decimal commas need quotes, or semicolons between fields."
    if layout.delimiter == " ":
        message += " Between spaces, a text of several words needs quotes, and an empty field NA."
    raise InputError(message)


def _collect_columns(
    respondents: Iterable[FileRow],
    positions: list[int],
    layout: _TableLayout,
    doubts: tuple[str, ...],
) -> SurveyTable:
    """Make a table of the cells at `positions` in each respondent's row.

    Only those cells are held in memory. A cell beyond the end of a short row counts as empty.
    """
    row_numbers = []
    cells_by_column: list[list[str]] = [[] for _ in positions]
    for number, cells in respondents:
        row_numbers.append(number)
        for column_cells, position in zip(cells_by_column, positions, strict=True):
            column_cells.append(cells[position] if position < len(cells) else "")
    columns = [
        SurveyColumn(layout.display_name(position), cells)
        for position, cells in zip(positions, cells_by_column, strict=True)
    ]
    return SurveyTable(columns, row_numbers, layout.row_word, layout.delimiter, doubts)
