"""What a sweep keeps of the files that it read, so that its folder is enough to reproduce it.

Of a survey it keeps the law, and never the respondents' file.

Each stored input has a *role*: a text that says what the input stands for, such as "study" or
"function my.kernel 1a2b3c4d". A point works out the roles of its functions and laws from its own
values, and finds their files by those.
"""

import functools
import json
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tpbb.model.checks import functions, surveys
from tpbb.scenario import Scenario
from tpbb.settings import digest, parse_as
from tpbb.store.records.inputs import input_name, read_input
from tpbb.store.records.manifest import Entry
from tpbb.store.records.points import Point
from tpbb.surveys.opinions import Opinions, PathWithLaw
from tpbb.user.functions import UserFunction
from tpbb.user.roles import CONTROLLER, KERNEL

#: The start of the role of every function.
FUNCTION_ROLE = "function "
#: The values that decide which law is read from a survey's file.
_READING_KEYS = "content", "column", "weights", "scale.low", "scale.high", "missing", "decimal"
#: These count only where they are set, so that the roles of laws without them stay valid.
_OPTIONAL_READING_KEYS = "labels", "spread", "sheet"
#: These fields of `Opinions` quote the respondents' file, so they are not stored.
_QUOTING_FIELDS = "columns", "summary", "doubts", "marks"


class _Dependency(NamedTuple):
    """A _Dependency is a user's function, or a law read from a survey, that a point depends on."""

    #: The point's key whose value is its hash, such as `kernel.ff.source`.
    hash_key: str
    #: The point's key whose value names it, such as `kernel.ff.name`.
    name_key: str
    role: str

    @property
    def is_function(self) -> bool:
        """Whether this is a user's function, and not a survey's law."""
        return is_function_hash(self.hash_key)


class Inputs:
    """Inputs collects the files that a launch will store in its sweep's `inputs/` folder."""

    def __init__(self) -> None:
        #: The file's name for each role.
        self.names: dict[str, str] = {}
        #: The content of each file, by its name.
        self.files: dict[str, bytes] = {}
        self.warnings: list[str] = []

    def add(self, role: str, stem: str, suffix: str, text: str) -> None:
        """Keep a text for a role, in a file named by `stem`, a hash of the text, and `suffix`."""
        content = text.encode(errors="backslashreplace")
        name = input_name(stem, suffix, content)
        self.names[role] = name
        self.files[name] = content

    def add_sources(self, scenario: Scenario, point: Point) -> None:
        """Keep each user's function and survey law that a point uses, unless it is kept already."""
        for source in _sources_of(point):
            if source.role in self.names:
                continue
            if source.is_function:
                self._add_function(source.role, functions(scenario)[source.name_key])
            else:
                law = surveys(scenario)[source.hash_key.removesuffix("content")].opinions
                survey_name = Path(point.values[source.name_key]).stem
                self.add(source.role, f"law-{survey_name}", "json", _law_as_json(law))

    def _add_function(self, role: str, function: UserFunction) -> None:
        """Keep a function with its helpers, and warn if any of them is kept only as bytecode."""
        self.add(role, function, "py", function.stored())
        if names := function.transcript.without_source:
            python = "{}.{}".format(*sys.version_info)
            self.warnings.append(
                f"The source of {', '.join(names)} can't be found, so the sweep's folder keeps "
                f"{function} as bytecode. Whoever repeats the sweep needs Python {python}."
            )


class StoredInputs:
    """StoredInputs reads back the functions and laws in a sweep's folder, which runs their code."""

    def __init__(self, folder: Path, names: Mapping[str, str]) -> None:
        """Read from the sweep in `folder`. `names` has the file's name for each role."""
        self._folder = folder
        self._names = names
        self._restored_by_role: dict[str, str] = {}

    def restored_settings(self, point: Point) -> dict[str, str]:
        """Return the settings that make a point use its stored functions and laws.

        Each value is the usual name or path, as a subclass of `str` that carries the function or
        the law itself. So the original file need not exist.
        """
        settings = {}
        for source in _sources_of(point):
            if source.role not in self._names:
                continue
            if source.role not in self._restored_by_role:
                name = point.values[source.name_key]
                self._restored_by_role[source.role] = self._restore(source, name)
            settings[source.name_key] = self._restored_by_role[source.role]
        return settings

    def lacks_a_function(self, point: Point) -> bool:
        """Tell whether the point uses a function that the sweep's folder doesn't hold."""
        return any(
            source.is_function and source.role not in self._names for source in _sources_of(point)
        )

    def _restore(self, source: _Dependency, name: str) -> str:
        """Read a stored function or law, and return it under `name`, its dotted path or file."""
        file_name = self._names[source.role]
        text = read_input(self._folder, file_name).decode()
        if not source.is_function:
            return PathWithLaw.of(name, _law_from_json(text))
        role = KERNEL if source.name_key.endswith(".name") else CONTROLLER
        load = functools.partial(UserFunction.from_stored, role=role, path=name)
        return parse_as(file_name, load, text)


def input_names_of(entries: Iterable[Entry]) -> dict[str, str]:
    """Return the name of the stored file for each role that any of a sweep's entries has."""
    return {role: name for entry in entries for role, name in entry.inputs.items()}


def roles_of(point: Point) -> tuple[str, ...]:
    """Return the role of each user's function and each survey law that a point depends on."""
    return tuple(source.role for source in _sources_of(point))


def is_function_hash(key: str) -> bool:
    """Tell whether a point's value at this key is the hash of a user's function."""
    return key.endswith(".source")


def _sources_of(point: Point) -> Iterator[_Dependency]:
    """Yield each user's function and each survey law that a point depends on."""
    for hash_key, name_key in point.sources:
        if name_key:  # The version of the numerics is among the hashes, and no key names that.
            yield _Dependency(hash_key, name_key, _role(point.values, hash_key, name_key))


def _role(values: Mapping[str, Any], hash_key: str, name_key: str) -> str:
    """Return the text under which a sweep finds the stored file of a function or a survey's law.

    The text holds the name and a hash, both from a point's `values`. A law's hash covers the
    survey's content and all the settings that say how it is read.
    """
    if is_function_hash(hash_key):
        return f"{FUNCTION_ROLE}{values[name_key]} {values[hash_key]}"
    prefix = hash_key.removesuffix("content")

    def in_effect(name: str) -> Any:
        """Return a setting of the law. What a design leaves unset is as in the true model."""
        value = values.get(prefix + name)
        return values.get(prefix.removeprefix("design.") + name) if value is None else value

    reading = [in_effect(name) for name in _READING_KEYS]
    reading += [[name, in_effect(name)] for name in _OPTIONAL_READING_KEYS if in_effect(name)]
    return f"law {values[prefix + 'path']} {digest(reading)}"


def _law_as_json(law: Opinions) -> str:
    """Return a survey's law as JSON, without the fields that quote the respondents' file."""
    fields = {
        name: np.asarray(value).tolist()
        for name, value in law._asdict().items()
        if name not in _QUOTING_FIELDS
    }
    return json.dumps(fields)


def _law_from_json(text: str) -> Opinions:
    """Return the survey's law that a sweep has stored as this JSON."""
    fields = json.loads(text)
    fields["values"] = np.array(fields["values"], float)
    fields["cumulative"] = np.array(fields["cumulative"], float)
    fields["widths"] = tuple(fields.get("widths", ()))
    return Opinions(**fields)
