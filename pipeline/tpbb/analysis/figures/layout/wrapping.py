"""Breaks a text into lines that fit a given length, without breaking any $formula$."""

import functools
import re
from collections.abc import Sequence

import numpy as np
from matplotlib import cbook
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

POINTS_PER_INCH = 72
_FORMULA = r"(?<!\\)\$.*?(?<!\\)\$"
#: Chinese and Japanese have no spaces, and may be broken after any character.
_IDEOGRAPHS = "\u2e80-\u9fff\uff00-\uffef"
#: This matches a word with the spaces after it. An equals sign stays with its value.
_WORD = re.compile(rf"(?:= )?(?:[{_IDEOGRAPHS}]|(?:{_FORMULA}|[^\s{_IDEOGRAPHS}])+) *")
#: The width of a space, as a part of the font's size.
_SPACE = 0.32


def wrap(text: Text, inches: float) -> None:
    """Break those lines of a text that are longer than this, into lines of about equal length.

    Double spaces, which separate the parts of a caption, are the preferred places for a break. A
    single word that is too long stays whole.
    """
    font = text.get_fontproperties().copy()
    lines = []
    for line in text.get_text().split("\n"):
        lines += _wrap_line(line, font, inches)
    text.set_text("\n".join(lines))


def _wrap_line(line: str, font: FontProperties, inches: float) -> list[str]:
    """Break one line into as few as fit the length, and make the longest of those short."""
    if _length(line.rstrip(), font) <= inches:
        return [line]
    pieces: list[str] = []
    for phrase in _phrases(line):
        fits = _length(phrase.rstrip(), font) <= inches
        pieces += [phrase] if fits else _WORD.findall(phrase)
    fillings = [_fill(pieces, font, length) for length in np.linspace(inches / 2, inches, 11)]
    return min(fillings, key=len)


def _phrases(line: str) -> list[str]:
    """Split a line after each double space that is outside a formula."""
    phrases = [""]
    for word in _WORD.findall(line):
        phrases[-1] += word
        if word.endswith("  "):
            phrases.append("")
    return [phrase for phrase in phrases if phrase]


def _fill(pieces: Sequence[str], font: FontProperties, inches: float) -> list[str]:
    """Put as many pieces on each line as fit the length, and at least one."""
    lines: list[str] = []
    for piece in pieces:
        if lines and _length(lines[-1] + piece.rstrip(), font) <= inches:
            lines[-1] += piece
        else:
            lines.append(piece)
    return [line.rstrip() for line in lines]


def _length(line: str, font: FontProperties) -> float:
    """Return a line's length in inches. It is measured by words, since formulas are slow to set."""
    points = 0.0
    for spaced in _WORD.findall(line):
        word = spaced.rstrip()
        spaces = len(spaced) - len(word)
        points += _word_length(word, font) + spaces * _SPACE * font.get_size_in_points()
    return points / POINTS_PER_INCH


@functools.lru_cache(maxsize=4096)
def _word_length(word: str, font: FontProperties) -> float:
    """Return the length of a word or a formula in points."""
    is_formula = cbook.is_math_text(word)
    shown = word if is_formula else word.replace(r"\$", "$")
    length, _, _ = text_to_path.get_text_width_height_descent(shown, font, is_formula)
    return float(length)
