"""The columns of V that policy iteration still works on. This is not in the paper.

V converges first where the followers are near their goal, and last at a few pairs far from it.
There the right policy may spread by only a cell or two in each round, long after all the rest has
settled. Those rounds leave out the settled columns. No certificate rests on that, since the
iteration ends only on a policy improvement of all columns.
"""

import numpy as np

from tpbb.control.binary.pairs import members, positions

#: A column has settled if its own error is below this share of the tolerance.
SETTLED_SHARE = 0.25
#: Columns within so many cells of an unsettled one stay active, since its changes spread to them.
MARGIN = 3


def active_columns(column_errors: np.ndarray, tolerance: float, points: int) -> np.ndarray:
    """Return a mask of the pairs of followers that have not settled, or are near one that hasn't.

    `column_errors` holds the certified error that each column's residual alone would give.
    """
    unsettled = (column_errors > SETTLED_SHARE * tolerance)[positions(points)]
    # Entry [i, j] of the product counts the unsettled pairs in a square around the nodes i and j.
    nodes = np.arange(points)
    is_near = (np.abs(nodes[:, None] - nodes) <= MARGIN).astype(float)
    unsettled_nearby = is_near @ unsettled @ is_near
    return unsettled_nearby[members(points)] > 0
