"""The options and helpers that the commands which read a sweep have in common."""

import argparse
import os
import re
import shlex
import warnings
from pathlib import Path

import xarray as xr

from tpbb.analysis.dataset.points import launches
from tpbb.analysis.measures import MEASURES
from tpbb.analysis.measures.base import Near
from tpbb.control.binary.feedback import Feedback
from tpbb.control.rivals import parts_of
from tpbb.errors import InputError
from tpbb.store.disk.files import is_whole
from tpbb.store.maps import MapCache, open_map

#: An equals sign is dropped, and any other comparison stays at the start of the value.
_CONDITION = re.compile(r"(?P<name>[^=<>!]+)(?:=|(?=[<>]|!=))(?P<value>.*)", re.DOTALL)


def add_selection_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the sweep's folder, and `--where` to choose among its points."""
    parser.add_argument("folder", metavar="DIR")
    parser.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="DIM=VALUE",
        help="keep only these values, or those within a bound such as 'DIM>0.2'",
    )


def add_variable_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare `--var`, `--radius` and `--share`, and list the measures at the end of the help."""
    add = parser.add_argument
    add("--var", action="append", metavar="NAME", help="a number for each run (default: cost)")
    add("--radius", type=float, help="how near the target counts as near (default: 0.1)")
    add("--share", type=float, help="the share that time_to_target waits for (default: 0.5)")
    parser.formatter_class = argparse.RawDescriptionHelpFormatter  # keeps the list's lines
    parser.epilog = f"{parser.epilog}\n\n{_measures_help()}" if parser.epilog else _measures_help()


def _measures_help() -> str:
    """Return the part of a command's help that lists every measure with its description."""
    width = max(len(name) for name in MEASURES)
    lines = [f"  {name:<{width}}  {measure.description}" for name, measure in MEASURES.items()]
    lines.append(f"  {'MODULE.FUNCTION':<{width}}  your own, which gives one number for one run")
    return "\n".join(["measures, which --var takes as well as any stored number:", *lines])


def add_baseline_argument(parser: argparse.ArgumentParser) -> None:
    """Declare `--baseline`, which names the points that the others are compared with."""
    parser.add_argument(
        "--baseline",
        action="append",
        default=[],
        metavar="DIM=VALUE",
        help="differences from this, replica by replica",
    )


def parse_conditions(arguments: list[str]) -> dict[str, list[str]]:
    """Group arguments such as "cost.gamma=1" and "seed>2" by their dimension.

    Those two give `{"cost_gamma": ["1"], "seed": [">2"]}`.
    """
    conditions: dict[str, list[str]] = {}
    for text in arguments:
        match = _CONDITION.fullmatch(text)
        if not match:
            raise InputError(f"{text!r} must have the form DIM=VALUE, or one such as 'DIM>VALUE'")
        dim = match["name"].strip().replace(".", "_")
        conditions.setdefault(dim, []).append(match["value"])
    return conditions


def parse_near(options: argparse.Namespace) -> Near:
    """Return the parsed `--radius` and `--share`, with the default for any that wasn't given."""
    return Near(
        radius=Near.radius if options.radius is None else options.radius,
        share=Near.share if options.share is None else options.share,
    )


class CachedMapReader:
    """A CachedMapReader reads a sweep's feedback maps from the caches that its launches used."""

    def __init__(self, folder: Path, dataset: xr.Dataset) -> None:
        self._folder = folder
        self._dataset = dataset
        #: The keys of the maps that were asked for, and were in no cache.
        self.missing_keys: list[str] = []

    def __call__(self, key: str, state: float) -> xr.Dataset | None:
        """Return the slices through `state` of the map with this key, for a figure.

        The result is None if the key belongs to something without slices, such as a plan. It is
        also None, with a warning, if no cache has the map any more.
        """
        for launch in launches(self._dataset):
            path = MapCache(self._folder / launch["cache"]).path(key)
            if is_whole(path):
                solution, _ = parts_of(open_map(path))
                return solution._slices_through(state) if isinstance(solution, Feedback) else None
        command = shlex.join(["tpbb", "run", os.path.relpath(self._folder)])
        warnings.warn(
            f"The map {key} is not in the cache, and isn't drawn. `{command}` solves it again.",
            stacklevel=2,
        )
        self.missing_keys.append(key)
        return None
