"""The settings of a search for a threshold, and the values that the search tries."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tpbb.errors import SettingError
from tpbb.scenario import Scenario
from tpbb.settings import Settings, check_interval, count, number, one_of, setting, text

#: The first round cuts the range into this many parts, which may show several crossings.
FIRST_PARTS = 8
#: The default tolerance is the range divided by this number.
_TOLERANCES_IN_RANGE = 100
#: The least tolerance, as a share of the size of the range's larger end.
_MIN_RELATIVE_TOLERANCE = 1e-9
#: Keys with these endings take whole numbers, even where their default doesn't show it.
_WHOLE_NUMBER_KEYS = ("samples", "bellman.points")


@dataclass(frozen=True, kw_only=True)
class Search(Settings):
    """A Search looks for the value of `key`, from `low` to `high`, at which `until` turns true."""

    key: str | None = setting(None, text, "The numeric key whose threshold is searched for.")
    low: float | None = setting(None, number(), "The lower end of the key's range.")
    high: float | None = setting(None, number(), "The upper end of the key's range.")
    until: str | None = setting(None, text, "The condition, such as `final_near_target >= 0.9`.")
    tolerance: float | None = setting(
        None,
        number(above=0),
        "How far apart the two sides of the answer may be. By default a hundredth of the range, "
        "which on a log scale is measured in the logarithm.",
    )
    scale: str = setting(
        "linear", one_of(["linear", "log"]), "linear, or log to space the values geometrically."
    )
    values: int = setting(
        3, count(at_least=1, at_most=100), "How many values each round after the first tries."
    )
    radius: float = setting(
        0.1, number(above=0), "What counts as near the target, if the condition's measure asks."
    )
    share: float = setting(
        0.5, number(above=0, at_most=1), "The share of the crowd that time_to_target waits for."
    )

    def stored(self) -> dict[str, Any] | None:
        """Check the search and return it as a launch stores it, or None if nothing is searched.

        The result has the tolerance in effect, and `whole` says if the key takes whole numbers.
        On a log scale, `default_tolerance` says that the user set none.
        """
        if self == Search():
            return None
        for name in "key", "low", "high", "until":
            if getattr(self, name) is None:
                raise SettingError(name, "must be given. A search needs key, low, high and until.")
        assert self.key and self.low is not None and self.high is not None
        check_interval(self.low, self.high)
        if self.scale == "log" and self.low <= 0:
            raise SettingError("low", "must be greater than 0 on a log scale")

        tolerance = self.tolerance or (self.high - self.low) / _TOLERANCES_IN_RANGE
        least_tolerance = _MIN_RELATIVE_TOLERANCE * max(-self.low, self.high)
        if tolerance < least_tolerance:
            raise SettingError("tolerance", f"must be at least {least_tolerance:g}")
        is_whole = _takes_whole_numbers(self.key)
        if is_whole and tolerance < 1:
            tolerance = True  # Whole numbers are 1 apart, and stored launches spell that 1 as true.

        stored = self.flat() | {"tolerance": tolerance, "whole": is_whole}
        if self.scale == "log":
            # The default is a ratio, which `analysis.thresholds` works out from the range.
            stored["default_tolerance"] = self.tolerance is None
        return stored


def _takes_whole_numbers(key: str) -> bool:
    """Tell whether a setting, such as a number of samples, takes only whole numbers."""
    return key.endswith(_WHOLE_NUMBER_KEYS) or type(Scenario().flat().get(key)) is int


def first_values(search: dict[str, Any]) -> list[float]:
    """Return the values that a search tries first: both ends of its range, and even cuts of it."""
    low = search["low"]
    high = search["high"]
    return [low, *_cuts(search, low, high, FIRST_PARTS), high]


def next_values(search: dict[str, Any], gaps: Sequence[tuple[float, float, int]]) -> list[float]:
    """Return the values that a search tries next, inside the gaps that are still too wide.

    A gap is its two ends, and the number of parts that would make it narrow enough. It is cut into
    no more than those. The gaps share the round's `search["values"]`, and each gets at least one.
    """
    values_per_gap = max(1, search["values"] // max(len(gaps), 1))
    values = []
    for low, high, parts in gaps:
        values += _cuts(search, low, high, min(values_per_gap + 1, parts))
    return values


def _cuts(search: dict[str, Any], low: float, high: float, parts: int) -> list[float]:
    """Return the values that cut the interval into equal parts on the search's scale.

    They are rounded to whole numbers if the key needs that. Otherwise they are rounded to a
    hundredth of the smallest part or of the tolerance, or finer, so that they are easy to read.
    """
    space: Any = np.geomspace if search["scale"] == "log" else np.linspace
    edges = space(low, high, parts + 1).tolist()
    finest = min(search["tolerance"], edges[1] - edges[0])
    digits = 0 if search["whole"] else 2 - math.floor(math.log10(finest))
    cuts = {round(edge, digits) + 0.0 for edge in edges[1:-1]}  # The sum turns -0.0 into 0.0.
    return sorted(cuts - {low, high})
