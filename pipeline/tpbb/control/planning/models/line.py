"""A reduced problem on a line. Its control is bilinear between knots in t and in y."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from tpbb.control.planning import runaway
from tpbb.control.planning.plans import MARGIN, LinePlan, OpenLoopPlan
from tpbb.control.planning.problem import Candidate
from tpbb.control.planning.reduced import ReducedProblem, interpolation_matrix
from tpbb.control.policy import Sample
from tpbb.model.grid import Grid
from tpbb.model.region import Region
from tpbb.model.scenario import BaseScenario
from tpbb.numerics.interactions.compressed import CompressedForces
from tpbb.numerics.interactions.on_mesh import averaging_offsets
from tpbb.numerics.volumes import Volumes


class Mesh(NamedTuple):
    """A model on a line: a grid, and the forces on it. They are averaged within `blur`."""

    grid: Grid
    blur: float
    forces: CompressedForces


class _Prepared(NamedTuple):
    """What a problem works out once for each mesh."""

    data: Any
    #: The matrix that interpolates a control from the knots in y to the mesh's nodes.
    knots_to_nodes: np.ndarray


def finite_or_zero(values: np.ndarray) -> np.ndarray:
    """Replace what isn't finite by 0. A mesh reaches beyond where a formula must be defined."""
    return np.where(np.isfinite(values), values, 0)


class LineProblem(ReducedProblem[Mesh]):
    """A problem whose control is an array over (knot in t, knot in y).

    Where all leaders get the same control, that array has a single column.
    """

    knots_in_y: ClassVar[int]

    def __init__(
        self, scenario: BaseScenario, knots: Grid, start: float, measured: Sequence[Sample] = ()
    ) -> None:
        margin = 0 if scenario.boundary.closed else MARGIN / (1 + 2 * MARGIN)
        margin *= knots.high - knots.low
        region = Region((knots.low + margin,), (knots.high - margin,))
        self.knots = knots
        self._prepared: dict[tuple[Grid, float], _Prepared] = {}
        super().__init__(scenario, start, measured, region)

    def _shape_and_bounds(self) -> tuple[tuple[int, ...], tuple[Any, Any]]:
        """Return the numbers of knots in t and in y, and the control set U."""
        columns = 1 if self.scenario.broadcasts_control else self.knots.points
        return (self.time_knots.points, columns), self.player.bounds

    @abstractmethod
    def _make_data(self, mesh: Mesh) -> Any:
        """Build what the compiled loops need for this mesh."""

    @abstractmethod
    def _steered_weights(self, mesh: Mesh, control: np.ndarray) -> np.ndarray:
        """Return the steered population's weights over (time, node), under a control."""

    @classmethod
    def on_region(cls, scenario: BaseScenario, region: Region) -> Self:
        """Make the problem from t = 0, with knots in y across the region and a margin."""
        low, high = region.interval
        margin = 0 if scenario.boundary.closed else MARGIN * region.width
        return cls(scenario, Grid(float(low - margin), float(high + margin), cls.knots_in_y), 0)

    @classmethod
    def of_plan(cls, scenario: BaseScenario, plan: LinePlan) -> Self:
        """Make the problem from t = 0 that has the same knots in y as this plan."""
        return cls(scenario, plan.grid, 0)

    def _started_at(self, start: float, measured: Sequence[Sample]) -> Self:
        """Make the problem on the same knots in y from a later time and measured populations."""
        return type(self)(self.scenario, self.knots, start, measured)

    def face(self, opponents: Mapping[int, OpenLoopPlan]) -> None:
        """Take the opponents' plans, which change the drifts in every mesh's data."""
        super().face(opponents)
        for key, (data, knots_to_nodes) in self._prepared.items():
            mesh_grid, _ = key
            self._prepared[key] = _Prepared(
                data._replace(drifts=self._drifts(mesh_grid)), knots_to_nodes
            )

    def _drifts(self, grid: Grid) -> np.ndarray:
        """Return each own drift, plus any opponent's control, over (time, population, node)."""
        drifts = finite_or_zero(Volumes(self.scenario.system, grid).drifts(self.steps.nodes))
        for population, plan in self.opponents.items():
            cell, fraction = plan.grid.locate(grid.nodes)
            at_knots = plan.at(self.steps.nodes)
            drifts[:, population] += (1 - fraction) * at_knots[:, cell]
            drifts[:, population] += fraction * at_knots[:, cell + 1]
        return drifts

    def discretise_like(self, model: Mesh) -> Mesh:
        """Return an earlier problem's mesh, which serves this problem as it is."""
        return model

    def _prepare(self, mesh: Mesh) -> _Prepared:
        """Return the loops' data and the interpolation for a mesh, which are made only once."""
        key = mesh.grid, mesh.blur
        if key not in self._prepared:
            knots_to_nodes = interpolation_matrix(self.knots, mesh.grid)
            if self.scenario.broadcasts_control:
                knots_to_nodes = knots_to_nodes.sum(axis=1, keepdims=True)
            self._prepared[key] = _Prepared(self._make_data(mesh), knots_to_nodes)
        return self._prepared[key]

    def _data(self, model: Mesh) -> Any:
        """Return the compiled loops' data for this mesh."""
        return self._prepare(model).data

    def _at_steps(self, model: Mesh, control: np.ndarray) -> np.ndarray:
        """Interpolate a control from its knots to every time step and every node of the mesh."""
        return (self._knots_to_steps @ control) @ self._prepare(model).knots_to_nodes.T

    def _at_steps_adjoint(self, model: Mesh, values: np.ndarray) -> np.ndarray:
        """Gather values over (step, node) onto the knots, by the interpolation's transpose."""
        return self._knots_to_steps.T @ (values @ self._prepare(model).knots_to_nodes)

    def must_grow(
        self, region: Region, lowest: np.ndarray, highest: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Tell whether these states leave the knots below, and above, where growing is safe."""
        ends = np.array([self.knots.low, self.knots.high])
        # A mesh that already ends where agents run away would only let a plan lead further there.
        is_safe = runaway.depths(self.scenario.system, ends, region).max(axis=0) == 0
        return (lowest < ends[0]) & is_safe[0], (highest > ends[1]) & is_safe[1]

    def admissible(self, control: np.ndarray) -> np.ndarray:
        """Fit a control over the knots in y to this problem's shape and bounds."""
        if self.shape[1] == 1:
            control = control.mean(axis=1, keepdims=True)
        return np.clip(np.broadcast_to(control, self.shape), *self.bounds)

    def guess_from(self, plan: LinePlan) -> np.ndarray:
        """Return an earlier plan's control at this problem's knots, as a first guess."""
        control = plan.at(self.time_knots.nodes)
        if plan.grid != self.knots:
            control = control @ interpolation_matrix(plan.grid, self.knots).T
        return self.admissible(control)

    def random_controls(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw a few pushes, and their mirror image. Half the draws also spread or gather."""
        phase, pushes = self._random_phases(random)
        with_final_rest = np.pad(random.uniform(-1.5, 1.5, (2, pushes)), ((0, 0), (0, 1)))
        level, tilt = with_final_rest[:, phase, None]
        is_tilted = random.random() < 0.5
        across = np.linspace(-4, 4, self.knots.points) * is_tilted
        speed = self.scales.speed * random.uniform(0.2, 1)
        control = speed * (level + tilt * across)
        return self.admissible(control), self.admissible(-control[:, ::-1])

    def plan_for(self, members: Sequence[tuple[Self, Mesh]], candidate: Candidate) -> LinePlan:
        """Turn a control into a plan, and fill in the knots that no leader comes near.

        Those hold whatever the search began with. They take their values from the knots in use,
        which is what a stray leader would want.
        """
        in_use = [problem._knots_in_use(mesh, candidate.control) for problem, mesh in members]
        is_used = np.any(in_use, axis=0)
        knots = np.arange(self.knots.points)
        control = [
            np.interp(knots, np.flatnonzero(used), row[used])
            for row, used in zip(candidate.control, is_used, strict=True)
        ]
        times = self.time_knots.nodes.copy()
        return LinePlan(
            grid=self.knots, times=times, control=np.array(control), cost=candidate.cost
        )

    def _knots_in_use(self, mesh: Mesh, control: np.ndarray) -> np.ndarray:
        """Tell for each knot in t and in y whether leaders come near it under a control."""
        on_knots = self._at_steps_adjoint(mesh, self._steered_weights(mesh, control))
        return ~(on_knots <= self._least_share_in_use())

    def _least_share_in_use(self) -> float:
        """Return the share of the leaders that a knot must hold to count as in use."""
        return 1e-12

    def _runaway_depths(self, states: np.ndarray) -> np.ndarray:
        """Return how far each state lies beyond where it is safe, over (population, state)."""
        return runaway.depths(self.scenario.system, states, self.scales.region)

    def _for_crowd(self, costs: np.ndarray) -> np.ndarray:
        """Share the crowd's costs over (time, state) out, over (time, population, state)."""
        return costs[:, None] * np.array(self.player.crowd_shares)[:, None]

    def _weighted_user_loss(self, mesh: Mesh, states: np.ndarray) -> np.ndarray:
        """Return a user's loss over (time, state), blurred, and times its weight in the cost."""
        assert self.cost.user_loss
        boundary = self.scenario.boundary
        offsets = averaging_offsets(mesh.grid, mesh.blur)
        loss = np.zeros((self.steps.points, states.size))
        for offset in offsets:
            x = boundary.fold(states + offset)
            target = boundary.nearest(self.cost.target, x)
            loss += self.cost.user_loss(x, self.steps.nodes[:, None], target) / offsets.size
        # The mesh reaches beyond the domain, where the loss need not be defined.
        loss[~np.isfinite(loss)] = loss[np.isfinite(loss)].max()
        return (self.cost.a_f * self.time_weights + self.terminal_weights)[:, None] * loss
