"""The control problem of two followers and two leaders, from the paper's Section 2.1.

With Δt = 2ε, one step moves the state z = (x1, x2, y1, y2) by

    x1 ← x1 + ε [ff(x1, x2) + fl(x1, y1) + fl(x1, y2)],     y1 ← y1 + ε ll(y1, y2) + Δt u,

and likewise x2 and y2, where each force is K(x, y)(y − x). The paper calls these three kernels P, S
and R there. The step costs Δt·ℓ, with

    ℓ = a_F/2 Σ loss(xi) + a_L/2 Σ (yi − x̄)² + γ u²,

and later steps are discounted by β = exp(−λΔt). It has no noise, no further populations and no
K^LF, and it never ends.
"""

import dataclasses
import math
from typing import Any, Self

from tpbb.model.cost import SQUARE, Cost
from tpbb.model.grid import Grid
from tpbb.model.kernels import Kernels
from tpbb.model.scenario import BaseScenario


def discount_factor(cost: Cost, epsilon: float) -> float:
    """Return β = exp(−λΔt), the discount over one step Δt = 2ε of the binary problem."""
    return math.exp(-cost.discount * (2 * epsilon))


@dataclasses.dataclass(frozen=True, kw_only=True)
class BinaryProblem:
    """All that the feedback of two followers and two leaders depends on."""

    kernel: Kernels
    cost: Cost
    epsilon: float
    #: The control set U.
    bounds: tuple[float, float]
    #: The grid of each of the four axes. Without a map, only its ends count.
    grid: Grid

    @classmethod
    def of(cls, scenario: BaseScenario, grid: Grid) -> Self:
        """Reduce a scenario to its binary problem, without the parts that the problem lacks."""
        kernel = scenario.kernel
        cost = scenario.cost
        if not scenario.system.crowd_mass:  # The leaders are then alone.
            kernel = kernel.updated({pair: {"strength": 0} for pair in ("ff", "fl")})
            cost = cost.updated({"a_f": 0, "loss": SQUARE.written})
        if cost.terminal:
            cost = cost.updated({"terminal": 0})
        bounds = scenario.control.low, scenario.control.high
        return cls(kernel=kernel, cost=cost, epsilon=scenario.epsilon, bounds=bounds, grid=grid)

    @property
    def step(self) -> float:
        """The time step Δt = 2ε."""
        return 2 * self.epsilon

    @property
    def beta(self) -> float:
        """The discount β over one step."""
        return discount_factor(self.cost, self.epsilon)

    def identity(self) -> dict[str, Any]:
        """Return what a key must hold of this problem."""
        return {
            "kernel": self.kernel.identity(),
            "cost": self.cost.identity(),
            "epsilon": self.epsilon,
            "bounds": self.bounds,
            "grid": (self.grid.low, self.grid.high, self.grid.points),
        }
