"""Velocities on a mesh, from tables of forces and the partners' weights at the mesh's points.

A table is averaged over a small interval around each partner. That is what a kernel with a jump
needs to be of second order, and it gives such a kernel a derivative. The order of sums is fixed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tpbb.jit.decorators import allocating, compiled
from tpbb.model.grid import Grid
from tpbb.model.interactions import Interaction
from tpbb.model.system import System
from tpbb.numerics.vectors import add_scaled, dot
from tpbb.numerics.volumes import Volumes

#: These are the midpoints of 16 equal parts of [−1, 1].
_MIDPOINTS = np.arange(-7.5, 8) / 8
#: A point that holds less than this share of a population counts as no neighbour. Otherwise the
#: scheme's own thin tails would pull on agents with a normalised kernel's full force.
LEAST_NEIGHBOURS = 1e-10
#: With a blur, so much of the shape's largest value is added to its mean. A normalised force then
#: grows smoothly as neighbours come into reach, and a gradient can see them.
SOFTENING = 0.01


class ForceTables(NamedTuple):
    """For each interaction, the velocity at each node that a partner at each point causes."""

    #: For each interaction: the population that feels it, and the partners' population.
    populations: np.ndarray
    partners: np.ndarray
    #: Over (interaction, partner's point, node), with the partners' mass in it.
    tables: np.ndarray
    #: The same for the shapes of the normalised interactions, which come last in the list.
    shapes: np.ndarray
    #: The number that each normalised interaction adds to its divisor, the mean of its shape.
    softenings: np.ndarray


def averaging_offsets(mesh: Grid, blur: float) -> np.ndarray:
    """Return evenly spread offsets within `blur` to each side, or at least within half a cell."""
    return _MIDPOINTS * max(blur, mesh.spacing / 2)


def prepare_for_cells(cells: Volumes, blur: float = 0.0) -> ForceTables:
    """Tabulate the velocity at each face for partners that are spread over each cell."""
    boundary = cells.system.boundary
    faces = cells.faces.nodes
    interactions = _normalised_last(cells.system.acting_interactions)
    tables = np.zeros((len(interactions), cells.centres.size, faces.size))
    shapes = []
    for table, interaction in zip(tables, interactions, strict=True):
        kernel = interaction.kernel
        is_linear = kernel.constant_value is not None and not boundary.period
        offsets = np.zeros(1) if is_linear else averaging_offsets(cells.faces, blur)
        weight = interaction.partner_mass / offsets.size
        if interaction.divides:
            shapes.append(np.zeros(table.shape))
        for offset in offsets:
            partners = np.clip(cells.centres + offset, *boundary.walls)
            partners = boundary.nearest(partners[:, None], faces)
            values = kernel.at(faces, partners)
            table += weight * values * (partners - faces)
            if interaction.divides:
                shapes[-1] += values / (kernel.strength * offsets.size)
    return _force_tables(interactions, tables, shapes, blur)


def prepare_for_nodes(system: System, mesh: Grid, blur: float) -> ForceTables:
    """Tabulate the velocity at each node for partners that are deposited on the nodes.

    Only the kernel is averaged, so that partners at an agent's own node exert no force. The mesh
    may reach beyond the domain, and a kernel counts as 0 where it isn't defined there.
    """
    agents = mesh.nodes[:, None]
    partners = system.boundary.nearest(mesh.nodes[None, :], agents)
    interactions = _normalised_last(system.interactions)
    tables = np.empty((len(interactions), mesh.points, mesh.points))
    shapes = []
    for table, interaction in zip(tables, interactions, strict=True):
        is_constant = interaction.kernel.constant_value is not None
        offsets = np.zeros(1) if is_constant else averaging_offsets(mesh, blur)
        values = interaction.kernel.at(agents[:, :, None], partners[:, :, None] + offsets)
        blurred = np.where(np.isfinite(values), values, 0).mean(axis=2)
        table[:] = (interaction.partner_mass * blurred * (partners - agents)).T
        if interaction.divides:
            shapes.append(blurred.T / interaction.kernel.strength)
    return _force_tables(interactions, tables, shapes, blur)


def _normalised_last(interactions: Sequence[Interaction]) -> list[Interaction]:
    """Put the interactions that divide by the mean of their shape behind all others."""
    return sorted(interactions, key=lambda interaction: interaction.divides)


def _force_tables(
    interactions: Sequence[Interaction], tables: np.ndarray, shapes: list[np.ndarray], blur: float
) -> ForceTables:
    """Pair each table with the two populations of its interaction."""
    populations = np.array([interaction.population for interaction in interactions], np.int64)
    partners = np.array([interaction.partner for interaction in interactions], np.int64)
    stacked = np.nan_to_num(np.array(shapes, order="C")).reshape(-1, *tables.shape[1:])
    softenings = (SOFTENING if blur else 0.0) * stacked.max(axis=(1, 2))
    return ForceTables(populations, partners, tables, stacked, softenings)


@compiled
def add_velocities(forces: ForceTables, weights: np.ndarray, velocity: np.ndarray) -> None:
    """Add the velocity over (population, node) that `weights` over (population, point) cause."""
    pairwise = len(forces.tables) - len(forces.shapes)
    for point in range(weights.shape[1]):
        for interaction in range(pairwise):
            weight = weights[forces.partners[interaction], point]
            if weight:
                row = forces.tables[interaction, point]
                add_scaled(velocity[forces.populations[interaction]], weight, row)
    for interaction in range(pairwise, len(forces.tables)):
        partners = weights[forces.partners[interaction]]
        _add_normalised(forces, interaction, partners, velocity[forces.populations[interaction]])


@compiled
def add_velocities_adjoint(
    forces: ForceTables,
    weights: np.ndarray,
    adjoint_velocity: np.ndarray,
    adjoint_weights: np.ndarray,
) -> None:
    """Add the cost's derivatives by the weights, given those by the velocity on the mesh.

    They are worked out only at the ends of occupied cells: at a point that has weight, and at the
    point after it.
    """
    pairwise = len(forces.tables) - len(forces.shapes)
    for point in range(weights.shape[1]):
        for interaction in range(pairwise):
            partner = forces.partners[interaction]
            if weights[partner, point] or weights[partner, point - 1]:
                felt = adjoint_velocity[forces.populations[interaction]]
                adjoint_weights[partner, point] += dot(forces.tables[interaction, point], felt)
    for interaction in range(pairwise, len(forces.tables)):
        partner = forces.partners[interaction]
        felt = adjoint_velocity[forces.populations[interaction]]
        _normalised_adjoint(forces, interaction, weights[partner], felt, adjoint_weights[partner])


@allocating
def _add_normalised(
    forces: ForceTables, interaction: int, weights: np.ndarray, velocity: np.ndarray
) -> None:
    """Add a normalised interaction's force to the velocity, given the partners' weights."""
    add_scaled(velocity, 1.0, _normalised_force(forces, interaction, weights)[0])


@allocating
def _normalised_force(
    forces: ForceTables, interaction: int, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a normalised interaction's force at each node, and 1 over the mean of its shape.

    Both are 0 at a node without neighbours.
    """
    place = interaction - (len(forces.tables) - len(forces.shapes))
    force = np.zeros(forces.tables.shape[2])
    mean_shape = np.zeros(force.size)
    for point in range(weights.size):
        if weights[point] > LEAST_NEIGHBOURS:
            add_scaled(force, weights[point], forces.tables[interaction, point])
            add_scaled(mean_shape, weights[point], forces.shapes[place, point])
    inverse = np.zeros(force.size)
    for node in range(force.size):
        divisor = mean_shape[node] + forces.softenings[place]
        inverse[node] = 1 / divisor if divisor > 1e-300 else 0.0
        force[node] *= inverse[node]
    return force, inverse


@allocating
def _normalised_adjoint(
    forces: ForceTables,
    interaction: int,
    weights: np.ndarray,
    adjoint_force: np.ndarray,
    adjoint_weights: np.ndarray,
) -> None:
    """Add the derivatives by the partners' weights through a normalised force, a quotient."""
    place = interaction - (len(forces.tables) - len(forces.shapes))
    force, inverse = _normalised_force(forces, interaction, weights)
    adjoint_sum = np.empty(force.size)
    adjoint_mean_shape = np.empty(force.size)
    for node in range(force.size):
        adjoint_sum[node] = adjoint_force[node] * inverse[node]
        adjoint_mean_shape[node] = -adjoint_sum[node] * force[node]
    for point in range(weights.size):
        if weights[point] > LEAST_NEIGHBOURS:
            adjoint_weights[point] += dot(forces.tables[interaction, point], adjoint_sum)
            adjoint_weights[point] += dot(forces.shapes[place, point], adjoint_mean_shape)
