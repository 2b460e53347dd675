"""The random numbers of a run.

They depend on the seed and the replica alone, so all points of a sweep share their numbers, and can
be compared replica by replica.
"""

from typing import NamedTuple

import numpy as np

from tpbb.model.scenario import BaseScenario
from tpbb.model.system import LEADERS

#: Initial states are drawn this many at a time, which spares memory.
_CHUNK = 1 << 16
#: Streams 0 and 1 are the followers' and the leaders'. Further populations have those from 3 on.
_DYNAMICS_STREAM = 2
_CONTROLLER_STREAM = 1000


class Generators(NamedTuple):
    """The independent generators of one run."""

    dynamics: np.random.Generator
    #: One for each population's initial states.
    starts: list[np.random.Generator]


def generators(scenario: BaseScenario, replica: int) -> Generators:
    """Make the generators of one replica of a scenario."""

    def generator(stream: int) -> np.random.Generator:
        return np.random.Generator(np.random.Philox(_seed(scenario, replica, stream)))

    streams = range(len(scenario.system.populations) + 1)
    starts = [generator(stream) for stream in streams if stream != _DYNAMICS_STREAM]
    return Generators(generator(_DYNAMICS_STREAM), starts)


def controller_seed(scenario: BaseScenario, replica: int, steered: int) -> np.random.SeedSequence:
    """Return the seed for the controller of one population, apart from the engine's."""
    return _seed(scenario, replica, _CONTROLLER_STREAM + steered - LEADERS)


def _seed(scenario: BaseScenario, replica: int, stream: int) -> np.random.SeedSequence:
    """Return the seed of one of a replica's independent streams."""
    return np.random.SeedSequence(scenario.seed, spawn_key=(replica, stream))


def draw_initial_states(
    scenario: BaseScenario, starts: list[np.random.Generator], states: list[np.ndarray]
) -> None:
    """Fill each population's array over (agent, axis) with independent samples of its initial law.

    This is step 1 of the paper's Algorithm 1. The first axis is the same in every dimension.
    """
    for population, out, generator in zip(scenario.system.populations, states, starts, strict=True):
        by_axis = [generator, *generator.spawn(scenario.dimension - 1)]
        for first in range(0, len(out), _CHUNK):
            chunk = out[first : first + _CHUNK]
            levels = np.array([axis.random(len(chunk)) for axis in by_axis]).T
            chunk[:] = population.initial.sample(levels)
