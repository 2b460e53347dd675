"""The limit ε → 0 with noise: each population's density obeys ∂ρ/∂t + ∂(vρ)/∂x = ∂²(aρ)/∂x².

Here v is the velocity of an agent, and a = σ²D²/2. In each step `numerics.integrator` extrapolates
v to the middle of the step, and `numerics.transport` carries the densities along it. Half a
step of turnover comes before that, and half after, which keeps the second order. Without a
boundary the cells grow in number wherever a density reaches their end.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tpbb.control import controller_of
from tpbb.control.policy import TableDrift
from tpbb.engines.engine import Engine, Policies, check_rate, check_refined_size
from tpbb.engines.recording.recorder import Recorder
from tpbb.engines.steering import steerings_of
from tpbb.errors import NumericalError, SettingError
from tpbb.model.grid import Grid
from tpbb.model.scenario import BaseScenario
from tpbb.numerics.integrator import extrapolate, lead_at
from tpbb.numerics.interactions import on_mesh
from tpbb.numerics.transport import MAX_SUBSTEPS, transport
from tpbb.numerics.volumes import Volumes, renew
from tpbb.settings import Settings, count, setting
from tpbb.variables import Run

MAX_CELLS = 4000
#: A density has reached the end of the cells when the last one holds this share.
REACHED = 1e-8
#: A cluster is resolved if its standard deviation spans this many cells.
RESOLVED = 1.5


@dataclass(frozen=True, kw_only=True)
class FokkerPlanck(Settings):
    """The settings of `engine=fokker_planck`.

    Examples
    --------
    >>> coarse = tpbb.FokkerPlanck(cells=100)
    >>> tpbb.Scenario(engine="fokker_planck", fokker_planck=coarse).fokker_planck.cells
    100
    """

    cells: int = setting(
        400,
        count(at_least=8, at_most=MAX_CELLS // 2),
        "The cells across the domain, or across the model if that fills little of it.",
    )


class FokkerPlanckEngine(Engine):
    """The mean-field limit with noise, by finite volumes on a line."""

    settings = {"fokker_planck": FokkerPlanck}
    is_random = False

    def check(self, scenario: BaseScenario) -> list[str]:
        """Refuse several axes or too strong a noise, and warn of noise too weak for the cells."""
        if scenario.dimension > 1:
            problem = f"fokker_planck works on a line, and dimension is {scenario.dimension}."
            raise SettingError("engine", f"{problem} Use engine=dsmc.")
        check_rate(scenario)
        check_refined_size(scenario, "fokker_planck.cells", _cells(scenario), MAX_CELLS // 2)
        faces = _first_faces(scenario)
        player = scenario.player
        # A cluster settles at the width where the noise balances the kernels' pull.
        rate = max(scenario.fastest_rate, 1 / scenario.horizon)
        weakest_resolved = RESOLVED * (2 * rate) ** 0.5
        warnings = []
        for index, population in enumerate(scenario.system.populations):
            key = f"{population.key}.noise.sigma"
            noise_in_cells = float(np.abs(population.noise(faces.nodes)).max()) / faces.spacing
            if noise_in_cells**2 * scenario.time_step > MAX_SUBSTEPS / 4:
                problem = "is too strong for this many cells. Lower fokker_planck.cells or dt."
                raise SettingError(key, problem)
            counts_in_cost = population.mass or (index == player.steered and player.cost.a_l)
            is_resolved = noise_in_cells >= weakest_resolved
            if counts_in_cost and not is_resolved and _moves(scenario, index):
                warnings.append(
                    f"{key} is too weak for cells of width {faces.spacing:.3g}: a narrower cluster "
                    "is smeared, and may be off by a cell. Raise fokker_planck.cells, or use "
                    "engine=dsmc, or mean_field without any noise."
                )
        return warnings

    def identity(self, scenario: BaseScenario) -> Any:
        """Return what a run's key must hold: the number of cells, and the time step."""
        return [_cells(scenario), scenario.time_step]

    def memory(self, scenario: BaseScenario) -> int:
        """Estimate the bytes of the force tables, at the most cells that a run can reach."""
        cells = _cells(scenario) if scenario.boundary.closed else MAX_CELLS
        return 8 * cells**2 * (len(scenario.system.interactions) * 2 + 5) + 10**7

    def run(self, scenario: BaseScenario, policies: Policies, replica: int, threads: int) -> Run:
        """Move the densities from 0 to the horizon, recording and steering them at each step."""
        times = scenario.step_times
        densities = Densities(scenario)
        recorder = Recorder(scenario, times)
        steerings = steerings_of(scenario, policies, recorder)
        for step, time in enumerate(times):
            shares = densities.shares
            centres = densities.cells.centres
            histograms = None
            if recorder.needs_histogram[step]:
                histograms = [densities.histograms(scenario.bins)]
            states = [centres[:, None]] * len(shares)
            moments = recorder.moments(step, states, list(shares))
            recorder.observe(step, moments, histograms, states, list(shares))

            controls = {
                steering.steered: steering.steer_densities(step, centres, shares)
                for steering in steerings
            }
            if step + 1 < times.size:
                densities.advance(time, times[step + 1] - time, lead_at(times, step), controls)
        return recorder.finish()


class Densities:
    """The densities of all populations, on cells that grow in number as the densities spread."""

    def __init__(self, scenario: BaseScenario) -> None:
        self._system = scenario.system
        self._cell_count = _cells(scenario)
        #: Cells may be merged up to the width that they would have across the whole domain.
        self._widest_cell = (scenario.domain[1] - scenario.domain[0]) / self._cell_count
        faces = _first_faces(scenario)
        self._lay_out(faces if scenario.boundary.closed else faces.widened(2, 2))
        #: Each cell's share of each population, over (population, cell).
        self.shares = self.cells.initial()
        self._previous_velocity = np.zeros((len(self.shares), self.cells.faces.points))

    def histograms(self, bins: Grid) -> np.ndarray:
        """Return the share in each bin, over (population, the one axis, bin)."""
        below_faces = np.pad(np.cumsum(self.shares, axis=1), ((0, 0), (1, 0)))
        below_edges = [np.interp(bins.nodes, self.cells.faces.nodes, row) for row in below_faces]
        return np.asarray(np.diff(below_edges).clip(0)[:, None])

    def advance(
        self, time: float, length: float, lead: float, controls: dict[int, TableDrift]
    ) -> None:
        """Take one step. If a density then reaches the last cell, add cells and take it again."""
        boundary = self._system.boundary
        is_periodic = boundary.period > 0
        while True:
            faces = self.cells.faces
            velocity = self._velocity(time, controls)
            speeds = extrapolate(velocity, self._previous_velocity, lead) / faces.spacing
            moved = self.shares.copy()
            for index, shares in enumerate(moved):
                replaced = self._system.populations[index].turnover.share_replaced(length / 2)
                renew(shares, self._newcomers[index], replaced)
                transport(shares, speeds[index], self._diffusion[index], length, is_periodic)
                renew(shares, self._newcomers[index], replaced)
            has_reached = moved[:, [0, -1]].max(axis=0) > REACHED
            if boundary.closed or not has_reached.any():
                break
            below, above = np.where(has_reached, faces.points // 8 + 1, 0).tolist()
            self._grow(below, above, time)
        self.shares = moved
        self._previous_velocity = velocity

    def _velocity(self, time: float, controls: dict[int, TableDrift]) -> np.ndarray:
        """Return the drifts, the controls and the forces together, over (population, face)."""
        velocity = self.cells.drifts(np.array([time]))[0]
        for population, control in controls.items():
            velocity[population] += control(self.cells.faces.nodes)
        on_mesh.add_velocities(self._forces, self.shares, velocity)
        return np.asarray(velocity)

    def _grow(self, below: int, above: int, time: float) -> None:
        """Add so many empty cells at each end, unless merging narrow cells can make room first."""
        faces = self.cells.faces
        if faces.points > 2 * self._cell_count and 2 * faces.spacing <= self._widest_cell:
            self._merge_cells()
            return
        if faces.points + below + above > MAX_CELLS:
            raise NumericalError(
                f"a density spread beyond [{faces.low:.3g}, {faces.high:.3g}] at t = {time:.4g}. "
                "Give it a boundary, or fewer fokker_planck.cells, or use engine=dsmc."
            )
        self._lay_out(faces.widened(below, above))
        padding = (0, 0), (below, above)
        self.shares = np.pad(self.shares, padding)
        self._previous_velocity = np.pad(self._previous_velocity, padding, "edge")

    def _merge_cells(self) -> None:
        """Make one cell of every two, for densities that have spread far beyond a narrow start."""
        odd = self.shares.shape[1] % 2
        padding = (0, 0), (0, odd)
        faces = self.cells.faces.widened(0, odd)
        shares = np.pad(self.shares, padding)
        self._lay_out(Grid(faces.low, faces.high, faces.points // 2 + 1))
        self.shares = shares[:, ::2] + shares[:, 1::2]
        self._previous_velocity = np.pad(self._previous_velocity, padding, "edge")[:, ::2]

    def _lay_out(self, faces: Grid) -> None:
        """Tabulate the forces and the diffusion on new cells, or fail if they aren't finite."""
        self.cells = Volumes(self._system, faces)
        self._forces = on_mesh.prepare_for_cells(self.cells)
        self._newcomers = self.cells.newcomers()
        self._diffusion = self.cells.diffusion() / faces.spacing**2
        if not (np.isfinite(self._forces.tables).all() and np.isfinite(self._diffusion).all()):
            raise NumericalError(
                f"a kernel or a noise's shape is not finite on the cells, from {faces.low:.3g} to "
                f"{faces.high:.3g}. With boundary.kind=reflecting they stay inside the domain."
            )


def _moves(scenario: BaseScenario, index: int) -> bool:
    """Tell whether anything moves a population's agents. The cells can't smear those who stand."""
    system = scenario.system
    population = system.populations[index]
    is_steered = any(
        side.player.steered == index and controller_of(side).steers
        for side in (scenario, *scenario.rivals)
    )
    is_pulled = any(interaction.population == index for interaction in system.acting_interactions)
    return is_steered or is_pulled or population.noise.acts or population.drift.constant != 0


def _cells(scenario: BaseScenario) -> int:
    """Return the number of cells that cover the model at the start, after any refinement."""
    return int(scenario.fokker_planck.cells * scenario.refinement_factor)


def _first_faces(scenario: BaseScenario) -> Grid:
    """Return the faces of the cells that cover the model at the start."""
    return Grid(*scenario.working_interval, _cells(scenario) + 1)
