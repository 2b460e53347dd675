"""Queries of the file system that tell an absent path from one that can't be examined.

`Path.exists`, `Path.is_dir` and `Path.glob` hide every `OSError`. A denied permission, or a
transient EIO or ESTALE of a network file system, would then pass for a missing file. These
functions raise it.
"""

import fnmatch
import stat
from pathlib import Path


def exists(path: Path, *, follow_symlinks: bool = True) -> bool:
    return _get_mode(path, follow_symlinks) != 0


def is_directory(path: Path) -> bool:
    return stat.S_ISDIR(_get_mode(path))


def is_file(path: Path) -> bool:
    return stat.S_ISREG(_get_mode(path))


def is_symlink(path: Path) -> bool:
    return stat.S_ISLNK(_get_mode(path, follow_symlinks=False))


def list_directory(directory: Path, pattern: str = "*") -> list[Path]:
    """Return the sorted entries that match a glob pattern. A missing directory has none."""
    try:
        entries = sorted(directory.iterdir(), key=str)
    except FileNotFoundError:
        return []
    return [path for path in entries if fnmatch.fnmatchcase(path.name, pattern)]


def _get_mode(path: Path, follow_symlinks: bool = True) -> int:
    """Return the path's `st_mode`, or 0 if it is absent."""
    try:
        return path.stat(follow_symlinks=follow_symlinks).st_mode
    except FileNotFoundError, NotADirectoryError:
        return 0
