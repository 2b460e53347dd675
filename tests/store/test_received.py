"""Folders that have come from other people, other tools and other systems."""

import json
import os
import pickle
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import tpbb
from support import ROOT, TINY, TPBB, UNPRIVILEGED, assert_same_results, read_only
from support.folders import everything, load_view

UNCONTROLLED = "controller=none"
SERIAL = "cluster=serial"


class Marker:
    """Unpickling this makes the folder `unpickled`."""

    def __reduce__(self):
        return os.mkdir, ("unpickled",)


def give_away(*paths):
    """Make these folders look like those of another user, whose umask is 022."""
    for path in map(Path, paths):
        for part in path, *path.rglob("*"):
            part.chmod(0o755 if os.geteuid() == 0 else 0o555)
            if os.geteuid() == 0:
                shutil.chown(part, 12345, 12345)


def unprivileged(*arguments):
    """Run the command in a process that must obey permissions, even if the tests run as root."""
    return subprocess.run([*UNPRIVILEGED, *TPBB, *arguments], capture_output=True, text=True)


@pytest.fixture
def with_function(copy_sweep):
    """Make the sweep `out`, with a user's kernel and a survey's law, and return its dataset."""
    study = str(ROOT / "workflows/own_model.yaml")
    copy_sweep(study, UNCONTROLLED, "replicas=1", "kernel.ff.params.conviction=0.5")
    return tpbb.open_sweep("out").load()


@pytest.mark.parametrize("consolidated", [True, False])
@pytest.mark.parametrize("role", ["filters", "compressor"])
def test_a_view_with_a_foreign_codec_is_refused_unread(copy_sweep, cli, consolidated, role):
    copy_sweep(UNCONTROLLED)
    path = shutil.copytree(Path("out/sweep.zarr"), Path("received/sweep.zarr"))
    metadata = json.loads((path / ".zmetadata").read_text())
    array = metadata["metadata"]["failure/.zarray"]
    if role == "filters":
        array.update(filters=[*array["filters"], {"id": "pickle"}], compressor=None)
    else:
        array.update(compressor={"id": "pickle"})
    if consolidated:
        (path / ".zmetadata").write_text(json.dumps(metadata))
    else:
        (path / ".zmetadata").unlink()
        (path / "failure/.zarray").write_text(json.dumps(array))
    (path / "failure/0").write_bytes(pickle.dumps(np.array([Marker()])))
    status, _, message = cli("export", "received", "runs.csv")
    assert status == 2 and "uses the codec pickle" in message
    assert not Path("unpickled").exists()


def test_a_replay_says_which_stored_code_it_runs(with_function, sweep, cli):
    (code,) = Path("out/inputs").glob("*.py")
    status, _, message = cli("run", "out", "--dry-run")
    assert status == 0 and "Running the Python code" in message and code.name in message
    sweep(UNCONTROLLED, "output=plain")
    assert cli("run", "plain", "--dry-run")[2] == ""


@pytest.mark.slow
def test_a_view_of_another_user_is_replaced(copy_sweep):
    copy_sweep(UNCONTROLLED, "cost.a_f=1,2")
    copy_sweep(UNCONTROLLED, "cost.a_f=3", to="other")
    shutil.copytree("out/sweep.zarr", "out/.sweep.zarr.old")
    give_away("out/sweep.zarr", "out/.sweep.zarr.old")
    done = unprivileged("merge", "out", "other")
    assert (done.returncode, done.stderr) == (0, "")
    assert load_view()["cost"].count() == 3


@pytest.mark.slow
@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a folder away")
def test_a_launch_ends_well_where_the_view_cannot_be_replaced(copy_sweep):
    copy_sweep(UNCONTROLLED, "cost.a_f=1")
    give_away("out/sweep.zarr")
    shutil.chown("out", 12345, 12345)
    Path("out").chmod(0o1777)
    done = unprivileged("run", *TINY, UNCONTROLLED, "cost.a_f=2", "output=out", SERIAL)
    assert done.returncode == 0 and done.stderr.count("can't be written") == 1, done.stderr
    assert tpbb.open_sweep("out")["cost"].count() == 2


def test_a_failure_of_the_view_is_one_warning(copy_sweep, sweep, monkeypatch, capsys):
    copy_sweep(UNCONTROLLED, "cost.a_f=1")
    replace = os.replace

    def failing(source, target):
        if "sweep.zarr" in str(target):
            raise OSError(28, "No space left on device")
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", failing)
        assert sweep(UNCONTROLLED, "cost.a_f=2")["cost"].count() == 2
    assert capsys.readouterr().err.count("No space left on device") == 1
    assert tpbb.open_sweep("out").load().equals(load_view())


@pytest.mark.parametrize("dangling", [False, True])
def test_a_linked_view_is_replaced_and_its_target_is_left_alone(
    copy_sweep, sweep, cli, capsys, dangling
):
    copy_sweep(UNCONTROLLED, "cost.a_f=1")
    target = Path("out/sweep.zarr").rename("elsewhere").resolve()
    Path("out/sweep.zarr").symlink_to(target / "gone" if dangling else target)
    assert cli("status", "out/sweep.zarr")[0] == 0
    before = everything(target)
    sweep(UNCONTROLLED, "cost.a_f=2")
    assert "was a symbolic link" in capsys.readouterr().err
    assert sweep(UNCONTROLLED, "cost.a_f=3").load().equals(load_view())
    assert everything(target) == before


def test_a_sweep_whose_line_ends_git_has_converted_is_repeated(with_function, cli):
    for path in Path("out/manifest.json"), *Path("out/inputs").iterdir():
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert_same_results(tpbb.sweep("out", "output=again", SERIAL), with_function)
    assert cli("merge", "all", "out")[0] == 0


@pytest.mark.slow
def test_a_read_only_sweep_is_repeated_with_a_cache_that_can_be_written(sweep):
    sweep("output=theirs/sweep", "cache=theirs/maps")
    read_only("theirs")
    done = unprivileged("run", "theirs/sweep", "output=again", "--dry-run")
    assert done.returncode == 0 and str(Path("results/maps").resolve()) in done.stdout, done.stderr


def test_the_files_of_file_managers_and_of_git_do_not_count(sweep):
    Path("out").mkdir()
    for name in ".DS_Store", "._.DS_Store", "Thumbs.db", "desktop.ini", ".gitkeep":
        Path("out", name).touch()
    whole = sweep(UNCONTROLLED).load()
    Path("out/sweep.zarr/.DS_Store").touch()
    before = everything("out")
    assert tpbb.open_sweep("out").load().identical(whole)
    assert everything("out") == before
