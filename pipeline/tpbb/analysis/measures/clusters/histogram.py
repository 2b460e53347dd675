"""One run's histogram, prepared so that a line, a circle, a plane and a torus are treated alike."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # It loads each of its modules on first use.

from tpbb.analysis.measures.clusters.domain import ModelDomain

#: A domain counts as at least this many bins wide, so that a crowd in one bin is always a cluster.
MIN_DOMAIN_BINS = 12
#: If a histogram's shares fall short of 1 by less than this, it is single precision's rounding.
_ROUNDING = 1e-5


class BinWindow(NamedTuple):
    """A BinWindow is a square box of bins around a middle bin."""

    #: Selects the box from an array over all the histogram's bins.
    bins: tuple[np.ndarray, ...]
    #: The offsets from the middle bin, from −reach to reach, which are the same on every axis.
    offsets: np.ndarray


class PeakCore(NamedTuple):
    """A PeakCore is the connected set of bins around a peak that are at least half as high."""

    #: The peak's index in the histogram, with an item for each axis.
    peak: np.ndarray
    #: The offset of each of the core's bins from the peak, over (bin, axis).
    offsets: np.ndarray
    #: Selects the core from an array over all the histogram's bins.
    bins: tuple[np.ndarray, ...]

    @property
    def width(self) -> int:
        """The most bins that the core spans along any axis."""
        return int(np.ptp(self.offsets, axis=0).max()) + 1

    @property
    def reach(self) -> int:
        """The most bins that the core extends from its peak along any axis."""
        return int(np.abs(self.offsets).max())


@dataclass(frozen=True)
class WrappedHistogram:
    """A WrappedHistogram is a crowd's histogram on one or two axes, whose indices wrap around.

    Unless the domain is periodic, a margin of empty bins keeps the two ends apart.
    """

    #: Each bin's share of the crowd.
    shares: np.ndarray
    #: The bins' centres, which are the same on every axis.
    centres: np.ndarray
    #: The part of each bin that lies within the boundary.
    volumes: np.ndarray
    #: Which bins were not recorded, and the share of the crowd that may be anywhere in them.
    unrecorded: np.ndarray
    unrecorded_share: float
    #: The width of the model's domain, in bins.
    domain_bins: float
    #: The variance that sampling gives to each bin's share.
    variances: np.ndarray

    @classmethod
    def from_recorded(
        cls,
        shares: np.ndarray,
        centres: np.ndarray,
        bin_width: float,
        domain: ModelDomain,
        variances: np.ndarray,
    ) -> WrappedHistogram:
        """Pad a recorded histogram with empty bins, and fit it to the domain's boundary.

        `shares` holds each bin's share of the crowd, and `variances` their sampling variances. A
        periodic domain is cut to exactly one period, so that its ends meet.
        """
        # Rounded, so that a domain of 80 bins has exactly 80 in any units.
        domain_bins = max(round(domain.width / bin_width, 6), MIN_DOMAIN_BINS)
        # The significance test looks a quarter of the domain to each side of a peak.
        margin = math.ceil(min(domain_bins, 4 * centres.size) / 4) + 2
        unrecorded = np.pad(np.zeros(shares.shape, bool), margin, constant_values=True)
        shares = np.pad(shares, margin)
        variances = np.pad(variances, margin)
        centres = centres[0] + bin_width * np.arange(-margin, centres.size + margin)

        lengths = _parts_within_boundary(centres, bin_width, domain)
        inside = np.flatnonzero(lengths)
        _move_inside(shares, inside[0], inside[-1])
        _move_inside(variances, inside[0], inside[-1])
        if domain.periodic and lengths[0] == lengths[-1] == 0:
            one_period = np.ix_(*[inside] * shares.ndim)
            shares = shares[one_period]
            variances = variances[one_period]
            unrecorded = unrecorded[one_period]
            centres = centres[inside]
            lengths = lengths[inside]

        volumes = functools.reduce(np.multiply.outer, [lengths] * shares.ndim)
        unrecorded_share = 1 - shares.sum()
        return cls(
            shares=shares,
            centres=centres,
            volumes=volumes,
            unrecorded=unrecorded & (volumes > 0),
            unrecorded_share=0.0 if unrecorded_share < _ROUNDING else unrecorded_share,
            domain_bins=domain_bins,
            variances=variances,
        )

    @property
    def dimension(self) -> int:
        """The number of the histogram's axes: 1 on a line, and 2 in the plane."""
        return self.shares.ndim

    def sample_size(self, core: PeakCore) -> float:
        """Return how many agents the crowd would have if all were like those in a core.

        That is the true number if all agents weigh the same. A few heavy agents make it small in
        their own bins, and leave it large elsewhere. It is 0 for an empty core.
        """
        variance = self.variances[core.bins].sum()
        return float(self.shares[core.bins].sum() / variance) if variance else 0.0

    def smoothed(self, deviation: float) -> np.ndarray:
        """Return the shares smoothed by a Gaussian with this standard deviation, in bins.

        They are divided by the smoothed volumes, so that they don't droop towards a wall.
        """
        shares = scipy.ndimage.gaussian_filter(self.shares, deviation, mode="wrap")
        volumes = scipy.ndimage.gaussian_filter(self.volumes, deviation, mode="wrap")
        return np.divide(shares, volumes, out=np.zeros(shares.shape), where=self.volumes > 0)

    def window(self, middle: np.ndarray, reach: int) -> BinWindow:
        """Return the box of bins within `reach` bins of the index `middle`, with no bin twice."""
        size = self.centres.size
        reach = min(reach, (size - 1) // 2)
        offsets = np.arange(-reach, reach + 1)
        return BinWindow(np.ix_(*[(index + offsets) % size for index in middle]), offsets)


def _parts_within_boundary(
    centres: np.ndarray, bin_width: float, domain: ModelDomain
) -> np.ndarray:
    """Return the part of each bin's length, from 0 to 1, that lies within the domain's boundary."""
    upper_edges = np.minimum(centres + bin_width / 2, domain.high)
    lower_edges = np.maximum(centres - bin_width / 2, domain.low)
    return np.round((upper_edges - lower_edges) / bin_width, 6).clip(0)


def _move_inside(values: np.ndarray, first: int, last: int) -> None:
    """Move the values beyond the bins `first` to `last` into those two, in place, on every axis.

    Rounding can leave agents just beyond the boundary, in bins that have no volume.
    """
    for axis in range(values.ndim):
        rows = np.moveaxis(values, axis, 0)
        rows[first] += rows[:first].sum(axis=0)
        rows[last] += rows[last + 1 :].sum(axis=0)
        rows[:first] = 0
        rows[last + 1 :] = 0
