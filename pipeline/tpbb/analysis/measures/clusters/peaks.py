"""Finds the clusters in one histogram, on a line, a circle, a plane or a torus.

The histogram is smoothed with Gaussians of growing width. The *core* of a peak is the connected
region around it that is at least half as high. A peak is a cluster if

1. it is the highest point of its core, and higher than a crowd spread evenly over the domain,
2. its core is narrow against the domain, and overlaps no cluster that was found before, and
3. its core holds significantly more agents for its size than each of its sides.

A cluster's share is the mass in its core and in a *skirt*, which is a band around the core.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy  # It loads each of its modules on first use.

from tpbb.analysis.measures.clusters.domain import ModelDomain
from tpbb.analysis.measures.clusters.histogram import BinWindow, PeakCore, WrappedHistogram
from tpbb.analysis.measures.clusters.significance import SIGNIFICANCE, corrected_p_value

#: A core with a corrected p-value below this is never replaced by a broader one.
BEYOND_DOUBT = 1e-9
#: For each dimension, the most that a core may span along an axis, as a part of the domain's width.
WIDEST_CORE = {1: 1 / 4, 2: 1 / 3}
#: For each dimension, the least height of a peak, in units of the level of an even crowd. In the
#: plane a crowd that contracts leaves its corners behind at about that level.
LOWEST_PEAK = {1: 1, 2: 2}
#: The standard deviation of the narrowest Gaussian, in bins. Each further one is twice as wide.
LIGHTEST_SMOOTHING = 0.7
#: The domain is at least this many deviations of the widest Gaussian wide.
DOMAIN_PER_SMOOTHING = 14
#: A core may reach this many of those deviations from its peak. A wider one needs more smoothing.
CORE_REACH = 6
#: The skirt's width in half-widths of the core. For a normal law it ends 3.3 deviations out.
SKIRT = 1.8
#: The bins that touch a core, also at a corner, lie within this distance of it.
_ADJACENT = 1.5
#: Marks a bin that belongs to no core.
_NO_CORE = -1


class CrowdCluster(NamedTuple):
    """A CrowdCluster is a group of agents: its centre on each axis, and its share of the crowd."""

    position: tuple[float, ...]
    share: float


def find_clusters(
    shares: np.ndarray,
    centres: np.ndarray,
    bin_width: float,
    domain: ModelDomain,
    variances: np.ndarray,
) -> list[CrowdCluster]:
    """Return the clusters in a histogram on one or two axes, sorted by position.

    `shares` holds each bin's share of the crowd, and `variances` the variance that sampling gives
    to that share. `centres` holds the bins' centres on every axis.
    """
    histogram = WrappedHistogram.from_recorded(shares, centres, bin_width, domain, variances)
    cores = _significant_cores(histogram)
    positions = [_centre_of_mass(histogram, core, domain) for core in cores]
    return sorted(map(CrowdCluster, positions, _cluster_shares(histogram, cores), strict=True))


def _significant_cores(histogram: WrappedHistogram) -> list[PeakCore]:
    """Return the cores of the histogram's clusters, trying ever stronger smoothing.

    A significant core is added if it overlaps no earlier one. If it overlaps exactly one, and is
    more significant, it replaces that one, which may be only a dense part of a broader cluster.
    """
    cores: list[PeakCore] = []
    p_values: list[float] = []
    core_of_bin = np.full(histogram.shares.shape, _NO_CORE)
    for smoothing in _smoothing_widths(histogram):
        heights = histogram.smoothed(smoothing)
        for core in _narrow_cores(histogram, heights, smoothing):
            overlapped = sorted(set(core_of_bin[core.bins].tolist()) - {_NO_CORE})
            if not overlapped:
                p_value = corrected_p_value(histogram, heights, core)
                if p_value <= SIGNIFICANCE:
                    core_of_bin[core.bins] = len(cores)
                    cores.append(core)
                    p_values.append(p_value)
            elif len(overlapped) == 1 and p_values[overlapped[0]] > BEYOND_DOUBT:
                (index,) = overlapped
                p_value = corrected_p_value(histogram, heights, core)
                if p_value < p_values[index]:
                    core_of_bin[core.bins] = index
                    cores[index] = core
                    p_values[index] = p_value
    return cores


def _smoothing_widths(histogram: WrappedHistogram) -> Iterator[float]:
    """Yield doubling deviations of a Gaussian, in bins, up to what the widest core needs."""
    strongest = min(histogram.domain_bins, histogram.centres.size) / DOMAIN_PER_SMOOTHING
    width = LIGHTEST_SMOOTHING
    yield width
    while 2 * width <= strongest:
        width *= 2
        yield width


def _high_peaks(histogram: WrappedHistogram, heights: np.ndarray) -> np.ndarray:
    """Return the indices of the local maxima of `heights` above an even crowd, highest first."""
    lowest = LOWEST_PEAK[histogram.dimension] / histogram.domain_bins**histogram.dimension
    is_peak = heights == scipy.ndimage.maximum_filter(heights, 3, mode="wrap")
    is_peak &= heights > lowest
    return np.argwhere(is_peak)[np.argsort(-heights[is_peak], kind="stable")]


def _narrow_cores(
    histogram: WrappedHistogram, heights: np.ndarray, smoothing: float
) -> Iterator[PeakCore]:
    """Yield the cores of the peaks that are high and narrow enough for a cluster, highest first.

    `heights` is the histogram smoothed by a Gaussian whose deviation is `smoothing` bins. A core is
    the connected region around a peak that is at least half as high.
    """
    all_neighbours = np.ones((3,) * histogram.dimension)
    in_higher_core = np.zeros(heights.shape, bool)
    for peak in _high_peaks(histogram, heights):
        if in_higher_core[tuple(peak)]:
            continue
        height = heights[tuple(peak)]
        window = histogram.window(peak, math.ceil(CORE_REACH * smoothing) + 1)
        nearby = heights[window.bins]
        regions, _ = scipy.ndimage.label(nearby >= height / 2, all_neighbours)
        in_core = regions == regions.flat[regions.size // 2]  # the peak is the window's middle
        in_higher_core[window.bins] |= in_core

        from_peak = window.offsets[np.argwhere(in_core)]
        has_higher_point = nearby[in_core].max() > height
        reaches_window_edge = np.abs(from_peak).max() == window.offsets[-1]
        if has_higher_point or reaches_window_edge:
            continue
        bins = (peak + from_peak) % histogram.centres.size
        core = PeakCore(peak, from_peak, tuple(bins.T))
        if _is_narrow(core, histogram):
            yield core


def _is_narrow(core: PeakCore, histogram: WrappedHistogram) -> bool:
    """Tell whether a core's width and area are small enough, against the domain, for a cluster."""
    widest = WIDEST_CORE[histogram.dimension] * histogram.domain_bins
    most_bins = (histogram.domain_bins / 4) ** histogram.dimension
    return core.width <= widest and len(core.offsets) <= most_bins


def _distance_from_core(core: PeakCore, window: BinWindow) -> np.ndarray:
    """Return each bin's distance from the core, in bins, over a window around the core's peak."""
    outside = np.ones((window.offsets.size,) * core.peak.size, bool)
    outside[tuple((core.offsets - window.offsets[0]).T)] = False
    return np.asarray(scipy.ndimage.distance_transform_edt(outside))


def _cluster_shares(histogram: WrappedHistogram, cores: list[PeakCore]) -> list[float]:
    """Return each cluster's share of the crowd: the mass in its core and in a skirt around it.

    A bin in several skirts goes to the core that is nearest, in units of that core's skirt. Cores
    that are equally near divide the bin's mass evenly.
    """
    least_distance = np.full(histogram.shares.shape, np.inf)
    skirts = []
    for core in cores:
        skirt_width = max(SKIRT * core.width / 2, _ADJACENT)
        window = histogram.window(core.peak, int(core.reach + skirt_width))
        distance = _distance_from_core(core, window) / skirt_width
        distance[distance > 1] = np.nan
        least_distance[window.bins] = np.fmin(least_distance[window.bins], distance)
        skirts.append((window.bins, distance))

    nearest_cores = np.zeros(histogram.shares.shape)
    for bins, distance in skirts:
        nearest_cores[bins] += distance == least_distance[bins]
    divided = histogram.shares / np.maximum(nearest_cores, 1)
    return [
        float(divided[bins][distance == least_distance[bins]].sum()) for bins, distance in skirts
    ]


def _centre_of_mass(
    histogram: WrappedHistogram, core: PeakCore, domain: ModelDomain
) -> tuple[float, ...]:
    """Return the centre of mass, on each axis, of a core and the bins next to it."""
    window = histogram.window(core.peak, core.reach + 1)
    weights = histogram.shares[window.bins] * (_distance_from_core(core, window) < _ADJACENT)
    position = []
    for peak_bin, bins_on_axis in zip(core.peak, window.bins, strict=True):
        from_peak = histogram.centres[bins_on_axis] - histogram.centres[peak_bin]
        if domain.periodic:
            from_peak -= domain.width * np.round(from_peak / domain.width)
        centre = histogram.centres[peak_bin] + (weights * from_peak).sum() / weights.sum()
        if domain.periodic:
            centre = domain.low + (centre - domain.low) % domain.width
        position.append(float(centre))
    return tuple(position)
