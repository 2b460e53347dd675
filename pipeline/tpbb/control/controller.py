"""What a controller offers.

The least that a new controller needs is a docstring and `policy`. This one pulls the leaders to the
target with a gain that users set as `pull.gain`, and further while the followers lag behind:

    from collections.abc import Sequence
    from dataclasses import dataclass

    from tpbb.control.controller import Controller
    from tpbb.control.policy import Drift, FunctionDrift, Policy, Sample, crowd_of
    from tpbb.model.scenario import BaseScenario
    from tpbb.settings import Settings, number, setting

    @dataclass(frozen=True, kw_only=True)
    class Pull(Settings):
        '''The settings of controller=pull.'''

        gain: float = setting(1.0, number(at_least=0), "The drift for each unit of distance.")
        lead: float = setting(0.0, number(), "How far to aim beyond, for each unit of lag.")

    class PullPolicy(Policy):
        def __init__(self, scenario: BaseScenario) -> None:
            self._scenario = scenario

        def drift(self, time: float, populations: Sequence[Sample]) -> Drift:
            pull, player = self._scenario.pull, self._scenario.player
            crowd_mean = crowd_of(populations, self._scenario).mean
            target = self._scenario.boundary.nearest(self._scenario.target, crowd_mean)
            aim = target + pull.lead * (target - crowd_mean)
            return FunctionDrift(lambda y: pull.gain * (aim - y), player.bounds)

    class PullController(Controller):
        '''Pulls each leader towards the target.'''

        label = "proportional pull"
        settings = {"pull": Pull}

        def policy(self, scenario: BaseScenario, solution: None) -> Policy:
            return PullPolicy(scenario)

Once it is in `CONTROLLERS`, it runs on every engine and in any dimension. Its settings can be
swept, are part of its runs' keys, and appear in `tpbb run --help` and in reports.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from tpbb.control.policy import Policy
from tpbb.errors import SettingError
from tpbb.model.method import Method
from tpbb.model.scenario import BaseScenario


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """The expensive part of a controller, such as a feedback map, which many runs share.

    The cache stores its fields, which are arrays, numbers, or a `Grid` that is called `grid`.
    """

    #: The name by which a file in the cache says what it holds.
    stored_as: ClassVar[str]

    #: The hash of all that it depends on, which names it in the cache.
    key: str = ""
    #: The settings of the scenario that it was solved for, by their dotted keys.
    config: dict[str, Any] = field(default_factory=dict, repr=False)

    @property
    def dimension(self) -> int:
        """The number of axes of the states that it was solved for."""
        return 1

    def variables(self) -> dict[str, float]:
        """Return the numbers about this solution that its runs show in the dataset."""
        return {}


@dataclass(frozen=True, kw_only=True, eq=False)
class Composite(Solution):
    """A solution that is made of several others, which the cache stores in one file."""

    parts: dict[str, Solution] = field(repr=False)

    @property
    def dimension(self) -> int:
        """The number of axes of the states that its parts were solved for."""
        return max(part.dimension for part in self.parts.values())


class Memory(NamedTuple):
    """The bytes that a controller needs."""

    to_solve: int = 0
    to_run: int = 0


class Controller(Method, ABC):
    """A way to choose the leaders' control. It has no state: a run's state is in its `Policy`."""

    #: Whether it exerts any control.
    steers: ClassVar[bool] = True
    #: The paper's feedback reaches a leader in its collisions, as a jump of 2εφ. Any other
    #: controller gives the drift Φ itself. Only DSMC tells the two apart.
    acts_in_collisions: ClassVar[bool] = False
    #: Every type that `solve` can return.
    solution_types: ClassVar[tuple[type[Solution], ...]] = ()

    def beliefs(self, truth: BaseScenario) -> BaseScenario:
        """Return the scenario that this controller takes for true: the truth, changed by `design`.

        All the methods below get that scenario, and never see the truth. Only `check_design` does.
        """
        return truth.designed

    def check_design(self, truth: BaseScenario) -> None:
        """Raise `SettingError` if this controller, made for the design, can't steer the truth."""

    @abstractmethod
    def policy(self, scenario: BaseScenario, solution: Any) -> Policy | None:
        """Make the policy for one run from the result of `solve`. None means no control."""

    def get_drift_bounds(self, scenario: BaseScenario) -> tuple[float, float]:
        """Return the drifts Φ that the two ends of the control set give."""
        return scenario.player.bounds

    def policy_identity(self, scenario: BaseScenario) -> Any:
        """Return all that the policy depends on beyond the model and the solution, for a key.

        By default that is the controller's own settings and the control set. A policy that reads
        any other setting of the methods, such as `epsilon`, must add it.
        """
        return [self.setting_values(scenario), scenario.control.low, scenario.control.high]

    def solve(self, scenario: BaseScenario, threads: int) -> Solution | None:
        """Compute what runs can share, or return None if there is nothing to solve in advance."""
        return None

    def solution_identity(self, scenario: BaseScenario) -> Any:
        """Return all that `solve` depends on, for a key, or None if there is nothing to solve."""
        return None

    def solution_type(self, scenario: BaseScenario) -> type:
        """Return the type that `solve` gives for this scenario."""
        return self.solution_types[0] if self.solution_types else type(None)

    def has_map(self, scenario: BaseScenario) -> bool:
        """Tell whether its solution is a feedback map on the grid of the `bellman` settings."""
        return False

    def memory(self, scenario: BaseScenario) -> Memory:
        """Estimate the bytes that a solve needs, and those that a run needs to use its result."""
        return Memory()

    def is_random(self, scenario: BaseScenario) -> bool:
        """Tell whether its policy draws random numbers, so that replicas differ on any engine."""
        return False

    def ignores(self, scenario: BaseScenario, key: str) -> bool:
        """Tell whether a setting can't act under this controller, although keys hash it."""
        return False

    def idle_reason(self, scenario: BaseScenario, key: str) -> str | None:
        """Say why a setting has no effect, if this controller can explain that best."""
        return None


def require_price_or_bounds(side: BaseScenario) -> None:
    """Refuse a control that is both free and unbounded, since no optimal one exists."""
    player = side.player
    if not player.cost.gamma and not player.is_bounded:
        key = side.steered_population.key
        prefix = "" if key == "leaders" else f"{key}."
        raise SettingError(
            f"{prefix}cost.gamma",
            f"must be greater than 0 for controller={side.controller}, since {prefix}control.low="
            f"{side.control.low:g} and {prefix}control.high={side.control.high:g} leave the "
            "control unbounded",
        )


class NoControl(Controller):
    """Leaves the leaders alone, as a baseline."""

    label = "no control"
    steers = False

    def beliefs(self, truth: BaseScenario) -> BaseScenario:
        """Return the truth itself, since no belief changes an absent control."""
        return truth

    def policy(self, scenario: BaseScenario, solution: None) -> None:
        """Return None, which tells the engine that there is no control."""
        return None

    def policy_identity(self, scenario: BaseScenario) -> None:
        """Return None, since no setting changes an absent control."""
        return None

    def ignores(self, scenario: BaseScenario, key: str) -> bool:
        """Tell whether the setting is the control's price or its sample, which can't act here."""
        return key in ("cost.gamma", "control.samples")
