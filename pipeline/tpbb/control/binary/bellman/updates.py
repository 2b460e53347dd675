"""The Gauss–Seidel updates of V in one row, which is a pair of leaders, with u held fixed.

Each node solves V(z) = β·I[V](z⁺(u)) + Δt·ℓ(z, u) for its own weight in the stencil, so a state
that hardly moves converges in one visit and not at the rate β. The nodes are taken in small
batches:

- `_store_formula` writes each node's update as a linear formula in V. No formula depends on
  another, so the loops around it vectorise.
- `_new_value` then applies the formulas, one node after another.

`update_whole_row` does that for every node of a row, and `update_listed_nodes` for a selection.
"""

from typing import NamedTuple

import numpy as np

from tpbb.control.binary.bellman.fields import Fields
from tpbb.control.binary.bellman.ordering import VECTOR_LENGTH, FollowerOrder
from tpbb.control.binary.bellman.stencil import (
    COLUMN,
    WEIGHTS_SIZE,
    interpolate,
    stencil_at,
    store_weights,
)
from tpbb.control.binary.bellman.tables import Tables
from tpbb.jit.decorators import frequent, inlined, inner
from tpbb.jit.intrinsics import prefetch
from tpbb.jit.simd import Vector, linear_combination, load_vector

#: So many listed nodes form a batch, whose formulas fit the nearest cache. It is at most COLUMN.
BATCH_NODES = 128

# These are the offsets of the columns of `Batch.inputs`.
FOLLOWER_FOOT_1 = 0
FOLLOWER_FOOT_2 = COLUMN
CONTROL = 2 * COLUMN
VALUE = 3 * COLUMN
FOLLOWER_COST = 4 * COLUMN

# These are the offsets in `Batch.indices`. Each is named for a corner of the leaders' stencil, and
# then for one of the followers'.
CORNER_CORNER = 0
CORNER_ABOVE = COLUMN
ABOVE_CORNER = 2 * COLUMN
ABOVE_ABOVE = 3 * COLUMN

# These are the offsets in `Batch.terms`.
CONSTANT = 0
LEADER_W00 = COLUMN
LEADER_W10 = 2 * COLUMN
LEADER_W01 = 3 * COLUMN
LEADER_W11 = 4 * COLUMN


class Leaders(NamedTuple):
    """Leaders are the pair of one row, with their feet without control and their cost of a step."""

    row: int
    foot1: float
    foot2: float
    cost: float


class Node(NamedTuple):
    """A Node is one entry of a row of V, with the feet and the cost of its pair of followers."""

    column: int
    foot1: float
    foot2: float
    control: float
    value: float
    #: At order 2, this includes the defect.
    cost: float


class Batch(NamedTuple):
    """A Batch is one thread's room for the updates of a few nodes of one row.

    Each array is flat, and consists of columns with an entry for each node, as in `stencil.py`.
    """

    #: The columns of V from which scattered nodes were gathered.
    columns: np.ndarray
    #: What their updates depend on: the followers' feet, the control, V, and the followers' cost.
    inputs: np.ndarray
    #: Where in the flattened V each update reads.
    indices: np.ndarray
    #: The weights of the followers' stencils.
    follower_weights: np.ndarray
    #: The constant of each update, and the weights of the leaders' stencil.
    terms: np.ndarray


@inner
def new_batch() -> Batch:
    """Allocate the room for one thread's updates."""
    return Batch(
        columns=np.zeros(COLUMN, np.int32),
        inputs=np.zeros(5 * COLUMN),
        indices=np.empty(4 * COLUMN, np.uint32),
        follower_weights=np.empty(WEIGHTS_SIZE),
        terms=np.empty(5 * COLUMN),
    )


@frequent
def update_whole_row(
    tables: Tables, fields: Fields, row: int, order: FollowerOrder, batch: Batch
) -> None:
    """Update V at every node of a row, in this `order` and in place.

    Later nodes read the new values of earlier ones, which makes this Gauss–Seidel.
    """
    flat, next_row = _flat_views(fields.value)
    for tile_number in range(len(order.tiles)):
        start, stop, visits_start, visits_stop = order.tiles[tile_number]
        tile = slice(start, stop)
        _assemble_tile(tables, fields, row, tile, batch)
        value = fields.value[row][tile]
        visits = order.visits[visits_start:visits_stop]
        for visit in range(visits.size):
            k = int(visits[visit])
            value[k] = _new_value(flat, next_row, batch, k)


@frequent
def update_listed_nodes(
    tables: Tables,
    fields: Fields,
    row: int,
    listed: np.ndarray,
    upcoming_rows: tuple[int, int],
    batch: Batch,
) -> None:
    """Update V at the `listed` columns of a row, in that order and in place.

    `upcoming_rows` holds the row that will be updated next, and one more that it will read. It will
    visit nearly the same columns, in an order that the processor can't foresee, so they are fetched
    from memory meanwhile.
    """
    flat, next_row = _flat_views(fields.value)
    value = fields.value[row]
    next_control = fields.control[upcoming_rows[0]]
    next_value = fields.value[upcoming_rows[0]]
    value_beside_next = fields.value[upcoming_rows[1]]
    for start in range(0, listed.size, BATCH_NODES):
        columns = listed[start : start + BATCH_NODES]
        _gather_nodes(tables, fields, row, columns, batch)
        _assemble_gathered(tables, row, columns.size, batch)
        for k in range(columns.size):
            column = columns[k]
            prefetch(next_control, column)
            prefetch(next_value, column)
            prefetch(value_beside_next, column)
            value[column] = _new_value(flat, next_row, batch, k)


@frequent
def _assemble_tile(tables: Tables, fields: Fields, row: int, tile: slice, batch: Batch) -> None:
    """Write the formulas of a run of neighbouring nodes of a row into `batch`."""
    y1 = tables.first[row]
    y2 = tables.second[row]
    x1_with_y1 = tables.half_foot[0, y1][tile]
    x1_with_y2 = tables.half_foot[0, y2][tile]
    x2_with_y1 = tables.half_foot[1, y1][tile]
    x2_with_y2 = tables.half_foot[1, y2][tile]
    control = fields.control[row][tile]
    value = fields.value[row][tile]
    follower_cost = tables.follower_cost[tile]
    leaders = _leaders_of(tables, row)
    if len(fields.defect):
        defect = fields.defect[row][tile]
        defect_factor = 1.0
    else:
        # Order 1 has no defect. Any finite array times 0 spares the loop a branch.
        defect = value
        defect_factor = 0.0

    # No tile is longer than COLUMN, but the bound shows the compiler that columns don't overlap.
    for k in range(min(value.size, COLUMN)):
        node = Node(
            column=tile.start + k,
            foot1=x1_with_y1[k] + x1_with_y2[k],
            foot2=x2_with_y1[k] + x2_with_y2[k],
            control=control[k],
            value=value[k],
            cost=follower_cost[k] + defect_factor * defect[k],
        )
        _store_formula(tables, leaders, node, batch, k)


@frequent
def _gather_nodes(
    tables: Tables, fields: Fields, row: int, columns: np.ndarray, batch: Batch
) -> None:
    """Copy what the updates of scattered nodes depend on into `batch`. This is for order 1."""
    pull_of_y1 = tables.leader_pull[tables.first[row]]
    pull_of_y2 = tables.leader_pull[tables.second[row]]
    control = fields.control[row]
    value = fields.value[row]
    inputs = batch.inputs
    for k in range(columns.size):
        column = columns[k]
        batch.columns[k] = column
        x1 = np.uint32(tables.first[column])
        x2 = np.uint32(tables.second[column])
        half1 = tables.half_free_foot[0, column]
        half2 = tables.half_free_foot[1, column]
        # Summed in this order, the feet have the same bits as in the policy improvement.
        inputs[FOLLOWER_FOOT_1 + k] = (half1 + pull_of_y1[x1]) + (half1 + pull_of_y2[x1])
        inputs[FOLLOWER_FOOT_2 + k] = (half2 + pull_of_y1[x2]) + (half2 + pull_of_y2[x2])
        inputs[CONTROL + k] = control[column]
        inputs[VALUE + k] = value[column]
        inputs[FOLLOWER_COST + k] = tables.follower_cost[column]


@frequent
def _assemble_gathered(tables: Tables, row: int, nodes: int, batch: Batch) -> None:
    """Write the formulas of the `nodes` that `_gather_nodes` has copied into `batch`."""
    inputs = batch.inputs
    leaders = _leaders_of(tables, row)
    # The padding gets formulas from stale inputs, which are never applied.
    padded = (nodes + VECTOR_LENGTH - 1) // VECTOR_LENGTH * VECTOR_LENGTH
    for k in range(min(padded, COLUMN)):
        node = Node(
            column=batch.columns[k],
            foot1=inputs[FOLLOWER_FOOT_1 + k],
            foot2=inputs[FOLLOWER_FOOT_2 + k],
            control=inputs[CONTROL + k],
            value=inputs[VALUE + k],
            cost=inputs[FOLLOWER_COST + k],
        )
        _store_formula(tables, leaders, node, batch, k)


@frequent
def _leaders_of(tables: Tables, row: int) -> Leaders:
    """Look up what all nodes of a row have in common."""
    foot1 = tables.leader_foot[0, row]
    foot2 = tables.leader_foot[1, row]
    return Leaders(row, foot1, foot2, tables.leader_cost[row])


@frequent
def _store_formula(tables: Tables, leaders: Leaders, node: Node, batch: Batch, k: int) -> None:
    """Write a node's Gauss–Seidel update into the k-th entry of `batch`, as a linear formula in V.

    If the node has the weight w in its own stencil, solving V = cost + β·I[V] for it gives

        V ← V + gain·(cost − V) + gain·β·I[V],    with gain = 1 / (1 − β·w).

    The first two terms are a constant. The last has 16 values of V, four corners of the leaders'
    stencil times four of the followers'. Their indices and weights are stored with the constant.
    """
    points = tables.points
    move = tables.cells_per_control * node.control
    x_stencil = stencil_at(node.foot1, node.foot2, node.column, points)
    y_stencil = stencil_at(leaders.foot1 + move, leaders.foot2 + move, leaders.row, points)
    gain = 1.0 / (1.0 - tables.beta * x_stencil.self_weight * y_stencil.self_weight)
    cost = node.cost + leaders.cost + tables.control_weight * node.control**2

    batch.terms[CONSTANT + k] = node.value + gain * (cost - node.value)
    factor = gain * tables.beta
    batch.terms[LEADER_W00 + k] = factor * y_stencil.w00
    batch.terms[LEADER_W10 + k] = factor * y_stencil.w10
    batch.terms[LEADER_W01 + k] = factor * y_stencil.w01
    batch.terms[LEADER_W11 + k] = factor * y_stencil.w11
    store_weights(x_stencil, batch.follower_weights, k)

    row_length = np.int32(tables.first.size)
    corner_row = np.int32(y_stencil.corner * row_length)
    above_row = np.int32(y_stencil.above * row_length)
    batch.indices[CORNER_CORNER + k] = corner_row + x_stencil.corner
    batch.indices[CORNER_ABOVE + k] = corner_row + x_stencil.above
    batch.indices[ABOVE_CORNER + k] = above_row + x_stencil.corner
    batch.indices[ABOVE_ABOVE + k] = above_row + x_stencil.above


@frequent
def _flat_views(value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return V as one flat array, and the same from its second row on."""
    flat = value.reshape(-1)
    return flat, flat[len(value) :]


@frequent
def _new_value(flat: np.ndarray, next_row: np.ndarray, batch: Batch, k: int) -> float:
    """Apply the formula of a batch's k-th node to the present V, and return the node's new value.

    It is a constant plus a weighted sum of 16 values of V. The sum runs over the leaders' corners
    first, and then the followers'. `flat` and `next_row` are the `_flat_views` of V.
    """
    indices = batch.indices
    terms = batch.terms
    leader_weights = (
        terms[LEADER_W00 + k],
        terms[LEADER_W10 + k],
        terms[LEADER_W01 + k],
        terms[LEADER_W11 + k],
    )
    at_corner = _sum_over_leader_corners(
        leader_weights, flat, next_row, indices[CORNER_CORNER + k], indices[ABOVE_CORNER + k]
    )
    at_above = _sum_over_leader_corners(
        leader_weights, flat, next_row, indices[CORNER_ABOVE + k], indices[ABOVE_ABOVE + k]
    )
    return terms[CONSTANT + k] + interpolate(batch.follower_weights, k, at_corner, at_above)


@inlined
def _sum_over_leader_corners(
    leader_weights: tuple[float, float, float, float],
    flat: np.ndarray,
    next_row: np.ndarray,
    corner: int,
    above: int,
) -> Vector:
    """Sum V over the four corners of the leaders' stencil, for two neighbouring follower pairs.

    `flat` is V as one flat array, in which `corner` and `above` index two of those corners. The
    other two lie one row further on, so the same indices find them in the shifted view `next_row`.
    """
    values = (
        load_vector(flat, corner),
        load_vector(next_row, corner),
        load_vector(flat, above),
        load_vector(next_row, above),
    )
    return linear_combination(leader_weights, values)
