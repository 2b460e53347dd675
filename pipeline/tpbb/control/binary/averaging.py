"""Controllers that average a feedback of the binary problem over the crowd, as in Section 3:

    φ(y1, y2) = E F(x1, x2, y1, y2) over two followers,     Φ(y) = 2ρL·E φ(y, y′) over the leaders.

The drift 2ρL·φ is clipped to the control set U, which it would leave for ρL > 1/2.

On a line F is a map, which `numerics.contraction` averages. Without a map, `sampled` takes over.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, NoReturn
from weakref import WeakKeyDictionary

import numpy as np

from tpbb.control.binary.feedback import Feedback
from tpbb.control.binary.grids import MAX_POINTS, box_warnings, map_box, map_grid
from tpbb.control.binary.pairs import pair_count
from tpbb.control.binary.problem import BinaryProblem
from tpbb.control.binary.sampled.policy import FirstControls, SampledPolicy, sampling_identity
from tpbb.control.controller import Controller, Memory
from tpbb.control.policy import Drift, Policy, Sample, TableDrift
from tpbb.errors import SettingError
from tpbb.model.grid import Grid
from tpbb.model.interactions import InteractionKind
from tpbb.model.players import Player
from tpbb.model.scenario import BaseScenario
from tpbb.model.surveys import blame_survey
from tpbb.model.system import LEADERS, PAPER_POPULATIONS
from tpbb.model.units import precision_warnings
from tpbb.numerics.contraction import MapRows, averaged_drift

#: The runs in one process share each map's transposed copy.
_transposed: WeakKeyDictionary[Feedback, np.ndarray] = WeakKeyDictionary()


class MapPolicy(Policy):
    """Averages a feedback map over the followers, and then over a leader's partners."""

    grid: Grid
    feedback_map: MapRows

    def __init__(self, feedback: Feedback, gain: float, player: Player) -> None:
        rows = _transposed.get(feedback)
        if rows is None:
            rows = np.ascontiguousarray(feedback.packed_control.T)
            _transposed[feedback] = rows
        self._crowd_shares = player.crowd_shares
        self.grid = feedback.grid
        self.feedback_map = MapRows(rows, float(gain), player.bounds)

    def drift(self, time: float, populations: Sequence[Sample]) -> Drift:
        """Return Φ at the grid's nodes: the map averaged over two followers and a partner."""
        weights = [sample.weights for sample in populations]
        values = averaged_drift(self.feedback_map, weights, self._crowd_shares, LEADERS)
        return TableDrift(self.grid, values)


class AveragingController(Controller):
    """A feedback of the binary problem. A subclass has `tabulate`, `first_controls`, or both."""

    acts_in_collisions = True
    solution_types = (Feedback,)
    interaction_kinds = frozenset({InteractionKind.PAIRWISE})
    #: Whether it plans for a loss other than the squared distance.
    takes_a_loss: ClassVar[bool] = False
    #: Whether its binary problem keeps the states between reflecting walls.
    stops_at_walls: ClassVar[bool] = False

    def advice_on_interactions(self, scenario: BaseScenario) -> str:
        """Say why the binary problem can't be normalised, and what can steer such a model."""
        alternative = "mpc" if scenario.dimension == 1 else "none, or a function of your own"
        return f"Binary collisions have no mean over neighbours. Use controller={alternative}."

    def tabulate(self, scenario: BaseScenario, threads: int) -> Feedback:
        """Compute F at every node of the map's grid. This is needed where `has_map` holds."""
        raise NotImplementedError

    def first_controls(self, scenario: BaseScenario) -> FirstControls:
        """Return a function that gives F at any states. This is needed where there is no map."""
        raise NotImplementedError

    def feedback_identity(self, scenario: BaseScenario) -> list[Any]:
        """Return all that F depends on, for a key."""
        return [self.problem(scenario).identity(), *self.setting_values(scenario)]

    def problem(self, scenario: BaseScenario) -> BinaryProblem:
        """Return the binary problem whose feedback this is."""
        grid = map_grid(scenario) if self.has_map(scenario) else Grid(*map_box(scenario), 2)
        return BinaryProblem.of(scenario, grid)

    def beliefs(self, truth: BaseScenario) -> BaseScenario:
        """Return the design. A feedback that acts in collisions keeps the leaders' true mass.

        Its binary problem knows no masses, and its drift 2ρL·φ comes from the true collisions.
        """
        designed = truth.designed
        if self.acts_in_collisions and designed.leaders.mass != truth.leaders.mass:
            return truth.updated({"design": {"leaders.mass": None}}).designed
        return designed

    def gain(self, scenario: BaseScenario) -> float:
        """Return the drift for a unit of φ. A leader meets one at the rate ρL/ε, and moves 2εφ."""
        return 2 * scenario.leaders.mass

    def get_drift_bounds(self, scenario: BaseScenario) -> tuple[float, float]:
        # Massless leaders have the gain 0, whose product with an infinite bound would be NaN.
        return scenario.player.scale_bounds(self.gain(scenario) or 1)

    def has_map(self, scenario: BaseScenario) -> bool:
        """Tell whether F is tabulated on a grid, which is feasible only on a line."""
        return scenario.dimension == 1

    def solve(self, scenario: BaseScenario, threads: int) -> Feedback | None:
        """Tabulate the feedback map, or return None where F is found during the run."""
        return self.tabulate(scenario, threads) if self.has_map(scenario) else None

    def solution_type(self, scenario: BaseScenario) -> type:
        """Return `Feedback` where there is a map, and else the type of None."""
        return Feedback if self.has_map(scenario) else type(None)

    def solution_identity(self, scenario: BaseScenario) -> Any:
        """Return what the map's key must hold, or None if there is no map."""
        if not self.has_map(scenario):
            return None
        return [scenario.controller, *self.feedback_identity(scenario)]

    def policy(self, scenario: BaseScenario, solution: Feedback | None) -> Policy:
        """Make the policy that averages the map, or else one that samples F."""
        if solution:
            return MapPolicy(solution, self.gain(scenario), scenario.player)
        return SampledPolicy(scenario, self.first_controls(scenario), self.gain(scenario))

    def policy_identity(self, scenario: BaseScenario) -> Any:
        """Return what a run's key must hold of the policy, beyond the map's own key."""
        if self.has_map(scenario):
            return self.gain(scenario)
        return [self.gain(scenario), self.feedback_identity(scenario), sampling_identity(scenario)]

    def memory(self, scenario: BaseScenario) -> Memory:
        """Estimate the bytes for solving and using the map, or for sampling F without one."""
        if not self.has_map(scenario):
            return Memory(to_run=50_000 * scenario.binary.samples * scenario.dimension)
        nodes = pair_count(map_grid(scenario).points) ** 2
        return Memory(to_solve=36 * nodes, to_run=16 * nodes)

    def check(self, scenario: BaseScenario) -> list[str]:
        """Refuse a model that the binary problem can't stand for, and return warnings."""
        self._check_model(scenario)
        warnings = self._ignored_parts(scenario)
        if self.has_map(scenario):
            warnings += _check_grid(scenario)
        else:
            warnings += precision_warnings(scenario, f"controller={scenario.controller}")
        return warnings

    def _check_model(self, scenario: BaseScenario) -> None:
        """Refuse a circle, and a loss that this feedback can't plan for."""
        loss = self.problem(scenario).cost.user_loss if scenario.cost.user_loss else None
        if scenario.boundary.period:
            refuse(scenario, "can't plan on a circle, and boundary.kind is periodic", "mpc")
        if loss and "t" in loss.names:
            refuse(scenario, "plans without a clock, and cost.loss depends on t", "mpc")
        if loss and not self.takes_a_loss:
            refuse(scenario, "needs the squared distance as cost.loss", general_feedback(scenario))

    def _ignored_parts(self, scenario: BaseScenario) -> list[str]:
        """Warn of the parts of the model that the binary problem lacks."""
        if not scenario.leaders.mass:
            return []
        system = scenario.system
        keys = []
        for population in system.populations[:PAPER_POPULATIONS]:
            features = {
                "noise.sigma": population.noise.acts,
                "drift": population.drift.constant != 0,
                "turnover.rate": population.turnover.rate,
            }
            if population.mass:
                keys += [f"{population.key}.{name}" for name, acts in features.items() if acts]
        keys += [
            f"how {population.key} differs from the followers"
            if population.in_crowd
            else population.key
            for population in system.further_populations
            if population.mass
        ]
        if scenario.followers.mass and scenario.kernel.lf.constant_value != 0:
            keys.append("kernel.lf")
        if system.crowd_mass and scenario.cost.terminal:
            keys.append("cost.terminal")
        if scenario.boundary.closed and not self.stops_at_walls:
            keys.append("boundary.kind")
        return [
            f"controller={scenario.controller} ignores {key}, which still acts in the run and "
            "counts in its cost. optimal and mpc plan for it."
            for key in keys
        ]


def _check_grid(scenario: BaseScenario) -> list[str]:
    """Refuse a default grid with too many points, and warn of one too coarse for the model."""
    grid = map_grid(scenario)
    if grid.points > MAX_POINTS:
        low, high = map_box(scenario)
        problem = (
            f"would be {grid.points} at the default spacing on [{low:g}, {high:g}], and the limit "
            f"is {MAX_POINTS}. Set bellman.points, or bellman.low and bellman.high."
        )
        raise blame_survey(scenario.system, SettingError("bellman.points", problem))
    if scenario.bellman.points is None or scenario.working_interval != scenario.domain:
        return box_warnings(scenario, "The map", grid.spacing, has_points=True)
    return []


def general_feedback(scenario: BaseScenario) -> str:
    """Name the binary feedback that takes any kernels and loss in the scenario's dimension."""
    return "bellman" if scenario.dimension == 1 else "binary"


def refuse(scenario: BaseScenario, reason: str, alternative: str) -> NoReturn:
    """Refuse the scenario's controller for this reason, and name one that would work."""
    problem = f"{scenario.controller} {reason}. Use controller={alternative}."
    raise SettingError("controller", problem)


def require_discount(scenario: BaseScenario) -> None:
    """Refuse a discount of 0, with which the cost over an infinite horizon is not finite."""
    if scenario.cost.discount <= 0:
        raise SettingError(
            "cost.discount",
            f"must be greater than 0 for controller={scenario.controller}, which plans for an "
            "infinite horizon",
        )
