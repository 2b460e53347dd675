"""Velocities of a few particles, with blurred kernels and an adjoint.

Each interaction is summed by the method that suits it.

| Method | For | How |
|---|---|---|
| `LINEAR` | `constant`, except on a torus | A pull towards the partners' mean |
| `MEAN` | `sznajd`, except on a torus | `direct_sums`, with that mean as the only partner |
| `TABLE` | Other kernels that depend on the distance alone | The blurred tables of `pair_forces` |
| `DIRECT` | Any other kernel | `direct_sums`, over all pairs |

For `TABLE` the partners are written out twice, and slid past the agents one place at a time. No
loop then has a sum in it, and all of them vectorise. States are over (population, axis, particle).
"""

from typing import NamedTuple

import numpy as np

from tpbb.jit.decorators import frequent, inner
from tpbb.model.grid import Interval
from tpbb.model.interactions import Interaction
from tpbb.model.kernels import Kernel
from tpbb.model.system import System
from tpbb.numerics.direct_sums import add_direct_sums, add_direct_sums_adjoint, compile_direct_sum
from tpbb.numerics.interactions import fast_sums
from tpbb.numerics.kernel_loops import KernelLoop, KernelLoops, loop_at, stack_loops
from tpbb.numerics.pair_forces import (
    VALUE,
    BlurredKernels,
    add_pair_forces,
    add_pair_forces_adjoint,
    blur_kernels,
    depends_on_distance_alone,
    pair_workspace,
)

LINEAR, MEAN, TABLE, DIRECT = range(4)
#: The rows of the table of loops.
FORWARD, ADJOINT = range(2)


class BlurredPairs(NamedTuple):
    """A system's interactions, for a few particles of equal weight in each population."""

    #: The number of particles in each population.
    sizes: np.ndarray
    #: For each interaction: the population that feels it, the partners' population, and the method.
    populations: np.ndarray
    partners: np.ndarray
    methods: np.ndarray
    #: For `LINEAR`: each interaction's ρ·K.
    linear_rates: np.ndarray
    #: For `TABLE`: each interaction's kernel.
    kernels: BlurredKernels
    #: For `MEAN` and `DIRECT`: the loops, over (`FORWARD` or `ADJOINT`, interaction).
    loops: KernelLoops


def method_of(interaction: Interaction, system: System, domain: Interval) -> int:
    """Return the method that suits an interaction. Its kernel is probed in the domain."""
    if fast_sums.method_of(interaction, system) == fast_sums.MEAN:
        return MEAN if interaction.kernel.constant_value is None else LINEAR
    is_radial = depends_on_distance_alone(interaction.kernel, domain, system.dimension)
    return TABLE if is_radial else DIRECT


def prepare(
    system: System, sizes: np.ndarray, domain: Interval, blur: float, width: float
) -> BlurredPairs:
    """Prepare the interactions for populations of these sizes, in a region of this width."""
    interactions = system.acting_interactions
    methods = [method_of(interaction, system, domain) for interaction in interactions]
    linear_rates = np.zeros(len(interactions))
    weighted_kernels = [(Kernel(name="zero"), 0.0)] * len(interactions)
    # An entry without an address is never called. One is needed to give the table its type.
    loops = {(FORWARD, 0): KernelLoop(0, np.zeros(1, np.float32))}
    for which, (interaction, method) in enumerate(zip(interactions, methods, strict=True)):
        kernel, mass = interaction.kernel, interaction.partner_mass
        mass_of_each = mass / sizes[interaction.partner]
        if method == LINEAR:
            linear_rates[which] = mass * kernel.strength
        elif method == TABLE:
            weighted_kernels[which] = kernel, mass_of_each
        else:
            factor = mass if method == MEAN else mass_of_each
            direct_sum = compile_direct_sum(kernel, factor, system, domain, blur)
            loops[FORWARD, which] = direct_sum.forward
            loops[ADJOINT, which] = direct_sum.adjoint
    return BlurredPairs(
        sizes=sizes,
        populations=np.array([interaction.population for interaction in interactions], np.int64),
        partners=np.array([interaction.partner for interaction in interactions], np.int64),
        methods=np.array(methods, np.int64),
        linear_rates=linear_rates,
        kernels=blur_kernels(weighted_kernels, system, domain, blur, width),
        loops=stack_loops(loops, max(2, len(interactions))),
    )


@inner
def add_velocities(interactions: BlurredPairs, states: np.ndarray, velocity: np.ndarray) -> None:
    """Add the forces of all partners to each particle's velocity."""
    for which in range(interactions.methods.size):
        method = interactions.methods[which]
        if method == TABLE:
            _add_from_table(interactions, which, states, velocity)
            continue
        population, partner = interactions.populations[which], interactions.partners[which]
        agents = _particles_of(interactions, states, population)
        partners = _particles_of(interactions, states, partner)
        out = _particles_of(interactions, velocity, population)
        loop = loop_at(interactions.loops, FORWARD, which)
        if method == LINEAR:
            _add_linear(interactions.linear_rates[which], agents, partners, out)
        elif method == MEAN:
            add_direct_sums(loop, agents, _mean_of(partners), out)
        else:
            add_direct_sums(loop, agents, partners, out)


@inner
def add_velocities_adjoint(
    interactions: BlurredPairs,
    states: np.ndarray,
    adjoint_velocity: np.ndarray,
    adjoint_state: np.ndarray,
) -> None:
    """Add the cost's derivatives by the particles' states, given those by their velocities."""
    for which in range(interactions.methods.size):
        method = interactions.methods[which]
        if method == TABLE:
            _add_from_table_adjoint(interactions, which, states, adjoint_velocity, adjoint_state)
            continue
        population, partner = interactions.populations[which], interactions.partners[which]
        agents = _particles_of(interactions, states, population)
        partners = _particles_of(interactions, states, partner)
        adjoint_force = _particles_of(interactions, adjoint_velocity, population)
        adjoint_agents = _particles_of(interactions, adjoint_state, population)
        adjoint_partners = _particles_of(interactions, adjoint_state, partner)
        loop = loop_at(interactions.loops, ADJOINT, which)
        if method == LINEAR:
            rate = interactions.linear_rates[which]
            _add_linear_adjoint(rate, adjoint_force, adjoint_agents, adjoint_partners)
        elif method == MEAN:
            mean = _mean_of(partners)
            adjoint_mean = np.zeros_like(mean)
            add_direct_sums_adjoint(loop, agents, mean, adjoint_force, adjoint_agents, adjoint_mean)
            _mean_of_adjoint(adjoint_mean, adjoint_partners)
        else:
            add_direct_sums_adjoint(
                loop, agents, partners, adjoint_force, adjoint_agents, adjoint_partners
            )


@inner
def _particles_of(interactions: BlurredPairs, values: np.ndarray, population: int) -> np.ndarray:
    """Return a view of one population's values, without padding, over (axis, particle)."""
    return values[population, :, : interactions.sizes[population]]


@inner
def _add_linear(rate: float, agents: np.ndarray, partners: np.ndarray, out: np.ndarray) -> None:
    """Add the force rate·(ȳ − x), where ȳ is the partners' mean."""
    for k in range(len(agents)):
        mean = partners[k].sum() / partners.shape[1]
        for i in range(agents.shape[1]):
            out[k, i] += rate * (mean - agents[k, i])


@inner
def _add_linear_adjoint(
    rate: float, adjoint_force: np.ndarray, adjoint_agents: np.ndarray, adjoint_partners: np.ndarray
) -> None:
    """Add the cost's derivatives by the agents and the partners, through rate·(ȳ − x)."""
    partner_count = adjoint_partners.shape[1]
    for k in range(len(adjoint_force)):
        for i in range(adjoint_force.shape[1]):
            adjoint_agents[k, i] -= rate * adjoint_force[k, i]
        by_each_partner = np.float32(rate * adjoint_force[k].sum() / partner_count)
        for j in range(partner_count):
            adjoint_partners[k, j] += by_each_partner


@inner
def _mean_of(block: np.ndarray) -> np.ndarray:
    """Return the mean of a block of particles, as a block of one."""
    mean = np.empty((len(block), 1), np.float32)
    for k in range(len(block)):
        mean[k, 0] = block[k].sum() / block.shape[1]
    return mean


@inner
def _mean_of_adjoint(adjoint_mean: np.ndarray, adjoint_block: np.ndarray) -> None:
    """Share the cost's derivative by a block's mean equally among its particles."""
    axes, size = adjoint_block.shape
    for k in range(axes):
        for j in range(size):
            adjoint_block[k, j] += adjoint_mean[k, 0] / size


@inner
def _add_from_table(
    interactions: BlurredPairs, which: int, states: np.ndarray, velocity: np.ndarray
) -> None:
    """Add the forces of one interaction whose kernel is radial."""
    axes = states.shape[1]
    work = pair_workspace(axes, states.shape[2])
    population, partner = interactions.populations[which], interactions.partners[which]
    size, partner_count = interactions.sizes[population], interactions.sizes[partner]
    agents = states[population]
    out = velocity[population]
    partners = _repeated(states[partner], partner_count, size + partner_count)
    reactions = np.zeros_like(partners)
    first, mutual_end, end = _shifts(interactions, which)
    for shift in range(first, end):
        add_pair_forces(interactions.kernels, which, agents, partners, shift, size, work, out)
        if shift < mutual_end:
            for k in range(axes):
                for i in range(size):
                    reactions[k, np.uintp(shift + i)] -= work.rows[VALUE, i] * work.gaps[k, i]
    _add_folded(reactions, partner_count, velocity[partner])


@inner
def _add_from_table_adjoint(
    interactions: BlurredPairs,
    which: int,
    states: np.ndarray,
    adjoint_velocity: np.ndarray,
    adjoint_state: np.ndarray,
) -> None:
    """Add the cost's derivatives by the states, through one interaction whose kernel is radial."""
    axes = states.shape[1]
    work = pair_workspace(axes, states.shape[2])
    population, partner = interactions.populations[which], interactions.partners[which]
    size, partner_count = interactions.sizes[population], interactions.sizes[partner]
    adjoint_force = adjoint_velocity[population]
    adjoint_agents = adjoint_state[population]
    partners = _repeated(states[partner], partner_count, size + partner_count)
    adjoint_reaction = _repeated(adjoint_velocity[partner], partner_count, size + partner_count)
    adjoint_partners = np.zeros_like(partners)
    adjoint_pair = np.empty_like(adjoint_force)
    first, mutual_end, end = _shifts(interactions, which)
    for shift in range(first, end):
        is_mutual = np.float32(shift < mutual_end)
        for k in range(axes):
            for i in range(size):
                reaction = adjoint_reaction[k, np.uintp(shift + i)]
                adjoint_pair[k, i] = adjoint_force[k, i] - is_mutual * reaction
        add_pair_forces_adjoint(
            interactions.kernels,
            which,
            states[population],
            partners,
            shift,
            size,
            work,
            adjoint_pair,
            adjoint_agents,
            adjoint_partners,
        )
    _add_folded(adjoint_partners, partner_count, adjoint_state[partner])


@frequent
def _shifts(interactions: BlurredPairs, which: int) -> tuple[int, int, int]:
    """Return the shifts that pair all agents: the first, the end of the mutual ones, and the end.

    Within a population, a radial force is equal and opposite. A mutual shift then serves both
    agents of each pair, and half the shifts suffice.
    """
    partner = interactions.partners[which]
    count = interactions.sizes[partner]
    if interactions.populations[which] == partner:
        return 1, (count + 1) // 2, count // 2 + 1
    return 0, 0, count


@inner
def _repeated(block: np.ndarray, size: int, length: int) -> np.ndarray:
    """Return the first `size` columns of a block, repeated to fill `length` columns."""
    out = np.empty((len(block), length), np.float32)
    for k in range(len(block)):
        for j in range(length):
            out[k, j] = block[k, j] if j < size else out[k, j - size]
    return out


@frequent
def _add_folded(repeated: np.ndarray, size: int, out: np.ndarray) -> None:
    """Add each column of a block that repeats every `size` columns to its original in `out`."""
    for k in range(len(repeated)):
        for start in range(0, repeated.shape[1], size):
            for j in range(min(size, repeated.shape[1] - start)):
                out[k, j] += repeated[k, np.uintp(start + j)]
