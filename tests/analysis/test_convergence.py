"""`--converged`: the limit over the levels of refinement, and one error for bias and sampling."""

import numpy as np
import pandas as pd
import pytest

import tpbb
from support import TINY
from support.known_answers import judge
from tpbb.analysis.extrapolation import extrapolate
from tpbb.analysis.tables import format_table

LEVELS = np.arange(3)


def limit_of(values, levels=LEVELS, is_random=False):
    return extrapolate(np.array(levels), np.reshape(values, (len(levels), -1)), is_random, 0.95)


@pytest.mark.parametrize("levels", [[0, 1, 2], [1, 3, 5], [0, 1, 3], [0, 1, 2, 3]])
@pytest.mark.parametrize("order", [0.7, 1, 2, 3])
def test_a_pure_power_of_the_step_is_removed_exactly(levels, order):
    limit = limit_of(4 - 0.3 * 0.5 ** (order * np.array(levels)), levels)
    assert (limit.value, limit.order) == pytest.approx((4, order))
    assert limit.verdict == "extrapolated"


@pytest.mark.parametrize("values", [[1, 1.2, 1.1], [1, 1.1, 1.3], [1, 1.1, 1.19], [2, 2, 3]])
def test_levels_that_turn_back_or_do_not_slow_down_are_not_extrapolated(values):
    limit = limit_of(values)
    assert (limit.value, limit.verdict) == (values[-1], "not converging")
    assert limit.error >= np.ptp(values) - 1e-12


def test_what_too_few_runs_cannot_show_is_left_unknown():
    assert limit_of([3, 2], [0, 1])[::3] == (1, "order assumed")
    one_replica = limit_of([3, 2, 1.5], is_random=True)
    assert one_replica.verdict == "one replica" and np.isnan(one_replica.error)
    assert limit_of([3, 2, np.nan]).verdict == "no value"


@pytest.mark.parametrize("replicas", [2, 3, 10])
@pytest.mark.parametrize("bias", [0, 1, 5, 100])
def test_the_error_covers_noise_and_bias_in_any_proportion(replicas, bias):
    random = np.random.default_rng(replicas)
    steps = 0.5 ** LEVELS[:, None]
    covered = []
    for _ in range(150):
        noise = random.normal(size=replicas) + random.normal(size=(3, replicas))
        limit = limit_of(bias * (steps + 0.2 * steps**2) + noise, is_random=True)
        covered.append(abs(limit.value) <= limit.error)
    assert np.mean(covered) >= 0.92


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_error_covers_the_true_one_in_random_models():
    rows = pd.DataFrame(map(judge, range(30)))
    miss, finest_miss = (abs(rows[name] - rows["truth"]) for name in ("cost_limit", "finest"))
    assert (miss <= rows["cost_error"]).mean() >= 0.9
    assert (finest_miss / miss)[rows["cost_verdict"] == "extrapolated"].median() > 3


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("levels")
    axes = "refinement=0,1,2", "controller=none,riccati", "cost.gamma=0.5,1"
    model = "engine=mean_field", "mean_field.particles=20", "dt=0.05"
    tpbb.sweep(*TINY, *model, *axes, f"output={path}/out", f"cache={path}/maps", "cluster=serial")
    return path / "out"


def test_a_baselines_differences_are_extrapolated_too(folder):
    rows = tpbb.open_sweep(folder).tpbb.query(converged=True, baseline={"controller": "none"})
    assert list(rows)[:3] == ["controller", "cost_gamma", "n"] and len(rows) == 4
    none, riccati = (rows[rows["controller"] == name] for name in ("none", "riccati"))
    assert (none["cost_diff_limit"] == 0).all() and (none["cost_diff_error"] == 0).all()
    difference = riccati["cost_limit"].values - none["cost_limit"].values
    assert (abs(riccati["cost_diff_limit"] - difference) < riccati["cost_diff_error"]).all()


def test_a_measure_explains_its_limits_as_it_does_its_means(folder):
    point = tpbb.open_sweep(folder).sel(controller="none", cost_gamma=1, t=[0])
    with pytest.warns(UserWarning, match="0 clusters means that the crowd is spread out"):
        point.tpbb.query("final_clusters", converged=True)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--var=cost", "--var=control_effort", "--baseline=controller=none"], 1),
        (["--where=controller=none", "--baseline=controller=riccati"], 1),
        (["--where=controller=none"], 0),
    ],
)
def test_the_error_is_said_to_leave_out_a_maps_grid(folder, cli, options, expected):
    _, _, messages = cli("query", folder, "--converged", *options)
    assert messages.count("Sweep bellman.points") == expected


def test_a_baselines_difference_from_itself_has_no_verdict_for_people(folder):
    rows = tpbb.open_sweep(folder).tpbb.query(converged=True, baseline={"controller": "none"})
    lines = format_table(rows, "markdown").splitlines()[2:]
    assert [line.endswith("| 0 | - | - |") for line in lines] == [True, True, False, False]
    assert "verdict" not in format_table(rows, "table", "controller")
    assert format_table(rows, "csv").splitlines()[1].endswith("no bias seen")


def test_a_table_for_a_paper_has_the_limit_with_its_error(folder, cli):
    status, table, _ = cli("query", folder, "--converged", "--format=latex", "--pivot=controller")
    assert status == 0 and table.count(r"\pm") == 4 and "verdict" not in table


def test_levels_that_do_not_converge_are_warned_of_and_ringed(folder):
    ds = tpbb.open_sweep(folder)[["cost", "status", "config"]].compute()
    ds["cost"].loc[{"refinement": 2, "controller": "none", "cost_gamma": 1}] += 1
    with pytest.warns(UserWarning, match="At 1 point, cost doesn't converge"):
        rows = ds.tpbb.query(converged=True)
    assert rows["cost_verdict"].tolist().count("not converging") == 1
    with pytest.warns(UserWarning, match="At 1 point"):
        figure = ds.tpbb.plot(converged=True)
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), rows["cost_limit"][:2])
    assert figure.legends[0].get_texts()[-1].get_text() == "not converged"


@pytest.fixture
def equal_levels(sweep):
    """Return a random sweep's costs as two levels that agree."""
    numbers = sweep("controller=none,riccati", "replicas=5")[["cost", "status", "config"]].compute()
    return numbers.expand_dims(refinement=[0, 1]).copy(deep=True)


def test_a_limit_from_only_some_replicas_says_how_many(equal_levels):
    ds = equal_levels
    assert "cost_n" not in ds.tpbb.query(converged=True)
    ds["cost"].loc[{"refinement": 0, "controller": "none", "replica": 0}] = np.nan
    ds["cost"].loc[{"refinement": 1, "controller": "none", "replica": 1}] = np.nan
    rows = ds.tpbb.query(converged=True, baseline={"controller": "none"})
    assert rows["n"].tolist() == [5, 5]
    assert rows["cost_n"].tolist() == [3, 5]
    assert rows["cost_diff_n"].tolist() == [3, 3]


def test_a_random_count_with_equal_replicas_has_no_exact_limit(equal_levels):
    def groups(run):
        return 2

    groups.is_count = True
    ds = equal_levels
    baseline = {"controller": "none"}
    plain = ds.sel(refinement=1).tpbb.query(groups, baseline=baseline)
    rows = ds.tpbb.query(groups, converged=True, baseline=baseline)
    assert (rows["groups_error"] > 0.5).all()
    np.testing.assert_allclose(rows["groups_error"], plain["groups_ci_high"] - 2)
    np.testing.assert_allclose(rows["groups_diff_error"], plain["groups_diff_ci_high"])


def test_one_point_is_drawn_level_by_level(folder):
    point = tpbb.open_sweep(folder).sel(controller="none", cost_gamma=1)
    ticks = point.tpbb.plot(converged=True).axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["0", "1", "2", "limit"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["query", "--where=refinement=1"], "needs `refinement` as an axis"),
        (["query", "--baseline=refinement=0"], "the baseline can't be a level"),
        (["plot", "--kind=animation"], "which is --kind sweep"),
    ],
)
def test_what_has_no_limit_is_refused(folder, cli, arguments, message):
    status, _, error = cli(arguments[0], folder, "--converged", *arguments[1:])
    assert status == 2 and message in error


def test_an_unset_design_is_selected_as_null_and_labelled_as_true(sweep):
    ds = sweep("controller=riccati", "design.cost.gamma=null,2")
    assert ds.tpbb.query(where={"design.cost.gamma": "null"})["design_cost_gamma"].isnull().all()
    panel = ds.tpbb.plot().axes[0]
    assert [tick.get_text() for tick in panel.get_xticklabels()] == ["2", "true"]
    assert panel.get_xlabel().startswith("assumed price of control")
