"""The loop over n in Algorithm 1. It is compiled, or Python would dominate a small run's time.

Threads share each step's blocks. One of them then sums up, and averages the map if there is one.
They wait for work to be done, and never for a thread to arrive. So a thread that has lost its core
holds up the others only if it is in the middle of a block, and it later skips the steps that it
missed.

The paper averages at the start of a step. Here that is done at the end of the step before, while
the followers are being measured anyway. A first step of length 0 does it for the initial state.
"""

import numpy as np

from tpbb.engines.dsmc.algorithm import update_particles
from tpbb.engines.dsmc.data import Batch, Parameters, State, Step, Tallies, Workspace
from tpbb.engines.dsmc.look_up import pack_table
from tpbb.engines.dsmc.measuring import deposit_sample, sum_moments, sum_weights
from tpbb.engines.dsmc.selection import BLOCK
from tpbb.jit.decorators import compiled, inner
from tpbb.jit.intrinsics import borrowed, publish, take_ticket
from tpbb.jit.waiting import wait_for
from tpbb.numerics.contraction import MapRows, contract
from tpbb.numerics.formula_loops import TIME
from tpbb.numerics.vectors import add_scaled, copy_into, dot

# Each step has a row of counters, by which the threads share out its work and see what is done.
BLOCKS_MOVED = 0
SAMPLE_TICKETS = 1
SAMPLE_BLOCKS_DEPOSITED = 2
SUMMING_TICKETS = 3
IS_SUMMED = 4
#: From here on, the row has the tickets for each population's blocks.
BLOCK_TICKETS = 5


@compiled
def take_steps(
    parameters: Parameters,
    feedback: MapRows,
    batch: Batch,
    state: State,
    tallies: Tallies,
    current: int,
    counters: np.ndarray,
    work: Workspace,
    rank: int,
) -> None:
    """Take all the steps of a batch. Every thread calls this, with its own rank and workspace.

    `current` is the copy that holds the particles. `counters` has a row of zeros for each step.
    """
    parameters, batch, state, tallies, work = borrowed((parameters, batch, state, tallies, work))
    blocks = parameters.first_blocks[-1]
    sample_blocks = (parameters.feedback_samples + BLOCK - 1) // BLOCK
    for n in range(batch.streams.size):
        step = Step(
            state.particles[(current + n) % 2],
            state.particles[(current + n + 1) % 2],
            batch.counts[n],
            state.packed_pair_drift,
            state.drift,
            state.controls,
            batch.streams[n],
            batch.contexts[n + 1, TIME] - batch.contexts[n, TIME],
            batch.contexts[n : n + 2],
            batch.centres[n],
            batch.needs_histogram[n],
        )
        progress = counters[n]
        moved = update_particles(parameters, step, tallies, work, progress[BLOCK_TICKETS:], rank)
        _report_and_wait(progress, BLOCKS_MOVED, moved, blocks)
        if sample_blocks:
            tickets = progress[SAMPLE_TICKETS:]
            deposited = deposit_sample(parameters, step, tallies, work, tickets, rank)
            _report_and_wait(progress, SAMPLE_BLOCKS_DEPOSITED, deposited, sample_blocks)
        is_first_here = take_ticket(progress, SUMMING_TICKETS) == 0
        if is_first_here:
            sum_moments(parameters, tallies, batch, n)
            batch.outside[n] = sum_weights(parameters, tallies, state)
            copy_into(batch.weights[n], state.weights[parameters.steered])
            if feedback.rows.size:
                average_feedback(parameters, feedback, state, step.needs_histogram, batch.drifts[n])
                batch.efforts[n] = set_drift(state, parameters.steered, batch.drifts[n])
            publish(progress, IS_SUMMED, 1)
        wait_for(progress, IS_SUMMED, 1)


@inner
def average_feedback(
    parameters: Parameters, feedback: MapRows, state: State, everywhere: bool, drift: np.ndarray
) -> None:
    """Average the feedback map F over the followers to φ: the leaders' item a in Algorithm 1.

    2ρL·φ goes into the state, for the next step's collisions. `drift` gets its mean over the
    leaders, Φ, which is right at the nodes where there are leaders, or else `everywhere`.
    """
    followers = state.crowd_weights
    followers.fill(0)
    for population in range(parameters.crowd_shares.size):
        add_scaled(followers, parameters.crowd_shares[population], state.weights[population])
    leaders = state.weights[parameters.steered]
    contract(feedback, followers, leaders, everywhere, state.pair_drift)
    pack_table(state.pair_drift, state.packed_pair_drift)
    for node in range(drift.size):
        drift[node] = dot(state.pair_drift[node], leaders)


@compiled
def set_drift(state: State, steered: int, drift: np.ndarray) -> float:
    """Keep Φ at the grid's nodes for the next step, and return the effort EΦ² over the leaders.

    The effort is exact for the linear interpolant of Φ.
    """
    weights = state.weights[steered]
    effort = 0.0
    for node in range(drift.size):
        state.drift[node] = drift[node]
        effort += weights[node] * drift[node] ** 2
        if node:
            effort -= state.spread[node - 1] * (drift[node] - drift[node - 1]) ** 2
    return max(0.0, effort)


@inner
def _report_and_wait(progress: np.ndarray, counter: int, done: int, total: int) -> None:
    """Count the blocks that this thread has `done`, and wait until the count reaches `total`."""
    for _ in range(done):
        take_ticket(progress, counter)
    wait_for(progress, counter, total)
