"""A plan is a request with every point composed and validated. Making one writes nothing."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tpbb import engines, interrupts
from tpbb.analysis.measures.base import Measure
from tpbb.errors import InputError, SettingError
from tpbb.model.surveys import survey_notes
from tpbb.scenario import Scenario
from tpbb.settings import parse_as
from tpbb.store.disk.files import versions
from tpbb.store.records.manifest import Entry, Launch, launches_of
from tpbb.store.records.points import Point, Points
from tpbb.sweeps.planning.idle import idle_key_warnings
from tpbb.sweeps.planning.inputs import Inputs
from tpbb.sweeps.planning.parameter_space import ParameterSpace
from tpbb.sweeps.planning.points import ScenarioBuilder, point_of
from tpbb.sweeps.planning.rounding import merge_rounding_errors
from tpbb.sweeps.planning.validation import (
    check_may_vary,
    check_same_options,
    check_search_condition,
    check_size,
    with_context,
)
from tpbb.sweeps.reading.composition import Composed, Composer
from tpbb.sweeps.reading.options import Cluster, is_option, parse_options
from tpbb.sweeps.reading.request import PYTHON_STUDY, Request
from tpbb.sweeps.reading.search import Search, first_values


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A Plan has all that a launch needs: the validated points, and where to run and store them."""

    points: Points
    #: The scenario of each point, or the reason why a stored point can't be built again.
    scenarios: Sequence[Scenario | InputError]
    #: The records of the command and its points, which the sweep's folder is to keep.
    entries: list[Entry]
    #: The files for the sweep's `inputs/` folder, by name.
    inputs: dict[str, bytes]
    warnings: list[str]
    #: Lines that tell the user what was read from surveys.
    notes: Sequence[str] = ()
    #: Whether to solve even those missing maps that no run waits for.
    every_map: bool = False
    #: The user's own measures that the request's search names. A stored sweep names none.
    measures: Sequence[Measure] = ()
    output: Path
    cache: Path
    cluster: Cluster

    @property
    def searching(self) -> list[Launch]:
        """The plan's launches that search for a threshold."""
        return [launch for launch in launches_of(self.entries) if launch.search]

    def can_run(self, row: int) -> bool:
        """Tell whether the point in this row has a scenario. A stored point may have lost it."""
        return isinstance(self.scenarios[row], Scenario)

    def scenario(self, row: int) -> Scenario:
        """Return the scenario of the point in this row, or raise the reason why it has none."""
        scenario = self.scenarios[row]
        if isinstance(scenario, InputError):
            raise InputError(f"a stored point can't be computed: {scenario}")
        return scenario


def make_plan(request: Request, composer: Composer) -> Plan:
    """Compose and validate every point of a request, and return the plan. Bad input is refused.

    The launch's options, such as its output and its cluster, are taken from the first point.
    """
    request.refuse_folder()
    space = ParameterSpace.of(request, composer)
    check_may_vary([*space.swept_keys, *space.listed_keys])
    try:
        first = composer.compose(space.first_settings(), request.hydra_overrides)
        options, cluster = parse_options(first.values)
    except SettingError as error:
        raise with_context(error, space.first_settings(), [], composer) from None
    search = parse_as("search", Search.stored, options.search)
    if search:
        space = _with_search_axis(space, search, request)
    check_size(space, options.replicas)
    output = absolute(options.output or f"results/{_default_name(request, space, first)}")
    cache = absolute(options.cache)
    space = merge_rounding_errors(space, first.values, output)

    collector = _PointCollector(composer, request.hydra_overrides, first, options.replicas)
    points = Points.of(collector.points(space))
    measures = check_search_condition(search, points) if search else []
    scenarios = [collector.scenarios[key] for key in points.fields["key"].array(object)]
    inputs = collector.inputs
    _add_configuration_files(inputs, request, composer)
    warnings = [*collector.warnings, *inputs.warnings, *_idle_warnings(space, points, scenarios)]

    launch = Launch(
        arguments=request.arguments,
        study=request.study_text,
        given=[key for key in (*space.swept_keys, *space.axes) if not is_option(key)],
        listed=space.listed_keys,
        cache=os.path.relpath(cache, output),
        warnings=warnings,
        versions=versions(),
        search=search,
        saltelli=request.saltelli,
    )
    return Plan(
        points=points,
        scenarios=scenarios,
        entries=[Entry([launch], points, inputs.names)],
        inputs=inputs.files,
        warnings=warnings,
        notes=list(collector.notes),
        measures=measures,
        output=output,
        cache=cache,
        cluster=cluster,
    )


class _PointCollector:
    """A _PointCollector makes a sweep's points, and keeps their scenarios, inputs and messages."""

    def __init__(
        self, composer: Composer, hydra_overrides: list[str], first: Composed, replicas: int
    ) -> None:
        """`first` is the configuration of the first point, whose options all others must share."""
        self._composer = composer
        self._hydra_overrides = hydra_overrides
        self._first = first
        self._replicas = replicas
        self._builder = ScenarioBuilder()
        #: The choices of groups that are known to give the first point's options.
        self._checked_choices = [first.choices]
        #: The scenario for each key of a run.
        self.scenarios: dict[str, Scenario] = {}
        self.inputs = Inputs()
        #: These two dictionaries serve as sets that keep their order.
        self.notes: dict[str, None] = {}
        self.warnings: dict[str, None] = {}

    def points(self, space: ParameterSpace) -> Iterator[Point]:
        """Yield each point of the space, or raise a `SettingError` that names the first bad one."""
        for settings in space.all_settings():
            interrupts.check()
            try:
                composed = self._composer.compose(settings, self._hydra_overrides)
                self._check_options(composed)
                scenario = self._checked_scenario(composed)
            except SettingError as error:
                # A fault in the very first point is likely in all, so that point isn't named.
                varied_keys = [*space.listed_keys, *space.swept_keys] if self.scenarios else []
                raise with_context(error, settings, varied_keys, self._composer) from None
            flat = self._builder.flat(scenario)
            point = point_of(
                scenario, composed.choices, composed.interpolations, self._replicas, flat
            )
            self.scenarios.setdefault(point.key, scenario)
            self.inputs.add_sources(scenario, point)
            yield point

    def _check_options(self, composed: Composed) -> None:
        """Refuse a point whose launch options, such as `output`, differ from the first point's.

        They can differ only through another choice of groups or through an interpolation, so most
        points need no comparison.
        """
        if composed.choices not in self._checked_choices:
            check_same_options(self._first, composed)
            self._checked_choices.append(composed.choices)
        elif any(map(is_option, composed.interpolations)):
            check_same_options(self._first, composed)

    def _checked_scenario(self, composed: Composed) -> Scenario:
        """Build and check a point's scenario, and keep its warnings and its notes on surveys."""
        scenario = self._builder.scenario(composed.values)
        self.notes.update(dict.fromkeys(survey_notes(scenario.system)))
        self.warnings.update(dict.fromkeys(engines.check(scenario)))
        return scenario


def _with_search_axis(
    space: ParameterSpace, search: dict[str, Any], request: Request
) -> ParameterSpace:
    """Return the space with one more axis: the values that the search's first round tries.

    The user may not set the searched key too. A base scenario may, since it sets every key, but it
    gives each only one value.
    """
    key = search["key"]
    axis_keys = space.swept_keys if request.has_base else space.axes
    if key in (*axis_keys, *space.listed_keys):
        raise SettingError(key, "is what `search` looks for, so it can't be set too")
    axes = space.axes | {key: first_values(search)}
    check_may_vary([key])
    return ParameterSpace(axes, space.cases)


def _default_name(request: Request, space: ParameterSpace, first: Composed) -> str:
    """Return the name of the sweep's folder, for a request without `output`.

    The name is that of the study file if there is one, and else that of the experiments.
    """
    if request.study_path:
        return request.study_path.stem
    if request.has_base:
        return "sweep"
    shared = space.axes.get("experiment") or [first.choices.get("experiment") or "sweep"]
    experiments: set[str] = set()
    for case in space.cases:
        names = [case["experiment"]] if "experiment" in case else shared
        experiments.update(map(str, names))
    return re.sub(r"[^\w.-]", "_", "_".join(sorted(experiments)))


def _add_configuration_files(inputs: Inputs, request: Request, composer: Composer) -> None:
    """Add the study and the user's own Hydra files to the inputs that the sweep will store."""
    if request.study_text:
        stem = Path(request.study_path or PYTHON_STUDY).stem
        inputs.add("study", stem, "yaml", request.study_text)
    for name, text in composer.user_files.items():
        inputs.add(f"configuration {name}", f"conf-{name.replace('/', '-')}", "yaml", text)


def _idle_warnings(space: ParameterSpace, points: Points, scenarios: list[Scenario]) -> list[str]:
    """Return a warning for each key that the user set, and that changes none of the runs."""
    given_keys = [*space.axes, *space.listed_keys]
    varied_keys = [*space.swept_keys, *space.listed_keys]
    return list(idle_key_warnings(points, scenarios, given_keys, varied_keys).values())


def absolute(path: str) -> Path:
    """Return a typed path as an absolute one, since workers may have another working directory."""
    return Path(path).expanduser().resolve()
