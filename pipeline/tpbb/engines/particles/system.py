"""The particles of a run, behind one call for a batch of time steps.

The compiled loop has the fast forces, and a control on a grid. Python adds what is left, between
single steps: other controls, drifts, sums over all pairs, noise and turnover.
"""

import numpy as np

from tpbb.control.policy import Policy
from tpbb.engines.particles.histograms import Bins
from tpbb.engines.particles.time_loop import Batch, GridControl, Motion, move, take_steps
from tpbb.errors import NumericalError
from tpbb.jit.threads import ThreadPool
from tpbb.model.scenario import BaseScenario
from tpbb.numerics.contraction import NO_MAP
from tpbb.numerics.integrator import lead_at
from tpbb.numerics.interactions import all_pairs, fast_sums
from tpbb.numerics.interactions.fast_sums import MAX_PAIRED, Particles


class ParticleSystem:
    """The particles of all populations in one array over (axis, particle), and their motion."""

    def __init__(
        self,
        scenario: BaseScenario,
        initial: list[np.ndarray],
        shares: list[np.ndarray] | None,
        generator: np.random.Generator,
        *,
        are_slices: bool,
    ) -> None:
        """Start from each population's states over (particle, axis), with their `shares` if any."""
        self._scenario = scenario
        self._system = system = scenario.system
        self._generator = generator
        self._times = scenario.step_times
        sizes = [len(states) for states in initial]
        self._particles = _new_particles(initial, shares)
        self._motion = _new_motion(scenario, sizes)
        self._bins = _new_bins(scenario, are_slices)
        fast = fast_sums.fast_interactions(system)
        slow = [acting for acting in system.acting_interactions if acting not in fast]
        self._all_pairs = all_pairs.prepare(system, slow, sizes) if slow else None
        self._policy: Policy | None = None
        self._control = self._grid_control()
        #: Each population's control for the next step, where Python has found it.
        self.controls: dict[int, np.ndarray] = {}
        #: Views of each population's states over (particle, axis), which follow every step.
        self.by_population = self._split(self._particles.states)

    @property
    def needs_python(self) -> bool:
        """Whether the model has a part that the compiled loop lacks."""
        has_drift = any(population.drift.constant != 0 for population in self._system.populations)
        return has_drift or self._system.noisy or self._all_pairs is not None

    def steer_in_loop(self, policy: Policy) -> None:
        """Let the compiled loop apply the leaders' policy, which has a map or knows its tables."""
        self._policy = policy
        self._control = self._grid_control()

    def _grid_control(self) -> GridControl:
        """Return the control for the compiled loop, which has no nodes if it is to apply none."""
        policy = self._policy
        return GridControl(
            steered=self._scenario.player.steered,
            nodes=policy.grid.nodes.copy() if policy and policy.grid else np.empty(0),
            feedback=(policy and policy.feedback_map) or NO_MAP,
            crowd_shares=np.array(self._system.crowd_shares),
            broadcast=self._scenario.broadcasts_control,
        )

    def advance(
        self, steps: range, centres: np.ndarray, needs_histogram: np.ndarray, pool: ThreadPool
    ) -> Batch:
        """Take these steps, and return what was measured.

        Where the model `needs_python`, or has `controls`, the caller passes one step at a time.
        """
        batch = self._new_batch(steps, centres, needs_histogram)
        if steps[0] and (self.needs_python or self.controls):
            self._move_with_python(steps[0], batch.lengths[0], batch.leads[0], pool)
            batch.lengths[0] = 0  # The compiled loop then only measures and steers.
        take_steps(self._particles, self._motion, self._bins, self._control, batch)
        self._check_sums()
        return batch

    def _new_batch(self, steps: range, centres: np.ndarray, needs_histogram: np.ndarray) -> Batch:
        """Gather the inputs of some steps, and allocate their results."""
        times = self._times
        is_euler = self._scenario.takes_euler_steps
        leads = [0.0 if is_euler or not step else lead_at(times, step - 1) for step in steps]
        places = np.array(steps)
        drifts = np.zeros((len(steps), self._control.nodes.size))
        if self._policy and self._policy.feedback_map is None:
            drifts[:] = self._policy.tables_at(times[places])
        return Batch(
            first_step=steps[0],
            lengths=times[places] - times[np.maximum(places - 1, 0)],
            leads=np.array(leads),
            needs_histogram=needs_histogram,
            centres=centres.copy(),
            target=self._scenario.target,
            moments=np.empty((len(steps), *centres.shape, 3)),
            histograms=np.empty((len(steps), *centres.shape, self._bins.edges.size - 1)),
            drifts=drifts,
            weights=np.empty_like(drifts),
            efforts=np.zeros(len(steps)),
            outside=np.zeros(len(steps)),
        )

    def _move_with_python(self, step: int, length: float, lead: float, pool: ThreadPool) -> None:
        """Move up to this step, with all that the compiled loop lacks."""
        velocity = self._motion.extra_velocity
        velocities = self._split(velocity)
        for index, population in enumerate(self._system.populations):
            if population.drift.constant != 0:
                time = self._times[step - 1]
                velocities[index] += population.drift.at(self.by_population[index], time)
            if index in self.controls:
                velocities[index] += self.controls[index]
        if self._all_pairs:
            particles = self._particles
            pool.run(all_pairs.add_velocities, self._all_pairs, particles, velocity)
        kicks = self._draw_noise(length)
        move(self._particles, self._motion, step, length, lead)
        velocity.fill(0)
        for index, kick in kicks.items():  # A wall throws a noisy agent back.
            states = self.by_population[index]
            states[:] = self._system.boundary.fold(states + kick)
        self._replace_agents(length)

    def _draw_noise(self, length: float) -> dict[int, np.ndarray]:
        """Draw σ·D(x)·ΔW over a step of this length, for each population that has noise."""
        kicks = {}
        for index, population in enumerate(self._system.populations):
            noise = population.noise
            if noise.acts:
                states = self.by_population[index]
                increments = self._generator.normal(0, length**0.5, states.shape)
                kicks[index] = noise.sigma * noise.formula.at(states) * increments
        return kicks

    def _replace_agents(self, length: float) -> None:
        """Replace each agent by a newcomer, with the probability that turnover has in this time."""
        for index, population in enumerate(self._system.populations):
            if population.turnover.rate:
                states = self.by_population[index]
                probability = population.turnover.share_replaced(length)
                leaves = self._generator.random(len(states)) < probability
                levels = self._generator.random((leaves.sum(), states.shape[1]))
                states[leaves] = population.newcomers.sample(levels)
                self._split(self._motion.previous_velocity)[index][leaves] = np.nan

    def _check_sums(self) -> None:
        """Fail the run if a force could be neither interpolated nor summed over all pairs."""
        is_too_rough = self._motion.sums.is_too_rough
        if is_too_rough.any():
            key = fast_sums.fast_interactions(self._system)[is_too_rough.argmax()].key
            raise NumericalError(
                f"{key} is not smooth enough to interpolate, and there are too many particles to "
                f"sum over all pairs. Use at most {MAX_PAIRED:,} in a population, or engine=dsmc."
            )

    def _split(self, values: np.ndarray) -> list[np.ndarray]:
        """Split an array over (axis, particle) into a view of each population, transposed."""
        return np.split(values.T, self._particles.starts[1:-1])


def _new_particles(initial: list[np.ndarray], shares: list[np.ndarray] | None) -> Particles:
    """Put all populations' particles into one array, and note their weights and their order."""
    states = np.concatenate(initial).T.copy()
    weights = np.ones(states.shape[1])
    if shares is not None:
        weights = np.concatenate([share * share.size for share in shares])
    order = np.concatenate([np.argsort(points, axis=0, kind="stable") for points in initial])
    return Particles(
        states=states,
        starts=np.cumsum([0, *map(len, initial)]),
        weights=weights,
        order=np.ascontiguousarray(order.T, np.uint32),
        ordered=np.empty(states.shape),
    )


def _new_motion(scenario: BaseScenario, sizes: list[int]) -> Motion:
    """Compile the fast forces, and allocate the velocities."""
    system = scenario.system
    boundary = system.boundary
    shape = system.dimension, sum(sizes)
    is_confined = [boundary.closed and not species.noise.acts for species in system.populations]
    return Motion(
        sums=fast_sums.prepare(system, sizes),
        extra_velocity=np.zeros(shape),
        velocity=np.zeros(shape),
        previous_velocity=np.full(shape, np.nan),
        ends=(boundary.low, boundary.high),
        is_confined=np.array(is_confined),
    )


def _new_bins(scenario: BaseScenario, are_slices: bool) -> Bins:
    """Return the histogram's bins. On a circle, slices are spread only within its two ends."""
    boundary = scenario.boundary
    edges = scenario.bins.nodes.copy()
    if are_slices and boundary.period:
        edges = edges.clip(boundary.low, boundary.high)
    low, high = boundary.off_walls(np.array([-np.inf, np.inf])).tolist()
    return Bins(edges, (low, high), boundary.period, are_slices)
