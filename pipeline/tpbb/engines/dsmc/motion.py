"""What moves a block of particles apart from their collisions: drift, noise, turnover, walls.

The noise of a step is uniform, with the mean and the variance of the Wiener increment. As with
Gaussian noise, the error in any expectation is then of the order of the step.
"""

import math
from typing import NamedTuple

import numpy as np

from tpbb.jit.decorators import inner
from tpbb.jit.random import draw
from tpbb.model.geometry import inverse_period, nearest_image, reflect_in_single, wrap_in_single
from tpbb.model.grid import rounded_inwards
from tpbb.model.sampling import even_levels
from tpbb.model.system import System
from tpbb.numerics.formula_loops import FormulaLoops, compile_formulas, evaluate

#: The first of a block's substreams for noise. Each axis has its own.
NOISE_STREAM = 1000
#: The substream for turnover.
TURNOVER_STREAM = 2000
#: A newcomer takes one of so many states, which are spread evenly over its law.
NEWCOMER_STATES = 1 << 16


class Motions(NamedTuple):
    """Each population's drift, noise and turnover, and the boundary, for compiled code."""

    drifts: FormulaLoops
    noise_shapes: FormulaLoops
    sigmas: np.ndarray
    turnover_rates: np.ndarray
    #: The states of newcomers, over (population, state, axis). Without turnover there are none.
    newcomers: np.ndarray
    closed: bool
    low: np.float32
    high: np.float32
    period: float


def motions_of(system: System) -> Motions:
    """Compile a system's drifts and the shapes of its noise."""
    boundary = system.boundary
    drifts = [population.drift for population in system.populations]
    noises = [population.noise for population in system.populations]
    # The ends are rounded inwards, since a formula need not be finite beyond the boundary.
    low, high = rounded_inwards(boundary.low, boundary.high)
    return Motions(
        drifts=compile_formulas(drifts, system.dimension),
        noise_shapes=compile_formulas([noise.formula for noise in noises], system.dimension),
        sigmas=np.array([noise.sigma if noise.acts else 0.0 for noise in noises]),
        turnover_rates=np.array([population.turnover.rate for population in system.populations]),
        newcomers=_newcomer_states(system),
        closed=boundary.closed,
        low=low,
        high=high,
        period=boundary.period,
    )


def _newcomer_states(system: System) -> np.ndarray:
    """Return equally likely states for each population's newcomers."""
    has_turnover = any(population.turnover.rate for population in system.populations)
    size = NEWCOMER_STATES if has_turnover else 0
    states = np.zeros((len(system.populations), size, system.dimension), np.float32)
    for row, population in zip(states, system.populations, strict=True):
        if population.turnover.rate:
            row[:] = population.newcomers.sample(even_levels(size, system.dimension))
    return states


@inner
def move(
    motions: Motions,
    population: int,
    block: np.ndarray,
    length: float,
    context: np.ndarray,
    stream: np.uint64,
    values: np.ndarray,
) -> None:
    """Give a block one step of its population's drift, noise and turnover, and keep it inside.

    All axes take their step from the same state. Particles are brought inside before any formula
    sees them. `values` is scratch.
    """
    drifts, shapes = motions.drifts, motions.noise_shapes
    states = block.reshape(-1)
    drift_is_formula = _any(drifts.addresses[population])
    shape_is_formula = _any(shapes.addresses[population])
    if motions.closed and (drift_is_formula or shape_is_formula):
        _fold(motions, states)

    if length and (drift_is_formula or _any(drifts.constants[population])):
        for axis in range(len(block)):
            evaluate(drifts, population, axis, context, block, values[axis])
        for axis in range(len(block)):
            row, speed = block[axis], values[axis]
            for i in range(row.size):
                row[i] += np.float32(length) * speed[i]
        if motions.closed and shape_is_formula:
            _fold(motions, states)

    if length and motions.sigmas[population]:
        deviation = motions.sigmas[population] * np.sqrt(length)
        for axis in range(len(block)):
            evaluate(shapes, population, axis, context, block, values[axis])
        for axis in range(len(block)):
            _add_noise(block[axis], values[axis], deviation, draw(stream, NOISE_STREAM + axis))

    if length and motions.turnover_rates[population]:
        hazard = length * motions.turnover_rates[population]
        _replace(block, motions.newcomers[population], hazard, draw(stream, TURNOVER_STREAM))

    if motions.closed:
        _fold(motions, states)


@inner
def _replace(block: np.ndarray, newcomers: np.ndarray, hazard: float, stream: np.uint64) -> None:
    """Replace each particle of a block by a newcomer, with the probability 1 − exp(−hazard).

    The number of particles who stay between two who leave is geometric, so only those who leave
    need a random number. Its high bits give that number, and its low bits choose the newcomer.
    """
    place = -1.0
    for n in range(block.shape[1]):
        bits = draw(stream, n)
        uniform = (np.float64(bits >> np.uint64(16)) + 0.5) * 2.0**-48
        place += 1 + np.floor(-math.log(uniform) / hazard)
        if place >= block.shape[1]:
            return
        newcomer = np.intp(bits & np.uint64(NEWCOMER_STATES - 1))
        for axis in range(len(block)):
            block[axis, int(place)] = newcomers[newcomer, axis]


@inner
def _any(values: np.ndarray) -> bool:
    """Tell whether any value isn't 0. NumPy's own would make a cached step import SciPy's BLAS."""
    result = False
    for value in values:
        result |= value != 0
    return result


@inner
def _add_noise(states: np.ndarray, shape: np.ndarray, deviation: float, stream: np.uint64) -> None:
    """Add uniform noise with the standard deviation deviation·shape. A word gives four draws."""
    words = np.empty((states.size + 3) // 4, np.uint64)
    for n in range(words.size):
        words[n] = draw(stream, n)
    levels = words.view(np.int16)
    unit = np.float32(deviation * np.sqrt(3) / 2**15)
    for i in range(states.size):
        states[i] += unit * shape[i] * (np.float32(levels[i]) + np.float32(0.5))


@inner
def _fold(motions: Motions, states: np.ndarray) -> None:
    """Bring states that have left a closed boundary back: round the circle, or off a wall."""
    low, high = motions.low, motions.high
    if motions.period:
        for i in range(states.size):
            states[i] = wrap_in_single(states[i], low, high)
    else:
        for i in range(states.size):
            states[i] = reflect_in_single(states[i], low, high)


@inner
def bring_near(partners: np.ndarray, agents: np.ndarray, period: float) -> None:
    """Shift each partner by whole turns of the circle, to where it is nearest to its agent."""
    single_period = np.float32(period)
    inverse = np.float32(inverse_period(period))
    for i in range(agents.size):
        partners[i] = nearest_image(partners[i], agents[i], single_period, inverse)
