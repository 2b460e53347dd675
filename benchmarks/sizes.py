"""The sizes that sweeps use, against their floors."""

import functools
import warnings
from pathlib import Path

import numpy as np

import tpbb
from benchmarks import floors
from benchmarks.measure import command_seconds, in_turns, report, report_over_floor

EXPERIMENTS = [f"experiment=test{name}" for name in ("1", "2", "3a", "3b")]
FREE = "controller=none"
SMALL = "followers.samples=1e4 leaders.samples=5e3"
TINY = "followers.samples=1e3 leaders.samples=500"
KERNEL = "controller=none horizon=1 kernel.ff.name={0} kernel.fl.name={0} kernel.ll.name={0}"
#: The changes to Test 2, and how often the run is timed.
RUNS = {
    "1,500 particles, free": (f"{TINY} {FREE}", 15),
    "1,500 particles, with feedback": (TINY, 15),
    "15,000 particles, free": (f"{SMALL} {FREE}", 15),
    "15,000 particles, with feedback": (SMALL, 15),
    "the paper's size, free": (FREE, 3),
    "the paper's size, with feedback": ("", 3),
    "gaussian, up to t = 1": (KERNEL.format("gaussian"), 5),
    "cucker_smale, up to t = 1": (KERNEL.format("cucker_smale"), 5),
}


def main():
    warnings.filterwarnings("ignore", ".*radius has no effect")  # Test 2 sets one.
    for name, (settings, turn_count) in RUNS.items():
        _measure_run(name, settings, turn_count)
    _measure_maps()
    _measure_sweep()


def _measure_run(name, settings, turn_count):
    scenario = tpbb.configure("experiment=test2", *settings.split())
    feedback = tpbb.solve_feedback(scenario, threads=2)
    tpbb.simulate(scenario.updated({"horizon": 0.02}), feedback)
    times, _ = in_turns(functools.partial(tpbb.simulate, scenario, feedback), turns=turn_count)
    particle_count = scenario.followers.samples + scenario.leaders.samples
    scale = 1e9 / particle_count / (scenario.step_times.size - 1)
    floor = floors.of_run(scenario)
    report_over_floor(f"Test 2, {name}", np.median(times) * scale, floor * scale, "ns")


def _measure_maps():
    scenarios = list(map(tpbb.configure, EXPERIMENTS))
    times, (maps,) = in_turns(lambda: list(map(tpbb.solve_feedback, scenarios)))
    report_over_floor("the four default maps", np.median(times), sum(map(floors.of_map, scenarios)))
    report("  their largest certified error", max(found.error for found in maps), at_most=1e-4)


def _measure_sweep():
    study = Path(__file__).parents[1] / "workflows" / "cost_weights.yaml"
    size = "followers.samples=20000"
    times, _ = in_turns(functools.partial(command_seconds, study, size), turns=3)
    point = tpbb.configure("experiment=test3a", size, "leaders.samples=5e4", "bellman.points=31")
    floor = floors.of_command([point] * 15, replicas=4)
    report_over_floor("cost_weights.yaml at 20,000 followers", np.median(times), floor)
