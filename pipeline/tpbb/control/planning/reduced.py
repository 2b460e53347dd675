"""A control problem on a small model of the populations, which the compiled loops integrate.

`models/` has the subclasses that supply such a model.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from tpbb.control.planning.adjoint import PlannerLoops, Trajectory
from tpbb.control.planning.plans import OpenLoopPlan
from tpbb.control.planning.problem import Candidate, ControlProblem
from tpbb.control.planning.scales import Scales, scales_of
from tpbb.control.policy import Sample
from tpbb.model.cost import Cost
from tpbb.model.grid import SLACK, Grid
from tpbb.model.region import Region
from tpbb.model.scenario import BaseScenario

#: Time steps between two knots in t.
STEPS_PER_KNOT = 4
#: Beyond this many discount times, less than e⁻⁹ of the weight is left.
FORESIGHT = 9.0


def foresight(cost: Cost) -> float:
    """Return the time beyond which the discount leaves nothing that a descent could see."""
    running = cost.a_f + cost.a_l
    if not cost.discount or (cost.terminal and not running):
        return math.inf
    # A terminal cost that outweighs the running cost is seen from further away.
    head_start = math.log1p(cost.terminal * cost.discount / running) if cost.terminal else 0
    return (FORESIGHT + head_start) / cost.discount


def time_knots(scenario: BaseScenario, start: float, scales: Scales) -> Grid:
    """Return the knots in time from `start` on, close enough for the fastest rate in the model."""
    cost = scenario.player.cost
    span = min(scenario.horizon - start, foresight(cost))
    # A control that turns within one knot in y acts like a stiff kernel.
    steering = min(40 * scales.speed / scales.width, 1000 / span)
    steps_per_unit = max(
        4 * scenario.fastest_rate, 10 * cost.discount, steering, 40 / scenario.horizon
    )
    intervals = max(2, math.ceil(span * steps_per_unit / STEPS_PER_KNOT - SLACK))
    return Grid(start, start + span, intervals + 1)


def discrete_knots(scenario: BaseScenario, start: float) -> Grid:
    """Return a knot for each step of a model in discrete time, from `start` on."""
    step = scenario.discrete_step
    assert step
    span = min(scenario.horizon - start, foresight(scenario.player.cost))
    intervals = max(1, math.ceil(span / step - SLACK))
    return Grid(start, min(scenario.horizon, start + intervals * step), intervals + 1)


def finest_time_knots(grids: Sequence[Grid]) -> Grid:
    """Return knots from the grids' common start that reach as far, and lie as close, as any."""
    start = grids[0].low
    end = max(grid.high for grid in grids)
    spacing = min(grid.spacing for grid in grids)
    return Grid(start, end, math.ceil((end - start) / spacing - SLACK) + 1)


def interpolation_matrix(coarse: Grid, fine: Grid) -> np.ndarray:
    """Return the matrix that interpolates linearly from the coarse nodes to the fine ones."""
    return np.maximum(0, 1 - np.abs(np.subtract.outer(fine.nodes, coarse.nodes)) / coarse.spacing)


class ReducedProblem[Model](ControlProblem[Model]):
    """One player's control problem from some time on, on a small model of the populations.

    It starts from the `measured` populations, or else from the initial laws.
    """

    #: The forward and the adjoint loop of this kind of model.
    loops: ClassVar[PlannerLoops]
    steps_per_knot = STEPS_PER_KNOT
    #: Whether it can take the very steps of a model in discrete time.
    can_be_discrete: ClassVar[bool] = True

    def __init__(
        self,
        scenario: BaseScenario,
        start: float,
        measured: Sequence[Sample],
        region: Region | None,
    ) -> None:
        self.scenario = scenario
        self.player = scenario.player
        self.cost = self.player.cost
        self.measured = measured
        self.scales = scales_of(scenario, region)
        #: The plans that other players follow, by the populations that they steer.
        self.opponents: Mapping[int, Any] = {}
        self.is_discrete = self.can_be_discrete and scenario.discrete_step is not None
        if self.is_discrete:
            self.steps_per_knot = 1
            self.set_time_knots(discrete_knots(scenario, start))
        else:
            self.set_time_knots(time_knots(scenario, start, self.scales))

    def set_time_knots(self, knots: Grid) -> None:
        """Lay the time steps over these knots, and weigh them. No model may have been made yet."""
        self.time_knots = knots
        self.steps = knots.refined(self.steps_per_knot)
        self._knots_to_steps = interpolation_matrix(knots, self.steps)
        self.shape, self.bounds = self._shape_and_bounds()

        discount = np.exp(-self.cost.discount * (self.steps.nodes - knots.low))
        #: The discounted weight of each time in the trapezoidal rule.
        self.time_weights = self.steps.spacing * discount
        self.time_weights[[0, -1]] /= 2
        #: The further weight that the crowd's loss has at each time, for the terminal cost.
        self.terminal_weights = np.zeros(self.steps.points)
        if self.scenario.horizon - knots.low <= foresight(self.cost):
            self.terminal_weights[-1] = self.cost.terminal * discount[-1]

    @abstractmethod
    def _shape_and_bounds(self) -> tuple[tuple[int, ...], tuple[Any, Any]]:
        """Return the shape of a control on the time knots, and its lowest and highest entries."""

    # Making problems.

    @classmethod
    @abstractmethod
    def on_region(cls, scenario: BaseScenario, region: Region) -> Self:
        """Make the problem from t = 0 that takes place in this region."""

    @classmethod
    @abstractmethod
    def of_plan(cls, scenario: BaseScenario, plan: Any) -> Self:
        """Make the problem from t = 0 on the region that a plan was made in."""

    @abstractmethod
    def _started_at(self, start: float, measured: Sequence[Sample]) -> Self:
        """Make a problem like this one, but without opponents, from a later time and state."""

    def restarted(self, start: float, measured: Sequence[Sample]) -> Self:
        """Make the same problem from a later time, with the populations that it then has."""
        problem = self._started_at(start, measured)
        problem.face(self.opponents)
        return problem

    def face(self, opponents: Mapping[int, OpenLoopPlan]) -> None:
        """Let other players follow these plans from now on, each steering the population given."""
        self.opponents = opponents

    def continued(self, model: Model, control: np.ndarray, knot: int) -> Self:
        """Make the same problem from one of its knots on, with the populations as planned."""
        populations = self.populations_at(model, control, knot * self.steps_per_knot)
        return self.restarted(self.time_knots.nodes[knot], populations)

    # Between controls and the loops.

    @abstractmethod
    def _data(self, model: Model) -> Any:
        """Return the model in the form that the compiled loops take."""

    @abstractmethod
    def _at_steps(self, model: Model, control: np.ndarray) -> np.ndarray:
        """Interpolate a control from its knots to where the loops need it."""

    @abstractmethod
    def _at_steps_adjoint(self, model: Model, values: np.ndarray) -> np.ndarray:
        """Gather values back onto the knots, by the transpose of `_at_steps`."""

    def trajectory(self, model: Model, control: np.ndarray) -> Trajectory:
        """Integrate the model under a control."""
        return self.loops.forward(self._data(model), self._at_steps(model, control))

    def evaluate(self, model: Model, control: np.ndarray) -> Candidate:
        """Return a control together with its cost on the model."""
        return Candidate(self.trajectory(model, control).cost, control)

    def cost_and_gradient(self, model: Model, control: np.ndarray) -> tuple[float, np.ndarray]:
        """Return a control's cost on the model, and its derivative by each entry."""
        at_steps = self._at_steps(model, control)
        cost, gradient = self.loops.cost_and_gradient(self._data(model), at_steps)
        return cost, self._at_steps_adjoint(model, gradient)

    # Where the populations go.

    @property
    def matters(self) -> np.ndarray:
        """Whether each population can change the cost: the steered one, and those with mass."""
        populations = self.scenario.system.populations
        matters = np.array([population.mass > 0 for population in populations])
        matters[self.player.steered] = True
        return matters

    def particle_counts(self, many: int, few: int) -> list[int]:
        """Return each population's number of particles: `many` in the crowd, and else `few`.

        If the crowd has no mass, the steered population gets `many` in its place.
        """
        system = self.scenario.system
        main = self.player.crowd if system.crowd_mass else [self.player.steered]
        return [many if index in main else few for index in range(len(system.populations))]

    @abstractmethod
    def populations_at(self, model: Model, control: np.ndarray, step: int) -> list[Sample]:
        """Return the populations after so many steps under a control."""

    # Controls.

    def _random_phases(self, random: np.random.Generator) -> tuple[np.ndarray, int]:
        """Cut the time at random into a few pushes, the early ones shorter, and a final rest.

        Return the phase that each knot lies in, and the number of pushes.
        """
        pushes = int(random.integers(1, 7))
        ends = np.sort(random.random(pushes) ** 1.5)
        return np.searchsorted(ends, np.linspace(0, 1, self.shape[0])), pushes

    def descent_units(self, model: Model, control: np.ndarray) -> np.ndarray:
        """Return units in which each knot's effort has the same curvature, whatever its weight."""
        share = self.time_weights @ self._knots_to_steps
        return np.multiply.outer(np.sqrt(share / share.max()), np.ones(self.shape[1:]))

    def plan(self, model: Model, candidate: Candidate) -> OpenLoopPlan:
        """Turn a control of this problem into a plan that runs can play."""
        return self.plan_for([(self, model)], candidate)

    @abstractmethod
    def plan_for(self, members: Sequence[tuple[Any, Model]], candidate: Candidate) -> OpenLoopPlan:
        """Turn a control into a plan for several problems like this one, each with its model."""
