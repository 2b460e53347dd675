"""The search for an open-loop Nash equilibrium between the leaders and their rivals.

A *profile* has a plan for each side. A side's *regret* is the share of its cost that it could save
by changing its own plan alone, and an equilibrium is a profile without any regret.

The sides take turns to descend from their plans, until none gains. That is only a local
equilibrium, so each then searches afresh for its best response, which gives its regret. The side
with most to gain switches, and they go on. An equilibrium need not exist, so the result is the
profile with the least regret found, together with that regret.
"""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from tpbb.control.planning import sizing, windows
from tpbb.control.planning.adjoint import OVERFLOW
from tpbb.control.planning.hedging import problem_on
from tpbb.control.planning.multistart import best_control
from tpbb.control.planning.plans import GamePlans, OpenLoopPlan
from tpbb.control.planning.problem import Candidate, ControlProblem
from tpbb.control.planning.reduced import finest_time_knots
from tpbb.errors import NumericalError
from tpbb.model.region import Region
from tpbb.model.rivals import PLANNING
from tpbb.model.scenario import BaseScenario
from tpbb.model.system import LEADERS

#: A plan for each side, by the place of the population that it steers.
Profile = dict[int, OpenLoopPlan]

#: The most times that the sides settle, and then search afresh.
MAX_ROUNDS = 6
#: The search ends at a profile whose regrets are all below this.
NEGLIGIBLE_REGRET = 1e-3
#: The regret that is stated comes from a search with this many times the starts.
THOROUGHNESS = 3
#: Each round's number seeds its search, so the thorough search takes the next seed after them.
THOROUGH_SEED = MAX_ROUNDS
#: In settling, each side takes at most so many turns, each with so many iterations of descent.
MAX_TURNS = 30
ITERATIONS_IN_TURN = 40
#: The sides have settled once none gains this share of its cost in a turn.
SETTLED_GAIN = 1e-7
#: Sides whose gains grow go only part of the way to their responses, but at least this part.
LEAST_RELAXATION = 1 / 8
#: The turns of the rough play on blurred kernels, which shows where the populations go.
ROUGH_TURNS = 4


def planning_rivals(scenario: BaseScenario) -> list[int]:
    """List the populations of the rivals who plan. One that never has any mass gets no control."""
    populations = {
        rival.player.steered
        for model in scenario.possible_models
        for rival in model.rivals
        if rival.controller == PLANNING and rival.steered_population.mass
    }
    return sorted(populations)


def solve_game(scenario: BaseScenario, starts: int, threads: int) -> GamePlans:
    """Search for an equilibrium of the leaders and the rivals who plan, and return their plans."""
    game = sized_game(scenario)
    trial = _least_regret(game, starts, threads)
    profile = _up_to_horizon(game, trial.profile)
    if profile is not trial.profile:
        trial = game.judge(profile, THOROUGHNESS * starts, THOROUGH_SEED, threads, trial)
    names = [population.name for population in scenario.system.populations]
    return GamePlans(
        parts={names[side]: plan for side, plan in profile.items()},
        regrets={names[side]: regret for side, regret in trial.regrets.items()},
    )


class Trial(NamedTuple):
    """A profile, with each side's best response found to it, and the regret that this shows."""

    profile: Profile
    responses: dict[int, Candidate]
    regrets: dict[int, float]
    #: The number of starts that the searches for the responses had.
    starts: int

    @property
    def regret(self) -> float:
        """The largest regret of any side."""
        return max(self.regrets.values())


class Game:
    """Each side's control problem, on the same knots, over the same stretch of time."""

    def __init__(self, problems: Mapping[int, ControlProblem[Any]]) -> None:
        self.problems = problems
        knots = finest_time_knots([problem.time_knots for problem in problems.values()])
        for problem in problems.values():
            problem.set_time_knots(knots)
        self._models: dict[tuple[int, float], Any] = {}

    def _facing(
        self, side: int, profile: Profile, blur: float = 0.0
    ) -> tuple[ControlProblem[Any], Any]:
        """Return a side's problem against the others' plans, and its model with this blur.

        The blur is a share of the region's width.
        """
        problem = self.problems[side]
        problem.face({other: plan for other, plan in profile.items() if other != side})
        if (side, blur) not in self._models:
            self._models[side, blur] = problem.discretise(blur * problem.scales.width)
        return problem, self._models[side, blur]

    def _with_control(self, profile: Profile, side: int, control: np.ndarray) -> Profile:
        """Return the profile in which one side has changed to this control."""
        problem, model = self._facing(side, profile)
        return profile | {side: problem.plan(model, problem.evaluate(model, control))}

    def without_control(self) -> Profile:
        """Return the profile in which no side steers."""
        profile: Profile = {}
        for side, problem in self.problems.items():
            profile = self._with_control(profile, side, problem.no_control())
        return profile

    def settle(self, profile: Profile, blur: float = 0.0, turns: int = MAX_TURNS) -> Profile:
        """Let the sides descend in turn, and return the profile from which they gained least."""
        relaxation = 1.0
        last_gain = least_gain = np.inf
        calmest = profile
        for _ in range(turns):
            gain = 0.0
            for side in self.problems:
                problem, model = self._facing(side, profile, blur)
                current = problem.evaluate(model, problem.guess_from(profile[side]))
                response = problem.descend(model, current.control, ITERATIONS_IN_TURN)
                gain = max(gain, _share_saved(current.cost, response.cost))
                # As a plan, the response also has sensible values at the knots that it doesn't use.
                aim = problem.guess_from(problem.plan(model, response))
                control = current.control + relaxation * (aim - current.control)
                profile = self._with_control(profile, side, control)
            if gain < least_gain:
                least_gain, calmest = gain, profile
            if gain < SETTLED_GAIN:
                break
            if gain > last_gain:
                relaxation = max(relaxation / 2, LEAST_RELAXATION)
            last_gain = gain
        return calmest

    def judge(
        self, profile: Profile, starts: int, seed: int, threads: int, earlier: Trial | None = None
    ) -> Trial:
        """Search for each side's best response to a profile, also from an earlier trial's."""
        responses = {}
        regrets = {}
        for side in self.problems:
            problem, model = self._facing(side, profile)
            current = problem.evaluate(model, problem.guess_from(profile[side]))
            known = [current.control]
            if earlier:
                known.append(earlier.responses[side].control)
            responses[side] = best_control(problem, model, starts, threads, seed, known)
            if current.cost >= OVERFLOW:
                regrets[side] = np.inf
            else:
                regrets[side] = _share_saved(current.cost, responses[side].cost)
        return Trial(profile, responses, regrets, starts)

    def after_switch(self, trial: Trial) -> Profile:
        """Return the profile in which the side with the most regret has taken its best response."""
        side = max(trial.regrets, key=trial.regrets.__getitem__)
        return self._with_control(trial.profile, side, trial.responses[side].control)

    def with_costs(self, profile: Profile) -> Profile:
        """Return the profile with each plan's `cost` as it is against the others' final plans."""
        priced = {}
        for side, plan in profile.items():
            problem, model = self._facing(side, profile)
            cost = problem.evaluate(model, problem.guess_from(plan)).cost
            priced[side] = dataclasses.replace(plan, cost=cost)
        return priced

    def extent(self, profile: Profile) -> Region:
        """Return the box that the populations stay in under a profile."""
        problem, model = self._facing(LEADERS, profile)
        return problem.extent(model, problem.guess_from(profile[LEADERS]))

    def continued(self, profile: Profile) -> Self:
        """Make the game of the next window, which starts from where this profile has led."""
        problems = {}
        for side in self.problems:
            problem, model = self._facing(side, profile)
            control = problem.guess_from(profile[side])
            problems[side] = problem.continued(model, control, windows.handover_knot(problem))
        return type(self)(problems)


def _share_saved(cost: float, lower_cost: float) -> float:
    """Return the share of a cost that going to a lower one saves. A cost may be negative."""
    return max(0.0, cost - lower_cost) / (max(abs(cost), abs(lower_cost)) or 1.0)


def sized_game(scenario: BaseScenario) -> Game:
    """Make the game from t = 0, on a region that holds the paths of each side alone and of all."""
    sides = [LEADERS, *planning_rivals(scenario)]
    region = Region.enclosing(sizing.sized_region(scenario, side) for side in sides)
    for _ in range(sizing.MAX_GROWTHS):
        game = Game({side: problem_on(scenario, region, side) for side in sides})
        if scenario.boundary.closed:
            break
        rough = game.settle(game.without_control(), sizing.ROUGH_BLUR, ROUGH_TURNS)
        grown = sizing.grown(game.problems[LEADERS], region, game.extent(rough))
        if grown == region:
            break
        region = grown
    return game


def _least_regret(game: Game, starts: int, threads: int) -> Trial:
    """Return the trial with the least regret found, after a thorough search has judged it."""
    thorough_starts = THOROUGHNESS * starts
    trials = list(_trials(game, starts, threads))
    while True:
        trials.sort(key=lambda trial: trial.regret)
        best = trials[0]
        if best.regret == np.inf:
            raise NumericalError("the populations diverge under all plans that were tried")
        if best.starts == thorough_starts:
            return best
        trials[0] = game.judge(best.profile, thorough_starts, THOROUGH_SEED, threads, best)


def _trials(game: Game, starts: int, threads: int) -> Iterator[Trial]:
    """Yield a trial of each profile that the sides settle at, until one is an equilibrium."""
    profile = game.settle(game.without_control(), sizing.ROUGH_BLUR, ROUGH_TURNS)
    trial = None
    for round_ in range(MAX_ROUNDS):
        profile = game.with_costs(game.settle(profile))
        trial = game.judge(profile, starts, round_, threads, trial)
        if trial.regret < NEGLIGIBLE_REGRET:
            trial = game.judge(profile, THOROUGHNESS * starts, THOROUGH_SEED, threads, trial)
        yield trial
        if trial.regret < NEGLIGIBLE_REGRET:
            return
        profile = game.after_switch(trial)


def _up_to_horizon(game: Game, first: Profile) -> Profile:
    """Continue a profile window by window up to a far horizon. A near one leaves it as it is."""
    profiles = [first]
    while windows.has_successor(game.problems[LEADERS]):
        game = game.continued(profiles[-1])
        profiles.append(game.settle(profiles[-1]))
    if len(profiles) == 1:
        return first
    horizon = game.problems[LEADERS].scenario.horizon
    return {side: windows.joined([plans[side] for plans in profiles], horizon) for side in first}
