"""Test 2 up to t = 1 without control, on one core, against JAX, which is the fastest peer."""

import os

import tpbb
from benchmarks.measure import fastest, report
from benchmarks.peers import jax_dsmc


def main():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})  # JAX would otherwise start threads on every core.
    try:
        _compare()
    finally:
        os.sched_setaffinity(0, cores)


def _compare():
    scenario = tpbb.configure("experiment=test2", "horizon=1", "controller=none")
    peer = jax_dsmc.compile_run(scenario)
    peer()  # Its first call compiles.
    (ours, run), (theirs, cost) = fastest(lambda: tpbb.simulate(scenario), peer)
    particles = scenario.followers.samples + scenario.leaders.samples
    work = particles * (scenario.step_times.size - 1)
    report("tpbb, for each particle and step", ours / work * 1e9, "ns")
    report("JAX, for each particle and step", theirs / work * 1e9, "ns")
    report("  relative difference in cost", abs(cost / float(run["cost"]) - 1), at_most=0.01)
    report("  speed-up over JAX", theirs / ours, "×", at_least=1)
