"""Sums of a smooth kernel on a line in linear time, by interpolation at Chebyshev nodes.

The force of a partner is a smooth function of both states. So the partners are replaced by a few
nodes, with weights that give every polynomial the same sum. Those act on a few nodes among the
agents, and the result is interpolated to the agents. It is accepted only if the interpolant's last
coefficients have died away, and if it agrees with the exact sum at some of the agents.
`resolves_kernel` is the converse check: it takes some of the partners, and all of the agents.
"""

import numpy as np

from tpbb.jit.decorators import inner
from tpbb.numerics.kernel_loops import KernelLoop, add_force_sums
from tpbb.numerics.vectors import dot

#: The error that is accepted, as a share of the interaction's largest force.
TOLERANCE = 1e-9
#: The same for `resolves_kernel`. It is looser, since a few partners' force is less smooth.
KERNEL_TOLERANCE = 1e-6
#: So many last coefficients are checked, and so many agents or partners.
TAIL, PROBES = 4, 8
#: So many points stay in the nearest cache while all polynomials pass by.
_TILE = 256


@inner
def interpolate_forces(
    loop: KernelLoop,
    agents: np.ndarray,
    partners: np.ndarray,
    weights: np.ndarray,
    node_count: int,
    rounding: float,
    first_probe: int,
    forces: np.ndarray,
) -> bool:
    """Fill in each agent's force from so many nodes, and tell whether it is accurate enough.

    An error below `rounding` is always accepted. The probes are spread over the agents, from the
    place `first_probe` on, which the caller changes from step to step.
    """
    nodes = _chebyshev_nodes(node_count)
    unit_partners, partner_nodes = _on_unit_interval(partners, nodes)
    node_weights = np.empty(node_count)
    _evaluate(_transform(unit_partners, weights, node_count), nodes, node_weights)

    unit_agents, agent_nodes = _on_unit_interval(agents, nodes)
    at_nodes = _exact_forces(loop, agent_nodes, partner_nodes, node_weights)
    coefficients = _transform(nodes, at_nodes, node_count)
    accepted = TOLERANCE * _largest_size(at_nodes) + rounding
    for coefficient in coefficients[-TAIL:]:
        if not abs(coefficient) <= accepted:
            return False

    _evaluate(coefficients, unit_agents, forces)
    exact = _exact_forces(loop, _probes_of(agents, first_probe), partners, weights)
    return _agree(_probes_of(forces, first_probe), exact, accepted)


@inner
def resolves_kernel(
    loop: KernelLoop,
    agents: np.ndarray,
    partners: np.ndarray,
    node_count: int,
    rounding: float,
    first_probe: int,
) -> bool:
    """Tell whether so many nodes give the force of a few partners correctly at every agent.

    A kernel with a short reach can fit between two nodes, and then moves only a few agents, whom
    the probes of `interpolate_forces` may miss. The `loop` must not be a normalised one.
    """
    probes = _probes_of(partners, first_probe)
    weights = np.full(PROBES, partners.size / PROBES)
    exact = _exact_forces(loop, agents, probes, weights)

    nodes = _chebyshev_nodes(node_count)
    unit_agents, agent_nodes = _on_unit_interval(agents, nodes)
    at_nodes = _exact_forces(loop, agent_nodes, probes, weights)
    interpolated = np.empty(agents.size)
    _evaluate(_transform(nodes, at_nodes, node_count), unit_agents, interpolated)
    return _agree(interpolated, exact, KERNEL_TOLERANCE * _largest_size(exact) + rounding)


@inner
def _chebyshev_nodes(count: int) -> np.ndarray:
    """Return the zeros of the Chebyshev polynomial of this degree, which lie within [−1, 1]."""
    nodes = np.empty(count)
    for j in range(count):
        nodes[j] = np.cos(np.pi * (j + 0.5) / count)
    return nodes


@inner
def _probes_of(values: np.ndarray, first: int) -> np.ndarray:
    """Return a few evenly spaced entries of an array, from the place `first` on and round again."""
    probes = np.empty(PROBES)
    for n in range(PROBES):
        probes[n] = values[(first + n * values.size // PROBES) % values.size]
    return probes


@inner
def _largest_size(values: np.ndarray) -> float:
    """Return the largest absolute value."""
    largest = 0.0
    for value in values:
        largest = max(largest, abs(value))
    return largest


@inner
def _agree(values: np.ndarray, exact: np.ndarray, accepted: float) -> bool:
    """Tell whether every value is within `accepted` of the exact one. A NaN never is."""
    agree = True
    for i in range(values.size):
        agree &= abs(values[i] - exact[i]) <= accepted
    return agree


@inner
def _exact_forces(
    loop: KernelLoop, agents: np.ndarray, partners: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return the force on each agent on a line, summed over all the partners."""
    forces = np.zeros((1, agents.size))
    add_force_sums(loop, agents.reshape(1, -1), partners.reshape(1, -1), weights, forces)
    return forces[0]


@inner
def _on_unit_interval(states: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Map the states' own interval to [−1, 1]. Return them there, and the nodes mapped back."""
    low = high = states[0]
    for state in states:
        low = min(low, state)
        high = max(high, state)
    middle = (low + high) / 2
    half_width = (high - low) / 2
    inverse = 1 / half_width if half_width > 1e-300 else 0.0
    unit_states = np.empty(states.size)
    for i in range(states.size):
        unit_states[i] = min(max((states[i] - middle) * inverse, -1.0), 1.0)
    among_states = np.empty(nodes.size)
    for j in range(nodes.size):
        among_states[j] = middle + half_width * nodes[j]
    return unit_states, among_states


@inner
def _transform(points: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """Return (2/size)·Σ value·T_k(point) for each k below `size`, with the first term halved.

    For values at `size` nodes, these are the coefficients of their interpolant.
    """
    coefficients = np.zeros(size)
    current = np.empty(_TILE)
    previous = np.empty(_TILE)
    for start in range(0, points.size, _TILE):
        t = points[start : start + _TILE]
        for i in range(t.size):
            current[i] = 1.0
            previous[i] = t[i]  # T_(−1) = T_1, so the recurrence also holds at the start.
        for k in range(size):
            coefficients[k] += 2 / size * dot(current[: t.size], values[start:])
            for i in range(t.size):
                current[i], previous[i] = 2 * t[i] * current[i] - previous[i], current[i]
    coefficients[0] /= 2
    return coefficients


@inner
def _evaluate(coefficients: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with Σ coefficient_k·T_k(point), by Clenshaw's recurrence."""
    current = np.empty(_TILE)
    previous = np.empty(_TILE)
    for start in range(0, points.size, _TILE):
        t = points[start : start + _TILE]
        current.fill(0.0)
        previous.fill(0.0)
        for k in range(coefficients.size - 1, 0, -1):
            term = coefficients[k]
            for i in range(t.size):
                current[i], previous[i] = term + 2 * t[i] * current[i] - previous[i], current[i]
        for i in range(t.size):
            out[start + i] = coefficients[0] + t[i] * current[i] - previous[i]
