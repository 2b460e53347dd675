"""`mean_field` and `agents` in linear time, against NumPy with a sort and prefix sums."""

from functools import partial
from unittest import mock

import numpy as np

import tpbb
from benchmarks.measure import fastest, in_new_process, in_turns, report
from benchmarks.peers import sorted_numpy

MILLION = """
import tpbb
sizes = "followers.samples=1000000", "leaders.samples=500000"
case = tpbb.configure("experiment=test2", "engine=agents", "controller=none", "horizon=0.2", *sizes)
result = float(tpbb.simulate(case)["cost"])
"""


def with_particles(case, size):
    return case.updated({"mean_field": {"particles": size}})


def main():
    base = tpbb.configure("experiment=test2", "engine=mean_field", "controller=none")
    tpbb.simulate(base)
    for size, turns in (800, 9), (10_000, 5), (100_000, 2):
        case = with_particles(base, size)
        works = partial(tpbb.simulate, case), partial(sorted_numpy.cost, case)
        (ours, peers), (run, peers_cost) = in_turns(*works, turns=turns)
        report(f"Test 2 with {size:,} particles", np.median(ours), "s")
        report("  sorted NumPy", np.median(peers), "s")
        report("  speed-up", np.median(peers / ours), "×", at_least=2)
        report("  difference in the cost", abs(float(run["cost"]) / peers_cost - 1), at_most=1e-6)

    for name in "gaussian", "cucker_smale":
        kernels = {pair: tpbb.Kernel(name=name) for pair in ("ff", "fl", "ll")}
        case = base.updated({"kernel": kernels, "horizon": 2})
        few, many = (with_particles(case, size) for size in (4000, 40_000))
        (short, run), (long, _) = fastest(*(partial(tpbb.simulate, c) for c in (few, many)))
        with mock.patch("tpbb.numerics.interactions.fast_sums.method_of", return_value=None):
            ((paired, exact),) = fastest(partial(tpbb.simulate, few), repeats=1)
        report(f"{name} kernels with 4,000 particles", short, "s")
        report("  all pairs", paired, "s")
        report(
            "  difference in the cost", abs(float(run["cost"] / exact["cost"]) - 1), at_most=1e-5
        )
        report("  ten times the particles take", long / short, "×", at_most=15)

    report("A million agents", in_new_process(MILLION)[1] / 1e9, "GB", at_most=1)
