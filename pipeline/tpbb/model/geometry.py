"""The geometry of the state space: a whole line, an interval between walls, or a circle.

With several axes, each axis has the same geometry. `Boundary` holds the settings, and works on
arrays. The functions below it also compile, and are what fast loops use. Those that take an
`inverse` get it from `inverse_period`, which spares their loops a division.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tpbb.jit.decorators import jitable
from tpbb.settings import Settings, check_interval, one_of, position, setting


@dataclass(frozen=True, kw_only=True)
class Boundary(Settings):
    """The ends of the state space.

    Examples
    --------
    >>> circle = tpbb.Boundary(kind="periodic", low=-1, high=1)
    >>> tpbb.Scenario(boundary=circle).boundary.period
    2.0
    """

    kind: str = setting(
        "none",
        one_of(["none", "reflecting", "periodic"]),
        "none for a whole line, reflecting for walls, or periodic for a circle.",
    )
    low: float = setting(-1.0, position, "The lower end. Every initial law must lie above it.")
    high: float = setting(1.0, position, "The upper end. Every initial law must lie below it.")

    def _check(self) -> None:
        """Refuse ends that aren't in rising order."""
        check_interval(self.low, self.high)

    @property
    def closed(self) -> bool:
        """Whether the states stay between `low` and `high`."""
        return self.kind != "none"

    @property
    def walls(self) -> tuple[float, float]:
        """The places of the two walls, which are infinitely far away unless they reflect."""
        return (self.low, self.high) if self.kind == "reflecting" else (-np.inf, np.inf)

    @property
    def period(self) -> float:
        """The circle's length, or 0 if the state space is no circle."""
        return self.high - self.low if self.kind == "periodic" else 0.0

    def nearest(self, others: Any, states: Any) -> Any:
        """Return the `others` as they are seen from the `states`: on a circle, the short way."""
        if not self.period:
            return others
        # Opposite nodes of a mesh are ties, which a product with the inverse would round unevenly.
        return others - self.period * np.round((others - states) / self.period)

    def fold(self, states: np.ndarray) -> np.ndarray:
        """Bring states that have stepped outside back in, round the circle or off the walls."""
        if self.period:
            return wrap(states, self.low, self.period)
        if not self.closed:
            return states
        width = self.high - self.low
        mirrored = self.high - np.abs((states - self.low) % (2 * width) - width)
        return np.clip(mirrored, self.low, self.high)

    def middle(self, points: np.ndarray) -> np.ndarray:
        """Return the mean of points over (point, axis), or on a circle their mean direction."""
        if not self.period:
            return np.asarray(points.mean(axis=0))
        angles = np.angle(np.exp(2j * np.pi * (points / self.period)).mean(axis=0))
        return np.asarray(self.period * angles / (2 * np.pi))

    def off_walls(self, states: np.ndarray) -> np.ndarray:
        """Move states that rest on a wall just inside it, so that a histogram counts them there."""
        low, high = self.walls
        return states.clip(low + 1e-9, high - 1e-9)

    def identity(self) -> Any:
        """Return what a run's key must hold of the boundary."""
        return [self.kind, self.low, self.high] if self.closed else None


@jitable
def inverse_period(period: float) -> float:
    """Return 1/period, or 0 on a line, where the functions that take it then change nothing."""
    return 1 / period if period else 0.0


@jitable
def shortest(offset: Any, period: Any, inverse: Any) -> Any:
    """Reduce a difference of two states to the short way round the circle."""
    return offset - period * np.rint(offset * inverse)


@jitable
def nearest_image(other: Any, state: Any, period: Any, inverse: Any) -> Any:
    """Shift `other` by whole turns of the circle, to where it lies nearest to `state`."""
    return other - period * np.rint((other - state) * inverse)


@jitable
def wrap(state: Any, low: float, period: float) -> Any:
    """Shift a state by whole turns into the one turn of the circle that begins at `low`."""
    return state - period * np.floor((state - low) / period)


@jitable
def wrap_in_single(state: Any, low: Any, high: Any) -> Any:
    """Wrap a state into [low, high) in single precision, where rounding could leave it outside.

    A state that is inside stays exactly where it is, and a NaN stays a NaN.
    """
    width = high - low
    is_inside = (state >= low) & (state < high)
    wrapped = state - width * np.floor((state - low) * (np.float32(1) / width))
    wrapped = low if (wrapped < low) | (wrapped >= high) else wrapped
    return state if is_inside else wrapped


@jitable
def reflect_in_single(state: Any, low: Any, high: Any) -> Any:
    """Mirror a state into [low, high] in single precision, as often as that takes.

    A state that is inside stays exactly where it is, and a NaN stays a NaN.
    """
    width = high - low
    is_inside = (state >= low) & (state <= high)
    round_trips = np.rint((state - low) * (np.float32(1) / width) * np.float32(0.5))
    mirrored = low + np.abs(state - low - (width + width) * round_trips)
    mirrored = high if mirrored > high else mirrored
    return state if is_inside else mirrored
