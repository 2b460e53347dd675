"""Equally spaced points on an interval, and linear interpolation between them."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

#: This absorbs the rounding of quotients that should be whole, such as 2.5 / 0.02.
SLACK = 1e-9
#: The most values in one recorded density, such as frames × bins.
MAX_PIXELS = 10**7

Interval = tuple[float, float]


@dataclass(frozen=True)
class Grid:
    """A grid of equally spaced nodes, whose first is at `low` and whose last is at `high`."""

    low: float
    high: float
    points: int

    @property
    def spacing(self) -> float:
        """The distance between two neighbouring nodes."""
        return (self.high - self.low) / (self.points - 1)

    @property
    def nodes(self) -> np.ndarray:
        """The nodes, as a read-only array."""
        return _nodes(self.low, self.high, self.points)

    def refined(self, cells: int) -> Grid:
        """Return the grid on the same interval that has so many cells in place of each."""
        return Grid(self.low, self.high, (self.points - 1) * cells + 1)

    def widened(self, below: int, above: int) -> Grid:
        """Return the grid with so many more cells of the same width at its two ends."""
        low = self.low - below * self.spacing
        high = self.high + above * self.spacing
        return Grid(low, high, self.points + below + above)

    def locate(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each state's cell and its fraction of the way through it, clamped to the grid."""
        scaled = np.clip((states - self.low) / self.spacing, 0, self.points - 1)
        cell = np.minimum(scaled.astype(np.intp), self.points - 2)
        return cell, scaled - cell

    def weights(self, states: np.ndarray, shares: np.ndarray | None = None) -> np.ndarray:
        """Return the cloud-in-cell weights w of some states, which have equal `shares` by default.

        Each state is split between its two nodes. The mean of any linear interpolant f over the
        states is then w·f.
        """
        cell, fraction = self.locate(states)
        share = 1.0 if shares is None else shares
        total = states.size if shares is None else shares.sum()
        on_left = np.bincount(cell, share * (1 - fraction), self.points)
        on_right = np.bincount(cell + 1, share * fraction, self.points)
        return (on_left + on_right) / total

    def is_outside(self, states: np.ndarray) -> np.ndarray:
        """Tell for each state whether it lies beyond the grid's ends."""
        return (states < self.low) | (states > self.high)


#: This makes a `Grid`, or reuses an equal one. The points of a sweep mostly have the same grids.
shared_grid = functools.lru_cache(256)(Grid)


@functools.lru_cache(64)
def _nodes(low: float, high: float, points: int) -> np.ndarray:
    """Return equally spaced nodes. They are read-only, since all equal grids share them."""
    nodes = np.linspace(low, high, points)
    nodes.flags.writeable = False
    return nodes


def rounded_inwards(low: float, high: float) -> np.ndarray:
    """Return an interval's two ends in single precision, neither of them outside it."""
    ends = np.array([low, high], np.float32)
    is_outside = [float(ends[0]) < low, float(ends[1]) > high]
    return np.where(is_outside, np.nextafter(ends, ends[::-1]), ends)


class Lattice(NamedTuple):
    """A coordinate of the dataset: the points (first + k)·spacing, for k below `size`."""

    spacing: float
    first: float
    size: int

    @property
    def values(self) -> np.ndarray:
        """The points. They are rounded, so that those which two lattices share compare equal."""
        return np.round((self.first + np.arange(self.size)) * self.spacing, 12) + 0.0


def spatial_lattices(
    x: Lattice, dimension: int, horizon: float, snapshots: int, joint_bins: int
) -> dict[str, Lattice]:
    """Return the coordinates that a run with several axes has beside t and the bins x.

    They are the distance r to the target, and the times and the bins of the joint densities. A
    joint bin merges a whole number of the bins x.
    """
    merged = math.ceil(x.size / joint_bins)
    first_bin = math.floor(x.first)
    start = first_bin // merged
    end = math.ceil((first_bin + x.size) / merged)
    joint = Lattice(merged * x.spacing, start + 0.5, end - start)
    return {
        "r": Lattice(x.spacing, 0.5, math.ceil(x.size * dimension**0.5)),
        "snapshot": Lattice(horizon / (snapshots - 1), 0.0, snapshots),
        "x1": joint,
        "x2": joint,
    }
