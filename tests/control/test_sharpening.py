"""Plans that are sharpened after the search, and mpc's margin for them under DSMC."""

import pytest

import tpbb
from support import scenario
from tpbb.control.planning.models.particles import ParticleProblem


@pytest.fixture(scope="module")
def split():
    """Test 2, where the leaders must split, and its plan."""
    case = scenario("test2", 20_000, engine="mean_field", controller="optimal")
    return case, tpbb.solve_feedback(case)


def cost(case, plan, **changes):
    return float(tpbb.simulate(case.updated(changes), plan)["cost"])


def test_the_plan_matches_an_optimiser_that_steers_each_leader_on_its_own(split):
    # An independent optimiser with a control for each of 24 leaders reached 5.206.
    case, plan = split
    assert cost(case, plan) <= 5.23
    assert cost(case, plan) == pytest.approx(plan.cost, rel=2e-3)


@pytest.mark.slow
def test_mpc_keeps_the_gain_under_mean_field_and_loses_no_strays_under_dsmc(split):
    case, plan = split
    assert cost(case, plan, controller="mpc") <= cost(case, plan)
    # Without a margin it costs 5.95, and on the search's few knots 5.6.
    assert cost(case, plan, controller="mpc", engine="dsmc") <= 5.65


def test_a_plan_that_finer_knots_would_not_improve_keeps_its_few():
    plan = tpbb.solve_feedback(scenario(controller="optimal", optimal={"starts": 1}))
    assert plan.grid.points == ParticleProblem.knots_in_y


def test_the_windows_of_a_far_horizon_continue_a_sharpened_plan_on_its_knots():
    changes = {"cost": {"discount": 1}, "horizon": 7, "optimal": {"starts": 2}}
    case = scenario("test2", engine="mean_field", controller="optimal").updated(changes)
    plan = tpbb.solve_feedback(case)
    assert plan.grid.points > ParticleProblem.knots_in_y
    assert plan.times[-1] >= 7
    assert cost(case, plan) == pytest.approx(plan.cost, rel=5e-3)
