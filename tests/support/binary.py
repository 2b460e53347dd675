"""The binary problem written out plainly from the paper, as an independent answer."""

import itertools

import numpy as np
from scipy import sparse

SHAPES = {
    "constant": lambda x, y, radius: np.ones_like(x),
    "sznajd": lambda x, y, radius: 1 - x**2,
    "gaussian": lambda x, y, radius: np.exp(-((x - y) ** 2) / (2 * radius**2)),
    "bounded_confidence": lambda x, y, radius: np.abs(x - y) <= radius + 1e-9,
}


def force(kernel, x, y):
    return kernel.strength * SHAPES[kernel.name](x, y, kernel.radius) * (y - x)


def step(scenario, state, u):
    x1, x2, y1, y2 = state
    k, eps = scenario.kernel, scenario.epsilon
    return (
        x1 + eps * (force(k.ff, x1, x2) + force(k.fl, x1, y1) + force(k.fl, x1, y2)),
        x2 + eps * (force(k.ff, x2, x1) + force(k.fl, x2, y1) + force(k.fl, x2, y2)),
        y1 + eps * force(k.ll, y1, y2) + 2 * eps * u,
        y2 + eps * force(k.ll, y2, y1) + 2 * eps * u,
    )


def step_cost(scenario, state, u):
    x1, x2, y1, y2 = ((z - scenario.cost.target) ** 2 for z in state)
    cost = scenario.cost
    rate = cost.a_f * (x1 + x2) / 2 + cost.a_l * (y1 + y2) / 2 + cost.gamma * u**2
    return 2 * scenario.epsilon * rate


def beta(scenario):
    return np.exp(-scenario.cost.discount * 2 * scenario.epsilon)


def all_states(nodes):
    return [axis.ravel() for axis in np.meshgrid(*[nodes] * 4, indexing="ij")]


def interpolation(nodes, feet):
    """The matrix that interpolates a function on the full 4-D grid at clamped foot points."""
    n, size = nodes.size, feet[0].size
    scaled = [np.interp(foot, nodes, np.arange(n)) for foot in feet]
    cells = [np.minimum(place.astype(int), n - 2) for place in scaled]
    matrix = 0
    for corner in itertools.product((0, 1), repeat=4):
        index = [cell + offset for cell, offset in zip(cells, corner, strict=True)]
        weight = np.prod([1 - np.abs(p - i) for p, i in zip(scaled, index, strict=True)], axis=0)
        where = np.arange(size), np.ravel_multi_index(index, (n,) * 4)
        matrix = matrix + sparse.csr_array((weight, where), shape=(size, n**4))
    return matrix


def value_iteration(scenario, controls, iterations):
    """`controls` has one row of candidates for each node, or one row for all."""
    nodes = scenario.grid.nodes
    *state, u = np.broadcast_arrays(*(z[:, None] for z in all_states(nodes)), controls)
    moves = interpolation(nodes, [foot.ravel() for foot in step(scenario, state, u)])
    cost, value = step_cost(scenario, state, u), np.zeros(nodes.size**4)
    for _ in range(iterations):
        value = (cost + beta(scenario) * (moves @ value).reshape(cost.shape)).min(axis=1)
    return value.reshape((nodes.size,) * 4)
