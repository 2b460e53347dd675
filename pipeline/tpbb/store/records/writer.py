"""Every change to a sweep's records. The caller owns the folder, and may stop at any moment.

A launch only adds files. Any other change writes its files aside, has the manifest hide them, and
moves them in. One write of the manifest then shows them and hides those that they replace.
All of it goes through the staging folder, so a writer that was taken over changes nothing more.

The order of the file operations here is what makes a kill harmless.
"""

import contextlib
import dataclasses
import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from tpbb.atomic import PARTIAL
from tpbb.paths import list_directory
from tpbb.store import legacy
from tpbb.store.disk.files import FORMAT
from tpbb.store.disk.names import (
    INPUTS,
    LAUNCHES,
    MANIFEST,
    RUNS,
    is_numbered,
    list_numbered,
    number_of,
    numbered_name,
    oldest_first,
)
from tpbb.store.locks.leases import Leases
from tpbb.store.locks.staging import Staging
from tpbb.store.records import packs
from tpbb.store.records.contents import Contents, read_runs
from tpbb.store.records.finder import PENDING, Finder
from tpbb.store.records.inputs import is_input
from tpbb.store.records.manifest import Entry
from tpbb.store.records.manifest_file import ManifestFile
from tpbb.store.records.packs import RunRecord
from tpbb.store.records.runs import Runs

#: New packs are listed in the manifest at most this often, and when a launch ends. That keeps
#: commits cheap, and readers start again whenever the manifest changes under them.
LIST_SECONDS = 10.0
#: What killed writers of earlier releases may have left.
_LEFTOVERS = f".*{PARTIAL}", ".aside", ".sweep.zarr.new", ".sweep.zarr.old"


class Writer:
    """A Writer changes a sweep's records so that a kill at any moment leaves them consistent.

    A launch calls `add` for its points, `commit` as runs end, and then `finish`. A merge or a
    removal calls `change`.
    """

    def __init__(self, contents: Contents, leases: Leases) -> None:
        """Prepare a sweep's folder for writing. `contents` must have been read under `leases`.

        This clears up after a writer that was killed, and migrates a sweep of an earlier format.
        """
        self.folder = contents.folder
        self.staging = Staging(leases)
        self._entries = dict(contents.entries)
        self._runs = contents.runs
        #: The packs that have been committed, and that `_runs` doesn't have yet.
        self._unindexed_packs: list[Path] = []
        #: The names of the packs that should be there, whether or not they are.
        self._expected_packs = {name for name in self._runs.file_names if is_numbered(name)}
        self._expected_packs |= self._runs.lost_files
        self._written_off = contents.written_off
        self._manifest_due_at = time.monotonic() + LIST_SECONDS
        self._has_unlisted_packs = False

        if not self._entries:  # The manifest comes first, since it marks the folder as a sweep's.
            self._write_manifest()
        for name in LAUNCHES, RUNS:
            (self.folder / name).mkdir(exist_ok=True)
        self._delete_leftovers()
        pack_numbers = [number_of(path.name) for path in list_numbered(self.folder / RUNS)]
        self._last_pack_number = max(pack_numbers, default=0)
        if contents.hidden:
            self._delete_hidden(contents.hidden)
        legacy.migrate(self)
        self._write_off_mended_losses()

    @property
    def contents(self) -> Contents:
        """A snapshot of the sweep's records, with all that has been written so far."""
        return Contents(
            self.folder, FORMAT, dict(self._entries), self.runs, written_off=self._written_off
        )

    @property
    def runs(self) -> Runs:
        """The index of the stored runs. New packs are added here, which keeps commits cheap."""
        new_packs = self._unindexed_packs.copy()  # Another thread may be committing more.
        if new_packs:
            self._runs = self._runs.extended(packs.read_tables(new_packs))
            del self._unindexed_packs[: len(new_packs)]
        return self._runs

    def add(self, entries: Iterable[Entry], inputs: Mapping[str, bytes]) -> None:
        """Store a launch's entries, after the input files that they name. Repeats are skipped.

        `inputs` has the content of each file for `inputs/`, by its name.
        """
        self._write_inputs(inputs)
        new_entries = self._name_new_entries(entries)
        self._write_entries(self.folder / LAUNCHES, new_entries)
        self._entries |= new_entries
        self._write_manifest()

    def commit(self, records: Iterable[RunRecord]) -> None:
        """Store runs durably, in one or more new packs.

        A pack counts as soon as it is there, so the manifest's list is updated only now and then.
        """
        for path in self._write_packs(self.folder / RUNS, records):
            self._unindexed_packs.append(path)
            self._expected_packs.add(path.name)
            self._has_unlisted_packs = True
        if time.monotonic() > self._manifest_due_at:
            self._write_manifest()

    def verify(self, places: np.ndarray) -> None:
        """Check the series of the runs at these places, so that damage is known before copying."""
        self._runs = self.runs.verified(places)

    def finish(self) -> None:
        """Bring the manifest's lists of packs up to date, after the last commit."""
        has_written_off = self._write_off_mended_losses()
        if has_written_off or self._has_unlisted_packs:
            self._write_manifest()

    def change(
        self,
        *,
        added: Iterable[Entry] = (),
        replaced: Mapping[str, Entry | None] | None = None,
        inputs: Mapping[str, bytes] | None = None,
        records: Iterable[RunRecord] = (),
        obsolete: Sequence[Path] = (),
    ) -> None:
        """Change several entries and packs atomically: after a kill, all has happened or nothing.

        `added` entries, `inputs` and `records` are stored, and `obsolete` packs are deleted.
        `replaced` maps the file name of an entry to its successor, or to None to delete it.
        """
        replaced = replaced or {}
        new_entries = self._name_new_entries(added) | _name_successors(replaced)

        # Write the new files aside, and move them in while the manifest hides them.
        aside = self.staging.new_path("aside")
        self.staging.make_folder(aside)
        self._write_entries(aside, new_entries)
        new_packs = [path.name for path in self._write_packs(aside, records)]
        self._write_inputs(inputs or {})
        self._write_manifest(hidden=[*new_packs, *new_entries])
        for name in new_packs:
            self.staging.move_out(aside / name, self.folder / RUNS / name)
        for name in new_entries:
            self.staging.move_out(aside / name, self.folder / LAUNCHES / name)

        # This write of the manifest makes the change: it shows the new files and hides the old.
        old_files = [*replaced, *(path.name for path in obsolete)]
        self._entries = _with_replacements(self._entries, replaced, new_entries)
        self._expected_packs.update(new_packs)
        # A damaged pack stays on the list even when it is deleted, as the record of its loss.
        self._expected_packs -= set(old_files) - self._runs.lost_files
        self._write_manifest(hidden=old_files)

        self._delete_hidden(old_files)
        self.read_runs_again()
        self.finish()
        self._delete_unused_inputs()

    def move_entry_to_file(self, name: str) -> None:
        """Give the entry with this name, which the manifest holds in itself, a file of its own.

        The file is written before the manifest drops the entry. If a writer was killed between
        the two, the file is there already. Nothing happens if the sweep has no such entry.
        """
        entry = self._entries.pop(name, None)
        if entry is None:
            return
        if entry not in self._entries.values():
            oldest_entry = {numbered_name(0, "entry"): entry}
            self._write_entries(self.folder / LAUNCHES, oldest_entry)
            self._entries = oldest_entry | self._entries
        self._write_manifest()

    def read_runs_again(self) -> None:
        """Rebuild the index of runs from the folder, as is needed once files have been deleted."""
        self._runs = read_runs(
            self.folder, listed=self._expected_packs, hidden=(), written_off=self._written_off
        )
        self._unindexed_packs.clear()

    def _write_off_mended_losses(self) -> bool:
        """Stop counting missing or damaged packs as lost, once no run is pending any more.

        Their runs have then been computed again, or aren't wanted. Return whether any pack was
        written off, in which case the manifest is out of date.
        """
        lost_files = self._runs.lost_files
        if not lost_files or not self._entries:
            return False
        finder = Finder(self.contents.manifest.points, self.runs)
        if any((runs.status == PENDING).any() for runs in finder.every()):
            return False
        present_files = {path.name for path in list_directory(self.folder / RUNS)}
        self._expected_packs -= lost_files - present_files
        self._written_off = (self._written_off | lost_files) & present_files
        self._runs = dataclasses.replace(self.runs, lost_files=frozenset())
        return True

    def _name_new_entries(self, entries: Iterable[Entry]) -> dict[str, Entry]:
        """Return those of the entries that the sweep lacks, by new file names that come last."""
        number = max(map(number_of, self._entries), default=0)
        new_entries: dict[str, Entry] = {}
        for entry in entries:
            if entry not in self._entries.values() and entry not in new_entries.values():
                number += 1
                new_entries[numbered_name(number, "entry")] = entry
        return new_entries

    def _write_entries(self, folder: Path, entries: Mapping[str, Entry]) -> None:
        """Write each entry durably into a folder, under the file name that is its key."""
        for name, entry in entries.items():
            with self.staging.committing(folder / name) as file:
                file.write(entry.encode())

    def _write_packs(self, folder: Path, records: Iterable[RunRecord]) -> Iterator[Path]:
        """Write records durably as new packs in a folder, and yield each path once it is there."""
        for batch in packs.batched_for_packs(records):
            self._last_pack_number += 1
            path = folder / numbered_name(self._last_pack_number, "pack")
            with self.staging.committing(path) as file:
                packs.write_pack(file, batch)
            yield path

    def _write_inputs(self, inputs: Mapping[str, bytes]) -> None:
        """Store these contents in `inputs/` by their names, unless an identical file is there."""
        folder = self.folder / INPUTS
        present_names = {path.name for path in list_directory(folder)}
        for name, content in inputs.items():
            if name not in present_names or (folder / name).read_bytes() != content:
                folder.mkdir(exist_ok=True)
                with self.staging.committing(folder / name) as file:
                    file.write(content)

    def _write_manifest(self, hidden: Collection[str] = ()) -> None:
        """Replace `manifest.json` with one that lists the sweep's current entries and packs.

        Readers skip the entries and packs named in `hidden`, and the next writer deletes them.
        """
        manifest_file = ManifestFile(
            entries=self._entries.keys(),
            hidden=hidden,
            packs=self._expected_packs,
            written_off=self._written_off,
        )
        content = manifest_file.encode()
        with self.staging.committing(self.folder / MANIFEST) as file:
            file.write(content)
        self._has_unlisted_packs = False
        self._manifest_due_at = time.monotonic() + LIST_SECONDS

    def _delete_hidden(self, names: Iterable[str]) -> None:
        """Delete these hidden entries and packs, and then write a manifest that hides nothing."""
        hidden_names = set(names)
        for path in list_numbered(self.folder / LAUNCHES) + list_numbered(self.folder / RUNS):
            if path.name in hidden_names:
                self.staging.delete(path)
        self._write_manifest()

    def _delete_unused_inputs(self) -> None:
        """Delete the stored inputs that no entry names any more. A user's own files there stay."""
        used_names = {name for entry in self._entries.values() for name in entry.inputs.values()}
        for path in list_directory(self.folder / INPUTS):
            if path.name not in used_names and is_input(path.name):
                self.staging.delete(path)

    def _delete_leftovers(self) -> None:
        """Delete the unfinished files that a writer which was killed has left in the sweep."""
        for subfolder in ".", LAUNCHES, RUNS, INPUTS:
            for path in list_directory(self.folder / subfolder):
                if any(path.match(pattern) for pattern in _LEFTOVERS):
                    with contextlib.suppress(PermissionError):  # Another user's are harmless.
                        self.staging.delete(path)


def _name_successors(replaced: Mapping[str, Entry | None]) -> dict[str, Entry]:
    """Return the entries that replace others, by new file names that keep the old ones' numbers.

    `replaced` maps the old file name to the new entry, or to None if there is no successor.
    """
    return {
        numbered_name(number_of(old_name), "entry"): entry
        for old_name, entry in replaced.items()
        if entry is not None
    }


def _with_replacements(
    entries: Mapping[str, Entry], old_names: Collection[str], new_entries: Mapping[str, Entry]
) -> dict[str, Entry]:
    """Return entries by file name, less the old ones and with the new ones, the oldest first."""
    remaining = {name: entry for name, entry in entries.items() if name not in old_names}
    remaining.update(new_entries)
    return {name: remaining[name] for name in sorted(remaining, key=oldest_first)}
