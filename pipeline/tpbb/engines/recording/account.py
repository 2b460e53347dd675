"""One player's account of a run: the control that it used, and the cost that it came to."""

import math
from collections.abc import Sequence

import numpy as np

from tpbb.control import controller_of
from tpbb.model.scenario import BaseScenario
from tpbb.variables import TERMINAL

#: A drift within this share of a bound counts as at it, which covers averages in single precision.
BOUND_TOLERANCE = 1e-5


class Account:
    """Collects the three rates that one player's cost weighs, and its control at each frame."""

    def __init__(self, side: BaseScenario, times: np.ndarray, frame_shape: tuple[int, ...]) -> None:
        """Open the account of `side.player`, who is the leaders or a rival."""
        self._side = side
        self._times = times
        self.player = side.player
        #: For each step: the crowd's mean loss, the steered agents' E|y − x̄|², and E|Φ|².
        self.crowd_loss = np.zeros(times.size)
        self.distance = np.zeros(times.size)
        self.effort = np.zeros(times.size)
        #: Φ over (frame, axis, bin).
        self.control = np.zeros(frame_shape)
        #: For each step, the share of the steered agents whose control is at a bound on some axis.
        self.saturation = np.zeros(times.size)
        low, high = controller_of(side).get_drift_bounds(side)
        #: The open interval of the drifts that are not at a bound.
        self._interior = (
            low * (1 + math.copysign(BOUND_TOLERANCE, low)),
            high * (1 - math.copysign(BOUND_TOLERANCE, high)),
        )

    def is_at_bound(self, drifts: np.ndarray) -> np.ndarray:
        low, high = self._interior
        return (drifts <= low) | (drifts >= high)

    def measure(
        self,
        step: int,
        moments: tuple[np.ndarray, np.ndarray],
        states: Sequence[np.ndarray],
        weights: Sequence[np.ndarray] | None,
    ) -> None:
        """Note one step's loss and distance for a rival. The engines measure the leaders' own.

        `moments` holds the means and the variances, over (population, axis). They give a squared
        distance on a line. A user's loss, and a distance on a circle, need the `states`.
        """
        boundary = self._side.boundary
        user_loss = self.player.cost.user_loss

        def mean_of(population: int, *, is_loss: bool) -> float:
            """Return a population's mean loss, or its mean squared distance to the target."""
            if not boundary.period and not (is_loss and user_loss):
                means, variances = moments
                offsets = means[population] - self._side.target
                return float((variances[population] + offsets**2).sum())
            points = states[population]
            target = boundary.nearest(self._side.target, points)
            if is_loss and user_loss:
                values = user_loss.total(points, self._times[step], target)
            else:
                values = np.square(points - target).sum(axis=1)
            return float(np.average(values, weights=weights[population] if weights else None))

        for population in self.player.crowd:
            share = self.player.crowd_shares[population]
            self.crowd_loss[step] += share * mean_of(population, is_loss=True)
        self.distance[step] = mean_of(self.player.steered, is_loss=False)

    def costs(self) -> dict[str, float]:
        """Return the cost J, its weighted parts, and the three integrals that they weigh."""
        cost = self.player.cost
        discount = np.exp(-cost.discount * self._times)

        def integral(rate: np.ndarray) -> float:
            return float(np.trapezoid(discount * rate, self._times))

        integrals = {
            "tracking_followers": integral(self.crowd_loss),
            "tracking_leaders": integral(self.distance),
            "control_effort": integral(self.effort),
        }
        parts = {
            "cost_followers": cost.a_f * integrals["tracking_followers"],
            "cost_leaders": cost.a_l * integrals["tracking_leaders"],
            "cost_control": cost.gamma * integrals["control_effort"],
            # The sum turns -0.0 into 0.0.
            TERMINAL: cost.terminal * float(discount[-1] * self.crowd_loss[-1]) + 0.0,
        }
        return parts | integrals | {"cost": sum(parts.values())}
