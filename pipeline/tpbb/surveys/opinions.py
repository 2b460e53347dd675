"""Turns a survey's table into the empirical law of its respondents' opinions."""

import hashlib
from typing import NamedTuple

import numpy as np

from tpbb.errors import InputError
from tpbb.surveys import summaries
from tpbb.surveys.answers import read_answers, read_weights
from tpbb.surveys.options import ScaleEnds, SurveyOptions
from tpbb.surveys.tables import SurveyColumn, SurveyTable

#: More distinct values than this are replaced by as many quantiles, since tasks carry them.
MAX_VALUES = 100_000
#: Without a scale, an answer of a larger size than this is refused.
LARGEST_ANSWER = 1e6
#: Shares are rounded to so many decimals, so that the order of a sum's terms rarely changes a key.
_SHARE_DECIMALS = 14
_FINGERPRINT_LENGTH = 24


class Opinions(NamedTuple):
    """The empirical law of a survey's answers as states, with an account of how it was read.

    A sweep stores these fields under their names. It leaves out `columns`, `summary`, `doubts` and
    `marks`, which quote the respondents' file.
    """

    #: The distinct states in rising order. With several axes, each state is a row.
    values: np.ndarray
    #: The share of the total weight at or before each of the values.
    cumulative: np.ndarray
    #: The number of respondents who have every answer, and a weight.
    used: int
    #: The number of respondents who lack an answer.
    missing: int
    #: A hash of this law.
    fingerprint: str
    #: A hash of the whole file.
    content: str = ""
    #: The number of respondents who have every answer, but no weight.
    unweighted: int = 0
    #: For each axis, the width of the cell that an answer is spread over. Empty without `spread`.
    widths: tuple[float, ...] = ()
    #: The columns of answers for a message, such as "column 'Q1'".
    columns: str = ""
    #: A few sentences that say what was read.
    summary: str = ""
    #: Warnings of what was guessed.
    doubts: tuple[str, ...] = ()
    #: The texts that were taken as no answer although `missing` lacks them, such as "2 × 'None'".
    marks: str = ""

    @property
    def states(self) -> np.ndarray:
        """The distinct states over (state, axis), even where there is only one axis."""
        return self.values.reshape(len(self.values), -1)


class PathWithLaw(str):
    """A survey's path that carries the law once read from it, so the file need not be there."""

    law: Opinions

    @classmethod
    def of(cls, path: str, law: Opinions) -> PathWithLaw:
        """Attach to a survey's path the law that was read from that file."""
        measured = cls(path)
        measured.law = law
        return measured


class _Distribution(NamedTuple):
    """Distinct states in rising order, and the share of the total weight at or before each."""

    values: np.ndarray
    cumulative: np.ndarray


class _Reading(NamedTuple):
    """A _Reading is one column of answers, with the options that apply to it alone."""

    column: SurveyColumn
    options: SurveyOptions

    @property
    def ends(self) -> ScaleEnds:
        """The scale's ends. If none is set, labels count from 1, and numbers have a wide range."""
        if self.options.scale:
            return self.options.scale[0]
        if self.options.labels:
            return ScaleEnds(1.0, float(len(self.options.labels)))
        return ScaleEnds(-LARGEST_ANSWER, LARGEST_ANSWER)

    @property
    def cell_width(self) -> float:
        """The width of each equal cell of [−1, 1], one for a label or else for a whole step."""
        low, high = self.ends
        return 2 / (len(self.options.labels) or abs(high - low) + 1)

    def states(self, answers: np.ndarray) -> np.ndarray:
        """Map answers linearly from the scale to [−1, 1], or to the middles of their cells.

        Without a scale or labels, the answers are the states.
        """
        if not self.options.scale and not self.options.labels:
            return answers
        low, high = self.ends
        states = (2 * answers - (low + high)) / (high - low)
        return states * (1 - self.cell_width / 2) if self.options.spread else states


def opinions_from_table(table: SurveyTable, options: SurveyOptions) -> Opinions:
    """Parse a survey's table, and return the weighted law of its answers as states.

    A respondent counts only with an answer in every column, and with a weight.
    """
    columns = table.columns[: len(options.columns)]
    readings = [
        _Reading(column, own) for column, own in zip(columns, options.by_column(), strict=True)
    ]
    answers = np.column_stack(
        [read_answers(table, reading.column, reading.ends, reading.options) for reading in readings]
    )
    weights = read_weights(table, options)
    has_answers = ~np.isnan(answers).any(axis=1)
    is_used = has_answers & ~np.isnan(weights)
    _check_weights(weights, has_answers, is_used, table)

    used_answers = answers[is_used]
    used_weights = weights[is_used]
    widths = np.array([reading.cell_width for reading in readings if options.spread], float)
    states = np.empty_like(used_answers)
    descriptions = []
    for axis, reading in enumerate(readings):
        of_axis = used_answers[:, axis]
        states[:, axis] = reading.states(of_axis)
        descriptions.append(
            summaries.describe_column(
                reading.column, of_axis, used_weights, reading.ends, reading.options
            )
        )
    law = _weighted_distribution(states, used_weights)
    hashed = law.values.tobytes() + law.cumulative.tobytes() + widths.tobytes()
    return Opinions(
        values=law.values,
        cumulative=law.cumulative,
        used=len(states),
        missing=int((~has_answers).sum()),
        fingerprint=hashlib.sha256(hashed).hexdigest()[:_FINGERPRINT_LENGTH],
        unweighted=int((has_answers & ~is_used).sum()),
        widths=tuple(widths.tolist()),
        columns=" and ".join(f"column {column.name!r}" for column in columns),
        summary=summaries.describe_survey(states, used_weights, len(answers), descriptions),
        doubts=table.doubts,
        marks=summaries.describe_unlisted_marks(columns, answers, options),
    )


def _check_weights(
    weights: np.ndarray, has_answers: np.ndarray, is_used: np.ndarray, table: SurveyTable
) -> None:
    """Raise `InputError` if a used respondent's weight is negative or infinite, or if all are 0.

    All three arrays are over the table's respondents.
    """
    is_valid = (weights >= 0) & (weights < np.inf)
    invalid = np.flatnonzero(is_used & ~is_valid)
    if invalid.size:
        first = invalid[0]
        raise InputError(f"{table.locate(first)}: {weights[first]:g} is not a weight of 0 or more")
    if not has_answers.any():
        raise InputError("it has no answers")
    if not weights[is_used].any():
        raise InputError("it has no answers with any weight")


def _weighted_distribution(states: np.ndarray, weights: np.ndarray) -> _Distribution:
    """Return the distribution function of weighted states, which are over (respondent, axis).

    On a single axis the values are a flat array. Too many values are reduced to their quantiles.
    """
    has_weight = weights > 0
    states = states[has_weight] + 0.0  # the sum turns -0.0 into 0.0, which hashes differently
    axis = 0 if states.shape[1] > 1 else None
    values, value_of_respondent = np.unique(states, return_inverse=True, axis=axis)
    cumulative = np.cumsum(np.bincount(value_of_respondent.ravel(), weights[has_weight]))
    cumulative = np.round(cumulative / cumulative[-1], _SHARE_DECIMALS)
    if len(values) <= MAX_VALUES:
        return _Distribution(values, cumulative)

    levels = (np.arange(MAX_VALUES) + 0.5) / MAX_VALUES
    half_a_share = levels[0]
    return _Distribution(values[np.searchsorted(cumulative, levels)], levels + half_a_share)
