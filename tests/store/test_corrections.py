"""A correction retires the stored runs that it changes, and no others.

The fixture was written by release 0.2.0, with light leaders under four controllers and two engines.
"""

import contextlib
import shutil
import warnings
from pathlib import Path
from typing import NamedTuple

import pytest
import xarray as xr

import tpbb
from support import ROOT, assert_same_results, stored_runs

FIXTURE = ROOT / "tests/fixtures/before_corrections"
SERIAL = "cluster=serial"
#: Kept runs of mean_field were summed over all pairs, which rounds otherwise than prefix sums do.
ROUNDING = 1e-12
#: The controller and the engine of each point that a correction changes.
RETIRED = {("bellman_weighted", "dsmc"), ("optimal", "dsmc"), ("optimal", "mean_field")}


class Fresh(NamedTuple):
    """Fresh is a copy of the fixture, in which the study has been run anew into `fresh`."""

    folder: Path
    dataset: xr.Dataset


@pytest.fixture(autouse=True)
def before(in_scratch_folder):
    """Copy the fixture into the test's folder, and return the dataset of its sweep."""
    shutil.copytree(FIXTURE, ".", dirs_exist_ok=True)
    with pytest.warns(UserWarning, match=f"has {len(RETIRED)} points from before a correction"):
        return tpbb.open_sweep("sweep").load()


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    """Return the folder and the dataset of the fixture's study, as this release computes it."""
    folder = tmp_path_factory.mktemp("corrected")
    shutil.copytree(FIXTURE, folder, dirs_exist_ok=True)
    with contextlib.chdir(folder):
        dataset = tpbb.sweep("study.yaml", "output=fresh", SERIAL).load()
    return Fresh(folder, dataset)


@pytest.fixture
def solved_plans(fresh):
    """Put the corrected plans in the test's cache, which spares solving them again."""
    shutil.copytree(fresh.folder / "maps", "maps", dirs_exist_ok=True)


def finished(dataset):
    """Return the controller and the engine of each point that has a finished run."""
    done = (dataset["status"] == "done").any("replica").to_series()
    return set(done[done].index)


def test_the_sweep_opens_whole_and_says_what_was_wrong(before, cli):
    assert dict(before["cost"].sizes) == {"controller": 4, "engine": 2, "replica": 1}
    assert before["cost"].notnull().all()
    status, _, messages = cli("query", "sweep")
    assert status == 0
    assert "control in kicks" in messages and "computes the corrected runs" in messages


@pytest.mark.parametrize("command", ["study.yaml", "sweep"])
def test_running_it_again_computes_only_the_retired_runs(before, fresh, solved_plans, command):
    old_runs = stored_runs("sweep")
    after = tpbb.sweep(command, SERIAL).load()
    new_runs = stored_runs("sweep")
    assert old_runs.items() <= new_runs.items()
    assert len(new_runs) == len(old_runs) + len(RETIRED)

    assert after["numerics"].values.tolist() == ["1.1", "2"]
    retired, valid = (after.sel(numerics=label, drop=True) for label in ("1.1", "2"))
    assert finished(retired) == RETIRED
    assert retired["cost"].fillna(valid["cost"]).equals(before["cost"])
    xr.testing.assert_allclose(valid["cost"], fresh.dataset["cost"], rtol=ROUNDING, atol=0)

    tpbb.sweep(command, SERIAL)
    assert stored_runs("sweep") == new_runs


def test_corrected_runs_at_other_settings_do_not_join_the_retired_ones():
    """Side by side along the mass, the two kinds would show a trend that isn't there."""
    after = tpbb.sweep("study.yaml", "leaders.mass=0.1", SERIAL)
    at_old_mass = after.sel(leaders_mass=0.05, drop=True)
    assert finished(at_old_mass.sel(numerics="1.1", drop=True)) == RETIRED
    assert len(finished(at_old_mass.sel(numerics="2", drop=True)) - RETIRED) == 8 - len(RETIRED)
    assert not finished(after.sel(leaders_mass=0.1, numerics="1.1", drop=True))


def test_extending_with_runs_that_no_correction_changes_adds_no_dimension():
    after = tpbb.sweep("study.yaml", "controller=none,bellman", "replicas=2", SERIAL)
    assert after["cost"].dims == ("controller", "engine", "replica")


def test_removing_the_retired_runs_leaves_an_ordinary_sweep(fresh, solved_plans, cli):
    tpbb.sweep("sweep", SERIAL)
    assert cli("remove", "sweep", "--where", "numerics=1.1", "--yes")[0] == 0
    with warnings.catch_warnings(action="error", category=UserWarning):
        left = tpbb.open_sweep("sweep")
    ignored = ["seconds", "config", "control_saturation"]  # The kept runs predate the last.
    left, right = (result.drop_vars(ignored) for result in (left, fresh.dataset))
    xr.testing.assert_allclose(left, right, rtol=ROUNDING, atol=ROUNDING)


def test_a_repeat_has_the_corrected_runs_alone(fresh):
    again = tpbb.sweep("sweep", "output=again", SERIAL)
    assert again["cost"].dims == ("controller", "engine", "replica")
    # A point that was kept has the configuration of its day, without the keys added since.
    assert_same_results(again.drop_vars("config"), fresh.dataset.drop_vars("config"))


def test_merging_keeps_retired_and_corrected_runs_apart(fresh, cli):
    shutil.copytree(fresh.folder / "fresh", "fresh")
    assert cli("merge", "fresh", "sweep")[0] == 0
    with pytest.warns(UserWarning, match="The valid runs are those at numerics=2"):
        merged = tpbb.open_sweep("fresh")
    assert finished(merged.sel(numerics="1.1", drop=True)) == RETIRED


def test_the_stored_maps_and_plans_open():
    kinds = {type(tpbb.open_feedback(path)).__name__ for path in FIXTURE.glob("maps/*.npz")}
    assert kinds == {"Feedback", "LinePlan", "FieldPlan"}
