"""Controls without bounds, `experiment=blank`, and the share of time that is spent at a bound."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import tpbb
from support import scenario

UNBOUNDED = {"low": -math.inf, "high": math.inf}
SMALL = {"engine": "mean_field", "mean_field.particles": 100, "optimal.starts": 2}


def simulate_cost(case):
    return float(tpbb.simulate(case)["cost"])


def test_the_blank_experiment_inherits_nothing_that_biases_a_model():
    blank = tpbb.configure("experiment=blank")
    assert (blank.cost.discount, blank.cost.a_l, blank.cost.target) == (0, 0, 0)
    assert (blank.controller, blank.player.bounds) == ("none", (-math.inf, math.inf))
    # With constant kernels, the followers' variance is exp(-3t) / 3 about their mean 0.
    expected = (1 - math.exp(-3 * 2.5)) / 9
    assert simulate_cost(blank.updated(SMALL)) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("dimension", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize("controller", ["optimal", "mpc"])
def test_an_unbounded_plan_has_the_cost_of_the_linear_quadratic_regulator(controller, dimension):
    """The means obey m' = (l − m)/2 and l' = u, and the variance decays whatever the control."""
    gamma, horizon = 0.01, 2.5
    dynamics, weights = np.array([[-0.5, 0.5], [0, 0]]), np.diag([1.0, 0.0])

    def riccati_rate(_, flat):
        p = flat.reshape(2, 2)
        return (weights + dynamics.T @ p + p @ dynamics - np.outer(p[1], p[1]) / gamma).ravel()

    of_means = solve_ivp(riccati_rate, (0, horizon), np.zeros(4), rtol=1e-9).y[:, -1].sum()
    expected = dimension * (of_means + (1 - math.exp(-3 * horizon)) / 9)
    changes = {"controller": controller, "dimension": dimension, "cost.target": -1}
    case = scenario("blank").updated(SMALL | changes | {"cost.gamma": gamma, "record.low": -4})
    run = tpbb.simulate(case)
    assert float(run["cost"]) == pytest.approx(expected, rel=0.01)
    assert run["control"].min() < -3 and run["control_saturation"] == 0


@pytest.mark.parametrize(
    "changes",
    [
        {"controller": "riccati", "bellman.points": 11},
        {"controller": "instantaneous", "bellman.points": 11},
        {"controller": "riccati", "dimension": 2},
        {"controller": "binary", "binary.samples": 32},
        {"controller": "optimal", "cost.loss": "abs(x - 1.5)"},
        {"controller": lambda t, y, followers, leaders: -3 * y},
    ],
)
@pytest.mark.filterwarnings("ignore:Up to")
def test_no_bound_acts_like_a_bound_that_is_never_reached(changes):
    case = scenario(horizon=0.5).updated(SMALL | changes)
    expected = simulate_cost(case.updated({"control": {"low": -100, "high": 100}}))
    assert simulate_cost(case.updated({"control": UNBOUNDED})) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "bellman needs finite control.low and control.high, not -inf and inf"),
        ({"controller": "mpc", "cost.gamma": 0}, "cost.gamma: must be greater than 0 for"),
        ({"controller": "binary", "cost.gamma": 0}, "cost.gamma: must be greater than 0 for"),
        (
            {"controller": "none", "others.rival": {"controller": "optimal", "cost.gamma": 0}},
            "others.rival.cost.gamma: must be greater than 0",
        ),
        ({"control.low": math.inf}, "the interval is empty"),
        ({"control.low": math.nan}, "must be finite"),
    ],
)
def test_what_needs_a_bound_is_refused(changes, message):
    with pytest.raises(tpbb.InputError, match=message):
        tpbb.simulate(scenario(control=UNBOUNDED).updated(changes))


@pytest.mark.parametrize("spelling", ["-inf", "-.inf", "-Infinity"])
def test_a_study_may_spell_infinity_in_any_usual_way(spelling):
    Path("study.yaml").write_text(f"controller: none\ncontrol.low: {spelling}")
    assert tpbb.configure("study.yaml").control.low == -math.inf


def test_a_sweep_up_to_an_infinite_bound_is_stored_tabulated_and_drawn(sweep, cli):
    settings = "controller=riccati", "cost.gamma=0.01", "control.low=-0.5,-1,-inf", "replicas=2"
    dataset = sweep(*settings)
    assert dataset["control_low"].values.tolist() == [-math.inf, -1, -0.5]
    assert (dataset["cost"].diff("control_low") > 0).all()
    assert dataset["control_saturation"].mean("replica").values.tolist() == [0, 1, 1]
    assert tpbb.sweep("out", "cluster=serial")["cost"].equals(dataset["cost"])

    assert "-inf" in cli("query", "out", "--baseline", "control.low=-inf")[1]
    rows = json.loads(cli("query", "out", "--format", "json")[1])
    assert [row["control_low"] for row in rows] == ["-inf", -1, -0.5]
    panel = dataset.tpbb.plot().axes[0]
    assert len(panel.get_xticklabels()) == 3 and np.isfinite(panel.get_xlim()).all()


def push_briefly(t, y, followers, leaders):
    return -5.0 * (t < 0.25)


@pytest.mark.parametrize(
    "changes",
    [
        {"engine": "dsmc"},
        {"engine": "dsmc", "dimension": 2},
        {"engine": "mean_field"},
        {"engine": "agents", "dimension": 2},
        {"engine": "fokker_planck", "followers.noise.sigma": 0.1},
    ],
)
def test_the_saturation_is_the_share_of_time_at_a_bound(changes):
    case = scenario(size=400, controller=push_briefly, horizon=1).updated(changes)
    assert float(tpbb.simulate(case)["control_saturation"]) == pytest.approx(0.25, abs=0.01)
    assert tpbb.simulate(case.updated({"controller": "none"}))["control_saturation"] == 0


@pytest.mark.parametrize("dimension", [1, 2])
def test_the_saturation_is_the_share_of_leaders_at_a_bound(dimension):
    def push_upper_half(t, y, followers, leaders):
        return 5.0 * (y > 0.5)

    case = scenario(controller=push_upper_half, horizon=0.1, dimension=dimension)
    run = tpbb.simulate(case.updated({"engine": "mean_field", "kernel.ll.name": "zero"}))
    assert float(run["control_saturation"]) == pytest.approx(1 - 0.5**dimension, abs=0.02)


@pytest.mark.parametrize("engine", ["dsmc", "mean_field"])
@pytest.mark.parametrize("mass", [0.1, 0.5, 1])
def test_the_papers_feedback_saturates_whatever_the_leaders_mass(engine, mass):
    case = scenario(size=400, controller="riccati", engine=engine, horizon=0.2)
    case = case.updated({"leaders.mass": mass, "bellman.points": 21})
    saturated = tpbb.simulate(case.updated({"cost.gamma": 0.001}))["control_saturation"]
    free = tpbb.simulate(case.updated({"cost.gamma": 100}))["control_saturation"]
    assert (float(saturated), float(free)) == pytest.approx((1, 0), abs=1e-6)
