"""The search for the best plan. The cost has local minima, so its result is the best found.

Many random controls are evaluated, and the cheapest become starts, beside no control at all. Each
start descends on blurred kernels and then on sharper ones, and only the better ones go on to the
end.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tpbb.control.planning.adjoint import OVERFLOW
from tpbb.control.planning.hedging import problem_on
from tpbb.control.planning.plans import OpenLoopPlan
from tpbb.control.planning.problem import Candidate, ControlProblem
from tpbb.control.planning.sharpening import sharpened
from tpbb.control.planning.sizing import sized_region
from tpbb.control.planning.windows import Window, joined, windows_from
from tpbb.errors import NumericalError
from tpbb.jit.threads import ThreadPool
from tpbb.model.scenario import BaseScenario

#: For each start, so many random controls are drawn, each with its mirror image.
PAIRS_PER_START = 13


class Round(NamedTuple):
    """One round of the search."""

    #: The blur of the kernels, as a share of the region's width.
    blur: float
    #: The share of the starts that take part. The best one always does.
    share: float
    #: Whether no control takes part again. A blur can mislead, and a plan must beat doing nothing.
    with_no_control: bool = False


ROUNDS = Round(0.08, 1), Round(0.03, 1 / 2), Round(0, 1 / 4, with_no_control=True), Round(0, 0)


def best_plan(scenario: BaseScenario, starts: int, threads: int) -> OpenLoopPlan:
    """Search from so many starts, and return the best plan found for the whole horizon."""
    problem = problem_on(scenario, sized_region(scenario))
    sharp = problem.discretise()
    best = best_control(problem, sharp, starts, threads)
    if best.cost >= OVERFLOW:
        raise NumericalError("the populations diverge under every plan that was tried")
    first_window = sharpened(Window(problem, sharp, best))
    # Later windows get as many iterations as the search's first round without a blur.
    windows = windows_from(first_window, problem.descents.in_search[2])
    return joined([window.plan() for window in windows], scenario.horizon)


def best_control[Model](
    problem: ControlProblem[Model],
    sharp: Model,
    starts: int,
    threads: int,
    seed: int = 0,
    known: Sequence[np.ndarray] = (),
) -> Candidate:
    """Return the cheapest control found on the `sharp` model. It is as cheap as any `known` one."""
    uncontrolled = problem.evaluate(sharp, problem.no_control())
    candidates = [uncontrolled, *_random_starts(problem, sharp, starts, seed)]
    with ThreadPool(threads) as pool:
        for round_, iterations in zip(ROUNDS, problem.descents.in_search, strict=True):
            candidates = candidates[: max(1, round(round_.share * starts))]
            if round_.with_no_control:
                candidates.append(uncontrolled)
                candidates += [problem.evaluate(sharp, control) for control in known]
            blurred = problem.discretise(round_.blur * problem.scales.width)
            candidates = _descend_all(problem, blurred, sharp, candidates, iterations, pool)
    return candidates[0]


def _random_starts[Model](
    problem: ControlProblem[Model], model: Model, starts: int, seed: int
) -> list[Candidate]:
    """Draw many random controls, and return the cheapest: one fewer than `starts`."""
    random = np.random.default_rng(seed)
    candidates = [
        problem.evaluate(model, control)
        for _ in range(PAIRS_PER_START * starts)
        for control in problem.random_controls(random)
    ]
    return _cheapest_first(candidates)[: starts - 1]


def _descend_all[Model](
    problem: ControlProblem[Model],
    blurred: Model,
    sharp: Model,
    candidates: list[Candidate],
    iterations: int,
    pool: ThreadPool,
) -> list[Candidate]:
    """Descend from each candidate on the blurred model, and rank the results on the sharp one."""
    results = list(candidates)

    def descend_share(rank: int, threads: int) -> None:
        for index in range(rank, len(candidates), threads):
            control = problem.descend(blurred, candidates[index].control, iterations).control
            results[index] = problem.evaluate(sharp, control)

    pool.run(descend_share)
    return _cheapest_first(results)


def _cheapest_first(candidates: list[Candidate]) -> list[Candidate]:
    """Sort candidates by their cost."""
    return sorted(candidates, key=lambda candidate: candidate.cost)
