"""The report of 10,000 runs, each a point of its own, which gives the longest table."""

import tempfile
from pathlib import Path

from benchmarks import floors
from benchmarks.measure import command, command_seconds, report

SWEEP = (
    "controller=riccati cost.gamma=range(1,11) leaders.mass=range(0.01,0.41,0.01) "
    "followers.initial.high=range(0,1,0.04) followers.samples=200 leaders.samples=100 "
    "bellman.points=7 epsilon=0.1"
)


def main():
    with tempfile.TemporaryDirectory() as folder:
        command_seconds(*SWEEP.split(), f"output={folder}/sweep", f"cache={folder}/maps")
        seconds, peak = command("report", f"{folder}/sweep")
        report("time", seconds, "s")
        report("  the floor", floors.of_reading(f"{folder}/sweep"), "s")
        report("peak memory", peak / 1e9, "GB", at_most=1)
        report("size", Path(folder, "sweep/report.html").stat().st_size / 1e6, "MB", at_most=20)
