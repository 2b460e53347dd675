"""Picks one figure out of a gallery, for `dataset.tpbb.plot`."""

from functools import partial
from typing import NamedTuple

from tpbb.analysis.dataset.series import require_series
from tpbb.analysis.figures.gallery import SWEEP_FORMS, Gallery, PlannedFigure
from tpbb.analysis.figures.spacetime import mean_fields, space_time_figure
from tpbb.analysis.figures.style import StyledFigure
from tpbb.errors import InputError, suggest


class _FigureKind(NamedTuple):
    """A _FigureKind says where a gallery has one kind of figure, and what a sweep needs for it."""

    #: The kind of `tpbb plot` among whose figures it is.
    family: str
    #: The end of the message for a sweep that has no such figure.
    needs: str = ""


KINDS = {
    "sweep": _FigureKind("sweep", "an axis along which the variable has values"),
    "lines": _FigureKind("sweep", SWEEP_FORMS["lines"]),
    "heatmap": _FigureKind("sweep", SWEEP_FORMS["heatmap"]),
    "levels": _FigureKind("sweep", "at most 7 points, or further axes that suit lines"),
    "series": _FigureKind("series"),
    "final": _FigureKind("final"),
    "search": _FigureKind("search", "a search, which a study asks for under `search`"),
    "pareto": _FigureKind("pareto", "several points with followers, and some control"),
    "effects": _FigureKind("effects"),
    "densities": _FigureKind("densities", "a finished run with its series"),
    "plane": _FigureKind("densities", "a point with several axes"),
    "feedback": _FigureKind("feedback", "a point with a map, and that map as `feedback`"),
}


def one_figure(gallery: Gallery, kind: str) -> StyledFigure:
    """Draw the gallery's one figure of this kind, or raise `InputError` if it has none or several.

    The densities of all points are stacked in one figure. Of several figures against the swept
    dimensions, the first is taken, which suits the sweep best.
    """
    if kind not in KINDS:
        raise InputError(f"unknown kind {kind!r}. {suggest(kind, KINDS)}")
    family, needs = KINDS[kind]
    if family == "densities":
        require_series(gallery.dataset, "density_followers")
    figure = _stacked_densities(gallery) if kind == "densities" else _first_figure(gallery, kind)
    if not figure:
        raise InputError(f"a figure of the kind {kind} needs {needs}")
    gallery.warn_of_caveats([family])
    return figure


def _stacked_densities(gallery: Gallery) -> StyledFigure | None:
    """Draw the densities of the gallery's points in one figure, or return None if it has none."""
    points = list(gallery.points_with_series().values())
    gallery.check(["densities"])
    if not points:
        return None
    fields = [mean_fields(point) for point in points]
    draw = partial(space_time_figure, points, fields, fields)
    return gallery.draw(PlannedFigure("densities", draw))


def _first_figure(gallery: Gallery, kind: str) -> StyledFigure | None:
    """Draw the gallery's first figure of a kind in `KINDS`, or return None if there is none.

    Several figures are refused, unless they are forms of the same values against the sweep.
    """
    family = KINDS[kind].family
    planned = gallery.plan([family])
    if kind != family:
        planned = [figure for figure in planned if kind in figure.name.split("-")]
    if not planned:
        return None
    if len(planned) > 1 and family != "sweep":
        raise InputError(
            f"these points give {len(planned)} figures of this kind. Choose one with `where`."
        )
    return gallery.draw(planned[0])
