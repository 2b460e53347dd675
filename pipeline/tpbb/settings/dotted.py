"""Dotted keys, such as `cost.gamma`, as the nested mappings that groups of settings take."""

from collections.abc import Mapping
from typing import Any

from tpbb.errors import SettingError
from tpbb.settings.parsers import brief


def group_dotted_keys(changes: Mapping[str, Any]) -> dict[str, Any]:
    """Turn `{"kernel.ff.radius": 1}` into `{"kernel": {"ff.radius": 1}}`, one level deep.

    A group's dotted keys join any mapping that is given for it. A key that is set twice is refused.
    """
    grouped = {key: value for key, value in changes.items() if "." not in str(key)}
    for key, value in changes.items():
        name, is_dotted, rest = str(key).partition(".")
        if not is_dotted:
            continue
        group = grouped.get(name, {})
        if not isinstance(group, Mapping) or rest in group:
            raise SettingError(key, f"is set twice, since {name} is given too")
        grouped[name] = {**group, rest: value}
    return grouped


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Turn `{"cost.gamma": 1}` into `{"cost": {"gamma": 1}}`, and refuse keys that clash."""
    nested: dict[str, Any] = {}
    for key, value in flat.items():
        *path, name = key.split(".")
        group = nested
        for part in path:
            group = group.setdefault(part, {})
            if not isinstance(group, dict):
                raise SettingError(key, f"unknown key. {part} is a value and has no keys.")
        if isinstance(group.get(name), dict):
            raise SettingError(
                key, f"is a group with the keys {', '.join(group[name])}, not {brief(value)}"
            )
        group[name] = value
    return nested
