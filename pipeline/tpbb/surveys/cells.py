"""Tells what the text of one cell is: a number, a mark for no value, or some other text."""

import re
import unicodedata
from collections.abc import Iterable

#: Spreadsheets, R, Stata, pandas and databases write these where there is no value.
_NO_VALUE = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "\\n", "."}
#: These stand for no value among numbers, but a respondent may have chosen them among texts.
_POSSIBLE_ANSWERS = {"none", "?", "--"}
#: A single dash is an answer only on a scale of signs, such as --, -, 0, +, ++.
_DASHES = {"-", "–", "—"}
_SIGNS = re.compile(r"[-–—+±/]+")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.ASCII)

#: Unicode's categories of superscripts and fractions, and of invisible formatting characters.
_OTHER_NUMBER = "No"
_FORMATTING = "Cf"
#: Word processors put a minus sign and curly quotes where a user types the plain characters.
_AS_TYPED = str.maketrans("−‘’“”", "-''\"\"")


def normalise(cell: str) -> str:
    """Return a cell's text in the form in which texts are compared.

    That form has no capitals, no extra spaces and no variant forms of characters. It also lacks
    the quotes, or the ="...", by which a spreadsheet marks a cell as text.
    """
    if not cell.isascii():
        cell = _normalise_unicode(cell)
    cell = " ".join(cell.split()).casefold()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell.strip("'\"")


def _normalise_unicode(text: str) -> str:
    """Replace variants, such as full-width digits and curly quotes, by the plain characters.

    Invisible characters are dropped. Superscripts and fractions stay as they are, since NFKC would
    turn 10² into 102.
    """
    plain = "".join(
        char if unicodedata.category(char) == _OTHER_NUMBER else unicodedata.normalize("NFKC", char)
        for char in text
    )
    visible = "".join(char for char in plain if unicodedata.category(char) != _FORMATTING)
    return unicodedata.normalize("NFC", visible).translate(_AS_TYPED)


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a plain number, with a decimal point or a decimal comma."""
    return _NUMBER.fullmatch(normalise(cell)) is not None


def to_float(text: str) -> float:
    """Convert the normalised text of a number, whose decimal mark is a point or a comma."""
    return float(text.replace(",", "."))


def means_no_value(cell: str) -> bool:
    """Tell whether a cell is empty, or has a mark such as NA that means no value among numbers."""
    text = normalise(cell)
    return text in _NO_VALUE or text in _POSSIBLE_ANSWERS or text in _DASHES


def may_be_answer(cell: str, other_answers: Iterable[str]) -> bool:
    """Tell whether a mark for no value, such as "None", may be a real answer among these texts.

    A single dash may be one only if another answer consists of signs, as on the scale -, 0, +.
    """
    text = normalise(cell)
    if text in _DASHES:
        return any(_SIGNS.fullmatch(normalise(answer)) for answer in other_answers)
    return text in _POSSIBLE_ANSWERS
