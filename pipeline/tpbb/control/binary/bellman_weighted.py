"""The Bellman feedback of a binary problem that knows the masses.

The paper's binary problem gives each population the same weight, though a follower meets leaders
only at the rate ρL, and its control causes the drift 2ρL·u. Here K^FF is scaled by ρF, K^FL and
K^LL by ρL, and the control is the drift itself.
"""

import dataclasses

from tpbb.control.binary.bellman import BellmanController
from tpbb.control.binary.problem import BinaryProblem
from tpbb.model.scenario import BaseScenario


class WeightedBellmanController(BellmanController):
    """The Bellman feedback of a binary problem whose kernels are weighted by the masses."""

    label = "weighted Bellman"
    acts_in_collisions = False

    def problem(self, scenario: BaseScenario) -> BinaryProblem:
        """Return the paper's binary problem, with each kernel scaled by its partners' mass."""
        problem = super().problem(scenario)
        kernel = problem.kernel
        scaled = {
            "ff": {"strength": scenario.system.crowd_mass * kernel.ff.strength},
            "fl": {"strength": scenario.leaders.mass * kernel.fl.strength},
            "ll": {"strength": scenario.leaders.mass * kernel.ll.strength},
        }
        return dataclasses.replace(problem, kernel=kernel.updated(scaled))

    def gain(self, scenario: BaseScenario) -> float:
        """Return 1, since the weighted problem's control is the drift itself."""
        return 1.0
