"""The order 1 scheme with 21 actions, as QuantEcon's DiscreteDP."""

import itertools

import numpy as np
from quantecon.markov import DiscreteDP
from scipy import sparse
from scipy.sparse.linalg import bicgstab

ACTIONS = 21


def assemble(scenario, symmetric):
    """The problem, and the state of each node of the full grid.

    With `symmetric`, mirror images share a state, as they do in tpbb.
    """
    grid, cost, eps = scenario.grid, scenario.cost, scenario.epsilon
    n, nodes = grid.points, grid.nodes
    first, second = np.triu_indices(n) if symmetric else np.indices((n, n)).reshape(2, -1)
    pairs = first.size
    position = np.empty((n, n), np.int32)
    position[second, first] = np.arange(pairs)
    position[first, second] = np.arange(pairs)
    ff, fl, ll = (eps * k.forces(nodes, nodes) for k in scenario.kernel.by_pair().values())
    u = np.linspace(scenario.control.low, scenario.control.high, ACTIONS)

    def stencil(one, two):
        (a, s), (b, t) = grid.locate(one), grid.locate(two)
        corners = list(itertools.product((0, 1), repeat=2))
        index = [position[a + i, b + j] for i, j in corners]
        weight = [(s if i else 1 - s) * (t if j else 1 - t) for i, j in corners]
        return np.stack(index, -1), np.stack(weight, -1)

    sides = (first, second), (second, first)
    pull = fl[:, first] + fl[:, second]
    x_index, x_weight = stencil(*((nodes[i] + ff[i, k])[:, None] + pull[i] for i, k in sides))
    y_index, y_weight = stencil(*((nodes[j] + ll[j, k])[:, None] + 2 * eps * u for j, k in sides))
    columns = x_index[:, :, None, :, None] * pairs + y_index[None, :, :, None, :]
    weights = x_weight[:, :, None, :, None] * y_weight[None, :, :, None, :]
    states, rows = pairs**2, pairs**2 * ACTIONS
    starts = np.arange(rows + 1, dtype=np.int32) * 16
    moves = sparse.csr_matrix((weights.ravel(), columns.ravel(), starts), shape=(rows, states))
    deviation = ((nodes[first] - cost.target) ** 2 + (nodes[second] - cost.target) ** 2) / 2
    rate = cost.a_f * deviation[:, None, None] + cost.a_l * deviation[:, None] + cost.gamma * u**2
    indices = np.repeat(np.arange(states), ACTIONS), np.tile(np.arange(ACTIONS), states)
    beta = np.exp(-2 * eps * cost.discount)
    problem = DiscreteDP(-2 * eps * rate.ravel(), moves, beta, *indices)
    return problem, position[:, :, None, None] * pairs + position


def certified_error(problem, value, improved=None):
    improved = problem.bellman_operator(value) if improved is None else improved
    return np.abs(improved - value).max() / (1 - problem.beta) / np.abs(value).max()


def modified_policy_iteration(problem, tolerance, largest_value, k):
    epsilon = 2 * tolerance * largest_value
    return problem.solve("mpi", epsilon=epsilon, k=k, max_iter=10_000).v


def bicgstab_policy_iteration(problem, tolerance):
    """Each linear solve starts from the last value, and only cuts its residual by a factor."""
    value, policy = np.zeros(problem.num_states), np.empty(problem.num_states, int)
    identity = sparse.identity(problem.num_states, format="csr")
    while True:
        improved = problem.bellman_operator(value, sigma=policy)
        if value.any() and certified_error(problem, value, improved) <= tolerance:
            return value
        moves = problem.RQ_sigma(policy)[1]
        value = value + bicgstab(identity - problem.beta * moves, improved - value, rtol=0.05)[0]
