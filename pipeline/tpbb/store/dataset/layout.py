"""Where each point of a manifest sits in the dataset.

The layout is worked out afresh from the values that the points really had, so extending a sweep
can move a run but never relabel it.
"""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from tpbb.errors import InputError
from tpbb.model.grid import MAX_PIXELS, Lattice, spatial_lattices
from tpbb.store.records.columns import Column, group_rows
from tpbb.store.records.manifest import Manifest
from tpbb.store.records.points import Points
from tpbb.store.records.retirement import NUMERICS, Retirement
from tpbb.variables import variables_of

MAX_CELLS = 10_000_000
#: NumPy's limit for broadcasting, less replica, t and x.
MAX_DIMENSIONS = 29

#: The dimensions of each kind of series, with time first, by the setting that thins its frames.
_SERIES_DIMENSIONS = {
    "record.interval": ("t", "axis", "x"),
    "record.snapshots": ("snapshot", "x1", "x2"),
}
#: The settings that `spatial_lattices` takes after the bins, in its order.
_SPATIAL_KEYS = "dimension", "horizon", "record.snapshots", "record.joint_bins"
#: The keys of groups that a point may lack: a further population, a kernel of `heeds`, newcomers.
_OPTIONAL_GROUP_KEY = re.compile(r"others\.|(followers|leaders)\.(heeds|turnover\.initial)\.")
_FURTHER_MASS_KEY = re.compile(r"others\.\w+\.mass")


class Coordinate(NamedTuple):
    """A Coordinate holds the values of one configuration key along a dimension of the dataset."""

    dimension: str
    #: The configuration key.
    key: str
    values: np.ndarray


class Layout:
    """A Layout gives the dimensions and coordinates of a sweep's dataset, and each point's index.

    First comes `point`, if cases or samples were listed. Then come a dimension for each swept key,
    `replica`, and the dimensions of one run's values, such as `t` and `x`.
    """

    def __init__(self, manifest: Manifest) -> None:
        """Lay out a manifest's points. Raise `InputError` if the dataset would be too large."""
        self.retirement = Retirement(manifest)
        shown_values = manifest.points.values | {NUMERICS: self.retirement.numerics_shown()}
        points = Points(manifest.points.fields, shown_values)
        listed_keys = _ordered_union(launch.listed for launch in manifest.launches)
        given_keys = _ordered_union(launch.given for launch in manifest.launches)

        #: The largest number of axes that the state has at any point.
        self.dimension: int = max(points.column("dimension").labels)
        self._variable_names = set(variables_of(points.labels, self.dimension))
        #: The coordinates along the dimensions before `replica`, by their names in the dataset.
        self.coordinates: dict[str, Coordinate] = {}
        #: The length of each dimension up to and including `replica`.
        self.sizes: dict[str, int] = {}
        #: For each dimension before `replica`, each point's index along it.
        self.places: dict[str, np.ndarray] = {}
        if listed_keys:
            self._add_point_dimension(points, listed_keys)
        for key in _swept_keys(points, given_keys, listed_keys):
            if key not in listed_keys:
                self._add_key_dimension(key, points.values[key])
        self.sizes["replica"] = max(points.fields["replicas"].labels)

        #: The coordinates of the dimensions that come after `replica`.
        self.lattices = _series_coordinates(points)
        if self.dimension > 1:
            self.lattices["axis"] = np.arange(1, self.dimension + 1)
        self._check_size()

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the dimensions up to and including `replica`."""
        return tuple(self.sizes.values())

    def describe(self, points: Points, row: int) -> str:
        """Return the settings that tell the point in this row from the others, as "a=1 b=2"."""
        overrides = []
        for coordinate in self.coordinates.values():
            if coordinate.key != "point":
                value = points.column(coordinate.key)[row]
                overrides.append(f"{coordinate.key}={_label_text(value)}")
        return " ".join(overrides) or "the only point"

    def __str__(self) -> str:
        """Return the dataset's shape in words, such as "3 cost_gamma × 5 replica"."""
        return " × ".join(f"{size} {name}" for name, size in self.sizes.items())

    def _add_point_dimension(self, points: Points, listed_keys: list[str]) -> None:
        """Add the dimension `point`, with a position for each case or sample.

        The `listed_keys` vary together and not as a grid, so each becomes a coordinate along it.
        """
        cases = points.grouped(listed_keys)
        self.places["point"] = cases.of_row
        self._add_coordinate("point", "point", list(range(cases.group_count)))
        for key in listed_keys:
            column = points.column(key)
            self._add_coordinate("point", key, [column[row] for row in cases.first_rows])

    def _add_key_dimension(self, key: str, column: Column) -> None:
        """Add a dimension for a swept key, given the column with each point's value of it.

        Numbers are sorted, with an unset value last. Other values stay in the order asked for.
        """
        if _are_numeric(column.labels):
            order = np.argsort(_coordinate_array(column.labels))
        else:
            order = np.arange(len(column.labels))
        dimension = self._coordinate_name(key)
        self._add_coordinate(dimension, key, [column.labels[code] for code in order])
        position_of_label = np.argsort(order)
        self.places[dimension] = position_of_label[column.codes]

    def _add_coordinate(self, dimension: str, key: str, labels: list[Any]) -> None:
        """Note the values that a configuration key takes along a dimension, and so its length."""
        values = _coordinate_array(labels)
        self.sizes[dimension] = values.size
        self.coordinates[self._coordinate_name(key)] = Coordinate(dimension, key, values)

    def _coordinate_name(self, key: str) -> str:
        """Return a configuration key's name in the dataset, such as "cost_gamma" for "cost.gamma".

        A name that a variable has already gets a suffix, so "cost.terminal" becomes
        "cost_terminal_setting". A dataset can't have a variable and a coordinate of one name.
        """
        name = key.replace(".", "_").replace("/", "_")
        return f"{name}_setting" if name in self._variable_names else name

    def _check_size(self) -> None:
        """Raise `InputError` if the dataset has too many cells or axes, or too large a series.

        Runs are padded to the union of their times and bins, so runs that each keep to the limit
        can exceed it together.
        """
        if math.prod(self.shape) > MAX_CELLS or len(self.places) > MAX_DIMENSIONS:
            raise InputError(
                f"output: the dataset would have {self} cells, and the limits are {MAX_CELLS:,} "
                f"cells and {MAX_DIMENSIONS} axes. Use another output, or list the points as cases."
            )
        lengths = {dimension: values.size for dimension, values in self.lattices.items()}
        for key, (time_dimension, *space_dimensions) in _SERIES_DIMENSIONS.items():
            frame_count = lengths.get(time_dimension, 1)
            bin_count = math.prod(lengths.get(dimension, 1) for dimension in space_dimensions)
            if frame_count * bin_count > MAX_PIXELS:
                raise InputError(
                    f"{key}: the runs together have {frame_count} frames × {bin_count} "
                    f"bins, and the limit is {MAX_PIXELS:,}"
                )


def _series_coordinates(points: Points) -> dict[str, np.ndarray]:
    """Return the coordinates of the series' dimensions, such as `t` and `x`, by their names.

    Each is the sorted union over the points that have series. Without such points there are none.
    """
    has_series = points.fields["series"].array(int) > 0
    if not has_series.any():
        return {}
    lattices: dict[str, set[Lattice]] = defaultdict(set)
    for name in "t", "x":
        column = points.fields[name].take(np.flatnonzero(has_series))
        lattices[name].update(Lattice(*fields) for fields in column.labels)
    for name, lattice in _spatial_lattices(points, has_series):
        lattices[name].add(lattice)
    return {name: _union_of_values(lattices[name]) for name in lattices}


def _spatial_lattices(points: Points, has_series: np.ndarray) -> Iterator[tuple[str, Lattice]]:
    """Yield the further lattices, by name, on which points with several axes record their series.

    Points that agree in the settings behind these lattices are looked at only once.
    """
    is_spatial = has_series & (points.column("dimension").array(int) > 1)
    if not is_spatial.any():
        return
    rows = points.grouped(_SPATIAL_KEYS, points.fields["x"].codes, is_spatial).first_rows
    for row in rows[is_spatial[rows]]:
        bins = Lattice(*points.fields["x"][row])
        settings = [points.column(key)[row] for key in _SPATIAL_KEYS]
        yield from spatial_lattices(bins, *settings).items()


def _union_of_values(lattices: Iterable[Lattice]) -> np.ndarray:
    """Return the sorted values that lie on at least one of these lattices."""
    return np.unique(np.concatenate([lattice.values for lattice in lattices]))


def _swept_keys(points: Points, given_keys: list[str], listed_keys: list[str]) -> list[str]:
    """Return the keys that need a dimension, so that each of the points gets a cell of its own.

    A key that merely follows from another needs none, as the horizon follows from the experiment.
    `given_keys` are those that the user set. Configuration groups come first, and then these.
    The `listed_keys` are shown in any case, along the dimension `point`.
    """
    group_keys = _ordered_union(points.fields["groups"].labels)
    name_key_of_hash = dict(itertools.chain(*points.fields["sources"].labels))
    swept_keys = []
    following_keys = []
    presence_keys = []  # These vary only in that some points lack them.
    for key in _ordered_union([group_keys, given_keys, points.values]):
        if not points.column(key).varies:
            continue
        if key in name_key_of_hash:  # The hash of a function or a survey follows from its name.
            possible_causes = [name_key_of_hash[key]]
        elif key in group_keys or key in given_keys:
            possible_causes = []
        else:
            possible_causes = group_keys
        if not _varies_by_itself(points, key, possible_causes):
            following_keys.append(key)
        elif _varies_only_by_presence(points, key, possible_causes):
            following_keys.append(key)
            presence_keys.append(key)
        else:
            swept_keys.append(key)
    keys = _extended_until_distinct(points, swept_keys, following_keys)
    return keys + _keys_of_unshown_groups(points, presence_keys, [*listed_keys, *keys])


def _varies_by_itself(points: Points, key: str, possible_causes: list[str]) -> bool:
    """Tell whether a key differs between points that agree in the keys it might follow from.

    It must differ both in value and in what the user wrote, so that one interpolation, or a
    default that depends on other keys, doesn't count as swept.
    """
    code_arrays = [points.column(key).codes, points.codes_as_written(key)]
    return all(_splits_groups(points, codes, possible_causes) for codes in code_arrays)


def _varies_only_by_presence(points: Points, key: str, possible_causes: list[str]) -> bool:
    """Tell whether a key is of an optional group, and doesn't vary among the points that have it.

    The presence of a group needs one dimension, and not one for each of its keys.
    """
    if not _OPTIONAL_GROUP_KEY.match(key):
        return False
    codes = points.column(key).codes
    has_value = _has_value(points, key)
    first_present_code = codes[has_value.argmax()]
    codes_if_all_had_it = np.where(has_value, codes, first_present_code)
    return not _splits_groups(points, codes_if_all_had_it, possible_causes)


def _has_value(points: Points, key: str) -> np.ndarray:
    """Tell for each point whether it has a value for this key."""
    column = points.column(key)
    return column.spread((label is not None for label in column.labels), bool)


def _keys_of_unshown_groups(
    points: Points, presence_keys: list[str], shown_keys: list[str]
) -> list[str]:
    """Choose from `presence_keys` one for each optional group whose presence no shown key tells.

    A population that comes in together with another change would otherwise go unseen, and its
    effect would be put down to that change.
    """
    shown = [_has_value(points, key) for key in shown_keys if _OPTIONAL_GROUP_KEY.match(key)]
    chosen = []
    for key in _masses_first(presence_keys):
        with_key = [*shown, _has_value(points, key)]
        if points.grouped([], *with_key).group_count > points.grouped([], *shown).group_count:
            chosen.append(key)
            shown = with_key
    return chosen


def _extended_until_distinct(points: Points, keys: list[str], spare_keys: list[str]) -> list[str]:
    """Return `keys`, with those of the `spare_keys` that it takes to tell all the points apart.

    Points can differ in a key that wasn't swept: by an interpolation of the environment that has
    since changed, or by the presence of a further population.
    """
    keys = keys.copy()
    for key in _masses_first(spare_keys):
        if points.grouped(keys).group_count == len(points):
            break
        if _splits_groups(points, points.values[key].codes, keys):
            keys.append(key)
    return keys


def _masses_first(keys: list[str]) -> list[str]:
    """Put further populations' masses before the other keys, since a mass best shows presence."""
    mass_keys = [key for key in keys if _FURTHER_MASS_KEY.fullmatch(key)]
    return _ordered_union([mass_keys, keys])


def _splits_groups(points: Points, codes: np.ndarray, keys: list[str]) -> bool:
    """Tell whether `codes`, one for each point, differ between any points that agree in `keys`."""
    groups = points.grouped(keys)
    finer_groups = group_rows([groups.of_row, codes], len(points))
    return finer_groups.group_count > groups.group_count


def _ordered_union(key_lists: Iterable[Iterable[str]]) -> list[str]:
    """Return the keys of all these lists, each once, in the order of their first appearance."""
    return list(dict.fromkeys(itertools.chain(*key_lists)))


def _are_numeric(labels: list[Any]) -> bool:
    """Tell whether every value of a key is a number or unset. Booleans don't count as numbers."""
    return all(label is None or type(label) in (int, float) for label in labels)


def _coordinate_array(labels: list[Any]) -> np.ndarray:
    """Return a key's values as an array of numbers or texts, with NaN or "" where it is unset."""
    if _are_numeric(labels):
        return np.array([np.nan if label is None else label for label in labels])
    # The width is fixed: xarray reads other text as a type on which `idxmin` and `where` fail.
    return np.array(["" if label is None else _label_text(label) for label in labels])


def _label_text(label: Any) -> str:
    """Return a setting's value as text. A list is written as on the command line, "[1,2]"."""
    if isinstance(label, tuple):
        return f"[{','.join(map(_label_text, label))}]"
    return str(label)
