"""Which is nearer the true binary feedback in Tests 2 and 3a: the grid's, or the trajectories'?

The referee is the binary system itself, with its own steps and sharp kernels. Both feedbacks steer
it from quadruples that a run meets, and so does the best control that a global search finds.
"""

import numba
import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import differential_evolution

import tpbb
from benchmarks.measure import report
from tpbb.control import CONTROLLERS

QUADRUPLES, KNOTS = 48, 14


@numba.njit(fastmath=True)
def step(z, u, test2, low, high):
    def ff(x, y):
        return (abs(y - x) <= 0.3 if test2 else 1 - x * x) * (y - x)

    def fl(x, y):
        return (abs(y - x) <= 0.8 if test2 else x * x - 1) * (y - x)

    def ll(x, y):
        return (1 if test2 else 1 - x * x) * (y - x)

    def clamp(x):
        return min(max(x, low), high)

    x1, x2, y1, y2 = z
    return (
        clamp(x1 + 0.01 * (ff(x1, x2) + fl(x1, y1) + fl(x1, y2))),
        clamp(x2 + 0.01 * (ff(x2, x1) + fl(x2, y1) + fl(x2, y2))),
        clamp(y1 + 0.01 * ll(y1, y2) + 0.02 * u),
        clamp(y2 + 0.01 * ll(y2, y1) + 0.02 * u),
    )


@numba.njit(fastmath=True)
def price(start, controls, model):
    """The state rests after the last control."""
    (a_f, a_l, gamma, discount, target), system = model
    z, total, weight, beta = (
        (start[0], start[1], start[2], start[3]),
        0.0,
        0.02,
        np.exp(-0.02 * discount),
    )
    for n in range(controls.size + 1):
        loss = a_f / 2 * ((z[0] - target) ** 2 + (z[1] - target) ** 2)
        loss += a_l / 2 * ((z[2] - target) ** 2 + (z[3] - target) ** 2)
        if n < controls.size:
            total, weight = total + weight * (loss + gamma * controls[n] ** 2), weight * beta
            z = step(z, controls[n], *system)
    return total + weight * loss / (1 - beta)


def played(feedback, starts, steps, model):
    """The controls of the closed loop, over (quadruple, step)."""
    states, controls = starts.copy(), np.empty((len(starts), steps))
    for n in range(steps):
        controls[:, n] = feedback(states)
        states = np.array(
            [step(tuple(z), u, *model[1]) for z, u in zip(states, controls[:, n], strict=True)]
        )
    return controls


def searched(start, steps, model):
    """Over the leaders' path, which they follow as closely as U allows."""
    knots = steps * np.linspace(0, 1, KNOTS + 1) ** 2.5

    def cost(path):
        return price(start, following(start, knots, path, steps, model[1]), model)

    bounds = [model[1][1:]] * KNOTS
    tries = (
        differential_evolution(cost, bounds, popsize=4, maxiter=300, tol=1e-5, rng=seed)
        for seed in range(2)
    )
    return following(start, knots, min(tries, key=lambda found: found.fun).x, steps, model[1])


@numba.njit(fastmath=True)
def following(start, knots, path, steps, system):
    """Its slope is the control, and the leaders' own attraction adds to it."""
    here, controls = (start[2] + start[3]) / 2, np.empty(steps)
    wanted = np.interp(np.arange(1, steps + 1), knots, np.append(here, path))
    for n in range(steps):
        controls[n] = min(max((wanted[n] - here) / 0.02, -1.0), 1.0)
        here += 0.02 * controls[n]
    return controls


def met_in_a_run(scenario, feedback):
    run, random = tpbb.simulate(scenario, feedback), np.random.default_rng(0)
    found = []
    for time in scenario.horizon * random.random(QUADRUPLES) ** 2:
        laws = (
            run[f"density_{name}"].sel(t=time, method="nearest").values
            for name in ("followers", "leaders")
        )
        found.append([x for law in laws for x in random.choice(run.x.values, 2, p=law / law.sum())])
    return (np.array(found) + random.uniform(-0.0125, 0.0125, (QUADRUPLES, 4))).clip(*scenario.box)


def main():
    for name, span in ("test2", 30), ("test3a", 12):
        scenario = tpbb.configure(f"experiment={name}", "engine=mean_field")
        cost, steps = scenario.cost, round(span / 0.02)
        weights = cost.a_f, cost.a_l, cost.gamma, cost.discount, cost.target
        model = weights, (name == "test2", *map(float, scenario.box))
        controls, binary = {}, scenario.updated({"controller": "binary"})
        for points in None, 81:
            solved = tpbb.solve_feedback(
                scenario.updated({"bellman": {"points": points}}), threads=2
            )
            if points is None:
                starts = met_in_a_run(scenario, solved)
            label, table = (
                f"bellman at {solved.grid.points} points",
                solved.to_xarray()["feedback"].values,
            )
            controls[label] = played(
                RegularGridInterpolator(
                    [solved.grid.nodes] * 4, table, bounds_error=False, fill_value=None
                ),
                starts,
                steps,
                model,
            )
            run = tpbb.simulate(scenario.updated({"bellman": {"points": points}}), solved)
            report(f"{name}: cost of the mean field, {label}", float(run["cost"]), digits=4)
        report(
            f"{name}: cost of the mean field, binary",
            float(tpbb.simulate(binary)["cost"]),
            digits=4,
        )
        solver = CONTROLLERS["binary"].first_controls(binary)
        controls["binary"] = played(
            lambda z, solver=solver: solver(z.T[..., None])[:, 0], starts, steps, model
        )
        controls["the global search"] = np.array([searched(z, steps, model) for z in starts])
        costs = {
            label: np.array([price(*pair, model) for pair in zip(starts, own, strict=True)])
            for label, own in controls.items()
        }
        least = np.min(list(costs.values()), axis=0)
        for label, own in costs.items():
            report(
                f"  binary system's cost over the least found, {label}",
                100 * (own.sum() / least.sum() - 1),
                "%",
            )
            report(
                "    quadruples that lose over 1% of the mean cost",
                np.sum(own > least + 0.01 * least.mean()),
            )
