"""Policy improvement: the minimum in the Bellman equation of Section 2.1, found exactly.

At each node z, it finds the control u in U that minimises β·I[V](x⁺, y⁺(u)) + Δt·ℓ(z, u).

The control slides both leaders along a diagonal of their plane, and leaves the followers' foot x⁺
alone. A piece is an interval of u in which neither leader crosses a grid line. On a piece I[V] is
bilinear in the leaders' feet, so the objective is a quadratic in u, whose minimum has a formula.
All nodes of a row have the same leaders, and so the same pieces. The loops are therefore

    for each row, which is a pair of leaders              _improve_rows
        for each tile of that row's pairs of followers    _improve_rows
            for each piece of U                           _minimise_over_controls
                for each node of the tile                 _minimise_on_piece
"""

from typing import Any, NamedTuple

import numpy as np

from tpbb.control.binary.bellman.curvature import fill_follower_excess, fill_leader_curvature
from tpbb.control.binary.bellman.fields import Fields, nonnegative_max
from tpbb.control.binary.bellman.stencil import (
    ABOVE,
    CORNER,
    INDICES_SIZE,
    WEIGHTS_SIZE,
    fill_follower_stencils,
    interpolate,
)
from tpbb.control.binary.bellman.tables import Tables
from tpbb.jit.decorators import compiled, frequent, inlined
from tpbb.jit.intrinsics import take_ticket
from tpbb.jit.simd import load_vector
from tpbb.jit.states import on_stack
from tpbb.jit.threads import ThreadPool
from tpbb.numerics.contraction import pair

#: A tile has at most this many nodes, which must not exceed `stencil.COLUMN`.
TILE_NODES = 640
#: A thread takes so many rows at a time, since neighbouring rows read mostly the same values.
ROWS_PER_TICKET = 16

# The array `scratch` has these rows, with a column for each node of a tile. The first four hold V
# at the followers' feet, with the leaders at each corner of their cell: see `_corner_slot`. The
# others hold the curvature along each leader's axis, and stay 0 at order 1.
CORNER_SLOTS = 4
CURVATURE_1 = 4
CURVATURE_2 = 5
SCRATCH_ROWS = 6

#: A leader that is within this many cells of a grid line counts as having crossed it.
CROSSING_SLACK = 1e-9


class LeaderPath(NamedTuple):
    """A LeaderPath says where one leader's foot lies, for the controls u of one piece of U.

    If the piece begins at u0, the foot is at the fraction start + rate·(u − u0) of `cell`.
    """

    cell: int
    start: float
    rate: float


def improve_policy(
    tables: Tables, fields: Fields, active: np.ndarray, curvature_cap: float, pool: ThreadPool
) -> tuple[np.ndarray, float]:
    """Set the control at each node to the argmin of β·I[V](z⁺(u)) + Δt·ℓ(z, u) over u in U.

    That minimum is (TV)(z), the right side of the Bellman equation of Section 2.1. Return the
    residual max |TV − V| of each column, and max V. V itself is left as it is.

    A tile with no column in the mask `active` is left out, and its residuals are given as 0.

    At order 2, `fields.defect` also gets the correction to the interpolation's error under the new
    control, from curvatures that are limited to ±`curvature_cap`.
    """
    starts = np.arange(0, active.size, TILE_NODES)
    active_starts = starts[np.logical_or.reduceat(active, starts)]
    row_maxima = np.empty(len(fields.value))
    by_thread = pool.share(_improve_rows, tables, fields, active_starts, curvature_cap, row_maxima)
    return np.max(by_thread, axis=0), float(row_maxima.max())


@compiled
def _improve_rows(
    tables: Tables,
    fields: Fields,
    tile_starts: np.ndarray,
    cap: float,
    row_maxima: np.ndarray,
    tickets: np.ndarray,
) -> np.ndarray:
    """Do one thread's share of a policy improvement, taking rows by ticket until none is left.

    In the tiles that begin at `tile_starts`, it sets the best control and the defect of order 2.
    `cap` limits the curvature. `row_maxima` gets max V of each row, and the result is each column's
    max |TV − V| over this thread's rows.
    """
    pairs = len(fields.value)
    indices = np.empty(INDICES_SIZE, np.uint32)
    weights = np.empty(WEIGHTS_SIZE)
    scratch = np.zeros((SCRATCH_ROWS, TILE_NODES))
    minimum = np.empty(pairs)
    leader_excess = np.empty(pairs)
    follower_excess = np.empty(pairs)
    residuals = np.zeros(pairs)

    row = ROWS_PER_TICKET * take_ticket(tickets, 0)
    while row < pairs:
        if len(fields.defect):
            fill_follower_excess(tables, fields.lagged, row, cap, follower_excess)
        for start in tile_starts:
            tile = slice(start, min(start + TILE_NODES, pairs))
            fill_follower_stencils(tables, row, tile, indices, weights)
            _minimise_over_controls(
                tables,
                fields,
                row,
                tile,
                cap,
                indices,
                weights,
                scratch,
                minimum[tile],
                leader_excess[tile],
            )
            if len(fields.defect):
                _add_follower_excess(
                    tables.beta,
                    follower_excess[tile],
                    leader_excess[tile],
                    minimum[tile],
                    fields.defect[row][tile],
                )
            _raise_residuals(tables, fields, row, tile, minimum[tile], residuals[tile])
        row_maxima[row] = nonnegative_max(fields.value[row])
        row += 1
        if row % ROWS_PER_TICKET == 0:
            row = ROWS_PER_TICKET * take_ticket(tickets, 0)
    return residuals


@frequent
def _add_follower_excess(
    beta: float,
    follower_excess: np.ndarray,
    leader_excess: np.ndarray,
    minimum: np.ndarray,
    defect: np.ndarray,
) -> None:
    """Correct `minimum` by the followers' part of order 2, and set `defect` from both parts.

    The followers' part doesn't depend on u, so it can follow the minimisation.
    """
    for k in range(minimum.size):
        minimum[k] -= beta * follower_excess[k]
        defect[k] = -beta * (follower_excess[k] + leader_excess[k])


@frequent
def _raise_residuals(
    tables: Tables,
    fields: Fields,
    row: int,
    tile: slice,
    minimum: np.ndarray,
    residuals: np.ndarray,
) -> None:
    """Raise the `residuals` of a tile's columns to this row's |TV − V|, where that is larger.

    `minimum` is TV without the cost of the state, which doesn't depend on the control.
    """
    value = fields.value[row][tile]
    follower_cost = tables.follower_cost[tile]
    leader_cost = tables.leader_cost[row]
    for k in range(minimum.size):
        residual = abs(minimum[k] + follower_cost[k] + leader_cost - value[k])
        residual = residual if residual < np.inf else np.inf  # a NaN must not get lost
        residuals[k] = residual if residual > residuals[k] else residuals[k]


@frequent
def _minimise_over_controls(
    tables: Tables,
    fields: Fields,
    row: int,
    tile: slice,
    cap: float,
    indices: np.ndarray,
    weights: np.ndarray,
    scratch: np.ndarray,
    minimum: np.ndarray,
    leader_excess: np.ndarray,
) -> None:
    """Minimise β·I[V](x⁺, y⁺(u)) + Δt·γ·u² over all of U, for the nodes in one tile of a row.

    U is walked in pieces, on each of which both leaders stay in one cell. `indices` and `weights`
    hold the stencils at the followers' feet x⁺. Each node's best control goes into
    `fields.control`, and the objective there into `minimum`. `leader_excess` gets what order 2
    subtracted from I[V] on the leaders' axes, with curvatures that are limited to ±`cap`.
    """
    points = tables.points
    foot1 = tables.leader_foot[0, row]
    foot2 = tables.leader_foot[1, row]
    control = fields.control[row][tile]
    row_in_slot = on_stack(CORNER_SLOTS, np.int64)
    for slot in range(CORNER_SLOTS):
        row_in_slot[slot] = -1
    minimum[:] = np.inf

    u = tables.control_low
    while u < tables.control_high:
        end = min(_next_crossing(tables, foot1, u), _next_crossing(tables, foot2, u))
        path1 = _leader_path(tables, foot1, u, end)
        path2 = _leader_path(tables, foot2, u, end)
        _fill_corner_slots(
            fields.value, path1, path2, indices, weights, minimum.size, row_in_slot, scratch
        )
        if len(fields.lagged):
            y1 = tables.first[row]
            y2 = tables.second[row]
            lagged = fields.lagged
            fill_leader_curvature(lagged, path1.cell, y2, points, tile, cap, scratch[CURVATURE_1])
            fill_leader_curvature(lagged, path2.cell, y1, points, tile, cap, scratch[CURVATURE_2])
        _minimise_on_piece(tables, u, end, path1, path2, scratch, minimum, leader_excess, control)
        u = end


@inlined
def _next_crossing(tables: Tables, foot: float, u: float) -> float:
    """Return the first control beyond `u` that puts a leader on a grid line, or else the end of U.

    `foot` is where the leader moves without control, in cells.
    """
    line = max(np.floor(foot + tables.cells_per_control * u + CROSSING_SLACK) + 1.0, 0.0)
    crossing = (line - foot) / tables.cells_per_control
    if line < tables.points and u < crossing < tables.control_high:
        return crossing
    return tables.control_high


@inlined
def _leader_path(tables: Tables, foot: float, u: float, end: float) -> LeaderPath:
    """Describe how a leader's foot moves through one cell as the control goes from `u` to `end`.

    `foot` is where the leader moves without control, in cells. Outside the grid the foot is
    clamped to the edge, so that its rate is 0.
    """
    # The ends of a piece may lie on grid lines, so its middle decides the cell.
    middle = foot + tables.cells_per_control * (u + end) / 2
    last_node = tables.points - 1.0
    cell = min(int(min(max(middle, 0.0), last_node)), tables.points - 2)
    start = min(max(foot + tables.cells_per_control * u, 0.0), last_node) - cell
    rate = tables.cells_per_control if 0.0 < middle < last_node else 0.0
    return LeaderPath(cell, start, rate)


@inlined
def _corner_slot(i: int, j: int) -> int:
    """Return the row of the scratch array, 0 to 3, for the leaders at the nodes i and j.

    Slots go by parity. So a cell's four corners get different slots, and the next cell finds the
    corners that it shares already in place.
    """
    return (i & 1) * 2 + (j & 1)


@frequent
def _fill_corner_slots(
    value: np.ndarray,
    path1: LeaderPath,
    path2: LeaderPath,
    indices: np.ndarray,
    weights: np.ndarray,
    nodes: int,
    row_in_slot: Any,
    scratch: np.ndarray,
) -> None:
    """Interpolate V at the followers' feet, with the leaders at each corner of their current cell.

    `indices` and `weights` hold the followers' stencils for a tile of `nodes` nodes. The results go
    into the first four rows, or slots, of `scratch`. `row_in_slot` records which row of `value`
    each slot was made from, so that corners shared with the previous cell aren't computed again.
    """
    stale_slots = on_stack(CORNER_SLOTS, np.int64)
    stale_count = 0
    for i in (path1.cell, path1.cell + 1):
        for j in (path2.cell, path2.cell + 1):
            slot = _corner_slot(i, j)
            if row_in_slot[slot] != pair(i, j):
                row_in_slot[slot] = pair(i, j)
                stale_slots[stale_count] = slot
                stale_count += 1
    for k in range(0, stale_count, 2):
        slot_a = stale_slots[k]
        slot_b = stale_slots[min(k + 1, stale_count - 1)]  # an odd one out is done twice
        row_a = value[row_in_slot[slot_a]]
        row_b = value[row_in_slot[slot_b]]
        _interpolate_rows(row_a, row_b, indices, weights, scratch[slot_a][:nodes], scratch[slot_b])


@frequent
def _interpolate_rows(
    row_a: np.ndarray,
    row_b: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    out_a: np.ndarray,
    out_b: np.ndarray,
) -> None:
    """Interpolate two rows of V at the followers' feet, into `out_a` and `out_b`.

    `indices` and `weights` hold a stencil for each entry of `out_a`. Two rows are done at once, so
    that they share the loads of those stencils.
    """
    for k in range(out_a.size):
        corner = indices[CORNER + k]
        above = indices[ABOVE + k]
        # A store between these two would make the compiler load the weights again.
        value_a = interpolate(weights, k, load_vector(row_a, corner), load_vector(row_a, above))
        value_b = interpolate(weights, k, load_vector(row_b, corner), load_vector(row_b, above))
        out_a[k] = value_a
        out_b[k] = value_b


@frequent
def _minimise_on_piece(
    tables: Tables,
    u: float,
    end: float,
    path1: LeaderPath,
    path2: LeaderPath,
    scratch: np.ndarray,
    minimum: np.ndarray,
    leader_excess: np.ndarray,
    control: np.ndarray,
) -> None:
    """Minimise β·I[V] + Δt·γ·u² over the controls from `u` to `end`, for each node of a tile.

    With the control u + d, the leaders are at the fractions σ = s + ds·d and τ = t + dt·d of their
    cells. `scratch` holds V at the four corners, and the curvatures c1 and c2 of order 2. Then

        I[V] = v00 + σ·slope1 + τ·slope2 + σ·τ·mixed − excess,
        excess = σ(1 − σ)·c1 + τ(1 − τ)·c2 = e0 + e1·d + e2·d²,

    and the objective is the quadratic q0 + q1·d + q2·d². Where its least value beats `minimum`,
    that value, its control and its excess replace the node's entries in the last three arrays.
    """
    v00 = scratch[_corner_slot(path1.cell, path2.cell)]
    v10 = scratch[_corner_slot(path1.cell + 1, path2.cell)]
    v01 = scratch[_corner_slot(path1.cell, path2.cell + 1)]
    v11 = scratch[_corner_slot(path1.cell + 1, path2.cell + 1)]
    c1 = scratch[CURVATURE_1]
    c2 = scratch[CURVATURE_2]
    s, ds = path1.start, path1.rate
    t, dt = path2.start, path2.rate
    beta = tables.beta
    weight = tables.control_weight
    length = end - u
    for k in range(minimum.size):
        slope1 = v10[k] - v00[k]
        slope2 = v01[k] - v00[k]
        mixed = v11[k] - v10[k] - slope2
        e0 = c1[k] * (s * (1 - s)) + c2[k] * (t * (1 - t))
        e1 = c1[k] * (ds * (1 - 2 * s)) + c2[k] * (dt * (1 - 2 * t))
        e2 = -c1[k] * (ds * ds) - c2[k] * (dt * dt)
        q0 = beta * (v00[k] + s * slope1 + t * slope2 + s * t * mixed - e0) + weight * u * u
        q1 = beta * (ds * slope1 + dt * slope2 + (ds * t + dt * s) * mixed - e1) + 2 * weight * u
        q2 = beta * (ds * dt * mixed - e2) + weight
        # A convex quadratic is least at its vertex, clamped to the piece, and any other at an end.
        # Both candidates are worked out, so that the loop vectorises.
        vertex = -0.5 * q1 / q2
        vertex = vertex if vertex > 0.0 else 0.0
        vertex = vertex if vertex < length else length
        better_end = length if q1 + q2 * length < 0.0 else 0.0
        d = vertex if q2 > 0.0 else better_end
        objective = q0 + d * (q1 + d * q2)
        if objective < minimum[k]:
            minimum[k] = objective
            control[k] = u + d
            leader_excess[k] = e0 + d * (e1 + d * e2)
