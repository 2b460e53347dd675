"""An mpc run with all its planning, against a bellman run with its solve, on one core."""

import tpbb
from benchmarks import floors
from benchmarks.measure import report, timed


def main():
    for name in "test1", "test2", "test3a", "test3b":
        seconds = {}
        for controller in "bellman", "mpc":
            scenario = tpbb.configure(f"experiment={name}", f"controller={controller}")
            tpbb.simulate(scenario.updated({"horizon": 0.05, "bellman": {"points": 17}}))
            seconds[controller] = timed(lambda scenario=scenario: tpbb.simulate(scenario))[0]
        report(f"{name}, mpc", seconds["mpc"], "s")
        report("  over bellman", seconds["mpc"] / seconds["bellman"], "×", at_most=5)
        report("  the floor", floors.of_run(scenario), "s")
