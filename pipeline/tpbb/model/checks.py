"""What can be told about a model before it runs.

`check_model` refuses formulas and kernels that aren't finite on the domain, and gathers warnings.
`functions`, `surveys` and `sources` list the user's code and data that a scenario depends on.
"""

import functools
import math
from typing import Any

import numpy as np

from tpbb.errors import SettingError, format_state
from tpbb.model.atoms import atom_warnings
from tpbb.model.grid import Interval
from tpbb.model.interactions import Interaction
from tpbb.model.kernels import EXPRESSION, extremes
from tpbb.model.laws import Law
from tpbb.model.sampling import probes
from tpbb.model.scenario import BaseScenario
from tpbb.model.surveys import survey_warnings
from tpbb.model.system import System
from tpbb.model.units import default_warnings
from tpbb.user.formulas import Formula, Written
from tpbb.user.functions import UserFunction


def check_model(scenario: BaseScenario, box: Interval) -> list[str]:
    """Raise `SettingError` for a kernel or a formula that isn't finite, and return warnings.

    Kernels are also checked in `box`, where a feedback map would evaluate them.
    """
    system = scenario.system
    interval = scenario.working_interval
    formulas = [(key, written, scenario.cost.target) for key, written in system.formulas]
    costs = {"cost": scenario.cost}
    costs |= {f"{rival.steered_population.key}.cost": rival.cost for rival in scenario.rivals}
    for key, cost in costs.items():
        if cost.user_loss:
            formulas.append((f"{key}.loss", cost.loss, cost.target))
    for key, written, target in formulas:
        _check_formula(key, written, interval, system.dimension, scenario.horizon, target)
    ends = *interval, *box
    warnings = _check_system(system, (min(ends), max(ends)), scenario.epsilon)
    return warnings + default_warnings(scenario)


@functools.lru_cache(1024)
def _check_formula(
    key: str, written: Written, domain: Interval, dimension: int, horizon: float, target: Any
) -> None:
    """Refuse a formula that isn't finite somewhere in the domain, and say where."""
    formula = Formula(written)
    states = probes(domain, dimension)
    times = np.linspace(0, horizon, 41)
    values = formula.at(states, times[:, None], target)
    if np.isfinite(values).all():
        return
    time, state, axis = np.argwhere(~np.isfinite(values))[0]
    where = f"x = {format_state(states[state])}"
    if "t" in formula.by_axis(dimension)[axis].names:
        where += f", t = {times[time]:.4g}"
    raise SettingError(key, f"is {values[time, state, axis]} at {where}, inside the domain")


@functools.lru_cache(1024)
def _check_system(system: System, domain: Interval, epsilon: float) -> list[str]:
    """Refuse kernels that aren't finite. Warn of those too strong for ε, and of odd surveys."""
    warnings = []
    for interaction in system.declared_interactions:
        highest = extremes(interaction.kernel, domain, system.dimension)[1]
        where = f"at x = {format_state(highest.x)}, y = {format_state(highest.y)}"
        if not math.isfinite(highest.value):
            setting = "expr" if interaction.kernel.name == EXPRESSION else "name"
            problem = f"the kernel is {highest.value} {where}, inside the domain"
            raise SettingError(f"{interaction.key}.{setting}", problem)
        if interaction.divides:
            _check_not_negative(system, interaction, domain)
        elif epsilon * highest.value > 1 + 1e-9:
            warnings.append(
                f"{interaction.key} is too strong for epsilon: epsilon·K = "
                f"{epsilon * highest.value:.3g} {where}, so agents who meet overshoot each other. "
                f"Use epsilon ≤ {1 / highest.value:.3g}."
            )
    return warnings + survey_warnings(system) + list(atom_warnings(system))


def _check_not_negative(system: System, interaction: Interaction, domain: Interval) -> None:
    """Refuse a normalised kernel whose shape can be negative, so that it has no mean to divide by.

    Without a boundary agents may leave the domain, so the shape is probed well beyond it.
    """
    reach = 0 if system.boundary.closed else domain[1] - domain[0]
    probed = domain[0] - reach, domain[1] + reach
    lowest = extremes(interaction.kernel.unit, probed, system.dimension)[0]
    if lowest.value < 0:
        where = f"at x = {format_state(lowest.x)}, y = {format_state(lowest.y)}"
        raise SettingError(
            f"{interaction.key}.normalised",
            f"needs a shape that is never negative, and this one is {lowest.value:.3g} {where}. "
            "To repel, use a negative strength.",
        )


def functions(scenario: BaseScenario) -> dict[str, UserFunction]:
    """Return the user's own kernels and controllers, by the key that names each."""
    user_functions = dict(scenario.system.functions)
    if isinstance(scenario.controller, UserFunction):
        user_functions["controller"] = scenario.controller
    for name, other in scenario.others.entries:
        if isinstance(other.controller, UserFunction):
            user_functions[f"others.{name}.controller"] = other.controller
    for key, value in scenario.design.entries:
        if isinstance(value, UserFunction):
            user_functions[f"design.{key}"] = value
    return user_functions


def surveys(scenario: BaseScenario) -> dict[str, Law]:
    """Return each law that is read from a file, by its key prefix, such as "leaders.initial."."""
    laws = {prefix: law for prefix, law in scenario.system.laws if law.kind == "file"}
    if scenario.design.entries:
        for prefix, law in scenario.designed.system.laws:
            if law.kind == "file" and f"{prefix}path" in scenario.design.given:
                laws[f"design.{prefix}"] = law
    return laws


def sources(scenario: BaseScenario) -> dict[str, tuple[str, str]]:
    """Return a hash of each user's function and data file, for a stored point to note.

    An entry such as "kernel.ff.source" holds the key that names the function, and the hash.
    """
    hashes = {
        f"{key.removesuffix('.name')}.source": (key, function.fingerprint[:8])
        for key, function in functions(scenario).items()
    }
    for prefix, law in surveys(scenario).items():
        hashes[f"{prefix}content"] = f"{prefix}path", law.opinions.content
    return hashes
