"""A sweep's report: one HTML page that needs no other file and no network.

The page's text and layout are in the Jinja template `report.html`.
"""

import base64
import contextlib
import io
import json
import shlex
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
import xarray as xr

from tpbb.analysis.convergence import LEVEL, converged_rows
from tpbb.analysis.dataset.crowd import lacks_followers
from tpbb.analysis.dataset.points import (
    as_rows,
    count_runs,
    launches,
    out_of_range_warnings,
    parameter_names,
    swept_dimensions,
)
from tpbb.analysis.dataset.rivals import equilibrium_warnings, game_numbers, regret_names
from tpbb.analysis.dataset.settings import further_population_names
from tpbb.analysis.effects import effects
from tpbb.analysis.export import replacing
from tpbb.analysis.figures.gallery import Gallery
from tpbb.analysis.figures.style import AbridgedWarning
from tpbb.analysis.measures.base import Near
from tpbb.analysis.quantities import Quantity, describe, expand_axes, name_of, user_measures
from tpbb.analysis.query import query
from tpbb.analysis.statistics import CONFIDENCE
from tpbb.analysis.tables.cells import format_cell, text_columns
from tpbb.analysis.tables.effects import with_percentages
from tpbb.analysis.tables.reshaping import without_empty_columns
from tpbb.analysis.thresholds import search_rows, searches
from tpbb.errors import InputError

#: Given a point's flat configuration, returns those of its keys that have an effect on its runs.
KeysInEffect = Callable[[Mapping[str, Any]], list[str]]
MAX_ROWS = 10_000
MAX_PICTURED_POINTS = 6
#: So many values of a swept setting are listed.
MAX_LISTED_VALUES = 8
_DPI = 150
#: The heading for each kind of figure, in the order of the page.
_FIGURE_HEADINGS = {
    "search": "Where the condition begins",
    "sweep": "Across the sweep",
    "pareto": "Tracking against effort",
    "densities": "Densities and control",
    "feedback": "Feedback maps",
}


class _PageTable(NamedTuple):
    """A _PageTable is a table as the template shows it, with all cells as text."""

    names: list[str]
    rows: list[tuple[str, ...]]
    #: The number of rows that are left out.
    more: int


class _FigureSection(NamedTuple):
    """A _FigureSection is the part of the page that shows one kind of figure."""

    heading: str
    #: Each figure as a PNG in base 64, by its name.
    images: dict[str, str]
    #: Remarks on points or panels that were too many to draw.
    asides: set[str]


def write_report(gallery: Gallery, title: str, path: Path, keys_in_effect: KeysInEffect) -> Path:
    """Write the HTML report on the gallery's points to `path`, and return that path.

    The tables and the first figures are of the gallery's variables. Warnings that arise while they
    are made go onto the page, and not to the terminal.
    """
    dataset = gallery.dataset
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        results = _result_tables(gallery)
        sections = _figure_sections(gallery, caught)
    status = dataset["status"].compute()
    failure_columns = {"replica": dataset["replica"], "reason": dataset["failure"]}
    statuses = ("done", "failed", "pending")
    page = _template().render(
        title=title,
        shape=" × ".join(f"{size:,} {dim}" for dim, size in status.sizes.items()),
        counts={name: int(count_runs(dataset, name).sum()) for name in statuses},
        has_regrets=bool(regret_names(dataset)),
        confidence=f"{CONFIDENCE:.0%}",
        notes=_all_warnings(dataset, caught),
        failures=_page_table(as_rows(dataset, failure_columns, status == "failed")),
        sections=sections,
        commands=[_command_of(launch) for launch in launches(dataset)],
        again=shlex.join(["tpbb", "run", f"./{path.parent.name}", "output=again"]),
        settings=_effective_settings(dataset, keys_in_effect),
        versions=json.loads(dataset.attrs["versions"]),
        **results,
    )
    with replacing(path) as partial:
        partial.write_text(page, "utf-8", errors="replace")
    return path


def _template() -> jinja2.Template:
    """Load the report's HTML template, which escapes every value that is put into it."""
    source = resources.files("tpbb.analysis").joinpath("report.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(source)


def _all_warnings(dataset: xr.Dataset, caught: Sequence[warnings.WarningMessage]) -> list[str]:
    """List each warning once: the launches' own, those on the data, and those in `caught`."""
    notes = []
    for launch in launches(dataset):
        notes += launch["warnings"]
    notes += out_of_range_warnings(dataset)
    notes += equilibrium_warnings(dataset)
    notes += [str(warning.message) for warning in caught if warning.category is UserWarning]
    return list(dict.fromkeys(notes))


def _result_tables(gallery: Gallery) -> dict[str, Any]:
    """Return the report's tables of results, and the words for their headings, for the template.

    The table of all points is always there. Those of thresholds, limits, best points and effects
    are left out where the sweep has nothing to say in them.
    """
    dataset = gallery.dataset
    names = expand_axes(dataset, gallery.variables or ["cost"])
    first = names[0]
    points = _points_table(dataset, names, gallery.near)
    content: dict[str, Any] = {
        "points": _page_table(points),
        "variable": name_of(first).replace("_", " "),
        "extreme": "Highest" if describe(first).higher_is_better else "Lowest",
    }
    if searches(dataset):
        with contextlib.suppress(InputError):
            content["thresholds"] = _page_table(search_rows(dataset, named=user_measures(names)))
    if dataset.sizes.get(LEVEL, 1) > 1:
        content["limits"] = _page_table(converged_rows(dataset, names, near=gallery.near))
    if points[f"{name_of(first)}_mean"].nunique() <= 1:
        return content
    if "experiment" not in swept_dimensions(dataset):  # different problems can't be ranked
        ranking = query(dataset, [first], best=True, near=gallery.near)
        content["best"] = _page_table(ranking.drop(columns="best"))
    if len(set(parameter_names(dataset)) - {"point"}) > 1:
        with contextlib.suppress(InputError):
            rows = effects(dataset, first, gallery.near)
            content["effects"] = _page_table(with_percentages(rows))
    return content


def _points_table(dataset: xr.Dataset, names: Sequence[Quantity], near: Near) -> pd.DataFrame:
    """Query the named variables at every point, and add the means that every report shows.

    An added mean is left out if it is 0 everywhere, as the control effort is without a controller.
    The rivals' costs and the regrets always stay. `near` says how close to the target counts as
    near, for the measures that ask.
    """
    tracking = "tracking_leaders" if lacks_followers(dataset).any() else "tracking_followers"
    final_means = [f"final_mean_{name}" for name in further_population_names(dataset)]
    usual = ["cost", tracking, "control_effort", "final_wasserstein"]
    usual += map(name_of, expand_axes(dataset, final_means))
    added = [name for name in [*usual, *game_numbers(dataset)] if name not in names]
    rows = query(dataset, names, near=near, means_only=added)
    idle = [name for name in added if name in usual and not rows[f"{name}_mean"].any()]
    return rows.drop(columns=[f"{name}_mean" for name in idle])


def _page_table(rows: pd.DataFrame) -> _PageTable:
    """Turn the first `MAX_ROWS` rows of a table into text, without columns that add nothing.

    Those are a deviation beside its mean and interval, and a lone best point's distance to itself.
    """
    shown = without_empty_columns(rows.head(MAX_ROWS))
    dropped = []
    for name in shown:
        is_deviation = name.endswith("_std") and f"{name.removesuffix('_std')}_mean" in shown
        is_behind_itself = "_behind_" in name and len(shown) == 1
        if is_deviation or is_behind_itself:
            dropped.append(name)
    columns = text_columns(shown.drop(columns=dropped))
    return _PageTable(
        names=[column.heading for column in columns],
        rows=list(zip(*(column.cells for column in columns), strict=True)),
        more=len(rows) - len(shown),
    )


def _figure_sections(
    gallery: Gallery, caught: Sequence[warnings.WarningMessage]
) -> list[_FigureSection]:
    """Draw the report's figures, and return a section for each kind that the sweep has.

    `caught` is the list to which warnings are being recorded. Those that say that a kind of figure
    was abridged are shown in its section.
    """
    sections = []
    for kind, heading in _FIGURE_HEADINGS.items():
        earlier_warnings = len(caught)
        images = {}
        for name, figure in gallery.figures([kind]):
            png = io.BytesIO()
            figure.save(png, "png", dpi=_DPI)
            images[name] = base64.b64encode(png.getvalue()).decode()
        asides = {
            str(warning.message)
            for warning in caught[earlier_warnings:]
            if warning.category is AbridgedWarning
        }
        if images:
            sections.append(_FigureSection(heading, images, asides))
    return sections


def _command_of(launch: Mapping[str, Any]) -> dict[str, str]:
    """Return a launch's shell command as `line`, and the text of its study file as `study`."""
    return {"line": shlex.join(["tpbb", "run", *launch["arguments"]]), "study": launch["study"]}


def _effective_settings(dataset: xr.Dataset, keys_in_effect: KeysInEffect) -> dict[str, str]:
    """Return each configuration key with a text of its values, at points where it has an effect."""
    values_by_key: dict[str, dict[Any, None]] = {}  # the inner dicts are ordered sets
    # `keys_in_effect` builds a scenario, so it is asked only once for each kind of point.
    keys_by_kind: dict[tuple[Any, ...], list[str]] = {}
    for text in dataset["config"].values.flat:
        if not text:  # an absent point
            continue
        configuration = json.loads(text)
        kind = tuple((key, _deciding_part(key, value)) for key, value in configuration.items())
        if kind not in keys_by_kind:
            keys_by_kind[kind] = keys_in_effect(configuration)
        for key in keys_by_kind[kind]:
            value = configuration[key]
            hashable = str(value) if isinstance(value, list) else value
            values_by_key.setdefault(key, {})[hashable] = None
    return {key: _list_values(key, list(values)) for key, values in values_by_key.items()}


def _deciding_part(key: str, value: Any) -> Any:
    """Reduce a setting's value to the part that can decide which other settings have an effect.

    Names, None and the dimension can. Of any other number, only whether it is 0 matters.
    """
    if value is None or isinstance(value, str) or key == "dimension":
        return value
    return value == 0


def _list_values(key: str, values: Sequence[Any]) -> str:
    """List a setting's first few values as text, and say how many there are if that isn't all."""
    text = ", ".join(format_cell(key, value) for value in values[:MAX_LISTED_VALUES])
    if len(values) > MAX_LISTED_VALUES:
        text += f", … ({len(values):,} values)"
    return text
