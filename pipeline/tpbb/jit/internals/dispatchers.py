"""Changes to Numba's compiled functions, for which it has no public options."""

import contextlib
from collections.abc import Callable
from typing import Any

from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.types import unliteral

from tpbb.jit import coordination
from tpbb.jit.internals.cache import LoopCache

#: The compiler's flag for a function that neither allocates arrays nor counts references to them.
NO_REFERENCE_COUNTS = {"_nrt": False}
#: A function takes that flag over from its caller, unless it has this one.
REFERENCE_COUNTS = {"_nrt": True}


def keep_on_disk(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Give `dispatcher`, which is Numba's form of `function`, our disk cache and its locks."""
    cache = dispatcher._cache = LoopCache(function)
    compile_or_load = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        if signature in dispatcher.overloads or not cache.is_missing(signature):
            return compile_or_load(signature)
        lock_path = cache.prepare_lock_path(signature)
        if not global_compiler_lock.is_locked():  # Other work can't start within a compilation.
            coordination.run_idle_work(lock_path)
        with global_compiler_lock, coordination.lock_compilation(lock_path):
            return compile_or_load(signature)

    dispatcher.compile = compile_once


def ignore_literals(dispatcher: Any) -> None:
    """Make a Numba function treat constant arguments as plain values of their type.

    Numba would otherwise compile it again for each constant that another function passes to it.
    """
    get_call_template = dispatcher.get_call_template

    def without_literals(argument_types: Any, keyword_types: Any) -> Any:
        """Resolve a call as Numba does, but with a type such as int64 in place of Literal(3)."""
        return get_call_template(tuple(map(unliteral, argument_types)), keyword_types)

    dispatcher.get_call_template = without_literals


def compile_c_function(
    function: Callable[..., Any], signature: Any, flags: dict[str, Any], *, is_cached: bool
) -> Any:
    """Return what `numba.cfunc` would make of `function`, optionally through our disk cache.

    `numba.cfunc` compiles at once, before the function can be given that cache.
    """
    callback = CFunc(function, (signature.args, signature.return_type), {}, dict(flags))
    with global_compiler_lock, contextlib.ExitStack() as stack:
        if is_cached:
            cache = callback._cache = LoopCache(function)
            if cache.is_missing(callback._sig):
                lock_path = cache.prepare_lock_path(callback._sig)
                stack.enter_context(coordination.lock_compilation(lock_path))
        callback.compile()
    return callback
