"""The points of a sweep. They are kept by column, since most settings are the same in all."""

import functools
import hashlib
import itertools
import json
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tpbb.settings import Settings
from tpbb.store.records.columns import Column, RowGroups, group_rows
lazy from tpbb.model.populations import Other
lazy from tpbb.scenario import Scenario

#: While a table is built, this many points are in memory as objects at a time.
_BLOCK_SIZE = 4096


class Point(NamedTuple):
    """A Point is one combination of settings in a sweep, with the runs that were asked of it."""

    #: The hash of the settings that affect the result. The point's runs are stored under it.
    key: str
    #: The key of the map or plan that the runs need, or "" if they need none.
    map_key: str
    #: How many replicas were asked for.
    replicas: int
    #: How many of those replicas were asked for with their series.
    series: int
    #: Whether the runs use random numbers. If not, one run serves every replica.
    random: bool
    #: The keys in `values` that are configuration groups, such as "experiment".
    groups: tuple[str, ...]
    #: Keys that follow from others: those left unset (null), and interpolations (their text).
    derived: tuple[tuple[str, str | None], ...]
    #: Keys in `values` that hash code or data, each with the key that names that code or data.
    sources: tuple[tuple[str, str], ...]
    #: The times at which series are recorded, as the fields of a `Lattice`.
    t: tuple[float, float, int]
    #: The centres of the bins, as the fields of a `Lattice`.
    x: tuple[float, float, int]
    #: The value in effect for every key, and the choice from each configuration group.
    values: dict[str, Any]


@dataclass(frozen=True)
class Points:
    """Points is a table with a row for each `Point`, stored by column to save memory."""

    #: A column for each field of `Point`. The column "values" holds only each point's keys.
    fields: dict[str, Column]
    #: A column for each configuration key. A point that lacks the key has what `_default_of` gives.
    values: dict[str, Column]

    @classmethod
    def of(cls, points: Iterable[Point]) -> Points:
        """Return the table of these points, each once. Only a block of them is held at a time."""
        tables = []
        remaining = iter(points)
        while block := list(itertools.islice(remaining, _BLOCK_SIZE)):
            tables.append(cls._of_block(block))
        return cls.union(tables)

    @classmethod
    def _of_block(cls, points: list[Point]) -> Points:
        """Transpose a list of points into a table of columns, keeping any repeated points."""
        by_field = dict(zip(Point._fields, zip(*points, strict=True), strict=True))
        settings_of_points = by_field.pop("values")
        keys_of_points = Column.of([tuple(settings) for settings in settings_of_points])
        fields = {name: Column.of(values) for name, values in by_field.items()}
        fields["values"] = keys_of_points

        keys = list(dict.fromkeys(itertools.chain(*keys_of_points.labels)))
        if keys_of_points.varies:
            rows = [_with_defaults(settings, keys) for settings in settings_of_points]
        else:  # All points have the same keys in the same order, which spares the look-ups.
            rows = [settings.values() for settings in settings_of_points]
        columns = map(Column.of, zip(*rows, strict=True))
        return cls(fields, dict(zip(keys, columns, strict=True)))

    @classmethod
    def union(cls, tables: Sequence[Points]) -> Points:
        """Return each point of these tables once, with the most replicas that any asks of it."""
        all_rows = cls._concatenated(tables)
        equal_points = all_rows.grouped(all_rows.values, all_rows.fields["key"].codes)
        if equal_points.group_count == len(all_rows):
            return all_rows
        distinct = all_rows.take(equal_points.first_rows)
        for name in "replicas", "series":
            most = np.zeros(equal_points.group_count, int)
            np.maximum.at(most, equal_points.of_row, all_rows.fields[name].array(int))
            distinct.fields[name] = Column.of(most.tolist())
        return distinct

    @classmethod
    def _concatenated(cls, tables: Sequence[Points]) -> Points:
        """Return one table with the rows of all these tables, keeping any repeated points."""
        fields = {}
        for name in Point._fields:
            fields[name] = Column.concatenated([table.fields[name] for table in tables])
        values = {}
        for key in dict.fromkeys(key for table in tables for key in table.values):
            values[key] = Column.concatenated([table.column(key) for table in tables])
        return cls(fields, values)

    def __len__(self) -> int:
        """Return the number of points."""
        return len(self.fields["key"])

    def __getitem__(self, row: int) -> Point:
        """Return the point in one row of the table."""
        fields = {name: column[row] for name, column in self.fields.items()}
        keys = fields["values"]
        fields["values"] = {key: self.values[key][row] for key in keys}
        return Point(**fields)

    def __iter__(self) -> Iterator[Point]:
        """Yield the point in each row of the table."""
        return map(self.__getitem__, range(len(self)))

    @property
    def labels(self) -> dict[str, list[Any]]:
        """The distinct values of each configuration key."""
        return {key: column.labels for key, column in self.values.items()}

    def column(self, key: str) -> Column:
        """Return each point's value of a configuration key.

        Points that were stored before the key existed have its default, if they have its
        population.
        """
        if key in self.values:
            return self.values[key]
        key_lists = self.fields["values"]
        defaults = Column.of([_default_of(key, keys) for keys in key_lists.labels])
        return defaults.take(key_lists.codes)

    def codes_as_written(self, key: str) -> np.ndarray:
        """Return a code for each point, equal where the user wrote the same thing for this key.

        An interpolation counts as its text, and a key that was left unset as null, whatever
        values they led to.
        """
        not_derived = -1
        column = self.values[key]
        derived = self.fields["derived"]
        code_of_label = {label: code for code, label in enumerate(column.labels)}
        text_codes = []
        for text_of_key in map(dict, derived.labels):
            if key in text_of_key:
                text_codes.append(code_of_label.setdefault(text_of_key[key], len(code_of_label)))
            else:
                text_codes.append(not_derived)
        codes = derived.spread(text_codes, int)
        return np.where(codes == not_derived, column.codes, codes)

    def take(self, rows: np.ndarray) -> Points:
        """Return a table of only these rows, without the keys that none of their points has."""
        fields = {name: column.take(rows) for name, column in self.fields.items()}
        keys = dict.fromkeys(itertools.chain(*fields["values"].labels))
        return Points(fields, {key: self.values[key].take(rows) for key in keys})

    def grouped(self, keys: Iterable[str], *further_codes: np.ndarray) -> RowGroups:
        """Group the points that agree in these configuration keys, and in any further codes.

        Each array of further codes has a non-negative integer for each point.
        """
        key_codes = [self.column(key).codes for key in keys]
        return group_rows([*further_codes, *key_codes], len(self))

    def as_json(self, rows: np.ndarray) -> np.ndarray:
        """Return the settings of the points in these rows, each as the text of `json.dumps`.

        Each distinct value is encoded once, which is much quicker than encoding every point.
        """
        texts = np.empty(rows.size, object)
        keys_of_points = self.fields["values"]
        codes = keys_of_points.codes[rows]
        for code in np.unique(codes):  # Points with the same keys are encoded together.
            positions = np.flatnonzero(codes == code)
            members = [
                self._json_members(key, rows[positions]) for key in keys_of_points.labels[code]
            ]
            texts[positions] = ["{" + ", ".join(row) + "}" for row in zip(*members, strict=True)]
        return texts

    def _json_members(self, key: str, rows: np.ndarray) -> list[str]:
        """Return the JSON text `"key": value` for the point in each of these rows."""
        column = self.values[key].take(rows)
        members = [f"{json.dumps(key)}: {json.dumps(label)}" for label in column.labels]
        return list(column.spread(members, object).tolist())

    @functools.cached_property
    def tags(self) -> np.ndarray:
        """A 64-bit hash of each point's settings, which tells the view when `config` changes."""
        tags = np.zeros(len(self), np.uint64)
        columns = [("", self.fields["values"]), *self.values.items()]
        for key, column in columns:
            # None counts as 0, so that a key which only other points have changes nothing.
            label_tags = [
                0 if label is None else tag_of(repr((key, label))) for label in column.labels
            ]
            tags += column.spread(label_tags, np.uint64)
        return tags


def _with_defaults(settings: dict[str, Any], keys: list[str]) -> list[Any]:
    """Return a point's values of these keys, with the default for each key that it lacks."""
    return [settings[key] if key in settings else _default_of(key, settings) for key in keys]


def _default_of(key: str, present: Container[str]) -> Any:
    """Return a key's value at a point that lacks it, and has the keys that are `present`.

    A point that was stored before the key existed has the key's default. The value is None if the
    key has no default, as `kernel.ff.params.a` hasn't, or if the point lacks the key's population.
    """
    if key.startswith("others."):
        _, name, setting = key.split(".", 2)
        return _defaults(Other).get(setting) if f"others.{name}.mass" in present else None
    return _defaults(Scenario).get(key)


@functools.cache
def _defaults(group: type[Settings]) -> dict[str, Any]:
    """Return the default of every setting in a group, by its dotted key."""
    return group().flat()


def tag_of(text: str) -> int:
    """Return a 64-bit hash of a text. Unlike Python's `hash`, it is the same in every process."""
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest())
