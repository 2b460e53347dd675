"""What was asked of a sweep. Each launch adds an entry, which is never changed.

An entry's file is one frame. It holds the launches, the names of the inputs, a column for each
field of `Point`, and a column for each configuration key.
"""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

from tpbb.store.disk import frames
from tpbb.store.records.points import Point, Points

#: In an entry's file, this sets the columns of configuration keys apart from those of fields.
_VALUE_PREFIX = "value:"


@dataclass(frozen=True, kw_only=True)
class Launch:
    """A Launch describes one command that added points to a sweep."""

    #: The command's arguments.
    arguments: list[str]
    #: The text of the study file, if there was one.
    study: str
    #: The keys that were set, swept or not, in the order given.
    given: list[str]
    #: The keys that cases or samples set, which share the dimension `point`.
    listed: list[str]
    #: The map cache, relative to the sweep's folder, so that the two can be moved together.
    cache: str
    #: The warnings that the user was given about the settings.
    warnings: list[str]
    #: The versions of tpbb and its main libraries.
    versions: dict[str, str]
    #: The settings of the launch's search, if it has one.
    search: dict[str, Any] | None = None
    #: If the launch has Saltelli samples, each sampled key's values in the matrices A and B.
    saltelli: dict[str, list[list[Any]]] | None = None

    def stored(self) -> dict[str, Any]:
        """Return the launch as a dictionary for JSON, without the optional fields that it lacks.

        Datasets show this as an attribute, which must not change for sweeps that were stored
        before an optional field existed.
        """
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class Entry:
    """An Entry is one file in a sweep's `launches/`: a launch, and the points that it asked for."""

    #: Usually one launch. There are several if it isn't known which asked for which point.
    launches: list[Launch]
    points: Points
    #: The names of the files in `inputs/` that the points use, by what each file stands for.
    inputs: dict[str, str] = field(default_factory=dict)

    def encode(self) -> bytes:
        """Return the bytes of the entry's file, which is one checksummed frame."""
        content: dict[str, Any] = {
            "launches": [launch.stored() for launch in self.launches],
            "inputs": self.inputs,
            **self.points.fields,
        }
        for key, column in self.points.values.items():
            content[_VALUE_PREFIX + key] = column
        return frames.encode(content)

    @classmethod
    def decode(cls, frame: bytes) -> Self:
        """Return the entry whose file has these bytes. Raise `Damaged` if they are corrupt."""
        content = frames.decode(frame)
        fields = {name: content[name] for name in Point._fields}
        values = {
            name.removeprefix(_VALUE_PREFIX): column
            for name, column in content.items()
            if name.startswith(_VALUE_PREFIX)
        }
        launches = [Launch(**launch) for launch in content["launches"]]
        return cls(launches, Points(fields, values), content["inputs"])

    def with_launches(self, launches: Iterable[Launch]) -> Self:
        """Return a copy of the entry that has these launches in place of its own."""
        return dataclasses.replace(self, launches=list(launches))


@dataclass(frozen=True)
class Manifest:
    """A Manifest is all that was asked of a sweep: the launches and points of all its entries."""

    launches: list[Launch]
    points: Points

    @classmethod
    def of(cls, entries: Iterable[Entry]) -> Self:
        """Combine entries into a manifest, in which each launch and each point appears once."""
        entries = list(entries)
        # A repeated launch has the same table again, and skipping it spares a costly union.
        tables: list[Points] = []
        for entry in entries:
            if entry.points not in tables:
                tables.append(entry.points)
        points = tables[0] if len(tables) == 1 else Points.union(tables)
        return cls(launches_of(entries), points)


def launches_of(entries: Iterable[Entry]) -> list[Launch]:
    """Return the distinct launches of these entries, in order.

    A launch can be in several entries, since each round of a search adds one.
    """
    launches: list[Launch] = []
    for entry in entries:
        launches += [launch for launch in entry.launches if launch not in launches]
    return launches
