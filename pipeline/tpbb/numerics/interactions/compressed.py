"""Velocities on a mesh in linear time, from short sums that stand for the tables of `on_mesh`.

A table has the velocity at each node that a partner at each point causes, so using it takes
quadratic time. Most tables are the sum of a few simple terms, just as in `fast_sums`:

- **Products** of a function of the point and a function of the node. Constant and `sznajd` kernels
  have two, since their partners act as their mean. A smooth kernel has a few dozen.
- **Ramps** max(0, node + shift − point). With bounded confidence, the force is piecewise linear in
  the distance, and has a ramp for each of its kinks. All ramps are read from one double prefix sum
  of the partners' weights.

Both are found from the table itself, and are checked against all of its entries. A table that
neither suits is used as it is, and so are those of normalised kernels.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tpbb.jit.decorators import allocating, compiled
from tpbb.numerics.interactions import on_mesh
from tpbb.numerics.interactions.on_mesh import ForceTables
from tpbb.numerics.vectors import add_scaled, dot

#: The terms must give every entry of a table to within this share of its largest entry.
TOLERANCE = 1e-8


class Product(NamedTuple):
    """The term of a table whose entries are at_points[point]·at_nodes[node]."""

    at_points: np.ndarray
    at_nodes: np.ndarray


class Ramp(NamedTuple):
    """The term of a table whose entries are slope·max(0, node + shift − point)."""

    shift: int
    slope: float


class CompressedForces(NamedTuple):
    """The terms of all interactions, as arrays whose first index is the term."""

    #: For each product: the population that feels it, and the partners' population.
    product_pairs: np.ndarray
    at_points: np.ndarray
    at_nodes: np.ndarray
    #: The two populations of each ramp. Ramps with the same partners follow each other.
    ramp_pairs: np.ndarray
    shifts: np.ndarray
    slopes: np.ndarray
    #: The interactions that have no such terms.
    remaining: ForceTables


# Finding the terms.


def compress(forces: ForceTables, occupied: int) -> CompressedForces:
    """Replace each table by its products or its ramps, whichever are quicker to sum.

    A table itself takes one pass over the nodes for each point that has weight. `occupied` is their
    usual number, and terms must save at least half of those passes.
    """
    _, points, nodes = forces.tables.shape
    products: list[tuple[tuple[int, int], Product]] = []
    ramps: list[tuple[tuple[int, int], Ramp]] = []
    remains = np.ones(len(forces.tables), bool)
    pairwise = len(forces.tables) - len(forces.shapes)
    for interaction in np.argsort(forces.partners[:pairwise], kind="stable"):
        table = forces.tables[interaction]
        pair = forces.populations[interaction], forces.partners[interaction]
        # A ramp takes one pass, and a product takes two.
        most_passes = occupied // 2
        its_ramps = as_ramps(table, most_passes)
        if its_ramps is not None:
            most_passes = len(its_ramps) + 2  # Their double prefix sum takes two more.
        its_products = as_products(table, most_passes // 2)
        if its_products is not None:
            products += [(pair, product) for product in its_products]
        elif its_ramps is not None:
            ramps += [(pair, ramp) for ramp in its_ramps]
        remains[interaction] = its_products is None and its_ramps is None

    return CompressedForces(
        product_pairs=_rows([pair for pair, _ in products], 2, np.int64),
        at_points=_rows([product.at_points for _, product in products], points, np.float64),
        at_nodes=_rows([product.at_nodes for _, product in products], nodes, np.float64),
        ramp_pairs=_rows([pair for pair, _ in ramps], 2, np.int64),
        shifts=np.array([ramp.shift for _, ramp in ramps], np.int64),
        slopes=np.array([ramp.slope for _, ramp in ramps], np.float64),
        remaining=forces._replace(
            populations=forces.populations[remains],
            partners=forces.partners[remains],
            tables=forces.tables[remains],
        ),
    )


def as_products(table: np.ndarray, most: int) -> list[Product] | None:
    """Write a table as a sum of at most so many products, or return None if it isn't one.

    This is Gaussian elimination with complete pivoting. Each product clears the row and the column
    of the largest entry that is left.
    """
    allowed_error = TOLERANCE * np.abs(table).max()
    rest = table.copy()
    products: list[Product] = []
    while True:
        point, node = np.unravel_index(np.abs(rest).argmax(), rest.shape)
        if abs(rest[point, node]) <= allowed_error:
            return products
        if len(products) == most:
            return None
        product = Product(rest[:, node] / rest[point, node], rest[point].copy())
        rest -= np.outer(product.at_points, product.at_nodes)
        products.append(product)


def as_ramps(table: np.ndarray, most: int) -> list[Ramp] | None:
    """Write a table as a sum of at most so many ramps, or return None if it isn't one.

    Its entries must depend on point − node alone. The ramps' slopes are then the second differences
    of that function, which is taken as 0 beyond the largest distance.
    """
    points, nodes = table.shape
    allowed_error = TOLERANCE * np.abs(table).max()
    distances = np.arange(1 - nodes, points)
    by_distance = np.concatenate([table[0, ::-1], table[1:, 0]])
    slopes = np.diff(by_distance, 2, append=[0, 0])
    # Smaller second differences are rounding. Even all of them together stay within the tolerance.
    kinks = np.flatnonzero(np.abs(slopes) > allowed_error / distances.size**2)
    if kinks.size > most:
        return None

    ramps = [Ramp(int(distances[kink]) + 1, float(slopes[kink])) for kink in kinks]
    summed = np.zeros(distances.size)
    for ramp in ramps:
        summed += ramp.slope * np.maximum(0, ramp.shift - distances)
    distance_of_entry = np.subtract.outer(np.arange(points), np.arange(nodes))
    error = np.abs(table - summed[distance_of_entry - distances[0]]).max()
    return ramps if error <= allowed_error else None


def _rows(rows: Sequence[object], length: int, dtype: type) -> np.ndarray:
    """Stack rows of one length into a matrix, which has that many columns even without any rows."""
    return np.array(rows, dtype).reshape(-1, length)


# Summing them.


@compiled
def add_velocities(forces: CompressedForces, weights: np.ndarray, velocity: np.ndarray) -> None:
    """Add the velocity over (population, node) that `weights` over (population, point) cause."""
    for term in range(len(forces.product_pairs)):
        population, partner = forces.product_pairs[term]
        moment = dot(forces.at_points[term], weights[partner])
        add_scaled(velocity[population], moment, forces.at_nodes[term])
    if forces.shifts.size:
        _add_ramps(forces, weights, velocity)
    if len(forces.remaining.tables):
        on_mesh.add_velocities(forces.remaining, weights, velocity)


@compiled
def add_velocities_adjoint(
    forces: CompressedForces,
    weights: np.ndarray,
    adjoint_velocity: np.ndarray,
    adjoint_weights: np.ndarray,
) -> None:
    """Add the cost's derivatives by the weights, given those by the velocity on the mesh."""
    for term in range(len(forces.product_pairs)):
        population, partner = forces.product_pairs[term]
        adjoint_moment = dot(forces.at_nodes[term], adjoint_velocity[population])
        add_scaled(adjoint_weights[partner], adjoint_moment, forces.at_points[term])
    if forces.shifts.size:
        _add_ramps_adjoint(forces, adjoint_velocity, adjoint_weights)
    if len(forces.remaining.tables):
        on_mesh.add_velocities_adjoint(forces.remaining, weights, adjoint_velocity, adjoint_weights)


@allocating
def _add_ramps(forces: CompressedForces, weights: np.ndarray, velocity: np.ndarray) -> None:
    """Add the velocity that the ramps cause.

    At a node, a ramp gives slope·R[node + shift], where R[m] = Σ weight[point]·max(0, m − point).
    That is the double prefix sum of the partners' weights, and it is 0 up to m = 0.
    """
    points, nodes = weights.shape[1], velocity.shape[1]
    sums = np.empty(nodes + max(0, forces.shifts.max()))
    for term in range(forces.shifts.size):
        population, partner = forces.ramp_pairs[term]
        if term == 0 or partner != forces.ramp_pairs[term - 1, 1]:
            weight_below = moment_below = 0.0
            for m in range(sums.size):
                sums[m] = moment_below
                weight_below += weights[partner, m] if m < points else 0.0
                moment_below += weight_below
        shift = forces.shifts[term]
        first = max(0, -shift)
        add_scaled(velocity[population][first:], forces.slopes[term], sums[first + shift :])


@allocating
def _add_ramps_adjoint(
    forces: CompressedForces, adjoint_velocity: np.ndarray, adjoint_weights: np.ndarray
) -> None:
    """Add the derivatives by the partners' weights through the ramps: `_add_ramps` in reverse."""
    points, nodes = adjoint_weights.shape[1], adjoint_velocity.shape[1]
    adjoint_sums = np.zeros(nodes + max(0, forces.shifts.max()))
    last = forces.shifts.size - 1
    for term in range(last + 1):
        population, partner = forces.ramp_pairs[term]
        shift = forces.shifts[term]
        first = max(0, -shift)
        read = adjoint_sums[first + shift : nodes + shift]
        add_scaled(read, forces.slopes[term], adjoint_velocity[population][first:])
        if term == last or partner != forces.ramp_pairs[term + 1, 1]:
            total_above = moment_above = 0.0
            for m in range(adjoint_sums.size - 1, -1, -1):
                if m < points:
                    adjoint_weights[partner, m] += moment_above
                total_above += adjoint_sums[m]
                moment_above += total_above
            adjoint_sums.fill(0.0)
