"""Figures are right whatever a user's matplotlib settings are, and whichever fonts they have."""

import io
import subprocess
import sys
from pathlib import Path

import matplotlib as mpl
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from PIL import Image

from support import command
from support.figures import text_faults
from tpbb.analysis.figures.layout import fonts

JAPANESE = "制御"
HOSTILE_SETTINGS = {
    "savefig.bbox": "tight",
    "savefig.pad_inches": 1,
    "figure.autolayout": True,
    "text.usetex": True,
    "axes.labelsize": 30,
    "xtick.labelsize": 30,
    "pcolor.shading": "gouraud",
}


def test_the_users_settings_change_neither_size_nor_layout(cli, folder, dataset):
    arguments = "plot", folder, "--kind", "final", "--where=cost_gamma=1", "--size", "3.4x2.5"
    cli(*arguments, "--output", "plain")
    with mpl.rc_context(HOSTILE_SETTINGS):
        cli(*arguments, "--output", "styled")
        dataset.tpbb.plot("heatmap", size=(3.4, 2.5)).savefig("saved.png", dpi=100)
        assert mpl.rcParams["savefig.bbox"] == "tight"
    assert Path("styled/final.png").read_bytes() == Path("plain/final.png").read_bytes()
    with Image.open("saved.png") as image:
        assert image.size == (340, 250)


def test_the_users_font_is_kept(dataset):
    with mpl.rc_context({"font.family": "serif"}):
        figure = dataset.tpbb.plot()
    assert figure.axes[0].xaxis.label.get_fontfamily() == ["serif"]


@pytest.mark.slow
def test_a_backend_that_isnt_installed_is_ignored(folder):
    Path("matplotlibrc").write_text("backend: module://absent\ninteractive: True")
    options = "--kind", "series", "--output", "."
    result = command("plot", folder, *options, env={"MPLBACKEND": "absent"})
    assert (result.returncode, result.stdout, result.stderr) == (0, "wasserstein-series.png\n", "")


@pytest.mark.slow
def test_a_valid_backend_still_holds_for_the_users_own_figures(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "svg")
    script = "import os, tpbb.analysis.figures, matplotlib as m; "
    script += "print(m.get_backend(), os.environ['MPLBACKEND'])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "svg svg\n"


@pytest.fixture
def install(monkeypatch):
    """Return a function that makes these files the system's only fonts."""
    monkeypatch.setattr(font_manager.fontManager, "ttflist", [*font_manager.fontManager.ttflist])
    fonts.installed_family_with.cache_clear()
    yield lambda *paths: monkeypatch.setattr(fonts, "installed_fonts", lambda: paths)
    fonts.installed_family_with.cache_clear()


def write_font(path, characters):
    """Write a font that has a triangle for each of these characters."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((400, 700))
    pen.lineTo((800, 0))
    pen.closePath()
    triangle = pen.glyph()
    names = [".notdef", "triangle"]
    builder = FontBuilder(1000, isTTF=True)
    builder.setupGlyphOrder(names)
    builder.setupCharacterMap({ord(character): "triangle" for character in characters})
    builder.setupGlyf(dict.fromkeys(names, triangle))
    builder.setupHorizontalMetrics(dict.fromkeys(names, (900, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Triangles", "styleName": "Regular"})
    builder.setupOS2(sTypoAscender=800, sTypoDescender=-200)
    builder.setupPost()
    builder.save(path)
    return str(path)


@pytest.mark.filterwarnings("error")
def test_another_script_gets_an_installed_font(dataset, install, tmp_path, caplog):
    Path("broken.ttf").write_text("no font")
    install("broken.ttf", write_font(tmp_path / "triangles.ttf", f"{JAPANESE} "))
    labels = {"cost": f"{JAPANESE} $J$", "bellman": JAPANESE}
    for across in "cost_gamma", "controller":  # the value is in the legend, and then on an axis
        figure = dataset.tpbb.plot(x=across, labels=labels, title=JAPANESE * 30, size=(3.4, 2.6))
        assert figure.axes[0].get_ylabel() == labels["cost"]
        assert text_faults(figure) == []
    figure.savefig(io.BytesIO(), format="pdf")
    assert not caplog.records


def test_a_script_without_a_font_is_warned_of_once(cli, folder, install, caplog):
    install()
    options = "--kind", "sweep", "--label", f"bellman={JAPANESE}", "--label", "cost=費用 $J$"
    status, out, err = cli("plot", folder, *options, "--output", ".")
    assert status == 0 and len(out.splitlines()) == 3
    assert err.count("font") == 2 and err.count("Install a font") == 1 and not caplog.records
