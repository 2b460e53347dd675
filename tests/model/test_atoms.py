"""Agents who start exactly a confidence radius apart interact, whatever the rounding."""

from pathlib import Path

import numpy as np
import pytest

import tpbb
from support import scenario
from tpbb import engines
from tpbb.engines.corrections import corrections_of

NOISY = {"followers": {"noise": {"sigma": 0.1}}}
ELEVEN_POINT_SCALE = {"kind": "file", "path": "scale.csv", "scale": {"low": 0, "high": 10}}
LITERAL_RADIUS = {"name": "expression", "expr": "where(distance<0.4, 1, -0.2)"}


@pytest.fixture(autouse=True)
def write_survey(in_scratch_folder):
    Path("scale.csv").write_text("answer\n" + "\n".join(map(str, range(11))))


def point(value):
    return {"kind": "point", "value": value}


def confidence(radius):
    return {"name": "bounded_confidence", "radius": radius}


def step_function(x, y, radius):
    return 1.0 * (abs(x - y) <= radius)


def build_scenario(kernel, of_followers, of_leaders=None, **changes):
    case = scenario(size=220, controller="none", kernel=kernel, followers={"initial": of_followers})
    return case.updated({"leaders": {"initial": of_leaders or {}}}).updated(changes)


def list_warnings(case):
    return [message for message in engines.check(case) if "Rounding decides" in message]


def has_ties(case):
    return "ties interact" in [correction.name for correction in corrections_of(case)]


@pytest.mark.parametrize("engine", ["dsmc", "mean_field", "agents"])
@pytest.mark.parametrize(
    ("follower", "leader", "changes"),
    [
        (0.1, 0.4, {}),
        (0.7, 1.0, {}),
        (10.1, 10.4, {"cost.target": 10}),
        (0.9, -0.8, {"boundary.kind": "periodic"}),
        ([0.22, 0.56], [0.4, 0.8], {"dimension": 2}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(single precision|too coarse)")
def test_a_follower_is_drawn_to_a_leader_at_the_radius(engine, follower, leader, changes):
    """The leaders rest, so the gap of 0.3 decays at the rate of their mass."""
    case = scenario(size=400, controller="none", engine=engine, horizon=1, **changes).updated(
        {
            "kernel": {"ff": {"name": "zero"}, "fl": confidence(0.3)},
            "followers.initial": point(follower),
            "leaders.initial": point(leader),
        }
    )
    run = tpbb.simulate(case)
    gap = case.boundary.nearest(np.array(leader), run["final_mean_followers"].values)
    distance = np.linalg.norm(gap - run["final_mean_followers"].values)
    assert distance == pytest.approx(0.3 * np.exp(-0.5), rel=0.02)
    assert not list_warnings(case)


def simulate_without_leaders(kernel, initial, horizon):
    changes = {"engine": "mean_field", "leaders.mass": 0, "horizon": horizon, "record.interval": 5}
    return tpbb.simulate(build_scenario({"ff": kernel | {"normalised": True}}, initial, **changes))


@pytest.mark.parametrize(("radius", "cluster_count"), [(0.35, 3), (0.1, 9)])
def test_evenly_spaced_particles_form_the_clusters_of_any_nearby_radius(radius, cluster_count):
    for offset in -1e-7, 0, 1e-7:
        run = simulate_without_leaders(confidence(radius + offset), {}, horizon=100)
        assert run.tpbb.clusters()["count"] == cluster_count
        assert abs(run["final_mean_followers"]) < 1e-9


@pytest.mark.parametrize(
    "shape",
    [
        {"name": "bounded_confidence"},
        {"name": "expression", "expr": "distance <= radius"},
        {"name": step_function},
    ],
)
def test_neighbouring_answers_of_a_survey_interact(shape):
    """In the first step the inner answers are balanced, and the two outer ones move at 0.1."""
    run = simulate_without_leaders(shape | {"radius": 0.2}, ELEVEN_POINT_SCALE, horizon=0.01)
    expected = np.linspace(-1, 1, 11)
    expected[[0, -1]] *= 1 - 0.1 * 0.01
    change = run["final_var_followers"] - run["var_followers"][0]
    assert float(change) == pytest.approx(expected.var() - 0.4, rel=0.01)


def test_only_runs_with_a_tie_at_a_jump_are_corrected():
    assert has_ties(build_scenario({"ff": confidence(0.4)}, ELEVEN_POINT_SCALE))
    assert has_ties(build_scenario({"ff": confidence(0.1)}, {}, engine="mean_field"))
    smooth = {"name": "expression", "expr": "exp(-distance/radius)", "radius": 0.4}
    for case in (
        build_scenario({"ff": confidence(0.41)}, ELEVEN_POINT_SCALE),
        build_scenario({"ff": smooth}, ELEVEN_POINT_SCALE),
        build_scenario({"ff": confidence(0.4)}, ELEVEN_POINT_SCALE | {"spread": True}),
        build_scenario({"fl": confidence(0.5)}, point(0), point(0.5), **NOISY),
        build_scenario({"ff": confidence(0.1)}, {}, engine="agents"),
        build_scenario({"ff": confidence(0.101)}, {}, engine="mean_field"),
        scenario("test2"),
    ):
        assert not has_ties(case) and not list_warnings(case)


def test_a_jump_at_a_distance_other_than_the_radius_is_warned_of():
    (message,) = list_warnings(build_scenario({"ff": LITERAL_RADIUS}, ELEVEN_POINT_SCALE))
    assert "kernel.ff jumps exactly at the distance 0.4" in message
    assert "kernel.ff.radius" in message and "followers.initial.spread=true" in message
    camps = {"kind": "mixture", "components": {"a": point(-0.2), "b": point(0.2)}}
    assert list_warnings(build_scenario({"ff": LITERAL_RADIUS}, camps))
    on_a_circle = {"boundary": {"kind": "periodic"}}
    assert list_warnings(
        build_scenario({"fl": LITERAL_RADIUS}, point(0.9), point(-0.7), **on_a_circle)
    )
