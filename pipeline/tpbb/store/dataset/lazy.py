"""A sweep as an xarray Dataset that reads the records, and so keeps its values as they grow."""

import contextlib
import uuid
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing
lazy from distributed import Worker

from tpbb.errors import InputError
from tpbb.store.dataset import relay
from tpbb.store.dataset.arrays import Cells, Window
from tpbb.store.view.chunking import families


def lazy_dataset(cells: Cells) -> xr.Dataset:
    """Return a sweep's Dataset, whose variables are Dask arrays that read the packs on demand."""
    # Naming the arrays spares Dask from hashing all the cells to get names.
    token = uuid.uuid4().hex
    variables = {}
    for family in families(cells):
        for name in family.names:
            variable = _lazy_variable(cells, name)
            variables[name] = variable.chunk(family.chunk, name=f"{name}-{token}")
    sorted_variables = {name: variables[name] for name in sorted(variables)}
    return xr.Dataset(sorted_variables, cells.coordinates, cells.attributes)


def loaded_dataset(cells: Cells, names: Iterable[str]) -> xr.Dataset:
    """Return a sweep's Dataset with only these variables, read into memory at once without Dask."""
    variables = {name: _lazy_variable(cells, name).load() for name in names}
    return xr.Dataset(variables, cells.coordinates, cells.attributes)


def _lazy_variable(cells: Cells, name: str) -> xr.Variable:
    """Return one of a sweep's variables, which reads the packs only when its values are needed."""
    spec = cells.arrays[name]
    data = indexing.LazilyIndexedArray(_RecordsArray(cells, name))
    return xr.Variable(spec.dims, data, {"long_name": spec.long_name})


class _RecordsArray(BackendArray):
    """A _RecordsArray is one variable of a sweep, as an xarray backend array over the packs."""

    def __init__(self, cells: Cells, name: str) -> None:
        spec = cells.arrays[name]
        self._cells = cells
        self._name = name
        #: The name under which a Dask client serves this array to its workers.
        self._id = uuid.uuid4().hex
        #: In a copy that was sent to a cluster, where to ask the client for values.
        self._topic: str | None = None
        self.shape = tuple(cells.sizes[dim] for dim in spec.dims)
        # Text of any length gets the dtype that Zarr gives it, so that the view's dataset is equal.
        self.dtype = np.dtypes.StringDType() if spec.dtype == "object" else np.dtype(spec.dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        """Return the values at any xarray index, which xarray reduces to integers and slices."""
        support = indexing.IndexingSupport.BASIC
        return np.asarray(indexing.explicit_indexing_adapter(key, self.shape, support, self._read))

    def __getstate__(self) -> dict[str, Any]:
        """Return the state for pickling, and have the default Dask client serve this array.

        Dask pickles the array to send it to workers. One that can't see the sweep's folder then
        asks the client for the values, under the topic that this adds to the state.
        """
        topic = self._topic or relay.offer(self._id, self._read_here)
        return vars(self) | {"_topic": topic}

    def _read(self, key: tuple[int | slice, ...]) -> np.ndarray:
        """Return the values at a tuple of integers and slices. An integer drops its dimension."""
        window = tuple(map(_as_slice, key))
        worker = relay.current_worker()
        values = self._read_on_worker(worker, window) if worker else self._read_here(window)
        dropped_axes = tuple(axis for axis, index in enumerate(key) if not isinstance(index, slice))
        return values.squeeze(dropped_axes).astype(self.dtype, copy=False)

    def _read_here(self, window: Window) -> np.ndarray:
        """Read a window from the sweep's folder. A lost pack raises an `InputError` with advice."""
        with self._cells.explaining_errors():
            return self._cells.read([self._name], window)[self._name]

    def _read_on_worker(self, worker: Worker, window: Window) -> np.ndarray:
        """Read a window on a Dask worker: from the folder if it can, or else through the client."""
        with self._cells.explaining_errors(), contextlib.suppress(OSError):
            return self._cells.read([self._name], window)[self._name]
        if self._topic is None:
            raise InputError(
                f"a Dask worker can't read {self._cells.contents.folder}. If the sweep has "
                "changed, open it again. If the workers don't share its disk, compute under the "
                "default client, or load the values first."
            )
        return relay.request(worker, self._topic, self._id, window)


def _as_slice(index: int | slice) -> slice:
    """Return a slice as it is, and an integer index as the slice of that one element."""
    if isinstance(index, slice):
        return index
    stop = None if index == -1 else index + 1
    return slice(index, stop)
