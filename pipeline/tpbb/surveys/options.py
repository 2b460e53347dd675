"""The user's settings for reading a survey, which docs/how-to/surveys.md describes."""

import dataclasses
import functools
import itertools
from typing import NamedTuple, Self

import numpy as np

from tpbb.surveys.cells import is_number, normalise


class ScaleEnds(NamedTuple):
    """The answers that become the opinions −1 and 1. On a reversed scale, `low` is the larger."""

    low: float
    high: float


@dataclasses.dataclass(frozen=True)
class SurveyOptions:
    """The settings of an initial law of the kind `file`, which say how its survey is read."""

    #: The column of answers for each axis. All are None if the user named no column.
    columns: tuple[str | None, ...]
    #: The column of the respondents' weights.
    weights: str | None = None
    #: The ends of the scale, for each column of answers.
    scale: tuple[ScaleEnds, ...] | None = None
    #: The codes and texts that mean no answer.
    missing: tuple[str, ...] = ()
    #: The answers' texts, from the lowest to the highest, for each column of answers.
    labels_by_column: tuple[tuple[str, ...], ...] = ()
    #: Whether each category's answers are spread evenly over its cell of [−1, 1].
    spread: bool = False
    #: The decimal mark: "point", "comma" or "auto".
    decimal: str = "auto"
    #: A workbook's sheet, by its name or its position.
    sheet: str | None = None

    def by_column(self) -> list[Self]:
        """Return the options for each column of answers alone, with its own scale and labels."""
        return [
            dataclasses.replace(
                self,
                columns=(column,),
                scale=self.scale and (self.scale[axis],),
                labels_by_column=self.labels_by_column[axis : axis + 1],
            )
            for axis, column in enumerate(self.columns)
        ]

    @functools.cached_property
    def labels(self) -> tuple[str, ...]:
        """The labels of all columns, by which the table is found. Only one column's have ranks."""
        return tuple(itertools.chain(*dict.fromkeys(self.labels_by_column)))

    @property
    def must_guess_column(self) -> bool:
        """Whether the user named no column of answers, so that the reader has to find it."""
        return self.columns[0] is None

    @property
    def named_columns(self) -> list[str]:
        """The columns that the user named: those of the answers, and then that of the weights."""
        return [name for name in (*self.columns, self.weights) if name]

    @property
    def answer_headings(self) -> list[str]:
        """The columns of answers that the user named by a heading, and not by a position."""
        return [name for name in self.columns if name and not is_number(name)]

    @property
    def expected_texts(self) -> list[str]:
        """The headings, codes and labels that the user typed, and that the file should hold."""
        return [text for text in (*self.named_columns, *self.missing, *self.labels) if text]

    @functools.cached_property
    def label_ranks(self) -> dict[str, int]:
        """The rank of each label, from 0 for the lowest answer, by the label's normalised text."""
        return {normalise(label): rank for rank, label in enumerate(self.labels)}

    @functools.cached_property
    def missing_texts(self) -> set[str]:
        """The normalised text of every code that the user listed as meaning no answer."""
        return {normalise(code) for code in self.missing}

    def label_values(self, ends: ScaleEnds) -> list[float]:
        """Return the number that each label stands for. They rise evenly between a scale's ends."""
        return np.linspace(min(ends), max(ends), len(self.labels)).tolist()

    def is_answer(self, cell: str) -> bool:
        """Tell whether a cell could be an answer: it holds a number, or one of the labels."""
        return is_number(cell) or (bool(self.labels) and normalise(cell) in self.label_ranks)
