"""How every engine gets its control: it measures the populations, and asks the policy.

`Steering` also tells the recorder what the control was, and what effort it took. An engine calls it
once in each step, after the recorder has observed that step.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from tpbb.control.policy import Policy, Sample, TableDrift, default_grid
from tpbb.engines.recording.recorder import Recorder
from tpbb.jit.decorators import summing
from tpbb.model.grid import Grid
from tpbb.model.scenario import BaseScenario
from tpbb.model.system import FOLLOWERS
from tpbb.numerics.contraction import averaged_drift

#: A policy without a grid sees at most so many agents of a population, beside the moments of all.
MAX_SAMPLE = 4096
#: Under DSMC, a rival's policy sees at most so many agents of a population as weights on its grid.
MAX_DEPOSITED = 1 << 16

#: Each population's weights, or None where all its points weigh the same.
Weights = Sequence[np.ndarray] | None


class Steering:
    """Applies one player's policy during one run."""

    def __init__(self, scenario: BaseScenario, policy: Policy, recorder: Recorder) -> None:
        self._scenario = scenario
        self._policy = policy
        self._recorder = recorder
        player = scenario.player
        #: The population that gets the control.
        self.steered = player.steered
        #: The populations for which it matters whether they lie on the policy's grid.
        self._seen = sorted({*player.crowd, player.steered})

    def steer_particles(
        self, step: int, states: Sequence[np.ndarray], weights: Weights = None
    ) -> np.ndarray:
        """Return Φ at each steered particle. States and controls are over (particle, axis)."""
        grid = self._policy.grid
        if grid is None:
            return self._steer_without_grid(step, states, weights)
        on_line = [points[:, 0] for points in states]
        seen = [on_line[population] for population in self._seen]
        outside = sum(np.count_nonzero(grid.is_outside(points)) for points in seen)
        share_outside = outside / sum(points.size for points in seen)
        _, controls = self._steer_on(grid, step, on_line, weights, share_outside)
        return controls[:, None]

    def steer_densities(self, step: int, centres: np.ndarray, shares: np.ndarray) -> TableDrift:
        """Return Φ for densities on a line, which are given as shares over (population, cell)."""
        grid = self._policy.grid or default_grid(self._scenario)
        seen = shares[self._seen]
        share_outside = float(seen[:, grid.is_outside(centres)].sum()) / len(seen)
        states = [centres] * len(shares)
        drift, _ = self._steer_on(grid, step, states, list(shares), share_outside)
        return drift

    def ask_on_grid(self, grid: Grid, step: int, grid_weights: Sequence[np.ndarray]) -> np.ndarray:
        """Return Φ at a grid's nodes, from each population's weights on it. Nothing is recorded."""
        if feedback := self._policy.feedback_map:
            # The classes count by their true masses, whatever the map was designed for.
            crowd_shares = self._scenario.system.crowd_shares
            return averaged_drift(feedback, grid_weights, crowd_shares, self.steered)
        nodes = grid.nodes[:, None]
        if self._policy.grid is None:  # It expects points of equal weight.
            samples = [_equally_weighted(_resampled(nodes, weights)) for weights in grid_weights]
        else:
            samples = [(nodes, weights) for weights in grid_weights]
        drift = self._policy.drift(self._recorder.times[step], self._with_moments(step, samples))
        return drift.on(grid)

    def _steer_on(
        self,
        grid: Grid,
        step: int,
        states: Sequence[np.ndarray],
        weights: Weights,
        share_outside: float,
    ) -> tuple[TableDrift, np.ndarray]:
        """Ask for Φ on a grid and record it. Return it, and its values at the steered points."""
        shares = [None] * len(states) if weights is None else weights
        grid_weights = list(map(grid.weights, map(self._thinned, states), shares, strict=True))
        values = self.ask_on_grid(grid, step, grid_weights)
        if self._scenario.broadcasts_control:
            values = np.full(grid.points, (values * grid_weights[self.steered]).sum())
        drift = TableDrift(grid, values)
        controls = drift(states[self.steered])
        effort = float(np.average(np.square(controls), weights=shares[self.steered]))
        self._recorder.record_control_on(
            self.steered,
            grid,
            step,
            values[None],
            grid_weights[self.steered][None],
            effort,
            share_outside,
        )
        return drift, controls

    def _thinned(self, points: np.ndarray) -> np.ndarray:
        """Return a part of DSMC's many particles, or all particles of any other engine."""
        if not self._scenario.stepping.diffuses:
            return points
        return points[:: math.ceil(len(points) / MAX_DEPOSITED)]

    def _steer_without_grid(
        self, step: int, states: Sequence[np.ndarray], weights: Weights
    ) -> np.ndarray:
        """Ask the policy with a sample of each population, and return Φ at the steered agents."""
        samples = []
        for index, points in enumerate(states):
            if weights is not None:
                points = _resampled(points, weights[index])
            every = math.ceil(len(points) / self._largest_sample(index))
            samples.append(_equally_weighted(points[::every]))
        populations = self._with_moments(step, samples)
        drift = self._policy.drift(self._recorder.times[step], populations)

        agents = states[self.steered]
        probes = self._recorder.probes(step, populations[self.steered].mean)
        controls, at_probes = drift.at_agents_and_probes(agents, probes)
        if self._scenario.broadcasts_control:
            common = controls.mean(axis=0)
            controls = np.broadcast_to(common, controls.shape)
            at_probes = np.broadcast_to(common, at_probes.shape)
        if weights is None:
            effort = _sum_of_squares(controls.T.ravel()) / len(controls)
        else:
            effort = float(weights[self.steered] @ np.square(controls).sum(axis=1))
        shares = None if weights is None else weights[self.steered]
        self._recorder.record_control(
            self.steered, step, effort, at_probes, agents, controls, shares
        )
        return controls

    def _largest_sample(self, population: int) -> int:
        """Return how many of a population's agents the policy may see. DSMC's σ_s bounds that."""
        if population == FOLLOWERS and self._scenario.stepping.diffuses:
            return min(self._scenario.feedback_samples, MAX_SAMPLE)
        return MAX_SAMPLE

    def _with_moments(
        self, step: int, samples: Sequence[tuple[np.ndarray, np.ndarray]]
    ) -> list[Sample]:
        """Complete each population's points and weights with its exact mean and variance."""
        means, variances = self._recorder.means_and_variances(step)
        return [
            Sample(points, weights, means[index], variances[index])
            for index, (points, weights) in enumerate(samples)
        ]


def steerings_of(
    scenario: BaseScenario, policies: Mapping[int, Policy], recorder: Recorder
) -> list[Steering]:
    """Make a steering for each player who has a policy, given by the population that it steers."""
    return [
        Steering(side, policies[side.player.steered], recorder)
        for side in (scenario, *scenario.rivals)
        if side.player.steered in policies
    ]


def _equally_weighted(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pair some points with equal weights that sum to 1."""
    return points, np.full(len(points), 1 / len(points))


def _resampled(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Replace weighted points by as many of equal weight as a policy sees."""
    levels = (np.arange(MAX_SAMPLE) + 0.5) / MAX_SAMPLE
    return points[np.searchsorted(np.cumsum(weights), levels).clip(max=len(points) - 1)]


@summing
def _sum_of_squares(values: np.ndarray) -> float:
    """Sum the squares of some numbers in double precision, without making a copy of them."""
    total = 0.0
    for i in range(values.size):
        total += np.float64(values[i]) ** 2
    return total
