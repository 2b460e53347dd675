"""The functions of the Python interface, which `tpbb` exports. Their examples are tested."""

import json
import os
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
lazy from distributed import Client

from tpbb import control, engines
from tpbb.analysis.dataset.rivals import regret_names, warn_of_regret
from tpbb.control.controller import Solution
from tpbb.control.mismatch import describe_mismatch
from tpbb.engines.relevance import changed_model_keys, idle_warnings
from tpbb.errors import InputError
from tpbb.scenario import Scenario, experiment_of, with_experiment
from tpbb.settings import count, parse_as
from tpbb.store.dataset.lazy import lazy_dataset, loaded_dataset
from tpbb.store.disk.files import versions
from tpbb.store.folder import SweepFolder
from tpbb.store.maps import open_map
from tpbb.variables import (
    CONFIG,
    COORDINATES,
    STATUS,
    Run,
    is_regret,
    range_warnings,
    regret_warnings,
    variables_of,
)
lazy from tpbb.sweeps.launch import launch
lazy from tpbb.sweeps.planning.arguments import load_experiment, plan_sweep
lazy from tpbb.sweeps.reading.request import Argument, Request

PathLike = str | os.PathLike[str]


def configure(*overrides: Argument) -> Scenario:
    """Return the scenario that `tpbb run` would simulate with these arguments.

    Parameters
    ----------
    *overrides
        What `tpbb run` takes, for one point: texts such as "cost.gamma=0.1", or a study's path.

    Returns
    -------
    Scenario

    Raises
    ------
    InputError
        If a setting is refused, or the arguments give several points.

    Examples
    --------
    >>> scenario = tpbb.configure("experiment=test2", "cost.gamma=0.1")
    >>> scenario.kernel.ff.name, scenario.cost.gamma
    ('bounded_confidence', 0.1)
    >>> scenario
    <Scenario: test2 with cost.gamma=0.1>
    """
    request = Request.parse(overrides)
    request.refuse_folder()
    plan = plan_sweep(overrides)
    if len(plan.points) > 1:
        raise InputError(f"these settings give {len(plan.points)} points. Use tpbb.sweep for them.")
    bases = [argument for argument in overrides if isinstance(argument, Scenario)]
    if bases:
        experiment = experiment_of(bases[0])
    else:
        experiment = load_experiment(plan.points[0].values["experiment"], request.hydra_overrides)
    return with_experiment(plan.scenario(0), experiment)


def solve_feedback(scenario: Scenario, *, threads: int = 1) -> Solution | None:
    """Solve the scenario's feedback map or plan, in this process and without the cache.

    Parameters
    ----------
    scenario : Scenario
    threads : int, default 1
        The threads to work with. They don't change the result.

    Returns
    -------
    Feedback, a plan, or None
        A `Feedback` for a controller with a map, and a plan for `optimal` and `mpc`. Each has
        `to_xarray()`, and can be passed to `simulate`. It is None for a controller that has nothing
        to solve in advance, such as `none` or `binary`. Where rivals plan, it holds their plans
        too.

    Raises
    ------
    InputError
        If the scenario can't run.
    NumericalError
        If the solver doesn't converge.

    Examples
    --------
    >>> feedback = tpbb.solve_feedback(tpbb.Scenario(bellman={"points": 9}))
    >>> feedback.to_xarray()["value"].dims
    ('x1', 'x2', 'y1', 'y2')
    """
    _check(scenario)
    solution = control.solve(scenario, _parse_threads(threads))
    _warn_of_solutions_regret(solution)
    return solution


def simulate(
    scenario: Scenario,
    feedback: Solution | None = None,
    replica: int = 0,
    *,
    threads: int = 1,
) -> xr.Dataset:
    """Simulate one run in this process, with the same variables and values as in a sweep.

    Parameters
    ----------
    scenario : Scenario
    feedback : optional
        A result of `solve_feedback` or `open_feedback`. Without it, the map or plan is solved
        first. One that was solved for other settings is used, and a warning names them.
    replica : int, default 0
        With the scenario's `seed`, it fixes the random numbers.
    threads : int, default 1
        The threads to work with. They don't change the result.

    Returns
    -------
    xarray.Dataset
        The `cost` and its parts, and series over the time `t` and the state `x`, such as
        `mean_followers`, `density_followers` and `control`.

    Raises
    ------
    InputError
        If the scenario can't run, or its controller can't use the feedback.
    NumericalError
        If the run diverges.

    Examples
    --------
    >>> scenario = tpbb.Scenario(engine="mean_field", controller="riccati")
    >>> run = tpbb.simulate(scenario)
    >>> round(float(run["cost"]), 2)
    1.0
    >>> run["density_followers"].dims
    ('t', 'x')
    """
    _check(scenario)
    replica = parse_as("replica", count(at_least=0, at_most=2**32 - 1), replica)
    threads = _parse_threads(threads)
    if feedback is None:
        feedback = control.solve(scenario, threads)
    else:
        _check_feedback(scenario, feedback)
    run = engines.simulate(scenario, feedback, replica, threads)
    for message in range_warnings(run["outside_box"], run["outside_histogram"]):
        warnings.warn(message, stacklevel=2)
    _warn_of_solutions_regret(feedback)
    return _as_dataset(run, scenario, replica)


def sweep(*overrides: Argument, client: Client | None = None) -> xr.Dataset:
    """Run a sweep as `tpbb run` does, store it, and open the result.

    Runs that the sweep's folder already has are not computed again. Failed runs are warned of,
    and so is a game for which no equilibrium was found.

    Parameters
    ----------
    *overrides
        What `tpbb run` takes, such as "cost.gamma=0.1,1" or a study's path. One of them may be a
        mapping in the form of a study, and one a `Scenario` to start from.
    client : distributed.Client, optional
        A Dask client of yours. It is used in place of the setting `cluster`, and stays open.

    Returns
    -------
    xarray.Dataset
        The variables of `simulate`, with a dimension for each swept key and for `replica`. Its
        attribute `tpbb` has queries and figures.

    Raises
    ------
    InputError
        If any point is refused. Nothing has then been computed or written.

    Examples
    --------
    >>> base = tpbb.Scenario(engine="mean_field", controller="riccati", horizon=1)
    >>> ds = tpbb.sweep(base, "cost.gamma=0.1,1", "output=prices", "cluster=serial")
    >>> dict(ds["cost"].sizes)
    {'cost_gamma': 2, 'replica': 1}
    """
    result = launch(plan_sweep(overrides), client)
    if result.failures:
        warnings.warn("Some runs failed:\n" + "\n".join(result.failures), stacklevel=2)
    warn_of_regret(loaded_dataset(result.cells, regret_names(result.cells.arrays)))
    return lazy_dataset(result.cells)


def open_sweep(path: PathLike) -> xr.Dataset:
    """Open a stored sweep, as it is at this moment. Values are read when they are first needed.

    Parameters
    ----------
    path : str or path
        The sweep's folder, which is the setting `output`.

    Returns
    -------
    xarray.Dataset
        The same as `sweep` returns. Runs that aren't done are NaN, and `status` says why.

    Raises
    ------
    InputError
        If the folder holds no sweep.

    Examples
    --------
    >>> _ = tpbb.sweep("engine=mean_field", "controller=none", "output=free", "cluster=serial")
    >>> tpbb.open_sweep("free")["status"].values.tolist()
    ['done']
    """
    return SweepFolder.at(path).open()


def open_feedback(path: PathLike) -> Solution:
    """Open a feedback map or a plan that a sweep has stored in its cache.

    Parameters
    ----------
    path : str or path
        The file `<cache>/<map_key>.npz`, where `map_key` is a variable of the sweep.

    Returns
    -------
    Feedback or a plan
        The same as `solve_feedback` returns.

    Raises
    ------
    InputError
        If the file is missing or damaged.

    Examples
    --------
    >>> ds = tpbb.sweep("engine=mean_field", "bellman.points=9", "cache=maps", "cluster=serial")
    >>> tpbb.open_feedback(f"maps/{ds['map_key'].values[0]}.npz").grid.points
    9
    """
    return open_map(Path(path).expanduser())


def _check(scenario: Scenario) -> None:
    """Refuse a scenario that can't run, and show its warnings at the line of the user's call."""
    messages = engines.check(scenario)
    messages += idle_warnings([scenario], changed_model_keys(scenario)).values()
    for message in messages:
        warnings.warn(message, stacklevel=3)


def _warn_of_solutions_regret(solution: Solution | None) -> None:
    """Warn at the line of the user's call if the solution holds plans that are no equilibrium."""
    variables = solution.variables() if solution else {}
    regrets = [value for name, value in variables.items() if is_regret(name)]
    for message in regret_warnings(max(regrets, default=0)):
        warnings.warn(message, stacklevel=3)


def _check_feedback(scenario: Scenario, feedback: Solution) -> None:
    """Refuse a map or plan that the controller can't use, and warn of one for other settings."""
    dimension = getattr(feedback, "dimension", 1)
    expected_type = control.solution_type_of(scenario)
    if dimension != scenario.dimension or not isinstance(feedback, expected_type):
        raise InputError(
            f"controller={scenario.controller} can't use a {type(feedback).__name__} of dimension "
            f"{dimension} here"
        )
    if feedback.key != control.solution_key(scenario):
        mismatch = describe_mismatch(scenario, feedback.config)
        warnings.warn(
            f"The feedback was solved for other settings: {mismatch}. To steer by a wrong model, "
            "set `design`: mpc then also plans again on that model.",
            stacklevel=3,
        )


def _parse_threads(threads: int) -> int:
    """Refuse a number of threads that isn't a sensible whole number."""
    return int(parse_as("threads", count(at_least=1, at_most=1024), threads))


def _as_dataset(run: Run, scenario: Scenario, replica: int) -> xr.Dataset:
    """Label one run's variables as a sweep's dataset does."""
    settings = scenario.flat()
    recorded = variables_of({key: [value] for key, value in settings.items()}, scenario.dimension)
    variables = {
        name: (variable.dims, run.get(name, np.nan), {"long_name": variable.long_name})
        for name, variable in recorded.items()
        if scenario.record.series or not variable.is_series
    }
    variables["status"] = (), "done", {"long_name": STATUS.long_name}
    variables["config"] = (), json.dumps(settings), {"long_name": CONFIG.long_name}

    points = {"replica": np.array(replica)}
    if scenario.dimension > 1:
        points["axis"] = run["axis"]
    if scenario.record.series:
        points |= {name: run[name] for name in scenario.lattices}
    coordinates = {
        name: ((name,) if values.ndim else (), values, {"long_name": COORDINATES[name]})
        for name, values in points.items()
    }
    return xr.Dataset(variables, coordinates, {"versions": json.dumps(versions())})
