"""Writes a table as LaTeX or Markdown, for a paper. A user's text is escaped, and stays text.

`DataFrame.to_latex` would need the package booktabs, and leaves <, > and | unescaped.
`DataFrame.to_markdown` would need the Python package tabulate, and escapes nothing.
"""

import itertools
import re
from collections.abc import Callable, Sequence

from tpbb.analysis.tables import latex_text
from tpbb.analysis.tables.cells import MARK, MARK_NOTE, MISSING, TextColumn

#: The mark takes no width, so that the digits of marked and unmarked cells line up.
_LATEX_MARK = rf"\rlap{{$^{{{MARK}}}$}}"
_MARKDOWN_SPECIALS = re.compile(r"[\\`*_|<>\[\]&$~]")
_NUMBER = r"-?[0-9.]+(e[-+][0-9]+)?"
_WITH_SHARED_EXPONENT = rf"\({_NUMBER} ± {_NUMBER}\)e[-+][0-9]+"
_ESTIMATE = re.compile(
    rf"{_NUMBER}( ± {_NUMBER}| \({_NUMBER} to {_NUMBER}\))?|{_WITH_SHARED_EXPONENT}"
)
_PERCENTAGE = re.compile(rf"<?{_NUMBER}%( \(.*%\))?")


def as_latex(columns: Sequence[TextColumn]) -> str:
    """Return the columns as a LaTeX `tabular`, with numbers flush right.

    It needs no package, unless a warning says so of some characters in the user's text.
    """
    alignment = "".join("r" if _is_numeric(column) else "l" for column in columns)
    headings = [_latex_cell(_spaced(column.heading)) for column in columns]
    body = _body(columns, _latex_cell, _LATEX_MARK)
    lines = [
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        *_latex_group_lines(columns),
        _latex_row(headings),
        r"\hline",
        *map(_latex_row, body),
        r"\hline",
    ]
    if any(column.marked for column in columns):
        lines.append(rf"\multicolumn{{{len(columns)}}}{{l}}{{$^{{{MARK}}}$ {MARK_NOTE}}} \\")
    table = "\n".join([*lines, r"\end{tabular}", ""])
    latex_text.warn_of_missing_characters(table)
    return table


def _latex_group_lines(columns: Sequence[TextColumn]) -> list[str]:
    """Return the row above the headings that names a pivot, with its rule. It may be empty."""
    cells = []
    rules = []
    last = 0
    for group, members in itertools.groupby(columns, lambda column: column.group):
        size = len(list(members))
        last += size
        if group:
            cells.append(rf"\multicolumn{{{size}}}{{c}}{{{latex_text.escape(_spaced(group))}}}")
            rules.append(rf"\cline{{{last - size + 1}-{last}}}")
        else:
            cells += [""] * size
    return [_latex_row(cells), *rules] if rules else []


def _latex_row(cells: Sequence[str]) -> str:
    """Join typeset cells into one row of a `tabular`."""
    return " & ".join(cells) + r" \\"


def as_markdown(columns: Sequence[TextColumn]) -> str:
    """Return the columns as a Markdown table, with numbers flush right."""
    alignment = ["---:" if _is_numeric(column) else "---" for column in columns]
    mark = _markdown_cell(MARK)
    rows = [list(map(_markdown_heading, columns)), alignment, *_body(columns, _markdown_cell, mark)]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    if any(column.marked for column in columns):
        table += f"\n{mark} {MARK_NOTE}\n"
    return table


def _markdown_heading(column: TextColumn) -> str:
    """Return a column's heading. No cell can span columns, so each of a pivot's names it."""
    heading = f"{column.group} = {column.heading}" if column.group else column.heading
    return _markdown_cell(_spaced(heading))


def _spaced(heading: str) -> str:
    """Return a heading with spaces for its underscores."""
    return heading.replace("_", " ")


def _body(
    columns: Sequence[TextColumn], typeset: Callable[[str], str], mark: str
) -> list[tuple[str, ...]]:
    """Return the cells row by row, each passed through `typeset`, and with `mark` if it has one."""
    typeset_columns = []
    for column in columns:
        cells = [typeset(cell) for cell in column.cells]
        for row in column.marked:
            cells[row] += mark
        typeset_columns.append(cells)
    return list(zip(*typeset_columns, strict=True))


def _is_numeric(column: TextColumn) -> bool:
    """Tell whether each cell of a column is a number, a mean ± error, a percentage or missing."""
    return all(
        text in ("", MISSING) or _ESTIMATE.fullmatch(text) or _PERCENTAGE.fullmatch(text)
        for text in column.cells
    )


def _latex_cell(text: str) -> str:
    """Typeset one cell for LaTeX: a number as maths with its power of ten, and text escaped."""
    if text == MISSING:
        return "--"
    if not _ESTIMATE.fullmatch(text):
        return latex_text.escape(text)
    with_powers = re.sub(r"e([-+]\d+)", lambda match: rf" \times 10^{{{int(match[1])}}}", text)
    return (
        f"${with_powers}$".replace("±", r"\pm")
        .replace(" (", r"\ (")
        .replace(" to ", r" \mbox{ to } ")
    )


def _markdown_cell(text: str) -> str:
    """Put a backslash before every character of a cell that Markdown would interpret."""
    return _MARKDOWN_SPECIALS.sub(r"\\\g<0>", text)
