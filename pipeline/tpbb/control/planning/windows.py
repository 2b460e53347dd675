"""Plans for horizons that are long against the discount time 1/λ.

A descent can't see what the discount has made negligible, so one problem plans only a window of
time. Halfway through it, a new problem starts from the planned populations with a fresh discount.
By Bellman's principle its plan continues the first. The plan is thus as good at T as it is at 0.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from tpbb.control.planning.plans import OpenLoopPlan
from tpbb.control.planning.problem import Candidate, ControlProblem, cheapest
from tpbb.control.planning.reduced import FORESIGHT
from tpbb.model.grid import SLACK

#: The next window takes over after this many discount times, if at least one more is left then.
HANDOVER = FORESIGHT / 2


class Window(NamedTuple):
    """A problem over a stretch of time, its model, and the best control found on that."""

    problem: ControlProblem[Any]
    model: Any
    best: Candidate

    def plan(self) -> OpenLoopPlan:
        """Return the window's best control as a plan."""
        return self.problem.plan(self.model, self.best)


def windows_from(first: Window, iterations: int) -> Iterator[Window]:
    """Yield the first window, and then solve and yield those that follow it up to the horizon."""
    window = first
    yield window
    while has_successor(window.problem):
        window = _next_window(window, iterations)
        yield window


def has_successor(problem: ControlProblem[Any]) -> bool:
    """Tell whether the horizon is so far that another window must take over from this problem's."""
    scenario = problem.scenario
    time_left = scenario.horizon - problem.time_knots.low
    has_steps_left = time_left > 1.5 * problem.time_knots.spacing
    return scenario.cost.discount * time_left > HANDOVER + 1 and has_steps_left


def handover_knot(problem: ControlProblem[Any]) -> int:
    """Return the knot in time at which the next window takes over from this problem's."""
    return max(1, round(HANDOVER / problem.scenario.cost.discount / problem.time_knots.spacing))


def _next_window(window: Window, iterations: int) -> Window:
    """Solve the problem that starts halfway through a window, from where its plan has led."""
    earlier = window.problem
    problem = earlier.continued(window.model, window.best.control, handover_knot(earlier))
    model = problem.discretise_like(window.model)
    starts = problem.guess_from(window.plan()), problem.no_control()
    best = cheapest([problem.descend(model, start, iterations) for start in starts])
    return Window(problem, model, best)


def joined(plans: Sequence[OpenLoopPlan], horizon: float) -> OpenLoopPlan:
    """Join the plans of successive windows into one, whose knots continue those of the first."""
    first = plans[0]
    if len(plans) == 1:
        return first
    spacing = first.times[1] - first.times[0]
    times = spacing * np.arange(math.ceil(horizon / spacing - SLACK) + 1)
    handovers = np.searchsorted(times, [plan.times[0] - spacing / 2 for plan in plans[1:]])
    return first.joined(list(zip(plans, np.split(times, handovers), strict=True)))
