"""Lets the processes that share a compile cache compile each function once, and report on it.

A process holds a function's file lock while it compiles it. Any other that needs the function does
its `idle_work` if it has any, waits for the lock, and then loads the result from the cache.
"""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from pathlib import Path

lazy import filelock

#: After so many seconds the lock's holder counts as suspended, and this process stops waiting.
LOCK_TIMEOUT = 180.0

#: The work that this thread does before it first waits for another process's compilation.
idle_work: contextvars.ContextVar[Callable[[], None] | None] = contextvars.ContextVar(
    "idle_work", default=None
)
#: This is called with True when this thread starts to compile, and with False when it has ended.
listener: contextvars.ContextVar[Callable[[bool], None]] = contextvars.ContextVar(
    "listener", default=lambda is_active: None
)

#: How many nested compilations are in progress. Numba's global lock guards both variables.
_depth = 0
_has_timed_out = False


def is_compiling() -> bool:
    """Tell whether this process is compiling a function for the cache, or waiting for one."""
    return _depth > 0


def run_idle_work(lock_path: Path | None) -> None:
    """Do this thread's `idle_work`, at most once, if another process holds the lock."""
    work = idle_work.get()
    if work is None:
        return
    with contextlib.ExitStack() as stack:
        is_free = _acquire(stack, lock_path, timeout=0)
    if not is_free:
        idle_work.set(None)
        work()


@contextlib.contextmanager
def lock_compilation(lock_path: Path | None) -> Iterator[None]:
    """Hold a function's lock for a block, which the caller enters with Numba's global lock.

    Nested locks follow the call graph, which has no cycle, so processes can't deadlock.
    """
    global _depth, _has_timed_out
    _depth += 1
    try:
        listener.get()(True)
        with contextlib.ExitStack() as stack:
            if not _acquire(stack, lock_path, timeout=0 if _has_timed_out else LOCK_TIMEOUT):
                _has_timed_out = True
            yield
    finally:
        _depth -= 1
        listener.get()(is_compiling())


def _acquire(stack: contextlib.ExitStack, lock_path: Path | None, timeout: float) -> bool:
    """Take a lock until `stack` closes. Return False if another process holds it for too long.

    A lock that can't be created is skipped, at the cost of a repeated compilation.
    """
    if lock_path is None:
        return True
    try:
        stack.enter_context(filelock.FileLock(lock_path, timeout))
    except filelock.Timeout:
        return False
    except OSError:
        pass
    return True
