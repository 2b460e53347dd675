"""What an engine offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from tpbb.control.policy import Policy
from tpbb.errors import SettingError
from tpbb.model.grid import SLACK
from tpbb.model.method import Method
from tpbb.model.scenario import BaseScenario, Stepping
from tpbb.variables import Run

#: The policy of each player who has one, by the place of the population that it steers.
Policies = Mapping[int, Policy]


class Engine(Method, Stepping, ABC):
    """A method that simulates the populations. It has no state between runs.

    At each time step it shows the populations to a `Recorder`, gets each player's control from
    its `Steering`, and moves on.
    """

    #: Whether it draws random numbers. If not, every replica of a point is the same run.
    is_random: ClassVar[bool] = True

    @abstractmethod
    def run(self, scenario: BaseScenario, policies: Policies, replica: int, threads: int) -> Run:
        """Simulate from 0 to the horizon. The result must not depend on `threads`."""

    @abstractmethod
    def memory(self, scenario: BaseScenario) -> int:
        """Estimate the bytes that a run's agents need."""

    def identity(self, scenario: BaseScenario) -> Any:
        """Return all that its runs depend on beyond the model, for a key.

        By default that is the engine's own settings and the time step. An engine that has a grid
        or a spacing divides it by `scenario.refinement_factor`, and names the result here.
        """
        return [*self.setting_values(scenario), scenario.time_step]


def check_refined_size(scenario: BaseScenario, key: str, size: int, limit: int) -> None:
    """Refuse a `refinement` that turns the setting `key` into a size beyond the limit."""
    if size > limit:
        problem = f"{scenario.refinement} turns {key} into {size:,}, and the limit is {limit:,}."
        raise SettingError("refinement", f"{problem} Start from a lower {key}.")


def check_rate(scenario: BaseScenario) -> None:
    """Refuse a time step in which an explicit method would overshoot the fastest force."""
    if scenario.time_step * scenario.fastest_rate > 1 + SLACK:
        longest = scenario.refinement_factor / scenario.fastest_rate
        raise SettingError(
            "dt",
            f"{scenario.dt} is past the restriction dt ≤ {longest:.6g}, "
            "which these kernels and masses set. Leave dt unset for a safe step.",
        )
