"""Writes a sweep as one file: all of it as NetCDF, or a row for each run as CSV."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from tpbb import atomic
from tpbb.analysis.dataset.points import as_rows
from tpbb.analysis.dataset.rivals import game_numbers
from tpbb.analysis.quantities import expand_axes, name_of, read_stored_number, stored_numbers
from tpbb.analysis.tables import as_csv
from tpbb.errors import InputError
from tpbb.paths import is_directory
from tpbb.variables import FINAL, VARIABLES


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces the user's `path` once it is complete.

    Raises `InputError` if `path` is a folder, or lies in a folder that doesn't exist.
    """
    try:
        if is_directory(path) or not is_directory(path.parent):
            raise InputError(f"can't write {path}: it is a folder, or its own folder doesn't exist")
    except OSError as error:
        raise InputError(f"can't write {path}: {error.strerror}") from None
    with atomic.replacing(path) as partial:
        yield partial


def export(dataset: xr.Dataset, path: Path) -> Path:
    """Write the sweep as NetCDF or CSV, as the path's suffix says, and return the path."""
    writers = {".nc": _write_netcdf, ".csv": _write_csv}
    write = writers.get(path.suffix.lower())
    if write is None:
        raise InputError(f"can't export to {path.name}: the name must end in .nc or .csv")
    with replacing(path) as partial:
        write(dataset, partial)
    return path


def _write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Write the whole dataset as NetCDF. Lazy series are compressed and written chunk by chunk."""
    dataset = dataset.drop_encoding()
    for variable in dataset.variables.values():
        if variable.dtype.kind != "f":  # xarray must see texts to choose their encoding
            variable.load()
    encoding = {}
    for name, values in dataset.data_vars.items():
        is_series = "t" in values.dims or "snapshot" in values.dims
        if is_series and values.chunks:
            chunk_shape = [sizes[0] for sizes in values.chunks]
            encoding[name] = {"zlib": True, "complevel": 1, "chunksizes": chunk_shape}
    job = dataset.to_netcdf(path, engine="netcdf4", encoding=encoding, compute=False)
    job.compute(scheduler="synchronous")  # in this process, whichever Dask client is the default


def _write_csv(dataset: xr.Dataset, path: Path) -> None:
    """Write a CSV row for each run, with its point, status and single numbers, but no series."""
    single_values = [name for name, variable in VARIABLES.items() if not variable.dims]
    # These include the final values of further populations, which `VARIABLES` doesn't list.
    final_values = [name for name in map(str, dataset) if name.startswith(FINAL)]
    names = ["replica", "status", *single_values, *final_values, *game_numbers(dataset), "failure"]
    numbers = stored_numbers(dataset)
    columns = {}
    for name in map(name_of, expand_axes(dataset, names)):
        if name in numbers:
            columns[name] = read_stored_number(dataset, name)
        elif name in dataset.variables:
            columns[name] = dataset[name]
    rows = as_rows(dataset, columns, dataset["status"].compute() != "absent")
    path.write_text(as_csv(rows), "utf-8")
