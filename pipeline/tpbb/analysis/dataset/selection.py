"""Choosing points of a sweep by the values of its coordinates."""

import operator
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from tpbb.analysis.dataset.points import parameter_names
from tpbb.errors import InputError, suggest
from tpbb.variables import dimension_name

#: For each coordinate's name, the value or bound that is wanted, or a list of them.
Where = Mapping[str, Any]
COMPARISONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
#: A number that a user types equals a coordinate's value if they agree to this relative tolerance.
SAME_NUMBER = 1e-10
_BOUND = re.compile(r"\s*(?P<sign>>=|<=|>|<|!=)(?P<limit>.*)")


def coordinate_name(dataset: xr.Dataset, name: str) -> str:
    """Return the coordinate that a user means by `cost_gamma` or by its key `cost.gamma`.

    Raises `InputError`, with the valid names, if the sweep has no such coordinate.
    """
    valid = [*parameter_names(dataset), "replica"]
    coordinate = dimension_name(name)
    if coordinate not in valid:
        raise InputError(f"the sweep has no dimension {name!r}. {suggest(coordinate, valid)}")
    return coordinate


def select(dataset: xr.Dataset, where: Where | None) -> xr.Dataset:
    """Return the part of the sweep that meets the conditions, without dropping any dimension."""
    return dataset.isel(indices_where(dataset, where or {}))


def indices_where(dataset: xr.Dataset, where: Where) -> dict[str, np.ndarray]:
    """Return indices for `dataset.isel` that keep the points which meet all the conditions.

    `where` gives each coordinate a value or a list. Texts such as ">0.2" and "!=none" are bounds.
    Raises `InputError` if no point is left.
    """
    nothing_left = f"no point has all of {dict(where)}"
    masks: dict[str, np.ndarray] = {}
    for name, wanted in where.items():
        coordinate = dataset[coordinate_name(dataset, name)].compute()
        mask = _wanted_mask(coordinate, wanted)
        if not mask.any():
            raise InputError(nothing_left)
        # Several coordinates may lie along one dimension, as the parameters of samples do.
        for dim in map(str, coordinate.dims):
            masks[dim] = masks.get(dim, True) & mask
            if not masks[dim].any():
                raise InputError(nothing_left)
    return {dim: np.flatnonzero(mask) for dim, mask in masks.items()}


def select_baseline(
    dataset: xr.Dataset, baseline: Where, chosen: Mapping[str, np.ndarray]
) -> xr.Dataset:
    """Return the points that those at the indices `chosen` are compared with.

    They are the chosen points with the baseline's value in place of their own, so they need not be
    among the chosen. The baseline's dimensions are dropped, so that the result broadcasts.
    """
    baseline_indices = indices_where(dataset, baseline)
    names_several = any(indices.size > 1 for indices in baseline_indices.values())
    if not baseline_indices or "replica" in baseline_indices or names_several:
        raise InputError("a baseline names one value of a swept dimension, such as controller=none")
    fixed = {dim: int(indices[0]) for dim, indices in baseline_indices.items()}
    return dataset.isel({**chosen, **fixed})


def _wanted_mask(coordinate: xr.DataArray, wanted: Any) -> np.ndarray:
    """Mark the coordinate's values that equal any of the wanted values, and meet all the bounds.

    `wanted` is a value, a bound such as ">0.2", or a list of both. A text that looks like a bound,
    but is one of the coordinate's own values, counts as a value.
    """
    items = wanted if isinstance(wanted, list | tuple | np.ndarray) else [wanted]
    labels = np.ravel(coordinate.values).tolist()
    equalities = []
    bounds = []
    for item in items:
        may_be_bound = isinstance(item, str) and item not in labels
        bound = _BOUND.fullmatch(item) if may_be_bound else None
        if bound:
            bounds.append(bound)
        else:
            equalities.append(_equal_mask(coordinate, item))
    masks = [_bound_mask(coordinate, bound["sign"], bound["limit"]) for bound in bounds]
    if equalities or not bounds:
        masks.append(np.any(equalities, axis=0))
    return np.all(masks, axis=0)


def _bound_mask(coordinate: xr.DataArray, sign: str, limit_text: str) -> np.ndarray:
    """Mark the coordinate's values that meet a bound, given in two parts such as ">=" and "0.2"."""
    if sign == "!=":
        return ~_equal_mask(coordinate, limit_text.strip())
    try:
        numbers = coordinate.values.astype(float, casting="same_kind")
        limit = float(limit_text)
    except TypeError, ValueError:
        raise InputError(f"{coordinate.name}{sign}{limit_text} must compare numbers") from None
    # Rounding must not decide on which side a value lies that is meant to be the limit itself.
    numbers = np.where(np.isclose(numbers, limit, rtol=SAME_NUMBER, atol=0), limit, numbers)
    return np.asarray(COMPARISONS[sign](numbers, limit))


def _equal_mask(coordinate: xr.DataArray, value: Any) -> np.ndarray:
    """Mark where the coordinate has this value, or raise `InputError` if it has it nowhere.

    A text such as "0.1,1" that is no value itself is read as several values.
    """
    labels = coordinate.values
    is_numeric = labels.dtype.kind in "iuf"
    mask = _equal_numbers(labels, value) if is_numeric else _equal_texts(labels, value)
    if not mask.any() and value in (None, "null"):  # An unset key is NaN, or an empty text.
        mask = np.isnan(labels) if is_numeric else np.asarray(labels == "")
    if mask.any():
        return mask
    if isinstance(value, str) and "," in value and "[" not in value:
        return np.any([_equal_mask(coordinate, part) for part in value.split(",")], axis=0)
    valid = dict.fromkeys(np.ravel(labels).tolist())
    raise InputError(f"{coordinate.name} has no value {value!r}. {suggest(value, valid)}")


def _equal_numbers(numbers: np.ndarray, value: Any) -> np.ndarray:
    """Mark the numbers that equal the value up to rounding. None do if the value is no number."""
    try:
        return np.isclose(numbers, float(value), rtol=SAME_NUMBER, atol=0)
    except TypeError, ValueError:
        return np.zeros(numbers.shape, bool)


def _equal_texts(texts: np.ndarray, value: Any) -> np.ndarray:
    """Mark the texts that equal the value exactly or, if none do, when both are read as lists."""
    mask = np.asarray(texts.astype(object) == str(value))
    if not mask.any() and value in ("true", "false"):  # as a flag is written in a launch
        mask = np.asarray(texts.astype(object) == value.capitalize())
    if mask.any():
        return mask
    return np.vectorize(lambda text: _parse_list(text) == _parse_list(value))(texts)


def _parse_list(value: Any) -> list[Any]:
    """Split a list's text into its items, as numbers if possible, so that [0, 1] is [0.0,1.0]."""
    items = [item.strip(" '") for item in str(value).strip("[]()").split(",")]
    try:
        return [float(item) for item in items]
    except ValueError:
        return items
