"""What the user asked for: a study and overrides, before any configuration is composed."""

import dataclasses
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from tpbb.errors import InputError, SettingError
from tpbb.scenario import Scenario
from tpbb.settings import brief
from tpbb.sweeps.reading.keys import flatten, is_text
from tpbb.sweeps.reading.objects import study_from_objects
from tpbb.sweeps.reading.overrides import parse_values
from tpbb.sweeps.reading.samples import SaltelliDesign
from tpbb.sweeps.reading.study import Study, read_study, swept_values

_OVERRIDE = re.compile(r"\+{0,2}(?P<key>[A-Za-z_][\w./@-]*)=(?P<value>.*)", re.DOTALL)
YAML_SUFFIXES = (".yaml", ".yml")
#: In the command that a sweep records, this name stands for a study that was given from Python.
PYTHON_STUDY = "study.yaml"

Argument = str | os.PathLike[str] | Mapping[str, Any] | Scenario


@dataclass(frozen=True, kw_only=True)
class Request:
    """A Request is all that one command asks for, with its study and its overrides merged."""

    #: The command's arguments, as they would follow `tpbb run`.
    arguments: list[str]
    #: The values of each key: a list, or a glob over a configuration group.
    axes: dict[str, Any]
    #: The settings of each point that the study lists under `cases` or draws under `samples`.
    cases: list[dict[str, Any]] = field(default_factory=list)
    #: The design of the study's Saltelli samples, for those keys that no override sets.
    saltelli: SaltelliDesign | None = None
    #: The overrides of Hydra's own settings.
    hydra_overrides: list[str] = field(default_factory=list)
    study_path: Path | None = None
    study_text: str = ""
    #: A stored sweep to finish or repeat, in place of a study.
    folder: Path | None = None
    #: Whether the sweep starts from a `Scenario`, and not from an experiment.
    has_base: bool = False

    @classmethod
    def parse(cls, arguments: Sequence[Argument]) -> Self:
        """Return the request that the arguments of `tpbb run` or `tpbb.sweep` make.

        They are any number of `key=value` overrides, and at most one study or sweep's folder. The
        study is a file or a mapping, and may start from a `Scenario`. Overrides win over the study,
        wherever it stands among them.
        """
        given = _sort_arguments(arguments)
        _check_only_one_study(given)
        request = cls(
            arguments=given.command, axes=given.axes, hydra_overrides=given.hydra_overrides
        )
        if not (given.paths or given.scenarios or given.mappings):
            return request
        path = given.paths[0] if given.paths else None
        if path and _is_folder(path) and not given.scenarios:
            return dataclasses.replace(request, folder=path)
        return request._with_study(_load_study(given), path, has_base=bool(given.scenarios))

    def _with_study(self, study: Study, path: Path | None, *, has_base: bool) -> Self:
        """Return the request with a study's axes and cases, where no override sets the same key.

        `path` is the study's file, or None for a study that was given as Python objects.
        """
        cases = []
        for case in study.cases:
            cases.append({key: value for key, value in case.items() if key not in self.axes})
        design = study.saltelli or {}
        return dataclasses.replace(
            self,
            saltelli={key: design[key] for key in design if key not in self.axes} or None,
            arguments=self.arguments if path else [PYTHON_STUDY, *self.arguments],
            axes=study.axes | self.axes,
            cases=cases if any(cases) else [],
            study_path=path,
            study_text=study.text,
            has_base=has_base,
        )

    def with_sweeper_params(self, params: Mapping[str, Any]) -> Self:
        """Return the request with the axes of `hydra.sweeper.params`, which yield to all others."""
        flat = {key.lstrip("+"): value for key, value in flatten(params).items()}
        axes = {key: swept_values(key, value) for key, value in flat.items()}
        return dataclasses.replace(self, axes=axes | self.axes)

    def refuse_folder(self) -> None:
        """Raise `InputError` if the request names a sweep's folder, for callers that take none."""
        if self.folder:
            raise InputError(f"{self.folder} is a folder. Only `tpbb run` and tpbb.sweep take one.")


@dataclass
class _SortedArguments:
    """The arguments of one command, sorted by their kind."""

    #: The arguments that are texts or paths, as they would be typed.
    command: list[str] = field(default_factory=list)
    #: The values of each overridden key.
    axes: dict[str, Any] = field(default_factory=dict)
    hydra_overrides: list[str] = field(default_factory=list)
    #: Study files, and folders of stored sweeps.
    paths: list[Path] = field(default_factory=list)
    scenarios: list[Scenario] = field(default_factory=list)
    mappings: list[Mapping[str, Any]] = field(default_factory=list)

    def add_text(self, argument: str) -> None:
        """Take one typed argument as a folder, a study file, or an override of Hydra or tpbb."""
        override = _OVERRIDE.fullmatch(argument)
        if override is None:
            self.paths.append(_folder_or_study_path(argument))
        elif argument.endswith(YAML_SUFFIXES) and _is_file(argument):
            self.paths.append(Path(argument))  # A study's name may have an equals sign in it.
        elif override["key"].startswith(("hydra.", "hydra/")):
            self.hydra_overrides.append(_hydra_override(argument, override["key"]))
        else:
            self.axes |= _axes_of_override(override["key"], override["value"])


def _sort_arguments(arguments: Sequence[Argument]) -> _SortedArguments:
    """Sort a command's arguments into overrides, paths, scenarios and mappings."""
    given = _SortedArguments()
    for argument in arguments:
        if isinstance(argument, str | os.PathLike):
            given.command.append(os.fspath(argument))
        elif isinstance(argument, Scenario):
            given.scenarios.append(argument)
        elif isinstance(argument, Mapping):
            given.mappings.append(argument)
        else:
            raise InputError(f"{brief(argument)} is not a text, a path, a mapping or a Scenario")
    for text in given.command:
        given.add_text(text)
    return given


def _check_only_one_study(given: _SortedArguments) -> None:
    """Refuse arguments with several base scenarios, or with several studies or folders."""
    if len(given.scenarios) > 1 or len(given.mappings) > 1 or (given.mappings and given.paths):
        raise InputError("give at most one Scenario, and one study: a mapping or a file")
    if len(given.paths) > 1:
        first, second = given.paths[:2]
        raise InputError(f"give one study file or folder, not both {first} and {second}")


def _load_study(given: _SortedArguments) -> Study:
    """Return the study that the arguments hold as a file or a mapping, over any base scenario."""
    study_file = read_study(given.paths[0]) if given.paths else None
    base = given.scenarios[0] if given.scenarios else None
    if study_file is not None and base is None:
        return study_file
    mapping = given.mappings[0] if given.mappings else {}
    study = study_from_objects(base, mapping, study_file)
    all_settings = given.axes, study.axes, *study.cases
    if base is not None and any("experiment" in settings for settings in all_settings):
        raise InputError("experiment: a Scenario already sets all that an experiment would")
    return study


def _axes_of_override(key: str, text: str) -> dict[str, Any]:
    """Return the values of each key that the override `key=text` sets.

    That is one key, unless the text is a mapping, as in `cost={gamma:1,a_f:2}`.
    """
    values = parse_values(key, text)
    if not (isinstance(values, list) and len(values) == 1 and isinstance(values[0], dict)):
        return {key: values}
    settings = flatten(values[0], f"{key}.")
    for name, value in settings.items():
        if is_text(name):
            _check_read_as_typed(name, value, text)
    return {name: [value] for name, value in settings.items()}


def _check_read_as_typed(key: str, value: Any, mapping_text: str) -> None:
    """Refuse text within braces that Hydra has read as a number which is spelt differently.

    `value` is what Hydra made of the key's text: in `{sheet:2024_01}` it is the number 202401.
    """
    items = value if isinstance(value, list) else [value]
    for item in items:
        was_typed = re.search(rf"[:,[]\s*{re.escape(str(item))}\s*[],}}]", mapping_text)
        if isinstance(item, int | float) and not was_typed:
            raise SettingError(key, f"would be read as {item}. Put it in quotes.")


def _hydra_override(argument: str, key: str) -> str:
    """Return an override of Hydra's own setting `key` as Hydra needs it, or refuse an idle one."""
    if key.startswith("hydra.sweeper.params"):
        return "++" + argument.lstrip("+")  # Two pluses set a key whether or not it exists.
    if key in ("hydra.searchpath", "hydra.mode") or argument == "hydra/sweeper=tpbb_dask":
        return argument
    raise SettingError(
        key, "has no effect in tpbb. `output` sets the folder, and `cluster` where the work runs."
    )


def _folder_or_study_path(argument: str) -> Path:
    """Return the path that an argument without `key=` names. Refuse one that can't be a path."""
    if _is_folder(os.path.expanduser(argument)):  # noqa: PTH111 (Path raises for `~cost.gamma`)
        return Path(argument).expanduser()
    if argument.startswith("~") and not argument.startswith("~/"):
        # In Hydra's grammar, `~key` removes a key.
        raise InputError(f"{argument}: keys can't be removed. Set an optional one to null.")
    if not argument.endswith(YAML_SUFFIXES) and not _is_file(argument):
        raise InputError(f"{brief(argument)} is neither key=value nor a study file or a folder")
    return Path(argument).expanduser()


def _is_folder(path: str | Path) -> bool:
    """Tell whether a folder has this path. Unlike `Path.is_dir`, this takes any text."""
    return os.path.isdir(path)  # noqa: PTH112


def _is_file(argument: str) -> bool:
    """Tell whether an argument names a file. Unlike `Path.is_file`, this takes any text."""
    return os.path.isfile(argument)  # noqa: PTH113
