"""Finds a user's function by its dotted path, in the current version of its file."""

import contextlib
import importlib
import importlib.util
import re
import sys
import types
from collections.abc import Iterable, Iterator
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

from tpbb.user.functions import UserFunction
from tpbb.user.roles import Role
from tpbb.user.transcripts.libraries import is_library

_DOTTED_PATH = re.compile(r"\w+(\.\w+)+")
#: By its name, this holds the source that each of the user's modules was last run from.
_last_sources: dict[str, bytes] = {}


def function_named(value: Any, role: Role) -> UserFunction | None:
    """Return the user's function that a setting's value is, or names by a dotted path.

    The result is None for any other value, such as the name of a built-in kernel or controller.
    """
    if isinstance(value, UserFunction):
        return value
    if callable(value):
        return UserFunction.of(value, role)
    if is_dotted_path(value):
        # Transcribing resolves the module's lazy imports, which need the same search path.
        with extend_python_path(get_search_path()):
            return UserFunction.of(import_named(value), role, value)
    return None


def is_dotted_path(value: Any) -> bool:
    """Tell whether a value is a text such as "mine.pull", which names something in a module."""
    return isinstance(value, str) and bool(_DOTTED_PATH.fullmatch(value))


def import_named(path: str) -> Any:
    """Import whatever has this dotted path, from Python's path or the working directory.

    Whatever goes wrong in the user's module, even a call of `sys.exit`, becomes a `ValueError`.
    """
    module_name, _, function_name = path.rpartition(".")
    with extend_python_path(get_search_path()):
        try:
            return getattr(_import_current_version(module_name), function_name)
        except (Exception, SystemExit) as error:
            raise ValueError(f"can't import {path}: {type(error).__name__}: {error}") from None


def get_search_path() -> list[str]:
    """Return the directories in which users' modules are looked up at this moment."""
    return [*sys.path, str(Path.cwd())]


@contextlib.contextmanager
def extend_python_path(directories: Iterable[str]) -> Iterator[None]:
    """Append missing directories to `sys.path` for a block. Entries that imports add remain."""
    added = [directory for directory in directories if directory not in sys.path]
    sys.path.extend(added)
    try:
        yield
    finally:
        for directory in added:
            if directory in sys.path:
                sys.path.remove(directory)


@contextlib.contextmanager
def importing_beside(studies: Iterable[Path]) -> Iterator[None]:
    """Put the studies' folders on `sys.path` for a while, so that they can name functions there."""
    path_before = sys.path.copy()
    sys.path.extend(str(study.resolve().parent) for study in studies)
    try:
        yield
    finally:
        sys.path[:] = path_before


def _import_current_version(name: str) -> types.ModuleType:
    """Import a user's module, and run it again if its file has changed since it was last run.

    A plain import would keep an older version, in memory or as bytecode. Libraries, the main
    script and modules without a source file are imported in the plain way.
    """
    if name == "__main__" or is_library(name):
        return importlib.import_module(name)
    already_imported = sys.modules.get(name)
    spec = _find_spec_afresh(name)
    if spec is None or not str(spec.origin).endswith(".py"):
        return importlib.import_module(name)
    file = str(spec.origin)
    source = Path(file).read_bytes()
    if already_imported is not None and _last_sources.get(name) == source:
        return already_imported

    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module
    _last_sources.pop(name, None)  # a module that fails halfway must not count as current
    exec(compile(source, file, "exec"), vars(module))
    _last_sources[name] = source
    return module


def _find_spec_afresh(name: str) -> ModuleSpec | None:
    """Search Python's path for a module, as if it had never been imported.

    For a module in `sys.modules`, `find_spec` would only say where it once came from.
    """
    importlib.invalidate_caches()
    already_imported = sys.modules.pop(name, None)
    try:
        return importlib.util.find_spec(name)
    finally:
        if already_imported is not None:
            sys.modules[name] = already_imported
