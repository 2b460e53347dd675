"""Turns what an engine measures at each time step into a run's variables.

The cost is the trapezoidal rule over all steps. A frame that falls between two steps is their
linear interpolant, which is the law of the scheme after that part of a step.

Moments are measured about a centre. On a line that is the target. On a circle it is the
population's last mean, so that a cluster across the seam has its own mean and a small variance.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tpbb.engines.recording.account import Account
from tpbb.engines.recording.frames import frames_at
from tpbb.engines.recording.spatial import SpatialRecorder
from tpbb.errors import NumericalError
from tpbb.model.grid import Grid
from tpbb.model.scenario import BaseScenario
from tpbb.variables import SATURATION, Run

#: A population has diverged at this many domain widths from the target, in root mean square.
DIVERGENCE = 1e3
#: The three moments of each axis: E(z − centre), E(z − centre)², and its part of the mean loss.
OFFSET, SQUARE, LOSS = range(3)
#: The saturation of the control is measured on at most so many agents of equal weight.
_SATURATION_SAMPLE = 1 << 16


class Recorder:
    """Collects one run. An engine calls `observe` for every step in turn, and then `finish`.

    A population's states are over (agent, axis). Moments are over (step, population, axis, moment).
    """

    def __init__(self, scenario: BaseScenario, times: np.ndarray) -> None:
        self._scenario = scenario
        self._player = scenario.player
        self._populations = scenario.system.populations
        self.times = times
        self._coordinates = {name: lattice.values for name, lattice in scenario.lattices.items()}
        self._largest_square = (DIVERGENCE * (scenario.domain[1] - scenario.domain[0])) ** 2

        #: The centres for the next measurement, over (population, axis).
        self.centres = _first_centres(scenario)
        self._past_centres = np.zeros((times.size, *self.centres.shape))
        self._moments = np.zeros((*self._past_centres.shape, 3))
        #: For each step, the largest share of look-ups outside a policy's grid.
        self._outside_grid = np.zeros(times.size)

        frame_shape = self._coordinates["t"].size, scenario.dimension, self._coordinates["x"].size
        self._histograms = np.zeros((len(self._populations), *frame_shape))
        self._leaders = Account(scenario, times, frame_shape)
        self._rivals = [Account(rival, times, frame_shape) for rival in scenario.rivals]
        #: Every player's account, by the population that it steers.
        self._accounts = {
            account.player.steered: account for account in (self._leaders, *self._rivals)
        }
        self._frames = frames_at(self._coordinates["t"], times)
        #: Whether each step goes into a frame, and the number of bins in all that it then has.
        self.needs_histogram = np.zeros(times.size, bool)
        self.needs_histogram[list(self._frames)] = True
        self.bins_in_a_frame = self._histograms[:, 0].size
        self._spatial = SpatialRecorder(scenario, times) if scenario.dimension > 1 else None

    def end_of_batch(self, first: int, most: int) -> int:
        """Return the end of a batch of up to `most` steps, which begins with the step `first`.

        `observe` gets the states of a batch's last step only, so a batch ends at any step whose
        states are needed. A rival's cost needs them at every step.
        """
        if self._rivals:
            return first + 1
        end = min(first + most, self.times.size)
        if self._spatial:
            for step in range(first, end):
                if self._spatial.needs_states(step):
                    return step + 1
        return end

    def moments(
        self, step: int, states: Sequence[np.ndarray], weights: Sequence[np.ndarray] | None = None
    ) -> np.ndarray:
        """Measure one step's moments for `observe`, from each population's points and weights."""
        boundary = self._scenario.boundary
        moments = np.empty((1, *self.centres.shape, 3))
        for index, (points, centre) in enumerate(zip(states, self.centres, strict=True)):
            offsets = boundary.nearest(points, centre) - centre
            losses = self._losses(step, index, points)
            for moment, values in enumerate((offsets, np.square(offsets), losses)):
                moments[0, index, :, moment] = [
                    axis.mean() if weights is None else (axis * weights[index]).sum()
                    for axis in values.T
                ]
        return moments

    def _losses(self, step: int, population: int, points: np.ndarray) -> np.ndarray:
        """Return each axis's part of each point's loss. Only the crowd can have a user's loss."""
        target = self._scenario.boundary.nearest(self._scenario.target, points)
        loss = self._player.cost.user_loss
        if not self._player.crowd_shares[population] or not loss:
            return np.square(points - target)
        losses = loss.at(points, self.times[step], target)
        losses[:, loss.terms(self._scenario.dimension) :] = 0
        return losses

    def observe(
        self,
        first: int,
        moments: np.ndarray,
        histograms: Any,
        states: Sequence[np.ndarray],
        weights: Sequence[np.ndarray] | None = None,
    ) -> None:
        """Record the steps from `first` on, and fail the run if a population has diverged.

        `histograms` is over (step, population, axis, bin), and is read only for steps that need
        one. The `states` and their `weights` are those of the last step.
        """
        end = first + len(moments)
        if not np.abs(moments).sum() < self._largest_square:
            self._check_for_divergence(first, moments.sum(axis=2))
        self._past_centres[first:end] = self.centres
        self._moments[first:end] = moments
        is_on_circle = self._scenario.boundary.period > 0
        for step in range(first, end):
            if is_on_circle:
                self._past_centres[step] = self.centres
                self.centres = self.centres + moments[step - first, ..., OFFSET]
            for frame, weight in self._frames.get(step, ()):
                self._histograms[:, frame] += weight * histograms[step - first]
        if self._spatial:
            self._spatial.observe(end - 1, states)
        for rival in self._rivals:
            rival.measure(first, self.means_and_variances(first), states, weights)
            if not np.isfinite(rival.crowd_loss[first]):
                key = f"{self._populations[rival.player.steered].key}.cost.loss"
                when = f"at t = {self.times[first]:.4g}"
                raise NumericalError(f"{key} is {rival.crowd_loss[first]} {when}")

    def _check_for_divergence(self, first: int, moments: np.ndarray) -> None:
        """Raise `NumericalError` for the first step at which a population or the loss blew up.

        The moments are summed over the axes.
        """
        is_sound = (moments[..., SQUARE] < self._largest_square) & np.isfinite(moments[..., LOSS])
        if is_sound.all():
            return
        step, population = np.argwhere(~is_sound)[0]
        _, square, loss = moments[step, population]
        when = f"at t = {self.times[first + step]:.4g}"
        if square < self._largest_square:
            raise NumericalError(f"cost.loss is {loss} {when}")
        cause = ", or a kernel or a formula gave no number" if np.isnan(square) else ""
        raise NumericalError(f"the {self._populations[population].name} diverged {when}{cause}")

    def means_and_variances(self, step: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and the variances at an observed step, over (population, axis)."""
        means, variances = self._unwrapped_moments(step)
        return self._wrapped(means), variances

    def _unwrapped_moments(self, steps: int | slice) -> tuple[np.ndarray, np.ndarray]:
        """Return means and variances. On a circle the means run on, without jumps at the seam."""
        offsets = self._moments[steps, ..., OFFSET]
        squares = self._moments[steps, ..., SQUARE]
        return self._past_centres[steps] + offsets, np.maximum(squares - offsets**2, 0)

    def _wrapped(self, means: np.ndarray) -> np.ndarray:
        """Bring means back between the ends of a circle. On a line they stay as they are."""
        boundary = self._scenario.boundary
        return boundary.fold(means) if boundary.period else means

    def probes(self, step: int, through: np.ndarray) -> np.ndarray:
        """Return the states at which Φ is recorded: the bins along each axis, through one point."""
        centres = self._coordinates["x"] if step in self._frames else np.empty(0)
        is_varied = np.eye(through.size, dtype=bool)[:, None]
        return np.where(is_varied, centres[:, None], through).reshape(-1, through.size)

    def record_control(
        self,
        steered: int,
        step: int,
        effort: float,
        at_probes: np.ndarray,
        agents: np.ndarray,
        at_agents: np.ndarray,
        weights: np.ndarray | None,
    ) -> None:
        """Record one step's effort E|Φ|², and Φ at the `probes` and at the steered agents.

        `weights` are the agents' shares, or None if those are equal.
        """
        axes = self._scenario.dimension
        account = self._accounts[steered]
        account.effort[step] = effort
        stride = math.ceil(len(at_agents) / _SATURATION_SAMPLE) if weights is None else 1
        is_saturated = account.is_at_bound(at_agents[::stride]).any(axis=1)
        account.saturation[step] = np.average(is_saturated, weights=weights)
        for frame, weight in self._frames.get(step, ()):
            # Along each axis, the part of Φ in that direction is kept.
            account.control[frame] += weight * at_probes.reshape(axes, -1, axes).diagonal(0, 0, 2).T
        if self._spatial and account is self._leaders:
            self._spatial.record_control(step, agents, at_agents)

    def record_control_on(
        self,
        steered: int,
        grid: Grid,
        first: int,
        drifts: np.ndarray,
        weights: np.ndarray,
        efforts: Any,
        outside: Any,
    ) -> None:
        """Record Φ at a grid's nodes, EΦ² and the share outside it, for steps from `first` on.

        `drifts` and the steered population's `weights` are over (step, node).
        """
        end = first + len(drifts)
        account = self._accounts[steered]
        account.effort[first:end] = efforts
        account.saturation[first:end] = (weights * account.is_at_bound(drifts)).sum(axis=1)
        self._outside_grid[first:end] = np.maximum(self._outside_grid[first:end], outside)
        for step in range(first, end):
            for frame, weight in self._frames.get(step, ()):
                at_bins = np.interp(self._coordinates["x"], grid.nodes, drifts[step - first])
                account.control[frame] += weight * at_bins

    def finish(self) -> Run:
        """Return all the run's variables. On a line they have no index for the axis."""
        variables: Run = {"control": self._leaders.control.astype(np.float32)}
        for rival in self._rivals:
            name = self._populations[rival.player.steered].name
            variables[f"control_{name}"] = rival.control.astype(np.float32)
        variables |= self._moment_series()
        for population, shares in zip(self._populations, self._histograms, strict=True):
            scale = population.mass / self._scenario.record.bin_width
            variables[f"density_{population.name}"] = (scale * shares).astype(np.float32)
        if self._spatial:
            variables |= self._spatial.finish()
            variables["axis"] = np.arange(1, self._scenario.dimension + 1)
        else:
            variables = {
                name: values[:, 0] if values.ndim > 1 else float(values[0])
                for name, values in variables.items()
            }
        least_inside = float(self._histograms.sum(-1).min())
        saturation = np.trapezoid(self._leaders.saturation, self.times) / self.times[-1]
        variables[SATURATION] = round(float(saturation), 12)
        variables["outside_box"] = float(np.cumsum(self._outside_grid / self.times.size)[-1])
        variables["outside_histogram"] = max(0.0, round(1 - least_inside, 12))
        return self._coordinates | variables | self._costs()

    def _moment_series(self) -> Run:
        """Return each population's mean and variance at every frame, and at the horizon."""
        times = np.append(self._coordinates["t"], self.times[-1])
        means, variances = self._unwrapped_moments(slice(None))
        statistics = {
            "mean": self._wrapped(self._interpolate(means, times)),
            "var": self._interpolate(variances, times),
        }
        series = {}
        for statistic, values in statistics.items():
            for index, population in enumerate(self._populations):
                series[f"{statistic}_{population.name}"] = values[:-1, index]
                series[f"final_{statistic}_{population.name}"] = values[-1, index]
        return series

    def _interpolate(self, by_step: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Interpolate an array whose first index is the step to other times."""
        columns = by_step.reshape(len(by_step), -1).T
        interpolated = np.array([np.interp(times, self.times, column) for column in columns])
        return interpolated.T.reshape(-1, *by_step.shape[1:])

    def _costs(self) -> dict[str, float]:
        """Return the leaders' cost with all its parts, and each rival's cost."""
        losses = self._moments[..., LOSS].sum(-1)
        for population in self._player.crowd:
            self._leaders.crowd_loss += (
                self._player.crowd_shares[population] * losses[:, population]
            )
        self._leaders.distance = losses[:, self._player.steered]
        costs = self._leaders.costs()
        for rival in self._rivals:
            costs[f"cost_{self._populations[rival.player.steered].name}"] = rival.costs()["cost"]
        return costs


def _first_centres(scenario: BaseScenario) -> np.ndarray:
    """Return each population's first centre: the target, or on a circle its own initial mean."""
    populations = scenario.system.populations
    if not scenario.boundary.period:
        return np.tile(scenario.target, (len(populations), 1))
    laws = [population.initial for population in populations]
    starts = [law.representatives(256, scenario.dimension) for law in laws]
    return np.array([scenario.boundary.middle(points) for points in starts])
