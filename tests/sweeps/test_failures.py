"""Real launches that lose a process, a file or their disk, and then end as if nothing happened."""

import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
import xarray as xr

import tpbb
from support import TINY, TPBB, assert_same_results, command, stamps, stored_runs, wait_until
from support.launches import (
    RUN,
    RUN_SERIALLY,
    SWEEP,
    begun_jobs,
    committed,
    fault_environment,
    held_launch,
    launch_log,
    sweep_status,
)
from tpbb.sweeps.executing.window import TASKS_PER_THREAD


@pytest.mark.parametrize("place", [pytest.param("solve", marks=pytest.mark.slow), "run"])
@pytest.mark.slow
def test_a_killed_worker_is_replaced(place, finish):
    # Dask gives a nanny up if its worker is away when this timeout ends.
    impatient = {"DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "10ms"}
    one_worker = "cluster.workers=1", "cluster.wait=20"
    done = command(*RUN, *one_worker, env=fault_environment(f"{place} worker") | impatient)
    assert Path("struck").exists()
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    # A result that the driver had not fetched yet is lost with its worker.
    assert 2 + 6 + 1 <= len(begun_jobs()) <= 2 + 6 + TASKS_PER_THREAD
    finish()


@pytest.mark.parametrize(
    "place",
    [
        pytest.param("solve", marks=pytest.mark.slow),
        pytest.param("write-maps", marks=pytest.mark.slow),
        "write-runs-2",
        pytest.param("write-view", marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_a_killed_driver_leaves_a_sweep_that_opens_and_resumes(place, finish, cli):
    # With workers, the command returns only when they have ended too, since they hold its pipes.
    arguments = RUN if place == "solve" else RUN_SERIALLY
    done = command(*arguments, env=fault_environment(f"{place} driver", SLOW=0.3))
    assert done.returncode == -signal.SIGKILL
    assert xr.open_zarr("out/sweep.zarr")["status"].size == 6
    assert (
        len(committed())
        == sweep_status(cli)["done"]
        == xr.open_zarr("out/sweep.zarr")["cost"].count()
    )
    assert not sweep_status(cli)["running"]
    finish()


@pytest.mark.slow
def test_a_signal_that_arrives_in_a_callback_still_stops_the_launch(finish):
    done = command(*RUN_SERIALLY, env=fault_environment("write-maps callback"))
    assert done.returncode == 130 and "Traceback" not in done.stderr, done.stderr
    assert len(committed()) < 6
    finish()


@pytest.mark.slow
@pytest.mark.parametrize(("place", "failed"), [("run", 1), ("one-map", 3)])
def test_a_task_that_always_kills_its_worker_fails_alone(place, failed, finish):
    done = command(*RUN, env=fault_environment(f"{place} always"))
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert done.stderr.count("killed its worker") == failed
    assert "cost.gamma=2.0, replica 1: " in done.stderr
    cells = xr.open_zarr("out/sweep.zarr")["status"].values.ravel().tolist()
    assert (cells.count("failed"), cells.count("done")) == (failed, 6 - failed)
    finish()


@pytest.mark.slow
def test_runs_that_exceed_the_memory_fail_and_those_behind_them_finish():
    settings = "controller=none", "cost.gamma=2,1", "cluster.workers=1", "cluster.memory=700MB"
    done = command(*RUN, *settings, env=fault_environment(HOARD=8 * 10**8))
    assert done.returncode == 1 and "Traceback" not in done.stderr, done.stderr
    assert done.stderr.count("killed its worker") == 3
    status = tpbb.open_sweep("out")["status"]
    assert status.sel(cost_gamma=2).values.tolist() == ["failed"] * 3
    assert status.sel(cost_gamma=1).values.tolist() == ["done"] * 3


@pytest.mark.parametrize("limit", [1000, 9000])
def test_a_disk_that_takes_no_more(limit, finish, cli, monkeypatch):
    """The lower limit on a file's size stops the manifest, and the higher one the maps."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # The limit would cut such files short.
    soft_limit, hard_limit = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, hard_limit))
    try:
        status, _, err = cli(*RUN_SERIALLY)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft_limit, hard_limit))
    assert status == 1
    assert "File too large" in err and "Traceback" not in err
    finish()


@pytest.mark.slow
def test_a_disk_that_fills_up_during_the_runs(undisturbed):
    """On a real file system of 1 MB, in a mount namespace of the test's own."""
    Path("out").mkdir()
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    mount = "mount -t tmpfs -o size=1m tmpfs out"
    if subprocess.run(f"unshare -rm {mount}", shell=True, capture_output=True).returncode:
        pytest.skip("can't mount a small file system here")
    script = f"""{mount}
        (until ls out/runs/*; do sleep .02; done
         until [ -e ended ]; do cat /dev/zero >>out/ballast; touch release; done) >/dev/null 2>&1 &
        "$@" 2> first.log; echo $?
        touch ended; wait; rm out/ballast; cp -a out before
        "$@" > /dev/null; echo $?
        cp -a out copy"""
    done = subprocess.run(
        [*private, script, "sh", *TPBB, *RUN],
        env=os.environ | fault_environment("run nobody", SLOW=0.3),
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.stdout.split()[-2:] == ["1", "0"], done.stderr
    log = Path("first.log").read_text()
    assert "No space left on device" in log and "Traceback" not in log
    assert 0 < len(committed("before")) < 6
    assert committed("before").items() <= committed("copy").items()
    assert_same_results(tpbb.open_sweep("copy"), undisturbed)


@pytest.mark.parametrize("damage", ["truncate", "flip"])
def test_damaged_files_are_computed_again(damage, undisturbed, cli):
    dataset = tpbb.sweep(*SWEEP, "cluster=serial")
    pack = min(Path("out/runs").iterdir())
    stored = Path(f"maps/{dataset['map_key'].values[0, 0]}.npz")
    for path, place in (pack, -30), (stored, stored.stat().st_size // 2):
        content = bytearray(path.read_bytes())
        content[place] ^= 0xFF
        path.write_bytes(content[:-30] if damage == "truncate" else content)
    if damage == "truncate":
        assert sweep_status(cli)["pending"] == 1
    else:
        with pytest.raises(tpbb.InputError, match=r"is damaged. `tpbb run .*` computes it again"):
            tpbb.open_sweep("out").load()
    with pytest.raises(tpbb.InputError, match="damaged"):
        tpbb.open_feedback(stored)
    before = stored_runs("out") | stamps("maps")
    assert_same_results(tpbb.sweep(*SWEEP, "cluster=serial"), undisturbed)
    assert_same_results(tpbb.open_sweep("out"), undisturbed)
    changed = {name for name, _ in before.items() - (stored_runs("out") | stamps("maps")).items()}
    assert len(changed) == 2 and stored.name in changed


@pytest.mark.slow
def test_during_a_launch_it_can_be_read_but_not_joined_and_ctrl_c_stops_it(cli, finish):
    with held_launch() as process:
        assert sweep_status(cli).items() >= {"running": True, "done": 5, "pending": 1}.items()
        wait_until(lambda: xr.open_zarr("out/sweep.zarr")["cost"].count() == 5)
        code, _, message = cli(*RUN)
        assert code == 2 and "another launch is writing" in message

        start = time.monotonic()
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 130 and "Traceback" not in launch_log(), launch_log()
        assert time.monotonic() - start < 30  # the held run would never end by itself
    assert xr.open_zarr("out/sweep.zarr")["status"].values[1, 1] == "pending"
    finish()


def test_three_diverging_points_are_all_reported(cli):
    axis = "kernel.ff.strength=-90,-80,-70,1"
    status, _, err = cli("run", *TINY, "cluster=serial", "controller=none", axis, "output=out")
    assert status == 1
    for strength in -90, -80, -70:
        assert f"kernel.ff.strength={strength}.0, replica 0: the followers diverged" in err
    dataset = xr.open_zarr("out/sweep.zarr").isel(replica=0)
    assert dataset["status"].values.tolist() == ["failed"] * 3 + ["done"]
    assert dataset["density_leaders"].isnull().all(["t", "x"]).values.tolist() == [1, 1, 1, 0]
    assert "diverged" in dataset["failure"].values[0]
    assert sweep_status(cli).items() >= {"done": 1, "failed": 3, "pending": 0}.items()
    assert cli("status", "out")[1].count("diverged") == 3


def test_a_map_that_fails_takes_only_its_own_runs(sweep):
    with pytest.warns(UserWarning, match="its map failed: bellman.order=2 does not converge"):
        dataset = sweep("experiment=test2", "bellman.points=21", "bellman.order=1,2")
    assert dataset["status"].values.tolist() == [["done"], ["failed"]]


@pytest.mark.slow
def test_ctrl_c_while_the_workers_start():
    process = subprocess.Popen(
        [*TPBB, *RUN], stderr=subprocess.PIPE, text=True, start_new_session=True
    )
    wait_until(lambda: len(psutil.Process(process.pid).children()) > 1)
    os.killpg(process.pid, signal.SIGINT)
    _, message = process.communicate(timeout=60)
    assert process.returncode == 130 and "Traceback" not in message, message
