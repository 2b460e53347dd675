"""Where a model takes place, in its own units.

The paper's domain always includes [−1, 1]. The region includes nothing but the model's own lengths,
so it shifts, scales and mirrors with the model. Methods that take their scales from it give results
that don't depend on the units or the origin of the state.
"""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tpbb.model.populations import Species
from tpbb.model.sampling import probes
from tpbb.model.system import LEADERS, System
from tpbb.settings import on_axes

#: A model that has no length of its own, since everybody rests on the target, gets this width.
DEFAULT_WIDTH = 2.0


@dataclass(frozen=True)
class Region:
    """A box in the state space, given by its two ends on each axis."""

    low: tuple[float, ...]
    high: tuple[float, ...]

    @classmethod
    def around(cls, points: Iterable[Iterable[float]]) -> Region:
        """Return the smallest box that holds these points."""
        axes = list(zip(*points, strict=True))
        return cls(tuple(map(min, axes)), tuple(map(max, axes)))

    @classmethod
    def enclosing(cls, regions: Iterable[Region]) -> Region:
        """Return the smallest box that holds all of these boxes."""
        return cls.around(corner for region in regions for corner in (region.low, region.high))

    @property
    def width(self) -> float:
        """The length of the box's longest side."""
        return max(high - low for low, high in zip(self.low, self.high, strict=True))

    @property
    def middle(self) -> np.ndarray:
        """The centre of the box."""
        return (np.array(self.low) + np.array(self.high)) / 2

    @property
    def interval(self) -> tuple[float, float]:
        """The smallest interval that holds the box on every axis."""
        return min(self.low), max(self.high)

    def including(self, *points: Iterable[float]) -> Region:
        """Return the smallest box that holds this one and these points."""
        return Region.around([self.low, self.high, *points])

    def at_least(self, width: float) -> Region:
        """Return this box, grown about its middle if it is narrower than `width`."""
        if self.width >= width:
            return self
        middle = self.middle
        return self.including((middle - width / 2).tolist(), (middle + width / 2).tolist())


@functools.lru_cache(1024)
def region_of(system: System, target: Any, horizon: float, *, with_massless: bool) -> Region:
    """Return the boundary, or else the box that holds the initial laws and the target.

    Populations without mass move nobody, and count only `with_massless`. The leaders always count.
    """
    dimension = system.dimension
    if system.boundary.closed:
        return Region((system.boundary.low,) * dimension, (system.boundary.high,) * dimension)
    populations = [
        population
        for index, population in enumerate(system.populations)
        if with_massless or population.mass or index == LEADERS
    ]
    laws = [law for population in populations for law in population.entry_laws.values()]
    corners = [corner for law in laws for corner in law.bulk(dimension)]
    region = Region.around([on_axes(target, dimension), *corners])
    travel = max(
        _distance_travelled(system, population, region, horizon) for population in populations
    )
    region = region.at_least(travel)
    return region if region.width > 0 else region.at_least(DEFAULT_WIDTH)


def _distance_travelled(
    system: System, population: Species, region: Region, horizon: float
) -> float:
    """Estimate how far noise and its own drift take a population, which may start at a point."""
    if not population.noise.acts and population.drift.constant == 0:
        return 0.0
    states = probes(region.interval, system.dimension)
    diffusion = (
        2 * population.noise.sigma * _largest(population.noise.formula.at(states)) * horizon**0.5
    )
    speed = _largest(population.drift.at(states, np.linspace(0, horizon, 11)[:, None]))
    # A drift that pulls towards a place stops after the time that its steepness sets.
    steepness = system.steepness(
        population, region.at_least(speed * horizon or 1).interval, horizon
    )
    duration = min(horizon, 1 / steepness) if 0 < steepness < math.inf else horizon
    return max(diffusion, speed * duration / 2)


def _largest(values: np.ndarray) -> float:
    """Return the largest finite |value|. A formula that isn't finite is refused later."""
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))
