"""Engines simulate a scenario under a policy. To add one, write a module and enter it in `ENGINES`.

- `engine` says what an engine offers. Read it first.
- `dsmc/` is the paper's Algorithm 1.
- `mean_field` and `agents` follow `particles/`. `fokker_planck` follows densities.
- `steering` asks the policy for the control, and `recording/` turns measurements into a run.
- `random_streams` derives a run's random numbers from its seed.
- `corrections` lists the changes that retire stored runs, and `relevance` finds idle settings.

This module checks a scenario, names its runs by a key, and simulates one.
"""

import contextlib
import functools
import time
from typing import Any

import numpy as np

from tpbb.control import (
    check_controllers,
    controller_of,
    get_run_variables,
    leaders_key,
    memory_of,
    policies_of,
    solution_key,
)
from tpbb.control.controller import Solution
from tpbb.control.rivals import with_functions
from tpbb.engines.agents import AgentsEngine
from tpbb.engines.corrections import corrections_of
from tpbb.engines.dsmc import DsmcEngine
from tpbb.engines.engine import Engine
from tpbb.engines.fokker_planck import FokkerPlanckEngine
from tpbb.engines.mean_field import MeanFieldEngine
from tpbb.engines.random_streams import controller_seed
from tpbb.errors import SettingError
from tpbb.jit.decorators import require_compiler
from tpbb.model.beliefs import blame_beliefs
from tpbb.model.checks import check_model
from tpbb.model.scenario import BaseScenario
from tpbb.numerics.kernel_loops import check_compiles
from tpbb.settings import digest, parse_as, registered
from tpbb.variables import Run

ENGINES: dict[str, Engine] = {
    "dsmc": DsmcEngine(),
    "mean_field": MeanFieldEngine(),
    "agents": AgentsEngine(),
    "fokker_planck": FokkerPlanckEngine(),
}

#: Every run's key begins with this. A change to results goes into `corrections`, and not here.
KEY_VERSION = 1
_PRECOMPILE_SAMPLES = 1000


def engine_of(scenario: BaseScenario) -> Engine:
    """Return the engine that the scenario names, or refuse an unknown name."""
    return registered(ENGINES, "engine", scenario.engine)


def is_random(scenario: BaseScenario) -> bool:
    """Tell whether the scenario's replicas differ. If not, one run serves them all."""
    return engine_of(scenario).is_random or bool(_random_sides(scenario))


def _random_sides(scenario: BaseScenario) -> list[int]:
    """List the populations whose controllers draw random numbers."""
    sides = scenario, *with_functions(scenario)
    return [side.player.steered for side in sides if controller_of(side).is_random(side)]


def check(scenario: BaseScenario) -> list[str]:
    """Raise `SettingError` unless the scenario can run, and return the warnings about it."""
    require_compiler()
    controller_of(scenario)  # An unknown name is the first thing to mention.
    engine = engine_of(scenario)
    engine.check_interactions(scenario, "engine")
    warnings = _check_model(scenario)
    warnings += _check_beliefs(scenario, warnings)
    return warnings + check_controllers(scenario) + engine.check(scenario)


def _check_model(scenario: BaseScenario) -> list[str]:
    """Refuse kernels that don't compile and formulas that aren't finite, and return warnings."""
    compiles = functools.partial(check_compiles, dimension=scenario.dimension)
    for interaction in scenario.system.interactions:
        parse_as(f"{interaction.key}.name", compiles, interaction.kernel)
    return check_model(scenario, scenario.bellman.box(scenario.working_interval))


def _check_beliefs(scenario: BaseScenario, true_warnings: list[str]) -> list[str]:
    """Check the models of `design` and `uncertain`, and return the warnings that only they get."""
    warnings = []
    for beliefs, models in (
        (scenario.design, [scenario.designed]),
        (scenario.uncertain, scenario.possible_models),
    ):
        for model in models if beliefs.given else ():
            try:
                messages = _check_model(model)
            except SettingError as error:
                raise blame_beliefs(error, beliefs.key, beliefs.given) from None
            warnings += [f"{beliefs.key}: {text}" for text in messages if text not in true_warnings]
    return warnings


def run_key(scenario: BaseScenario, map_key: str | None = None) -> str:
    """Hash all that the scenario's runs depend on, but for their replica.

    A caller who knows the key of the scenario's map or plan may pass it, to save time.
    """
    seed = scenario.seed if is_random(scenario) else None
    controller = getattr(scenario.controller, "fingerprint", scenario.controller)
    believed = controller_of(scenario).beliefs(scenario)
    map_key = solution_key(scenario) if map_key is None else map_key
    bins = scenario.bins
    identity: list[Any] = [
        KEY_VERSION,
        [scenario.engine, engine_of(scenario).identity(scenario), seed],
        [controller, controller_of(scenario).policy_identity(believed)],
        map_key,
        scenario.model_identity(),
        [scenario.record.interval, bins.low, bins.high, bins.points],
    ]
    if scenario.dimension > 1:
        identity.append(list(scenario.lattices.values()))
    # A map or a plan holds all that its controller believes. Any other policy may read the model.
    is_designed = believed is not scenario and not leaders_key(scenario)
    if is_designed and believed.model_identity() != scenario.model_identity():
        identity.append({"design": believed.model_identity()})
    identity += [controller_of(side).policy_identity(side) for side in with_functions(scenario)]
    identity += [correction.name for correction in corrections_of(scenario)]
    return digest(identity)


def run_memory(scenario: BaseScenario) -> int:
    """Estimate the bytes that one run needs: its agents, its recording and its controller's."""
    histograms = 24 * scenario.frames * scenario.bins.points
    moments = 60 * int(scenario.horizon / scenario.time_step)
    recording = scenario.dimension * (histograms + moments)
    if scenario.dimension > 1:
        recording += 48 * scenario.record.snapshots * scenario.lattices["x1"].size ** 2
    recording *= len(scenario.system.populations)
    controller = memory_of(scenario).to_run
    return engine_of(scenario).memory(scenario) + recording + controller


def precompile(scenario: BaseScenario) -> None:
    """Compile the loops of the scenario's engine, by one step of a small run without control.

    This needs no map or plan. Any error is left for the real run to report.
    """
    small = {"samples": _PRECOMPILE_SAMPLES}
    changes = {
        "controller": "none",
        "horizon": scenario.time_step,
        "followers": small,
        "leaders": small,
        "others": {name: small | {"controller": "none"} for name, _ in scenario.others.items()},
    }
    with contextlib.suppress(Exception):
        simulate(scenario.updated(changes), solution=None, replica=0, threads=1)


def simulate(scenario: BaseScenario, solution: Solution | None, replica: int, threads: int) -> Run:
    """Simulate one replica of a scenario, whose controller's map or plan is `solution`."""
    start = time.perf_counter()
    policies = policies_of(scenario, solution)
    for steered in policies.keys() & _random_sides(scenario):
        policies[steered].seed(controller_seed(scenario, replica, steered))

    engine = engine_of(scenario)
    radii = engine.widen_tied_radii(scenario)
    run = engine.run(scenario.updated(radii) if radii else scenario, policies, replica, threads)
    run |= {"map_key": "", "map_error": np.nan, "map_order": np.nan}
    if solution:
        run |= {"map_key": solution.key, **get_run_variables(scenario, solution)}
    run["seconds"] = time.perf_counter() - start
    return run
