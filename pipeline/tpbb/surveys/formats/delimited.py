"""Reads a survey from CSV or similar text, whose delimiter is worked out from its first rows."""

import csv
import itertools
import re
from collections.abc import Iterator

from tpbb.errors import InputError
from tpbb.surveys.cells import is_number
from tpbb.surveys.columns import normalise_name
from tpbb.surveys.formats import spaces
from tpbb.surveys.headings import FileRow, find_header
from tpbb.surveys.options import SurveyOptions
from tpbb.surveys.rows import PREVIEW_ROWS, read_table
from tpbb.surveys.tables import SurveyTable

#: The rarer ones are tried first, since a file of semicolons may have a comma in every row too.
_DELIMITERS = ("\t", ";", "|", ",")
#: No text file holds this character, so as a delimiter it leaves each line as one cell.
_SINGLE_COLUMN = "\0"
#: Excel's "sep=;" line and the fences of a Markdown code block are not a part of the table.
_NOT_DATA = re.compile(r"sep=.?|```\w*")
#: A respondent's own text may by chance hold this many delimiters in the pattern of whole rows.
_DELIMITERS_BY_CHANCE = 3


def read_delimited(content: bytes, options: SurveyOptions) -> SurveyTable:
    """Return the columns of answers and of weights from CSV or similar text, given as UTF-8."""
    text = content.decode()
    if spaces.are_separators(_preview_by_spaces(text), options):
        return read_table(_split_at_spaces(text), options, spaces.SPACE)
    delimiter = _detect_delimiter(text, options)
    return read_table(_split_rows(text, delimiter), options, delimiter)


def _preview_by_spaces(text: str) -> list[FileRow]:
    """Return a text's first rows as spaces would split them, or none if its quotes forbid it."""
    try:
        return list(itertools.islice(_split_at_spaces(text), PREVIEW_ROWS))
    except InputError:
        return []


def _split_at_spaces(text: str) -> Iterator[FileRow]:
    """Yield each row of a text that has one or more spaces between its fields."""
    return spaces.with_fitting_header(_split_rows(text, spaces.SPACE))


def _split_rows(text: str, delimiter: str) -> Iterator[FileRow]:
    """Yield each row of a delimited text that isn't empty, with the line that it starts on.

    A quoted cell may span several lines. Raises `InputError` for a quote that is not closed.
    """
    last_line = text.count("\n") + 1
    # A quote that is never closed runs on into the extra line, which gives it away.
    lines: Iterator[str] = itertools.chain(_lines(text), ["\n"])
    if delimiter == spaces.SPACE:  # Spaces at a line's end separate nothing.
        lines = (line.rstrip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            runs_past_the_end = reader.line_num > last_line and cells
            spans_lines = reader.line_num > line
            if runs_past_the_end or (spans_lines and _has_swallowed_rows(cells, delimiter)):
                raise csv.Error("a quote is not closed")
            joined = "".join(cells).strip()
            # A line with just "" is how CSV writers give an empty cell in a single column.
            if (joined or cells == [""]) and not _NOT_DATA.fullmatch(joined):
                yield FileRow(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}") from None


def _lines(text: str) -> Iterator[str]:
    """Yield a text's lines lazily, each with its line end. A line of spaces becomes empty."""
    for match in re.finditer(r"(?m)^.*$", text):
        line = match[0]
        yield line + "\n" if line.strip() else "\n"


def _has_swallowed_rows(cells: list[str], delimiter: str) -> bool:
    """Tell whether one of a row's cells is really several rows, joined by two stray quotes.

    Such a cell has exactly one row's worth of delimiters for each line break in it. The lines of
    a respondent's own text don't fit the table like that.
    """
    delimiters_per_row = len(cells) - 1
    for cell in cells:
        line_breaks = len(re.findall(r"\n+", cell))
        delimiters = cell.count(delimiter)
        if delimiters > _DELIMITERS_BY_CHANCE and delimiters == line_breaks * delimiters_per_row:
            return True
    return False


def _detect_delimiter(text: str, options: SurveyOptions) -> str:
    """Return the character between a text's fields, judged by splitting its first rows with each.

    The best delimiter splits the rows of answers, and gives a header with the user's column. For
    a text of a single column, the result is a character that splits nothing.
    """
    previews: dict[str, list[FileRow]] = {}
    errors: list[InputError] = []
    lacking_the_column: list[str] = []
    for delimiter in _DELIMITERS:
        try:
            rows = list(itertools.islice(_split_rows(text, delimiter), PREVIEW_ROWS))
        except InputError as error:
            errors.append(error)
            continue
        previews[delimiter] = rows
        answer_rows = [row.cells for row in rows if any(map(options.is_answer, row.cells))]
        if not _are_mostly_split(answer_rows):
            continue
        header = find_header(rows, options).names
        if delimiter == "," and _are_decimal_commas(rows, answer_rows, header):
            return _SINGLE_COLUMN
        if _has_wanted_heading(header or [], options):
            return delimiter
        lacking_the_column.append(delimiter)

    if lacking_the_column:
        return lacking_the_column[-1]
    if errors:
        raise errors[-1]
    # No answer was recognised, so this may be a table of texts that the user has yet to list.
    for delimiter, rows in previews.items():
        if rows and all(len(row.cells) > 1 for row in rows):
            return delimiter
    return _SINGLE_COLUMN


def _are_mostly_split(rows: list[list[str]]) -> bool:
    """Tell whether there are any rows, and at least half of them have more than one cell."""
    split_rows = sum(len(cells) > 1 for cells in rows)
    return bool(rows) and 2 * split_rows >= len(rows)


def _are_decimal_commas(
    rows: list[FileRow], answer_rows: list[list[str]], header: list[str] | None
) -> bool:
    """Tell whether rows that were split at commas are really one column of numbers such as 0,5.

    That is so if every row of answers is a number when joined again, under a single heading.
    """
    if not all(is_number(",".join(cells)) for cells in answer_rows):
        return False
    if header:
        return len(header) == 1
    other_rows = [row.cells for row in rows if row.cells not in answer_rows]
    return bool(other_rows) and len(other_rows[0]) == 1


def _has_wanted_heading(header: list[str], options: SurveyOptions) -> bool:
    """Tell whether a header has a column of answers that the user named, if any was named."""
    wanted = {normalise_name(name) for name in options.answer_headings}
    return not wanted or not wanted.isdisjoint(map(normalise_name, header))
