"""Hashes of tpbb's own source, which tell two installations apart where a version number can't.

Call these functions at import, so that they describe the code that runs, and not a later upgrade.
"""

import hashlib
import re
from collections.abc import Iterable
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent

#: The packages that decide the result of a run.
NUMERICS = ("settings", "user", "surveys", "model", "jit", "numerics", "control", "engines")

#: This finds the modules that compile something, since they import from `tpbb.jit`. An import of
#: `tpbb.jit.threads`, or of `require_compiler` alone, compiles nothing and doesn't count.
_IMPORT_FOR_COMPILING = re.compile(r"tpbb\.jit(?!\.threads|\.decorators import require_compiler\n)")
#: Compiled loops also use functions, constants or named tuples of these modules.
_COMPILED_ELSEWHERE = (
    "user/vocabulary.py",
    "model/geometry.py",
    "control/binary/bellman/ordering.py",
    "control/binary/bellman/tables.py",
    "engines/recording/recorder.py",
)


def source_digest(*packages: str) -> str:
    """Hash every module of the named packages, and `scenario.py`, which lies in none of them."""
    modules = [path for package in packages for path in _modules_of(package)]
    return _digest([*modules, PACKAGE / "scenario.py"])


def compiled_modules() -> list[Path]:
    """List the modules that machine code is made from.

    A loop may only use functions and constants that are defined in one of these, since an edit
    elsewhere would not compile it again. A test checks this.
    """
    modules = [*_modules_of("jit"), *_modules_of("numerics"), *_modules_of("model/shapes")]
    for path in [*_modules_of("control"), *_modules_of("engines")]:
        if _IMPORT_FOR_COMPILING.search(path.read_text("utf-8")):
            modules.append(path)
    return modules + [PACKAGE / name for name in _COMPILED_ELSEWHERE]


def compiled_digest() -> str:
    """Hash the modules that machine code is made from."""
    return _digest(compiled_modules())


def _modules_of(package: str) -> list[Path]:
    """List the Python files of a package and its subpackages, in a fixed order."""
    return sorted((PACKAGE / package).rglob("[!.]*.py"), key=Path.as_posix)


def _digest(paths: Iterable[Path]) -> str:
    """Hash the names and the contents of some files, whatever their line endings."""
    total = hashlib.sha256()
    for path in paths:
        name = path.relative_to(PACKAGE).as_posix()
        content = path.read_bytes().replace(b"\r\n", b"\n")
        total.update(f"{name} {len(content)}\n".encode() + content)
    return total.hexdigest()[:16]
