"""Compiles the loops before the tests start, in two halves, so that no test waits for them."""

import subprocess
import sys

SCRIPT = """
import sys, warnings, tpbb
warnings.simplefilter("ignore")
tiny = dict(horizon=0.02, followers={"samples": 8}, leaders={"samples": 8}, bellman={"points": 7})
base = tpbb.Scenario(**tiny, optimal={"starts": 1}, mean_field={"particles": 8})
for changes in eval(sys.argv[1]):
    tpbb.simulate(base.updated(changes))
"""
FLOW, NOISE = {"engine": "mean_field"}, {"leaders": {"noise": {"sigma": 0.1}}}
HALVES = [
    [{}, {"controller": "mpc"}, {"engine": "fokker_planck", "controller": "mpc", **NOISE}],
    [FLOW | {"controller": name, "dimension": 2} for name in ("mpc", "binary")],
]


def compile_loops():
    for process in [subprocess.Popen([sys.executable, "-c", SCRIPT, repr(h)]) for h in HALVES]:
        assert process.wait() == 0
