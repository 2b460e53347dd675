"""The points of a sweep: the dimensions that span them, and the statuses of their runs."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tpbb.errors import InputError
from tpbb.variables import COORDINATES, range_warnings


def swept_dimensions(dataset: xr.Dataset) -> list[str]:
    """Return the dimensions that span the sweep's points, which excludes `replica`."""
    return [str(dim) for dim in dataset["status"].dims if dim != "replica"]


def parameter_names(dataset: xr.Dataset) -> list[str]:
    """Return the names of the coordinates that label a point, in the order of a table's columns.

    Each swept dimension is followed by the other coordinates that vary along it. Coordinates with
    one fixed value come last.
    """
    swept = swept_dimensions(dataset)
    names = [str(name) for name in dataset.coords if name not in COORDINATES]

    def column_order(name: str) -> tuple[int, bool, str]:
        """Sort by the coordinate's dimension, then the dimension's own name first, then by name."""
        dims = dataset[name].dims
        position = swept.index(str(dims[0])) if dims else len(swept)
        return position, name not in swept, name

    return sorted(names, key=column_order)


def with_replicas(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset with a `replica` dimension, so that a single run is treated as a sweep.

    Raises `InputError` if the variable `status` or `config` has been dropped from the dataset.
    """
    if "status" not in dataset or "config" not in dataset:
        raise InputError("this is not a whole sweep: it lacks the variable `status` or `config`")
    if "replica" in dataset.dims:
        return dataset
    # The configuration belongs to the point, and so gets no `replica` dimension.
    expanded = dataset.drop_vars("config").expand_dims("replica")
    expanded = expanded.transpose(*swept_dimensions(dataset), "replica", ...)
    return expanded.assign(config=dataset["config"].drop_vars("replica", errors="ignore"))


def count_runs(dataset: xr.Dataset, status: str) -> xr.DataArray:
    """Count the replicas of each point that have this status, such as "done" or "failed"."""
    return (dataset["status"].compute() == status).sum("replica")


def is_present(dataset: xr.Dataset) -> xr.DataArray:
    """Tell for each point of the grid whether any launch has asked for a run of it."""
    return (dataset["status"].compute() != "absent").any("replica")


def finished_points(dataset: xr.Dataset) -> list[dict[str, int]]:
    """List the points that have a finished run, each as indices for `dataset.isel`."""
    dims = swept_dimensions(dataset)
    indices = np.argwhere(count_runs(dataset, "done").values).tolist()
    return [dict(zip(dims, index, strict=True)) for index in indices]


def single_value(coordinate: xr.DataArray) -> Any:
    """Return the only value of a coordinate, as a Python number or string."""
    return np.ravel(coordinate.values).tolist()[0]


def as_rows(dataset: xr.Dataset, columns: Mapping[str, Any], keep: xr.DataArray) -> pd.DataFrame:
    """Flatten arrays over a sweep into a table, with a row wherever the mask `keep` is true.

    The dataset's parameters are the first columns, and the arrays in `columns` follow. Each is
    broadcast to the shape of `keep`.
    """
    parameters = {name: dataset[name] for name in parameter_names(dataset)}
    table = {}
    for name, column in (parameters | dict(columns)).items():
        broadcast = column.variable.compute().set_dims(dict(keep.sizes))
        values = broadcast.values[keep.values]
        is_text = values.dtype.kind in "TU"
        table[name] = values.astype(object) if is_text else values
    return pd.DataFrame(table)


def launches(dataset: xr.Dataset) -> list[dict[str, Any]]:
    """Return the record of each launch that added to the sweep: its arguments, search and so on."""
    return list(json.loads(dataset.attrs.get("launches", "[]")))


def out_of_range_warnings(dataset: xr.Dataset) -> list[str]:
    """Return warnings if, in any run, agents left the controller's grid or the histogram."""
    outside_box = np.nan_to_num(dataset["outside_box"].values).max()
    outside_histogram = np.nan_to_num(dataset["outside_histogram"].values).max()
    return range_warnings(float(outside_box), float(outside_histogram))


def unfinished_warnings(dataset: xr.Dataset) -> list[str]:
    """Return a warning that statistics leave out failed and pending runs, if there are any."""
    failed = int(count_runs(dataset, "failed").sum())
    pending = int(count_runs(dataset, "pending").sum())
    if failed or pending:
        return [f"Statistics leave out runs that aren't done: {failed} failed, {pending} pending."]
    return []
