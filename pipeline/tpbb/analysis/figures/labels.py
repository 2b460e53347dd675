"""Labels in words and in the paper's notation. A user's own values are never set as maths."""

import re
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tpbb import catalogue
from tpbb.analysis.dataset.points import count_runs, parameter_names, single_value
from tpbb.analysis.dataset.settings import read_setting, replicas_may_differ
from tpbb.analysis.figures.key_labels import key_in_words
from tpbb.analysis.figures.style import current_options
from tpbb.analysis.measures.base import DEFAULT_NEAR, Measure, Near
from tpbb.analysis.quantities import Quantity, describe
from tpbb.analysis.statistics import CONFIDENCE
from tpbb.settings import Label
from tpbb.variables import dimension_name

#: The coordinates that are no settings. Settings declare their own labels.
_COORDINATES = {"t": Label("time", "$t$"), "x": Label("state", "$x$")}

#: The word before a setting's label, for each group of what a controller believes.
_BELIEFS = {"design": "assumed", "uncertain": "uncertain"}

INTERVALS = f"{CONFIDENCE:.0%} intervals"
#: A longer text from a user's data is shortened in its middle.
_LONGEST_TEXT = 44
#: How a user calls a case in a label: "point 1" or "point=1".
CASE_NAME = re.compile(r"point(?:\s*=\s*|\s+)(?P<number>\d+)")
_KERNEL_KEY = re.compile(r"kernel_(?P<pair>ff|fl|ll|lf)_(?:params_)?(?P<setting>\w+)")


class CoordinateLabel(NamedTuple):
    """A CoordinateLabel has a coordinate's `words` for an axis, and its `symbol` for "γ = 1"."""

    words: str
    symbol: str


def _setting_label(name: str) -> CoordinateLabel | None:
    """Return the label of a coordinate that has a symbol in the paper, or None for any other."""
    label = _COORDINATES.get(name) or catalogue.setting_label(name)
    if label is None:
        return None
    words, symbol = label
    return CoordinateLabel(f"{words} {symbol}", symbol)


def _controller_label(name: str) -> str | None:
    """Return the label of the controller with this name, or None if it has no special one."""
    return catalogue.controller_label(name) or None


def _kernel_label(name: str) -> CoordinateLabel | None:
    """Return the label of a kernel's setting, such as `kernel_ff_radius`, or None for any other."""
    match = _KERNEL_KEY.fullmatch(name)
    if not match:
        return None
    kernel = f"$K^{{{match['pair'].upper()}}}$"
    setting = match["setting"]
    if setting in ("name", "expr"):
        return CoordinateLabel(f"kernel {kernel}", kernel)
    if setting == "normalised":
        return CoordinateLabel(f"normalised {kernel}", f"normalised {kernel}")
    return CoordinateLabel(f"{kernel} {setting}", f"{kernel} {setting}")


def plain_text(value: Any) -> str:
    """Return a user's value as one short line, in which matplotlib takes no $ for maths."""
    text = " ".join(str(value).split())
    if len(text) > _LONGEST_TEXT:
        text = f"{text[:24]}…{text[-19:]}"
    return text.replace("$", r"\$")


def user_label(name: str) -> str | None:
    """Return the user's own label for a name, which they may have written with dots, or None."""
    for key, text in current_options().labels.items():
        if name in (key, dimension_name(key)):
            return str(text)
    return None


def case_name(number: int) -> str | None:
    """Return the user's own name for the case with this value of `point`, or None."""
    for key, text in current_options().labels.items():
        match = CASE_NAME.fullmatch(key)
        if match and int(match["number"]) == number:
            return str(text)
    return None


def coordinate_label(coordinate: xr.DataArray) -> CoordinateLabel:
    """Return a coordinate's label: the user's own, or the paper's notation, or its key in words."""
    name = str(coordinate.name)
    users_text = user_label(name)
    if users_text is not None:
        return CoordinateLabel(users_text, users_text)
    belief, _, believed = name.partition("_")
    if belief in _BELIEFS and (notation := _kernel_label(believed) or _setting_label(believed)):
        word = _BELIEFS[belief]
        return CoordinateLabel(f"{word} {notation.words}", f"{word} {notation.symbol}")
    notation = _kernel_label(name) or _setting_label(name)
    if notation:
        return notation
    key = str(coordinate.attrs.get("long_name", name))
    if belief in _BELIEFS:
        words = f"{_BELIEFS[belief]} {plain_text(key_in_words(key.removeprefix(f'{belief}.')))}"
    else:
        words = plain_text(key_in_words(key))
    return CoordinateLabel(words, words)


def with_keys_of(dataset: xr.Dataset, summary: xr.Dataset) -> xr.Dataset:
    """Give a summary's coordinates the attributes that they have in the sweep's dataset.

    A coordinate's `long_name` is its dotted key, from which its label is made. Some of xarray's
    operations drop it, so a summary can't be relied on to have kept it.
    """
    shared = [name for name in summary.coords if name in dataset.coords]
    restored = summary.copy()
    for name in shared:
        restored[name].attrs = dict(dataset[name].attrs)
    return restored


def quantity_label(
    variable: Quantity, values: xr.DataArray | None = None, near: Near = DEFAULT_NEAR
) -> str:
    """Return the axis label of a variable or measure.

    It is the user's own, or the measure's with the radius and share filled in. Failing those, it is
    the `long_name` of the `values`, or the name itself.
    """
    measure = describe(variable)
    name = measure.name
    label = user_label(name) or measure.label.format(radius=near.radius, share=near.share)
    return label or plain_text(name if values is None else values.attrs.get("long_name", name))


def value_label(value: Any, coordinate: str = "") -> str:
    """Return the text for one value of the named coordinate, as a tick or a legend shows it.

    A float gets four digits. Any other value gets the user's label for it, if there is one.
    """
    if _is_unset(value):
        return {"design": "true", "uncertain": "no"}.get(coordinate.partition("_")[0], "unset")
    if isinstance(value, float):
        return f"{value:.4g}".replace("-", "−")
    users_text = current_options().labels.get(value)
    if users_text:
        return users_text
    if coordinate == "controller":
        return _controller_label(value) or plain_text(value)
    if coordinate.endswith("_name"):
        return plain_text(str(value).replace("_", " "))
    return plain_text(value)


def _is_unset(value: Any) -> bool:
    """Tell whether a coordinate's value stands for a key that a point leaves unset."""
    return bool(value == "" or (isinstance(value, float) and np.isnan(value)))


def has_one_value(coordinate: xr.DataArray) -> bool:
    """Tell whether all points have the same value of a coordinate, or all leave it unset."""
    return np.unique(coordinate.values).size == 1


def point_label(point: xr.Dataset, names: list[str] | None = None, separator: str = ",  ") -> str:
    """Return a text such as "γ = 0.1,  no control" for the parameters that have a single value.

    `names` chooses the parameters, and defaults to all.
    """
    parts = []
    for name in parameter_names(point) if names is None else names:
        if not has_one_value(point[name]):
            continue
        value = single_value(point[name])
        if _is_unset(value) and point[name].dims in ((), ("point",)) and "point" in point.coords:
            continue  # A case is described by the keys that it sets.
        text = value_label(value, name)
        if name != "controller":  # a controller's label speaks for itself
            text = f"{coordinate_label(point[name]).symbol} = {text}"
        if name == "point":
            text = case_name(value) or text
        parts.append(text)
    return separator.join(parts)


def replica_note(
    dataset: xr.Dataset,
    counted: xr.DataArray,
    intervals: str = "",
    missing_text: str = Measure.missing_text,
    baseline: xr.Dataset | None = None,
) -> str:
    """Return a caption's note on how many replicas were averaged, and which runs were left out.

    `counted` is the number of replicas that have a value at each point. `intervals` names the
    figure's error bars, if it has any, and `missing_text` describes finished runs without a value.
    Replicas aren't mentioned if neither the dataset nor the `baseline` has any randomness.
    """
    counts = np.unique(counted.values)
    if counts.any():
        counts = counts[counts > 0]
    span = f"{counts[0]} to {counts[-1]}" if counts.size > 1 else f"{counts[0]}"
    compared = [dataset] if baseline is None else [dataset, baseline]
    if not any(replicas_may_differ(points).any() for points in compared):
        note = ""
    elif counts[-1] <= 1:
        note = f"{span} replica"
    elif intervals:
        note = f"mean of {span} replicas, {intervals}"
    else:
        note = f"mean of {span} replicas"

    left_out = {
        "failed": int(count_runs(dataset, "failed").sum()),
        "pending": int(count_runs(dataset, "pending").sum()),
        f"that {missing_text}": int(count_runs(dataset, "done").sum() - counted.sum()),
    }
    reasons = ", ".join(f"{runs} {reason}" for reason, runs in left_out.items() if runs > 0)
    if not reasons:
        return note
    return f"{note};  runs left out: {reasons}" if note else f"runs left out: {reasons}"


def caption(dataset: xr.Dataset, note: str, *, with_horizon: bool = False) -> str:
    """Return a figure's caption: the parameters that all its points share, then the note.

    `with_horizon` adds the horizon T, if that isn't a parameter and all points have the same one.
    """
    parts = [point_label(dataset)]
    if with_horizon and "horizon" not in dataset.coords:
        horizons = np.unique(read_setting(dataset, "horizon").values)
        if np.isfinite(horizons).sum() == 1:
            parts.append(f"$T$ = {horizons[0]:g}")
    shared = ",  ".join(part for part in parts if part)
    return f"{shared}  ({note})" if shared and note else shared or note
