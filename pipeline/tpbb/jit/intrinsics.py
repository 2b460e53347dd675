"""The few machine operations that Numba has no name for. They work in compiled code only.

Each is a Numba intrinsic. Compiled code calls it without the first argument, and the docstring says
what that call does. The body runs once, during compilation, with the arguments' types. It returns
the call's signature, and a function `generate` that emits LLVM instructions for the values `args`.
"""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from tpbb.jit.internals.lowering import array_without_owner, cgutils

_COUNTER_BYTES = 8
_SLEEP_MICROSECONDS = 20
# These are the arguments of llvm.prefetch for a read of data into the level-2 cache.
_FOR_READING = 0
_LEVEL_2 = 2
_DATA_CACHE = 1


def _element_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit the address of array[index], for an intrinsic whose arguments begin with those two."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.gep(array.data, [args[1]])


@intrinsic
def publish(typing_context: Any, counters: Any, index: Any, value: Any) -> Any:
    """Set counters[index] to `value` atomically, after every earlier write of this thread.

    A thread that reads the new value with `observe` also sees those writes.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        """Emit an atomic store to the counter, with release ordering."""
        counter = _element_pointer(context, builder, signature, args)
        builder.store_atomic(args[2], counter, "release", _COUNTER_BYTES)

    return types.void(counters, types.intp, types.int64), generate


@intrinsic
def observe(typing_context: Any, counters: Any, index: Any) -> Any:
    """Read counters[index] atomically.

    This thread then sees every write that another one made before it set that value by `publish`.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit an atomic load of the counter, with acquire ordering."""
        counter = _element_pointer(context, builder, signature, args)
        return builder.load_atomic(counter, "acquire", _COUNTER_BYTES)

    return types.int64(counters, types.intp), generate


@intrinsic
def take_ticket(typing_context: Any, counters: Any, index: Any) -> Any:
    """Add 1 to counters[index] atomically, and return its old value, which no other thread gets.

    Like `publish`, the addition comes after every earlier write of this thread.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit an atomic fetch-and-add of 1, with acquire and release ordering."""
        counter = _element_pointer(context, builder, signature, args)
        return builder.atomic_rmw("add", counter, ir.IntType(64)(1), "acq_rel")

    return types.int64(counters, types.intp), generate


@intrinsic
def sleep_briefly(typing_context: Any) -> Any:
    """Sleep for some tens of microseconds. Windows sleeps far longer, so there it only yields."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        """Emit a call of the operating system's function for that."""
        int32 = ir.IntType(32)
        if sys.platform == "win32":
            name, arguments = "SwitchToThread", []
        else:
            name, arguments = "usleep", [int32(_SLEEP_MICROSECONDS)]
        function_type = ir.FunctionType(int32, [argument.type for argument in arguments])
        builder.call(cgutils.get_or_insert_function(builder.module, function_type, name), arguments)

    return types.void(), generate


@intrinsic
def prefetch(typing_context: Any, values: Any, index: Any) -> Any:
    """Ask the processor to bring values[index] into its level-2 cache, and don't wait for it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        """Emit a call of llvm.prefetch for the element's address."""
        int32 = ir.IntType(32)
        function_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
        element = _element_pointer(context, builder, signature, args)
        address = builder.bitcast(element, cgutils.voidptr_t)
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        builder.call(function, [address, int32(_FOR_READING), int32(_LEVEL_2), int32(_DATA_CACHE)])

    return types.void(values, types.intp), generate


@intrinsic
def borrowed(typing_context: Any, value: Any) -> Any:
    """Return the same array, or nested tuple of arrays, with reference counting switched off.

    Each view would otherwise cost two atomic operations, on a counter that all threads share.
    Python must keep the arrays alive for as long as the result is in use.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit a copy of the argument in which no array has a reference count."""
        return _without_owners(context, builder, value, args[0])

    return value(value), generate


def _without_owners(context: Any, builder: Any, numba_type: Any, value: Any) -> Any:
    """Emit a copy of the LLVM `value` whose arrays, also in tuples, have no reference count."""
    if isinstance(numba_type, types.Array):
        return array_without_owner(context, builder, numba_type, value)
    if isinstance(numba_type, types.BaseTuple):
        for index, member_type in enumerate(numba_type):
            member = builder.extract_value(value, index)
            member = _without_owners(context, builder, member_type, member)
            value = builder.insert_value(value, member, index)
    return value


@intrinsic
def call_address(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address` with a tuple of integers and pointers, and return its int32.

    The address is an ordinary number, so one compiled loop can call many different functions.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit an indirect call, whose C signature follows from the types in the tuple."""
        values = cgutils.unpack_tuple(builder, args[1])
        function_type = ir.FunctionType(ir.IntType(32), [value.type for value in values])
        function = builder.inttoptr(args[0], function_type.as_pointer())
        return builder.call(function, values)

    return types.int32(types.intp, arguments), generate
