"""Several axes at the paper's particle counts, with recording, on one core."""

import functools

import numpy as np

import tpbb
from benchmarks import floors
from benchmarks.measure import fastest, in_new_process, in_turns, report, timed
from benchmarks.peers import numpy_plane

DIMENSIONS = 1, 2, 4, 8
SIZED = """
import tpbb
settings = "experiment=test2 controller=none horizon=0.02 dimension={} followers.samples={}"
result = float(tpbb.simulate(tpbb.configure(*settings.split()))["cost"])
"""


def main():
    base = tpbb.configure("experiment=test2", "controller=none", "horizon=2")
    cases = [base.updated({"dimension": dimension}) for dimension in DIMENSIONS]
    line, plane, four, eight = (functools.partial(tpbb.simulate, case) for case in cases)
    low, high = in_turns(line, plane, turns=9)[0], in_turns(four, eight, turns=3)[0]
    work = 1.5e6 * (base.step_times.size - 1)
    for case, times in zip(cases, [*low, *high], strict=True):
        name = f"Test 2 in dimension {case.dimension}, for each particle and step"
        report(name, np.median(times) / work * 1e9, "ns")
        report("  the floor", floors.of_run(case) / work * 1e9, "ns")
    report("the plane over the line", np.median(low[1] / low[0]), "×", at_most=2.5)
    each_axis = np.median(high[1] / high[0]) / 2
    report("time for each axis, dimension 8 over 4", each_axis, "×", at_most=1.25)
    short = cases[1].updated({"horizon": 0.6})
    (ours, run), (theirs, cost) = fastest(
        lambda: tpbb.simulate(short), lambda: numpy_plane.simulate(short), repeats=2
    )
    report("NumPy in the plane, for each particle and step", theirs / 1.5e6 / 90 * 1e9, "ns")
    report("  relative difference in cost", abs(cost / float(run["cost"]) - 1), at_most=0.01)
    report("  speed-up over NumPy", theirs / ours, "×", at_least=8)
    for dimension in 2, 8:
        peaks = [
            in_new_process(SIZED.format(dimension, size))[1] for size in (10**6, 10**6, 5 * 10**6)
        ]
        slope = np.diff(peaks)[1] / 4e6 / dimension
        report(
            f"memory for each particle and axis, in dimension {dimension}", slope, "B", at_most=9
        )
    _controllers()


def _controllers():
    seconds = {}
    for controller in "none", "binary", "mpc":
        case = tpbb.configure("experiment=plane", f"controller={controller}")
        tpbb.simulate(case.updated({"horizon": 0.02, "optimal": {"starts": 1}}))
        seconds[controller], run = timed(functools.partial(tpbb.simulate, case))
        report(f"plane with {controller}, planning included", seconds[controller], "s")
        report("  its cost", float(run["cost"]), digits=4)
        if controller != "none":
            report(
                "  its time over that without control",
                seconds[controller] / seconds["none"],
                "×",
                at_most=5,
            )
