"""Any population may heed any other, have a drift, and count as a part of the crowd."""

import numpy as np
import pytest

import tpbb
from support import scenario
from support.populations import as_scenario, plain_cost, random_populations
from tpbb import engines

pytestmark = pytest.mark.filterwarnings("ignore:.*(too weak|ignores|no effect)")
SLOW = pytest.mark.slow
MANY = {"followers": {"samples": 30_000}, "leaders": {"samples": 30_000}}


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=SLOW) for seed in range(2, 8))])
@pytest.mark.parametrize(
    ("settings", "tolerance"),
    [
        ({"engine": "mean_field", "mean_field": {"particles": 200}}, 3e-4),
        ({"engine": "fokker_planck"}, 2e-3),
        ({"engine": "dsmc", **MANY}, 0.02),
    ],
    ids=["mean_field", "fokker_planck", "dsmc"],
)
def test_random_models_agree_with_a_plain_solver(seed, settings, tolerance):
    model = random_populations(seed)
    cost = tpbb.simulate(as_scenario(*model, **settings))["cost"]
    assert cost == pytest.approx(plain_cost(*model), rel=tolerance)


def split(case, share, **initial):
    """Moves a share of the followers into a class that behaves as they do."""
    young = {
        "mass": share,
        "crowd": True,
        "samples": case.followers.samples,
        "initial": case.followers.initial.updated(initial),
        "noise": case.followers.noise,
        "influence": case.kernel.ff,
        "cohesion": case.kernel.ff,
        "attention": case.kernel.ff,
        "heeds": {"leaders": case.kernel.fl},
    }
    return case.updated({"followers": {"mass": 1 - share}, "others": {"young": young}})


@pytest.mark.parametrize(
    ("engine", "controller", "dimension", "tolerance"),
    [
        ("mean_field", "none", 1, 1e-4),
        ("mean_field", "bellman", 1, 1e-3),
        ("mean_field", "mpc", 1, 1e-3),
        ("fokker_planck", "optimal", 1, 1e-3),
        ("dsmc", "bellman_weighted", 1, 0.015),
        ("dsmc", "bellman", 1, 0.015),
        pytest.param("mean_field", "binary", 1, 3e-3, marks=SLOW),
        pytest.param("mean_field", "optimal", 2, 5e-3, marks=SLOW),
    ],
)
def test_splitting_the_followers_changes_no_cost(engine, controller, dimension, tolerance):
    """The class has the upper 30% of the first axis, so it matters that each part counts."""
    noise = {"noise": {"sigma": 0.2 * (engine == "fokker_planck")}}
    whole = scenario(
        size=30_000,
        engine=engine,
        controller=controller,
        dimension=dimension,
        horizon=1,
        cost={"terminal": 1, "a_l": 0.05, "gamma": 0.1},
        kernel={"fl": {"name": "gaussian", "radius": 1}},
        bellman={"points": 9},
        optimal={"starts": 1},
        mean_field={"particles": 200},
        fokker_planck={"cells": 100},
    ).updated({"followers": noise, "leaders": noise})
    parts = split(whole, 0.3, low=[0.4, -1][:dimension])
    parts = parts.updated({"followers": {"initial": {"high": [0.4, 1][:dimension]}}})
    expected, run = tpbb.simulate(whole), tpbb.simulate(parts)
    assert run["cost"] == pytest.approx(float(expected["cost"]), rel=tolerance)
    assert run["cost_control"] == pytest.approx(float(expected["cost_control"]), rel=20 * tolerance)


@pytest.mark.parametrize("engine", ["dsmc", "agents"])
def test_a_users_loss_is_a_mean_over_the_crowd_by_mass(engine):
    def standing_at(value, mass):
        return {"mass": mass, "initial": {"kind": "point", "value": value}}

    still = {"influence": {"name": "zero"}, "crowd": True}
    case = scenario(
        size=10,
        engine=engine,
        controller="none",
        horizon=1,
        cost={"loss": "x > 0", "discount": 0},
        kernel={"fl": {"name": "zero"}},
        others={"left": standing_at(-0.5, 3) | still, "media": standing_at(0.9, 0)},
    ).updated({"followers": standing_at(0.5, 1)})
    assert tpbb.simulate(case)["tracking_followers"] == pytest.approx(0.25)


def test_a_crowd_may_consist_of_further_classes_alone():
    whole = scenario(engine="mean_field", controller="riccati", horizon=1, bellman={"points": 9})
    cost = float(tpbb.simulate(whole)["cost"])
    assert tpbb.simulate(split(whole, 1))["cost"] == pytest.approx(cost)


def test_the_defaults_of_the_new_keys_change_no_key():
    plain = scenario(others={"rival": {}})
    explicit = {
        "followers": {"drift": 0, "turnover": {"rate": 0, "initial": {"low": 0}}},
        "leaders": {"heeds": {"rival": {"name": "zero"}}},
        "others": {"rival": {"crowd": False, "controller": "none", "control": {"high": 2}}},
        "integrator": "euler",
    }
    assert engines.run_key(plain.updated(explicit)) == engines.run_key(plain)


def test_a_new_kernel_adds_one_dimension_to_a_stored_sweep(sweep):
    before = sweep("controller=none", "others.media.mass=0.1")["cost"].values
    after = sweep("controller=none", "others.media.mass=0.1", "leaders.heeds.media.name=constant")
    assert after["cost"].dims == ("leaders_heeds_media_name", "replica")
    np.testing.assert_array_equal(after["cost"][0], before)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"followers": {"heeds": {"leaders": {}}}}, "followers.heeds.leaders: .* Set kernel.fl"),
        ({"followers": {"heeds": {"young": {}}}}, "Set others.young.influence"),
        ({"others": {"young": {"heeds": {"young": {}}}}}, "Set others.young.cohesion"),
        ({"others": {"young": {"heeds": {"followers": {}}}}}, "Set others.young.attention"),
        ({"leaders": {"heeds": {"yung": {}}}}, "no such population. Did you mean young"),
    ],
)
def test_a_pair_with_a_key_of_its_own_or_without_a_partner_is_refused(changes, message):
    with pytest.raises(tpbb.InputError, match=message):
        scenario(others={"young": {}}).updated(changes)
