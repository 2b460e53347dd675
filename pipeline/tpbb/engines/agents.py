"""The microscopic system of the paper's Section 2: N followers and M leaders.

With `control.broadcast`, all leaders get their mean of Φ, as in the paper. Forces are weighted by
the masses, so that the system has the mean-field limit of the other engines, and masses of 1 give
the paper's equations.
"""

from typing import Any

import numpy as np

from tpbb.control import controller_of
from tpbb.engines.particles import ParticleEngine, most_particles
from tpbb.engines.random_streams import draw_initial_states
from tpbb.errors import SettingError
from tpbb.model.scenario import BaseScenario

MAX_AGENTS = 10_000_000


class AgentsEngine(ParticleEngine):
    """A finite number of agents who all heed each other, as in the paper's microscopic system."""

    can_broadcast = True
    has_slices = False

    def check(self, scenario: BaseScenario) -> list[str]:
        """Refuse a population that has too many agents."""
        limit, reason = most_particles(scenario, MAX_AGENTS)
        for population in scenario.system.populations:
            if population.samples > limit:
                raise SettingError(
                    f"{population.key}.samples",
                    f"engine=agents takes at most {limit:,} agents{reason}, and not "
                    f"{population.samples:,}. Try followers.samples=1000 leaders.samples=500.",
                )
        return super().check(scenario)

    def identity(self, scenario: BaseScenario) -> Any:
        """Add to the key the populations whose agents each get their own control, if any."""
        individually_steered = [
            side.steered_population.key
            for side in (scenario, *scenario.rivals)
            if controller_of(side).steers
            and side.steered_population.mass
            and not side.broadcasts_control
        ]
        return [*super().identity(scenario), *individually_steered]

    def sizes(self, scenario: BaseScenario) -> list[int]:
        """Return each population's number of agents."""
        return [population.samples for population in scenario.system.populations]

    def initial_states(
        self, scenario: BaseScenario, starts: list[np.random.Generator]
    ) -> list[np.ndarray]:
        """Draw each population's agents independently from its initial law."""
        populations = scenario.system.populations
        states = [np.empty((population.samples, scenario.dimension)) for population in populations]
        draw_initial_states(scenario, starts, states)
        return states
