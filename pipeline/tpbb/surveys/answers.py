"""Turns a column's cells into numbers on the survey's own scale, with NaN for no answer."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from tpbb.errors import InputError
from tpbb.settings import brief
from tpbb.surveys.cells import is_number, may_be_answer, means_no_value, normalise, to_float
from tpbb.surveys.decimals import DecimalMarkError, check_decimal_marks
from tpbb.surveys.options import ScaleEnds, SurveyOptions
from tpbb.surveys.tables import SurveyColumn, SurveyTable, with_label

#: A message lists at most this many codes outside the scale, or this many unknown texts.
_MAX_LISTED_CODES = 12
_MAX_LISTED_TEXTS = 30
#: A listed text is cut off after this many characters.
_MAX_TEXT_LENGTH = 80
#: An answer counts as a category if it is no further from one than this share of a step.
_CATEGORY_TOLERANCE = 1e-9


@dataclass
class _CellsByKind:
    """The distinct cells of a column, sorted by what they are. Missing codes are left out."""

    #: The cells that are among the user's labels, each with the number that it stands for.
    labelled: dict[str, float] = field(default_factory=dict)
    #: The cells that are taken as numbers, each with its normalised text.
    numbers: dict[str, str] = field(default_factory=dict)
    #: The cells that are empty, or have a mark for no value such as NA.
    no_value: list[str] = field(default_factory=list)
    #: All other cells, each with the text by which a message shows it.
    unknown: dict[str, str] = field(default_factory=dict)


def read_answers(
    table: SurveyTable, column: SurveyColumn, ends: ScaleEnds, options: SurveyOptions
) -> np.ndarray:
    """Return each respondent's answer in one column as a number, or NaN for no answer.

    Raises `InputError`, with the column and the line, for a cell that isn't an answer on the scale
    with these `ends`.
    """
    try:
        answers = _parse_column(table, column, options, options.label_values(ends))
        _check_within_scale(answers, table, column, ends, options)
        if options.spread:
            _check_on_categories(answers, table, column, ends, options)
    except InputError as error:
        raise InputError(f"column {column.name!r}, {error}") from None
    return answers


def read_weights(table: SurveyTable, options: SurveyOptions) -> np.ndarray:
    """Return each respondent's weight, or NaN for none. Without a column of weights, all are 1.

    Numeric codes for a missing answer, such as 99, don't apply here: they may be real weights.
    """
    if options.weights is None:
        return np.ones(len(table.row_numbers))
    column = table.columns[-1]
    without_value_labels = SurveyColumn(column.name, column.cells)
    missing_words = tuple(code for code in options.missing if not is_number(code))
    for_weights = SurveyOptions(options.columns, missing=missing_words, decimal=options.decimal)
    try:
        return _parse_column(table, without_value_labels, for_weights, label_values=[])
    except InputError as error:
        # The rest of the message is advice on `labels`, which weights don't have.
        problem = str(error).partition(" Its texts are")[0]
        raise InputError(f"the weights {column.name!r}, {problem}") from None


def _check_within_scale(
    answers: np.ndarray,
    table: SurveyTable,
    column: SurveyColumn,
    ends: ScaleEnds,
    options: SurveyOptions,
) -> None:
    """Raise `InputError`, with its line, for the first answer beyond the ends of the scale."""
    outside = np.flatnonzero((answers < min(ends)) | (answers > max(ends)))
    if not outside.size:
        return
    first = outside[0]
    answer = f"{table.locate(first)}: {with_label(answers[first], column.value_labels)}"
    if not options.scale:
        raise InputError(f"{answer} is too large for an opinion.")
    codes = ", ".join(f"{code:.12g}" for code in np.unique(answers[outside])[:_MAX_LISTED_CODES])
    raise InputError(
        f"{answer} is outside the scale {ends.low:g} to {ends.high:g}. If they mean no answer, "
        f"list [{codes}] in `missing`."
    )


def _check_on_categories(
    answers: np.ndarray,
    table: SurveyTable,
    column: SurveyColumn,
    ends: ScaleEnds,
    options: SurveyOptions,
) -> None:
    """Raise `InputError` for the first answer between two categories, which can't be spread.

    The categories are the user's labels, or else the whole steps between the scale's ends.
    """
    low, high = sorted(ends)
    steps_in_scale = len(options.labels) - 1 if options.labels else high - low
    steps = (answers - low) / (high - low) * steps_in_scale
    between = np.flatnonzero(np.abs(steps - steps.round()) > _CATEGORY_TOLERANCE)
    if between.size:
        first = between[0]
        raise InputError(
            f"{table.locate(first)}: {with_label(answers[first], column.value_labels)} lies "
            "between two categories, so `spread` has no cell for it."
        )


def _parse_column(
    table: SurveyTable, column: SurveyColumn, options: SurveyOptions, label_values: list[float]
) -> np.ndarray:
    """Return the number in each cell of a column, or NaN where the cell means no answer.

    `label_values` are the numbers that the user's labels stand for. Raises `InputError`, with its
    line, for an unknown text and for a number that could be read in two ways.
    """
    if not isinstance(column.cells, np.ndarray):
        cells = column.cells
    elif options.labels:
        cells = [f"{number:g}" for number in column.cells]  # labels are matched as texts
    else:
        is_missing = np.isin(column.cells, _missing_numbers(options))
        return np.where(is_missing, np.nan, column.cells)

    kinds = _classify_cells(cells, column.value_labels, options, label_values)
    kinds.unknown.update(_marks_that_may_be_answers(kinds, options))
    for cell, shown in kinds.unknown.items():
        if advice := _advice_on_split_text(shown, options):
            raise InputError(f"{table.locate(cells.index(cell))}: {brief(shown)} {advice}")
    if kinds.unknown:
        cell, shown = next(iter(kinds.unknown.items()))
        advice = _advice_on_texts(_texts_to_list(cells, kinds, column, options), options)
        raise InputError(f"{table.locate(cells.index(cell))}: {brief(shown)} {advice}")
    try:
        check_decimal_marks(kinds.numbers, options.decimal, table.delimiter)
    except DecimalMarkError as error:
        place = table.locate(cells.index(error.cell))
        raise InputError(f"{place}: {brief(error.cell)} {error.problem}") from None

    values = kinds.labelled | {cell: to_float(text) for cell, text in kinds.numbers.items()}
    return np.array([values.get(cell, np.nan) for cell in cells])


def _missing_numbers(options: SurveyOptions) -> list[float]:
    """Return the user's numeric codes for no answer as numbers, so that 98 matches 98.0."""
    return [to_float(code) for code in options.missing_texts if is_number(code)]


def _classify_cells(
    cells: Sequence[str],
    value_labels: Mapping[float, str],
    options: SurveyOptions,
    label_values: list[float],
) -> _CellsByKind:
    """Sort a column's distinct cells into labels, numbers, marks for no value and unknown texts.

    `value_labels` are a Stata or SPSS file's own texts for its codes. The user's `labels` and
    `missing` may name a code by that text. `label_values` are the numbers for the user's labels.
    """
    missing_numbers = _missing_numbers(options)
    kinds = _CellsByKind()
    for cell in dict.fromkeys(cells):
        text = normalise(cell)
        number = to_float(text) if is_number(text) else None
        file_label = "" if number is None else value_labels.get(number, "")
        names = [normalise(file_label), text] if file_label else [text]
        if number in missing_numbers or options.missing_texts.intersection(names):
            continue

        ranks = [options.label_ranks[name] for name in names if name in options.label_ranks]
        # Beside labels, a number needs a scale to lie on, and may not be a code for another text.
        number_is_allowed = not options.labels or (options.scale and not file_label)
        if ranks:
            kinds.labelled[cell] = label_values[ranks[0]]
        elif number is not None and number_is_allowed:
            kinds.numbers[cell] = text
        elif means_no_value(text):
            kinds.no_value.append(cell)
        else:
            kinds.unknown[cell] = file_label or " ".join(cell.split())
    return kinds


def _marks_that_may_be_answers(kinds: _CellsByKind, options: SurveyOptions) -> dict[str, str]:
    """Return a column's marks such as "None" that the user must list as a label or as missing.

    In a column of numbers they mean no answer. Among texts, a respondent may have chosen them.
    Each comes with the text by which a message shows it.
    """
    texts = [*kinds.labelled, *kinds.unknown]
    has_words = not all(map(is_number, texts))
    has_numbers = any(map(is_number, [*texts, *kinds.numbers]))
    if has_numbers and not has_words:
        return {}
    other_answers = [*options.labels, *kinds.unknown]
    return {mark: mark.strip() for mark in kinds.no_value if may_be_answer(mark, other_answers)}


def _texts_to_list(
    cells: Sequence[str], kinds: _CellsByKind, column: SurveyColumn, options: SurveyOptions
) -> list[str]:
    """Return a column's unknown texts, for the user to paste into `labels` or `missing`.

    They come in the order of the file's own codes if it has any, and else as they first appear.
    """
    shown = kinds.unknown
    if not options.labels and may_be_answer("-", kinds.unknown):
        shown = shown | kinds.numbers  # on a scale such as -, 0, + the number is a label too
    ordered = [cell for cell in dict.fromkeys(cells) if cell in shown]
    if column.value_labels and all(map(is_number, ordered)):
        ordered.sort(key=float)
    return [shown[cell] for cell in ordered]


def _advice_on_texts(texts: Iterable[str], options: SurveyOptions) -> str:
    """Return the end of a message about an unknown text, which says where to list all `texts`."""
    distinct = list({normalise(text): text for text in texts}.values())
    items = [_as_list_item(text[:_MAX_TEXT_LENGTH]) for text in distinct[:_MAX_LISTED_TEXTS]]
    listed = f"[{', '.join(items)}]"
    if len(distinct) > len(items):
        listed += f" and {len(distinct) - len(items):,} more"

    if not options.labels:
        return (
            f"is not a plain number. Its texts are {listed}. Put the answers among them in "
            "`labels`, from the lowest to the highest, and the rest in `missing`."
        )
    advice = f"is not among the `labels`. Add {listed} to those, or to `missing`."
    if any(map(is_number, distinct)):
        advice += " To take numbers as they are, set `scale` too."
    return advice


def _advice_on_split_text(text: str, options: SurveyOptions) -> str:
    """Return the end of a message about an unknown text that the user listed without quotes.

    The list then has the parts between the text's commas. For any other text the result is empty.
    """
    parts = {normalise(part) for part in text.split(",")}
    for key, listed in ("labels", options.label_ranks), ("missing", options.missing_texts):
        if "," in text and parts.issubset(listed):
            return (
                f"is not in `{key}`, because its comma has split it there. Put it in quotes within "
                f"the list. On the command line, quote the list too, as in "
                f'{key}="[..., {text!r}, ...]".'
            )
    return ""


def _as_list_item(text: str) -> str:
    """Quote a text where YAML or the command line would misread it inside a list."""
    needs_quotes = re.search(r"""[,\[\]()'"?]|^\W""", text)
    return repr(text) if needs_quotes else text
