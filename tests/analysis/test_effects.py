"""Shares and totals, against Sobol indices that are known in closed form."""

import io
import json
import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tpbb
from support import ROOT
from tpbb.analysis.tables import format_table
from tpbb.sweeps.reading.samples import draw_samples

COLUMNS = ["share", "total", "share_ci_low", "share_ci_high", "total_ci_low", "total_ci_high"]
FREE = "engine=mean_field", "mean_field.particles=10", "controller=none", "record.series=false"


def ishigami(a, b, c):
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


#: The parts of the variance of Ishigami's function: a alone, b alone, and a with c.
V_A = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2
V_B = 49 / 8
V_AC = 0.01 * math.pi**8 * 8 / 225
#: Each function with the range of its arguments, and their true shares and totals.
KNOWN = {
    "ishigami": (
        ishigami,
        [-math.pi, math.pi],
        np.array([[V_A, V_B, 0], [V_A + V_AC, V_B, V_AC]]) / (V_A + V_B + V_AC),
    ),
    "product": (lambda a, b, c: a * b, [0, 1], np.array([[3, 3, 0], [4, 4, 0]]) / 7),
    # Each factor has the mean 2 and the variance 2/3. There are only 27 distinct points.
    "whole numbers": (
        lambda a, b, c: a * b,
        {"low": 1, "high": 3, "scale": "integer"},
        np.array([[6, 6, 0], [7, 7, 0]]) / 13,
    ),
}


def as_sweep(cost, **attributes):
    """Return a sweep that has only this cost, whose last dimension is `replica`."""
    status = xr.where(cost.notnull(), "done", "failed")
    config = xr.full_like(cost.isel(replica=0, drop=True), "{}", object)
    return xr.Dataset({"cost": cost, "status": status, "config": config}, attrs=attributes)


def sampled(function, interval, count=256, seed=0, method="saltelli", keys="abc"):
    """Return a sweep of the function at a study's samples, of which equal ones are one point."""
    ranges = dict.fromkeys(keys, interval)
    samples = draw_samples({"method": method, "count": count, "seed": seed, "ranges": ranges})
    points = pd.DataFrame(samples.cases).drop_duplicates(ignore_index=True)
    coordinates = {key: ("point", points[key].to_numpy()) for key in keys}
    values = function(**points).to_numpy(float, copy=True)[:, None]
    cost = xr.DataArray(values, coordinates | {"point": points.index}, ("point", "replica"))
    launch = {"saltelli": samples.saltelli} if samples.saltelli else {}
    return as_sweep(cost, launches=json.dumps([launch]))


def covers(rows, truth):
    """Tell for each true share and total whether its interval holds it."""
    rows = rows.set_index("parameter").loc[list("abc")[: truth.shape[1]]]
    low = rows[["share_ci_low", "total_ci_low"]].to_numpy().T
    high = rows[["share_ci_high", "total_ci_high"]].to_numpy().T
    return (low <= truth) & (truth <= high)


class TestSaltelli:
    @pytest.mark.parametrize("name", KNOWN)
    def test_known_indices_lie_in_their_intervals(self, name):
        function, interval, truth = KNOWN[name]
        dataset = sampled(function, interval, count=1024)
        rows = dataset.tpbb.effects()
        assert list(rows) == ["parameter", *COLUMNS] and covers(rows, truth).all()
        estimates = rows.set_index("parameter").loc[list("abc"), ["share", "total"]]
        np.testing.assert_allclose(estimates.T, truth, atol=0.03)
        assert (rows["total_ci_high"] - rows["total_ci_low"]).max() < 0.2

    @pytest.mark.slow
    @pytest.mark.parametrize("name", KNOWN)
    def test_the_intervals_cover_on_further_seeds(self, name):
        function, interval, truth = KNOWN[name]
        sweeps = (sampled(function, interval, 64, seed) for seed in range(1, 41))
        coverage = np.mean([covers(sweep.tpbb.effects(), truth) for sweep in sweeps], axis=0)
        assert coverage.min() >= 0.9 and coverage.mean() >= 0.95

    def test_the_table_is_repeatable_and_follows_the_confidence(self):
        dataset = sampled(ishigami, [-3, 3], 64)
        rows = dataset.tpbb.effects()
        pd.testing.assert_frame_equal(rows, dataset.tpbb.effects(), check_exact=True)
        narrow = dataset.tpbb.effects(confidence=0.5)
        assert (narrow["total_ci_low"] > rows["total_ci_low"])[:3].all()

    def test_one_parameter_explains_everything(self):
        rows = sampled(lambda a: a**2, [0, 1], keys="a").tpbb.effects()
        assert covers(rows, np.ones((2, 1))).all()

    def test_a_bound_gives_the_indices_of_the_smaller_box(self):
        dataset = sampled(lambda a, b, c: a + b, [0, 1], 2048)
        with pytest.warns(match=r"use \d+ of 2048 base samples"):
            rows = dataset.isel(point=dataset["a"] < 0.5).tpbb.effects()
        assert covers(rows, np.array([[0.2, 0.8, 0]] * 2)).all()
        with pytest.raises(tpbb.InputError, match="Only 1 of 2048"):
            dataset.isel(point=slice(7)).tpbb.effects()

    def test_a_failed_run_drops_its_base_sample(self):
        function, interval, truth = KNOWN["product"]
        dataset = sampled(function, interval)
        dataset["cost"][7] = np.nan
        dataset["status"][7] = "failed"
        with pytest.warns(match="1 failed"), pytest.warns(match="use 128 of 256 base samples"):
            assert covers(dataset.tpbb.effects(), truth).all()

    def test_each_value_of_a_further_axis_has_its_rows_and_its_panel(self):
        dataset = sampled(lambda a, b, c: a, [0, 1], 64)
        weight = xr.DataArray([0.0, 2.0], {"weight": [0.0, 2.0]})
        cost = (dataset["cost"] + weight * dataset["b"]).transpose(..., "replica")
        dataset = as_sweep(cost, **dataset.attrs)
        rows = dataset.tpbb.effects()
        assert covers(rows[rows["weight"] == 0], np.array([[1, 0, 0]] * 2)).all()
        assert covers(rows[rows["weight"] == 2], np.array([[0.2, 0.8, 0]] * 2)).all()
        panels = dataset.tpbb.plot("effects").axes
        assert [panel.get_title() for panel in panels] == ["weight = 0", "weight = 2"]
        drawn = [bar.get_width() for bar in panels[1].patches]
        second = rows[rows["weight"] == 2].set_index("parameter").loc[list("abc")]
        assert drawn == [*second["share"], *second["total"]]

    def test_noisy_runs_are_warned_of(self):
        dataset = sampled(lambda a, b, c: a, [0, 1], 64)
        noise = np.random.default_rng(0).normal(0, 0.2, (dataset.sizes["point"], 2))
        cost = dataset["cost"].isel(replica=0) + xr.DataArray(noise, dims=("point", "replica"))
        with pytest.warns(match=r"noise may add up to about \d\d% to each total"):
            as_sweep(cost, **dataset.attrs).tpbb.effects()

    def test_samples_that_were_run_twice_must_be_chosen(self):
        dataset = sampled(lambda a, b, c: a, [0, 1], 8)
        size = dataset.sizes["point"]
        twice = xr.concat([dataset, dataset], "point").assign_coords(
            point=range(2 * size), horizon=("point", [1] * size + [2] * size)
        )
        with pytest.raises(tpbb.InputError, match="several values of horizon"):
            twice.tpbb.effects()

    @pytest.mark.parametrize(("count", "message"), [(100, "such as 128"), (2**16, "the limit is")])
    def test_a_bad_count_is_refused(self, count, message):
        with pytest.raises(tpbb.InputError, match=f"samples.count.*{message}"):
            sampled(ishigami, [0, 1], count)

    @pytest.mark.filterwarnings("ignore:With . base samples")
    def test_a_stored_sweep_is_extended_and_keeps_its_largest_design(self, sweep, cli):
        def study(count):
            ranges = {"cost.a_f": [1, 2], "cost.a_l": [1, 5]}
            ranges["seed"] = {"low": 0, "high": 1, "scale": "integer"}
            return {"samples": {"method": "saltelli", "count": count, "ranges": ranges}}

        small = sweep(study(4), *FREE, "seed=0")
        large = sweep(study(8), *FREE, "seed=0")
        assert (small.sizes["point"], large.sizes["point"]) == (16, 32)
        expected = large.tpbb.effects()
        assert set(expected["parameter"][:2]) == {"cost_a_f", "cost_a_l"}
        with pytest.warns(match=r"over cost_a_f, cost_a_l, seed, and leave out \d+ other points"):
            assert len(sweep(study(4), *FREE).tpbb.effects()) == 4
        status, out, _ = cli("query", "out", "--effects", "--where", "point<32", "--format", "csv")
        assert status == 0
        pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out)), expected, check_dtype=False)

    @pytest.mark.slow
    def test_the_study_shows_the_leaders_mass(self):
        dataset = tpbb.sweep(ROOT / "workflows/sensitivity.yaml", "cluster=serial")
        mass = dataset.tpbb.effects("tracking_followers").set_index("parameter").loc["leaders_mass"]
        assert mass["share"] < 0.1 < mass["total"] and mass["total_ci_low"] > 0.03


class TestGrids:
    A = xr.DataArray([-1.0, 0, 1], {"a": [-1.0, 0, 1]})
    B = xr.DataArray([-1.0, 1], {"b": [-1.0, 1]})
    C = xr.DataArray([0.0, 0], {"c": [1, 2]})
    #: The three terms have the variances 6, 1 and 1.5, and c has no effect.
    MEANS = 3 * A + B + 1.5 * A * B + C
    TRUTH = np.array([[6, 1, 0], [7.5, 2.5, 0]]) / 8.5

    def test_totals_are_exact(self):
        rows = as_sweep(self.MEANS.expand_dims("replica", -1)).tpbb.effects()
        np.testing.assert_allclose(rows[["share", "total"]][:3].T, self.TRUTH, atol=1e-15)
        assert rows[COLUMNS[2:]].isnull().all(axis=None)
        assert "b  11.8%  29.4%" in format_table(rows, "table")

    def test_intervals_from_replicas_cover_the_truth(self):
        random = np.random.default_rng(0)
        covered = []
        for _ in range(40):
            noise = xr.DataArray(random.normal(0, 1, (3, 2, 2, 4)), dims=(*"abc", "replica"))
            rows = as_sweep(self.MEANS + noise).tpbb.effects()
            covered.append(covers(rows, self.TRUTH))
        assert np.mean(covered, axis=0).min() >= 0.9
        assert (rows["total_ci_high"] - rows["total_ci_low"]).max() < 0.5

    def test_a_gap_leaves_the_totals_unknown_unless_a_whole_value_is_missing(self):
        cost = self.MEANS.expand_dims("replica", -1).copy()
        cost[0, 0, 0] = np.nan
        with pytest.warns(match="1 failed"), pytest.warns(match="totals are unknown"):
            assert as_sweep(cost).tpbb.effects()["total"].isnull().all()
        cost[:, :, 0] = np.nan
        with pytest.warns(match="6 failed"):
            rows = as_sweep(cost).tpbb.effects()
        np.testing.assert_allclose(rows["total"][:2], self.TRUTH[1, :2])

    def test_finished_runs_without_a_value_are_warned_of(self):
        dataset = as_sweep(self.MEANS.expand_dims("replica", -1).copy())
        dataset["cost"][0] = np.nan
        with pytest.warns(match="leave out 4 finished runs without a value"):
            dataset.tpbb.effects()


@pytest.mark.parametrize("method", ["sobol", "lhs"])
def test_other_samples_say_what_they_cannot_show(method):
    dataset = sampled(lambda a, b, c: a + 5 * b * c, [-1, 1], 64, method=method)
    with pytest.warns(match="may still matter together with others.*saltelli"):
        rows = dataset.tpbb.effects()
    assert rows["total"].isnull().all() and (rows["share"] == 0).any()
    for table_format in "table", "markdown", "latex":
        text = format_table(rows, table_format)
        assert "not detected" in text and "unknown" in text and " 0.0" not in text
