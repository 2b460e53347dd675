"""Particles that follow the forces of all others: the equation behind `mean_field` and `agents`.

Steps are those of `numerics.integrator`. Noise is added as in the Euler–Maruyama method, and
turnover comes at the end of a step.

- `time_loop` takes many steps in one compiled call. `histograms` has two of its measurements.
- `system` holds the particles for Python, and adds what that loop lacks.

This module is the engine itself: its checks, and the loop that feeds the recorder.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from tpbb.engines.engine import Engine, Policies, check_rate
from tpbb.engines.particles.system import ParticleSystem
from tpbb.engines.random_streams import generators
from tpbb.engines.recording.recorder import Recorder
from tpbb.engines.steering import steerings_of
from tpbb.jit.threads import ThreadPool
from tpbb.model import atoms
from tpbb.model.scenario import BaseScenario
from tpbb.numerics.interactions import fast_sums
from tpbb.variables import Run

#: With fewer particles in the largest population, a thread costs more to wake than it saves.
PARTICLES_PER_THREAD = 500
#: One batch of steps moves at most so many particles, and fills so many bins. Ctrl-C waits for it.
BATCH_PARTICLES = 200_000
BATCH_BINS = 100_000
#: The bytes that a run needs for each particle and axis.
BYTES_PER_COORDINATE = 200


class ParticleEngine(Engine):
    """An engine that integrates the equations of motion of a set of particles."""

    has_integrator = True
    #: Whether a particle stands for a slice of its population, and not for one agent.
    has_slices: ClassVar[bool]

    @abstractmethod
    def sizes(self, scenario: BaseScenario) -> list[int]:
        """Return each population's number of particles, but for a few more at gaps of its law."""

    @abstractmethod
    def initial_states(
        self, scenario: BaseScenario, starts: list[np.random.Generator]
    ) -> list[np.ndarray]:
        """Return each population's particles at t = 0, over (particle, axis)."""

    def particle_weights(self, scenario: BaseScenario) -> list[np.ndarray] | None:
        """Return each particle's share of its population, or None if the shares are equal."""
        return None

    def widen_tied_radii(self, scenario: BaseScenario) -> Mapping[str, float]:
        slice_counts = tuple(self.sizes(scenario)) if self.has_slices else ()
        return atoms.widen_tied_radii(scenario.system, np.float64, slice_counts)

    def identity(self, scenario: BaseScenario) -> Any:
        """Return what a run's key must hold: the numbers of particles, the step and its method."""
        method = [scenario.integrator] if scenario.takes_euler_steps else []
        return [*self.sizes_in_key(scenario), scenario.time_step, *method]

    def sizes_in_key(self, scenario: BaseScenario) -> list[int]:
        """Return the numbers that decide how many particles each population has."""
        return self.sizes(scenario)

    def check(self, scenario: BaseScenario) -> list[str]:
        """Refuse a time step that is too long for the forces."""
        check_rate(scenario)
        return []

    def memory(self, scenario: BaseScenario) -> int:
        """Estimate the bytes of the particles, their velocities and their scratch arrays."""
        return 10**7 + BYTES_PER_COORDINATE * scenario.dimension * sum(self.sizes(scenario))

    def run(self, scenario: BaseScenario, policies: Policies, replica: int, threads: int) -> Run:
        """Move the particles from 0 to the horizon, in batches of steps where that is possible."""
        times = scenario.step_times
        recorder = Recorder(scenario, times)
        random = generators(scenario, replica)
        weights = self.particle_weights(scenario)
        initial = self.initial_states(scenario, random.starts)
        particles = ParticleSystem(
            scenario, initial, weights, random.dynamics, are_slices=self.has_slices
        )
        states = particles.by_population

        leaders = scenario.player.steered
        in_python = dict(policies)
        grid = None
        if leaders in policies and policies[leaders].suits_compiled_loops:
            particles.steer_in_loop(in_python.pop(leaders))
            grid = policies[leaders].grid
        steerings = steerings_of(scenario, in_python, recorder)
        has_user_loss = scenario.player.cost.user_loss is not None
        longest_batch = min(
            BATCH_PARTICLES // sum(map(len, initial)), BATCH_BINS // recorder.bins_in_a_frame
        )
        if steerings or particles.needs_python or has_user_loss:
            longest_batch = 1

        useful_threads = math.ceil(max(map(len, initial)) / PARTICLES_PER_THREAD)
        with ThreadPool(min(threads, useful_threads)) as pool:
            first = 0
            while first < times.size:
                end = recorder.end_of_batch(first, max(1, longest_batch))
                needs_histogram = recorder.needs_histogram[first:end]
                batch = particles.advance(
                    range(first, end), recorder.centres, needs_histogram, pool
                )
                moments = (
                    recorder.moments(first, states, weights) if has_user_loss else batch.moments
                )
                recorder.observe(first, moments, batch.histograms, states, weights)
                if grid:
                    recorder.record_control_on(
                        leaders,
                        grid,
                        first,
                        batch.drifts,
                        batch.weights,
                        batch.efforts,
                        batch.outside,
                    )
                for steering in steerings:
                    controls = steering.steer_particles(first, states, weights)
                    particles.controls[steering.steered] = controls
                first = end
        return recorder.finish()


def most_particles(scenario: BaseScenario, limit: int) -> tuple[int, str]:
    """Return the most particles that a population may have, with the reason for a message.

    That is the engine's own `limit`, unless some kernel must be summed over all pairs.
    """
    system = scenario.system
    for interaction in system.acting_interactions:
        if fast_sums.method_of(interaction, system) is None:
            return fast_sums.MAX_PAIRED, f", since {interaction.key} is summed over all pairs"
    return limit, ""
