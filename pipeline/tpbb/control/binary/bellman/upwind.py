"""Upwind sweeps, which visit each node only against its own flow. They are not in the paper.

A node's value comes from its foot point, so the node is best visited after the nodes there. A sweep
that runs against the flow carries information along a whole trajectory, and any other sweep carries
it only one cell further. So the steps of all four agents decide when a node is visited:

- The leaders' step decides which of four sweeps over the rows of V visits the node.
- The followers' step decides which of four passes over that row does.

The leaders' step depends on the control, so the visits are planned anew for each policy.
"""

from typing import NamedTuple

import numpy as np

from tpbb.control.binary.bellman.ordering import (
    DIRECTIONS,
    FIRST_FALLS,
    SECOND_FALLS,
    follower_pass,
)
from tpbb.control.binary.bellman.tables import Tables
from tpbb.jit.decorators import compiled, frequent, inlined
from tpbb.jit.intrinsics import take_ticket
from tpbb.jit.threads import ThreadPool

#: A thread takes so many rows at a time.
ROWS_PER_TICKET = 16


class Visits(NamedTuple):
    """Visits list the nodes that each sweep updates in each row of V, in the order of the updates.

    In a row, the sweep in direction d updates columns[row, starts[row, d] : starts[row, d + 1]].
    """

    #: A row has room for every pair of followers, and for one spare entry.
    columns: np.ndarray
    starts: np.ndarray


def new_visits(pairs: int) -> Visits:
    """Allocate the visits for a V of `pairs` rows and columns. They are unset until planned."""
    columns = np.empty((pairs, pairs + 1), np.uint16)
    starts = np.empty((pairs, DIRECTIONS + 1), np.int64)
    return Visits(columns, starts)


def plan_visits(
    tables: Tables, control: np.ndarray, active: np.ndarray, visits: Visits, pool: ThreadPool
) -> None:
    """Plan `visits` to the nodes in the `active` columns, against their flow under `control`."""
    whole_passes = [follower_pass(tables.points, direction) for direction in range(DIRECTIONS)]
    passes = np.stack([columns[active[columns]] for columns in whole_passes])
    pool.share(_plan_rows, tables, control, passes, visits)


@compiled
def _plan_rows(
    tables: Tables, control: np.ndarray, passes: np.ndarray, visits: Visits, tickets: np.ndarray
) -> None:
    """Plan the visits in one thread's share of the rows, which it takes by ticket.

    `passes` has a row for each direction of the followers, with the active columns in that order.
    """
    pairs = len(control)
    active_count = passes.shape[1]
    follower_directions = np.empty(pairs, np.uint8)
    leader_directions = np.empty(pairs, np.uint8)
    in_order = np.empty(active_count + 1, np.uint16)

    row = ROWS_PER_TICKET * take_ticket(tickets, 0)
    while row < pairs:
        _find_directions(tables, control, row, follower_directions, leader_directions)
        # The row is put in the followers' order, and then dealt out to the leaders' sweeps.
        count = 0
        for direction in range(DIRECTIONS):
            count = _append(passes[direction], follower_directions, direction, in_order, count)
        columns = visits.columns[row]
        count = 0
        for direction in range(DIRECTIONS):
            visits.starts[row, direction] = count
            if count < active_count:
                count = _append(in_order[:-1], leader_directions, direction, columns, count)
        visits.starts[row, DIRECTIONS] = count
        row += 1
        if row % ROWS_PER_TICKET == 0:
            row = ROWS_PER_TICKET * take_ticket(tickets, 0)


@frequent
def _find_directions(
    tables: Tables, control: np.ndarray, row: int, followers: np.ndarray, leaders: np.ndarray
) -> None:
    """Fill `followers` and `leaders` with the direction against their step at a row's nodes."""
    y1 = tables.first[row]
    y2 = tables.second[row]
    x1_with_y1 = tables.half_foot[0, y1]
    x1_with_y2 = tables.half_foot[0, y2]
    x2_with_y1 = tables.half_foot[1, y1]
    x2_with_y2 = tables.half_foot[1, y2]
    for k in range(followers.size):
        step1 = x1_with_y1[k] + x1_with_y2[k] - tables.first[k]
        step2 = x2_with_y1[k] + x2_with_y2[k] - tables.second[k]
        followers[k] = _direction_against(step1, step2)

    free_step1 = tables.leader_foot[0, row] - y1
    free_step2 = tables.leader_foot[1, row] - y2
    row_control = control[row]
    for k in range(leaders.size):
        move = tables.cells_per_control * row_control[k]
        leaders[k] = _direction_against(free_step1 + move, free_step2 + move)


@inlined
def _direction_against(step1: float, step2: float) -> int:
    """Return the direction that runs against these steps of a pair's first and second agent."""
    return FIRST_FALLS * (step1 > 0.0) + SECOND_FALLS * (step2 > 0.0)


@frequent
def _append(
    candidates: np.ndarray, directions: np.ndarray, wanted: int, out: np.ndarray, count: int
) -> int:
    """Append the candidates with the `wanted` direction to out[:count], and return the new count.

    Each candidate is written, and only a wanted one is kept. That spares a branch which the
    processor can't predict, but `out` needs one spare entry.
    """
    for k in range(candidates.size):
        column = candidates[k]
        out[np.uintp(count)] = column
        count += directions[column] == wanted
    return count
