"""Tabulates the quantile functions of initial laws, from which their states are sampled."""

import functools
import warnings
from typing import Any, NamedTuple

import numpy as np
lazy from scipy import stats

from tpbb.errors import SettingError, format_state
from tpbb.model.sampling import even_levels
from tpbb.user.formulas import Formula

#: SciPy's quantile functions are tabulated at these levels, which lie densely near 0 and 1.
#: Calling them for every sample would be 50 times as slow.
_LEVELS = (1 - np.cos(np.linspace(0, np.pi, 2**13 + 1))) / 2
#: The tables leave out a tail of this mass at each end.
_CUT_TAIL = 1e-9
#: A density on an interval is integrated over this many cells.
_DENSITY_CELLS = 2**15
#: A joint density is evaluated at this many points, whose effective sample size has a lower limit.
_JOINT_POINTS = 2**19
_MIN_EFFECTIVE_POINTS = 2000


class QuantileTable(NamedTuple):
    """A law's quantiles at rising levels from 0 to 1, between which they are interpolated."""

    levels: np.ndarray
    quantiles: np.ndarray


class DiscreteLaw(NamedTuple):
    """Points over (point, axis), with the share of the mass at or before each of them."""

    points: np.ndarray
    cumulative: np.ndarray


@functools.lru_cache(64)
def normal_quantiles(low: float, high: float, mean: float, std: float) -> QuantileTable:
    """Tabulate the quantiles of a normal law that is truncated to [low, high]."""
    return _tabulate(stats.truncnorm((low - mean) / std, (high - mean) / std, mean, std))


@functools.lru_cache(64)
def beta_quantiles(low: float, high: float, alpha: float, beta: float) -> QuantileTable:
    """Tabulate the quantiles of a beta law that is stretched over [low, high]."""
    return _tabulate(stats.beta(alpha, beta, low, high - low))


def _tabulate(law: Any) -> QuantileTable:
    """Tabulate the quantile function of one of SciPy's frozen distributions.

    The far tails are cut off. A narrow law would otherwise have its first and last interval
    smeared out to the ends of its support.
    """
    levels = np.clip(_LEVELS, _CUT_TAIL, 1 - _CUT_TAIL)
    # SciPy warns of slow root finding in the far tails.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return QuantileTable(_LEVELS, np.asarray(law.ppf(levels)))


@functools.lru_cache(64)
def density_quantiles(expr: str | float, low: float, high: float) -> QuantileTable:
    """Tabulate the quantiles of the density `expr` on [low, high], by the midpoint rule.

    The quantiles are the edges of fine cells, and each level is the share of the mass below its
    edge. Raises `SettingError` if the expression is not a density there.
    """
    edges = np.linspace(low, high, _DENSITY_CELLS + 1)
    midpoints = (edges[1:] + edges[:-1]) / 2
    density = _evaluate_density(expr, midpoints[:, None], low, high)
    mass_below = np.append(0, np.cumsum(density))
    return QuantileTable(levels=mass_below / mass_below[-1], quantiles=edges)


@functools.lru_cache(4)
def joint_density_points(expr: str, box: tuple[tuple[float, float], ...]) -> DiscreteLaw:
    """Approximate a density on several axes by evenly spread points, weighted by that density.

    `box` has the interval of each axis. Raises `SettingError` if the density is so concentrated
    that few points carry its mass.
    """
    low, high = np.array(box).T
    points = low + (high - low) * even_levels(_JOINT_POINTS, len(box))
    density = _evaluate_density(expr, points, low, high)
    effective_points = density.sum() ** 2 / np.square(density).sum()
    if effective_points < _MIN_EFFECTIVE_POINTS:
        raise SettingError(
            "expr", "has its mass in too small a part of the box. Narrow low and high."
        )
    has_mass = density > 0
    cumulative = np.cumsum(density[has_mass])
    return DiscreteLaw(points[has_mass], cumulative / cumulative[-1])


def _evaluate_density(expr: str | float, points: np.ndarray, low: Any, high: Any) -> np.ndarray:
    """Evaluate a user's density at points over (point, axis), scaled so that its maximum is 1.

    Raises `SettingError` if it is negative or not finite at some point, or 0 at all of them.
    `low` and `high` are the corners of its support, for that message.
    """
    density = Formula(expr).total(points, 0.0, 0.0)
    invalid = np.flatnonzero(~(np.isfinite(density) & (density >= 0)))
    if invalid.size:
        first = invalid[0]
        problem = f"is {density[first]:.3g} at x = {format_state(points[first])}"
        raise SettingError("expr", f"{problem}, and a density must be finite and at least 0")
    if not density.any():
        raise SettingError(
            "expr", f"is 0 all over [low, high] = [{format_state(low)}, {format_state(high)}]"
        )
    return np.asarray(density / density.max())
