"""What a sweep's folder holds at one moment. Finding out writes nothing, and needs no lease."""

import dataclasses
import functools
import itertools
import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from tpbb.errors import InputError
from tpbb.paths import exists
from tpbb.store import legacy
from tpbb.store.disk.files import FORMAT, Damaged
from tpbb.store.disk.names import INPUTS as INPUTS
from tpbb.store.disk.names import LAUNCHES, RUNS, is_numbered, list_numbered, oldest_first
from tpbb.store.records import packs
from tpbb.store.records.manifest import Entry, Manifest
from tpbb.store.records.manifest_file import ManifestFile, read_manifest_bytes
from tpbb.store.records.packs import Source, Table
from tpbb.store.records.runs import Runs

#: How often a reader tries to see one state of a folder that a writer is changing.
_ATTEMPTS = 6
#: Each attempt waits this many seconds longer than the one before.
_BACK_OFF_SECONDS = 0.05


@dataclass(frozen=True)
class Contents:
    """Contents are a snapshot of a sweep's records: its entries, and the index of its runs.

    `Contents(folder)` stands for a new sweep, which has neither.
    """

    folder: Path
    format: int = FORMAT
    #: The entries by the names of their files, in the order of their launches.
    entries: dict[str, Entry] = field(default_factory=dict)
    runs: Runs = field(default_factory=Runs)
    #: Files that don't count, and that the next writer deletes.
    hidden: frozenset[str] = frozenset()
    #: Damaged packs that are no loss any more, because their runs have been computed again.
    written_off: frozenset[str] = frozenset()

    @functools.cached_property
    def manifest(self) -> Manifest:
        """The launches and the points of all the entries together."""
        return Manifest.of(self.entries.values())

    def with_runs(self, runs: Runs) -> Contents:
        """Return a copy of the contents that has another index of runs, and the same entries."""
        changed = dataclasses.replace(self, runs=runs)
        # The manifest is slow to build for a large sweep, so a cached one is handed on.
        if "manifest" in vars(self):
            vars(changed)["manifest"] = self.manifest
        return changed


def read_contents(folder: Path, *, with_runs: bool = True) -> Contents:
    """Read a sweep's entries and, unless `with_runs` is false, the index of its runs.

    A writer may be at work. So the reading starts again if a file vanishes, or if `manifest.json`
    has changed by the end. Raise `InputError` if no attempt sees one consistent state.
    """
    problem = InputError(f"{folder} is being changed. Try again in a moment.")
    for attempt in range(_ATTEMPTS):
        time.sleep(_BACK_OFF_SECONDS * attempt)
        manifest_bytes = read_manifest_bytes(folder)
        manifest_file = ManifestFile.decode(manifest_bytes, folder)
        try:
            contents = _read_once(folder, manifest_file, with_runs)
        except FileNotFoundError as error:
            problem = InputError(f"{error.filename} is missing. Restore it from a copy.")
        else:
            if read_manifest_bytes(folder) == manifest_bytes:
                return contents
    raise problem


def _read_once(folder: Path, manifest_file: ManifestFile, with_runs: bool) -> Contents:
    """Read the entries and packs that count under one version of a sweep's `manifest.json`.

    Raise `FileNotFoundError` if a file vanishes meanwhile, or if a listed entry is missing.
    """
    entries = _read_entries(folder, manifest_file)
    hidden = frozenset(manifest_file.hidden)
    if not with_runs:
        return Contents(folder, manifest_file.format, entries, hidden=hidden)
    written_off = frozenset(manifest_file.written_off)
    runs = read_runs(folder, manifest_file.packs, hidden, written_off)
    return Contents(folder, manifest_file.format, entries, runs, hidden, written_off)


def _read_entries(folder: Path, manifest_file: ManifestFile) -> dict[str, Entry]:
    """Read a sweep's entries, and return them by file name, the oldest first.

    An entry counts if it is listed in the manifest or lies in `launches/`, unless it is hidden.
    """
    entries = dict(manifest_file.inline_entries)
    names = {path.name for path in list_numbered(folder / LAUNCHES)}
    names.update(manifest_file.entries)
    names.difference_update(manifest_file.hidden)
    for name in sorted(names, key=oldest_first):
        path = folder / LAUNCHES / name
        try:
            entries[name] = Entry.decode(path.read_bytes())
        except Damaged:
            raise InputError(f"{path} is damaged. Restore it from a copy.") from None
    return entries


def read_runs(
    folder: Path, listed: Collection[str], hidden: Collection[str], written_off: Collection[str]
) -> Runs:
    """Index the runs in a sweep's folder, and note which of their files are missing or damaged.

    The other arguments are names of packs, as in the manifest. The `listed` ones must be there,
    the `hidden` ones are skipped, and those that are `written_off` don't count as lost.
    """
    # These are listed before the packs, since a migration deletes them once their pack is there.
    legacy_files = legacy.list_run_files(folder)
    pack_files = _find_packs(folder, listed, hidden)
    undamaged_names: set[str] = set()

    def read_tables() -> Iterator[tuple[Source, Table]]:
        """Yield each readable source with its table, and note the files that are undamaged."""
        tables = itertools.chain(legacy.read_tables(legacy_files), packs.read_tables(pack_files))
        for source, table in tables:
            if not packs.is_cut_short(table):
                undamaged_names.update(path.name for path in source.files)
            yield source, table

    runs = Runs().extended(read_tables())
    expected_names = {path.name for path in legacy_files + pack_files}.union(listed)
    lost_files = expected_names - undamaged_names - set(written_off)
    return dataclasses.replace(runs, lost_files=frozenset(lost_files))


def _find_packs(folder: Path, listed: Collection[str], hidden: Collection[str]) -> list[Path]:
    """Return the paths of the packs that exist in a sweep and aren't `hidden`, the oldest first."""
    names = {path.name for path in list_numbered(folder / RUNS)}
    # A node's listing may be older than the manifest, so the `listed` packs are also looked up.
    for name in set(listed) - names:
        if is_numbered(name) and exists(folder / RUNS / name):
            names.add(name)
    names.difference_update(hidden)
    return [folder / RUNS / name for name in sorted(names, key=oldest_first)]
