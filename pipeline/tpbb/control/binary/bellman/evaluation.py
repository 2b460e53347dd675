"""Policy evaluation: Gauss–Seidel sweeps for the Bellman equation of Section 2.1 with u held fixed.

Without its minimum, the equation is linear in V:

    V(z) = β·I[V](z⁺(u)) + Δt·ℓ(z, u).

Information travels against the flow, so the sweeps take turns through the directions of the axes.
`evaluate_policy` visits every node in each sweep. `evaluate_policy_upwind` first plans which sweep
suits each node, which pays on fine grids (see `upwind.py`). For both, the loops are

    for each line of rows, in each sweep                 _take_lines
        for each row, which is a pair of leaders         _advance_line
            update that row's pairs of followers         _update_row, and `updates.py`

The first two deal with threads. The rows j1 ≤ j2 form a triangle, and a line of it is all the rows
with the same j2. A line keeps `Tables.reach` rows behind the line before, so every row reads
exactly what it would read in a serial sweep. Any thread may advance any line, and lets go of it
before it waits. So a thread that has lost its core holds up the others only if it is in the middle
of a line.
"""

from typing import NamedTuple

import numpy as np

from tpbb.control.binary.bellman.fields import Fields
from tpbb.control.binary.bellman.ordering import (
    BOTH_FALL,
    BOTH_RISE,
    DIRECTIONS,
    FIRST_FALLS,
    SECOND_FALLS,
    FollowerOrder,
    follower_order,
)
from tpbb.control.binary.bellman.tables import Tables
from tpbb.control.binary.bellman.updates import (
    Batch,
    new_batch,
    update_listed_nodes,
    update_whole_row,
)
from tpbb.control.binary.bellman.upwind import Visits, new_visits, plan_visits
from tpbb.jit.decorators import compiled, frequent
from tpbb.jit.intrinsics import borrowed, observe, publish
from tpbb.jit.threads import ThreadPool
from tpbb.jit.waiting import try_lock, unlock, wait_a_moment
from tpbb.numerics.contraction import pair

#: Sweeps take the four directions in this order.
TURNS = (BOTH_RISE, BOTH_FALL, SECOND_FALLS, FIRST_FALLS)
#: Upwind sweeps visit each node so many times in one evaluation, and take the directions thus.
UPWIND_VISITS = 3
UPWIND_TURNS = (BOTH_RISE, BOTH_FALL, FIRST_FALLS, SECOND_FALLS)

# Each line of each sweep has a row of counters: its first place that is not yet done, and a lock.
# A row fills two cache lines, so that threads don't disturb each other.
NEXT_PLACE = 0
LOCK = 1
COUNTERS_PER_LINE = 16
#: A line's next place has this value once it and all the lines before it are done.
FINISHED = 1 << 30


class Sweeps(NamedTuple):
    """Sweeps say in which order one policy evaluation updates the nodes."""

    #: The direction in which each sweep runs through the rows.
    directions: np.ndarray
    #: The order within a row for each of four sweeps that visit every node.
    orders: tuple[FollowerOrder, ...]
    #: The nodes that upwind sweeps visit. If it has any rows, it takes the place of `orders`.
    visits: Visits


def evaluate_policy(tables: Tables, fields: Fields, round_number: int, pool: ThreadPool) -> None:
    """Move V towards the cost of following `fields.control` for ever, by four Gauss–Seidel sweeps.

    The sweeps relax V = β·I[V](z⁺(u)) + Δt·ℓ(z, u) in place, once in each direction of the leaders.
    The followers' direction turns with `round_number`, so four rounds take all 16 combinations.
    """
    orders = _follower_orders(tables.points, round_number)
    _run(tables, fields, Sweeps(np.array(TURNS), orders, new_visits(0)), pool)


def evaluate_policy_upwind(
    tables: Tables, fields: Fields, active: np.ndarray, visits: Visits, pool: ThreadPool
) -> None:
    """Do as `evaluate_policy` at order 1, by upwind sweeps of the columns in the mask `active`.

    `visits` is room for their plan, and is overwritten.
    """
    plan_visits(tables, fields.control, active, visits, pool)
    directions = np.array(UPWIND_TURNS * UPWIND_VISITS)
    _run(tables, fields, Sweeps(directions, _follower_orders(tables.points, 0), visits), pool)


def _follower_orders(points: int, round_number: int) -> tuple[FollowerOrder, ...]:
    """Return the order within a row for each of the four sweeps of a round."""
    turns = [TURNS[(sweep + round_number) % DIRECTIONS] for sweep in range(DIRECTIONS)]
    return tuple(follower_order(points, direction) for direction in turns)


def _run(tables: Tables, fields: Fields, sweeps: Sweeps, pool: ThreadPool) -> None:
    """Let the threads of the pool do the sweeps together."""
    lines = sweeps.directions.size * tables.points
    # One more row of counters stands before them all, for the first line to follow.
    counters = np.zeros((1 + lines, COUNTERS_PER_LINE), np.int64)
    counters[0, NEXT_PLACE] = FINISHED
    pool.run(lambda rank, threads: _take_lines(tables, fields, sweeps, counters))


@compiled
def _take_lines(tables: Tables, fields: Fields, sweeps: Sweeps, counters: np.ndarray) -> None:
    """Advance the earliest line that no other thread holds, until all the sweeps are finished.

    The lines of all sweeps are numbered in one sequence from 1, and each has a row of `counters`.
    """
    tables, fields, sweeps, counters = borrowed((tables, fields, sweeps, counters))
    batch = new_batch()
    first_unfinished = 1
    waits = 0
    while first_unfinished < len(counters):
        if observe(counters[first_unfinished], NEXT_PLACE) == FINISHED:
            first_unfinished += 1
            continue
        has_advanced = False
        for line in range(first_unfinished, len(counters)):
            if try_lock(counters[line], LOCK):
                has_advanced = _advance_line(tables, fields, sweeps, counters, line, batch)
                unlock(counters[line], LOCK)
            has_begun = observe(counters[line], NEXT_PLACE) > 0
            if has_advanced or not has_begun:  # no line can begin before the previous one
                break
        waits = 0 if has_advanced else wait_a_moment(counters[first_unfinished], NEXT_PLACE, waits)


@frequent
def _advance_line(
    tables: Tables,
    fields: Fields,
    sweeps: Sweeps,
    counters: np.ndarray,
    line: int,
    batch: Batch,
) -> bool:
    """Update the next rows of a line for as long as they are ready, and tell whether any was.

    A row's `place` is its j1, counted in the direction of the sweep. The row is ready once the
    previous line is done with all the rows that it can read. The first line of a sweep needs all of
    the previous line, and so does the last row of any line.
    """
    sweep, line_in_sweep = divmod(line - 1, tables.points)
    direction = sweeps.directions[sweep]
    last_node = tables.points - 1
    j2 = last_node - line_in_sweep if direction & SECOND_FALLS else line_in_sweep
    first_place = last_node - j2 if direction & FIRST_FALLS else 0
    last_place = first_place + j2

    has_advanced = False
    for place in range(max(first_place, observe(counters[line], NEXT_PLACE)), last_place + 1):
        needs_all = line_in_sweep == 0 or place == last_place
        needed = FINISHED if needs_all else place + tables.reach + 1
        if observe(counters[line - 1], NEXT_PLACE) < needed:
            break
        j1 = last_node - place if direction & FIRST_FALLS else place
        _update_row(tables, fields, sweeps, sweep, j1, j2, batch)
        publish(counters[line], NEXT_PLACE, FINISHED if place == last_place else place + 1)
        has_advanced = True
    return has_advanced


@frequent
def _update_row(
    tables: Tables, fields: Fields, sweeps: Sweeps, sweep: int, j1: int, j2: int, batch: Batch
) -> None:
    """Update V at those nodes of the row (j1, j2) that the sweep with this number visits."""
    row = pair(j1, j2)
    if len(sweeps.visits.columns) == 0:
        update_whole_row(tables, fields, row, sweeps.orders[sweep], batch)
        return
    direction = sweeps.directions[sweep]
    starts = sweeps.visits.starts[row]
    listed = sweeps.visits.columns[row][starts[direction] : starts[direction + 1]]
    last_node = tables.points - 1
    next_j1 = max(j1 - 1, 0) if direction & FIRST_FALLS else min(j1 + 1, last_node)
    previous_j2 = min(j2 + 1, last_node) if direction & SECOND_FALLS else max(j2 - 1, 0)
    upcoming_rows = pair(next_j1, j2), pair(next_j1, previous_j2)
    update_listed_nodes(tables, fields, row, listed, upcoming_rows, batch)
