"""The Bellman solver, against plain value iteration, Riccati and direct optimisation."""

import threading

import numpy as np
import pytest
from scipy.optimize import minimize

import tpbb
from support import binary, scenario
from tpbb.control import controller_of
from tpbb.control.binary.bellman import (
    active_set,
    evaluation,
    improvement,
    ordering,
    prolongation,
    solver,
    stencil,
    updates,
    upwind,
)
from tpbb.control.binary.bellman.tables import tabulate
from tpbb.control.binary.grids import MAX_POINTS
from tpbb.control.binary.pairs import members, pair_count
from tpbb.jit.threads import ThreadPool
from tpbb.model.grid import Grid

ASYMMETRIC = {
    "ff": {"name": "sznajd", "strength": 1.5},
    "fl": {"name": "gaussian", "strength": -1, "radius": 0.6},
    "ll": {"name": "sznajd", "strength": 2},
}
TINY_CASES = {
    "linear": {},
    "asymmetric": {"kernel": ASYMMETRIC},
    "free control": {"kernel": ASYMMETRIC, "cost": {"gamma": 0}},
    "discontinuous": {"kernel": {"fl": {"name": "bounded_confidence", "radius": 0.5}}},
    "feet several cells away": {"control": {"low": -5, "high": 4}, "cost": {"gamma": 0.01}},
    "zero is not allowed": {"control": {"low": 0.2, "high": 0.7}},
}


def solved(case, **options):
    """Solve a scenario's feedback map, and return it as a dataset."""
    return tpbb.solve_feedback(case, **options).to_xarray()


def solved_experiment(name, **bellman):
    """Solve the feedback map of one of the paper's experiments, with these `bellman` settings."""
    return solved(scenario(name, bellman=bellman))


@pytest.fixture(params=["whole rows", "upwind"])
def either_sweep(request, monkeypatch):
    """Run a test as it is, and again with the upwind sweeps that otherwise only fine grids get."""
    if request.param == "upwind":
        monkeypatch.setattr(solver, "MIN_UPWIND_POINTS", 0)


@pytest.mark.usefixtures("either_sweep")
@pytest.mark.parametrize("name", TINY_CASES)
def test_the_solver_equals_plain_value_iteration(name):
    case = scenario(
        epsilon=0.15,
        cost={"discount": 1.5, "target": -0.3},
        bellman={"points": 5, "order": 1, "tolerance": 1e-10},
    ).updated(TINY_CASES[name])
    solution = solved(case)
    value = solution["value"].values
    feedback = solution["feedback"].values.reshape(-1, 1).astype(float)
    assert case.control.low <= feedback.min() and feedback.max() <= case.control.high

    # The feedback attains the value, and no other control does better.
    np.testing.assert_allclose(binary.value_iteration(case, feedback, 60), value, atol=1e-7)
    other_controls = np.linspace(case.control.low, case.control.high, 301)
    gap = binary.value_iteration(case, other_controls, 60) - value
    assert gap.min() > -1e-9
    assert gap.max() < 1e-3 * value.max()


@pytest.mark.usefixtures("either_sweep")
def test_the_certified_error_bounds_the_true_one():
    loose = solved_experiment("test2", points=13, order=1, tolerance=0.05)
    tight = solved_experiment("test2", points=13, order=1, tolerance=1e-9)
    error = float(abs(loose["value"] - tight["value"]).max() / loose["value"].max())
    assert 0 < error <= loose.attrs["error"] <= 0.05


def test_a_fine_grid_is_certified_in_all_columns_and_agrees_with_whole_sweeps(monkeypatch):
    case = scenario("test2", bellman={"points": 38, "order": 1})  # two tiles of columns
    real_improve = solver.improve_policy
    were_all_active = []

    def improve_policy(tables, fields, active, *arguments):
        """Improve the policy, and note whether any column was left out."""
        were_all_active.append(active.all())
        return real_improve(tables, fields, active, *arguments)

    monkeypatch.setattr(solver, "improve_policy", improve_policy)
    fast = tpbb.solve_feedback(case)
    assert were_all_active[-1] and not all(were_all_active)

    monkeypatch.setattr(solver, "MIN_UPWIND_POINTS", MAX_POINTS)
    plain = tpbb.solve_feedback(case)
    gap = np.abs(fast.packed_value - plain.packed_value).max() / plain.packed_value.max()
    assert gap <= fast.error + plain.error <= 2e-4


def test_columns_near_an_unsettled_one_stay_active():
    first, second = members(20)
    errors = np.where((first == 2) & (second == 12), 1.0, 1e-6)
    distance = np.maximum(abs(first - 2), abs(second - 12))
    active = active_set.active_columns(errors, 1e-4, 20)
    np.testing.assert_array_equal(active, distance <= active_set.MARGIN)


def test_upwind_sweeps_visit_each_active_node_once_and_against_the_leaders_step():
    case = scenario(kernel=ASYMMETRIC, bellman={"points": 9})
    problem = controller_of(case).problem(case)
    tables = tabulate(problem, problem.grid)
    pairs = pair_count(9)
    random = np.random.default_rng(0)
    control = random.uniform(-1, 1, (pairs, pairs))
    active = random.random(pairs) < 0.7
    visits = upwind.new_visits(pairs)
    upwind.plan_visits(tables, control, active, visits, ThreadPool(1))

    for row, starts in enumerate(visits.starts):
        columns = visits.columns[row, : starts[-1]]
        assert sorted(columns) == list(np.flatnonzero(active))
        directions = np.repeat(range(ordering.DIRECTIONS), np.diff(starts))
        for member, falls in enumerate((ordering.FIRST_FALLS, ordering.SECOND_FALLS)):
            feet = (
                tables.leader_foot[member, row] + tables.cells_per_control * control[row, columns]
            )
            np.testing.assert_array_equal(directions & falls > 0, feet > members(9)[member][row])


@pytest.mark.parametrize("degree", [prolongation.LINEAR, prolongation.CUBIC])
@pytest.mark.parametrize("points", [11, 12])
def test_prolongation_is_exact_for_polynomials_of_its_degree(degree, points):
    def polynomial(grid):
        """Tabulate a symmetric polynomial over (pair of leaders, pair of followers)."""
        a, b = (grid.nodes[member] for member in members(grid.points))
        return np.outer((a * b) ** degree + a + b, (a - 0.3) ** degree + (b - 0.3) ** degree)

    coarse = Grid(-1, 1.4, points // 2 + 1)
    fine = Grid(-1, 1.4, points)
    prolonged = prolongation.prolong(polynomial(coarse), coarse, fine, degree, ThreadPool(1))
    np.testing.assert_allclose(prolonged, polynomial(fine), atol=1e-12)


def test_an_accurate_first_guess_saves_rounds_and_keeps_the_answer(monkeypatch):
    real_evaluate = solver.evaluate_policy
    grids = []

    def evaluate_policy(tables, *arguments):
        """Evaluate the policy, and note on which grid."""
        grids.append(tables.points)
        real_evaluate(tables, *arguments)

    monkeypatch.setattr(solver, "evaluate_policy", evaluate_policy)
    case = scenario(bellman={"points": 41, "order": 2})
    plain = tpbb.solve_feedback(case).packed_value
    plain_rounds = grids.count(41)
    grids.clear()
    monkeypatch.setattr(solver, "MIN_ACCURATE_POINTS", 21)
    fast = tpbb.solve_feedback(case).packed_value
    assert grids.count(41) < plain_rounds
    assert np.abs(fast - plain).max() < 2e-4 * plain.max()


def error_against_riccati(points, order):
    """Return the largest error of Test 1's feedback, where the bounds on the control are idle."""
    case = scenario(bellman={"points": points, "order": order})
    exact = solved(case.updated({"controller": "riccati"}))["feedback"]
    return float(abs(solved(case)["feedback"] - exact).where(abs(exact) < 1).max())


def test_order_1_converges_to_riccati_at_first_order():
    errors = np.array([error_against_riccati(points, order=1) for points in (11, 21, 41)])
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 1, atol=0.3)


def test_order_2_is_close_to_riccati():
    assert error_against_riccati(21, order=2) < 0.002


def best_trajectory_cost(case, start):
    """Return the least cost from the state `start`, by optimising a piecewise linear control."""
    steps = 700
    horizon = 14
    knot_count = 14
    nudge = 1e-6
    times = np.arange(steps) * 2 * case.epsilon
    knots = horizon * np.linspace(0, 1, knot_count) ** 2

    def cost_and_gradient(levels):
        """Return the cost of the control with these levels at the knots, and its gradient."""
        # Each trial nudges one level, for a finite difference, and the last trial nudges none.
        trials = levels + nudge * np.eye(knot_count + 1, knot_count)
        controls = np.array([np.interp(times, knots, trial) for trial in trials])
        state = [np.full(len(trials), coordinate) for coordinate in start]
        costs = np.zeros(len(trials))
        for n, u in enumerate(controls.T):
            costs += binary.beta(case) ** n * binary.step_cost(case, state, u)
            state = binary.step(case, state, u)
        return costs[-1], (costs[:-1] - costs[-1]) / nudge

    bounds = [(-1, 1)] * knot_count
    return minimize(cost_and_gradient, np.zeros(knot_count), jac=True, bounds=bounds, tol=1e-6).fun


def test_order_2_matches_direct_optimisation_in_test3b():
    order_1 = solved_experiment("test3b", points=21, order=1)["value"]
    order_2 = solved_experiment("test3b", points=21, order=2)["value"]
    for start in (0.5, 0.1, -0.4, 0.0), (-0.7, 0.6, 0.3, 0.8), (0.3, 0.4, 0.6, -0.2):
        node = dict(zip(("x1", "x2", "y1", "y2"), start, strict=True))
        best = best_trajectory_cost(scenario("test3b"), start)
        value_1 = float(order_1.sel(node, method="nearest"))
        value_2 = float(order_2.sel(node, method="nearest"))
        assert value_2 == pytest.approx(best, rel=0.005)
        assert abs(value_2 - best) < abs(value_1 - best) / 10


@pytest.mark.parametrize(("name", "order"), [("test1", 2), ("test2", 1), ("test3a", 2)])
def test_auto_records_the_order_it_took(name, order):
    auto = solved_experiment(name, points=21, order="auto")
    assert auto.attrs["order"] == order
    assert auto.equals(solved_experiment(name, points=21, order=order))


def test_order_2_is_an_error_where_it_does_not_converge():
    with pytest.raises(tpbb.NumericalError, match=r"bellman\.order=2 does not converge"):
        solved_experiment("test2", points=21, order=2)


def random_model(seed):
    """Return a scenario with random kernels, a third of them repulsive, and random cost weights."""
    random = np.random.default_rng(seed)
    kernels = {
        pair: {
            "name": str(random.choice(list(binary.SHAPES))),
            "strength": random.choice([1, 1, -1]) * random.uniform(0.2, 2),
            "radius": random.uniform(0.1, 1),
        }
        for pair in ("ff", "fl", "ll")
    }
    weights = 10 ** random.uniform([-1, -2, -3, -1.3], [1, 0, 0, 0.3])
    cost = dict(zip(("a_f", "a_l", "gamma", "discount"), weights, strict=True))
    return scenario(kernel=kernels, cost=cost, bellman={"points": 17})


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 30))]
)
def test_auto_never_returns_a_diverged_map(seed):
    case = random_model(seed)
    auto = solved(case)
    order_1 = solved(case.updated({"bellman": {"order": 1}}))
    scale = float(order_1["value"].max())
    assert auto.attrs["error"] <= 1e-4
    assert auto["value"].min() >= -0.01 * scale
    assert abs(auto["value"] - order_1["value"]).max() < 0.3 * scale


@pytest.mark.slow
@pytest.mark.usefixtures("either_sweep")
@pytest.mark.parametrize(
    "change",
    [{}, {"epsilon": 0.2, "kernel": {"ll": {"strength": -1}}}],
    ids=["short steps", "leaders that move several cells"],
)
@pytest.mark.parametrize("name", ["test2", "test3a"])
def test_threads_give_the_same_bits(name, change):
    case = scenario(name, bellman={"points": solver.MIN_THREADED_POINTS}, **change)
    serial = solved(case)
    for threads in 2, 3, 7:  # seven often find no line that is ready
        assert serial.identical(solved(case, threads=threads))


def test_a_thread_that_never_takes_part_holds_nobody_up(monkeypatch):
    case = scenario("test2", bellman={"points": solver.MIN_THREADED_POINTS, "order": 1})
    serial = solved(case)

    def run_in_turn(pool, work, *arguments):
        """Start each thread's work only when that of the one before has ended."""
        return [work(*arguments, rank, pool.size) for rank in range(pool.size)]

    monkeypatch.setattr(ThreadPool, "run", run_in_turn)
    assert serial.identical(solved(case, threads=2))


def test_an_interrupted_sweep_leaves_no_thread_waiting(monkeypatch):
    real_take_lines = evaluation._take_lines

    def interrupted_take_lines(tables, *arguments):
        """Act as if Ctrl-C hit the main thread, in the first sweep that two threads share."""
        is_shared = tables.points >= solver.MIN_THREADED_POINTS
        if is_shared and threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt
        real_take_lines(tables, *arguments)

    monkeypatch.setattr(evaluation, "_take_lines", interrupted_take_lines)
    threads_before = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        solved(scenario("test2", bellman={"points": solver.MIN_THREADED_POINTS}), threads=2)
    assert threading.active_count() <= threads_before


@pytest.mark.usefixtures("either_sweep")
@pytest.mark.parametrize("gamma", [0, 1])
def test_without_anything_to_track_the_control_rests(gamma):
    solution = solved(scenario(cost={"a_f": 0, "a_l": 0, "gamma": gamma}, bellman={"points": 7}))
    assert abs(solution["feedback"]).max() < 1e-12
    assert abs(solution["value"]).max() < 1e-12


def test_the_iteration_cap_is_an_error(monkeypatch):
    monkeypatch.setattr(solver, "MAX_ROUNDS", 2)
    with pytest.raises(tpbb.NumericalError, match="cap of 2 rounds"):
        solved_experiment("test2", points=9, order=1)


@pytest.mark.usefixtures("either_sweep")
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("a_f", [1, 10])
def test_a_value_that_overflows_is_an_error_and_is_never_certified(a_f):
    with pytest.raises(tpbb.NumericalError, match="the value function overflowed"):
        solved(scenario(cost={"loss": "exp(709*x)", "a_f": a_f}, bellman={"points": 9}))


@pytest.mark.parametrize("direction", evaluation.TURNS)
def test_every_tile_of_every_grid_fits_the_columns_of_the_stencils(direction):
    assert improvement.TILE_NODES <= stencil.COLUMN
    assert updates.BATCH_NODES <= stencil.COLUMN
    for points in range(3, MAX_POINTS + 1):
        starts, stops, _, _ = ordering.follower_order(points, direction).tiles.T
        assert (stops - starts).max() <= stencil.COLUMN
