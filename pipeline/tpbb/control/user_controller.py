"""A user's function of t, y and the measured populations, which returns Φ at the states y."""

import contextlib
import dataclasses
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tpbb.control.binary.grids import box_warnings
from tpbb.control.controller import Controller
from tpbb.control.policy import Drift, Policy, Sample, TableDrift, default_grid
from tpbb.errors import NumericalError, SettingError, format_state, suggest
from tpbb.model.grid import Grid
from tpbb.model.scenario import BaseScenario
from tpbb.user.roles import CONTROLLER
from tpbb.user.seeding import RandomStreams

#: A parameter of this name gets the further populations, by their names.
OTHERS = "others"
#: The grid resolves those features of a function that span this many cells.
CELLS_PER_FEATURE = 3
#: A function may give NaN at nodes that hold no more than this share of the leaders.
NEGLIGIBLE_SHARE = 1e-9


class UserController(Controller):
    """Calls the user's own function at each time step."""

    def beliefs(self, truth: BaseScenario) -> BaseScenario:
        """Return the truth itself. The function is told of no model, so a design can't reach it."""
        return truth

    def check(self, scenario: BaseScenario) -> list[str]:
        """Refuse a function whose parameters lack values, and warn if its grid is too coarse."""
        given = dict(scenario.control.params.entries)
        if OTHERS in given:
            raise SettingError(f"control.params.{OTHERS}", "that name is the further populations'")
        for name, parameter in _parameters(scenario).items():
            if name not in (*given, OTHERS) and parameter.default is parameter.empty:
                problem = f"needs a value: {scenario.controller} takes it"
                raise SettingError(f"control.params.{name}", problem)
        if scenario.dimension > 1:
            return []
        resolution = CELLS_PER_FEATURE * default_grid(scenario).spacing
        return box_warnings(scenario, "The grid", resolution)

    def ignores(self, scenario: BaseScenario, key: str) -> bool:
        """Tell whether the setting is of the Bellman box, which bounds the grid only on a line."""
        return key.startswith("bellman.") and scenario.dimension > 1

    def idle_reason(self, scenario: BaseScenario, key: str) -> str | None:
        """Explain a belief, or an entry of `control.params` that the function doesn't take."""
        if key.startswith(("design.", "uncertain.")):
            return f"as {scenario.controller} is told of no model. Use control.params for its own"
        if not key.startswith("control.params."):
            return None
        hint = suggest(key.removeprefix("control.params."), _parameters(scenario))
        return f"as it is no parameter of {scenario.controller}. {hint.removesuffix('.')}"

    def is_random(self, scenario: BaseScenario) -> bool:
        """Tell whether the user's function may draw random numbers."""
        return bool(scenario.controller.may_draw)

    def policy_identity(self, scenario: BaseScenario) -> Any:
        """Return what a key must hold beside the function: its arguments, U and its grid."""
        grid = default_grid(scenario)
        bounds = scenario.control
        return [_arguments(scenario), bounds.low, bounds.high, grid.low, grid.high]

    def policy(self, scenario: BaseScenario, solution: None) -> Policy:
        """Make the policy that calls the user's function."""
        return UserPolicy(scenario)


class UserPolicy(Policy):
    """Calls the user's function once a step: at a grid's nodes on a line, else at the leaders."""

    def __init__(self, scenario: BaseScenario) -> None:
        self._scenario = scenario
        self._player = scenario.player
        self.grid = default_grid(scenario) if scenario.dimension == 1 else None
        # What one run leaves in the function's lists and dicts must not reach the next.
        self._function = scenario.controller.fresh()
        self._arguments = _arguments(scenario)
        self._wants_others = OTHERS in _parameters(scenario)
        self._streams: RandomStreams | None = None

    def seed(self, seed: np.random.SeedSequence) -> None:
        """Fix the random numbers that the user's function draws in this run."""
        self._streams = RandomStreams(seed)

    def drift(self, time: float, populations: Sequence[Sample]) -> Drift:
        """Return the user's control at this time: a table on a line, and else a deferred call."""
        if self.grid:
            return self._table(self.grid, time, populations)
        # The function gets copies in double precision, which it may change as it likes.
        copies = [
            dataclasses.replace(sample, points=sample.points.astype(float))
            for sample in populations
        ]
        return _DriftOfOneCall(lambda y: self._call(time, y, copies), self._culprit(time))

    def _table(self, grid: Grid, time: float, populations: Sequence[Sample]) -> TableDrift:
        """Call the function at the grid's nodes. NaNs where no leader is are interpolated over."""
        nodes = grid.nodes
        values = self._call(time, nodes.copy(), [_without_axis(sample) for sample in populations])
        is_missing = np.isnan(values)
        if is_missing.any():
            affected = populations[self._player.steered].weights * is_missing
            if affected.sum() > NEGLIGIBLE_SHARE:
                where = nodes[affected.argmax()]
                raise NumericalError(f"{self._culprit(time)} returned NaN for y = {where:.4g}")
            values = np.interp(nodes, nodes[~is_missing], values[~is_missing])
        return TableDrift(grid, values)

    def _call(self, time: float, y: np.ndarray, populations: Sequence[Sample]) -> np.ndarray:
        """Return the function's values at y, clipped to U. Any fault of its own fails the run."""
        followers, leaders, *further = populations
        arguments: dict[str, Any] = dict(self._arguments)
        if self._wants_others:
            names = [population.name for population in self._scenario.system.further_populations]
            arguments[OTHERS] = dict(zip(names, further, strict=True))
        streams = self._streams.in_effect() if self._streams else contextlib.nullcontext()
        try:
            with np.errstate(all="ignore"), streams:
                result = self._function(float(time), y, followers, leaders, **arguments)
        except (Exception, SystemExit) as error:
            problem = f"raised {type(error).__name__}: {error}"
            raise NumericalError(f"{self._culprit(time)} {problem}") from error
        return _as_control(result, y.shape, self._culprit(time)).clip(*self._player.bounds)

    def _culprit(self, time: float) -> str:
        """Name the function and the time, as the subject of a message."""
        return f"the controller {self._scenario.controller}, at t = {time:.4g},"


@dataclasses.dataclass(frozen=True)
class _DriftOfOneCall(Drift):
    """A user's drift with several axes. The function may keep notes, so a step calls it once."""

    function: Callable[[np.ndarray], np.ndarray]
    culprit: str

    def __call__(self, states: np.ndarray) -> np.ndarray:
        return self.at_agents_and_probes(states, states[:0])[0]

    def at_agents_and_probes(
        self, agents: np.ndarray, probes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Call the function once for both sets of states. A NaN at an agent fails the run."""
        # NumPy is several times as fast along contiguous axes.
        states = np.empty((len(agents) + len(probes), agents.shape[1]), order="F")
        states[: len(agents)] = agents
        states[len(agents) :] = probes
        at_agents, at_probes = np.split(self.function(states), [len(agents)])
        if np.isnan(at_agents.sum()):
            where = format_state(agents[np.isnan(at_agents).any(axis=1).argmax()])
            raise NumericalError(f"{self.culprit} returned NaN for y = {where}")
        return at_agents, at_probes


def _as_control(result: Any, shape: tuple[int, ...], culprit: str) -> np.ndarray:
    """Turn what a user's function returned into real numbers of this shape, or fail the run."""
    try:
        values = np.asarray(result)
    except ValueError:  # Its rows have several lengths.
        values = np.asarray(None)
    if values.dtype.kind not in "biuf":
        kind = type(result).__name__
        raise NumericalError(f"{culprit} returned a {kind} that is not real numbers")
    if values.shape not in ((), shape, shape[1:]):
        raise NumericalError(
            f"{culprit} returned the shape {values.shape}. It must be that of y, {shape}, or one "
            "number."
        )
    return np.broadcast_to(values.astype(float, copy=False), shape)


def _without_axis(sample: Sample) -> Sample:
    """Show a population as a function on a line gets it: plain numbers, at occupied nodes."""
    is_occupied = sample.weights > 0
    points = sample.points[is_occupied, 0]
    return Sample(points, sample.weights[is_occupied], float(sample.mean[0]), float(sample.var[0]))


def _parameters(scenario: BaseScenario) -> dict[str, inspect.Parameter]:
    """Return the parameters that the user's function has after t, y and the two populations."""
    parameters = inspect.signature(scenario.controller.shape, follow_wrapped=False).parameters
    return dict(list(parameters.items())[len(CONTROLLER.takes) :])


def _arguments(scenario: BaseScenario) -> dict[str, float]:
    """Return those of `control.params` that the user's function takes."""
    parameters = _parameters(scenario)
    return {name: value for name, value in scenario.control.params.entries if name in parameters}
