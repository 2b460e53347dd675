"""Velocities of many particles in linear time, each interaction by the method that suits it.

| Method | For | Error |
|---|---|---|
| `MEAN` | A shape that ignores the partner, such as `constant`, in any dimension | None |
| `WINDOWS` | Bounded confidence on a line or a circle, and such shapes on a circle | None |
| `CHEBYSHEV` | Any other kernel on a line or a circle | Checked at each step |

Where that check fails, the step sums over all pairs. Other kernels with several axes are left to
`all_pairs`.
"""

import math
from typing import NamedTuple

import numpy as np

from tpbb.jit.decorators import inner
from tpbb.model.interactions import Interaction
from tpbb.model.system import System
from tpbb.numerics.interactions.chebyshev import interpolate_forces, resolves_kernel
from tpbb.numerics.interactions.windows import sum_over_windows
from tpbb.numerics.kernel_loops import (
    KernelLoop,
    KernelLoops,
    add_force_sums,
    force_loop,
    loop_at,
    stack_loops,
)
from tpbb.numerics.sorting import resort
from tpbb.numerics.vectors import add_scaled, dot

MEAN, WINDOWS, CHEBYSHEV = range(3)
#: The most particles in a population whose forces are summed over all pairs.
MAX_PAIRED = 50_000
#: Interpolation begins with the fewest nodes, and doubles them as needed.
FEWEST_NODES, MOST_NODES = 16, 512
#: With fewer particles than this for each node, the sum over all pairs is as fast.
PARTICLES_PER_NODE = 4
#: Once the most nodes have failed, interpolation is not tried for so many steps.
STEPS_OF_REST = 32
#: Whether the nodes resolve the kernel is checked at the first try, and then after so many steps.
STEPS_PER_KERNEL_CHECK = 8
#: States have this relative error at least, and a force can't be more accurate than they are.
ROUNDING = 1e-14


class Particles(NamedTuple):
    """The particles of all populations in one array, population by population."""

    #: Over (axis, particle).
    states: np.ndarray
    #: Where each population begins, and where the last one ends.
    starts: np.ndarray
    #: Each particle's weight, over the mean weight in its population.
    weights: np.ndarray
    #: Each population's order along each axis when it was last sorted, and its states in it.
    order: np.ndarray
    ordered: np.ndarray


class FastSums(NamedTuple):
    """Those interactions of a system that have a fast method. Arrays are over the interactions."""

    #: The population that feels each, the partners' population, and the method.
    populations: np.ndarray
    partners: np.ndarray
    methods: np.ndarray
    #: Over (population, partners' population). For `WINDOWS`, a loop gives the agent's own factor.
    loops: KernelLoops
    #: For `CHEBYSHEV`: the same loops without any normalising, by which the kernel is checked.
    pairwise_loops: KernelLoops
    #: The partners' mass times the strength, a window's radius, and whether it is normalised.
    rates: np.ndarray
    radii: np.ndarray
    divides: np.ndarray
    period: float
    #: For `CHEBYSHEV`: the nodes that last sufficed, and the first step at which to try them.
    node_counts: np.ndarray
    next_tries: np.ndarray
    #: Marks an interaction that needed all pairs, and has too many particles for that.
    is_too_rough: np.ndarray


def method_of(interaction: Interaction, system: System) -> int | None:
    """Return the fast method that suits an interaction, or None if there is none."""
    ignores_partner = interaction.kernel.name in ("constant", "sznajd")
    if ignores_partner and not system.boundary.period:
        return MEAN
    if system.dimension > 1:
        return None
    is_window = ignores_partner or interaction.kernel.name == "bounded_confidence"
    return WINDOWS if is_window else CHEBYSHEV


def fast_interactions(system: System) -> list[Interaction]:
    """List the interactions that exert a force, and have a fast method."""
    return [pair for pair in system.acting_interactions if method_of(pair, system) is not None]


def prepare(system: System, sizes: list[int]) -> FastSums:
    """Compile the interactions that have a fast method, for populations of these sizes."""
    interactions = fast_interactions(system)
    # An entry without an address is never called. One is needed to give the table its type.
    loops = {(0, 0): KernelLoop(0, np.zeros(1))}
    pairwise_loops = loops.copy()
    period = system.boundary.period
    radii = np.full(len(interactions), math.inf)
    for index, interaction in enumerate(interactions):
        kernel, divides = interaction.kernel, interaction.divides
        place = interaction.population, interaction.partner
        method = method_of(interaction, system)
        mass_of_each = interaction.partner_mass / sizes[interaction.partner]
        if method == CHEBYSHEV:
            pairwise_loops[place] = force_loop(kernel, mass_of_each, period)
        if method != WINDOWS:
            factor = interaction.partner_mass if divides else mass_of_each
            loops[place] = force_loop(kernel, factor, period, system.dimension, divides)
        elif kernel.name == "bounded_confidence":
            radii[index] = kernel.radius
        elif kernel.constant_value is None and not divides:
            loops[place] = force_loop(kernel.unit, 1.0)
    return FastSums(
        populations=np.array([pair.population for pair in interactions], np.int64),
        partners=np.array([pair.partner for pair in interactions], np.int64),
        methods=np.array([method_of(pair, system) for pair in interactions], np.int64),
        loops=stack_loops(loops, len(sizes)),
        pairwise_loops=stack_loops(pairwise_loops, len(sizes)),
        rates=np.array([pair.partner_mass * pair.kernel.strength for pair in interactions], float),
        radii=radii,
        divides=np.array([pair.divides for pair in interactions], bool),
        period=period,
        node_counts=np.full(len(interactions), FEWEST_NODES),
        next_tries=np.ones(len(interactions), np.int64),  # Step 0 moves nobody.
        is_too_rough=np.zeros(len(interactions), bool),
    )


@inner
def sort_population(particles: Particles, population: int, axis: int) -> None:
    """Bring one population's `order` and `ordered` states along one axis up to date."""
    span = span_of(particles, population)
    resort(particles.states[axis][span], particles.order[axis][span], particles.ordered[axis][span])


@inner
def add_velocities(sums: FastSums, particles: Particles, step: int, velocity: np.ndarray) -> None:
    """Add the forces of all partners to `velocity`, which is over (axis, particle)."""
    is_sorted = np.zeros(particles.starts.size - 1, np.bool_)
    for interaction in range(sums.methods.size):
        if sums.methods[interaction] == MEAN:
            _add_pull_of_mean(sums, interaction, particles, velocity)
        elif sums.methods[interaction] == CHEBYSHEV:
            _add_interpolated(sums, interaction, particles, step, velocity[0])
        else:
            for population in sums.populations[interaction], sums.partners[interaction]:
                if not is_sorted[population]:
                    sort_population(particles, population, 0)
                    is_sorted[population] = True
            _add_window_sums(sums, interaction, particles, velocity[0])


@inner
def span_of(particles: Particles, population: int) -> slice:
    """Return the slice of all particles that belongs to one population."""
    return slice(particles.starts[population], particles.starts[population + 1])


@inner
def _add_pull_of_mean(
    sums: FastSums, interaction: int, particles: Particles, velocity: np.ndarray
) -> None:
    """Add a force that is linear in the partner's state, so that all partners act as their mean."""
    agents = span_of(particles, sums.populations[interaction])
    partners = span_of(particles, sums.partners[interaction])
    weights = particles.weights[partners]
    mean = np.empty_like(particles.states)  # The loop takes blocks with one stride.
    for axis in range(len(mean)):
        mean[axis, 0] = dot(weights, particles.states[axis][partners]) / weights.size
    loop = loop_at(sums.loops, sums.populations[interaction], sums.partners[interaction])
    total_weight = np.full(1, float(weights.size))
    add_force_sums(
        loop, particles.states[:, agents], mean[:, :1], total_weight, velocity[:, agents]
    )


@inner
def _add_window_sums(
    sums: FastSums, interaction: int, particles: Particles, velocity: np.ndarray
) -> None:
    """Add the force of the partners within a radius, from both populations' sorted states."""
    agents = span_of(particles, sums.populations[interaction])
    partners = span_of(particles, sums.partners[interaction])
    x, y = particles.ordered[0][agents], particles.ordered[0][partners]
    partner_order, partner_weights = particles.order[0][partners], particles.weights[partners]
    weights = np.empty(y.size)
    for j in range(y.size):
        weights[j] = partner_weights[partner_order[j]]
    totals = np.zeros((2, x.size))
    sum_over_windows(x, y, weights, sums.radii[interaction], sums.period, totals)
    neighbours, gaps = totals[0], totals[1]

    loop = loop_at(sums.loops, sums.populations[interaction], sums.partners[interaction])
    if loop.address:
        _scale_by_shape(loop, x, gaps)
    factor = sums.rates[interaction] / y.size
    if sums.divides[interaction]:
        factor = sums.rates[interaction]
        for i in range(x.size):
            gaps[i] = gaps[i] / neighbours[i] if neighbours[i] > 0 else 0.0
    order, out = particles.order[0][agents], velocity[agents]
    for i in range(x.size):
        out[order[i]] += factor * gaps[i]


@inner
def _scale_by_shape(loop: KernelLoop, agents: np.ndarray, values: np.ndarray) -> None:
    """Multiply each agent's value by a shape that depends on that agent alone.

    The shape is the force of a partner at 1, less that of a partner at 0.
    """
    partners = np.zeros((1, 2))
    partners[0, 0] = 1.0
    weights = np.ones(2)
    weights[1] = -1.0
    shapes = np.zeros((1, agents.size))
    add_force_sums(loop, agents.reshape(1, -1), partners, weights, shapes)
    for i in range(agents.size):
        values[i] *= shapes[0, i]


@inner
def _add_interpolated(
    sums: FastSums, interaction: int, particles: Particles, step: int, velocity: np.ndarray
) -> None:
    """Add a kernel's force by interpolation if that is accurate, and else from all pairs."""
    population, partner = sums.populations[interaction], sums.partners[interaction]
    agents, partners = span_of(particles, population), span_of(particles, partner)
    x, y = particles.states[0][agents], particles.states[0][partners]
    weights, out = particles.weights[partners], velocity[agents]
    loop = loop_at(sums.loops, population, partner)
    pairwise_loop = loop_at(sums.pairwise_loops, population, partner)
    most_nodes = min(MOST_NODES, min(x.size, y.size) // PARTICLES_PER_NODE)
    is_affordable = x.size * y.size <= MAX_PAIRED**2

    if step >= sums.next_tries[interaction]:
        forces = np.empty(x.size)
        rounding = ROUNDING * abs(sums.rates[interaction]) * (abs(x[0]) + abs(y[0]))
        first_probe = step * 7919  # A large prime gives each step different probes.
        checks_kernel = (step - sums.next_tries[interaction]) % STEPS_PER_KERNEL_CHECK == 0
        while sums.node_counts[interaction] <= most_nodes:
            nodes = sums.node_counts[interaction]
            is_accurate = interpolate_forces(
                loop, x, y, weights, nodes, rounding, first_probe, forces
            )
            if is_accurate and checks_kernel:
                is_accurate = resolves_kernel(pairwise_loop, x, y, nodes, rounding, first_probe)
            if is_accurate:
                add_scaled(out, 1.0, forces)
                return
            sums.node_counts[interaction] *= 2
        sums.node_counts[interaction] = FEWEST_NODES
        sums.next_tries[interaction] = step + STEPS_OF_REST

    if is_affordable:
        add_force_sums(loop, x.reshape(1, -1), y.reshape(1, -1), weights, out.reshape(1, -1))
    elif np.isfinite(dot(x, x) + dot(y, y)):  # A run that has diverged fails for that reason.
        sums.is_too_rough[interaction] = True
