"""Which control each leader gets: its own or the mean, and never one outside the control set."""

import math

import numpy as np
import pytest

import tpbb
from support import scenario
from tpbb.engines import run_key

NO_INTERACTION = {pair: {"name": "zero"} for pair in ("ff", "fl", "ll")}


def contract(t, y, followers, leaders):
    return -0.5 * y


def build_agents(**changes):
    return scenario(size=200, engine="agents", horizon=1, kernel=NO_INTERACTION).updated(changes)


def measure_contraction(case, population="leaders"):
    """Return a population's final variance over its initial one, on each axis."""
    variance = tpbb.simulate(case)[f"var_{population}"]
    return (variance.isel(t=-1) / variance.isel(t=0)).values


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize(
    ("broadcast", "expected"), [(None, math.exp(-1)), (False, math.exp(-1)), (True, 1)]
)
def test_a_users_controller_steers_each_agent_unless_it_is_broadcast(
    dimension, broadcast, expected
):
    case = build_agents(controller=contract, dimension=dimension, control={"broadcast": broadcast})
    np.testing.assert_allclose(measure_contraction(case), expected, rtol=1e-3)


def test_a_rivals_function_steers_each_of_its_agents():
    rival = {"mass": 0.5, "samples": 50, "controller": contract}
    case = build_agents(controller="none", others={"rival": rival})
    np.testing.assert_allclose(measure_contraction(case, "rival"), math.exp(-1), rtol=1e-3)


@pytest.mark.parametrize("controller", ["riccati", "optimal"])
def test_a_built_in_controller_is_broadcast_unless_that_is_switched_off(controller):
    case = build_agents(controller=controller, optimal={"starts": 1}, bellman={"points": 11})
    assert measure_contraction(case) == pytest.approx(1)
    assert measure_contraction(case.updated({"control.broadcast": False})) < 0.8


@pytest.mark.parametrize(
    ("changes", "default"), [({"controller": "riccati"}, True), ({"controller": contract}, False)]
)
def test_the_key_follows_the_broadcast_that_is_in_effect(changes, default):
    def get_key(broadcast, engine="agents"):
        return run_key(build_agents(**changes, engine=engine, control={"broadcast": broadcast}))

    assert get_key(None) == get_key(default) != get_key(not default)
    assert get_key(True, engine="dsmc") == get_key(False, engine="dsmc")


@pytest.mark.parametrize(
    "changes",
    [
        {"engine": "dsmc"},
        {"engine": "mean_field"},
        {"engine": "agents"},
        {"engine": "fokker_planck", "followers.noise.sigma": 0.1},
        {"engine": "mean_field", "dimension": 2},
    ],
    ids=lambda changes: "-".join(map(str, changes.values())),
)
@pytest.mark.filterwarnings("ignore:.*ignores")
def test_saturated_heavy_leaders_move_at_the_bound_of_the_control(changes):
    """The feedback saturates throughout, so 2·leaders.mass·φ is twice the bound."""
    case = scenario(size=20_000, controller="riccati", horizon=0.5, cost={"gamma": 0.01})
    case = case.updated({"leaders.mass": 1, "control.low": -0.2, "bellman.points": 11} | changes)
    run = tpbb.simulate(case)
    displacement = run["final_mean_leaders"] - run["mean_leaders"].isel(t=0)
    np.testing.assert_allclose(displacement, -0.2 * 0.5, rtol=0.02)
    assert float(run["control"].min()) >= -0.2 - 1e-6


@pytest.mark.slow
def test_the_feedback_of_heavy_leaders_does_not_beat_the_optimal_plan():
    case = scenario(engine="mean_field", leaders={"mass": 1}, cost={"gamma": 0.05})
    bellman, optimal = (
        float(tpbb.simulate(case.updated({"controller": name}))["cost"])
        for name in ("bellman", "optimal")
    )
    assert optimal <= bellman
