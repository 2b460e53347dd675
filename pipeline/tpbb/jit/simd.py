"""Vectors of two doubles for compiled code, with which an interpolation takes half the loads.

The functions are Numba intrinsics. `intrinsics.py` explains how to read those.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

#: This annotates a vector of two doubles, which exists only in compiled code.
type Vector = Any

_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), 2)
_LANES = ir.IntType(32)(0), ir.IntType(32)(1)


class _VectorType(types.Type):
    """A _VectorType is Numba's type for two doubles that are held in one SIMD register."""


@register_model(_VectorType)
def _vector_model(manager: Any, numba_type: Any) -> Any:
    """Tell Numba that a value of our vector type is an LLVM vector of two doubles."""
    return models.PrimitiveModel(manager, numba_type, _LLVM_VECTOR)


_VECTOR = _VectorType("float64x2")


@intrinsic
def load_vector(typing_context: Any, values: Any, index: Any) -> Any:
    """Load the doubles values[index] and values[index + 1] as one vector, with no bounds check."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit one load of two doubles, which need not be aligned as a vector."""
        array = context.make_array(values)(context, builder, args[0])
        element = builder.gep(array.data, [args[1]], inbounds=True)
        pointer = builder.bitcast(element, _LLVM_VECTOR.as_pointer())
        return builder.load(pointer, align=8, typ=_LLVM_VECTOR)

    return _VECTOR(values, types.intp), generate


@intrinsic
def linear_combination(typing_context: Any, factors: Any, vectors: Any) -> Any:
    """Return the vector Σ factors[i]·vectors[i], for two tuples of the same length.

    A factor is a number, or a vector that multiplies lane by lane.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit the products of factors and vectors, and their sum, which LLVM may fuse."""
        total = None
        for i in range(len(vectors)):
            factor = builder.extract_value(args[0], i)
            vector = builder.extract_value(args[1], i)
            if factor.type != _LLVM_VECTOR:
                factor = _broadcast(builder, factor)
            term = builder.fmul(factor, vector, flags=["contract"])
            total = term if total is None else builder.fadd(total, term, flags=["contract"])
        return total

    return _VECTOR(factors, vectors), generate


def _broadcast(builder: Any, number: Any) -> Any:
    """Emit the LLVM instructions that copy one double into both lanes of a vector."""
    vector = _LLVM_VECTOR(None)
    for lane in _LANES:
        vector = builder.insert_element(vector, number, lane)
    return vector


@intrinsic
def sum_lanes(typing_context: Any, vector: Any) -> Any:
    """Return the sum of the two doubles in a vector."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit the addition of the vector's two lanes."""
        first, second = (builder.extract_element(args[0], lane) for lane in _LANES)
        return builder.fadd(first, second)

    return types.float64(vector), generate
