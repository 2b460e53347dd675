"""A drift with few coefficients in any dimension, about the leaders' mean ȳ:

    Φ(y) = clip( a + B·w + C·w/ρ + e·(ρ − 1) ),     w = (y − ȳ)/δ,   ρ = √(1 + |w|²).

The vector a moves the leaders together, and the matrix B gathers or spreads them. The matrix C
splits them at a steady speed, and the vector e lets the parts differ. It rotates with the axes.
The field's *terms* are 1, w, w/ρ and ρ − 1, in that order.
"""

from typing import NamedTuple

import numpy as np

from tpbb.jit.blocks import load
from tpbb.jit.decorators import compiled, summing
from tpbb.model.geometry import inverse_period, shortest

#: So many points and their terms stay in the cache at a time.
_TILE = 512


class FieldScales(NamedTuple):
    """What a control field needs beside its coefficients and its centre."""

    #: The length δ.
    unit: float
    #: The circle's length, or 0.
    period: float
    #: The bounds to which each axis of Φ is clipped.
    low: float
    high: float


class ControlField(NamedTuple):
    """A control Φ(y) that is a clipped sum of a few terms about a centre."""

    #: Over (axis, term).
    coefficients: np.ndarray
    centre: np.ndarray
    scales: FieldScales

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return Φ at these points. Both are over (point, axis)."""
        coefficients = np.ascontiguousarray(self.coefficients, np.float32)
        points = np.ascontiguousarray(points, np.float32)
        return np.asarray(_field_at(self.scales, self.centre.astype(float), coefficients, points).T)


def term_count(dimension: int) -> int:
    """Return the number of a control field's terms: 1, the vectors w and w/ρ, and ρ − 1."""
    return 2 * dimension + 2


@compiled
def fill_terms(
    scales: FieldScales, centre: np.ndarray, block: np.ndarray, size: int, terms: np.ndarray
) -> None:
    """Fill in the terms 1, w, w/ρ and ρ − 1 over (term, agent), for `size` agents of a block.

    Here w is an agent's offset from the centre in the field's unit, and ρ = √(1 + |w|²).
    """
    axes = len(block)
    one = np.float32(1)
    period = np.float32(scales.period)
    inverse = np.float32(inverse_period(scales.period))
    per_unit = np.float32(1 / scales.unit)
    rho = terms[-1]
    terms[0, :size] = one
    rho[:size] = one
    for k in range(axes):
        y = block[k]
        w = terms[1 + k]
        middle = np.float32(centre[k])
        for i in range(size):
            w[i] = shortest(y[i] - middle, period, inverse) * per_unit
            rho[i] += w[i] * w[i]
    for i in range(size):
        rho[i] = np.sqrt(rho[i])
    for k in range(axes):
        w = terms[1 + k]
        direction = terms[1 + axes + k]
        for i in range(size):
            direction[i] = w[i] / rho[i]
    for i in range(size):
        rho[i] -= one


@compiled
def sum_terms(
    scales: FieldScales, coefficients: np.ndarray, terms: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with one axis of Φ: the terms times that axis's coefficients, clipped."""
    low = np.float32(scales.low)
    high = np.float32(scales.high)
    out[:] = 0
    for j in range(coefficients.size):
        term = terms[j]
        factor = coefficients[j]
        if factor:
            for i in range(out.size):
                out[i] += factor * term[i]
    for i in range(out.size):
        out[i] = low if out[i] < low else (high if out[i] > high else out[i])


@summing
def field_adjoint(
    scales: FieldScales,
    coefficients: np.ndarray,
    terms: np.ndarray,
    size: int,
    adjoint_sum: np.ndarray,
    adjoint_coefficients: np.ndarray,
    adjoint_state: np.ndarray,
) -> None:
    """Add the cost's derivatives by a control field's coefficients, and by its agents' states.

    `adjoint_sum` has those by Φ before it is clipped. The field's centre is the agents' own mean,
    so it moves with them.
    """
    axes = len(coefficients)
    adjoint_terms = np.zeros((len(terms), size), np.float32)
    for k in range(axes):
        for j in range(len(terms)):
            total = np.float32(0)
            for i in range(size):
                total += adjoint_sum[k, i] * terms[j, i]
                adjoint_terms[j, i] += adjoint_sum[k, i] * coefficients[k, j]
            adjoint_coefficients[k, j] += total

    # From the direction w/ρ back to w and ρ.
    adjoint_rho = adjoint_terms[-1]
    for k in range(axes):
        direction = 1 + axes + k
        for i in range(size):
            adjoint_terms[direction, i] /= terms[-1, i] + np.float32(1)
            adjoint_rho[i] -= adjoint_terms[direction, i] * terms[direction, i]

    # From ρ back to w, and from w to the states and their mean.
    for k in range(axes):
        direction = 1 + axes + k
        adjoint_w = adjoint_terms[1 + k]
        total = np.float32(0)
        for i in range(size):
            adjoint_w[i] += adjoint_terms[direction, i] + adjoint_rho[i] * terms[direction, i]
            total += adjoint_w[i]
        for i in range(size):
            adjoint_state[k, i] += (adjoint_w[i] - total / size) / scales.unit


@compiled
def _field_at(
    scales: FieldScales, centre: np.ndarray, coefficients: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """Return Φ over (axis, point), worked out in tiles that stay in the cache."""
    out = np.empty((centre.size, len(points)), np.float32)
    block = np.empty((centre.size, _TILE), np.float32)
    terms = np.empty((coefficients.shape[1], _TILE), np.float32)
    for start in range(0, len(points), _TILE):
        size = min(_TILE, len(points) - start)
        load(points[start : start + size], block)
        fill_terms(scales, centre, block, size, terms)
        for k in range(centre.size):
            sum_terms(scales, coefficients[k], terms, out[k][start : start + size])
    return out
