"""The dynamics as a list of populations and a list of interactions, which every method loops over.

An agent of the population p moves by

    dX = ( Σq ρq·E[K^pq(X, Xq)(Xq − X)] + b_p(X, t) ) dt + σp·D_p(X) dW,

where the sum is over p's interactions. For a population that a player steers, b includes the
control. A normalised kernel divides its term by the mean of its shape, and turnover replaces
agents. With followers and leaders alone and none of these, this is the paper's system of Section 1.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tpbb.errors import SettingError, suggest
from tpbb.model.geometry import Boundary
from tpbb.model.grid import Interval
from tpbb.model.initial import Initial
from tpbb.model.interactions import Interaction
from tpbb.model.kernels import Kernel, Kernels, largest_size
from tpbb.model.laws import Law
from tpbb.model.populations import Other, Population, Species
from tpbb.model.sampling import probes
from tpbb.settings import Named
from tpbb.user.formulas import Formula, Written
from tpbb.user.functions import UserFunction

#: The places of the paper's two populations in the list. Further ones follow, ordered by name.
FOLLOWERS, LEADERS = 0, 1
#: The paper's populations, and its interactions K^FF, K^FL and K^LL, come first in their lists.
PAPER_POPULATIONS = 2
PAPER_INTERACTIONS = 3


@dataclass(frozen=True, eq=False)
class System:
    """The equations of motion of a scenario, without its cost and its control."""

    followers: Population
    leaders: Population
    others: Named
    kernel: Kernels
    boundary: Boundary
    dimension: int

    def __post_init__(self) -> None:
        for name, _ in self.others.entries:
            if name in ("followers", "leaders"):
                raise SettingError(f"others.{name}", "that name is taken. Choose another.")
        if not (self.crowd_mass or self.leaders.mass):
            raise SettingError("followers.mass", "must be greater than 0 if leaders.mass is 0")
        if self.boundary.closed:
            for population in self.populations:
                for key, law in population.entry_laws.items():
                    self._check_starts_inside(key, law)

    def _check_starts_inside(self, key: str, law: Initial) -> None:
        """Refuse a law from which agents would start beyond the boundary."""
        low, high = law.support
        boundary = self.boundary
        if low < boundary.low or high > boundary.high:
            raise SettingError(
                key,
                f"lies on [{low:g}, {high:g}], which is not inside the boundary "
                f"[{boundary.low:g}, {boundary.high:g}]. Change it, or boundary.low and "
                "boundary.high.",
            )

    @property
    def _groups(self) -> list[tuple[str, Population | Other]]:
        """The settings of each population, with the key that they lie under."""
        others = [(f"others.{name}", other) for name, other in self.others.entries]
        return [("followers", self.followers), ("leaders", self.leaders), *others]

    @functools.cached_property
    def populations(self) -> tuple[Species, ...]:
        """The followers, the leaders, and then the further populations."""
        return tuple(
            Species(
                name=key.removeprefix("others."),
                key=key,
                mass=group.mass,
                samples=group.samples or self.leaders.samples,
                initial=group.initial,
                noise=group.noise,
                drift=Formula(group.drift),
                turnover=group.turnover,
                in_crowd=group.crowd if isinstance(group, Other) else key == "followers",
            )
            for key, group in self._groups
        )

    @functools.cached_property
    def crowd_mass(self) -> float:
        """The mass of the followers and of all their further classes."""
        return sum(population.mass for population in self.populations if population.in_crowd)

    @functools.cached_property
    def crowd_shares(self) -> tuple[float, ...]:
        """Each population's share of the crowd. A crowd without mass is just the followers."""
        if not self.crowd_mass:
            return tuple(float(index == FOLLOWERS) for index in range(len(self.populations)))
        return tuple(
            population.mass / self.crowd_mass if population.in_crowd else 0.0
            for population in self.populations
        )

    @property
    def further_populations(self) -> tuple[Species, ...]:
        """The populations beyond the paper's two."""
        return self.populations[PAPER_POPULATIONS:]

    @functools.cached_property
    def declared_interactions(self) -> tuple[Interaction, ...]:
        """Every interaction that has settings, even if its kernel is zero."""
        with_own_keys = self._interactions_with_own_keys()
        return *with_own_keys, *self._interactions_under_heeds(with_own_keys)

    def _interaction(self, population: int, partner: int, kernel: Kernel, key: str) -> Interaction:
        """Return the interaction by which one population heeds another, both given by place."""
        return Interaction(population, partner, kernel, key, self.populations[partner].mass)

    def _interactions_with_own_keys(self) -> list[Interaction]:
        """List the four interactions under `kernel`, and three for each further population."""
        heeds = self._interaction
        interactions = [
            heeds(FOLLOWERS, FOLLOWERS, self.kernel.ff, "kernel.ff"),
            heeds(FOLLOWERS, LEADERS, self.kernel.fl, "kernel.fl"),
            heeds(LEADERS, LEADERS, self.kernel.ll, "kernel.ll"),
            heeds(LEADERS, FOLLOWERS, self.kernel.lf, "kernel.lf"),
        ]
        for index, (name, other) in enumerate(self.others.entries, PAPER_POPULATIONS):
            interactions += [
                heeds(FOLLOWERS, index, other.influence, f"others.{name}.influence"),
                heeds(index, index, other.cohesion, f"others.{name}.cohesion"),
                heeds(index, FOLLOWERS, other.attention, f"others.{name}.attention"),
            ]
        return interactions

    def _interactions_under_heeds(self, with_own_keys: list[Interaction]) -> Iterator[Interaction]:
        """Yield an interaction for each `heeds.NAME`. Refuse a pair that has its own key."""
        keys_of_pairs = {(pair.population, pair.partner): pair.key for pair in with_own_keys}
        places = {population.name: index for index, population in enumerate(self.populations)}
        for index, (prefix, group) in enumerate(self._groups):
            for name, kernel in group.heeds.entries:
                key = f"{prefix}.heeds.{name}"
                if name not in places:
                    raise SettingError(key, f"there is no such population. {suggest(name, places)}")
                if (index, places[name]) in keys_of_pairs:
                    usual_key = keys_of_pairs[index, places[name]]
                    raise SettingError(key, f"that pair has a key of its own. Set {usual_key}.")
                yield self._interaction(index, places[name], kernel, key)

    @functools.cached_property
    def interactions(self) -> tuple[Interaction, ...]:
        """The interactions whose agents meet.

        The paper's three always do, even with a zero kernel. Runs that differ in those kernels then
        use their random numbers alike, and can be compared replica by replica.
        """
        declared = self.declared_interactions
        further = [
            interaction
            for interaction in declared[PAPER_INTERACTIONS:]
            if interaction.kernel.constant_value != 0
        ]
        return *declared[:PAPER_INTERACTIONS], *further

    @property
    def acting_interactions(self) -> list[Interaction]:
        """The interactions that exert a force."""
        return [interaction for interaction in self.interactions if interaction.acts]

    @functools.cached_property
    def laws(self) -> list[tuple[str, Law]]:
        """Every law that agents start from, after its key prefix, such as "followers.initial."."""
        return [
            (f"{key}.{prefix}", law)
            for population in self.populations
            for key, entry_law in population.entry_laws.items()
            for prefix, law in entry_law.laws()
        ]

    @functools.cached_property
    def formulas(self) -> list[tuple[str, Written]]:
        """Every noise shape and drift that is in use, paired with its key."""
        shapes = [
            (f"{population.key}.noise.shape", population.noise.shape)
            for population in self.populations
            if population.noise.acts
        ]
        drifts = [
            (f"{population.key}.drift", population.drift.written)
            for population in self.populations
            if population.drift.constant != 0
        ]
        return shapes + drifts

    @functools.cached_property
    def functions(self) -> dict[str, UserFunction]:
        """The kernels that are functions of the user's, by the key that names each."""
        return {
            f"{interaction.key}.name": interaction.kernel.name
            for interaction in self.declared_interactions
            if isinstance(interaction.kernel.name, UserFunction)
        }

    @functools.cached_property
    def extent(self) -> Interval:
        """The smallest interval that holds the initial laws and the newcomers', on every axis."""
        supports = [
            law.support for population in self.populations for law in population.entry_laws.values()
        ]
        return min(low for low, _ in supports), max(high for _, high in supports)

    @functools.cached_property
    def mass(self) -> float:
        """The sum of all populations' masses."""
        return sum(population.mass for population in self.populations)

    @property
    def noisy(self) -> bool:
        """Whether any population has noise, or turnover, which counts as noise."""
        return any(population.source_of_noise for population in self.populations)

    def fastest_rate(self, domain: Interval, horizon: float) -> float:
        """Bound the rate at which distances between agents change, which limits a time step."""
        rates = [self.steepness(population, domain, horizon) for population in self.populations]
        for interaction in self.interactions:
            strongest = largest_size(interaction.kernel, domain, self.dimension)
            rates[interaction.population] += interaction.partner_mass * strongest
        return max(rates)

    def steepness(self, population: Species, domain: Interval, horizon: float) -> float:
        """Estimate the drift's Lipschitz constant from secants, so that a jump stays finite."""
        drift = population.drift
        if drift.constant is not None:
            return 0.0
        gap = (domain[1] - domain[0]) / 20
        times = np.linspace(0, horizon, 41)[:, None]
        states = probes(domain, self.dimension)[::10]
        here = drift.at(states, times)
        rises = [
            drift.at((states + step).clip(*domain), times) - here
            for step in gap * np.eye(self.dimension)
        ]
        return float(np.abs(rises).sum(axis=0).max() / gap)

    @functools.cached_property
    def identity(self) -> tuple[Any, Any, list[Any]]:
        """What a key must hold: the paper's kernels, its populations, and whatever goes beyond.

        The last part is empty for the paper's own model, so that new features leave its keys alone.
        """
        populations = [
            [population.mass, population.initial.identity()]
            for population in self.populations[:PAPER_POPULATIONS]
        ]
        extras = [[name, value] for name, value in self._extras() if value]
        return self.kernel.identity(), populations, extras

    def _extras(self) -> Iterator[tuple[str, Any]]:
        """Yield each feature beyond the paper's model with its identity, which is false if idle."""
        yield "dimension", self.dimension if self.dimension > 1 else None
        yield "boundary", self.boundary.identity()
        for interaction in self.interactions[PAPER_INTERACTIONS:]:
            yield interaction.key, [interaction.kernel.identity()]
        for population in self.populations:
            yield f"{population.key}.noise", population.noise.identity()
        for further in self.further_populations:
            yield further.key, [further.mass, further.initial.identity(), further.drift.identity()]
            yield f"{further.key}.crowd", further.in_crowd
        for population in self.populations[:PAPER_POPULATIONS]:
            if population.drift.identity() != 0:
                yield f"{population.key}.drift", [population.drift.identity()]
        for population in self.populations:
            yield f"{population.key}.turnover", population.turnover.identity()
