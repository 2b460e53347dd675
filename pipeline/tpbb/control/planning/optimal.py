"""Open-loop control: the best plan Φ(y, t) found for the mean-field system on [0, T].

It is an upper bound on the optimum, never a proof. Runs play it without looking at the followers.
With several axes it is laid out about the leaders' own mean, as they then have it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tpbb.control.controller import Controller, Memory, require_price_or_bounds
from tpbb.control.planning.game import planning_rivals, solve_game
from tpbb.control.planning.hedging import models_of
from tpbb.control.planning.multistart import best_plan
from tpbb.control.planning.plans import FieldPlan, GamePlans, LinePlan, OpenLoopPlan
from tpbb.control.planning.reduced import (
    STEPS_PER_KNOT,
    discrete_knots,
    finest_time_knots,
    time_knots,
)
from tpbb.control.planning.scales import scales_of
from tpbb.control.policy import Drift, Policy, Sample
from tpbb.errors import SettingError
from tpbb.model.scenario import BaseScenario
from tpbb.model.system import LEADERS
from tpbb.model.units import precision_warnings
from tpbb.settings import Settings, count, setting
from tpbb.user.functions import UserFunction

#: The most time steps that one descent may work on.
MAX_STEPS = 10_000
#: Raise this when the planner gives other plans, so that stored ones are not reused.
PLANNER_VERSION = 3


@dataclass(frozen=True, kw_only=True)
class Optimal(Settings):
    """The settings of the search for a plan, which `controller=optimal` and `mpc` share.

    Examples
    --------
    >>> quick = tpbb.Scenario(controller="optimal", optimal=tpbb.Optimal(starts=1), horizon=0.5)
    >>> tpbb.solve_feedback(quick).to_xarray()["control"].dims
    ('t', 'y')
    """

    starts: int = setting(
        12, count(at_least=1, at_most=1000), "The descents that the search for a plan begins."
    )


class Playback(Policy):
    """Follows a plan, whatever the followers do."""

    def __init__(self, scenario: BaseScenario, solution: OpenLoopPlan | GamePlans) -> None:
        """Follow the plan itself, or the part of a game's plans for the scenario's player."""
        if isinstance(solution, GamePlans):
            solution = solution.plan_of(scenario.steered_population.name)
        self.plan = solution
        self.grid = solution.policy_grid(fine=False)
        self._steered = scenario.player.steered

    def drift(self, time: float, populations: Sequence[Sample]) -> Drift:
        """Return the plan's control at this time."""
        return self.plan.drift(time, populations[self._steered])

    @property
    def suits_compiled_loops(self) -> bool:
        """Whether its control is known ahead as tables, which it is on a line."""
        return self.grid is not None

    def tables_at(self, times: np.ndarray) -> np.ndarray:
        """Return the plan's control at its knots in y, for each time."""
        return self.plan.at(times)


class PlanningController(Controller):
    """A controller whose solution is the best plan found. Its subclasses share that plan."""

    solution_types = (LinePlan, FieldPlan, GamePlans)

    def check_design(self, truth: BaseScenario) -> None:
        """Refuse a design whose plan would end before the run does."""
        if truth.designed.horizon < truth.horizon:
            problem = f"a plan up to {truth.designed.horizon:g} can't steer a run up to"
            raise SettingError("design.horizon", f"{problem} {truth.horizon:g}")

    def solve(self, scenario: BaseScenario, threads: int) -> OpenLoopPlan | GamePlans:
        """Search for the best open-loop plan, or for an equilibrium if rivals plan too."""
        if planning_rivals(scenario):
            return solve_game(scenario, scenario.optimal.starts, threads)
        return best_plan(scenario, scenario.optimal.starts, threads)

    def solution_type(self, scenario: BaseScenario) -> type:
        """Return the type of plan that this dimension has, or that of a game."""
        if planning_rivals(scenario):
            return GamePlans
        return FieldPlan if scenario.dimension > 1 else LinePlan

    def solution_identity(self, scenario: BaseScenario) -> Any:
        """Return what a plan's key must hold. It doesn't name the controller, so they share it."""
        settings = scenario.control.low, scenario.control.high, scenario.optimal.starts
        models = [model.model_identity() for model in scenario.possible_models]
        model = models[0] if len(models) == 1 else {"uncertain": models}
        identity = ["plan", PLANNER_VERSION, model, settings, scenario.broadcasts_control]
        return [*identity, scenario.discrete_step] if scenario.discrete_step else identity

    def memory(self, scenario: BaseScenario) -> Memory:
        """Estimate the bytes of a descent, which a run that plans again needs too."""
        knots, steps = _size_of_a_window(scenario)
        numbers_in_a_state = max(500, 100 * scenario.dimension) * len(scenario.system.populations)
        size = 100 * steps * (knots + numbers_in_a_state)
        size *= len(scenario.possible_models) * (1 + len(planning_rivals(scenario)))
        return Memory(to_solve=size, to_run=size)

    def check(self, scenario: BaseScenario) -> list[str]:
        """Refuse what a plan can't be made for, and warn of what it ignores or rounds away."""
        for side in LEADERS, *planning_rivals(scenario):
            for model in models_of(scenario, side):
                require_price_or_bounds(model)
        _, steps = _size_of_a_window(scenario)
        if steps > MAX_STEPS:
            raise SettingError(
                "horizon",
                f"controller={scenario.controller} would plan over {steps:,} steps, and the limit "
                f"is {MAX_STEPS:,}. Use a shorter horizon, a larger discount or weaker kernels.",
            )
        warnings = [
            f"Plans are made as if {rival.steered_population.key} had no control, since they can't "
            f"foresee {rival.controller}. mpc reacts to it, and plans do foresee a `drift`."
            for rival in scenario.rivals
            if isinstance(rival.controller, UserFunction) and rival.steered_population.mass
        ]
        if scenario.dimension == 1:
            return warnings
        for model in scenario.possible_models:
            _check_suits_several_axes(model)
        subject = f"With several axes, controller={scenario.controller}"
        return warnings + precision_warnings(scenario, subject)


class OptimalController(PlanningController):
    """Plays the best open-loop plan found for the mean-field system."""

    label = "optimal plan"
    settings = {"optimal": Optimal}

    def policy(self, scenario: BaseScenario, solution: OpenLoopPlan | GamePlans) -> Policy:
        """Make the policy that plays the plan back."""
        return Playback(scenario, solution)

    def policy_identity(self, scenario: BaseScenario) -> None:
        """Return None, since playing a plan back has no settings."""
        return None

    def ignores(self, scenario: BaseScenario, key: str) -> bool:
        """Tell whether the setting is the followers' sample, which an open loop never sees."""
        return key == "control.samples"


def _size_of_a_window(scenario: BaseScenario) -> tuple[int, int]:
    """Return the numbers of knots in time, and of time steps, that one descent works on."""
    if scenario.discrete_step:
        knots = discrete_knots(scenario, 0).points
        return knots, knots
    sides = LEADERS, *planning_rivals(scenario)
    models = [model for side in sides for model in models_of(scenario, side)]
    knots = finest_time_knots([time_knots(model, 0, scales_of(model)) for model in models]).points
    return knots, STEPS_PER_KNOT * knots


def _check_suits_several_axes(model: BaseScenario) -> None:
    """Refuse turnover and normalised kernels, which only the planners on a line have."""
    system = model.system
    without = [f"{pair.key}.normalised=false" for pair in system.interactions if pair.divides]
    without += [
        f"{population.key}.turnover.rate=0"
        for population in system.populations
        if population.turnover.rate
    ]
    if without:
        key = without[0].partition("=")[0]
        raise SettingError(
            "controller",
            f"{model.controller} plans for {key} only on a line. Use a function of your own, or "
            f"let the leaders plan without it, by design.{without[0]}.",
        )
