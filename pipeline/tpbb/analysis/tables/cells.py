"""The text of a table's cells, with as many digits as each kind of number deserves."""

import math
from decimal import Decimal
from typing import Any, NamedTuple

import pandas as pd

from tpbb.variables import is_regret

MISSING = "-"
#: In a pivoted table this follows the cells of unsettled points, and the note below explains it.
MARK = "*"
MARK_NOTE = "not settled"
#: An interval that is narrower than this, relative to its mean, is only rounding.
_NARROWEST_INTERVAL = 1e-8
#: An estimate whose last digit lies outside these decimal places is written with an exponent.
_PLAIN_DECIMALS = range(-4, 8)


class TextColumn(NamedTuple):
    """A TextColumn is one column of a table whose cells have been turned into text."""

    heading: str
    cells: list[str]
    #: The parameter of which the heading is one value. It stands once above all such columns.
    group: str = ""
    #: The rows whose cells are followed by `MARK`.
    marked: frozenset[int] = frozenset()


class Estimate(NamedTuple):
    """An Estimate is a mean with half the width of its confidence interval, which may be NaN."""

    mean: float
    half_width: float

    def __str__(self) -> str:
        """Return a text such as "1.235 ± 0.012". The error has two digits, and the mean ends there.

        Very small or large numbers share one exponent, as in "(1.235 ± 0.020)e-09".
        Without a usable interval, the text is just the mean with four digits.
        """
        if not math.isfinite(self.mean):
            return MISSING
        if not _NARROWEST_INTERVAL * abs(self.mean) < self.half_width < math.inf:
            return f"{self.mean:.4g}"
        decimals = _decimals_for(self.half_width)
        if decimals in _PLAIN_DECIMALS:
            return f"{_fixed(self.mean, decimals)} ± {_fixed(self.half_width, decimals)}"
        return self._with_shared_exponent(decimals)

    def _with_shared_exponent(self, decimals: int) -> str:
        """Round the mean and the error to so many decimals, and write both with one power of 10."""
        mean = round(self.mean, decimals) + 0.0  # Adding 0.0 turns -0.0 into 0.0.
        error = round(self.half_width, decimals)
        exponent = Decimal(str(max(abs(mean), error))).adjusted()
        places = decimals + exponent
        scaled_mean = Decimal(mean).scaleb(-exponent)
        scaled_error = Decimal(error).scaleb(-exponent)
        return f"({scaled_mean:.{places}f} ± {scaled_error:.{places}f})e{exponent:+03d}"


class LopsidedEstimate(NamedTuple):
    """A LopsidedEstimate is a mean that is not in the middle of its confidence interval."""

    mean: float
    low: float
    high: float

    def __str__(self) -> str:
        """Return a text such as "0.30 (0.00 to 0.92)". The interval's longer arm has two digits."""
        decimals = _decimals_for(max(self.mean - self.low, self.high - self.mean))
        if decimals in _PLAIN_DECIMALS:
            mean, low, high = (_fixed(number, decimals) for number in self)
        else:
            mean, low, high = (f"{round(number, decimals) + 0.0:.10g}" for number in self)
        return f"{mean} ({low} to {high})"


def estimate(mean: float, low: float, high: float) -> Estimate | LopsidedEstimate:
    """Return a mean with its interval, as mean ± error only if both arms would be written alike."""
    below = mean - low
    above = high - mean
    longer = max(below, above)
    if not _NARROWEST_INTERVAL * abs(mean) < longer < math.inf:
        return Estimate(mean, longer)
    decimals = _decimals_for(longer)
    if math.isclose(below, above, rel_tol=1e-6) or round(below, decimals) == round(above, decimals):
        return Estimate(mean, above)
    return LopsidedEstimate(mean, low, high)


def _decimals_for(error: float) -> int:
    """Return the number of decimals that gives an error two digits. It is negative from 100 on."""
    two_digits = float(f"{error:.1e}")
    return 1 - math.floor(math.log10(two_digits))


def _fixed(number: float, decimals: int) -> str:
    """Write a number rounded to so many decimals. A negative count rounds to tens, and so on."""
    rounded = round(number, decimals) + 0.0  # adding 0.0 turns -0.0 into 0.0
    return f"{rounded:.{max(decimals, 0)}f}"


def as_percentage(regret: float) -> str:
    """Write a regret as a percentage, with enough digits to tell it from the tolerated 1%."""
    if math.isnan(regret):
        return MISSING
    return f"{round(regret, 4) + 0.0:.2%}"  # adding 0.0 turns -0.0 into 0.0


def format_cell(column: str, value: Any) -> str:
    """Return the text of one cell. The name of its column decides how many digits a float gets.

    Any other value, such as an `Estimate`, is written by `str`, with control characters escaped.
    """
    if value == "":  # A setting that is text or a list is empty where it is unset.
        return MISSING
    if not isinstance(value, float):
        return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(value))
    if math.isnan(value):
        return MISSING
    if "_params_" in column or "_initial_" in column:  # Such a parameter may end like a statistic.
        return f"{value:.12g}"
    if is_regret(column) and not column.endswith(("_order", "_n")):
        return as_percentage(value)
    if column == "cost_gap":
        return f"{value:.1%}"
    if column.endswith(("_std", "_error", "_order")):
        return f"{value:.2g}"
    if column.endswith(("_mean", "_ci_low", "_ci_high")):
        return f"{value:.5g}"
    if column.endswith("_limit"):
        return f"{value:.7g}"
    # A parameter keeps its digits, so that it can be pasted into --where.
    return f"{value:.12g}"


def text_columns(rows: pd.DataFrame) -> list[TextColumn]:
    """Turn every cell of a table into text, and return the table column by column."""
    columns = []
    for name, values in rows.items():
        cells = [format_cell(str(name), value) for value in values.tolist()]
        columns.append(TextColumn(str(name), cells))
    return columns
