"""The statistics that a figure shows, with the panels, ticks and labels that follow from them."""

import copy
import itertools
import math
import warnings
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tpbb.analysis.figures import cases, labels
from tpbb.analysis.figures.response.roles import as_sweep, assign_roles, is_numeric
from tpbb.analysis.figures.style import (
    AbridgedWarning,
    StyledFigure,
    current_options,
    panel_grid,
    set_log_scale,
    wants_log,
)

MAX_FACETS = 16
#: The most entries in a legend, and half the most names along an axis.
MAX_TICKS = 12
#: A numeric axis with up to so many values may have a tick at each.
FEW_VALUES = 7
#: The legend's text for the mark on a point whose crowd is still moving.
UNSETTLED_TEXT = "not settled"
#: The inches that a case's description of several lines wants below a panel.
_CASE_WIDTH = 1.6
_CASE_HEIGHT = 0.6
#: Means get a logarithmic scale only if the largest is more than this many times the least.
_LOG_RATIO = 30


class Facet(NamedTuple):
    """A Facet is one panel of a figure, with the part of a chart's summary that it shows."""

    panel: Any
    summary: xr.Dataset


class Chart:
    """A Chart holds a quantity's statistics over a sweep, and where each dimension is drawn.

    `summary` has the variables `mean`, `ci_low` and `ci_high`, and the masks `absent` and
    `unsettled`. `label` names the quantity. `along` is a dimension that must go across: "t" or "x"
    if each point has a whole curve, or a searched key. `is_paired` says that the values are
    differences from a baseline, and `is_count` that each run's value is a whole number.
    """

    def __init__(
        self,
        summary: xr.Dataset,
        label: str,
        caption: str,
        *,
        along: str | None = None,
        is_paired: bool = False,
        is_count: bool = False,
    ) -> None:
        constant = [dim for dim, size in summary.sizes.items() if size == 1 and dim != along]
        self.summary = summary.squeeze(constant)
        self.label = label
        self.caption = caption
        self.has_curves = along in ("t", "x")
        self.is_paired = is_paired
        self.is_count = is_count
        #: What the legend calls the points that the mask `unsettled` marks.
        self.mark_text = UNSETTLED_TEXT
        self.roles = assign_roles(self.summary, current_options(), along)

    def as_heat_map(self) -> Chart:
        """Return this chart with the roles that suit a heat map, which numeric dimensions span."""
        chart = copy.copy(self)
        chart.roles = assign_roles(self.summary, current_options(), None, for_heat_map=True)
        return chart

    @property
    def shares_scale(self) -> bool:
        """Whether all facets have one scale. They don't if they show different experiments."""
        return "experiment" not in self.roles.faceted

    def is_numeric(self, name: str) -> bool:
        """Tell whether the named coordinate goes on a continuous axis, and is no category."""
        return is_numeric(self.summary[name])

    def positions(self, dim: str) -> np.ndarray:
        """Return where a dimension's values lie on an axis: at themselves, or else at 0, 1, 2, …"""
        if self.is_numeric(dim):
            return self.summary[dim].values
        return np.arange(self.summary.sizes[dim])

    def scale_source(self, facet_summary: xr.Dataset) -> xr.Dataset:
        """Return the statistics that set a facet's scale: all facets' if they share it."""
        return self.summary if self.shares_scale else facet_summary

    def means_in_scale(self, facet_summary: xr.Dataset) -> np.ndarray:
        """Return the finite means that a facet's scale must cover, as a flat array."""
        means = self.scale_source(facet_summary)["mean"].values
        return np.asarray(means[np.isfinite(means)])

    def is_logarithmic(self, facet_summary: xr.Dataset) -> bool:
        """Tell whether a facet's means span so many decades that they need a logarithmic scale."""
        means = self.means_in_scale(facet_summary)
        return bool(wants_log(means) and means.max() > _LOG_RATIO * means.min())

    def axis_label(self, name: str) -> str:
        """Return the words for the named coordinate, for an axis or for a legend's title."""
        return labels.coordinate_label(self.summary[name]).words

    def case_parameters(self) -> list[str]:
        """Return the parameters that vary along `point`, the index of cases or samples."""
        return cases.case_parameters(as_sweep(self.summary))

    @cached_property
    def _case_labels(self) -> dict[int, str]:
        """The text for each value of `point`."""
        return cases.case_labels(as_sweep(self.summary))

    def value_labels(self, dim: str) -> list[str]:
        """Return a text for each value of a dimension, for its ticks or its legend."""
        if dim == "point":
            return list(self._case_labels.values())
        return [labels.value_label(value, dim) for value in self.summary[dim].values.tolist()]

    def _label_of_part(self, part: xr.Dataset, dims: list[str]) -> str:
        """Return text that gives the one value in `part` of each of these dimensions."""
        lines = [labels.point_label(part, [dim for dim in dims if dim != "point"], "\n")]
        if "point" in dims:
            lines.append(self._case_labels[int(part["point"])])
        return "\n".join(line for line in lines if line)

    def make_facets(self, *, sharey: bool) -> tuple[StyledFigure, list[Facet]]:
        """Return a new figure, and a titled facet for each combination of the faceted dimensions.

        Beyond `MAX_FACETS` they are left out, with a warning. Where the facets form a table, each
        column is titled once at the top, and each row once at its right.
        """
        dims = self.roles.faceted
        sizes = [self.summary.sizes[dim] for dim in dims]
        count = min(math.prod(sizes), MAX_FACETS)
        columns = min(self.roles.columns, count) if self.roles.columns else None
        is_table = len(dims) > 1
        if is_table and columns:
            count -= count % columns
        if count < math.prod(sizes):
            warnings.warn(AbridgedWarning(count, math.prod(sizes), "facets"), stacklevel=2)
        figure, panels = panel_grid(
            count, self._panel_size(), columns, sharex=self.shares_scale, sharey=sharey
        )
        figure.has_facets = bool(dims)
        facets = []
        for panel, index in zip(panels, itertools.islice(np.ndindex(*sizes), count), strict=True):
            part = self.summary.isel(dict(zip(dims, index, strict=True)))
            if is_table and columns != 1:
                self._title_in_table(panel, part)
            else:
                panel.set_title(self._label_of_part(part, dims))
            facets.append(Facet(panel, part))
        return figure, facets

    def _panel_size(self) -> tuple[float, float]:
        """Return a panel's inches, with room for long descriptions of a few cases below it."""
        width, height = (2.7, 2.3) if self.roles.faceted else (4.3, 2.9)
        if self.roles.within_panel[:1] == ["point"] and self.summary.sizes["point"] <= FEW_VALUES:
            texts = self.value_labels("point")
            if any("\n" in text for text in texts):
                return max(width, _CASE_WIDTH * len(texts)), height + _CASE_HEIGHT
        return width, height

    def _title_in_table(self, panel: Any, part: xr.Dataset) -> None:
        """Title a facet's column if it is in the first row, and its row if it ends that row."""
        *of_rows, of_columns = self.roles.faceted
        if panel.get_subplotspec().is_first_row():
            panel.set_title(self._label_of_part(part, [of_columns]))
        if panel.get_subplotspec().is_last_col():
            panel.yaxis.set_label_position("right")
            panel.set_ylabel(self._label_of_part(part, of_rows))

    def set_category_ticks(self, axis: Any, dim: str) -> None:
        """Label the places 0, 1, 2, … of a matplotlib axis with the values of a dimension.

        Of very many values only some are named.
        """
        names = self.value_labels(dim)
        axis.figure.name_ticks(axis, names, step=math.ceil(len(names) / (2 * MAX_TICKS)))

    def set_numeric_scale(self, axis: Any, name: str) -> None:
        """Make a matplotlib axis logarithmic if that suits the named coordinate's values.

        A few such values get a tick each. If 0 is among those, it stands one step before the rest.
        """
        values = np.unique(self.summary[name].values)
        are_few = values.size <= FEW_VALUES
        if wants_log(values):
            set_log_scale(axis, values)
        elif are_few and values[0] == 0 and wants_log(values[1:]):
            decades_per_step = np.log10(values[-1] / values[1]) / (values.size - 2)
            set_scale = getattr(axis.axes, f"set_{axis.axis_name}scale")
            set_scale("symlog", linthresh=values[1], linscale=decades_per_step)
            axis.axes.autoscale(axis=axis.axis_name)
        else:
            return
        if are_few:
            axis.set_ticks(values, [labels.value_label(value) for value in values.tolist()])
            axis.set_ticks([], minor=True)
