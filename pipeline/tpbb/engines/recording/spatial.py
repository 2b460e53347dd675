"""What marginals can't show: joint densities of the first two axes, and distances to the target."""

from collections.abc import Sequence

import numpy as np

from tpbb.engines.recording.frames import frames_at
from tpbb.jit.blocks import load
from tpbb.jit.decorators import compiled
from tpbb.model.geometry import inverse_period, shortest
from tpbb.model.scenario import BaseScenario
from tpbb.model.system import LEADERS
from tpbb.variables import Run

#: So many agents are binned at a time, so that they stay in the cache.
_TILE = 1024
#: Successive agents use different copies of a counter, so that they don't all wait for one.
_LANES = 4


class SpatialRecorder:
    """The part of the recorder that only runs with several axes have."""

    def __init__(self, scenario: BaseScenario, times: np.ndarray) -> None:
        lattices = scenario.lattices
        self._scenario = scenario
        self._radii = lattices["r"]
        self._bins = lattices["x1"]
        self._frames = frames_at(lattices["t"].values, times)
        self._snapshots = frames_at(lattices["snapshot"].values, times)
        joint_shape = lattices["snapshot"].size, self._bins.size, self._bins.size
        #: Each population's share in each joint bin, and the first two axes of Φ times that share.
        self._joint_shares = np.zeros((len(scenario.system.populations), *joint_shape))
        self._weighted_control = np.zeros((2, *joint_shape))
        #: For the leaders and each part of the crowd, the shares over (frame, distance).
        self._distance_shares = {
            index: np.zeros((lattices["t"].size, self._radii.size))
            for index, population in enumerate(scenario.system.populations)
            if population.in_crowd or index == LEADERS
        }

    def needs_states(self, step: int) -> bool:
        """Tell whether this step goes into a frame or a snapshot."""
        return step in self._frames or step in self._snapshots

    def observe(self, step: int, states: Sequence[np.ndarray]) -> None:
        """Add one step's distances and joint densities to the times that it counts for."""
        if step in self._frames:
            target = self._scenario.target.astype(np.float32)
            period = self._scenario.boundary.period
            for population, out in self._distance_shares.items():
                single = np.ascontiguousarray(states[population], np.float32)
                shares = _distance_histogram(
                    single, target, period, self._radii.spacing, self._radii.size
                )
                for frame, weight in self._frames[step]:
                    out[frame] += weight * shares
        if step in self._snapshots:
            for out, points in zip(self._joint_shares, states, strict=True):
                self._add_to_snapshots(step, points, np.ones(1), out)

    def record_control(self, step: int, agents: np.ndarray, controls: np.ndarray) -> None:
        """Add the first two axes of the steered agents' controls to the joint bins they lie in."""
        if step in self._snapshots:
            for axis, out in enumerate(self._weighted_control):
                self._add_to_snapshots(step, agents, controls[:, axis].astype(float), out)

    def _add_to_snapshots(
        self, step: int, points: np.ndarray, values: np.ndarray, out: np.ndarray
    ) -> None:
        """Bin a value of each point over the first two axes, into the step's snapshots."""
        width, first_centre, size = self._bins
        # Agents who rest on a wall count on its inner side.
        low_wall, high_wall = self._scenario.boundary.walls
        walls = low_wall + 1e-6, high_wall - 1e-6
        single = np.ascontiguousarray(points, np.float32)
        binned = _joint_histogram(single, values, walls, (first_centre - 0.5) * width, width, size)
        for snapshot, weight in self._snapshots[step]:
            out[snapshot] += weight * binned

    def finish(self) -> Run:
        """Return the joint densities, those of the distance, and each bin's mean control."""
        populations = self._scenario.system.populations
        run = {}
        for population, shares in zip(populations, self._joint_shares, strict=True):
            run[f"joint_{population.name}"] = population.mass / self._bins.spacing**2 * shares
        for index, shares in self._distance_shares.items():
            population = populations[index]
            run[f"distance_{population.name}"] = population.mass / self._radii.spacing * shares
        steered = self._joint_shares[self._scenario.player.steered]
        mean_control = self._weighted_control / np.where(steered > 0, steered, np.nan)
        run["control_x1"], run["control_x2"] = mean_control
        return {name: values.astype(np.float32) for name, values in run.items()}


@compiled
def _distance_histogram(
    points: np.ndarray, target: np.ndarray, period: float, width: float, bins: int
) -> np.ndarray:
    """Return the share of the points in each of `bins` rings of this width around the target."""
    block = np.empty((target.size, _TILE), np.float32)
    squares = np.empty(_TILE, np.float32)
    counters = np.empty(_TILE, np.uint32)
    counts = np.zeros((bins + 1) * _LANES, np.int64)  # A last bin takes those further away.
    single_period = np.float32(period)
    inverse = np.float32(inverse_period(period))
    for start in range(0, len(points), _TILE):
        size = min(_TILE, len(points) - start)
        load(points[start : start + size], block)
        squares[:] = 0
        for axis in range(target.size):
            row, goal = block[axis], target[axis]
            for i in range(size):
                offset = shortest(row[i] - goal, single_period, inverse)
                squares[i] += offset * offset
        for i in range(size):
            scaled = np.sqrt(squares[i]) * np.float32(1 / width)
            ring = np.int32(scaled if scaled < np.float32(bins) else np.float32(bins))
            counters[i] = np.int32(np.int32(ring * _LANES) + np.int32(i & (_LANES - 1)))
        for i in range(size):
            counts[counters[i]] += 1
    return counts.reshape(-1, _LANES).sum(axis=1)[:bins] / len(points)


@compiled
def _joint_histogram(
    points: np.ndarray,
    values: np.ndarray,
    walls: tuple[float, float],
    low: float,
    width: float,
    bins: int,
) -> np.ndarray:
    """Sum the points' values in square bins over the first two axes, and divide by their number.

    A single value serves for all points. The bins begin at `low`.
    """
    out = np.zeros((bins, bins))
    scale = 1 / width
    for i in range(len(points)):
        first = (min(max(points[i, 0], walls[0]), walls[1]) - low) * scale
        second = (min(max(points[i, 1], walls[0]), walls[1]) - low) * scale
        if 0 <= first < bins and 0 <= second < bins:
            out[np.uintp(first), np.uintp(second)] += values[min(i, values.size - 1)]
    return out / len(points)
