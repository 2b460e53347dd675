"""Finds installed fonts for the characters that a figure's own font lacks, as in Japanese."""

import functools
from collections.abc import Sequence
from pathlib import Path

from matplotlib import cbook, font_manager
from matplotlib.font_manager import FontProperties
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

#: This stands in for a character that no font has.
PLACEHOLDER = "?"


def supply_fonts(texts: Sequence[Text]) -> set[str]:
    """Give texts that share a font the further fonts that they need for all their characters.

    Characters that no installed font has are replaced by `PLACEHOLDER`, and returned.
    """
    content = "".join(text.get_text() for text in texts)
    if content.isascii():
        return set()
    families = texts[0].get_fontfamily()
    lacking = _lacking_characters(content, texts[0].get_fontproperties())
    family_for = {character: installed_family_with(character) for character in lacking}
    missing = {character for character, family in family_for.items() if family is None}
    further = list(dict.fromkeys(family for family in family_for.values() if family))
    for text in texts:
        text.set_text("".join(PLACEHOLDER if c in missing else c for c in text.get_text()))
        # Matplotlib sets a text that holds a $formula$ in its first font alone.
        has_formula = cbook.is_math_text(text.get_text())
        text.set_fontfamily([*further, *families] if has_formula else [*families, *further])
    return missing


def missing_font_text(characters: set[str]) -> str:
    """Return the warning that no font has these characters, with what to do about it."""
    examples = " ".join(sorted(characters)[:5])
    return (
        f"No installed font has characters such as {examples}, so figures show {PLACEHOLDER} for "
        "them. Install a font for their script (for Chinese, Japanese and Korean, Noto Sans CJK), "
        "or give other texts with --label."
    )


def _lacking_characters(content: str, properties: FontProperties) -> list[str]:
    """Return the visible characters outside $formulas$ that none of a text's font families has."""
    outside_formulas = "".join(content.replace(r"\$", "").split("$")[::2])
    lacking = sorted(c for c in set(outside_formulas) if c.isprintable() and not c.isascii())
    for family in properties.get_family():
        of_family = properties.copy()
        of_family.set_family(family)
        font = font_manager.get_font(font_manager.findfont(of_family))
        lacking = [character for character in lacking if not font.get_char_index(ord(character))]
    return lacking


@functools.cache
def installed_family_with(character: str) -> str | None:
    """Return the name of an installed font that has this character, or None if there is none."""
    for path in installed_fonts():
        try:
            font = FT2Font(path)
        except OSError, RuntimeError:  # the file is no font that matplotlib can read
            continue
        if font.scalable and font.get_char_index(ord(character)):
            return _register(path, font.family_name)
    return None


@functools.cache
def _register(path: str, family: str) -> str:
    """Make a font known to matplotlib, whose own list may be older than it. Return its family."""
    font_manager.fontManager.addfont(path)
    return family


@functools.cache
def installed_fonts() -> list[str]:
    """Return the files of the system's fonts, with those most like the figures' own font first."""

    def rank(path: str) -> tuple[bool, bool, str]:
        name = Path(path).name.lower()
        is_styled = any(style in name for style in ("bold", "italic", "oblique", "light", "mono"))
        return is_styled, "sans" not in name, name

    return sorted(font_manager.findSystemFonts(), key=rank)
