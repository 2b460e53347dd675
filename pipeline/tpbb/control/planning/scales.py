"""The lengths, speeds and costs that a planner works in. All come from the model itself."""

import functools
import math
from typing import NamedTuple

import numpy as np

from tpbb.model.region import Region
from tpbb.model.scenario import BaseScenario

#: A user's loss is compared at this many distances to each side of the region.
_DISTANCES = 200
#: Without a bound on the control, those distances go up to so many widths of the region.
_UNBOUNDED_REACH = 1000


class Scales(NamedTuple):
    """The typical sizes of a control problem."""

    region: Region
    #: The running cost of being a region's width away from where one should be.
    cost: float
    #: The largest control that is both allowed and worth its price.
    speed: float

    @property
    def width(self) -> float:
        """The problem's typical length."""
        return self.region.width


def scales_of(scenario: BaseScenario, region: Region | None = None) -> Scales:
    """Return the scales of a problem in this region, which by default is the model's own."""
    region = region or _region_to_plan_in(scenario)
    cost = scenario.player.cost
    followers_loss = _range_of_loss(scenario, region) if cost.user_loss else region.width**2
    running_cost = (cost.a_f + cost.terminal) * followers_loss + cost.a_l * region.width**2

    low, high = scenario.player.bounds
    worth_its_price = math.sqrt(running_cost / cost.gamma) if cost.gamma else math.inf
    least_allowed = max(low, -high, 1e-6 * region.width)
    speed = min(max(-low, high), max(worth_its_price, least_allowed))
    return Scales(region, running_cost, speed)


def _region_to_plan_in(scenario: BaseScenario) -> Region:
    """Return the model's region, and more where a user's loss draws the crowd beyond it."""
    has_user_loss = scenario.player.cost.user_loss and scenario.system.crowd_mass
    if scenario.boundary.closed or not has_user_loss:
        return scenario.region
    return _region_with_low_loss(scenario)


@functools.lru_cache(64)
def _region_with_low_loss(scenario: BaseScenario) -> Region:
    """Return the model's region, with the places that a user's loss makes worth going to.

    Going a distance d within the horizon T costs about γ·d²/T.
    """
    region = scenario.region
    cost = scenario.player.cost
    horizon = scenario.horizon
    low, high = scenario.player.bounds
    reach = max(-low, high) * horizon
    if math.isinf(reach):
        reach = _UNBOUNDED_REACH * region.width
    distances = np.geomspace(min(region.width, reach) / 100, reach, _DISTANCES)
    offsets = np.concatenate([[0], np.column_stack([-distances, distances]).ravel()])
    states = region.middle + np.concatenate(
        [np.outer(offsets, direction) for direction in np.eye(scenario.dimension)]
    )
    travel = np.square(states - region.middle).sum(axis=1) / horizon
    totals = (cost.a_f * horizon + cost.terminal) * _losses(scenario, states) + cost.gamma * travel
    best = np.where(np.isfinite(totals), totals, np.inf).argmin(axis=1)
    return region.including(*states[best].tolist())


def _range_of_loss(scenario: BaseScenario, region: Region) -> float:
    """Return how much a user's loss varies along the region's diagonal, or else width²."""
    losses = _losses(scenario, np.linspace(region.low, region.high, 41))
    finite = losses[np.isfinite(losses)]
    return float(np.ptp(finite)) if finite.size and np.ptp(finite) else region.width**2


def _losses(scenario: BaseScenario, states: np.ndarray) -> np.ndarray:
    """Return a user's loss over (time, state), at a few times up to the horizon."""
    loss = scenario.player.cost.user_loss
    assert loss
    times = np.linspace(0, scenario.horizon, 11)[:, None]
    return loss.total(states, times, scenario.target)
