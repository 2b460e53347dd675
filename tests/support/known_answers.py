"""Random models whose cost is known without any of our engines."""

import numpy as np
from scipy.integrate import solve_ivp

import tpbb

SHAPES = {
    "constant": lambda x, gap, radius: np.ones_like(gap),
    "gaussian": lambda x, gap, radius: np.exp(-(gap**2) / (2 * radius**2)),
    "cucker_smale": lambda x, gap, radius: (1 + gap**2) ** -0.5,
    "sznajd": lambda x, gap, radius: (1 - x**2) * np.ones_like(gap),
}


def pull(t, y, followers, leaders, gain, goal):
    return gain * (goal - y)


def random_case(seed):
    """Return a scenario and its true cost. The seed chooses among six kinds of engine and model."""
    random = np.random.default_rng(seed)
    engine, kind = [
        ("dsmc", "smooth"),
        ("mean_field", "smooth"),
        ("fokker_planck", "linear"),
        ("agents", "linear"),
        ("dsmc", "linear"),
        ("mean_field", "confidence"),
    ][seed % 6]

    def population(mass, samples):
        low = random.uniform(-0.9, 0)
        sigma = random.uniform(0.15, 0.3) if kind == "linear" else 0
        initial = {"low": low, "high": low + random.uniform(0.5, 0.9)}
        return {"mass": mass, "samples": samples, "initial": initial, "noise": {"sigma": sigma}}

    def kernel():
        names = {"smooth": list(SHAPES), "linear": ["constant"]}.get(kind, ["bounded_confidence"])
        name = str(random.choice(names))
        return {
            "name": name,
            "strength": random.uniform(0.5, 2),
            "radius": random.uniform(0.3, 0.8),
        }

    size = 40 if engine == "agents" else 40_000
    case = tpbb.Scenario(
        engine=engine,
        horizon=round(random.uniform(1, 2), 1),
        epsilon=0.06,
        dt=None if engine == "dsmc" else 0.1,
        mean_field={"particles": 40},
        fokker_planck={"cells": 40},
        controller=pull,
        control={"low": -9, "high": 9, "params": {"gain": random.uniform(0, 1.5), "goal": 0.3}},
        bellman={"low": -3, "high": 3},
        cost={"target": random.uniform(-0.5, 0.5), "a_l": 0.3, "gamma": 0.5},
        kernel={pair: kernel() for pair in ("ff", "fl", "ll")},
        followers=population(1, size),
        leaders=population(random.uniform(0.2, 0.8), size // 2),
        record={"series": False, "low": -3, "high": 3, "bin_width": 0.5, "interval": 1},
    )
    truth = {"smooth": smooth_cost, "linear": linear_cost, "confidence": confidence_cost}[kind]
    return case, truth(case)


def _ends(case):
    return [(part.initial.low, part.initial.high) for part in (case.followers, case.leaders)]


def _gain_and_goal(case):
    params = dict(case.control.params.entries)
    return params["gain"], params["goal"]


def _running_cost(case, t, followers_square, leaders_square, effort):
    cost = case.cost
    rate = cost.a_f * followers_square + cost.a_l * leaders_square + cost.gamma * effort
    return np.exp(-cost.discount * t) * rate


def linear_cost(case):
    """From the equations of the means, their covariance, and the variances about them.

    With N agents a population's own mean is random, which gives the terms in 1/N.
    """
    gain, goal = _gain_and_goal(case)
    followers, leaders = case.followers, case.leaders
    ff = followers.mass * case.kernel.ff.strength
    fl = leaders.mass * case.kernel.fl.strength
    ll = leaders.mass * case.kernel.ll.strength
    is_finite = case.engine == "agents"
    per_agent = is_finite / np.array([followers.samples, leaders.samples])
    diffusion = np.array([followers.noise.sigma, leaders.noise.sigma]) ** 2
    matrix = np.array([[-fl, fl], [0, -gain]])
    # One control for all leaders can't gather them.
    gathering = np.array([ff + fl, ll + gain * (not is_finite)])

    def rates(t, state):
        means, covariance, variances = state[:2], state[2:6].reshape(2, 2), state[6:8]
        squares = (means - case.cost.target) ** 2 + covariance.diagonal() + variances
        spread = covariance[1, 1] if is_finite else variances[1]
        effort = gain**2 * ((goal - means[1]) ** 2 + spread)
        change = matrix @ covariance + covariance @ matrix.T + np.diag(diffusion * per_agent)
        return [
            *(matrix @ means + [0, gain * goal]),
            *change.ravel(),
            *(diffusion * (1 - per_agent) - 2 * gathering * variances),
            _running_cost(case, t, *squares, effort),
        ]

    variances = np.ptp(_ends(case), axis=1) ** 2 / 12
    start = [
        *np.mean(_ends(case), axis=1),
        *np.diag(variances * per_agent).ravel(),
        *(variances * (1 - per_agent)),
        0,
    ]
    return solve_ivp(rates, (0, case.horizon), start, rtol=1e-10, atol=1e-12).y[-1, -1]


def _cost_of_particles(case, levels, weights, force, **options):
    gain, goal = _gain_and_goal(case)
    masses = case.followers.mass, case.leaders.mass

    def rates(t, state):
        x, y = state[:-1].reshape(2, -1)
        control = gain * (goal - y)
        moments = [weights @ (z - case.cost.target) ** 2 for z in (x, y)]
        return np.concatenate(
            [
                masses[0] * force(case.kernel.ff, x, x) + masses[1] * force(case.kernel.fl, x, y),
                masses[1] * force(case.kernel.ll, y, y) + control,
                [_running_cost(case, t, *moments, weights @ control**2)],
            ]
        )

    start = np.append([np.interp(levels, [0, 1], ends) for ends in _ends(case)], 0)
    return solve_ivp(rates, (0, case.horizon), start, **options).y[-1, -1]


def smooth_cost(case):
    """From the characteristics of 30 Gauss–Legendre points, which converge spectrally."""
    nodes, weights = np.polynomial.legendre.leggauss(30)

    def force(kernel, x, y):
        gaps = y[None, :] - x[:, None]
        shape = SHAPES[kernel.name](x[:, None], gaps, kernel.radius)
        return kernel.strength * (shape * gaps) @ weights / 2

    return _cost_of_particles(case, (nodes + 1) / 2, weights / 2, force, rtol=1e-10, atol=1e-12)


def confidence_cost(case, size=10_000):
    """From many particles, whose forces are differences of sums over the sorted partners."""

    def force(kernel, x, y):
        y = np.sort(y)
        sums = np.append(0, np.cumsum(y))
        first, end = np.searchsorted(y, x - kernel.radius), np.searchsorted(y, x + kernel.radius)
        return kernel.strength * (sums[end] - sums[first] - (end - first) * x) / size

    levels = (np.arange(size) + 0.5) / size
    options = {"method": "RK23", "first_step": 0.02, "max_step": 0.02, "rtol": 1, "atol": 1}
    return _cost_of_particles(case, levels, np.full(size, 1 / size), force, **options)


def judge(seed):
    """Return a model's row of `--converged`, with its true cost and that of its finest level."""
    case, truth = random_case(seed)
    levels = tpbb.sweep(case, "refinement=0,1,2", "replicas=5", f"output={seed}", "cluster=serial")
    row = levels.tpbb.query(converged=True).iloc[0].to_dict()
    finest = float(levels["cost"].sel(refinement=2).mean())
    return row | {"engine": case.engine, "truth": truth, "finest": finest}
