"""The clusters of each run's crowd at its last frame, on a line and in a plane.

Read the parts in this order:

1. `domain`: the part of the state space that a model uses, against which clusters are measured.
2. `histogram`: one run's histogram, padded so that its indices wrap around.
3. `peaks`: what a cluster is, and how the clusters of one histogram are found.
4. `significance`: the binomial test that tells a cluster from sampling noise.
5. `sampling`: how much sampling noise each bin of a crowd's histogram has.
6. `census`: the search applied to every run of a dataset.

This module turns the census into the measures.
"""

import warnings
from collections.abc import Collection

import xarray as xr

from tpbb.analysis.dataset.series import named
from tpbb.analysis.dataset.settings import has_model_noise
from tpbb.analysis.measures.base import NON_NEGATIVE, UNIT_INTERVAL, Measure
from tpbb.analysis.measures.clusters.census import take_census
from tpbb.errors import plural

#: Without noise, a larger share of the crowd in no cluster suggests that more clusters will form.
MUCH_UNCLUSTERED = 0.1


def final_clusters(dataset: xr.Dataset) -> xr.Dataset:
    """Return the `count` of each run's final clusters, and the `position` and `share` of each."""
    census = take_census(dataset)
    clusters = xr.Dataset(
        {
            "count": named(census["number"], "count", "number of clusters"),
            "position": named(census["position"], "position", "cluster's position"),
            "share": named(census["share"], "share", "cluster's share"),
        }
    )
    return clusters.dropna("cluster", how="all", subset=["position"])


def count_clusters(dataset: xr.Dataset) -> xr.DataArray:
    """Return the number of each run's final clusters, and warn where it may still grow."""
    return named(_census_with_warning(dataset)["number"], "count", "number of clusters")


def largest_cluster(dataset: xr.Dataset) -> xr.DataArray:
    """Return the share of each run's crowd in its largest final cluster, or 0 if it has none."""
    largest = _census_with_warning(dataset)["largest_share"]
    return named(largest, "final_largest_cluster", "share of the crowd in its largest cluster")


def _census_with_warning(dataset: xr.Dataset) -> xr.Dataset:
    """Return the census of each run's clusters, and warn where more clusters may still form.

    That is so in a run without noise that has a cluster, and yet much of its crowd in none.
    Under a small confidence radius the rest gathers so slowly that the crowd counts as settled.
    Noise keeps agents between the clusters for ever, so a noisy model gets no warning.
    """
    census = take_census(dataset)
    is_partly_clustered = (census["number"] > 0) & (census["unclustered"] > MUCH_UNCLUSTERED)
    may_grow = is_partly_clustered & ~has_model_noise(dataset)
    runs = int(may_grow.sum())
    if runs:
        most = float(census["unclustered"].where(may_grow).max())
        warnings.warn(
            f"In {plural(runs, 'run')} without noise, up to {most:.0%} of the crowd is in no "
            "cluster, so the number of clusters may still grow, even where the crowd counts as "
            "settled. Try a horizon ten times as long, and see whether the clusters stay the same.",
            stacklevel=2,
        )
    return census


def _explain_counts(counts: xr.DataArray, queried_names: Collection[str]) -> list[str]:
    """Return warnings that explain the counts of 0 and 1 cluster, which are easily misread."""
    notes = []
    if (counts == 0).any():
        notes.append("0 clusters means that the crowd is spread out, as far as its sample shows.")
    if (counts == 1).any() and "final_largest_cluster" not in queried_names:
        notes.append(
            "1 cluster may hold only a small part of the crowd. final_largest_cluster gives its "
            "share, which is near 1 at consensus."
        )
    return notes


FINAL_CLUSTERS = Measure(
    name="final_clusters",
    function=lambda dataset, near: count_clusters(dataset),
    description="the number of clusters at the end, which is 0 for a spread-out crowd",
    label="final clusters\n(0 if spread out)",
    range=NON_NEGATIVE,
    is_count=True,
    of_final_state=True,
    uses_clusters=True,
    notes=_explain_counts,
)

FINAL_LARGEST_CLUSTER = Measure(
    name="final_largest_cluster",
    function=lambda dataset, near: largest_cluster(dataset),
    description="the share of the crowd in its largest cluster at the end",
    label="final share in the largest cluster",
    range=UNIT_INTERVAL,
    higher_is_better=True,
    of_final_state=True,
    uses_clusters=True,
)
