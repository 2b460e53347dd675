"""The binary system of Section 2.1 and its running cost, tabulated on one grid.

The compiled loops see only these tables and never a kernel, so one compilation serves all models.
Positions are in units of cells, so that node i lies at i. A foot point is where one step takes a
node, which the paper writes as x⁺ and y⁺(u).
"""

import math
from typing import NamedTuple

import numpy as np

from tpbb.control.binary.pairs import members
from tpbb.control.binary.problem import BinaryProblem
from tpbb.errors import NumericalError
from tpbb.model.grid import Grid


class Tables(NamedTuple):
    """Tables hold the dynamics and the cost of the binary problem on one grid, in units of cells.

    Below, `k` numbers a pair of followers, and `row` a pair of leaders. `member` is 0 for the first
    agent of a pair and 1 for the second.
    """

    #: The number of nodes on each of the four axes.
    points: int
    #: The nodes a ≤ b of each pair.
    first: np.ndarray
    second: np.ndarray
    #: With the leaders at the nodes j1 and j2, a follower moves to
    #: half_foot[member, j1, k] + half_foot[member, j2, k]. The sum spares a table over four axes.
    half_foot: np.ndarray
    #: The same in two small tables, for loops that jump between columns. For a member at node i,
    #: half_foot[member, j, k] = half_free_foot[member, k] + leader_pull[j, i].
    half_free_foot: np.ndarray
    leader_pull: np.ndarray
    #: With the control u, a leader moves to leader_foot[member, row] + cells_per_control·u.
    leader_foot: np.ndarray
    cells_per_control: float
    #: One step costs Δt·ℓ = follower_cost[k] + leader_cost[row] + control_weight·u².
    follower_cost: np.ndarray
    leader_cost: np.ndarray
    control_weight: float
    #: The solver's V leaves this constant out, so that it is never negative.
    value_offset: float
    #: The discount of one step, β = exp(−λΔt).
    beta: float
    #: The ends of the control set U.
    control_low: float
    control_high: float
    #: No stencil holds a leader more than this many nodes from where it started.
    reach: int


def tabulate(problem: BinaryProblem, grid: Grid) -> Tables:
    """Tabulate the foot points of the binary system, and the cost of one step, on `grid`."""
    cost = problem.cost
    first, second = members(grid.points)

    ff, fl, ll = _displacements(problem, grid)
    roles = (first, second), (second, first)
    half_free_foot = np.stack([(agent + ff[agent, other]) / 2 for agent, other in roles])
    half_foot = half_free_foot[:, None, :] + np.stack([fl[first].T, fl[second].T])
    leader_foot = np.stack([agent + ll[agent, other] for agent, other in roles])
    cells_per_control = problem.step / grid.spacing
    max_control = max(map(abs, problem.bounds))
    max_leader_move = np.abs(ll).max() + cells_per_control * max_control

    squares = (grid.nodes - cost.target) ** 2
    deviation = problem.step * (squares[first] + squares[second]) / 2
    if cost.user_loss:
        loss, least_loss = _shifted_user_loss(problem, grid)
    else:
        loss = deviation
        least_loss = 0.0
    # With γ = 0 and a flat value every control ties. A weight at the level of rounding
    # settles such ties for the smallest one.
    value_bound = (cost.a_f + cost.a_l) * max(deviation.max(), loss.max()) / (1 - problem.beta)
    tie_break = max(1e-14 * value_bound / max_control**2, 1e-200)

    return Tables(
        points=grid.points,
        first=first,
        second=second,
        half_foot=np.ascontiguousarray(half_foot),
        half_free_foot=half_free_foot,
        leader_pull=np.ascontiguousarray(fl.T),
        leader_foot=leader_foot,
        cells_per_control=cells_per_control,
        follower_cost=cost.a_f * loss,
        leader_cost=cost.a_l * deviation,
        control_weight=max(problem.step * cost.gamma, tie_break),
        value_offset=cost.a_f * least_loss / (1 - problem.beta),
        beta=problem.beta,
        control_low=problem.bounds[0],
        control_high=problem.bounds[1],
        reach=min(grid.points, math.floor(max_leader_move) + 2),
    )


def _displacements(problem: BinaryProblem, grid: Grid) -> list[np.ndarray]:
    """Tabulate (Δt/2)·K(x, y)(y − x) in cells, for the kernels ff, fl and ll in that order.

    Entry [i, j] is how far one step moves an agent at node i because of a partner at node j.
    Section 2 calls these kernels P, S and R.
    """
    displacements = [
        kernel.forces(grid.nodes, grid.nodes) * (problem.epsilon / grid.spacing)
        for kernel in problem.kernel.by_pair().values()
    ]
    if not all(np.isfinite(table).all() for table in displacements):
        raise NumericalError("a kernel is not finite on the Bellman grid")
    return displacements


def _shifted_user_loss(problem: BinaryProblem, grid: Grid) -> tuple[np.ndarray, float]:
    """Tabulate Δt times the mean of a user's loss over each pair of followers, less its minimum.

    Return the table and that minimum. A user's loss may be negative, and the solver needs V ≥ 0.
    """
    cost = problem.cost
    assert cost.user_loss
    at_nodes = cost.user_loss(grid.nodes, 0.0, cost.target)
    if not np.isfinite(at_nodes).all():
        raise NumericalError("cost.loss is not finite on the Bellman grid")
    first, second = members(grid.points)
    least = problem.step * at_nodes.min()
    return problem.step * (at_nodes[first] + at_nodes[second]) / 2 - least, least
