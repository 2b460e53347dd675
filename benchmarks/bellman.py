"""Test 2 at 21 points and order 1, on one core, against QuantEcon."""

import numpy as np

import tpbb
from benchmarks import floors
from benchmarks.measure import fastest, report, timed
from benchmarks.peers import discrete_dp as peer

#: The best of 10, 25, 50, 100 and 200 for this problem.
K = 100


def main():
    scenario = tpbb.configure("experiment=test2", "bellman.points=21", "bellman.order=1")
    tolerance = scenario.bellman.tolerance
    small = peer.assemble(scenario.updated({"bellman": {"points": 4}}), False)[0]
    peer.modified_policy_iteration(small, tolerance, 100, K)  # compiles the peer's loops
    peer.bicgstab_policy_iteration(small, tolerance)
    ((ours, feedback),) = fastest(lambda: tpbb.solve_feedback(scenario), repeats=6)
    value = feedback.to_xarray()["value"].values
    report("tpbb", ours, "s")
    report("  the floor", floors.of_map(scenario), "s")
    report("  certified error", feedback.error, at_most=tolerance)
    for symmetric in False, True:
        seconds = _peer_seconds(scenario, value, symmetric)
        if symmetric:
            report("speed-up over the faster peer, given tpbb's symmetry", seconds / ours, "×")
        else:
            report("speed-up over the faster peer", seconds / ours, "×", at_least=20)


def _peer_seconds(scenario, value, symmetric):
    tolerance = scenario.bellman.tolerance
    ((assembly, (problem, state)),) = fastest(lambda: peer.assemble(scenario, symmetric), repeats=2)
    report(f"DiscreteDP with {problem.num_states:,} states: assembly", assembly, "s")
    methods = {
        f"modified policy iteration, k = {K}": lambda: peer.modified_policy_iteration(
            problem, tolerance, value.max(), K
        ),
        "policy iteration with BiCGSTAB": lambda: peer.bicgstab_policy_iteration(
            problem, tolerance
        ),
    }
    times = []
    for name, solve in methods.items():
        seconds, reward = timed(solve)
        times.append(seconds)
        report(f"  {name}", seconds, "s")
        report("    certified error", peer.certified_error(problem, reward), at_most=tolerance)
        gap = np.abs(-reward[state] - value).max() / value.max()
        report("    difference from tpbb (21 actions against all)", gap, at_most=0.005)
    return assembly + min(times)
