"""A group of settings whose keys the user chooses, such as a kernel's own parameters."""

import dataclasses
import keyword
from collections.abc import Iterator, Mapping
from typing import Any, Self

from tpbb.errors import SettingError
from tpbb.settings.dotted import group_dotted_keys
from tpbb.settings.groups import Description, Settings, flatten_items
from tpbb.settings.parsers import Parser, brief, parse_as

MAX_ENTRIES = 32


@dataclasses.dataclass(frozen=True, kw_only=True)
class Named(Settings):
    """A group whose entries are all of one kind, and have names that the user chooses."""

    #: What each entry is: a parser of values, or a group with its defaults.
    template: Parser | Settings = dataclasses.field(repr=False, compare=False)
    entries: tuple[tuple[str, Any], ...] = ()

    def __post_init__(self) -> None:
        """Do nothing, since `updated` has checked the entries."""

    def updated(self, changes: Self | Mapping[str, Any]) -> Self:
        """Return a copy in which the named entries are changed, or added if they are new."""
        if isinstance(changes, type(self)):
            return changes
        if not isinstance(changes, Mapping):
            raise ValueError(f"is a group whose keys you name, not {brief(changes)}")
        entries = dict(self.entries)
        for name, value in group_dotted_keys(changes).items():
            is_identifier = str(name).isidentifier() and name.isascii()
            if not is_identifier or keyword.iskeyword(name):
                raise SettingError(str(name), "is not a valid name: use letters, digits and _")
            entry = entries.get(name, self.template)
            parse = entry.updated if isinstance(entry, Settings) else self.template
            entries[name] = parse_as(name, parse, value)  # type: ignore[arg-type]
        if len(entries) > MAX_ENTRIES:
            raise ValueError(f"has {len(entries)} entries, and the limit is {MAX_ENTRIES}")
        return dataclasses.replace(self, entries=tuple(sorted(entries.items())))

    def items(self) -> list[tuple[str, Any]]:
        """List the name and the value of each entry, in alphabetical order."""
        return list(self.entries)

    def type_in_help(self) -> str:
        """Say what a caller may pass in place of this group."""
        if isinstance(self.template, Settings):
            return f"mapping from names to {self.template.type_in_help()}"
        return "mapping from names to numbers"

    def descriptions(self) -> Iterator[Description]:
        """Describe the settings of any one entry, whose name is shown as NAME."""
        if not isinstance(self.template, Settings):
            yield Description("NAME", "", None)
            return
        for description in self.template.descriptions():
            yield description._replace(key=f"NAME.{description.key}")


def defaults_of_named_entries(group: Settings, prefix: str = "") -> dict[str, Any]:
    """Return the defaults of the groups that a user named, such as further populations.

    Each group's first key is left out. It then counts as set, and so the group keeps its name.
    """
    defaults: dict[str, Any] = {}
    for name, entry in group.items():
        if not isinstance(entry, Settings):
            continue
        entry_prefix = f"{prefix}{name}."
        if isinstance(group, Named) and isinstance(group.template, Settings):
            of_entry = flatten_items(group.template.items(), entry_prefix)
            defaults |= dict(list(of_entry.items())[1:])
        defaults |= defaults_of_named_entries(entry, entry_prefix)
    return defaults
