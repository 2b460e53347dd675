"""Seeded random models for `regression`, whose commit imports this too."""

import warnings

import numpy as np

import tpbb
from benchmarks import robustness


def model(seed):
    """In turn: a variant of Test 2, any kernels, and those with noise, walls or a rival."""
    if seed % 3 == 1:
        return robustness.model(seed % robustness.MODELS)
    if seed % 3 == 2:
        return robustness.model(1000 + seed)
    random = np.random.default_rng([3, seed])
    radii = {"ff": random.uniform(0.1, 0.5), "fl": random.uniform(0.25, 0.9)}
    return tpbb.configure("experiment=test2").updated(
        {
            "kernel": {pair: {"radius": radius} for pair, radius in radii.items()},
            "leaders": {"mass": random.uniform(0.1, 0.8)},
            "cost": {"target": random.uniform(-0.5, 0.8), "gamma": 10 ** random.uniform(-1.5, 0)},
            "horizon": random.uniform(4, 10),
        }
    )


def cost_of_plan(seed):
    """Return the cost of a model's plan under the engine that has no sampling noise."""
    with warnings.catch_warnings(action="ignore"):
        scenario = model(seed)
        is_noisy = scenario.followers.noise.sigma or scenario.leaders.noise.sigma
        engine = "fokker_planck" if is_noisy else "mean_field"
        return robustness.cost(scenario.updated({"engine": engine}), "optimal")
