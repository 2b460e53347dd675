"""A scenario is one point of a sweep: everything that a run depends on but its replica.

`BaseScenario` has the model, and the settings that all methods share. The engines and controllers
are written against it. `tpbb.Scenario` completes it with the settings that each of them owns.

The user's scenario is the true model, as the leaders see it. Other scenarios derive from it:

- `designed` is the model that the controller takes for true.
- `possible_models` are the equally likely models that a planner finds one control for.
- `rivals` has the true model as each rival sees it, with that rival's cost and controller.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from tpbb.errors import SettingError
from tpbb.model import axes, beliefs, rivals
from tpbb.model.cost import Cost
from tpbb.model.geometry import Boundary
from tpbb.model.grid import MAX_PIXELS, SLACK, Grid, Interval, Lattice, spatial_lattices
from tpbb.model.initial import Initial
from tpbb.model.kernels import Kernels
from tpbb.model.players import Control, Player
from tpbb.model.populations import MAX_SAMPLES, Other, Population, Species
from tpbb.model.record import Record
from tpbb.model.region import Region, region_of
from tpbb.model.surveys import blame_survey
from tpbb.model.system import LEADERS, PAPER_POPULATIONS, System
from tpbb.settings import (
    MAX_DIMENSION,
    Label,
    Named,
    Settings,
    count,
    number,
    on_axes,
    one_of,
    parse_as,
    seed,
    setting,
    subgroup,
    text,
)
from tpbb.user.functions import UserFunction
from tpbb.user.importing import function_named
from tpbb.user.roles import CONTROLLER

MAX_STEPS = 10**7
MAX_FRAMES = 10**5
MAX_BINS = 10**4
MAX_REFINEMENT = 12
#: The value of `integrator` that makes a model one in discrete time.
EULER = "euler"
#: The domain suits a model whose region fills at least this share of it.
LEAST_FILL = 1 / 3
#: The fields of a scenario that make up its dynamics.
SYSTEM_FIELDS = ("followers", "leaders", "others", "kernel", "boundary", "dimension")


class Stepping:
    """What a scenario and its controller need to know of the engine. The defaults suit an ODE."""

    #: Whether `control.broadcast` applies, as in the microscopic system of the paper's Section 2.
    can_broadcast = False
    #: Whether agents stray from their paths even without noise, as they do in random collisions.
    diffuses = False
    #: Whether it takes its steps by the setting `integrator`.
    has_integrator = False

    def widen_tied_radii(self, scenario: BaseScenario) -> Mapping[str, float]:
        """Return the radii, by key, with which particles that start a radius apart interact."""
        return {}

    def default_step(self, scenario: BaseScenario) -> float:
        """Return the time step where `dt` is unset: 0.01, or a part of it for strong kernels."""
        # A kernel that isn't finite is refused later, with its place.
        rate = np.nan_to_num(scenario.fastest_rate, posinf=0)
        return 0.01 / math.ceil(max(1, rate / 10))

    def check_step(self, scenario: BaseScenario) -> None:
        """Raise `SettingError` if the engine can never take the scenario's `dt`."""


def _parse_controller(value: Any) -> str:
    """Parse a controller's name, or a function or its dotted path."""
    return function_named(value, CONTROLLER) or text(value)


@dataclass(frozen=True, kw_only=True)
class BaseScenario(Settings):
    """The model, the choice of methods, and what follows from them."""

    dimension: int = setting(
        1, count(at_least=1, at_most=MAX_DIMENSION), "The number of axes of an agent's state."
    )
    cost: Cost = subgroup(Cost(), "The cost J that the leaders minimise.")
    kernel: Kernels = subgroup(Kernels(), "How followers and leaders heed each other.")
    followers: Population = subgroup(
        Population(),
        "The crowd that is to be steered.",
        labels={
            "mass": Label("followers' mass", r"$\rho^F$"),
            "samples": Label("followers", "$N_s$"),
            "noise.sigma": Label("followers' noise", r"$\sigma^F$"),
        },
    )
    leaders: Population = subgroup(
        Population(mass=0.5, samples=500_000, initial=Initial(low=0.15, high=0.85)),
        "The population that gets the control.",
        labels={
            "mass": Label("leaders' mass", r"$\rho^L$"),
            "samples": Label("leaders", "$M_s$"),
            "noise.sigma": Label("leaders' noise", r"$\sigma^L$"),
        },
    )
    others: Named = subgroup(Named(template=Other()), "Further populations.")
    boundary: Boundary = subgroup(Boundary(), "The ends of the state space.")
    controller: Any = setting(
        "bellman",
        _parse_controller,
        "A controller's name, or a function f(t, y, followers, leaders) or its dotted path.",
    )
    control: Control = subgroup(Control(), "The control set U.")
    design: beliefs.Design = subgroup(
        beliefs.Design(),
        "What the controller believes a key of the model or the cost to be. By default the truth.",
    )
    uncertain: beliefs.Uncertain = subgroup(
        beliefs.Uncertain(),
        "A list of equally likely values of such a key, which optimal and mpc plan for at once.",
    )
    engine: str = setting("dsmc", text, "The name of the method that simulates the populations.")
    horizon: float = setting(
        2.5, number(above=0), "T, the time at which a run ends.", label=Label("horizon", "$T$")
    )
    epsilon: float = setting(
        0.01,
        number(at_least=1e-9, at_most=1e3),
        "ε, the strength of one collision. The binary problem has the step Δt = 2ε.",
        label=Label("interaction scale", r"$\varepsilon$"),
    )
    dt: float | None = setting(
        None,
        number(above=0),
        "δt, the engine's time step. By default ε over the masses in dsmc, and else at most 0.01.",
        label=Label("time step", r"$\delta t$"),
    )
    integrator: str = setting(
        "adams_bashforth",
        one_of(["adams_bashforth", EULER]),
        "adams_bashforth, or euler for models in discrete time, under mean_field and agents.",
    )
    refinement: int = setting(
        0,
        count(at_least=0, at_most=MAX_REFINEMENT),
        "How often the engine's ε, time step, cells and particle spacing are halved.",
        label=Label("refinement", "$r$"),
    )
    record: Record = subgroup(Record(), "When densities are recorded, and on which bins.")
    seed: int = setting(0, seed, "With the replica's number, it fixes all random numbers.")

    # The next three are no settings, so `==`, `hash` and `flat` ignore them. They have no
    # annotations, since `Settings` takes every annotated name for a field. A scenario that needs
    # another value than the default gets it while it is made. A copy by `updated` starts from the
    # defaults again, so a copy of a rival's scenario steers the leaders.

    #: The place of the population that `player` steers. `_as_seen_by` sets it for a rival.
    _steered = LEADERS
    #: The model that `design` gives, if that has any value. `_parse_beliefs` sets it.
    _designed = cast(Any, None)
    #: The models that `uncertain` lists. `_parse_beliefs` sets them, on the designed scenario.
    _possible_models = cast(tuple[Any, ...], ())

    if TYPE_CHECKING:

        def __getattr__(self, key: str) -> Any:
            """Each method's group of settings is a field of `tpbb.Scenario`."""

    @property
    def stepping(self) -> Stepping:
        """The engine, as far as the model must know it."""
        return Stepping()

    def _check(self) -> None:
        """Refuse settings that don't fit the dimension, the engine, each other or the limits."""
        self._fit_lists_to_dimension()
        axes.check_system(self.system)
        axes.check_loss(self.cost, self.system)
        if self.others.entries:
            self.rivals  # noqa: B018  This refuses a rival whose settings don't fit together.
        self.stepping.check_step(self)
        self._check_ranges()
        self._check_sizes()
        if self.design.entries or self.uncertain.entries:
            self._parse_beliefs()

    def _parse_beliefs(self) -> None:
        """Build the models that the controller believes in, and keep the values as they parse them.

        A designed scenario has no design of its own. So it takes the second branch as it is built,
        and the values of `uncertain` apply on top of the design.
        """
        attributes = vars(self)  # The dataclass is frozen, and refuses plain assignments.
        if self.design.given:
            designed = beliefs.designed_scenario(self)
            attributes["_designed"] = designed
            attributes["design"] = beliefs.parsed_design(self.design, designed)
            attributes["uncertain"] = designed.uncertain
        elif self.uncertain.given:
            models = beliefs.uncertain_models(self)
            attributes["_possible_models"] = beliefs.in_canonical_order(models)
            attributes["uncertain"] = beliefs.parsed_uncertain(self.uncertain, models)

    @property
    def designed(self) -> Self:
        """The scenario that the controller takes for true: this one, changed by `design`."""
        return self._designed or self

    @property
    def possible_models(self) -> tuple[Self, ...]:
        """The equally likely models that `uncertain` makes of the design. There may be just one."""
        return self.designed._possible_models or (self.designed,)

    def _fit_lists_to_dimension(self) -> None:
        """Refuse lists that lack a value for each axis. On a line, unpack the lists of one."""
        for name in "cost", "followers", "leaders", "others":
            group = getattr(self, name)
            if group.lists():
                axes.check_lengths(name, group, self.dimension)
                if self.dimension == 1:
                    vars(self)[name] = parse_as(name, Settings.unlisted, group)

    def _check_ranges(self) -> None:
        """Refuse a range that is empty once its unset ends have come from the domain."""
        check_range("record", self.record.span(self.domain))

    def _check_sizes(self) -> None:
        """Refuse a run with more time steps, frames or bins than the limits allow."""
        frames = self.frames
        bins = self.bins.points - 1
        joint_pixels = 0
        if self.dimension > 1:
            joint_pixels = self.record.snapshots * self.lattices["x1"].size ** 2
        for key, what, size, limit in (
            ("horizon", "time steps", self.horizon / self.time_step, MAX_STEPS),
            ("record.interval", "frames", frames, MAX_FRAMES),
            ("record.bin_width", "bins", bins, MAX_BINS),
            ("record.interval", "frames × bins", frames * bins * self.dimension, MAX_PIXELS),
            ("record.snapshots", "snapshots × joint bins", joint_pixels, MAX_PIXELS),
        ):
            if size > limit:
                problem = f"gives {size:.3g} {what}, and the limit is {limit:,}"
                if what in ("bins", "frames × bins"):
                    problem += ". They span record.low to record.high, by default all of the domain"
                raise blame_survey(self.system, SettingError(key, problem))

    @functools.cached_property
    def system(self) -> System:
        """The equations of motion."""
        return System(**{name: getattr(self, name) for name in SYSTEM_FIELDS})

    def _still_valid(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Let a copy with the same dynamics share the system, and all that is cached in it."""
        for name in SYSTEM_FIELDS:
            if name in changes and changes[name] is not getattr(self, name):
                return {}
        return {"system": self.system}

    @property
    def player(self) -> Player:
        """The side whose cost and controller these are: the leaders, or one of the `rivals`."""
        cost = self.cost
        if not self.system.crowd_mass:
            cost = cost.updated({"a_f": 0, "terminal": 0})
        return Player(
            steered=self._steered,
            crowd_shares=self.system.crowd_shares,
            cost=cost,
            bounds=(self.control.low, self.control.high),
        )

    @property
    def broadcasts_control(self) -> bool:
        """Whether all agents of the steered population get the mean of their control."""
        if not self.stepping.can_broadcast:
            return False
        if self.control.broadcast is None:
            return not isinstance(self.controller, UserFunction)
        return self.control.broadcast

    @property
    def steered_population(self) -> Species:
        """The population that gets the control of `player`."""
        return self.system.populations[self.player.steered]

    @functools.cached_property
    def rivals(self) -> tuple[Self, ...]:
        """This scenario as each rival sees it, with its own cost, control set and controller.

        Controllers, planners and costs thus serve a rival just as they serve the leaders. A
        rival's own scenario has no `rivals`.
        """
        if self._steered != LEADERS:
            return ()
        return tuple(
            self._as_seen_by(index, name, other)
            for index, (name, other) in enumerate(self.others.entries, PAPER_POPULATIONS)
            if other.is_rival
        )

    def _as_seen_by(self, population: int, name: str, rival: Other) -> Self:
        """Return the scenario whose `player` is the rival at this place among the populations."""
        if name in rivals.RESERVED_NAMES:
            raise SettingError(f"others.{name}", "a rival can't have that name. Choose another.")
        changes = {
            "cost": rivals.values_set_in(rival.cost),
            "control": rivals.values_set_in(rival.control),
            "controller": rival.controller,
            "design": beliefs.Design(),
            "uncertain": beliefs.Uncertain(),
        }
        seen_by_rival = functools.partial(self._copy_with, attributes={"_steered": population})
        return parse_as(f"others.{name}", seen_by_rival, changes)

    @property
    def target(self) -> np.ndarray:
        """The target x̄, with one number for each axis."""
        return np.array(on_axes(self.cost.target, self.dimension))

    def model_identity(self) -> Any:
        """Return what a key must hold of the control problem, apart from any method."""
        kernels, populations, extras = self.system.identity
        identity = [kernels, self.cost.identity(), populations, self.horizon, *extras]
        for rival in self.rivals:
            controller = getattr(rival.controller, "fingerprint", rival.controller)
            bounds = None if controller == rivals.NO_CONTROL else rival.player.bounds
            identity.append(
                [rival.steered_population.key, controller, rival.cost.identity(), bounds]
            )
        return identity

    @property
    def takes_euler_steps(self) -> bool:
        """Whether the engine moves its particles by Euler's method."""
        return self.integrator == EULER and self.stepping.has_integrator

    @property
    def discrete_step(self) -> float | None:
        """The step of a model in discrete time, whose Euler steps of `dt` are no approximation."""
        return self.dt if self.takes_euler_steps else None

    @property
    def refinement_factor(self) -> int:
        """The factor by which `refinement` divides each of the engine's steps and spacings."""
        return int(2**self.refinement)

    @property
    def unrefined_step(self) -> float:
        """The setting `dt`, or else the engine's default for it."""
        return self.dt or self.stepping.default_step(self)

    @property
    def time_step(self) -> float:
        """The time step δt that is in effect."""
        return self.unrefined_step / self.refinement_factor

    @property
    def collision_strength(self) -> float:
        """The ε of DSMC's collisions. A controller's binary problem keeps the unrefined one."""
        return self.epsilon / self.refinement_factor

    @property
    def step_times(self) -> np.ndarray:
        """The times 0, δt, 2δt, …, T. The last step is shorter if δt doesn't divide T."""
        steps = max(1, math.ceil(self.horizon / self.time_step * (1 - SLACK)))
        return np.append(np.arange(steps) * self.time_step, self.horizon)

    @property
    def fastest_rate(self) -> float:
        """A bound on the rate at which distances between agents change."""
        return self.system.fastest_rate(self.working_interval, self.horizon)

    @functools.cached_property
    def domain(self) -> Interval:
        """The boundary, or else [−1, 1] with the supports and the targets, widened to fifths."""
        if self.boundary.closed:
            return self.boundary.low, self.boundary.high
        ends = [-1, 1, *on_axes(self.cost.target, 1), *self.system.extent]
        for _, other in self.others.entries:
            if other.cost.target is not None:
                ends += on_axes(other.cost.target, 1)
        return math.floor(min(ends) * 5 + SLACK) / 5, math.ceil(max(ends) * 5 - SLACK) / 5

    @property
    def region(self) -> Region:
        """The box in which the populations that matter start, with the target."""
        return region_of(self.system, self.cost.target, self.horizon, with_massless=False)

    @functools.cached_property
    def working_interval(self) -> Interval:
        """The domain, unless the model fills too little of it. Then it is the model's own part."""
        region = region_of(self.system, self.cost.target, self.horizon, with_massless=True)
        low, high = region.interval
        if high - low >= LEAST_FILL * (self.domain[1] - self.domain[0]):
            return self.domain
        return max(low, self.domain[0]), min(high, self.domain[1])

    @property
    def feedback_samples(self) -> int:
        """The paper's σ_s. If it is the number of followers, each of them counts once."""
        return min(self.control.samples or MAX_SAMPLES, self.followers.samples)

    @functools.cached_property
    def bins(self) -> Grid:
        """The edges of the histogram's bins."""
        return self.record.bins(self.domain)

    @property
    def frames(self) -> int:
        """The number of multiples of the recording interval that lie in [0, T]."""
        return math.floor(self.horizon / self.record.interval * (1 + SLACK)) + 1

    @property
    def lattices(self) -> dict[str, Lattice]:
        """The coordinates of a run: the frames' times, the bins' centres, and more with axes."""
        record = self.record
        first_centre = round(self.bins.low / record.bin_width) + 0.5
        t = Lattice(record.interval, 0.0, self.frames)
        x = Lattice(record.bin_width, first_centre, self.bins.points - 1)
        if self.dimension == 1:
            return {"t": t, "x": x}
        sizes = self.dimension, self.horizon, record.snapshots, record.joint_bins
        return {"t": t, "x": x} | spatial_lattices(x, *sizes)


def check_range(group: str, interval: Interval) -> None:
    """Refuse an empty interval that the settings `low` and `high` of this group come to."""
    low, high = interval
    if low >= high:
        problem = f"the interval is empty: {group}.low = {low:g}, {group}.high = {high:g}"
        raise SettingError(f"{group}.low", problem)
