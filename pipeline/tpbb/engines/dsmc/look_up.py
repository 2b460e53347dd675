"""How far the control moves each leader in a step, interpolated on the policy's grid."""

import numpy as np

from tpbb.engines.dsmc.tally import BITS, UNIT, TallyAxis, fixed_point
from tpbb.jit.decorators import compiled, inlined, inner

#: So many leaders are looked up at a time, so that their scratch arrays stay in the cache.
_TILE = 512


@inner
def look_up_pair_drift(
    table: np.ndarray,
    grid: TallyAxis,
    jump: float,
    leaders: np.ndarray,
    partners: np.ndarray,
    corners: np.ndarray,
    spare: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` with each leader's jump 2ε·φ(y, y′), bilinear in its own and its partner's state.

    `table` is from `pack_table`, so that two corners take one load. The loads have a loop of their
    own, so that the two around it vectorise. `corners` and `spare` are scratch.
    """
    width = np.int32(len(table))
    flat = table.reshape(-1)
    lower_words = spare.view(np.uint64)
    upper_words = lower_words[_TILE:]
    own_fractions = spare[4 * _TILE :]
    partner_fractions = spare[5 * _TILE :]
    for start in range(0, leaders.size, _TILE):
        states = leaders[start : start + _TILE]
        others = partners[start:]
        jumps = out[start:]
        for i in range(states.size):
            y = fixed_point(states[i], grid)
            partner = fixed_point(others[i], grid)
            corners[i] = np.int32(np.int32(y >> BITS) * width) + np.int32(partner >> BITS)
            own_fractions[i] = _fraction(y)
            partner_fractions[i] = _fraction(partner)
        for i in range(states.size):
            lower, upper = flat[corners[i]], flat[np.uintp(corners[i] + width)]
            lower_words[i] = lower
            upper_words[i] = upper
        for i in range(states.size):
            lower_value = _between(lower_words[i], partner_fractions[i])
            upper_value = _between(upper_words[i], partner_fractions[i])
            phi = lower_value + own_fractions[i] * (upper_value - lower_value)
            jumps[i] = np.float32(jump) * phi


@inner
def look_up_drift(
    drift: np.ndarray, grid: TallyAxis, duration: float, leaders: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with duration·Φ(y) for each leader. Φ is linear between the grid's nodes."""
    for i in range(leaders.size):
        position = fixed_point(leaders[i], grid)
        cell = np.uintp(position >> BITS)
        left = drift[cell]
        right = drift[cell + np.uintp(1)]
        out[i] = np.float32(duration) * (left + _fraction(position) * (right - left))


@inlined
def _fraction(position: np.int32) -> np.float32:
    """Return how far through its cell a fixed-point position is, from 0 to 1."""
    return np.float32(np.int32(position & (UNIT - 1))) * np.float32(1 / UNIT)


@inlined
def _between(word: np.uint64, fraction: np.float32) -> np.float32:
    """Interpolate linearly between the two single-precision numbers that are packed in a word."""
    left = np.uint32(word).view(np.float32)
    right = np.uint32(word >> np.uint64(32)).view(np.float32)
    return left + fraction * (right - left)


@compiled
def pack_table(table: np.ndarray, out: np.ndarray) -> None:
    """Pack each entry of a square table, with the next in its row, into one 64-bit word."""
    for i in range(len(table)):
        for j in range(len(table) - 1):
            left = np.float32(table[i, j]).view(np.uint32)
            right = np.float32(table[i, j + 1]).view(np.uint32)
            out[i, j] = np.uint64(left) | np.uint64(right) << np.uint64(32)
