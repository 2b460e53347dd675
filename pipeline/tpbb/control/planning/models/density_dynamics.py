"""The noisy system on densities, as `Dynamics` for the planners' loop.

The scheme is that of `engine=fokker_planck`, on fewer cells. The state is each cell's share, over
(population, cell). The velocity and the control are given at the cells' faces.
"""

from typing import NamedTuple

import numpy as np

from tpbb.control.planning.adjoint import Dynamics
from tpbb.jit.decorators import frequent, inner
from tpbb.numerics.interactions.compressed import (
    CompressedForces,
    add_velocities,
    add_velocities_adjoint,
)
from tpbb.numerics.transport import transport, transport_adjoint
from tpbb.numerics.vectors import add_scaled, copy_into, dot
from tpbb.numerics.volumes import renew, renew_adjoint


class DensityData(NamedTuple):
    """The densities at the start, how they move, and what their path costs."""

    start: np.ndarray
    step: float
    is_euler: bool
    #: The populations that matter to the cost, and the one that gets the control.
    moving: np.ndarray
    steered: int
    spacing: float
    periodic: bool
    forces: CompressedForces
    #: The populations' own drifts, over (time, population, face).
    drifts: np.ndarray
    #: σ²D²/2 in units of cells, over (population, cell).
    diffusion: np.ndarray
    #: The newcomers' shares over (population, cell), and the part replaced in half a step.
    newcomers: np.ndarray
    replaced: np.ndarray
    #: The discounted weight of Φ² at each time.
    effort_weights: np.ndarray
    #: The cost of being in each cell, over (time, population, cell).
    cell_costs: np.ndarray


class DensityWork(NamedTuple):
    """What the forward loop leaves for the backward one."""

    costs: np.ndarray
    velocity: np.ndarray
    #: The velocity that carried each density, in cells, over (time, population, face).
    speeds: np.ndarray
    #: The cost's derivative by one row of those.
    adjoint_speed: np.ndarray
    #: One density after the first half of a step's turnover.
    renewed: np.ndarray


@inner
def _allocate(data: DensityData, times: int) -> DensityWork:
    """Allocate the work arrays."""
    shape = data.drifts.shape
    return DensityWork(
        np.zeros(1),
        np.zeros(shape[1:]),
        np.zeros(shape),
        np.zeros(shape[2]),
        np.zeros(shape[2] - 1),
    )


@frequent
def _rates(
    data: DensityData,
    work: DensityWork,
    n: int,
    state: np.ndarray,
    control: np.ndarray,
    velocity: np.ndarray,
) -> None:
    """Fill in the velocity at each face at step n, and add that step's running cost."""
    for population in range(len(state)):
        copy_into(velocity[population], data.drifts[n, population])
    add_scaled(velocity[data.steered], 1.0, control)
    add_velocities(data.forces, state, velocity)

    steered = state[data.steered]
    effort = 0.0
    for i in range(steered.size):
        effort += steered[i] * (control[i] ** 2 + control[i + 1] ** 2) / 2
    work.costs[0] += data.effort_weights[n] * effort
    for population in data.moving:
        work.costs[0] += dot(state[population], data.cell_costs[n, population])


@frequent
def _rates_adjoint(
    data: DensityData,
    work: DensityWork,
    n: int,
    state: np.ndarray,
    control: np.ndarray,
    adjoint_velocity: np.ndarray,
    adjoint: np.ndarray,
    adjoint_control: np.ndarray,
) -> None:
    """Add the cost's derivatives by the densities and by the control, through step n's rates."""
    for population in data.moving:
        add_scaled(adjoint[population], 1.0, data.cell_costs[n, population])
    add_velocities_adjoint(data.forces, state, adjoint_velocity, adjoint)
    add_scaled(adjoint_control, 1.0, adjoint_velocity[data.steered])

    steered = state[data.steered]
    weight = data.effort_weights[n]
    for i in range(steered.size):
        adjoint[data.steered, i] += weight * (control[i] ** 2 + control[i + 1] ** 2) / 2
        adjoint_control[i] += weight * steered[i] * control[i]
        adjoint_control[i + 1] += weight * steered[i] * control[i + 1]


@inner
def _advance(
    data: DensityData,
    work: DensityWork,
    n: int,
    state: np.ndarray,
    slope: np.ndarray,
    later: np.ndarray,
) -> None:
    """Carry each density that matters along its velocity, with diffusion and turnover."""
    if n + 1 == len(work.speeds):  # Nothing after the last time has a cost.
        return
    for population in data.moving:
        speed = work.speeds[n, population]
        add_scaled(speed, 1 / data.spacing, slope[population])
        copy_into(later[population], state[population])
        renew(later[population], data.newcomers[population], data.replaced[population])
        transport(later[population], speed, data.diffusion[population], data.step, data.periodic)
        renew(later[population], data.newcomers[population], data.replaced[population])


@inner
def _advance_adjoint(
    data: DensityData,
    work: DensityWork,
    n: int,
    state: np.ndarray,
    later: np.ndarray,
    adjoint: np.ndarray,
    adjoint_move: np.ndarray,
) -> None:
    """Pass the derivatives back through one step of transport, to the densities and the faces."""
    adjoint_move.fill(0.0)
    if n + 1 == len(work.speeds):
        return
    for population in data.moving:
        work.adjoint_speed.fill(0.0)
        copy_into(work.renewed, state[population])
        renew(work.renewed, data.newcomers[population], data.replaced[population])
        renew_adjoint(adjoint[population], data.replaced[population])
        transport_adjoint(
            work.renewed,
            work.speeds[n, population],
            data.diffusion[population],
            data.step,
            data.periodic,
            adjoint[population],
            work.adjoint_speed,
        )
        renew_adjoint(adjoint[population], data.replaced[population])
        add_scaled(adjoint_move[population], 1 / (data.spacing * data.step), work.adjoint_speed)


DYNAMICS = Dynamics(_allocate, _rates, _advance, _advance_adjoint, _rates_adjoint)
