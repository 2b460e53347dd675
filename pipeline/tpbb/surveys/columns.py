"""Finds a survey's column by the name that the user typed, or picks one if none was named."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from tpbb.errors import InputError, suggest
from tpbb.surveys.cells import normalise
from tpbb.surveys.text_files import UNREADABLE

#: A message lists at most this many columns.
_MAX_LISTED = 30


class ColumnGuess(NamedTuple):
    """The column that is taken for the answers when the user named none, with warnings of that."""

    position: int
    doubts: tuple[str, ...]


def normalise_name(name: str) -> str:
    """Return a heading in the form in which headings are compared.

    Case and a leading # don't count, and spaces, underscores and hyphens are all alike.
    """
    return re.sub(r"[\s_-]+", " ", normalise(name).lstrip("# "))


def matching_positions(names: Sequence[str], wanted: str) -> list[int]:
    """Return the positions of the names that equal `wanted`, or else do so once normalised."""
    exact = [position for position, name in enumerate(names) if name == wanted]
    if exact:
        return exact
    normalised = normalise_name(wanted)
    return [position for position, name in enumerate(names) if normalise_name(name) == normalised]


def find_column(names: Sequence[str], wanted: str, aliases: Sequence[Sequence[str]] = ()) -> int:
    """Return the position of the column that the user calls `wanted`, or raise `InputError`.

    `wanted` is looked for among the columns' `names`, and then in each row of `aliases`, such as
    the questions' texts. A whole number that is no column's name is a position, counted from 0.
    """
    is_position = wanted.isdecimal()
    rows_to_search = [names] if is_position else [names, *aliases]
    for row in rows_to_search:
        matches = matching_positions(row, wanted)
        if len(matches) > 1:
            raise InputError(
                f"{len(matches)} columns are named {wanted!r}. Give its position, from 0."
            )
        if matches:
            return matches[0]
    if is_position and int(wanted) < len(names):
        return int(wanted)
    raise _unknown_column_error(wanted, names, aliases[-1] if aliases else ())


def _unknown_column_error(wanted: str, names: Sequence[str], aliases: Sequence[str]) -> InputError:
    """Make the error for a column that the file lacks. It lists the names that would be valid."""
    valid = dict.fromkeys(name for name in (*names, *aliases) if name.strip())
    message = (
        f"it has no column {wanted!r}. {suggest(wanted, valid)}{_advice_on_commas(wanted, valid)}"
    )
    if UNREADABLE in "".join(names):
        message += " The file is not UTF-8: save it as UTF-8."
    return InputError(message)


def _advice_on_commas(wanted: str, valid: Collection[str]) -> str:
    """Explain an unknown column that is a heading cut at its comma, or several joined by commas."""
    for name in valid:
        if normalise_name(name.partition(",")[0]) == normalise_name(wanted):
            return f" If you typed {name!r}, its comma has split it. Write it as \"'{name}'\"."
    if all(matching_positions(list(valid), part) for part in wanted.split(",")):
        return " To sweep over several columns, leave out the spaces after the commas."
    return ""


def only_candidate(
    names: Sequence[str], candidates: list[int], *, has_other_columns: bool, hint: str = ""
) -> ColumnGuess:
    """Take the only column that could hold the answers, for a user who named no column.

    `candidates` are the positions of such columns. Unless there is exactly one, this raises an
    `InputError` that ends in `hint`. If the file has other columns, the user is to be warned.
    """
    if not candidates:
        listed = ", ".join(names[:_MAX_LISTED])
        raise InputError(f"it has no column of numbers among {listed}. Set `column`.{hint}")
    if len(candidates) > 1:
        listed = ", ".join(names[position] for position in candidates[:_MAX_LISTED])
        raise InputError(
            f"it has {len(candidates)} columns of numbers: {listed}. Set `column`.{hint}"
        )

    (position,) = candidates
    if not has_other_columns:
        return ColumnGuess(position, doubts=())
    listed = ", ".join(name for name in names[:_MAX_LISTED] if name.strip())
    doubt = (
        f"no `column` is set, so {names[position]!r} is taken, as the only one of {listed} that "
        "holds answers. Name it to confirm that."
    )
    return ColumnGuess(position, doubts=(doubt,))
