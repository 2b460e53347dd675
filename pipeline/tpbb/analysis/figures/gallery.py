"""Chooses the figures that suit a sweep, names them, and draws them one at a time."""

import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from tpbb.analysis import quantities
from tpbb.analysis.comparability import unfair_comparison_warnings
from tpbb.analysis.dataset.crowd import lacks_followers
from tpbb.analysis.dataset.points import (
    count_runs,
    finished_points,
    parameter_names,
    swept_dimensions,
)
from tpbb.analysis.dataset.selection import Where, indices_where, select, select_baseline
from tpbb.analysis.dataset.series import lacks_series
from tpbb.analysis.dataset.settings import read_setting, state_dimensions
from tpbb.analysis.figures import response
from tpbb.analysis.figures.animation import animation_figure
from tpbb.analysis.figures.caveats import caveats
from tpbb.analysis.figures.effects import effects_figure
from tpbb.analysis.figures.feedback import feedback_figure
from tpbb.analysis.figures.labels import CASE_NAME, point_label
from tpbb.analysis.figures.layout.fonts import missing_font_text
from tpbb.analysis.figures.naming import evenly_spaced, file_suffix
from tpbb.analysis.figures.pareto import pareto_figure
from tpbb.analysis.figures.plane import PlaneSnapshots, plane_figure
from tpbb.analysis.figures.sizing import Draw, draw_fitted
from tpbb.analysis.figures.spacetime import mean_fields, space_time_figure
from tpbb.analysis.figures.style import PlotOptions, StyledFigure, styled
from tpbb.analysis.measures import MEASURES
from tpbb.analysis.measures.base import DEFAULT_NEAR, Near
from tpbb.analysis.quantities import Quantity, name_of
from tpbb.analysis.thresholds import searched_variable, searches, unnamed_function_text
from tpbb.errors import InputError, suggest

#: Given a map's key and a state, returns the map's slices through it, or None if the map is gone.
MapReader = Callable[[str, float], xr.Dataset | None]
#: The kinds that draw only one form of the kind "sweep", each with what a sweep needs for it.
SWEEP_FORMS = {
    "lines": "an axis, and `hue` to draw more than 7 lines",
    "heatmap": "a grid of two axes",
}


class PlannedFigure(NamedTuple):
    """A PlannedFigure is a figure that isn't drawn yet. `draw` may find nothing to show."""

    #: The name of the figure's file, without its extension.
    name: str
    draw: Draw


@dataclass(frozen=True)
class Gallery:
    """A Gallery is a sweep with a user's choices, from which figures of any kind can be drawn."""

    #: All the sweep's points. A baseline may lie outside those that `where` selects.
    whole: xr.Dataset
    read_map: MapReader
    #: The most points that get figures of their own.
    limit: int
    #: The user's variables, as `quantities.resolve` returns them.
    variables: Sequence[Quantity] = ()
    near: Near = DEFAULT_NEAR
    where: Where = field(default_factory=dict)
    baseline: Where = field(default_factory=dict)
    #: Whether to draw the limits over the levels of refinement.
    converged: bool = False
    options: PlotOptions = field(default_factory=PlotOptions)
    #: The characters without a font that its figures have had so far. Only the first are warned of.
    _missing_characters: set[str] = field(default_factory=set, init=False)

    @cached_property
    def dataset(self) -> xr.Dataset:
        """The points of the sweep that the user has selected with `where`."""
        return select(self.whole, self.where)

    def figures(self, kinds: Collection[str]) -> Iterator[tuple[str, StyledFigure]]:
        """Draw the figures of these kinds one at a time, and yield each with its file's name.

        They are ready to be saved, and are not laid out again.
        """
        for planned in self.plan(kinds):
            figure = self.draw(planned)
            if figure:
                with styled(self.options):
                    figure.set_layout_engine(None)
                yield planned.name, figure

    def draw(self, planned: PlannedFigure) -> StyledFigure | None:
        """Draw a figure with its texts fitted, and warn once of characters that no font has."""
        figure = draw_fitted(planned.name, planned.draw, self.options)
        if figure and figure.missing_characters and not self._missing_characters:
            self._missing_characters.update(figure.missing_characters)
            warnings.warn(missing_font_text(figure.missing_characters), stacklevel=2)
        return figure

    def plan(self, kinds: Collection[str]) -> list[PlannedFigure]:
        """List the figures of these kinds. Bad input is refused here, before any is drawn."""
        planners = {
            "sweep": self._plan_sweep,
            "series": self._plan_series,
            "final": self._plan_final,
            "search": self._plan_searches,
            "pareto": self._plan_pareto,
            "effects": self._plan_effects,
            "densities": self._plan_densities,
            "feedback": self._plan_feedback,
            "animation": self._plan_animations,
        }
        self.check(kinds)
        planned: list[PlannedFigure] = []
        with styled(self.options):
            for family in _families(kinds):
                figures = list(planners[family]())
                if family not in kinds:  # only some of its forms are asked for
                    endings = tuple(f"-{form}" for form in SWEEP_FORMS if form in kinds)
                    figures = [figure for figure in figures if figure.name.endswith(endings)]
                planned += figures
        return planned

    def check(self, kinds: Collection[str]) -> None:
        """Raise `InputError` if a variable suits none of these kinds, or a label names nothing."""
        families = _families(kinds)
        if self.converged and families != ["sweep"]:
            raise InputError("--converged draws numbers against the sweep, which is --kind sweep")
        for name in self.variables:
            self._check_variable(name, families)
        known = self._names_to_label()
        for name, text in self.options.labels.items():
            self._check_label(str(name), str(text), known)

    def warn_of_caveats(self, kinds: Collection[str]) -> None:
        """Give the warnings that a table would, about what figures of these kinds show."""
        variables = self._numbers() if "sweep" in _families(kinds) else []
        if "final" in kinds:
            variables.append(response.FINAL_DENSITY)
        if variables:
            for note in caveats(self.dataset, variables, self.near, converged=self.converged):
                warnings.warn(note, stacklevel=2)

    def points_with_series(self) -> dict[str, xr.Dataset]:
        """Return up to `limit` points that have series, each by the suffix for its file's name.

        Replicas without series are marked absent, so that they don't count in a point's mean.
        """
        dataset = self.dataset.assign(status=self.dataset["status"].compute())
        dataset["status"] = dataset["status"].where(~lacks_series(dataset), "absent")
        points = {}
        for indices in evenly_spaced(finished_points(dataset), self.limit, "points"):
            point = dataset.isel(indices)
            points[file_suffix(point, indices)] = point
        return points

    @cached_property
    def _series_names(self) -> list[str]:
        """The names of the sweep's stored and derived curves over time."""
        return quantities.series_names(self.whole)

    def _numbers(self) -> list[Quantity]:
        """Return those of the user's variables that are a number for each run, or else the cost."""
        numbers = [name for name in self.variables if name not in self._series_names]
        return quantities.expand_axes(self.dataset, numbers or ["cost"])

    def _check_variable(self, name: Quantity, kinds: Collection[str]) -> None:
        """Raise `InputError` unless figures of these kinds can show the variable.

        The kind "series" takes curves over time, and the others take a number for each run. If
        both "series" and "sweep" are asked for, either sort of variable will do.
        """
        if "series" in kinds and "sweep" not in kinds:
            quantities.read_series(self.dataset, name, self.near)
        elif "series" not in kinds or name not in self._series_names:
            for number in quantities.expand_axes(self.dataset, [name]):
                quantities.check_number(self.dataset, number)

    def _check_label(self, name: str, text: str, known: list[object]) -> None:
        """Raise `InputError` unless a label's name is known, and its text is meant for it."""
        case = CASE_NAME.fullmatch(name)
        usual_name = f"point {int(case['number'])}" if case else name.replace(".", "_")
        if name not in known and usual_name not in known:
            hint = suggest(name, known, most=0)
            raise InputError(f"labels: the sweep has no {name!r}. {hint}")
        value, equals, _ = text.partition("=")
        if equals and usual_name in parameter_names(self.whole):
            values = np.ravel(self.whole[usual_name].values).tolist()
            values_as_typed = [str(axis_value).removesuffix(".0") for axis_value in values]
            if value in values_as_typed:
                raise InputError(
                    f"labels: {text!r} would name the whole axis {name}. A label can name a case, "
                    "as in 'point 1=TEXT', or a value that is a word, as in 'bellman=TEXT'."
                )

    def _names_to_label(self) -> list[object]:
        """List all that a user may label: coordinates, variables, cases, and values in text."""
        names: list[object] = [
            *self.whole.variables,
            *MEASURES,
            *map(name_of, self.variables),
            *quantities.stored_numbers(self.whole),
            *self._series_names,
            response.FINAL_DENSITY,
        ]
        for parameter in parameter_names(self.whole):
            if self.whole[parameter].dtype.kind in "UT":
                names += np.ravel(self.whole[parameter].values).tolist()
        if "point" in self.whole.coords:
            names += [f"point {number}" for number in np.ravel(self.whole["point"].values)]
        return names

    def _plotted_points(self, baseline: Where) -> response.PlottedPoints:
        """Return the selected points, together with those that the baseline compares them with.

        The baseline's own value is left out if there are others, since its difference is just 0.
        """
        if not baseline:
            return response.PlottedPoints(self.dataset, None, self.near)
        chosen = indices_where(self.whole, self.where)
        reference = select_baseline(self.whole, baseline, chosen)
        baseline_indices = indices_where(self.whole, baseline)
        if len(baseline_indices) == 1:
            ((dim, index),) = baseline_indices.items()
            others = np.setdiff1d(chosen.get(dim, np.arange(self.whole.sizes[dim])), index)
            if others.size:
                chosen[dim] = others
        return response.PlottedPoints(self.whole.isel(chosen), reference, self.near)

    def _plan_sweep(self) -> Iterator[PlannedFigure]:
        """Yield the figures of each variable against the swept dimensions.

        With the user's baseline they show only paired differences. Without one they show the
        values, and one more figure shows the controllers' paired differences where that helps.
        """
        for name in self._numbers():
            if self.converged:
                yield from self._plan_limits(name)
                continue
            if self.baseline:
                yield from self._plan_differences(name, self.baseline)
                continue
            for form, draw in response.suitable_figures(self._plotted_points({}), name).items():
                yield PlannedFigure(f"{name_of(name)}-{form}", draw)
            default_baseline = self._default_baseline()
            if default_baseline:
                yield from self._plan_differences(name, default_baseline)[:1]

    def _plan_limits(self, variable: Quantity) -> Iterator[PlannedFigure]:
        """Yield the figures of a variable's limits, or of those of its paired differences."""
        name = name_of(variable)
        points = self._plotted_points(self.baseline)
        if self.baseline:
            for note in unfair_comparison_warnings(self.dataset, name, points.compared_dimensions):
                warnings.warn(note, stacklevel=2)
            name += "-paired"
        for form, draw in response.converged_figures(points, variable).items():
            yield PlannedFigure(f"{name}-converged-{form}", draw)

    def _plan_differences(self, variable: Quantity, baseline: Where) -> list[PlannedFigure]:
        """List the figures of a variable's paired differences from a baseline, the best first."""
        name = name_of(variable)
        points = self._plotted_points(baseline)
        for note in unfair_comparison_warnings(self.dataset, name, points.compared_dimensions):
            warnings.warn(note, stacklevel=2)
        forms = response.suitable_figures(points, variable)
        return [PlannedFigure(f"{name}-paired-{form}", draw) for form, draw in forms.items()]

    def _default_baseline(self) -> Where:
        """Return the controller to compare the others with unasked, or {} if that wouldn't help.

        Differences taken replica by replica are far sharper than the controllers' own error bars.
        """
        controllers = self.dataset.sizes.get("controller", 1)
        if controllers < 2 or count_runs(self.dataset, "done").max() < 2:
            return {}
        # Of two controllers one would be left, which can't fill the role that the user gave them.
        roles = (self.options.x, self.options.hue, self.options.col, self.options.row)
        if "controller" in roles and controllers == 2:
            return {}
        names = self.dataset["controller"].values.tolist()
        return {"controller": "none" if "none" in names else names[0]}

    def _plan_series(self) -> Iterator[PlannedFigure]:
        """Yield a figure over time for each variable that has a series, or else for W₂."""
        names = [quantities.series_name_of(name_of(name)) for name in self.variables]
        names = [name for name in names if name in self._series_names]
        for name in dict.fromkeys(names or ["wasserstein"]):
            quantities.read_series(self.dataset, name, self.near)  # refuses a sweep without series
            draw = partial(response.series_figure, self._plotted_points(self.baseline), name)
            file_name = f"{name}-paired-series" if self.baseline else f"{name}-series"
            yield PlannedFigure(file_name, draw)

    def _plan_final(self) -> Iterator[PlannedFigure]:
        """Yield the one figure that overlays the crowd's final density at all points."""
        draw = partial(response.final_density_figure, self._plotted_points(self.baseline))
        yield PlannedFigure("final-paired" if self.baseline else "final", draw)

    def _plan_searches(self) -> Iterator[PlannedFigure]:
        """Yield a figure of thresholds for each of the sweep's searches."""
        for number, search in enumerate(searches(self.dataset), 1):
            file_name = "search" if number == 1 else f"search-{number}"
            variable = searched_variable(search, quantities.user_measures(self.variables))
            if variable is None:
                warnings.warn(unnamed_function_text(search), stacklevel=2)
                continue
            draw = partial(response.search_figure, self.dataset, search, variable)
            yield PlannedFigure(file_name, draw)

    def _plan_pareto(self) -> Iterator[PlannedFigure]:
        """Yield a Pareto figure wherever several points with followers use some control.

        Each experiment gets its own, since their errors have nothing to do with each other.
        """
        parts = {"": self.dataset}
        if "experiment" in swept_dimensions(self.dataset):
            indices = range(self.dataset.sizes["experiment"])
            experiments = [self.dataset.isel(experiment=index) for index in indices]
            parts = {file_suffix(part, ["experiment"]): part for part in experiments}
        for suffix, part in parts.items():
            is_controlled = np.nansum(part["control_effort"].values) > 0
            if is_controlled and len(finished_points(part)) > 1 and not lacks_followers(part).any():
                yield PlannedFigure(f"pareto{suffix}", partial(pareto_figure, part))

    def _plan_effects(self) -> Iterator[PlannedFigure]:
        """Yield a figure of the parameters' shares and totals for each variable."""
        if self.baseline:
            raise InputError("a figure of effects takes no baseline")
        for number in self._numbers():
            draw = partial(effects_figure, self.dataset, number, self.near)
            yield PlannedFigure(f"{name_of(number)}-effects", draw)

    def _plan_densities(self) -> Iterator[PlannedFigure]:
        """Yield the figures of each point's densities, on scales shared within an experiment."""
        points_by_experiment: dict[str, dict[str, xr.Dataset]] = {}
        for suffix, point in self.points_with_series().items():
            experiment = str(point["experiment"].values) if "experiment" in point.coords else ""
            points_by_experiment.setdefault(experiment, {})[suffix] = point
        for points in points_by_experiment.values():
            yield from _plan_densities_on_shared_scales(points)

    def _plan_animations(self) -> Iterator[PlannedFigure]:
        """Yield an animation of each point's densities."""
        for suffix, point in self.points_with_series().items():
            yield PlannedFigure(f"animation{suffix}", partial(animation_figure, point))

    def _plan_feedback(self) -> Iterator[PlannedFigure]:
        """Yield slices of some of the sweep's feedback maps, each named after a point that uses it.

        There are at most a third as many as `limit`. A map that can't be read is skipped.
        """
        map_keys = self.dataset["map_key"].values
        first_user: dict[str, dict[str, int]] = {}
        for indices in finished_points(self.dataset):
            # The key is empty for unfinished replicas, and for a controller without a map.
            key = max(map_keys[tuple(indices.values())].tolist())
            if key:
                first_user.setdefault(key, indices)
        for key in evenly_spaced(list(first_user), max(1, self.limit // 3), "maps"):
            point = self.dataset.isel(first_user[key])
            slices = self.read_map(key, float(read_setting(point, "cost.target:1")))
            if slices is not None:
                draw = partial(feedback_figure, slices, point_label(point))
                yield PlannedFigure(f"feedback{file_suffix(point, first_user[key])}", draw)


def _families(kinds: Collection[str]) -> list[str]:
    """Return each of these kinds once, with "sweep" in place of its forms."""
    return list(dict.fromkeys("sweep" if kind in SWEEP_FORMS else kind for kind in kinds))


def _plan_densities_on_shared_scales(points: dict[str, xr.Dataset]) -> Iterator[PlannedFigure]:
    """Yield each point's densities over time, after its plane if its states have several axes.

    `points` holds the points by the suffixes of their files. All share their colour scales.
    """
    all_fields = [mean_fields(point) for point in points.values()]
    planes = {
        suffix: PlaneSnapshots(point)
        for suffix, point in points.items()
        if state_dimensions(point) > 1
    }
    for (suffix, point), fields in zip(points.items(), all_fields, strict=True):
        if suffix in planes:
            planes[suffix].share_scales(planes.values())
            yield PlannedFigure(f"plane{suffix}", partial(plane_figure, planes[suffix]))
        draw = partial(space_time_figure, [point], [fields], all_fields)
        yield PlannedFigure(f"densities{suffix}", draw)
