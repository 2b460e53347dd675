"""Functions that work on NumPy's arrays, and also compile well for single numbers.

A state is a number on a line, and else a tuple with a number, or an array, for each axis.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

#: A function of states and parameters.
Shape = Callable[..., Any]


def where(condition: Any, yes: Any, no: Any) -> Any:
    """Return `yes` where the condition holds, and `no` elsewhere."""
    return np.where(condition, yes, no)


def clip(value: Any, low: Any, high: Any) -> Any:
    """Limit a value to the interval from `low` to `high`."""
    return np.minimum(np.maximum(value, low), high)


def state_of(points: np.ndarray) -> Any:
    """Turn an array whose last index is the axis into a state: an array, or a tuple of them."""
    axes = tuple(np.moveaxis(points, -1, 0))
    return axes if len(axes) > 1 else axes[0]


def component(x: Any, axis: int) -> Any:
    """Return one coordinate of a state. Axes count from 0."""
    return x[axis] if isinstance(x, tuple) else x


def squared_length(x: Any) -> Any:
    """Return |x|² for a state in any dimension."""
    return sum(part * part for part in x) if isinstance(x, tuple) else x * x


def squared_distance(x: Any, y: Any) -> Any:
    """Return |x − y|² for two states in any dimension."""
    if isinstance(x, tuple):
        return squared_length(tuple(map(np.subtract, x, y, strict=True)))
    return (x - y) ** 2


def distance(x: Any, y: Any) -> Any:
    """Return the Euclidean distance |x − y| between two states."""
    return np.sqrt(squared_distance(x, y)) if isinstance(x, tuple) else np.abs(x - y)
