"""The decorators that compile tpbb's loops, so that Numba's flags are set in one place.

Loops release the GIL, so that a Dask worker stays responsive and threads can share a task.
They are serial: Numba's own parallel layers can abort inside a threaded worker.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

from tpbb.errors import InputError
from tpbb.jit.internals import dispatchers

#: Division by zero gives inf or NaN, as in NumPy, and a·b + c may become one fused instruction.
FLAGS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
#: These are the flags for a helper that Numba compiles into its callers.
INLINE_FLAGS = FLAGS | {"forceinline": True}

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def require_compiler() -> None:
    """Raise an InputError if Numba is switched off by NUMBA_DISABLE_JIT.

    Some loops generate machine instructions directly, so they have no form in plain Python.
    """
    if numba.config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but tpbb can't compute without Numba. Unset it."
        )


def _njit_with(**flags: Any) -> Decorator:
    """Return a decorator like `numba.njit`, with tpbb's flags, these `flags` and its disk cache."""

    def decorate(function: Callable[..., Any]) -> Any:
        """Wrap `function` so that Numba compiles it, or loads it from disk, at its first call."""
        if numba.config.DISABLE_JIT:  # Stored sweeps can still be read.
            return function
        dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **(FLAGS | flags))(function)
        is_callable_from_python = not flags.get("no_cpython_wrapper")
        if is_callable_from_python:
            dispatchers.keep_on_disk(dispatcher, function)
        dispatchers.ignore_literals(dispatcher)
        return dispatcher

    return decorate


#: This is for loops that Python calls. Their machine code is cached on disk.
compiled = _njit_with()

#: This is for small helpers of hot loops, which are copied into their callers.
inlined = _njit_with(forceinline=True)

#: This is for parts of a loop that Python never calls. They are cached only within their callers,
#: and do without the wrapper for Python, which takes as long to compile as they do.
inner = _njit_with(no_cpython_wrapper=True)

#: This is for inner parts that are called very often and allocate nothing. They are inlined, and
#: don't count the references to their arguments, which would take longer than their work.
frequent = _njit_with(forceinline=True, no_cpython_wrapper=True, **dispatchers.NO_REFERENCE_COUNTS)

#: This is for an inner part that a frequent one may call, and that allocates arrays for itself.
allocating = _njit_with(no_cpython_wrapper=True, **dispatchers.REFERENCE_COUNTS)

#: This is for sums, which vectorise only if their terms may be reordered. The order is fixed when
#: the loop is compiled, so results still repeat bit for bit.
summing = _njit_with(fastmath={"contract", "reassoc"})

#: This is for formulas that are written once: Python calls them on arrays, and loops inline them.
jitable = register_jitable(forceinline=True, **FLAGS)


def c_function(function: Callable[..., Any], signature: Any, variant: str) -> Any:
    """Compile `function` at once as a C function, which loops can call through its `address`.

    `variant` is a name that identifies all that the function's closure holds, and lets the code be
    cached on disk. With an empty `variant` it is not cached.

    The variant also goes into the symbol. Numba numbers closures of one name within a process, so
    two that were compiled by different processes could otherwise be linked as one.
    """
    function.__qualname__ += f"_{variant}"
    return dispatchers.compile_c_function(function, signature, FLAGS, is_cached=bool(variant))
