"""Forces between paired agents, with derivatives, for optimisers in any dimension.

A kernel that depends on the distance alone is read from a blurred table, so that a confidence
bound has a gradient. Any other is called as it is, and has central differences as wide as the blur.
Blocks of agents are over (axis, agent), in single precision.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tpbb.jit.decorators import compiled, frequent
from tpbb.model.geometry import inverse_period, shortest
from tpbb.model.grid import Interval
from tpbb.model.kernels import Kernel
from tpbb.model.sampling import probe_pairs
from tpbb.model.system import System
from tpbb.numerics.finite_differences import is_finite
from tpbb.numerics.kernel_loops import (
    KernelLoop,
    KernelLoops,
    kernel_values,
    loop_at,
    stack_loops,
    value_loop,
)

#: The distances at which a radial kernel is tabulated.
NODES = 2048
#: The rows of a workspace hold, for each pair: K, its slope over the distance divided by the
#: distance, the cost's derivative by K, and a spare number.
VALUE, SLOPE, ADJOINT_VALUE, SPARE = range(4)


class BlurredKernels(NamedTuple):
    """Several kernels, each either tabulated over the distance or compiled as a loop."""

    #: Over (kernel, node): the value, and the rise to the next node, packed into one word.
    tables: np.ndarray
    #: Their first row has the loop of each kernel that isn't radial, and else the address 0.
    loops: KernelLoops
    nodes_per_unit: np.float32
    blur: np.float32
    period: np.float32


def blur_kernels(
    weighted: Sequence[tuple[Kernel, float]],
    system: System,
    domain: Interval,
    blur: float,
    width: float,
) -> BlurredKernels:
    """Tabulate kernels, each with a factor, for agents up to twice the width apart on each axis.

    Whether a kernel depends on the distance alone is judged in the domain.
    """
    dimension = system.dimension
    spacing = 2 * width * dimension**0.5 / NODES
    tables = np.zeros((len(weighted), NODES, 2), np.float32)
    # One unused entry gives the table of loops its type, even if all kernels are radial.
    loops = {(0, len(weighted)): KernelLoop(0, np.zeros(1, np.float32))}
    for index, (kernel, factor) in enumerate(weighted):
        if not depends_on_distance_alone(kernel, domain, dimension):
            loops[0, index] = value_loop(kernel, factor, dimension)
        else:
            profile = _radial_profile(kernel, dimension, spacing)
            values = factor * _smoothed(profile, max(1, round(blur / spacing)))
            tables[index] = np.column_stack([values, np.diff(values, append=values[-1])])
    return BlurredKernels(
        tables=tables.view(np.uint64)[..., 0].copy(),
        loops=stack_loops(loops, len(weighted) + 1),
        nodes_per_unit=np.float32(1 / spacing),
        blur=np.float32(blur),
        period=np.float32(system.boundary.period),
    )


def _smoothed(profile: np.ndarray, half_width: int) -> np.ndarray:
    """Average a kernel's profile over a Hann window. The profile is even about the distance 0."""
    window = np.hanning(2 * half_width + 3)[1:-1]
    padded = np.pad(profile, (half_width, 0), "reflect")
    padded = np.pad(padded, (0, half_width), "edge")
    return np.convolve(padded, window / window.sum(), "valid")


@functools.lru_cache(64)
def depends_on_distance_alone(kernel: Kernel, domain: Interval, dimension: int) -> bool:
    """Tell whether a kernel is radial, as far as some pairs of states in the domain show."""
    x, y = probe_pairs(domain, dimension)
    every = len(x) // 2000
    x, y = x[::every], y[::every]
    y = y + 1e-4 * np.pi * (x - y)  # This moves the pairs off any jump of the kernel.
    radial_values = _at_distances(kernel, np.linalg.norm(y - x, axis=1), dimension)
    return bool(np.allclose(kernel.between(x, y), radial_values))


@functools.lru_cache(64)
def _radial_profile(kernel: Kernel, dimension: int, spacing: float) -> np.ndarray:
    """Return a radial kernel at equally spaced distances, or 0 where it is not finite."""
    values = _at_distances(kernel, spacing * np.arange(NODES), dimension)
    return np.nan_to_num(values, posinf=0, neginf=0)


def _at_distances(kernel: Kernel, distances: np.ndarray, dimension: int) -> np.ndarray:
    """Return K for an agent at the origin, and partners at these distances along the first axis."""
    partners = np.outer(distances, np.eye(dimension)[0])
    return kernel.between(0 * partners, partners)


class PairWorkspace(NamedTuple):
    """Scratch arrays for the forces of one set of pairs. Callers may read `gaps` and `rows`."""

    #: Over (axis, pair): y − x, and copies of x and of y.
    gaps: np.ndarray
    agents: np.ndarray
    partners: np.ndarray
    #: Over (`VALUE` to `SPARE`, pair).
    rows: np.ndarray
    #: Each pair's node in the table, and the word that is stored there.
    nodes: np.ndarray
    words: np.ndarray


@compiled
def pair_workspace(axes: int, size: int) -> PairWorkspace:
    """Allocate the scratch arrays for up to `size` pairs."""
    blocks = np.zeros((3, axes, size), np.float32)
    rows = np.zeros((4, size), np.float32)
    nodes = np.zeros(size, np.uint32)
    words = np.zeros(size, np.uint64)
    return PairWorkspace(blocks[0], blocks[1], blocks[2], rows, nodes, words)


@frequent
def add_pair_forces(
    kernels: BlurredKernels,
    which: int,
    agents: np.ndarray,
    partners: np.ndarray,
    shift: int,
    size: int,
    work: PairWorkspace,
    out: np.ndarray,
) -> None:
    """Add the force K(x, y)(y − x) of one of the kernels to `out`, for `size` agents.

    Agent i meets partner `shift` + i.
    """
    gaps, rows = work.gaps, work.rows
    _evaluate_kernel(kernels, which, agents, partners, np.uintp(shift), size, work)
    for k in range(len(agents)):
        for i in range(size):
            out[k, i] += rows[VALUE, i] * gaps[k, i]


@frequent
def add_pair_forces_adjoint(
    kernels: BlurredKernels,
    which: int,
    agents: np.ndarray,
    partners: np.ndarray,
    shift: int,
    size: int,
    work: PairWorkspace,
    adjoint_force: np.ndarray,
    adjoint_agents: np.ndarray,
    adjoint_partners: np.ndarray,
) -> None:
    """Add the cost's derivatives by both members of each pair, given those by the pairs' forces."""
    gaps, rows = work.gaps, work.rows
    start = np.uintp(shift)
    _evaluate_kernel(kernels, which, agents, partners, start, size, work)
    for i in range(size):
        rows[ADJOINT_VALUE, i] = adjoint_force[0, i] * gaps[0, i]
    for k in range(1, len(agents)):
        for i in range(size):
            rows[ADJOINT_VALUE, i] += adjoint_force[k, i] * gaps[k, i]

    # The force depends on the gap y − x both directly and through a radial kernel.
    for k in range(len(agents)):
        for i in range(size):
            rows[SPARE, i] = (
                rows[VALUE, i] * adjoint_force[k, i]
                + rows[SLOPE, i] * rows[ADJOINT_VALUE, i] * gaps[k, i]
            )
        for i in range(size):
            adjoint_agents[k, i] -= rows[SPARE, i]
        for i in range(size):
            adjoint_partners[k, start + np.uintp(i)] += rows[SPARE, i]

    if not _is_radial(kernels, which):
        for k in range(len(agents)):
            _add_difference(kernels, which, work, work.agents[k][:size], adjoint_agents[k])
            _add_difference(
                kernels, which, work, work.partners[k][:size], adjoint_partners[k][shift:]
            )


@frequent
def _is_radial(kernels: BlurredKernels, which: int) -> bool:
    """Tell whether one of the kernels depends on the distance alone."""
    return bool(kernels.loops.addresses[0, which] == 0)


@frequent
def _add_difference(
    kernels: BlurredKernels, which: int, work: PairWorkspace, moved: np.ndarray, out: np.ndarray
) -> None:
    """Add the cost's derivative through a kernel that isn't radial, by a central difference.

    `moved` is one coordinate of the workspace's agents or partners. It is moved up by the blur,
    then down by twice that, and then back.
    """
    loop = loop_at(kernels.loops, 0, which)
    rows = work.rows
    for move in range(3):
        for i in range(moved.size):
            moved[i] += np.float32(-2 if move == 1 else 1) * kernels.blur
        if move < 2:
            values = rows[SLOPE if move == 0 else SPARE][: moved.size]
            kernel_values(loop, work.agents, work.partners, values)
    for i in range(moved.size):
        slope = (rows[SLOPE, i] - rows[SPARE, i]) * (np.float32(0.5) / kernels.blur)
        out[i] += rows[ADJOINT_VALUE, i] * slope if is_finite(slope) else np.float32(0)


@frequent
def _evaluate_kernel(
    kernels: BlurredKernels,
    which: int,
    agents: np.ndarray,
    partners: np.ndarray,
    start: np.uintp,
    size: int,
    work: PairWorkspace,
) -> None:
    """Fill the workspace with each pair's gap y − x, and with the kernel's value and slope."""
    gaps, rows = work.gaps, work.rows
    zero = np.float32(0)
    inverse = np.float32(inverse_period(kernels.period))
    for k in range(len(agents)):
        for i in range(size):
            gap = shortest(partners[k, start + np.uintp(i)] - agents[k, i], kernels.period, inverse)
            gaps[k, i] = gap
            # This row gathers the squared distance until the slope takes its place.
            rows[SLOPE, i] = gap * gap + (rows[SLOPE, i] if k else zero)
    if _is_radial(kernels, which):
        _read_table(kernels, which, size, work)
        return

    for k in range(len(agents)):
        for i in range(size):
            work.agents[k, i] = agents[k, i]
            work.partners[k, i] = agents[k, i] + gaps[k, i]
    kernel_values(loop_at(kernels.loops, 0, which), work.agents, work.partners, rows[VALUE][:size])
    for i in range(size):
        rows[VALUE, i] = rows[VALUE, i] if is_finite(rows[VALUE, i]) else zero
        rows[SLOPE, i] = zero


@frequent
def _read_table(kernels: BlurredKernels, which: int, size: int, work: PairWorkspace) -> None:
    """Turn the workspace's squared distances into a radial kernel's values and slopes.

    The look-up has a loop of its own, so that the two around it vectorise.
    """
    rows, nodes, words = work.rows, work.nodes, work.words
    last = np.float32(NODES - 1)
    for i in range(size):
        scaled = np.sqrt(rows[SLOPE, i]) * kernels.nodes_per_unit
        scaled = scaled if scaled < last else last
        rows[SLOPE, i] = scaled
        nodes[i] = np.int32(scaled)
    for i in range(size):
        words[i] = kernels.tables[which, nodes[i]]
    for i in range(size):
        value = np.uint32(words[i]).view(np.float32)
        rise = np.uint32(words[i] >> np.uint64(32)).view(np.float32)
        scaled = rows[SLOPE, i]
        rows[VALUE, i] = value + rise * (scaled - np.floor(scaled))
        # The small number keeps the slope over the distance finite where two agents coincide.
        rows[SLOPE, i] = rise * kernels.nodes_per_unit**2 / (scaled + np.float32(1e-3))
