"""`refinement` halves an engine's own steps and spacings, and leaves the controller alone."""

import pytest

import tpbb
from support import scenario
from tpbb import control, engines

NOISE = {"followers": {"noise": {"sigma": 0.2}}, "leaders": {"noise": {"sigma": 0.2}}}
SHORT = {"size": 400, "horizon": 0.1, "controller": "none"}


@pytest.mark.parametrize(
    ("coarse", "by_hand"),
    [
        ({"engine": "dsmc"}, {"epsilon": 0.0025}),
        ({"engine": "dsmc", "dt": 0.004}, {"epsilon": 0.0025, "dt": 0.001}),
        ({"engine": "agents"}, {"dt": 0.0025}),
        (
            {"engine": "mean_field", "mean_field": {"particles": 10}},
            {"dt": 0.0025, "mean_field": {"particles": 40}},
        ),
        (
            {"engine": "mean_field", "mean_field": {"particles": 10}, "dimension": 2},
            {"dt": 0.0025, "mean_field": {"particles": 160}},
        ),
        (
            {"engine": "fokker_planck", "fokker_planck": {"cells": 50}, **NOISE},
            {"dt": 0.0025, "fokker_planck": {"cells": 200}},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*too weak for cells")
def test_two_refinements_quarter_the_steps_and_spacings(coarse, by_hand):
    refined = scenario(**SHORT, **coarse, refinement=2)
    explicit = scenario(**SHORT, **coarse).updated(by_hand)
    assert engines.run_key(refined) == engines.run_key(explicit)
    assert tpbb.simulate(refined)["cost"] == tpbb.simulate(explicit)["cost"]


@pytest.mark.parametrize("controller", ["bellman", "riccati", "optimal"])
def test_all_levels_share_the_map_or_plan(controller):
    levels = [scenario(controller=controller, refinement=level) for level in range(3)]
    assert len(set(map(control.solution_key, levels))) == 1
    assert len(set(map(engines.run_key, levels))) == 3


def test_a_sweep_of_levels_has_one_dimension_for_them(sweep):
    assert sweep("refinement=0,1", "controller=none")["cost"].dims == ("refinement", "replica")


@pytest.mark.parametrize(
    ("engine", "message"),
    [
        ("mean_field", "11 turns mean_field.particles into 1,638,400"),
        ("fokker_planck", "11 turns fokker_planck.cells into 819,200"),
    ],
)
def test_a_level_beyond_a_limit_is_refused(engine, message):
    with pytest.raises(tpbb.InputError, match=f"refinement: {message}"):
        tpbb.simulate(scenario(engine=engine, refinement=11))
