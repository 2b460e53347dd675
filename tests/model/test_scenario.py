import dataclasses

import numpy as np
import pytest

import tpbb
from support import experiment, scenario
from tpbb import control, engines


def test_the_defaults_by_hand_are_those_of_the_configuration():
    assert tpbb.Scenario() == tpbb.configure()


def test_a_scenario_built_by_hand_is_frozen_typed_and_checked():
    built = tpbb.Scenario(cost=tpbb.Cost(gamma=2), followers=tpbb.Population(samples=1e4))
    assert built == tpbb.configure("cost.gamma=2.0", "followers.samples=10000")
    assert type(built.cost.gamma) is float and type(built.followers.samples) is int
    with pytest.raises(dataclasses.FrozenInstanceError):
        built.horizon = 1
    with pytest.raises(tpbb.InputError, match="gamma: must be at least 0"):
        tpbb.Cost(gamma=-1)


@pytest.mark.parametrize(("name", "high", "points"), [("test1", 1, 41), ("test2", 1.4, 49)])
def test_the_default_box_covers_the_supports(name, high, points):
    assert dataclasses.astuple(experiment(name).grid) == (-1, high, points)


def test_the_last_step_ends_on_the_horizon():
    assert experiment("test1").step_times.size == 376
    np.testing.assert_allclose(scenario(horizon=0.01, dt=0.004).step_times, [0, 0.004, 0.008, 0.01])


def test_a_maps_key_ignores_what_the_map_does_not_depend_on():
    key = control.solution_key(scenario())
    for change in (
        {"cost": {"gamma": 1}},
        {"kernel": {"ff": {"radius": 0.7}}},
        {"leaders": {"mass": 0.25, "samples": 10}},
        {"bellman": {"points": 41}},
        {"horizon": 1, "seed": 3, "dt": 0.001},
    ):
        assert control.solution_key(scenario(**change)) == key


def test_every_setting_that_matters_changes_the_runs_key():
    base = scenario("test2", kernel={"ll": {"name": "cucker_smale"}})
    changes = {
        "cost": {"a_f": 2, "a_l": 2, "gamma": 2, "discount": 2, "target": 0.1},
        "kernel": {"ff": {"radius": 0.4}, "fl": {"strength": 2}, "ll": {"exponent": 2}},
        "followers": {"mass": 0.9, "samples": 10, "initial": {"low": 0}},
        "leaders": {"mass": 0.4, "samples": 10, "initial": {"high": 0.6}},
        "control": {"low": -2, "high": 2, "samples": 10},
        "bellman": {"points": 9, "low": -2, "high": 2, "order": 1, "tolerance": 1e-3},
        "record": {"interval": 0.1, "bin_width": 0.1, "low": -2, "high": 2},
    }
    singles = [{group: {k: v}} for group, keys in changes.items() for k, v in keys.items()]
    singles += [{"horizon": 1}, {"epsilon": 0.02}, {"dt": 0.001}, {"seed": 1}, {}]
    assert len({engines.run_key(base.updated(change)) for change in singles}) == len(singles)


def test_a_copy_shares_the_system_unless_the_dynamics_change():
    base = tpbb.Scenario()
    assert base.updated({"cost": {"gamma": 0.5}, "horizon": 1}).system is base.system
    heavier = base.updated({"leaders": {"mass": 0.25}})
    assert heavier.system.populations[1].mass == 0.25


def test_changes_may_have_dotted_keys_beside_nested_ones():
    nested = {"kernel": {"ff": {"name": "gaussian", "radius": 0.2}}, "others": {"tv": {"mass": 1}}}
    mixed = {"kernel.ff.radius": 0.2, "kernel": {"ff.name": "gaussian"}, "others.tv.mass": 1}
    changed = tpbb.Scenario().updated(nested)
    assert tpbb.Scenario().updated(mixed) == changed
    assert tpbb.Scenario().updated(changed.flat()) == changed


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kernel.ff.radus": 1}, "kernel.ff.radus: unknown key. Did you mean radius"),
        ({"cost.gamma": 1, "cost": {"gamma": 2}}, "cost.gamma: is set twice"),
        (
            {"kernel.ff.radius": 1, "kernel": {"ff": {"radius": 2}}},
            "kernel.ff.radius: is set twice",
        ),
        ({"horizon.end": 1}, "horizon: must be a number"),
    ],
)
def test_a_wrong_dotted_key_is_named(changes, message):
    with pytest.raises(tpbb.InputError, match=message):
        tpbb.Scenario().updated(changes)
