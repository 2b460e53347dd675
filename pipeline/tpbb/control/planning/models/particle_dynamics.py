"""The noiseless system on a few particles on a line, as `Dynamics` for the planners' loop.

Particles feel each other through a mesh: they are deposited on it, a table of forces turns their
weights into a velocity field, and they move with that field's interpolant. The cost of a step is
then linear in the particles, and any kernel has a derivative.

The state is one array of all particles, and the control is Φ at the mesh's nodes.
"""

from typing import NamedTuple

import numpy as np

from tpbb.control.planning.adjoint import Dynamics
from tpbb.jit.decorators import frequent, inlined, inner
from tpbb.model.geometry import inverse_period, shortest, wrap
from tpbb.numerics.interactions.compressed import (
    CompressedForces,
    add_velocities,
    add_velocities_adjoint,
)
from tpbb.numerics.vectors import add_scaled, dot


class MeshAxis(NamedTuple):
    """The mesh and the boundary, in a form for compiled code."""

    low: float
    inverse_spacing: float
    cells: int
    walls: tuple[float, float]
    period: float


class ParticleData(NamedTuple):
    """The particles at the start, how they move, and what their path costs."""

    start: np.ndarray
    step: float
    is_euler: bool
    #: Each particle's share of its population, and where each population begins among them.
    shares: np.ndarray
    starts: np.ndarray
    #: The population that gets the control.
    steered: int
    axis: MeshAxis
    forces: CompressedForces
    #: The populations' own drifts, over (time, population, node).
    drifts: np.ndarray
    #: The discounted quadrature weight of each time.
    time_weights: np.ndarray
    #: The weight of (z − x̄)² over (time, population), and that of Φ².
    distance_weights: np.ndarray
    gamma: float
    target: float
    #: A further cost of being at each node, over (time, population, node). It may be empty.
    node_costs: np.ndarray


class ParticleWork(NamedTuple):
    """What the forward loop leaves for the backward one."""

    costs: np.ndarray
    velocity: np.ndarray
    #: The deposited weights and the velocity field, over (time, population, node).
    weights: np.ndarray
    fields: np.ndarray
    #: The cost's derivatives by those two in the present step.
    adjoint_weights: np.ndarray
    adjoint_fields: np.ndarray


@inner
def _allocate(data: ParticleData, times: int) -> ParticleWork:
    """Allocate the work arrays. The velocity fields begin as the populations' own drifts."""
    shape = data.drifts.shape
    return ParticleWork(
        np.zeros(1),
        np.zeros(data.start.size),
        np.zeros(shape),
        data.drifts.copy(),
        np.zeros(shape[1:]),
        np.zeros(shape[1:]),
    )


@frequent
def _rates(
    data: ParticleData,
    work: ParticleWork,
    n: int,
    state: np.ndarray,
    control: np.ndarray,
    velocity: np.ndarray,
) -> None:
    """Fill in each particle's velocity at step n, and add that step's running cost."""
    axis, starts, shares = data.axis, data.starts, data.shares
    inverse = inverse_period(axis.period)
    for population in range(starts.size - 1):
        weights = work.weights[n, population]
        for i in range(starts[population], starts[population + 1]):
            cell, fraction, _ = _locate(axis, state[i])
            _deposit(weights, cell, fraction, shares[i])
        if data.node_costs.size:
            work.costs[0] += dot(weights, data.node_costs[n, population])

    add_scaled(work.fields[n, data.steered], 1.0, control)
    add_velocities(data.forces, work.weights[n], work.fields[n])

    for population in range(starts.size - 1):
        field = work.fields[n, population]
        squared_distance = 0.0
        effort = 0.0
        for i in range(starts[population], starts[population + 1]):
            cell, fraction, _ = _locate(axis, state[i])
            velocity[i] = _interpolate(field, cell, fraction)[0]
            offset = shortest(state[i] - data.target, axis.period, inverse)
            squared_distance += shares[i] * offset**2
            if population == data.steered:
                effort += shares[i] * _interpolate(control, cell, fraction)[0] ** 2
        rate = data.distance_weights[n, population] * squared_distance + data.gamma * effort
        work.costs[0] += data.time_weights[n] * rate


@frequent
def _rates_adjoint(
    data: ParticleData,
    work: ParticleWork,
    n: int,
    state: np.ndarray,
    control: np.ndarray,
    adjoint_velocity: np.ndarray,
    adjoint: np.ndarray,
    adjoint_control: np.ndarray,
) -> None:
    """Add the cost's derivatives by the particles and by the control, through step n's rates."""
    axis, starts, shares = data.axis, data.starts, data.shares
    inverse = inverse_period(axis.period)
    work.adjoint_fields.fill(0.0)
    work.adjoint_weights.fill(0.0)

    # Back through the reading of the fields, and through the running cost.
    for population in range(starts.size - 1):
        field = work.fields[n, population]
        adjoint_field = work.adjoint_fields[population]
        for i in range(starts[population], starts[population + 1]):
            weight = 2 * data.time_weights[n] * shares[i]
            distance_weight = weight * data.distance_weights[n, population]
            cell, fraction, per_unit = _locate(axis, state[i])
            _deposit(adjoint_field, cell, fraction, adjoint_velocity[i])
            adjoint[i] += adjoint_velocity[i] * _interpolate(field, cell, fraction)[1] * per_unit
            adjoint[i] += distance_weight * shortest(state[i] - data.target, axis.period, inverse)
            if population == data.steered:
                value, rise = _interpolate(control, cell, fraction)
                _deposit(adjoint_control, cell, fraction, weight * data.gamma * value)
                adjoint[i] += weight * data.gamma * value * rise * per_unit
        if data.node_costs.size:
            add_scaled(work.adjoint_weights[population], 1.0, data.node_costs[n, population])

    # Back through the fields, to the control and to the deposited weights.
    add_scaled(adjoint_control, 1.0, work.adjoint_fields[data.steered])
    add_velocities_adjoint(data.forces, work.weights[n], work.adjoint_fields, work.adjoint_weights)

    # Back through the deposit.
    for population in range(starts.size - 1):
        adjoint_weights = work.adjoint_weights[population]
        for i in range(starts[population], starts[population + 1]):
            cell, fraction, per_unit = _locate(axis, state[i])
            adjoint[i] += shares[i] * _interpolate(adjoint_weights, cell, fraction)[1] * per_unit


@frequent
def _advance(
    data: ParticleData,
    work: ParticleWork,
    n: int,
    state: np.ndarray,
    slope: np.ndarray,
    later: np.ndarray,
) -> None:
    """Move each particle one step along its slope. It goes round a circle, and stops at a wall."""
    axis = data.axis
    low_wall, high_wall = axis.walls
    for i in range(state.size):
        moved = state[i] + data.step * slope[i]
        if axis.period:
            later[i] = wrap(moved, axis.low, axis.period)
        else:
            later[i] = low_wall if moved < low_wall else min(moved, high_wall)


@frequent
def _advance_adjoint(
    data: ParticleData,
    work: ParticleWork,
    n: int,
    state: np.ndarray,
    later: np.ndarray,
    adjoint: np.ndarray,
    adjoint_move: np.ndarray,
) -> None:
    """Pass the derivatives back through one move. A particle that a wall stopped passes none."""
    low_wall, high_wall = data.axis.walls
    for i in range(state.size):
        is_free = (low_wall < later[i]) & (later[i] < high_wall)
        adjoint[i] = adjoint[i] if is_free else 0.0
        adjoint_move[i] = adjoint[i]


@inlined
def _locate(axis: MeshAxis, state: float) -> tuple[np.uintp, float, float]:
    """Return a state's cell, its fraction of the way through it, and that fraction's derivative.

    A state off the mesh counts as being at its end, and the derivative is then 0.
    """
    scaled = (state - axis.low) * axis.inverse_spacing
    if 0.0 <= scaled < axis.cells:
        return np.uintp(scaled), scaled - np.floor(scaled), axis.inverse_spacing
    if scaled >= axis.cells:
        return np.uintp(axis.cells - 1), 1.0, 0.0
    return np.uintp(0), 0.0, 0.0


@inlined
def _interpolate(values: np.ndarray, cell: np.uintp, fraction: float) -> tuple[float, float]:
    """Return the linear interpolant at a fraction of a cell, and its rise over that cell."""
    rise = values[cell + np.uintp(1)] - values[cell]
    return values[cell] + fraction * rise, rise


@inlined
def _deposit(values: np.ndarray, cell: np.uintp, fraction: float, amount: float) -> None:
    """Split an amount between a cell's two nodes, so that the nearer one gets more."""
    values[cell] += amount * (1.0 - fraction)
    values[cell + np.uintp(1)] += amount * fraction


DYNAMICS = Dynamics(_allocate, _rates, _advance, _advance_adjoint, _rates_adjoint)
