"""The forces of the planner with several axes, and their adjoint, against the plain sum."""

import numpy as np
import pytest

import tpbb
from support.space import small
from tpbb.control.planning.models.swarm import SwarmProblem
from tpbb.jit.decorators import compiled
from tpbb.numerics.direct_sums import depends_on_gap_alone, suits_single_precision
from tpbb.numerics.interactions import blurred_pairs
from tpbb.numerics.interactions.blurred_pairs import DIRECT, LINEAR, MEAN, TABLE

pytestmark = pytest.mark.filterwarnings("ignore:Up to")
#: The followers need more than one tile, and neither population fills whole vectors.
SIZES = np.array([261, 19])
BLUR = 0.01


def expression(text):
    return {"name": "expression", "expr": text, "radius": 0.6}


def on_arrays(x, y):
    return np.exp(-np.sum((x - 0.5 * y) ** 2))


def raises_outside(x, y):
    if x[0] > 1:
        raise ValueError("out of range")
    return 1 + x[0] * y[1]


ANISOTROPIC = expression("exp(-((x1-y1)**2 + 3*(x2-y2)**2 + x1 - y1) / radius**2)")
LOPSIDED = expression("(2 + cos(3*x1) * tanh(y2)) * (1 + distance**2)**-1.5")
ONE_AXIS = expression("abs(x1-y1) <= radius")
OVERFLOWING = expression("exp(100 + x1) / (exp(100 + x1) + exp(100 + y2))")
SMOOTH_CASES = [
    ({"name": "constant"}, "none", 2, LINEAR),
    ({"name": "sznajd"}, "none", 3, MEAN),
    ({"name": "gaussian", "radius": 0.6}, "none", 2, TABLE),
    (ANISOTROPIC, "none", 2, DIRECT),
    (LOPSIDED, "none", 3, DIRECT),
    (OVERFLOWING, "none", 2, DIRECT),
    ({"name": on_arrays}, "none", 2, DIRECT),
]
#: The adjoint of a kernel with jumps, as on a torus, is not the slope of the plain sum.
ROUGH_CASES = [
    ({"name": "sznajd"}, "periodic", 2, DIRECT),
    (LOPSIDED, "periodic", 2, DIRECT),
    (ONE_AXIS, "none", 2, DIRECT),
    (expression("x2 % 0.3 if x1 < y2 or y1 > 0.5 else max(sign(x1), 0.5)"), "none", 2, DIRECT),
]


@compiled
def velocities_and_adjoint(interactions, states, adjoint_velocity):
    velocity, adjoint = np.zeros_like(states), np.zeros_like(states)
    blurred_pairs.add_velocities(interactions, states, velocity)
    blurred_pairs.add_velocities_adjoint(interactions, states, adjoint_velocity, adjoint)
    return velocity, adjoint


def prepared(kernel, boundary="none", dimension=2, blur=BLUR):
    kernels = {"ff": kernel, "fl": kernel | {"strength": 2}, "ll": {"name": "zero"}}
    case = small(dimension=dimension, boundary={"kind": boundary}, kernel=kernels)
    return case, blurred_pairs.prepare(case.system, SIZES, case.domain, blur, 2.0)


def random_blocks(dimension, seed):
    """Return numbers over (population, axis, particle), which are 0 in the padding."""
    blocks = np.random.default_rng(seed).uniform(-0.95, 0.95, (2, dimension, SIZES.max()))
    blocks[1, :, SIZES[1] :] = 0
    return blocks.astype(np.float32)


def plain_velocity(case, states):
    velocity = np.zeros(states.shape)
    for pair in case.system.acting_interactions:
        size, count = SIZES[pair.population], SIZES[pair.partner]
        x = np.repeat(states[pair.population, :, :size].T, count, axis=0).astype(float)
        y = np.tile(states[pair.partner, :, :count].T, (size, 1)).astype(float)
        y = case.boundary.nearest(y, x)
        forces = np.nan_to_num(pair.kernel.between(x, y))[:, None] * (y - x)
        mean_forces = forces.reshape(size, count, -1).mean(axis=1)
        velocity[pair.population, :, :size] += pair.partner_mass * mean_forces.T
    return velocity


@pytest.mark.parametrize(("kernel", "boundary", "dimension", "method"), SMOOTH_CASES + ROUGH_CASES)
def test_the_forces_are_those_of_the_plain_sum(kernel, boundary, dimension, method):
    case, interactions = prepared(kernel, boundary, dimension)
    assert set(interactions.methods) == {method}
    states = random_blocks(dimension, 0)
    velocity, _ = velocities_and_adjoint(interactions, states, states)
    np.testing.assert_allclose(velocity, plain_velocity(case, states), rtol=1e-4, atol=2e-5)


@pytest.mark.parametrize(("kernel", "boundary", "dimension", "method"), SMOOTH_CASES)
def test_the_adjoint_is_the_slope_of_the_plain_sum(kernel, boundary, dimension, method):
    case, interactions = prepared(kernel, boundary, dimension)
    states, weights = random_blocks(dimension, 0), random_blocks(dimension, 1)
    _, adjoint = velocities_and_adjoint(interactions, states, weights)
    for population in range(2):
        step = np.zeros(states.shape)
        step[population] = 1e-5 * np.sign(adjoint[population])
        rise = plain_velocity(case, states + step) - plain_velocity(case, states - step)
        assert (adjoint * step).sum() == pytest.approx((weights * rise).sum() / 2, rel=1e-3)


def test_a_confidence_bound_on_one_axis_has_a_slope_within_the_blur():
    _, interactions = prepared(ONE_AXIS, blur=0.1)
    states, weights = np.zeros((2, 2, 2, SIZES.max()), np.float32)
    weights[0, 0] = 1 / SIZES[0]
    slopes = []
    for gap in 0.4, 0.65, 0.8:
        states[1, 0] = gap
        slopes.append(velocities_and_adjoint(interactions, states, weights)[1][1, 0].sum())
    # Here ρ·strength is 1, so the force is gap·K, and K falls by 1 over twice the blur.
    np.testing.assert_allclose(slopes, [1, -0.65 / 0.2, 0], atol=1e-4)


@pytest.mark.parametrize("kernel", [expression("sqrt(1 - x1)"), {"name": raises_outside}])
def test_a_kernel_exerts_no_force_where_it_is_not_defined(kernel):
    case, interactions = prepared(kernel, "reflecting")
    states = random_blocks(2, 0)
    states[0, 0, :2] = 1.5, 1 - BLUR / 2
    velocity, adjoint = velocities_and_adjoint(interactions, states, states)
    np.testing.assert_allclose(velocity, plain_velocity(case, states), rtol=1e-4, atol=2e-5)
    assert np.isfinite(adjoint).all()


@pytest.mark.parametrize(
    ("settings", "is_single", "is_of_gap"),
    [
        (ANISOTROPIC, True, True),
        (ONE_AXIS, True, True),
        (LOPSIDED, True, False),
        (expression("x1 < y2"), True, False),
        (OVERFLOWING, False, False),
    ],
)
def test_a_kernel_gets_the_shortcuts_that_suit_it(settings, is_single, is_of_gap):
    kernel, domain = tpbb.Kernel(**settings), small().domain
    assert suits_single_precision(kernel, domain, 2) == is_single
    assert depends_on_gap_alone(kernel, domain, 2) == is_of_gap


def test_the_gradient_of_a_plan_is_that_of_its_cost_with_kernels_that_are_not_radial():
    kernels = {"ff": ANISOTROPIC, "fl": LOPSIDED, "ll": {"name": "sznajd"}}
    case = small(controller="optimal", dimension=2, horizon=1, kernel=kernels)
    problem = SwarmProblem(case, 0)
    model = problem.discretise()
    control = np.random.default_rng(0).uniform(-0.15, 0.15, problem.shape)
    gradient = problem.cost_and_gradient(model, control)[1]
    step = 0.0003 * np.sign(gradient)
    up, down = (problem.evaluate(model, control + sign * step).cost for sign in (1, -1))
    assert (up - down) / 2 == pytest.approx((gradient * step).sum(), rel=0.002)
