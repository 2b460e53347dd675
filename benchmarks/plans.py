"""The cost of Test 2's plan and the time to find it."""

import numpy as np

import tpbb
from benchmarks.measure import in_turns, report

#: What an independent optimiser reached, with a control for each of 24 leaders.
REFERENCE_COST = 5.206


def main():
    scenario = tpbb.configure("experiment=test2", "engine=mean_field", "controller=optimal")
    tpbb.solve_feedback(scenario.updated({"horizon": 0.2}))  # compiles
    times, (plan,) = in_turns(lambda: tpbb.solve_feedback(scenario))
    report("Test 2's plan", np.median(times), "s")
    cost = float(tpbb.simulate(scenario, plan)["cost"])
    report("  its cost under mean_field", cost, digits=4)
    report("    over the independent optimiser's", cost / REFERENCE_COST, "×", at_most=1.005)
    for controller in "optimal", "mpc":
        steered = scenario.updated({"engine": "dsmc", "controller": controller})
        costs = [float(tpbb.simulate(steered, plan, replica)["cost"]) for replica in range(2)]
        report(f"  the cost of {controller} under DSMC", np.mean(costs), digits=4)
