"""Measures: numbers that are derived from each run when a query, plot or search names them.

A measure is about the *crowd*. That is the followers with their further classes, which
`dataset/crowd.py` pools. Results are lazy where the dataset is, so a large sweep is read a
chunk at a time.

To add a measure, write a module here that defines a `Measure`, and list that in `MEASURES`.

Read the parts in this order:

1. `base`: the `Measure` record.
2. `wasserstein`: the distance to the target, and the shortest example of a measure.
3. `near_target`: the share of the crowd near the target, and the time that it takes to get there.
4. `settling`: whether the crowd has come to rest.
5. `clusters/`: the number of clusters, and the share in the largest.
6. `user`: a user's own function as a measure. Those are passed around, and never listed here.
"""

from tpbb.analysis.measures import clusters, near_target, settling, wasserstein
from tpbb.analysis.measures.base import Measure

#: Every measure by its name, in the order in which `--help` and error messages list them.
MEASURES: dict[str, Measure] = {
    measure.name: measure
    for measure in (
        near_target.FINAL_NEAR_TARGET,
        near_target.TIME_TO_TARGET,
        wasserstein.FINAL_WASSERSTEIN,
        clusters.FINAL_CLUSTERS,
        clusters.FINAL_LARGEST_CLUSTER,
        settling.SETTLED,
    )
}
