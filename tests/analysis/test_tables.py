"""Tables for the terminal, for a paper and in the report."""

import io
import re

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tpbb.analysis.tables import format_table
from tpbb.analysis.tables.cells import Estimate, TextColumn
from tpbb.analysis.tables.markup import as_latex, as_markdown


@pytest.mark.parametrize(
    ("mean", "half", "text"),
    [
        (1.23456, 0.0123, "1.235 ± 0.012"),
        (1234.5, 230, "1230 ± 230"),
        (-0.0004, 0.0996, "0.00 ± 0.10"),
        (1.23456e-9, 2e-11, "(1.235 ± 0.020)e-09"),
        (-1e-13, 9.96e-11, "(0.0 ± 1.0)e-10"),
        (1.23456e9, 2e7, "(1.235 ± 0.020)e+09"),
        (1.23456, 0, "1.235"),
        (1.23456, float("nan"), "1.235"),
    ],
)
def test_a_mean_has_the_digits_of_its_interval(mean, half, text):
    assert str(Estimate(mean, half)) == text


def test_a_value_and_its_error_share_their_power_of_ten():
    latex = as_latex([TextColumn("cost", [str(Estimate(-1.708153e-3, 6.7e-8))])])
    assert r"$(-1.708153 \pm 0.000067) \times 10^{-3}$" in latex
    assert latex.startswith(r"\begin{tabular}{r}")


def test_an_unset_list_is_a_dash_like_an_unset_number():
    rows = pd.DataFrame({"design": [float("nan"), 1], "uncertain": ["", "[1,2]"], "n": 1})
    assert format_table(rows, "table").splitlines()[1].split() == ["-", "-", "1"]


@given(st.text(st.sampled_from("a1 \\&%$#_{}~^<>|[*`"), min_size=1, max_size=8))
def test_text_stays_text(text):
    columns = [TextColumn("name", ["x" + text]), TextColumn("n", ["2"])]
    row = as_latex(columns).splitlines()[4].removesuffix(r" & $2$ \\")
    assert not re.search(
        r"[\\&%$#_{}~^<>|]", re.sub(r"\\text\w+\{\}|\\[&%$#_{}]|\{[\[*]\}", "", row)
    )
    cell = as_markdown(columns).splitlines()[2].removeprefix("| ").removesuffix(" | 2 |")
    assert re.sub(r"\\(.)", r"\1", cell) == "x" + text
    assert not re.search(r"[\\|*_`<$]", re.sub(r"\\.", "", cell))


def test_a_pivot_has_a_column_for_each_value(cli, folder, dataset):
    lines = cli("query", folder, "--format", "markdown", "--pivot", "controller")[1].splitlines()
    assert lines[0] == "| cost gamma | none | bellman |" and len(lines) == 5
    mean, half = map(float, lines[3].split("|")[3].split("±"))
    assert mean == pytest.approx(float(dataset["cost"][1, 1].mean()), abs=half / 15)
    latex = cli("query", folder, "--format", "latex", "--pivot", "cost.gamma")[1]
    assert latex.count(r"\pm") == 6 and latex.startswith(r"\begin{tabular}{lrrr}")
    status, _, err = cli("query", folder, "--pivot", "gamma")
    assert status == 2 and "--pivot: the table has no parameter 'gamma'" in err


@pytest.mark.parametrize(
    ("conditions", "kept"),
    [
        (["cost_gamma>1"], [10]),
        (["cost.gamma>=1"], [1, 10]),
        (["cost_gamma>0.1", "cost_gamma<10"], [1]),
        (["cost_gamma<=1e-1"], [0.1]),
    ],
)
def test_where_takes_inequalities(cli, folder, conditions, kept):
    options = [f"--where={condition}" for condition in conditions]
    status, out, _ = cli("query", folder, *options, "--format", "csv")
    assert status == 0
    assert pd.read_csv(io.StringIO(out))["cost_gamma"].unique().tolist() == kept


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("cost_gamma>10", "no point has all of {'cost_gamma': ['>10']}"),
        ("controller>none", "controller>none must compare numbers"),
    ],
)
def test_an_inequality_that_cant_hold_is_refused(cli, folder, condition, message):
    status, _, err = cli("query", folder, "--where", condition)
    assert status == 2 and message in err


@pytest.mark.parametrize("width", [50, 80])
@pytest.mark.parametrize("options", [["--pareto"], ["--baseline", "controller=none"], ["--best"]])
def test_tables_fit_the_terminal(cli, folder, monkeypatch, width, options):
    monkeypatch.setenv("COLUMNS", str(width))
    status, out, _ = cli("query", folder, *options)
    assert status == 0 and max(map(len, out.splitlines())) <= width
    assert "±" in out and not re.search(r"\d{8}", out)


@pytest.mark.slow
@pytest.mark.usefixtures("short_report")
def test_the_report_follows_var_and_leaves_out_what_says_nothing(cli, folder_copy):
    assert (
        cli("report", folder_copy, "--var", "final_near_target", "--where", "controller=none")[0]
        == 0
    )
    page = re.sub(r'"data:[^"]*"', "", (folder_copy / "report.html").read_text()).replace(
        "<wbr>", ""
    )
    assert "final_near_target-lines" in page and "cost-lines" not in page
    for idle in "control_effort", "failed</", "kernel.ff.radius", "mpc.interval", "bellman.order":
        assert idle not in page
    assert "kernel.ff.strength" in page
