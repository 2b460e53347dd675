"""The system on a few particles in any dimension, as `Dynamics` for the planners' loop.

Forces come from `blurred_pairs`, and the control is a `ControlField`'s coefficients over
(axis, term). Noise is one fixed draw, so that the cost is a function of the control.

The state is over (population, axis, particle), in single precision. Each population fills the start
of its rows.
"""

from typing import NamedTuple

import numpy as np

from tpbb.control.planning.adjoint import Dynamics
from tpbb.jit.decorators import inner
from tpbb.model.geometry import inverse_period, shortest, wrap
from tpbb.numerics.control_fields import FieldScales, field_adjoint, fill_terms, sum_terms
from tpbb.numerics.finite_differences import finite_values, formula_adjoint
from tpbb.numerics.formula_loops import FormulaLoops
from tpbb.numerics.interactions.blurred_pairs import (
    BlurredPairs,
    add_velocities,
    add_velocities_adjoint,
)
from tpbb.numerics.losses import (
    Loss,
    add_losses,
    add_losses_adjoint,
    add_squared_distances,
    add_squared_distances_adjoint,
)

#: The parts of the running cost: the crowd's loss, the steered population's squared distance to the
#: target, the effort Φ², and the squared depth beyond a fence.
LOSS, DISTANCE, EFFORT, FENCE = range(4)


class Opponents(NamedTuple):
    """The control fields that other players follow. The first index is the opponent."""

    #: The population that each steers.
    populations: np.ndarray
    #: Over (opponent, time, axis, term).
    coefficients: np.ndarray
    #: The four numbers of each field's `FieldScales`.
    scales: np.ndarray


class SwarmData(NamedTuple):
    """The particles at the start, how they move, and what their path costs."""

    start: np.ndarray
    step: float
    is_euler: bool
    #: The population that gets the control, and each population's share of the crowd.
    steered: int
    crowd_shares: np.ndarray
    opponents: Opponents
    interactions: BlurredPairs
    #: Each population's own drift, the shape of its noise, and whether it has any.
    drifts: FormulaLoops
    noise_shapes: FormulaLoops
    is_noisy: np.ndarray
    #: σ·ΔW, with the time as a first index. It is empty without noise.
    kicks: np.ndarray
    #: The boundary's two ends, which may be infinite.
    ends: tuple[float, float]
    field_scales: FieldScales
    #: Each population's mean at the start, over (population, axis).
    first_centres: np.ndarray
    #: For each time: the formulas' context, and the weights of `LOSS` to `FENCE`.
    contexts: np.ndarray
    cost_weights: np.ndarray
    loss: Loss
    #: The radius of each population's fence, and its centre over (population, axis).
    fences: np.ndarray
    fence_centres: np.ndarray


class SwarmWork(NamedTuple):
    """What the forward loop leaves for the backward one, and scratch arrays for both."""

    #: The cost is summed for each particle apart, so that the sums vectorise.
    costs: np.ndarray
    velocity: np.ndarray
    #: The mean of each population that some player steers, over (time, population, axis).
    centres: np.ndarray
    #: For each time and coordinate, the derivative of what the boundary did in that step.
    wall_factors: np.ndarray
    #: The control field's terms over (term, particle), and one number for each particle.
    terms: np.ndarray
    row: np.ndarray


@inner
def _allocate(data: SwarmData, times: int) -> SwarmWork:
    """Allocate the work arrays."""
    populations, axes, particles = data.start.shape
    return SwarmWork(
        np.zeros(particles),
        np.zeros_like(data.start),
        np.empty((times, populations, axes)),
        np.zeros((times, populations, axes, particles), np.float32),
        np.empty((2 * axes + 2, particles), np.float32),
        np.empty(particles, np.float32),
    )


@inner
def _rates(
    data: SwarmData,
    work: SwarmWork,
    n: int,
    state: np.ndarray,
    control: np.ndarray,
    velocity: np.ndarray,
) -> None:
    """Fill in each particle's velocity at step n, and add that step's running cost."""
    velocity.fill(0)
    add_velocities(data.interactions, state, velocity)
    _add_control(data, work, n, _own_field(data, n, control), state, velocity)
    for opponent in range(data.opponents.populations.size):
        _add_control(data, work, n, _opponents_field(data, n, opponent), state, velocity)
    row = work.row
    for population in range(len(state)):
        block = _block_of(data, state, population)
        _add_state_costs(data, n, population, block, work.costs)
        for k in range(len(block)):
            finite_values(data.drifts, population, k, data.contexts[n], block, row)
            out = velocity[population, k]
            for i in range(block.shape[1]):
                out[i] += row[i]


@inner
def _rates_adjoint(
    data: SwarmData,
    work: SwarmWork,
    n: int,
    state: np.ndarray,
    control: np.ndarray,
    adjoint_velocity: np.ndarray,
    adjoint: np.ndarray,
    adjoint_control: np.ndarray,
) -> None:
    """Add the cost's derivatives by the particles and by the control, through step n's rates."""
    blur = data.interactions.kernels.blur
    for population in range(len(state)):
        block = _block_of(data, state, population)
        for k in range(len(block)):
            adjoints = adjoint_velocity[population, k], adjoint[population]
            formula_adjoint(data.drifts, population, k, data.contexts[n], block, blur, *adjoints)
        _add_state_costs_adjoint(data, n, population, block, adjoint[population])
    add_velocities_adjoint(data.interactions, state, adjoint_velocity, adjoint)
    field = _own_field(data, n, control)
    _add_control_adjoint(data, work, n, field, state, adjoint_velocity, adjoint, adjoint_control)
    # An opponent's control is fixed, but it depends on where its agents are.
    for opponent in range(data.opponents.populations.size):
        field = _opponents_field(data, n, opponent)
        unused = np.zeros(control.shape)
        _add_control_adjoint(data, work, n, field, state, adjoint_velocity, adjoint, unused)


class _Field(NamedTuple):
    """One player's control field at one time."""

    population: int
    coefficients: np.ndarray
    scales: FieldScales
    #: The weight of its effort Φ² in the cost.
    effort_weight: float


@inner
def _own_field(data: SwarmData, n: int, control: np.ndarray) -> _Field:
    """Return the field of the player whose problem this is, at step n."""
    return _Field(data.steered, control, data.field_scales, data.cost_weights[n, EFFORT])


@inner
def _opponents_field(data: SwarmData, n: int, opponent: int) -> _Field:
    """Return an opponent's field at step n. Its effort costs this player nothing."""
    opponents = data.opponents
    numbers = opponents.scales[opponent]
    scales = FieldScales(numbers[0], numbers[1], numbers[2], numbers[3])
    return _Field(opponents.populations[opponent], opponents.coefficients[opponent, n], scales, 0.0)


@inner
def _add_control(
    data: SwarmData,
    work: SwarmWork,
    n: int,
    field: _Field,
    state: np.ndarray,
    velocity: np.ndarray,
) -> None:
    """Add a control field to the velocity of its population, and its effort to the cost."""
    population, control, scales, effort_weight = field
    states = state[population]
    centre = work.centres[n, population]
    size = data.interactions.sizes[population]
    row, costs = work.row, work.costs
    period = scales.period
    inverse = inverse_period(period)
    # The mean is found about the last one, so that it follows the particles round a circle.
    last_centre = work.centres[n - 1, population] if n else data.first_centres[population]
    for k in range(len(states)):
        for i in range(size):
            row[i] = shortest(states[k, i] - last_centre[k], period, inverse)
        centre[k] = last_centre[k] + row[:size].sum() / size

    fill_terms(scales, centre, states, size, work.terms)
    weight = effort_weight / size
    for k in range(len(states)):
        sum_terms(scales, control[k], work.terms, row[:size])
        for i in range(size):
            velocity[population, k, i] += row[i]
            costs[i] += weight * row[i] ** 2


@inner
def _add_control_adjoint(
    data: SwarmData,
    work: SwarmWork,
    n: int,
    field: _Field,
    state: np.ndarray,
    adjoint_velocity: np.ndarray,
    adjoint: np.ndarray,
    adjoint_control: np.ndarray,
) -> None:
    """Add the cost's derivatives through the control field. Where it is clipped there are none."""
    population, control, scales, effort_weight = field
    states = state[population]
    size = data.interactions.sizes[population]
    row = work.row
    unclipped = FieldScales(1.0, 0.0, -np.inf, np.inf)
    rounding = 1e-6 * max(-scales.low, scales.high)
    weight = 2 * effort_weight / size
    adjoint_sum = np.empty_like(states)
    fill_terms(scales, work.centres[n, population], states, size, work.terms)
    for k in range(len(states)):
        sum_terms(unclipped, control[k], work.terms, row[:size])
        for i in range(size):
            is_inside = scales.low - rounding <= row[i] <= scales.high + rounding
            adjoint_sum[k, i] = is_inside * (adjoint_velocity[population, k, i] + weight * row[i])
    field_adjoint(
        scales, control, work.terms, size, adjoint_sum, adjoint_control, adjoint[population]
    )


@inner
def _add_state_costs(
    data: SwarmData, n: int, population: int, block: np.ndarray, costs: np.ndarray
) -> None:
    """Add what one population's states cost at step n: its loss, distance and fence."""
    size = block.shape[1]
    weights, context = data.cost_weights[n], data.contexts[n]
    share = data.crowd_shares[population]
    if share:
        blur = data.interactions.kernels.blur
        add_losses(data.loss, context, block, blur, n, share * weights[LOSS] / size, costs)
    if population == data.steered:
        add_squared_distances(context, block, weights[DISTANCE] / size, costs)
    fence = data.fences[population]
    if fence < np.inf:
        for i in range(size):
            depth = _distance(block, i, data.fence_centres[population]) - fence
            costs[i] += weights[FENCE] / size * max(depth, 0) ** 2


@inner
def _add_state_costs_adjoint(
    data: SwarmData, n: int, population: int, block: np.ndarray, adjoint: np.ndarray
) -> None:
    """Add the gradient of what one population's states cost at step n."""
    size = block.shape[1]
    weights, context = data.cost_weights[n], data.contexts[n]
    share = data.crowd_shares[population]
    if share:
        blur = data.interactions.kernels.blur
        add_losses_adjoint(data.loss, context, block, blur, share * weights[LOSS] / size, adjoint)
    if population == data.steered:
        add_squared_distances_adjoint(context, block, weights[DISTANCE] / size, adjoint)
    fence = data.fences[population]
    if fence < np.inf:
        centre = data.fence_centres[population]
        for i in range(size):
            beyond = max(1 - fence / _distance(block, i, centre), 0)
            for k in range(len(block)):
                adjoint[k, i] += 2 * weights[FENCE] / size * beyond * (block[k, i] - centre[k])


@inner
def _advance(
    data: SwarmData,
    work: SwarmWork,
    n: int,
    state: np.ndarray,
    slope: np.ndarray,
    later: np.ndarray,
) -> None:
    """Move each particle one step along its slope, add its noise, and apply the boundary."""
    row = work.row
    for population in range(len(state)):
        block = _block_of(data, state, population)
        is_noisy = data.is_noisy[population]
        for k in range(len(block)):
            moved = later[population, k][: block.shape[1]]
            for i in range(moved.size):
                moved[i] = block[k, i] + data.step * slope[population, k, i]
            if is_noisy:
                finite_values(data.noise_shapes, population, k, data.contexts[n], block, row)
                for i in range(moved.size):
                    moved[i] += row[i] * data.kicks[n, population, k, i]
            factors = work.wall_factors[n, population, k]
            _confine(data.ends, data.field_scales.period, is_noisy, moved, factors)


@inner
def _advance_adjoint(
    data: SwarmData,
    work: SwarmWork,
    n: int,
    state: np.ndarray,
    later: np.ndarray,
    adjoint: np.ndarray,
    adjoint_move: np.ndarray,
) -> None:
    """Pass the derivatives back through the boundary, and through the shape of the noise."""
    row = work.row
    blur = data.interactions.kernels.blur
    axes = state.shape[1]
    for population in range(len(state)):
        size = data.interactions.sizes[population]
        for k in range(axes):
            for i in range(size):
                adjoint[population, k, i] *= work.wall_factors[n, population, k, i]
                adjoint_move[population, k, i] = adjoint[population, k, i]
        if not data.is_noisy[population]:
            continue
        block = _block_of(data, state, population)
        for k in range(axes):
            for i in range(size):
                row[i] = adjoint_move[population, k, i] * data.kicks[n, population, k, i]
            formula_adjoint(
                data.noise_shapes,
                population,
                k,
                data.contexts[n],
                block,
                blur,
                row,
                adjoint[population],
            )


@inner
def _block_of(data: SwarmData, state: np.ndarray, population: int) -> np.ndarray:
    """Copy one population's particles, without padding, into an array over (axis, particle)."""
    return state[population, :, : data.interactions.sizes[population]].copy()


@inner
def _distance(block: np.ndarray, i: int, centre: np.ndarray) -> float:
    """Return the distance of particle i from a centre. It is never 0, so that it can divide."""
    total = 1e-30
    for k in range(len(block)):
        total += (block[k, i] - centre[k]) ** 2
    return float(np.sqrt(total))


@inner
def _confine(
    ends: tuple[float, float],
    period: float,
    is_noisy: bool,
    states: np.ndarray,
    factors: np.ndarray,
) -> None:
    """Apply the boundary to one coordinate of some particles, and note its derivative in `factors`.

    A wall throws a noisy particle back, and stops one without noise.
    """
    low, high = ends
    for i in range(states.size):
        x = states[i]
        factors[i] = 1
        if period:
            states[i] = wrap(x, low, period)
        elif x < low or x > high:
            wall = low if x < low else high
            states[i] = 2 * wall - x if is_noisy else wall
            factors[i] = -1 if is_noisy else 0


DYNAMICS = Dynamics(_allocate, _rates, _advance, _advance_adjoint, _rates_adjoint)
