"""Lists, laws and expressions with several axes."""

from pathlib import Path

import numpy as np
import pytest

import tpbb
from support import scenario
from tpbb.engines import check, run_key
from tpbb.model.sampling import even_levels, reduce_cloud
from tpbb.numerics.kernel_loops import add_force_sums, force_loop, kernel_values, value_loop

LEVELS = even_levels(20_000, 2)


def on_a_line(x, y, radius):
    return np.exp(-np.abs(x - y) / radius)


def in_space(x, y, radius):
    return np.exp(-np.sqrt(np.sum((x - y) ** 2)) / radius) * (2 + x[0] * y[-1])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("dimension=3 cost.target=[0.1,0.2]", "cost.target: is a list of 2.* dimension is 3"),
        ("dimension=2 cost.target=[0.1]", "cost.target: is a list of 1"),
        ("cost.target=[0.1,0.2]", "cost.target: is a list of 2.* write cost.target=A,B"),
        ("dimension=2 cost.target=[0,a]", "cost.target: must be a number, not 'a'"),
        ("dimension=2 cost.target=[]", "cost.target: has 0 values"),
        ("dimension=2 leaders.initial.low=[0,0,0]", "leaders.initial.low: is a list of 3"),
        ("dimension=2 leaders.initial.low=[0,0.9]", "leaders.initial.low: the interval is empty"),
        ("dimension=2 others.a.drift=[x,1,2]", "others.a.drift: is a list of 3"),
        ("dimension=2 others.a.initial.components.b.std=[1]", "components.b.std: is a list of 1"),
        ("dimension=2 cost.gamma=[1,2]", "cost.gamma: takes single values"),
        ("experiment=plane dimension=3", "cost.target: is a list of 2"),
        ("dimension=0", "dimension: must be at least 1"),
        ("dimension=2", "controller: bellman .* Use controller=binary"),
        ("dimension=2 controller=bellman_weighted", "Use controller=binary"),
        ("experiment=plane controller=riccati", "Use controller=binary"),
        ("experiment=plane engine=fokker_planck", "fokker_planck works on a line"),
        ("experiment=plane engine=mean_field leaders.noise.sigma=1", "Use engine=dsmc"),
        ("experiment=plane kernel.ff.name=expression kernel.ff.expr=x-y", "ff.expr: x and y are"),
        ("experiment=plane kernel.ff.name=expression kernel.ff.expr=y3", "ff.expr: uses y3"),
        ("experiment=plane kernel.ff.name=expression kernel.ff.expr=1/distance", "kernel is inf"),
        ("cost.loss=x2", "cost.loss: uses x2, and dimension is 1"),
        ("experiment=plane cost.loss=x**2+x1", "cost.loss: has both x"),
        ("experiment=plane cost.loss=(x1-target)**2", "cost.loss: doesn't say on which axis"),
        ("experiment=plane cost.loss=sqrt(x2)", r"cost.loss: is nan at x = \(0, -1\)"),
        ("experiment=plane others.a.drift=distance", "others.a.drift: .* but not distance"),
        ("experiment=plane leaders.initial.kind=density leaders.initial.expr=x1-x2", "at least 0"),
        ("controller=binary cost.discount=0", "cost.discount: must be greater than 0"),
        ("controller=binary boundary.kind=periodic", "Use controller=mpc"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(settings, message):
    with pytest.raises(tpbb.InputError, match=message):
        tpbb.configure(*settings.split())


def test_a_function_that_is_written_for_a_line_is_refused_in_the_plane():
    with pytest.raises(tpbb.InputError, match=r"kernel\.ff\.name: .* arrays of 2"):
        check(scenario("plane", kernel={"ff": {"name": on_a_line}}))


def test_equal_spellings_have_one_key_and_dimensions_do_not():
    def key(dimension, target, low):
        initial = {"initial": {"low": low}}
        return run_key(
            scenario(
                controller="none", dimension=dimension, cost={"target": target}, leaders=initial
            )
        )

    assert key(2, 0.2, 0.1) == key(2, [0.2, 0.2], np.array([0.1, 0.1]))
    assert key(1, 0.2, 0.1) == key(1, [0.2], [0.1])
    assert (
        len(
            {
                key(1, 0.2, 0),
                key(2, 0.2, 0),
                key(3, 0.2, 0),
                key(2, [0.2, 0], 0),
                key(2, [0, 0.2], 0),
            }
        )
        == 5
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "plainly"),
    [
        ({"name": "bounded_confidence"}, lambda x, y, r: r <= 1.5),
        ({"name": "sznajd"}, lambda x, y, r: 1 - np.sum(x**2, axis=-1)),
        ({"name": "gaussian"}, lambda x, y, r: np.exp(-(r**2) / 4.5)),
        ({"name": "cucker_smale"}, lambda x, y, r: (1 + r**2) ** -0.5),
        (
            {"name": "expression", "expr": "distance*x2-y3"},
            lambda x, y, r: r * x[..., 1] - y[..., 2],
        ),
        ({"name": "expression", "expr": "distance*x1", "params": {"x1": 3}}, lambda x, y, r: 3 * r),
        ({"name": in_space}, lambda x, y, r: np.exp(-r / 1.5) * (2 + x[..., 0] * y[..., 2])),
    ],
)
def test_kernels_take_euclidean_lengths(kernel, plainly):
    kernel = tpbb.Kernel(radius=1.5, **kernel)
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 37, 3))
    gaps = y[None] - x[:, None]
    table = plainly(x[:, None], y[None], np.linalg.norm(gaps, axis=2)) + np.zeros((37, 37))
    np.testing.assert_allclose(kernel.between(x, y), table.diagonal(), rtol=1e-12)
    single, velocities = np.empty(37, np.float32), np.zeros((3, 37))
    kernel_values(
        value_loop(kernel, 1.0, 3), *(z.T.astype(np.float32, "C") for z in (x, y)), single
    )
    np.testing.assert_allclose(single, table.diagonal(), atol=2e-6)
    add_force_sums(force_loop(kernel, 1.0, 0.0, 3), x.T.copy(), y.T.copy(), np.ones(37), velocities)
    np.testing.assert_allclose(velocities.T, (table[..., None] * gaps).sum(axis=1), atol=1e-12)


def test_a_parameter_that_is_named_as_a_part_of_a_state_keeps_its_meaning_on_a_line():
    kernel = tpbb.Kernel(name="expression", expr="distance+x1", params={"distance": 2, "x1": 3})
    assert kernel.at(np.array(0.5), np.array(0.25)) == 5
    plain = tpbb.Kernel(name="expression", expr="distance+x1")
    assert plain.at(np.array(0.5), np.array(0.25)) == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("law", "mean", "covariance"),
    [
        ({"low": [0, 1], "high": [1, 1]}, [0.5, 1], [[1 / 12, 0], [0, 0]]),
        (
            {"kind": "normal", "mean": [0, 0.2], "std": [0.1, 0.05]},
            [0, 0.2],
            [[0.01, 0], [0, 0.0025]],
        ),
        ({"kind": "point", "value": [0.3, -0.2]}, [0.3, -0.2], [[0, 0], [0, 0]]),
        ({"kind": "density", "expr": "x", "low": 0}, [2 / 3] * 2, [[1 / 18, 0], [0, 1 / 18]]),
        (
            {"kind": "density", "expr": "x1>x2", "low": 0},
            [2 / 3, 1 / 3],
            np.array([[2, 1], [1, 2]]) / 36,
        ),
        (
            {
                "kind": "mixture",
                "components": {"a": {"low": 0}, "b": {"low": [-1, 0], "high": [0, 1]}},
            },
            [0, 0.5],
            [[1 / 3, 0], [0, 1 / 12]],
        ),
    ],
)
def test_laws_and_their_representatives_have_their_moments(law, mean, covariance):
    initial = tpbb.Initial(**law)
    for points in initial.sample(LEVELS), initial.representatives(500, 2):
        np.testing.assert_allclose(points.mean(axis=0), mean, atol=2e-3)
        np.testing.assert_allclose(np.cov(points.T, bias=True), covariance, atol=2e-3)


def test_a_survey_keeps_each_respondents_answers_together():
    Path("s.csv").write_text("id,tax,border,w\n1,1,10,3\n2,7,0,1\n3,99,5,1\n4,4,,1\n")
    keys = "kind=file path=s.csv column=[tax,border] weights=w missing=99"
    keys += " scale.low=[1,0] scale.high=[7,10]"
    case = tpbb.configure("experiment=plane", *(f"followers.initial.{key}" for key in keys.split()))
    rows, counts = np.unique(case.followers.initial.sample(LEVELS), axis=0, return_counts=True)
    assert rows.tolist() == [[-1, 1], [1, -1]] and counts.tolist() == [15_000, 5000]
    assert any("2 of 4 answers" in warning for warning in check(case))


def test_a_heading_in_brackets_is_still_one_column():
    Path("s.csv").write_text("[Q1],b\n0.5,0\n")
    keys = "kind=file", "path=s.csv", "column=[Q1]"
    assert tpbb.configure(*(f"leaders.initial.{key}" for key in keys)).leaders.initial.support == (
        0.5,
        0.5,
    )


@pytest.mark.parametrize("dimension", [2, 8])
def test_few_points_keep_the_moments_and_the_clusters_of_many(dimension):
    random = np.random.default_rng(1)
    many = random.normal(0, 0.1, (4000, dimension)) + (random.random((4000, 1)) < 0.25)
    few = reduce_cloud(many, 100)
    np.testing.assert_allclose(few.mean(axis=0), many.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(np.cov(few.T, bias=True), np.cov(many.T, bias=True), atol=1e-5)
    assert abs(np.mean(few.mean(axis=1) > 0.5) - 0.25) < 0.03
