"""Results don't depend on the units or the origin of the state."""

import numpy as np
import pytest

import tpbb
from support import scenario
from support.random_models import Units, random_model, random_units
from tpbb import engines

pytestmark = pytest.mark.filterwarnings("ignore:Up to", "ignore:.*too weak")
SMALL = {
    "mean_field": {"particles": 200},
    "fokker_planck": {"cells": 200},
    "optimal": {"starts": 2},
    "mpc": {"interval": 1},
}


def seeds(quick, more):
    """The first seeds are always tried, and the others by `make paper-check`."""
    slow = range(100, 100 + more)
    return [*quick, *(pytest.param(seed, marks=pytest.mark.full_size) for seed in slow)]


def in_all_units(seed, **settings):
    units = [Units(), *random_units(np.random.default_rng(seed))]
    return [random_model(seed, each, **SMALL, **settings) for each in units]


@pytest.mark.parametrize("seed", seeds([0, pytest.param(5, marks=pytest.mark.slow)], more=4))
@pytest.mark.parametrize(
    ("engine", "controller", "dimension"),
    [
        ("mean_field", "optimal", 1),
        ("mean_field", "mpc", 1),
        ("mean_field", "optimal", 2),
        ("fokker_planck", "none", 1),
        ("fokker_planck", "optimal", 1),
    ],
)
def test_a_random_model_costs_the_same_in_all_units(engine, controller, dimension, seed):
    noisy = engine == "fokker_planck"
    cases = in_all_units(
        seed, dimension=dimension, noisy=noisy, engine=engine, controller=controller
    )
    original, *others = (float(tpbb.simulate(case)["cost"]) for case in cases)
    np.testing.assert_allclose(others, original, rtol=0.01)


@pytest.mark.parametrize("seed", seeds([pytest.param(6, marks=pytest.mark.slow)], more=4))
@pytest.mark.parametrize(
    ("engine", "controller", "dimension"),
    [("dsmc", "mpc", 1), ("dsmc", "none", 2), ("agents", "optimal", 1), ("agents", "none", 2)],
)
def test_with_sampling_it_costs_the_same_within_the_noise(engine, controller, dimension, seed):
    sizes = {"samples": 4000 if engine == "dsmc" else 100}
    settings = {"engine": engine, "controller": controller, "followers": sizes, "leaders": sizes}
    costs = []
    for case in in_all_units(seed, dimension=dimension, noisy=controller == "none", **settings):
        plan = tpbb.solve_feedback(case)
        costs.append([float(tpbb.simulate(case, plan, replica)["cost"]) for replica in range(6)])
    original, scaled, shifted, *mirrored = np.array(costs)
    # The same random numbers give the same sample, except in a mirror.
    np.testing.assert_allclose([scaled.mean(), shifted.mean()], original.mean(), rtol=0.01)
    for differences in mirrored - original:
        standard_error = differences.std(ddof=1) / np.sqrt(differences.size)
        assert abs(differences.mean()) < 4 * standard_error


def bounded_confidence(units, **changes):
    """A variant of Test 2, whose best plan has to split the leaders."""
    area = units.scale**2
    radii = {"ff": {"radius": units.length(0.3)}, "fl": {"radius": units.length(0.6)}}
    case = scenario("test2", engine="mean_field", controller="optimal", horizon=5, kernel=radii)
    return case.updated(
        {
            "followers": {"initial": units.interval(-0.9, 1)},
            "leaders": {"initial": units.interval(0, 0.5)},
            "control": {"low": -units.length(1), "high": units.length(1)},
            "cost": {"a_f": 10 / area, "a_l": 0.1 / area, "gamma": 0.05 / area},
        }
    ).updated({"cost": {"target": units.state(0.25)}, **changes})


@pytest.mark.parametrize("units", [Units(0.03), Units(shift=30)])
def test_a_sharp_plan_is_found_in_other_units(units):
    case = bounded_confidence(units, record={"series": False})
    assert tpbb.simulate(case)["cost"] == pytest.approx(5.86, rel=0.01)


def test_a_narrow_law_may_keep_the_default_support():
    def cost(scale):
        law = {"kind": "normal", "mean": 0.1 * scale, "std": 0.15 * scale, "low": -1, "high": 1}
        case = bounded_confidence(Units(scale), followers={"initial": law}, optimal={"starts": 2})
        return float(tpbb.simulate(case.updated({"record": {"series": False}}))["cost"])

    assert cost(0.01) == pytest.approx(cost(1), rel=0.01)


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_plan_leaves_a_narrow_start_for_where_a_users_loss_is_low(dimension):
    near_zero = {"initial": {"low": -0.01, "high": 0.01}}
    case = scenario(engine="mean_field", controller="optimal", dimension=dimension, **SMALL)
    case = case.updated({"followers": near_zero, "leaders": near_zero, "record": {"series": False}})
    user_loss = case.updated({"cost": {"a_l": 0, "gamma": 0.1, "target": 0, "loss": "(x-0.8)**2"}})
    as_target = case.updated({"cost": {"a_l": 0, "gamma": 0.1, "target": 0.8}})
    expected = float(tpbb.simulate(as_target)["cost"])
    assert tpbb.simulate(user_loss)["cost"] == pytest.approx(expected, rel=0.01)


def test_cells_for_a_narrow_start_are_merged_as_the_crowd_spreads():
    narrow = {"initial": {"low": -0.005, "high": 0.005}}
    case = scenario(engine="fokker_planck", controller="none", fokker_planck={"cells": 200})
    case = case.updated({"followers": narrow, "leaders": narrow | {"mass": 0}, "horizon": 2})
    case = case.updated({"kernel": {"ff": {"strength": -2}}, "cost": {"target": 0}})
    run = tpbb.simulate(case.updated({"record": {"bin_width": 0.02}}))
    assert run["final_var_followers"] == pytest.approx(0.01**2 / 12 * np.exp(8), rel=0.02)


def test_the_fence_around_a_runaway_moves_with_the_model():
    def cost(shift):
        weakening = f"1 - (x1-{shift})**2 - (x2-{shift})**2"
        case = scenario(size=6000, dimension=2, controller="optimal", optimal={"starts": 1})
        changes = {
            "kernel": {"ll": {"name": "expression", "expr": weakening, "strength": 3}},
            "cost": {"target": shift - 0.9, "a_f": 5, "a_l": 0, "gamma": 0.05},
            "followers": {"initial": Units(shift=shift).interval(-1, 1)},
            "leaders": {"mass": 1, "initial": Units(shift=shift).interval(-0.3, 0.5)},
            "record": {"series": False},
        }
        return float(tpbb.simulate(case.updated(changes))["cost"])

    assert cost(10) == pytest.approx(cost(0), rel=0.01)


@pytest.mark.parametrize(
    ("units", "changes", "message"),
    [
        (Units(0.03), {}, "default record.bin_width of 0.025 is too coarse"),
        (Units(shift=30), {"dimension": 2}, "joint densities have bins of width"),
        (Units(0.03), {"controller": "bellman"}, "The map of controller=bellman spans [-1, 1]"),
        (Units(shift=30), {"controller": "binary"}, "The blur of controller=binary spans"),
        (Units(0.03), {"controller": lambda t, y, f, m: 0}, "Set bellman.low and bellman.high"),
        (Units(40), {"control": {"low": -1, "high": 1}}, "default control set"),
        (Units(0.01, 50), {"engine": "dsmc"}, "engine=dsmc works in single precision"),
    ],
)
def test_a_default_that_does_not_fit_is_warned_of(units, changes, message):
    assert any(
        message in warning for warning in engines.check(bounded_confidence(units, **changes))
    )
    assert not engines.check(bounded_confidence(Units(), **changes))


def test_the_papers_feedback_costs_the_same_once_its_box_is_set():
    def cost(units, controller):
        box = units.interval(-1, 1) | {"points": 11}
        case = bounded_confidence(units, controller=controller, bellman=box, horizon=1)
        case = case.updated({"record": {"series": False}, "binary": {"samples": 64}, **SMALL})
        assert not engines.check(case)
        return float(tpbb.simulate(case)["cost"])

    for controller in "bellman", "binary":
        assert cost(Units(0.001), controller) == pytest.approx(cost(Units(), controller), rel=0.01)
