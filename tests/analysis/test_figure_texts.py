"""What a figure's texts and marks tell a reader, and what the command says beside them."""

import warnings
from pathlib import Path

import pytest
from matplotlib.text import Text

import tpbb

pytestmark = pytest.mark.filterwarnings("ignore:.*not settled")
MODEL = "engine=mean_field", "mean_field.particles=10", "horizon=0.2", "record.interval=0.05"
CASES = [
    {"controller": "none"},
    {"controller": "instantaneous"},
    {"controller": "instantaneous", "design.cost.gamma": 2, "design.cost.a_f": 3},
    {"controller": "instantaneous", "design.cost.gamma": 2, "design.cost.a_l": 4},
]


@pytest.fixture(scope="module")
def cases_folder(tmp_path_factory):
    """Return the folder of a sweep whose cases differ in four keys, for two masses of a rival."""
    path = tmp_path_factory.mktemp("cases") / "sweep"
    settings = *MODEL, "others.rival.mass=0.1,0.2"
    tpbb.sweep({"cases": CASES}, *settings, f"output={path}", "cluster=serial")
    return path


@pytest.fixture(scope="module")
def cases(cases_folder):
    """Return that sweep in memory."""
    return tpbb.open_sweep(cases_folder).load()


def shown(figure):
    """Return each text of a figure as one line."""
    return [" ".join(text.get_text().split()) for text in figure.findobj(Text)]


def legend_of(figure):
    """Return each text of a figure's legend as one line."""
    return [" ".join(text.get_text().split()) for text in figure.legends[0].texts]


def test_cases_are_described_by_the_keys_that_tell_them_apart(cases):
    legend = legend_of(cases.tpbb.plot())
    assert legend[0] == "no control" and [text.count("assumed") for text in legend] == [0, 0, 2, 2]
    figure = cases.sel(point=[2, 3]).tpbb.plot()
    assert [text.count("assumed") for text in legend_of(figure)] == [1, 1]
    assert r"assumed $\gamma$ = 2" in figure.get_suptitle()


def test_a_case_keeps_its_name_in_a_selection_and_as_a_baseline(cases):
    labels = {"point 1": "informed", "point=3": "wrong"}
    figure = cases.tpbb.plot(labels=labels, baseline={"point": 1})
    assert legend_of(figure)[-1] == "wrong"
    assert any(text.endswith("minus that with informed") for text in shown(figure))


def test_a_baseline_without_a_name_is_described_like_the_other_cases(cases):
    figure = cases.tpbb.plot(baseline={"point": 0})
    assert any(text.endswith("minus that with no control") for text in shown(figure))


def test_the_command_names_cases_in_both_forms(cases_folder, cli):
    labels = "--label=point 1=informed", "--label=point=2=a=b"
    assert cli("plot", cases_folder, "--kind=series", *labels, "--format=svg", "--output=.")[0] == 0
    drawing = Path("wasserstein-series.svg").read_text()
    assert "<!-- informed -->" in drawing and "<!-- a=b -->" in drawing


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"point 4": "more"}, "the sweep has no 'point 4'"),
        ({"others.rival.mass": "0.1=light"}, "would name the whole axis"),
    ],
)
def test_a_label_that_names_no_case_is_refused(cases, labels, message):
    with pytest.raises(tpbb.InputError, match=message):
        cases.tpbb.plot(labels=labels)


@pytest.mark.parametrize("form", ["heatmap", "lines"])
def test_the_command_draws_one_form_alone(cases_folder, cli, form):
    status, out, _ = cli("plot", cases_folder, "--kind", form, "--output=.")
    assert (status, out) == (0, f"cost-{form}.png\n")


def test_the_command_says_what_a_heat_map_needs(cases_folder, cli):
    _, out, err = cli("plot", cases_folder, "--kind=heatmap", "--where=point=0", "--output=.")
    assert not out and "heatmap needs a grid of two axes" in err


def test_the_command_warns_as_a_table_does_and_once(sweep, cli):
    warnings.simplefilter("always")
    model = "experiment=test2", "controller=none", "horizon=0.2", "record.interval=0.05"
    sweep(*model, "followers.samples=200", "kernel.ff.radius=0.2,0.3")
    choices = "out", "--var=final_clusters", "--var=final_var_followers"
    of_table = cli("query", *choices)[2]
    assert "not settled" in of_table and of_table.count("Warning") > 1
    of_figures = cli("plot", *choices, "--kind=sweep", "--kind=final")[2]
    assert sorted(of_figures.splitlines()) == sorted(of_table.splitlines())


def test_an_axis_has_its_words_for_a_variable_of_the_final_state(cases):
    assert cases.tpbb.plot(var="final_mean_followers").axes[0].get_xlabel() == "rival mass"


@pytest.mark.parametrize("kind", ["lines", "pareto"])
def test_a_figure_without_randomness_has_no_replicas_or_bars(cases, kind):
    figure = cases.tpbb.plot(kind, x="point")
    assert figure.get_suptitle() == "$T$ = 0.2"
    bars = figure.axes[0].containers
    assert bars and not any(bar.has_yerr or bar.has_xerr for bar in bars)
