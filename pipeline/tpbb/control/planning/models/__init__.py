"""The reduced models that plans are made on.

| Scenario | Problem | Its compiled dynamics |
|---|---|---|
| A line, without noise | `particles`, which meet through a mesh | `particle_dynamics` |
| A line, with noise | `densities`: the Fokker–Planck equation on few cells | `density_dynamics` |
| Several axes | `swarm`: a few particles, summed over all pairs | `swarm_dynamics` |

Turnover counts as noise. `line` has what the first two problems share.
"""

from collections.abc import Sequence
from typing import Any

from tpbb.control.planning.models.densities import DensityProblem
from tpbb.control.planning.models.particles import ParticleProblem
from tpbb.control.planning.models.swarm import SwarmProblem
from tpbb.control.planning.reduced import ReducedProblem
from tpbb.model.scenario import BaseScenario


def problem_class(models: Sequence[BaseScenario]) -> type[ReducedProblem[Any]]:
    """Return the kind of reduced problem that suits all of these models of one dimension."""
    if models[0].dimension > 1:
        return SwarmProblem
    return DensityProblem if any(model.system.noisy for model in models) else ParticleProblem
