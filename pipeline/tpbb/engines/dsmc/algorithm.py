"""One time step of the paper's Algorithm 1, the TPBB algorithm of Section 4.

The paper writes step 2 once for the followers and once for the leaders. Here it is written once,
for any population, and each population that it heeds:

| In the paper | Followers | Leaders | Here |
|---|---|---|---|
| 0. Solve the feedback map F | | | `tpbb.control.binary.bellman.solver` |
| 1. Sample the initial laws | | | `tpbb.engines.random_streams` |
| 2. Average F over the followers, to φ | | a | `time_loop.average_feedback` |
| Round δt·ρ/ε·N to a number of collisions | a | b | `selection.block_counts` |
| Select so many, without repetition | b, e | c | `collide`, by `selection.select` |
| Draw a partner for each, with repetition | c, f | d | `collide`, by `_draw_partners` |
| x′ = x + ε·K(x, y)(y − x) | c, f | d | `collide`, by `_interact` |
| A leader also jumps by 2ε·φ(y, y′) | | d | `collide`, by `look_up_pair_drift` |
| The others stay where they are | g | e | `update_particles` starts from a copy |

The averaged map is kept as 2ρL·φ, whose mean over a leader's partners is the drift Φ. A leader
jumps by ε/ρL times that, which is the paper's 2ε·φ.

Partners are read from the start of the step. Beyond the paper, everybody then takes a step of their
own drift and noise, and a control that isn't the paper's feedback moves every leader by δt·Φ. So
does a rival's. Last, turnover replaces some agents.

The particles are worked on in blocks that fit the cache. Each block is selected, moved and measured
in one go, and threads take the blocks in turn.
"""

import numpy as np

from tpbb.engines.dsmc import motion
from tpbb.engines.dsmc.data import NO_CONTROLS, Parameters, Step, Tallies, Workspace, block_stream
from tpbb.engines.dsmc.look_up import look_up_drift, look_up_pair_drift
from tpbb.engines.dsmc.measuring import measure_block
from tpbb.engines.dsmc.selection import BLOCK, select
from tpbb.jit.blocks import gather_points, load, store
from tpbb.jit.decorators import inner
from tpbb.jit.intrinsics import take_ticket
from tpbb.jit.random import draw, draw_indices, swap
from tpbb.numerics.kernel_loops import KernelLoop, kernel_values, loop_at

#: So many collisions stay in the nearest cache.
_TILE = 1024


@inner
def update_particles(
    parameters: Parameters,
    step: Step,
    tallies: Tallies,
    work: Workspace,
    tickets: np.ndarray,
    rank: int,
) -> int:
    """Take one time step, which is step 2 of Algorithm 1, for as many blocks as this thread gets.

    `tickets` counts, for each population, the blocks that some thread has taken. Return the number
    of blocks that this one moved.
    """
    moved = 0
    axes = step.old.shape[1]
    for population in range(tickets.size):
        while True:
            index = take_ticket(tickets, population)
            first = parameters.starts[population] + index * BLOCK
            end = min(first + BLOCK, parameters.starts[population + 1])
            if first >= end:
                break
            # A block is over (axis, particle). On a line it can be worked on where it will stay.
            flat = (step.new[first:end] if axes == 1 else work.block).reshape(-1)
            block = flat[: axes * (end - first)].reshape(axes, -1)
            stream = block_stream(step.stream, population, index)

            load(step.old[first:end], block)
            collide(parameters, step, population, index, block, stream, work)
            motion.move(
                parameters.motions,
                population,
                block,
                step.length,
                step.contexts[0],
                stream,
                work.spare,
            )
            measure_block(parameters, step, population, index, block, tallies, work, rank)
            if axes > 1:
                store(block, step.new[first:end])
            moved += 1
    return moved


@inner
def collide(
    parameters: Parameters,
    step: Step,
    population: int,
    index: int,
    block: np.ndarray,
    stream: np.uint64,
    work: Workspace,
) -> None:
    """Let a block's selected particles collide with random partners, and apply the control."""
    axes, size = block.shape
    counts = step.counts[parameters.first_blocks[population] + index]

    # Select without repetition: shuffle the block, so that those who collide with each population
    # lie together.
    swaps = select(size, counts, draw(stream, 0), work.group_starts, work.indices)
    for axis in range(axes):
        swap(block[axis], swaps)

    are_leaders = population == parameters.steered
    has_controls = parameters.control_starts[population] != NO_CONTROLS
    is_controlled = has_controls or (are_leaders and step.drift.size > 0)
    in_collisions = are_leaders and parameters.in_collisions
    has_pair_drift = in_collisions and step.packed_pair_drift.size > 0
    if is_controlled and not has_pair_drift:
        duration = parameters.jump if in_collisions else step.length
        if has_controls:
            first = parameters.control_starts[population] + index * BLOCK
            _copy_controls(step.controls, first, size, duration, swaps, work.displacements)
        else:
            look_up_drift(step.drift, parameters.grid, duration, block[0], work.displacements[0])

    for partner in range(counts.size):
        start, count = work.group_starts[partner], counts[partner]
        if not count:
            continue
        candidates = step.old[parameters.starts[partner] : parameters.starts[partner + 1]]
        _draw_partners(candidates, count, draw(stream, 1 + partner), work)

        # The paper's feedback reaches a leader only when it collides with another leader.
        gets_feedback = is_controlled and in_collisions and partner == population
        if gets_feedback and has_pair_drift:
            look_up_pair_drift(
                step.packed_pair_drift,
                parameters.grid,
                parameters.jump,
                block[0][start : start + count],
                work.partners[0],
                work.indices,
                work.spare[0],
                work.displacements[0][start:],
            )
        kernel = loop_at(parameters.kernels, population, partner)
        period = parameters.motions.period
        _interact(kernel, period, block, start, count, work.partners, work.spare[0])
        if gets_feedback:
            _displace(block, work.displacements, start, count)

    if is_controlled and not in_collisions:
        _displace(block, work.displacements, 0, size)


@inner
def _draw_partners(candidates: np.ndarray, count: int, stream: np.uint64, work: Workspace) -> None:
    """Draw `count` partners uniformly and with repetition, into the workspace's `partners`."""
    places = draw_indices(len(candidates), count, stream, work.indices)
    gather_points(candidates, places, work.partners, work.spare[0])


@inner
def _interact(
    kernel: KernelLoop,
    period: float,
    block: np.ndarray,
    start: int,
    count: int,
    partners: np.ndarray,
    spare: np.ndarray,
) -> None:
    """Apply the binary interaction x ← x + ε·K(x, y)(y − x) of the paper's Section 3.

    It moves `count` particles of the block, from `start` on, each towards its partner y. The
    `kernel` gives ε·K, since it was compiled with ε as a factor.
    """
    if period:
        for axis in range(len(block)):
            motion.bring_near(partners[axis], block[axis][start : start + count], period)
    for done in range(0, count, _TILE):
        strengths = spare[: min(_TILE, count - done)]
        kernel_values(kernel, block[:, start + done :], partners[:, done:], strengths)
        for axis in range(len(block)):
            x, y = block[axis][start + done :], partners[axis][done:]
            for i in range(strengths.size):
                x[i] += strengths[i] * (y[i] - x[i])


@inner
def _copy_controls(
    controls: np.ndarray,
    first: int,
    size: int,
    duration: float,
    swaps: np.ndarray,
    displacements: np.ndarray,
) -> None:
    """Fill in duration·Φ for the block that begins at `first`, and shuffle it like that block."""
    for axis in range(len(controls)):
        source = controls[axis][first:]
        out = displacements[axis]
        for i in range(size):
            out[i] = np.float32(duration) * source[i]
        swap(out, swaps)


@inner
def _displace(block: np.ndarray, displacements: np.ndarray, start: int, count: int) -> None:
    """Move so many agents of a block, from `start` on, by the control's displacements."""
    for axis in range(len(block)):
        states = block[axis][start:]
        moves = displacements[axis][start:]
        for i in range(count):
            states[i] += moves[i]
