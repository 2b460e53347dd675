"""Formulas compiled as loops over blocks of agents, and called by address as kernels are."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from tpbb.jit.decorators import c_function, inlined
from tpbb.jit.internals.vectorising import Vectorising
from tpbb.jit.intrinsics import call_address
from tpbb.jit.states import on_stack, state_at, stride_of
from tpbb.model.geometry import inverse_period, nearest_image
from tpbb.numerics.kernel_loops import DOUBLES, SINGLES, compiling
from tpbb.user.formulas import Formula
from tpbb.user.vocabulary import Shape

#: A formula's context is an array of the time, the circle's length, and the target on each axis.
TIME, PERIOD, TARGET = range(3)


class FormulaLoops(NamedTuple):
    """Compiled formulas, over (formula, axis). A constant has no loop, and so the address 0."""

    addresses: np.ndarray
    constants: np.ndarray


def contexts_at(times: np.ndarray, period: float, target: np.ndarray) -> np.ndarray:
    """Return the context in which formulas are evaluated at each of these times."""
    contexts = np.empty((times.size, TARGET + target.size))
    contexts[:, TIME] = times
    contexts[:, PERIOD] = period
    contexts[:, TARGET:] = target
    return contexts


def compile_formulas(formulas: Sequence[Formula], dimension: int) -> FormulaLoops:
    """Compile each of the formulas for each axis."""
    rows = [formula.by_axis(dimension) for formula in formulas]
    return FormulaLoops(
        addresses=np.array([[_address(formula, dimension) for formula in row] for row in rows]),
        constants=np.array([[formula.constant or 0.0 for formula in row] for row in rows]),
    )


@inlined
def evaluate(
    formulas: FormulaLoops,
    row: int,
    axis: int,
    context: np.ndarray,
    block: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` with one axis of the formula in this row, for each agent of a block."""
    address = formulas.addresses[row, axis]
    size = block.shape[1]
    states = block.ctypes.data, stride_of(block), axis
    if not address:
        out[:size] = formulas.constants[row, axis]
    elif not call_address(address, (*states, out.ctypes.data, size, context.ctypes.data)):
        out[:size] = np.nan


def _address(formula: Formula, dimension: int) -> int:
    """Compile a formula and return its loop's address, or 0 if it is a constant."""
    if formula.constant is not None:
        return 0
    with compiling:
        return int(_compile(formula.expression.shape, dimension).address)


@functools.cache
def _compile(function: Shape, dimension: int) -> Any:
    """Compile the C function behind `evaluate`. On a circle it shows the target's nearest image."""
    formula = numba.njit(forceinline=True, error_model="numpy", pipeline_class=Vectorising)(
        function
    )

    def apply(states: Any, stride: int, axis: int, out: Any, size: int, context: Any) -> int:
        time = context[TIME]
        period = context[PERIOD]
        inverse = inverse_period(period)
        axis_target = context[TARGET + axis]
        state = on_stack(dimension, np.float64)
        target = on_stack(dimension, np.float64)
        for i in range(size):
            for k in range(dimension):
                state[k] = states[k * stride + i]
                target[k] = nearest_image(context[TARGET + k], state[k], period, inverse)
            x = np.float64(states[axis * stride + i])
            vectors = state_at(state, 1, 0, dimension), state_at(target, 1, 0, dimension)
            out[i] = formula(x, time, nearest_image(axis_target, x, period, inverse), *vectors)
        return 1

    signature = types.int32(SINGLES, types.intp, types.intp, SINGLES, types.intp, DOUBLES)
    return c_function(apply, signature, "")
