"""The corrections after release 0.3.0, which wrote the fixture, retire only what they change."""

import shutil

import numpy as np
import pytest

import tpbb
from support import ROOT, stored_runs

SERIAL = "cluster=serial"
#: The controller, the engine and the leaders' mass of each point that a correction changes.
RETIRED = {("riccati", engine, 1.0) for engine in ("agents", "mean_field")}
RETIRED |= {("rules.contract", "agents", mass) for mass in (0.25, 0.5, 1.0)}


@pytest.fixture(autouse=True)
def stored(in_scratch_folder):
    shutil.copytree(ROOT / "tests/fixtures/before_bounded_feedback", ".", dirs_exist_ok=True)
    with pytest.warns(UserWarning, match=f"has {len(RETIRED)} points from before a correction"):
        return tpbb.open_sweep("sweep").load()


def list_points(mask):
    series = mask.any("replica").transpose("controller", "engine", "leaders_mass").to_series()
    return set(series[series].index)


@pytest.mark.parametrize("command", ["study.yaml", "sweep"])
def test_exactly_the_runs_whose_cost_changes_are_computed_again(stored, command):
    run_count = len(stored_runs("sweep"))
    updated = tpbb.sweep(command, SERIAL).load()
    assert len(stored_runs("sweep")) == run_count + len(RETIRED)
    assert updated["numerics"].values.tolist() == ["1.1", "3"]
    assert list_points(updated["status"].sel(numerics="1.1") == "done") == RETIRED

    fresh = tpbb.sweep("study.yaml", "output=fresh", SERIAL)["cost"].load()
    np.testing.assert_allclose(updated["cost"].sel(numerics="3"), fresh, rtol=1e-9)
    assert list_points(abs(fresh / stored["cost"] - 1) > 1e-9) == RETIRED


def test_broadcasting_reuses_the_runs_of_a_function(stored):
    before = stored_runs("sweep")
    settings = "controller=rules.contract", "engine=agents", "control.broadcast=true"
    tpbb.sweep("study.yaml", *settings, SERIAL)
    assert stored_runs("sweep") == before


@pytest.mark.parametrize(
    ("name", "retired", "fault"),
    [("ties", 0.3, "a radius apart"), ("game", "none", "plans that the leaders didn't play")],
)
def test_of_two_points_only_the_one_with_the_fault_is_retired(name, retired, fault):
    with pytest.warns(UserWarning, match=f"has 1 point from before a correction.*{fault}"):
        assert (tpbb.open_sweep(name)["status"] == "done").all()
    updated = tpbb.sweep(f"{name}.yaml", SERIAL)
    assert len(stored_runs(name)) == 3
    assert (updated["status"].sel(numerics="3") == "done").all()
    is_retired = (updated["status"].sel(numerics="1.1", replica=0) == "done").to_series()
    assert is_retired[is_retired].index.tolist() == [retired]
