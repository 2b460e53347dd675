"""A population: its mass, its particles, its initial law, and how its agents move."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from tpbb.model.initial import Initial
from tpbb.model.kernels import Kernel
from tpbb.model.rivals import NO_CONTROL, RivalControl, RivalCost, parse_controller
from tpbb.model.turnover import Turnover
from tpbb.settings import (
    Named,
    Settings,
    canonical,
    count,
    flag,
    number,
    per_axis,
    setting,
    subgroup,
)
from tpbb.user.formulas import Formula, Written, formula

MAX_SAMPLES = 500_000_000
_mass = number(at_least=0, at_most=1e6)
_samples = count(at_least=1, at_most=MAX_SAMPLES)
_drift = per_axis(formula("x", "t"))
#: The texts that both kinds of population show in their help.
_DRIFT = "Its own drift b, as a formula in x and t. Any control comes on top."
_TURNOVER = "The replacement of its agents by newcomers."
_HEEDS = "The kernel by which it heeds the population NAME, for a pair without a key of its own."
_NO_KERNELS = Named(template=Kernel(name="zero"))


@dataclass(frozen=True, kw_only=True)
class Noise(Settings):
    """The Itô term σ·D(x) dW in the motion of each agent of a population.

    Examples
    --------
    >>> fading_at_the_ends = tpbb.Noise(sigma=0.1, shape="1 - x**2")
    >>> tpbb.Population(noise=fading_at_the_ends).noise.sigma
    0.1
    """

    sigma: float = setting(0.0, number(at_least=0, at_most=1e6), "σ, the strength of the noise.")
    shape: Written = setting(
        1.0, per_axis(formula("x")), "D, as a formula in x, or a list with one for each axis."
    )

    @property
    def acts(self) -> bool:
        """Whether there is any noise."""
        return self.sigma != 0 and canonical(self.shape) != 0

    @property
    def formula(self) -> Formula:
        """The shape D. It is 0 without noise, since a shape that isn't used need not be finite."""
        return Formula(self.shape if self.acts else 0.0)

    def __call__(self, states: Any) -> Any:
        """Return σ·D(x) at states on a line."""
        return self.sigma * self.formula(states)

    def identity(self) -> Any:
        """Return what a run's key must hold of the noise."""
        return [self.sigma, Formula(self.shape).identity()] if self.acts else None


@dataclass(frozen=True, kw_only=True)
class Population(Settings):
    """The followers or the leaders. The defaults are those of the followers in Test 1.

    Examples
    --------
    >>> few = tpbb.Population(mass=0.1, samples=500, initial=tpbb.Initial(low=0.2, high=0.4))
    >>> tpbb.Scenario(leaders=few).leaders.mass
    0.1
    """

    mass: float = setting(1.0, _mass, "ρ, the population's weight in the forces that it exerts.")
    samples: int = setting(1_000_000, _samples, "Its particles in dsmc, or its agents in agents.")
    initial: Initial = subgroup(Initial(), "Its law at t = 0.")
    noise: Noise = subgroup(Noise(), "The noise in its agents' motion.")
    drift: Written = setting(0.0, _drift, _DRIFT)
    turnover: Turnover = subgroup(Turnover(), _TURNOVER)
    heeds: Named = subgroup(_NO_KERNELS, _HEEDS)


@dataclass(frozen=True, kw_only=True)
class Other(Settings):
    """A further population, such as a class of followers, radicals, the media or a rival.

    Examples
    --------
    >>> rival = tpbb.Other(mass=0.2, drift="0.5 - x")
    >>> tpbb.Scenario(others={"rival": rival}).flat()["others.rival.mass"]
    0.2
    """

    mass: float = setting(0.1, _mass, "ρ, the population's weight in the forces that it exerts.")
    samples: int | None = setting(
        None, _samples, "Its particles or agents. By default as many as the leaders have."
    )
    initial: Initial = subgroup(Initial(), "Its law at t = 0.")
    noise: Noise = subgroup(Noise(), "The noise in its agents' motion.")
    influence: Kernel = subgroup(Kernel(), "How the followers heed it. By default constant.")
    cohesion: Kernel = subgroup(Kernel(name="zero"), "How it heeds itself. By default zero.")
    attention: Kernel = subgroup(
        Kernel(name="zero"), "How it heeds the followers. By default zero."
    )
    drift: Written = setting(0.0, _drift, _DRIFT)
    turnover: Turnover = subgroup(Turnover(), _TURNOVER)
    heeds: Named = subgroup(_NO_KERNELS, _HEEDS)
    crowd: bool = setting(False, flag, "Whether it counts as followers in costs and measures.")
    controller: Any = setting(
        NO_CONTROL,
        parse_controller,
        "none, optimal, or a function f(t, y, followers, leaders) or its dotted path.",
    )
    cost: RivalCost = subgroup(RivalCost(), "Its own cost. By default the leaders'.")
    control: RivalControl = subgroup(RivalControl(), "Its control set. By default the leaders'.")

    @property
    def is_rival(self) -> bool:
        """Whether it has a controller or a cost of its own, so that runs record its cost."""
        has_cost = any(value is not None for _, value in self.cost.items())
        return has_cost or self.controller != NO_CONTROL


class Species(NamedTuple):
    """Any one population of a system, in the one form that engines and planners loop over."""

    #: Its name in the dataset's variables, such as "rival".
    name: str
    #: The start of its keys in the configuration, such as "others.rival".
    key: str
    mass: float
    samples: int
    initial: Initial
    noise: Noise
    #: Its own drift b(x, t), apart from any control.
    drift: Formula
    turnover: Turnover
    #: Whether it is a part of the crowd: the followers, or a class of them.
    in_crowd: bool

    @property
    def newcomers(self) -> Initial:
        """The law of the agents who replace others: the turnover's own, or else the initial law."""
        if self.turnover.rate and self.turnover.initial.law:
            return self.turnover.initial.law
        return self.initial

    @property
    def entry_laws(self) -> dict[str, Initial]:
        """The laws from which its agents start, at t = 0 or later, by their keys."""
        laws = {f"{self.key}.initial": self.initial}
        if self.newcomers is not self.initial:
            laws[f"{self.key}.turnover.initial"] = self.newcomers
        return laws

    @property
    def source_of_noise(self) -> str | None:
        """The key of a setting that makes its agents' paths random, or None if they aren't."""
        if self.noise.acts:
            return f"{self.key}.noise.sigma"
        return f"{self.key}.turnover.rate" if self.turnover.rate else None
