"""Sweeps with several axes: their dataset, measures, tables and figures."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image

import tpbb
from support import TINY, assert_same_results, stored_runs
from support.space import small

STILL = {pair: {"name": "zero"} for pair in ("ff", "fl", "ll")}


def at_rest(dimension, initial, **changes):
    """Simulate many followers who start from this law and don't move."""
    case = small(engine="dsmc", size=40_000, dimension=dimension, horizon=0.04, kernel=STILL)
    return tpbb.simulate(case.updated({"followers": {"initial": initial}, **changes}))


@pytest.mark.slow
def test_a_sweep_on_the_line_gains_an_axis_only_with_a_further_dimension(sweep):
    before = sweep("controller=none,riccati", "horizon=0.2,0.3").load()
    assert {"axis", "snapshot", "dimension", "r"}.isdisjoint(before.dims)
    assert "joint_leaders" not in before
    tags = stored_runs("out")
    dataset = sweep("controller=none,riccati", "horizon=0.2,0.3", "dimension=1,2,3")
    assert tags.items() <= stored_runs("out").items()
    assert_same_results(dataset, xr.open_zarr("out/sweep.zarr"))
    line = dataset.sel(dimension=1, axis=1, drop=True)[list(before)]
    assert_same_results(line, before)
    assert dataset["final_mean_leaders"].sel(dimension=2, axis=3).isnull().all()
    assert dataset["joint_leaders"].sel(dimension=1).isnull().all()
    alone = tpbb.simulate(tpbb.configure(*TINY, "controller=riccati", "dimension=2"))
    part = dataset.sel(dimension=2, controller="riccati", horizon=0.2, replica=0, drop=True)
    part = part.sel({dim: alone[dim].values for dim in alone.dims}).drop_vars("failure")
    assert_same_results(part.drop_vars("config"), alone.drop_vars(["config", "replica"]))
    near = dataset.tpbb.near_target(radius=0.3).sel(dimension=2, controller="riccati", horizon=0.2)
    np.testing.assert_allclose(near.squeeze().dropna("t"), alone.tpbb.near_target(radius=0.3))


def test_lists_are_swept_stored_chosen_and_repeated(sweep, cli):
    Path("s.csv").write_text("a,b\n0.5,-0.5\n0,0.25\n")
    survey = [f"followers.initial.{key}" for key in ("kind=file", "path=s.csv", "column=[a,b]")]
    settings = "dimension=2", "controller=optimal", "optimal.starts=1", "record.series=false"
    dataset = sweep(
        *settings, *survey, "cost.target=[0,0.5],[0.5,0]", "others.a.drift=[x2,min(x1,0)]"
    )
    assert dataset["cost_target"].values.tolist() == ["[0.0,0.5]", "[0.5,0.0]"]
    assert json.loads(dataset["config"].values[0])["others.a.drift"] == ["x2", "min(x1,0)"]
    assert dataset["final_mean_a"].dims == ("cost_target", "replica", "axis")
    options = "--where", "cost.target=[0.5, 0]", "--var", "final_mean_leaders", "--format", "json"
    rows = json.loads(cli("query", "out", *options)[1])
    assert [rows[0][f"final_mean_leaders_{k}_mean"] for k in (1, 2)] == pytest.approx(
        dataset["final_mean_leaders"].values[1, 0]
    )
    status, _, message = cli("query", "out", "--var", "final_mean_leaders", "--best")
    assert status == 2 and "final_mean_leaders_" in message
    with pytest.warns(UserWarning, match="cost.target"):
        dataset.tpbb.query(best=True)
    Path("s.csv").unlink()
    again = tpbb.sweep("out", "output=again", "cache=other", "cluster=serial")
    assert_same_results(again, dataset)


@pytest.mark.parametrize(("dimension", "ball"), [(2, np.pi / 4), (3, np.pi / 6)])
def test_the_share_near_the_target_is_that_of_a_ball(dimension, ball):
    run = at_rest(dimension, {"low": 0, "high": 0.6}, cost={"target": 0.3})
    assert float(run.tpbb.near_target(radius=0.3)[-1]) == pytest.approx(ball, abs=0.01)
    assert float(run.tpbb.wasserstein()[-1]) == pytest.approx((dimension * 0.03) ** 0.5, rel=0.01)
    for part in run.isel(axis=0), run.isel(axis=[1]):
        for measure in part.tpbb.wasserstein, part.tpbb.near_target:
            with pytest.raises(tpbb.InputError, match=f"all {dimension} axes"):
                measure()


@pytest.mark.parametrize("boundary", ["none", "periodic"])
def test_clusters_are_counted_in_the_plane_where_the_marginals_hide_them(boundary):
    places, weights = [[-0.5, -0.5], [-0.5, 0.5], [0.5, 0.5]], [2, 3, 5]
    components = {
        f"c{i}": {"kind": "normal", "mean": place, "std": 0.06, "weight": weight}
        for i, (place, weight) in enumerate(zip(places, weights, strict=True))
    }
    run = at_rest(2, {"kind": "mixture", "components": components}, boundary={"kind": boundary})
    clusters = run.tpbb.clusters()
    order = np.argsort(clusters["share"].values)
    np.testing.assert_allclose(clusters["share"][order], [0.2, 0.3, 0.5], atol=0.01)
    np.testing.assert_allclose(clusters["position"][order], places, atol=0.025)
    assert int(clusters["count"]) == 3


def test_a_cluster_on_a_corner_of_the_torus_is_one():
    corners = {"kind": "density", "expr": "exp(-20*(1-abs(x)))"}
    counts = [
        int(at_rest(2, corners, boundary={"kind": kind}).tpbb.clusters()["count"])
        for kind in ("periodic", "reflecting")
    ]
    assert counts == [1, 4]


def test_a_spread_crowd_has_no_clusters_and_three_axes_are_refused():
    for law in {}, {"kind": "normal", "std": 0.5}:
        assert int(at_rest(2, law).tpbb.clusters()["count"]) == 0
    with pytest.raises(tpbb.InputError, match="up to dimension 2"):
        at_rest(3, {}).tpbb.clusters()


@pytest.mark.slow
def test_figures_reports_and_exports_take_the_line_and_the_plane_together(sweep, cli):
    dataset = sweep(
        "dimension=1,2",
        "controller=riccati",
        "record.snapshots=3",
        "record.interval=0.1",
        "others.a.mass=0.1",
    )
    means = dataset.tpbb.query("final_clusters", "final_wasserstein").filter(like="mean")
    assert means.notna().all(axis=None)
    assert cli("report", "out")[0] == 0
    assert "plane-dimension=2" in Path("out/report.html").read_text()
    on_line, in_plane = cli("plot", "out", "--kind", "animation")[1].splitlines()
    for path in on_line, in_plane:
        with Image.open(path) as animation:
            assert animation.n_frames == 3
    rows = pd.read_csv(dataset.tpbb.export("all.csv"))
    np.testing.assert_allclose(rows["final_var_a_2"], dataset["final_var_a"].sel(axis=2).squeeze())
    with xr.open_dataset(dataset.tpbb.export("all.nc")) as exported:
        np.testing.assert_array_equal(exported["joint_a"], dataset["joint_a"])


def test_a_single_snapshot_of_the_plane_is_drawn():
    figure = at_rest(2, {}).isel(snapshot=[0]).tpbb.plot("plane")
    assert figure.axes[0].get_title() == "$t$ = 0"
