"""Interpolation of V from a coarse grid onto a finer one, where it serves as the first guess."""

import numpy as np

from tpbb.control.binary.pairs import members, positions
from tpbb.jit.decorators import compiled
from tpbb.jit.intrinsics import take_ticket
from tpbb.jit.threads import ThreadPool
from tpbb.model.grid import Grid

LINEAR = 1
CUBIC = 3


def prolong(
    value: np.ndarray, coarse: Grid, fine: Grid, degree: int, pool: ThreadPool
) -> np.ndarray:
    """Interpolate a value function from the `coarse` grid onto the `fine` one.

    The interpolant is a piecewise polynomial of this `degree` in each of the four states. Both
    `value` and the result are over (pair of leaders, pair of followers).
    """
    nodes, weights = _axis_stencils(coarse, fine, degree)
    first, second = members(fine.points)
    # The stencil of a pair is the product of its two members' stencils.
    corners = positions(coarse.points)[nodes[first, :, None], nodes[second, None, :]]
    products = weights[first, :, None] * weights[second, None, :]
    pairs = first.size
    corners = corners.reshape(pairs, -1).astype(np.uint32)
    out = np.empty((pairs, pairs))
    pool.share(_prolong_rows, value, corners, products.reshape(pairs, -1), out)
    return out


def _axis_stencils(coarse: Grid, fine: Grid, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the `degree` + 1 coarse nodes around each fine node, and their Lagrange weights."""
    cell, fraction = coarse.locate(fine.nodes)
    lowest = np.clip(cell - degree // 2, 0, coarse.points - 1 - degree)
    position = cell - lowest + fraction
    offsets = np.arange(degree + 1)
    weights = np.ones((fine.points, degree + 1))
    for node in offsets:
        for other in offsets[offsets != node]:
            weights[:, node] *= (position - other) / (node - other)
    return lowest[:, None] + offsets, weights


@compiled
def _prolong_rows(
    value: np.ndarray,
    corners: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
    tickets: np.ndarray,
) -> None:
    """Interpolate the coarse `value` into rows of the fine array `out`, taking them by ticket.

    The fine pair k is a sum over the coarse pairs corners[k], with the factors weights[k]. Leaders
    and followers share one grid, so the same stencils serve the rows and the columns.
    """
    pairs, stencil_size = corners.shape
    at_leaders = np.empty(len(value))
    row = take_ticket(tickets, 0)
    while row < pairs:
        # The leaders' axes come first, as they leave a single coarse row for the followers'.
        at_leaders[:] = 0.0
        for corner in range(stencil_size):
            weight = weights[row, corner]
            coarse_row = value[corners[row, corner]]
            for k in range(at_leaders.size):
                at_leaders[k] += weight * coarse_row[k]
        for k in range(pairs):
            total = 0.0
            for corner in range(stencil_size):
                total += weights[k, corner] * at_leaders[corners[k, corner]]
            out[row, k] = total
        row = take_ticket(tickets, 0)
