"""Decides which dimension of a sweep goes across a panel, into colours, and into facets.

A *facet* is one panel of a grid, which shows one value of each dimension that fits nowhere else.
"""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from tpbb.analysis.dataset.selection import coordinate_name
from tpbb.analysis.figures.style import COLOURS, PlotOptions, panel_room
from tpbb.errors import InputError

#: Each experiment is a problem of its own, and each axis of the state a quantity of its own.
_PREFER_FACETS = ("experiment", "axis")
#: Controllers give up their colours to a longer dimension if they would leave more facets.
_MANY_FACETS = 8


class DimensionRoles(NamedTuple):
    """DimensionRoles says where each dimension of the data goes in a figure."""

    #: The horizontal axis, and then perhaps the colours or a heat map's vertical axis.
    within_panel: list[str]
    #: The dimensions that get a facet for each value. The last one changes along a row.
    faceted: list[str]
    #: The number of facets in a row, or None if they may be wrapped freely.
    columns: int | None


def is_numeric(coordinate: xr.DataArray) -> bool:
    """Tell whether a coordinate holds finite numbers that can be placed on a continuous axis.

    `point` doesn't, since it only counts cases or samples.
    """
    values = coordinate.values
    if coordinate.name == "point" or values.dtype.kind not in "iuf":
        return False
    return bool(np.isfinite(values).all())


def as_sweep(summary: xr.Dataset) -> xr.Dataset:
    """Give a chart's summary a variable `status`, from which a sweep's parameters are read."""
    return summary.assign(status=summary["absent"])


def assign_roles(
    summary: xr.Dataset, options: PlotOptions, along: str | None, *, for_heat_map: bool = False
) -> DimensionRoles:
    """Give each dimension of the summary a role: first as the user's options say, then to suit it.

    `along` is a dimension that must go across, such as the time of a curve.
    """
    across = along or _requested_dimension(summary, "x", options.x)
    hue = _requested_dimension(summary, "hue", options.hue)
    row = _requested_dimension(summary, "row", options.row)
    col = _requested_dimension(summary, "col", options.col)
    taken = [dim for dim in (across, hue, row, col) if dim]
    if len(set(taken)) < len(taken):
        raise InputError("x, hue, col and row must be different dimensions")

    free = _by_fitness_for_axis(summary, [str(dim) for dim in summary.dims if dim not in taken])
    kept_apart = [dim for dim in free if dim in _PREFER_FACETS]
    candidates = [dim for dim in free if dim not in kept_apart]
    if not candidates and not across:  # something has to go across
        candidates = list(kept_apart)
    if not across and candidates:
        across = candidates.pop(0)
    if not hue and candidates:
        hue = candidates[0] if for_heat_map else _dimension_to_colour(summary, candidates)
    within_panel = [dim for dim in (across, hue) if dim]

    left_over = _left_for_facets(summary, [*candidates, *kept_apart], within_panel)
    if len(left_over) > 1 and options.size and not col:
        left_over = _with_best_columns_last(summary, left_over, options.size)
    faceted = [dim for dim in (row, *left_over, col) if dim]
    return DimensionRoles(within_panel, faceted, _facet_columns(summary, faceted, row, col))


def _requested_dimension(summary: xr.Dataset, role: str, name: str | None) -> str | None:
    """Return the dimension that the user has named for a role such as "hue", if any.

    The name may be a configuration key. Raises `InputError` unless the summary varies along it.
    """
    if not name:
        return None
    dim = name if name in summary.dims else coordinate_name(as_sweep(summary), name)
    if dim not in summary.dims:
        raise InputError(f"{role}: {name} is not an axis that varies among these points")
    return dim


def _by_fitness_for_axis(summary: xr.Dataset, dims: list[str]) -> list[str]:
    """Sort dimensions for the horizontal axis: numeric ones first, and then by length.

    `point` comes before all if it has too many cases or samples for a colour each. Controllers come
    last, since they are better compared by colours or panels. The levels of refinement count as
    numeric, even where their limit follows them.
    """

    def rank(dim: str) -> tuple[bool, bool, bool, int]:
        is_ordered = is_numeric(summary[dim]) or dim == "refinement"
        has_many_points = dim == "point" and summary.sizes[dim] > len(COLOURS)
        return not has_many_points, not is_ordered, dim == "controller", -summary.sizes[dim]

    return sorted(dims, key=rank)


def _dimension_to_colour(summary: xr.Dataset, candidates: list[str]) -> str:
    """Choose the dimension whose values get a curve each. The other candidates get facets.

    Controllers are compared most easily within one panel, unless that takes too many panels.
    """
    if "controller" not in candidates:
        return candidates[0]
    sizes = summary.sizes
    if math.prod(sizes[dim] for dim in candidates if dim != "controller") <= _MANY_FACETS:
        return "controller"
    few_enough = [dim for dim in candidates if sizes[dim] <= len(COLOURS)]
    return max(["controller", *few_enough], key=lambda dim: sizes[dim])


def _with_best_columns_last(
    summary: xr.Dataset, dims: list[str], size: tuple[float, float]
) -> list[str]:
    """Move that dimension to the end whose values, as columns, make the largest panels."""
    count = math.prod(summary.sizes[dim] for dim in dims)
    best = max(reversed(dims), key=lambda dim: panel_room(count, summary.sizes[dim], size))
    return [*(dim for dim in dims if dim != best), best]


def _left_for_facets(summary: xr.Dataset, dims: list[str], within_panel: list[str]) -> list[str]:
    """Return those of `dims` that have no role within a panel, each once, the shortest first.

    Of equally long ones `controller` comes first, and the others keep their order.
    """
    left_over = [dim for dim in dict.fromkeys(dims) if dim not in within_panel]
    return sorted(left_over, key=lambda dim: (summary.sizes[dim], dim != "controller"))


def _facet_columns(
    summary: xr.Dataset, faceted: list[str], row: str | None, col: str | None
) -> int | None:
    """Return the number of facets in a row, given the user's dimensions for rows and columns.

    It is None for a single faceted dimension that the user hasn't placed, whose facets may wrap.
    """
    if faceted == [row]:
        return 1
    if col or len(faceted) > 1:
        return summary.sizes[faceted[-1]]
    return None
