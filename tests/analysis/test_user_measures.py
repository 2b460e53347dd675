"""A user's own function is a variable like any other, and runs only where the user names it."""

import functools
import json
import math
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import tpbb
from support import ROOT, TINY
from tpbb.analysis.dataset import runs

MINE = """
def polarisation(run):
    return float(run["var_followers"].isel(t=-1))
"""
FREE = "engine=mean_field", "mean_field.particles=20", "controller=none"


def polarisation(run):
    return run["var_followers"].isel(t=-1)


@pytest.fixture
def mine():
    Path("mine.py").write_text(MINE)


def test_a_function_gives_the_table_of_the_stored_number_that_it_equals(dataset):
    options = {"baseline": {"controller": "none"}, "best": True}
    with pytest.warns(match="not settled"):
        stored = dataset.tpbb.query("final_var_followers", **options)
    rows = dataset.tpbb.query(polarisation, **options)
    for column in "mean", "ci_high", "diff_mean", "diff_ci_low", "behind_ci_high":
        expected = stored[f"final_var_followers_{column}"]
        np.testing.assert_allclose(rows[f"polarisation_{column}"], expected, atol=1e-15)


def test_the_commands_take_a_dotted_path(mine, cli, folder_copy, dataset, short_report):
    one_price = "--var", "mine.polarisation", "--where", "cost_gamma=1"
    rows = json.loads(cli("query", folder_copy, *one_price, "--format", "json")[1])
    expected = dataset["final_var_followers"].sel(cost_gamma=1).mean("replica")
    np.testing.assert_allclose([row["polarisation_mean"] for row in rows], expected)
    paired = "--baseline", "controller=none", "--label", "polarisation=P"
    _, out, _ = cli("plot", folder_copy, "--var", "mine.polarisation", *paired)
    assert "polarisation-paired-lines.png" in out


@pytest.mark.slow
def test_the_report_takes_a_dotted_path(mine, cli, folder_copy, short_report):
    assert cli("report", folder_copy, "--var", "mine.polarisation")[0] == 0
    page = (folder_copy / "report.html").read_text()
    assert "<h2>Lowest polarisation</h2>" in page and 'alt="polarisation-lines"' in page
    assert "polarisation mean" in page and "Which axis matters" in page


def test_attributes_give_the_direction_and_the_range(dataset):
    def odd(run):
        return run["replica"] % 2 * (run["control_effort"] > 0)

    odd.range = 0, 1
    odd.higher_is_better = True
    best = dataset.sel(cost_gamma=1).tpbb.query(odd, best=True).iloc[0]
    assert (best["controller"], best["odd_mean"]) == ("bellman", 0.4)
    assert (best["odd_ci_low"], best["odd_ci_high"]) == (0, 1)
    odd.range = 0, 0.5
    with pytest.raises(
        tpbb.InputError, match=r"returned 1, which is outside its range of 0 to 0.5"
    ):
        dataset.tpbb.query(odd)


@pytest.mark.parametrize(
    "cases",
    [
        [{"horizon": 0.1, "record.interval": 0.05}, {"record.bin_width": 0.1, "others.a.mass": 1}],
        pytest.param(
            [{"dimension": 1}, {"dimension": 2}, {"dimension": 3}], marks=pytest.mark.slow
        ),
    ],
)
def test_each_run_is_what_simulate_returns(cases):
    seen = []

    def keep(run):
        seen.append(run)
        return 0

    model = *TINY[:3], "controller=none"
    cases = [{"horizon": 0.2} | case for case in cases]
    tpbb.sweep({"cases": cases}, *model, "cluster=serial").tpbb.query(keep)
    for run, case in zip(seen, cases, strict=True):
        overrides = [f"{key}={value}" for key, value in case.items()]
        expected = tpbb.simulate(tpbb.configure(*model, *overrides))
        ignored = ["seconds", "config"]
        xr.testing.assert_equal(run.drop_vars(ignored), expected.drop_vars(ignored))


def test_blocks_cover_the_finished_runs_once_and_are_copies(dataset, monkeypatch):
    def spoil(run):
        cost = float(run["cost"])
        run["var_followers"].values[:] = -1
        return cost

    dataset["status"][1, 0, 2] = "failed"
    monkeypatch.setattr(runs, "BLOCK_BYTES", dataset.nbytes // 8)
    sizes = []
    compute = xr.Dataset.compute
    monkeypatch.setattr(
        xr.Dataset, "compute", lambda block: sizes.append(block["status"].size) or compute(block)
    )
    values = np.zeros(dataset["cost"].shape)
    for index, run in runs.finished_runs(dataset):
        values[index] += spoil(run)
    np.testing.assert_array_equal(values, dataset["cost"].where(dataset["status"] == "done", 0))
    assert max(sizes) == 3 and (dataset["var_followers"] > 0).all()


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (lambda run: 1 / 0, "raised ZeroDivisionError: division by zero"),
        (lambda run: sys.exit(0), "raised SystemExit"),
        (lambda run: None, "returned None, and must return one real number"),
        (lambda run: "0.5", "returned '0.5', and must"),
        (lambda run: 1j, "returned 1j, and must"),
        (lambda run: run["mean_followers"], r"returned an array of shape \(\d+,\)"),
        (lambda run: math.inf, "returned inf, which has no mean"),
    ],
)
def test_a_bad_result_names_the_function_the_run_and_the_cause(dataset, body, cause):
    def mine(run):
        return body(run) if run["replica"] == 1 else 0

    run = "cost_gamma=0.1 controller=none replica=1"
    with pytest.raises(tpbb.InputError, match=rf"measure .*\.mine, on the run {run}, {cause}"):
        dataset.tpbb.query(mine)


def named(name):
    def function(run):
        return 0

    function.__name__ = name
    return function


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ([lambda run: 0], "a lambda has none"),
        ([functools.partial(polarisation)], "a partial has none"),
        ([named("cost")], "name of a variable of the sweep"),
        ([named("controller")], "name of a variable of the sweep"),
        ([named("settled")], "name of a built-in measure"),
        ([named("regret")], "name of a game's regret"),
        ([named("regret_of_voters")], "name of a game's regret"),
        ([named("n")], "name of a column"),
        (["cost", named("cost_diff")], "name of a column"),
        ([polarisation, "mine.polarisation"], "name of another function, mine.polarisation"),
        (["mine.missing"], "can't import mine.missing: AttributeError"),
        (["math.pi"], "math.pi is no function"),
        ([3], "a name, a dotted path or a function, not 3"),
        ([["cost"]], "a name, a dotted path or a function, not"),
    ],
)
def test_a_bad_function_is_refused(mine, dataset, variables, message):
    with pytest.raises(tpbb.InputError, match=re.escape(message)):
        dataset.tpbb.query(*variables)


def test_without_series_only_single_numbers_can_be_read(sweep):
    def twice(run):
        return 2 * run["cost"]

    sweep(*FREE, "leaders.mass=0.1")
    mixed = sweep(*FREE, "leaders.mass=0.2", "record.series=false")
    np.testing.assert_allclose(mixed.tpbb.query(twice)["twice_mean"], 2 * mixed["cost"][:, 0])
    with pytest.raises(tpbb.InputError, match=r"leaders_mass=0.2 .* record.series=true"):
        mixed.tpbb.query(polarisation)


def test_a_search_runs_its_function_only_where_the_user_names_it(mine, cli):
    search = {"key": "leaders.mass", "low": 0, "high": 2, "tolerance": 0.1}
    study = {"search": search | {"until": "mine.polarisation <= 0.01"}, "output": "out"}
    Path("study.yaml").write_text(json.dumps(study))
    status, out, _ = cli("run", "study.yaml", *FREE, "horizon=1", "cluster=serial")
    assert status == 0 and "found" in out
    named = "--search", "--var", "mine.polarisation", "--format", "json"
    (row,) = json.loads(cli("query", "out", *named)[1])
    # The variance is exp(−2 (1 + mass) T)/3.
    assert row["low"] < math.log(100 / 3) / 2 - 1 < row["high"] <= row["low"] + 0.1
    Path("studies").mkdir()
    Path("studies/mine.py").write_text(MINE)
    assert "found" in cli("query", "out", "--search", "--var", "studies.mine.polarisation")[1]

    Path("mine.py").write_text("open('ran', 'w').close()" + MINE)
    advice = "--search --var mine.polarisation"
    status, _, err = cli("query", "out", "--search")
    assert status == 2 and advice in err
    for command in ["plot", "out", "--kind", "search"], ["run", "out", "cluster=serial"]:
        status, _, err = cli(*command)
        assert status == 0 and advice in err
    assert not Path("ran").exists()


@pytest.mark.slow
def test_cahill_and_gottwalds_stored_values_are_met():
    published = {
        (0.2, 0.1, 0.021): 0.22708,
        (0.2, 0.1, 0.06): 0.16797,
        (0.2, 0.1, 0.12): 0.24036,
        (0.1, 1, 0.05): 0.22915,
    }
    measure = runpy.run_path(ROOT / "workflows/own_measures.py")["mean_distance"]
    rows = tpbb.sweep(ROOT / "workflows/parties.yaml", "cluster=serial").tpbb.query(measure)
    ours = rows.set_index(["kernel_ff_radius", "leaders_mass", "followers_noise_sigma"])
    assert ours["mean_distance_mean"].to_dict() == pytest.approx(published, rel=0.011)
