"""The record that describes a measure, and the parts that it is made of."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

import xarray as xr

from tpbb.errors import InputError


@dataclass(frozen=True)
class Near:
    """Near holds the user's `--radius` and `--share`, which every measure is given.

    An agent is near the target within `radius`. The crowd has reached the target once `share` of it
    is near.
    """

    radius: float = 0.1
    share: float = 0.5

    def __post_init__(self) -> None:
        if not (0 < self.radius < math.inf and 0 < self.share <= 1):
            raise InputError("radius must be greater than 0, and share between 0 and 1")


DEFAULT_NEAR = Near()


class ValueRange(NamedTuple):
    """A ValueRange holds the lowest and highest values that a quantity can take."""

    low: float
    high: float

    @property
    def of_differences(self) -> ValueRange:
        """The range of the difference between two such quantities."""
        return ValueRange(self.low - self.high, self.high - self.low)


UNBOUNDED = ValueRange(-math.inf, math.inf)
NON_NEGATIVE = ValueRange(0.0, math.inf)
UNIT_INTERVAL = ValueRange(0.0, 1.0)

#: Computes a value for each run of a dataset, and NaN for a run that has none.
MeasureFunction = Callable[[xr.Dataset, Near], xr.DataArray]
#: Given a measure's values and the names of all the variables in a query, returns warnings.
NotesFunction = Callable[[xr.DataArray, Collection[str]], list[str]]


class TimeSeries(NamedTuple):
    """A TimeSeries is a measure at every frame, as `tpbb plot --kind series` draws it.

    Its `function` keeps the dimension `t`, and its `label` is a template like a measure's.
    """

    name: str
    function: MeasureFunction
    label: str


@dataclass(frozen=True, kw_only=True)
class Measure:
    """A Measure is a number for each run, with all that tables, figures and searches know of it.

    Only these fields decide how a measure is treated. Its name decides nothing.
    """

    #: What users give to `--var`, or name in a search's `until`.
    name: str
    function: MeasureFunction
    #: One line for `--help`.
    description: str
    #: The text on a figure's axis. It is formatted with `radius` and `share`, so other braces must
    #: be doubled. If it is empty, the `long_name` of the function's result is used.
    label: str = ""
    #: Confidence intervals stay within this range.
    range: ValueRange = UNBOUNDED
    #: Whether each run's value is a whole number, so that equal replicas may be chance.
    is_count: bool = False
    #: Whether `--best` and the report look for the highest value, and not the lowest.
    higher_is_better: bool = False
    #: Whether it describes the end of a run. It then comes with a warning if the crowd still moves.
    of_final_state: bool = False

    #: Whether it reads variables over time, which `record.series=false` doesn't keep.
    needs_series: bool = True
    #: Whether it needs series on a periodic domain, although it doesn't elsewhere.
    needs_series_on_circle: bool = False
    #: Whether it looks for clusters, which can be done only up to dimension 2.
    uses_clusters: bool = False

    #: How a caption speaks of finished runs whose value is NaN: "3 that have no value".
    missing_text: str = "have no value"
    #: Whether a search takes NaN in a finished run as infinite, as for a time that never comes.
    missing_is_infinite: bool = False

    #: The same measure at every frame, if it has a meaning there.
    series: TimeSeries | None = None
    #: Explains values that are easily misread. A query gives the explanations as warnings.
    notes: NotesFunction | None = None
    #: The dotted path of a user's own function. It is empty for all others.
    path: str = ""
