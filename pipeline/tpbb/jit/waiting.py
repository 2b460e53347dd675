"""How threads wait for each other in compiled loops, also when other programs want the cores.

A thread that waits first spins, since on an idle machine the wait is over within microseconds. If
it lasts longer, the other thread has probably lost its core, and this one sleeps. It does not
yield: a scheduler hands a yielded core to another program for milliseconds, but wakes a sleeper
promptly.
"""

import numpy as np

from tpbb.jit.decorators import frequent
from tpbb.jit.intrinsics import observe, publish, sleep_briefly, take_ticket

#: A spin reads a counter so many times, which takes about 0.1 µs.
READS_PER_SPIN = 200
#: After so many spins in a row, a thread begins to sleep.
SPINS = 1500


@frequent
def wait_a_moment(counters: np.ndarray, index: int, waits: int) -> int:
    """Wait briefly for counters[index] to change, in a loop that has already waited `waits` times.

    Return the new number of waits. The counter need not have changed by then.
    """
    if waits >= SPINS:
        sleep_briefly()
    else:
        before = observe(counters, index)
        for _ in range(READS_PER_SPIN):
            if observe(counters, index) != before:
                break
    return waits + 1


@frequent
def wait_for(counters: np.ndarray, index: int, value: int) -> None:
    """Wait until counters[index] has reached `value`."""
    waits = 0
    while observe(counters, index) < value:
        waits = wait_a_moment(counters, index, waits)


@frequent
def try_lock(counters: np.ndarray, index: int) -> bool:
    """Take the lock counters[index] if it is free, which is 0, and tell whether that succeeded."""
    return observe(counters, index) == 0 and take_ticket(counters, index) == 0


@frequent
def unlock(counters: np.ndarray, index: int) -> None:
    """Free the lock counters[index], which this thread holds."""
    publish(counters, index, 0)
