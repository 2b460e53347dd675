"""Queries: their statistics against independent answers, their warnings and their refusals."""

import io
import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import tpbb
from support import scenario
from tpbb.analysis.statistics import summarise
from tpbb.store.records.contents import read_contents
from tpbb.store.records.packs import RunRecord, write_pack


def test_means_and_intervals_agree_with_scipy(dataset, cli, folder):
    rows = json.loads(cli("query", folder, "--format", "json", "--confidence", "0.9")[1])
    assert len(rows) == 6
    for row in rows:
        point = dataset.sel(cost_gamma=row["cost_gamma"], controller=row["controller"])
        costs = point["cost"].values
        interval = stats.ttest_1samp(costs, 0).confidence_interval(0.9)
        printed = [row[f"cost_{part}"] for part in ("mean", "std", "ci_low", "ci_high")]
        assert row["n"] == 5
        assert printed == pytest.approx([costs.mean(), stats.tstd(costs), *interval], rel=1e-12)


def test_paired_differences_agree_with_scipy_and_beat_unpaired_ones(dataset):
    where = {"controller": "bellman", "cost.gamma": 10}
    (row,) = dataset.tpbb.query(where=where, baseline={"controller": "none"}).to_dict("records")
    costs = dataset["cost"].sel(cost_gamma=10, controller=["bellman", "none"]).values
    interval = stats.ttest_rel(*costs).confidence_interval()
    assert (row["cost_diff_ci_low"], row["cost_diff_ci_high"]) == pytest.approx(interval, rel=1e-10)
    assert row["cost_diff_n"] == 5 and row["cost_diff_std"] < row["cost_std"] / 3


@pytest.mark.slow
def test_intervals_cover_the_linear_models_mean_at_their_rate():
    case = scenario(size=40, controller="none", epsilon=0.15, horizon=1, record={"interval": 1})
    # In each of ten steps a third of the followers close 15% of the gap to the leaders' mean.
    exact = 0.5 * (1 - (1 - 0.15 / 3) ** 10)
    runs = [tpbb.engines.simulate(case, None, replica, 1) for replica in range(3000)]
    means = np.reshape([run["final_mean_followers"] for run in runs], (-1, 3))
    for confidence in 0.8, 0.95:
        summary = summarise(xr.DataArray(means, dims=("trial", "replica")), confidence)
        covered = int(((summary["ci_low"] < exact) & (exact < summary["ci_high"])).sum())
        assert stats.binomtest(covered, 1000, confidence).pvalue > 0.01


def test_one_replica_has_no_interval(cli, folder, dataset):
    (row, *_) = json.loads(cli("query", folder, "--where", "replica=0", "--format", "json")[1])
    assert (row["n"], row["cost_std"], row["cost_ci_low"]) == (1, None, None)
    alone = dataset.isel(replica=0, cost_gamma=0, controller=0).tpbb.query()
    assert alone["cost_mean"].tolist() == [row["cost_mean"]]


def test_unfinished_runs_are_counted_and_warned_of(folder_copy, cli):
    runs = read_contents(folder_copy).runs
    point = read_contents(folder_copy).manifest.points[0]
    records = runs.records(np.arange(1, runs.ids.size))
    others = [record for record in records if record.key != point.key or record.replica > 1]
    for path in (folder_copy / "runs").iterdir():
        path.unlink()
    with (folder_copy / "runs/1-0.pack").open("wb") as file:
        write_pack(file, [RunRecord.of(point.key, 1, {"failure": "a reason"}), *others])
    shutil.rmtree(folder_copy / "sweep.zarr")
    _, out, err = cli("query", folder_copy, "--format", "csv")
    rows = pd.read_csv(io.StringIO(out))
    assert rows.loc[0, ["n", "failed", "pending"]].tolist() == [3, 1, 1]
    assert "1 failed, 1 pending" in err


def test_the_best_point_comes_with_those_not_told_apart(dataset):
    noise = np.array([1, -1, 2, -2, 0]) * 0.01
    shared = np.arange(5.0)
    dataset["final_mean_leaders"] = dataset["cost"].copy(
        data=shared
        + np.array([[0.5 + noise, 0.005 + noise], [0 * noise, 9 + noise], [0.1 - noise] * 2])
    )
    rows = dataset.tpbb.query("final_mean_leaders", best=True)
    assert rows[["cost_gamma", "controller", "best"]].values.tolist() == [
        [1, "none", True],
        [0.1, "bellman", False],
    ]


def at_rest(t, y, followers, leaders):
    return 0.0


@pytest.mark.parametrize(
    ("study", "is_warned_of"),
    [
        ({"engine": "mean_field"}, False),
        ({"engine": "dsmc"}, True),
        ({"engine": "mean_field", "controller": at_rest}, True),
    ],
)
def test_the_best_of_single_replicas_is_doubted_only_if_they_may_differ(
    sweep, cli, study, is_warned_of
):
    sweep({"controller": "none", "sweep": {"leaders.mass": [0.1, 0.5]}} | study)
    status, _, messages = cli("query", "out", "--best")
    assert status == 0
    assert ("Add replicas" in messages) == is_warned_of


def test_ranking_across_weights_is_warned_of(cli, folder):
    assert "different cost weights" in cli("query", folder, "--best")[2]
    assert cli("query", folder, "--best", "--where", "cost_gamma=1")[2] == ""
    assert cli("query", folder, "--best", "--var", "tracking_followers")[2] == ""
    assert cli("query", folder, "--baseline", "controller=none")[2] == ""
    assert "different cost weights" in cli("query", folder, "--baseline", "cost.gamma=1")[2]


def test_the_gap_is_to_the_best_controller(dataset):
    means = dataset["cost"].mean("replica").values
    rows = dataset.tpbb.query(where={"controller": "none"})
    np.testing.assert_allclose(rows["cost_gap"], means[:, 0] / means.min(axis=1) - 1)


def test_a_query_of_scalars_reads_no_series(folder_copy, cli):
    queries = [["--best"], ["--pareto"], ["--effects"], ["--var", "control_effort"]]
    before = [cli("query", folder_copy, *arguments) for arguments in queries]
    distances = "query", folder_copy, "--var", "final_wasserstein", "--format", "json"
    whole = pd.read_json(io.StringIO(cli(*distances)[1])).drop(columns="unsettled")
    for pack in (folder_copy / "runs").iterdir():
        content = pack.read_bytes()
        table = content[: 8 + int.from_bytes(content[:8], "little")]
        pack.write_bytes(table.ljust(len(content), b"?"))
    assert before == [cli("query", folder_copy, *arguments) for arguments in queries]
    assert all(status == 0 for status, *_ in before)
    status, out, err = cli(*distances)
    pd.testing.assert_frame_equal(pd.read_json(io.StringIO(out)), whole, check_exact=True)
    assert status == 0 and "Can't tell whether the crowd has settled" in err
    status, _, err = cli("query", folder_copy, "--var", "final_near_target")
    assert status == 2 and "is damaged" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--where gamma=1", "Valid: cost_gamma, controller, replica."),
        ("--where cost_gamma=2", "Valid: 0.1, 1.0, 10.0."),
        ("--where controller=belman", "Did you mean bellman? Valid: none, bellman."),
        ("--where controller", "DIM=VALUE"),
        ("--var costs", "Did you mean cost? Valid: control_effort, control_saturation, cost, "),
        ("--var density_leaders", "is not one number for each run"),
        ("--baseline controller=none,bellman", "one value of a swept dimension"),
        ("--confidence 95", "between 0 and 1"),
        ("--radius -1", "radius must be"),
    ],
)
def test_a_wrong_name_gets_the_valid_ones(cli, folder, arguments, message):
    status, out, err = cli("query", folder, *arguments.split())
    assert (status, out) == (2, "") and message in err and err.count("\n") == 1


def is_beaten(point, points):
    """Tell whether another of the (effort, error) pairs is at least as low in both."""
    return any(other != point and np.less_equal(other, point).all() for other in points)


def test_the_pareto_front_equals_a_search_over_pairs(dataset):
    random = np.random.default_rng(0)
    for _ in range(20):
        effort, error = random.integers(0, 4, (2, 3, 2, 1)) * np.ones(5)
        dataset["control_effort"] = dataset["cost"].copy(data=effort)
        dataset["tracking_followers"] = dataset["cost"].copy(data=error)
        points = list(zip(effort[..., 0].flat, error[..., 0].flat, strict=True))
        front = [point for point in points if not is_beaten(point, points)]
        rows = dataset.tpbb.pareto()[["control_effort_mean", "tracking_followers_mean"]]
        assert list(rows.itertuples(index=False, name=None)) == sorted(front)


def test_main_effects_split_a_known_variance(dataset):
    a = np.array([-1, 0, 1.0])[:, None]
    b = np.array([-1, 1.0])
    dataset["cost"] = dataset["cost"].copy(data=(3 * a + b + 1.5 * a * b)[..., None] * np.ones(5))
    rows = dataset.tpbb.effects()
    assert rows["parameter"].tolist() == ["cost_gamma", "controller", "interactions and noise"]
    np.testing.assert_allclose(rows["share"], np.array([6, 1, 1.5]) / 8.5)


def test_main_effects_of_samples(sweep, tmp_path):
    (tmp_path / "s.yaml").write_text(
        "samples: {count: 64, ranges: {cost.a_f: [0, 10], cost.gamma: [0, 10]}}"
    )
    with pytest.warns(match="For totals and intervals"):
        shares = sweep("s.yaml", "controller=none").tpbb.effects().set_index("parameter")["share"]
    assert shares["cost_a_f"] > 0.95 and shares["cost_gamma"] < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("imports", ["tpbb, xarray", "xarray, tpbb"])
def test_the_accessor_is_there_in_either_order_of_import(imports, folder):
    code = f"import {imports}; print(len(xarray.open_zarr('{folder}/sweep.zarr').tpbb.query()))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).stdout == b"6\n"


def test_the_best_point_in_settled_is_one_that_has_settled(sweep):
    resting = "kernel.ff.name=zero", "kernel.ll.name=zero", "kernel.fl.strength=0,1"
    ds = sweep("engine=mean_field", "mean_field.particles=20", "controller=none", *resting)
    assert ds.tpbb.query("settled")["settled_mean"].tolist() == [1, 0]
    assert ds.tpbb.query("settled", best=True)["settled_mean"].tolist() == [1]
