"""Random models of several populations, and a plain solver that shares no code with the engines."""

import itertools

import numpy as np

import tpbb

SHAPES = {
    "constant": lambda distance, radius: np.ones_like(distance),
    "gaussian": lambda distance, radius: np.exp(-(distance**2) / (2 * radius**2)),
    "cucker_smale": lambda distance, radius: (1 + distance**2) ** -0.5,
    "bounded_confidence": lambda distance, radius: 1.0 * (distance <= radius),
}
SMOOTH = "constant", "gaussian", "cucker_smale"
COST = {"a_f": 2, "a_l": 0.5, "target": 0.2, "discount": 0.5}
HORIZON = 1.0


def kernel_key(agent, partner):
    """The key of the kernel by which one population heeds another."""
    if {agent, partner} <= {"followers", "leaders"}:
        return f"kernel.{agent[0]}{partner[0]}"
    if agent == "followers":
        return f"others.{partner}.influence"
    if agent == "leaders":
        return f"leaders.heeds.{partner}"
    role = {agent: "cohesion", "followers": "attention"}.get(partner, f"heeds.{partner}")
    return f"others.{agent}.{role}"


def random_populations(seed, shapes=SMOOTH, *, normalised=False):
    """Three or four populations by name, and a kernel for each pair of names."""
    random = np.random.default_rng(seed)
    names = ["followers", "leaders", "young", "old"][: 3 + seed % 2]
    populations = {
        name: {
            "mass": random.uniform(0.2, 0.7),
            "low": (low := random.uniform(-0.9, 0.2)),
            "high": low + random.uniform(0.3, 0.7),
            "goal": random.uniform(-0.5, 0.5),
            "pull": random.uniform(0, 0.8),
            "crowd": name in ("followers", "young"),
        }
        for name in names
    }
    kernels = {
        pair: {
            "name": str(random.choice(shapes)),
            "strength": random.uniform(-0.2, 1.2),
            "radius": random.uniform(0.4, 0.9),
            "normalised": bool(normalised and random.random() < 0.6),
        }
        for pair in itertools.product(names, repeat=2)
    }
    return populations, kernels


def as_scenario(populations, kernels, **settings):
    flat = {}
    for name, population in populations.items():
        prefix = name if name in ("followers", "leaders") else f"others.{name}"
        flat[f"{prefix}.mass"] = population["mass"]
        flat[f"{prefix}.initial"] = {end: population[end] for end in ("low", "high")}
        flat[f"{prefix}.drift"] = f"{population['pull']} * ({population['goal']} - x)"
        if prefix != name:
            flat[f"{prefix}.crowd"] = population["crowd"]
    flat |= {kernel_key(*pair): kernel for pair, kernel in kernels.items()}
    base = tpbb.Scenario(controller="none", horizon=HORIZON, cost=COST)
    return base.updated(tpbb.settings.nest(flat)).updated(settings)


def plain_cost(populations, kernels, particles=60, steps=50):
    """The cost without control, by Heun's method on all pairs of Gauss–Legendre points."""
    nodes, weights = np.polynomial.legendre.leggauss(particles)
    weights = weights / 2
    names = list(populations)
    states = np.array(
        [np.interp(nodes, [-1, 1], [part["low"], part["high"]]) for part in populations.values()]
    )

    def velocity(states):
        rows = []
        for agent, x in zip(names, states, strict=True):
            total = populations[agent]["pull"] * (populations[agent]["goal"] - x)
            for partner, y in zip(names, states, strict=True):
                kernel = kernels[agent, partner]
                gaps = y[None, :] - x[:, None]
                shape = SHAPES[kernel["name"]](np.abs(gaps), kernel["radius"])
                force = (shape * gaps) @ weights
                if kernel["normalised"]:
                    force = force / np.maximum(shape @ weights, 1e-300)
                total = total + populations[partner]["mass"] * kernel["strength"] * force
            rows.append(total)
        return np.array(rows)

    masses = np.array([part["mass"] * part["crowd"] for part in populations.values()])
    times = np.linspace(0, HORIZON, steps + 1)
    rates = []
    for _ in times:
        squares = (states - COST["target"]) ** 2 @ weights
        rates.append(COST["a_f"] * masses @ squares / masses.sum() + COST["a_l"] * squares[1])
        first = velocity(states)
        states = states + times[1] / 2 * (first + velocity(states + times[1] * first))
    return np.trapezoid(np.exp(-COST["discount"] * times) * rates, times)


def linear_game(gamma, **settings):
    """Two point masses who pull a crowd apart, with constant kernels and idle bounds."""
    rival = {
        "mass": 0.3,
        "initial": {"kind": "point", "value": -0.2},
        "controller": "optimal",
        "cost": {"target": 0.5},
    }
    base = tpbb.Scenario(
        engine="mean_field",
        controller="optimal",
        mean_field={"particles": 100},
        optimal={"starts": 1},
        cost={"a_l": 0.1, "gamma": gamma},
        control={"low": -5, "high": 5},
        leaders={"initial": {"kind": "point", "value": 0.5}},
        others={"rival": rival},
        record={"low": -3, "high": 3},
    )
    return base.updated(settings)


def random_game(seed, **settings):
    """Two campaigns with opposite targets, whom a crowd heeds within confidence bounds."""
    random = np.random.default_rng(seed)

    def confidence(low, high):
        return {"name": "bounded_confidence", "radius": random.uniform(low, high)}

    def campaign():
        middle = random.uniform(-0.6, 0.6)
        initial = {"low": middle - 0.1, "high": middle + 0.1}
        return {"mass": random.uniform(0.1, 0.5), "initial": initial}

    def cost(side):
        return {"target": side * random.uniform(0.2, 0.8), "gamma": 10 ** random.uniform(-1.3, 0)}

    rival = campaign() | {
        "influence": confidence(0.4, 0.9),
        "cohesion": {"name": "constant"},
        "controller": "optimal",
        "cost": cost(1),
    }
    base = tpbb.Scenario(
        engine="mean_field",
        controller="optimal",
        horizon=random.uniform(2, 4),
        cost=cost(-1) | {"a_l": 0.05, "discount": random.uniform(0.1, 1)},
        kernel={"ff": confidence(0.2, 0.5), "fl": confidence(0.4, 0.9)},
        leaders=campaign(),
        others={"rival": rival},
    )
    return base.updated(settings)
