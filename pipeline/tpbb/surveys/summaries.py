"""Says what was read from a survey, so that the user can check it against the codebook."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from tpbb.errors import plural
from tpbb.surveys.cells import means_no_value, normalise
from tpbb.surveys.options import ScaleEnds, SurveyOptions
from tpbb.surveys.tables import SurveyColumn, with_label

#: A column with more distinct answers than this is described by its range alone.
_MAX_COUNTED_ANSWERS = 12


def describe_column(
    column: SurveyColumn,
    answers: np.ndarray,
    weights: np.ndarray,
    ends: ScaleEnds,
    options: SurveyOptions,
) -> str:
    """Return a sentence with the count of each answer in a column, or their range, and their mean.

    `answers` are on the survey's own scale, and are those of the respondents who are used.
    """
    labels = column.value_labels
    if options.labels:
        labels = dict(zip(options.label_values(ends), options.labels, strict=True))

    distinct, counts = np.unique(answers, return_counts=True)
    if distinct.size > _MAX_COUNTED_ANSWERS:
        contents = f"answers from {distinct[0]:g} to {distinct[-1]:g}"
    else:
        contents = ", ".join(
            f"{plural(int(count), 'answer')} of {with_label(answer, labels)}"
            for answer, count in zip(distinct, counts, strict=True)
        )
    kind_of_mean = "weighted mean" if options.weights else "mean"
    mean = np.average(answers, weights=weights)
    return f"Column {column.name!r} has {contents}, with a {kind_of_mean} of {mean:.4g}."


def describe_survey(
    states: np.ndarray, weights: np.ndarray, respondents: int, column_descriptions: list[str]
) -> str:
    """Say how many of a survey's `respondents` are used, what they answered, and their mean state.

    `states` is over (used respondent, axis).
    """
    # Rounding removes the noise from a mean of 0, and the sum turns -0.0 into 0.0.
    means = np.average(states, axis=0, weights=weights).round(12) + 0.0
    mean = ", ".join(f"{value:.3g}" for value in means)
    counts = f"{plural(len(states), 'answer')} used, {respondents - len(states):,} left out"
    columns = " ".join(column_descriptions)
    return f"{counts}. {columns} As opinions in the model, their mean is {mean}."


def describe_unlisted_marks(
    columns: Sequence[SurveyColumn], answers: np.ndarray, options: SurveyOptions
) -> str:
    """List the texts that were taken as no answer although `missing` lacks them: "2 × 'None'".

    `answers` is over (respondent, column), with NaN for no answer. Empty cells aren't listed.
    """
    marks: Counter[str] = Counter()
    for column, column_answers in zip(columns, answers.T, strict=True):
        if isinstance(column.cells, np.ndarray):
            continue
        unanswered = np.flatnonzero(np.isnan(column_answers)).tolist()
        left_out = Counter(column.cells[row].strip() for row in unanswered)
        for cell, count in left_out.items():
            if cell and means_no_value(cell) and normalise(cell) not in options.missing_texts:
                marks[cell] += count
    return ", ".join(f"{count:,} × {mark!r}" for mark, count in marks.most_common())
