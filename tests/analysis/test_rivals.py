"""What tables, figures and the report say of rivals, and of a game without an equilibrium."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tpbb
from support import scenario
from support.populations import linear_game
from tpbb.analysis.comparability import unfair_comparison_warnings
from tpbb.analysis.dataset.crowd import Crowd
from tpbb.analysis.figures.labels import coordinate_label
from tpbb.analysis.tables import format_table
from tpbb.control.planning.plans import GamePlans

pytestmark = pytest.mark.filterwarnings("ignore:.*(no effect|not settled|too weak|ignores)")
NO_EQUILIBRIUM = "No equilibrium was found"


@pytest.fixture(scope="module")
def game(tmp_path_factory):
    """Return the folder of a game whose rival is made to report a regret of 5%, if it plans."""
    path = tmp_path_factory.mktemp("game") / "sweep"
    case = linear_game(1, horizon=0.3, bellman={"points": 7}, mean_field={"particles": 20})
    axes = "controller=optimal,riccati", "others.rival.controller=none,optimal", "refinement=0,1"
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        regrets = {"regret": 0, "regret_rival": 0.05, "regret_of_plans": 0.05}
        patch.setattr(GamePlans, "variables", lambda plans: dict(regrets))
        tpbb.sweep(case, *axes, f"output={path}", f"cache={path}/maps", "cluster=serial")
    assert sum(NO_EQUILIBRIUM in str(warning.message) for warning in caught) == 1
    return path


@pytest.mark.slow
@pytest.mark.filterwarnings("always:No equilibrium")
@pytest.mark.parametrize(
    ("command", "times"),
    [
        ("run", 1),
        ("query", 1),
        ("query --converged", 1),
        ("query --pareto", 1),
        ("query --effects", 1),
        ("query --where others.rival.controller=none", 0),
        (
            "query --where others.rival.controller=none --baseline others.rival.controller=optimal",
            1,
        ),
        ("plot --kind pareto", 1),
    ],
)
def test_each_command_warns_once_of_the_points_that_it_shows(game, cli, command, times):
    name, *options = command.split()
    status, _, messages = cli(name, game, *options, *["cluster=serial"] * (name == "run"))
    assert (status, messages.count(NO_EQUILIBRIUM)) == (0, times)


@pytest.mark.slow
def test_the_summary_the_report_and_the_export_have_the_rivals_numbers(game, cli, monkeypatch):
    summary = cli("run", game, "cluster=serial")[1]
    assert "cost_rival" in summary and "5.00%" in summary and "0.00%" in summary

    monkeypatch.setattr("tpbb.analysis.report._FIGURE_HEADINGS", {})
    assert cli("report", game)[0] == 0
    page = (game / "report.html").read_text()
    assert page.count(NO_EQUILIBRIUM) == page.count("equilibrium was") == 1
    for text in "cost rival mean", "regret mean", "<td>5.00%</td>", "others.rival.cost.target:":
        assert text in page

    assert cli("export", game, "runs.csv")[0] == 0
    rows = pd.read_csv("runs.csv")
    assert rows["cost_rival"].notnull().all() and rows["regret_rival"].max() == 0.05


@pytest.mark.slow
def test_a_map_is_drawn_beside_a_game_and_a_plan_is_skipped(game, cli):
    where = "--where", "others.rival.controller=optimal", "--where", "refinement=0"
    status, paths, _ = cli("plot", game, "--kind", "feedback", *where, "--output", "drawn")
    (path,) = paths.split()
    assert status == 0 and "controller=riccati" in path

    point = tpbb.open_sweep(game).sel(controller="riccati", others_rival_controller="optimal")
    solution = tpbb.open_feedback(game / "maps" / f"{point['map_key'].values[0, 0]}.npz")
    with pytest.warns(UserWarning, match=NO_EQUILIBRIUM):
        assert point.tpbb.plot("feedback", feedback=solution).axes


@pytest.mark.parametrize("table_format", ["table", "markdown", "latex"])
def test_tables_for_people_show_regrets_as_percentages(table_format):
    columns = {"cost_gamma": [1.0, 2.0], "n": 1, "regret_rival_mean": [0.0104, np.nan]}
    rows = pd.DataFrame(columns)
    for pivot in None, "cost_gamma":
        assert "1.04%" in format_table(rows, table_format, pivot).replace("\\", "")
    assert "0.0104" in format_table(rows, "csv")


def push(t, y, followers, leaders):
    return 0.25


def rivalled(**changes):
    """Simulate a class of followers, and a rival who is pushed at a constant speed."""
    rival = {"controller": push, "cost": {"target": 0.6}, "initial": {"low": 0, "high": 0.2}}
    others = {"rival": rival, "young": {"crowd": True}}
    case = scenario(size=40, engine="agents", controller="none", horizon=0.1, others=others)
    return tpbb.simulate(case.updated(tpbb.settings.nest(changes)))


@pytest.mark.parametrize(
    ("key", "value", "unfair_for"),
    [
        ("others.rival.cost.gamma", 3, ["cost_rival"]),
        ("cost.gamma", 3, ["cost", "cost_rival"]),
        ("cost.target", 0.1, ["cost", "tracking_followers"]),
        ("others.young.crowd", False, ["cost", "cost_rival", "tracking_followers"]),
        ("others.young.mass", 0, []),
    ],
)
def test_a_cost_is_not_compared_across_its_own_definition(key, value, unfair_for):
    runs = [run.drop_dims("t") for run in (rivalled(), rivalled(**{key: value}))]
    both = xr.concat(runs, "case", data_vars="all").expand_dims("replica")
    both["config"] = both["config"].isel(replica=0, drop=True)
    for name in "cost", "cost_rival", "tracking_followers", "control_effort":
        notes = unfair_comparison_warnings(both, name, ["case"])
        assert [f"({key})" in note for note in notes] == [True] * (name in unfair_for)


def test_the_densities_show_each_class_and_the_rivals_control_and_target():
    figure = rivalled().tpbb.plot("densities")
    panels = {panel.get_title(): panel for panel in figure.axes}
    assert {"Young", "Rival", r"Control of leaders $\Phi(y,t)$", "Control of rival"} < set(panels)
    control = panels["Control of rival"]
    np.testing.assert_allclose(control.collections[0].get_array(), 0.25)
    starts = {line.get_label(): line.get_ydata()[0] for line in control.lines}
    assert starts["target of rival"] == 0.6
    assert 0 < starts["mean of rival"] < 0.2


def test_narrow_densities_with_a_rival_show_the_crowds_mean_and_enough_times():
    run = rivalled(horizon=3)
    panel = run.tpbb.plot("densities", size=(7, 3)).panels[0]
    lines = {line.get_label(): line.get_ydata() for line in panel.lines}
    np.testing.assert_allclose(lines["mean of the crowd"], Crowd(run).moments().mean, atol=1e-6)
    assert {0, 1, 2, 3} <= set(panel.get_xticks())


@pytest.mark.slow
def test_the_plane_shows_the_whole_crowd_and_the_rivals_control_and_target():
    run = rivalled(dimension=2)
    figure = run.tpbb.plot("plane")
    colours, *_, arrow = figure.axes[0].collections
    crowd = run["joint_followers"] + run["joint_young"]
    np.testing.assert_allclose(colours.get_array(), crowd[0].T)
    np.testing.assert_allclose([arrow.U, arrow.V], 0.25)
    legend = {text.get_text() for text in figure.legends[0].texts}
    assert {"95% of followers", "95% of young", "target of rival"} < legend


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("others.young.heeds.leaders.radius", "radius of young heeding leaders"),
        ("leaders.heeds.old_guard.name", "kernel of leaders heeding old guard"),
        ("followers.turnover.rate", "turnover rate of followers"),
        ("others.young.turnover.initial.low", "low of new young"),
        ("kernel.ff.radius", "$K^{FF}$ radius"),
        ("kernel.ff.normalised", "normalised $K^{FF}$"),
        ("others.young.crowd", "young in the crowd"),
        ("others.rival.cost.gamma", "rival's price of control"),
        ("design.others.rival.cost.target", "assumed rival's target"),
        ("others.rival.mass", "rival mass"),
    ],
)
def test_the_keys_of_populations_have_labels_in_words(key, words):
    coordinate = xr.DataArray([0], name=key.replace(".", "_"), attrs={"long_name": key})
    assert coordinate_label(coordinate).words == words


@pytest.mark.parametrize(
    ("name", "comparison"), [("diff", {"baseline": {"cost_a_f": 1}}), ("behind", {"best": True})]
)
def test_a_rivals_cost_never_overwrites_the_columns_of_a_comparison(sweep, name, comparison):
    dataset = sweep("controller=none", f"others.{name}.cost.target=0.5", "cost.a_f=1,2")
    with pytest.raises(tpbb.InputError, match=f"would share the column cost_{name}_mean"):
        dataset.tpbb.query("cost", f"cost_{name}", **comparison)
    assert dataset.tpbb.query("cost", **comparison)[f"cost_{name}_mean"].iloc[0] == 0
