"""`tpbb.Scenario`: the model's settings, together with those that each method owns.

The engines and the controllers declare their groups of settings. This module gathers them from the
two registries, so that a new method needs no entry anywhere else.
"""

import copy
import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any

from tpbb.control import CONTROLLERS, controller_of
from tpbb.control.binary.grids import map_box, map_grid
from tpbb.engines import ENGINES
from tpbb.model import display
from tpbb.model.grid import Grid, Interval
from tpbb.model.scenario import BaseScenario, Stepping, check_range
from tpbb.settings import Settings, subgroup

#: The default settings of every controller and engine, by the key of their group.
METHOD_SETTINGS: dict[str, Settings] = {
    key: group()
    for method in (*CONTROLLERS.values(), *ENGINES.values())
    for key, group in method.settings.items()
}


def summary_of(documented: object) -> str:
    """Return the first line of an object's docstring."""
    return (inspect.getdoc(documented) or "").partition("\n")[0]


_WithMethodSettings: Any = dataclasses.make_dataclass(
    "WithMethodSettings",
    [
        (key, type(default), subgroup(default, summary_of(default)))
        for key, default in METHOD_SETTINGS.items()
    ],
    bases=(BaseScenario,),
    frozen=True,
    kw_only=True,
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Scenario(_WithMethodSettings, BaseScenario):
    """One point of a sweep: the model, its cost, the controller and the engine.

    A scenario is frozen, and its fields mirror the configuration keys. Its defaults are the paper's
    Test 1. A group of settings is given as its class, or as a mapping of changes to the default.
    `tpbb.configure` makes a scenario from one of the other experiments. A scenario is shown by the
    settings in which it differs from its experiment, and `flat()` gives all of them.

    Examples
    --------
    >>> scenario = tpbb.Scenario(cost=tpbb.Cost(gamma=0.1), leaders={"mass": 0.2})
    >>> longer = scenario.updated({"horizon": 5, "kernel": {"ff": {"name": "gaussian"}}})
    >>> longer.horizon, longer.cost.gamma, longer.flat()["kernel.ff.name"]
    (5.0, 0.1, 'gaussian')
    >>> scenario.updated({"kernel.fl.strength": 2})
    <Scenario: test1 with cost.gamma=0.1, kernel.fl.strength=2, leaders.mass=0.2>
    """

    def __repr__(self) -> str:
        return display.as_text(self, experiment_of(self))

    def _repr_html_(self) -> str:
        """Return the table by which a notebook shows the scenario."""
        return display.as_html(self, experiment_of(self))

    def _still_valid(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Let a changed copy remember the experiment too."""
        return super()._still_valid(changes) | {"_experiment": experiment_of(self)}

    @property
    def stepping(self) -> Stepping:
        """The engine, as far as the model must know it. An unknown name is refused later."""
        return ENGINES.get(self.engine) or Stepping()

    @property
    def box(self) -> Interval:
        """The interval that each axis of a feedback map spans."""
        return map_box(self.designed)

    @property
    def grid(self) -> Grid:
        """The grid of a feedback map."""
        return map_grid(self.designed)

    def _check_ranges(self) -> None:
        """Refuse an empty Bellman box, and an empty range of the histogram."""
        check_range("bellman", self.box)
        super()._check_ranges()

    def automatic(self) -> dict[str, Any]:
        """Return the value in effect for each key that may be left unset."""
        has_map = controller_of(self).has_map(self)
        grid = self.grid if has_map else self.bellman.grid(self.designed.domain)
        values = {
            "dt": float(f"{self.unrefined_step:.12g}"),
            "control.samples": self.feedback_samples,
            "bellman.points": grid.points,
            "bellman.low": grid.low,
            "bellman.high": grid.high,
            "record.low": round(self.bins.low, 12),
            "record.high": round(self.bins.high, 12),
        }
        for population in self.system.further_populations:
            values[f"{population.key}.samples"] = population.samples
        return values


def experiment_of(scenario: Scenario) -> display.Experiment:
    """Return the experiment that a scenario started from. It serves only to show the scenario."""
    experiment: display.Experiment = vars(scenario).get("_experiment", display.DEFAULT_EXPERIMENT)
    return experiment


def with_experiment(scenario: Scenario, experiment: display.Experiment) -> Scenario:
    """Return an equal scenario that is shown by its differences from this experiment."""
    copied = copy.copy(scenario)
    object.__setattr__(copied, "_experiment", experiment)  # A scenario is frozen.
    return copied
