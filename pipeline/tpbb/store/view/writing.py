"""`sweep.zarr`: a copy of the records that plain xarray opens, and that can always be made again.

Beside it, a seal describes each of its files. So a file that is missing, damaged or out of date is
found, and only such a file is written.

There is one exception to "always". If the records have lost runs, the view may be their last copy.
It is then left as it is, or saved whole under another name, and never overwritten.
"""

import contextlib
import itertools
import os
import shutil
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from tpbb.errors import plural
from tpbb.paths import exists, is_symlink
from tpbb.store.dataset.arrays import Cells
from tpbb.store.disk.clutter import is_clutter
from tpbb.store.disk.files import Damaged
from tpbb.store.locks.staging import Staging
from tpbb.store.view import last_copies
from tpbb.store.view.parts import WantedView, wanted_view
from tpbb.store.view.reading import open_view
from tpbb.store.view.seal import SEAL, Seal, SealedFile
from tpbb.store.view.zarr_files import ATTRIBUTE_FILES

VIEW = "sweep.zarr"


class Refreshed(NamedTuple):
    """Refreshed is the outcome of an attempt to bring a sweep's view up to date."""

    #: The cells that were to be shown, less any runs that proved to be damaged.
    cells: Cells
    #: A warning for the user if the view couldn't be written, and otherwise None.
    failure: str | None = None
    #: If the view was left as it is, the number of runs of which it is the last copy.
    last_copies: int = 0


class View:
    """A View is the `sweep.zarr` of a sweep. It checks its files, and rewrites those that need it.

    A file is *sound* if it is still as the seal describes it. A sound file may be out of date.
    """

    def __init__(self, folder: Path, warn: Callable[[str], None] = warnings.warn) -> None:
        """Inspect the view in a sweep's folder. `warn` is told of any surprising change to it."""
        self.path = folder / VIEW
        self._folder = folder
        self._warn = warn
        self.seal = Seal.read(folder)
        #: The paths within the view of the files that are there.
        self._present_files: set[str] = set()
        #: The sound files, by their paths within the view.
        self._sound_files: dict[str, SealedFile] = {}
        #: Whether the view has just the files that the seal lists, and all of them are sound.
        self.is_sound = False
        self._compare_with_seal()

    def shows(self, cells: Cells) -> bool:
        """Tell whether the view is undamaged, and up to date with these cells. No run is read."""
        wanted_tags = self._wanted(cells).tags
        sound_tags = {name: sealed.tag for name, sealed in self._sound_files.items()}
        return self.is_sound and sound_tags == wanted_tags

    def count_last_copies(self, cells: Cells) -> int:
        """Count the runs that the view shows as finished, and that the records have lost.

        If the view is too damaged to read, the count is an estimate.
        """
        if not self._present_files or self._came_from_whole_packs(cells) or cells.is_complete():
            return 0
        try:
            with warnings.catch_warnings(action="ignore"):
                return last_copies.count_last_copies(open_view(self.path), cells)
        except Exception:  # Zarr's codecs may raise anything at a damaged file.
            return self._estimate_last_copies(cells)

    def refresh(self, cells: Cells, staging: Staging, *, may_save: bool = False) -> Refreshed:
        """Make the view show these cells. The records don't need it, so a failure isn't raised.

        A view that is the last copy of some runs is left alone, or with `may_save` moved aside.
        If a run proves to be damaged, all runs are checked, and the damaged ones count as pending.
        """
        try:
            try:
                return self._refresh_once(cells, staging, may_save)
            except Damaged:
                cells = cells.with_runs(cells.runs.verified(cells.runs.stored_places))
                return self._refresh_once(cells, staging, may_save)
        except (OSError, Damaged) as error:
            staging.check()  # A takeover is no failure of the view, and must stop the command.
            self._compare_with_seal()
            return Refreshed(cells, failure=self.describe_failure(error))

    def describe_failure(self, error: Exception) -> str:
        """Return the warning for a view that couldn't be written because of this error."""
        return (
            f"{self.path} is damaged or out of date, and can't be written: {error}. "
            "tpbb's own commands don't need it."
        )

    def _compare_with_seal(self) -> None:
        """Find out which files the view has, and which of them are as the seal describes them."""
        sealed_files = self.seal.files if self.seal else {}
        self._present_files = _list_files(self.path)
        self._sound_files = {}
        for name, sealed in sealed_files.items():
            if name in self._present_files:
                checked = sealed.checked(self.path / name)
                if checked is not None:
                    self._sound_files[name] = checked
        all_are_sound = self._present_files == self._sound_files.keys() == sealed_files.keys()
        self.is_sound = bool(sealed_files) and all_are_sound

    def _wanted(self, cells: Cells) -> WantedView:
        """List the files that the view needs to show these cells, in its old chunks if possible."""
        return wanted_view(cells, self.seal.chunks if self.seal else None)

    def _came_from_whole_packs(self, cells: Cells) -> bool:
        """Tell whether the seal proves that the records still have all that the view shows.

        It does if the view is undamaged, and every pack that it was made from is still whole.
        """
        if self.seal is None or self.seal.packs is None:
            return False
        if not self.is_sound or cells.runs.lost_files:
            return False
        return cells.runs.file_names.issuperset(self.seal.packs)

    def _estimate_last_copies(self, cells: Cells) -> int:
        """Estimate how many lost runs an unreadable view holds, from its seal and the lost files.

        What can still be read of such a view may be all that is left of those runs.
        """
        shortfall = 0
        if self.seal and self.seal.entries == list(cells.contents.entries):
            shortfall = self.seal.done - cells.counts()["done"]
        return max(shortfall, len(cells.runs.lost_files))

    def _refresh_once(self, cells: Cells, staging: Staging, may_save: bool) -> Refreshed:
        """Write the view's files that differ from these cells, and then its seal. Raise any error.

        A view that is the last copy of some runs is left alone, or with `may_save` moved aside.
        """
        last_copy_count = self.count_last_copies(cells)
        if last_copy_count:
            if not may_save:
                return Refreshed(cells, last_copies=last_copy_count)
            self._save_aside(last_copy_count, staging)
        wanted = self._wanted(cells)
        if self._can_update_in_place(wanted):
            try:
                self._update_in_place(wanted, staging)
            except PermissionError:  # The view's folders are another user's.
                self._replace_whole(wanted, staging)
        else:
            self._replace_whole(wanted, staging)
        self._write_seal(cells, wanted, staging)
        return Refreshed(cells)

    def _can_update_in_place(self, wanted: WantedView) -> bool:
        """Tell whether the view's files may be replaced one by one, rather than all at once.

        No reader may see new labels with old values, so of the labels only the attributes may
        differ. And nothing is written through a symbolic link.
        """
        changed_labels = {
            name
            for name, tag in wanted.labels.tags.items()
            if not _has_tag(self._sound_files, name, tag)
        }
        return changed_labels <= ATTRIBUTE_FILES and not is_symlink(self.path)

    def _save_aside(self, last_copy_count: int, staging: Staging) -> None:
        """Move a view that is the last copy of some runs to a new folder `saved-N`, and say so.

        There it opens like any view on its own.
        """
        candidates = (self._folder / f"saved-{number}" for number in itertools.count(1))
        folder = next(path for path in candidates if not exists(path / VIEW, follow_symlinks=False))
        staging.check()
        staging.make_folder(folder)
        if is_symlink(self.path):  # A relative link would point elsewhere from there.
            (folder / VIEW).symlink_to(self.path.resolve())
            staging.delete(self.path)
        else:
            self.path.rename(folder / VIEW)
        self._compare_with_seal()
        self._warn(
            f"The earlier {VIEW} is the last copy of {plural(last_copy_count, 'run')}, so it is "
            f"kept in {folder}."
        )

    def _update_in_place(self, wanted: WantedView, staging: Staging) -> None:
        """Write the view's missing and outdated files one by one, and delete the unwanted ones."""
        self._write_files(self.path, wanted, self._sound_files, staging)
        for name in self._present_files - wanted.tags.keys():
            self._sound_files.pop(name, None)
            staging.delete(self.path / name)

    def _replace_whole(self, wanted: WantedView, staging: Staging) -> None:
        """Build a complete new view in the staging folder, and swap it for the old one."""
        new_view = staging.new_path(VIEW)
        new_files: dict[str, SealedFile] = {}
        staging.make_folder(new_view)
        try:
            self._write_files(new_view, wanted, new_files, staging)
            link_target = self.path.readlink() if is_symlink(self.path) else None
            staging.swap_folder(new_view, self.path)
        finally:
            shutil.rmtree(new_view, ignore_errors=True)
        self._sound_files = new_files
        if link_target:
            self._warn(
                f"{self.path} was a symbolic link, and is now a folder. {link_target} stays as it "
                "was, and no longer follows the sweep."
            )

    def _write_files(
        self, target: Path, wanted: WantedView, written: dict[str, SealedFile], staging: Staging
    ) -> None:
        """Write the wanted files of a view into the folder `target`, and note each in `written`.

        Files that `written` already has with the right tag are skipped. If `target` is a new view,
        a sound file of the old one that has the same tag is hard-linked, and not made again.
        """
        old_name_of_tag = {}
        if target != self.path:
            old_name_of_tag = {sealed.tag: name for name, sealed in self._sound_files.items()}
        for part in wanted.parts:
            contents = None  # Making them reads runs, so it waits until one is needed.
            for name, tag in part.tags.items():
                if _has_tag(written, name, tag):
                    continue
                path = target / name
                staging.make_folder(path.parent)
                old_name = old_name_of_tag.get(tag)
                if old_name is not None and _try_hard_link(path, self.path / old_name):
                    written[name] = self._sound_files[old_name]
                    continue
                if contents is None:
                    contents = part.make()
                staging.write_unsynced(path, contents[name])
                written[name] = SealedFile.of(path, contents[name], tag)

    def _write_seal(self, cells: Cells, wanted: WantedView, staging: Staging) -> None:
        """Record that the view, whose files are all written, is sound and shows these cells."""
        self._present_files = set(self._sound_files)
        self.is_sound = True
        self.seal = Seal(
            entries=list(cells.contents.entries),
            done=cells.counts()["done"],
            packs=sorted(cells.runs.file_names),
            chunks=wanted.chunk_shapes,
            files=self._sound_files,
        )
        with staging.committing(self._folder / SEAL) as file:
            file.write(self.seal.encode())


def _list_files(folder: Path) -> set[str]:
    """Return the relative paths of all files under a folder, less clutter such as `.DS_Store`."""
    paths = set()
    for parent, _, names in os.walk(folder):
        for name in names:
            if not is_clutter(name):
                paths.add(os.path.relpath(Path(parent, name), folder))
    return paths


def _has_tag(files: dict[str, SealedFile], name: str, tag: str) -> bool:
    """Tell whether a view's `files` include one of this name that is up to date with this tag."""
    return name in files and files[name].tag == tag


def _try_hard_link(link: Path, existing: Path) -> bool:
    """Make `link` a hard link to an existing file, and tell whether the file system allowed it."""
    with contextlib.suppress(OSError):
        link.hardlink_to(existing)
        return True
    return False
