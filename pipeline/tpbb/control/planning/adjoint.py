"""The planners' one loop: the cost of a control, and its gradient by the discrete adjoint.

A reduced model is an ODE dz/dt = f(z, u) with a running cost. The forward loop integrates it by the
Adams–Bashforth method, and sums the cost. The backward loop applies the chain rule to those same
steps in reverse, so the gradient is exact for the discrete cost, and takes about as long as it.

A model hands its `Dynamics` to `compile_loops`. Its *data* is a NamedTuple of its own, which has at
least the initial state `start`, the time `step`, and `is_euler` for a model in discrete time.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tpbb.jit.decorators import compiled
from tpbb.jit.intrinsics import borrowed
from tpbb.numerics.integrator import equal_step_lead, fill_slope, fill_slope_adjoint
from tpbb.numerics.vectors import copy_into

#: A cost beyond this is a divergence, and has no useful gradient.
OVERFLOW = 1e100


class Dynamics(NamedTuple):
    """The compiled functions that make up a reduced model. `n` is the number of the time step."""

    #: (data, times) -> work. Allocates a NamedTuple for what the model keeps from the forward loop.
    #: Its `costs` begin as zeros, and their final sum is the cost. Its `velocity` has the shape and
    #: the type of f.
    allocate: Callable[..., Any]
    #: (data, work, n, state, control, velocity). Fills in f, and adds the running cost to `costs`.
    rates: Callable[..., None]
    #: (data, work, n, state, slope, later). Moves the state by step·slope, and applies the
    #: boundary.
    advance: Callable[..., None]
    #: (data, work, n, state, later, adjoint, adjoint_move). Turns `adjoint` from the derivative by
    #: `later` into that by `state`, and fills in the derivative by step·slope.
    advance_adjoint: Callable[..., None]
    #: (data, work, n, state, control, adjoint_velocity, adjoint, adjoint_control). Adds the
    #: derivatives by the state and by the control, through f and through the running cost.
    rates_adjoint: Callable[..., None]


class Trajectory(NamedTuple):
    """The result of the forward loop."""

    cost: float
    #: The state at each time of the control, and one step after the last.
    states: np.ndarray
    work: Any


class PlannerLoops(NamedTuple):
    """The two loops, compiled for one model. Each takes its data, and a control for each time."""

    forward: Callable[[Any, np.ndarray], Trajectory]
    cost_and_gradient: Callable[[Any, np.ndarray], tuple[float, np.ndarray]]


def compile_loops(dynamics: Dynamics) -> PlannerLoops:
    """Return the forward and the backward loop for one reduced model. They compile at first use.

    The loops of all models have the same names. The disk cache tells them apart by the type of
    their data, so two models must never share that type.
    """
    allocate, rates, advance, advance_adjoint, rates_adjoint = dynamics

    @compiled
    def forward(data: Any, control: np.ndarray) -> Trajectory:
        """Integrate the model under a control, and sum its cost."""
        data = borrowed(data)
        work = allocate(data, len(control))
        states = np.zeros((len(control) + 1, *data.start.shape), data.start.dtype)
        copy_into(states[0].reshape(-1), data.start.reshape(-1))
        velocity = np.zeros_like(work.velocity)
        previous = np.zeros_like(work.velocity)
        slope = np.zeros(work.velocity.shape)
        for n in range(len(control)):
            velocity, previous = previous, velocity
            rates(data, work, n, states[n], control[n], velocity)
            lead = equal_step_lead(n, data.is_euler)
            fill_slope(lead, velocity.reshape(-1), previous.reshape(-1), slope.reshape(-1))
            advance(data, work, n, states[n], slope, states[n + 1])
        cost = work.costs.sum()
        return Trajectory(cost if abs(cost) < OVERFLOW else OVERFLOW, states, work)

    @compiled
    def cost_and_gradient(data: Any, control: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the cost of a control, and its derivative by every entry of the control."""
        data = borrowed(data)
        cost, states, work = forward(data, control)
        gradient = np.zeros(control.shape)
        if cost >= OVERFLOW:
            return cost, gradient
        adjoint = np.zeros_like(data.start)
        adjoint_velocity = np.zeros_like(work.velocity)
        adjoint_move = np.zeros_like(work.velocity)
        adjoint_next_move = np.zeros_like(work.velocity)
        for n in range(len(control) - 1, -1, -1):
            adjoint_move, adjoint_next_move = adjoint_next_move, adjoint_move
            advance_adjoint(data, work, n, states[n], states[n + 1], adjoint, adjoint_move)
            moves = adjoint_move.reshape(-1), adjoint_next_move.reshape(-1)
            leads = equal_step_lead(n, data.is_euler), equal_step_lead(n + 1, data.is_euler)
            fill_slope_adjoint(*leads, data.step, *moves, adjoint_velocity.reshape(-1))
            rates_adjoint(
                data, work, n, states[n], control[n], adjoint_velocity, adjoint, gradient[n]
            )
        if not np.isfinite(gradient.sum()):
            gradient.fill(0)
        return cost, gradient

    return PlannerLoops(forward, cost_and_gradient)
