"""Test 2 without control, as a NumPy user would write it with a sort and prefix sums."""

import numpy as np


def confidence_force(agents, partners, radius):
    """The mean of y − x over the sorted partners within the radius, ties included."""
    radius *= 1 + 1e-9
    sums = np.concatenate([[0], np.cumsum(partners)])
    first = np.searchsorted(partners, agents - radius)
    end = np.searchsorted(partners, agents + radius, "right")
    return (sums[end] - sums[first] - (end - first) * agents) / partners.size


def cost(case):
    """The cost, from Adams–Bashforth steps and the trapezoidal rule. It records nothing else."""
    size = case.mean_field.particles
    x, y = (
        np.interp((np.arange(count) + 0.5) / count, [0, 1], [law.low, law.high])
        for law, count in ((case.followers.initial, size), (case.leaders.initial, size // 2))
    )
    followers, leaders = case.followers.mass, case.leaders.mass
    times = case.step_times
    rates = np.empty(times.size)
    previous = None
    for n in range(times.size):
        target = case.cost.target
        rates[n] = case.cost.a_f * np.mean((x - target) ** 2)
        rates[n] += case.cost.a_l * np.mean((y - target) ** 2)
        of_followers = followers * confidence_force(x, np.sort(x), case.kernel.ff.radius)
        of_followers += leaders * confidence_force(x, np.sort(y), case.kernel.fl.radius)
        of_leaders = leaders * (y.mean() - y)
        previous = previous or (of_followers, of_leaders)
        x = x + case.time_step * (1.5 * of_followers - 0.5 * previous[0])
        y = y + case.time_step * (1.5 * of_leaders - 0.5 * previous[1])
        previous = of_followers, of_leaders
    return np.trapezoid(np.exp(-case.cost.discount * times) * rates, times)
