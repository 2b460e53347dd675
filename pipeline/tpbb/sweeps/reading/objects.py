"""A study that is given as Python objects: a mapping, or a scenario as its base."""

import functools
import os
from collections.abc import Mapping, Sequence
from typing import Any

import yaml

from tpbb.scenario import Scenario
from tpbb.settings import Settings, defaults_of_named_entries
from tpbb.sweeps.reading.keys import flatten
from tpbb.sweeps.reading.study import Study, parse_study
from tpbb.user.transcripts.partials import name_of

_DEFAULTS = Scenario().flat()


def study_from_objects(
    base: Scenario | None, mapping: Mapping[str, Any], study_file: Study | None
) -> Study:
    """Return the study that starts from a base scenario, and adds a mapping or a study file.

    What the mapping or the file sets wins over the base. The study's text describes the objects as
    YAML, for the sweep's record.
    """
    content = _as_plain_data(mapping)
    study = study_file or parse_study(content, text="")
    base_settings = _non_default_settings(base) if base else {}
    axes = {key: [value] for key, value in base_settings.items()} | study.axes

    recorded = {key: value for key, value in base_settings.items() if key not in study.axes}
    recorded |= content
    text = ""
    if recorded:
        text = yaml.safe_dump(_as_yaml_data(recorded), sort_keys=False, allow_unicode=True)
    return Study(axes, study.cases, text + study.text, study.saltelli)


def _non_default_settings(scenario: Scenario) -> dict[str, Any]:
    """Return the settings in which a scenario differs from the default one, by dotted key."""
    defaults = _DEFAULTS | defaults_of_named_entries(scenario)
    return {
        key: value
        for key, value in flatten(_as_plain_data(scenario)).items()
        if key not in defaults or value != defaults[key]
    }


def _as_plain_data(value: Any) -> Any:
    """Return a value as a YAML file would give it, so that both can be read in the same way.

    Groups of settings become dictionaries. Arrays, ranges and tuples become lists, and paths text.
    """
    if isinstance(value, Settings | Mapping):
        return {str(key): _as_plain_data(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return _as_plain_data(value.tolist())
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        return [_as_plain_data(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value


def _as_yaml_data(value: Any) -> Any:
    """Return a value in types that YAML can write. A function becomes its dotted path."""
    if isinstance(value, dict):
        return {key: _as_yaml_data(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_yaml_data(item) for item in value]
    function = value.func if isinstance(value, functools.partial) else value
    if callable(function) and hasattr(function, "__qualname__"):
        return name_of(value)
    if value is None or type(value) in (bool, int, float):
        return value
    # YAML refuses subclasses of str, which `str` may return and `join` never does.
    return "".join(str(value))
