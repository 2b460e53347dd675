"""The uncontrolled algorithm in the plane, in vectorised NumPy, for Test 2's kernels.

It selects as the paper does, from a random permutation, and records the marginals with `bincount`.
"""

import numpy as np


def simulate(scenario):
    """Returns the cost."""
    random, cost, bins = np.random.default_rng(0), scenario.cost, scenario.bins
    eps, dt, kernel = scenario.epsilon, scenario.time_step, scenario.kernel
    x, y = (
        random.uniform(p.initial.low, p.initial.high, (p.samples, 2))
        for p in (scenario.followers, scenario.leaders)
    )
    share, steps = dt * scenario.leaders.mass / eps, round(scenario.horizon / dt)
    every, frames, rates = round(scenario.record.interval / dt), [], []

    def meet(states, chosen, pool, radius):
        own = states.take(chosen, axis=0)
        gap = pool.take(random.integers(0, len(pool), len(own)), axis=0) - own
        return own + gap * (eps * (np.einsum("ik,ik->i", gap, gap) <= radius**2))[:, None]

    for step in range(steps + 1):
        squares = [np.square(z - cost.target).sum() / len(z) for z in (x, y)]
        rates.append(np.dot([cost.a_f, cost.a_l], squares))
        for z in (*x.T, *y.T) if step % every == 0 else ():
            index = np.clip((z - bins.low) * (1 / bins.spacing), 0, bins.points - 2)
            frames.append(np.bincount(index.astype(np.intp), minlength=bins.points - 1))
        if step < steps:
            led, rest = np.split(
                random.permutation(len(x)), [int(share * len(x) + random.random())]
            )
            moved = random.permutation(len(y))[: int(share * len(y) + random.random())]
            x[led], x[rest] = meet(x, led, y, kernel.fl.radius), meet(x, rest, x, kernel.ff.radius)
            y[moved] = meet(y, moved, y, np.inf)
    times = dt * np.arange(steps + 1)
    return np.trapezoid(np.exp(-cost.discount * times) * rates, times)
