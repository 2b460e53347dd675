"""Velocities as exact sums over all pairs of particles, in double precision."""

from collections.abc import Sequence

import numpy as np

from tpbb.jit.decorators import compiled
from tpbb.model.interactions import Interaction
from tpbb.model.system import System
from tpbb.numerics.interactions.fast_sums import Particles
from tpbb.numerics.kernel_loops import KernelLoops, add_force_sums, force_loop, loop_at, stack_loops


def prepare(system: System, interactions: Sequence[Interaction], sizes: list[int]) -> KernelLoops:
    """Compile some interactions, over (population, partners' population), for these sizes."""
    loops = {}
    for interaction in interactions:
        divides = interaction.divides
        factor = interaction.partner_mass / (1 if divides else sizes[interaction.partner])
        period = system.boundary.period
        loop = force_loop(interaction.kernel, factor, period, system.dimension, divides)
        loops[interaction.population, interaction.partner] = loop
    return stack_loops(loops, len(sizes))


@compiled
def add_velocities(
    loops: KernelLoops, particles: Particles, velocity: np.ndarray, rank: int, threads: int
) -> None:
    """Add the forces of all partners to `velocity`. It is over (axis, particle).

    The thread of this rank does its share of each population's particles.
    """
    states, starts = particles.states, particles.starts
    for population in range(starts.size - 1):
        first = starts[population]
        count = starts[population + 1] - first
        share = slice(first + rank * count // threads, first + (rank + 1) * count // threads)
        for partner in range(starts.size - 1):
            add_force_sums(
                loop_at(loops, population, partner),
                states[:, share],
                states[:, starts[partner] : starts[partner + 1]],
                particles.weights[starts[partner] :],
                velocity[:, share],
            )
