"""What the controller believes about the model, where that differs from the truth.

`design.KEY` gives the value that the controller is designed for. `uncertain.KEY` lists equally
likely values, for which a planner finds one control. The run and its cost use the true model.
"""

import dataclasses
import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self

from tpbb.errors import SettingError, suggest
from tpbb.model.laws import SURVEY_KEYS
from tpbb.settings import Description, Settings, brief, digest, nest, parse_as
from tpbb.user.functions import UserFunction
lazy from tpbb.model.scenario import BaseScenario

#: The most models that `uncertain` may come to.
MAX_MODELS = 32
#: The fields of a scenario that describe the model and its cost, and not a method.
MODEL_FIELDS = (
    "kernel",
    "followers",
    "leaders",
    "others",
    "cost",
    "boundary",
    "horizon",
    "dimension",
    "epsilon",
)
#: All models of one plan have the same states and the same times.
_SHARED_BY_MODELS = ("boundary.", "horizon", "dimension", "epsilon", "cost.discount")
#: They also agree in how each rival steers, which these keys say.
_RIVAL_CONTROL_KEY = re.compile(r"others\.\w+\.(controller|control\..*)")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Beliefs(Settings):
    """A group that holds other values for any keys of the model. None stands for the true value."""

    #: The group's own key in a scenario.
    key: ClassVar[str]
    #: Pairs of a dotted key and its value, in the order of the keys.
    entries: tuple[tuple[str, Any], ...] = ()

    def __post_init__(self) -> None:
        """Do nothing, since values can only be checked beside the model that they change."""

    def updated(self, changes: Self | Mapping[str, Any]) -> Self:
        """Return a copy with the values of a mapping, whose keys may be nested or dotted."""
        if isinstance(changes, type(self)):
            return changes
        if not isinstance(changes, Mapping):
            example = f"{self.key}.kernel.fl.radius"
            raise ValueError(f"is a group with keys such as {example}, not {brief(changes)}")
        entries = dict(self.entries)
        for key, value in _dotted_items(changes):
            _check_is_model_key(key)
            entries[key] = None if value is None else parse_as(key, self._parse, value)
        return dataclasses.replace(self, entries=tuple(sorted(entries.items())))

    def _parse(self, value: Any) -> Any:
        """Return an entry's value in the form that this group keeps."""
        return value

    @property
    def given(self) -> dict[str, Any]:
        """The entries that have a value of their own, by their dotted keys."""
        return {key: value for key, value in self.entries if value is not None}

    def items(self) -> list[tuple[str, Any]]:
        """List the dotted key and the value of each entry."""
        return list(self.entries)

    def type_in_help(self) -> str:
        """Say what a caller may pass in place of this group."""
        return "mapping from keys of the model or the cost"

    def descriptions(self) -> Iterator[Description]:
        """Describe any one entry, whose key is shown as KEY."""
        yield Description("KEY", "", None)


class Design(Beliefs):
    """The values that the controller takes for true."""

    key = "design"


class Uncertain(Beliefs):
    """For each of some keys, the values that a planner takes for equally likely."""

    key = "uncertain"

    def _parse(self, value: Any) -> tuple[Any, ...]:
        """Return a list of values as a tuple. A single value counts as a list of one."""
        values = value.tolist() if hasattr(value, "tolist") else value
        if not isinstance(values, list | tuple | range):
            return (values,)
        if not values or any(item is None for item in values):
            raise ValueError(f"must list values, such as [0.7,0.8,0.9], not {brief(value)}")
        return tuple(values)


def _dotted_items(changes: Mapping[str, Any] | Settings) -> Iterator[tuple[str, Any]]:
    """Yield each value in nested mappings or groups of settings, with its dotted key."""
    for name, value in changes.items():
        if isinstance(value, Mapping | Settings):
            for key, inner in _dotted_items(value):
                yield f"{name}.{key}", inner
        else:
            yield str(name), value


def _check_is_model_key(key: str) -> None:
    """Refuse a key that is no part of the model or the cost, such as the engine's."""
    field = key.partition(".")[0]
    if field not in MODEL_FIELDS:
        raise SettingError(
            key, f"is no key of the model or the cost. {suggest(field, MODEL_FIELDS)}"
        )


def designed_scenario[AnyScenario: BaseScenario](truth: AnyScenario) -> AnyScenario:
    """Return the scenario that the controller takes for true, or refuse one that can't steer it."""
    given = truth.design.given
    if given.get("dimension", truth.dimension) not in (truth.dimension, str(truth.dimension)):
        problem = f"a controller for {given['dimension']} axes can't steer states that have"
        raise SettingError("design.dimension", f"{problem} {truth.dimension}")
    designed = _believed_model(truth, given, Design.key)
    if designed.boundary.period != truth.boundary.period:
        key = next(key for key in given if key.startswith("boundary."))
        problem = "the design and the true model must lie on the same circle, or both on none"
        raise SettingError(f"design.{key}", problem)
    _check_surveys_are_named(truth, designed, given)
    return designed


def uncertain_models[AnyScenario: BaseScenario](scenario: AnyScenario) -> list[AnyScenario]:
    """Return a model for each combination of the values in `uncertain`.

    The keys are in alphabetical order, and the last varies fastest. Each list keeps its own order.
    """
    given = scenario.uncertain.given
    for key in given:
        if key.startswith(_SHARED_BY_MODELS) or _RIVAL_CONTROL_KEY.fullmatch(key):
            raise SettingError(f"uncertain.{key}", "must be the same in all models of one plan")
    size = math.prod(map(len, given.values()))
    if size > MAX_MODELS:
        key = f"uncertain.{max(given)}"
        raise SettingError(key, f"the lists give {size} models, and the limit is {MAX_MODELS}")
    certain = scenario.updated({"uncertain": Uncertain()})
    models = []
    for values in itertools.product(*given.values()):
        model = _believed_model(certain, dict(zip(given, values, strict=True)), Uncertain.key)
        _check_no_function_or_survey(model, given)
        models.append(model)
    return models


def in_canonical_order[AnyScenario: BaseScenario](
    models: list[AnyScenario],
) -> tuple[AnyScenario, ...]:
    """Sort models so that the order of a list changes no plan. If all are alike, keep one."""
    hashes = [digest(model.model_identity()) for model in models]
    if len(set(hashes)) == 1:
        return (models[0],)
    order = sorted(range(len(models)), key=hashes.__getitem__)
    return tuple(models[index] for index in order)


def parsed_design(design: Design, designed: BaseScenario) -> Design:
    """Return a design with each value as its model has parsed it, such as 1.0 for "1"."""
    return design.updated({key: _value_at(designed, key) for key in design.given})


def parsed_uncertain[AnyScenario: BaseScenario](
    uncertain: Uncertain, models: list[AnyScenario]
) -> Uncertain:
    """Return the lists of `uncertain` with each value as its model has parsed it.

    `models` has the combinations of the values, in the order that `uncertain_models` gives.
    """
    parsed = {}
    stride = len(models)  # This becomes the number of models from one value of a key to its next.
    for key, values in uncertain.given.items():
        stride //= len(values)
        with_each_value = models[: stride * len(values) : stride]
        parsed[key] = [_value_at(model, key) for model in with_each_value]
    return uncertain.updated(parsed)


def _value_at(group: Any, key: str) -> Any:
    """Return the value of a dotted key in nested groups of settings."""
    for name in key.split("."):
        group = dict(group.items())[name]
    return group


def _believed_model[AnyScenario: BaseScenario](
    scenario: AnyScenario, values: Mapping[str, Any], group: str
) -> AnyScenario:
    """Return a scenario with the `values` that a controller believes in, given by dotted key.

    `group` is "design" or "uncertain", and an error names its key under that group. The result is
    never simulated, so it drops `dt` and `refinement`: the believed masses might not allow that
    step. A model in discrete time keeps its `dt`, which is a part of the model.
    """
    names = [population.name for population in scenario.system.further_populations]
    for key in values:
        parts = key.split(".")
        if parts[0] == "others" and len(parts) > 1 and parts[1] not in names:
            advice = f"Give it one that has no effect, with others.{parts[1]}.mass=0."
            raise SettingError(f"{group}.{key}", f"the true model has no such population. {advice}")
    unsimulated = {"design": Design(), "dt": scenario.discrete_step, "refinement": 0}
    try:
        return scenario.updated({**nest(values), **unsimulated})
    except SettingError as error:
        raise blame_beliefs(error, group, values) from None


def blame_beliefs(error: SettingError, group: str, values: Mapping[str, Any]) -> SettingError:
    """Reword an error about a believed model, so that it doesn't seem to be about the true one.

    `group` is "design" or "uncertain", and `values` has its entries. An error about a key of the
    model moves under that group, and any other error says which entries led to it.
    """
    if error.key.startswith(f"{Uncertain.key}."):
        return error
    if error.key.partition(".")[0] in MODEL_FIELDS:
        return SettingError(f"{group}.{error.key}", error.problem)
    keys = ", ".join(f"{group}.{key}" for key in values)
    return SettingError(error.key, f"{error.problem} (in the model of {keys})")


def _check_surveys_are_named(
    truth: BaseScenario, designed: BaseScenario, given: Mapping[str, Any]
) -> None:
    """Refuse a design that reads a survey in its own way, unless it names the file too.

    A sweep stores each law that it has read under the key that names its file.
    """
    true_surveys = {prefix for prefix, law in truth.system.laws if law.kind == "file"}
    for prefix, law in designed.system.laws:
        reads_otherwise = any(prefix + name in given for name in SURVEY_KEYS)
        has_own_law = law.kind == "file" and (reads_otherwise or prefix not in true_surveys)
        if has_own_law and f"{prefix}path" not in given:
            raise SettingError(f"design.{prefix}path", "must be given if the design reads a survey")


def _check_no_function_or_survey(model: BaseScenario, given: Mapping[str, Any]) -> None:
    """Refuse an entry of `uncertain` that lists users' functions, or ways to read a survey.

    A sweep stores only one function or one survey's law for each key.
    """
    surveys = [prefix for prefix, law in model.system.laws if law.kind == "file"]
    survey_keys = {prefix + name for prefix in surveys for name in ("kind", *SURVEY_KEYS)}
    for key in given:
        if key in survey_keys or isinstance(_value_at(model, key), UserFunction):
            problem = "can't list functions or surveys. List numbers, built-in names or formulas."
            raise SettingError(f"uncertain.{key}", problem)
