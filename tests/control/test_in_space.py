"""Controllers without a grid: sampled feedbacks, and plans with several axes."""

import numpy as np
import pytest

import tpbb
from support import binary
from support.space import on_axis, small
from tpbb.control import CONTROLLERS
from tpbb.control.binary.riccati import riccati_solution
from tpbb.control.planning.models.swarm import SwarmProblem

pytestmark = pytest.mark.filterwarnings("ignore:Up to")
AXES = [(-0.5, -1, 0.15), (0.3, -0.4, -0.6), (0.0, 0.2, 0.5)]


def cost(case, **changes):
    return float(tpbb.simulate(case.updated(changes))["cost"])


def linear(target, crowd, leaders, **changes):
    laws = {"followers": {"initial": {"low": crowd}}, "leaders": {"initial": {"low": leaders}}}
    return small(cost={"target": target}, optimal={"starts": 1}, **laws, **changes)


@pytest.mark.slow
@pytest.mark.parametrize("controller", ["none", "riccati", "instantaneous", "optimal", "mpc"])
def test_with_constant_kernels_the_axes_costs_add_up(controller):
    whole = linear(*zip(*AXES, strict=True), dimension=3, controller=controller)
    each = [cost(linear(*axis, controller=controller)) for axis in AXES]
    assert cost(whole) == pytest.approx(sum(each), rel=0.002)
    if controller == "riccati":
        assert cost(whole, controller="binary") == pytest.approx(sum(each), rel=0.002)


def test_a_plan_under_noise_reaches_the_exact_optimum():
    noise = {"followers": {"noise": {"sigma": 0.2}}, "leaders": {"noise": {"sigma": 0.3}}}
    case = small(
        engine="dsmc", controller="optimal", size=60_000, dimension=2, optimal={"starts": 1}
    )
    assert cost(case, **noise) == pytest.approx(2 * 1.03695, rel=0.01)


def test_the_trajectories_find_the_riccati_feedback():
    case = small(controller="binary", dimension=3, control={"low": -9, "high": 9})
    states = np.random.default_rng(0).uniform(-0.9, 0.9, (4, 64, 3))
    gain = riccati_solution(CONTROLLERS["binary"].problem(case))[1]
    first_controls = CONTROLLERS["binary"].first_controls(case)(states)
    np.testing.assert_allclose(first_controls, -np.tensordot(gain, states + 0.5, 1), atol=0.004)


def test_the_trajectories_find_what_a_direct_optimiser_does():
    from scipy.optimize import minimize

    case = small("test3b", controller="binary", epsilon=0.05, cost={"discount": 1.5, "gamma": 0.1})
    states, steps = np.random.default_rng(0).uniform(-0.6, 0.6, (4, 32)), 40

    def prices(controls, start):
        state, total = start, 0
        for n, u in enumerate(controls.T):
            total = total + binary.beta(case) ** n * binary.step_cost(case, state, u)
            state = binary.step(case, np.broadcast_arrays(*state, u)[:4], u)
        return total

    def with_slopes(controls, start):
        costs = prices(controls + 1e-7 * np.eye(steps + 1, steps, -1), start)
        return costs[0], (costs[1:] - costs[0]) / 1e-7

    first_controls = CONTROLLERS["binary"].first_controls(case)(states[..., None])[:4, 0]
    best = [
        minimize(with_slopes, np.zeros(steps), (start,), jac=True, bounds=[(-1, 1)] * steps).x[0]
        for start in states.T[:4]
    ]
    assert np.ptp(best) > 0.3
    np.testing.assert_allclose(first_controls, best, atol=0.015)


@pytest.mark.parametrize(
    ("name", "engine", "known"),
    [
        ("test1", "mean_field", 0.999),
        ("test3b", "mean_field", 0.2038),
        ("test1", "fokker_planck", 0.999),
    ],
)
@pytest.mark.filterwarnings("ignore:.*too weak")
def test_on_a_line_binary_costs_what_bellman_does(name, engine, known):
    assert cost(small(name, engine, "binary")) == pytest.approx(known, rel=0.003)


@pytest.mark.parametrize("controller", ["binary", "instantaneous", "optimal"])
def test_a_controlled_problem_on_an_axis_gives_its_result_on_the_line(controller):
    case = small("test3a", controller=controller, horizon=1.5, optimal={"starts": 1})
    assert cost(on_axis(case)) == pytest.approx(cost(case), rel=0.003)


@pytest.mark.parametrize("boundary", ["none", "reflecting", "periodic"])
def test_the_gradient_of_a_plan_is_that_of_its_cost(boundary):
    wall = {"reflecting": {"low": -1, "high": 1}, "periodic": {"low": -3, "high": 3}}.get(
        boundary, {}
    )
    rival = {
        "drift": ["-x2", "t*x1"],
        "influence": {"name": "gaussian", "radius": 0.7},
        "attention": {"name": "constant"},
    }
    case = small(
        controller="optimal",
        dimension=2,
        horizon=1,
        boundary={"kind": boundary, **wall},
        kernel={
            "ff": {"name": "gaussian"},
            "fl": {"name": "sznajd"},
            "lf": {"name": "cucker_smale"},
        },
        cost={"loss": "x1*x2+distance**2", "terminal": 0.5, "target": [0.1, -0.3]},
        followers={
            "noise": {"sigma": 0.2, "shape": "1-x**2/2"},
            "initial": {"low": -0.7, "high": 0.7},
        },
        others={"rival": rival},
    )
    problem, random = SwarmProblem(case, 0), np.random.default_rng(0)
    model, control = problem.discretise(0.04), random.uniform(-0.15, 0.15, problem.shape)
    gradient = problem.cost_and_gradient(model, control)[1]
    for terms in [0], [1, 2], [3, 4], [5]:
        step = np.zeros(problem.shape)
        step[..., terms] = 0.003 * np.sign(gradient[..., terms])
        rise = (
            problem.evaluate(model, control + step).cost
            - problem.evaluate(model, control - step).cost
        )
        assert rise / 2 == pytest.approx((gradient * step).sum(), rel=0.02)


def test_steering_pays_in_the_plane():
    case = small(
        "plane", "dsmc", size=10_000, horizon=4, optimal={"starts": 2}, mpc={"interval": 1}
    )
    assert cost(case, controller="mpc") < 0.8 * cost(case)


def test_a_plan_keeps_the_leaders_from_where_their_kernel_runs_away():
    case = small(
        engine="dsmc",
        size=6000,
        dimension=2,
        kernel={"ll": {"name": "sznajd", "strength": 3}},
        cost={"target": [-0.9, -0.9], "a_f": 5, "a_l": 0, "gamma": 0.05},
        leaders={"mass": 1, "initial": {"low": -0.3, "high": 0.5}},
        optimal={"starts": 1},
    )
    run = tpbb.simulate(case.updated({"controller": "mpc"}))
    assert np.linalg.norm(run["mean_leaders"], axis=1).max() < 1.1
    assert float(run["cost"]) < 0.8 * cost(case)


def test_a_plan_can_be_read_and_fits_only_its_dimension():
    case = small(
        controller="optimal", dimension=2, cost={"target": [-0.5, 0.9]}, optimal={"starts": 1}
    )
    plan = tpbb.solve_feedback(case)
    first = plan.to_xarray()["control"].sel(t=0, y1=0.5, y2=0.5, method="nearest")
    played = tpbb.simulate(case, plan)["control"].sel(t=0).interp(x=0.5)
    np.testing.assert_allclose(first, played, atol=0.002)
    assert first[0] < 0 < first[1]
    for other in small(controller="optimal"), case.updated({"dimension": 3, "cost": {"target": 0}}):
        with pytest.raises(tpbb.InputError, match="can't use a FieldPlan"):
            tpbb.simulate(other, plan)
