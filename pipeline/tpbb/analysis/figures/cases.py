"""Texts for a study's cases: the user's name for each, or else the keys that it sets."""

from collections import Counter

import xarray as xr

from tpbb.analysis.dataset.points import parameter_names
from tpbb.analysis.figures.labels import case_name, has_one_value, point_label

#: Up to so many cases leave room for long descriptions.
_FEW_CASES = 7
#: The most keys in the description of a case, if the cases are few and if they are many.
_MAX_KEYS_OF_FEW = 5
_MAX_KEYS_OF_MANY = 3
#: The description of a case that sets none of the keys in which the cases differ.
_NO_KEYS = "nothing else set"


def case_parameters(dataset: xr.Dataset) -> list[str]:
    """Return the parameters that tell a dataset's cases or samples apart."""
    return [
        name
        for name in parameter_names(dataset)
        if name != "point" and dataset[name].dims == ("point",) and not has_one_value(dataset[name])
    ]


def case_labels(dataset: xr.Dataset) -> dict[int, str]:
    """Return a text for each value of `point`, with a line for each key that the case sets.

    The user's name for a case comes first. A case goes by its number if its description would be
    too long, or the same as another's.
    """
    parameters = case_parameters(dataset)
    coordinates = dataset.coords.to_dataset().compute()
    cases = [coordinates.isel(point=index) for index in range(dataset.sizes["point"])]
    descriptions = [point_label(case, parameters, "\n") or _NO_KEYS for case in cases]
    most_keys = _MAX_KEYS_OF_FEW if len(cases) <= _FEW_CASES else _MAX_KEYS_OF_MANY
    counts = Counter(descriptions)
    texts = {}
    for case, description in zip(cases, descriptions, strict=True):
        number = int(case["point"])
        is_readable = len(description.splitlines()) <= most_keys and counts[description] == 1
        if is_readable and not case_name(number):
            texts[number] = description
        else:
            texts[number] = point_label(case, ["point"])
    return texts


def baseline_label(baseline: xr.Dataset, dataset: xr.Dataset, compared: list[str]) -> str:
    """Return one line with a baseline's value of each dimension that is `compared` with it.

    A case that the user hasn't named is described by its keys, as those of `dataset` are.
    """
    names = list(compared)
    if "point" in compared and not case_name(int(baseline["point"])):
        keys = [name for name in parameter_names(dataset) if dataset[name].dims == ("point",)]
        keys.remove("point")
        if 0 < len(point_label(baseline, keys, "\n").splitlines()) <= _MAX_KEYS_OF_MANY:
            names.remove("point")
            names += keys
    return point_label(baseline, names, ", ")
