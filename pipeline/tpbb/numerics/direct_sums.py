"""Sums of a kernel's forces over all pairs, and their adjoint, for the planner with several axes.

This is for kernels that aren't radial, and so have no table. Each is compiled into two loops of its
own, which are called by address as those of `kernel_loops` are. The kernel's slopes are central
differences as wide as the blur, so that a confidence bound has a gradient. Where a value or a slope
is not finite, it counts as 0.

In d dimensions the differences take up to 4d values of the kernel for each pair, so these must be
cheap. An expression is therefore compiled in single precision throughout, with functions that
vectorise.

Blocks of agents are over (axis, agent), in single precision.
"""

import functools
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from tpbb.jit import single_precision
from tpbb.jit.decorators import c_function, frequent, inlined, inner, jitable, summing
from tpbb.jit.internals.lowering import to_fixed_tuple
from tpbb.jit.intrinsics import call_address
from tpbb.jit.states import on_stack, state_at, stride_of
from tpbb.model.geometry import nearest_image
from tpbb.model.grid import Interval
from tpbb.model.kernels import EXPRESSION, Kernel
from tpbb.model.sampling import probe_pairs
from tpbb.model.system import System
from tpbb.numerics.finite_differences import is_finite
from tpbb.numerics.kernel_loops import SINGLES, KernelLoop, callable_shape, compiling
from tpbb.user.expressions import Expression, in_single_precision
from tpbb.user.vocabulary import Shape, state_of

#: A loop keeps the sums of so many agents on the stack.
_TILE = 256
#: A loop's parameters begin with these numbers, and end with the shape's own.
_FACTOR, _BLUR, _PERIOD, _ARGUMENTS = range(4)
#: A kernel's properties are probed at about so many pairs of states.
_PROBES = 2000
#: At those pairs, single precision may be off by this share of the kernel's largest value.
_TOLERANCE = 1e-4
#: The form in single precision of each expression's shape, so that it is compiled only once.
_single_shapes: dict[Shape, Shape] = {}


class DirectSum(NamedTuple):
    """One kernel's loops, for `add_direct_sums` and for its adjoint."""

    forward: KernelLoop
    adjoint: KernelLoop


def compile_direct_sum(
    kernel: Kernel, factor: float, system: System, domain: Interval, blur: float
) -> DirectSum:
    """Compile the loops for a kernel times a factor. The kernel is probed in the domain."""
    dimension, period = system.dimension, system.boundary.period
    parameters = np.array([factor * kernel.strength, blur, period, *kernel.arguments], np.float32)
    is_single = suits_single_precision(kernel, domain, dimension)
    of_gap = depends_on_gap_alone(kernel, domain, dimension)
    with compiling:
        shape = _single_shape(kernel.expression) if is_single else kernel.shape
        forward, adjoint = _compile(shape, parameters.size, dimension, period > 0, of_gap)
    return DirectSum(
        KernelLoop(forward.address, parameters), KernelLoop(adjoint.address, parameters)
    )


@functools.lru_cache(64)
def suits_single_precision(kernel: Kernel, domain: Interval, dimension: int) -> bool:
    """Tell whether a kernel is an expression that keeps its values in single precision.

    One such as exp(200·x1) / (1 + exp(200·x1)) doesn't, since its parts overflow.
    """
    if kernel.name != EXPRESSION:
        return False
    x, y = _probes(domain, dimension).astype(np.float32)
    exact = kernel.between(x.astype(float), y.astype(float))
    shape = in_single_precision(kernel.expression, {})
    with np.errstate(all="ignore"):
        arguments = np.array(kernel.arguments, np.float32)
        rounded = kernel.strength * shape(state_of(x), state_of(y), *arguments)
    largest = np.abs(exact[np.isfinite(exact)]).max(initial=0)
    return bool(np.allclose(rounded, exact, atol=_TOLERANCE * largest, equal_nan=True))


@functools.lru_cache(64)
def depends_on_gap_alone(kernel: Kernel, domain: Interval, dimension: int) -> bool:
    """Tell whether K(x, y) is a function of y − x, so that its slopes by x and y are opposite."""
    x, y = _probes(domain, dimension)
    return bool(np.allclose(kernel.between(x, y), kernel.between(0 * x, y - x)))


def _probes(domain: Interval, dimension: int) -> np.ndarray:
    """Return the states at which a kernel is probed, over (x or y, pair, axis)."""
    pairs = np.array(probe_pairs(domain, dimension))
    pairs = pairs[:, :: pairs.shape[1] // _PROBES]
    # On a jump of the kernel rounding would decide, so the probes leave their round places.
    jitter = np.random.default_rng(0).uniform(-1e-3, 1e-3, pairs.shape)
    return pairs + np.ptp(domain) * jitter


def _single_shape(expression: Expression) -> Shape:
    """Return an expression's shape in single precision, with the functions that vectorise."""
    if expression.shape not in _single_shapes:
        shape = in_single_precision(expression, single_precision.FUNCTIONS)
        _single_shapes[expression.shape] = shape
    return _single_shapes[expression.shape]


@inner
def add_direct_sums(
    loop: KernelLoop, agents: np.ndarray, partners: np.ndarray, velocity: np.ndarray
) -> None:
    """Add factor·Σ K(x, y)(y − x), summed over all partners y, to each agent's velocity.

    The agents and their velocities have one stride.
    """
    for start in range(0, agents.shape[1], _TILE):
        tile = slice(start, start + _TILE)
        blocks = *_as_arguments(agents[:, tile]), *_as_arguments(partners)
        results = velocity[:, tile].ctypes.data
        if not call_address(loop.address, (*blocks, results, loop.parameters.ctypes.data)):
            velocity[:] = np.nan


@inner
def add_direct_sums_adjoint(
    loop: KernelLoop,
    agents: np.ndarray,
    partners: np.ndarray,
    adjoint_velocity: np.ndarray,
    adjoint_agents: np.ndarray,
    adjoint_partners: np.ndarray,
) -> None:
    """Add the cost's derivatives by the agents and the partners, given those by the velocities.

    All the agents' arrays have one stride, and so have both the partners'.
    """
    for start in range(0, agents.shape[1], _TILE):
        tile = slice(start, start + _TILE)
        blocks = *_as_arguments(agents[:, tile]), *_as_arguments(partners)
        adjoints = (
            adjoint_velocity[:, tile].ctypes.data,
            adjoint_agents[:, tile].ctypes.data,
            adjoint_partners.ctypes.data,
        )
        if not call_address(loop.address, (*blocks, *adjoints, loop.parameters.ctypes.data)):
            adjoint_agents[:] = np.nan


@inlined
def _as_arguments(block: np.ndarray) -> tuple[Any, int, int]:
    """Return what a C function needs of a block: its address, its stride and its size."""
    return block.ctypes.data, stride_of(block), block.shape[1]


@inlined
def _or_zero(value: np.float32) -> np.float32:
    """Return a value if it is finite, and else 0."""
    return value if is_finite(value) else np.float32(0)


@frequent
def _add_pull(value: np.float32, x: Any, y: Any, sums: Any, i: int) -> None:
    """Add value·(y − x) to the sums of a tile's agent i."""
    for k in range(len(x)):
        sums[k * _TILE + i] += value * (y[k] - x[k])


@frequent
def _dot_with_gap(vector: Any, x: Any, y: Any) -> np.float32:
    """Return the inner product of a vector with y − x."""
    total = np.float32(0)
    for k in range(len(x)):
        total += vector[k] * (y[k] - x[k])
    return total


@summing
def _total(values: Any, size: int) -> np.float32:
    """Add up so many numbers from a pointer on, in an order that vectorises."""
    total = np.float32(0)
    for i in range(size):
        total += values[i]
    return total


@functools.cache
def _compile(
    shape: Shape, parameter_count: int, dimension: int, periodic: bool, of_gap: bool
) -> tuple[Any, Any]:
    """Compile the C functions behind `add_direct_sums` and its adjoint, for one shape.

    `of_gap` says that the shape depends on y − x alone, which halves the differences.

    Both functions take one partner at a time, and vectorise over the agents. The innermost loops
    over the axes are in helpers. LLVM would otherwise peel off the first agent, and the rest would
    no longer fill whole vectors.
    """
    suffix = ("_periodic" if periodic else "") + ("_of_gap" if of_gap else "")
    shape, variant = callable_shape(shape, dimension, suffix)
    tile_size = dimension * _TILE

    @jitable
    def seen_from(x: Any, partner: Any, given: Any) -> Any:
        """Return a partner's state, on a torus as the image that is nearest to x."""
        if not periodic:
            return partner
        period = given[_PERIOD]
        image = on_stack(dimension, np.float32)
        for k in range(dimension):
            image[k] = nearest_image(partner[k], x[k], period, np.float32(1) / period)
        return state_at(image, 1, 0, dimension)

    @jitable
    def nudged(state: Any, axis: int, nudge: np.float32) -> Any:
        """Return a state that is moved a little along one axis."""
        moved = on_stack(dimension, np.float32)
        for k in range(dimension):
            moved[k] = state[k] + (nudge if k == axis else np.float32(0))
        return state_at(moved, 1, 0, dimension)

    @jitable
    def shape_at(x: Any, y: Any, given: Any) -> Any:
        """Return the shape's value. Numba can't unpack its parameters inside a `try`."""
        return np.float32(shape(x, y, *given[_ARGUMENTS:]))

    @jitable
    def value_at(x: Any, y: Any, given: Any) -> Any:
        """Return factor·K(x, y), or NaN where a user's function raises."""
        try:
            return given[_FACTOR] * shape_at(x, y, given)
        except Exception:
            return np.float32(np.nan)

    @jitable
    def slopes_at(x: Any, y: Any, axis: int, given: Any) -> Any:
        """Return the central differences of factor·K along one axis, by x and by y."""
        blur = given[_BLUR]
        y_up, y_down = nudged(y, axis, blur), nudged(y, axis, -blur)
        rise_by_y = value_at(x, y_up, given) - value_at(x, y_down, given)
        if of_gap:
            rise_by_x = -rise_by_y
        else:
            x_up, x_down = nudged(x, axis, blur), nudged(x, axis, -blur)
            rise_by_x = value_at(x_up, y, given) - value_at(x_down, y, given)
        inverse_run = np.float32(0.5) / blur
        return _or_zero(rise_by_x * inverse_run), _or_zero(rise_by_y * inverse_run)

    def direct_sums(
        agents: Any,
        stride: int,
        size: int,
        partners: Any,
        partner_stride: int,
        partner_count: int,
        velocity: Any,
        parameters: Any,
    ) -> int:
        """Add the forces of all partners to the velocities of one tile of agents."""
        given = to_fixed_tuple(numba.carray(parameters, parameter_count), parameter_count)
        sums = on_stack(tile_size, np.float32)
        for index in range(tile_size):
            sums[index] = 0
        for j in range(partner_count):
            partner = state_at(partners, partner_stride, j, dimension)
            for i in range(size):
                x = state_at(agents, stride, i, dimension)
                y = seen_from(x, partner, given)
                value = _or_zero(value_at(x, y, given))
                _add_pull(value, x, y, sums, i)
        for k in range(dimension):
            for i in range(size):
                velocity[k * stride + i] += sums[k * _TILE + i]
        return 1

    def direct_sums_adjoint(
        agents: Any,
        stride: int,
        size: int,
        partners: Any,
        partner_stride: int,
        partner_count: int,
        adjoint_velocity: Any,
        adjoint_agents: Any,
        adjoint_partners: Any,
        parameters: Any,
    ) -> int:
        """Add the cost's derivatives by one tile of agents and by all their partners."""
        given = to_fixed_tuple(numba.carray(parameters, parameter_count), parameter_count)
        values, adjoint_values = on_stack(_TILE, np.float32), on_stack(_TILE, np.float32)
        by_partner = on_stack(_TILE, np.float32)
        by_agents = on_stack(tile_size, np.float32)
        for index in range(tile_size):
            by_agents[index] = 0
        for j in range(partner_count):
            partner = state_at(partners, partner_stride, j, dimension)
            for i in range(size):
                x = state_at(agents, stride, i, dimension)
                y = seen_from(x, partner, given)
                adjoint_force = state_at(adjoint_velocity, stride, i, dimension)
                values[i] = _or_zero(value_at(x, y, given))
                adjoint_values[i] = _dot_with_gap(adjoint_force, x, y)
            # The force depends on each state both through the kernel and through the gap y − x.
            for axis in range(dimension):
                for i in range(size):
                    x = state_at(agents, stride, i, dimension)
                    y = seen_from(x, partner, given)
                    slope_by_x, slope_by_y = slopes_at(x, y, axis, given)
                    by_gap = values[i] * adjoint_velocity[axis * stride + i]
                    by_agents[axis * _TILE + i] += adjoint_values[i] * slope_by_x - by_gap
                    by_partner[i] = adjoint_values[i] * slope_by_y + by_gap
                adjoint_partners[axis * partner_stride + j] += _total(by_partner, size)
        for k in range(dimension):
            for i in range(size):
                adjoint_agents[k * stride + i] += by_agents[k * _TILE + i]
        return 1

    blocks = (SINGLES, types.intp, types.intp) * 2
    return (
        c_function(direct_sums, types.int32(*blocks, *(SINGLES,) * 2), variant),
        c_function(direct_sums_adjoint, types.int32(*blocks, *(SINGLES,) * 4), variant),
    )
