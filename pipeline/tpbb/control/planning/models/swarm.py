"""The reduced problem with several axes: a few particles, and a control with few coefficients."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from tpbb.control.planning import runaway
from tpbb.control.planning.adjoint import compile_loops
from tpbb.control.planning.models.swarm_dynamics import DYNAMICS, Opponents, SwarmData
from tpbb.control.planning.plans import FieldPlan, OpenLoopPlan
from tpbb.control.planning.problem import Candidate, Descents
from tpbb.control.planning.reduced import ReducedProblem
from tpbb.control.policy import Sample, representatives
from tpbb.model.grid import Grid
from tpbb.model.region import Region
from tpbb.model.scenario import BaseScenario
from tpbb.numerics.control_fields import FieldScales, term_count
from tpbb.numerics.formula_loops import compile_formulas, contexts_at
from tpbb.numerics.interactions import blurred_pairs
from tpbb.numerics.losses import compile_loss

#: The particles of the crowd and of each other population, with a blur and without.
COARSE_SIZES = 128, 32
FINE_SIZES = 192, 64
#: As shares of the region's width: the least blur, and the control field's unit of length.
LEAST_BLUR = 0.02
FIELD_UNIT = 0.07
#: The weight of the squared depth in a runaway, in the problem's own units.
FENCE_WEIGHT = 100.0
#: There is no mesh, so paths may stray this many of the region's widths beyond it.
LEEWAY = 0.5


class SwarmProblem(ReducedProblem[SwarmData]):
    """A problem whose control is a `ControlField`'s coefficients over (knot in t, axis, term)."""

    loops = compile_loops(DYNAMICS)
    # Longer descents only fit the plan to these few particles.
    descents = Descents(in_mpc=10, in_search=(20, 30, 25, 40), may_start_afresh=True)
    steps_per_knot = 2
    #: The plans of the opponents, laid out on the present time steps.
    _faced: Opponents

    def __init__(
        self,
        scenario: BaseScenario,
        start: float,
        measured: Sequence[Sample] = (),
        region: Region | None = None,
    ) -> None:
        super().__init__(scenario, start, measured, region)

    @property
    def field_scales(self) -> FieldScales:
        """The control field's unit of length, its period and its bounds."""
        unit = FIELD_UNIT * self.scales.width
        return FieldScales(unit, self.scenario.boundary.period, *self.player.bounds)

    def _shape_and_bounds(self) -> tuple[tuple[int, ...], tuple[Any, Any]]:
        """Return the shape of the coefficients, and bounds on the field's level and its slopes."""
        axes = self.scenario.dimension
        terms = term_count(axes)
        unit, _, low, high = self.field_scales
        # A steeper field would make the steps unstable.
        steepest = min(unit / self.steps.spacing / 2, 2 * (high - low))
        slopes = np.full(terms - 1, 0.0 if self.scenario.broadcasts_control else steepest)
        bounds = np.append(low, -slopes), np.append(high, slopes)
        return (self.time_knots.points, axes, terms), bounds

    @classmethod
    def on_region(cls, scenario: BaseScenario, region: Region) -> Self:
        """Make the problem from t = 0 that takes its scales from this region."""
        return cls(scenario, 0, region=region)

    @classmethod
    def of_plan(cls, scenario: BaseScenario, plan: FieldPlan) -> Self:
        """Make the problem from t = 0 on the region that this plan was made in."""
        return cls(scenario, 0, region=plan.planned_region)

    def _started_at(self, start: float, measured: Sequence[Sample]) -> Self:
        """Make the problem on the same region from a later time and measured populations."""
        return type(self)(self.scenario, start, measured, self.scales.region)

    def discretise(self, blur: float = 0.0) -> SwarmData:
        """Gather the particles, dynamics and costs for the loops. A blur gets fewer particles."""
        scenario = self.scenario
        system = scenario.system
        populations = system.populations
        width = self.scales.width
        many, few = COARSE_SIZES if blur else FINE_SIZES
        sizes = np.array(self.particle_counts(many, few))
        start = self._start(sizes)
        particles = [
            block[:, :size].T.astype(float) for block, size in zip(start, sizes, strict=True)
        ]
        safe = runaway.balls(system, self.scales.region)
        data = SwarmData(
            start=start,
            step=self.steps.spacing,
            is_euler=self.is_discrete,
            steered=self.player.steered,
            crowd_shares=np.array(self.player.crowd_shares),
            opponents=self._faced,
            interactions=blurred_pairs.prepare(
                system, sizes, self.scales.region.interval, max(blur, LEAST_BLUR * width), width
            ),
            drifts=compile_formulas([species.drift for species in populations], system.dimension),
            noise_shapes=compile_formulas(
                [species.noise.formula for species in populations], system.dimension
            ),
            is_noisy=np.array([species.noise.acts for species in populations]),
            kicks=self._kicks(start.shape, sizes),
            ends=scenario.domain if system.boundary.closed else system.boundary.walls,
            field_scales=self.field_scales,
            first_centres=np.array([system.boundary.middle(points) for points in particles]),
            contexts=contexts_at(self.steps.nodes, system.boundary.period, scenario.target),
            cost_weights=self._cost_weights(),
            loss=compile_loss(self.cost, scenario),
            fences=np.full(sizes.size, np.inf),
            fence_centres=safe.centres,
        )
        return data if np.isinf(safe.radii).all() else self._fenced(data, safe)

    def discretise_like(self, model: SwarmData) -> SwarmData:
        """Make this problem's model with as many particles, and as much blur, as an earlier one."""
        is_coarse = model.start.shape[-1] == COARSE_SIZES[0]
        return self.discretise(float(model.interactions.kernels.blur) if is_coarse else 0.0)

    def _start(self, sizes: np.ndarray) -> np.ndarray:
        """Return the particles at the start, over (population, axis, particle), padded with 0."""
        system = self.scenario.system
        start = np.zeros((sizes.size, system.dimension, sizes.max()), np.float32)
        for index, size in enumerate(sizes.tolist()):
            if self.measured:
                points = representatives(self.measured[index], size, system.boundary)
            else:
                points = system.populations[index].initial.representatives(size, system.dimension)
            start[index, :, :size] = system.boundary.fold(points).T
        return start

    def _cost_weights(self) -> np.ndarray:
        """Return each time's weights of the loss, the distance, the effort and the fence."""
        fence = FENCE_WEIGHT * self.scales.cost / self.scales.width**2
        weights = np.outer(
            self.time_weights, [self.cost.a_f, self.cost.a_l, self.cost.gamma, fence]
        )
        weights[:, 0] += self.terminal_weights
        return weights

    def _kicks(self, shape: tuple[int, ...], sizes: np.ndarray) -> np.ndarray:
        """Draw every step's noise σ·ΔW. Half go each way, so that a plan can't exploit a mean."""
        system = self.scenario.system
        random = np.random.default_rng(0)
        kicks = np.zeros((self.steps.points if system.noisy else 0, *shape), np.float32)
        for index, population in enumerate(system.populations):
            out = kicks[:, index, :, : sizes[index]]
            signs = np.broadcast_to(np.resize([-1.0, 1.0], sizes[index]), out.shape)
            deviation = population.noise.sigma * self.steps.spacing**0.5
            out[:] = deviation * random.permuted(signs, axis=2)
        return kicks

    def _fenced(self, data: SwarmData, safe: runaway.Balls) -> SwarmData:
        """Put a fence round each safe ball, with room for where the populations go unsteered."""
        reached = [
            np.nan_to_num(np.linalg.norm(path - centre, axis=-1)).max()
            for path, centre in zip(self._paths(data, self.no_control()), safe.centres, strict=True)
        ]
        return data._replace(fences=np.maximum(safe.radii, reached))

    def _data(self, model: SwarmData) -> SwarmData:
        """Return the model with the present opponents, which is the form that the loops take."""
        return model._replace(opponents=self._faced)

    def set_time_knots(self, knots: Grid) -> None:
        """Lay the time steps over these knots, and the opponents' plans over those steps."""
        super().set_time_knots(knots)
        self._faced = self._opponents()

    def face(self, opponents: Mapping[int, OpenLoopPlan]) -> None:
        """Take the opponents' plans, and lay them out on this problem's time steps."""
        super().face(opponents)
        self._faced = self._opponents()

    def _opponents(self) -> Opponents:
        """Return the opponents' control fields at each time step, for the compiled loops."""
        plans = self.opponents.values()
        coefficients = np.array(
            [plan.at(self.steps.nodes) for plan in plans], np.float32, order="C"
        )
        return Opponents(
            populations=np.array(list(self.opponents), np.int64),
            coefficients=coefficients.reshape(-1, self.steps.points, *self.shape[1:]),
            scales=np.array([plan.frame for plan in plans], float).reshape(-1, 4),
        )

    def _at_steps(self, model: SwarmData, control: np.ndarray) -> np.ndarray:
        """Interpolate a control from its knots in time to every step, in single precision."""
        return np.tensordot(self._knots_to_steps, control, 1).astype(np.float32)

    def _at_steps_adjoint(self, model: SwarmData, values: np.ndarray) -> np.ndarray:
        """Gather values at the steps onto the knots in time, by the interpolation's transpose."""
        return np.tensordot(self._knots_to_steps.T, values, 1)

    def _paths(self, model: SwarmData, control: np.ndarray) -> list[np.ndarray]:
        """Return each population's states under a control, over (time, particle, axis)."""
        states = self.trajectory(model, control).states.astype(float)
        return [
            states[:, population, :, :size].swapaxes(1, 2)
            for population, size in enumerate(model.interactions.sizes)
        ]

    def extent(self, model: SwarmData, control: np.ndarray) -> Region:
        """Return the box that the particles which matter stay in under a control."""
        paths = itertools.compress(self._paths(model, control), self.matters)
        states = np.concatenate([path.reshape(-1, self.scenario.dimension) for path in paths])
        return Region.around([states.min(axis=0).tolist(), states.max(axis=0).tolist()])

    def must_grow(
        self, region: Region, lowest: np.ndarray, highest: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Tell on which axes these states lie too far below the region, and too far above."""
        leeway = LEEWAY * region.width
        return lowest < np.array(region.low) - leeway, highest > np.array(region.high) + leeway

    def populations_at(self, model: SwarmData, control: np.ndarray, step: int) -> list[Sample]:
        """Return each population's particles after so many steps, unwrapped on a circle."""
        boundary = self.scenario.boundary
        samples = []
        for path in self._paths(model, control):
            states = boundary.nearest(path[step], boundary.middle(path[step]))
            samples.append(Sample.of(states, np.full(len(states), 1 / len(states))))
        return samples

    def guess_from(self, plan: FieldPlan) -> np.ndarray:
        """Return an earlier plan's coefficients at this problem's knots, as a first guess."""
        return np.clip(plan.at(self.time_knots.nodes), *self.bounds)

    def random_controls(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw a few pushes, and their mirror image. Most draws also spread or gather."""
        axes = self.scenario.dimension
        phase, pushes = self._random_phases(random)
        in_phase = np.zeros((pushes + 1, *self.shape[1:]))  # The last phase is a rest.
        in_phase[:-1, :, 0] = random.normal(0, 0.8 / axes**0.5, (pushes, axes))
        line = random.normal(size=axes)
        # The leaders spread not at all, all round, or along one line.
        spreads = [0 * np.eye(axes), np.eye(axes), np.outer(line, line) / (line @ line)]
        sizes = random.uniform(-1.5, 1.5, pushes)
        in_phase[:-1, :, 1 + axes : -1] = np.multiply.outer(sizes, spreads[random.integers(3)])
        control = self.scales.speed * random.uniform(0.2, 1) * in_phase[phase]
        mirrored = control.copy()
        mirrored[..., 0] *= -1  # Spreading and gathering are their own mirror images.
        return np.clip(control, *self.bounds), np.clip(mirrored, *self.bounds)

    def plan_for(
        self, members: Sequence[tuple[Self, SwarmData]], candidate: Candidate
    ) -> FieldPlan:
        """Turn a control into a plan, with the leaders' planned mean and their fence.

        Of several models, the one with the tightest fence supplies both.
        """
        steered = self.player.steered
        model = min((model for _, model in members), key=lambda model: model.fences[steered])
        region = self.scales.region
        return FieldPlan(
            times=self.time_knots.nodes.copy(),
            coefficients=candidate.control,
            centres=self.trajectory(model, candidate.control).work.centres[:, steered].copy(),
            frame=np.array(self.field_scales),
            domain=np.array(self.scenario.working_interval),
            region=np.array([region.low, region.high]),
            fence=float(model.fences[steered]),
            fence_centre=model.fence_centres[steered],
            cost=candidate.cost,
        )
