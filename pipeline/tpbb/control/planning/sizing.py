"""Choosing how much of the state space a reduced problem covers.

It begins with the model's region, and grows until it holds the populations' paths, both without
control and under a rough plan. Leaders often have to overshoot, and crowds may spread.
"""

from typing import Any

import numpy as np

from tpbb.control.planning.hedging import models_of, problem_on
from tpbb.control.planning.problem import ControlProblem
from tpbb.control.planning.scales import scales_of
from tpbb.control.planning.windows import Window, windows_from
from tpbb.model.region import Region
from tpbb.model.scenario import BaseScenario
from tpbb.model.system import LEADERS

#: The region grows at most so many times.
MAX_GROWTHS = 8
#: In one growth, each side of the region moves out by at most this many of its widths.
LARGEST_GROWTH = 2
#: Paths without control are left out if they go further than this many widths. They then diverge.
FREE_REACH = 10
#: The rough plan is one short descent on blurred kernels.
ROUGH_BLUR = 0.08
ROUGH_ITERATIONS = 15


def sized_region(scenario: BaseScenario, side: int = LEADERS) -> Region:
    """Return a region that holds the populations' paths when one side steers, and nobody else."""
    region = Region.enclosing(scales_of(model).region for model in models_of(scenario, side))
    if scenario.boundary.closed:
        return region
    free_limit = FREE_REACH * region.width
    for _ in range(MAX_GROWTHS):
        problem = problem_on(scenario, region, side)
        larger = grown(problem, region, _extent_of_paths(problem, free_limit))
        if larger == region:
            break
        region = larger
    return region


def _extent_of_paths(problem: ControlProblem[Any], free_limit: float) -> Region:
    """Return the box that the populations stay in, under a rough plan and without control.

    The paths without control count only if their box is narrower than `free_limit`.
    """
    model = problem.discretise(ROUGH_BLUR * problem.scales.width)
    rough = Window(problem, model, problem.descend(model, problem.no_control(), ROUGH_ITERATIONS))
    extents = [
        window.problem.extent(window.model, window.best.control)
        for window in windows_from(rough, ROUGH_ITERATIONS)
    ]
    free = problem.extent(model, problem.no_control())
    if free.width < free_limit:
        extents.append(free)
    return Region.enclosing(extents)


def grown(problem: ControlProblem[Any], region: Region, paths: Region) -> Region:
    """Return the region, moved out on each side where the paths leave what the problem covers."""
    low, high = np.array(region.low), np.array(region.high)
    furthest = LARGEST_GROWTH * region.width
    lowest = np.fmax(paths.low, low - furthest)
    highest = np.fmin(paths.high, high + furthest)
    below, above = problem.must_grow(region, lowest, highest)
    return region.including(
        np.where(below, lowest, low).tolist(), np.where(above, highest, high).tolist()
    )
