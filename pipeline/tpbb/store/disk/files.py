"""Files that are either whole or absent, whenever a process dies.

This module also reads and writes *archives*, in which maps are stored. An archive is an `.npz` file
with NumPy arrays, and with all other values as JSON under `meta.json`. The zip format's checksums
reveal later damage.
"""

import contextlib
import functools
import importlib.metadata
import json
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from tpbb.atomic import replacing
from tpbb.errors import InputError, SettingError
from tpbb.paths import exists

#: The format version of sweeps. A new one needs a migration, and a stored fixture in the tests.
FORMAT = 2
#: The format version of archives, and so of maps. A new one needs the same.
MAP_FORMAT = 1

_RECORDED_PACKAGES = (
    "tpbb",
    "numpy",
    "scipy",
    "numba",
    "distributed",
    "xarray",
    "zarr",
    "hydra-core",
)
_META = "meta.json"
#: An array of more bytes needs the zip format's 64-bit sizes, which must be chosen before writing.
_ZIP64_BYTES = 2**30
#: What reading a damaged archive may raise.
_DAMAGE_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    ValueError,
    NotImplementedError,
)


class Damaged(Exception):
    """A stored file is missing, cut short or corrupt."""


@functools.cache
def versions() -> dict[str, str]:
    """Return the installed versions of tpbb and its main libraries, to be stored with results."""
    return {name: importlib.metadata.version(name) for name in _RECORDED_PACKAGES}


def check_format(version: Any, path: object, newest: int = FORMAT) -> None:
    """Raise `InputError` unless the format version read from `path` is between 1 and `newest`."""
    if version not in range(1, newest + 1):
        raise InputError(
            f"{path} has format version {version}, and tpbb {versions()['tpbb']} reads up to "
            f"format {newest}. It was written by a newer release: upgrade tpbb to use it."
        )


@contextlib.contextmanager
def committing(path: Path, scratch: Path | None = None) -> Iterator[IO[bytes]]:
    """Yield a file to write, which appears at `path` only once it is complete and synced to disk.

    Until then the file has a temporary name, beside `path` or in the folder `scratch`. An
    `OSError` names `path`, since the temporary name would mean nothing to the user.
    """
    try:
        with replacing(path, scratch) as partial, partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    _sync_folder(path.parent)


def _sync_folder(folder: Path) -> None:
    """Make the renames in a folder survive a power cut, on file systems that can sync a folder."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextlib.contextmanager
def created(key: str, path: Path) -> Iterator[None]:
    """Create a folder and its parents, and remove the new ones afterwards if they are still empty.

    So a command that is refused leaves nothing behind. `key` is the setting that named the folder,
    such as "output", and is blamed if the folder can't be created.
    """
    new_folders = [folder for folder in (path, *path.parents) if not exists(folder)]
    try:
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise SettingError(key, f"can't create {path}: {error.strerror}") from None
        yield
    finally:
        with contextlib.suppress(OSError):  # `rmdir` refuses a folder that isn't empty.
            for folder in new_folders:
                folder.rmdir()


def write_archive(file: IO[bytes], content: Mapping[str, Any]) -> None:
    """Write named values as an `.npz` archive: arrays as `.npy` members, and the rest as JSON.

    The format version and the package versions are added to the JSON.
    """
    arrays = {name: value for name, value in content.items() if isinstance(value, np.ndarray)}
    plain_values = {name: value for name, value in content.items() if name not in arrays}
    meta = {"format": MAP_FORMAT, "versions": versions(), **plain_values}
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_META, json.dumps(meta))
        for name, array in arrays.items():
            is_large = array.nbytes > _ZIP64_BYTES
            with archive.open(f"{name}.npy", "w", force_zip64=is_large) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_archive(
    path: Path | IO[bytes], is_wanted: Callable[[str], bool] = lambda name: True
) -> dict[str, Any]:
    """Return the named values in an `.npz` archive, with only the arrays whose name `is_wanted`.

    Raise `Damaged` if the file is missing or corrupt, and `InputError` if its format is too new.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            content: dict[str, Any] = json.loads(archive.read(_META))
            check_format(content["format"], path, MAP_FORMAT)
            for member in archive.namelist():
                name = member.removesuffix(".npy")
                if member != _META and is_wanted(name):
                    with archive.open(member) as file:
                        content[name] = np.lib.format.read_array(file, allow_pickle=False)
    except InputError:  # It is a ValueError, and would be taken for damage below.
        raise
    except (FileNotFoundError, *_DAMAGE_ERRORS) as error:
        raise Damaged(f"{path}: {error}") from None
    return content


def is_whole(path: Path, *, thorough: bool = True) -> bool:
    """Tell whether the `.npz` archive at `path` exists and is undamaged.

    The thorough check reads every byte. The quick one finds only a file that is cut short. Both
    raise `InputError` if the archive's format is too new.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            meta = json.loads(archive.read(_META))
            check_format(meta["format"], path, MAP_FORMAT)
            return not thorough or archive.testzip() is None
    except InputError:  # It is a ValueError, and would be taken for damage below.
        raise
    except (OSError, *_DAMAGE_ERRORS):
        return False
