"""Under DSMC, a controller that gives Φ itself acts as a drift, however light the leaders are."""

import numpy as np
import pytest

import tpbb
from support import scenario


def pull(t, y, followers, leaders):
    return (-0.5 - followers.mean) + 3 * (-0.5 - y)


def costs_under_both_engines(case):
    dsmc, mean_field = (case.updated({"engine": name}) for name in ("dsmc", "mean_field"))
    solution = tpbb.solve_feedback(case)
    return [float(tpbb.simulate(each, solution)["cost"]) for each in (dsmc, mean_field)]


@pytest.mark.slow
@pytest.mark.parametrize("mass", [0.005, 0.5])
@pytest.mark.parametrize("controller", ["optimal", "mpc", "bellman_weighted", pull])
def test_on_a_line_the_cost_is_that_of_the_mean_field_limit(controller, mass):
    case = scenario(size=200_000, controller=controller, cost={"gamma": 0.1})
    case = case.updated(
        {
            "leaders": {"mass": mass},
            "bellman": {"points": 15},
            "optimal": {"starts": 2},
            "mean_field": {"particles": 200},
        }
    )
    dsmc, mean_field = costs_under_both_engines(case)
    assert dsmc == pytest.approx(mean_field, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("controller", ["optimal", "mpc", pull])
def test_in_the_plane_the_cost_is_that_of_the_mean_field_limit(controller):
    case = scenario(size=60_000, controller=controller, dimension=2, cost={"gamma": 0.1})
    case = case.updated(
        {"leaders": {"mass": 0.005}, "optimal": {"starts": 2}, "mean_field": {"particles": 200}}
    )
    dsmc, mean_field = costs_under_both_engines(case)
    assert dsmc == pytest.approx(mean_field, rel=0.01)


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_constant_push_moves_every_leader_alike(dimension):
    """Kicks of εΦ/ρL would spread leaders who start at one point."""
    leaders = {"mass": 0.01, "initial": {"kind": "point", "value": 0.5}}
    case = scenario(size=400, controller=lambda t, y, followers, leaders: -0.4, leaders=leaders)
    run = tpbb.simulate(case.updated({"dimension": dimension}))
    np.testing.assert_allclose(run["final_mean_leaders"], 0.5 - 0.4 * 2.5, atol=1e-4)
    assert run["var_leaders"].max() < 1e-8


def test_the_step_resolves_the_control_where_all_masses_are_small():
    """The time between two meetings, ε/ρL, is then most of the horizon."""
    case = scenario(size=40_000, controller=lambda t, y, followers, leaders: -2 * (y + 0.5))
    case = case.updated({"followers": {"mass": 0}, "leaders": {"mass": 0.005}})
    dsmc, mean_field = costs_under_both_engines(case)
    assert dsmc == pytest.approx(mean_field, rel=0.01)


def test_a_step_that_is_too_long_for_the_cost_is_warned_of():
    case = scenario(size=100, controller="none", followers={"mass": 0}, leaders={"mass": 0.005})
    with pytest.warns(UserWarning, match="default dt is 2, since the masses are small"):
        tpbb.simulate(case)
