"""An agent's state in compiled code: a number on a line, and else a tuple with one for each axis.

Blocks of agents are arrays over (axis, agent), so that loops over the agents vectorise. This module
reads states from them. Importing it also teaches Numba to compile the functions of
`user/vocabulary.py`, in which kernels are written. `intrinsics.py` explains how to read intrinsics.
"""

import functools
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic, overload

from tpbb.jit.decorators import INLINE_FLAGS, inlined
from tpbb.jit.internals.lowering import cgutils
from tpbb.user import vocabulary


@inlined
def stride_of(block: np.ndarray) -> int:
    """Return how many entries apart the rows of a two-dimensional array lie in memory."""
    return int(block.strides[0] // block.itemsize)


@intrinsic(prefer_literal=True)
def state_at(typing_context: Any, pointer: Any, stride: Any, index: Any, dimension: Any) -> Any:
    """Read the state of agent `index` from a block, as a number on a line and else as a tuple.

    Axis k of the state is pointer[k·stride + index]. `dimension` must be a compile-time constant.
    """
    axes = dimension.literal_value
    state_type = types.UniTuple(pointer.dtype, axes) if axes > 1 else pointer.dtype

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit a load for each axis of the state, and pack them into a tuple if there are many."""
        start, step, agent, _ = args
        components = []
        for axis in range(axes):
            offset = builder.add(builder.mul(step, step.type(axis)), agent)
            components.append(builder.load(builder.gep(start, [offset], inbounds=True)))
        return context.make_tuple(builder, state_type, components) if axes > 1 else components[0]

    return state_type(pointer, types.intp, types.intp, dimension), generate


@intrinsic(prefer_literal=True)
def on_stack(typing_context: Any, size: Any, dtype: Any) -> Any:
    """Reserve `size` uninitialised numbers of type `dtype` on the stack, and return their pointer.

    `size` must be a compile-time constant. Unlike an array this needs no allocation, and the
    compiler knows that nothing else points to the numbers.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit the reservation at the function's entry, so that a loop doesn't grow the stack."""
        with builder.goto_entry_block():
            return builder.alloca(context.get_data_type(dtype.dtype), size.literal_value)

    return types.CPointer(dtype.dtype)(size, dtype), generate


def on_arrays(shape: vocabulary.Shape, dimension: int) -> Any:
    """Wrap a user's kernel `shape`, which takes states as arrays, for loops that pass tuples.

    A user's function may subtract and sum its states, which it could not do with tuples.
    """

    def with_arrays(x: Any, y: Any, *parameters: Any) -> Any:
        """Call the user's shape with the tuples x and y copied into arrays on the stack."""
        agent = on_stack(dimension, np.float64)
        partner = on_stack(dimension, np.float64)
        for axis in range(dimension):
            agent[axis] = x[axis]
            partner[axis] = y[axis]
        return shape(numba.carray(agent, dimension), numba.carray(partner, dimension), *parameters)

    return numba.njit(**INLINE_FLAGS)(with_arrays)


@intrinsic
def _sum_of_squares(typing_context: Any, x: Any, y: Any) -> Any:
    """Return |x − y|² for two tuples of floats, or |x|² if y is None."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit the sum of squares with no loop, as one term for each axis."""
        components = cgutils.unpack_tuple(builder, args[0])
        if y != types.none:
            components = list(
                map(builder.fsub, components, cgutils.unpack_tuple(builder, args[1]), strict=True)
            )
        squares = (builder.fmul(component, component) for component in components)
        return functools.reduce(builder.fadd, squares)

    return x.dtype(x, y), generate


@overload(vocabulary.where, jit_options=INLINE_FLAGS)
def _where(condition: Any, yes: Any, no: Any) -> Any:
    """Give Numba a form of `vocabulary.where` for single numbers, which makes no array."""

    def for_numbers(condition: Any, yes: Any, no: Any) -> Any:
        """Return `yes` if the number `condition` is not 0, and else `no`."""
        return yes if condition != 0 else no

    return for_numbers


def _overload_for_states(function: Any, on_a_line: Any, in_space: Any) -> None:
    """Make Numba compile `function` as `in_space` for states that are tuples, else `on_a_line`."""

    # Numba checks that the chooser has the same parameters as the function that it returns.
    @functools.wraps(on_a_line, assigned=())
    def choose(x: Any, *other_types: Any) -> Any:
        """Return the implementation that suits `x`, which is the Numba type of a state."""
        return in_space if isinstance(x, types.UniTuple) else on_a_line

    overload(function, jit_options=INLINE_FLAGS, strict=False)(choose)


_overload_for_states(
    vocabulary.component,
    on_a_line=lambda x, axis: x,
    in_space=lambda x, axis: x[axis],
)
_overload_for_states(
    vocabulary.squared_length,
    on_a_line=lambda x: x * x,
    in_space=lambda x: _sum_of_squares(x, None),
)
_overload_for_states(
    vocabulary.squared_distance,
    on_a_line=lambda x, y: (x - y) ** 2,
    in_space=lambda x, y: _sum_of_squares(x, y),
)
_overload_for_states(
    vocabulary.distance,
    on_a_line=lambda x, y: np.abs(x - y),
    in_space=lambda x, y: np.sqrt(_sum_of_squares(x, y)),
)
