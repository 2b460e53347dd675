"""A sweep's contents as labelled arrays, any window of which can be read from the records."""

import contextlib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tpbb.errors import InputError
from tpbb.store.dataset.layout import Layout
from tpbb.store.disk import frames
from tpbb.store.disk.files import Damaged
from tpbb.store.records.columns import Column
from tpbb.store.records.contents import Contents
from tpbb.store.records.finder import (
    ABSENT,
    DONE,
    FAILED,
    NO_POINT,
    STATUS_NAMES,
    Finder,
    RunStatuses,
)
from tpbb.store.records.points import Points
from tpbb.store.records.runs import Runs
from tpbb.variables import (
    CONFIG,
    COORDINATES,
    FAILURE_TEXT,
    STATUS,
    TERMINAL,
    Variable,
    axis_column,
    variables_of,
)

#: A block of an array, as a slice for each of its dimensions.
Window = tuple[slice, ...]
#: Arrays by the names of their variables or dimensions.
NamedArrays = dict[str, np.ndarray]


class ArraySpec(NamedTuple):
    """An ArraySpec describes one variable of a sweep's dataset, without its values."""

    dims: tuple[str, ...]
    long_name: str
    dtype: str
    #: What the variable holds where there is no value.
    blank: Any


class CoordinateSpec(NamedTuple):
    """A CoordinateSpec is one coordinate of a sweep's dataset, as a tuple that xarray accepts."""

    dimension: str
    values: np.ndarray
    attributes: dict[str, str]


class Cells:
    """Cells are a snapshot of a sweep as a grid, from which any window of a variable can be read.

    A cell is one position along the swept dimensions and `replica`, and has at most one run.
    Values come from the packs, and never from the Zarr view.
    """

    def __init__(self, contents: Contents, layout: Layout | None = None) -> None:
        """Arrange a sweep's contents. Pass their `layout` if it is known, which saves time."""
        if not contents.entries:
            raise InputError(f"the sweep in {contents.folder} has no points yet")
        self.contents = contents
        self.runs = contents.runs
        self.points = contents.manifest.points
        self.layout = layout or Layout(contents.manifest)
        self.finder = Finder(self.points, self.runs)
        lattice_sizes = {name: values.size for name, values in self.layout.lattices.items()}
        #: The length of every dimension, also of those after `replica`.
        self.sizes = self.layout.sizes | lattice_sizes
        #: The row of the point at each position along the dimensions before `replica`.
        self.point_at = _point_grid(self.layout, len(self.points))
        #: The dataset's variables, by name.
        self.arrays = self._describe_variables()

    def with_runs(self, runs: Runs) -> Cells:
        """Return cells that have the same points and layout, and another index of stored runs."""
        return Cells(self.contents.with_runs(runs), self.layout)

    @property
    def coordinates(self) -> dict[str, CoordinateSpec]:
        """The dataset's coordinates by name: the swept keys, `replica`, and those of the series."""
        coordinates = {}
        for name, (dimension, key, values) in self.layout.coordinates.items():
            coordinates[name] = CoordinateSpec(dimension, values, {"long_name": key})
        run_coordinates = {"replica": np.arange(self.sizes["replica"]), **self.layout.lattices}
        for name, values in run_coordinates.items():
            coordinates[name] = CoordinateSpec(name, values, {"long_name": COORDINATES[name]})
        return coordinates

    @property
    def attributes(self) -> dict[str, Any]:
        """The dataset's attributes: its format, the latest launch's versions, and all launches."""
        launches = self.contents.manifest.launches
        return {
            "format_version": self.contents.format,
            "versions": json.dumps(launches[-1].versions),
            "launches": json.dumps([launch.stored() for launch in launches]),
        }

    def counts(self, points: Points | None = None) -> dict[str, int]:
        """Count the runs that these points ask for, by the name of their status, such as "done".

        Without `points`, count the runs of the whole sweep.
        """
        finder = Finder(points, self.runs) if points else self.finder
        totals = np.zeros(STATUS_NAMES.size, int)
        for runs in finder.every():
            totals += np.bincount(runs.status, minlength=STATUS_NAMES.size)
        return dict(zip(STATUS_NAMES.tolist(), totals.tolist(), strict=True))

    def is_complete(self) -> bool:
        """Tell whether every run that was asked for is done."""
        return all((runs.status == DONE).all() for runs in self.finder.every())

    def failures(self, points: Points) -> Iterator[dict[str, Any]]:
        """Yield each failed run of these points: its `point` in words, `replica` and `reason`."""
        for runs in Finder(points, self.runs).every():
            failed = runs.where(runs.status == FAILED)
            reasons = np.full(failed.place.size, "", object)
            with self.explaining_errors():
                self._fill_from_tables({"failure": reasons}, failed, FAILED)
            for point, replica, reason in zip(failed.point, failed.replica, reasons, strict=True):
                description = self.layout.describe(points, point)
                yield {"point": description, "replica": int(replica), "reason": reason}

    def statuses(self, window: Window) -> RunStatuses:
        """Return the status of the run in each cell of a window, in arrays of the window's shape.

        The window has a slice for each dimension up to and including `replica`.
        """
        points = np.asarray(self.point_at[window[:-1]])
        replicas = np.arange(self.sizes["replica"])[window[-1]]
        point_of_cell, replica_of_cell = np.broadcast_arrays(points[..., np.newaxis], replicas)
        return self.finder.look_up(point_of_cell, replica_of_cell)

    def read(self, names: Sequence[str], window: Window) -> NamedArrays:
        """Read one window of these variables from the records. They must have the same dimensions.

        Cells that have no value are blank. Raise `Damaged` at a damaged record, and
        `FileNotFoundError` if a pack has been deleted since the sweep was opened.
        """
        slices = dict(zip(self.arrays[names[0]].dims, window, strict=True))
        shape = [len(range(self.sizes[dim])[part]) for dim, part in slices.items()]
        arrays = {}
        for name in names:
            arrays[name] = np.full(shape, self.arrays[name].blank, self.arrays[name].dtype)
        if "config" in arrays:  # It alone belongs to points, and not to runs.
            self._fill_config(arrays["config"], window)
            return arrays

        cell_rank = len(self.layout.sizes)
        runs = self.statuses(window[:cell_rank])
        # These are views of `arrays`, with all the cells along their first axis.
        by_cell = {name: array.reshape(-1, *shape[cell_rank:]) for name, array in arrays.items()}
        run_dims = list(slices)[cell_rank:]
        run_coordinates = {dim: self.layout.lattices[dim][slices[dim]] for dim in run_dims}
        if not run_dims:
            self._fill_single_values(by_cell, runs)
        elif run_dims == ["axis"]:
            self._fill_single_values(_split_by_axis(by_cell, run_coordinates["axis"]), runs)
        else:
            self._fill_series(by_cell, runs, run_coordinates)
        return arrays

    @contextlib.contextmanager
    def explaining_errors(self) -> Iterator[None]:
        """Turn a deleted or damaged pack, met inside the block, into an `InputError` with advice.

        A reader may hold these cells long after the folder has changed.
        """
        folder = self.contents.folder
        try:
            yield
        except FileNotFoundError:
            raise InputError(f"{folder} has changed since it was opened. Open it again.") from None
        except Damaged:
            raise InputError(
                f"a run in {folder} is damaged. `tpbb run {folder}` computes it again."
            ) from None

    def _describe_variables(self) -> dict[str, ArraySpec]:
        """Return the dimensions, dtype and blank value of each variable of the sweep, by name."""
        point_dims = tuple(self.layout.places)
        specs = {"config": ArraySpec(point_dims, CONFIG.long_name, CONFIG.dtype, "")}
        recorded = variables_of(self.points.labels, self.layout.dimension)
        for name, variable in (recorded | {"failure": FAILURE_TEXT, "status": STATUS}).items():
            # A sweep without series lacks their dimensions, and so their variables.
            if all(dim in self.sizes for dim in variable.dims):
                dims = (*self.layout.sizes, *variable.dims)
                blank = _blank_value(name, variable)
                specs[name] = ArraySpec(dims, variable.long_name, variable.dtype, blank)
        return specs

    def _fill_config(self, texts: np.ndarray, window: Window) -> None:
        """Fill `texts` with the settings, as JSON, of the point at each position of a window."""
        points = np.asarray(self.point_at[window])
        has_point = points != NO_POINT
        texts[has_point] = self.points.as_json(points[has_point])

    def _fill_single_values(self, outputs: NamedArrays, runs: RunStatuses) -> None:
        """Fill in variables that have one number or text for each run, such as `cost` or `status`.

        Each of the `outputs` is a flat array with an element for each of the `runs`.
        """
        statuses = runs.status.ravel()
        if "status" in outputs:
            outputs["status"][:] = STATUS_NAMES[statuses]
        if "failure" in outputs:
            self._fill_from_tables({"failure": outputs["failure"]}, runs, FAILED)
        results = {name: outputs[name] for name in outputs.keys() - {"status", "failure"}}
        if results:
            self._fill_from_tables(results, runs, DONE)
        if TERMINAL in outputs:  # Runs from before this term existed had none of it.
            lacks_terminal = (statuses == DONE) & np.isnan(outputs[TERMINAL])
            outputs[TERMINAL][lacks_terminal] = 0

    def _fill_from_tables(self, outputs: NamedArrays, runs: RunStatuses, status: int) -> None:
        """Copy columns of the packs' tables into `outputs`, for those runs that have this status.

        Each output is named after its column, and has an element for each of the `runs`. It is left
        as it is where a pack lacks the column.
        """
        cells = np.flatnonzero(runs.status.ravel() == status)
        for source, positions, rows in self.runs.by_source(runs.place.ravel()[cells]):
            table = source.table()
            for name in outputs.keys() & table.keys():
                column = table[name]
                values = column.array(object) if isinstance(column, Column) else column
                outputs[name][cells[positions]] = values[rows]

    def _fill_series(
        self, outputs: NamedArrays, runs: RunStatuses, coordinates: NamedArrays
    ) -> None:
        """Fill in series, such as densities, for the runs that are done and were asked for them.

        The first axis of each output is over the `runs`, and the others have these `coordinates`.
        """
        cells = np.flatnonzero((runs.status == DONE) & runs.series)
        for source, positions, rows in self.runs.by_source(runs.place.ravel()[cells]):
            for cell, frame in zip(cells[positions], source.series(rows.tolist()), strict=True):
                _copy_series(frames.decode(frame), outputs, cell, coordinates)


def _point_grid(layout: Layout, point_count: int) -> np.ndarray:
    """Return an array over the dimensions before `replica`, with each point's row at its position.

    Positions that nobody asked for hold `NO_POINT`.
    """
    flat_index = np.zeros(point_count, np.intp)
    for dim, places in layout.places.items():
        flat_index = flat_index * layout.sizes[dim] + places
    grid = np.full(layout.shape[:-1], NO_POINT, np.int32)
    grid.flat[flat_index] = np.arange(point_count)
    return grid


def _blank_value(name: str, variable: Variable) -> float | str:
    """Return what a variable of the dataset holds in a cell that has no value for it."""
    if variable.is_number:
        return math.nan
    return str(STATUS_NAMES[ABSENT]) if name == "status" else ""


def _split_by_axis(arrays: NamedArrays, axes: np.ndarray) -> NamedArrays:
    """Split arrays over (cell, axis) into a view for each axis, named as the packs' columns are.

    A pack stores a vector, such as a final mean, as one single number for each axis.
    """
    views = {}
    for name, array in arrays.items():
        for position, axis in enumerate(axes):
            views[axis_column(name, axis)] = array[:, position]
    return views


def _copy_series(run: NamedArrays, outputs: NamedArrays, cell: int, wanted: NamedArrays) -> None:
    """Copy one run's series into `outputs[name][cell]`, whose axes have the `wanted` coordinates.

    `run` holds the series and their own coordinates, such as `t` and `x`. Only the values at
    coordinates that both sides have are copied, so a run with fewer leaves blanks.
    """
    names = outputs.keys() & run.keys()
    if not names:
        return
    if "axis" in wanted and "axis" not in run:  # A run on a line has only the first axis.
        run = run | {name: run[name][:, np.newaxis] for name in names}
        run["axis"] = np.array([1])
    overlap = _overlap(wanted, run)
    for name in names:
        outputs[name][cell][overlap.in_window] = run[name][overlap.in_run]


class _Overlap(NamedTuple):
    """An _Overlap is two NumPy indices, which pick the same coordinates in a window and a run."""

    in_window: Any
    in_run: Any


def _overlap(window: Mapping[str, np.ndarray], run: Mapping[str, np.ndarray]) -> _Overlap:
    """Return the indices of the coordinates that a window and a run share, along the window's axes.

    Both arguments give the coordinates of each dimension by its name.
    """
    if all(np.array_equal(run[dim], labels) for dim, labels in window.items()):
        return _Overlap(..., ...)  # This is the usual case, and is much quicker to copy.
    window_indices = []
    run_indices = []
    for dim, labels in window.items():
        _, in_window, in_run = np.intersect1d(
            labels, run[dim], assume_unique=True, return_indices=True
        )
        window_indices.append(in_window)
        run_indices.append(in_run)
    return _Overlap(np.ix_(*window_indices), np.ix_(*run_indices))
