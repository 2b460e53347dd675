"""Which points get a figure of their own, and what its file is called."""

import re
import warnings
import zlib
from collections.abc import Iterable

import numpy as np
import xarray as xr

from tpbb.analysis.dataset.points import single_value
from tpbb.analysis.figures.style import AbridgedWarning

#: File systems allow 255 bytes for a name, of which the kind and the format take some.
_LONGEST_SUFFIX = 150


def evenly_spaced[Item](items: list[Item], most: int, noun: str) -> list[Item]:
    """Return at most `most` items, spread evenly over the list, and warn if any are left out.

    `noun` is what the warning calls the items, such as "points".
    """
    if len(items) <= most:
        return items
    warnings.warn(AbridgedWarning(most, len(items), noun), stacklevel=2)
    return [items[round(position)] for position in np.linspace(0, len(items) - 1, most)]


def file_suffix(point: xr.Dataset, dims: Iterable[str]) -> str:
    """Return the part of a file's name that gives a point's values, such as "-cost_gamma=0.1".

    Text that a file name can't hold is replaced or cut off. A hash then keeps such names apart.
    """
    text = "".join(f"-{dim}={single_value(point[dim])}" for dim in dims)
    safe = re.sub(r"[^\w.=+-]+", "_", text, flags=re.ASCII)[:_LONGEST_SUFFIX]
    return safe if safe == text else f"{safe}-{zlib.crc32(text.encode()):08x}"
