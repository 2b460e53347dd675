"""The time steps of `mean_field` and `agents`. They are compiled, or Python would dominate a run.

Step n moves the particles up to the time n, measures them there, and finds the control that holds
from then on. Step 0 only measures and steers.
"""

from typing import NamedTuple

import numpy as np

from tpbb.engines.particles.histograms import Bins, count_agents, spread_slices
from tpbb.engines.recording.recorder import LOSS, OFFSET, SQUARE
from tpbb.jit.decorators import compiled, inlined, inner, summing
from tpbb.model.geometry import inverse_period, shortest, wrap
from tpbb.numerics.contraction import MapRows, contract
from tpbb.numerics.integrator import extrapolate
from tpbb.numerics.interactions import fast_sums
from tpbb.numerics.interactions.fast_sums import FastSums, Particles, sort_population, span_of
from tpbb.numerics.interpolation import locate
from tpbb.numerics.vectors import add_scaled, copy_into, dot


class Motion(NamedTuple):
    """What moves the particles. Velocities are over (axis, particle)."""

    sums: FastSums
    #: The velocity that doesn't come from `sums`: controls, drifts and any other forces.
    extra_velocity: np.ndarray
    velocity: np.ndarray
    #: The velocity of the step before. It is NaN for a particle that had none.
    previous_velocity: np.ndarray
    #: The boundary's ends, which may be infinite, and the populations that it holds after a move.
    ends: tuple[float, float]
    is_confined: np.ndarray


class GridControl(NamedTuple):
    """The leaders' control on a grid. If it has no nodes, the loop applies no control itself."""

    steered: int
    nodes: np.ndarray
    #: A map to average over the crowd. If it is `NO_MAP`, `Batch.drifts` brings Φ for each step.
    feedback: MapRows
    crowd_shares: np.ndarray
    #: Whether all leaders get the mean of Φ.
    broadcast: bool


class Batch(NamedTuple):
    """The inputs and the results of several successive steps. The first index is the step."""

    first_step: int
    #: The length of the move that leads up to each step, and its Adams–Bashforth lead.
    lengths: np.ndarray
    leads: np.ndarray
    needs_histogram: np.ndarray
    #: The centres of the moments over (population, axis), which follow the means on a circle.
    centres: np.ndarray
    target: np.ndarray
    #: The results for the recorder, over (population, axis).
    moments: np.ndarray
    histograms: np.ndarray
    #: With a grid: Φ and the leaders' weights at its nodes, EΦ², and the share of look-ups outside.
    drifts: np.ndarray
    weights: np.ndarray
    efforts: np.ndarray
    outside: np.ndarray


@compiled
def take_steps(
    particles: Particles, motion: Motion, bins: Bins, control: GridControl, batch: Batch
) -> None:
    """Take all the steps of a batch: move the particles, measure them, and find their control."""
    for n in range(batch.lengths.size):
        if batch.lengths[n]:
            move(particles, motion, batch.first_step + n, batch.lengths[n], batch.leads[n])
        _measure(particles, bins, batch, n)
        if control.nodes.size:
            _steer(particles, control, batch, n, motion.extra_velocity[0])


@compiled
def move(particles: Particles, motion: Motion, step: int, length: float, lead: float) -> None:
    """Move every particle along its velocity for one step. A wall stops one without noise."""
    copy_into(motion.velocity.reshape(-1), motion.extra_velocity.reshape(-1))
    fast_sums.add_velocities(motion.sums, particles, step, motion.velocity)
    low, high = motion.ends
    period = motion.sums.period
    for axis in range(len(particles.states)):
        states = particles.states[axis]
        velocity, previous = motion.velocity[axis], motion.previous_velocity[axis]
        for i in range(states.size):
            before = velocity[i] if np.isnan(previous[i]) else previous[i]
            states[i] += length * extrapolate(velocity[i], before, lead)
            previous[i] = velocity[i]
        for population in range(motion.is_confined.size):
            if not motion.is_confined[population]:
                continue
            span = span_of(particles, population)
            for i in range(span.start, span.stop):
                if period:
                    states[i] = wrap(states[i], low, period)
                elif states[i] < low or states[i] > high:
                    states[i] = low if states[i] < low else high


@inner
def _measure(particles: Particles, bins: Bins, batch: Batch, n: int) -> None:
    """Fill in each population's moments at step n of a batch, and its histograms if needed."""
    for population in range(particles.starts.size - 1):
        span = span_of(particles, population)
        weights = particles.weights[span]
        for axis in range(len(particles.states)):
            states = particles.states[axis][span]
            moments = batch.moments[n, population, axis]
            centre = batch.centres[population, axis]
            moments[OFFSET], moments[SQUARE] = _moments(states, weights, centre, bins.period)
            moments[LOSS] = moments[SQUARE]  # On a line the centre is the target.
            if bins.period:
                moments[LOSS] = _moments(states, weights, batch.target[axis], bins.period)[1]
                batch.centres[population, axis] += moments[OFFSET]
            if not batch.needs_histogram[n]:
                continue
            shares = batch.histograms[n, population, axis]
            if bins.are_slices:
                sort_population(particles, population, axis)
                order = particles.order[axis][span]
                spread_slices(bins, particles.ordered[axis][span], order, weights, shares)
            else:
                count_agents(bins, states, shares)


@summing
def _moments(
    states: np.ndarray, weights: np.ndarray, centre: float, period: float
) -> tuple[float, float]:
    """Return the weighted means of the states' offsets from a centre, and of their squares."""
    inverse = inverse_period(period)
    first = second = 0.0
    for i in range(states.size):
        offset = shortest(states[i] - centre, period, inverse)
        first += weights[i] * offset
        second += weights[i] * offset * offset
    return first / states.size, second / states.size


@inner
def _steer(
    particles: Particles, control: GridControl, batch: Batch, n: int, velocity: np.ndarray
) -> None:
    """Find Φ on the grid at step n of a batch, note its effort, and give it to the leaders."""
    drift = batch.drifts[n]
    grid_weights = np.zeros((control.crowd_shares.size, drift.size))
    seen = outside = 0
    for population in range(len(grid_weights)):
        if control.crowd_shares[population] or population == control.steered:
            span = span_of(particles, population)
            seen += span.stop - span.start
            outside += _deposit(particles, population, control.nodes, grid_weights[population])
    batch.outside[n] = outside / seen

    leaders = grid_weights[control.steered]
    copy_into(batch.weights[n], leaders)
    if control.feedback.rows.size:
        crowd = np.zeros(drift.size)
        for population in range(len(grid_weights)):
            add_scaled(crowd, control.crowd_shares[population], grid_weights[population])
        pair_drift = np.zeros((drift.size, drift.size))
        contract(control.feedback, crowd, leaders, batch.needs_histogram[n], pair_drift)
        for node in range(drift.size):
            drift[node] = dot(pair_drift[node], leaders)
    if control.broadcast:
        drift.fill(dot(drift, leaders))

    span = span_of(particles, control.steered)
    for i in range(span.start, span.stop):
        cell, fraction = _locate(control.nodes, particles.states[0, i])
        velocity[i] = drift[cell] + fraction * (drift[cell + 1] - drift[cell])
        batch.efforts[n] += particles.weights[i] * velocity[i] ** 2 / (span.stop - span.start)


@inner
def _deposit(particles: Particles, population: int, nodes: np.ndarray, out: np.ndarray) -> int:
    """Add a population's cloud-in-cell weights on a grid. Return how many lie outside the grid."""
    span = span_of(particles, population)
    outside = 0
    for i in range(span.start, span.stop):
        state = particles.states[0, i]
        share = particles.weights[i] / (span.stop - span.start)
        cell, fraction = _locate(nodes, state)
        out[cell] += share * (1 - fraction)
        out[cell + 1] += share * fraction
        outside += state < nodes[0] or state > nodes[-1]
    return outside


@inlined
def _locate(nodes: np.ndarray, state: float) -> tuple[np.int32, float]:
    """Return a state's cell and its fraction of the way through it, clamped to the grid."""
    cells_per_unit = (nodes.size - 1) / (nodes[-1] - nodes[0])
    return locate((state - nodes[0]) * cells_per_unit, nodes.size)
