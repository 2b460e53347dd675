"""Semi-Lagrangian policy iteration for the Bellman equation of Section 2.1.

This is step 0 of Algorithm 1. For the state z = (x1, x2, y1, y2), the equation is

    V(z) = (TV)(z) = min over u in U of { β·I[V](z⁺(u)) + Δt·ℓ(z, u) }.

The foot point z⁺(u) is one step of the binary system of Section 2.1, clamped to the grid's box, and
I interpolates V there, multilinearly. The feedback is the u that attains the minimum.

`_policy_iteration` solves the equation on one grid, so read it first. It alternates between

- policy improvement (`improvement.py`), which finds the minimising u at each node for the given V,
- policy evaluation (`evaluation.py`), which moves V towards the cost of following that u for ever.

T contracts by β, so V is within ‖TV − V‖∞ / (1 − β) of the exact solution on the grid. That bound,
over max V, is the certified error, and the iteration stops when it is within the tolerance.

Order 1 is the paper's scheme. At order 2, I subtracts an interpolation error that it estimates from
a lagged copy of V. The copy follows V until the two agree within the tolerance, and is then frozen.
With a frozen copy T is again a contraction, and the certificate is for that equation.
"""

import itertools
from typing import NamedTuple

import numpy as np

from tpbb.control.binary.bellman import curvature
from tpbb.control.binary.bellman.active_set import active_columns
from tpbb.control.binary.bellman.deferred_correction import CorrectionDiverged, DeferredCorrection
from tpbb.control.binary.bellman.evaluation import evaluate_policy, evaluate_policy_upwind
from tpbb.control.binary.bellman.fields import Fields, new_fields
from tpbb.control.binary.bellman.improvement import improve_policy
from tpbb.control.binary.bellman.prolongation import CUBIC, LINEAR, prolong
from tpbb.control.binary.bellman.tables import Tables, tabulate
from tpbb.control.binary.bellman.upwind import new_visits
from tpbb.control.binary.feedback import Feedback
from tpbb.control.binary.pairs import pair_count
from tpbb.control.binary.problem import BinaryProblem
from tpbb.errors import NumericalError
from tpbb.jit.threads import ThreadPool
from tpbb.model.grid import Grid

#: A round is one policy improvement and one policy evaluation.
MAX_ROUNDS = 2000
#: A coarse solution is only a first guess, so it gets a loose tolerance and few rounds.
COARSE_TOLERANCE = 1e-2
COARSE_ROUNDS = 60
#: From so many points on, order 2 is nearly as accurate as on the next finer grid. The solution is
#: then worth solving to the full tolerance, and interpolating cubically.
MIN_ACCURATE_POINTS = 30
#: From so many points on, order 1 sweeps upwind and leaves out the columns that have settled.
#: Order 2 does not, since its rounds wait for the lagged copy more than for the sweeps.
MIN_UPWIND_POINTS = 32
#: The grid is halved until it has no more than this many points.
COARSEST_POINTS = 8
#: V is a cost. Order 2 has diverged if V falls further below 0 than this share of max V.
MAX_UNDERSHOOT = 0.01
#: On a smaller grid a sweep takes no longer than it does to wake a thread.
MIN_THREADED_POINTS = 20


class Scheme(NamedTuple):
    """A Scheme says how one attempt at the Bellman equation interpolates and iterates."""

    order: int
    #: Whether the lagged copy of order 2 always moves only half of the way to V.
    damped: bool = False
    #: Coarse grids with fewer points can't show whether order 2 converges, and use order 1.
    min_coarse_points: int = 0


ORDER_1 = Scheme(order=1)
ORDER_2_UNDAMPED = Scheme(order=2, damped=False, min_coarse_points=12)
ORDER_2_DAMPED = Scheme(order=2, damped=True, min_coarse_points=16)


def solve(problem: BinaryProblem, order: int | str, tolerance: float, threads: int) -> Feedback:
    """Solve the Bellman equation of Section 2.1 for the value function and the optimal feedback.

    `order` is 1, 2 or "auto", which tries order 2 and falls back on order 1 if that diverges.
    `tolerance` bounds the certified error, relative to max V, and a NumericalError is raised if it
    can't be met. The result doesn't depend on the number of threads.
    """
    with ThreadPool(threads) as pool:
        if order != 1 and problem.grid.points >= curvature.MIN_POINTS:
            may_fall_back = order != 2
            try:
                return _solve_at_order_2(problem, tolerance, pool, may_fall_back=may_fall_back)
            except CorrectionDiverged:
                if not may_fall_back:
                    raise
        return _solve_with(ORDER_1, problem, tolerance, pool)


def _solve_at_order_2(
    problem: BinaryProblem, tolerance: float, pool: ThreadPool, *, may_fall_back: bool
) -> Feedback:
    """Try the fast, undamped scheme of order 2, and then the damped one if the first diverges.

    CorrectionDiverged is raised if both diverge. If the caller may fall back on order 1, the damped
    scheme is skipped where the first attempt shows that it has no hope.
    """
    try:
        return _solve_with(ORDER_2_UNDAMPED, problem, tolerance, pool)
    except CorrectionDiverged as error:
        if error.hopeless and may_fall_back:
            raise
    return _solve_with(ORDER_2_DAMPED, problem, tolerance, pool)


def _solve_with(
    scheme: Scheme, problem: BinaryProblem, tolerance: float, pool: ThreadPool
) -> Feedback:
    """Solve the Bellman equation with one scheme, from a guess that comes from coarser grids.

    Raise CorrectionDiverged if order 2 diverges, and NumericalError if the rounds run out.
    """
    value = _guess_from_coarse_grids(scheme, problem, tolerance, pool)
    fields = new_fields(value, scheme.order)
    tables = tabulate(problem, problem.grid)
    error = _policy_iteration(tables, fields, tolerance, MAX_ROUNDS, pool, damped=scheme.damped)
    if error > tolerance:
        raise NumericalError(
            f"the Bellman solver reached its cap of {MAX_ROUNDS} rounds with a certified error "
            f"of {error:.2g}, above {tolerance:g}. Raise bellman.tolerance or cost.discount."
        )
    if value.min() < -MAX_UNDERSHOOT * value.max():
        raise CorrectionDiverged
    value += tables.value_offset
    control = fields.control
    del fields  # frees the arrays of order 2 before the result is copied
    # The solver's rows are pairs of leaders, and a Feedback's are pairs of followers.
    return Feedback.tabulated(problem, value.T, control.T, error=error, order=scheme.order)


def _policy_iteration(
    tables: Tables,
    fields: Fields,
    tolerance: float,
    max_rounds: int,
    pool: ThreadPool,
    *,
    damped: bool,
) -> float:
    """Solve the Bellman equation on one grid by policy iteration, and return the certified error.

    `fields.value` holds the first guess, and it and `fields.control` are updated in place. The
    error is above `tolerance` if `max_rounds` were not enough. `damped` matters at order 2 only.
    """
    if tables.points < MIN_THREADED_POINTS:
        pool = ThreadPool(1)
    correction = DeferredCorrection(fields, tables.points, damped=damped)
    is_upwind = not correction.is_active and tables.points >= MIN_UPWIND_POINTS
    visits = new_visits(len(fields.value) if is_upwind else 0)
    active = np.ones(len(fields.value), bool)
    for round_number in range(max_rounds):
        errors, max_value = _improve_and_certify(tables, fields, active, correction, pool)
        if errors.max() <= tolerance and not active.all():
            # Only an improvement of all columns certifies V.
            active[:] = True
            errors, max_value = _improve_and_certify(tables, fields, active, correction, pool)
        if errors.max() <= tolerance:
            break
        if is_upwind:
            active = active_columns(errors, tolerance, tables.points)
            evaluate_policy_upwind(tables, fields, active, visits, pool)
        else:
            evaluate_policy(tables, fields, round_number, pool)
        if correction.is_active:
            correction.update(max_value, tolerance, pool)
    return float(errors.max())


def _improve_and_certify(
    tables: Tables,
    fields: Fields,
    active: np.ndarray,
    correction: DeferredCorrection,
    pool: ThreadPool,
) -> tuple[np.ndarray, float]:
    """Improve the policy in the `active` columns, and return each column's error and max V.

    The Bellman operator T contracts by β, so V is within ‖TV − V‖∞ / (1 − β) of its fixed point.
    A column's error is that bound for its own residual, relative to max V. If all columns are
    active, the largest is the certified error.
    """
    residuals, max_value = improve_policy(tables, fields, active, correction.curvature_cap, pool)
    if not np.isfinite(residuals).all():
        raise NumericalError("the value function overflowed")
    # If only the control has a cost, V is 0 and the residual is just the rounding of that cost.
    rounding = 1e-15 * tables.control_weight * max(tables.control_low**2, tables.control_high**2)
    residuals[residuals <= rounding] = 0.0
    with np.errstate(over="ignore"):  # max V may be 0
        return residuals / (1 - tables.beta) / max(max_value, 1e-250), max_value


def _guess_from_coarse_grids(
    scheme: Scheme, problem: BinaryProblem, tolerance: float, pool: ThreadPool
) -> np.ndarray:
    """Return a first guess of V on the problem's grid, by nested iteration.

    The coarsest grid starts from V = 0. Each grid's solution is interpolated to start the next
    finer one. It is solved only roughly, unless it is accurate enough to save rounds there.
    """
    grids = _grid_hierarchy(problem.grid)
    pairs = pair_count(grids[0].points)
    value = np.zeros((pairs, pairs))
    for grid, finer_grid in itertools.pairwise(grids):
        order = scheme.order if grid.points >= scheme.min_coarse_points else 1
        fields = new_fields(value, order)
        tables = tabulate(problem, grid)
        is_accurate = order == 2 and grid.points >= MIN_ACCURATE_POINTS
        goal = tolerance if is_accurate else max(tolerance, COARSE_TOLERANCE)
        _policy_iteration(tables, fields, goal, COARSE_ROUNDS, pool, damped=scheme.damped)
        value = prolong(fields.value, grid, finer_grid, CUBIC if is_accurate else LINEAR, pool)
    return value


def _grid_hierarchy(finest: Grid) -> list[Grid]:
    """List grids on one box, from the coarsest to `finest`, each with about twice as many cells."""
    grids = [finest]
    while grids[0].points > COARSEST_POINTS:
        grids.insert(0, Grid(finest.low, finest.high, grids[0].points // 2 + 1))
    return grids
