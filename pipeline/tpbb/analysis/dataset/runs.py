"""The finished runs of a sweep one at a time, each as `tpbb.simulate` would return it."""

import itertools
import json
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from tpbb.analysis.dataset.points import parameter_names
from tpbb.variables import COORDINATES, variables_of

#: About so many bytes of a sweep are in memory at a time.
BLOCK_BYTES = 64 * 2**20


class FinishedRun(NamedTuple):
    """A FinishedRun is one run's own dataset, with the run's index in the sweep's `status`."""

    index_in_sweep: tuple[int, ...]
    dataset: xr.Dataset


def finished_runs(sweep: xr.Dataset) -> Iterator[FinishedRun]:
    """Yield every finished run of a sweep, which is read one block of runs at a time."""
    dims = [str(dim) for dim in sweep["status"].dims]
    is_done = sweep["status"].values == "done"
    if not is_done.any():
        return
    runs_per_block = max(1, BLOCK_BYTES * is_done.size // sweep.nbytes)
    for window in _windows(is_done.shape, runs_per_block):
        if not is_done[window].any():
            continue
        block = sweep.isel(dict(zip(dims, window, strict=True))).compute()
        corner = [part.start for part in window]
        for offset in np.argwhere(is_done[window]):
            run = _one_run(block, dict(zip(dims, offset.tolist(), strict=True)))
            yield FinishedRun(tuple((offset + corner).tolist()), run)


def describe_run(sweep: xr.Dataset, index: tuple[int, ...]) -> str:
    """Return a text such as "cost_gamma=0.1 replica=2" for the run at this index of `status`."""
    run = sweep.isel(dict(zip(sweep["status"].dims, index, strict=True)))
    names = [*parameter_names(sweep), "replica"]
    return " ".join(f"{name}={run[name].values}" for name in names if name in run.coords)


def _windows(shape: tuple[int, ...], most_cells: int) -> Iterator[tuple[slice, ...]]:
    """Cut an array of this shape into blocks of at most so many cells, and yield their slices."""
    slices_by_axis: list[list[slice]] = []
    for size in reversed(shape):
        step = min(size, most_cells)
        slices_by_axis.insert(0, [slice(start, start + step) for start in range(0, size, step)])
        most_cells //= step
    return itertools.product(*slices_by_axis)


def _one_run(block: xr.Dataset, position: dict[str, int]) -> xr.Dataset:
    """Copy one run out of a loaded block, without the variables and axes that only others have."""
    config = block.variables["config"].isel(position, missing_dims="ignore")
    settings = json.loads(str(config.values))
    dimension = settings.get("dimension", 1)
    # A further population that only other points have may be listed here without values.
    values = {
        key: [value]
        for key, value in settings.items()
        if value is not None or not key.startswith("others.")
    }
    values.setdefault("cost.terminal", [0.0])  # Runs of the first release lack this key.
    names = [*variables_of(values, dimension), "status", "config", *COORDINATES]
    selection: dict[str, int | slice] = {"axis": slice(dimension) if dimension > 1 else 0}
    selection |= position
    variables = {
        name: block.variables[name].isel(selection, missing_dims="ignore").copy()
        for name in names
        if name in block.variables
    }
    if dimension == 1:
        variables.pop("axis", None)
    variables = _without_padding(variables)
    coordinates = {name: variables.pop(name) for name in COORDINATES if name in variables}
    attributes = {name: value for name, value in block.attrs.items() if name == "versions"}
    return xr.Dataset(variables, coordinates, attributes)


def _without_padding(variables: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """Drop the frames and bins in which all of one run's variables are NaN.

    What runs over a dimension of which nothing is left is dropped whole. So a run that has kept
    only its single numbers has no series.
    """
    is_recorded: dict[str, np.ndarray] = {}
    for name, variable in variables.items():
        if name in COORDINATES or not variable.dims:
            continue
        has_value = ~np.isnan(variable.values)
        for axis, dim in enumerate(map(str, variable.dims)):
            other_axes = tuple(other for other in range(variable.ndim) if other != axis)
            is_recorded[dim] = is_recorded.get(dim, False) | has_value.any(other_axes)
    kept_dims = {dim for dim, mask in is_recorded.items() if mask.any()}
    padded = {dim: mask for dim, mask in is_recorded.items() if not mask.all()}
    return {
        name: variable.isel(padded, missing_dims="ignore") if variable.dims else variable
        for name, variable in variables.items()
        if kept_dims.issuperset(variable.dims)
    }
