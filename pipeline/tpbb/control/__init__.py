"""Controllers. To add one, write a module with a `Controller`, and enter it in `CONTROLLERS`.

A controller may first solve something expensive, a `Solution`, which many runs share. For each run
it then makes a `Policy`, which an engine asks for the leaders' drift at every time step.

- `controller` and `policy` define those interfaces. Read them first.
- `binary/` has the paper's controller, and the other feedbacks of its binary problem.
- `planning/` has `optimal` and `mpc`, which plan for the mean-field system itself.
- `user_controller` wraps a user's function.
- `rivals` has the controllers of further populations.
- `mismatch` says why a solution doesn't fit a scenario.
"""

import dataclasses
import math

from tpbb.control import rivals
from tpbb.control.binary.bellman import BellmanController
from tpbb.control.binary.bellman_weighted import WeightedBellmanController
from tpbb.control.binary.instantaneous import InstantaneousController
from tpbb.control.binary.riccati import RiccatiController
from tpbb.control.binary.sampled.controller import BinaryController
from tpbb.control.controller import Controller, Memory, NoControl, Solution
from tpbb.control.planning.game import planning_rivals
from tpbb.control.planning.mpc import MpcController
from tpbb.control.planning.optimal import OptimalController
from tpbb.control.planning.plans import GamePlans
from tpbb.control.policy import Policy
from tpbb.control.user_controller import UserController
from tpbb.errors import SettingError
from tpbb.model.region import region_of
from tpbb.model.scenario import BaseScenario
from tpbb.settings import digest, registered
from tpbb.user.functions import UserFunction
from tpbb.variables import PLANS_REGRET, is_regret

CONTROLLERS: dict[str, Controller] = {
    "bellman": BellmanController(),
    "none": NoControl(),
    "riccati": RiccatiController(),
    "bellman_weighted": WeightedBellmanController(),
    "instantaneous": InstantaneousController(),
    "binary": BinaryController(),
    "optimal": OptimalController(),
    "mpc": MpcController(),
}

#: Every type of solution, by the name that its files in the cache carry.
SOLUTION_TYPES: dict[str, type[Solution]] = {
    solution_type.stored_as: solution_type
    for controller in CONTROLLERS.values()
    for solution_type in controller.solution_types
}
SOLUTION_TYPES[rivals.Solutions.stored_as] = rivals.Solutions

#: Every solution's key begins with this. A change to one controller goes into its own identity.
KEY_VERSION = 1


def controller_of(scenario: BaseScenario) -> Controller:
    """Return the controller that the scenario names, or refuse an unknown name."""
    if isinstance(scenario.controller, UserFunction):
        return UserController()
    return registered(CONTROLLERS, "controller", scenario.controller)


def memory_of(scenario: BaseScenario) -> Memory:
    """Estimate the bytes that the scenario's controllers need, to solve and during a run."""
    controller = controller_of(scenario)
    memory = controller.memory(controller.beliefs(scenario))
    if game := rivals.true_game(scenario):
        return memory._replace(to_solve=memory.to_solve + rivals.PLANNER.memory(game).to_solve)
    return memory


def check_controllers(scenario: BaseScenario) -> list[str]:
    """Raise `SettingError` unless each controller suits what it believes, and return warnings."""
    of_rivals = rivals.check_rivals(scenario)
    controller = controller_of(scenario)
    controller.check_design(scenario)
    believed = controller.beliefs(scenario)
    try:
        controller.check_interactions(believed, "controller")
        warnings = controller.check(believed)
    except SettingError as error:
        if error.key in scenario.design.given:
            raise SettingError(f"design.{error.key}", error.problem) from None
        raise
    return list(dict.fromkeys(warnings + of_rivals))


def leaders_key(scenario: BaseScenario) -> str:
    """Return the key of the map or plan of the leaders' controller, or "" if it needs none."""
    controller = controller_of(scenario)
    identity = controller.solution_identity(controller.beliefs(scenario))
    return "" if identity is None else digest([KEY_VERSION, identity])


def _rivals_key(scenario: BaseScenario) -> str:
    """Return the key of the plans that the rivals play, or "" if none of them plans."""
    game = rivals.true_game(scenario)
    return leaders_key(game) if game else ""


def solution_key(scenario: BaseScenario) -> str:
    """Return the name in the cache of all that the scenario's runs need solved, or else ""."""
    of_leaders, of_rivals = leaders_key(scenario), _rivals_key(scenario)
    if of_leaders and of_rivals and of_leaders != of_rivals:
        return digest([KEY_VERSION, of_leaders, of_rivals])
    return of_leaders or of_rivals


def has_unplayed_game(scenario: BaseScenario) -> bool:
    """Tell whether a game is solved whose plans the leaders don't play in the true model."""
    if not scenario.others.entries and not scenario.design.entries:
        return False
    if rivals_key := _rivals_key(scenario):
        return rivals_key != leaders_key(scenario)
    return scenario.controller in ("optimal", "mpc") and bool(planning_rivals(scenario.designed))


def get_run_variables(scenario: BaseScenario, solution: Solution) -> dict[str, float]:
    """Return the numbers that a run records of its solution.

    A side's regret holds only if all sides play the plans of the true game, and is else NaN.
    """
    variables = solution.variables()
    if has_unplayed_game(scenario):
        variables |= dict.fromkeys(set(filter(is_regret, variables)) - {PLANS_REGRET}, math.nan)
    return variables


def solution_noun(scenario: BaseScenario) -> str:
    """Return what a message calls the scenario's solution, if it has one: a "map" or a "plan"."""
    return "map" if controller_of(scenario).has_map(scenario) else "plan"


def solution_type_of(scenario: BaseScenario) -> type:
    """Return the type of what `solve` gives for this scenario."""
    key = solution_key(scenario)
    if key == leaders_key(scenario):
        controller = controller_of(scenario)
        return controller.solution_type(controller.beliefs(scenario))
    return GamePlans if key == _rivals_key(scenario) else rivals.Solutions


def solve(scenario: BaseScenario, threads: int = 1) -> Solution | None:
    """Solve the scenario's map or plans, and name them by their key. It may need none."""
    controller = controller_of(scenario)
    solution = controller.solve(controller.beliefs(scenario), threads)
    game = rivals.true_game(scenario)
    if game and leaders_key(game) != leaders_key(scenario):
        plans = rivals.PLANNER.solve(game, threads)
        solution = (
            rivals.Solutions(parts={"leaders": solution, "rivals": plans}) if solution else plans
        )
    if solution is None:
        return None
    return dataclasses.replace(solution, key=solution_key(scenario), config=scenario.flat())


def policies_of(scenario: BaseScenario, solution: Solution | None) -> dict[int, Policy]:
    """Make one run's policy for each player who steers, by the population that it steers."""
    of_leaders, of_rivals = rivals.parts_of(solution)
    if scenario.rivals and not leaders_key(scenario):
        of_leaders = None
    policies = rivals.policies_of_rivals(scenario, of_rivals)
    controller = controller_of(scenario)
    believed = controller.beliefs(scenario)
    # Leaders without mass meet nobody, so no control can act on them.
    if scenario.steered_population.mass:
        policy = controller.policy(believed, of_leaders)
        if policy:
            policies = {scenario.player.steered: policy} | policies
    target = believed.cost.target
    for policy in policies.values():
        start = region_of(scenario.system, target, scenario.horizon, with_massless=False)
        policy.prepare(scenario.time_step, start)
    return policies
