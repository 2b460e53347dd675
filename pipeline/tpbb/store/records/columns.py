"""Columns of a table whose rows repeat a few labels, as the settings of a sweep's points do."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


@dataclass(frozen=True, eq=False)
class Column:
    """A Column holds a value for each row of a table, as distinct labels and a code for each row.

    The value in row i is `labels[codes[i]]`. That is like a `pandas.Categorical`, but None is an
    ordinary label, and a constant column takes no memory for its rows.
    """

    #: The distinct values, in the order of the rows where they first appear.
    labels: list[Any]
    #: For each row, the index of its value in `labels`.
    codes: np.ndarray

    @classmethod
    def constant(cls, label: Any, size: int) -> Column:
        """Return a column with the same label in each of `size` rows. Its codes take no memory."""
        labels = [label] if size else []
        return cls(labels, np.broadcast_to(np.int32(0), size))

    @classmethod
    def of(cls, values: Sequence[Hashable]) -> Column:
        """Return the column that has these values, one for each row."""
        if values and values.count(values[0]) == len(values):
            return cls.constant(values[0], len(values))
        code_of_label: dict[Hashable, int] = {}
        codes = [code_of_label.setdefault(value, len(code_of_label)) for value in values]
        return cls(list(code_of_label), np.array(codes, np.int32))

    @classmethod
    def concatenated(cls, columns: Sequence[Column]) -> Column:
        """Return one column with the rows of all these columns, one column after another."""
        # This has a row for each label of each column, so its codes translate their codes.
        all_labels = cls.of([label for column in columns for label in column.labels])
        if len(all_labels.labels) == 1:
            return cls.constant(all_labels.labels[0], sum(map(len, columns)))
        label_rows = [np.empty(0, np.int64)]
        offset = np.int64(0)
        for column in columns:
            label_rows.append(offset + column.codes)
            offset += len(column.labels)
        return cls(all_labels.labels, all_labels.codes[np.concatenate(label_rows)])

    def __len__(self) -> int:
        """Return the number of rows."""
        return len(self.codes)

    def __getitem__(self, row: int) -> Any:
        """Return the value in one row."""
        return self.labels[self.codes[row]]

    def __eq__(self, other: Any) -> bool:
        """Tell whether two columns have the same labels, and the same one in every row."""
        return self.labels == other.labels and np.array_equal(self.codes, other.codes)

    @property
    def varies(self) -> bool:
        """Whether the column has more than one distinct value."""
        return len(self.labels) > 1

    def take(self, rows: np.ndarray) -> Column:
        """Return a column of only these rows, without the labels that none of them has."""
        if not self.varies:
            label = self.labels[0] if self.labels else None
            return self.constant(label, len(rows))
        old_codes = self.codes[rows]
        groups = group_rows([old_codes], len(rows))
        labels = [self.labels[code] for code in old_codes[groups.first_rows]]
        return Column(labels, groups.of_row)

    def spread(self, value_of_each_label: Iterable[Any], dtype: Any) -> np.ndarray:
        """Turn one value for each of the column's labels into an array with one for each row.

        So a function of the column is computed once for each distinct label, not for each row.
        """
        return np.array(list(value_of_each_label), dtype)[self.codes]

    def array(self, dtype: Any) -> np.ndarray:
        """Return the value of every row, as an array of this dtype."""
        return self.spread(self.labels, dtype)


class RowGroups(NamedTuple):
    """RowGroups divide a table's rows into groups, numbered in the order of their first rows."""

    #: For each row, the number of its group.
    of_row: np.ndarray
    #: For each group, its first row.
    first_rows: np.ndarray

    @property
    def group_count(self) -> int:
        """The number of groups."""
        return self.first_rows.size


def group_rows(code_arrays: Iterable[np.ndarray], size: int) -> RowGroups:
    """Group the `size` rows of a table, so that the rows of a group agree in every array of codes.

    Each array has a non-negative integer for each row. Without any, all rows form one group.
    """
    group_of_row = np.zeros(size, np.int64)
    first_rows = np.arange(min(size, 1))
    for codes in code_arrays:
        can_split = first_rows.size < size and codes.any()
        if can_split:
            # This is one integer for each pair of a group and a code.
            pairs = group_of_row * (int(codes.max()) + 1) + codes
            _, first_rows, group_of_row = np.unique(pairs, return_index=True, return_inverse=True)
    # `np.unique` numbers the groups by value, and they are wanted in the order of appearance.
    rank_of_group = np.argsort(np.argsort(first_rows)).astype(np.int32)
    return RowGroups(rank_of_group[group_of_row], np.sort(first_rows))
