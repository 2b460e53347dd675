"""The settings of every point of a sweep, read from the JSON in its variable `config`."""

import json
import math
import zlib
from collections.abc import Collection, Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from tpbb.errors import InputError
lazy from tpbb import catalogue

#: A dataset, or anything else that yields the names of a sweep's variables.
VariableNames = Collection[Hashable]
#: A key that only `read_settings` knows: the length of a periodic domain, or 0 for any other.
PERIOD = "boundary.period"
#: The populations that every model has. Further ones are configured under `others`.
MAIN_POPULATIONS = ("followers", "leaders")
#: The values that runs of the first release had for keys that came later.
_FIRST_RELEASE = {"cost.loss": "(x-target)**2", "cost.terminal": 0.0, "dimension": 1}


def read_settings(dataset: xr.Dataset, *keys: str) -> list[xr.DataArray]:
    """Return an array for each configuration key, with its value at every point of the sweep.

    The arrays hold floats, which are NaN at absent points. Text, or a list of different values, is
    replaced by its `text_code`. A key such as `cost.target:2` reads one axis of a list. Every call
    parses the configuration of every point, so ask for several keys at once.
    """
    if not keys:
        return []

    def read_chunk(texts: np.ndarray) -> np.ndarray:
        """Parse an array of JSON configurations, and add a last axis over the keys' values."""
        rows = []
        for text in np.asarray(texts).flat:
            configuration = json.loads(text or "{}")
            rows.append([_setting_as_number(configuration, key) for key in keys])
        return np.array(rows, float).reshape(*np.shape(texts), len(keys))

    # A chunk at a time, since the text of a large sweep takes hundreds of megabytes.
    config = dataset["config"].variable
    table = xr.apply_ufunc(
        read_chunk,
        config,
        output_core_dims=[["key"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"key": len(keys)}},
    ).values
    coords = dataset["config"].coords.to_dataset().compute().coords
    return [xr.DataArray(table[..., index], coords, config.dims) for index in range(len(keys))]


def read_setting(dataset: xr.Dataset, key: str) -> xr.DataArray:
    """Return one configuration key's value at every point, as `read_settings` does for several."""
    return read_settings(dataset, key)[0]


def read_named_settings(dataset: xr.Dataset, keys: Sequence[str]) -> dict[str, xr.DataArray]:
    """Return the arrays of `read_settings` by their keys."""
    return dict(zip(keys, read_settings(dataset, *keys), strict=True))


def _setting_as_number(configuration: dict[str, Any], key: str) -> Any:
    """Return a key's value in one point's flat configuration, in a form that fits a float array.

    A missing value is NaN or None, and text is replaced by its `text_code`. The key may end in an
    axis, as in `cost.target:2`, which picks that item of a list.
    """
    if key == PERIOD:
        if configuration.get("boundary.kind") != "periodic":
            return 0.0
        return configuration["boundary.high"] - configuration["boundary.low"]
    if not configuration:  # an absent point
        return math.nan
    key, _, axis = key.partition(":")
    value = configuration.get(key, _FIRST_RELEASE.get(key))
    if isinstance(value, list):
        if axis:
            return value[int(axis) - 1] if int(axis) <= len(value) else math.nan
        value = value[0] if len(set(value)) == 1 else str(value)
    return text_code(value) if isinstance(value, str) else value


def text_code(text: str) -> int:
    """Return the number that stands for a text setting in float arrays. Spaces don't matter."""
    return zlib.crc32("".join(text.split()).encode())


def targets(dataset: xr.Dataset) -> xr.DataArray:
    """Return the cost's target state at every point, over `axis` if the dataset has it."""
    if "axis" not in dataset.dims:
        return read_setting(dataset, "cost.target")
    keys = [f"cost.target:{axis}" for axis in dataset["axis"].values]
    return xr.concat(read_settings(dataset, *keys), dataset["axis"])


def state_dimensions(dataset: xr.Dataset) -> xr.DataArray:
    """Return the dimension of the state space at every point.

    Raises `InputError` if the user has selected along `axis`, so that some axes are missing.
    """
    dimensions = read_setting(dataset, "dimension")
    highest = int(dimensions.fillna(1).max())
    axes = np.ravel(dataset["axis"]).tolist() if "axis" in dataset.coords else [1]
    lacks_axes = axes[:highest] != list(range(1, highest + 1))
    if lacks_axes or (highest > 1 and "axis" not in dataset.dims):
        raise InputError(
            f"this needs all {highest} axes of the states. Don't select along `axis` first."
        )
    return dimensions


def further_population_names(variables: VariableNames) -> list[str]:
    """Return the sorted names of the recorded populations besides followers and leaders."""
    prefix = "final_mean_"  # every population has this variable, even without series
    names = {name.removeprefix(prefix) for name in map(str, variables) if name.startswith(prefix)}
    return sorted(names.difference(MAIN_POPULATIONS))


def population_names(dataset: xr.Dataset) -> list[str]:
    """Return the names of all recorded populations, with followers and leaders first."""
    return [*MAIN_POPULATIONS, *further_population_names(dataset)]


def population_key(name: str) -> str:
    """Return the key under which a population's settings lie, such as "others.rival"."""
    return name if name in MAIN_POPULATIONS else f"others.{name}"


def masses(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return each population's mass at every point, by the population's name."""
    names = population_names(dataset)
    keys = [f"{population_key(name)}.mass" for name in names]
    return dict(zip(names, read_settings(dataset, *keys), strict=True))


def has_model_noise(dataset: xr.Dataset) -> xr.DataArray:
    """Tell for each point whether a population has noise or turnover, which counts as noise.

    A further population counts only where it has mass, since it moves nobody else without any.
    """
    prefixes = [population_key(name) for name in population_names(dataset)]
    endings = "mass", "noise.sigma", "turnover.rate"
    keys = [f"{prefix}.{ending}" for prefix in prefixes for ending in endings]
    settings = read_named_settings(dataset, keys)
    has_noise = xr.DataArray(False)
    for prefix in prefixes:
        mass, sigma, rate = (settings[f"{prefix}.{ending}"] for ending in endings)
        counts = (mass > 0) | (prefix in MAIN_POPULATIONS)
        has_noise = has_noise | (counts & ((sigma > 0) | (rate > 0)))
    return has_noise


def has_sampling_noise(dataset: xr.Dataset) -> xr.DataArray:
    """Tell for each point whether its engine draws random agents, so that its replicas differ."""
    return read_setting(dataset, "engine").isin(list(map(text_code, catalogue.random_engines())))


def replicas_may_differ(dataset: xr.Dataset) -> xr.DataArray:
    """Tell for each point whether its engine is random, or a user's controller might be."""
    further_keys = map(population_key, further_population_names(dataset))
    # Only a controller that is a user's function has a hash of its source.
    hash_keys = ["controller.source", *(f"{key}.controller.source" for key in further_keys)]
    may_differ = has_sampling_noise(dataset)
    for source_hash in read_settings(dataset, *hash_keys):
        may_differ = may_differ | source_hash.notnull()
    return may_differ
