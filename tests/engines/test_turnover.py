"""Agents are replaced by newcomers at a constant rate."""

import numpy as np
import pytest
from scipy.signal import find_peaks

import tpbb
from support import scenario

pytestmark = pytest.mark.filterwarnings("ignore:.*(too weak|no effect)")
ALONE = {"controller": "none", "leaders": {"mass": 0, "samples": 2}}


@pytest.mark.parametrize(
    ("engine", "dimension", "samples", "tolerance"),
    [
        ("fokker_planck", 1, 2, 2e-4),
        ("dsmc", 1, 100_000, 0.006),
        ("dsmc", 2, 100_000, 0.006),
        ("agents", 1, 1500, 0.04),
    ],
)
def test_the_moments_follow_their_linear_equations(engine, dimension, samples, tolerance):
    """Under consensus at the rate 1, E x² changes by −2·variance, and both relax at the rate 2."""
    turnover = {"rate": 2, "initial": {"low": 0.4, "high": 1}}
    case = scenario(engine=engine, dimension=dimension, horizon=1, **ALONE)
    run = tpbb.simulate(case.updated({"followers": {"samples": samples, "turnover": turnover}}))
    mean, square = 0.0, 1 / 3
    for _ in range(10_000):
        mean += 1e-4 * 2 * (0.7 - mean)
        square += 1e-4 * (2 * (0.52 - square) - 2 * (square - mean**2))
    np.testing.assert_allclose(run["final_mean_followers"], mean, atol=tolerance)
    np.testing.assert_allclose(run["final_var_followers"], square - mean**2, atol=tolerance)


def test_newcomers_have_the_initial_law_by_default():
    """The variance then settles at rate/(rate + 2) of the first one."""
    case = scenario(engine="fokker_planck", horizon=4, followers={"turnover": {"rate": 2}}, **ALONE)
    assert tpbb.simulate(case)["final_var_followers"] == pytest.approx(1 / 6, rel=1e-3)


def lorenz(radius, samples):
    """Midpoint meetings on [0, 1], after each of which a tenth of the agents is drawn anew."""
    followers = {"samples": samples, "initial": {"low": 0, "high": 1}, "turnover": {"rate": 0.2107}}
    return scenario(
        epsilon=0.5,
        dt=0.5,
        horizon=150,
        kernel={"ff": {"name": "bounded_confidence", "radius": radius}},
        followers=followers,
        record={"interval": 5},
        **ALONE,
    )


@pytest.mark.parametrize(("radius", "deviation"), [(0.15, 0.2806), (0.22, 0.266), (0.35, 0.193)])
def test_lorenzs_stationary_deviations(radius, deviation):
    variance = tpbb.simulate(lorenz(radius, 50_000))["var_followers"].sel(t=slice(100, None))
    assert variance.mean() ** 0.5 == pytest.approx(deviation, abs=0.003)


@pytest.mark.parametrize(("radius", "places"), [(0.26, [0.26, 0.74]), (0.28, [0.5])])
def test_lorenzs_two_peaks_become_one(radius, places):
    density = tpbb.simulate(lorenz(radius, 100_000))["density_followers"].isel(t=-1)
    peaks, _ = find_peaks(density, prominence=0.5)
    np.testing.assert_allclose(density["x"][peaks], places, atol=0.04)


@pytest.mark.slow
def test_a_plan_foresees_turnover():
    """It is cheaper than the plan that believes that converted followers stay."""
    case = scenario(
        engine="fokker_planck",
        controller="optimal",
        optimal={"starts": 1},
        fokker_planck={"cells": 100},
        cost={"a_l": 0, "gamma": 0.05},
        followers={"turnover": {"rate": 3}, "noise": {"sigma": 0.2}},
        leaders={"noise": {"sigma": 0.2}, "turnover": {"rate": 1}},
        record={"low": -4, "high": 4},
    )
    run = tpbb.simulate(case)
    assert tpbb.solve_feedback(case).cost == pytest.approx(float(run["cost"]), rel=0.01)
    naive = case.updated({"design": {"followers.turnover.rate": 0, "leaders.turnover.rate": 0}})
    assert tpbb.simulate(naive)["cost"] > 1.01 * run["cost"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"engine": "mean_field"}, "followers.turnover.rate is 1. Use engine=fokker_planck"),
        (
            {"controller": "mpc", "dimension": 2},
            "only on a line.* design.followers.turnover.rate=0",
        ),
        (
            {
                "boundary": {"kind": "reflecting"},
                "followers": {"turnover": {"initial": {"low": -2}}},
            },
            r"followers.turnover.initial: lies on \[-2, 1\]",
        ),
    ],
)
def test_what_cannot_take_turnover_is_refused(changes, message):
    with pytest.raises(tpbb.InputError, match=message):
        tpbb.simulate(scenario(followers={"turnover": {"rate": 1}}).updated(changes))
