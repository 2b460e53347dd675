"""Noise, against closed forms and published results."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import tpbb
from support import noisy, scenario
from tpbb import engines
from tpbb.numerics.transport import transport

FREE = {"controller": "none"}
ALONE = {"leaders": {"mass": 0, "samples": 1, "initial": {"kind": "point", "value": 0}}} | FREE


def cost(case, replica=0, **changes):
    return float(tpbb.simulate(case.updated(FREE | changes), replica=replica)["cost"])


@pytest.mark.slow
@pytest.mark.parametrize("name", noisy.COSTS)
def test_the_uncontrolled_costs(name):
    case, known = noisy.case(name, 60_000), noisy.COSTS[name][0]
    assert cost(case, engine="fokker_planck") == pytest.approx(known, rel=0.005)
    assert cost(case, engine="dsmc") == pytest.approx(known, rel=0.025)


def test_the_gap_of_dsmc_shrinks_with_epsilon():
    case = noisy.case("test3b", 200_000)
    gaps = [abs(cost(case, epsilon=e) / noisy.COSTS["test3b"][0] - 1) for e in (0.16, 0.08, 0.04)]
    assert gaps[0] > 1.6 * gaps[1] > 1.6**2 * gaps[2] > 0


@pytest.mark.parametrize("engine", ["dsmc", "agents", "fokker_planck"])
def test_a_point_spreads_as_brownian_motion_whatever_its_mass(engine):
    followers = {"mass": 0.3, "samples": 1500 if engine == "agents" else 50_000}
    followers |= {"initial": {"kind": "point", "value": 0.2}, "noise": {"sigma": 0.5}}
    case = scenario(
        engine=engine,
        horizon=1,
        epsilon=0.003,
        followers=followers,
        kernel={"ff": {"name": "zero"}},
        fokker_planck={"cells": 100},
        record={"low": -3, "high": 3, "bin_width": 0.1},
        **ALONE,
    )
    run = tpbb.simulate(case)
    below = (run["density_followers"][-1] * 0.1 / 0.3).cumsum()
    error = np.abs(below - stats.norm(0.2, 0.5).cdf(run["x"] + 0.05)).max()
    assert error < {"dsmc": 0.008, "agents": 0.04, "fokker_planck": 0.001}[engine]


@pytest.mark.parametrize(("engine", "most"), [("dsmc", 0.015), ("fokker_planck", 5e-4)])
def test_toscanis_equilibrium(engine, most):
    """Leaders who stand at m pull with the rate k. Then (1 + x)/2 settles at a Beta law."""
    k, m, sigma = 1.0, 0.3, 0.5
    case = scenario(
        engine=engine,
        horizon=8,
        boundary={"kind": "reflecting"},
        kernel={"ff": {"name": "zero"}},
        followers={"samples": 40_000, "noise": {"sigma": sigma, "shape": "sqrt(1-x**2)"}},
        leaders={"mass": k, "samples": 1, "initial": {"kind": "point", "value": m}},
        **FREE,
    )
    with pytest.warns(match="leaders.noise") if engine != "dsmc" else np.errstate():
        run = tpbb.simulate(case)
    law = stats.beta((1 + m) * k / sigma**2, (1 - m) * k / sigma**2, -1, 2)
    below = (run["density_followers"][-1] * 0.025).cumsum()
    assert np.abs(below - law.cdf(run["x"] + 0.0125)).max() < most


@pytest.mark.parametrize(("sigma", "waves"), [(0.05, 1), (0.09, 1), (0.1, 1), (0.06, 2)])
def test_a_ripple_on_the_circle_grows_at_its_linear_rate(sigma, waves):
    k, radius = 2 * np.pi * waves, 0.2
    ripple = {"kind": "density", "expr": f"1 + 0.002*cos({k}*x)", "low": 0, "high": 1}
    case = scenario(
        engine="fokker_planck",
        horizon=5,
        boundary={"kind": "periodic", "low": 0, "high": 1},
        kernel={"ff": {"name": "bounded_confidence", "radius": radius}},
        followers={"initial": ripple, "noise": {"sigma": sigma}},
        **ALONE,
    )
    run = tpbb.simulate(case)
    height = (run["density_followers"].astype(float) * np.cos(k * run["x"])).sum("x").values
    pull = 2 * (np.sin(k * radius) - k * radius * np.cos(k * radius)) / k
    assert np.log(height[-1] / height[0]) / 5 == pytest.approx(
        pull - (sigma * k) ** 2 / 2, abs=3e-4
    )


@pytest.mark.parametrize(("half_width", "major"), [(1.85, 1), (1.89, 2)])
def test_ben_naims_bifurcation(half_width, major):
    case = scenario(
        epsilon=0.5,
        dt=0.125,
        horizon=200,
        kernel={"ff": {"name": "bounded_confidence", "radius": 1}},
        followers={"samples": 200_000, "initial": {"low": -half_width, "high": half_width}},
        record={"interval": 100},
        **ALONE,
    )
    assert (tpbb.simulate(case).tpbb.clusters()["share"] > 0.2).sum() == major


@given(st.integers(0, 2**32), st.booleans(), st.sampled_from([0, 0.01, 30]))
def test_transport_conserves_mass_and_stays_positive(seed, periodic, diffusion):
    random = np.random.default_rng(seed)
    mass = random.random(23) ** 8 * (random.random(23) < 0.6)
    total, speed = mass.sum(), random.normal(0, 40, 24)
    transport(mass, speed, diffusion * random.random(23), random.random(), periodic)
    assert mass.min() >= 0 and mass.sum() == pytest.approx(total, rel=1e-12)


@pytest.mark.filterwarnings("ignore:.*too weak")
@pytest.mark.parametrize("kind", ["reflecting", "periodic"])
def test_the_densities_converge_at_second_order(kind):
    smooth = {"initial": {"kind": "normal", "low": -1, "high": 1, "mean": 0.2, "std": 0.2}}
    case = scenario(
        engine="fokker_planck",
        horizon=1,
        boundary={"kind": kind},
        kernel={pair: {"name": "gaussian", "strength": 3} for pair in ("ff", "fl", "ll")},
        record={"bin_width": 0.1, "interval": 1, "low": -1, "high": 1},
        **noisy.noise(0.25, followers={"initial": {"kind": "beta"}}, leaders=smooth),
        **FREE,
    )
    runs = [
        tpbb.simulate(case.updated({"fokker_planck": {"cells": n}, "dt": 2 / n}))
        for n in (40, 80, 160, 640)
    ]
    for name in "density_followers", "cost":
        errors = [float(abs(run[name] - runs[-1][name]).sum()) for run in runs[:-1]]
        assert np.all(-np.diff(np.log2(errors)) > 1.8), (name, errors)


def test_densities_that_leave_every_grid_fail_and_weak_noise_is_warned_of():
    case = scenario(engine="fokker_planck", fokker_planck={"cells": 1500}, **noisy.noise(0), **FREE)
    with pytest.warns(match="noise.sigma is too weak"):
        tpbb.solve_feedback(case)
    rush = {"mass": 0, "drift": 100, "noise": {"sigma": 0.01}}
    idle = {pair: {"name": "zero"} for pair in ("ff", "fl", "ll")}
    case = case.updated({"others": {"rush": rush}, "kernel": idle, **noisy.noise(0.01)})
    with pytest.raises(tpbb.NumericalError, match="spread beyond"):
        tpbb.simulate(case)


@pytest.mark.parametrize(
    ("changes", "is_warned_of"),
    [
        ({}, False),
        ({"kernel.ll.name": "constant"}, True),
        ({"leaders.drift": 0.1}, True),
        ({"leaders.noise.sigma": 1e-4}, True),
        ({"controller": "instantaneous"}, True),
    ],
)
def test_weak_noise_is_not_warned_of_for_leaders_who_stand_still(changes, is_warned_of):
    standing = {"controller": "none", "kernel.ll.name": "zero", "followers.noise.sigma": 0.2}
    warnings = engines.check(scenario(engine="fokker_planck").updated(standing | changes))
    assert any("leaders.noise.sigma is too weak" in text for text in warnings) == is_warned_of
