"""The start of a command, and the compilation in a first launch."""

import functools
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import command, command_seconds, in_new_process, in_turns, report, ticks

#: The README's first study, shortened so that nearly all its time is compilation.
STUDY = (
    "experiment=test2",
    "cost.gamma=0.01,0.05,0.2",
    "controller=none,bellman",
    "replicas=2",
    "horizon=0.1",
    "bellman.points=17",
)
TICKS_PER_SECOND = 100


def main():
    _measure_commands()
    serial_cpu, serial_wall = _measure_compilation("cluster=serial")
    cpu, wall = _measure_compilation("cluster.workers=2")
    report("compiling in one process: CPU time", serial_cpu, "s")
    report("  elapsed time", serial_wall, "s")
    report("compiling on two workers: CPU time", cpu, "s")
    report("  over that of one process", cpu / serial_cpu, "×", at_most=1.2)
    report("  elapsed time", wall, "s")
    report("    over that of one process", wall / serial_wall, "×", at_most=0.85)


def _measure_commands():
    with tempfile.TemporaryDirectory() as directory:
        output = Path(directory, "sweep")
        command_seconds(*STUDY, f"output={output}")
        (floor, *command_times), _ = in_turns(
            functools.partial(in_new_process, "import xarray\nresult = 0"),
            functools.partial(command, "--help"),
            functools.partial(command, "status", output),
            turns=9,
        )
    report("the floor: importing xarray", np.median(floor), "s")
    for name, times in zip(("tpbb --help", "tpbb status"), command_times, strict=True):
        report(name, np.median(times), "s")
        report("  over the floor", np.median(times / floor), "×", at_most=2)


def _measure_compilation(cluster):
    """Return the CPU seconds and the elapsed seconds that an empty cache adds to a launch."""
    costs = []
    with tempfile.TemporaryDirectory() as directory:
        for _ in "first", "second":
            start = ticks()
            seconds = command_seconds(*STUDY, cluster, env={"NUMBA_CACHE_DIR": directory})
            costs.append([(ticks() - start)[0] / TICKS_PER_SECOND, seconds])
    return np.subtract(*costs)
