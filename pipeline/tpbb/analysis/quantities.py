"""Looks up a name that a user gives, among a dataset's stored variables and the measures.

A *number* has one value for each run, and a *series* has one for each run and frame. A stored
number that has a value for each axis of the state goes by the names NAME_1, NAME_2 and so on.

A user's own function is in no registry. `resolve` turns it into a `Measure`, and that record is
passed wherever a name would be.
"""

import dataclasses
import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import xarray as xr

from tpbb.analysis.dataset.series import lacks_series, named, require_series
from tpbb.analysis.dataset.settings import PERIOD, has_sampling_noise, read_setting
from tpbb.analysis.measures import MEASURES
from tpbb.analysis.measures.base import (
    NON_NEGATIVE,
    UNBOUNDED,
    UNIT_INTERVAL,
    Measure,
    Near,
    TimeSeries,
    ValueRange,
)
from tpbb.analysis.measures.settling import settled
from tpbb.analysis.measures.user import RunFunction, user_measure
from tpbb.analysis.statistics import Support
from tpbb.errors import InputError, plural, suggest
from tpbb.user.importing import is_dotted_path
from tpbb.variables import FINAL, REGRET, is_regret

#: The name of a stored variable or of a built-in measure, or the record of a user's measure.
Quantity = str | Measure
#: What a user may give for a variable: a name, a dotted path or a function.
GivenQuantity = Quantity | RunFunction

#: Tables have these columns beside those of their variables.
_RESERVED_NAMES = ("n", "failed", "pending", "unsettled", "best", "cost_gap")
#: The stored variables whose names start like this can't be negative. A cost can, by a user's loss.
_NON_NEGATIVE_PREFIXES = (
    "var_",
    "final_var_",
    "final_density",
    "tracking_leaders",
    "control_effort",
    "seconds",
    "map_",
    REGRET,
)
#: The figures' labels for stored variables. Any other is labelled with its `long_name`.
_STORED_LABELS = {
    "cost": r"cost $J$",
    "tracking_followers": "followers' tracking error",
    "tracking_leaders": "leaders' tracking error",
    "control_effort": "control effort",
    REGRET: "leaders' regret, as a share of their cost",
}


class StoredNumber(NamedTuple):
    """A StoredNumber says which variable of a dataset holds a number, and on which axis, if any."""

    variable: str
    axis: int | None = None


def stored_numbers(dataset: xr.Dataset) -> dict[str, StoredNumber]:
    """Return the numbers that a dataset stores for each run, by the names that users give them.

    A variable over `axis` gives one number for each axis, such as `final_mean_leaders_2`.
    """
    numbers = {}
    for key, values in dataset.data_vars.items():
        name = str(key)
        is_series = not {"t", "x", "r", "x1", "x2"}.isdisjoint(values.dims)
        if values.dtype.kind != "f" or is_series:
            continue
        if "axis" in values.dims:
            for axis in dataset["axis"].values.tolist():
                numbers[f"{name}_{axis}"] = StoredNumber(name, axis)
        else:
            numbers[name] = StoredNumber(name)
    return numbers


def read_stored_number(dataset: xr.Dataset, name: str) -> xr.DataArray:
    """Return a stored number of each run, given a name such as `cost` or `final_mean_leaders_2`."""
    variable, axis = stored_numbers(dataset)[name]
    values = dataset[variable]
    if axis is None:
        return values
    long_name = f"{values.attrs.get('long_name', variable)}, axis {axis}"
    return named(values.sel(axis=axis, drop=True), name, long_name)


def resolve(dataset: xr.Dataset, given: Iterable[GivenQuantity]) -> list[Quantity]:
    """Turn each function and dotted path that a user gave into a `Measure`, and keep the names.

    Raises `InputError` if a function has the name of something else, since their columns would
    then be mistaken for each other.
    """
    resolved: list[Quantity] = []
    items = list(given)
    for position, item in enumerate(items):
        if item in items[:position]:
            continue
        if isinstance(item, Measure) or (isinstance(item, str) and not is_dotted_path(item)):
            resolved.append(item)
        elif isinstance(item, str) or callable(item):
            resolved.append(user_measure(item))
        else:
            raise InputError(f"a variable is a name, a dotted path or a function, not {item!r}")
    for measure in user_measures(resolved):
        others = [other for other in resolved if other is not measure]
        owner = _owner_of_name(dataset, measure.name, others)
        if owner:
            raise InputError(f"the measure {measure.path} has the name of {owner}. Rename it.")
    return resolved


def user_measures(variables: Iterable[Quantity]) -> list[Measure]:
    """Return those of the variables that are a user's own measures."""
    return [variable for variable in variables if isinstance(variable, Measure) and variable.path]


def _owner_of_name(dataset: xr.Dataset, name: str, others: Sequence[Quantity]) -> str | None:
    """Say what else has a user's measure's name, or return None if the name is free.

    `others` are the variables that share a table with the measure, whose columns also take names.
    """
    if name in dataset.variables or name in stored_numbers(dataset):
        return "a variable of the sweep"
    if name in MEASURES or name in _derived_series():
        return "a built-in measure"
    if is_regret(name):  # Tables would show it as a percentage, without its interval.
        return "a game's regret"
    for other in user_measures(others):
        if other.name == name:
            return f"another function, {other.path}"
    comparisons = [name_of(other) + end for other in others for end in ("_diff", "_behind")]
    return "a column of the table" if name in (*_RESERVED_NAMES, *comparisons) else None


def name_of(variable: Quantity) -> str:
    """Return the name by which a variable goes in columns, labels and the names of files."""
    return variable if isinstance(variable, str) else variable.name


def expand_axes(dataset: xr.Dataset, names: Sequence[Quantity]) -> list[Quantity]:
    """Replace each name of a stored number that has several axes by NAME_1, NAME_2 and so on."""
    numbers = stored_numbers(dataset)
    expanded: list[Quantity] = []
    for name in names:
        per_axis = [key for key, number in numbers.items() if number.variable == name]
        expanded.extend(per_axis or [name])
    return expanded


def check_number(dataset: xr.Dataset, name: Quantity) -> None:
    """Raise `InputError`, with the valid names, unless the name is a stored number or a measure."""
    valid = [*sorted(stored_numbers(dataset)), *MEASURES]
    if isinstance(name, str) and name not in valid:
        problem = "is not one number for each run" if name in dataset else "is no variable"
        raise InputError(f"{name!r} {problem}. {suggest(name, valid)}")


def describe(name: Quantity) -> Measure:
    """Return the `Measure` record of a measure, of a measure's series, or of a stored variable.

    With it, callers treat all three alike. The name isn't checked: any unknown one is taken for a
    stored variable's.
    """
    if isinstance(name, Measure):
        return name
    if name in MEASURES:
        return MEASURES[name]
    for measure in MEASURES.values():
        if measure.series and measure.series.name == name:
            return dataclasses.replace(
                measure,
                name=name,
                function=measure.series.function,
                label=measure.series.label,
                of_final_state=False,
            )
    return Measure(
        name=name,
        function=lambda dataset, near: read_stored_number(dataset, name),
        description="a stored variable",
        label=_STORED_LABELS.get(name, ""),
        range=_stored_range(name),
        of_final_state=name.startswith(FINAL),
        needs_series=False,
    )


def _stored_range(name: str) -> ValueRange:
    """Return the range of the stored variable with this name, which is unbounded if unknown."""
    if name in ("outside_box", "outside_histogram"):
        return UNIT_INTERVAL
    return NON_NEGATIVE if name.startswith(_NON_NEGATIVE_PREFIXES) else UNBOUNDED


def support_of(
    dataset: xr.Dataset, variable: Quantity, baseline: xr.Dataset | None = None
) -> Support:
    """Tell `summarise` which values a variable can take at the points of a dataset.

    With a `baseline`, the result is about the variable's differences from that.
    """
    measure = describe(variable)
    value_range = measure.range if baseline is None else measure.range.of_differences
    if not measure.is_count:
        return Support(value_range)
    is_random = has_sampling_noise(dataset)
    if baseline is not None:
        # A point's difference from itself is 0 for certain.
        is_other_point = (dataset["config"] != baseline["config"].variable).compute()
        is_random = (is_random | has_sampling_noise(baseline).variable) & is_other_point
    return Support(value_range, is_count=True, is_random=is_random)


def load_number(dataset: xr.Dataset, name: Quantity, near: Near) -> xr.DataArray:
    """Compute or read a measure or stored number for every run, and return it in memory.

    Warns of finished runs that get no value because they kept no series.
    """
    check_number(dataset, name)
    measure = describe(name)
    values = measure.function(dataset, near)
    for note in _missing_series_warnings(dataset, measure):
        warnings.warn(note, stacklevel=2)
    return values.transpose(*dataset["status"].dims).compute()


def _missing_series_warnings(dataset: xr.Dataset, measure: Measure) -> list[str]:
    """Return a warning if the measure needs series that some finished runs have not kept."""
    if measure.needs_series:
        runs = int(lacks_series(dataset).sum())
        return [f"{measure.name} leaves out {plural(runs, 'run')} without series."] if runs else []
    if not measure.needs_series_on_circle:
        return []
    on_circle = read_setting(dataset, PERIOD) > 0
    runs = int((lacks_series(dataset) & on_circle).sum()) if on_circle.any() else 0
    if not runs:
        return []
    return [
        f"{measure.name} leaves out {plural(runs, 'run')} without series, since on a "
        "circle it comes from the histogram. Launch them with record.series=true."
    ]


def _derived_series() -> dict[str, TimeSeries]:
    """Return the series over time of all measures that have one, by the series' names."""
    return {measure.series.name: measure.series for measure in MEASURES.values() if measure.series}


def series_names(dataset: xr.Dataset) -> list[str]:
    """Return the names of all curves over time: the measures' series, and then the stored ones."""
    stored = [
        str(name)
        for name, values in dataset.data_vars.items()
        if "t" in values.dims and {"x", "r"}.isdisjoint(values.dims)
    ]
    return [*_derived_series(), *stored]


def series_name_of(name: str) -> str:
    """Return the name of the series that a number is the last value of, or a series' own name.

    So `final_near_target` gives `near_target`, and `final_mean_leaders` gives `mean_leaders`.
    Whether such a series exists isn't checked.
    """
    measure = MEASURES.get(name)
    if measure and measure.series:
        return measure.series.name
    return name.removeprefix(FINAL)


def read_series(dataset: xr.Dataset, name: Quantity, near: Near) -> xr.DataArray:
    """Return a stored or derived curve over time for each run, named by itself or its last value.

    Raises `InputError` if the sweep has no series, or none of this name.
    """
    if isinstance(name, Measure):
        raise InputError(f"the measure {name.path} is one number for each run, and no series")
    require_series(dataset, "mean_followers")
    name = series_name_of(name)
    valid = series_names(dataset)
    if name not in valid:
        raise InputError(f"{name!r} is no series over time. {suggest(name, valid)}")
    if name in dataset:
        return dataset[name]
    return _derived_series()[name].function(dataset, near)


def count_unsettled(dataset: xr.Dataset, names: Iterable[Quantity]) -> xr.DataArray:
    """Count each point's replicas whose crowd still moves at the end, if that matters for `names`.

    It matters only if one of these variables describes the final state. Otherwise, and for a sweep
    without series, all counts are 0 and no series is read.
    """
    matters = any(describe(name).of_final_state for name in names)
    if matters and {"t", "x"}.issubset(dataset.dims):
        try:
            return (settled(dataset) == 0).sum("replica").compute()
        except InputError as error:  # the single numbers can still be read if series are damaged
            warnings.warn(f"Can't tell whether the crowd has settled: {error}", stacklevel=2)
    return xr.zeros_like(dataset["status"].isel(replica=0, drop=True), int).compute()


def unsettled_warnings(unsettled: xr.DataArray) -> list[str]:
    """Return a warning if any point has unsettled replicas, given their count at each point."""
    points = int((unsettled > 0).sum())
    if not points:
        return []
    return [
        f"The crowd has not settled at {plural(points, 'point')}, so its final state there is "
        "only a snapshot. A longer horizon shows where it goes."
    ]
