"""The particles of a DSMC run, behind one call for a batch of time steps."""

from collections.abc import Sequence

import numpy as np

from tpbb.control import controller_of
from tpbb.control.policy import Policy
from tpbb.engines.dsmc.data import (
    NO_CONTROLS,
    SAMPLED,
    Batch,
    Parameters,
    State,
    Tallies,
    new_workspace,
)
from tpbb.engines.dsmc.motion import motions_of
from tpbb.engines.dsmc.selection import block_counts, block_sizes
from tpbb.engines.dsmc.tally import LANES, tally_axis
from tpbb.engines.dsmc.time_loop import BLOCK_TICKETS, set_drift, take_steps
from tpbb.engines.random_streams import draw_initial_states, generators
from tpbb.jit.threads import ThreadPool
from tpbb.model.grid import Grid
from tpbb.model.scenario import BaseScenario
from tpbb.numerics.contraction import NO_MAP
from tpbb.numerics.formula_loops import compile_formulas, contexts_at
from tpbb.numerics.kernel_loops import stack_loops, value_loop
from tpbb.user.formulas import Formula


class Particles:
    """All populations' particles, drawn from their initial laws, and the arrays that move them."""

    def __init__(
        self,
        scenario: BaseScenario,
        policy: Policy | None,
        replica: int,
        pool: ThreadPool,
        rivals: Sequence[int] = (),
    ) -> None:
        """`policy` is the leaders', and `rivals` lists the further populations with a control."""
        populations = scenario.system.populations
        grid = policy.grid if policy else None
        self._pool = pool
        self._period = scenario.boundary.period
        self._target = scenario.target
        self._feedback = policy.feedback_map if policy and policy.feedback_map else NO_MAP
        self._block_sizes = [block_sizes(population.samples) for population in populations]
        self._rates = _collision_rates(scenario)
        with_controls = [scenario.player.steered, *rivals] if policy and not grid else rivals
        self._parameters = _parameters(
            scenario, grid, self._block_sizes, self._rates, with_controls
        )
        self._tallies = _new_tallies(self._parameters, scenario.dimension, pool.size)
        self._workspaces = [
            new_workspace(scenario.dimension, len(populations)) for _ in range(pool.size)
        ]
        has_map = self._feedback is not NO_MAP
        self._state = _new_state(self._parameters, scenario.dimension, grid, has_map)
        #: Each of the two copies, split into populations, and which copy holds the particles.
        self._copies = [
            np.split(copy, self._parameters.starts[1:-1]) for copy in self._state.particles
        ]
        self._current = 0

        random = generators(scenario, replica)
        draw_initial_states(scenario, random.starts, self.states)
        self._generator = random.dynamics
        # The steps' keys are drawn apart from the counts, which use a varying amount of numbers.
        self._step_keys = self._generator.spawn(1)[0].bit_generator

    @property
    def states(self) -> list[np.ndarray]:
        """Each population's states over (particle, axis), in no lasting order."""
        return self._copies[self._current]

    @property
    def grid_weights(self) -> list[np.ndarray]:
        """Each population's weights on the policy's grid, after the last step."""
        return list(self._state.weights)

    def set_controls(self, population: int, controls: np.ndarray) -> None:
        """Set Φ at each agent of a population for the next step. It is over (agent, axis)."""
        first = self._parameters.control_starts[population]
        self._state.controls[:, first : first + len(controls)] = controls.T

    def set_drift_on_grid(self, drift: np.ndarray) -> float:
        """Set Φ at the nodes of the policy's grid for the next step, and return the effort EΦ²."""
        return float(set_drift(self._state, self._parameters.steered, drift))

    def advance(self, times: np.ndarray, centres: np.ndarray, needs_histogram: np.ndarray) -> Batch:
        """Step from the first time through each of the others, and return what was measured."""
        batch = self._new_batch(times, centres, needs_histogram)
        steps = needs_histogram.size
        counters = np.zeros((steps, BLOCK_TICKETS + len(centres)), np.int64)
        shared = self._parameters, self._feedback, batch, self._state, self._tallies, self._current

        def on_one_thread(rank: int, threads: int) -> None:
            take_steps(*shared, counters, self._workspaces[rank], rank)

        try:
            self._pool.run(on_one_thread)
        finally:
            counters[:] = 1 << 30  # After Ctrl-C, the other threads find no work left.
        self._current = (self._current + steps) % 2
        return batch

    def _new_batch(
        self, times: np.ndarray, centres: np.ndarray, needs_histogram: np.ndarray
    ) -> Batch:
        """Draw the numbers of collisions and the keys of some steps, and allocate their results."""
        steps = needs_histogram.size
        lengths = times[1:] - times[:-1]
        batch = Batch(
            counts=block_counts(self._block_sizes, self._rates, lengths, self._generator),
            streams=self._step_keys.random_raw(steps),
            contexts=contexts_at(times, self._period, self._target),
            centres=np.empty((times.size, *centres.shape)),
            needs_histogram=needs_histogram,
            moments=np.zeros((steps, *centres.shape, 3)),
            histograms=np.empty((steps, *centres.shape, self._parameters.bins.cells)),
            drifts=np.empty((steps, self._state.drift.size)),
            weights=np.empty((steps, self._state.drift.size)),
            efforts=np.zeros(steps),
            outside=np.zeros(steps),
        )
        batch.centres[0] = centres
        return batch


def _collision_rates(scenario: BaseScenario) -> np.ndarray:
    """Return the rate ρq/ε at which an agent collides, over (population, partners' population)."""
    populations = len(scenario.system.populations)
    rates = np.zeros((populations, populations))
    for interaction in scenario.system.interactions:
        rate = interaction.partner_mass / scenario.collision_strength
        rates[interaction.population, interaction.partner] = rate
    return rates


def _parameters(
    scenario: BaseScenario,
    grid: Grid | None,
    blocks: list[np.ndarray],
    rates: np.ndarray,
    with_controls: Sequence[int],
) -> Parameters:
    """Compile the scenario's kernels and formulas, and gather what every step needs.

    `with_controls` lists the populations that get a control for each of their agents.
    """
    system = scenario.system
    player = scenario.player
    axes = scenario.dimension
    kernels = {
        (interaction.population, interaction.partner): value_loop(
            interaction.kernel, scenario.collision_strength, axes
        )
        for interaction in system.interactions
    }
    loss = player.cost.user_loss
    rate_among_steered = rates[player.steered, player.steered]
    is_sampled = grid and scenario.feedback_samples < system.populations[SAMPLED].samples
    control_starts = np.full(len(system.populations), NO_CONTROLS)
    sizes = [system.populations[population].samples for population in with_controls]
    control_starts[list(with_controls)] = np.cumsum([0, *sizes])[:-1]
    return Parameters(
        starts=np.cumsum([0, *(population.samples for population in system.populations)]),
        first_blocks=np.cumsum([0, *(its_blocks.size for its_blocks in blocks)]),
        kernels=stack_loops(kernels, len(system.populations)),
        motions=motions_of(system),
        steered=player.steered,
        crowd_shares=np.array(player.crowd_shares),
        control_starts=control_starts,
        loss=compile_formulas([loss or Formula(0.0)], axes),
        loss_terms=loss.terms(axes) if loss else 0,
        in_collisions=controller_of(scenario).acts_in_collisions,
        jump=1 / rate_among_steered if rate_among_steered else 0.0,
        grid=tally_axis(grid),
        bins=tally_axis(scenario.bins),
        feedback_samples=scenario.feedback_samples if is_sampled else 0,
    )


def _new_state(parameters: Parameters, axes: int, grid: Grid | None, has_map: bool) -> State:
    """Allocate the particles, and a control of 0 in whichever form the policy gives it."""
    nodes = grid.points if grid else 0
    pairs = (nodes, nodes) if has_map else (0, 0)
    controlled = np.diff(parameters.starts)[parameters.control_starts != NO_CONTROLS].sum()
    return State(
        # One allocation is large enough for huge pages, which speed up the random gather.
        particles=np.empty((2, parameters.starts[-1], axes), np.float32),
        weights=np.zeros((parameters.starts.size - 1, nodes)),
        crowd_weights=np.zeros(nodes),
        spread=np.zeros(parameters.grid.cells),
        pair_drift=np.zeros(pairs),
        packed_pair_drift=np.zeros(pairs, np.uint64),
        drift=np.zeros(nodes, np.float32),
        controls=np.zeros((axes, controlled), np.float32),
    )


def _new_tallies(parameters: Parameters, axes: int, threads: int) -> Tallies:
    """Allocate the counters in which the threads measure a step."""
    populations = parameters.starts.size - 1
    counters = (parameters.bins.cells + 2) * LANES
    return Tallies(
        sums=np.empty((parameters.first_blocks[-1], axes, 3)),
        cells=np.zeros((threads, populations, 3, parameters.grid.cells), np.int64),
        outside=np.zeros((threads, populations), np.int64),
        histograms=np.zeros((threads, populations, axes, counters), np.int64),
    )
