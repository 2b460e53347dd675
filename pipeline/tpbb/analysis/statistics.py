"""Statistics over replicas, with confidence intervals that suit the values a quantity can take.

Every interval starts as Student's, m ± t s/√n. It is widened in two cases where that covers the
true mean μ too seldom, and is then cut to the quantity's range, which loses no coverage.

- A share is skewed near the ends a and b of its range, where its variance must vanish. Its interval
  also holds each μ with |m − μ| ≤ t s(μ)/√n, where s(μ)² is proportional to (μ − a)(b − μ). This is
  Wilson's score interval, with the dispersion estimated from the replicas.
- A count often has the same value in all n replicas, although another is possible. One that has a
  probability of p = 1 − ((1 − confidence)/2)^(1/n) may still go unseen, as in Clopper and Pearson's
  interval. So the interval of a random count reaches at least from m − p to m + p. Its s is also at
  least that of rounding to a whole number, which matters with two or three replicas.
"""

from typing import NamedTuple

import numpy as np
import scipy  # It loads each of its modules on first use.
import xarray as xr

from tpbb.analysis.measures.base import UNBOUNDED, ValueRange
from tpbb.errors import InputError

CONFIDENCE = 0.95
#: The standard deviation of the error in rounding to a whole number.
_ROUNDING_STD = 12**-0.5


class Support(NamedTuple):
    """A Support says which values a quantity can take, which decides the form of its interval."""

    range: ValueRange = UNBOUNDED
    is_count: bool = False
    #: Marks the points at which replicas of a count can differ, even if they happen to be equal.
    is_random: xr.DataArray | bool = False


ANY_NUMBER = Support()


def check_confidence(confidence: float) -> None:
    """Raise `InputError` unless the level of an interval lies between 0 and 1."""
    if not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence:g}")


def summarise(
    values: xr.DataArray, confidence: float = CONFIDENCE, support: Support = ANY_NUMBER
) -> xr.Dataset:
    """Reduce values over `replica` to `n`, `mean`, `std` and a confidence interval for the mean.

    The interval runs from `ci_low` to `ci_high`. It is Student's, unless `support` says that the
    values are bounded or are counts. NaN is left out, and one replica has no deviation and no
    interval.
    """
    check_confidence(confidence)
    n = values.notnull().sum("replica")
    mean = values.sum("replica") / n.where(n > 0)
    degrees_of_freedom = (n - 1).where(n > 1)
    # Equal replicas, as from an engine without noise, must not show a spread from rounding.
    all_equal = values.fillna(-np.inf).max("replica") == values.fillna(np.inf).min("replica")
    sum_of_squares = ((values - mean) ** 2).sum("replica").where(~all_equal, 0)
    std = np.sqrt(sum_of_squares / degrees_of_freedom)
    quantile = scipy.special.stdtrit(degrees_of_freedom, (1 + confidence) / 2)
    half_width = quantile * std / np.sqrt(degrees_of_freedom + 1)

    below = above = half_width
    if support.is_count:
        least = least_error_of_count(n, confidence)
        below = above = np.maximum(half_width, least.where(~all_equal | support.is_random, 0))
    elif np.isfinite(support.range).all():
        shift_down, shift_up = _score_interval(mean, half_width, support.range)
        below = np.maximum(half_width, -shift_down)
        above = np.maximum(half_width, shift_up)
    return xr.Dataset(
        {
            "n": n,
            "mean": mean,
            "std": std,
            # Rounding may put a mean just outside the range, and the interval must still hold it.
            "ci_low": np.minimum(mean, (mean - below).clip(min=support.range.low)),
            "ci_high": np.maximum(mean, (mean + above).clip(max=support.range.high)),
        }
    )


def least_error_of_count(replicas: xr.DataArray, confidence: float) -> xr.DataArray:
    """Return the least half-width of a random count's interval. It is NaN for one replica."""
    n = replicas.where(replicas > 1)
    unseen = 1 - ((1 - confidence) / 2) ** (1 / n)
    quantile = scipy.special.stdtrit(n - 1, (1 + confidence) / 2)
    return unseen.clip(min=quantile * _ROUNDING_STD / np.sqrt(n))


def _score_interval(
    mean: xr.DataArray, half_width: xr.DataArray, value_range: ValueRange
) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the two ends of the score interval of a bounded quantity, as offsets from its mean.

    With Student's `half_width` h, and v(μ) = (μ − a)(b − μ), they are the two roots d of the
    quadratic equation d² = h² v(m + d)/v(m).
    """
    low, high = value_range
    largest_variance = (mean - low) * (high - mean)
    ratio = half_width**2 / largest_variance.where(largest_variance > 0, np.inf)
    centre = ratio * (low + high - 2 * mean) / (2 * (1 + ratio))
    radius = (centre**2 + half_width**2 / (1 + ratio)) ** 0.5
    return centre - radius, centre + radius
