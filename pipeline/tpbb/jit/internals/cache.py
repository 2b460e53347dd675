"""A disk cache for compiled loops, in place of Numba's, which is neither safe to share nor exact.

Each loop is one file, named by a hash of all that its machine code depends on: the source of all
compiled code, the compiler, its settings, the processor and the signature. So there is no index for
processes to race over, and nothing can be stale. A checksum covers the name and the content.
Whatever goes wrong with a file or a folder costs a compilation, and nothing else.
"""

import contextlib
import hashlib
import os
import pickle
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import compiler, serialize
from numba.core.caching import NullCache
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from tpbb.atomic import replacing
from tpbb.source import PACKAGE, compiled_digest

#: A cache keeps the compiled code of this many versions of the source, each in its own folder.
GENERATIONS = 4

#: Each file begins with a SHA-256 checksum.
_CHECKSUM_BYTES = 32
#: These are the only settings of Numba that can't change the machine code.
_HARMLESS_SETTINGS = ("CACHE_DIR", "NUMBA_NUM_THREADS", "NUMBA_DEFAULT_NUM_THREADS")

_SOURCE_DIGEST = compiled_digest()
_VERSIONS = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)


class LoopCache(NullCache):
    """A LoopCache keeps the machine code of one function on disk, in a file for each signature.

    The function's module and qualified name must identify it, with all that its closure holds.
    Numba calls `load_overload` before it compiles, and `save_overload` afterwards.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load the function's machine code for `signature`, or return None if no file is sound."""
        # Machine code needs only Numba's runtime. Its compiler takes ten times as long to set up.
        rtsys.initialize(cpu_target.target_context)
        name = self._file_name(signature, context.codegen())
        for folder in _folders():
            with contextlib.suppress(Exception):
                content = (folder / name).read_bytes()
                payload = content[_CHECKSUM_BYTES:]
                if content[:_CHECKSUM_BYTES] == _checksum(name, payload):
                    return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Save newly compiled code, with its checksum, in the first cache folder that allows it."""
        if result.library.has_dynamic_globals:  # addresses that hold in this process only
            return
        name = self._file_name(signature, result.codegen)
        payload = serialize.dumps(result._reduce())
        for folder in _folders():
            with contextlib.suppress(OSError):
                _create_directory(folder)
                with replacing(folder / name) as partial:
                    partial.write_bytes(_checksum(name, payload) + payload)
                return

    def is_missing(self, signature: Any) -> bool:
        """Tell whether no cache directory has a file for `signature`."""
        name = self._file_name(signature, cpu_target.target_context.codegen())
        return not any((directory / name).is_file() for directory in _folders())

    def prepare_lock_path(self, signature: Any) -> Path | None:
        """Return the lock file for `signature`, in the first directory that can be written."""
        name = self._file_name(signature, cpu_target.target_context.codegen())
        for directory in _folders():
            with contextlib.suppress(OSError):
                _create_directory(directory)
                if os.access(directory, os.W_OK):
                    return directory / f".{name}.lock"
        return None

    def _file_name(self, signature: Any, codegen: Any) -> str:
        """Name the cache file by the function and a hash of all that its machine code depends on.

        `codegen` is Numba's code generator, which describes the processor.
        """
        toolchain = codegen.magic_tuple(), _VERSIONS, _read_numba_settings()
        facts = self._name, str(signature), toolchain, _SOURCE_DIGEST
        key = hashlib.sha256(repr(facts).encode()).hexdigest()[:32]
        short_name = self._name.rpartition(".")[2]
        return f"{short_name}-{key}.nbc"


def _read_numba_settings() -> list[tuple[str, Any]]:
    """List the settings of the next compilation, from the environment or `.numba_config.yaml`."""
    numba.config.reload_config()
    return sorted(
        (name, value)
        for name, value in vars(numba.config).items()
        if name.isupper() and name not in _HARMLESS_SETTINGS
    )


def _folders() -> list[Path]:
    """List the folders that may hold compiled code for this version of the source.

    All are read, and the first that allows it is written. NUMBA_CACHE_DIR replaces the usual two,
    which are in the package and in the user's cache.
    """
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, "tpbb", _SOURCE_DIGEST)]
    roots = [PACKAGE / "__pycache__" / "compiled"]
    with contextlib.suppress(RuntimeError):  # a user without a home
        roots.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "tpbb"))
    return [root / _SOURCE_DIGEST for root in roots]


def _checksum(name: str, payload: bytes) -> bytes:
    """Hash a cache file's name and payload, so that both damage and a swap of files are noticed."""
    return hashlib.sha256(name.encode() + payload).digest()


def _create_directory(directory: Path) -> None:
    """Create a cache directory if it is missing, and then remove those of the oldest sources."""
    if not directory.is_dir():
        directory.mkdir(parents=True, exist_ok=True)
        _prune(directory.parent)


def _prune(root: Path) -> None:
    """Delete all but the newest few of the folders in `root` that are named by a source's hash."""
    with contextlib.suppress(OSError):
        folders = root.glob("[0-9a-f]" * len(_SOURCE_DIGEST))
        oldest_first = sorted(folders, key=lambda folder: folder.stat().st_mtime)
        for folder in oldest_first[:-GENERATIONS]:
            shutil.rmtree(folder, ignore_errors=True)
