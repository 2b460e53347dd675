"""Every experiment from 21 points to the paper's spacing of 0.025, on one core."""

import tpbb
from benchmarks import floors
from benchmarks.measure import in_new_process, report

SOLVE = """
import time, tpbb
def solve(points):
    grid = "bellman.order={order}", f"bellman.points={{points}}"
    scenario = tpbb.configure("experiment={name}", *grid)
    start = time.perf_counter()
    order = tpbb.solve_feedback(scenario).order
    return time.perf_counter() - start, order
result = [min(solve(21) for _ in range(6)), *map(solve, {points})]
"""


def nodes(points):
    return (points * (points + 1) // 2) ** 2


def main():
    cases = [
        ("test1", "auto"),
        ("test2", "auto"),
        ("test2", 1),
        ("test3a", "auto"),
        ("test3b", "auto"),
    ]
    for name, order in cases:
        sizes = [81, 97] if (name, order) == ("test2", "auto") else [81]
        solves, peak = in_new_process(SOLVE.format(name=name, order=order, points=sizes))
        for points, (seconds, taken) in zip([21, *sizes], solves, strict=True):
            report(f"{name}, order={order}, {points} points (took order {taken})", seconds, "s")
        finest = tpbb.configure(f"experiment={name}", f"bellman.points={sizes[-1]}")
        report("  the floor", floors.of_map(finest), "s")
        growth = solves[1][0] / nodes(81) / (solves[0][0] / nodes(21))
        report("  time per node, 81 points over 21", growth, "×", at_most=3)
        report("  peak memory of the process", peak / 1e9, "GB", at_most=1.5)
