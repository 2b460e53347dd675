"""Rivals with costs and controllers of their own, and the search for a Nash equilibrium."""

import numpy as np
import pytest

import tpbb
from support import assert_same_results, noisy, scenario
from support.populations import linear_game, random_game
from tpbb import control
from tpbb.control.planning.game import sized_game
from tpbb.control.planning.hedging import problem_on

pytestmark = pytest.mark.filterwarnings("ignore:.*(too weak|no effect|ignores)")
SLOW = pytest.mark.slow
#: The two sides' costs at the equilibrium, from its linear boundary-value problem.
NASH = {1: (0.472457, 0.284508), 0.25: (0.436494, 0.314481), 0.05: (0.377526, 0.378434)}


def costs(run):
    return float(run["cost"]), float(run["cost_rival"])


@pytest.mark.parametrize("gamma", NASH)
def test_the_linear_game_has_its_exact_costs_and_no_regret(gamma):
    run = tpbb.simulate(linear_game(gamma))
    assert costs(run) == pytest.approx(NASH[gamma], rel=1e-3)
    assert max(run["regret"], run["regret_rival"]) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "tolerance"),
    [
        ({"controller": "mpc"}, 2e-3),
        ({"engine": "dsmc", "followers": {"samples": 30_000}, "leaders": {"samples": 99}}, 0.02),
        ({"engine": "fokker_planck"}, 0.01),
    ],
)
def test_other_engines_and_mpc_play_the_same_equilibrium(changes, tolerance):
    run = tpbb.simulate(linear_game(0.25, **changes))
    assert costs(run) == pytest.approx(NASH[0.25], rel=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["mean_field", "dsmc"])
def test_in_the_plane_the_axes_costs_add_up(engine):
    sizes = {"followers": {"samples": 30_000}, "leaders": {"samples": 99}}
    run = tpbb.simulate(linear_game(0.25, dimension=2, engine=engine, **sizes))
    assert costs(run) == pytest.approx(2 * np.array(NASH[0.25]), rel=0.02)
    assert run["control_rival"].dims == ("t", "axis", "x")


@pytest.mark.slow
def test_a_game_is_played_up_to_a_far_horizon():
    """Leaders who must track a moving goal keep up with it only while they are steered."""
    case = linear_game(0.05, horizon=8, cost={"discount": 2, "a_l": 5})
    case = case.updated({"others": {"rival": {"drift": "0.3"}}})
    run = tpbb.simulate(case)
    assert run["mean_rival"].sel(t=7) == pytest.approx(float(run["mean_rival"].sel(t=4)), abs=0.02)
    assert run["regret_rival"] < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("controller", ["none", "riccati"])
def test_a_rival_plays_its_side_whatever_the_leaders_do(controller):
    at_equilibrium = tpbb.simulate(linear_game(1))
    run = tpbb.simulate(linear_game(1, controller=controller, bellman={"points": 9}))
    np.testing.assert_array_equal(run["mean_rival"], at_equilibrium["mean_rival"])
    assert run["cost"] > at_equilibrium["cost"]


@pytest.mark.slow
def test_the_leaders_design_never_reaches_their_rival():
    informed = tpbb.simulate(linear_game(0.25))
    naive = tpbb.simulate(linear_game(0.25, design={"others.rival.mass": 0}))
    np.testing.assert_array_equal(naive["mean_rival"], informed["mean_rival"])
    assert naive["cost"] > informed["cost"]


def pull(t, y, followers, leaders, gain=1.0):
    return gain * (0.5 - y)


@pytest.mark.parametrize(
    ("engine", "dimension", "boundary"),
    [
        ("mean_field", 1, "none"),
        ("fokker_planck", 1, "reflecting"),
        ("dsmc", 1, "periodic"),
        ("dsmc", 2, "none"),
    ],
)
def test_a_rival_in_the_leaders_place_has_their_cost(engine, dimension, boundary):
    cost = {"loss": "abs(x - target)", "terminal": 2, "target": 0.3, "a_l": 0.4, "gamma": 2}
    common = scenario(
        size=20_000,
        engine=engine,
        dimension=dimension,
        horizon=0.5,
        dt=0.005,
        boundary={"kind": boundary},
        mean_field={"particles": 100},
        fokker_planck={"cells": 100},
    )
    bounds = {"low": -0.3, "high": 0.2, "params": {"gain": 2}}
    led = common.updated({"controller": pull, "cost": cost, "control": bounds})
    rival = tpbb.Other(
        mass=0.5,
        initial=led.leaders.initial,
        cohesion={"name": "constant"},
        controller=pull,
        cost=cost,
        control=bounds,
    )
    rivalled = common.updated(
        {"controller": "none", "leaders": {"mass": 0}, "others": {"rival": rival}}
    )
    expected, run = tpbb.simulate(led), tpbb.simulate(rivalled)
    tolerance = 0.02 if engine == "dsmc" else 1e-9
    assert run["cost_rival"] == pytest.approx(float(expected["cost"]), rel=tolerance)
    np.testing.assert_allclose(run["control_rival"], expected["control"], atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "nudge", "tolerance"),
    [
        ({}, 1e-7, 1e-5),
        ({"integrator": "euler", "dt": 0.25, "engine": "mean_field"}, 1e-7, 1e-5),
        (noisy.noise(0.2, 0.3), 1e-7, 1e-5),
        (
            {"followers": {"turnover": {"rate": 1}}, "leaders": {"turnover": {"rate": 2}}},
            1e-7,
            1e-5,
        ),
        pytest.param({"dimension": 2}, 3e-3, 2e-2, marks=SLOW),  # in single precision
    ],
    ids=["particles", "discrete", "noise", "turnover", "plane"],
)
@pytest.mark.parametrize("side", [1, 2])
def test_each_sides_adjoint_agrees_with_finite_differences(changes, nudge, tolerance, side):
    """The model has a class of the crowd, a rival who heeds all, and normalised kernels."""
    smooth = {"initial": {"kind": "normal"}}
    mean = {"name": "gaussian", "radius": 0.5, "normalised": "dimension" not in changes}
    rival = {"controller": "optimal", "crowd": True, "attention": mean, "heeds": {"leaders": mean}}
    case = scenario(
        horizon=1,
        cost={"terminal": 1},
        kernel={"ff": mean, "fl": mean},
        followers=smooth | {"drift": "0.2 * t - x"},
        leaders=smooth | {"heeds": {"rival": mean}},
        others={"rival": smooth | rival | {"mass": 0.4, "cost": {"target": 0.4}}},
    ).updated(changes)
    random = np.random.default_rng(0)
    problem, other = (problem_on(case, case.region, place) for place in (side, 3 - side))
    others_model = other.discretise(0.1)
    others_control = other.evaluate(others_model, random.uniform(-0.2, 0.2, other.shape))
    model = problem.discretise(0.1)
    plan = random.uniform(-0.2, 0.2, problem.shape)
    unopposed = problem.evaluate(model, plan).cost
    problem.face({3 - side: other.plan(others_model, others_control)})
    cost, gradient = problem.cost_and_gradient(model, plan)
    assert cost != unopposed
    direction = gradient / np.abs(gradient).max() * random.uniform(0, 1, problem.shape)
    above, below = (problem.evaluate(model, plan + h * direction).cost for h in (nudge, -nudge))
    assert (above - below) / (2 * nudge) == pytest.approx((gradient * direction).sum(), tolerance)


@pytest.mark.slow
def test_a_fresh_search_confirms_the_regret():
    case = random_game(0, optimal={"starts": 4})
    plans = control.solve(case)
    profile = {1: plans.parts["leaders"], 2: plans.parts["rival"]}
    fresh = sized_game(case).judge(profile, starts=24, seed=99, threads=1)
    assert fresh.regrets[1] < plans.regrets["leaders"] + 0.01
    assert fresh.regrets[2] < plans.regrets["rival"] + 0.01


@pytest.mark.slow
def test_a_game_without_an_equilibrium_is_warned_of(cli, monkeypatch):
    """As in matching pennies: each side can always push the crowd on to a trough of its own."""
    # The full search leaves a regret of over 50% too, and takes three times as long.
    monkeypatch.setattr("tpbb.control.planning.game.MAX_ROUNDS", 1)
    waves = {"a_l": 0, "a_f": 0, "terminal": 1, "gamma": 0.002, "discount": 0}
    case = linear_game(
        1,
        cost=waves | {"loss": "2 + cos(12 * x)"},
        horizon=0.5,
        boundary={"kind": "periodic"},
        followers={"initial": {"low": -0.001, "high": 0.001}},
        others={"rival": {"cost": {"loss": "2 - cos(12 * x)"}}},
    )
    with pytest.warns(UserWarning, match="No equilibrium was found"):
        ds = tpbb.sweep(case, "output=out", "cluster=serial")
    assert max(ds["regret"], ds["regret_rival"]) > 0.1
    with pytest.warns(UserWarning, match="No equilibrium was found"):
        ds.tpbb.query()
    assert cli("run", "out", "cluster=serial")[2].count("No equilibrium was found") == 1


def test_a_sweep_stores_the_plans_and_the_rivals_variables(tmp_path):
    case = linear_game(1, horizon=0.5, bellman={"points": 7})
    axes = "controller=optimal,riccati", "others.rival.controller=none,optimal"
    ds = tpbb.sweep(case, *axes, "output=out", "cache=maps", "cluster=serial").isel(replica=0)
    assert ds["cost_rival"].notnull().all()
    has_game = ds["others_rival_controller"] == "optimal"
    assert (ds["regret_of_plans"].notnull() == has_game).all()
    for name in "regret", "regret_rival":
        assert (ds[name].notnull() == has_game & (ds["controller"] == "optimal")).all()
    for controller in "optimal", "riccati":
        cell = ds.sel(controller=controller, others_rival_controller="optimal", drop=True)
        stored = tpbb.open_feedback(f"maps/{cell['map_key'].values}.npz")
        run = tpbb.simulate(case.updated({"controller": controller}), stored)
        assert_same_results(run.drop_vars("config"), cell[list(run)].drop_vars("config"))
    plans = tpbb.solve_feedback(case).to_xarray()
    assert plans["control_rival"].dims == plans["control"].dims == ("t", "y")


@pytest.mark.parametrize(
    ("changes", "is_played"),
    [
        ({"controller": "none"}, False),
        ({"design": {"cost.gamma": 5}}, False),
        ({"design": {"cost.gamma": 1}}, True),
    ],
)
def test_a_side_has_a_regret_only_if_the_true_games_plans_are_played(changes, is_played):
    run = tpbb.simulate(linear_game(1, horizon=0.5).updated(changes))
    assert run["regret"].notnull() == run["regret_rival"].notnull() == is_played
    assert run["regret_of_plans"] < 1e-3


def test_a_rivals_function_is_stored_with_its_sweep(sweep, cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "def push(t, y, followers, leaders, speed):\n    return speed"
    )
    rival = "others.rival.controller=mine.push", "others.rival.control.params.speed=0.5,1"
    ds = sweep("controller=none", *rival)
    assert ds["control_rival"].max(["t", "x", "replica"]).values.tolist() == [0.5, 1]
    (tmp_path / "mine.py").unlink()
    assert_same_results(ds, tpbb.sweep("out", "output=again", "cluster=serial"))


@pytest.mark.parametrize(
    ("rival", "message"),
    [
        ({"controller": "bellman"}, "others.rival.controller: unknown value.* none, optimal"),
        ({"cost": {"discount": 1}}, "others.rival.cost.discount: is shared by all sides"),
        ({"control": {"low": 7}}, "others.rival.control.low: the interval is empty"),
        ({"cost": {"target": [0, 1]}}, "others.rival.cost.target: is a list of 2"),
        ({"cost": {"loss": "log(x)"}}, "others.rival.cost.loss: is nan"),
        ({"controller": lambda t, y, f, leaders, k: k}, "others.rival.control.params.k: needs a"),
    ],
)
def test_bad_settings_of_a_rival_are_refused(rival, message):
    with pytest.raises(tpbb.InputError, match=message):
        tpbb.simulate(linear_game(1, others={"rival": rival}))
