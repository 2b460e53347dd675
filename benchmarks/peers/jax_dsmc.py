"""The same algorithm without control in JAX, for Test 2's kernels, compiled as one loop.

It works in single precision, and records nothing but the cost. Each particle tosses its own coin
to choose the kind of its partner, which suits JAX better than selecting a rounded number of them.
Partners come from 24 random bits. That favours some by a few per cent, but they are exchangeable.
"""

import jax
import jax.numpy as jnp
import numpy as np


def compile_run(scenario):
    """Return a function that simulates the scenario, and gives its cost."""
    cost, kernel = scenario.cost, scenario.kernel
    epsilon, times = scenario.epsilon, scenario.step_times
    chance_of_leader = scenario.time_step * scenario.leaders.mass / epsilon

    def running_cost(followers, leaders):
        of_followers = cost.a_f * jnp.mean((followers - cost.target) ** 2)
        return of_followers + cost.a_l * jnp.mean((leaders - cost.target) ** 2)

    def draw(key, count):
        """Tell whether each particle meets a leader, and give it 24 bits to choose its partner."""
        bits_key, rounding_key = jax.random.split(key)
        bits = jax.random.bits(bits_key, (count,), jnp.uint32)
        # Eight bits make the coin. Its chance is rounded at random, so that its mean is exact.
        meets_leader = (bits & 255) < jax.random.uniform(rounding_key) + 256 * chance_of_leader - 1
        return meets_leader, bits >> 8

    def step(populations, key):
        followers, leaders = populations
        followers_key, leaders_key = jax.random.split(key)
        everyone = jnp.concatenate([leaders, followers])

        # At the longest step, the followers who meet no leader all meet a follower.
        meets_leader, choice = draw(followers_key, followers.size)
        among_followers = leaders.size + choice % followers.size
        gap = everyone[jnp.where(meets_leader, choice % leaders.size, among_followers)] - followers
        radius = jnp.where(meets_leader, kernel.fl.radius, kernel.ff.radius)
        new_followers = followers + epsilon * gap * (jnp.abs(gap) <= radius)

        meets_leader, choice = draw(leaders_key, leaders.size)
        gap = leaders[choice % leaders.size] - leaders
        new_leaders = leaders + epsilon * gap * meets_leader
        return (new_followers, new_leaders), running_cost(followers, leaders)

    def sample(key, population):
        law = population.initial
        return jax.random.uniform(key, (population.samples,), minval=law.low, maxval=law.high)

    @jax.jit
    def running_costs(key):
        followers_key, leaders_key, steps_key = jax.random.split(key, 3)
        start = sample(followers_key, scenario.followers), sample(leaders_key, scenario.leaders)
        end, rates = jax.lax.scan(step, start, jax.random.split(steps_key, times.size - 1))
        return jnp.append(rates, running_cost(*end))

    def run():
        rates = np.asarray(running_costs(jax.random.key(0)))
        return float(np.trapezoid(np.exp(-cost.discount * times) * rates, times))

    return run
