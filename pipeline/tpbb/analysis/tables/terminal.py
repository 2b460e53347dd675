"""Lays a table out as aligned text that fits the terminal.

`DataFrame.to_string` can wrap a table too. But it ends the headings of a block with a backslash,
puts repeated parameters on a heading line of their own, and lets a block exceed the given width.
"""

import itertools
import shutil
from collections.abc import Collection, Sequence

from tpbb.analysis.tables.cells import MARK, MARK_NOTE, TextColumn

#: The columns and lines that are assumed where the output is not a terminal.
_DEFAULT_TERMINAL = (120, 24)
_SEPARATOR = "  "


def fits_terminal(columns: Sequence[TextColumn]) -> bool:
    """Tell whether these columns fit side by side in the terminal's width."""
    return _table_width(columns) <= _terminal_width()


def wrapped_text(columns: list[TextColumn], parameters: Collection[str]) -> str:
    """Return the columns as right-aligned text. Those that don't fit go on in blocks below.

    Every further block repeats the columns named in `parameters`, which tell the rows apart. If
    those would take more than half the terminal, each block starts with row numbers instead.
    """
    repeated = [column for column in columns if column.heading in parameters]
    first_block = []
    if 2 * _table_width(repeated) > _terminal_width() and not fits_terminal(columns):
        row_numbers = [str(number) for number in range(1, len(columns[0].cells) + 1)]
        repeated = [TextColumn("row", row_numbers)]
        first_block = list(repeated)

    blocks = [first_block]
    for column in columns:
        has_content = blocks[-1] not in ([], repeated)
        if has_content and not fits_terminal([*blocks[-1], column]):
            blocks.append(list(repeated))
        blocks[-1].append(column)
    note = f"{MARK} {MARK_NOTE}\n" if any(column.marked for column in columns) else ""
    return "\n".join(_aligned(block) for block in blocks) + note


def _aligned(columns: Sequence[TextColumn]) -> str:
    """Return the columns side by side, each right-aligned under its heading."""
    padded_columns = []
    for column in columns:
        width = _column_width(column)
        padded_columns.append([text.rjust(width) for text in _texts(column)])
    lines = [_SEPARATOR.join(texts) for texts in zip(*padded_columns, strict=True)]
    if any(column.group for column in columns):
        lines.insert(0, _group_line(columns))
    return "".join(line.rstrip() + "\n" for line in lines)


def _group_line(columns: Sequence[TextColumn]) -> str:
    """Return the line above the headings, which names the parameter whose values they are."""
    spans = []
    for group, members in itertools.groupby(columns, lambda column: column.group):
        width = _table_width(list(members))
        spans.append(f" {group} ".center(width, "-") if group else " " * width)
    return _SEPARATOR.join(spans)


def _texts(column: TextColumn) -> list[str]:
    """Return a column's heading and cells. Beside marked cells, the others end in a space."""
    if not column.marked:
        return [column.heading, *column.cells]
    cells = [
        cell + (MARK if row in column.marked else " ") for row, cell in enumerate(column.cells)
    ]
    return [f"{column.heading} ", *cells]


def _terminal_width() -> int:
    """Return the terminal's width in characters, or a default where there is no terminal."""
    return shutil.get_terminal_size(_DEFAULT_TERMINAL).columns


def _column_width(column: TextColumn) -> int:
    """Return the length of the column's longest text, which may be its heading."""
    return max(map(len, _texts(column)))


def _table_width(columns: Sequence[TextColumn]) -> int:
    """Return how many characters the columns take side by side, with the spaces between them."""
    return sum(map(_column_width, columns)) + len(_SEPARATOR) * (len(columns) - 1)
