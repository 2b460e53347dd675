"""A pivot gives people a matrix, and programs a column for each result at each value."""

import io
import itertools

import pandas as pd
import pytest

from tpbb.analysis.tables import format_table

MASSES = [0, 0.02, 0.05, 0.1, 0.2, 0.5]


@pytest.fixture
def rows():
    """Return a query's rows over two radii and six masses. One point has not settled."""
    table = pd.DataFrame(itertools.product([0.1, 0.3], MASSES), columns=["radius", "leaders_mass"])
    table["n"] = 2
    table["final_clusters_mean"] = [float(count) for count in range(12)]
    table["unsettled"] = [0, 2] + [0] * 10
    return table


def test_the_terminal_gets_one_matrix_with_marks(rows, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert format_table(rows, "table", "leaders.mass").splitlines() == [
        "        -------- leaders_mass -------",
        "radius  0  0.02   0.05  0.1  0.2  0.5",
        "   0.1  0     1*     2    3    4    5",
        "   0.3  6     7      8    9   10   11",
        "* not settled",
    ]


def test_markup_names_the_pivot_and_explains_the_mark(rows):
    markdown = format_table(rows, "markdown", "leaders_mass").splitlines()
    assert markdown[0].startswith("| radius | leaders mass = 0 | leaders mass = 0.02 |")
    assert markdown[2] == r"| 0.1 | 0 | 1\* | 2 | 3 | 4 | 5 |"
    assert markdown[-1] == r"\* not settled"
    latex = format_table(rows, "latex", "leaders_mass")
    assert r" & \multicolumn{6}{c}{leaders mass} \\" in latex
    assert r"$0.1$ & $0$ & $1$\rlap{$^{*}$} & $2$" in latex


def test_several_results_give_matrices_below_each_other(rows):
    rows["cost_mean"] = -rows["final_clusters_mean"] - 1
    lines = format_table(rows.drop(columns="unsettled"), "table", "leaders_mass").splitlines()
    assert lines[1].split()[:3] == ["variable", "radius", "0"]
    assert [line.split()[:4] for line in lines[2:]] == [
        ["final_clusters", "0.1", "0", "1"],
        ["final_clusters", "0.3", "6", "7"],
        ["cost", "0.1", "-1", "-2"],
        ["cost", "0.3", "-7", "-8"],
    ]


def test_a_point_that_the_first_row_lacks_keeps_its_column_in_order(rows):
    lines = format_table(rows.drop(index=[0, 1]), "table", "leaders_mass").splitlines()
    assert list(map(float, lines[1].split()[1:])) == MASSES
    assert lines[2].split() == ["0.1", "-", "-", "2", "3", "4", "5"]


def test_programs_get_every_result_at_every_value(rows):
    table = pd.read_csv(io.StringIO(format_table(rows, "csv", "leaders_mass")))
    assert table["final_clusters_mean, leaders_mass = 0.02"].tolist() == [1, 7]
    assert table["unsettled, leaders_mass = 0.02"].tolist() == [2, 0]


@pytest.fixture
def cases():
    """Return a query's rows over three cases and two masses, with differences from a baseline."""
    settings = {"controller": ["none", "optimal", "optimal"], "design_mass": [None, None, 0.5]}
    table = pd.DataFrame(settings).reset_index(names="point")
    table = table.merge(pd.DataFrame({"mass": [0.3, 0.5]}), how="cross")
    return table.assign(n=1, cost_diff_n=1, cost_diff_mean=[0.0, 0.0, 1.0, 2.0, 3.0, 4.0])


def test_cases_give_one_matrix_whose_columns_say_which_case_is_which(cases):
    cases["unsettled"] = [0, 0, 0, 1, 0, 0]
    assert format_table(cases, "table", "point").splitlines()[1:] == [
        "   variable  mass     0        1         2",
        " controller        none  optimal   optimal",
        "design_mass           -        -       0.5",
        "  cost_diff   0.3     0        1         3",
        "  cost_diff   0.5     0        2*        4",
        "* not settled",
    ]
    table = pd.read_csv(io.StringIO(format_table(cases, "csv", "point")))
    assert table["cost_diff_mean, point = 2"].tolist() == [3, 4]


def test_a_count_of_pairs_is_shown_where_some_are_missing(cases):
    cases.loc[3, "cost_diff_n"] = 0
    assert "cost_diff_n" in format_table(cases, "table", "point")
