"""Expressions and functions against the built-in kernels that they equal, once compiled.

Plans in the plane are timed too, with expressions that aren't radial against radial ones.
"""

import functools
import math

import numpy as np

import tpbb
from benchmarks import floors
from benchmarks.measure import fastest, report, timed


def bounded_confidence(x, y, radius):
    return np.where(abs(x - y) <= radius, 1.0, 0.0)


def gaussian(x, y, radius):
    return math.exp(-((x - y) ** 2) / (2 * radius**2))


def sznajd(x, y):
    return 1 - x**2


EXPRESSIONS = {
    bounded_confidence: "abs(x-y) <= radius",
    gaussian: "exp(-(x-y)**2/(2*radius**2))",
    sznajd: "1 - x**2",
}
BELL = "exp(-distance**2/(2*radius**2))"
#: Each radial expression, with those of a like form that aren't radial.
PLANAR = {
    ("a bell", BELL): {
        "anisotropic": "exp(-((x1-y1)**2 + 2*(x2-y2)**2)/(2*radius**2))",
        "times 1 + cos(3·x1)/2": f"(1 + cos(3*x1)/2) * {BELL}",
    },
    ("a confidence bound", "distance <= radius"): {
        "on one axis": "abs(x1-y1) <= radius",
        "times 1 − 0.3·x1²": "(1 - 0.3*x1**2) * (distance <= radius)",
    },
}


def main():
    _against_built_in()
    _plans_in_the_plane()


def _plans_in_the_plane():
    for (name, radial), variants in PLANAR.items():
        seconds = _seconds_to_plan(radial)
        report(f"a plan for plane, with {name}", seconds, "s")
        for variant, text in variants.items():
            ratio = _seconds_to_plan(text) / seconds
            report(f"  {variant}, over the radial one", ratio, "×", at_most=4)


def _seconds_to_plan(text):
    kernel = {"name": "expression", "expr": text}
    case = tpbb.configure("experiment=plane", "controller=optimal")
    case = case.updated({"kernel": {"ff": kernel, "fl": kernel}})
    tpbb.solve_feedback(case.updated({"horizon": 0.02, "optimal": {"starts": 1}}))
    return timed(functools.partial(tpbb.solve_feedback, case))[0]


def _against_built_in():
    for engine in "dsmc", "mean_field":
        base = tpbb.configure(f"engine={engine}", "horizon=0.5", "bellman.points=15")
        for function, text in EXPRESSIONS.items():
            name = function.__name__
            if engine == "mean_field" and name != "gaussian":
                continue  # Only the built-in forms of those have exact sums in linear time.
            kernels = {"name": name}, {"name": "expression", "expr": text}, {"name": function}
            cases = [
                base.updated({"kernel": dict.fromkeys(("ff", "fl", "ll"), k)}) for k in kernels
            ]
            (seconds, run), *own = fastest(
                *(lambda c=c: tpbb.simulate(c) for c in cases), repeats=4
            )
            if engine == "dsmc":
                report(f"dsmc, {name}, built in", seconds, "s")
                report("  the floor", floors.of_run(cases[0]), "s")
            for kind, (other_seconds, other) in zip(("expression", "function"), own, strict=True):
                assert abs(other["cost"] / run["cost"] - 1) < 1e-6
                report(f"{engine}, {name}, as {kind}", other_seconds / seconds, "×", at_most=1.5)
