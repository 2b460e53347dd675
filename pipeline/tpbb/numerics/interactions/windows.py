"""Exact sums over the partners within a radius, on a line or a circle, in linear time.

Once both populations are sorted, an agent's neighbours are a window of successive partners. Its two
ends only move forward from one agent to the next, and its sums are differences of prefix sums.
"""

import numpy as np

from tpbb.jit.decorators import inlined, inner
from tpbb.model.geometry import inverse_period


@inner
def sum_over_windows(
    agents: np.ndarray,
    partners: np.ndarray,
    weights: np.ndarray,
    radius: float,
    period: float,
    sums: np.ndarray,
) -> None:
    """Add each agent's Σ w and Σ w·(y − x), over its partners within the radius, to `sums`.

    The agents and the partners are sorted, and `sums` has two rows over the agents.
    """
    # Measured from a partner in the middle, the prefix sums lose no digits to a far origin.
    origin = partners[partners.size // 2]
    weight_below = np.empty(partners.size + 1)
    moment_below = np.empty(partners.size + 1)
    weight_below[0] = moment_below[0] = weight = moment = 0.0
    for j in range(partners.size):
        weight += weights[j]
        moment += weights[j] * (partners[j] - origin)
        weight_below[j + 1] = weight
        moment_below[j + 1] = moment

    # On a circle, a partner may be nearest by going once round in either direction.
    size = np.uintp(partners.size)
    most_turns = 1 if period else 0
    for turns in range(-most_turns, most_turns + 1):
        first = end = np.uintp(0)
        for i in range(agents.size):
            x = agents[i]
            while first < size and _side(x, partners[first], radius, period, turns) < 0:
                first += np.uintp(1)
            while end < size and _side(x, partners[end], radius, period, turns) <= 0:
                end += np.uintp(1)
            weight = weight_below[end] - weight_below[first]
            moment = moment_below[end] - moment_below[first]
            sums[0, i] += weight
            sums[1, i] += moment - weight * (x - origin + turns * period)


@inlined
def _side(agent: float, partner: float, radius: float, period: float, turns: int) -> int:
    """Return −1, 0 or 1 as a partner lies before, within or beyond an agent's window.

    The window holds the partners whose nearest image is so many turns back, and within the radius.
    Ties fall just as they do in the sum over all pairs.
    """
    if period:
        nearest_turns = np.rint((partner - agent) * inverse_period(period))
        if nearest_turns != turns:
            return 1 if nearest_turns > turns else -1
        partner -= period * turns
    gap = partner - agent
    return int(gap > radius) - int(gap < -radius)
