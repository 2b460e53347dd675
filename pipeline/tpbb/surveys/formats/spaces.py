"""Recognises a table with spaces between its fields, as R, NumPy and aligned printouts have.

Spaces also stand inside headings and answers. So they count as separators only if they split the
answers' rows evenly, and if nothing suggests another delimiter or a single column.
"""

import itertools
import re
from collections.abc import Iterator

from tpbb.surveys.cells import is_number, normalise
from tpbb.surveys.columns import matching_positions
from tpbb.surveys.headings import FileRow, find_header, is_comment, usual_width
from tpbb.surveys.options import SurveyOptions
from tpbb.surveys.rows import PREVIEW_ROWS

SPACE = " "
#: A field with one of these is a sign of another delimiter, unless it is a number such as 0,5.
_OTHER_DELIMITER = re.compile(r"[\t;|,]")


def are_separators(rows: list[FileRow], options: SurveyOptions) -> bool:
    """Tell whether spaces separate a text's fields, given its first rows split at spaces."""
    if any(_is_one_answer(row.cells, options) for row in rows):
        return False
    if usual_width(rows) == 1:
        return False
    header = find_header(rows, options)
    body = [row.cells for row in rows[header.next_row :] if not is_comment(row.cells[0])]
    # Under a heading that the user named, a quoted text such as "No, never" may have a comma.
    telling_cells = [_single_words(cells) for cells in body] if options.answer_headings else body
    if 2 * sum(map(_has_other_delimiter, telling_cells)) >= len(body):
        return False
    width = len(header.names or body[0])
    full_rows = [cells for cells in body if len(cells) == width]
    if width == 1 or 2 * len(full_rows) < len(body):
        return False
    if options.answer_headings:
        return any(matching_positions(header.names or [], name) for name in options.answer_headings)
    # Under a single heading, rows such as "1 000" or "3 years" are one column.
    is_under_one_word = (
        header.names is None and header.next_row > 0 and _is_word(rows[header.next_row - 1])
    )
    return not is_under_one_word and any(map(options.is_answer, itertools.chain(*full_rows)))


def _single_words(cells: list[str]) -> list[str]:
    """Return the cells that hold no space. The others were in quotes."""
    return [cell for cell in cells if SPACE not in cell]


def _is_word(row: FileRow) -> bool:
    """Tell whether a row is a single word, and not a comment."""
    return len(row.cells) == 1 and not is_comment(row.cells[0])


def _is_one_answer(cells: list[str], options: SurveyOptions) -> bool:
    """Tell whether several words together are a label or a missing code, as "Strongly agree" is."""
    line = SPACE.join(cells)
    return len(cells) > 1 and (options.is_answer(line) or normalise(line) in options.missing_texts)


def _has_other_delimiter(cells: list[str]) -> bool:
    """Tell whether a row has a tab, semicolon or bar, or a comma that is no decimal comma."""
    for cell in cells:
        is_decimal = is_number(cell) and cell.strip(",") == cell
        if _OTHER_DELIMITER.search(cell) and not is_decimal:
            return True
    return False


def with_fitting_header(rows: Iterator[FileRow]) -> Iterator[FileRow]:
    """Yield the rows of a text that was split at spaces, with its header and comments put right.

    NumPy's `savetxt` writes the header as a comment, and R's `write.table` gives no heading to its
    first column, which numbers the rows. Any other comment becomes a single cell.
    """
    preview = list(itertools.islice(rows, PREVIEW_ROWS))
    first = next((index for index, row in enumerate(preview) if not _is_remark(row)), 0)
    if first and _is_commented_header(preview[first - 1], preview[first]):
        number, cells = preview[first - 1]
        preview[first - 1] = FileRow(number, cells[1:])
    elif _lacks_heading_of_row_numbers(preview[first:]):
        number, cells = preview[first]
        preview[first] = FileRow(number, ["", *cells])
    for row in itertools.chain(preview, rows):
        yield FileRow(row.number, [SPACE.join(row.cells)]) if _is_remark(row) else row


def _is_remark(row: FileRow) -> bool:
    """Tell whether a row starts with #, and not with an id such as #12."""
    return is_comment(row.cells[0]) and not is_number(row.cells[0].lstrip("#"))


def _is_commented_header(comment: FileRow, below: FileRow) -> bool:
    """Tell whether a comment has a word for each field of the row of numbers below it."""
    mark, *words = comment.cells
    fits = mark == "#" and len(words) == len(below.cells) > 1
    return fits and any(map(is_number, below.cells)) and not any(map(is_number, words))


def _lacks_heading_of_row_numbers(rows: list[FileRow]) -> bool:
    """Tell whether a header is one field short, above rows that start with rising whole numbers."""
    if len(rows) < 2 or len(rows[0].cells) < 2 or any(map(is_number, rows[0].cells)):
        return False
    header, *body = (row.cells for row in rows)
    if not all(len(cells) == len(header) + 1 and cells[0].isdecimal() for cells in body):
        return False
    return all(int(upper[0]) < int(lower[0]) for upper, lower in itertools.pairwise(body))
