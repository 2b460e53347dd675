"""`.seal`, which notes the tag, size, checksum and time of each file of a sweep's view.

With it, a file that is missing, damaged or out of date is found without decoding any chunk.
"""

import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

from tpbb.store.disk import frames
from tpbb.store.disk.files import Damaged
from tpbb.store.view.chunking import ChunkShape

SEAL = ".seal"
#: A file of more bytes is read for its checksum only if its time has changed.
_ALWAYS_READ_BYTES = 2**14


class SealedFile(NamedTuple):
    """A SealedFile describes one file of the view as it was written, so that damage shows."""

    #: What the file was made from. If the records now give another tag, the file is out of date.
    tag: str
    size: int
    #: The CRC-32 of the file.
    checksum: int
    #: The time of the file's last modification, in nanoseconds.
    modified_at: int

    @classmethod
    def of(cls, path: Path, content: bytes, tag: str) -> Self:
        """Describe the file at `path`, which has just been written with this content."""
        return cls(tag, len(content), zlib.crc32(content), path.stat().st_mtime_ns)

    def checked(self, path: Path) -> Self | None:
        """Return this description with the file's present time, or None if the file is damaged.

        A large file with the expected size and time is trusted unread. Any other must have the
        expected checksum, so a copy of the folder, which changes the times, stays valid.
        """
        try:
            status = path.stat()
            if status.st_size != self.size:
                return None
            is_trusted = self.size > _ALWAYS_READ_BYTES and status.st_mtime_ns == self.modified_at
            if not is_trusted and zlib.crc32(path.read_bytes()) != self.checksum:
                return None
        except OSError:
            return None
        return self._replace(modified_at=status.st_mtime_ns)


@dataclass(frozen=True)
class Seal:
    """A Seal says what a sweep's view was last made from, and what each of its files must be."""

    #: The names of the entries that the view shows.
    entries: list[str]
    #: How many runs the view shows as done.
    done: int
    #: The names of the packs that those runs came from. Earlier releases didn't note them.
    packs: list[str] | None
    #: The shape of each family's chunks, by the name of its first variable.
    chunks: dict[str, ChunkShape]
    #: The view's files, by their paths within it.
    files: dict[str, SealedFile]

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """Return the seal in a sweep's folder, or None if it is missing or damaged."""
        try:
            content = frames.decode((folder / SEAL).read_bytes())
        except OSError, Damaged:
            return None
        return cls(
            entries=content["entries"],
            done=content["done"],
            packs=content.get("packs"),
            chunks=content["chunks"],
            files={name: SealedFile(*fields) for name, fields in content["files"].items()},
        )

    def encode(self) -> bytes:
        """Return the bytes of the seal's file, which is one checksummed frame."""
        return frames.encode(vars(self))
