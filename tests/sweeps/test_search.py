"""Searches, against thresholds that are known in closed form."""

import io
import math
from pathlib import Path
from typing import ClassVar
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import tpbb
from support import assert_same_results, stored_runs
from tpbb import engines
from tpbb.sweeps import clusters

SERIAL = "cluster=serial"
#: With constant kernels and no control, the followers' variance is exp(-2 (1 + mass) T) / 3.
FREE = {"controller": "none", "engine": "mean_field", "mean_field.particles": 60, "horizon": 1}
FREE |= {"record.interval": 0.25, "output": "out"}
MASS = {"key": "leaders.mass", "low": 0, "high": 2, "until": "final_var_followers <= 0.01"}


def exact(horizon):
    """Return the leaders' mass at which the followers' final variance is 0.01."""
    return math.log(100 / 3) / (2 * horizon) - 1


@pytest.fixture
def search():
    """Return a function that runs the search `MASS` with some changes, on the model `FREE`."""

    def run(*overrides, study=None, **changes):
        whole = FREE | (study or {}) | {"search": MASS | changes}
        return tpbb.sweep(whole, *overrides, SERIAL)

    return run


def rows(dataset):
    """Return the answers of a dataset's searches, as one dictionary for each."""
    return dataset.tpbb.search().to_dict("records")


@pytest.mark.filterwarnings("ignore:The crowd has not settled")
class TestFinding:
    def test_each_point_gets_its_threshold_in_few_runs(self, search):
        dataset = search("horizon=1,1.25", tolerance=0.004)
        for row, horizon in zip(rows(dataset), (1, 1.25), strict=True):
            assert (row["horizon"], row["verdict"], row["holds"]) == (horizon, "found", "above")
            assert row["high"] - row["low"] <= 0.004 and row["runs"] <= 30
            # 60 slices have 0.03% less variance than the uniform law.
            assert row["low"] - 5e-4 < exact(horizon) < row["high"] + 5e-4
        assert (dataset["status"] == "done").sum() == sum(row["runs"] for row in rows(dataset))
        assert len(dataset.tpbb.plot("search").axes[0].lines[0].get_ydata()) == 2

    def test_it_resumes_and_refines_without_computing_anything_twice(self, search):
        search(tolerance=0.1)
        before = stored_runs("out")
        search(tolerance=0.1)
        assert stored_runs("out") == before
        refined = search(tolerance=0.01)
        (row,) = rows(refined)
        assert row["high"] - row["low"] <= 0.01 and before.items() < stored_runs("out").items()
        assert_same_results(tpbb.sweep("out", "output=again", SERIAL), refined)

    def test_the_folder_finishes_a_search_that_was_cut_short(self, search, monkeypatch):
        with monkeypatch.context() as patch, pytest.warns(match="still missing"):
            patch.setattr("tpbb.sweeps.planning.rounds.SearchRounds.next_plan", lambda *_: None)
            assert rows(search())[0]["verdict"] == "unfinished"
        assert rows(tpbb.sweep("out", SERIAL))[0]["verdict"] == "found"

    def test_a_key_that_follows_the_searched_one_moves_with_it(self, search):
        (row,) = rows(search("followers.mass=${leaders.mass}", low=0.1))
        assert row["low"] < (exact(1) + 1) / 2 < row["high"]

    def test_the_command_keeps_one_cluster_and_prints_the_answer(self, cli, monkeypatch, threaded):
        connect = mock.Mock(wraps=clusters.connect)
        monkeypatch.setattr(clusters, "connect", connect)
        Path("study.yaml").write_text(str(FREE | {"search": MASS}))
        remote = "cluster=remote", f"cluster.address={threaded.scheduler.address}"
        status, out, _ = cli("run", "study.yaml", *remote)
        assert status == 0 and "found" in out and connect.call_count == 1
        table = pd.read_csv(io.StringIO(cli("query", "out", "--search", "--format", "csv")[1]))
        assert table["low"].item() < exact(1) < table["high"].item()

    @pytest.mark.parametrize(("level", "verdict"), [(1, "always holds"), (1e-9, "never holds")])
    def test_no_crossing_is_said(self, search, level, verdict):
        dataset = search(until=f"final_var_followers <= {level}")
        with pytest.warns(match="Widen"):
            (row,) = rows(dataset)
        assert row["verdict"] == verdict and np.isnan([row["low"], row["high"]]).all()

    def test_several_crossings_are_said(self, search):
        dataset = search(key="cost.target", low=-1, high=1, until="final_wasserstein < 0.5")
        with pytest.warns(match="more than once"):
            (row,) = rows(dataset)
        run = dataset.isel(cost_target=0, replica=0)
        first = run["final_mean_followers"] - np.sqrt(0.25 - run["final_var_followers"])
        assert row["verdict"] == "several crossings" and row["low"] < first < row["high"]

    def test_noise_widens_the_answer(self, search):
        noisy = {"engine": "dsmc", "followers.samples": 100, "leaders.samples": 50, "replicas": 4}
        with pytest.warns(match="can't tell the sides apart"):
            (row,) = rows(search(study=noisy, tolerance=0.002))
        assert row["verdict"] == "unclear" and row["low"] < exact(1) < row["high"]


@pytest.mark.filterwarnings("ignore:The crowd has not settled")
class TestOnALogScale:
    #: With T = 1.75 the threshold is a mass of 0.0019, far below a hundredth of this range.
    WIDE: ClassVar = {"low": 1e-9, "high": 10, "scale": "log"}
    RATIO = 1e10**0.01

    def test_the_default_tolerance_is_a_hundredth_of_the_range_in_the_logarithm(self, search):
        (row,) = rows(search("horizon=1.75", **self.WIDE))
        assert row["verdict"] == "found"
        assert row["high"] / row["low"] <= self.RATIO
        assert row["low"] - 2e-4 < exact(1.75) < row["high"] + 2e-4
        assert row["runs"] <= 16

    def test_a_given_tolerance_is_absolute(self, search):
        (row,) = rows(search(tolerance=0.005, **self.WIDE))
        assert row["verdict"] == "found"
        assert 0.0005 < row["high"] - row["low"] <= 0.005

    def test_a_wide_answer_of_version_0_2_is_unfinished_until_it_is_refined(
        self, search, monkeypatch
    ):
        def as_in_version_0_2(settings):
            return settings.flat() | {"tolerance": (10 - 1e-9) / 100, "whole": False}

        with monkeypatch.context() as patch:
            patch.setattr("tpbb.sweeps.reading.search.Search.stored", as_in_version_0_2)
            patch.setattr("tpbb.sweeps.planning.rounds.SearchRounds.next_plan", lambda *_: None)
            stored = search("horizon=1.75", **self.WIDE)
        with pytest.warns(match="still missing"):
            assert rows(stored)[0]["verdict"] == "unfinished"
        (row,) = rows(tpbb.sweep("out", SERIAL))
        assert row["verdict"] == "found"
        assert row["high"] / row["low"] <= self.RATIO

    def test_a_whole_number_is_narrowed_to_its_neighbour(self):
        # N equal slices have the variance (1 − 1/N²)/3, which shrinks by exp(−3).
        level = (1 - 1 / 6.5**2) / 3 * math.exp(-3)
        particles = {"key": "mean_field.particles", "low": 4, "high": 1000, "scale": "log"}
        study = {key: value for key, value in FREE.items() if key != particles["key"]}
        study["search"] = particles | {"until": f"final_var_followers >= {level}"}
        (row,) = rows(tpbb.sweep(study, SERIAL))
        assert (row["low"], row["high"], row["verdict"]) == (6, 7, "found")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"until": "final_var <= 1"}, "search.until: 'final_var' is no variable"),
        ({"until": "cost == 1"}, "search.until: must compare a variable with a number"),
        ({"until": None}, "search.until: must be given"),
        ({"key": "leaders.mas"}, "Did you mean mass"),
        ({"key": "controller"}, "controller: is what `search` looks for"),
        ({"low": 3}, "search.low: the interval is empty"),
        ({"low": -1}, "leaders.mass: must be at least 0"),
        ({"scale": "log"}, "search.low: must be greater than 0 on a log scale"),
    ],
)
def test_a_bad_search_is_refused_before_any_work(search, changes, message):
    with pytest.raises(tpbb.InputError, match=message):
        search(**changes)
    assert not Path("out").exists()


def test_the_searched_key_cant_also_be_swept(search):
    with pytest.raises(tpbb.InputError, match=r"leaders\.mass: is what `search` looks for"):
        search("leaders.mass=0.1,0.2")


@pytest.mark.parametrize(
    "study",
    [{"sweep": {"leaders.mass": [0.1, 0.2]}}, {"cases": [{"leaders.mass": 0.1}, {"seed": 1}]}],
)
def test_over_a_base_scenario_the_searched_key_cant_be_varied_either(study):
    base = tpbb.Scenario(leaders={"mass": 0.3})
    with pytest.raises(tpbb.InputError, match=r"leaders\.mass: is what `search` looks for"):
        tpbb.configure(base, study | {"search": MASS})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The crowd has not settled")
def test_a_search_outlives_the_removal_of_one_of_its_ends(search, cli):
    with pytest.warns(UserWarning, match="holds nowhere"):
        before = rows(search("horizon=0.25,1", tolerance=0.1))
    assert [row["verdict"] for row in before] == ["never holds", "found"]
    assert cli("remove", "out", "--where", "leaders_mass=2", "--yes")[0] == 0
    with pytest.warns(UserWarning, match="an end of the range was removed"):
        after = rows(tpbb.open_sweep("out"))
    assert [row["verdict"] for row in after] == ["end removed", "found"]
    assert (after[1]["low"], after[1]["high"]) == (before[1]["low"], before[1]["high"])
    with pytest.warns(UserWarning, match="holds nowhere"):
        restored = rows(search("horizon=0.25,1", tolerance=0.1))
    assert [row["verdict"] for row in restored] == ["never holds", "found"]


def test_a_search_over_a_key_whose_dimension_has_a_suffix_goes_on_to_its_tolerance(search):
    dataset = search(key="cost.terminal", until="cost_terminal >= 0.3", tolerance=0.02)
    (answer,) = dataset.tpbb.search().itertuples()
    assert answer.verdict == "found" and answer.high - answer.low <= 0.02
    assert len(dataset.tpbb.query(where={"cost.terminal": 2})) == 1


@pytest.mark.filterwarnings("ignore:The crowd has not settled")
def test_a_search_says_which_unsettled_points_it_counts(search):
    dataset = search(tolerance=0.2)
    is_unsettled = dataset.tpbb.settled() == 0
    with pytest.warns(UserWarning, match="not settled at 2 of the 2 points under low and high"):
        (row,) = rows(dataset)
    assert is_unsettled.sel(leaders_mass=[row["low"], row["high"]]).all()
    with pytest.warns(UserWarning, match=f"not settled at {int(is_unsettled.sum())} points"):
        dataset.tpbb.query("final_var_followers")


def test_a_warning_that_only_a_later_round_causes_is_shown_once(search, capsys, monkeypatch):
    check = engines.check

    def warn_near_the_threshold(scenario):
        is_near = abs(scenario.leaders.mass - exact(1)) < 0.002
        return check(scenario) + ["near the threshold"] * is_near

    monkeypatch.setattr(engines, "check", warn_near_the_threshold)
    search(tolerance=1e-4)
    messages = capsys.readouterr().err
    assert messages.count("Warning: near the threshold") == 1
    assert messages.index("To compute") < messages.index("near the threshold")
