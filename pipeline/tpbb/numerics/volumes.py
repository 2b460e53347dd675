"""The system on equal cells, for the methods that work with densities on a line."""

import functools
from dataclasses import dataclass

import numpy as np

from tpbb.jit.decorators import compiled
from tpbb.model.grid import Grid
from tpbb.model.initial import Initial
from tpbb.model.sampling import even_levels
from tpbb.model.system import System

#: An initial law is deposited as this many quantiles.
_QUANTILES = 1 << 17


@dataclass(frozen=True)
class Volumes:
    """Finite volumes, which are the cells between the nodes of the grid `faces`."""

    system: System
    faces: Grid

    @functools.cached_property
    def centres(self) -> np.ndarray:
        """The middle of each cell."""
        return (self.faces.nodes[1:] + self.faces.nodes[:-1]) / 2

    def deposit(self, points: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Return each cell's share of some points, split between centres to keep the mean."""
        half = self.faces.spacing / 2
        with_ghosts = Grid(self.faces.low - half, self.faces.high + half, self.faces.points + 1)
        below, *inner, above = with_ghosts.weights(points, weights)
        shares = np.array(inner)
        shares[[0, -1]] += (above, below) if self.system.boundary.period else (below, above)
        return shares

    def initial(self) -> np.ndarray:
        """Return each cell's share of each initial law, over (population, cell)."""
        return np.array([self._shares_of(species.initial) for species in self.system.populations])

    def newcomers(self) -> np.ndarray:
        """Return each cell's share of the newcomers, over (population, cell). It may be 0."""
        shares = np.zeros((len(self.system.populations), self.centres.size))
        for row, population in zip(shares, self.system.populations, strict=True):
            if population.turnover.rate:
                row[:] = self._shares_of(population.newcomers)
        return shares

    def _shares_of(self, law: Initial) -> np.ndarray:
        """Return each cell's share of a law."""
        return self.deposit(law.sample(even_levels(_QUANTILES, 1))[:, 0])

    def diffusion(self) -> np.ndarray:
        """Return the diffusion coefficient σ²D²/2, over (population, cell)."""
        noises = [population.noise for population in self.system.populations]
        return np.array([noise(self.centres) ** 2 / 2 for noise in noises])

    def drifts(self, times: np.ndarray) -> np.ndarray:
        """Return the populations' own drifts, over (time, population, face)."""
        drifts = [population.drift for population in self.system.populations]
        return np.stack([drift(self.faces.nodes, times[:, None]) for drift in drifts], axis=1)


@compiled
def renew(shares: np.ndarray, newcomers: np.ndarray, replaced: float) -> None:
    """Replace this part of each cell's share by that of the newcomers. This is exact turnover."""
    if replaced:
        for i in range(shares.size):
            shares[i] += replaced * (newcomers[i] - shares[i])


@compiled
def renew_adjoint(adjoint_shares: np.ndarray, replaced: float) -> None:
    """Turn a cost's derivatives by the shares after `renew` into those by the shares before it."""
    for i in range(adjoint_shares.size):
        adjoint_shares[i] *= 1 - replaced
