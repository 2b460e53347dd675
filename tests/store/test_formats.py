"""Each folder in tests/fixtures was written by a release, and must open in every later one."""

import fcntl
import json
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import tpbb
from support import ROOT, TPBB, assert_same_results, read_only, stamps, stored_runs
from support.folders import copies_as_if_killed, everything, load_view
from support.launches import committed
from tpbb.store.records.points import Points
from tpbb.sweeps.planning.arguments import plan_sweep

SERIAL = "cluster=serial"


@pytest.fixture(autouse=True)
def format_1(in_scratch_folder):
    """Copy the sweep, the map cache and the study of format 1 into the test's folder."""
    shutil.copytree(ROOT / "tests/fixtures/format1", ".", dirs_exist_ok=True)


def test_a_sweep_of_format_1_opens_whole_and_can_be_rebuilt():
    before = everything("sweep")
    dataset = tpbb.open_sweep("sweep").load()
    assert dataset.identical(load_view("sweep"))
    assert everything("sweep") == before
    assert dataset["status"].values.tolist() == [["done", "done"], ["done", "done"]]
    assert dataset["controller"].values.tolist() == ["none", "bellman"]
    np.testing.assert_allclose(dataset["density_leaders"].integrate("x"), 0.5, rtol=1e-6)
    for damage in (
        Path("sweep/sweep.zarr/cost/0.0").unlink,
        lambda: shutil.rmtree("sweep/sweep.zarr"),
    ):
        damage()
        assert_same_results(tpbb.open_sweep("sweep")[list(dataset)], dataset)
        assert dataset.identical(load_view("sweep"))


@pytest.mark.slow
def test_format_1_opens_where_nothing_can_be_written():
    shutil.rmtree("sweep/sweep.zarr")
    query = [*read_only("sweep"), *TPBB, "query", "sweep", "--var", "final_near_target"]
    done = subprocess.run(query, capture_output=True, text=True)
    assert done.returncode == 0 and "bellman  2" in done.stdout, done.stderr
    assert "can't be written" in done.stderr


def test_a_sweep_of_format_1_extends_without_computing_its_runs_again():
    before = stored_runs("sweep") | stamps("maps")
    old = tpbb.open_sweep("sweep").load()
    dataset = tpbb.sweep("study.yaml", "replicas=3", SERIAL)
    assert dict(dataset["cost"].sizes) == {"controller": 2, "replica": 3}
    after = stored_runs("sweep") | stamps("maps")
    assert before.items() <= after.items() and len(after) == len(before) + 2
    assert dataset.isel(replica=[0, 1])[list(old)].equals(old)
    assert dataset.attrs["format_version"] == 2
    assert {path.suffix for path in Path("sweep/runs").iterdir()} == {".pack"}


@pytest.mark.parametrize("stride", [5, pytest.param(1, marks=pytest.mark.slow)])
def test_a_migration_that_is_killed_at_any_moment_loses_nothing(stride):
    Path(f"sweep/runs/{'0' * 24}-0.failed").write_text("a reason")
    old = committed("sweep")
    whole = load_view("sweep")
    with copies_as_if_killed("sweep", skip="sweep.zarr") as copies:
        tpbb.sweep("sweep", SERIAL)
    assert len(copies) > 8
    for copy in copies[::stride]:
        assert tpbb.open_sweep(copy).load().equals(whole)
        assert tpbb.sweep(copy, "cache=maps", SERIAL).load().equals(whole)
        assert committed(copy) == old and not list(copy.glob("runs/*.npz"))


def test_a_launch_of_the_release_that_wrote_format_1_is_respected(cli):
    with Path("sweep/.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert "another launch is writing" in cli("run", "study.yaml")[2]
        assert "A launch is running" in cli("status", "sweep")[1]


def test_a_sweep_of_format_2_opens_whole_and_repeats_itself():
    shutil.copytree(ROOT / "tests/fixtures/format2", "two")
    whole = load_view("two")
    assert whole["status"].values.tolist() == [["failed", "absent"], ["done"] * 2, ["done"] * 2]
    assert whole["control"].notnull().any(["t", "x"]).values.tolist() == [[0, 0], [1, 0], [1, 1]]
    shutil.rmtree("two/sweep.zarr")
    assert tpbb.open_sweep("two").load().equals(whole)
    before = stored_runs("two")
    with pytest.warns(UserWarning, match="diverged"):
        assert tpbb.sweep("two", SERIAL).load().equals(whole)
        assert stored_runs("two") == before
        again = tpbb.sweep("two", "output=again", SERIAL)
    np.testing.assert_allclose(again["cost"], whole["cost"], rtol=1e-4)


def test_the_stored_view_of_format_2_is_still_up_to_date():
    """Its seal holds tags and hashes of the metadata, which every release must work out alike."""
    shutil.copytree(ROOT / "tests/fixtures/format2", "two")
    before = everything("two")
    assert tpbb.open_sweep("two").load().identical(load_view("two"))
    assert everything("two") == before


def test_a_sweep_with_functions_from_python_3_11_finishes_and_gains_no_dimension():
    shutil.copytree(ROOT / "tests/fixtures/python311", "old")
    stored = tpbb.open_sweep("old/sweep").load()
    assert stored["status"].values[..., 0].tolist() == [["done", "pending"]] * 5
    finished = tpbb.sweep("old/sweep", SERIAL).load()
    assert finished.sel(cost_gamma=[0.5]).equals(stored.sel(cost_gamma=[0.5]))
    computed_by_the_release = [0.33356479, 0.40238502, 0.30827155, 0.28724666, 0.29485244]
    np.testing.assert_allclose(finished["cost"][:, 1, 0], computed_by_the_release, rtol=1e-7)

    before = stored_runs("old/sweep")
    repeated = tpbb.sweep("old/study.yaml", "output=old/sweep", SERIAL)
    assert repeated["cost"].dims == ("controller", "cost_gamma", "replica")
    assert stored_runs("old/sweep") == before


def test_a_map_of_format_1_opens():
    (path,) = Path("maps").glob("*.npz")
    stored = tpbb.open_feedback(path).to_xarray()
    fresh = tpbb.solve_feedback(tpbb.configure("study.yaml", "controller=bellman")).to_xarray()
    xr.testing.assert_allclose(stored, fresh, atol=1e-3)


def test_a_newer_format_is_refused(cli):
    manifest = Path("sweep/manifest.json")
    manifest.write_text(json.dumps({"format": 3}))
    for arguments in ("run", "study.yaml"), ("status", "sweep"), ("plot", "sweep"):
        status, _, err = cli(*arguments)
        assert status == 2 and "format version 3" in err and "upgrade tpbb" in err
    assert json.loads(manifest.read_text()) == {"format": 3}
    with zipfile.ZipFile("new.npz", "w") as archive:
        archive.writestr("meta.json", json.dumps({"format": 3}))
    with pytest.raises(tpbb.InputError, match="format version 3"):
        tpbb.open_feedback("new.npz")


def test_old_runs_sit_at_the_defaults_of_later_keys(cli):
    old = tpbb.open_sweep("sweep").load()
    dataset = tpbb.sweep("study.yaml", "leaders.noise.sigma=0.1", "cost.terminal=0", SERIAL)
    assert dataset["leaders_noise_sigma"].values.tolist() == [0, 0.1]
    assert dataset["cost"].sel(leaders_noise_sigma=0, drop=True).equals(old["cost"])
    assert (dataset["cost_terminal"] == 0).all() and dataset["cost"].ndim == 3
    assert cli("remove", "sweep", "--where", "leaders_noise_sigma=0", "--yes")[0] == 0
    assert tpbb.open_sweep("sweep")["cost"].dims == ("controller", "replica")


def test_an_old_point_has_the_defaults_of_its_further_populations_later_keys():
    point = plan_sweep(["others.rival.mass=0.2", "controller=none"]).points[0]
    later = "others.rival.crowd", "others.rival.influence.normalised", "refinement"
    old = point._replace(
        values={key: point.values[key] for key in point.values if key not in later}
    )
    assert len(Points.of([old, point])) == 1
    assert len(Points.union([Points.of([old]), Points.of([point])])) == 1
