"""Tune a controller of your own with Optuna, in Test 1. It needs `pip install optuna`.

    python workflows/tune.py [--output results/tune] [--scheduler tcp://HOST:8786]

Optuna asks for a batch of points, tpbb runs them, and Optuna is told their costs. All batches run
on one Dask cluster, and land in one sweep. The sampler has a seed, so the same command asks for
the same points again, and computes only those that the sweep lacks.
"""

import argparse

import numpy as np
import optuna
from distributed import Client

import tpbb

#: The range of each of the controller's parameters.
RANGES = {"gain": (0.0, 3.0), "cohesion": (0.0, 3.0)}


def steer(t, y, followers, leaders, gain=1.0, cohesion=1.0):
    """Push until the followers' mean is at −0.5, and draw the leaders there too."""
    return gain * (-0.5 - followers.mean) + cohesion * (-0.5 - y)


MODEL = tpbb.Scenario(
    controller=steer,
    engine="mean_field",
    mean_field={"particles": 50},
    record={"low": -3, "high": 1, "interval": 0.1},
)


def run_batch(batch, client, output):
    """Add a point to the sweep for each set of parameters, and return the mean cost of each.

    The cost is NaN where a run has failed.
    """
    cases = [{"control": {"params": parameters}} for parameters in batch]
    sweep = tpbb.sweep(MODEL, {"cases": cases, "output": output}, client=client)
    if "controller_source" in sweep.dims:
        raise SystemExit(f"{output} holds another version of the controller. Use a new --output.")
    costs = []
    for parameters in batch:
        # The sweep holds all batches so far, so a point is found by its values.
        where = {f"control.params.{name}": value for name, value in parameters.items()}
        (row,) = sweep.tpbb.query("cost", where=where).itertuples()
        costs.append(np.nan if row.failed else row.cost_mean)
    return costs


def tune(client, output, batches=6, batch_size=8):
    """Minimise the cost over `RANGES`, and return Optuna's study."""
    # A constant liar keeps the points of one batch apart, while their costs are still unknown.
    sampler = optuna.samplers.TPESampler(seed=0, n_startup_trials=batch_size, constant_liar=True)
    study = optuna.create_study(sampler=sampler, direction="minimize")
    space = {name: optuna.distributions.FloatDistribution(*ends) for name, ends in RANGES.items()}
    for _ in range(batches):
        trials = [study.ask(space) for _ in range(batch_size)]
        costs = run_batch([trial.params for trial in trials], client, output)
        for trial, cost in zip(trials, costs, strict=True):
            if np.isnan(cost):
                study.tell(trial, state=optuna.trial.TrialState.FAIL)
            else:
                study.tell(trial, cost)
    return study


def main():
    """Tune the controller on the given Dask cluster or a local one, and print the best point."""
    parser = argparse.ArgumentParser(description="Tune a controller with Optuna.")
    parser.add_argument("--output", default="results/tune", help="the sweep's folder")
    parser.add_argument("--scheduler", help="a Dask scheduler's address (default: a local cluster)")
    options = parser.parse_args()
    local = {"threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with Client(options.scheduler) if options.scheduler else Client(**local) as client:
        study = tune(client, options.output)
    best = ", ".join(f"{name} = {value:.3f}" for name, value in study.best_params.items())
    print(f"The lowest cost of {len(study.trials)} trials is {study.best_value:.4f}, at {best}.")


if __name__ == "__main__":
    main()
