"""A sweep's folder is enough to repeat it."""

import shutil
import sys
from pathlib import Path

import pytest

import tpbb
from support import ROOT, TINY, assert_same_results, stored_runs
from support.folders import everything
from tpbb.sweeps.launch import launch
from tpbb.sweeps.planning.arguments import plan_sweep
from tpbb.sweeps.planning.inputs import Inputs
from tpbb.user import functions

SERIAL = "cluster=serial"


@pytest.fixture
def received():
    """Return a sweep's folder that has two versions of a function and of a survey.

    The files from which the sweep was made are gone, as they would be for a colleague.
    """
    shutil.copytree(ROOT / "workflows", "own")
    Path("own/conf/experiment").mkdir(parents=True)
    Path("own/conf/experiment/base.yaml").write_text("# @package _global_\nseed: 7")
    Path("own/conf/experiment/mine.yaml").write_text("# @package _global_\ndefaults: [base]")
    Path("own/conf/experiment/private.yaml").write_text("secret: 1")
    settings = "own/own_model.yaml", *TINY, "experiment=mine", "controller=bellman", "replicas=2"
    settings += "kernel.ff.params.conviction=0.5", "output=sweep", SERIAL
    launch(plan_sweep(settings, "own/conf"))
    kernels = Path("own/own_kernels.py")
    survey = Path("own/survey.csv")
    kernels.write_text(kernels.read_text().replace("return 1.0", "return 0.75") + "\nSECRET = 1")
    survey.write_text("".join(survey.read_text().splitlines(keepends=True)[:100]))
    launch(plan_sweep(settings, "own/conf"))
    for folder in "own", "results":
        shutil.rmtree(folder)
    del sys.modules["own_kernels"]
    functions._shared_copy.cache_clear()
    Path("theirs").mkdir()
    return Path("sweep").rename("theirs/sweep")


@pytest.mark.slow
def test_a_colleague_repeats_it_and_gets_its_figures(received, cli):
    inputs = "".join(path.read_text() for path in (received / "inputs").iterdir())
    assert "def backfire" in inputs and "seed: 7" in inputs and "A polarised survey" in inputs
    assert "secret" not in inputs.lower()
    rows = (ROOT / "workflows/survey.csv").read_bytes().splitlines()
    assert not any(row in text for row in rows for text, _ in everything(received).values())

    status, out, err = cli("plot", received, "--kind", "feedback")
    assert (status, out) == (1, "") and "`tpbb run theirs/sweep` solves it again" in err
    before = stored_runs(received)
    original = tpbb.sweep(received, SERIAL)
    assert stored_runs(received) == before and original["cost"].count() == 4
    status, out, _ = cli("plot", received, "--kind", "feedback")
    assert (status, out.count("feedback")) == (0, 2)

    assert_same_results(tpbb.sweep(received, "output=again", SERIAL), original)
    assert not before.items() & stored_runs("again").items()
    shutil.rmtree(received)
    for pack in Path("again/runs").iterdir():
        pack.unlink()
    assert cli("run", "again", "--dry-run")[1].count("4 to compute") == 1


@pytest.mark.slow
def test_only_run_executes_stored_code_and_refuses_an_edited_copy(received, cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(functions, "load", None)
        for line in "query {}", "status {}", "plot {} --kind pareto", "merge all {}":
            assert cli(*line.format(received).split())[0] == 0
    for path in (received / "inputs").glob("*.py"):
        path.write_text(path.read_text() + "\nopen('ran', 'w')")
    status, _, err = cli("run", received, "output=again")
    assert status == 2 and "has been changed since it was stored" in err
    assert not Path("ran").exists() and not Path("again").exists()
    assert cli("run", "all", "output=again", "--dry-run")[0] == 0


def test_a_function_without_source_is_kept_as_bytecode(capsys):
    typed = {}
    exec("def rule(t, y, followers, leaders):\n    return -y * len({'a', 'b'})", typed)
    start = tpbb.configure(*TINY).updated({"controller": typed["rule"]})
    first = tpbb.sweep(start, "output=out", SERIAL)
    assert "source of rule can't be found" in capsys.readouterr().err
    assert_same_results(tpbb.sweep("out", "output=again", SERIAL), first)


def test_a_function_that_an_earlier_release_did_not_keep_is_imported_again(cli, monkeypatch):
    Path("odd.py").write_text("def k(x, y):\n    return 0.5")
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(Inputs, "_add_function", lambda *arguments: None)
        earlier_release.setattr(functions, "digest", lambda text: "an earlier hash")
        first = tpbb.sweep(*TINY, "kernel.ff.name=odd.k", "output=out", SERIAL)
    assert cli("run", "out")[0] == 0  # which has nothing to compute
    assert "doesn't hold odd.k" in cli("run", "out", "output=again", "--dry-run")[2]
    assert tpbb.sweep("out", "output=again", SERIAL)["cost"].equals(first["cost"])
    Path("odd.py").unlink()
    assert tpbb.sweep("again", "output=third", SERIAL)["cost"].equals(first["cost"])


def test_only_the_users_functions_are_announced_as_code_that_runs(sweep, cli):
    Path("half.py").write_text("def k(x, y):\n    return 0.5")
    sweep("controller=none", "kernel.ff.name=constant,half.k")
    _, _, err = cli("run", "out", "--dry-run")
    assert "names: half.k. It is stored in inputs/" in err


def test_a_designs_survey_is_read_again_in_each_points_own_way(sweep):
    """The design names only its file, so its column is that of the true model at each point."""
    Path("true.csv").write_text("a,b,c\n0.1,0.2,0.3\n0.4,0.5,0.6\n")
    Path("believed.csv").write_text("a,b,c\n-0.1,-0.2,-0.3\n-0.4,-0.5,-0.6\n")
    survey = {"kind": "file", "path": "true.csv"}
    study = {"followers.initial": survey, "design.followers.initial.path": "believed.csv"}
    sweep(study, "followers.initial.column=a,b,c", "controller=none")
    replayed = plan_sweep(["out"])
    laws = [replayed.scenario(row).designed.followers.initial.opinions for row in range(3)]
    assert [law.values.max() for law in laws] == [-0.1, -0.2, -0.3]
