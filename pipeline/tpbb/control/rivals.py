"""The controllers of rivals, and how their solution goes together with the leaders'.

Rivals are a part of the true model. Those who plan play their side of its game, whatever the
leaders' controller is, and whatever that believes.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from tpbb.control.controller import Composite, Solution
from tpbb.control.planning.game import planning_rivals
from tpbb.control.planning.optimal import OptimalController, Playback
from tpbb.control.planning.plans import GamePlans
from tpbb.control.policy import Policy
from tpbb.control.user_controller import UserController
from tpbb.errors import SettingError
from tpbb.model.beliefs import Design, Uncertain
from tpbb.model.rivals import PLANNING
from tpbb.model.scenario import BaseScenario
from tpbb.user.functions import UserFunction
from tpbb.variables import is_regret

#: The controller whose solution, in the true game, holds the rivals' plans.
PLANNER = OptimalController()


@dataclass(frozen=True, kw_only=True, eq=False)
class Solutions(Composite):
    """The solution of the leaders' controller, and the game that their rivals play, if they differ.

    Its `parts` are called "leaders" and "rivals".
    """

    stored_as = "solutions"

    def variables(self) -> dict[str, float]:
        """Return the numbers of both parts. Of the regrets in two games, the larger counts."""
        of_leaders = self.parts["leaders"].variables()
        variables = of_leaders | self.parts["rivals"].variables()
        for name in filter(is_regret, of_leaders):
            variables[name] = max(variables[name], of_leaders[name])
        return variables

    def to_xarray(self) -> Any:
        """Return the leaders' map or plan as a dataset. The rivals' are in `parts["rivals"]`."""
        return self.parts["leaders"].to_xarray()  # type: ignore[attr-defined]


def true_game(scenario: BaseScenario) -> BaseScenario | None:
    """Return the scenario whose game the rivals play, or None if none of them plans."""
    if not scenario.rivals:
        return None
    truth = scenario.updated({"controller": PLANNING, "design": Design(), "uncertain": Uncertain()})
    return truth if planning_rivals(truth) else None


def parts_of(solution: Solution | None) -> tuple[Solution | None, Solution | None]:
    """Return what the leaders' controller needs of a run's solution, and what the rivals need."""
    if isinstance(solution, Solutions):
        return solution.parts["leaders"], solution.parts["rivals"]
    return solution, solution


def with_functions(scenario: BaseScenario) -> list[BaseScenario]:
    """List the scenario as it is seen by each rival whose controller is a user's function."""
    return [rival for rival in scenario.rivals if isinstance(rival.controller, UserFunction)]


def check_rivals(scenario: BaseScenario) -> list[str]:
    """Raise `SettingError` unless every rival's controller suits the model, and return warnings."""
    warnings = []
    for rival in with_functions(scenario):
        with _blaming(rival):
            warnings += UserController().check(rival)
    if game := true_game(scenario):
        first_planner = next(rival for rival in scenario.rivals if rival.controller == PLANNING)
        with _blaming(first_planner):
            warnings += PLANNER.check(game)
    return warnings


@contextlib.contextmanager
def _blaming(rival: BaseScenario) -> Iterator[None]:
    """Make a refusal of `controller`, or of a key in `control`, name this rival's own key."""
    try:
        yield
    except SettingError as error:
        if error.key.startswith("control"):
            key = f"{rival.steered_population.key}.{error.key}"
            raise SettingError(key, error.problem) from None
        raise


def policies_of_rivals(scenario: BaseScenario, game: Solution | None) -> dict[int, Policy]:
    """Make the policy of each rival who steers, by its population. One without mass gets none."""
    policies: dict[int, Policy] = {}
    for rival in scenario.rivals:
        if not rival.steered_population.mass:
            continue
        if isinstance(rival.controller, UserFunction):
            policies[rival.player.steered] = UserController().policy(rival, None)
        elif rival.controller == PLANNING:
            assert isinstance(game, GamePlans)
            policies[rival.player.steered] = Playback(rival, game)
    return policies
