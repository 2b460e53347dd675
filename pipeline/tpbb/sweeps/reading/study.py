"""Study files: settings, axes under `sweep`, and points listed under `cases` or `samples`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from tpbb.errors import InputError, SettingError
from tpbb.scenario import Scenario
from tpbb.settings import brief
from tpbb.surveys.text_files import UNREADABLE
from tpbb.sweeps.reading.keys import flatten
from tpbb.sweeps.reading.overrides import parse_values
from tpbb.sweeps.reading.samples import SaltelliDesign, Samples, draw_samples
from tpbb.sweeps.reading.strict_yaml import read_yaml

#: The top-level keys of a study that are not settings.
SECTIONS = ("sweep", "cases", "samples")
_SWEEPER_PARAMS = "hydra.sweeper.params."


def _group_keys() -> set[str]:
    """Return the dotted key of every group of a scenario's settings, such as `kernel.ff`."""
    groups = set()
    for key in Scenario().flat():
        while "." in key:
            key = key.rpartition(".")[0]
            groups.add(key)
    return groups


_GROUP_KEYS = _group_keys()


class Study(NamedTuple):
    """A Study is what a study file or mapping asks for, by dotted keys."""

    #: The values of each key. A plain setting has one.
    axes: dict[str, Any]
    #: The settings of each point under `cases` and `samples`.
    cases: list[dict[str, Any]]
    #: The study as YAML, which the sweep stores.
    text: str
    #: The design of the samples, if their method is Saltelli's.
    saltelli: SaltelliDesign | None = None


def read_study(path: Path) -> Study:
    """Read a study file. Whatever is wrong with it raises an `InputError` that names the file."""
    content, text = read_yaml(path)
    if not isinstance(content, Mapping) or not content:
        raise InputError(f"{path} is not a study: it must hold settings such as `replicas: 4`")
    if UNREADABLE in repr(content):
        raise InputError(f"{path} has text that is not UTF-8. Save it as UTF-8.")
    try:
        return parse_study(content, text, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_study(content: Mapping[str, Any], text: str, folder: Path = Path()) -> Study:
    """Return the study that a nested mapping describes. Its data files may be in `folder`."""
    axes = _parse_axes(content)
    samples = draw_samples(content["samples"]) if "samples" in content else Samples([])
    cases = _parse_cases(content, samples)
    for key, values in axes.items():
        if key.endswith(".path"):
            axes[key] = [_locate_data_file(folder, value) for value in values]
    for case in cases:
        for key, value in case.items():
            if key.endswith(".path"):
                case[key] = _locate_data_file(folder, value)
    return Study(axes, cases, text, samples.saltelli)


def _locate_data_file(folder: Path, name: Any) -> Any:
    """Return the path of a data file in the study's folder, or its name if it isn't there.

    That folder is tried first, so that a study and its data can be moved together.
    """
    if type(name) is str and os.path.isfile(folder / name):  # noqa: PTH113 (it takes any text)
        return str(folder / name)
    return name


def swept_values(key: str, value: Any) -> Any:
    """Return the values of a key under `sweep`: a list as it is, or text as on the command line."""
    if value is None or value == []:
        raise SettingError(key, "has no values to sweep")
    if type(value) is str:
        return parse_values(key, value.strip())
    return value if isinstance(value, list) else [value]


def _parse_axes(content: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values of each key in a study: one for a setting, and several for a swept key.

    A key is swept if it is under `sweep`, or else under `hydra.sweeper.params`.
    """
    settings = flatten({key: value for key, value in content.items() if key not in SECTIONS})
    sweep = content.get("sweep") or {}
    if not isinstance(sweep, Mapping):
        raise SettingError("sweep", f"must map keys to lists of values, not {brief(sweep)}")
    swept = flatten(sweep)

    fixed = {}
    for key, value in settings.items():
        if value is None and key in _GROUP_KEYS:
            continue  # A group whose keys were all deleted or commented out is left as a null.
        if key.startswith(_SWEEPER_PARAMS):
            swept.setdefault(key.removeprefix(_SWEEPER_PARAMS), value)
        elif key.startswith("hydra."):
            raise SettingError(key, "of Hydra's settings, a study takes only hydra.sweeper.params")
        else:
            fixed[key] = value
    axes = {key: [value] for key, value in fixed.items() if key not in swept}
    return axes | {key: swept_values(key, value) for key, value in swept.items()}


def _parse_cases(content: Mapping[str, Any], samples: Samples) -> list[dict[str, Any]]:
    """Return the settings of each point that a study lists in `cases`, and then of its samples."""
    listed = content.get("cases", [])
    if not isinstance(listed, list) or not all(isinstance(case, Mapping) for case in listed):
        raise SettingError("cases", "must be a list of settings, such as `- {cost.gamma: 0.1}`")
    cases = [flatten(case) for case in listed]
    if "cases" in content and not any(cases):
        raise SettingError("cases", "is empty")
    cases += samples.cases
    for key in flatten(content.get("sweep") or {}):
        if any(key in case for case in cases):
            raise SettingError(key, "is under `sweep`, and also in `cases` or `samples`")
    return cases
