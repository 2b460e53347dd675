"""What a step measures: each block as it is moved, and then the sums over all blocks."""

import numpy as np

from tpbb.engines.dsmc import tally
from tpbb.engines.dsmc.data import (
    FEEDBACK_SAMPLE,
    SAMPLED,
    Batch,
    Parameters,
    State,
    Step,
    Tallies,
    Workspace,
)
from tpbb.engines.dsmc.selection import BLOCK
from tpbb.engines.dsmc.tally import LANES, UNIT
from tpbb.engines.recording.recorder import LOSS, OFFSET, SQUARE
from tpbb.jit.decorators import frequent, inner
from tpbb.jit.intrinsics import take_ticket
from tpbb.jit.random import draw, draw_indices, gather
from tpbb.numerics.formula_loops import TARGET, evaluate


@inner
def measure_block(
    parameters: Parameters,
    step: Step,
    population: int,
    index: int,
    block: np.ndarray,
    tallies: Tallies,
    work: Workspace,
    rank: int,
) -> None:
    """Tally a moved block's moments, its weights on the policy's grid, and its histograms."""
    sums = tallies.sums[parameters.first_blocks[population] + index]
    context = step.contexts[1]
    period = parameters.motions.period
    for axis in range(len(block)):
        states = block[axis]
        centre = step.centres[population, axis]
        out = sums[axis]
        if period:
            out[OFFSET], out[SQUARE] = tally.circular_moments(states, centre, period)
            out[LOSS] = tally.circular_moments(states, context[TARGET + axis], period)[1]
        else:  # The centre is the target.
            out[OFFSET], out[SQUARE] = tally.moments(states, centre)
            out[LOSS] = out[SQUARE]
        if parameters.crowd_shares[population] and parameters.loss_terms:
            out[LOSS] = 0.0
            if axis < parameters.loss_terms:
                evaluate(parameters.loss, 0, axis, context, block, work.spare[0])
                out[LOSS] = tally.moments(work.spare[0][: states.size], 0.0)[0]

    is_sampled = population == SAMPLED and parameters.feedback_samples > 0
    if parameters.grid.cells and not is_sampled:
        _deposit(parameters, population, block[0], tallies, work, rank)
    if step.needs_histogram:
        for axis in range(len(block)):
            counters = tallies.histograms[rank, population, axis]
            tally.histogram(block[axis], parameters.bins, work.indices, counters)


@inner
def deposit_sample(
    parameters: Parameters,
    step: Step,
    tallies: Tallies,
    work: Workspace,
    tickets: np.ndarray,
    rank: int,
) -> int:
    """Deposit this thread's share of σ_s followers, drawn with repetition, on the policy's grid.

    tickets[0] counts the blocks of the sample that some thread has taken. Return the number of
    blocks that this one deposited.
    """
    first, end = parameters.starts[SAMPLED], parameters.starts[SAMPLED + 1]
    followers = step.new.reshape(-1)[first:end]
    deposited = 0
    start = BLOCK * take_ticket(tickets, 0)
    while start < parameters.feedback_samples:
        stream = draw(draw(step.stream, FEEDBACK_SAMPLE), start)
        drawn = work.partners[0][: min(BLOCK, parameters.feedback_samples - start)]
        gather(followers, draw_indices(followers.size, drawn.size, stream, work.indices), drawn)
        _deposit(parameters, SAMPLED, drawn, tallies, work, rank)
        deposited += 1
        start = BLOCK * take_ticket(tickets, 0)
    return deposited


@inner
def _deposit(
    parameters: Parameters,
    population: int,
    states: np.ndarray,
    tallies: Tallies,
    work: Workspace,
    rank: int,
) -> None:
    """Tally some states on the policy's grid. The steered ones also need Σθ², for the effort."""
    totals = tallies.cells[rank, population]
    with_squares = population == parameters.steered
    tallies.outside[rank, population] += tally.deposit(
        states, parameters.grid, with_squares, work.indices, work.packed_sums, totals
    )


@inner
def sum_moments(parameters: Parameters, tallies: Tallies, batch: Batch, n: int) -> None:
    """Turn the blocks' tallies into the moments and the histograms of step n of a batch."""
    _, populations, axes, _ = tallies.histograms.shape
    for population in range(populations):
        size = parameters.starts[population + 1] - parameters.starts[population]
        blocks = parameters.first_blocks[population], parameters.first_blocks[population + 1]
        for axis in range(axes):
            moments = batch.moments[n, population, axis]
            for block in range(blocks[0], blocks[1]):
                for moment in range(3):
                    moments[moment] += tallies.sums[block, axis, moment] / size
            # On a circle the centre follows the mean.
            shift = moments[OFFSET] if parameters.motions.period else 0.0
            batch.centres[n + 1, population, axis] = batch.centres[n, population, axis] + shift
            if batch.needs_histogram[n]:
                out = batch.histograms[n, population, axis]
                _sum_histogram(tallies.histograms, population, axis, size, out)
    if batch.needs_histogram[n]:
        tallies.histograms.fill(0)


@frequent
def _sum_histogram(
    counters: np.ndarray, population: int, axis: int, size: int, shares: np.ndarray
) -> None:
    """Sum each bin's counters over all threads and lanes, and divide by the population's size."""
    for bin_ in range(shares.size):
        count = 0
        for rank in range(len(counters)):
            for lane in range((bin_ + 1) * LANES, (bin_ + 2) * LANES):
                count += counters[rank, population, axis, np.uintp(lane)]
        shares[bin_] = count / size


@inner
def sum_weights(parameters: Parameters, tallies: Tallies, state: State) -> float:
    """Turn the threads' deposits into each population's weights on the policy's grid.

    Return the share of the crowd and the leaders that lies outside the grid.
    """
    threads, populations, _, cells = tallies.cells.shape
    by_thread = tallies.cells.reshape(threads, populations * 3 * cells)
    for rank in range(1, threads):
        for i in range(by_thread.shape[1]):
            by_thread[0, i] += by_thread[rank, i]
    sums = tallies.cells[0]

    state.weights.fill(0)
    deposited = 0
    outside = 0
    for population in range(populations):
        total = 0
        for cell in range(cells):
            total += sums[population, 0, cell]
        for cell in range(cells):
            count = sums[population, 0, cell]
            fractions = sums[population, 1, cell]
            state.weights[population, cell] += (count * UNIT - fractions) / (UNIT * total)
            state.weights[population, cell + 1] += fractions / (UNIT * total)
            if population == parameters.steered:
                state.spread[cell] = (fractions - sums[population, 2, cell]) / (UNIT * total)
        if parameters.crowd_shares[population] or population == parameters.steered:
            deposited += total
            for rank in range(threads):
                outside += tallies.outside[rank, population]
    tallies.cells.fill(0)
    tallies.outside.fill(0)
    return outside / max(deposited, 1)
