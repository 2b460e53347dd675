"""Model predictive control: a feedback that plans again from the measured populations.

It begins with the plan of `optimal`. At each interval it descends from the rest of its last plan.
It measures the true populations, but predicts them by the models that it believes in.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tpbb.control.planning.game import planning_rivals
from tpbb.control.planning.hedging import problem_of_plan
from tpbb.control.planning.optimal import PlanningController, Playback
from tpbb.control.planning.plans import GamePlans, OpenLoopPlan
from tpbb.control.policy import Drift, Policy, Sample, Timer
from tpbb.model.region import Region
from tpbb.model.scenario import BaseScenario
from tpbb.settings import Settings, number, setting


@dataclass(frozen=True, kw_only=True)
class Mpc(Settings):
    """The settings of `controller=mpc`.

    Examples
    --------
    >>> tpbb.Scenario(controller="mpc", mpc=tpbb.Mpc(interval=0.5)).mpc.interval
    0.5
    """

    interval: float = setting(0.25, number(above=0), "The time between two plans.")


class Replanning(Playback):
    """Follows a plan, and at each interval improves its rest from the measured populations."""

    def __init__(self, scenario: BaseScenario, solution: OpenLoopPlan | GamePlans) -> None:
        super().__init__(scenario, solution)
        #: The plans that it expects its rivals to keep to, by the populations that they steer.
        self._opponents = {}
        if isinstance(solution, GamePlans):
            populations = scenario.system.populations
            for rival in planning_rivals(scenario):
                self._opponents[rival] = solution.plan_of(populations[rival].name)
        self._scenario = scenario
        self._timer = Timer(scenario.mpc.interval, scenario.horizon)

    @property
    def suits_compiled_loops(self) -> bool:
        """False, since it must see the populations."""
        return False

    def prepare(self, time_step: float, start: Region) -> None:
        """Set up the problem that every later one is like. It has the first plan's knots.

        The plan is widened if the true populations start beyond it, so that they can be measured.
        """
        super().prepare(time_step, start)
        if not self._scenario.boundary.closed:
            self.plan = self.plan.covering(start)
        self.grid = self.plan.policy_grid(fine=True)
        self._first_problem = problem_of_plan(self._scenario, self.plan)
        self._first_problem.face(self._opponents)
        self._first_model = self._first_problem.discretise(self._first_problem.margin(time_step))

    def drift(self, time: float, populations: Sequence[Sample]) -> Drift:
        """Plan again from these populations if an interval has begun, and follow the plan."""
        if self._timer.is_due(time):
            problem = self._first_problem.restarted(time, populations)
            model = problem.discretise_like(self._first_model)
            improved = problem.improve(model, problem.guess_from(self.plan))
            self.plan = problem.plan(model, improved)
        return super().drift(time, populations)


class MpcController(PlanningController):
    """Model predictive control: plans again from the measured populations at each interval."""

    label = "MPC"
    settings = {"mpc": Mpc}

    def policy(self, scenario: BaseScenario, solution: OpenLoopPlan | GamePlans) -> Policy:
        """Make the policy that begins with the solved plan, and keeps improving it."""
        return Replanning(scenario, solution)

    def policy_identity(self, scenario: BaseScenario) -> Any:
        """Return the interval between two plans, which is all that a run's key must add."""
        return scenario.mpc.interval
