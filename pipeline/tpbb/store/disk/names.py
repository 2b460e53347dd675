"""The names of the records in a sweep's folder.

Entries and packs are *numbered files*, such as `000012-5f3a9c01d2e4.pack`. The number gives their
order. The random part keeps the files of two sweeps apart when one folder is copied over another.
"""

import re
import uuid
from pathlib import Path
from typing import Literal

from tpbb.paths import list_directory

#: The file that marks a folder as a sweep's, and lists the entries and packs that must be there.
MANIFEST = "manifest.json"
#: The folder of entries, which say what each launch asked for.
LAUNCHES = "launches"
#: The folder of packs, which hold the runs.
RUNS = "runs"
#: The folder of copies of the functions and laws that the launches read.
INPUTS = "inputs"

_NUMBERED = re.compile(r"(\d+)-[0-9a-f]+\.(entry|pack)")


def numbered_name(number: int, kind: Literal["entry", "pack"]) -> str:
    """Return a new, unique file name for the entry or pack that has this place in the order."""
    return f"{number:06}-{uuid.uuid4().hex[:12]}.{kind}"


def is_numbered(name: str) -> bool:
    """Tell whether a file name is that of an entry or a pack, as `000012-5f3a9c01d2e4.pack` is."""
    return bool(_NUMBERED.fullmatch(name))


def number_of(name: str) -> int:
    """Return the number that the file name of an entry or a pack begins with."""
    return int(name.partition("-")[0])


def oldest_first(name: str) -> tuple[int, str]:
    """Return the key that sorts the file names of entries or packs from the oldest to the newest.

    Numbers repeat once two sweeps are copied into one folder, and the whole name breaks the tie.
    """
    return number_of(name), name


def list_numbered(folder: Path) -> list[Path]:
    """Return the paths of the entries or packs in a folder, the oldest first."""
    paths = [path for path in list_directory(folder) if is_numbered(path.name)]
    return sorted(paths, key=lambda path: oldest_first(path.name))
