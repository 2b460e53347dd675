"""The paper's feedback without a grid: F is the first control of the best trajectory found.

A quadruple keeps its trajectory from one update to the next, and descends from there. The problem
has local minima, so a challenger from a new start competes with it at every other update.
"""

from typing import Any

import numpy as np

from tpbb.control.binary.averaging import AveragingController, require_discount
from tpbb.control.binary.grids import box_warnings, map_box
from tpbb.control.binary.problem import BinaryProblem
from tpbb.control.binary.sampled.policy import Binary, FirstControls
from tpbb.control.binary.sampled.trajectories import TrajectoryProblem, descend
from tpbb.control.controller import require_price_or_bounds
from tpbb.model.kernels import largest_size
from tpbb.model.scenario import BaseScenario
from tpbb.numerics.formula_loops import contexts_at
from tpbb.numerics.losses import compile_loss
from tpbb.numerics.pair_forces import blur_kernels

#: A trajectory's steps grow by this factor, up to so many discount times ahead or so many steps.
GROWTH = 1.08
FORESIGHT = 5.0
MAX_STEPS = 160
#: Kernels are blurred over this share of the box.
BLUR = 0.02
#: Iterations from a trajectory of the last update, and from a new start.
WARM_ITERATIONS = 5
COLD_ITERATIONS = 10
#: The first update has no trajectories to go on, and tries this many new starts.
FIRST_CHALLENGERS = 8


class BinaryController(AveragingController):
    """The paper's feedback without a grid, from optimised trajectories, in any dimension."""

    label = "binary feedback"
    settings = {"binary": Binary}
    takes_a_loss = True
    stops_at_walls = True

    def has_map(self, scenario: BaseScenario) -> bool:
        """Return False, since this feedback never uses a grid."""
        return False

    def first_controls(self, scenario: BaseScenario) -> FirstControls:
        """Return an optimiser that finds F at any quadruples of agents."""
        return TrajectoryOptimiser(self.problem(scenario), scenario)

    def feedback_identity(self, scenario: BaseScenario) -> list[Any]:
        """Return what F depends on, which is the binary problem alone."""
        # The `binary` settings say how F is sampled, and are in the key for that.
        return [self.problem(scenario).identity()]

    def check(self, scenario: BaseScenario) -> list[str]:
        """Refuse a discount of 0, and warn if the kernels' blur is too wide for the model."""
        require_discount(scenario)
        require_price_or_bounds(scenario)
        low, high = map_box(scenario)
        return super().check(scenario) + box_warnings(scenario, "The blur", BLUR * (high - low))


class TrajectoryOptimiser:
    """Gives F at quadruples of agents, and keeps each one's best trajectory for the next call."""

    def __init__(self, problem: BinaryProblem, scenario: BaseScenario) -> None:
        self._problem = _discretised(problem, scenario)
        self._target = scenario.target
        kernels = problem.kernel.by_pair().values()
        is_linear = all(kernel.constant_value is not None for kernel in kernels)
        self._is_convex = is_linear and not problem.cost.user_loss
        self._random = np.random.default_rng(0)
        self._updates = 0

    def __call__(self, quadruples: np.ndarray) -> np.ndarray:
        """Return the first control of the best trajectory from each quadruple."""
        problem = self._problem
        start = np.ascontiguousarray(quadruples.clip(*problem.box).swapaxes(1, 2), np.float32)
        if self._updates == 0:
            self._laws = np.zeros((problem.lengths.size, 3, *start.shape[1:]), np.float32)
            self._improve(start, 2 * COLD_ITERATIONS, FIRST_CHALLENGERS, 2 * COLD_ITERATIONS)
        else:
            self._improve(start, WARM_ITERATIONS, self._updates % 2, COLD_ITERATIONS)
        self._updates += 1

        level, follower_gain, leader_gain = self._laws[0].astype(float)
        followers_mean = start[:2].mean(axis=0)
        leaders_mean = start[2:].mean(axis=0)
        controls = level - follower_gain * followers_mean - leader_gain * leaders_mean
        return np.asarray(controls.clip(*problem.bounds).T)

    def _improve(
        self, start: np.ndarray, iterations: int, challengers: int, challenger_iterations: int
    ) -> None:
        """Descend from the kept control laws, and replace those that a random challenger beats."""
        costs = descend(self._problem, start, self._laws, iterations)
        if self._is_convex:  # There is only one minimum.
            return
        for _ in range(challengers):
            challenger = self._random_detour(start)
            challenger_costs = descend(self._problem, start, challenger, challenger_iterations)
            np.copyto(self._laws, challenger, where=challenger_costs < costs)
            costs = np.minimum(costs, challenger_costs)

    def _random_detour(self, start: np.ndarray) -> np.ndarray:
        """Return control laws that first take the leaders along a line from a follower to x̄.

        Then the leaders go to the target x̄, or keep a place on its line through the followers'
        mean.
        """
        problem = self._problem
        target = self._target[:, None]
        lengths = problem.lengths[:, None, None]
        whom, how_far, how_long, how_fast, where = self._random.random((5, start.shape[2]))
        follower = np.where(whom < 0.5, start[0], start[1])
        detour = (target + (3 * how_far - 0.5) * (follower - target)).clip(*problem.box)
        is_early = np.cumsum(lengths, axis=0) < lengths.sum() * 0.005**how_long
        final_place = (5 * where - 2).clip(0)  # 0 is the target, and 1 is the followers' mean.
        pace = np.minimum(5 * 0.1**how_fast, 1 / lengths)

        laws = np.empty_like(self._laws)
        laws[:, 0] = pace * np.where(is_early, detour, (1 - final_place) * target)
        laws[:, 1] = -pace * final_place * ~is_early
        laws[:, 2] = pace
        return laws


def _step_lengths(problem: BinaryProblem, scenario: BaseScenario) -> np.ndarray:
    """Return a trajectory's steps. They grow with time, but stay short beside the fastest rate."""
    discount = problem.cost.discount
    ff, fl, ll = (
        largest_size(kernel, map_box(scenario), scenario.dimension)
        for kernel in problem.kernel.by_pair().values()
    )
    rate = max(ff + fl, ll, discount)
    shortest = max(problem.step, min(0.02, 0.1 / rate))
    longest = max(shortest, 0.6 / rate)
    lengths = np.minimum(shortest * GROWTH ** np.arange(MAX_STEPS), longest)
    return lengths[: 2 + np.searchsorted(np.cumsum(lengths), FORESIGHT / discount)]


def _discretised(problem: BinaryProblem, scenario: BaseScenario) -> TrajectoryProblem:
    """Lay the binary problem out on growing steps, each of which stands for many of its own."""
    cost = problem.cost
    box = map_box(scenario)
    width = box[1] - box[0]
    lengths = _step_lengths(problem, scenario)
    times = np.append(0, np.cumsum(lengths))
    # The discounted weight of all the problem's own steps from each time on, and within each step.
    weight_left = problem.step / (1 - problem.beta) * np.exp(-cost.discount * times)
    step_weights = -np.diff(weight_left)
    # Those steps begin, on average, this long after the long step does. That splits its weight
    # between the states at its two ends.
    mean_delays = (lengths - problem.step) / 2
    end_weights = step_weights * mean_delays / lengths
    halved_kernels = [(kernel, 0.5) for kernel in problem.kernel.by_pair().values()]
    return TrajectoryProblem(
        kernels=blur_kernels(halved_kernels, scenario.system, box, BLUR * width, width),
        loss=compile_loss(cost, scenario),
        context=contexts_at(np.zeros(1), 0.0, scenario.target)[0],
        lengths=lengths,
        leads=np.append(0, mean_delays[1:] / lengths[:-1]),
        time_weights=(
            np.append(step_weights - end_weights, weight_left[-1]) + np.append(0, end_weights)
        ),
        effort_weights=cost.gamma * step_weights,
        state_weights=(cost.a_f, cost.a_l),
        box=(float(box[0]), float(box[1])),
        bounds=problem.bounds,
    )
