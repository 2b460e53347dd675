"""Turns a user's text into LaTeX that pdfLaTeX typesets as that text, without any package.

pdfLaTeX reads UTF-8, but knows only Latin letters and some punctuation. Greek letters and
mathematical signs are therefore written as maths. Any other character stays, and is warned of.
"""

import re
import unicodedata
import warnings

_ESCAPES = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    # Only the typewriter font has a straight double quote.
    '"': r"\texttt{\char34}",
    # At the start of a row, these two would be read as arguments of the line break before it.
    "[": "{[}",
    "*": "{*}",
}


def _commands(characters: str, names: str) -> dict[str, str]:
    """Pair each character with its LaTeX command, whose names are separated by spaces."""
    return {char: f"\\{name}" for char, name in zip(characters, names.split(), strict=True)}


def _scripts(characters: str, sign: str) -> dict[str, str]:
    """Write raised or lowered characters as maths. `sign` is ^ or _."""
    plain = unicodedata.normalize("NFKC", characters).replace("−", "-")
    return {char: f"{sign}{{{base}}}" for char, base in zip(characters, plain, strict=True)}


#: These characters are written between dollar signs.
_MATHS = {
    **_commands(
        "αβγδεζηθικλμ", "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu"
    ),
    **_commands("νξπρςστυφχψω", "nu xi pi rho varsigma sigma tau upsilon varphi chi psi omega"),
    **_commands("ϵϑϕϖϱ", "epsilon vartheta phi varpi varrho"),
    **_commands("ΓΔΘΛΞΠΣΥΦΨΩ", "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"),
    # These Greek letters look like Latin ones, and have no commands.
    **{
        greek: rf"\mathrm{{{latin}}}"
        for greek, latin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)
    },
    "ο": "o",
    **_commands(
        "±∓×÷⋅∘≤≥≠≈≡∼∝≪≫", "pm mp times div cdot circ leq geq neq approx equiv sim propto ll gg"
    ),
    **_commands(
        "∞∂∇√∑∏∫∈∉⊂∪∩∅", "infty partial nabla surd sum prod int in notin subset cup cap emptyset"
    ),
    **_commands("→←↔⇒↑↓", "rightarrow leftarrow leftrightarrow Rightarrow uparrow downarrow"),
    **_commands("ℓ‖⟨⟩∆", "ell Vert langle rangle Delta"),
    "−": "-",
    "′": "'",
    **_scripts("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿ", "^"),
    **_scripts("₀₁₂₃₄₅₆₇₈₉₊₋", "_"),
}
#: These are the combining accents that maths has, as in the target x̄.
_ACCENTS = _commands(
    "\u0300\u0301\u0302\u0303\u0304\u0307\u0308", "grave acute hat tilde bar dot ddot"
)
_LETTER_WITH_ACCENTS = re.compile(r".[\u0300-\u036f]*", re.DOTALL)
#: TeX would join these pairs into dashes or double quotes.
_LIGATURE = re.compile(r"([-'])(?=\1)")

#: pdfLaTeX knows the characters of this pattern, except those in the two texts below.
_KNOWN = re.compile("[\x00-\u017fȘșȚț–—‘’“”„‚‹›…†‡•‰€™]")
_NEED_T1 = "«»ÐÞðþĄąĐđĘęĮįŊŋŲų„‚‹›"
_UNKNOWN_LATIN = "ĦħĸĿŀŉŦŧſ"


def escape(text: str) -> str:
    """Return LaTeX that shows this text as it is."""
    composed = unicodedata.normalize("NFC", text)
    escaped = "".join(map(_escape_letter, _LETTER_WITH_ACCENTS.findall(composed)))
    return _LIGATURE.sub(r"\1{}", escaped)


def _escape_letter(letter: str) -> str:
    """Return LaTeX for one character, with any combining accents that follow it."""
    if letter in _MATHS:
        return f"${_MATHS[letter]}$"
    if _KNOWN.fullmatch(letter):
        return _ESCAPES.get(letter, letter)

    decomposed = unicodedata.normalize("NFD", letter)
    base, accents = decomposed[0], decomposed[1:]
    is_letter = base in _MATHS or (base.isascii() and base.isalpha())
    if not is_letter or not all(accent in _ACCENTS for accent in accents):
        return _ESCAPES.get(letter[0], letter[0]) + letter[1:]
    maths = _MATHS.get(base, rf"\mathrm{{{base}}}")
    for accent in accents:
        maths = f"{_ACCENTS[accent]}{{{maths}}}"
    return f"${maths}$"


def warn_of_missing_characters(latex: str) -> None:
    """Warn of the characters in finished LaTeX that a plain article lacks, and say what helps."""
    characters = dict.fromkeys(latex)
    unknown = [char for char in characters if char in _UNKNOWN_LATIN or not _KNOWN.match(char)]
    needing_t1 = [char for char in characters if char in _NEED_T1]
    if unknown:
        warnings.warn(
            f"pdfLaTeX can't typeset {' '.join(unknown)}. Compile the table with LuaLaTeX or "
            "XeLaTeX, and choose a font that has them with the package fontspec.",
            stacklevel=2,
        )
    elif needing_t1:
        warnings.warn(
            rf"For {' '.join(needing_t1)}, the document needs \usepackage[T1]{{fontenc}}.",
            stacklevel=2,
        )
