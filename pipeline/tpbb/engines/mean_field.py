"""The limit ε → 0 without noise: the mean-field system of the theorem in the paper's Section 3.

Each particle stands for a slice of its population, and follows a characteristic.
"""

from dataclasses import dataclass

import numpy as np

from tpbb.engines.engine import check_refined_size
from tpbb.engines.particles import ParticleEngine, most_particles
from tpbb.errors import SettingError
from tpbb.model.initial import QUANTILES_PER_SLICE, Initial
from tpbb.model.scenario import BaseScenario
from tpbb.settings import Settings, count, setting

MAX_PARTICLES = 1_000_000


@dataclass(frozen=True, kw_only=True)
class MeanField(Settings):
    """The settings of `engine=mean_field`.

    Examples
    --------
    >>> coarse = tpbb.MeanField(particles=100)
    >>> scenario = tpbb.Scenario(engine="mean_field", mean_field=coarse, controller="none")
    >>> run = tpbb.simulate(scenario)
    >>> round(float(run["final_mean_leaders"]), 6)
    0.5
    """

    particles: int = setting(
        800,
        count(at_least=4, at_most=MAX_PARTICLES),
        "The followers' particles. Their further classes get as many, and others half as many.",
    )


class MeanFieldEngine(ParticleEngine):
    """The mean-field limit without noise, on particles that stand for slices of the populations."""

    settings = {"mean_field": MeanField}
    is_random = False
    has_slices = True

    def check(self, scenario: BaseScenario) -> list[str]:
        """Refuse noise and turnover, which this limit lacks, and name an engine that takes them."""
        alternative = "fokker_planck" if scenario.dimension == 1 else "dsmc or agents"
        for population in scenario.system.populations:
            if key := population.source_of_noise:
                problem = f"mean_field has no noise, and {key} is {scenario.flat()[key]:g}."
                raise SettingError("engine", f"{problem} Use engine={alternative}.")
        limit, reason = most_particles(scenario, MAX_PARTICLES)
        if scenario.mean_field.particles > limit:
            raise SettingError("mean_field.particles", f"must be at most {limit:,}{reason}")
        check_refined_size(scenario, "mean_field.particles", _particles(scenario), limit)
        return super().check(scenario)

    def memory(self, scenario: BaseScenario) -> int:
        """Estimate the bytes of a run, or of the quantiles from which its slices are made."""
        quantiles = 40 * QUANTILES_PER_SLICE * scenario.dimension * _particles(scenario)
        return max(super().memory(scenario), quantiles)

    def sizes(self, scenario: BaseScenario) -> list[int]:
        """Return each population's number of slices."""
        return [size for _, size in _laws_and_sizes(scenario)]

    def sizes_in_key(self, scenario: BaseScenario) -> list[int]:
        """Return the number of the followers' particles, from which the others' follow."""
        return [_particles(scenario)]

    def initial_states(
        self, scenario: BaseScenario, starts: list[np.random.Generator]
    ) -> list[np.ndarray]:
        """Return evenly placed particles for each initial law. No random numbers are used."""
        return [
            law.get_particles(size, scenario.dimension) for law, size in _laws_and_sizes(scenario)
        ]

    def particle_weights(self, scenario: BaseScenario) -> list[np.ndarray] | None:
        """Return the particles' shares where slices were cut at a gap, and else None."""
        if scenario.dimension > 1 or not has_slice_across_gap(scenario):
            return None
        return [law.slices(size).weights for law, size in _laws_and_sizes(scenario)]


def has_slice_across_gap(scenario: BaseScenario) -> bool:
    """Tell whether slices of equal mass would put a particle in a gap of an initial law."""
    return any(
        law.has_slice_across_gap(size, scenario.dimension)
        for law, size in _laws_and_sizes(scenario)
    )


def _particles(scenario: BaseScenario) -> int:
    """Return the number of the followers' particles. A refinement doubles it along every axis."""
    return int(scenario.mean_field.particles * scenario.refinement_factor**scenario.dimension)


def _laws_and_sizes(scenario: BaseScenario) -> list[tuple[Initial, int]]:
    """Pair each initial law with its number of particles. The crowd gets twice the others'."""
    size = _particles(scenario)
    return [
        (population.initial, size if population.in_crowd else size // 2)
        for population in scenario.system.populations
    ]
