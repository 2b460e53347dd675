"""Figures, the report and exports."""

import csv
import html
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image

import tpbb
from support import TINY
from tpbb.analysis.figures.gallery import Gallery
from tpbb.analysis.figures.style import PlotOptions, wants_log


def sweep_figures(dataset):
    """Draw the cost against the sweep in every form that suits it, and return those by name."""
    return dict(Gallery(dataset, read_map=None, limit=1).figures(["sweep"]))


def test_netcdf_equals_the_store(cli, folder):
    assert cli("export", folder, "all.nc")[0] == 0
    with xr.open_dataset("all.nc") as exported:
        xr.testing.assert_identical(exported.load(), xr.open_zarr(folder / "sweep.zarr").load())


def test_csv_has_a_row_for_each_run(cli, folder, dataset):
    assert cli("export", folder, "runs.csv", "--where", "controller=bellman")[0] == 0
    rows = pd.read_csv("runs.csv")
    assert rows["replica"].tolist() == list(range(5)) * 3
    np.testing.assert_allclose(rows["cost"], dataset["cost"].values[:, 1].ravel(), rtol=1e-15)


@pytest.mark.parametrize(
    ("target", "message"),
    [("runs.xlsx", "must end in .nc or .csv"), ("nowhere/runs.csv", "own folder doesn't exist")],
)
def test_a_bad_export_writes_nothing(cli, folder, target, message):
    status, _, err = cli("export", folder, target)
    assert status == 2 and message in err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("axes", "kinds"),
    [
        ([], {}),
        (["cost.a_f=0.1,1,10"], {"cost-lines": 1}),
        (["kernel.ff.name=zero,sznajd"], {"cost-lines": 1}),
        (
            ["cost.a_f=1,2", "seed=range(0,8)", "cost.a_l=1,2,3"],
            {"cost-heatmap": 3, "cost-lines": 2},
        ),
        (["seed=range(0,8)", "cost.a_l=range(0,8)"], {"cost-heatmap": 2}),
    ],
)
def test_the_sweeps_shape_chooses_the_plots(sweep, axes, kinds):
    figures = sweep_figures(sweep("controller=none", *axes))
    assert {name: len(figure.axes) for name, figure in figures.items()} == kinds


def test_lines_show_the_means_on_a_log_axis(dataset):
    (panel,) = sweep_figures(dataset)["cost-lines"].axes
    assert (panel.get_xscale(), panel.get_xlabel()) == ("log", r"price of control $\gamma$")
    drawn = [line.get_ydata() for line in panel.lines]
    np.testing.assert_allclose(drawn, dataset["cost"].mean("replica").T)
    assert not wants_log(np.arange(1, 30)) and not wants_log([0, 1, 10, 100])


def test_every_default_kind_is_written(cli, folder):
    options = "--where", "controller=bellman", "--limit", "1", "--output", "pictures"
    status, out, err = cli("plot", folder, *options, "--format", "pdf")
    assert status == 0 and "Showing 1 of 3 points" in err
    paths = [Path(line) for line in out.splitlines()]
    kinds = [path.stem.split("-")[0] for path in paths]
    assert kinds == ["cost", "pareto", "densities", "feedback"]
    assert all(path.read_bytes().startswith(b"%PDF") for path in paths)


def test_every_format_is_written(cli, folder):
    options = "--where", "cost_gamma=1", "--kind", "final", "--output", "."
    _, out, _ = cli("plot", folder, *options, "--format=png", "--format=pdf", "--format=svg")
    starts = {name: Path(name).read_bytes()[:4] for name in out.splitlines()}
    assert starts == {"final.png": b"\x89PNG", "final.pdf": b"%PDF", "final.svg": b"<?xm"}


def test_an_animation_has_a_limited_number_of_frames(cli, folder, monkeypatch):
    monkeypatch.setattr("tpbb.analysis.figures.animation.MAX_FRAMES", 3)
    _, out, _ = cli("plot", folder, "--kind", "animation", "--limit", "1", "--output", ".")
    with Image.open(out.strip()) as animation:
        assert animation.n_frames == 3


@pytest.mark.slow
@pytest.mark.usefixtures("short_report")
def test_the_report_stands_alone_and_its_command_reproduces_the_sweep(cli, folder_copy):
    assert cli("report", folder_copy)[0] == 0
    page = (folder_copy / "report.html").read_text()
    assert not re.search(r'(src|href)="(?!data:)', page) and page.count("<img") == 6
    assert "different cost weights" in page and "30 done, 0 failed" in page
    command = shlex.split(html.unescape(re.search("<pre>(.*?)</pre>", page)[1]))
    assert "runs:    30 (30 stored" in cli(*command[1:], "--dry-run")[1]


@pytest.mark.usefixtures("short_report")
@pytest.mark.slow
def test_labels_stay_text(cli):
    labels = ["=1+1", "<b>$x_{$", "$a$ & b"]
    Path("mine/experiment").mkdir(parents=True)
    for label in labels:
        Path(f"mine/experiment/{label}.yaml").write_text("# @package _global_\nhorizon: 1")
    Path("study.yaml").write_text(
        f"# </pre><script>alert(1)</script>\nsweep: {{experiment: {labels}}}"
    )
    settings = *TINY, "output=<i>", "kernel.ff.strength=-90,1", "controller=none"
    status, _, err = cli("run", "study.yaml", *settings, "cluster=serial", "--config-dir", "mine")
    assert status == 1 and "the followers diverged" in err
    assert tpbb.open_sweep("<i>")["experiment"].values.tolist() == labels

    assert cli("report", "<i>")[0] == 0
    page = Path("<i>/report.html").read_text()
    assert "<b>" not in page and "<script>alert" not in page and "<h1>&lt;i&gt;</h1>" in page
    assert "<td>&lt;b&gt;$x_{$</td>" in page and "the followers diverged" in page
    assert cli("plot", "<i>", "--format", "svg", "--kind", "sweep", "--kind", "densities")[0] == 0
    assert "<!-- experiment = $a$ &amp; b -->" in Path("<i>/figures/cost-lines.svg").read_text()
    assert len(list(Path("<i>/figures").glob("densities*"))) == 3
    cli("export", "<i>", "runs.csv")
    for text in Path("runs.csv").read_text(), cli("query", "<i>", "--format", "csv")[1]:
        first = next(csv.DictReader(text.splitlines()))
        assert (first["experiment"], first["kernel_ff_strength"]) == ("'=1+1", "-90.0")


def test_a_title_doesnt_change_which_figures_are_drawn(dataset):
    gallery = Gallery(dataset, read_map=None, limit=1, options=PlotOptions(title="controller"))
    assert "cost-paired-lines" in [figure.name for figure in gallery.plan(["sweep"])]


def test_an_interrupted_animation_ends_quietly_and_leaves_no_file(cli, folder, monkeypatch):
    def press_ctrl_c(writer):
        raise KeyboardInterrupt

    monkeypatch.setattr("matplotlib.animation.PillowWriter.grab_frame", press_ctrl_c)
    status, _, err = cli("plot", folder, "--kind", "animation", "--output", ".")
    assert (status, err) == (130, "tpbb: interrupted\n")
    assert not list(Path().iterdir())
