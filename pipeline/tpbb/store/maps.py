"""The cache of feedback maps, one immutable file for each key. Sweeps and users may share it.

A *map* here is whatever a controller solves before its runs can start: a feedback on a grid, an
open-loop plan, or the plans of a game. In memory it is a `Solution`, and on disk an archive with
the fields of that dataclass. A `Composite` has several solutions as its parts, all in one archive.
"""

import contextlib
import dataclasses
import io
import os
import stat
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from tpbb.atomic import PARTIAL
from tpbb.control import SOLUTION_TYPES
from tpbb.control.controller import Composite, Solution
from tpbb.errors import InputError
from tpbb.model.grid import Grid
from tpbb.paths import exists, is_file, list_directory
from tpbb.store.disk.files import Damaged, committing, is_whole, read_archive, write_archive
from tpbb.store.locks.leases import Leases

#: A run never reads the value function, which is most of the file.
_VALUE_FUNCTION = "packed_value"
#: For this many keys, a listing of the cache is quicker than a look-up for each.
_MIN_KEYS_TO_LIST = 256


class Stamp(NamedTuple):
    """A Stamp identifies one stored solution of a map, so that a worker can tell it has that one.

    The key alone isn't enough, since other processors may differ in the last digits.
    """

    key: str
    #: The sum of the checksums of the file's members that a run needs.
    checksum: int
    #: The bytes in those members.
    size: int

    @classmethod
    def of(cls, key: str, file: Path | IO[bytes]) -> Stamp:
        """Return the stamp of a map's file from its zip directory, without reading any array."""
        with zipfile.ZipFile(file) as archive:
            members = archive.infolist()
        needed = [member for member in members if member.filename != f"{_VALUE_FUNCTION}.npy"]
        checksum = sum(member.CRC for member in needed)
        size = sum(member.file_size for member in needed)
        return cls(key, checksum, size)


@dataclasses.dataclass(frozen=True)
class MapCache:
    """A MapCache is a folder of solved feedback maps and plans, with one file for each key."""

    folder: Path

    def path(self, key: str) -> Path:
        """Return the path of the map with this key, whether or not it is stored."""
        return self.folder / f"{key}.npz"

    def present(self, keys: Collection[str]) -> set[str]:
        """Return those of the keys whose map has a file in the cache, damaged or not."""
        if len(keys) < _MIN_KEYS_TO_LIST:
            return {key for key in keys if exists(self.path(key))}
        return {path.stem for path in list_directory(self.folder, "*.npz")}.intersection(keys)

    def find(self, key: str, *, thorough: bool = True) -> Stamp | None:
        """Return the stamp of the stored map with this key, or None if it is missing or damaged.

        A `thorough` check reads every byte. The quick one notices only a file that is cut short.
        """
        with contextlib.suppress(OSError, zipfile.BadZipFile):
            if is_whole(self.path(key), thorough=thorough):
                return Stamp.of(key, self.path(key))
        return None

    def load_for_run(self, key: str) -> Solution:
        """Load the map with this key, without the value function, which a run never reads."""
        return _read_without_value_function(self.path(key))

    @contextlib.contextmanager
    def writing(self) -> Iterator[MapWriter]:
        """Yield a writer that adds maps to the cache, and release its leases afterwards.

        Leases and half-written files go in the subfolder `.solving`, which is quick to list. Where
        that can't be written, they go in the cache itself.
        """
        scratch = self.folder / ".solving"
        with contextlib.suppress(OSError):
            scratch.mkdir()
            # Whoever may add maps must be able to lease them, whatever this user's umask.
            scratch.chmod(stat.S_IMODE(self.folder.stat().st_mode))
        lease_folder = scratch if os.access(scratch, os.W_OK | os.X_OK) else self.folder
        try:
            with Leases(lease_folder) as leases:
                yield MapWriter(self, leases)
        except InputError:  # A launch that is refused leaves a new cache empty.
            with contextlib.suppress(OSError):
                if list(self.folder.iterdir()) == [scratch]:
                    scratch.rmdir()
            raise


class MapWriter:
    """A MapWriter adds a launch's solved maps to the cache.

    It holds a lease on each map that is being solved, so that other sweeps which share the cache
    wait for that map and don't solve it again.
    """

    def __init__(self, cache: MapCache, leases: Leases) -> None:
        self.cache = cache
        self._leases = leases
        #: Maps whose place in the cache is taken by another user's unreadable file.
        self._unstored: dict[str, Solution] = {}

    def claim(self, keys: Collection[str]) -> set[str]:
        """Take a lease on each of these maps that nobody else is solving, and return their keys."""
        self._leases.folder.mkdir(parents=True, exist_ok=True)  # A refused launch may remove it.
        rivals = self._leases.acquire(keys)
        contested_keys = {rival.resource for rival in rivals}.intersection(keys)
        self._leases.release(contested_keys)
        leased_keys = set(keys) - contested_keys
        self._delete_partial_files(leased_keys)
        return leased_keys

    def leased_elsewhere(self) -> set[str]:
        """Return the keys of the maps that other launches hold a lease on, and so are solving."""
        return {rival.resource for rival in self._leases.rivals()}

    def release(self, key: str) -> None:
        """Give up the lease on a map, so that another launch may solve it."""
        self._leases.release([key])

    def commit(self, key: str, content: np.ndarray) -> Stamp:
        """Store a solved map, given the bytes of its file, release its lease and return its stamp.

        If another user's file that can't be replaced is in the way, the map is kept in memory.
        """
        path = self.cache.path(key)
        try:
            with committing(path, scratch=self._leases.folder) as file:
                file.write(content.data)
        except PermissionError:
            if not exists(path):
                raise
            self._unstored[key] = _read_without_value_function(io.BytesIO(content.data))
            return Stamp.of(key, io.BytesIO(content.data))
        finally:
            self.release(key)
        return Stamp.of(key, path)

    def load_for_run(self, key: str) -> Solution:
        """Return a map for a run: from memory if it couldn't be stored, and else from the cache."""
        if key in self._unstored:
            return self._unstored[key]
        return self.cache.load_for_run(key)

    def _delete_partial_files(self, leased_keys: Collection[str]) -> None:
        """Delete what killed launches have half written of the maps that we now hold leases on."""
        for partial in list_directory(self._leases.folder, f".*{PARTIAL}"):
            key = partial.name.split(".")[1]  # The name begins with ".<key>.npz".
            if key in leased_keys:
                with contextlib.suppress(OSError):
                    partial.unlink()


def encode_map(solution: Solution) -> np.ndarray:
    """Return the bytes of the file for a solved map.

    The bytes are an array, because Dask sends arrays without copying them.
    """
    file = io.BytesIO()
    write_archive(file, _content_of(solution))
    return np.frombuffer(file.getbuffer(), np.uint8)


def _content_of(solution: Solution) -> dict[str, Any]:
    """Return a solution's kind and its fields by name, as an archive holds them.

    The fields of a composite's parts have names such as "leaders.grid".
    """
    content = {"kind": solution.stored_as, **vars(solution)}
    if "grid" in content:
        content["grid"] = dataclasses.astuple(content["grid"])
    if isinstance(solution, Composite):
        content["parts"] = list(solution.parts)
        for name, part in solution.parts.items():
            content |= {f"{name}.{field}": value for field, value in _content_of(part).items()}
    return content


def open_map(path: Path) -> Solution:
    """Read a whole feedback map or plan from its file. Raise `InputError` if the file isn't one."""
    if not is_file(path):
        raise InputError(f"{path} is not a file. A map is stored as <cache>/<map_key>.npz.")
    try:
        return _build_solution(read_archive(path))
    except Damaged, KeyError:
        raise InputError(f"{path} is not a feedback map, or is damaged.") from None


def _read_without_value_function(file: Path | IO[bytes]) -> Solution:
    """Read a map for a run, with an empty array in place of its large, unused value function."""
    content = read_archive(file, is_wanted=lambda name: name != _VALUE_FUNCTION)
    content.setdefault(_VALUE_FUNCTION, np.empty((0, 0)))
    return _build_solution(content)


def _build_solution(content: dict[str, Any]) -> Solution:
    """Return the feedback map or plan whose kind and fields have been read from an archive.

    Raise `KeyError` if the kind is unknown, or if a required field is missing.
    """
    solution_type = SOLUTION_TYPES[content["kind"]]
    # A field with a default may be one that an earlier release didn't store.
    values = {
        field.name: content[field.name]
        for field in dataclasses.fields(solution_type)
        if field.name in content or field.default is field.default_factory is dataclasses.MISSING
    }
    if "grid" in values:
        values["grid"] = Grid(*values["grid"])
    if "parts" in values:
        values["parts"] = {
            name: _build_solution(_content_of_part(name, content)) for name in values["parts"]
        }
    return solution_type(**values)


def _content_of_part(name: str, content: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of one part of a composite from an archive, without their prefix."""
    prefix = f"{name}."
    return {key.removeprefix(prefix): content[key] for key in content if key.startswith(prefix)}
