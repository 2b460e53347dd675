"""A feedback map averaged over the followers: item a for the leaders in the paper's Algorithm 1.

The paper estimates φ(y1, y2) by a double sum of F(x_h, x_k, y1, y2) over sampled followers. F is
multilinear between nodes, so that sum equals wᵀFw, where w holds the followers' cloud-in-cell
weights on the map's grid.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tpbb.jit.decorators import compiled, inlined
from tpbb.numerics.vectors import dot


class MapRows(NamedTuple):
    """A feedback map, laid out for `contract`."""

    #: F over (pair of leaders, pair of followers).
    rows: np.ndarray
    #: The drift that a unit of φ causes.
    gain: float
    #: The control set U, to which the drift is clipped.
    bounds: tuple[float, float]


@inlined
def pair(i: int, j: int) -> int:
    """Return the index at which a symmetric function keeps its value for the nodes i and j."""
    high = max(i, j)
    return (high * (high + 1) >> 1) + min(i, j)


@compiled
def contract(
    feedback: MapRows,
    followers: np.ndarray,
    leaders: np.ndarray,
    everywhere: bool,
    table: np.ndarray,
) -> None:
    """Fill `table[i, j]` with gain·φ, clipped to U, for two leaders at the nodes i and j.

    `followers` and `leaders` are the populations' weights on the grid. Only the entries where two
    leaders can meet are filled, which is mostly a small part of the table. `everywhere` adds those
    where a leader meets any state.
    """
    # The weight of each pair of followers, and the range of the pairs that have any.
    weights = np.empty(len(feedback.rows))
    first = len(feedback.rows)
    last = 0
    for b in range(followers.size):
        row = weights[pair(0, b) :]
        both_orders = 2 * feedback.gain * followers[b]
        for a in range(b):
            row[a] = both_orders * followers[a]
        row[b] = both_orders / 2 * followers[b]
        if followers[b]:
            first = min(first, pair(0, b))
            last = pair(b, b) + 1

    low, high = feedback.bounds
    for j in range(leaders.size):
        if not leaders[j]:
            continue
        for i in range(leaders.size):
            is_needed = i <= j if leaders[i] else everywhere
            if is_needed:
                phi = dot(feedback.rows[pair(i, j)][first:last], weights[first:last])
                phi = low if phi < low else high if phi > high else phi
                table[i, j] = phi
                table[j, i] = phi


def averaged_drift(
    feedback: MapRows, weights: Sequence[np.ndarray], crowd_shares: Sequence[float], steered: int
) -> np.ndarray:
    """Return Φ at every node: the map averaged over two members of the crowd and over a partner.

    `weights` holds each population's weights on the map's grid.
    """
    crowd = sum(share * part for share, part in zip(crowd_shares, weights, strict=True))
    leaders = weights[steered]
    pair_drift = np.zeros((leaders.size, leaders.size))
    contract(feedback, crowd, leaders, True, pair_drift)
    return np.asarray((pair_drift * leaders).sum(axis=1))


#: Stands for the map of a policy that has none.
NO_MAP = MapRows(np.empty((0, 0), np.float32), 0.0, (0.0, 0.0))
