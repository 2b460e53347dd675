"""A LaTeX table shows a user's text as it is, and compiles in a plain article."""

import shutil
import subprocess
import warnings
from pathlib import Path

import pandas as pd
import pytest

from tpbb.analysis.tables import format_table, latex_text

NEEDS_PDFLATEX = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is missing")


def table_of(texts, pivot=None):
    """Return the LaTeX for a query that has these texts as the values of a parameter."""
    rows = pd.DataFrame({"name": texts, "α_mass": 0.5, "n": 2, "cost_mean": 1e-9, "unsettled": 1})
    return format_table(rows, "latex", pivot)


def compile_article(body, preamble=""):
    """Compile an article, and assert that LaTeX found neither an error nor a missing glyph."""
    document = rf"\documentclass{{article}}{preamble}\begin{{document}}{body}\end{{document}}"
    Path("paper.tex").write_text(document, "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    status = subprocess.run(command, capture_output=True, timeout=200).returncode
    log = Path("paper.log").read_text("latin-1")
    assert status == 0, log[-1000:]
    assert "Missing character" not in log


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("α_Ω", r"$\alpha$\_$\Omega$"),
        ("σ² ≤ 5%", r"$\sigma$$^{2}$ $\leq$ 5\%"),
        ("Ρώμη", r"$\mathrm{P}$$\acute{\omega}$$\mu$$\eta$"),
        ("x̄", r"$\bar{\mathrm{x}}$"),
        ("Mu\u0308ller & Søn", r"Müller \& Søn"),
        ("a---b", "a-{}-{}-b"),
        (r"$\input{x}$", r"\$\textbackslash{}input\{x\}\$"),
    ],
)
def test_greek_letters_and_signs_become_maths(text, latex):
    assert f"\n{latex} & " in table_of([text])


@pytest.mark.parametrize(
    ("text", "warning"),
    [("意見", "can't typeset 意 見. Compile the table with LuaLaTeX"), ("Wałęsa", "For ę, .*T1")],
)
def test_what_a_plain_article_lacks_is_kept_and_warned_of(text, warning):
    with pytest.warns(UserWarning, match=warning):
        assert text in table_of([text])


def characters_by_warning():
    """Sort the printable characters up to the mathematical signs by the warning that they get."""
    by_warning = {}
    for character in filter(str.isprintable, map(chr, range(0x2B00))):
        with warnings.catch_warnings(record=True, action="always") as caught:
            latex_text.warn_of_missing_characters(latex_text.escape(character))
        kind = "none" if not caught else "T1" if "T1" in str(caught[0].message) else "font"
        by_warning[kind] = by_warning.get(kind, "") + character
    return by_warning


@NEEDS_PDFLATEX
@pytest.mark.slow
def test_every_character_compiles_unless_a_warning_says_otherwise():
    characters = characters_by_warning()
    assert set("αωΓΩ&%$#_{}~^\\<>|±≤é") <= set(characters["none"])
    texts = ["[first]", "*second", characters["none"]]
    compile_article("\n".join(table_of(texts, pivot) for pivot in (None, "name", "α_mass")))
    with pytest.warns(UserWarning, match="T1"):
        table = table_of([characters["none"] + characters["T1"]])
    compile_article(table, r"\usepackage[T1]{fontenc}")
