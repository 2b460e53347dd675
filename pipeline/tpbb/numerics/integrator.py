"""The two-step Adams–Bashforth method for dz/dt = f, which all ODEs and densities here use.

    z[n+1] = z[n] + h·slope[n],      slope[n] = f[n] + lead·(f[n] − f[n−1])

The slope is the velocity extrapolated to the middle of the step, so the lead is 1/2 for equal
steps. The first step has the lead 0, and is Euler's. The method is of second order, and needs the
velocity, and so the control, only once in each step. With the lead 0 throughout, it is Euler's.
"""

from typing import Any

import numpy as np

from tpbb.jit.decorators import frequent, jitable


@jitable
def extrapolate(velocity: Any, previous: Any, lead: Any) -> Any:
    """Return the Adams–Bashforth slope of a step from its velocity and that of the step before."""
    return velocity + lead * (velocity - previous)


def lead_at(times: np.ndarray, step: int) -> float:
    """Return how far `extrapolate` must look ahead in the step from times[step] to the next."""
    if step == 0:
        return 0.0
    length = times[step + 1] - times[step]
    previous_length = times[step] - times[step - 1]
    return float(length / (2 * previous_length))


@jitable
def equal_step_lead(step: int, is_euler: bool) -> float:
    """Return how far `extrapolate` must look ahead if all steps are equally long."""
    return 0.0 if is_euler or step == 0 else 0.5


@frequent
def fill_slope(lead: float, velocity: np.ndarray, previous: np.ndarray, slope: np.ndarray) -> None:
    """Fill in the Adams–Bashforth slope of a step with this lead. All arrays are flat."""
    for i in range(slope.size):
        slope[i] = extrapolate(velocity[i], previous[i], lead)


@frequent
def fill_slope_adjoint(
    lead: float,
    next_lead: float,
    length: float,
    adjoint_move: np.ndarray,
    adjoint_next_move: np.ndarray,
    adjoint_velocity: np.ndarray,
) -> None:
    """Fill in the cost's derivative by a step's velocity. All arrays are flat.

    The velocity enters the move h·slope of its own step, and that of the next one.
    """
    for i in range(adjoint_velocity.size):
        both = (1 + lead) * adjoint_move[i] - next_lead * adjoint_next_move[i]
        adjoint_velocity[i] = length * both
