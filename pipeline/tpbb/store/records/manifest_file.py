"""`manifest.json`, which says which of a sweep's entries and packs count.

Entries and packs have names of their own, and count because they are there. So two folders that
are copied into one give both sweeps. The manifest adds two things. It lists the entries and packs
that must be there, so that a loss is noticed. And it hides the files of a change that is under
way, so that one write of the manifest makes the whole change.

The list of packs is optional. Earlier releases ignore it, and drop it when they change the sweep,
so it never names a pack that one of them has deleted on purpose.
"""

import json
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from tpbb.errors import InputError
from tpbb.store import legacy
from tpbb.store.disk.files import FORMAT, check_format
from tpbb.store.disk.names import MANIFEST, oldest_first
from tpbb.store.records.manifest import Entry


@dataclass(frozen=True, kw_only=True)
class ManifestFile:
    """A ManifestFile is the content of a sweep's `manifest.json`, which lists files by name."""

    format: int = FORMAT
    #: The entries that must be in `launches/`.
    entries: Collection[str] = ()
    #: The entries and packs that don't count, and that the next writer deletes.
    hidden: Collection[str] = ()
    #: The packs that must be in `runs/`.
    packs: Collection[str] = ()
    #: The damaged packs that are no loss any more, because their runs have been computed again.
    written_off: Collection[str] = ()
    #: The entries that a manifest of an earlier format holds in itself. These are never written.
    inline_entries: dict[str, Entry] = field(default_factory=dict)

    def encode(self) -> bytes:
        """Return the bytes of `manifest.json`."""
        document = {
            "format": self.format,
            "entries": list(self.entries),
            "hidden": list(self.hidden),
            "packs": sorted(self.packs),
            "written_off": sorted(self.written_off),
        }
        return json.dumps(document, indent=1).encode()

    @classmethod
    def decode(cls, content: bytes, folder: Path) -> Self:
        """Parse the bytes of the `manifest.json` in `folder`, of this format or an earlier one.

        Raise `InputError` if they aren't a manifest, or if a newer release wrote them.
        """
        try:
            document = json.loads(content)
            check_format(document["format"], folder)
            if document["format"] == legacy.FORMAT:
                return cls(format=document["format"], inline_entries=legacy.read_entries(document))
            return cls(
                format=document["format"],
                entries=sorted(_file_names(document["entries"]), key=oldest_first),
                hidden=frozenset(document["hidden"]),
                packs=_file_names(document.get("packs", [])),
                written_off=frozenset(document.get("written_off", [])),
            )
        except InputError:  # It is a ValueError, and has a better message than the one below.
            raise
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            problem = f"{folder / MANIFEST} can't be read as a sweep's manifest: {error!r}"
            raise InputError(problem) from None


def read_manifest_bytes(folder: Path) -> bytes:
    """Return the bytes of a sweep's `manifest.json`. Raise `InputError` if they can't be read."""
    try:
        return (folder / MANIFEST).read_bytes()
    except FileNotFoundError, NotADirectoryError:
        raise InputError(f"{folder} is not a sweep's folder: it has no {MANIFEST}") from None
    except OSError as error:
        raise InputError(f"can't read {folder / MANIFEST}: {error.strerror}") from None


def _file_names(listed: list[str]) -> list[str]:
    """Strip any folders from the names in a manifest, so that none can point outside the sweep."""
    return [Path(name).name for name in listed]
