"""The paper's TPBB algorithm: Direct Simulation Monte Carlo of the scaled Boltzmann system.

Begin with `algorithm`, which follows the paper's Algorithm 1 item by item. Then:

- `selection` draws how many particles collide, and which.
- `look_up` interpolates the control, and `motion` adds drift, noise and the boundary.
- `measuring` and `tally` measure the particles while they are in the cache.
- `time_loop` takes many steps in one call, on several threads.
- `data` has the arrays that these loops share, and `particles` holds them for Python.

This module is the engine itself: its time step, its checks, and the loop that feeds the recorder.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tpbb.control import controller_of
from tpbb.engines.dsmc.particles import Particles
from tpbb.engines.engine import Engine, Policies
from tpbb.engines.recording.recorder import Recorder
from tpbb.engines.steering import Steering, steerings_of
from tpbb.errors import SettingError
from tpbb.jit.threads import ThreadPool
from tpbb.model import atoms
from tpbb.model.grid import SLACK
from tpbb.model.interactions import InteractionKind
from tpbb.model.rivals import NO_CONTROL
from tpbb.model.scenario import BaseScenario
from tpbb.model.units import precision_warnings
from tpbb.variables import Run

#: With fewer particles than this, a thread costs more to wake than it saves.
PARTICLES_PER_THREAD = 50_000
#: One batch of steps moves at most so many particles, and fills so many bins. Ctrl-C waits for it.
BATCH_PARTICLES = 20_000_000
BATCH_BINS = 100_000
#: A default step is too long for the cost's quadrature beyond this share of T, or of 1/λ.
LONG_STEP = 0.05


class DsmcEngine(Engine):
    """The paper's algorithm: particles that collide in random pairs."""

    diffuses = True
    interaction_kinds = frozenset({InteractionKind.PAIRWISE})

    def advice_on_interactions(self, scenario: BaseScenario) -> str:
        """Say why collisions can't be normalised, and name the engines that can."""
        engines = "mean_field, agents or fokker_planck"
        if scenario.dimension > 1:
            engines = "mean_field or agents"
        return f"Binary collisions have no mean over neighbours. Use engine={engines}."

    def run(self, scenario: BaseScenario, policies: Policies, replica: int, threads: int) -> Run:
        """Simulate in batches of steps, or step by step if the policy is asked in Python."""
        times = scenario.step_times
        recorder = Recorder(scenario, times)
        leaders = scenario.player.steered
        policy = policies.get(leaders)
        of_rivals = {steered: policies[steered] for steered in policies if steered != leaders}
        rivals = steerings_of(scenario, of_rivals, recorder)
        steering = None
        if policy and policy.feedback_map is None:
            steering = Steering(scenario, policy, recorder)
        total = sum(population.samples for population in scenario.system.populations)
        longest_batch = min(BATCH_PARTICLES // total, BATCH_BINS // recorder.bins_in_a_frame)
        longest_batch = 1 if steering else max(1, longest_batch)
        # Step n leads up to times[n]. The first covers no time, and only measures the start.
        ends = np.append(0.0, times)

        with ThreadPool(min(threads, math.ceil(total / PARTICLES_PER_THREAD))) as pool:
            particles = Particles(scenario, policy, replica, pool, list(of_rivals))
            first = 0
            while first < times.size:
                end = recorder.end_of_batch(first, longest_batch)
                batch = particles.advance(
                    ends[first : end + 1], recorder.centres, recorder.needs_histogram[first:end]
                )
                recorder.observe(first, batch.moments, batch.histograms, particles.states)
                if policy and policy.grid:
                    if steering:
                        drift = steering.ask_on_grid(policy.grid, first, particles.grid_weights)
                        batch.drifts[0] = drift
                        batch.efforts[0] = particles.set_drift_on_grid(batch.drifts[0])
                    recorder.record_control_on(
                        leaders,
                        policy.grid,
                        first,
                        batch.drifts,
                        batch.weights,
                        batch.efforts,
                        batch.outside,
                    )
                elif steering:
                    particles.set_controls(
                        leaders, steering.steer_particles(first, particles.states)
                    )
                for rival in rivals:
                    controls = rival.steer_particles(first, particles.states)
                    particles.set_controls(rival.steered, controls)
                first = end
        return recorder.finish()

    def default_step(self, scenario: BaseScenario) -> float:
        """Return the longest step that the paper allows, or ε if a drift needs a shorter one."""
        # Light populations meet rarely, but a drift must be followed between their meetings too.
        if scenario.system.mass < 1 and _control_is_a_drift(scenario):
            return scenario.epsilon
        return _longest_step(scenario)

    def check_step(self, scenario: BaseScenario) -> None:
        """Refuse a time step in which an agent would have to collide more than once."""
        if scenario.dt and scenario.dt > _longest_step(scenario) * (1 + SLACK):
            populations = scenario.system.populations
            masses = " + ".join(f"{population.key}.mass" for population in populations)
            raise SettingError(
                "dt",
                f"{scenario.dt} is past the restriction dt ≤ epsilon / ({masses}) = "
                f"{_longest_step(scenario):.12g}. Leave dt unset to use that value.",
            )

    def check(self, scenario: BaseScenario) -> list[str]:
        """Warn of a step that is too long for the cost or a drift, and of lost precision."""
        warnings = _long_step_warnings(scenario) + precision_warnings(scenario, "engine=dsmc")
        system = scenario.system
        for population in system.populations:
            steepness = system.steepness(population, scenario.working_interval, scenario.horizon)
            if scenario.time_step * steepness > 1:
                warnings.append(
                    f"{population.key}.drift is too steep for dt, so its agents overshoot. Lower "
                    "dt or epsilon."
                )
        return warnings

    def widen_tied_radii(self, scenario: BaseScenario) -> Mapping[str, float]:
        return atoms.widen_tied_radii(scenario.system, np.float32)

    def identity(self, scenario: BaseScenario) -> Any:
        """Return what a run's key must hold: the numbers of particles, σ_s, ε and δt."""
        sizes = [population.samples for population in scenario.system.populations]
        step = f"{scenario.time_step:.12g}"
        return [*sizes, scenario.feedback_samples, scenario.collision_strength, step]

    def memory(self, scenario: BaseScenario) -> int:
        """Estimate the bytes of the particles' two copies, and of the players' controls."""
        particles = 9 * sum(population.samples for population in scenario.system.populations)
        controls = 32 * scenario.leaders.samples if scenario.dimension > 1 else 0
        if scenario.rivals:  # Their losses and controls are worked out in double precision.
            controls += 5 * particles
        return scenario.dimension * (particles + controls)


def _longest_step(scenario: BaseScenario) -> float:
    """Return ε over the sum of the masses: the time step restriction of the paper's Section 4."""
    return scenario.epsilon / scenario.system.mass


def _control_is_a_drift(scenario: BaseScenario) -> bool:
    """Tell whether a control moves all its agents in every step, and not only in collisions."""
    if any(other.mass and other.controller != NO_CONTROL for _, other in scenario.others.entries):
        return True
    if not scenario.leaders.mass:
        return False
    controller = controller_of(scenario)
    return controller.steers and not controller.acts_in_collisions


def _long_step_warnings(scenario: BaseScenario) -> list[str]:
    """Warn where small masses have made the default step too long to integrate the cost."""
    step = scenario.time_step
    if scenario.dt is not None or step < 2 * scenario.collision_strength:
        return []
    if step * max(scenario.cost.discount, 1 / scenario.horizon) <= LONG_STEP:
        return []
    return [
        f"The default dt is {step:.3g}, since the masses are small, and that is too long to "
        f"integrate the cost. Set dt={scenario.epsilon:g}."
    ]
