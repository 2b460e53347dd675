"""The crowd, which measures and figures are about, pooled from the populations that it consists of.

Its *members* are the followers and each population with `others.NAME.crowd=true`. Where none of
those has any mass, the leaders are its only member. Runs store each population apart. With the
members' shares sᵢ of the crowd's mass, their means mᵢ and their variances vᵢ:

    density = Σ densityᵢ,    mean = Σ sᵢ·mᵢ,    variance = Σ sᵢ·(vᵢ + (mᵢ − mean)²)
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable
from typing import NamedTuple

import xarray as xr

from tpbb.analysis.dataset.series import named, require_series, shortest_offset
from tpbb.analysis.dataset.settings import (
    PERIOD,
    further_population_names,
    population_key,
    read_named_settings,
)

#: Given a population's name, returns its values of some quantity.
OfPopulation = Callable[[str], xr.DataArray]
#: The long name of each density that a population may have, by the start of its variable's name.
_DENSITIES = {
    "density": "density of the crowd",
    "joint": "joint density of the crowd",
    "distance": "crowd's density of distance",
}


class Moments(NamedTuple):
    """Moments holds a crowd's mean and variance on each axis of the state."""

    mean: xr.DataArray
    variance: xr.DataArray


class Crowd:
    """A Crowd knows who belongs to it at each point of a sweep, and pools their variables.

    Making one reads only the settings. What it returns is lazy where the dataset is.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        """Find the members, and their masses, at each of the dataset's points."""
        self._dataset = dataset
        further = {name: population_key(name) for name in further_population_names(dataset)}
        keys = [f"{key}.{setting}" for key in further.values() for setting in ("mass", "crowd")]
        keys += ["followers.mass", "leaders.mass", "boundary.low", PERIOD]
        settings = read_named_settings(dataset, keys)
        self._period = settings[PERIOD]
        self._seam = settings["boundary.low"]

        masses = {"followers": settings["followers.mass"]}
        for name, key in further.items():
            masses[name] = settings[f"{key}.mass"].where(settings[f"{key}.crowd"] == 1, 0)
        #: Marks the points at which neither the followers nor any class of them has mass.
        self.lacks_followers = _sum(masses.values()) == 0
        masses["leaders"] = settings["leaders.mass"].where(self.lacks_followers, 0)
        #: The crowd's mass at each point. It is NaN at absent points.
        self.mass = _sum(masses.values())
        members = [name for name, mass in masses.items() if (mass > 0).any()] or ["followers"]
        #: Each member's share of that mass, which is 0 at the points where it is no member.
        self.shares = {name: masses[name] / self.mass for name in members}

    def total(self, values_of: OfPopulation) -> xr.DataArray:
        """Sum a quantity over each point's members. What others have there may be NaN."""
        if len(self.shares) == 1:
            return values_of(*self.shares)
        return _sum(values_of(name).where(share != 0, 0) for name, share in self.shares.items())

    def average(self, values_of: OfPopulation) -> xr.DataArray:
        """Average a quantity over each point's members, weighted by their masses."""
        return self.total(lambda name: values_of(name) * self.shares[name])

    def density(self, prefix: str = "density") -> xr.DataArray:
        """Return the crowd's "density", "joint" or "distance", which integrates to its mass."""
        return self.total(functools.partial(self._variable, prefix))

    def moments(self, *, final: bool = False) -> Moments:
        """Return the crowd's mean and variance over time or, if `final`, at the end of each run.

        On a circle they are those of the members laid side by side, the short way round.
        """
        mean_of = functools.partial(self._variable, "final_mean" if final else "mean")
        variance_of = functools.partial(self._variable, "final_var" if final else "var")
        if len(self.shares) == 1:
            return Moments(self.total(mean_of), self.total(variance_of))
        means = self._side_by_side(mean_of)
        mean = self.average(means.__getitem__)
        variance = self.average(lambda name: variance_of(name) + (means[name] - mean) ** 2)
        return Moments(self._on_first_turn(mean), variance)

    def as_dataset(self) -> xr.Dataset:
        """Return the crowd's mass, its final moments, and all the series that the sweep has."""
        final = self.moments(final=True)
        variables = [
            named(self.mass, "mass", "mass of the crowd"),
            named(final.mean, "final_mean", "final mean of the crowd"),
            named(final.variance, "final_var", "final variance of the crowd"),
        ]
        if "mean_followers" in self._dataset:
            mean, variance = self.moments()
            variables.append(named(mean, "mean", "mean of the crowd"))
            variables.append(named(variance, "var", "variance of the crowd"))
        for prefix, long_name in _DENSITIES.items():
            if f"{prefix}_followers" in self._dataset:
                variables.append(named(self.density(prefix), prefix, long_name))
        return xr.Dataset({variable.name: variable for variable in variables})

    def _variable(self, prefix: str, population: str) -> xr.DataArray:
        """Return one population's variable, such as `mean_leaders`. Refuse a missing series."""
        return require_series(self._dataset, f"{prefix}_{population}")

    def _side_by_side(self, mean_of: OfPopulation) -> dict[str, xr.DataArray]:
        """Return the members' means, shifted by whole turns to lie around their mean direction."""
        if not self._period.any():
            return {name: mean_of(name) for name in self.shares}
        radians = math.tau / self._period.where(self._period > 0, 1)
        sine = self.average(lambda name: xr.ufuncs.sin(mean_of(name) * radians))
        cosine = self.average(lambda name: xr.ufuncs.cos(mean_of(name) * radians))
        direction = xr.ufuncs.arctan2(sine, cosine) / radians
        return {
            name: direction + shortest_offset(mean_of(name) - direction, self._period)
            for name in self.shares
        }

    def _on_first_turn(self, states: xr.DataArray) -> xr.DataArray:
        """Bring states on a circle back between its ends. Those on a line stay as they are."""
        if not self._period.any():
            return states
        wrapped = (states - self._seam) % self._period.where(self._period > 0, 1) + self._seam
        return wrapped.where(self._period > 0, states)


def lacks_followers(dataset: xr.Dataset) -> xr.DataArray:
    """Tell for each point whether the followers, with all their classes, have no mass."""
    return Crowd(dataset).lacks_followers


def _sum(arrays: Iterable[xr.DataArray]) -> xr.DataArray:
    """Add up some arrays. The sum is NaN wherever one of them is."""
    return functools.reduce(operator.add, arrays)
