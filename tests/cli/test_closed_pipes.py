"""A reader that stops reading, as `head` does, changes neither the work nor the exit status."""

import os
import subprocess
from pathlib import Path

import pytest

import tpbb
from support import QUIET, TINY, TPBB

TALKATIVE = """
def push(t, y, followers, leaders):
    print("thinking", flush=True)
    return 0.0 * y
"""


def status_without_a_reader(*arguments):
    """Run `tpbb` with both its streams on a pipe that nobody reads, and return its exit status."""
    reader, writer = os.pipe()
    os.close(reader)
    try:
        done = subprocess.run([*TPBB, *arguments], stdout=writer, stderr=writer, timeout=240)
    finally:
        os.close(writer)
    return done.returncode


@pytest.mark.slow
def test_a_sweep_is_finished_even_if_its_workers_print():
    Path("talkative.py").write_text(TALKATIVE)
    settings = [*TINY, QUIET, "cluster.workers=1", "controller=talkative.push", "output=out"]
    assert status_without_a_reader("run", *settings) == 0
    assert tpbb.open_sweep("out")["status"].values.tolist() == ["done"]


@pytest.mark.slow
def test_points_are_removed(sweep):
    sweep("controller=none", "leaders.mass=0.1,0.2,0.3")
    arguments = ["remove", "out", "--where", "leaders_mass=0.2"]
    assert status_without_a_reader(*arguments, "--yes") == 0
    assert tpbb.open_sweep("out")["leaders_mass"].values.tolist() == [0.1, 0.3]


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (["nonsense"], 2),
        pytest.param(["--version"], 0, marks=pytest.mark.slow),
        pytest.param(["plot", "--help"], 0, marks=pytest.mark.slow),
    ],
)
def test_the_status_is_the_true_one(arguments, status):
    assert status_without_a_reader(*arguments) == status


def test_any_other_broken_pipe_is_a_failure(cli, monkeypatch):
    def lose_a_connection(*arguments):
        raise BrokenPipeError(32, "Broken pipe")

    monkeypatch.setattr("tpbb.cli.status.main", lose_a_connection)
    status, _, message = cli("status", "out")
    assert status == 1
    assert "Broken pipe" in message
