"""One solve and one run of Test 2 at the paper's size, on one thread and on two, idle and busy."""

import contextlib
import functools
import os
import subprocess
import sys

import numpy as np

import tpbb
from benchmarks.measure import in_turns, report
from tpbb.jit.threads import ThreadPool

#: This script keeps a core busy, and ends by itself if its parent is killed.
SPIN = """
import os
parent = os.getppid()
while os.getppid() == parent:
    sum(range(100_000))
"""


def main():
    scenario = tpbb.configure("experiment=test2", "horizon=2.5")
    solve = functools.partial(tpbb.solve_feedback, scenario)
    feedback, other = compare("solve", solve)
    assert feedback.to_xarray().identical(other.to_xarray())
    run, other = compare("run up to t = 2.5", functools.partial(tpbb.simulate, scenario, feedback))
    assert run.drop_vars("seconds").identical(other.drop_vars("seconds"))


def compare(name, work):
    with ThreadPool(2) as pool:
        (one, two, apart), results = in_turns(
            work, lambda: work(threads=2), lambda: pool.run(lambda *_: work()), turns=7
        )
    report(f"{name}, one thread", one.min(), "s")
    report("  speed-up on two, with identical bits", one.min() / two.min(), "×", at_least=1.6)
    report("  the same, as the median of the turns", np.median(one / two), "×")
    report("  the limit: two at once, with a thread each", np.median(2 * one / apart), "×")
    with busy_cores():
        (one, two), _ = in_turns(work, lambda: work(threads=2), turns=7)
    report("  one thread, with a busy process for each core", np.median(one), "s")
    report("  speed-up on two, with those processes", np.median(one / two), "×", at_least=0.9)
    return results[:2]


@contextlib.contextmanager
def busy_cores():
    """Keep as many other processes busy as there are cores."""
    with contextlib.ExitStack() as stack:
        for _ in os.sched_getaffinity(0):
            process = stack.enter_context(subprocess.Popen([sys.executable, "-c", SPIN]))
            stack.callback(process.kill)
        yield
