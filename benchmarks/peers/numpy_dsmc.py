"""The same algorithm in vectorised NumPy, for Test 2's kernels.

Both versions average the feedback by deposit and contraction, and record with `bincount`. The
direct one selects as the paper does, from a random permutation, in double precision. The tuned
one also borrows tpbb's single precision, and regroups the particles in place of indexing them.
"""

import numpy as np


def simulate(scenario, feedback, *, tuned):
    """Returns the cost and the followers' final mean."""
    random, cost, grid = np.random.default_rng(0), scenario.cost, scenario.grid
    eps, dt, kernel, n = scenario.epsilon, scenario.time_step, scenario.kernel, grid.points
    precision, interact = (np.float32, _regrouped) if tuned else (np.float64, _indexed)
    x, y = (
        random.uniform(p.initial.low, p.initial.high, p.samples).astype(precision)
        for p in (scenario.followers, scenario.leaders)
    )
    matrix, bins = feedback.reshape(n * n, n * n), scenario.bins
    share, steps = dt * scenario.leaders.mass / eps, round(scenario.horizon / dt)
    every, frames, rates = round(scenario.record.interval / dt), [], []

    def locate(states):
        scaled = np.clip((states - grid.low) * (1 / grid.spacing), 0, n - 1.0001)
        floor = np.floor(scaled)
        return floor.astype(np.intp), scaled - floor

    def weights(cell, fraction):
        upper = np.bincount(cell, fraction, n)
        return (np.bincount(cell, minlength=n) - upper + np.roll(upper, 1)) / cell.size

    def meet(own, pool, radius):
        gap = pool.take(random.integers(0, pool.size, own.size)) - own
        return own + eps * gap * (np.abs(gap) <= radius)

    def meet_follower(own):
        return meet(own, x, kernel.ff.radius)

    def meet_leader(own):
        return meet(own, y, kernel.fl.radius)

    def steer(own):
        partner = y.take(random.integers(0, y.size, own.size))
        (i, s), (j, t) = locate(own), locate(partner)
        k, flat = i * n + j, phi.ravel()
        push = (1 - s) * ((1 - t) * flat.take(k) + t * flat.take(k + 1))
        push += s * ((1 - t) * flat.take(k + n) + t * flat.take(k + n + 1))
        return own + eps * (partner - own) + 2 * eps * push

    for step in range(steps + 1):
        w, (cell, fraction) = weights(*locate(x)), locate(y)
        phi = (np.outer(w, w).ravel().astype(np.float32) @ matrix).reshape(n, n)
        drift = (2 * scenario.leaders.mass * phi @ weights(cell, fraction)).astype(precision)
        each = drift.take(cell) + fraction * np.diff(drift).take(cell)
        squares = [np.mean(z * z, dtype=float) for z in (x - cost.target, y - cost.target, each)]
        means = x.mean(dtype=float), y.mean(dtype=float)
        rates.append(np.dot([cost.a_f, cost.a_l, cost.gamma], squares))
        if step % every == 0:
            for z in x, y:
                index = np.clip((z - bins.low) * (1 / bins.spacing), 0, bins.points - 2)
                frames.append(np.bincount(index.astype(np.intp), minlength=bins.points - 1))
        if step < steps:
            # At the longest step, the followers who meet no leader all meet a follower.
            x = interact(random, x, share, meet_leader, meet_follower)
            y = interact(random, y, share, steer, None)
    times = dt * np.arange(steps + 1)
    return np.trapezoid(np.exp(-cost.discount * times) * rates, times), means[0]


def _indexed(random, states, share, move, move_rest):
    count = int(share * states.size + random.random())
    order, new = random.permutation(states.size), states.copy()
    new[order[:count]] = move(states[order[:count]])
    if move_rest:
        new[order[count:]] = move_rest(states[order[count:]])
    return new


def _regrouped(random, states, share, move, move_rest):
    count, chosen = int(share * states.size + random.random()), np.zeros(states.size, bool)
    chosen[random.choice(states.size, count, replace=False, shuffle=False)] = True
    rest = states.compress(~chosen)
    return np.concatenate([move(states.compress(chosen)), move_rest(rest) if move_rest else rest])
