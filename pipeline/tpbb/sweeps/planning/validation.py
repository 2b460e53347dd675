"""What a request as a whole may not ask, and how a refused setting is explained."""

from collections.abc import Iterable
from typing import Any

from tpbb.analysis.measures import MEASURES
from tpbb.analysis.measures.base import Measure
from tpbb.analysis.measures.user import user_measure
from tpbb.analysis.thresholds import condition
from tpbb.errors import InputError, SettingError, suggest
from tpbb.model.axes import takes_list
from tpbb.settings import parse_as
from tpbb.store.records.points import Points
from tpbb.sweeps.planning.parameter_space import ParameterSpace
from tpbb.sweeps.planning.points import DEFAULT, SERIES
from tpbb.sweeps.reading.composition import Composed, Composer
from tpbb.sweeps.reading.options import MAX_RUNS, Options, is_option
from tpbb.sweeps.reading.spacing import MAX_POINTS
from tpbb.sweeps.reading.study import SECTIONS
from tpbb.user.importing import is_dotted_path
from tpbb.variables import variables_of


def check_may_vary(keys: Iterable[str]) -> None:
    """Refuse to sweep any of these keys that has one value for a whole launch, such as `output`."""
    for key in keys:
        if is_option(key) or key == SERIES:
            raise SettingError(key, "is one value for the whole sweep, and can't be swept")


def check_size(space: ParameterSpace, replicas: int) -> None:
    """Refuse a sweep with more points or more runs than the limits."""
    if space.size > MAX_POINTS:
        keys = ", ".join([*space.swept_keys, *space.listed_keys])
        raise InputError(
            f"{keys}: the sweep has {space.size:,} points, and the limit is {MAX_POINTS:,}"
        )
    runs = space.size * replicas
    if runs > MAX_RUNS:
        raise SettingError(
            "replicas", f"the sweep has {runs:,} runs, and the limit is {MAX_RUNS:,}"
        )


def check_search_condition(search: dict[str, Any], points: Points) -> list[Measure]:
    """Refuse a search whose `until` names a variable that the runs of these points won't give.

    Return the user's own measures that the search needs. That is one if `until` names a function
    by its dotted path, which is then imported, and otherwise none.
    """
    name = parse_as("search.until", condition, search["until"])[0]
    if not is_dotted_path(name):
        _check_built_in_variable(name, points)
        return []
    measure: Measure = parse_as("search.until", user_measure, name)
    if measure.name in _searchable_variables(points):
        raise SettingError(
            "search.until", f"{name} has the name of a built-in variable. Rename it."
        )
    return [measure]


def _check_built_in_variable(name: str, points: Points) -> None:
    """Refuse a search's variable unless it is stored, or a measure that these points will give."""
    valid = _searchable_variables(points)
    if name not in valid:
        raise SettingError("search.until", f"{name!r} is no variable. {suggest(name, valid)}")
    measure = MEASURES.get(name)
    if measure is None:
        return
    have_series = all(points.fields["series"].labels)
    if measure.needs_series and not have_series:
        raise SettingError("search.until", f"{name} needs record.series=true")
    on_circle = "periodic" in points.column("boundary.kind").labels
    if measure.needs_series_on_circle and on_circle and not have_series:
        raise SettingError("search.until", f"on a circle, {name} needs record.series=true")
    if measure.uses_clusters and _highest_dimension(points) > 2:
        raise SettingError("search.until", "clusters can be counted up to dimension 2")


def _highest_dimension(points: Points) -> int:
    """Return the most axes that the states of any of these points have."""
    return int(max(points.column("dimension").labels))


def _searchable_variables(points: Points) -> list[str]:
    """Return the names of all measures and variables that are one number for each run.

    A variable with a value for each axis of the state space gives `NAME_1`, `NAME_2` and so on.
    """
    dimension = _highest_dimension(points)
    names = list(MEASURES)
    for name, variable in variables_of(points.labels, dimension).items():
        if not variable.is_number or variable.is_series:
            continue
        if variable.dims:
            names += [f"{name}_{axis + 1}" for axis in range(dimension)]
        else:
            names.append(name)
    return names


def check_same_options(first: Composed, other: Composed) -> None:
    """Refuse two points of one sweep that differ in a setting of the whole launch."""
    for key in first.values | other.values:
        if is_option(key):
            _check_same_value(key, first.values.get(key), other.values.get(key))
    first_params = first.hydra["sweeper"]["params"] or {}
    other_params = other.hydra["sweeper"]["params"] or {}
    _check_same_value("hydra.sweeper.params", first_params, other_params)


def _check_same_value(key: str, value: Any, other: Any) -> None:
    """Refuse two different values for a key that has one value for the whole sweep."""
    if value != other:
        problem = f"is one value for the whole sweep, and its points have both {value} and {other}."
        raise SettingError(key, f"{problem} Set it for all, or launch them one by one.")


def with_context(
    error: SettingError, settings: dict[str, Any], varied_keys: list[str], composer: Composer
) -> SettingError:
    """Return a more helpful version of the error that a point with these settings has raised.

    An unknown key is named as it was typed, and a list in place of one value gets advice on how to
    sweep. Any other error names the point, by its values of `varied_keys`.
    """
    if error.problem.startswith("unknown key") and not is_option(error.key):
        return _unknown_key_error(error, settings, composer)
    if isinstance(settings.get(error.key), list | dict) and not takes_list(error.key):
        return SettingError(
            error.key,
            f"takes single values. To sweep it, write {error.key}=A,B on the command line, or "
            "list the values under `sweep` in a study.",
        )
    other_keys = [key for key in varied_keys if key in settings and key != error.key]
    if other_keys and not is_option(error.key):
        point = " ".join(f"{key}={settings[key]}" for key in other_keys)
        return SettingError(error.key, f"{error.problem} (at {point})")
    return error


def _unknown_key_error(
    error: SettingError, settings: dict[str, Any], composer: Composer
) -> SettingError:
    """Return the error about an unknown key, with the whole key as the user typed it.

    The original error ends the key at its first unknown name: `costs` for `costs.gamma`. If that is
    the key's first name, the suggestion is taken from all whole keys.
    """
    typed_keys = (key for key in settings if f"{key}.".startswith(f"{error.key}."))
    typed_key = next(typed_keys, error.key)
    if "." in error.key:
        return SettingError(typed_key, error.problem)
    known_keys = [*DEFAULT.flat(), *Options().flat(), *composer.groups, *SECTIONS]
    hint = suggest(typed_key, known_keys, most=0) + "`tpbb run --help` lists the keys."
    return SettingError(typed_key, f"unknown key. {hint}")
