"""Measurements of a block of particles: moments, cloud-in-cell weights and histograms.

Weights and histograms are summed as integers, which makes them independent of how threads share
the blocks. Fractions of a cell are kept to 2⁻²³, about the resolution of the particles.
"""

from typing import NamedTuple

import numpy as np

from tpbb.jit.decorators import frequent, inlined, summing
from tpbb.model.geometry import inverse_period, shortest
from tpbb.model.grid import Grid

#: A position in fixed point keeps its fraction of a cell in so many bits, and a cell is `UNIT`.
BITS = 23
UNIT = 1 << BITS
#: Positions are 32-bit integers, which bounds a controller's grid.
MAX_CELLS = 255
#: One addition updates a cell's count, in the bits from here up, and its sum of positions.
COUNT_SHIFT = 44
#: Successive particles use different copies of a counter. In a concentrated population they
#: would otherwise all wait for the same one.
LANES = 8
#: A block that lies within so many cells is tallied one cell at a time.
NARROW = 3


class TallyAxis(NamedTuple):
    """A grid for compiled code. With no cells, nothing is tallied on it."""

    low: float
    inverse_spacing: float
    cells: int


def tally_axis(grid: Grid | None) -> TallyAxis:
    """Convert a grid for compiled code. None becomes an axis without cells."""
    if grid is None:
        return TallyAxis(0.0, 0.0, 0)
    return TallyAxis(grid.low, 1 / grid.spacing, grid.points - 1)


@inlined
def _whole_part(scaled: np.float32, top: np.float32) -> np.int32:
    """Round a number down, after clamping it between 0 and `top`. A NaN becomes 0."""
    scaled = scaled if scaled > np.float32(0) else np.float32(0)
    return np.int32(scaled if scaled < top else top)


@inlined
def fixed_point(state: np.float32, axis: TallyAxis) -> np.int32:
    """Return a state's position in cells, times `UNIT`, clamped to the axis. A NaN gives 0."""
    scaled = (state - np.float32(axis.low)) * np.float32(axis.inverse_spacing * UNIT)
    return min(_whole_part(scaled, np.float32(axis.cells * UNIT)), np.int32(axis.cells * UNIT - 1))


@summing
def moments(states: np.ndarray, centre: float) -> tuple[float, float]:
    """Return Σ(z − centre) and Σ(z − centre)² over the states, in double precision."""
    first = second = 0.0
    for i in range(states.size):
        offset = np.float64(states[i]) - centre
        first += offset
        second += offset * offset
    return first, second


@summing
def circular_moments(states: np.ndarray, centre: float, period: float) -> tuple[float, float]:
    """Return the sum of the shortest offsets from a centre on a circle, and of their squares."""
    first = second = 0.0
    inverse = inverse_period(period)
    for i in range(states.size):
        offset = shortest(np.float64(states[i]) - centre, period, inverse)
        first += offset
        second += offset * offset
    return first, second


@frequent
def deposit(
    states: np.ndarray,
    axis: TallyAxis,
    squares: bool,
    scratch: np.ndarray,
    packed: np.ndarray,
    totals: np.ndarray,
) -> np.int64:
    """Add each cell's count, Σθ and optionally Σθ² to `totals`, and return how many were outside.

    θ is a state's fraction of the way through its cell, times `UNIT`. States outside count at the
    nearest end. `scratch` and `packed` are scratch.
    """
    lowest = np.float32(axis.low)
    highest = np.float32(axis.low + axis.cells / axis.inverse_spacing)
    outside = np.int32(0)
    first = np.int32(MAX_CELLS * UNIT)
    last = np.int32(0)
    for i in range(states.size):
        position = np.int32(fixed_point(states[i], axis))
        scratch[i] = position
        outside = np.int32(outside + ((states[i] < lowest) | (states[i] > highest)))
        first, last = min(first, position), max(last, position)
    positions = scratch[: states.size]
    low = first >> BITS
    high = (last >> BITS) + 1
    if high - low <= NARROW:
        for cell in range(low, high):
            _add_cell(positions, cell, totals)
        return np.int64(outside)

    sums, square_sums = packed[0], packed[1]
    for slot in range(low * LANES, high * LANES):
        sums[slot] = 0
        square_sums[slot] = 0
    if squares:  # Each branch compiles to a loop without that test in it.
        _scatter(positions, sums, square_sums, True)
    else:
        _scatter(positions, sums, square_sums, False)
    for cell in range(low, high):
        total = square = 0
        for lane in range(LANES):
            total += sums[np.uintp(cell * LANES + lane)]
            square += square_sums[np.uintp(cell * LANES + lane)]
        count = total >> COUNT_SHIFT
        totals[0, cell] += count
        totals[1, cell] += total - count * ((1 << COUNT_SHIFT) + cell * UNIT)
        totals[2, cell] += square >> BITS
    return np.int64(outside)


@inlined
def _add_cell(positions: np.ndarray, cell: int, totals: np.ndarray) -> None:
    """Add one cell's count, Σθ and Σθ² to `totals`, in a pass over all fixed-point positions.

    Such a pass vectorises, and so is the faster way for a block that lies in few cells.
    """
    total = square = np.uint64(0)
    for i in range(positions.size):
        inside = np.uint32(positions[i] >> np.uint32(BITS)) == np.uint32(cell)
        fraction = np.uint64(positions[i] & np.uint32(UNIT - 1)) if inside else np.uint64(0)
        total += fraction + np.uint64(1 << COUNT_SHIFT) if inside else np.uint64(0)
        square += fraction * fraction
    totals[0, cell] += np.int64(total) >> COUNT_SHIFT
    totals[1, cell] += np.int64(total) & (1 << COUNT_SHIFT) - 1
    totals[2, cell] += np.int64(square) >> BITS


@inlined
def _scatter(
    positions: np.ndarray, sums: np.ndarray, square_sums: np.ndarray, squares: bool
) -> None:
    """Add each fixed-point position to its cell's packed sums, using the lanes in turn."""
    whole = positions.size // LANES
    for i in range(whole):
        for lane in range(LANES):
            _add(sums, square_sums, lane, np.int64(positions[np.uintp(i * LANES + lane)]), squares)
    for i in range(whole * LANES, positions.size):
        _add(sums, square_sums, 0, np.int64(positions[i]), squares)


@inlined
def _add(
    sums: np.ndarray, square_sums: np.ndarray, lane: int, position: int, squares: bool
) -> None:
    """Count one position in a lane of its cell, and add it to that lane's sum in the same word."""
    slot = np.uintp((position >> BITS) * LANES + lane)
    sums[slot] += position + (1 << COUNT_SHIFT)
    if squares:
        square_sums[slot] += (position & (UNIT - 1)) ** 2


@frequent
def histogram(states: np.ndarray, axis: TallyAxis, scratch: np.ndarray, counts: np.ndarray) -> None:
    """Count states into bins, with `LANES` counters for each and a spare bin at each end."""
    start = np.float32(axis.low - 1 / axis.inverse_spacing)
    scale = np.float32(axis.inverse_spacing)
    first = np.int32(axis.cells + 1)
    last = np.int32(0)
    for i in range(states.size):
        place = _whole_part((states[i] - start) * scale, np.float32(axis.cells + 1))
        scratch[i] = place
        first, last = min(first, place), max(last, place)
    if last - first < 3 * NARROW:  # A pass for each bin vectorises.
        for bin_ in range(first, last + 1):
            count = np.int32(0)
            for i in range(states.size):
                count = np.int32(count + (scratch[i] == np.uint32(bin_)))
            counts[bin_ * LANES] += count
        return
    whole = states.size // LANES
    for i in range(whole):
        for lane in range(LANES):
            counts[np.uintp(scratch[np.uintp(i * LANES + lane)] * LANES + lane)] += 1
    for i in range(whole * LANES, states.size):
        counts[scratch[i] * LANES] += 1
