"""The settings with which a further population becomes a rival: its own cost and control set.

Whatever a rival leaves unset is as for the leaders.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from tpbb.errors import SettingError
from tpbb.model.cost import Cost
from tpbb.settings import (
    Named,
    Settings,
    number,
    one_of,
    parse_bound,
    per_axis,
    position,
    real,
    setting,
    subgroup,
)
from tpbb.user.formulas import formula
from tpbb.user.importing import function_named
from tpbb.user.roles import CONTROLLER

#: A rival's controller is one of these two, or else a user's function.
NO_CONTROL = "none"
PLANNING = "optimal"
#: A rival records `cost_NAME`, `control_NAME` and `regret_NAME`. For these names, one is taken.
RESERVED_NAMES = ("control", "terminal", "gap", "effort", "x1", "x2", "of_plans", "saturation")


def parse_controller(value: Any) -> str:
    """Parse a rival's controller: one of two names, or a function or its dotted path."""
    return function_named(value, CONTROLLER) or str(one_of([NO_CONTROL, PLANNING])(value))


@dataclass(frozen=True, kw_only=True)
class RivalCost(Settings):
    """A rival's cost, which has the form of `Cost` with its own population in the leaders' place.

    A setting that is left unset has its value in the leaders' cost. All sides share the discount.

    Examples
    --------
    >>> opposed = tpbb.Other(controller="optimal", cost=tpbb.RivalCost(target=0.5))
    >>> tpbb.Scenario(others={"rival": opposed}).flat()["others.rival.cost.target"]
    0.5
    """

    a_f: float | None = setting(None, number(at_least=0), "Its weight of the crowd's loss.")
    a_l: float | None = setting(
        None, number(at_least=0), "Its weight of its own squared distance to its target."
    )
    gamma: float | None = setting(None, number(at_least=0), "Its price of control.")
    target: Any = setting(None, per_axis(position), "The state that it steers towards.")
    loss: str | float | None = setting(
        None, formula("x", "t", "target"), "Its loss for a follower, in x, t and its target."
    )
    terminal: float | None = setting(
        None, number(at_least=0), "Its weight of the crowd's loss at the horizon."
    )

    def updated(self, changes: Self | Cost | Mapping[str, Any]) -> Self:
        """Return a copy with the values of a mapping, or with all of a `Cost` but its discount."""
        if isinstance(changes, Cost):
            changes = {name: value for name, value in changes.items() if name != "discount"}
        if isinstance(changes, Mapping) and "discount" in changes:
            raise SettingError("discount", "is shared by all sides. Set cost.discount.")
        return super().updated(changes)


@dataclass(frozen=True, kw_only=True)
class RivalControl(Settings):
    """A rival's control set, and the parameters of its controller. By default the leaders'.

    Examples
    --------
    >>> weak = tpbb.Other(controller="optimal", control=tpbb.RivalControl(low=-0.2, high=0.2))
    >>> weak.control.high
    0.2
    """

    low: float | None = setting(None, parse_bound, "Its lowest control on each axis, or -inf.")
    high: float | None = setting(None, parse_bound, "Its highest control on each axis, or inf.")
    params: Named = subgroup(Named(template=real), "A parameter of your own controller for it.")


def values_set_in(group: RivalCost | RivalControl) -> dict[str, Any]:
    """Return those of a group's values that a rival has set, as changes to the leaders' group."""
    values = {name: value for name, value in group.items() if value is not None}
    if isinstance(group, RivalControl):
        # As a mapping, the rival's parameters are added to the leaders', and don't replace them.
        values["params"] = dict(group.params.entries)
    return values
