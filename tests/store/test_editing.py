"""`tpbb merge` and `tpbb remove`, and runs without their series."""

import io
import json
from pathlib import Path

import pytest
import xarray as xr

import tpbb
from support import TINY, assert_same_results, stored_runs
from support.folders import copies_as_if_killed, everything, load_view

UNCONTROLLED = "controller=none"


def test_a_mistyped_launch_is_removed_with_its_dimensions(sweep, cli, monkeypatch):
    before = sweep(UNCONTROLLED, "cost.a_f=1,2").load()
    runs = stored_runs("out")
    assert sweep(UNCONTROLLED, "leaders.mass=5", "horizon=1")["cost"].ndim == 4
    files = everything("out")
    for answer, expected_status in ("", 1), ("n\n", 1), ("y\n", 0):
        assert everything("out") == files
        monkeypatch.setattr("sys.stdin", io.StringIO(answer))
        status, out, _ = cli("remove", "out", "--where", "leaders.mass=5")
        assert status == expected_status
        assert "1 point, with 1 finished run" in out and "leaders.mass=5" in out
    assert load_view().identical(before)
    assert tpbb.open_sweep("out").load().identical(before)
    assert stored_runs("out") == runs


def test_the_last_but_one_case_takes_the_dimension_point_with_it(sweep, cli):
    Path("study.yaml").write_text("cases: [{cost.a_f: 1}, {cost.a_f: 2}, {cost.a_f: 3, seed: 1}]")
    sweep(UNCONTROLLED, "study.yaml")
    cli("remove", "out", "--where", "point=0", "--yes")
    assert tpbb.open_sweep("out")["cost_a_f"].values.tolist() == [2, 3]
    cli("remove", "out", "--where", "seed=1", "--yes")
    assert_same_results(tpbb.open_sweep("out"), sweep(UNCONTROLLED, "cost.a_f=2", "output=alone"))


def test_what_cannot_be_removed_or_merged_changes_nothing(copy_sweep, sweep, cli):
    copy_sweep(UNCONTROLLED, "cost.a_f=1,2")
    sweep(UNCONTROLLED, "cost.a_f=3", "seed=1")
    Path("thesis").mkdir()
    Path("thesis/draft.tex").touch()
    before = everything(".")
    for arguments, message in {
        "remove out --yes": "--where",
        "remove out --yes --where cost_a_f=1,2,3": "that is every point",
        "remove out --yes --where cost_a_f=7": "has no value '7'",
        "remove out --yes --where cost_af=1": "Did you mean cost_a_f?",
        "remove out --yes --where replica=0": "with all its replicas",
        "remove out --yes --where cost_a_f=1 --where seed=1": "no point has all of",
        "merge out out/sweep.zarr": "into itself",
        "merge new out thesis": "is not a sweep's folder",
        "merge thesis out": "is not empty",
    }.items():
        status, _, err = cli(*arguments.split())
        assert status == 2 and message in err and err.count("\n") == 1, err
    assert everything(".") == before and not Path("new").exists()


@pytest.mark.slow
def test_a_merge_equals_the_launches_into_one_folder(sweep, cli):
    launches = {
        "a": ["cost.gamma=1,2"],
        "b/b": ["cost.gamma=2,3", "replicas=2"],
        "c": [UNCONTROLLED],
    }
    for name, settings in launches.items():
        sweep(*settings, f"output={name}", f"cache=maps-{name}")
        together = sweep(*settings)
    source_files = [everything("b"), everything("c")]
    target_runs = stored_runs("a")
    assert "Added 4 runs" in cli("merge", "a", "b/b", "c")[1]
    assert "Added 0 runs" in cli("merge", "a", "c")[1]
    assert [everything("b"), everything("c")] == source_files
    assert target_runs.items() < stored_runs("a").items()
    assert cli("merge", "new/all", "a")[0] == 0
    for folder in "a", "new/all":
        assert_same_results(xr.open_zarr(f"{folder}/sweep.zarr"), together)
    status, out, _ = cli("plot", "new/all", "--kind", "feedback", "--where", "cost_gamma=3")
    assert status == 0 and "feedback" in out


@pytest.mark.parametrize("change", ["merge out other", "remove out --where cost_a_f=2 --yes"])
@pytest.mark.slow
def test_a_change_that_is_killed_at_any_moment_is_whole_or_not_at_all(
    copy_sweep, sweep, cli, change
):
    copy_sweep(UNCONTROLLED, "cost.a_f=1,2", "replicas=3")
    before = sweep(UNCONTROLLED, "cost.a_f=2,3").load()
    for value in 4, 5:
        sweep(UNCONTROLLED, f"cost.a_f={value}", "output=other")
    with copies_as_if_killed("out", skip="sweep.zarr") as copies:
        assert cli(*change.split())[0] == 0
    after = tpbb.open_sweep("out").load()
    runs = stored_runs("out")
    has_changed = []
    for copy in copies:
        dataset = tpbb.open_sweep(copy).load()
        has_changed.append(dataset.equals(after))
        assert has_changed[-1] or dataset.equals(before)
        assert load_view(copy).equals(dataset)
        cli(*change.replace("out", str(copy)).split())
        assert tpbb.open_sweep(copy).load().equals(after)
        assert stored_runs(copy) == runs
    # The change takes effect at one moment, which is neither the first nor after the last.
    assert has_changed == sorted(has_changed)
    assert set(has_changed) == {False, True}


@pytest.mark.slow
def test_without_series_a_run_keeps_the_same_numbers(sweep, cli):
    lean = sweep("cost.gamma=1,2", "replicas=2", "record.series=false").load()
    full = sweep("cost.gamma=1,2", "replicas=2", "output=full")
    assert_same_results(lean, full.drop_dims(["t", "x"]))
    assert "t" not in tpbb.simulate(tpbb.configure(*TINY, UNCONTROLLED, "record.series=false")).dims
    for arguments in "query out --var final_clusters", "plot out --kind densities":
        status, _, err = cli(*arguments.split())
        assert status == 2 and "record.series=true" in err
    assert cli("report", "out")[0] == cli("export", "out", "out.nc")[0] == 0

    mixed = sweep("cost.gamma=2")
    assert (mixed["status"] == "done").all()
    assert mixed["control"].notnull().all(["t", "x"]).values.tolist() == [[0, 0], [1, 0]]
    _, out, err = cli("query", "out", "--var", "final_near_target", "--format", "json")
    assert [row["final_near_target_n"] for row in json.loads(out)] == [0, 1]
    assert "leaves out 3 runs without series" in err
    assert cli("plot", "out", "--kind", "densities")[1].count("densities") == 1
    before = stored_runs("full")
    assert sweep("cost.gamma=2", "record.series=false", "output=full").equals(full)
    assert stored_runs("full") == before
