"""One control for several models at once: it minimises the mean of their costs.

Each model keeps its own reduced problem, and all of them share the control's knots. The mean of
their gradients is then the gradient of the mean cost, so the search and `mpc` work as for one.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from tpbb.control.planning.adjoint import OVERFLOW
from tpbb.control.planning.models import problem_class
from tpbb.control.planning.plans import OpenLoopPlan
from tpbb.control.planning.problem import Candidate, ControlProblem
from tpbb.control.planning.reduced import ReducedProblem, finest_time_knots
from tpbb.control.policy import Sample
from tpbb.model.grid import Grid
from tpbb.model.region import Region
from tpbb.model.scenario import BaseScenario
from tpbb.model.system import LEADERS

#: A hedged problem's model has one model for each of its members.
Models = tuple[Any, ...]


def models_of(scenario: BaseScenario, side: int) -> list[BaseScenario]:
    """List the models that the scenario may have, as the player who steers `side` sees them."""
    return [
        view
        for model in scenario.possible_models
        for view in (model, *model.rivals)
        if view.player.steered == side
    ]


def problem_on(scenario: BaseScenario, region: Region, side: int = LEADERS) -> ControlProblem[Any]:
    """Make one side's problem from t = 0 in this region, for all models that there may be."""
    models = models_of(scenario, side)
    return _hedged([problem_class(models).on_region(model, region) for model in models])


def problem_of_plan(scenario: BaseScenario, plan: OpenLoopPlan) -> ControlProblem[Any]:
    """Make the leaders' problem from t = 0 on the region of a plan, for all the models."""
    models = scenario.possible_models
    return _hedged([problem_class(models).of_plan(model, plan) for model in models])


def _hedged(members: Sequence[ReducedProblem[Any]]) -> ControlProblem[Any]:
    """Combine the problems of some models. That of a single model stands as it is."""
    return members[0] if len(members) == 1 else HedgedProblem(members)


class HedgedProblem(ControlProblem[Models]):
    """The problem of finding one control for several equally likely models."""

    def __init__(self, members: Sequence[ReducedProblem[Any]]) -> None:
        """Combine problems of one kind, which have the same region and the same start."""
        self.members = members
        #: The member that may need the fastest control. Its scales and its bounds serve them all.
        self._fastest = max(members, key=lambda member: member.scales.speed)
        self.scenario = self._fastest.scenario
        self.scales = self._fastest.scales
        self.descents = self._fastest.descents
        self.set_time_knots(finest_time_knots([member.time_knots for member in members]))

    def set_time_knots(self, knots: Grid) -> None:
        """Give all members these knots in time."""
        for member in self.members:
            member.set_time_knots(knots)
        self.time_knots = knots
        self.shape = self._fastest.shape
        self.bounds = self._fastest.bounds

    def face(self, opponents: Mapping[int, OpenLoopPlan]) -> None:
        """Let other players follow these plans in every model."""
        for member in self.members:
            member.face(opponents)

    def _paired(self, models: Models) -> Iterator[tuple[ReducedProblem[Any], Any]]:
        """Pair each member with its own model."""
        return zip(self.members, models, strict=True)

    def restarted(self, start: float, measured: Sequence[Sample]) -> Self:
        """Make the problem in which every model starts from the same measured populations."""
        return type(self)([member.restarted(start, measured) for member in self.members])

    def continued(self, model: Models, control: np.ndarray, knot: int) -> Self:
        """Make the problem in which every model goes on from where the control has led it."""
        members = [member.continued(part, control, knot) for member, part in self._paired(model)]
        return type(self)(members)

    def refined(self) -> Self | None:
        """Make the problem of the refined members, or return None if they have one resolution."""
        refinements = [member.refined() for member in self.members]
        members = [member for member in refinements if member is not None]
        return type(self)(members) if members else None

    def discretise(self, blur: float = 0.0) -> Models:
        """Make every member's model with this blur."""
        return tuple(member.discretise(blur) for member in self.members)

    def discretise_like(self, model: Models) -> Models:
        """Make every member's model at the resolution of an earlier problem's."""
        return tuple(member.discretise_like(part) for member, part in self._paired(model))

    def margin(self, time_step: float) -> float:
        """Return the widest blur that any member needs in mpc."""
        return max(member.margin(time_step) for member in self.members)

    def evaluate(self, model: Models, control: np.ndarray) -> Candidate:
        """Return a control together with its mean cost over the models."""
        costs = [member.evaluate(part, control).cost for member, part in self._paired(model)]
        return Candidate(_mean_cost(costs), control)

    def cost_and_gradient(self, model: Models, control: np.ndarray) -> tuple[float, np.ndarray]:
        """Return a control's mean cost over the models, and its derivative by each entry."""
        results = [member.cost_and_gradient(part, control) for member, part in self._paired(model)]
        costs, gradients = zip(*results, strict=True)
        return _mean_cost(costs), np.mean(gradients, axis=0)

    def extent(self, model: Models, control: np.ndarray) -> Region:
        """Return the box that the populations of all models stay in under a control."""
        return Region.enclosing(
            member.extent(part, control) for member, part in self._paired(model)
        )

    def must_grow(
        self, region: Region, lowest: np.ndarray, highest: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Tell on which axes any member needs the region to grow below, and above."""
        needs = [member.must_grow(region, lowest, highest) for member in self.members]
        below, above = np.any(needs, axis=0)
        return below, above

    def random_controls(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw a random control and its mirror image, as for a single model."""
        return self._fastest.random_controls(random)

    def guess_from(self, plan: Any) -> np.ndarray:
        """Return what is left of an earlier plan, as a control of this problem."""
        return self._fastest.guess_from(plan)

    def plan(self, model: Models, candidate: Candidate) -> OpenLoopPlan:
        """Turn a control into a plan that holds wherever the leaders of any model go."""
        return self._fastest.plan_for(list(self._paired(model)), candidate)

    def descent_units(self, model: Models, control: np.ndarray) -> np.ndarray:
        """Return the root mean square of the members' units, since their curvatures add up."""
        units = [member.descent_units(part, control) for member, part in self._paired(model)]
        return np.asarray(np.sqrt(np.mean(np.square(units), axis=0)))

    def raise_fence(self, model: Models, control: np.ndarray) -> bool:
        """Fence in each member whose agents the control would let run away, and tell if any did."""
        raised = [member.raise_fence(part, control) for member, part in self._paired(model)]
        return any(raised)


def _mean_cost(costs: Sequence[float]) -> float:
    """Return the mean of the models' costs. A divergence in any model counts as one of all."""
    return OVERFLOW if max(costs) >= OVERFLOW else float(np.mean(costs))
