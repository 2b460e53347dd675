"""The arrays that DSMC's compiled loops share. Numba takes them as named tuples."""

from typing import NamedTuple

import numpy as np

from tpbb.engines.dsmc.motion import Motions
from tpbb.engines.dsmc.selection import BLOCK
from tpbb.engines.dsmc.tally import LANES, MAX_CELLS, TallyAxis
from tpbb.jit.decorators import inlined
from tpbb.jit.random import draw
from tpbb.numerics.formula_loops import FormulaLoops
from tpbb.numerics.kernel_loops import KernelLoops

#: The substream of a step that samples followers for the feedback. Populations have the others.
FEEDBACK_SAMPLE = 2
#: The population from which that sample is drawn.
SAMPLED = 0
#: Stands for the start of a population that has no control for each of its agents.
NO_CONTROLS = -1
#: Each row of a workspace is this much longer than a block, so rows don't share places in the
#: cache.
_PADDING = 80


class Parameters(NamedTuple):
    """What stays the same throughout a run."""

    #: Where each population begins, among the particles and among the blocks.
    starts: np.ndarray
    first_blocks: np.ndarray
    #: ε·K, over (population, partners' population).
    kernels: KernelLoops
    motions: Motions
    #: The leaders' place among the populations, and each population's share of the crowd.
    steered: int
    crowd_shares: np.ndarray
    #: Where each population begins among the `controls`, or `NO_CONTROLS` if it has none there.
    control_starts: np.ndarray
    #: A user's loss, and how many axes it is summed over. Without one that is 0.
    loss: FormulaLoops
    loss_terms: int
    #: Whether the control arrives in the leaders' collisions. If not, it is a drift.
    in_collisions: bool
    #: ε/ρL: a leader's jump in a collision for each unit of drift. That turns 2ρL·φ into 2ε·φ.
    jump: float
    #: The policy's grid, and the histogram's bins.
    grid: TallyAxis
    bins: TallyAxis
    #: σ_s: how many followers are sampled for the feedback. With 0, each counts once.
    feedback_samples: int


class State(NamedTuple):
    """What each step hands to the next."""

    #: Two copies of the particles, over (copy, particle, axis). A step reads one and writes the
    #: other.
    particles: np.ndarray
    #: Cloud-in-cell weights on the policy's grid, over (population, node).
    weights: np.ndarray
    #: Those of the whole crowd.
    crowd_weights: np.ndarray
    #: For each cell, Eθ(1 − θ) of the leaders in it times their share, where θ is the place in it.
    spread: np.ndarray
    #: With a feedback map: gain·φ at each pair of nodes, and the same packed for `look_up`.
    pair_drift: np.ndarray
    packed_pair_drift: np.ndarray
    #: With a grid: Φ at its nodes.
    drift: np.ndarray
    #: Φ over (axis, agent), for the rivals, and for the leaders if they have no grid.
    controls: np.ndarray


class Batch(NamedTuple):
    """The inputs and the results of several successive steps. The first index is the step."""

    #: How many particles of each block collide with each population, over (block, partners).
    counts: np.ndarray
    #: The key of the step's random numbers.
    streams: np.ndarray
    #: The formulas' context and the moments' centres. Both have one more entry, for the end.
    contexts: np.ndarray
    centres: np.ndarray
    needs_histogram: np.ndarray
    #: The results for the recorder, over (population, axis).
    moments: np.ndarray
    histograms: np.ndarray
    #: With a grid: Φ and the leaders' weights at its nodes, EΦ², and the share of look-ups outside.
    drifts: np.ndarray
    weights: np.ndarray
    efforts: np.ndarray
    outside: np.ndarray


class Step(NamedTuple):
    """What one time step reads and writes, picked from the state and the batch."""

    #: The particles at its start and at its end, over (particle, axis).
    old: np.ndarray
    new: np.ndarray
    counts: np.ndarray
    #: The control, in the three forms that `State` has. Those not in use are empty.
    packed_pair_drift: np.ndarray
    drift: np.ndarray
    controls: np.ndarray
    stream: np.uint64
    length: float
    #: The formulas' context at its start and at its end.
    contexts: np.ndarray
    centres: np.ndarray
    needs_histogram: bool


class Tallies(NamedTuple):
    """What the threads have measured so far in one step."""

    #: The sums of z − centre, of its square, and of the loss, over (block, axis, moment).
    sums: np.ndarray
    #: Each cell's count, Σθ and Σθ² on the policy's grid, over (thread, population, sum, cell).
    cells: np.ndarray
    #: The particles outside that grid, over (thread, population).
    outside: np.ndarray
    #: The histogram's counters, over (thread, population, axis, counter).
    histograms: np.ndarray


class Workspace(NamedTuple):
    """One thread's scratch arrays. The first four are over (axis, particle of a block)."""

    block: np.ndarray
    partners: np.ndarray
    #: How far the control moves each steered agent.
    displacements: np.ndarray
    spare: np.ndarray
    indices: np.ndarray
    packed_sums: np.ndarray
    #: Where in a block those particles begin who collide with each population.
    group_starts: np.ndarray


def new_workspace(axes: int, populations: int) -> Workspace:
    """Allocate one thread's scratch arrays."""
    block, partners, displacements, spare = np.empty((4, axes, BLOCK + _PADDING), np.float32)
    return Workspace(
        block=block,
        partners=partners,
        displacements=displacements,
        spare=spare,
        indices=np.empty(BLOCK, np.uint32),
        packed_sums=np.empty((2, LANES * MAX_CELLS), np.int64),
        group_starts=np.empty(populations, np.int64),
    )


@inlined
def block_stream(step_stream: np.uint64, population: int, block: int) -> np.uint64:
    """Return the key of one block's random numbers, whichever thread takes that block."""
    substream = population + (population >= FEEDBACK_SAMPLE)
    return draw(draw(step_stream, substream), block)
