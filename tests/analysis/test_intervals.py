"""The intervals of counts and shares stay in their range, and cover the true mean."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr

from tpbb.analysis.measures.base import NON_NEGATIVE, UNIT_INTERVAL, ValueRange
from tpbb.analysis.statistics import Support, summarise
from tpbb.analysis.tables import format_table

COUNT = Support(NON_NEGATIVE, is_count=True, is_random=True)
YES_OR_NO = Support(UNIT_INTERVAL, is_count=True, is_random=True)
SHARE = Support(UNIT_INTERVAL)
LAWS = {
    "rare event": (scipy.stats.bernoulli(0.1), YES_OR_NO),
    "coin": (scipy.stats.bernoulli(0.5), YES_OR_NO),
    "mostly two clusters": (scipy.stats.bernoulli(0.2, loc=2), COUNT),
    "few clusters": (scipy.stats.poisson(0.5), COUNT),
    "many clusters": (scipy.stats.binom(8, 0.5), COUNT),
    "narrow share": (scipy.stats.beta(300, 700), SHARE),
    "share near 1": (scipy.stats.beta(20, 1), SHARE),
    "share near 0": (scipy.stats.beta(0.5, 5), SHARE),
    "share near either end": (scipy.stats.beta(0.5, 0.5), SHARE),
    "difference of shares": (scipy.stats.beta(5, 2, -1, 2), Support(ValueRange(-1, 1))),
}


def interval(values, support):
    summary = summarise(xr.DataArray(values, dims=("point", "replica")), support=support)
    return summary["ci_low"].values, summary["ci_high"].values


@pytest.mark.parametrize("law", LAWS)
def test_intervals_stay_in_range_and_cover_the_mean(law):
    distribution, support = LAWS[law]
    for replicas in 2, 3, 5, 20:
        values = distribution.rvs((4000, replicas), random_state=replicas).astype(float)
        low, high = interval(values, support)
        assert support.range.low <= low.min() and high.max() <= support.range.high
        covered = (low <= distribution.mean()) & (distribution.mean() <= high)
        assert covered.mean() >= 0.92


def test_a_narrow_share_has_students_interval():
    values = np.array([[0.501, 0.503, 0.498, 0.5]])
    student = scipy.stats.ttest_1samp(values[0], 0).confidence_interval()
    np.testing.assert_allclose(np.ravel(interval(values, SHARE)), student, atol=1e-7)


def test_equal_counts_have_clopper_and_pearsons_interval_only_if_they_are_random():
    exact = scipy.stats.binomtest(5, 5).proportion_ci()
    np.testing.assert_allclose(np.ravel(interval(np.ones((1, 5)), YES_OR_NO)), exact)
    assert interval(np.ones((1, 5)), YES_OR_NO._replace(is_random=False)) == (1, 1)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_query_keeps_counts_shares_and_their_differences_in_range(dataset):
    def share(run):
        return abs(int(run["replica"]) - (0.8 if run["control_effort"] > 0 else 0.1))

    share.range = 0, 1
    two = dataset.sel(cost_gamma=1, replica=[0, 1])
    rows = two.tpbb.query(share, "final_clusters", baseline={"controller": "none"})
    assert rows["share_ci_low"].tolist() == [0, 0] and rows["share_ci_high"].tolist() == [1, 1]
    assert rows["share_diff_ci_low"].tolist() == [0, -1]
    assert rows["share_diff_ci_high"].tolist() == [0, 1]
    assert rows["final_clusters_mean"].tolist() == [1, 1]
    assert rows["final_clusters_ci_low"].tolist() == [0, 0]
    # The baseline's difference from itself is certain, and the other point's is not.
    unseen = scipy.stats.t.ppf(0.975, 1) * scipy.stats.uniform.std() / 2**0.5
    np.testing.assert_allclose(rows["final_clusters_diff_ci_high"], [0, unseen])


@pytest.mark.parametrize(
    ("numbers", "markdown", "latex"),
    [
        ((2, 0, 14.7), "2 (0 to 15)", r"$2\ (0 \mbox{ to } 15)$"),
        ((0.3, 0, 1), "0.30 (0.00 to 1.00)", r"$0.30\ (0.00 \mbox{ to } 1.00)$"),
        ((1e-9, 0, 5e-9), "1e-09 (0 to 5e-09)", r"$1 \times 10^{-9}\ (0 \mbox{ to } 5 \times"),
        ((0.5, 0.4801, 0.5202), "0.500 ± 0.020", r"$0.500 \pm 0.020$"),
    ],
)
def test_a_lopsided_interval_is_written_with_its_ends(numbers, markdown, latex):
    rows = pd.DataFrame([(2, *numbers)], columns=["n", "a_mean", "a_ci_low", "a_ci_high"])
    assert f"| ---: | ---: |\n| 2 | {markdown} |" in format_table(rows, "markdown")
    assert latex in format_table(rows, "latex")
