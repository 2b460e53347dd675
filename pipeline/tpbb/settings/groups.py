"""Frozen groups of settings that check, normalise and describe their own fields.

A setting is declared once, with its default, its parser and its description. The class's `help`,
`tpbb run --help` and the labels of figures all follow from that declaration.
"""

import dataclasses
import functools
import hashlib
import inspect
import json
import operator
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

from tpbb.errors import SettingError, suggest
from tpbb.settings.dotted import group_dotted_keys
from tpbb.settings.parsers import Parser, brief, parse_as

_canonical_json = json.JSONEncoder(sort_keys=True, check_circular=False).encode
#: Most groups have no lists, and share this empty mapping to save memory in large sweeps.
_NO_LISTS: dict[str, Any] = {}
#: The points of a sweep share the strings of their dotted keys, for the same reason.
_join_key = functools.lru_cache(4096)(operator.add)


class Label(NamedTuple):
    """How a figure names a setting: in words, and by its symbol in the paper."""

    words: str
    symbol: str


class Description(NamedTuple):
    """What the help and the figures say about one setting."""

    key: str
    text: str
    label: Label | None


def setting(
    default: Any, parse: Parser, description: str = "", *, label: Label | None = None
) -> Any:
    """Declare a field whose values pass through `parse`. A default of None may stay None."""
    metadata = {"parse": parse, "description": description, "label": label}
    return dataclasses.field(default=default, metadata=metadata)


def subgroup(
    default: Settings, description: str, *, labels: Mapping[str, Label] | None = None
) -> Any:
    """Declare a field that is itself a group. `labels` names some of its keys for figures."""
    metadata = {"description": description, "labels": labels or {}}
    return dataclasses.field(default=default, metadata=metadata)


def digest(content: Any) -> str:
    """Hash JSON-like content to a key that is the same in every process."""
    return hashlib.sha256(_canonical_json(content).encode()).hexdigest()[:24]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """A frozen group of settings. Each field is a `setting` or a `subgroup`."""

    def __init_subclass__(cls) -> None:
        cls.__doc__ = _with_parameters(cls)

    def __post_init__(self) -> None:
        self._set({name: getattr(self, name) for name in _fields(type(self))})

    def _set(self, values: Mapping[str, Any]) -> None:
        """Parse these values, store them in this frozen instance, and check the whole group."""
        fields = _fields(type(self))
        attributes = vars(self)
        for name, value in values.items():
            default = fields[name].default
            if isinstance(default, Settings):
                if type(value) is not type(default):
                    value = default.within(name, value)
            elif value is not default:
                value = parse_as(name, fields[name].metadata["parse"], value)
            attributes[name] = value
        self._check()

    def _check(self) -> None:
        """Raise `SettingError` if fields that are valid one by one don't fit together."""

    def updated(self, changes: Self | Mapping[str, Any]) -> Self:
        """Return a copy with the values of a mapping, whose keys may be nested or dotted.

        So `{"cost": {"gamma": 0.1}}` and `{"cost.gamma": 0.1}` make the same change.
        """
        if isinstance(changes, type(self)):
            return changes
        return self._copy_with(changes, {})

    def _copy_with(self, changes: Any, attributes: Mapping[str, Any]) -> Self:
        """Return a changed copy that also has these private attributes when it is checked."""
        names = _fields(type(self))
        if not isinstance(changes, Mapping):
            raise ValueError(f"is a group with the keys {', '.join(names)}, not {brief(changes)}")
        if not changes.keys() <= names.keys():
            changes = group_dotted_keys(changes)
        values = {}
        for name, value in changes.items():
            if name not in names:
                raise SettingError(str(name), f"unknown key. {suggest(name, names)}")
            current = getattr(self, name)
            if isinstance(current, Settings) and isinstance(value, Mapping):
                value = current.within(name, value)
            values[name] = value

        # The constructor would parse every field again, which is too slow for large sweeps.
        copy = object.__new__(type(self))
        original = vars(self)
        # A dict that is built first takes half the memory of the instance's own, grown key by key.
        state = {name: original[name] for name in names}
        state.update(self._still_valid(values), **attributes)
        object.__setattr__(copy, "__dict__", state)
        copy._set(values)
        return copy

    def _still_valid(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Return the cached properties that a copy with these changed fields may keep."""
        return {}

    def within(self, key: str, changes: Any) -> Self:
        """Return `updated(changes)`, with the group's `key` put in front of any complaint."""
        return parse_as(key, self.updated, changes)

    def items(self) -> list[tuple[str, Any]]:
        """List the name and the value of each field."""
        attributes = vars(self)
        return [(name, attributes[name]) for name in _fields(type(self))]

    def lists(self) -> dict[str, tuple[Any, ...]]:
        """Return the settings that have a value for each axis, by their dotted keys."""
        cached = vars(self).get("_lists")
        if cached is not None:
            return cached
        lists = {}
        for name, value in self.items():
            if type(value) is tuple:
                lists[name] = value
            elif isinstance(value, Settings):
                lists |= {f"{name}.{key}": inner for key, inner in value.lists().items()}
        vars(self)["_lists"] = lists or _NO_LISTS
        return lists

    def unlisted(self) -> Self:
        """Return a copy for a line, in which each list is replaced by its first value."""
        changes = {}
        for name, value in self.items():
            if type(value) is tuple:
                changes[name] = value[0]
            elif isinstance(value, Settings) and value.lists():
                changes[name] = value.unlisted()
        return self.updated(changes)

    def flat(self) -> dict[str, Any]:
        """Return every value by its dotted key, such as "cost.gamma"."""
        return flatten_items(self.items())

    def type_in_help(self) -> str:
        """Say what a caller may pass in place of this group."""
        return f"{type(self).__name__} or mapping"

    def descriptions(self) -> Iterator[Description]:
        """Describe every setting of this group and of its subgroups, with its dotted key."""
        for name, field in _fields(type(self)).items():
            if not isinstance(field.default, Settings):
                yield Description(name, field.metadata["description"], field.metadata["label"])
                continue
            labels = field.metadata.get("labels", {})
            for key, text, label in field.default.descriptions():
                text = text or field.metadata.get("description", "")
                yield Description(f"{name}.{key}", text, labels.get(key, label))


def flatten_items(items: list[tuple[str, Any]], prefix: str = "") -> dict[str, Any]:
    """Return the values of some named settings and groups, by dotted keys that follow `prefix`."""
    flat: dict[str, Any] = {}
    for name, value in items:
        if isinstance(value, Settings):
            flat |= flatten_items(value.items(), _join_key(prefix, name + "."))
        else:
            # A user's function is a subclass of str, and is stored as its plain name.
            flat[_join_key(prefix, name)] = str(value) if isinstance(value, str) else value
    return flat


def _fields(group_class: Any) -> dict[str, dataclasses.Field[Any]]:
    """Return the fields of a class by name. `dataclasses.fields` is too slow for large sweeps."""
    return group_class.__dataclass_fields__


def _with_parameters(group_class: type[Settings]) -> str:
    """Return a new class's docstring with a Parameters section made from its fields."""
    fields = dict(_fields(group_class))
    for name, attribute in vars(group_class).items():
        if isinstance(attribute, dataclasses.Field):
            fields[name] = attribute

    lines = []
    for name, field in fields.items():
        if not field.metadata.get("description"):
            continue
        if isinstance(field.default, Settings):
            lines.append(f"{name} : {field.default.type_in_help()}")
        else:
            lines.append(f"{name} : default {field.default!r}")
        lines.append(textwrap.indent(textwrap.fill(field.metadata["description"], 84), "    "))

    docstring = inspect.cleandoc(group_class.__doc__ or "")
    if not lines:
        return docstring
    summary, heading, examples = docstring.partition("\n\nExamples\n")
    return summary + "\n\nParameters\n----------\n" + "\n".join(lines) + heading + examples
