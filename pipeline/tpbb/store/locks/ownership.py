"""The right to write to a sweep's folder, which one process has at a time.

The owner holds a lease, and a staging folder through which it makes its changes.
"""

import contextlib
import random
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from tpbb import interrupts
from tpbb.errors import InputError
from tpbb.store import legacy
from tpbb.store.locks.leases import BEAT, LEASE, Leases, leased_resources
from tpbb.store.locks.staging import Staging

#: The lease of a launch, a merge or a removal, which may change the records.
_WRITE = "write"
#: The lease of a reader that is bringing the view up to date.
_MEND = "mend"
#: The user is told why a command waits, once it has waited for this many heartbeats.
_SILENT_BEATS = 3
#: The shortest and the longest pause between two attempts to get the lease, in seconds.
_RETRY_SECONDS = (0.05, 0.2)


def is_owned(folder: Path) -> bool:
    """Tell whether a launch, a merge or a removal is writing to a sweep's folder."""
    return _WRITE in leased_resources(folder) or legacy.is_locked(folder)


def is_busy(folder: Path) -> bool:
    """Tell whether any process is writing to a sweep's folder, if only to mend its view."""
    return bool(leased_resources(folder)) or legacy.is_locked(folder)


def check_owner(leases: Leases) -> None:
    """Raise `TakenOver` if the holder of these leases no longer owns their folder."""
    Staging(leases).check()


@contextlib.contextmanager
def owned(folder: Path, note: Callable[[str], None]) -> Iterator[Leases]:
    """Own a sweep's folder for the length of a `with` block, and yield the leases that say so.

    Raise `InputError` if another launch is at work there. If an earlier owner has died, wait for
    its lease to expire, and tell the user of the wait through `note`.
    """
    if legacy.is_locked(folder):
        raise _another_launch_error(folder)
    with Leases(folder) as leases:
        _wait_for_write_lease(leases, note)
        with _staging(leases):
            yield leases


@contextlib.contextmanager
def mending(folder: Path) -> Iterator[Staging | None]:
    """Give a reader the right to write a sweep's view, for the length of a `with` block.

    Yield the staging folder to write through, or None if another process is at work. A launch
    waits for such a reader, and is not refused.
    """
    with Leases(folder) as leases:
        rivals = leases.acquire([_MEND])
        if rivals:
            yield None
        else:
            with _staging(leases) as staging:
                yield staging


def _wait_for_write_lease(leases: Leases, note: Callable[[str], None]) -> None:
    """Acquire the lease for writing a sweep, as soon as nobody else has a lease in its folder.

    Raise `InputError` once a rival writer proves to be alive. A reader that mends the view, and a
    writer that may be dead, are waited for. `note` tells the user of a long wait.
    """
    folder = leases.folder
    note_at = time.monotonic() + _SILENT_BEATS * BEAT
    has_noted = False
    while True:
        rivals = leases.rivals()
        if not rivals:
            rivals = leases.acquire([_WRITE])
        if not rivals:
            return
        leases.release([_WRITE])
        if any(rival.is_alive and rival.resource == _WRITE for rival in rivals):
            raise _another_launch_error(folder)
        if not has_noted and time.monotonic() > note_at:
            has_noted = True
            note(f"{folder} is claimed. If its owner has died, that ends within {LEASE:g} s.")
        interrupts.check()
        # Two processes that acquire at once both step back, and a random pause lets one go first.
        time.sleep(random.uniform(*_RETRY_SECONDS))


def _another_launch_error(folder: Path) -> InputError:
    """Return the error that refuses a command because another launch owns the sweep's folder."""
    return InputError(
        f"output: another launch is writing to {folder}. Wait for it, or choose another output."
    )


@contextlib.contextmanager
def _staging(leases: Leases) -> Iterator[Staging]:
    """Open the staging folder of a sweep's new owner, for the length of a `with` block.

    A takeover makes files vanish. If the block fails after one, `TakenOver` is raised as the real
    cause, in place of the error about a file.
    """
    with Staging(leases) as staging:
        try:
            yield staging
        except OSError, InputError:
            staging.check()
            raise
