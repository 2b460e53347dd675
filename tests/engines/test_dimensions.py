"""The engines with several axes, against the line, closed forms and a plain solver."""

import numpy as np
import pytest
import xarray as xr

import tpbb
from support import assert_same_results
from support.space import all_pairs, from_files, on_axis, small
from tpbb.engines import ENGINES
from tpbb.engines.random_streams import generators

pytestmark = pytest.mark.filterwarnings("ignore:Up to")
SERIES = ["mean_followers", "var_followers", "mean_leaders", "density_followers", "control"]


def steer(t, y, followers, leaders):
    return 0.3 * (leaders.mean - y) - followers.weights @ followers.points / 4


def push(t, y, followers, leaders, others):
    return others["rival"].mean


def lost(t, y, followers, leaders):
    return np.sqrt(y - 0.5)


def one_for_each_leader(t, y, followers, leaders):
    return y[:, 0]


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(("engine", "size"), [("dsmc", 20_000), ("mean_field", 2), ("agents", 100)])
def test_a_problem_on_an_axis_gives_its_result_on_the_line(engine, size, dimension):
    case = small("test2", engine, size=size, horizon=1)
    line, laid = tpbb.simulate(case), tpbb.simulate(on_axis(case, dimension))
    xr.testing.assert_allclose(laid[SERIES].sel(axis=1, drop=True), line[SERIES], atol=1e-6)
    assert float(laid["cost"]) == pytest.approx(float(line["cost"]), rel=1e-9)
    assert not laid["var_followers"].sel(axis=2).any()


@pytest.mark.parametrize("engine", ["dsmc", "mean_field", "agents"])
def test_a_users_controller_acts_as_on_the_line(engine):
    case = small(engine=engine, controller=steer, size=4000 if engine == "dsmc" else 100, horizon=1)
    line, laid = tpbb.simulate(case), tpbb.simulate(on_axis(case))
    assert float(line["control_effort"]) > 1e-4
    xr.testing.assert_allclose(laid[SERIES[:3]].sel(axis=1, drop=True), line[SERIES[:3]], atol=2e-5)
    xr.testing.assert_allclose(laid["control"].sel(axis=1, drop=True), line["control"], atol=2e-5)
    assert float(laid["control_effort"]) == pytest.approx(float(line["control_effort"]), rel=1e-3)


@pytest.mark.parametrize(
    ("controller", "message"),
    [(lost, r"returned NaN for y = \("), (one_for_each_leader, "returned the shape")],
)
def test_a_users_controller_that_gives_no_drift_fails_the_run(controller, message):
    with pytest.raises(tpbb.NumericalError, match=message):
        tpbb.simulate(small(controller=controller, dimension=2))


def test_bounded_confidence_agrees_with_a_plain_sum_over_all_pairs():
    case = small("plane", "agents", size=120, horizon=2, cost={"discount": 0, "a_l": 0})
    x, y = ENGINES["agents"].initial_states(case, generators(case, 0).starts)
    kernels = lambda r: r <= 0.5, lambda r: 2 * (r <= 0.9), np.ones_like
    paths = all_pairs(x, y, kernels, (1, 0.5), 2, 200)[0]
    run = tpbb.simulate(case)
    np.testing.assert_allclose(run["mean_followers"], paths[::2].mean(axis=1), atol=5e-4)
    np.testing.assert_allclose(run["var_followers"], paths[::2].var(axis=1), atol=5e-4)
    losses = np.square(paths - [0.5, 0.4]).sum(axis=2).mean(axis=1)
    assert float(run["cost"]) == pytest.approx(np.trapezoid(losses, dx=0.01), rel=5e-4)
    limit = tpbb.simulate(case.updated({"engine": "mean_field", "mean_field": {"particles": 800}}))
    sizes = {"followers": {"samples": 100_000}, "leaders": {"samples": 20_000}}
    particles = tpbb.simulate(case.updated({"engine": "dsmc", **sizes}))
    assert float(particles["cost"]) == pytest.approx(float(limit["cost"]), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("controller", ["none", "instantaneous", "binary", "optimal"])
def test_rotating_a_problem_rotates_its_result(controller):
    random, angle = np.random.default_rng(0), 0.7
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    parts = (
        random.uniform([-0.6, -0.2], [0.3, 0.4], (100, 2)),
        random.uniform(0, 0.4, (50, 2)),
        np.array([-0.3, 0.2]),
    )
    kernel = {"ff": {"name": "sznajd"}, "fl": {"name": "gaussian", "radius": 0.6}}
    case = small(controller=controller, kernel=kernel, horizon=1, optimal={"starts": 1})
    runs = [
        tpbb.simulate(from_files(case, name, *(part @ matrix for part in parts)))
        for name, matrix in (("straight", np.eye(2)), ("turned", turn))
    ]
    tolerance = 1e-9 if controller == "none" else 1e-3
    for name in "mean_followers", "mean_leaders":
        np.testing.assert_allclose(runs[0][name].values @ turn, runs[1][name], atol=tolerance)
    assert float(runs[0]["cost"]) == pytest.approx(float(runs[1]["cost"]), rel=tolerance)
    assert (float(runs[0]["control_effort"]) > 1e-3) == (controller != "none")


@pytest.mark.parametrize(("engine", "size"), [("dsmc", 40_000), ("agents", 8000)])
def test_noise_has_independent_axes_each_with_its_shape(engine, size):
    noise, still = {"sigma": 0.2, "shape": [1, "0.5+0*x1"]}, {"name": "zero"}
    followers = {"noise": noise, "initial": {"kind": "point", "value": 0}}
    kernel = {"ff": still, "fl": still, "ll": still}
    run = tpbb.simulate(
        small(engine=engine, size=size, dimension=2, horizon=1, kernel=kernel, followers=followers)
    )
    np.testing.assert_allclose(run["final_var_followers"], [0.04, 0.01], rtol=0.05)
    joint = run["joint_followers"].isel(snapshot=-1) * 0.05**2
    assert abs(float((joint * run.x1 * run.x2).sum())) < 0.001


@pytest.mark.parametrize("engine", ["dsmc", "mean_field"])
def test_a_drift_for_each_axis_turns_a_further_population(engine):
    rival = {"drift": ["-x2", "x1"], "initial": {"kind": "point", "value": [0.5, 0]}}
    case = small(
        engine=engine, controller=push, size=20_000, dimension=2, horizon=1, others={"rival": rival}
    )
    run = tpbb.simulate(case)
    circle = 0.5 * np.stack([np.cos(run.t), np.sin(run.t)], axis=1)
    np.testing.assert_allclose(run["mean_rival"], circle, atol=2e-3)
    np.testing.assert_allclose(
        run["final_mean_leaders"], 0.5 + circle[-1, ::-1] * [1, -1] + [0, 0.5], atol=0.01
    )


@pytest.mark.parametrize("engine", ["dsmc", "mean_field"])
@pytest.mark.parametrize(
    ("loss", "value"),
    [("abs(x-target)", 0.7), ("distance", 0.5), ("(x2-target2)**2+t", 0.16 + 0.5), (2, 2)],
)
def test_a_loss_in_x_adds_up_the_axes_and_any_other_counts_once(engine, loss, value):
    cost = {"loss": loss, "target": [0.3, -0.4], "discount": 0}
    followers = {"initial": {"kind": "point", "value": 0}}
    case = small(
        engine=engine, dimension=2, horizon=1, cost=cost, followers=followers, leaders={"mass": 0}
    )
    assert float(tpbb.simulate(case)["tracking_followers"]) == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("engine", ["dsmc", "mean_field"])
def test_a_torus_joins_its_edges_on_every_axis(engine):
    def run(followers, leaders, target, kind):
        point = {"kind": "point"}
        return tpbb.simulate(
            small(
                engine=engine,
                dimension=2,
                horizon=1,
                boundary={"kind": kind},
                cost={"target": target},
                followers={"initial": point | {"value": followers}},
                leaders={"initial": point | {"value": leaders}},
            )
        )

    across, inside = (
        run([0.9, -0.8], [-0.7, 0.9], [-1, 1], "periodic"),
        run([-0.1, 0.2], [0.3, -0.1], 0, "none"),
    )
    assert float(across["cost"]) == pytest.approx(float(inside["cost"]), rel=1e-4)
    np.testing.assert_allclose(
        (across["final_mean_followers"] - inside["final_mean_followers"]) % 2, 1, atol=1e-4
    )
    near = [run.tpbb.near_target(radius=0.2) for run in (across, inside)]
    assert float(abs(near[0] - near[1]).mean()) < 0.01 < float(near[0].mean())


def test_walls_keep_everybody_in_the_box():
    noisy = {"noise": {"sigma": 2}}
    case = small(
        engine="dsmc", size=20_000, dimension=3, boundary={"kind": "reflecting"}, horizon=1
    )
    run = tpbb.simulate(
        case.updated(
            {"followers": noisy, "kernel": {"ff": {"name": "zero"}, "fl": {"name": "zero"}}}
        )
    )
    np.testing.assert_allclose(run["final_var_followers"], 1 / 3, rtol=0.03)
    np.testing.assert_allclose(run["joint_followers"].sum(["x1", "x2"]) * 0.05**2, 1, rtol=1e-5)


def test_joint_densities_have_the_marginals_and_threads_change_nothing():
    case = small("plane", "dsmc", "instantaneous", 70_000, horizon=0.2, record={"snapshots": 3})
    run = tpbb.simulate(case)
    assert_same_results(run, tpbb.simulate(case, threads=2))
    for axis, along, other in (1, "x1", "x2"), (2, "x2", "x1"):
        marginal = run["density_leaders"].sel(t=0.1, axis=axis).pad(x=1, constant_values=0)
        joint = run["joint_leaders"].sel(snapshot=0.1)
        np.testing.assert_allclose(joint.sum(other) * 0.05, marginal.coarsen(x=2).mean(), atol=2e-3)
        pushed = (run[f"control_{along}"].sel(snapshot=0.1) * joint).sum() / joint.sum()
        speed = run["mean_leaders"].sel(axis=axis).differentiate("t").sel(t=0.1)
        assert float(pushed) == pytest.approx(float(speed), abs=0.02)
