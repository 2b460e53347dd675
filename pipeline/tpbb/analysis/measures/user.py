"""A user's own measure: a function that takes one run's dataset, and returns one number.

The function may have the attributes `range`, `is_count` and `higher_is_better`, which mean what
they do in a `Measure`.
"""

import math
import reprlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from tpbb.analysis.dataset.runs import describe_run, finished_runs
from tpbb.analysis.dataset.series import named
from tpbb.analysis.measures.base import NON_NEGATIVE, UNBOUNDED, Measure, Near, ValueRange
from tpbb.errors import InputError
from tpbb.user.importing import extend_python_path, get_search_path, import_named
from tpbb.user.transcripts.partials import normalize_module_name

#: A user's measure, which is given one run as `tpbb.simulate` returns it.
RunFunction = Callable[[xr.Dataset], Any]
#: Densities have single precision, so their sum may pass the end of a range by about this much.
_ROUNDING = 1e-5


def user_measure(given: str | RunFunction) -> Measure:
    """Return the `Measure` of a user's function, or of the one that a dotted path names.

    A dotted path is imported, which runs its module. So it must come from the user, and never from
    a stored sweep.
    """
    if isinstance(given, str):
        path = given
        function = _import_function(path)
    else:
        path = _path_of(given)
        function = given
    is_count = bool(getattr(function, "is_count", False))
    value_range = _declared_range(function, path, NON_NEGATIVE if is_count else UNBOUNDED)
    return Measure(
        name=path.rpartition(".")[2],
        function=partial(_evaluate, function, path, value_range, get_search_path()),
        description="a user's measure",
        range=value_range,
        is_count=is_count,
        higher_is_better=bool(getattr(function, "higher_is_better", False)),
        needs_series=False,  # Only calling the function shows whether it does.
        path=path,
    )


def _import_function(path: str) -> RunFunction:
    """Import the function with this dotted path, or raise `InputError` with the cause."""
    try:
        function: RunFunction = import_named(path)
    except ValueError as error:
        raise InputError(str(error)) from None
    if not callable(function):
        raise InputError(f"the measure {path} is no function, but {reprlib.repr(function)}")
    return function


def _path_of(function: RunFunction) -> str:
    """Return a function's dotted path. Refuse one that has no name to give to its columns."""
    name = getattr(function, "__name__", "")
    if not name.isidentifier():
        kind = "lambda" if name == "<lambda>" else type(function).__name__
        raise InputError(
            f"a measure needs a name for its columns, and a {kind} has none. Define it with `def`."
        )
    return f"{normalize_module_name(function.__module__)}.{name}"


def _declared_range(function: RunFunction, path: str, default: ValueRange) -> ValueRange:
    """Return the function's attribute `range`, or the default. Refuse one that is no interval."""
    declared = getattr(function, "range", default)
    try:
        low, high = map(float, declared)
    except TypeError, ValueError:
        low = high = math.nan
    if not low < high:
        raise InputError(f"{path}.range must be two rising numbers such as (0, 1), not {declared}")
    return ValueRange(low, high)


def _evaluate(
    function: RunFunction,
    path: str,
    value_range: ValueRange,
    search_path: list[str],
    sweep: xr.Dataset,
    near: Near,
) -> xr.DataArray:
    """Call a user's function on every finished run of a sweep. All other runs get NaN.

    The first run that gives no number raises an `InputError`, which names it and the cause. The
    function's lazy imports are resolved on `search_path`, on which its own module was found.
    """
    status = sweep["status"]
    values = np.full(status.shape, np.nan)
    for index, run in finished_runs(sweep):
        try:
            with extend_python_path(search_path):
                values[index] = _as_number(_call(function, run), value_range)
        except ValueError as error:
            message = f"the measure {path}, on the run {describe_run(sweep, index)}, {error}"
            raise InputError(message) from error.__cause__
    name = path.rpartition(".")[2]
    return named(status.copy(data=values), name, name.replace("_", " "))


def _call(function: RunFunction, run: xr.Dataset) -> Any:
    """Return the function's result for a run. Whatever it raises becomes a `ValueError`."""
    has_series = "t" in run.coords
    try:
        return function(run)
    except (Exception, SystemExit) as error:
        problem = f"raised {type(error).__name__}: {error}"
        if not has_series and isinstance(error, KeyError | AttributeError | ValueError):
            problem += " (The run has no series. If it needs them, launch with record.series=true.)"
        raise ValueError(problem) from error


def _as_number(result: Any, value_range: ValueRange) -> float:
    """Return a function's result as a float in its range, or as NaN, or raise `ValueError`."""
    is_numeric = isinstance(result, int | float | np.generic | np.ndarray | xr.DataArray)
    if not is_numeric or np.asarray(result).dtype.kind not in "biuf":
        raise ValueError(f"returned {reprlib.repr(result)}, and must return one real number")
    array = np.asarray(result, float)
    if array.size != 1:
        raise ValueError(f"returned an array of shape {array.shape}, and must return one number")
    number = array.item()
    if math.isinf(number):
        raise ValueError(f"returned {number}, which has no mean. NaN stands for no value.")
    low, high = value_range
    if number < low - _ROUNDING or number > high + _ROUNDING:
        raise ValueError(f"returned {number:g}, which is outside its range of {low:g} to {high:g}")
    return float(np.clip(number, low, high))
