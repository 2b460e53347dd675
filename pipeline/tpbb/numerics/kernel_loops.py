"""Kernels compiled as loops over blocks of agents.

Engines call such a loop through its address. Their own code is then the same for all kernels and
stays in the disk cache, while the shape is inlined in its loop and vectorised.

An exception can't leave a C function, which then just returns 0. So the loops return 1, and their
callers turn a 0 into NaN, which fails the run.
"""

import functools
import re
import threading
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.extending import register_jitable

from tpbb.jit.decorators import FLAGS, c_function, frequent, inlined
from tpbb.jit.internals.lowering import to_fixed_tuple
from tpbb.jit.internals.vectorising import Vectorising
from tpbb.jit.intrinsics import borrowed, call_address
from tpbb.jit.states import on_arrays, on_stack, state_at, stride_of
from tpbb.model.geometry import inverse_period, nearest_image
from tpbb.model.kernels import Kernel
from tpbb.model.shapes import SHAPES
from tpbb.user import vocabulary
from tpbb.user.functions import UserFunction, users_functions_in
from tpbb.user.vocabulary import Shape

SINGLES = types.CPointer(types.float32)
DOUBLES = types.CPointer(types.float64)
#: So many agents and their sums stay in the nearest cache while all partners pass by.
_TILE = 512
#: Threads take turns to compile, so that each loop is made only once.
compiling = threading.Lock()


class KernelLoop(NamedTuple):
    """One kernel's compiled loop, with the numbers that it is to be called with."""

    address: int
    #: A factor for the kernel, and then the shape's own parameters.
    parameters: np.ndarray


class KernelLoops(NamedTuple):
    """A table of compiled loops in a form that Numba can index. An unused entry has only zeros."""

    addresses: np.ndarray
    parameters: np.ndarray


def stack_loops(loops: dict[tuple[int, int], KernelLoop], size: int) -> KernelLoops:
    """Put loops into a square table of this size, each at the row and column of its key."""
    widest = max((loop.parameters for loop in loops.values()), key=len)
    addresses = np.zeros((size, size), np.int64)
    parameters = np.zeros((size, size, widest.size), widest.dtype)
    for place, loop in loops.items():
        addresses[place] = loop.address
        parameters[place][: loop.parameters.size] = loop.parameters
    return KernelLoops(addresses, parameters)


@frequent
def loop_at(loops: KernelLoops, row: int, column: int) -> KernelLoop:
    """Take one loop out of a table, which must outlive it.

    Its parameters are borrowed, since only some of the callers count references.
    """
    return KernelLoop(loops.addresses[row, column], borrowed(loops.parameters[row, column]))


def value_loop(kernel: Kernel, factor: float, dimension: int = 1) -> KernelLoop:
    """Compile the loop with which `kernel_values` computes factor·K(x, y), in single precision."""
    parameters = np.array([factor * kernel.strength, *kernel.arguments], np.float32)
    with compiling:
        loop = _compile_values(kernel.shape, parameters.size, dimension)
    return KernelLoop(loop.address, parameters)


@inlined
def kernel_values(
    loop: KernelLoop, agents: np.ndarray, partners: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with the kernel's value for each agent and the partner at the same index.

    The agents and the partners are blocks over (axis, agent).
    """
    blocks = agents.ctypes.data, stride_of(agents), partners.ctypes.data, stride_of(partners)
    arguments = *blocks, out.ctypes.data, out.size, loop.parameters.ctypes.data
    if not call_address(loop.address, arguments):
        out[:] = np.nan


def force_loop(
    kernel: Kernel, factor: float, period: float = 0.0, dimension: int = 1, divides: bool = False
) -> KernelLoop:
    """Compile the loop for `add_force_sums`, which works in double precision.

    A normalised kernel `divides` each agent's sum by Σ w(y)·shape(x, y). An agent without
    neighbours, for whom that divisor is 0, feels no force.
    """
    parameters = np.array([factor * kernel.strength, *kernel.arguments, period])
    with compiling:
        count = parameters.size - 1
        loop = _compile_force_sums(kernel.shape, count, period > 0, dimension, divides)
    return KernelLoop(loop.address, parameters)


@inlined
def add_force_sums(
    loop: KernelLoop,
    agents: np.ndarray,
    partners: np.ndarray,
    weights: np.ndarray,
    velocities: np.ndarray,
) -> None:
    """Add factor·Σ w(y)·K(x, y)(y − x), summed over all partners y, to each agent's velocity.

    The agents, the partners and the velocities are over (axis, agent), and have one stride.
    """
    if loop.parameters[0] != 0:
        blocks = agents.ctypes.data, agents.shape[1], partners.ctypes.data, partners.shape[1]
        results = velocities.ctypes.data, stride_of(agents)
        arguments = *blocks, *results, weights.ctypes.data, loop.parameters.ctypes.data
        if not call_address(loop.address, arguments):
            velocities[:] = np.nan


def check_compiles(kernel: Kernel, dimension: int = 1) -> None:
    """Raise `ValueError` if a user's function is beyond Numba. Other shapes always compile."""
    if not isinstance(kernel.name, UserFunction):
        return
    try:
        value_loop(kernel, 1.0, dimension)
    except Exception as error:  # Numba's own errors have no common base.
        message = (
            f"Numba can't compile {kernel.name}: {_cause_of(error)[:200]} It must return one "
            "number, using only arithmetic, math, NumPy and functions that do the same."
        )
        if dimension > 1:
            message += f" Here x and y are arrays of {dimension}."
        raise ValueError(message) from None


def _cause_of(error: Exception) -> str:
    """Pick the line that names the cause out of one of Numba's long, coloured messages."""
    uncoloured = re.sub(r"\x1b\[\d+m", "", str(error))
    lines = [line.strip() for line in uncoloured.splitlines()]
    causes = [line for line in lines if re.search("Untyped|Unknown|nsupported|Cannot", line)]
    others = [line for line in lines if line and "Failed in" not in line]
    return (causes or others)[0]


@functools.cache
def _make_callable_from_loops(function: Shape) -> None:
    """Tell Numba to inline a plain function, with our vectorised exp, log and powers."""
    register_jitable(forceinline=True, pipeline_class=Vectorising, **FLAGS)(function)


_make_callable_from_loops(vocabulary.clip)


def callable_shape(shape: Shape, dimension: int, suffix: str = "") -> tuple[Shape, str]:
    """Return the shape as compiled code can call it, and the name of its loop in the disk cache.

    The name is empty for users' shapes, each edit of which would leave a file behind.
    """
    for function in [shape, *users_functions_in(shape)]:
        _make_callable_from_loops(function)
    if dimension > 1 and users_functions_in(shape):
        return on_arrays(shape, dimension), ""
    for name, built_in in SHAPES.items():
        if shape is built_in:
            return shape, f"{name}_{dimension}{suffix}"
    return shape, ""


@functools.cache
def _compile_values(shape: Shape, parameter_count: int, dimension: int) -> Any:
    """Compile the C function behind `kernel_values` for one shape."""
    shape, variant = callable_shape(shape, dimension)

    def values(
        agents: Any,
        agent_stride: int,
        partners: Any,
        partner_stride: int,
        out: Any,
        size: int,
        parameters: Any,
    ) -> int:
        given = to_fixed_tuple(numba.carray(parameters, parameter_count), parameter_count)
        for i in range(size):
            x = state_at(agents, agent_stride, i, dimension)
            y = state_at(partners, partner_stride, i, dimension)
            out[i] = given[0] * np.float32(shape(x, y, *given[1:]))
        return 1

    return c_function(values, types.int32(*(SINGLES, types.intp) * 3, SINGLES), variant)


@inlined
def _mean_over_neighbours(weighted_sum: float, total_weight: float) -> float:
    """Divide a sum by its weights. Without neighbours it is 0, and negative weights give NaN."""
    if total_weight > 0:
        return weighted_sum / total_weight
    return 0.0 if total_weight == 0 else np.nan


@functools.cache
def _compile_force_sums(
    shape: Shape, parameter_count: int, periodic: bool, dimension: int, divides: bool
) -> Any:
    """Compile the C function behind `add_force_sums` for one shape."""
    suffix = ("_periodic" if periodic else "") + ("_normalised" if divides else "")
    shape, variant = callable_shape(shape, dimension, suffix)
    tile_size = dimension * _TILE

    def force_sums(
        agents: Any,
        agent_count: int,
        partners: Any,
        partner_count: int,
        out: Any,
        stride: int,
        weights: Any,
        parameters: Any,
    ) -> int:
        given = to_fixed_tuple(numba.carray(parameters, parameter_count), parameter_count)
        period = parameters[parameter_count]
        inverse = inverse_period(period)
        states = on_stack(tile_size, np.float64)
        sums = on_stack(tile_size, np.float64)
        totals = on_stack(_TILE, np.float64)
        partner = on_stack(dimension, np.float64)
        image = on_stack(dimension, np.float64)
        for start in range(0, agent_count, _TILE):
            tile = min(_TILE, agent_count - start)
            for k in range(dimension):
                for i in range(tile):
                    states[k * _TILE + i] = agents[k * stride + start + i]
                    sums[k * _TILE + i] = 0.0 if divides else out[k * stride + start + i]
                    totals[i] = 0.0
            # With the partners outermost, the inner loop vectorises without reordering any sum.
            for j in range(partner_count):
                factor = weights[j] if divides else given[0] * weights[j]
                for k in range(dimension):
                    partner[k] = partners[k * stride + j]
                for i in range(tile):
                    for k in range(dimension):
                        nearest = nearest_image(partner[k], states[k * _TILE + i], period, inverse)
                        image[k] = nearest if periodic else partner[k]
                    x = state_at(states, _TILE, i, dimension)
                    y = state_at(image, 1, 0, dimension)
                    weight = factor * shape(x, y, *given[1:])
                    if divides:
                        totals[i] += weight
                    for k in range(dimension):
                        sums[k * _TILE + i] += weight * (image[k] - states[k * _TILE + i])
            for k in range(dimension):
                for i in range(tile):
                    if divides:
                        mean_gap = _mean_over_neighbours(sums[k * _TILE + i], totals[i])
                        out[k * stride + start + i] += given[0] * mean_gap
                    else:
                        out[k * stride + start + i] = sums[k * _TILE + i]
        return 1

    signature = types.int32(*(DOUBLES, types.intp) * 3, DOUBLES, DOUBLES)
    return c_function(force_sums, signature, variant)
