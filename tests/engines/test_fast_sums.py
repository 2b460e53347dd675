"""Each linear-time method for the forces, against the plain sum over all pairs."""

import numpy as np
import pytest

import tpbb
from support import scenario
from tpbb.engines.particles.system import ParticleSystem
from tpbb.jit.threads import ThreadPool

pytestmark = pytest.mark.filterwarnings("ignore:.*no effect")
SLOW = pytest.mark.slow
WINDOW = {"name": "bounded_confidence", "radius": 0.25}
LOPSIDED = {"name": "expression", "expr": "exp(-(x - y)**2) * (2 + sin(3 * x)) / (2 + y**2)"}
CUSP = {"name": "expression", "expr": "exp(-3 * abs(x - y))"}
THIN_RING = {"name": "expression", "expr": "abs(abs(x - y) - 0.5) < 0.002"}
STEP = 1e-3


def system_of(kernel, states, shares=None, **settings):
    kernels = {"ff": kernel, "fl": kernel, "ll": {"name": "zero"}}
    case = scenario(engine="agents", integrator="euler", dt=STEP, kernel=kernels, **settings)
    return case, ParticleSystem(case, states, shares, None, are_slices=False)


def step(case, particles, number):
    """Take one Euler step, and return the followers' velocity in it."""
    before = particles.by_population[0].copy()
    with ThreadPool(1) as pool:
        centres = np.zeros((2, case.dimension))
        particles.advance(range(number, number + 1), centres, np.zeros(1, bool), pool)
    return (case.boundary.nearest(particles.by_population[0], before) - before) / STEP


def plain_velocity(case, states, shares):
    kernel, x = case.kernel.ff, states[0]
    total = 0
    for mass, y, weights in zip((1, 0.5), states, shares, strict=True):
        y = case.boundary.nearest(y[None], x[:, None])
        pairs = np.broadcast_to(x[:, None], (len(x), *y.shape[1:])), y + 0 * x[:, None]
        values = kernel.between(*(part.reshape(-1, case.dimension) for part in pairs))
        values = values.reshape(len(x), -1) * weights
        force = (values[..., None] * (y - x[:, None])).sum(axis=1)
        if kernel.normalised:
            force = force / np.maximum(values.sum(axis=1) / kernel.strength, 1e-300)[:, None]
        total = total + mass * force
    return total


@pytest.mark.parametrize(
    ("kernel", "boundary", "dimension"),
    [
        ({"name": "constant"}, "none", 1),
        ({"name": "sznajd"}, "none", 2),
        ({"name": "constant"}, "periodic", 1),
        ({"name": "sznajd"}, "periodic", 1),
        (WINDOW, "none", 1),
        (WINDOW, "periodic", 1),
        (WINDOW | {"radius": 1.3}, "periodic", 1),
        (WINDOW | {"normalised": True, "radius": 0.01}, "none", 1),
        (WINDOW | {"normalised": True}, "periodic", 1),
        ({"name": "gaussian"}, "none", 1),
        ({"name": "gaussian", "normalised": True}, "none", 1),
        ({"name": "cucker_smale"}, "none", 1),
        pytest.param({"name": "gaussian", "radius": 0.1}, "periodic", 1, marks=SLOW),
        pytest.param({"name": "cucker_smale"}, "periodic", 1, marks=SLOW),
        pytest.param(LOPSIDED, "none", 1, marks=SLOW),
        pytest.param(CUSP, "none", 1, marks=SLOW),
        pytest.param(THIN_RING, "none", 1, marks=SLOW),
    ],
    ids=str,
)
def test_the_forces_are_those_of_all_pairs(kernel, boundary, dimension):
    random = np.random.default_rng(0)
    states = [random.uniform(-0.99, 0.99, (size, dimension)) for size in (700, 600)]
    shares = [random.dirichlet(np.ones(len(points))) for points in states]
    settings = {"boundary": {"kind": boundary}, "dimension": dimension}
    case, particles = system_of(kernel | {"strength": 1.5}, states, shares, **settings)
    for number in 1, 2:
        expected = plain_velocity(case, particles.by_population, shares)
        velocity = step(case, particles, number)
        np.testing.assert_allclose(velocity, expected, atol=1e-9 * np.abs(expected).max())
        # The next step must sort them all anew.
        for points in particles.by_population:
            points[:] = random.permutation(points)


@pytest.mark.parametrize("boundary", ["none", "periodic"])
@pytest.mark.parametrize("kernel", [WINDOW, {"name": "constant"}], ids=str)
def test_partners_at_the_very_radius_or_antipode_count_as_in_all_pairs(kernel, boundary):
    states = [np.arange(-1, 1, 1 / 16)[:, None], np.full((5, 1), 0.5)]
    case, particles = system_of(kernel, states, boundary={"kind": boundary})
    expected = plain_velocity(case, states, [1 / 32, 1 / 5])
    np.testing.assert_allclose(step(case, particles, 1), expected, atol=1e-11)


@pytest.mark.parametrize(
    "kernel",
    [
        {"name": "gaussian", "radius": 0.005},
        pytest.param({"name": "expression", "expr": "1 - 20 * (abs(x - y) < 0.02)"}, marks=SLOW),
        pytest.param(
            {"name": "expression", "expr": "abs(x - y) < 0.02", "normalised": True}, marks=SLOW
        ),
    ],
    ids=str,
)
def test_a_short_reach_is_felt_between_the_nodes_of_the_interpolation(kernel):
    """The leaders move only the few followers around them, and no node lies among those."""
    states = [np.linspace(-1, 1, 800)[:, None], np.linspace(-0.001, 0.003, 400)[:, None]]
    case, particles = system_of(kernel, states)
    for number in range(1, 4):
        expected = plain_velocity(case, particles.by_population, [1 / 800, 1 / 400])
        np.testing.assert_allclose(step(case, particles, number), expected, atol=1e-9)


def test_a_smooth_kernel_needs_few_nodes_for_many_particles():
    case = scenario(engine="mean_field", controller="none", horizon=0.03)
    case = case.updated({"kernel": {"ff": {"name": "gaussian"}}})
    few, many = (case.updated({"mean_field": {"particles": size}}) for size in (2000, 60_000))
    assert tpbb.simulate(many)["cost"] == pytest.approx(float(tpbb.simulate(few)["cost"]), rel=1e-6)


@pytest.mark.slow
def test_too_many_particles_for_a_rough_kernel_fail_the_run():
    case = scenario(size=120_000, engine="agents", controller="none", kernel={"ff": CUSP})
    with pytest.raises(tpbb.NumericalError, match=r"kernel\.ff is not smooth enough"):
        tpbb.simulate(case)


@pytest.mark.parametrize("engine", ["agents", "mean_field"])
def test_too_many_particles_for_all_pairs_are_refused(engine):
    sizes = {"size": 60_000, "mean_field": {"particles": 60_000}}
    case = scenario("test2", engine=engine, controller="none", dimension=2, **sizes)
    with pytest.raises(tpbb.InputError, match=r"50,000.*since kernel\.ff is summed over all pairs"):
        tpbb.simulate(case)
