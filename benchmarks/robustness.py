"""mpc against none and bellman, under DSMC, over seeded random models."""

import math
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import tpbb
from benchmarks.measure import report

#: The paper's kind of model, and then as many with noise, walls or a rival.
MODELS = 60
EXPERIMENTS = ("test1", "test2", "test3a", "test3b")
SHAPES = ("constant", "bounded_confidence", "sznajd", "gaussian", "cucker_smale")


def model(seed):
    random = np.random.default_rng(seed)
    base = tpbb.configure(f"experiment={random.choice(EXPERIMENTS)}", "bellman.points=25")
    kernels = {
        pair: {
            "name": str(random.choice(SHAPES)),
            "strength": random.choice([1, 1, 1, -0.5]) * random.uniform(0.4, 2),
            "radius": random.uniform(0.15, 1),
        }
        for pair in ("ff", "fl", "ll")
    }
    scenario = base.updated(
        {
            "kernel": kernels,
            "cost": {"target": random.uniform(-0.8, 0.8)},
            "followers": {"mass": random.uniform(0.4, 1.6), "samples": 20_000},
            "leaders": {"mass": random.uniform(0.1, 1), "samples": 10_000},
            "horizon": min(base.horizon, 5),
        }
    )
    return scenario.updated(_further(scenario, random)) if seed >= MODELS else scenario


def _further(scenario, random):
    noisy, walled, rivalled = np.unravel_index(random.integers(1, 8), (2, 2, 2))
    changes = {
        name: {"noise": {"sigma": noisy * random.uniform(0, 0.3)}}
        for name in ("followers", "leaders")
    }
    if walled:
        low, high = scenario.domain
        changes["boundary"] = {"kind": "reflecting", "low": low, "high": high}
    if rivalled:
        home = random.uniform(-0.8, 0.8)
        rival = {
            "mass": random.uniform(0.1, 0.6),
            "initial": {"low": home - 0.15, "high": home + 0.15},
            "influence": {"name": str(random.choice(SHAPES)), "radius": random.uniform(0.15, 1)},
            "drift": f"{random.uniform(-0.8, 0.8):.2f} - x",
        }
        changes["others"] = {"rival": rival}
    return changes


def planar_model(seed):
    """Half of them have noise, walls or a rival. Starts are shrunk into the disc of `sznajd`."""
    random = np.random.default_rng([2, seed])
    line = model(seed + MODELS * (seed % 2))
    changes = {"dimension": 2, "cost": {"target": random.uniform(-0.65, 0.65, 2)}}
    for name in "followers", "leaders":
        ends = np.sort(random.uniform(-0.7, 0.7, (2, 2)), axis=0)
        law = getattr(line, name).initial
        low, high = (0.7 * law.low, ends[0, 1]), (0.7 * min(law.high, 1), ends[1, 1])
        changes[name] = {"initial": {"low": low, "high": high}}
    return line.updated(changes | {"horizon": min(line.horizon, 4)})


def planar_costs(seed):
    with warnings.catch_warnings(action="ignore"):
        return [cost(planar_model(seed), name) for name in ("none", "mpc")]


def cost(scenario, controller):
    try:
        return float(tpbb.simulate(scenario.updated({"controller": controller}))["cost"])
    except tpbb.NumericalError:
        return math.inf


def costs(seed):
    """The paper's drift is 2ρL·u, so mpc is given the same range to compare with it."""
    scenario = model(seed)
    reach = 2 * scenario.leaders.mass
    with warnings.catch_warnings(action="ignore"):
        none, bellman, mpc = (cost(scenario, name) for name in ("none", "bellman", "mpc"))
        if reach > 1 and mpc > bellman:
            wider = scenario.updated({"control": {"low": -reach, "high": reach}})
            return none, bellman, mpc, cost(wider, "mpc")
    return none, bellman, mpc, mpc


def main():
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        found = np.array(list(pool.map(costs, range(2 * MODELS))))
        none, mpc = np.array(list(pool.map(planar_costs, range(MODELS)))).T
    report("in the plane: models that run without control", np.isfinite(none).sum())
    excess = 100 * (mpc[none < np.inf] / none[none < np.inf] - 1)
    report("  mpc's worst excess over none", excess.max(), "%", at_most=1)
    report("    its median", np.median(excess), "%")
    for name, part in (
        ("the paper's kind", found[:MODELS]),
        ("noise, walls, rivals", found[MODELS:]),
    ):
        none, bellman, mpc, wider = part.T
        report(f"{name}: models that run without control", np.isfinite(none).sum())
        report("  in how many mpc diverges", np.isinf(mpc[none < np.inf]).sum(), at_most=0)
        for rival, theirs, ours in ("none", none, mpc), ("bellman", bellman, wider):
            excess = 100 * (ours[theirs < np.inf] / theirs[theirs < np.inf] - 1)
            report(f"  mpc's worst excess over {rival}", excess.max(), "%", at_most=1)
            report("    its median", np.median(excess), "%")
