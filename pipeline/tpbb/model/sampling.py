"""Chooses a few points that stand for many, in any dimension, without random numbers.

`even_levels` fills the unit cube evenly. `probes` and `probe_pairs` are where a user's formulas and
kernels are checked. `reduce_cloud` thins out a cloud. Arrays of points are over (point, axis).
"""

import functools
import itertools
import math

import numpy as np
lazy from scipy.stats import qmc

_GOLDEN_RATIO = (1 + 5**0.5) / 2

#: A line is probed at this many evenly spaced points.
_PROBES_ON_A_LINE = 201
#: A box is probed at so many of its corners and midpoints, along its diagonal, and throughout.
_MAX_LANDMARKS = 81
_PROBES_ON_THE_DIAGONAL = 21
_PROBES_THROUGHOUT = 400
#: Each probe in a box gets partners at these shares of the way to other probes.
_PARTNER_REACHES = (0, 0.03, 0.1, 0.3, 1, 1)

#: A cell's principal axis is only needed roughly, so a few steps of power iteration will do.
_POWER_ITERATIONS = 3
#: This keeps a divisor above 0, without changing any number of an ordinary size.
_TINY = 1e-300
#: A direction has next to no spread if its variance is below this share of the total, or this size.
_RELATIVE_VARIANCE_FLOOR = 1e-6
_ABSOLUTE_VARIANCE_FLOOR = 1e-30


def even_levels(size: int, dimension: int) -> np.ndarray:
    """Return `size` points that fill the unit cube evenly, in rising order along its first axis.

    The first axis has the midpoints of equal cells. With two axes the points are a golden-ratio
    lattice, and with more they are Sobol's. The result is the same at every call.
    """
    midpoints = np.arange(size) + 0.5
    first_axis = midpoints / size
    if dimension == 1:
        return np.column_stack([first_axis])
    if dimension == 2:
        return np.column_stack([first_axis, midpoints * _GOLDEN_RATIO % 1])
    log2_of_size = (size - 1).bit_length()  # Sobol's points come in powers of 2
    sobol = qmc.Sobol(dimension, rng=0).random_base2(log2_of_size)[:size]
    order = sobol[:, 0].argsort()
    return np.column_stack([first_axis, sobol[order, 1:]])


def even_ranks(size: int, dimension: int) -> np.ndarray:
    """Return a permutation of range(size) for each axis, over (point, axis).

    Sorted values that are put in these orders form points whose axes are all but independent.
    """
    return even_levels(size, dimension).argsort(axis=0).argsort(axis=0)


@functools.lru_cache(16)
def probes(domain: tuple[float, float], dimension: int) -> np.ndarray:
    """Return the states, over (point, axis), at which a user's formulas are checked.

    They lie in the box that has the interval `domain` on every axis: at its middle and corners,
    along its diagonal, and evenly throughout.
    """
    low, high = domain
    if dimension == 1:
        return np.linspace(low, high, _PROBES_ON_A_LINE)[:, None]
    middles_and_corners = itertools.product((0.5, 0, 1), repeat=dimension)
    landmarks = np.array(list(itertools.islice(middles_and_corners, _MAX_LANDMARKS)))
    diagonal = np.outer(np.linspace(0, 1, _PROBES_ON_THE_DIAGONAL), np.ones(dimension))
    throughout = even_levels(_PROBES_THROUGHOUT, dimension)
    return low + (high - low) * np.concatenate([landmarks, diagonal, throughout])


@functools.lru_cache(16)
def probe_pairs(domain: tuple[float, float], dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs of states (x, y) at which kernels are checked, each over (pair, axis).

    On a line, every probe meets every other. With more axes that would be too many pairs, so each
    probe gets a few partners, at distances from 0 to the size of the domain.
    """
    x = probes(domain, dimension)
    if dimension == 1:
        return np.repeat(x, len(x), axis=0), np.tile(x, (len(x), 1))
    shuffles = even_ranks(len(x), len(_PARTNER_REACHES)).T
    partners = [
        x + reach * (x[shuffle] - x)
        for reach, shuffle in zip(_PARTNER_REACHES, shuffles, strict=True)
    ]
    return np.tile(x, (len(partners), 1)), np.concatenate(partners)


def reduce_cloud(points: np.ndarray, size: int, points_per_cell: int = 32) -> np.ndarray:
    """Return `size` points that stand for a larger cloud, and have its mean and its covariance.

    A subsample is cut into `size` cells of equal mass, with at most `points_per_cell` in each. The
    member nearest to a cell's mean stands for that cell. Arrays are over (point, axis).
    """
    per_cell = min(points_per_cell, math.ceil(len(points) / size))
    sample_size = size * per_cell
    evenly_spaced = ((np.arange(sample_size) + 0.5) * len(points) / sample_size).astype(int)
    sample = _sort_into_cells(points[evenly_spaced], size, per_cell)

    edges = np.arange(size + 1) * per_cell
    squared_distances = np.square(_offsets_from_cell_means(sample, edges)).sum(axis=1)
    nearest_in_cell = squared_distances.reshape(size, per_cell).argmin(axis=1)
    return _match_moments(sample[edges[:-1] + nearest_in_cell], points)


def _sort_into_cells(points: np.ndarray, cells: int, per_cell: int) -> np.ndarray:
    """Reorder points so that each run of `per_cell` of them is a compact cell of the cloud.

    The cloud is halved again and again, always across a part's longest extent, until it has
    `cells` parts.
    """
    # The parts' bounds are counted in final cells, so that every cut falls between two of those.
    bounds = np.array([0, cells])
    while bounds.size <= cells:
        edges = bounds * per_cell
        positions = _along_principal_axes(points, edges)
        points = points[np.lexsort((positions, _cell_of_each_point(edges)))]
        bounds = np.union1d(bounds, (bounds[1:] + bounds[:-1]) // 2)
    return points


def _along_principal_axes(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return each point's position along the direction in which its cell is longest.

    Cell i holds points[edges[i]:edges[i + 1]]. The directions of all cells are found at once, by
    power iteration on their covariances.
    """
    offsets = _offsets_from_cell_means(points, edges)
    cell = _cell_of_each_point(edges)
    # A start with irrational ratios is unlikely to be at right angles to any cell's direction.
    start = _GOLDEN_RATIO ** -np.arange(points.shape[1])
    positions = (offsets * start).sum(axis=1)
    for _ in range(_POWER_ITERATIONS):
        directions = np.add.reduceat(offsets * positions[:, None], edges[:-1])
        directions /= np.abs(directions).max(axis=1, keepdims=True) + _TINY
        positions = np.einsum("ik,ik->i", offsets, directions[cell])
    return positions


def _cell_of_each_point(edges: np.ndarray) -> np.ndarray:
    """Return the index of each point's cell, where cell i has the points from edges[i] onwards."""
    return np.repeat(np.arange(edges.size - 1), np.diff(edges))


def _offsets_from_cell_means(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Subtract from each point the mean of its cell. Cell i holds points[edges[i]:edges[i + 1]]."""
    means = np.add.reduceat(points, edges[:-1]) / np.diff(edges)[:, None]
    return points - means[_cell_of_each_point(edges)]


def _match_moments(few: np.ndarray, many: np.ndarray) -> np.ndarray:
    """Shift and stretch the points `few` so that they have the mean and covariance of `many`.

    Directions in which there is next to no spread are left as they are.
    """
    offsets = few - few.mean(axis=0)
    mean = many.mean(axis=0)
    covariance = _covariance(offsets)
    wanted_covariance = _covariance(many - mean)
    least_variance = _RELATIVE_VARIANCE_FLOOR * np.trace(wanted_covariance)
    floor = (least_variance + _ABSOLUTE_VARIANCE_FLOOR) * np.eye(mean.size)
    stretch = np.linalg.solve(
        _matrix_square_root(covariance + floor), _matrix_square_root(wanted_covariance + floor)
    )
    return mean + np.einsum("ij,jk->ik", offsets, stretch)


def _covariance(offsets: np.ndarray) -> np.ndarray:
    """Return the covariance matrix of points, given their offsets from their mean."""
    return np.einsum("ij,ik->jk", offsets, offsets) / len(offsets)


def _matrix_square_root(matrix: np.ndarray) -> np.ndarray:
    """Return the square root of a covariance matrix. Rounding can't make it singular or complex."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    return np.asarray((eigenvectors * np.sqrt(eigenvalues.clip(_TINY))) @ eigenvectors.T)
