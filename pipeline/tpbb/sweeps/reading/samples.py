"""The `samples` of a study: Sobol, Latin-hypercube or Saltelli points in a box of parameters."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
lazy from scipy.stats import qmc

from tpbb.errors import SettingError
from tpbb.settings import Settings, check_interval, count, number, one_of, seed, setting
from tpbb.sweeps.reading.spacing import MAX_POINTS

#: For each method, the name of its class in `scipy.stats.qmc`.
_METHODS = {
    "sobol": "Sobol",
    "lhs": "LatinHypercube",
    "latin_hypercube": "LatinHypercube",
    "saltelli": "Sobol",
}
#: Saltelli's method gives no estimates from fewer base samples than this.
_FEWEST_BASE_SAMPLES = 4
#: Samples keep this many digits, so that another machine's last digit doesn't make new points.
_DIGITS = 10

#: Saltelli's method draws two independent matrices, A and B, with a column for each key. A row of
#: both is a *base sample*. This holds, for each key, its column of A and then its column of B.
SaltelliDesign = dict[str, list[list[Any]]]


class Samples(NamedTuple):
    """Samples are the points that a study draws, with their design if the method is Saltelli's."""

    #: The settings of each point.
    cases: list[dict[str, Any]]
    saltelli: SaltelliDesign | None = None


@dataclass(frozen=True, kw_only=True)
class _Sampling(Settings):
    """These are the settings under a study's `samples`, apart from its `ranges`."""

    method: str = setting("sobol", one_of(_METHODS))
    count: int | None = setting(None, count(at_least=1, at_most=MAX_POINTS))
    seed: int = setting(0, seed)


@dataclass(frozen=True, kw_only=True)
class _SampleRange(Settings):
    """A _SampleRange is the interval in which one key is sampled, with the scale of the samples."""

    low: float | None = setting(None, number())
    high: float | None = setting(None, number())
    scale: str = setting("linear", one_of(["linear", "log", "integer"]))

    def _check(self) -> None:
        """Refuse an interval without a value on its scale, and a log scale that reaches zero."""
        if self.low is None or self.high is None:
            return
        check_interval(self.low, self.high)
        if self.scale == "log" and self.low <= 0:
            raise SettingError("low", "must be greater than 0 on a log scale")
        if self.scale == "integer" and np.ceil(self.low) > self.high:
            raise SettingError("scale", f"no integer lies between {self.low:g} and {self.high:g}")

    def from_unit_interval(self, unit: np.ndarray) -> list[Any]:
        """Map samples from [0, 1) into this range, so that they are uniform on its scale."""
        assert self.low is not None and self.high is not None
        if self.scale == "integer":
            low = np.ceil(self.low)
            high = np.floor(self.high)
            return [int(value) for value in np.floor(low + (high - low + 1) * unit)]
        if self.scale == "log":
            values = self.low * (self.high / self.low) ** unit
        else:
            values = self.low + (self.high - self.low) * unit
        return [float(f"{value:.{_DIGITS}g}") for value in values]


def draw_samples(section: Any) -> Samples:
    """Return the points that the `samples` section of a study asks for."""
    if not isinstance(section, Mapping) or not isinstance(section.get("ranges"), Mapping):
        raise SettingError("samples", "needs `count`, and `ranges` such as {cost.gamma: [0.1, 1]}")
    settings = {key: value for key, value in section.items() if key != "ranges"}
    sampling = _Sampling().within("samples", settings)
    ranges = _parse_ranges(section["ranges"])
    if sampling.count is None or not ranges:
        raise SettingError("samples", "needs `count`, and at least one key under `ranges`")

    if sampling.method != "saltelli":
        return Samples(_as_cases(_sample_unit_cube(sampling, len(ranges)), ranges))
    _check_base_samples(sampling.count, len(ranges))
    # Two halves of one Sobol sequence are independent, which two separate sequences are not.
    halves = np.hsplit(_sample_unit_cube(sampling, 2 * len(ranges)), 2)
    a, b = (_as_cases(half, ranges) for half in halves)
    return _saltelli_samples(a, b)


def _as_cases(unit_samples: np.ndarray, ranges: dict[str, _SampleRange]) -> list[dict[str, Any]]:
    """Map points of the unit cube into the ranges, and return the settings of each."""
    # Dimensions go by name, so that the order of the keys in the file doesn't matter.
    unit_columns = dict(zip(sorted(ranges), unit_samples.T, strict=True))
    columns = [ranges[key].from_unit_interval(unit_columns[key]) for key in ranges]
    return [dict(zip(ranges, row, strict=True)) for row in zip(*columns, strict=True)]


def _check_base_samples(base_samples: int, key_count: int) -> None:
    """Refuse a count for Saltelli's method that is no power of two, or gives too many points."""
    if base_samples < _FEWEST_BASE_SAMPLES or base_samples.bit_count() != 1:
        larger = max(_FEWEST_BASE_SAMPLES, 2 ** base_samples.bit_length())
        problem = (
            f"must be a power of 2 from {_FEWEST_BASE_SAMPLES} on for saltelli, such as {larger}"
        )
        raise SettingError("samples.count", problem)
    points = base_samples * (key_count + 2)
    if points > MAX_POINTS:
        problem = f"gives {points:,} points with saltelli, and the limit is {MAX_POINTS:,}"
        raise SettingError("samples.count", problem)


def _saltelli_samples(a: list[dict[str, Any]], b: list[dict[str, Any]]) -> Samples:
    """Return Saltelli's points, given the settings in each row of the matrices A and B.

    A base sample has its row of A, its row of B, and for each key its row of A with that one value
    from B. Its points stay together, so a larger count only adds points at the end.
    """
    keys = sorted(a[0])
    cases = []
    for from_a, from_b in zip(a, b, strict=True):
        cases += [from_a, from_b]
        cases += [from_a | {key: from_b[key]} for key in keys]
    design = {key: [[row[key] for row in matrix] for matrix in (a, b)] for key in keys}
    return Samples(cases, design)


def _sample_unit_cube(sampling: _Sampling, dimension: int) -> np.ndarray:
    """Return quasi-random points in the unit cube of this dimension, with a row for each."""
    sampler = getattr(qmc, _METHODS[sampling.method])(dimension, rng=sampling.seed)
    with warnings.catch_warnings():
        # SciPy warns of any count that is not a power of two.
        warnings.filterwarnings("ignore", "The balance properties of Sobol")
        return sampler.random(sampling.count)


def _parse_ranges(section: Mapping[Any, Any], prefix: str = "") -> dict[str, _SampleRange]:
    """Return the range of each key under `samples.ranges`, by its dotted key.

    Keys may be nested. A range is `[low, high]`, or a mapping with `low`, `high` and `scale`.
    """
    ranges: dict[str, _SampleRange] = {}
    for name, value in section.items():
        key = f"{prefix}{name}"
        if isinstance(value, list) and len(value) == 2:
            value = {"low": value[0], "high": value[1]}
        if _is_group_of_ranges(value):
            entries = _parse_ranges(value, f"{key}.")
        elif isinstance(value, Mapping) and None not in (value.get("low"), value.get("high")):
            entries = {key: _SampleRange().within(f"samples.ranges.{key}", value)}
        else:
            raise SettingError(
                f"samples.ranges.{key}", "must be [low, high], or {low: ..., high: ..., scale: log}"
            )
        repeated = entries.keys() & ranges.keys()
        if repeated:
            raise SettingError(f"samples.ranges.{min(repeated)}", "is set twice")
        ranges |= entries
    return ranges


def _is_group_of_ranges(value: Any) -> bool:
    """Tell whether a value holds further ranges, as `{gamma: [0, 1]}` does, and is not one."""
    if not isinstance(value, Mapping):
        return False
    return all(isinstance(item, Mapping | list) for item in value.values())
