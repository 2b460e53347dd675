"""The average of a feedback F(x1, x2, y1, y2), from its values at a few hundred quadruples.

They are drawn evenly from the measured populations. A least-squares fit

    F ≈ f(y1) + f(y2) + A·(x1 + x2 − 2·mean x),

with f in the form of `numerics.control_fields`, gives E F(·, ·, y, ·) = f(y) + E f. The last term
only takes noise out of the fit. The result is held for an interval, and is found for its middle.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
lazy from scipy.optimize import linear_sum_assignment
lazy from scipy.spatial.distance import cdist

from tpbb.control.policy import (
    Drift,
    FunctionDrift,
    Policy,
    Sample,
    Timer,
    crowd_of,
    representatives,
)
from tpbb.model.sampling import even_ranks
from tpbb.model.scenario import BaseScenario
from tpbb.model.system import FOLLOWERS, LEADERS
from tpbb.numerics.control_fields import ControlField, FieldScales, fill_terms, term_count
from tpbb.settings import Settings, count, number, setting

#: It takes states over (x1 to y2, quadruple, axis), and gives F over (quadruple, axis).
#: From one call to the next, each quadruple moves only a little.
FirstControls = Callable[[np.ndarray], np.ndarray]
#: The ridge penalties of the fit's linear terms, and of its others.
LINEAR_RIDGE, NONLINEAR_RIDGE = 1e-4, 1e-3
#: The interval between two fits is shortened for models whose rate is above this.
FAST_RATE = 5
#: A population's spread counts as at least this share of the model's width.
LEAST_SPREAD = 0.01


@dataclass(frozen=True, kw_only=True)
class Binary(Settings):
    """How a feedback without a grid is averaged: `binary`, and others with several axes.

    Examples
    --------
    >>> tpbb.Scenario(controller="binary", binary=tpbb.Binary(samples=64)).binary.samples
    64
    """

    samples: int = setting(
        256,
        count(at_least=32, at_most=4096),
        "The quadruples of two followers and two leaders at which the feedback is found.",
    )
    interval: float = setting(
        0.05, number(above=0), "The time between two averages. It is shortened for rates above 5."
    )


def sampling_identity(scenario: BaseScenario) -> Any:
    """Return what a key must hold of how the feedback is sampled."""
    return [scenario.binary.samples, _interval(scenario)]


def _interval(scenario: BaseScenario) -> float:
    """Return the time between two fits. It is rounded, so that keys don't depend on last digits."""
    shortening = max(1, scenario.fastest_rate / FAST_RATE)
    return float(f"{scenario.binary.interval / shortening:.6g}")


class SampledPolicy(Policy):
    """Fits a control field to a feedback's values at quadruples, anew in each interval."""

    def __init__(self, scenario: BaseScenario, first_controls: FirstControls, gain: float) -> None:
        self._scenario = scenario
        self._first_controls = first_controls
        self._gain = gain
        self._timer = Timer(_interval(scenario), scenario.horizon)
        #: So many representatives stand for each population. Each is in four quadruples.
        self._size = scenario.binary.samples // 2
        #: The representatives that make up the quadruples, over (x1 to y2, quadruple).
        self._members = even_ranks(2 * self._size, 4).T // 2
        #: The representatives at the last fit, and its time.
        self._last_points: np.ndarray | None = None
        self._last_time = 0.0

    def drift(self, time: float, populations: Sequence[Sample]) -> Drift:
        """Fit the control field anew if an interval has begun, and centre it on the leaders."""
        if self._timer.is_due(time):
            self._field = self._fit(self._points_ahead(time, populations))
        about_leaders = self._field._replace(centre=populations[LEADERS].mean)
        return FunctionDrift(about_leaders.__call__)

    def _points_ahead(self, time: float, populations: Sequence[Sample]) -> np.ndarray:
        """Return representatives over (population, point, axis), for the middle of the interval.

        Each takes the place of the nearest one of the last fit, so that its quadruples move little.
        """
        boundary = self._scenario.boundary
        samples = crowd_of(populations, self._scenario), populations[LEADERS]
        points = np.array([representatives(sample, self._size, boundary) for sample in samples])
        last_points, last_time = self._last_points, self._last_time
        self._last_points, self._last_time = points, time
        if last_points is None:
            return points
        for old, new in zip(last_points, points, strict=True):
            _, order = linear_sum_assignment(cdist(old, new, "sqeuclidean"))
            new[:] = new[order]
        lead = max(0.0, self._timer.interval - self.time_step) / 2
        mean_move = (points - last_points).mean(axis=1, keepdims=True)
        return np.asarray(points + lead * mean_move / (time - last_time))

    def _fit(self, points: np.ndarray) -> ControlField:
        """Find F at the quadruples of these representatives, and fit the leaders' drift to it."""
        scenario = self._scenario
        axes = scenario.dimension
        followers, leaders = points
        follower_pairs, leader_pairs = self._members[:2], self._members[2:]
        quadruples = np.concatenate([followers[follower_pairs], leaders[leader_pairs]])
        controls = self._first_controls(quadruples)

        low, high = scenario.working_interval
        spreads = np.sqrt(points.var(axis=1).sum(axis=1)).clip(LEAST_SPREAD * (high - low)).tolist()
        bounds = scenario.player.scale_bounds(self._gain)
        scales = FieldScales(spreads[LEADERS], 0.0, *bounds)
        centre = leaders.mean(axis=0)
        terms = np.empty((term_count(axes), self._size), np.float32)
        fill_terms(scales, centre, np.ascontiguousarray(leaders.T, np.float32), self._size, terms)
        leader_terms = terms.T[:, 1:].astype(float)
        follower_terms = (followers - followers.mean(axis=0)) / spreads[FOLLOWERS]

        design = np.hstack(
            [leader_terms[leader_pairs].sum(axis=0), follower_terms[follower_pairs].sum(axis=0)]
        )
        penalties = np.repeat([LINEAR_RIDGE, NONLINEAR_RIDGE, LINEAR_RIDGE], [axes, axes + 1, axes])
        slopes = _ridge_regression(design, controls, penalties)[:-axes]
        level = controls.mean(axis=0) - leader_terms.mean(axis=0) @ slopes
        return ControlField(self._gain * np.vstack([level, slopes]).T, centre, scales)


def _ridge_regression(design: np.ndarray, values: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """Return the slopes of a least-squares fit with a free level, and a penalty on each slope."""
    centred = design - design.mean(axis=0)
    # Unlike a matrix product, einsum gives the same digits with any number of threads.
    normal_matrix = np.einsum("qi,qj->ij", centred, centred)
    right_side = np.einsum("qi,qj->ij", centred, values)
    return np.linalg.solve(normal_matrix + np.diag(len(design) * penalties), right_side)
