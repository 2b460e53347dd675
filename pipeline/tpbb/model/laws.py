"""The kinds of law that a population's states may have at t = 0.

Every law is sampled by inverting its distribution function: `Law.sample` maps levels, which are
uniform numbers in [0, 1), to states. The axes are independent of each other, except for those of a
survey's file, and of a density in x1, x2 and so on.
"""

import functools
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tpbb import settings
from tpbb.errors import InputError, SettingError
from tpbb.model import distributions
from tpbb.settings import (
    Settings,
    Texts,
    axis_by_axis,
    canonical,
    check_interval,
    flag,
    number,
    one_of,
    per_axis,
    position,
    setting,
    subgroup,
    text,
    texts,
)
from tpbb.surveys.cells import normalise
from tpbb.surveys.files import read_opinions
from tpbb.surveys.opinions import Opinions
from tpbb.surveys.options import ScaleEnds, SurveyOptions
from tpbb.user.formulas import Formula, formula

KINDS = ["uniform", "normal", "beta", "point", "density", "file"]
#: These keys say how a law of the kind `file` is read.
SURVEY_KEYS = (
    "path",
    "column",
    "weights",
    "scale.low",
    "scale.high",
    "missing",
    "labels",
    "spread",
    "sheet",
    "decimal",
)
#: The bulk of a density leaves out a tail of this mass at each end.
FAR_TAIL = 1e-5
#: The bulk of a normal or a beta law reaches this many standard deviations from its mean.
DEVIATIONS = 4.5
#: By default, a normal law's support is this many standard deviations wide.
_DEVIATIONS_IN_SUPPORT = 6
#: A spread survey's support is rounded to so many decimals, so that its ends are exactly ±1.
_SUPPORT_DECIMALS = 12
#: A setting of this type is one number for all axes, or one for each.
Numbers = float | tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Scale(Settings):
    """The ends of a survey's scale, which become −1 and 1. A `low` above `high` reverses it.

    Examples
    --------
    >>> from_one_to_seven = tpbb.Scale(low=1, high=7)
    >>> tpbb.Initial(scale=from_one_to_seven).scale.high
    7.0
    """

    low: Numbers | None = setting(None, per_axis(number()), "The answer that becomes −1.")
    high: Numbers | None = setting(None, per_axis(number()), "The answer that becomes 1.")

    def _check(self) -> None:
        """Raise `SettingError` if only one end of the scale is set, or if the ends are equal."""
        if (self.low is None) != (self.high is None):
            raise SettingError("low" if self.low is None else "high", "a scale needs both ends")
        if self.low is None:
            return
        for low, high in axis_by_axis(self.low, self.high):
            if low == high:
                raise SettingError("low", f"the scale is empty: both ends are {low:g}")


class _Marginal(NamedTuple):
    """The support of a law along one axis, and the parameters of its shape there."""

    low: float
    high: float
    #: These are a normal law's mean and deviation, or a beta law's α and β. Other kinds have none.
    parameters: tuple[float, ...] = ()


def _parse_missing_codes(value: Any) -> str | tuple[str, ...]:
    """Parse the setting `missing`, which is a list of codes, or a single text or number."""
    return text(value) if isinstance(value, str | int | float) else texts(value)


def _parse_labels(value: Any) -> tuple[Any, ...]:
    """Parse the setting `labels`: one list of texts, or a possibly empty list for each axis."""
    value = value.tolist() if hasattr(value, "tolist") else value
    is_nested = isinstance(value, list | tuple) and any(
        isinstance(item, list | tuple) for item in value
    )
    if not is_nested:
        return texts(value)
    return per_axis(lambda labels: Texts() if labels in ([], ()) else texts(labels))(value)


@dataclass(frozen=True, kw_only=True)
class Law(Settings):
    """The probability law of a population's states at t = 0.

    `kind` is uniform, normal, beta, point, density or file, and each kind reads only its own keys.
    """

    kind: str = setting("uniform", one_of(KINDS), f"The kind of law: {', '.join(KINDS)}.")
    low: Numbers = setting(
        -1.0, per_axis(position), "The support's lower end, for uniform, normal, beta and density."
    )
    high: Numbers = setting(
        1.0, per_axis(position), "Its upper end. On one of several axes it may equal low."
    )
    mean: Numbers | None = setting(
        None,
        per_axis(position),
        "A normal law's mean before it is cut to the support. By default the middle.",
    )
    std: Numbers | None = setting(
        None,
        per_axis(number(at_least=1e-9, at_most=1e6)),
        "Its standard deviation before that. By default a sixth of the width.",
    )
    alpha: float = setting(
        2.0, number(at_least=1e-3, at_most=1e6), "A beta law's first shape parameter."
    )
    beta: float = setting(
        2.0, number(at_least=1e-3, at_most=1e6), "A beta law's second shape parameter."
    )
    value: Numbers | None = setting(None, per_axis(position), "With kind=point, where it lies.")
    expr: str | float | None = setting(
        None, formula("x"), "With kind=density, a formula in x. It need not be normalised."
    )
    path: str | None = setting(None, settings.path, "With kind=file, a survey's file.")
    column: str | tuple[str, ...] | None = setting(
        None, per_axis(text), "The column of answers for each axis, by heading or position from 0."
    )
    weights: str | None = setting(None, text, "The survey's column of weights.")
    scale: Scale = subgroup(Scale(), "The answers that become −1 and 1.")
    missing: str | tuple[str, ...] | None = setting(
        None, _parse_missing_codes, "Further codes for a missing answer, as a list."
    )
    labels: tuple[Any, ...] | None = setting(
        None,
        _parse_labels,
        "The answers' texts, from the lowest to the highest, or such a list for each axis.",
    )
    spread: bool = setting(
        False, flag, "Whether each category's answers are spread over an equal cell of [−1, 1]."
    )
    sheet: str | None = setting(None, text, "A workbook's sheet, by its name or position from 0.")
    decimal: str = setting(
        "auto",
        one_of(["auto", "point", "comma"]),
        "The decimal mark, for numbers such as 1,234: auto, point or comma.",
    )

    def _check(self) -> None:
        """Raise `SettingError` if the support is empty, or the kind's own keys give no law."""
        intervals = axis_by_axis(self.low, self.high)
        for low, high in intervals:
            is_a_point_on_one_axis = low == high and len(intervals) > 1
            if not is_a_point_on_one_axis:
                check_interval(low, high)

        if self.kind == "file":
            self.opinions  # noqa: B018  (once it is cached, the law travels to the workers)
        elif self.kind == "point" and self.value is None:
            raise SettingError("value", "must be given when kind is point")
        elif self.kind == "density":
            self._check_density()

    def _check_density(self) -> None:
        """Raise `SettingError` if `expr` is missing, or isn't a density on some axis's interval.

        A density in x1, x2 and so on can only be checked later, once the dimension is known.
        """
        if self.expr is None:
            raise SettingError("expr", "must be given when kind is density")
        if not self.independent:
            return
        for low, high in axis_by_axis(self.low, self.high):
            if low < high:
                distributions.density_quantiles(self.expr, low, high)

    @functools.cached_property
    def opinions(self) -> Opinions:
        """The empirical law of the answers in the survey at `path`, for the kind `file`."""
        if self.path is None:
            raise SettingError("path", "must be given when kind is file")
        options = self._survey_options()
        for of_column in options.by_column():
            _check_categories(of_column)
        try:
            return read_opinions(self.path, options)
        except InputError as error:
            raise SettingError("path", str(error)) from None

    def _survey_options(self) -> SurveyOptions:
        """Gather a survey's settings, with a column, a scale and labels for each axis."""
        # A single list of labels serves all axes. As a list, it isn't taken for a value for each.
        labels = self.labels if type(self.labels) is tuple else list(self.labels or ())
        axes = axis_by_axis(self.column, self.scale.low, self.scale.high, labels)
        scale = None
        if self.scale.low is not None:
            scale = tuple(ScaleEnds(low, high) for _, low, high, _ in axes)
        return SurveyOptions(
            columns=tuple(column for column, *_ in axes),
            weights=self.weights,
            scale=scale,
            missing=_split_missing_codes(self.missing or ()),
            labels_by_column=tuple(tuple(of_axis) for *_, of_axis in axes),
            spread=self.spread,
            decimal=self.decimal,
            sheet=self.sheet,
        )

    @property
    def independent(self) -> bool:
        """Whether the axes are independent. A survey's aren't, nor a density's in x1, x2, ..."""
        if self.kind == "density" and self.expr is not None:
            return not Formula(self.expr).expression.parts
        return self.kind != "file"

    @property
    def support(self) -> tuple[float, float]:
        """The ends of the smallest interval that holds the law's states on every axis."""
        axes = self._ranges_of_answers() if self.kind == "file" else self._marginals
        low = min(axis.low for axis in axes)
        high = max(axis.high for axis in axes)
        if self.kind == "file" and self.spread:
            return round(low, _SUPPORT_DECIMALS), round(high, _SUPPORT_DECIMALS)
        return low, high

    def bulk(self, dimension: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Return the lowest and the highest corner of a box that holds all but the law's far tails.

        The support won't do for this, since a narrow law may keep the default support [−1, 1],
        whatever the model's units.
        """
        intervals = _for_every_axis(self._bulk_intervals, dimension)
        lows, highs = zip(*intervals, strict=True)
        return lows, highs

    @functools.cached_property
    def _bulk_intervals(self) -> list[tuple[float, float]]:
        """The interval that holds all but the law's far tails, for each axis or one for all."""
        if self.kind == "file":
            return [(axis.low, axis.high) for axis in self._ranges_of_answers()]
        return [self._bulk_interval(marginal) for marginal in self._marginals]

    def _bulk_interval(self, marginal: _Marginal) -> tuple[float, float]:
        """Return the part of one axis's support that holds all but the law's far tails."""
        low, high, parameters = marginal
        if low == high or self.kind == "uniform" or not self.independent:
            return low, high
        if self.kind == "density":
            table = distributions.density_quantiles(self.expr, low, high)
            first, last = np.searchsorted(table.levels, [FAR_TAIL, 1 - FAR_TAIL])
            return float(table.quantiles[first - 1]), float(table.quantiles[last])
        if self.kind == "normal":
            mean, deviation = parameters
            mean = min(max(mean, low), high)
        else:
            alpha, beta = parameters
            mean = low + (high - low) * alpha / (alpha + beta)
            deviation = (high - low) / (alpha + beta) * (alpha * beta / (alpha + beta + 1)) ** 0.5
        return max(low, mean - DEVIATIONS * deviation), min(high, mean + DEVIATIONS * deviation)

    def _ranges_of_answers(self) -> list[_Marginal]:
        """Return the range of a survey's states on each axis, with the cells of spread answers."""
        states = self.opinions.states
        half_widths = np.array(self.opinions.widths or [0]) / 2
        lows = (states - half_widths).min(axis=0).tolist()
        highs = (states + half_widths).max(axis=0).tolist()
        return [_Marginal(low, high) for low, high in zip(lows, highs, strict=True)]

    @functools.cached_property
    def _marginals(self) -> list[_Marginal]:
        """The law's support and parameters on each axis, or a single entry for all axes."""
        if self.kind == "point":
            return [_Marginal(value, value) for (value,) in axis_by_axis(self.value)]
        if self.kind == "normal":
            axes = axis_by_axis(self.low, self.high, self.mean, self.std)
            return [_normal_marginal(*axis) for axis in axes]
        parameters = (self.alpha, self.beta) if self.kind == "beta" else ()
        return [_Marginal(low, high, parameters) for low, high in axis_by_axis(self.low, self.high)]

    def sample(self, levels: np.ndarray) -> np.ndarray:
        """Turn uniform numbers in [0, 1) into states of this law. Both are over (sample, axis)."""
        if self.kind == "file":
            return self._sample_survey(levels)
        dimension = levels.shape[1]
        marginals = _for_every_axis(self._marginals, dimension)
        if dimension > 1 and not self.independent:
            box = tuple((marginal.low, marginal.high) for marginal in marginals)
            points, cumulative = distributions.joint_density_points(self.expr, box)
            return np.broadcast_to(points[outcome_at(cumulative, levels[:, 0])], levels.shape)
        # Lists that don't fit the dimension are refused elsewhere, with their key.
        axes = zip(levels.T, marginals, strict=False)
        return np.column_stack([self._quantiles_on_axis(*axis) for axis in axes])

    def _sample_survey(self, levels: np.ndarray) -> np.ndarray:
        """Draw a survey's answers by weight, from uniform numbers over (sample, axis).

        The first axis's number chooses the answer. With `spread`, the numbers then place each
        state evenly within its answer's cell.
        """
        cumulative = self.opinions.cumulative
        chosen = outcome_at(cumulative, levels[:, 0])
        answers = self.opinions.states[chosen]
        if not self.spread:
            return np.broadcast_to(answers, levels.shape)
        # What is left of the first level, once it has chosen the answer, is uniform again.
        share_below = np.append(0, cumulative)[chosen]
        within_cell = levels.copy()
        within_cell[:, 0] = (levels[:, 0] - share_below) / (cumulative[chosen] - share_below)
        states = answers + (within_cell - 0.5) * self.opinions.widths
        return np.asarray(states.clip(-1, 1))

    def _quantiles_on_axis(self, levels: np.ndarray, marginal: _Marginal) -> np.ndarray:
        """Return the law's quantiles along one axis, at these levels between 0 and 1."""
        low, high, parameters = marginal
        if self.kind == "uniform" or low == high:
            return low + (high - low) * levels
        if self.kind == "density":
            table = distributions.density_quantiles(self.expr, low, high)
        elif self.kind == "normal":
            table = distributions.normal_quantiles(low, high, *parameters)
        else:
            table = distributions.beta_quantiles(low, high, *parameters)
        return np.interp(levels, table.levels, table.quantiles)

    def identity(self) -> Any:
        """Return what stands for this law in a run's key: its kind, and the values that it reads.

        A survey is represented by hashes of its file and of its law, and not by its path.
        """
        if self.kind == "file":
            return [self.kind, self.opinions.content, self.opinions.fingerprint]
        values_by_axis = [(low, high, *parameters) for low, high, parameters in self._marginals]
        values_by_setting = zip(*values_by_axis, strict=True)
        identity = [self.kind, *map(canonical, values_by_setting)]
        if self.kind == "density" and self.expr:
            identity.append(Formula(self.expr).identity())
        return identity


def _normal_marginal(low: float, high: float, mean: float | None, std: float | None) -> _Marginal:
    """Describe a normal law on [low, high], with defaults for a mean or deviation that is unset."""
    if mean is None:
        mean = (low + high) / 2
    if std is None:
        std = (high - low) / _DEVIATIONS_IN_SUPPORT
    return _Marginal(low, high, (mean, std))


def _for_every_axis(entries: list[Any], dimension: int) -> list[Any]:
    """Repeat a list's single entry for all axes. A list with an entry for each stays as it is."""
    return entries * (dimension // len(entries))


def _split_missing_codes(missing: str | tuple[str, ...]) -> tuple[str, ...]:
    """Return every code for no answer that the setting `missing` may stand for.

    A single text may be one code, such as "Don't know", or several with spaces or commas between
    them, so all three readings count. A comma before a digit is taken as a decimal comma.
    """
    if not isinstance(missing, str):
        return missing
    return missing, *missing.split(), *re.split(r",(?=\D)", missing)


def _check_categories(options: SurveyOptions) -> None:
    """Raise `SettingError` if a column's labels clash, or `spread` has no categories to work on."""
    labels = options.labels
    if len(labels) == 1 or len(options.label_ranks) < len(labels):
        raise SettingError("labels", "needs at least two answers, and each only once")
    for label in labels:
        if normalise(label) in options.missing_texts:
            raise SettingError("labels", f"has {label!r}, which is also under `missing`")
    has_whole_steps = options.scale and all((high - low) % 1 == 0 for low, high in options.scale)
    if options.spread and not labels and not has_whole_steps:
        raise SettingError("spread", "needs the categories: `labels`, or a `scale` in whole steps")


def outcome_at(cumulative: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the index of the outcome that each uniform level in [0, 1) draws from a discrete law.

    `cumulative` has the outcomes' cumulative probabilities. If rounding leaves the last of them
    below a level, that level draws the last outcome.
    """
    return np.minimum(np.searchsorted(cumulative, levels, side="right"), cumulative.size - 1)
