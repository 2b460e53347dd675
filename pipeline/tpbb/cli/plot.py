"""The subcommand `tpbb plot`."""

import argparse
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

from tpbb.analysis.dataset.points import finished_points
from tpbb.analysis.dataset.rivals import warn_of_regret
from tpbb.analysis.dataset.series import require_series
from tpbb.analysis.figures.animation import AnimatedFigure
from tpbb.analysis.figures.gallery import SWEEP_FORMS, Gallery
from tpbb.analysis.figures.labels import CASE_NAME
from tpbb.analysis.figures.style import PlotOptions
from tpbb.analysis.quantities import resolve
from tpbb.cli import DONE, FAILED, common
from tpbb.errors import InputError
from tpbb.paths import exists, is_directory
from tpbb.store.folder import SweepFolder

DEFAULT_KINDS = ("sweep", "search", "pareto", "densities", "feedback")
KINDS = (*DEFAULT_KINDS, "series", "final", "effects", "animation", *SWEEP_FORMS)
_KINDS_OF_DENSITIES = {"densities", "animation", "final"}


def main(parser: argparse.ArgumentParser, arguments: list[str]) -> int:
    """Write a sweep's figures into a folder, and print the path of each.

    The exit status is a failure if the user named the kinds, and a map to draw was in no cache.
    """
    _add_arguments(parser)
    options = parser.parse_args(arguments)
    if options.limit < 1:
        raise InputError("--limit must be at least 1")

    folder = SweepFolder.at(options.folder)
    dataset = folder.open()
    if _KINDS_OF_DENSITIES.intersection(options.kind or ()):
        require_series(dataset, "density_followers")
    map_reader = common.CachedMapReader(folder.path, dataset)
    gallery = Gallery(
        dataset,
        map_reader,
        limit=options.limit,
        variables=resolve(dataset, options.var or ()),
        near=common.parse_near(options),
        where=common.parse_conditions(options.where),
        baseline=common.parse_conditions(options.baseline),
        converged=options.converged,
        options=_parse_plot_options(options),
    )
    if not finished_points(gallery.dataset):
        raise InputError("there is no finished run to plot")
    output = Path(options.output).expanduser() if options.output else folder.path / "figures"
    if exists(output) and not is_directory(output):
        raise InputError(f"--output: {output} is a file")

    warn_of_regret(dataset, gallery.where, gallery.baseline)
    kinds = _kinds_to_draw(options)
    written = _write_figures(gallery, kinds, options.format or ["png"], output)
    if written:
        gallery.warn_of_caveats(kinds)
    elif not map_reader.missing_keys:
        message = f"These points have no figure of the kind {' or '.join(kinds)}."
        for kind in kinds:
            if kind in SWEEP_FORMS:
                message += f" The kind {kind} needs {SWEEP_FORMS[kind]}."
        warnings.warn(message, stacklevel=1)
    return FAILED if map_reader.missing_keys and options.kind else DONE


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `tpbb plot`."""
    common.add_selection_arguments(parser)
    common.add_variable_arguments(parser)
    common.add_baseline_argument(parser)
    add = parser.add_argument
    add("--kind", action="append", choices=KINDS, help="default: the first five")
    add("--converged", action="store_true", help="the limit over `refinement`, with its error")
    add("--format", action="append", choices=["png", "pdf", "svg"], help="default: png")
    add("--limit", type=int, default=12, help="the most points to picture (default: 12)")
    add("--output", metavar="FOLDER", help="default: DIR/figures")
    add("--x", metavar="DIM", help="the horizontal axis")
    add("--hue", metavar="DIM", help="a line for each value, or a heat map's vertical axis")
    add("--col", metavar="DIM", help="a column of panels for each value")
    add("--row", metavar="DIM", help="a row of panels for each value")
    add(
        "--label",
        action="append",
        default=[],
        metavar="NAME=TEXT",
        help="for an axis, value or case",
    )
    add("--title", metavar="TEXT", help="in place of the caption. It may be empty.")
    add("--size", metavar="WxH", help="in inches, such as 3.4x2.6 for a journal's column")


def _kinds_to_draw(options: argparse.Namespace) -> list[str]:
    """Return each `--kind` once, or the defaults. Only "sweep" has limits or a baseline."""
    if options.kind:
        return list(dict.fromkeys(options.kind))
    return ["sweep"] if options.baseline or options.converged else list(DEFAULT_KINDS)


def _parse_plot_options(options: argparse.Namespace) -> PlotOptions:
    """Collect the arguments that say how figures look, and parse `--label` and `--size`."""
    return PlotOptions(
        x=options.x,
        hue=options.hue,
        col=options.col,
        row=options.row,
        labels=dict(map(_parse_label, options.label)),
        title=options.title,
        size=_parse_size(options.size) if options.size else None,
    )


def _parse_label(label: str) -> tuple[str, str]:
    """Split NAME=TEXT, or raise `InputError`. The name of a case may hold "=", as in "point=1"."""
    match = re.fullmatch(rf"(?P<name>{CASE_NAME.pattern}|[^=]*)=(?P<text>.*)", label, re.DOTALL)
    if not match:
        raise InputError("--label must have the form NAME=TEXT")
    return match["name"], match["text"]


def _parse_size(text: str) -> tuple[float, float]:
    """Parse a width and a height such as "3.4x2.6" or "3.4,2.6", or raise `InputError`."""
    try:
        width, height = map(float, re.split("[x,]", text))
    except ValueError:
        raise InputError("--size must be a width and a height in inches, such as 3.4x2.6") from None
    return width, height


def _write_figures(
    gallery: Gallery, kinds: Sequence[str], file_formats: Sequence[str], output: Path
) -> int:
    """Save the gallery's figures of these kinds in each format, print the paths, and count them.

    An animation is always a GIF. The folder `output` is made only once there is a figure for it.
    """
    count = 0
    for name, figure in gallery.figures(kinds):
        output.mkdir(parents=True, exist_ok=True)
        if isinstance(figure, AnimatedFigure):
            figure.save_gif(output / f"{name}.gif")
            print(output / f"{name}.gif", flush=True)
        else:
            for file_format in file_formats:
                path = output / f"{name}.{file_format}"
                figure.save(path, file_format)
                print(path, flush=True)
        count += 1
    return count
