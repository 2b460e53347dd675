"""The correction that raises the interpolation to order 2. It is not in the paper.

At the fraction θ of a cell, linear interpolation is too high by θ(1 − θ)·c, where the curvature c
is half the second difference. Order 2 subtracts that excess on each axis. It takes c as the mean
over the cell's two ends, which converges far more readily than a minmod or van Leer limiter, and
filters it: |c| may not exceed a cap of size h^1.5. Where V is smooth c is of size h², and the cap
is idle. At a kink c is of size h, and the cap stops the correction from feeding on itself.
"""

import numpy as np

from tpbb.control.binary.bellman.tables import Tables
from tpbb.jit.decorators import frequent, inlined, inner
from tpbb.numerics.contraction import pair
from tpbb.numerics.interpolation import locate

#: The curvature in a cell is estimated from this many nodes.
MIN_POINTS = 4


def cap_for(max_value: float, points: int) -> float:
    """Return the limit on V's half second differences, for a grid of `points` nodes on each axis.

    It scales as max V times h^1.5, between the h² of a smooth function and the h of a kink.
    """
    # Against direct optimisation in Test 3b, a third of this cap clips smooth curvature.
    return 2.5 * max_value / (points - 1) ** 1.5


@inlined
def _capped_curvature(before: float, left: float, right: float, after: float, cap: float) -> float:
    """Estimate half the second difference in the middle cell of four values, within ±`cap`.

    It is the mean of the estimates at the cell's two ends, `left` and `right`.
    """
    curvature = 0.25 * (before - left - right + after)
    curvature = curvature if curvature < cap else cap
    return curvature if curvature > -cap else -cap


@inlined
def _pairs_around(cell: int, other: int, points: int) -> tuple[int, int, int, int]:
    """Return the indices of the four pairs with one agent around `cell` and the other at `other`.

    The first agent is at the cell's two ends and at the node beyond each. A cell at the edge of
    the grid lacks one of those, and takes its neighbour's four nodes.
    """
    cell = min(max(cell, 1), points - 3)
    return pair(cell - 1, other), pair(cell, other), pair(cell + 1, other), pair(cell + 2, other)


@frequent
def fill_leader_curvature(
    lagged: np.ndarray, cell: int, other: int, points: int, tile: slice, cap: float, out: np.ndarray
) -> None:
    """Fill `out` with the curvature of V along one leader's axis, for each follower pair in `tile`.

    That leader is in `cell`, and the other one at the node `other`. The curvature is half the
    second difference of `lagged`, the lagged copy of V, and is limited to ±`cap`.
    """
    rows = _pairs_around(cell, other, points)
    before = lagged[rows[0]][tile]
    left = lagged[rows[1]][tile]
    right = lagged[rows[2]][tile]
    after = lagged[rows[3]][tile]
    for k in range(left.size):
        out[k] = _capped_curvature(before[k], left[k], right[k], after[k], cap)


@inner
def fill_follower_excess(
    tables: Tables, lagged: np.ndarray, row: int, cap: float, out: np.ndarray
) -> None:
    """Fill `out` with how much linear interpolation overestimates V at the followers' foot points.

    `out` has an entry for each pair of followers, with the leaders at the pair `row`. It is the
    sum over both followers of θ(1 − θ)·c, where θ is the foot's fraction of its cell and c is the
    curvature there of `lagged`, the lagged copy of V, limited to ±`cap`.
    """
    n = tables.points
    values = lagged[row]
    # The row is unpacked into a full square, so that a follower's four nodes lie side by side.
    square = np.empty(n * n)
    for k in range(out.size):
        a = np.uintp(tables.first[k])
        b = np.uintp(tables.second[k])
        square[a * np.uintp(n) + b] = square[b * np.uintp(n) + a] = values[k]
    # Entries whose four nodes straddle two lines of the square are never read.
    curvature = np.empty(n * n)
    for i in range(n * n - 3):
        curvature[i] = _capped_curvature(
            square[i], square[i + 1], square[i + 2], square[i + 3], cap
        )

    out[:] = 0.0
    index = np.empty(out.size, np.uint32)
    weight = np.empty(out.size)
    for member, other_node in enumerate((tables.second, tables.first)):
        with_y1 = tables.half_foot[member, tables.first[row]]
        with_y2 = tables.half_foot[member, tables.second[row]]
        # The scattered reads have a loop of their own, so that this one vectorises.
        for k in range(out.size):
            cell, theta = locate(with_y1[k] + with_y2[k], n)
            index[k] = other_node[k] * n + min(max(cell - 1, 0), n - 4)
            weight[k] = theta * (1.0 - theta)
        for k in range(out.size):
            out[k] += weight[k] * curvature[index[k]]
