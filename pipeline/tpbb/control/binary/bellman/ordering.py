"""The order in which a Gauss–Seidel sweep visits the pairs of followers in one row of V.

The pairs a ≤ b form a triangle, and a line of it is all the pairs with the same b. Visited line by
line, each node would read the one just before it, and the processor would have to wait for that
result. So a few lines advance together, each a little behind the last.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from tpbb.control.binary.pairs import members

# A direction says how a sweep runs through the nodes of the first and the second agent of a pair.
# It is a sum of these flags.
BOTH_RISE = 0
FIRST_FALLS = 1
SECOND_FALLS = 2
BOTH_FALL = FIRST_FALLS + SECOND_FALLS
DIRECTIONS = 4

#: So many lines form a group that advances together, each `LINE_DELAY` nodes behind the last.
LINES_PER_GROUP = 4
LINE_DELAY = 2
#: A tile takes whole groups of lines until it has at least this many nodes.
MIN_TILE_NODES = 160
#: A tile's length is rounded up to a multiple of this, to make it a whole number of vectors.
VECTOR_LENGTH = 8


class FollowerOrder(NamedTuple):
    """A FollowerOrder lists the pairs of followers as a sweep visits them, in cache-sized tiles."""

    #: Each tile has a row of four numbers: its start and stop in a row of V, and then in `visits`.
    tiles: np.ndarray
    #: The pairs in the order of their visits, each counted from the start of its tile.
    visits: np.ndarray


@functools.cache
def follower_pass(points: int, direction: int) -> np.ndarray:
    """Return all pairs of followers a ≤ b, in the order of a pass in this `direction`."""
    first, second = members(points)
    place_in_line = -first if direction & FIRST_FALLS else first
    line = -second if direction & SECOND_FALLS else second
    group = line // LINES_PER_GROUP
    turn = place_in_line + LINE_DELAY * (line % LINES_PER_GROUP)
    return np.lexsort((line, turn, group)).astype(np.uint16)  # the last key sorts first


@functools.cache
def follower_order(points: int, direction: int) -> FollowerOrder:
    """Cut a pass over all pairs of followers into tiles, which are runs of neighbouring columns."""
    visits = follower_pass(points, direction).astype(np.int64)
    second = members(points)[1]
    group = (-second if direction & SECOND_FALLS else second) // LINES_PER_GROUP
    pairs = visits.size
    group_ends = np.flatnonzero(np.diff(group[visits])) + 1

    tiles = []
    begin = 0
    for end in [*group_ends.tolist(), pairs]:
        if end - begin >= MIN_TILE_NODES or end == pairs:
            # The nodes that pad a tile get stencils too, but no visits.
            length = min(math.ceil((end - begin) / VECTOR_LENGTH) * VECTOR_LENGTH, pairs)
            start = min(int(visits[begin:end].min()), pairs - length)
            visits[begin:end] -= start
            tiles.append((start, start + length, begin, end))
            begin = end
    return FollowerOrder(np.array(tiles), visits.astype(np.uint32))
