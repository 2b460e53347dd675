"""Normalised kernels, whose force is a mean over the neighbours, and models in discrete time."""

import numpy as np
import pytest
from scipy.optimize import minimize

import tpbb
from support import scenario
from support.populations import as_scenario, plain_cost, random_populations

pytestmark = pytest.mark.filterwarnings("ignore:.*(too weak|no effect)")
SLOW = pytest.mark.slow
CONFIDENCE = {"name": "bounded_confidence", "radius": 1, "normalised": True}


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=SLOW) for seed in range(1, 6))])
@pytest.mark.parametrize(("engine", "tolerance"), [("mean_field", 3e-4), ("fokker_planck", 2e-3)])
def test_random_models_agree_with_a_plain_solver(seed, engine, tolerance):
    model = random_populations(seed, ["gaussian", "constant"], normalised=True)
    case = as_scenario(*model, engine=engine, mean_field={"particles": 200}, dt=0.005)
    assert tpbb.simulate(case)["cost"] == pytest.approx(
        plain_cost(*model, steps=100), rel=tolerance
    )


def hegselmann_krause(length, **settings):
    return tpbb.Scenario(
        engine="mean_field",
        controller="none",
        followers={"initial": {"low": 0, "high": length}},
        leaders={"mass": 0},
        kernel={"ff": CONFIDENCE},
        record={"interval": 1},
    ).updated(settings)


def final_clusters(length, particles, horizon):
    steps = {"integrator": "euler", "dt": 1, "horizon": horizon}
    case = hegselmann_krause(length, mean_field={"particles": particles}, **steps)
    density = tpbb.simulate(case)["density_followers"].isel(t=-1)
    return 1 + (np.diff(density["x"].values[density > 0]) > 0.5).sum()


@pytest.mark.parametrize(("length", "particles", "clusters"), [(5.2, 401, 1), (5.5, 401, 3)])
def test_hegselmann_and_krauses_clusters(length, particles, clusters):
    assert final_clusters(length, particles, horizon=200) == clusters


@pytest.mark.full_size
@pytest.mark.parametrize(
    ("length", "horizon", "clusters"), [(5.2, 3000, 1), (5.5, 100, 3), (6, 1000, 1)]
)
def test_consensus_returns_at_a_greater_length(length, horizon, clusters):
    """It comes through a thin bridge of agents in the middle, which few particles may lack."""
    assert final_clusters(length, 8001, horizon) == clusters


@pytest.mark.slow
def test_in_continuous_time_three_clusters_remain_at_the_length_6():
    clusters = tpbb.simulate(hegselmann_krause(6, horizon=40)).tpbb.clusters().sortby("position")
    np.testing.assert_allclose(clusters["position"], [3 - 1.613, 3, 3 + 1.613], atol=0.02)
    np.testing.assert_allclose(clusters["share"], [0.382, 0.237, 0.382], atol=0.005)


@pytest.mark.parametrize(
    ("engine", "dimension"),
    [("agents", 1), ("fokker_planck", 1), pytest.param("agents", 2, marks=SLOW)],
)
def test_an_agent_without_neighbours_feels_no_force(engine, dimension):
    case = scenario(
        size=10,
        engine=engine,
        dimension=dimension,
        controller="none",
        kernel={"ff": {"name": "zero"}, "fl": CONFIDENCE | {"radius": 0.5}},
        leaders={"initial": {"low": 0.6, "high": 0.9}, "drift": -0.05},
    ).updated({"followers": {"initial": {"high": -0.5}}})
    means = tpbb.simulate(case)["mean_followers"]
    np.testing.assert_allclose(means[-1], means[0], atol=1e-12)


@pytest.mark.parametrize("controller", ["optimal", "mpc"])
def test_a_plan_in_discrete_time_is_the_optimum_of_those_very_steps(controller):
    def cost(controls):
        follower, leader, rates = 0.8, 0.4, []
        for control in controls:
            rates.append((follower + 0.5) ** 2 + 0.1 * (leader + 0.5) ** 2 + 0.3 * control**2)
            follower, leader = follower + 0.5 * (leader - follower), leader + control
        return np.trapezoid(np.exp(-0.1 * np.arange(6)) * rates)

    case = tpbb.Scenario(
        engine="mean_field",
        controller=controller,
        integrator="euler",
        dt=1,
        horizon=5,
        optimal={"starts": 1},
        cost={"a_l": 0.1, "gamma": 0.3, "discount": 0.1},
        kernel={"ff": {"name": "zero"}, "fl": CONFIDENCE | {"radius": 3}},
        followers={"initial": {"kind": "point", "value": 0.8}},
        leaders={"initial": {"kind": "point", "value": 0.4}},
        record={"low": -2, "high": 2},
    )
    optimum = minimize(cost, np.zeros(6), bounds=[(-1, 1)] * 6).fun
    assert tpbb.simulate(case)["cost"] == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"engine": "dsmc"}, "dsmc can't take kernel.ff, which is normalised.* engine=mean_field"),
        ({"controller": "bellman"}, "bellman can't take kernel.ff.* controller=mpc"),
        ({"controller": "optimal", "dimension": 2}, "design.kernel.ff.normalised=false"),
        ({"kernel": {"ff": {"name": "sznajd"}}}, "kernel.ff.normalised: .* never negative"),
    ],
)
def test_what_cannot_be_normalised_is_refused(changes, message):
    with pytest.raises(tpbb.InputError, match=message):
        tpbb.simulate(hegselmann_krause(1).updated(changes))
