"""The paper's controller: the optimal feedback of the binary problem, from its Bellman equation.

This is step 0 of Algorithm 1, and solves the Bellman equation of Section 2.1. Read in this order:

- `solver` has the equation, and policy iteration from coarse grids to fine ones.
- `tables` has the binary system and its cost, tabulated on a grid.
- `fields` has the unknowns: the value function and the control at every node.
- `stencil` interpolates at the point where one step takes a pair of agents.
- `improvement` is policy improvement: the exact minimum over the control.
- `evaluation` is policy evaluation: Gauss–Seidel sweeps with the control held fixed.
- `updates` is the arithmetic of those sweeps, in one row of V.

The rest adds speed and accuracy to the paper's scheme:

- `ordering` is the order in which a sweep visits the pairs of followers.
- `upwind` plans sweeps that visit each node only against its own flow.
- `active_set` finds the pairs of followers at which V has not yet settled.
- `prolongation` interpolates a coarse solution onto a finer grid.
- `curvature` is the correction that raises the interpolation to order 2.
- `deferred_correction` keeps the lagged copy of V from which that correction is taken.
"""

from typing import Any

from tpbb.control.binary.averaging import AveragingController, refuse, require_discount
from tpbb.control.binary.bellman import curvature, solver
from tpbb.control.binary.feedback import Feedback
from tpbb.control.binary.grids import Bellman, map_grid
from tpbb.control.binary.problem import discount_factor
from tpbb.errors import SettingError
from tpbb.model.scenario import BaseScenario

#: The smallest residual, relative to max V, that double precision can show.
RESOLUTION = 1e-14


class BellmanController(AveragingController):
    """The paper's feedback, from the Bellman equation of two followers and two leaders."""

    label = "Bellman"
    settings = {"bellman": Bellman}
    takes_a_loss = True
    stops_at_walls = True

    def tabulate(self, scenario: BaseScenario, threads: int) -> Feedback:
        """Solve the Bellman equation of the binary problem on the map's grid."""
        settings = scenario.bellman
        return solver.solve(self.problem(scenario), settings.order, settings.tolerance, threads)

    def feedback_identity(self, scenario: BaseScenario) -> list[Any]:
        """Return what the map depends on: the binary problem, the order and the tolerance."""
        # The problem holds the grid that the other settings come to.
        settings = scenario.bellman
        return [self.problem(scenario).identity(), settings.order, settings.tolerance]

    def check(self, scenario: BaseScenario) -> list[str]:
        """Refuse several axes, and settings for which the solver can't certify a map."""
        if not self.has_map(scenario):
            reason = (
                "needs a grid with four axes for each of a state's, and dimension is "
                f"{scenario.dimension}"
            )
            refuse(scenario, reason, "binary")
        require_discount(scenario)
        if not scenario.player.is_bounded:
            low, high = scenario.player.bounds
            reason = f"needs finite control.low and control.high, not {low:g} and {high:g}"
            refuse(scenario, reason, "binary, optimal or mpc")
        settings = scenario.bellman
        beta = discount_factor(scenario.cost, scenario.epsilon)
        if settings.tolerance * (1 - beta) < RESOLUTION:
            raise SettingError(
                "bellman.tolerance",
                f"{settings.tolerance:g} can't be certified in double precision at "
                f"cost.discount = {scenario.cost.discount:g}. Raise one of them.",
            )
        if settings.order == 2 and map_grid(scenario).points < curvature.MIN_POINTS:
            raise SettingError("bellman.points", f"order 2 needs at least {curvature.MIN_POINTS}")
        return super().check(scenario)
