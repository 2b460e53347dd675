"""The staging folder, through which the owner of a sweep's folder makes every change.

A process can be suspended at any moment, also between checking its lease and acting on it. So a
check can't keep it from harming the work of a process that has taken over meanwhile. Instead each
change is a rename that needs the owner's staging folder:

- A new file is written in the staging folder, and renamed out of it.
- A file is deleted by renaming it into the staging folder.

A new owner removes all other staging folders before it reads the sweep. From then on, the file
system itself refuses every change by an earlier owner. This is known as fencing.
"""

import contextlib
import errno
import shutil
import stat
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Self

from tpbb.atomic import replacing
from tpbb.paths import exists, is_directory, is_symlink, list_directory
from tpbb.store.disk.files import committing
from tpbb.store.locks.leases import Leases, TakenOver

#: The suffix of a staging folder.
STAGING = ".staging"
#: The suffix of a folder that is no longer used, and that anybody may delete.
DISCARDED = ".discarded"


class Staging:
    """Staging is the private folder through which the holder of a lease changes a sweep.

    Every change is a rename into or out of this folder. A successor removes the folder, and so
    stops all further changes. The folder exists from entering this context to leaving it, and is
    never made a second time.
    """

    def __init__(self, leases: Leases) -> None:
        self._leases = leases
        #: The sweep's folder.
        self.folder = leases.folder
        #: The staging folder, which lies in the sweep's.
        self.path = leases.folder / f".{leases.token}{STAGING}"

    def __enter__(self) -> Self:
        """Make the staging folder, and remove those of earlier owners so that they can't write."""
        self.make_folder(self.path)
        try:
            self._fence_earlier_owners()
        except BaseException:
            shutil.rmtree(self.path, ignore_errors=True)
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        """Delete the staging folder, with any unfinished files in it."""
        shutil.rmtree(self.path, ignore_errors=True)

    def check(self) -> None:
        """Raise `TakenOver` if this process has lost its lease or its staging folder."""
        self._leases.check()
        if not is_directory(self.path):
            raise TakenOver(self.folder)

    def make_folder(self, path: Path) -> None:
        """Make a folder that all who may write to the sweep can clear, whatever the umask.

        The new folder gets the permissions of the sweep's. An existing folder is left as it is.
        """
        try:
            path.mkdir()
        except FileExistsError:
            return
        with contextlib.suppress(OSError):  # not every file system has permissions
            path.chmod(stat.S_IMODE(self.folder.stat().st_mode) | stat.S_IRWXU)

    def new_path(self, name: str) -> Path:
        """Return an unused path in the staging folder, which ends in `name`."""
        return self.path / f"{uuid.uuid4().hex[:12]}-{name}"

    @contextlib.contextmanager
    def committing(self, path: Path) -> Iterator[IO[bytes]]:
        """Yield a file to write, which appears at `path` only once it is complete and synced.

        The file is written in the staging folder, so it never appears after a takeover.
        """
        self.check()
        scratch = self.path if self._can_rename_into(path.parent) else None
        with committing(path, scratch) as file:
            yield file

    def write_unsynced(self, path: Path, content: bytes) -> None:
        """Replace a file atomically through the staging folder, without waiting for the disk.

        This is for files whose loss in a power cut would do no harm, such as the view's.
        """
        try:
            with replacing(path, self.path) as partial:
                partial.write_bytes(content)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(path)) from None

    def move_out(self, staged: Path, target: Path) -> None:
        """Move a file from the staging folder to its place in the sweep.

        If that place is on another file system, the file is copied there atomically instead.
        """
        self.check()
        if self._can_rename_into(target.parent):
            staged.replace(target)
        else:
            with staged.open("rb") as source, committing(target) as file:
                shutil.copyfileobj(source, file)

    def swap_folder(self, staged: Path, target: Path) -> None:
        """Put a staged folder in the place of `target`, which is absent only for an instant."""
        replaced = self._take_away(target) if exists(target, follow_symlinks=False) else None
        staged.rename(target)
        if replaced is not None:
            _remove(replaced)

    def delete(self, path: Path) -> None:
        """Delete a file, a link or a folder, if it is there.

        It is first renamed into the staging folder, so nothing is deleted after a takeover.
        """
        try:
            _remove(self._take_away(path))
        except FileNotFoundError:
            self.check()  # What is missing may be the staging folder.
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
            path.unlink()  # A file on another file system can't be renamed into ours.

    def _take_away(self, path: Path) -> Path:
        """Rename a path into the staging folder, and return its new path.

        Another user's folder can't be moved out of its parent, so it is marked as discarded there.
        """
        self.check()
        try:
            return path.rename(self.new_path(path.name))
        except PermissionError:
            if not is_directory(path):
                raise
            return _discard(path)

    def _fence_earlier_owners(self) -> None:
        """Remove all other staging folders, without which their owners can change nothing."""
        other_folders = [
            path for path in list_directory(self.folder, f".*{STAGING}") if path != self.path
        ]
        # A successor ends our lease before it makes its folder. So if the lease still holds after
        # the listing, the listed folders are all from earlier owners.
        self.check()
        for path in other_folders:
            # Under the sticky bit another user's folder must stay. That user can't replace or
            # delete our files either.
            with contextlib.suppress(FileNotFoundError, PermissionError):
                _discard(path)
        for path in list_directory(self.folder, f".*{DISCARDED}"):
            _remove(path)

    def _can_rename_into(self, folder: Path) -> bool:
        """Tell whether a folder is on the sweep's file system, so that staged files can move there.

        If it isn't, only the `check` before each change guards its files against an earlier owner.
        """
        return folder.stat().st_dev == self.folder.stat().st_dev


def _discard(folder: Path) -> Path:
    """Give a folder a hidden name that marks it for deletion, and return its new path.

    A rename within the parent is allowed even if the folder is another user's.
    """
    return folder.rename(folder.with_name(f".{uuid.uuid4().hex[:12]}{DISCARDED}"))


def _remove(path: Path) -> None:
    """Delete as much of a file or a folder as is allowed, and follow no link."""
    with contextlib.suppress(OSError):
        if is_directory(path) and not is_symlink(path):
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink()
