"""Richardson extrapolation of one number from its levels of refinement, with an error.

At the level r the engine's steps are h = 2^(−r), and a result is taken to be

    limit + C·h^order + sampling noise.

The three finest levels give two successive differences, whose ratio shows the order. Levels share
their random numbers, so every difference is taken replica by replica.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy  # It loads each of its modules on first use.

#: The verdicts. Only the first three say that the error can be relied on.
EXTRAPOLATED = "extrapolated"
NO_BIAS_SEEN = "no bias seen"
ORDER_ASSUMED = "order assumed"
NOT_CONVERGING = "not converging"
ONE_REPLICA = "one replica"
ONE_LEVEL = "one level"
NO_VALUE = "no value"

#: The engines' orders in theory. Where sampling noise leaves room for one of them, it is used.
THEORETICAL_ORDERS = 1.0, 2.0
#: Levels that approach each other more slowly than at the lowest order aren't extrapolated.
LOWEST_ORDER, HIGHEST_ORDER = 0.5, 8.0
#: Results that differ by less than this share of their size differ only by rounding.
ROUNDING = 1e-12


class Limit(NamedTuple):
    """A Limit is what the levels of one number say about its value without any bias."""

    value: float
    #: Half the width of an interval around the value, which covers both bias and sampling.
    error: float
    #: The observed order, or NaN where the levels show none.
    order: float
    verdict: str


def usable_values(values: np.ndarray) -> np.ndarray:
    """Cut values over (level, replica) to the three finest levels, and the replicas with all three.

    The levels must be in rising order.
    """
    finest = values[-3:]
    return finest[:, np.isfinite(finest).all(axis=0)]


def extrapolate(
    levels: np.ndarray, values: np.ndarray, is_random: bool, confidence: float
) -> Limit:
    """Estimate the limit of values over (level, replica), given the levels in rising order.

    A replica counts if it has a value at each of the three finest levels. `is_random` says that the
    runs have sampling noise, so that one replica is too few.
    """
    values = usable_values(values)
    if not values.size:
        return Limit(math.nan, math.nan, math.nan, NO_VALUE)
    if len(values) == 1:
        return Limit(values[-1].mean(), math.nan, math.nan, ONE_LEVEL)
    if is_random and values.shape[1] == 1:
        return Limit(values[-1].mean(), math.nan, math.nan, ONE_REPLICA)
    return _Levels(0.5 ** levels[-3:], values, confidence).limit()


class _Levels:
    """The two or three finest levels of one number: their steps h, and each replica's values."""

    def __init__(self, steps: np.ndarray, values: np.ndarray, confidence: float) -> None:
        self._steps = steps
        self._values = values
        #: The change from each level to the next, over (level, replica).
        self._differences = np.diff(values, axis=0)
        self._rounding = ROUNDING * np.abs(values).max()
        replicas = values.shape[1]
        self._quantile = scipy.special.stdtrit(max(replicas - 1, 1), (1 + confidence) / 2)

    def limit(self) -> Limit:
        """Extrapolate if the levels differ beyond their noise, and approach each other steadily."""
        whole_change = self._values[-1] - self._values[0]
        if not any(map(self._is_significant, [whole_change, *self._differences])):
            return self._finest_with_hidden_bias(whole_change)
        if len(self._values) == 2:
            return self._extrapolated(1.0, math.nan, ORDER_ASSUMED)

        observed = self._observed_order()
        earlier, last = self._differences
        for order in THEORETICAL_ORDERS:
            misfit = earlier - self._ratio_at(order) * last
            if self._is_significant(whole_change) and not self._is_significant(misfit):
                return self._extrapolated(order, observed, EXTRAPOLATED)
        if observed >= LOWEST_ORDER:
            return self._extrapolated(observed, observed, EXTRAPOLATED)
        if not self._is_significant(last):  # Only the coarsest level stands apart.
            return self._extrapolated(HIGHEST_ORDER, math.nan, EXTRAPOLATED)
        return self._finest_with_spread(observed)

    def _extrapolated(self, order: float, observed: float, verdict: str) -> Limit:
        """Remove a bias of this `order` from each replica, and return their mean with its error.

        The error is the sampling interval plus the bias that may remain. That bias is taken as the
        last difference, or as the correction if that is larger. The two finest levels can agree by
        chance, so it is also at least the last difference that the earlier one predicts at second
        order. The `observed` order is only reported.
        """
        last = self._differences[-1]
        correction = last / ((self._steps[-2] / self._steps[-1]) ** order - 1)
        limits = self._values[-1] + correction
        biases = [last.mean(), correction.mean()]
        if len(self._differences) == 2:
            biases.append(self._differences[0].mean() / self._ratio_at(2.0))
        error = max(map(abs, biases)) + self._half_width(limits)
        return Limit(limits.mean(), error, observed, verdict)

    def _finest_with_hidden_bias(self, whole_change: np.ndarray) -> Limit:
        """Return the finest level, with room for a first-order bias that the noise could hide."""
        largest_change = abs(whole_change.mean()) + self._half_width(whole_change)
        bias = largest_change / (self._steps[0] / self._steps[-1] - 1)
        finest = self._values[-1]
        return Limit(finest.mean(), bias + self._half_width(finest), math.nan, NO_BIAS_SEEN)

    def _finest_with_spread(self, observed: float) -> Limit:
        """Return the finest level, and add to its error how far the levels have moved in all."""
        moved = np.abs(self._differences.mean(axis=1)).sum()
        finest = self._values[-1]
        return Limit(finest.mean(), moved + self._half_width(finest), observed, NOT_CONVERGING)

    def _observed_order(self) -> float:
        """Return the order that gives the means' two differences, or NaN if their signs differ."""
        earlier, last = self._differences.mean(axis=1)
        if earlier * last <= 0:
            return math.nan
        least, most = map(self._ratio_at, (-HIGHEST_ORDER, HIGHEST_ORDER))
        ratio = np.clip(earlier / last, least, most)

        def misfit(order: float) -> float:
            return float(self._ratio_at(order) - ratio)

        return float(scipy.optimize.brentq(misfit, -HIGHEST_ORDER, HIGHEST_ORDER))

    def _ratio_at(self, order: float) -> float:
        """Return the first difference over the second, for a bias of exactly this order."""
        # Box and Cox's (h^p − 1)/p has the same ratios as h^p, and is also defined at p = 0.
        earlier, last = np.diff(scipy.special.boxcox(self._steps / self._steps[1], order))
        return float(earlier / last)

    def _half_width(self, by_replica: np.ndarray) -> float:
        """Return half the width of the Student interval for a mean over the replicas."""
        if by_replica.size == 1:
            return 0.0
        return float(self._quantile * by_replica.std(ddof=1) / math.sqrt(by_replica.size))

    def _is_significant(self, by_replica: np.ndarray) -> bool:
        """Tell whether a mean over the replicas differs from 0 by more than noise and rounding."""
        return bool(abs(by_replica.mean()) > self._half_width(by_replica) + self._rounding)
