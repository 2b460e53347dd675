"""A control problem over the time that is left, and local descent on it.

A *control* is an array whose first index is a knot in time. A *model* is the problem's dynamics at
one resolution, which `discretise` makes. The search and `mpc` use only this interface.

*Strays* are the agents whom DSMC's random collisions carry off the paths that a model predicts. A
*fence* is a penalty that keeps those paths away from where strays would run away (see `runaway`).
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
lazy from scipy.optimize import Bounds, minimize

from tpbb.control.planning.plans import OpenLoopPlan
from tpbb.control.planning.scales import Scales
from tpbb.control.policy import Sample
from tpbb.model.grid import Grid
from tpbb.model.region import Region
from tpbb.model.scenario import BaseScenario

#: A descent in stages ends once a stage gains less than this share of the cost.
LEAST_GAIN = 1e-4


class Candidate(NamedTuple):
    """A control, with its cost on some model."""

    cost: float
    control: np.ndarray


class Descents(NamedTuple):
    """How the descents go that suit one kind of problem."""

    #: The iterations in each of mpc's descents, and in each round of the search.
    in_mpc: int
    in_search: tuple[int, ...] = 20, 30, 60, 200
    #: Where the descent's units follow the control, they are renewed after so many iterations.
    in_stage: int | None = None
    #: Whether mpc descends from no control where that is cheaper than what is left of its plan.
    may_start_afresh: bool = False


class ControlProblem[Model](ABC):
    """The problem of finding the cheapest control from some time on."""

    scenario: BaseScenario
    scales: Scales
    descents: Descents
    time_knots: Grid
    #: The shape of a control, and its lowest and highest entries.
    shape: tuple[int, ...]
    bounds: tuple[Any, Any]

    # Making problems and models.

    @abstractmethod
    def set_time_knots(self, knots: Grid) -> None:
        """Change to these knots in time, to share them with other problems, before any descent."""

    @abstractmethod
    def face(self, opponents: Mapping[int, OpenLoopPlan]) -> None:
        """Let other players follow these plans from now on, each steering the population given."""

    @abstractmethod
    def restarted(self, start: float, measured: Sequence[Sample]) -> Self:
        """Make the same problem from a later time, with the populations that it then has."""

    @abstractmethod
    def continued(self, model: Model, control: np.ndarray, knot: int) -> Self:
        """Make the same problem from one of its knots on, with the populations as planned."""

    def refined(self) -> Self | None:
        """Make the same problem at a finer resolution, or return None if it has only one."""
        return None

    @abstractmethod
    def discretise(self, blur: float = 0.0) -> Model:
        """Make a model. A wide blur lets the gradient see followers beyond a confidence bound."""

    @abstractmethod
    def discretise_like(self, model: Model) -> Model:
        """Make this problem's model at the resolution of an earlier problem's."""

    def margin(self, time_step: float) -> float:
        """Return the blur with which mpc should plan, for an engine that has this time step."""
        return 0.0

    # What a control leads to.

    @abstractmethod
    def evaluate(self, model: Model, control: np.ndarray) -> Candidate:
        """Return a control together with its cost on the model."""

    @abstractmethod
    def cost_and_gradient(self, model: Model, control: np.ndarray) -> tuple[float, np.ndarray]:
        """Return a control's cost on the model, and its derivative by each entry."""

    @abstractmethod
    def extent(self, model: Model, control: np.ndarray) -> Region:
        """Return the box that the populations which matter stay in under a control."""

    @abstractmethod
    def must_grow(
        self, region: Region, lowest: np.ndarray, highest: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Tell on which axes the region must grow below, and above, to hold these states."""

    # Controls.

    def no_control(self) -> np.ndarray:
        """Return the control 0, or the one nearest to it that U allows."""
        return np.clip(np.zeros(self.shape), *self.bounds)

    @abstractmethod
    def random_controls(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw a random control and its mirror image, so that the search prefers neither side."""

    @abstractmethod
    def guess_from(self, plan: Any) -> np.ndarray:
        """Return what is left of an earlier plan, as a control of this problem."""

    @abstractmethod
    def plan(self, model: Model, candidate: Candidate) -> OpenLoopPlan:
        """Turn a control of this problem into a plan that runs can play."""

    # Descent.

    @abstractmethod
    def descent_units(self, model: Model, control: np.ndarray) -> np.ndarray:
        """Return a factor for each entry of a control, which evens out the cost's curvature."""

    def descend(self, model: Model, control: np.ndarray, iterations: int) -> Candidate:
        """Descend from a control towards a local minimum. The result is never worse than it."""
        best = self.evaluate(model, control)
        stage = self.descents.in_stage or iterations
        for done in range(0, iterations, stage):
            cost_before = best.cost
            units = self.descent_units(model, best.control)
            best = self._minimise(model, best, units, min(stage, iterations - done))
            if cost_before - best.cost < LEAST_GAIN * abs(cost_before):
                break
        return best

    def improve(self, model: Model, control: np.ndarray) -> Candidate:
        """Make one of mpc's short descents, from what is left of its last plan.

        If the engine's strays would then run away, descend again behind a fence.
        """
        iterations = self.descents.in_mpc
        starts = control, self.no_control()
        if self.descents.may_start_afresh:
            control = cheapest([self.evaluate(model, start) for start in starts]).control
        improved = self.descend(model, control, iterations)
        if not self.raise_fence(model, improved.control):
            return improved
        return cheapest([self.descend(model, start, 3 * iterations) for start in starts])

    def raise_fence(self, model: Model, control: np.ndarray) -> bool:
        """Add a penalty to the cost if this control would let agents run away, and tell if so.

        By default the cost already has all that it needs.
        """
        return False

    def _minimise(
        self, model: Model, best: Candidate, scale: np.ndarray, iterations: int
    ) -> Candidate:
        """Run L-BFGS-B within the bounds from `best`, and return the cheapest control tried.

        The optimiser sees the cost in units of the first one, and the control in units of the
        problem's speed, times `scale`.
        """
        cost_unit = abs(best.cost) or 1.0
        scale = scale / self.scales.speed

        def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal best
            trial = np.clip(scaled.reshape(self.shape) / scale, *self.bounds)
            cost, gradient = self.cost_and_gradient(model, trial)
            if cost < best.cost:
                best = Candidate(cost, trial)
            return cost / cost_unit, (gradient / (scale * cost_unit)).ravel()

        low, high = self.bounds
        minimize(
            objective,
            (best.control * scale).ravel(),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds((low * scale).ravel(), (high * scale).ravel()),
            options={"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-7, "gtol": 1e-8},
        )
        return best


def cheapest(candidates: Sequence[Candidate]) -> Candidate:
    """Return the candidate with the least cost, or the first of several that tie."""
    return min(candidates, key=lambda candidate: candidate.cost)
