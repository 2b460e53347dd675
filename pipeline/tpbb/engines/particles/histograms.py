"""A population's share in each bin, from its particles along one axis."""

from typing import NamedTuple

import numpy as np

from tpbb.jit.decorators import inlined, inner


class Bins(NamedTuple):
    """The histogram's bins and the boundary, in a form for compiled code."""

    edges: np.ndarray
    #: States are held between these, so that those who rest on a wall count on its inner side.
    inside: tuple[float, float]
    period: float
    #: Whether each particle stands for a slice of its population, and not for one agent.
    are_slices: bool


@inner
def count_agents(bins: Bins, states: np.ndarray, shares: np.ndarray) -> None:
    """Fill in the share of the agents in each bin. The last bin also holds its upper edge."""
    edges = bins.edges
    per_unit = shares.size / (edges[-1] - edges[0])
    shares.fill(0.0)
    for state in states:
        x = min(max(state, bins.inside[0]), bins.inside[1])
        if edges[0] <= x <= edges[-1]:
            place = min(int((x - edges[0]) * per_unit), shares.size - 1)
            # Rounding may have put a state that lies on an edge into the bin beside its own.
            place -= x < edges[place]
            place += place + 1 < shares.size and x >= edges[place + 1]
            shares[place] += 1
    for place in range(shares.size):
        shares[place] /= states.size


@inner
def spread_slices(
    bins: Bins, ordered: np.ndarray, order: np.ndarray, weights: np.ndarray, shares: np.ndarray
) -> None:
    """Fill in each bin's share, with each sorted particle's mass spread evenly around it.

    Counting would give stripes. A particle reaches as far to both sides as halfway to its nearer
    neighbour, and up to twice that to fill a gap. The space between two clusters thus stays empty.
    """
    size, edges = ordered.size, bins.edges
    # On a circle, a copy from across the seam at each end may reach into the bins.
    copies = 1 if bins.period else 0
    mass_below_edge = np.empty(edges.size)
    edge = 0
    mass = 0.0
    for i in range(-copies, size + copies):
        state = _unrolled(ordered, i, bins.period)
        below = (state - _unrolled(ordered, i - 1, bins.period)) / 2
        above = (_unrolled(ordered, i + 1, bins.period) - state) / 2
        reach = 2 * min(below, above)
        low = min(max(state - min(below, reach), bins.inside[0]), bins.inside[1])
        high = min(max(state + min(above, reach), bins.inside[0]), bins.inside[1])
        weight = weights[order[i - size if i == size else i]]
        while edge < edges.size and edges[edge] < high:
            part = (edges[edge] - low) / (high - low) if edges[edge] > low else 0.0
            mass_below_edge[edge] = mass + part * weight
            edge += 1
        mass += weight
    for remaining in range(edge, edges.size):
        mass_below_edge[remaining] = mass
    for place in range(shares.size):
        shares[place] = (mass_below_edge[place + 1] - mass_below_edge[place]) / size


@inlined
def _unrolled(ordered: np.ndarray, i: int, period: float) -> float:
    """Return sorted state i, continued beyond both ends: round a circle, or else as a mirror."""
    size = ordered.size
    if 0 <= i < size:
        return float(ordered[np.uintp(i)])
    if period:
        return float(ordered[i % size] + period * (i // size))
    return float(2 * ordered[0] - ordered[1] if i < 0 else 2 * ordered[-1] - ordered[-2])
