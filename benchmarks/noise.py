"""What noise costs DSMC, and plans on densities."""

import tpbb
from benchmarks import floors
from benchmarks.measure import fastest, report, timed

#: The optima of Albi, Caliari, Calzola and Cassini's code.
PUBLISHED = {"noisy_sznajd": 0.9354, "noisy_hk": 0.5354}


def main():
    quiet = tpbb.configure(
        "experiment=test2", "horizon=1", "controller=none", "record.low=-2", "record.high=2"
    )
    noise = {"noise": {"sigma": 0.15}}
    noisy = quiet.updated({"followers": noise, "leaders": noise})
    walled = noisy.updated({"boundary": {"kind": "reflecting", "high": 1.4}})
    times = fastest(*(lambda case=case: tpbb.simulate(case) for case in (quiet, noisy, walled)))
    report("DSMC in Test 2 up to t = 1, without noise", times[0][0], "s")
    report("  the floor", floors.of_run(quiet), "s")
    for name, (seconds, _) in zip(("noise", "noise and walls"), times[1:], strict=True):
        report(f"DSMC with {name}, over without", seconds / times[0][0], "×", at_most=1.7)

    tpbb.solve_feedback(tpbb.configure("experiment=noisy_hk", "horizon=0.1", "optimal.starts=1"))
    for name, theirs in PUBLISHED.items():
        scenario = tpbb.configure(f"experiment={name}", "engine=fokker_planck")
        seconds, plan = timed(lambda scenario=scenario: tpbb.solve_feedback(scenario))
        run = tpbb.simulate(scenario, plan)
        report(f"{name}: the plan, on one core", seconds, "s")
        report("  its run", float(run["seconds"]), "s")
        report("  its cost over the published optimum", float(run["cost"]) / theirs, "×", at_most=1)
