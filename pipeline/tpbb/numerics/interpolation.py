"""The place of a point on an equally spaced grid, for linear interpolation in compiled code."""

import numpy as np

from tpbb.jit.decorators import inlined


@inlined
def locate(position: float, points: int) -> tuple[np.int32, float]:
    """Return the cell that holds a position, and the fraction of the way through it.

    The position is in units of cells, and is first clamped to a grid of `points` nodes.
    """
    # Each of these conditionals compiles to one vector instruction for a minimum or a maximum.
    position = position if position > 0.0 else 0.0
    position = position if position < points - 1.0 else points - 1.0
    cell = np.floor(position)
    cell = cell if cell < points - 2.0 else points - 2.0
    return np.int32(cell), position - cell
