"""The paper's four experiments at its size, as one command on all cores."""

import tpbb
from benchmarks import floors
from benchmarks.measure import command_seconds, report_over_floor

NAMES = "test1", "test2", "test3a", "test3b"


def main():
    experiments = f"experiment={','.join(NAMES)}"
    command_seconds(experiments, "horizon=0.1", "bellman.points=17")  # compiles
    floor = floors.of_command([tpbb.configure(f"experiment={name}") for name in NAMES])
    report_over_floor("4 maps and 4 runs", command_seconds(experiments), floor)
