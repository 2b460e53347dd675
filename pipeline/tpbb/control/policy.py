"""The one interface between controllers and engines.

At each time step the engine measures a `Sample` of every population, and asks the `Policy` for a
`Drift`: the control Φ as a function of the state, for the population that it steers. Arrays of
states and of controls are over (point, axis), in every dimension.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tpbb.model.geometry import Boundary
from tpbb.model.grid import SLACK, Grid
from tpbb.model.region import Region
from tpbb.model.sampling import reduce_cloud
from tpbb.model.scenario import BaseScenario
from tpbb.numerics.contraction import MapRows

#: The most nodes that a policy's grid may have, since DSMC keeps a place on it in 32 bits.
MAX_NODES = 256
#: Without a boundary, the default grid reaches this share of the Bellman box beyond each end.
MARGIN = 0.25


@dataclass(frozen=True)
class Sample:
    """What is measured of a population: weighted points, and the exact mean and variance.

    The points are over (point, axis), and their weights sum to 1. There is a mean and a variance
    for each axis.
    """

    points: np.ndarray
    weights: np.ndarray
    mean: Any
    var: Any

    @classmethod
    def of(cls, points: np.ndarray, weights: np.ndarray) -> Sample:
        """Make the sample that has the mean and the variance of these weighted points."""
        mean = weights @ points
        return cls(points, weights, mean, weights @ np.square(points - mean))


def crowd_of(populations: Sequence[Sample], scenario: BaseScenario) -> Sample:
    """Return a sample of the whole crowd, from samples of equal weights of all populations."""
    player = scenario.player
    classes = [populations[index] for index in player.crowd]
    if len(classes) == 1:
        return classes[0]
    shares = np.array([player.crowd_shares[index] for index in player.crowd])
    means = scenario.boundary.nearest(np.array([part.mean for part in classes]), classes[0].mean)
    mean = shares @ means
    variance = shares @ (np.array([part.var for part in classes]) + np.square(means - mean))

    size = sum(len(part.points) for part in classes)
    chosen = []
    for part, share in zip(classes, shares, strict=True):
        count = round(share * size)
        places = (np.arange(count) + 0.5) * len(part.points) / max(count, 1)
        chosen.append(part.points[places.astype(int)])
    points = np.concatenate(chosen)
    return Sample(points, np.full(len(points), 1 / len(points)), mean, variance)


def representatives(sample: Sample, size: int, boundary: Boundary) -> np.ndarray:
    """Return `size` points of equal weight with the population's own mean and variances.

    On a circle they lie around the mean, and are not folded back between the ends.
    """
    around_mean = boundary.nearest(sample.points.astype(float), sample.mean)
    points = reduce_cloud(around_mean, size, points_per_cell=8)
    stretch = np.sqrt(sample.var / (points.var(axis=0) + 1e-30)).clip(0.8, 1.25)
    return np.asarray(sample.mean + stretch * (points - points.mean(axis=0)))


class Drift(ABC):
    """The control Φ during one time step, as a function of the state."""

    @abstractmethod
    def __call__(self, states: np.ndarray) -> np.ndarray:
        """Return Φ at these states."""

    def at_agents_and_probes(
        self, agents: np.ndarray, probes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return Φ at the steered agents, and at the states where it is only recorded."""
        return self(agents), self(probes)

    def on(self, grid: Grid) -> np.ndarray:
        """Return Φ at the nodes of a grid on a line."""
        return self(grid.nodes[:, None])[:, 0]


@dataclass(frozen=True)
class FunctionDrift(Drift):
    """A drift that a function of the states gives. It is clipped to `bounds` if there are any."""

    function: Callable[[np.ndarray], np.ndarray]
    bounds: tuple[float, float] | None = None

    def __call__(self, states: np.ndarray) -> np.ndarray:
        values = np.broadcast_to(self.function(states), states.shape)
        return values.clip(*self.bounds) if self.bounds else values


@dataclass(frozen=True)
class TableDrift(Drift):
    """A drift on a line that is linear between its values at the nodes of a grid."""

    grid: Grid
    values: np.ndarray

    def __call__(self, states: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(states, self.grid.nodes, self.values))

    def on(self, grid: Grid) -> np.ndarray:
        """Return Φ at a grid's nodes, which needs no interpolation on the table's own grid."""
        return self.values if grid == self.grid else super().on(grid)


class Policy(ABC):
    """The control of one run. An engine asks it once at each time step, in order."""

    #: On a line, a policy may name a grid of at most `MAX_NODES` nodes. It then sees each
    #: population as weights on those nodes, and its drift is linear between them. That is much
    #: faster than evaluating the drift for every leader.
    grid: Grid | None = None
    #: A policy that only averages a feedback map shows it here. The engines then average the map
    #: themselves, over the true crowd.
    feedback_map: MapRows | None = None
    #: The engine's time step, which `prepare` sets.
    time_step: float = 0.0

    @abstractmethod
    def drift(self, time: float, populations: Sequence[Sample]) -> Drift:
        """Return the control from this time to the next, given a sample of each population.

        The populations are in the order of `System.populations`. `scenario.player.steered` is the
        place of the leaders, and `crowd_of` gives the followers with all their classes.
        """

    @property
    def suits_compiled_loops(self) -> bool:
        """Whether an engine can apply it without asking: by its map, or by `tables_at`."""
        return self.feedback_map is not None

    def tables_at(self, times: np.ndarray) -> np.ndarray:
        """Return Φ over (time, node of the grid), for a policy that never looks at anybody."""
        raise NotImplementedError

    def prepare(self, time_step: float, start: Region) -> None:
        """Learn the engine's time step, and a box that holds the true populations at the start.

        This is called before the first drift. It is all that a policy is told of the true run.
        """
        self.time_step = time_step

    def seed(self, seed: np.random.SeedSequence) -> None:  # noqa: B027
        """Fix this run's random numbers. It is called first, if the controller `is_random`."""


def default_grid(scenario: BaseScenario) -> Grid:
    """Return a fine grid for a policy on a line: the boundary, or else a widened Bellman box."""
    if scenario.boundary.closed:
        return Grid(*scenario.domain, MAX_NODES)
    low, high = scenario.bellman.box(scenario.domain)
    margin = MARGIN * (high - low)
    return Grid(low - margin, high + margin, MAX_NODES)


class Timer:
    """Tells a policy when a new interval of time has begun."""

    def __init__(self, interval: float, horizon: float) -> None:
        self.interval = interval
        self._horizon = horizon
        self._last_interval = -1

    def is_due(self, time: float) -> bool:
        """Tell whether this is the first step of an interval. The horizon itself never is."""
        current = int(time / self.interval + SLACK)
        is_new = current > self._last_interval
        self._last_interval = current
        return is_new and time < self._horizon
