"""Variables over time and state.

The points of a sweep may differ in their horizon, bins and dimension. The dataset holds the union
of all their frames and bins, and pads each run with NaN where only other runs have values.
"""

import numpy as np
import xarray as xr

from tpbb.errors import InputError

_STATE_DIMS = ("axis", "x", "x1", "x2")


def require_series(dataset: xr.Dataset, name: str) -> xr.DataArray:
    """Return a variable over time, or raise `InputError` if the sweep recorded no series."""
    if name not in dataset:
        raise InputError(
            f"this needs {name}, which the sweep doesn't have. Launch it with record.series=true."
        )
    return dataset[name]


def lacks_series(dataset: xr.Dataset) -> xr.DataArray:
    """Tell for each run whether it is done, but has kept only its single numbers."""
    lacking = dataset["status"] == "done"
    if "mean_followers" in dataset:
        lacking = lacking & first_axis(dataset)["mean_followers"].isnull().all("t")
    return lacking.compute()


def at_last_frame(series: xr.DataArray, time: str = "t") -> xr.DataArray:
    """Return each run's values at its own last frame, along the dimension `time`.

    Indexing with -1 would give NaN for runs whose horizon is shorter than the sweep's longest.
    """
    is_recorded = series.notnull().any([dim for dim in _STATE_DIMS if dim in series.dims])
    last_time = series[time].where(is_recorded, -np.inf).max(time)
    last_frame = series.where(series[time] == last_time).sum(time, min_count=1)
    return last_frame.assign_attrs(series.attrs)


def without_padding(point: xr.Dataset, name: str) -> xr.Dataset:
    """Drop the frames, bins and axes in which one point's variable `name` is only NaN padding."""
    is_recorded = point[name].notnull()
    masks = {}
    for dim in is_recorded.dims:
        other_dims = [other for other in is_recorded.dims if other != dim]
        masks[dim] = is_recorded.any(other_dims).values
    return point.isel(masks)


def first_axis[Labelled: (xr.Dataset, xr.DataArray)](dataset: Labelled) -> Labelled:
    """Select the state's first axis, which leaves the shape of a sweep on a line."""
    return dataset.isel(axis=0, drop=True) if "axis" in dataset.dims else dataset


def sum_over_axes(values: xr.DataArray) -> xr.DataArray:
    """Sum over the state's axes, if there are several. A run that is all NaN stays NaN."""
    return values.sum("axis", min_count=1) if "axis" in values.dims else values


def shortest_offset(offset: xr.DataArray, period: xr.DataArray) -> xr.DataArray:
    """Wrap each difference of states the shorter way round its circle. Period 0 means a line."""
    if not period.any():
        return offset
    turns = (offset / period.where(period > 0, np.inf)).round()
    return offset - period * turns


def named(values: xr.DataArray, name: str, long_name: str) -> xr.DataArray:
    """Give a derived array its name and `long_name`, in place of the attributes it inherited."""
    return values.rename(name).drop_attrs(deep=False).assign_attrs(long_name=long_name)
