"""Test 2 up to t = 1, with feedback and recording, on one core, against NumPy."""

import numpy as np

import tpbb
from benchmarks import floors
from benchmarks.measure import fastest, in_new_process, report
from benchmarks.peers import numpy_dsmc

SIZED = """
import tpbb
scenario = tpbb.configure(
    "experiment=test2", "horizon=0.2", "bellman.points=9",
    "followers.samples={followers}", "leaders.samples={leaders}",
)
result = float(tpbb.simulate(scenario)["cost"])
"""


def main():
    scenario = tpbb.configure("experiment=test2", "horizon=1")
    feedback = tpbb.solve_feedback(scenario, threads=2)
    full = feedback.to_xarray()["feedback"].values
    (ours, run), direct, tuned = fastest(
        lambda: tpbb.simulate(scenario, feedback),
        lambda: numpy_dsmc.simulate(scenario, full, tuned=False),
        lambda: numpy_dsmc.simulate(scenario, full, tuned=True),
    )
    work = 1.5e6 * (scenario.step_times.size - 1)
    report("tpbb, for each particle and step", ours / work * 1e9, "ns")
    for name, (theirs, (cost, mean)), target in ("direct", direct, 10), ("tuned", tuned, 1):
        report(f"{name} NumPy, for each particle and step", theirs / work * 1e9, "ns")
        report("  relative difference in cost", abs(cost / float(run["cost"]) - 1), at_most=0.01)
        gap = abs(mean - float(run["final_mean_followers"]))
        report("  difference in the followers' mean", gap, at_most=0.005)
        report(f"  speed-up over {name} NumPy", theirs / ours, "×", at_least=target)
    for scale in 1, 10:
        _against_the_floor(scenario, feedback, scale)
    sizes = (1, 5, 10)
    peaks = [
        in_new_process(SIZED.format(followers=k * 10**6, leaders=k * 500_000))[1] for k in sizes
    ]
    slopes = np.diff(peaks) / np.diff(sizes) / 1.5e6
    report("memory for each particle, from 1× to 5× the size", slopes[0], "B", at_most=24)
    report("memory for each particle, from 5× to 10× the size", slopes[1], "B", at_most=24)
    report("whole process over its particles, at 10× the size", peaks[2] / 1.5e7, "B")


def _against_the_floor(scenario, feedback, scale):
    sizes = {"followers": {"samples": scale * 10**6}, "leaders": {"samples": scale * 500_000}}
    scenario = scenario.updated(sizes | {"horizon": 2 / scale})
    ((ours, _),) = fastest(lambda: tpbb.simulate(scenario, feedback))
    work = scale * 1.5e6 * (scenario.step_times.size - 1)
    report(f"at {scale}× the size: tpbb, for each particle and step", ours / work * 1e9, "ns")
    report("  the floor", floors.of_run(scenario) / work * 1e9, "ns")
