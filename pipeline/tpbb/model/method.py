"""What engines and controllers have in common: each owns its settings, and describes itself."""

from collections.abc import Mapping
from typing import Any, ClassVar

from tpbb.errors import SettingError
from tpbb.model.interactions import InteractionKind
from tpbb.model.scenario import BaseScenario
from tpbb.settings import Settings


class Method:
    """An engine or a controller. The first line of its docstring appears in `tpbb run --help`."""

    #: Its name in figures. By default that is the name under which it is registered.
    label: ClassVar[str] = ""
    #: Its groups of settings, by their keys. With `{"mpc": Mpc}`, users set `mpc.interval`, and the
    #: method reads `scenario.mpc.interval`. Methods may share a group.
    settings: ClassVar[Mapping[str, type[Settings]]] = {}
    #: The kinds of interaction that it can work with.
    interaction_kinds: ClassVar[frozenset[InteractionKind]] = frozenset(InteractionKind)

    def check(self, scenario: BaseScenario) -> list[str]:
        """Raise `SettingError` if the scenario doesn't suit this method, and return warnings."""
        return []

    def setting_values(self, scenario: BaseScenario) -> list[Any]:
        """List the value of each of this method's own settings, for a key."""
        groups = [getattr(scenario, key) for key in self.settings]
        return [value for group in groups for value in group.flat().values()]

    def check_interactions(self, scenario: BaseScenario, key: str) -> None:
        """Refuse interactions of a kind that this method lacks, and blame the setting `key`."""
        for interaction in scenario.system.interactions:
            if interaction.kind not in self.interaction_kinds:
                problem = f"can't take {interaction.key}, which is {interaction.kind.value}."
                advice = self.advice_on_interactions(scenario)
                raise SettingError(key, f"{getattr(scenario, key)} {problem} {advice}".rstrip())

    def advice_on_interactions(self, scenario: BaseScenario) -> str:
        """Name a method that takes the interactions which this one lacks, in a sentence."""
        return ""
