"""`tpbb run DIR`: the plan of all that a stored sweep was ever asked, from its folder alone.

Points are built again from their stored values, and each must come out with its stored key. A point
that a correction has retired can't, so the plan has its *successor* instead: the point with the
same settings under this release.
"""

import contextlib
import dataclasses
import os
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tpbb import engines, interrupts
from tpbb.engines import corrections
from tpbb.errors import InputError, SettingError
from tpbb.model.checks import functions
from tpbb.paths import is_directory
from tpbb.scenario import Scenario
from tpbb.store.disk.files import versions
from tpbb.store.editing import moved, stored_inputs
from tpbb.store.records.contents import INPUTS, Contents, read_contents
from tpbb.store.records.manifest import Entry, Launch, Manifest
from tpbb.store.records.points import Point, Points
from tpbb.store.records.retirement import NUMERICS
from tpbb.sweeps.planning.inputs import (
    FUNCTION_ROLE,
    Inputs,
    StoredInputs,
    input_names_of,
    is_function_hash,
    roles_of,
)
from tpbb.sweeps.planning.plan import Plan, absolute
from tpbb.sweeps.planning.points import ScenarioBuilder, choices_of, interpolations_of, point_of
from tpbb.sweeps.planning.validation import check_may_vary
from tpbb.sweeps.progress import note
from tpbb.sweeps.reading.composition import Composer
from tpbb.sweeps.reading.options import is_option, parse_options
from tpbb.sweeps.reading.request import YAML_SUFFIXES, Request
from tpbb.user.importing import importing_beside


def replay(folder: Path, request: Request, composer: Composer) -> Plan:
    """Return the plan that finishes the sweep in a folder, or repeats it into another output.

    The request may set only the output, the cache and the cluster.
    """
    settings = _launch_settings(request, composer)
    options, cluster = parse_options(composer.compose(settings, request.hydra_overrides).values)
    contents = read_contents(folder)
    if not contents.entries:
        raise InputError(f"the sweep in {folder} has no points yet")
    output = absolute(options.output) if options.output else folder
    is_repeat = output != folder
    launches = contents.manifest.launches
    earlier_caches = [(folder / launch.cache).resolve() for launch in reversed(launches)]
    cache = absolute(options.cache)
    if "cache" not in settings:
        cache = next(filter(_is_usable, earlier_caches), cache)

    entries = [moved(entry, folder, output) for entry in contents.entries.values()]
    _announce_code(contents)
    rebuilder = _Rebuilder(folder, entries, is_repeat=is_repeat)
    # A function that isn't stored, as in format 1, may still be beside its study.
    with importing_beside(_study_paths(launches)):
        for point in contents.manifest.points:
            rebuilder.rebuild(point)
    entries = [rebuilder.up_to_date(entry) for entry in entries]
    points = Manifest.of(entries).points
    if cache not in earlier_caches:
        entries.append(_entry_naming_cache(request, points, os.path.relpath(cache, output)))

    inputs = stored_inputs(contents) if is_repeat else {}
    return Plan(
        points=points,
        scenarios=[rebuilder.scenarios[key] for key in points.fields["key"].array(object)],
        entries=entries,
        inputs=inputs | rebuilder.new_inputs.files,
        warnings=list(rebuilder.warnings),
        every_map=True,
        output=output,
        cache=cache,
        cluster=cluster,
    )


def _launch_settings(request: Request, composer: Composer) -> dict[str, Any]:
    """Return the overrides given with a sweep's folder. Refuse any that would change its runs."""
    settings = {}
    for key, axis in request.axes.items():
        if not is_option(key) or key == "replicas" or key.startswith("search"):
            raise SettingError(key, "a sweep's folder takes only output, cache and cluster")
        values = composer.expand_glob(key, axis)
        if len(values) > 1:
            check_may_vary([key])
        settings[key] = values[0]
    return settings


def _study_paths(launches: Iterable[Launch]) -> Iterator[Path]:
    """Yield the path of each study file that the launches' commands named."""
    for launch in launches:
        for argument in launch.arguments:
            if launch.study and argument.endswith(YAML_SUFFIXES):
                yield Path(argument)


def _entry_naming_cache(request: Request, points: Points, cache: str) -> Entry:
    """Return the record of a launch that adds no points, but puts their maps in a new cache.

    Figures look for their maps in the caches of a sweep's launches, so the new one needs a record.
    """
    launch = Launch(
        arguments=request.arguments,
        study="",
        given=[],
        listed=[],
        cache=cache,
        warnings=[],
        versions=versions(),
    )
    return Entry([launch], points)


def _is_usable(cache: Path) -> bool:
    """Tell whether a launch could write to this cache of maps. A colleague's may be read-only."""
    return os.access(cache, os.W_OK | os.X_OK) and is_directory(cache)


def _announce_code(contents: Contents) -> None:
    """Say which of a stored sweep's Python code is about to run, as it does even in a dry run."""
    names = _function_names(contents.manifest.points)
    if not names:
        return
    stored_files = set()
    for entry in contents.entries.values():
        for role, file_name in entry.inputs.items():
            if role.startswith(FUNCTION_ROLE):
                stored_files.add(f"{INPUTS}/{file_name}")
    message = f"Running the Python code that {contents.folder} names: {', '.join(sorted(names))}."
    if stored_files:
        message += f" It is stored in {', '.join(sorted(stored_files))}."
    note(message)


def _function_names(points: Points) -> set[str]:
    """Return the name of each user's function that any of the points uses."""
    names: set[str] = set()
    all_sources = points.fields["sources"]
    for code, sources in enumerate(all_sources.labels):
        # At other points, the same key may name a built-in kernel or controller.
        rows = np.flatnonzero(all_sources.codes == code)
        for hash_key, name_key in sources:
            if is_function_hash(hash_key) and name_key:
                names.update(map(str, points.column(name_key).take(rows).labels))
    return names


class _Rebuilder:
    """A _Rebuilder builds the scenarios of a stored sweep's points again, from their values.

    A point is out of date if this release would compute it differently. It then gets a successor:
    the point with the same settings and a new key.
    """

    def __init__(self, folder: Path, entries: list[Entry], *, is_repeat: bool) -> None:
        """`is_repeat` says that the sweep in `folder` is to be computed again in another output."""
        self._stored_inputs = StoredInputs(folder, input_names_of(entries))
        self._is_repeat = is_repeat
        self._builders: dict[Hashable, ScenarioBuilder] = defaultdict(ScenarioBuilder)
        #: The successor of each point that is out of date, by that point's `_identity`.
        self._successors: dict[Hashable, Point] = {}
        #: For each run's key, its scenario or the reason why that can't be built.
        self.scenarios: dict[str, Scenario | InputError] = {}
        #: The functions and laws of successors, where the folder doesn't hold them.
        self.new_inputs = Inputs()
        #: This dictionary serves as a set that keeps its order.
        self.warnings: dict[str, None] = {}

    def rebuild(self, point: Point) -> None:
        """Record the scenario of a stored point, or of its successor if it is out of date.

        If that fails, the error is recorded instead. It is raised only if the point must be run.
        """
        interrupts.check()
        try:
            scenario = self._scenario(point)
            if self._needs_successor(point, scenario):
                self._add_successor(point, scenario)
            else:
                self.scenarios[point.key] = _with_stored_key(scenario, point)
        except InputError as error:
            self.scenarios.setdefault(point.key, error)

    def up_to_date(self, entry: Entry) -> Entry:
        """Return a launch's entry with each out-of-date point replaced by its successor."""
        if not self._successors:
            return entry
        points = list(entry.points)
        if not any(_identity(point) in self._successors for point in points):
            return entry
        return dataclasses.replace(
            entry,
            points=Points.of(map(self._successor_or_same, points)),
            inputs=entry.inputs | self.new_inputs.names,
        )

    def _scenario(self, point: Point) -> Scenario:
        """Build a stored point's scenario, with the functions and laws in the sweep's folder."""
        # One name may stand for several versions of a function, or for several laws from a survey,
        # which a builder's cache can't tell apart. So each set of them has its own builder.
        settings = _settings_of(point) | self._stored_inputs.restored_settings(point)
        return self._builders[roles_of(point)].scenario(settings)

    def _needs_successor(self, point: Point, scenario: Scenario) -> bool:
        """Tell whether a stored point is out of date, so that a point with a new key replaces it.

        It is if a correction of the numerics has retired it. In a repeat, it also is if it names a
        function that the folder lacks, and whose file gives another key.
        """
        if corrections.is_older(point.values[NUMERICS], corrections.numerics_of(scenario)):
            return True
        # A function that the folder lacks is imported, and an earlier release hashed it otherwise.
        if not (self._is_repeat and self._stored_inputs.lacks_a_function(point)):
            return False
        return engines.run_key(scenario) != point.key

    def _add_successor(self, point: Point, scenario: Scenario) -> None:
        """Record the point that replaces an out-of-date one, and keep any imported function."""
        successor = point_of(scenario, choices_of(point), interpolations_of(point), point.replicas)
        self._successors[_identity(point)] = successor
        self.scenarios[successor.key] = scenario
        if self._stored_inputs.lacks_a_function(point):
            self.new_inputs.add_sources(scenario, successor)
            names = " and ".join(functions(scenario).values())
            message = f"The folder doesn't hold {names}, so its file is used as it is now."
            self.warnings[message] = None

    def _successor_or_same(self, point: Point) -> Point:
        """Return a point's successor, with the point's numbers of replicas, or else the point."""
        successor = self._successors.get(_identity(point), point)
        return successor._replace(replicas=point.replicas, series=point.series)


def _settings_of(point: Point) -> dict[str, Any]:
    """Return the settings that gave a stored point, by dotted key, with None for unset ones.

    Its values also hold hashes and choices of groups, which are no settings of a scenario.
    """
    hashes = dict(point.sources)
    unset = {key for key, interpolation in point.derived if interpolation is None}
    return {
        key: None if key in unset else value
        for key, value in point.values.items()
        if key not in hashes and key not in point.groups
    }


def _identity(point: Point) -> Hashable:
    """Return what tells a point from the others, however many replicas an entry asks of it."""
    return point.key, frozenset(point.values.items())


def _with_stored_key(scenario: Scenario, point: Point) -> Scenario:
    """Return a version of the rebuilt scenario whose runs have the stored point's key.

    An earlier release may have had another default for the Bellman grid or the time step, so their
    stored values are tried. If no version fits, `InputError` names what may have changed.
    """
    if engines.run_key(scenario) == point.key:
        return scenario
    grid = {key: point.values[f"bellman.{key}"] for key in ("low", "high", "points")}
    for earlier_defaults in {"bellman": grid}, {"dt": point.values["dt"]}:
        with contextlib.suppress(InputError):
            candidate = scenario.updated(earlier_defaults)
            if engines.run_key(candidate) == point.key:
                return candidate
    suspects = [str(point.values[name_key]) for _, name_key in point.sources if name_key]
    raise InputError(f"{' or '.join([*suspects, 'tpbb'])} has changed since, and gives other runs")
