"""The reduced problem on a line with noise or turnover: each population is a density."""

import numpy as np

from tpbb.control.planning.adjoint import compile_loops
from tpbb.control.planning.models.density_dynamics import DYNAMICS, DensityData
from tpbb.control.planning.models.line import LineProblem, Mesh, finite_or_zero
from tpbb.control.planning.problem import Descents
from tpbb.control.policy import Sample
from tpbb.model.region import Region
from tpbb.numerics.interactions.compressed import compress
from tpbb.numerics.interactions.on_mesh import prepare_for_cells
from tpbb.numerics.volumes import Volumes

#: The cells between two knots in y, with a blur and without.
COARSE, FINE = 2, 4
#: A cell counts as reached if it ever holds this share of a population.
OCCUPIED = 1e-4
#: The cost of running away to the mesh's end, for a unit of time, in the problem's own units.
ESCAPE_COST = 2.5e4


class DensityProblem(LineProblem):
    """The problem on finite volumes, whose faces are the mesh's nodes."""

    loops = compile_loops(DYNAMICS)
    knots_in_y = 33
    can_be_discrete = False
    descents = Descents(in_mpc=8, in_stage=25)

    def discretise(self, blur: float = 0.0) -> Mesh:
        """Lay cells over the knots, and tabulate the forces on them.

        Kernels are averaged over the distance `blur`. Coarse cells then resolve them.
        """
        grid = self.knots.refined(COARSE if blur else FINE)
        forces = prepare_for_cells(Volumes(self.scenario.system, grid), blur)
        forces = forces._replace(tables=finite_or_zero(forces.tables))
        return Mesh(grid, blur, compress(forces, occupied=grid.points))

    def extent(self, model: Mesh, control: np.ndarray) -> Region:
        """Return the interval that the densities occupy under a control, and a cell more."""
        largest_shares = self._shares(model, control)[:, self.matters].max(axis=(0, 1))
        occupied = np.flatnonzero(~(largest_shares < OCCUPIED))  # A NaN counts as occupied.
        low, high = model.grid.nodes[[occupied[0], occupied[-1] + 1]].tolist()
        return Region((low - model.grid.spacing,), (high + model.grid.spacing,))

    def populations_at(self, model: Mesh, control: np.ndarray, step: int) -> list[Sample]:
        """Return each density after so many steps under a control, as weighted cell centres."""
        shares = self._shares(model, control)
        centres = Volumes(self.scenario.system, model.grid).centres
        # Populations that don't matter are not carried along.
        at_step = np.where(self.matters[:, None], shares[step], shares[0])
        return [Sample.of(centres[:, None], weights) for weights in at_step]

    def descent_units(self, model: Mesh, control: np.ndarray) -> np.ndarray:
        """Return units that follow the leaders' density, so that its thin tails count too."""
        leaders = np.nan_to_num(self._steered_weights(model, control))
        share = self._at_steps_adjoint(model, self.time_weights[:, None] * leaders)
        share /= share.max()
        return np.asarray(np.sqrt(share + 1e-4 * share.max(axis=1, keepdims=True) + 1e-12))

    def _least_share_in_use(self) -> float:
        """Return the share of the leaders that a knot must hold for its control to be kept."""
        # In thinner tails the descent has hardly begun, unless their escape is at stake.
        return 1e-7 if self._runaway_depths(self.knots.nodes).any() else 1e-3

    def _shares(self, mesh: Mesh, control: np.ndarray) -> np.ndarray:
        """Return each cell's share under a control, over (time, population, cell)."""
        return self.trajectory(mesh, control).states[:-1]

    def _steered_weights(self, mesh: Mesh, control: np.ndarray) -> np.ndarray:
        """Return the steered density under a control, averaged onto the faces at each time."""
        in_cells = np.pad(self._shares(mesh, control)[:, self.player.steered], ((0, 0), (1, 1)))
        return (in_cells[:, 1:] + in_cells[:, :-1]) / 2

    def _make_data(self, mesh: Mesh) -> DensityData:
        """Gather the first densities, the dynamics and the costs for the compiled loops."""
        scenario = self.scenario
        populations = scenario.system.populations
        cells = Volumes(scenario.system, mesh.grid)
        if self.measured:
            start = [cells.deposit(sample.points[:, 0], sample.weights) for sample in self.measured]
        else:
            start = list(cells.initial())
        diffusion = finite_or_zero(cells.diffusion()) / mesh.grid.spacing**2
        # A cluster that is narrower than a cell would stick to it, and hide the gradient.
        least_diffusion = 0.25 * scenario.fastest_rate
        return DensityData(
            start=np.array(start),
            step=self.steps.spacing,
            is_euler=False,
            moving=np.flatnonzero(self.matters),
            steered=self.player.steered,
            spacing=mesh.grid.spacing,
            periodic=scenario.boundary.period > 0,
            forces=mesh.forces,
            drifts=self._drifts(mesh.grid),
            diffusion=np.maximum(diffusion, least_diffusion),
            newcomers=cells.newcomers(),
            replaced=np.array(
                [species.turnover.share_replaced(self.steps.spacing / 2) for species in populations]
            ),
            effort_weights=self.cost.gamma * self.time_weights,
            cell_costs=self._cell_costs(mesh, cells.centres),
        )

    def _cell_costs(self, mesh: Mesh, centres: np.ndarray) -> np.ndarray:
        """Return the cost of being in a cell, over (time, population, cell)."""
        cost = self.cost
        squares = (centres - self.scenario.boundary.nearest(cost.target, centres)) ** 2
        costs = np.zeros((self.steps.points, len(self.scenario.system.populations), centres.size))
        costs[:, self.player.steered] = np.outer(cost.a_l * self.time_weights, squares)
        if cost.user_loss:
            costs += self._for_crowd(self._weighted_user_loss(mesh, centres))
        else:
            crowd_weights = cost.a_f * self.time_weights + self.terminal_weights
            costs += self._for_crowd(np.outer(crowd_weights, squares))
        escapes = self._runaway_depths(centres[[0, -1]]) > 0
        costs[:, :, [0, -1]] += ESCAPE_COST * self.scales.cost * self.steps.spacing * escapes
        return costs
