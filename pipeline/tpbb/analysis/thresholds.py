"""Where a search's condition starts to hold along one key, judged from the runs that a sweep has.

A search is made once for each point of the sweep's other dimensions. The runs of one such point,
along the searched key, are a *line*.

A condition may be about a user's own function. A sweep stores only its dotted path, which is never
imported from there. Such a search is judged only if the function is among the `named` measures,
which are those that the user has given in this very command.
"""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tpbb.analysis import crossings, quantities
from tpbb.analysis.crossings import Crossing, SearchSettings, find_crossing
from tpbb.analysis.dataset.points import as_rows, count_runs, is_present, launches
from tpbb.analysis.dataset.selection import COMPARISONS, SAME_NUMBER
from tpbb.analysis.dataset.settings import has_sampling_noise
from tpbb.analysis.measures.base import Measure, Near
from tpbb.analysis.quantities import Quantity
from tpbb.analysis.statistics import CONFIDENCE, Support, summarise
from tpbb.errors import InputError, plural
from tpbb.user.importing import is_dotted_path
from tpbb.variables import dimension_name

_CONDITION = re.compile(r"\s*(\w+(?:\.\w+)*)\s*(>=|<=|>|<)\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*")
#: What to tell the user about each verdict other than "found".
_ADVICE = {
    crossings.ALWAYS_HOLDS: (
        "the condition holds over the whole range. Widen search.low or search.high."
    ),
    crossings.NEVER_HOLDS: (
        "the condition holds nowhere in the range. Widen search.low or search.high."
    ),
    crossings.SEVERAL_CROSSINGS: (
        "the condition changes more than once. The row has the first crossing."
    ),
    crossings.UNCLEAR: (
        "the replicas can't tell the sides apart within the tolerance. Add replicas."
    ),
    crossings.RUNS_FAILED: "runs failed where the answer may lie.",
    crossings.END_REMOVED: (
        "an end of the range was removed. Repeat the search to compute it again."
    ),
    crossings.UNFINISHED: "runs are still missing. `tpbb run` on the folder finishes them.",
}


class SearchCondition(NamedTuple):
    """A SearchCondition is a search's `until`, such as `cost <= 2`, split into its three parts."""

    variable: str
    sign: str
    level: float


class SearchLine(NamedTuple):
    """A SearchLine holds the state of one search, at one point of the sweep's other dimensions."""

    #: That point's index along each of the other dimensions.
    place: dict[str, int]
    #: The values of the searched key that have been asked for, in rising order.
    values: np.ndarray
    #: The number of finished replicas at each value.
    done: np.ndarray
    crossing: Crossing


def condition(text: str) -> SearchCondition:
    """Parse a search's condition, such as `cost <= 2`, or raise `ValueError`."""
    match = _CONDITION.fullmatch(text)
    if not match:
        raise ValueError(f"must compare a variable with a number, as in `cost <= 2`, not {text!r}")
    return SearchCondition(match[1], match[2], float(match[3]))


def dimension_of(search: SearchSettings) -> str:
    """Return the name of the dataset's dimension for the key that a search varies."""
    return dimension_name(str(search["key"]))


def searches(dataset: xr.Dataset) -> list[SearchSettings]:
    """Return the settings of the launches' searches whose key is a dimension of this dataset.

    Of searches that ask the same question, and differ only in such things as their tolerance, the
    latest stands for all.
    """
    latest = {}
    for launch in launches(dataset):
        search = launch.get("search")
        if search:
            question = [search[name] for name in ("key", "until", "low", "high", "radius", "share")]
            latest[tuple(question)] = search
    return [search for search in latest.values() if dimension_of(search) in dataset.dims]


def searched_variable(search: SearchSettings, named: Sequence[Measure]) -> Quantity | None:
    """Return the variable in a search's condition, or None for a function that isn't `named`.

    A module beside a study may be named with the study's folder before it, as `studies.mine.f`.
    """
    name = condition(search["until"]).variable
    if not is_dotted_path(name):
        return name
    return next((measure for measure in named if f".{measure.path}".endswith(f".{name}")), None)


def unnamed_function_text(search: SearchSettings) -> str:
    """Return the message for a search about a user's function that this command doesn't name."""
    path = condition(search["until"]).variable
    return (
        f"The search for `{search['until']}` needs a function, and none is run unless you name it. "
        f"`tpbb query DIR --search --var {path}` gives its answers, and its study continues it."
    )


def lines(
    dataset: xr.Dataset, search: SearchSettings, variable: Quantity, confidence: float = CONFIDENCE
) -> Iterator[SearchLine]:
    """Yield the state of a search at each point of the other dimensions where it has been made.

    It has been made where both ends of its range have been asked for. If points were removed from
    the search afterwards, whatever is left of it counts too. `variable` is the search's
    `searched_variable`.
    """
    dim = dimension_of(search)
    near = Near(search["radius"], search["share"])
    lower, upper = _confidence_bounds(dataset, variable, near, confidence)
    other_dims = [str(other) for other in lower.dims if other != dim]
    lower_bounds = lower.transpose(..., dim).values
    upper_bounds = upper.transpose(..., dim).values
    done = count_runs(dataset, "done").transpose(..., dim).values
    pending = count_runs(dataset, "pending").transpose(..., dim).values
    present = is_present(dataset).transpose(..., dim).values

    all_values = dataset[dim].values
    in_range = (all_values >= search["low"]) & (all_values <= search["high"])
    for index in np.ndindex(present.shape[:-1]):
        asked = present[index] & in_range
        values = all_values[asked]
        ends = _count_ends_of_range(values, search)
        is_whole = values.size > 1 and ends == 2
        is_remainder = search.get("trimmed") and (values.size > 1 or ends == 1)
        if not (is_whole or is_remainder):
            continue
        crossing = _judge(values, lower_bounds[index][asked], upper_bounds[index][asked], search)
        if pending[index][asked].any():
            crossing = crossing._replace(verdict=crossings.UNFINISHED)
        elif ends < 2 and crossing.verdict in (crossings.ALWAYS_HOLDS, crossings.NEVER_HOLDS):
            crossing = crossing._replace(verdict=crossings.END_REMOVED)
        place = dict(zip(other_dims, index, strict=True))
        yield SearchLine(place, values, done[index][asked], crossing)


def _confidence_bounds(
    dataset: xr.Dataset, variable: Quantity, near: Near, confidence: float
) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the lower and upper end of a variable's confidence interval at every point.

    With one replica both are its value, and with none both are NaN. If a missing value means
    "never", a point with such a run has the interval from its least value to infinity.

    A count that is the same in all replicas is taken as it is. Otherwise no number of replicas
    could show that a condition such as `final_clusters >= 1` holds where each run has one cluster.
    """
    measure = quantities.describe(variable)
    values = quantities.load_number(dataset, variable, near)
    summary = summarise(values, confidence, Support(measure.range, measure.is_count))
    lower = summary["ci_low"].fillna(summary["mean"])
    upper = summary["ci_high"].fillna(summary["mean"])
    if measure.missing_is_infinite:
        is_done = dataset["status"].compute() == "done"
        has_infinite_run = (values.isnull() & is_done).any("replica")
        lower = lower.where(~has_infinite_run, values.fillna(np.inf).min("replica"))
        upper = upper.where(~has_infinite_run, np.inf)
    return lower, upper


def _count_ends_of_range(values: np.ndarray, search: SearchSettings) -> int:
    """Count how many of the two ends of a search's range are among these values."""
    ends = [search["low"], search["high"]]
    return int(np.isclose(values[:, None], ends, rtol=SAME_NUMBER, atol=0).any(axis=0).sum())


def _judge(
    values: np.ndarray, lower: np.ndarray, upper: np.ndarray, search: SearchSettings
) -> Crossing:
    """Find where a search's condition changes, from its variable's interval at each key's value.

    A value is clear if both ends of its interval agree on the condition. NaN means no result.
    """
    until = condition(search["until"])
    compare = COMPARISONS[until.sign]
    holds = compare(lower, until.level)
    has_failed = np.isnan(lower)
    is_clear = (holds == compare(upper, until.level)) & ~has_failed
    return find_crossing(values, holds, is_clear, has_failed, search)


def thresholds(
    dataset: xr.Dataset, search: SearchSettings, variable: Quantity, confidence: float = CONFIDENCE
) -> xr.Dataset:
    """Return a search's answers as arrays over the sweep's other dimensions.

    They are the `low`, `high`, `holds` and `verdict` of each crossing, the number of finished
    `runs`, and how many of the two points `low` and `high` are `unsettled`. Where there was no
    search, the verdict is empty and `runs` is 0.
    """
    dim = dimension_of(search)
    template = dataset["status"].isel({dim: 0, "replica": 0}, drop=True)
    arrays: dict[str, np.ndarray] = {
        "low": np.full(template.shape, math.nan),
        "high": np.full(template.shape, math.nan),
        "holds": np.full(template.shape, "", object),
        "verdict": np.full(template.shape, "", object),
        "runs": np.zeros(template.shape, int),
    }
    for line in lines(dataset, search, variable, confidence):
        index = tuple(line.place.values())
        arrays["low"][index] = line.crossing.low
        arrays["high"][index] = line.crossing.high
        arrays["holds"][index] = line.crossing.holds
        arrays["verdict"][index] = line.crossing.verdict
        arrays["runs"][index] = line.done.sum()
    variables = {name: (template.dims, array) for name, array in arrays.items()}
    answers = xr.Dataset(variables, template.coords)

    is_unsettled = quantities.count_unsettled(dataset, [variable]) > 0
    ends_bracket = (dataset[dim] == answers["low"]) | (dataset[dim] == answers["high"])
    return answers.assign(unsettled=(is_unsettled & ends_bracket).sum(dim))


def _unsettled_ends_warnings(answers: xr.Dataset) -> list[str]:
    """Return a warning if the crowd still moves at an end of a search's bracket."""
    unsettled = int(answers["unsettled"].sum())
    if not unsettled:
        return []
    ends = int(answers["low"].count() + answers["high"].count())
    return [
        f"The crowd has not settled at {unsettled:,} of the {plural(ends, 'point')} under low and "
        "high, so a longer horizon may move the threshold. Other points aren't counted here."
    ]


def search_rows(
    dataset: xr.Dataset, confidence: float = CONFIDENCE, named: Sequence[Measure] = ()
) -> pd.DataFrame:
    """Tabulate the answers of all the sweep's searches, and warn of those that are in doubt.

    There is a row for each search at each point of the other dimensions. Raises `InputError` if
    there is no row. A search about a user's function that isn't `named` is left out.
    """
    tables = []
    notes = []
    for search in searches(dataset):
        variable = searched_variable(search, named)
        if variable is None:
            notes.append(unnamed_function_text(search))
            continue
        answers = thresholds(dataset, search, variable, confidence)
        tables.append(_answers_as_rows(dataset, search, answers))
        notes += _unsettled_ends_warnings(answers)
    if notes and not tables:
        raise InputError(notes[0])
    if not any(len(table) for table in tables):
        raise InputError("these points have no search. A study asks for one under `search`.")
    rows = pd.concat(tables, ignore_index=True)
    for verdict, times in rows["verdict"].value_counts().items():
        if verdict != crossings.FOUND:
            notes.append(f"In {plural(times, 'row')} {_ADVICE[verdict]}")
    if (has_sampling_noise(dataset) & (count_runs(dataset, "done") == 1)).any():
        notes.append("With one replica, low and high don't allow for the noise. Add replicas.")
    for note in dict.fromkeys(notes):
        warnings.warn(note, stacklevel=3)
    return rows


def _answers_as_rows(
    dataset: xr.Dataset, search: SearchSettings, answers: xr.Dataset
) -> pd.DataFrame:
    """Flatten one search's `thresholds` into a row for each point at which it was made."""
    other_points = dataset.drop_dims(dimension_of(search))
    # `as_rows` orders the parameters by the dimensions of `status`, which has just been dropped.
    other_points["status"] = answers["verdict"]
    columns = {name: xr.full_like(answers["verdict"], search[name]) for name in ("key", "until")}
    columns |= {name: answers[name] for name in ("low", "high", "holds", "verdict", "runs")}
    return as_rows(other_points, columns, answers["verdict"] != "")
