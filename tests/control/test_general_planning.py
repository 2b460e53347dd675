"""Plans and maps for noise, boundaries, further populations and users' costs."""

import numpy as np
import pytest

import tpbb
from support import noisy, scenario
from tpbb import control
from tpbb.control.planning.models.densities import DensityProblem
from tpbb.control.planning.models.particles import ParticleProblem
from tpbb.model.grid import Grid

pytestmark = pytest.mark.filterwarnings("ignore:.*too weak")
RIVAL = {"mass": 0.3, "drift": "t - x", "attention": {"name": "gaussian"}}
FULL = pytest.mark.full_size


@pytest.mark.parametrize("kind", [ParticleProblem, DensityProblem])
@pytest.mark.parametrize("boundary", ["none", "reflecting", "periodic"])
@pytest.mark.parametrize("loss", ["(x-target)**2", "sin(3*x - t)"])
def test_the_adjoint_agrees_with_finite_differences(kind, boundary, loss):
    smooth = {"initial": {"kind": "normal"}}
    case = scenario(
        "test3b",
        horizon=1,
        boundary={"kind": boundary},
        kernel={"lf": {"name": "bounded_confidence"}},
        others={"rival": RIVAL | smooth},
        cost={"loss": loss, "terminal": 2, "target": 0.4},
        control={"low": -3, "high": 3},
        **noisy.noise(0.2, 0.3),
    )
    problem, random = kind(case, Grid(-1, 1, 9), 0.0), np.random.default_rng(0)
    model = problem.discretise(0.1)
    # It drives the leaders into the wall, or across the seam.
    plan = random.uniform(0.9, 1.7, problem.shape)
    cost, gradient = problem.cost_and_gradient(model, plan)
    assert cost == problem.evaluate(model, plan).cost
    for direction in random.normal(size=(5, *problem.shape)):
        above, below = (problem.evaluate(model, plan + h * direction).cost for h in (1e-7, -1e-7))
        assert (above - below) / 2e-7 == pytest.approx((gradient * direction).sum(), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name if name == "test1" else pytest.param(name, marks=FULL) for name in noisy.COSTS]
)
def test_the_noisy_plan_reaches_the_best_known_cost(name):
    case = noisy.case(name).updated({"engine": "fokker_planck", "controller": "optimal"})
    plan, best = tpbb.solve_feedback(case), noisy.COSTS[name][1]
    for controller in "optimal", "mpc":
        cost = tpbb.simulate(case.updated({"controller": controller}), plan)["cost"]
        if name == "test1":
            assert cost == pytest.approx(best, rel=0.005)
        assert cost <= 1.01 * best and cost < noisy.PUBLISHED.get(name, np.inf)


def test_a_terminal_cost_gives_the_closed_form():
    """With u = y′ and x′ = y − x from 0, the best of ∫u² + k(x(T) − 1)² is k/(1 + kG)."""
    at_zero = {"initial": {"kind": "point", "value": 0}}
    case = scenario(
        engine="mean_field",
        controller="optimal",
        horizon=2,
        mean_field={"particles": 4},
        optimal={"starts": 2},
        followers=at_zero,
        leaders=at_zero | {"mass": 1},
        cost={"a_f": 0, "a_l": 0, "discount": 0, "terminal": 2, "target": 1},
    )
    gramian = 2 - 2 * (1 - np.exp(-2)) + (1 - np.exp(-4)) / 2
    for loss in "(x-target)**2", "(1-x)**2":
        run = tpbb.simulate(case.updated({"cost": {"loss": loss}}))
        assert run["cost"] == pytest.approx(2 / (1 + 2 * gramian), rel=2e-3)


@pytest.mark.parametrize("sigma", [0, 0.1])
def test_on_a_circle_the_leaders_go_the_short_way(sigma):
    case = scenario(
        engine="fokker_planck" if sigma else "mean_field",
        controller="mpc",
        mean_field={"particles": 100},
        optimal={"starts": 2},
        boundary={"kind": "periodic"},
        **noisy.noise(sigma, followers={"mass": 0}, leaders={"initial": {"low": 0.6, "high": 0.8}}),
        cost={"target": -0.8},
    )
    line = {"boundary": {"kind": "reflecting", "low": 0, "high": 2}, "cost": {"target": 1.2}}
    line["followers"] = {"initial": {"low": 0}}
    around, straight = (tpbb.simulate(each)["cost"] for each in (case, case.updated(line)))
    assert around == pytest.approx(float(straight), rel=0.01)


def test_the_bellman_map_takes_a_loss():
    case = scenario("test3a", bellman={"points": 9, "order": 1, "tolerance": 1e-8})
    plain = tpbb.solve_feedback(case).to_xarray()
    with_loss = tpbb.solve_feedback(
        case.updated({"cost": {"loss": "x*x/2 - 3", "a_f": 2}})
    ).to_xarray()
    np.testing.assert_allclose(with_loss["feedback"], plain["feedback"], atol=1e-4)
    shift = 2 * 3 * 0.02 / (1 - np.exp(-0.5 * 0.02))
    np.testing.assert_allclose(with_loss["value"], plain["value"] - shift, atol=1e-5)


def test_the_default_grid_has_a_node_on_the_target():
    for target in 0.23, 0.27, -0.987:
        grid = scenario("test2", cost={"target": target}).grid
        assert np.abs(grid.nodes - target).min() < 1e-11 and grid.low <= -1 and grid.high >= 1.4
        assert grid.spacing == pytest.approx(0.05)
    given = scenario("test2", bellman={"points": 49, "low": -1, "high": 1.4})
    assert control.solution_key(given) == control.solution_key(scenario("test2"))
    root = {"ff": {"name": "expression", "expr": "sqrt(1-x**2)"}}
    assert scenario(kernel=root, cost={"target": 0.23}).grid == Grid(-1, 1, 41)


@FULL
def test_the_leaders_follow_the_target():
    for target in 0.23, 0.27:
        run = tpbb.simulate(scenario("test2", engine="mean_field", cost={"target": target}))
        assert run["final_mean_leaders"] == pytest.approx(target, abs=0.007)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Up to")
@pytest.mark.parametrize("sigma", [0, 0.1])
def test_mpc_keeps_away_from_where_a_thin_tail_would_run_away(sigma):
    """The cheapest plan sends the leaders beyond −1, where their kernel repels."""
    case = scenario(
        "test2",
        20_000,
        horizon=5 if sigma == 0 else 3,
        kernel={
            "ff": {"name": "gaussian", "strength": 2, "radius": 0.77},
            "fl": {"name": "constant", "strength": 0.78},
            "ll": {"name": "sznajd", "strength": 1.34},
        },
        cost={"target": -0.75},
        optimal={"starts": 2},
    ).updated(noisy.noise(sigma, followers={"mass": 1.1}, leaders={"mass": 0.9}))
    none, mpc = (tpbb.simulate(case.updated({"controller": c}))["cost"] for c in ("none", "mpc"))
    assert mpc < 0.5 * none
