"""The reduced problem on a line without noise: a few particles that meet through a mesh."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from tpbb.control.planning.adjoint import compile_loops
from tpbb.control.planning.models.line import LineProblem, Mesh
from tpbb.control.planning.models.particle_dynamics import DYNAMICS, MeshAxis, ParticleData
from tpbb.control.planning.problem import Descents
from tpbb.control.policy import Sample
from tpbb.model.region import Region
from tpbb.model.slices import Slices, slices_of
from tpbb.numerics.interactions.compressed import compress
from tpbb.numerics.interactions.on_mesh import prepare_for_nodes


class Resolution(NamedTuple):
    """How finely a problem resolves the populations and their forces."""

    #: The mesh has about so many cells, and a whole number of them between two knots in y.
    cells: int
    #: The particles of each part of the crowd, and of each other population.
    many: int
    few: int


#: The search and mpc's descents are many, and must be quick.
COARSE = Resolution(cells=96, many=96, few=24)
#: A mesh blurs a confidence bound over a cell, and a plan for few particles may fetch the last of
#: them and miss those beyond it. So the best plan is sharpened at this resolution.
FINE = Resolution(cells=384, many=288, few=72)
#: A sharpened plan has this many intervals in y for each one of the search.
FINER_KNOTS = 4
#: When mpc goes on from such a plan, its mesh needs so many cells between two knots.
LEAST_CELLS_PER_KNOT = 3
#: DSMC's agents stray by about √(δt·rate) of the distances between them. This many times that
#: share of the region's width is a margin that keeps most of them within a confidence bound.
STRAY_MARGIN = 0.16
LARGEST_MARGIN = 0.03
#: A plan may go this share of the region further towards a runaway than no control does.
LEEWAY = 0.025
#: Beyond that, the squared depth gets this weight, in the problem's own units.
FENCE_WEIGHT = 100.0


class ParticleProblem(LineProblem):
    """The problem on particles that each stand for a slice of their population."""

    loops = compile_loops(DYNAMICS)
    knots_in_y = 17
    descents = Descents(in_mpc=30)
    #: Whether the cost includes a penalty on states from which agents would run away.
    _is_fenced = False
    resolution = COARSE

    def refined(self) -> Self:
        """Make the same problem with more knots in y, a finer mesh and more particles."""
        knots = self.knots.refined(FINER_KNOTS)
        problem = type(self)(self.scenario, knots, self.time_knots.low, self.measured)
        problem.resolution = FINE
        return problem

    def _started_at(self, start: float, measured: Sequence[Sample]) -> Self:
        """Make the problem at the same resolution from a later time and measured populations."""
        problem = super()._started_at(start, measured)
        problem.resolution = self.resolution
        return problem

    def discretise(self, blur: float = 0.0) -> Mesh:
        """Lay a mesh over the knots in y, and tabulate the blurred forces on it."""
        cells_per_knot = self.resolution.cells // (self.knots.points - 1)
        grid = self.knots.refined(max(cells_per_knot, LEAST_CELLS_PER_KNOT))
        forces = prepare_for_nodes(self.scenario.system, grid, blur)
        return Mesh(
            grid, blur, compress(forces, occupied=min(grid.points // 2, self.resolution.many))
        )

    def margin(self, time_step: float) -> float:
        """Return the blur that keeps a sharpened plan from losing the engine's strays.

        With the search's few knots none is needed, since their coarse mesh is such a blur.
        """
        if not self.scenario.stepping.diffuses or self.knots.points <= self.knots_in_y:
            return 0.0
        share = STRAY_MARGIN * math.sqrt(time_step * self.scenario.fastest_rate)
        return min(share, LARGEST_MARGIN) * self.scales.width

    def extent(self, model: Mesh, control: np.ndarray) -> Region:
        """Return the interval that the particles stay in under a control, and a cell more."""
        paths = self.trajectory(model, control).states[:-1]
        paths = paths[:, np.repeat(self.matters, np.diff(self._data(model).starts))]
        # A plan gains nothing by leaving the mesh, so it stops in the last cell.
        return Region((paths.min() - model.grid.spacing,), (paths.max() + model.grid.spacing,))

    def populations_at(self, model: Mesh, control: np.ndarray, step: int) -> list[Sample]:
        """Return each population's weighted particles after so many steps under a control."""
        data = self._data(model)
        states = self.trajectory(model, control).states[step]
        return [
            Sample.of(states[first:end, None], data.shares[first:end])
            for first, end in itertools.pairwise(data.starts)
        ]

    def raise_fence(self, model: Mesh, control: np.ndarray) -> bool:
        """Add the fence to the cost if the engine's strays would run away under this control."""
        if not self.scenario.stepping.diffuses or not self._trespasses(model, control):
            return False
        self._is_fenced = True
        self._prepared.clear()
        return True

    def _trespasses(self, mesh: Mesh, control: np.ndarray) -> bool:
        """Tell whether a control leads a population much deeper into a runaway than none does."""
        depths = self._runaway_depths(mesh.grid.nodes)
        if not depths.any():
            return False

        def deepest(control: np.ndarray) -> np.ndarray:
            is_visited = self.trajectory(mesh, control).work.weights.any(axis=0)
            return np.asarray((depths * is_visited).max(axis=1))

        allowed = deepest(self.no_control()) + LEEWAY * self.scales.width
        return bool((deepest(control) > allowed).any())

    def _steered_weights(self, mesh: Mesh, control: np.ndarray) -> np.ndarray:
        """Return the steered particles' weights on the mesh under a control, at each time."""
        return np.asarray(self.trajectory(mesh, control).work.weights[:, self.player.steered])

    def _make_data(self, mesh: Mesh) -> ParticleData:
        """Gather the first particles, the dynamics and the costs for the compiled loops."""
        system = self.scenario.system
        grid = mesh.grid
        cost = self.cost
        particles = self._particles()
        distance_weights = np.zeros((self.steps.points, len(system.populations)))
        distance_weights[:, self.player.steered] = cost.a_l
        if not cost.user_loss:
            terminal = self.terminal_weights / self.time_weights
            distance_weights += np.outer(cost.a_f + terminal, self.player.crowd_shares)
        return ParticleData(
            start=np.concatenate([slices.means for slices in particles]),
            step=self.steps.spacing,
            is_euler=self.is_discrete,
            shares=np.concatenate([slices.weights for slices in particles]),
            starts=np.cumsum([0, *(slices.means.size for slices in particles)]),
            steered=self.player.steered,
            axis=MeshAxis(
                low=float(grid.low),
                inverse_spacing=1 / grid.spacing,
                cells=grid.points - 1,
                walls=system.boundary.walls,
                period=system.boundary.period,
            ),
            forces=mesh.forces,
            drifts=self._drifts(grid),
            time_weights=self.time_weights,
            distance_weights=distance_weights,
            gamma=cost.gamma,
            target=cost.target,
            node_costs=self._node_costs(mesh),
        )

    def _particles(self) -> list[Slices]:
        """Return each population's particles at the start, from its measurement or its law."""
        populations = self.scenario.system.populations
        sizes = self.particle_counts(self.resolution.many, self.resolution.few)
        if self.measured:
            return list(map(_slices_of_sample, self.measured, sizes, strict=True))
        laws = [population.initial for population in populations]
        return [law.slices(size) for law, size in zip(laws, sizes, strict=True)]

    def _node_costs(self, mesh: Mesh) -> np.ndarray:
        """Return the cost of being at a node, over (time, population, node), or an empty array.

        It holds what isn't a squared distance: a user's loss, and the fence.
        """
        if not (self.cost.user_loss or self._is_fenced):
            return np.zeros((0, 0, 0))
        depths = self._runaway_depths(mesh.grid.nodes) / self.scales.width
        weight = FENCE_WEIGHT * self.scales.cost if self._is_fenced else 0.0
        costs = np.multiply.outer(self.time_weights, weight * depths**2)
        if self.cost.user_loss:
            costs += self._for_crowd(self._weighted_user_loss(mesh, mesh.grid.nodes))
        return costs


def _slices_of_sample(sample: Sample, size: int) -> Slices:
    """Reduce a measured population on a line to `size` particles, and one more for each gap."""
    points = sample.points[:, 0]
    order = np.argsort(points, kind="stable")
    return slices_of(points[order], sample.weights[order], size)
