"""Which settings have an effect on a scenario's runs.

A run's key hashes all that the run depends on. So a setting has an effect if changing it changes
the key, and nothing here restates what each engine, controller, kernel or law reads.
"""

import contextlib
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from tpbb.control import controller_of
from tpbb.engines import run_key
from tpbb.errors import InputError
from tpbb.model.checks import surveys
from tpbb.model.laws import SURVEY_KEYS
from tpbb.model.scenario import BaseScenario
from tpbb.settings import Named, Settings, nest

#: Other values to try for the settings that take one of a few names.
_OTHER_NAMES: dict[str, Sequence[Any]] = {
    "name": ("constant", "sznajd"),
    "kind": ("uniform", "beta", "none", "reflecting"),
    "controller": ("none", "optimal"),
    "order": (1, 2),
    "integrator": ("adams_bashforth", "euler"),
}
_ALWAYS_IN_EFFECT = ("engine", "dimension", "record.series")
_SURVEY_ENDINGS = tuple(f".{key}" for key in SURVEY_KEYS)
#: Within a group, these settings decide which of the others are read.
_DECIDING = ("name", "kind", "sigma")


def idle_warnings(scenarios: Sequence[BaseScenario], keys: Collection[str]) -> dict[str, str]:
    """Return a warning for each of these keys that has no effect in any of the scenarios."""
    warnings = {}
    flat = [scenario.flat() for scenario in scenarios]
    for key in keys:
        reasons = set()
        for scenario, values in zip(scenarios, flat, strict=True):
            if values.get(key) is not None:
                reasons.add(why_idle(scenario, key, values[key]))
            if None in reasons:
                break
        if reasons and None not in reasons:
            reason = reasons.pop() if len(reasons) == 1 else "at any point of this sweep"
            warnings[key] = f"{key} has no effect {reason}."
    return warnings


def why_idle(scenario: BaseScenario, key: str, value: Any) -> str | None:
    """Say why a setting has no effect, as in "where kernel.ff.name is constant", or return None."""
    if key in _ALWAYS_IN_EFFECT:
        return None
    if reason := _why_idle_despite_the_key(scenario, key):
        return reason
    if ".initial." in key and key.endswith(_SURVEY_ENDINGS):
        # Other values would mostly make the file unreadable, so none are tried.
        return (
            None if key.startswith(tuple(surveys(scenario))) else _deciding_setting(scenario, key)
        )
    if not _changes_the_key(scenario, key, value):
        return _deciding_setting(scenario, key)
    if not scenario.leaders.mass:  # Such leaders get no control.
        uncontrolled = scenario.updated({"controller": "none"})
        if not _changes_the_key(uncontrolled, key, value):
            return "where leaders.mass is 0"
    return None


def changed_model_keys(scenario: BaseScenario) -> list[str]:
    """List the keys of kernels, laws, noise, boundary and loss that aren't at their defaults.

    A scenario doesn't tell what its user set from what an experiment did. So this leaves out what
    experiments set, and what a user who only takes a population away would leave behind.
    """
    system = scenario.system
    groups: dict[str, Settings] = {"boundary": scenario.boundary}
    for interaction in system.declared_interactions:
        if interaction.partner_mass:
            groups[interaction.key] = interaction.kernel
    for population in system.populations:
        groups[f"{population.key}.initial"] = population.initial
        groups[f"{population.key}.noise"] = population.noise
        if population.turnover.initial.law:
            groups[f"{population.key}.turnover.initial"] = population.turnover.initial.law
    keys = [key for prefix, group in groups.items() for key in _changed_keys(group, prefix)]
    if scenario.cost.user_loss:
        keys.append("cost.loss")
    keys += [f"control.params.{name}" for name, _ in scenario.control.params.entries]
    return [key for key in keys if not key.endswith(("initial.low", "initial.high"))]


def _changed_keys(group: Settings, prefix: str) -> Iterator[str]:
    """Yield the dotted keys in a group whose values differ from its class's defaults.

    A `Named` group has only entries that the user added, so all of those count.
    """
    for name, value in group.items():
        if isinstance(value, Settings):
            yield from _changed_keys(value, f"{prefix}.{name}")
        elif isinstance(group, Named) or value != getattr(type(group), name):
            yield f"{prefix}.{name}"


def _why_idle_despite_the_key(scenario: BaseScenario, key: str) -> str | None:
    """Say why a setting can't act although keys hash it, or return None.

    Dropping such a setting from the keys would retire runs that are correct.
    """
    system = scenario.system
    for interaction in system.declared_interactions:
        if key.startswith(f"{interaction.key}.") and not interaction.partner_mass:
            return f"where {system.populations[interaction.partner].key}.mass is 0"
    if key in ("cost.a_f", "cost.terminal", "cost.loss") and not system.crowd_mass:
        return "where followers.mass is 0"
    if scenario.rivals and key.startswith("cost."):  # A rival may take it over, or plan against it.
        return None
    controller = controller_of(scenario)
    concerns_control = key in ("controller", "cost.gamma", "control.samples")
    if concerns_control and controller.steers and not scenario.leaders.mass:
        return "where leaders.mass is 0"
    return _methods(scenario) if controller.ignores(scenario, key) else None


def _changes_the_key(scenario: BaseScenario, key: str, value: Any) -> bool:
    """Tell whether another value gives other runs. If no other is valid, this one matters."""
    original = run_key(scenario)
    tried = False
    for other in _other_values(key, value):
        with contextlib.suppress(InputError):
            if run_key(scenario.updated(nest({key: other}))) != original:
                return True
            tried = True
    return not tried


def _other_values(key: str, value: Any) -> list[Any]:
    """Return a few values to try in place of a setting's own. Some of them may be invalid."""
    name = key.rpartition(".")[2]
    if name in _OTHER_NAMES and ".params." not in key:
        return [other for other in _OTHER_NAMES[name] if other != value]
    if isinstance(value, tuple | list):
        return [[other, *value[1:]] for other in _other_values(key, value[0])]
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, str):
        return [f"({value}) + 1"]
    if isinstance(value, int):
        return [value - 1, value + 1]
    # Large steps show in a value that is rounded to a bin, and small ones stay within any limits.
    steps = 0.37 * max(abs(value), 1), 0.01 * abs(value)
    return [value + sign * step for step in steps if step for sign in (-1, 1)]


def _deciding_setting(scenario: BaseScenario, key: str) -> str:
    """Name the setting that leaves this one unread: one of its own group's, or else the methods."""
    values = scenario.flat()
    turnover, is_of_newcomers, _ = key.partition(".turnover.initial.")
    if is_of_newcomers and values.get(f"{turnover}.turnover.rate") == 0:
        return f"where {turnover}.turnover.rate is 0"
    group = key
    while group := group.rpartition(".")[0]:
        if values.get(f"{group}.strength") == 0:
            return f"where {group}.strength is 0"
        if values.get(f"{group}.weight") == 0:
            return f"where {group}.weight is 0"
        for deciding in (f"{group}.{name}" for name in _DECIDING):
            if deciding != key and deciding in values and _is_read_at_all(values, deciding):
                return f"where {deciding} is {_shown(values[deciding])}"
    return controller_of(scenario).idle_reason(scenario, key) or _methods(scenario)


def _is_read_at_all(values: dict[str, Any], key: str) -> bool:
    """Tell whether a key is read at all. A component's settings are read only in a mixture."""
    law, is_component, _ = key.partition(".components.")
    return not is_component or values[f"{law}.kind"] == "mixture"


def _methods(scenario: BaseScenario) -> str:
    """Name the controller, the engine and any further axes, as the reason for an idle setting."""
    where = f"with controller={scenario.controller} and engine={scenario.engine}"
    return where if scenario.dimension == 1 else f"{where} in dimension {scenario.dimension}"


def _shown(value: Any) -> str:
    """Write a setting's value as a user would type it."""
    return f"{value:g}" if isinstance(value, float) else str(value)
