"""Bilinear interpolation over the states of one pair of agents.

The interpolation I of the Bellman equation is the product of two such stencils, one for the
followers and one for the leaders. A foot point in the cell whose lowest nodes are a ≤ b has four
corners, which `pairs.py` stores as two couples of neighbours:

    (a, b + 1)   (a + 1, b + 1)      at `above`  and `above + 1`,  with the weights w01 and w11
    (a, b)       (a + 1, b)          at `corner` and `corner + 1`, with the weights w00 and w10

On the diagonal a = b, the corner (a + 1, b) is not stored. It mirrors (a, b + 1), which takes over
its weight.
"""

from typing import NamedTuple

import numpy as np

from tpbb.control.binary.bellman.tables import Tables
from tpbb.jit.decorators import frequent, inlined
from tpbb.jit.simd import Vector, linear_combination, load_vector, sum_lanes
from tpbb.numerics.interpolation import locate

#: A row of V is worked on in tiles, whose stencils fit the nearest cache. The stencils are kept in
#: two flat arrays, `indices` and `weights`, as columns of this length with an entry for each node
#: of the tile. As the columns begin at constant offsets, loops need few registers.
#: A test checks that this holds any tile of the largest grid. It isn't derived from that grid's
#: size, since the compile cache doesn't notice edits to `model/`.
COLUMN = 976

# These are the offsets of the columns of `indices`, and its size.
CORNER = 0
ABOVE = COLUMN
INDICES_SIZE = 2 * COLUMN

# These are the offsets in `weights`, and its size. A node's w00 and w10 lie side by side, and so do
# its w01 and w11, so that each couple loads as one vector and takes two columns.
CORNER_WEIGHTS = 0
ABOVE_WEIGHTS = 2 * COLUMN
WEIGHTS_SIZE = 4 * COLUMN


class Stencil(NamedTuple):
    """A Stencil interpolates a function f of packed pairs bilinearly at one foot point, as

    w00·f[corner] + w10·f[corner + 1] + w01·f[above] + w11·f[above + 1].
    """

    corner: np.int32
    above: np.int32
    w00: float
    w10: float
    w01: float
    w11: float
    #: The weight of the node that the step started from, or 0 if that is none of the corners.
    self_weight: float


@inlined
def stencil_at(foot1: float, foot2: float, start: int, points: int) -> Stencil:
    """Return the bilinear stencil for two agents who move to `foot1` and `foot2`, in cells.

    `start` is the index of the pair of nodes that they came from. The feet are sorted, since V is
    symmetric and only pairs a ≤ b are stored, at b(b + 1)/2 + a.
    """
    a, s = locate(foot1 if foot1 < foot2 else foot2, points)
    b, t = locate(foot2 if foot1 < foot2 else foot1, points)
    # Numba widens every integer to 64 bits. Cast back to 32, twice as many fit in a vector.
    corner = np.int32(np.int32(np.int32(b * np.int32(b + 1)) >> 1) + a)
    above = np.int32(corner + b + 1)
    w11 = s * t
    w00 = 1.0 - s - t + w11
    w10 = s - w11
    w01 = t - w11
    if a == b:  # the corner (a + 1, b) is stored only as its mirror image (a, b + 1)
        w01 = w01 + w10
        w10 = 0.0

    from_corner = np.int32(start - corner)
    from_above = np.int32(start - above)
    if from_corner == 0:
        self_weight = w00
    elif from_above == 0:
        self_weight = w01
    elif from_above == 1:
        self_weight = w11
    else:
        self_weight = 0.0
    if from_corner == 1:  # a sum, since `corner + 1` is also `above` in the first cell
        self_weight = self_weight + w10
    return Stencil(corner, above, w00, w10, w01, w11, self_weight)


@frequent
def fill_follower_stencils(
    tables: Tables,
    row: int,
    tile: slice,
    indices: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Find the stencil at the foot point x⁺ of each pair of followers in `tile`.

    The leaders are at the pair of nodes `row`, and x⁺ doesn't depend on the control. The stencils
    go into `indices` and `weights`.
    """
    y1 = tables.first[row]
    y2 = tables.second[row]
    x1_with_y1 = tables.half_foot[0, y1][tile]
    x1_with_y2 = tables.half_foot[0, y2][tile]
    x2_with_y1 = tables.half_foot[1, y1][tile]
    x2_with_y2 = tables.half_foot[1, y2][tile]
    # No tile is longer than COLUMN, but the bound shows the compiler that columns don't overlap.
    for k in range(min(x1_with_y1.size, COLUMN)):
        foot1 = x1_with_y1[k] + x1_with_y2[k]
        foot2 = x2_with_y1[k] + x2_with_y2[k]
        stencil = stencil_at(foot1, foot2, tile.start + k, tables.points)
        indices[CORNER + k] = stencil.corner
        indices[ABOVE + k] = stencil.above
        store_weights(stencil, weights, k)


@inlined
def store_weights(stencil: Stencil, weights: np.ndarray, k: int) -> None:
    """Store the weights of a tile's k-th stencil as the two couples that `interpolate` loads."""
    at_corner = CORNER_WEIGHTS + 2 * k
    at_above = ABOVE_WEIGHTS + 2 * k
    # Unsigned, since a check for negative indices keeps the loop from vectorising.
    weights[np.uintp(at_corner)] = stencil.w00
    weights[np.uintp(at_corner + 1)] = stencil.w10
    weights[np.uintp(at_above)] = stencil.w01
    weights[np.uintp(at_above + 1)] = stencil.w11


@inlined
def interpolate(weights: np.ndarray, k: int, at_corner: Vector, at_above: Vector) -> float:
    """Interpolate a function bilinearly with the k-th of the stencils stored in `weights`.

    `at_corner` holds the function's values at the stencil's `corner` and `corner + 1`, and
    `at_above` holds those at `above` and `above + 1`.
    """
    corner_weights = load_vector(weights, CORNER_WEIGHTS + 2 * k)
    above_weights = load_vector(weights, ABOVE_WEIGHTS + 2 * k)
    return sum_lanes(linear_combination((corner_weights, above_weights), (at_corner, at_above)))
