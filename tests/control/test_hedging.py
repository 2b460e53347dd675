"""`uncertain`: one plan minimises the mean cost over several models."""

import numpy as np
import pytest

import tpbb
from support import scenario
from support.populations import linear_game
from tpbb import control, engines
from tpbb.control.planning.hedging import HedgedProblem, problem_on

pytestmark = pytest.mark.filterwarnings("ignore:.*(too weak|outside the recorded)")
RADII = [0.7, 0.75, 0.8, 0.9]


def small(**changes):
    sizes = {"optimal": {"starts": 1}, "mean_field": {"particles": 60}, "horizon": 1}
    return scenario(controller="optimal", engine="mean_field", **sizes).updated(changes)


@pytest.mark.parametrize(
    ("changes", "nudge", "tolerance"),
    [
        ({}, 1e-7, 1e-5),
        ({"uncertain": {"followers.noise.sigma": [0, 0.2]}}, 1e-7, 1e-5),
        ({"dimension": 2}, 3e-3, 2e-2),  # in single precision
    ],
)
def test_the_gradient_of_the_mean_cost_agrees_with_finite_differences(changes, nudge, tolerance):
    case = small(uncertain={"kernel.fl.strength": [1, 40], "cost.gamma": [1, 2]}).updated(changes)
    problem = problem_on(case, case.region)
    assert isinstance(problem, HedgedProblem)
    random = np.random.default_rng(0)
    model = problem.discretise(0.1)
    plan = random.uniform(-0.1, 0.1, problem.shape)
    _, gradient = problem.cost_and_gradient(model, plan)
    direction = gradient / np.abs(gradient).max() * random.uniform(0, 1, problem.shape)
    above, below = (problem.evaluate(model, plan + h * direction).cost for h in (nudge, -nudge))
    assert (above - below) / (2 * nudge) == pytest.approx((gradient * direction).sum(), tolerance)


@pytest.mark.parametrize(("controller", "dimension"), [("optimal", 1), ("mpc", 1), ("optimal", 2)])
def test_uncertain_targets_and_prices_act_as_their_means(controller, dimension):
    """The mean of (x − a)² and (x − b)² is (x − (a + b)/2)² plus a constant. J is linear in γ."""
    case = small(controller=controller, dimension=dimension, cost={"target": 0.1, "gamma": 0.6})
    hedged = case.updated({"uncertain": {"cost.target": [-0.5, 0.7], "cost.gamma": [0.2, 1]}})
    expected, run = tpbb.simulate(case), tpbb.simulate(hedged)
    assert run["cost"] == pytest.approx(float(expected["cost"]), rel=1e-3)
    np.testing.assert_allclose(run["final_mean_leaders"], expected["final_mean_leaders"], atol=3e-3)


def test_a_restarted_problem_has_its_rivals_control_at_all_the_steps_that_its_models_share():
    """The weak kernel needs fewer steps than the strong one, but must take as many."""
    case = linear_game(1, dimension=2, uncertain={"kernel.fl.strength": [1, 40]})
    leaders, rival = (problem_on(case, case.region, side) for side in (1, 2))
    model = rival.discretise(0.1)
    push = np.full(rival.shape, 0.1)
    opponents = {2: rival.plan(model, rival.evaluate(model, push))}
    leaders.face(opponents)

    restarted = leaders.restarted(0.1, ())
    model = restarted.discretise(0.1)
    cost = restarted.evaluate(model, restarted.no_control()).cost
    restarted.face(opponents)
    assert cost == restarted.evaluate(model, restarted.no_control()).cost


def test_a_hedged_plan_steers_up_to_a_far_horizon():
    case = small(horizon=6, cost={"discount": 2, "gamma": 0.01, "target": 0.1})
    hedged = case.updated({"uncertain": {"cost.target": [-0.1, 0.3]}})
    assert tpbb.simulate(hedged)["final_mean_leaders"] == pytest.approx(
        float(tpbb.simulate(case)["final_mean_leaders"]), abs=0.01
    )


def test_keys_depend_on_the_models_and_not_on_how_they_are_written():
    def key(**changes):
        return engines.run_key(small(**changes))

    assert key(uncertain={"cost.gamma": [1, 2]}) == key(uncertain={"cost": {"gamma": ("2", 1.0)}})
    assert key(uncertain={"cost.gamma": [1, 2]}) != key(uncertain={"cost.gamma": [1, 2, 2]})
    assert key(uncertain={"cost.gamma": [2, 2]}) == key(design={"cost.gamma": 2})
    assert key(uncertain={"cost.gamma": [1]}) == key()


def test_the_uncertain_models_start_from_the_design():
    case = small(design={"cost.a_f": 3, "cost.gamma": 9}, uncertain={"cost.gamma": [1, 2]})
    costs = {(model.cost.a_f, model.cost.gamma) for model in case.possible_models}
    assert costs == {(3, 1), (3, 2)}


def test_all_true_values_share_one_hedged_plan_which_is_stored(sweep):
    arguments = "controller=optimal", "optimal.starts=1", "kernel.fl.strength=1,2"
    ds = sweep(*arguments, "uncertain.kernel.fl.strength=[1,2],[1,3]")
    assert ds["uncertain_kernel_fl_strength"].values.tolist() == ["[1.0,2.0]", "[1.0,3.0]"]
    assert np.unique(ds["map_key"]).size == 2
    again = tpbb.sweep("out", "output=again", "cluster=serial")
    np.testing.assert_array_equal(again["cost"], ds["cost"])


def test_other_controllers_say_that_they_do_not_hedge(sweep, capsys):
    sweep("controller=riccati", "uncertain.cost.gamma=[1,2]")
    assert "uncertain.cost.gamma has no effect with controller=riccati" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("uncertain", "message"),
    [
        ({"cost.gamma": range(1, 7), "cost.a_f": range(6)}, "give 36 models, and the limit is 32"),
        ({"cost.gamma": []}, "uncertain.cost.gamma: must list values"),
        ({"cost.gamma": [1, -1]}, "uncertain.cost.gamma: must be at least 0"),
        ({"horizon": [1, 2]}, "uncertain.horizon: must be the same in all models"),
        ({"cost.discount": [1, 2]}, "uncertain.cost.discount: must be the same in all models"),
        ({"kernel.fl.name": ["zero", lambda x, y: 1.0]}, "can't list functions or surveys"),
    ],
)
def test_bad_lists_are_refused(uncertain, message):
    with pytest.raises(tpbb.InputError, match=message):
        small(uncertain=uncertain)


@pytest.mark.full_size
def test_in_test_2_the_hedged_plan_beats_every_plan_for_one_radius():
    def mean_cost(**beliefs):
        base = scenario("test2", controller="optimal", engine="mean_field", **beliefs)
        truths = [base.updated({"kernel": {"fl": {"radius": radius}}}) for radius in RADII]
        assert len(set(map(control.solution_key, truths))) == 1
        plan = tpbb.solve_feedback(base, threads=2)
        return np.mean([tpbb.simulate(truth, plan)["cost"] for truth in truths])

    single = [mean_cost(design={"kernel.fl.radius": radius}) for radius in RADII]
    assert mean_cost(uncertain={"kernel.fl.radius": RADII}) < min(single)
