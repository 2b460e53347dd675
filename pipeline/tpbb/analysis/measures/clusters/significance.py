"""Tests whether a peak of a histogram is denser than its surroundings by more than chance.

This is a binomial test. If a core of volume v and a side of volume w were equally dense, each of
their agents would lie in the core with the probability v/(v + w). The level of the test is divided
by the number of places in the domain where such a core could have been (Bonferroni).
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy  # It loads each of its modules on first use.

from tpbb.analysis.measures.clusters.histogram import PeakCore, WrappedHistogram

#: The level of the test, before it is divided by the number of places.
SIGNIFICANCE = 0.02
#: A core with fewer agents can't be significant, and isn't tested.
FEWEST_AGENTS = 2.5
#: The number of directions in which a core in the plane is compared with a strip.
STRIP_DIRECTIONS = 16
#: The allowance, in bins, when deciding which bins a slanted strip covers.
_STRIP_SLACK = 0.25


class _Side(NamedTuple):
    """A _Side is a region beside the box around a core. A cluster's box is denser than it."""

    #: Each bin's distance from the box. It is infinite for bins that are not on this side.
    distance: np.ndarray
    #: The number of places that the Bonferroni correction allows for.
    places: float
    #: How much larger the box is when it is drawn along this side's direction.
    box_growth: float = 1.0


def corrected_p_value(histogram: WrappedHistogram, heights: np.ndarray, core: PeakCore) -> float:
    """Return the Bonferroni-corrected p-value that a core is no denser than one of its sides.

    `heights` is the smoothed histogram in which the core was found. The box around the core stands
    for it, since the core's own outline follows the noise, and would make any clump look dense.
    The result is exact only up to `SIGNIFICANCE`, where the search for a worse side stops.
    """
    sample_size = histogram.sample_size(core)
    if sample_size * histogram.shares[core.bins].sum() < FEWEST_AGENTS:
        return np.inf
    side_length = max(core.width, histogram.domain_bins / 4)
    window = histogram.window(core.peak, int(core.reach + side_length))
    agents = sample_size * histogram.shares[window.bins]
    volumes = histogram.volumes[window.bins]
    unrecorded = histogram.unrecorded[window.bins]
    is_high = heights[window.bins] >= heights[tuple(core.peak)] / 2

    span = np.ptp(core.offsets, axis=0)
    box_middle = core.offsets.min(axis=0) + span / 2
    from_middle = np.moveaxis(window.offsets[np.indices(is_high.shape)], 0, -1) - box_middle
    in_box = (np.abs(from_middle) <= span / 2).all(axis=-1)
    box_agents = agents[in_box].sum()
    box_volume = volumes[in_box].sum()

    sides = _half_spaces(from_middle, span, histogram.domain_bins)
    if histogram.dimension == 2:
        sides = itertools.chain(sides, _strips(from_middle, span, histogram.domain_bins))
    worst_p_value = 0.0
    for side in sides:
        in_side = side.distance <= side_length
        if volumes[in_side].sum() < np.count_nonzero(in_side) / 2:  # it is mostly behind a wall
            continue
        # A side ends before the next bin that is as high as the core: it may be another cluster's.
        in_side &= side.distance < side.distance[is_high].min() - 1e-9
        side_agents = agents[in_side].sum()
        if unrecorded[in_side].any():
            side_agents += sample_size * histogram.unrecorded_share
        volume = box_volume * side.box_growth
        chance_in_box = volume / (volume + volumes[in_side].sum())
        # This is the binomial tail, also for the fractional counts of an interpolated frame.
        tail = scipy.special.betainc(box_agents, side_agents + 1, chance_in_box)
        worst_p_value = max(worst_p_value, float(tail) * side.places)
        if worst_p_value > SIGNIFICANCE:
            break
    return worst_p_value


def _half_spaces(from_middle: np.ndarray, span: np.ndarray, domain_bins: float) -> Iterator[_Side]:
    """Yield the two sides of a box on a line, or the four half-planes around a box in the plane.

    `from_middle` holds each bin's offset from the box's middle, with the axes last. `span` is the
    distance between the box's outermost bins on each axis.
    """
    dimension = span.size
    from_box = np.linalg.norm((np.abs(from_middle) - span / 2).clip(0), axis=-1)
    for axis, sign in itertools.product(range(dimension), (-1, 1)):
        in_half_space = (sign * from_middle[..., axis] > 0) & (from_box > 0)
        yield _Side(np.where(in_half_space, from_box, np.inf), places=domain_bins**dimension)


def _strips(from_middle: np.ndarray, span: np.ndarray, domain_bins: float) -> Iterator[_Side]:
    """Yield strips as wide as a box in the plane, which lead away from it in all directions.

    Beside a crowd that lies along a curve, every half-plane is mostly empty, so only a strip shows
    that the box is no cluster. `from_middle` holds each bin's offset from the box's middle, and
    `span` is the distance between the box's outermost bins on each axis.
    """
    box_sides = span + 1
    for angle in np.linspace(0, 2 * np.pi, STRIP_DIRECTIONS, endpoint=False):
        along = np.array([np.cos(angle), np.sin(angle)])
        across = np.array([-along[1], along[0]])
        length = span @ np.abs(along) + 1
        width = span @ np.abs(across) + 1
        ahead = from_middle @ along - (length - 1) / 2
        sideways = np.abs(from_middle @ across)
        in_strip = (ahead > _STRIP_SLACK) & (sideways < width / 2 + _STRIP_SLACK)
        growth = (box_sides @ np.abs(along)) * (box_sides @ np.abs(across)) / box_sides.prod()
        yield _Side(np.where(in_strip, ahead, np.inf), places=domain_bins, box_growth=growth)
