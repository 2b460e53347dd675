"""Speed and plan quality against a given commit, which runs with the same dependencies."""

import compileall
import contextlib
import functools
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import command, in_turns, interpreter, report
from benchmarks.sizes import EXPERIMENTS, RUNS

#: The largest time over the commit's that passes as noise.
MAX_SLOWDOWN = 1.1
RANDOM_MODEL_COUNT = 30

PREPARE_RUN = """
scenario = tpbb.configure("experiment=test2", *{!r}.split())
feedback = tpbb.solve_feedback(scenario, threads=2)
tpbb.simulate(scenario.updated(dict(horizon=0.02)), feedback)
"""
RUN = 'result = float(tpbb.simulate(scenario, feedback)["cost"])'
PREPARE_SOLVES = """
scenarios = [tpbb.configure(*settings.split()) for settings in {!r}]
tpbb.solve_feedback(scenarios[0])
"""
SOLVE = "for scenario in scenarios: tpbb.solve_feedback(scenario)"
OTHER_ENGINES = {
    "mean_field, 10,000 particles": "controller=none engine=mean_field mean_field.particles=1e4",
    "fokker_planck": "controller=none engine=fokker_planck followers.noise.sigma=0.05",
}
SOLVES = {
    "the four default maps": EXPERIMENTS,
    "the plan of Test 2": ["experiment=test2 engine=mean_field controller=optimal"],
}
COMMANDS = {
    "--help": "--help",
    "a dry run of 10,000 points": "run --dry-run cost.gamma=range(1,101) cost.a_f=range(1,101)",
    "a launch of ten tiny runs": (
        "run followers.samples=200 leaders.samples=100 bellman.points=7 horizon=0.1 replicas=10"
    ),
}


def main(commit):
    with (
        unpack_commit(commit) as environment,
        interpreter() as current,
        interpreter(environment) as baseline,
    ):

        def bind_both(code):
            return [functools.partial(process, code) for process in (current, baseline)]

        in_turns(*bind_both("import tpbb, warnings; warnings.simplefilter('ignore')"), turns=1)
        compare_runs(bind_both)
        for name, settings in SOLVES.items():
            in_turns(*bind_both(PREPARE_SOLVES.format(settings)), turns=1)
            report_slowdown(name, in_turns(*bind_both(SOLVE))[0])
        compare_plan_costs(bind_both)
        for name, arguments in COMMANDS.items():
            launch = functools.partial(command, *arguments.split())
            launches = launch, functools.partial(launch, env=environment)
            report_slowdown(name, in_turns(*launches)[0])


@contextlib.contextmanager
def unpack_commit(commit):
    """Yield the environment variables of a process that imports tpbb from `commit`."""
    root = Path(__file__).parents[1]
    archive = subprocess.check_output(["git", "archive", commit], cwd=root)
    with tempfile.TemporaryDirectory() as directory:
        subprocess.run(["tar", "x"], cwd=directory, input=archive, check=True)
        compileall.compile_dir(f"{directory}/pipeline", quiet=1)
        yield {"PYTHONPATH": f"{directory}/pipeline"}


def compare_runs(bind_both):
    cases = RUNS | {name: (settings, 5) for name, settings in OTHER_ENGINES.items()}
    for name, (settings, turn_count) in cases.items():
        in_turns(*bind_both(PREPARE_RUN.format(settings)), turns=1)
        times, (cost, baseline_cost) = in_turns(*bind_both(RUN), turns=turn_count)
        report_slowdown(f"Test 2, {name}", times)
        report("  relative difference in cost", abs(cost / baseline_cost - 1), at_most=1e-3)


def compare_plan_costs(bind_both):
    code = "from benchmarks.random_plans import cost_of_plan\nresult = cost_of_plan({})"
    costs, baseline_costs = np.transpose(
        [[run() for run in bind_both(code.format(seed))] for seed in range(RANDOM_MODEL_COUNT)]
    )
    is_comparable = np.isfinite(baseline_costs)
    changes = 100 * (costs[is_comparable] / baseline_costs[is_comparable] - 1)
    report("random models with a plan at the commit", is_comparable.sum())
    report("  the largest rise in cost", changes.max(), "%", at_most=0.5)
    report("  the median change", np.median(changes), "%")


def report_slowdown(name, times):
    """`times` is over (the working tree or the commit, turn)."""
    current, baseline = times
    report(name, np.median(current), "s")
    report("  over the commit's time", np.median(current / baseline), "×", at_most=MAX_SLOWDOWN)
