"""How launches into one folder add up to one dataset: its dimensions, labels and cells."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import tpbb
from support import TINY, assert_same_results, stored_runs
from support.folders import load_view
from tpbb.store.dataset.layout import Layout
from tpbb.store.records.manifest import Manifest
from tpbb.sweeps.planning.arguments import plan_sweep


def dimensions_after(*launches):
    """The swept dimensions of a folder that these launches have gone into. Nothing is run."""
    plans = [plan_sweep(["controller=none", *arguments.split()]) for arguments in launches]
    return list(Layout(Manifest.of(entry for plan in plans for entry in plan.entries)).places)


def test_equal_spellings_are_one_point(sweep):
    assert sweep("cost.gamma=1,1.0,1e0")["cost"].dims == ("replica",)
    assert len(stored_runs("out")) == 1


def test_a_swept_terminal_weight_and_its_part_of_the_cost_have_different_names(sweep):
    dataset = sweep("controller=none", "cost.terminal=0,1,2")
    assert dataset["cost_terminal_setting"].values.tolist() == [0, 1, 2]
    none, once, twice = dataset["cost_terminal"].values.ravel()
    assert none == 0 < once and twice == pytest.approx(2 * once)
    assert dataset.equals(load_view())


def test_a_swept_key_leaves_its_name_to_a_rivals_cost():
    assert dimensions_after("others.gamma.cost.target=0.5 cost.gamma=1,2") == ["cost_gamma_setting"]


def test_a_range_is_decimal_and_leaves_out_its_end(sweep):
    dataset = sweep("controller=none", "cost.gamma=range(0.1,0.5,0.1)", "cost.a_l=range(0,0.4,0.2)")
    assert dataset["cost_gamma"].values.tolist() == [0.1, 0.2, 0.3, 0.4]
    assert dataset.sel(cost_gamma=0.3)["status"].values.tolist() == [["done"], ["done"]]


def test_replicas_and_smaller_values_extend_a_sweep(sweep):
    first = sweep("cost.gamma=1,2", "replicas=2").load()
    before = stored_runs("out")
    dataset = sweep("cost.gamma=0.5,1", "replicas=7")
    assert before.items() <= stored_runs("out").items()
    assert dataset["cost_gamma"].values.tolist() == [0.5, 1, 2]
    assert dataset["status"].values[2].tolist() == ["done"] * 2 + ["absent"] * 5
    assert dataset["cost"].isnull().sum() == 5
    assert_same_results(dataset.sel(cost_gamma=[1, 2], replica=[0, 1]), first)


def test_old_runs_sit_at_the_values_they_had_on_a_new_axis(sweep):
    first = sweep("experiment=test2").load()
    dataset = sweep("experiment=test2", "cost.gamma=0.01,0.1", "dt=0.005")
    assert dataset["cost_gamma"].values.tolist() == [0.01, 0.05, 0.1]
    assert dataset["dt"].values.tolist() == [0.005, 0.00666666666667]
    assert dataset["status"].values[..., 0].tolist() == [
        ["done", "absent"],
        ["absent", "done"],
        ["done", "absent"],
    ]
    assert_same_results(dataset.isel(cost_gamma=1, dt=1, drop=True), first)


def test_what_follows_from_another_key_gets_no_axis(sweep):
    dataset = sweep(
        "leaders.mass=0.2,0.5", "cost.a_f=1,2", "cost.a_l=${cost.a_f}", "controller=none"
    )
    assert dataset["cost"].dims == ("leaders_mass", "cost_a_f", "replica")
    assert json.loads(dataset["config"].values[0, 1])["cost.a_l"] == 2


def test_experiments_with_other_horizons_are_one_dataset():
    sizes = [setting for setting in TINY if "horizon" not in setting]
    dataset = tpbb.sweep(*sizes, "experiment=test1,test2", "cluster=serial").isel(replica=0)
    assert Path("results/test1_test2/sweep.zarr").is_dir()
    assert dataset["density_followers"].dims == ("experiment", "t", "x")
    short = dataset["density_followers"].sel(experiment="test1")
    assert short.sel(t=2.52).isnull().all() and short.sel(x=1.3125).isnull().all()
    alone = tpbb.simulate(tpbb.configure(*sizes))["density_followers"]
    np.testing.assert_array_equal(short.dropna("t", how="all").dropna("x"), alone)


def test_other_lattices_align(sweep):
    dataset = sweep("controller=none", "record.interval=0.02,0.05", "record.bin_width=0.025,0.1")
    assert dataset["t"].values[:5].tolist() == [0, 0.02, 0.04, 0.05, 0.06]
    masses = dataset["density_followers"].sel(t=0.1).sum("x") * dataset["record_bin_width"]
    np.testing.assert_allclose(masses, 1, rtol=1e-6)


def test_an_axis_without_effect_is_computed_once_and_warned_of(sweep, capsys):
    dataset = sweep("kernel.ff.radius=0.2,0.3")
    assert "kernel.ff.radius has no effect" in capsys.readouterr().err
    assert len(stored_runs("out")) == 1 and dataset["cost"].notnull().all()


@pytest.mark.slow
def test_runs_land_in_their_cells_across_chunks(sweep):
    dataset = sweep("controller=none", "seed=0,1,2", "replicas=5", "record.interval=2e-5")
    assert dataset["control"].data.numblocks[:2] == (3, 5)
    dataset = sweep(
        "output=other", "controller=none", "seed=0,1,2", "replicas=5", "record.interval=1e-4"
    )
    assert dataset["control"].data.numblocks[:2] == (3, 1)
    last = dataset["mean_followers"].isel(t=-1, drop=True)
    xr.testing.assert_allclose(last, dataset["final_mean_followers"])


def test_a_lost_view_is_rebuilt(sweep):
    first = sweep("cost.gamma=1,2").load()
    shutil.rmtree("out/sweep.zarr")
    assert_same_results(tpbb.open_sweep("out"), first)


@pytest.mark.parametrize("quote", ["", "'"])
def test_an_output_with_spaces_and_accents(sweep, quote):
    name = "résultats de l’été/a, b [1]"
    sweep(f"output={quote}{name}{quote}", f"cache={name}/maps")
    assert tpbb.open_sweep(name)["status"].values.tolist() == ["done"]


def test_somebodys_folder_is_refused(cli):
    Path("thesis").mkdir()
    Path("thesis/draft.tex").write_text("precious")
    for output, message in ("thesis", "is not empty"), ("thesis/draft.tex", "is a file"):
        status, _, err = cli("run", *TINY, f"output={output}")
        assert status == 2 and message in err
    assert [path.name for path in Path().rglob("*")] == ["thesis", "draft.tex"]


@pytest.mark.parametrize(
    ("before", "added", "dimension"),
    [
        ("", "others.rival.drift=0.1", "others_rival_mass"),
        ("others.rival.mass=0.2", "others.rival.cost.target=0.5", "others_rival_cost_target"),
        (
            "followers.turnover.rate=1",
            "followers.turnover.initial.low=0",
            "followers_turnover_initial_low",
        ),
    ],
)
def test_a_group_that_comes_in_with_another_change_gets_a_dimension(before, added, dimension):
    launches = f"{before} cost.gamma=1", f"{before} {added} cost.gamma=2"
    assert dimensions_after(*launches) == ["cost_gamma", dimension]


@pytest.mark.slow
def test_a_further_population_adds_its_variables_and_one_dimension(sweep, cli):
    before = sweep("controller=none").load()
    dataset = sweep("controller=none", "others.rival.drift=0.1", "others.rival.mass=0.2")
    assert dataset["cost"].dims == ("others_rival_mass", "replica")
    assert dataset["cost"][1] == before["cost"] != dataset["cost"][0]
    assert dataset["density_rival"].notnull().all(["t", "x"]).values.tolist() == [[True], [False]]
    assert dataset.equals(load_view())
    assert "final_mean_rival_mean" in cli("query", "out", "--var", "final_mean_rival")[1]
    cli("export", "out", "runs.csv")
    assert "final_var_rival" in Path("runs.csv").read_text()
    cli("remove", "out", "--where", "others_rival_mass=0.2", "--yes")
    assert tpbb.open_sweep("out").load().equals(before)
