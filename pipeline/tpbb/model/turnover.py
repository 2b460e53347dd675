"""Turnover: agents leave a population at a constant rate, and newcomers take their places.

It adds rate·(the newcomers' law − ρ) to the equation of a population's density ρ.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

from tpbb.model.initial import Initial
from tpbb.settings import Description, Settings, number, setting, subgroup


@dataclass(frozen=True, kw_only=True)
class OptionalLaw(Settings):
    """A group that has the keys of an `Initial` once any of them is set, and none before that."""

    law: Initial | None = None

    def __post_init__(self) -> None:
        """Do nothing, since the law has checked itself."""

    def updated(self, changes: Self | Initial | Mapping[str, Any] | None) -> Self:
        """Return the group with another law, with changes to its law, or without one for None."""
        if isinstance(changes, type(self)):
            return changes
        if changes is None:
            return type(self)()
        if changes == {}:
            return self
        return type(self)(law=(self.law or Initial()).updated(changes))  # type: ignore[arg-type]

    def items(self) -> list[tuple[str, Any]]:
        """List the name and the value of each of the law's fields, if there is a law."""
        return self.law.items() if self.law else []

    def type_in_help(self) -> str:
        """Say what a caller may pass in place of this group."""
        return "Initial or mapping, optional"

    def descriptions(self) -> Iterator[Description]:
        """Describe any one key of the law, which is shown as KEY."""
        yield Description("KEY", "", None)


@dataclass(frozen=True, kw_only=True)
class Turnover(Settings):
    """The replacement of a population's agents by newcomers.

    Examples
    --------
    >>> moderates = tpbb.Turnover(rate=0.2, initial=tpbb.Initial(low=-0.1, high=0.1))
    >>> tpbb.Scenario(followers={"turnover": moderates}).flat()["followers.turnover.initial.high"]
    0.1
    """

    rate: float = setting(
        0.0, number(at_least=0, at_most=1e6), "The rate at which an agent is replaced by a new one."
    )
    initial: OptionalLaw = subgroup(
        OptionalLaw(),
        "The newcomers' law, with the keys of an initial law. If none is set, it is the "
        "population's own initial law.",
    )

    def share_replaced(self, duration: float) -> float:
        """Return the probability that an agent is replaced within this time."""
        return -math.expm1(-self.rate * duration)

    def identity(self) -> Any:
        """Return what a run's key must hold of the turnover."""
        if not self.rate:
            return None
        return [self.rate, self.initial.law.identity() if self.initial.law else None]
