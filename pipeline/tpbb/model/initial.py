"""A population's law at t = 0: one of `laws`, or a mixture of them."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tpbb.errors import SettingError
from tpbb.model.laws import KINDS, Law, outcome_at
from tpbb.model.sampling import even_levels, even_ranks, reduce_cloud
from tpbb.model.slices import Slices, slices_of
from tpbb.settings import Named, number, one_of, setting, subgroup

QUANTILES_PER_SLICE = 64
#: With several axes, each representative is chosen from this many samples.
SAMPLES_PER_REPRESENTATIVE = 32


@dataclass(frozen=True, kw_only=True)
class Component(Law):
    """One law in a mixture, with its weight.

    Examples
    --------
    >>> left = tpbb.Component(low=-1, high=-0.5, weight=3)
    >>> right = tpbb.Component(kind="point", value=0.8)
    >>> tpbb.Initial(kind="mixture", components={"left": left, "right": right}).support
    (-1.0, 0.8)
    """

    weight: float = setting(1.0, number(at_least=0), "Its weight against the other components.")


@dataclass(frozen=True, kw_only=True)
class Initial(Law):
    """The law of a population's states at t = 0. Each kind reads only its own parameters.

    Examples
    --------
    >>> bell = tpbb.Initial(kind="normal", mean=0.2, std=0.1, low=-0.5, high=1)
    >>> bell.support
    (-0.5, 1.0)
    """

    kind: str = setting(
        "uniform",
        one_of([*KINDS, "mixture"]),
        f"The kind of law: {', '.join(KINDS)} or mixture.",
    )
    components: Named = subgroup(Named(template=Component()), "The laws of a mixture.")

    def _check(self) -> None:
        """Refuse a mixture without any weight, and whatever a plain law would refuse."""
        if self.kind == "mixture" and not self._mixed_laws:
            raise SettingError(
                "components", "a mixture needs some with weight, such as components.left.high=0"
            )
        super()._check()

    @functools.cached_property
    def _mixed_laws(self) -> list[Component]:
        """The components that have weight, or none if this law is no mixture."""
        if self.kind != "mixture":
            return []
        return [law for _, law in self.components.entries if law.weight]

    def laws(self) -> Iterator[tuple[str, Law]]:
        """Yield this law or its components, each with its key prefix, such as "components.a."."""
        if self.kind != "mixture":
            yield "", self
            return
        for name, law in self.components.entries:
            yield f"components.{name}.", law

    @property
    def support(self) -> tuple[float, float]:
        """An interval that holds the law on every axis."""
        if not self._mixed_laws:
            return super().support
        lows, highs = zip(*[law.support for law in self._mixed_laws], strict=True)
        return min(lows), max(highs)

    def bulk(self, dimension: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Return the lowest and the highest corner of a box that holds all but the far tails."""
        if not self._mixed_laws:
            return super().bulk(dimension)
        corners = [corner for law in self._mixed_laws for corner in law.bulk(dimension)]
        axes = list(zip(*corners, strict=True))
        return tuple(map(min, axes)), tuple(map(max, axes))

    def sample(self, levels: np.ndarray) -> np.ndarray:
        """Turn uniform numbers in [0, 1) into samples of the law. Both are over (sample, axis)."""
        laws = self._mixed_laws
        if not laws:
            return super().sample(levels)
        edges = np.cumsum([0, *(law.weight for law in laws)])
        edges = edges / edges[-1]
        chosen = outcome_at(edges[1:], levels[:, 0])
        states = np.empty(levels.shape)
        for index, law in enumerate(laws):
            # The first level has chosen the component. Stretched, it is uniform again.
            within = levels[chosen == index]
            within[:, 0] = (within[:, 0] - edges[index]) / (edges[index + 1] - edges[index])
            states[chosen == index] = law.sample(within)
        return states

    def representatives(self, size: int, dimension: int = 1) -> np.ndarray:
        """Return `size` points of equal mass that stand for the law, over (point, axis).

        On a line they are the means of slices. Use `slices` there if the law may have gaps.
        """
        if dimension > 1 and (self._is_joint or self.has_slice_across_gap(size, dimension)):
            levels = even_levels(SAMPLES_PER_REPRESENTATIVE * size, dimension)
            return reduce_cloud(self.sample(levels), size)
        quantiles = self._quantiles(size, dimension)
        means = np.column_stack([axis.reshape(size, -1).mean(axis=1) for axis in quantiles.T])
        return np.take_along_axis(means, even_ranks(size, dimension), axis=0)

    def slices(self, size: int) -> Slices:
        """Return the law on a line as `size` weighted particles, and one more for each gap."""
        if self.has_slice_across_gap(size):
            return _slices_of_quantiles(self._quantiles(size, 1)[:, 0], size)
        return Slices(self.representatives(size)[:, 0], np.full(size, 1 / size))

    def get_particles(self, size: int, dimension: int) -> np.ndarray:
        """Return the particles that stand for the law's slices, over (particle, axis).

        The array is read-only, since keys and runs share it.
        """
        return _make_particles(self, size, dimension, repr(self.identity()))

    def has_slice_across_gap(self, size: int, dimension: int = 1) -> bool:
        """Tell whether one of `size` slices of equal mass would span a gap, along some axis."""
        if self.kind not in ("mixture", "density", "file") or (dimension > 1 and self._is_joint):
            return False
        return _has_slice_across_gap(self, size, dimension, repr(self.identity()))

    @property
    def _is_joint(self) -> bool:
        """Whether the axes depend on each other, so that they can't be sliced one by one."""
        return bool(self._mixed_laws) or not self.independent

    def _quantiles(self, size: int, dimension: int) -> np.ndarray:
        """Return evenly spaced quantiles, enough for `size` slices, over (quantile, axis)."""
        count = QUANTILES_PER_SLICE * size
        levels = (np.arange(count) + 0.5) / count
        return np.sort(self.sample(np.outer(levels, np.ones(dimension))), axis=0)

    def identity(self) -> Any:
        """Return all that the law depends on, for a key."""
        if not self._mixed_laws:
            return super().identity()
        return [[law.weight, law.identity()] for law in self._mixed_laws]


def _slices_of_quantiles(quantiles: np.ndarray, size: int) -> Slices:
    """Cut the law with these sorted quantiles into `size` slices, and one more for each gap."""
    return slices_of(quantiles, np.ones(quantiles.size), size)


@functools.lru_cache(256)
def _has_slice_across_gap(law: Initial, size: int, dimension: int, identity: str) -> bool:
    """Tell whether the law needs more than `size` slices on some axis, because it has gaps.

    The `identity` keeps two versions of a survey's file apart in the cache.
    """
    axes = law._quantiles(size, dimension).T
    return any(_slices_of_quantiles(axis, size).means.size > size for axis in axes)


@functools.lru_cache(8)
def _make_particles(law: Initial, size: int, dimension: int, identity: str) -> np.ndarray:
    """`identity` is only for the cache, since equal settings may name surveys that differ."""
    is_line = dimension == 1
    particles = law.slices(size).means[:, None] if is_line else law.representatives(size, dimension)
    particles.flags.writeable = False
    return particles
