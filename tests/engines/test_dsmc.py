import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import RegularGridInterpolator

import tpbb
from support import assert_same_results, binary, scenario
from tpbb.jit.threads import ThreadPool


def plain_tpbb(case, feedback, random):
    """The paper's algorithm, line by line. Returns the final followers and leaders."""
    populations, eps, k = (case.followers, case.leaders), case.epsilon, case.kernel
    x, y = (random.uniform(p.initial.low, p.initial.high, p.samples) for p in populations)
    to_followers, to_leaders = (case.time_step * p.mass / eps for p in populations)
    nodes, table = case.grid.nodes, feedback.to_xarray()["feedback"].values
    for _ in range(round(case.horizon / case.time_step)):
        ff, fl, ll = (
            int(mean + random.random())
            for mean in (to_followers * x.size, to_leaders * x.size, to_leaders * y.size)
        )
        chosen, moved = random.permutation(x.size), x.copy()
        for group, kernel, pool in (chosen[:ff], k.ff, x), (chosen[ff : ff + fl], k.fl, y):
            moved[group] += eps * binary.force(kernel, x[group], random.choice(pool, group.size))
        w = np.array([np.interp(x, nodes, hat).mean() for hat in np.eye(nodes.size)])
        phi = RegularGridInterpolator([nodes] * 2, np.einsum("a,b,abij", w, w, table))
        group, partners = random.permutation(y.size)[:ll], random.choice(y, ll)
        push = phi(np.clip(np.stack([y[group], partners], 1), nodes[0], nodes[-1]))
        y[group] += eps * binary.force(k.ll, y[group], partners) + 2 * eps * push
        x = moved
    return x, y


@pytest.mark.parametrize(("name", "masses"), [("test2", (0.6, 0.4)), ("test3a", (1.7, 0.3))])
def test_runs_have_the_law_of_the_plain_algorithm(name, masses):
    case = scenario(name, 200, epsilon=0.1, horizon=1, bellman={"points": 7, "order": 1}).updated(
        {"followers": {"mass": masses[0]}, "leaders": {"mass": masses[1]}}
    )
    feedback, random = tpbb.solve_feedback(case), np.random.default_rng(0)
    ours = [tpbb.simulate(case, feedback, replica) for replica in range(150)]
    plain = [plain_tpbb(case, feedback, random) for _ in range(150)]
    for kind, population in enumerate(("followers", "leaders")):
        for statistic in "mean", "var":
            left = [float(run[f"final_{statistic}_{population}"]) for run in ours]
            right = [getattr(np, statistic)(states[kind]) for states in plain]
            assert stats.ks_2samp(left, right).pvalue > 0.002


@pytest.mark.parametrize("masses", [(1, 0.5), (0.4, 1.3), (1, 0)])
def test_the_linear_model_follows_its_closed_form(masses):
    rho_f, rho_l = masses
    case = scenario(size=100_000, controller="none", epsilon=0.005, horizon=1.01).updated(
        {"followers": {"mass": rho_f}, "leaders": {"mass": rho_l}}
    )
    run = tpbb.simulate(case)
    t = run["t"].values
    np.testing.assert_allclose(run["mean_followers"], 0.5 - 0.5 * np.exp(-rho_l * t), atol=0.006)
    np.testing.assert_allclose(run["var_leaders"], 0.7**2 / 12 * np.exp(-2 * rho_l * t), rtol=0.03)
    t = np.linspace(0, 1.01, 2000)
    square = (1 - 0.5 * np.exp(-rho_l * t)) ** 2 + np.exp(-2 * (rho_f + rho_l) * t) / 3
    exact = np.trapezoid(np.exp(-t) * square, t)
    assert float(run["cost_followers"]) == pytest.approx(exact, rel=0.015)


def test_mass_is_conserved_and_the_parts_add_up():
    # δt = 0.008, so every other frame falls between two steps.
    case = scenario("test2", 5000, horizon=1, bellman={"points": 9}, leaders={"mass": 0.25})
    run = tpbb.simulate(case)
    for name, mass in ("followers", 1), ("leaders", 0.25):
        density = run[f"density_{name}"]
        np.testing.assert_allclose(density.integrate("x"), mass, rtol=1e-6)
        mean = (density * run["x"]).integrate("x") / mass
        np.testing.assert_allclose(mean, run[f"mean_{name}"], atol=0.002)
    assert run["cost"] == run["cost_followers"] + run["cost_leaders"] + run["cost_control"]
    effort = (run["control"] ** 2 * run["density_leaders"]).integrate("x") / 0.25
    expected = 0.05 * (np.exp(-0.1 * run["t"]) * effort).integrate("t")
    assert float(run["cost_control"]) == pytest.approx(float(expected), rel=0.03)


def test_the_recorded_control_is_the_leaders_drift():
    run = tpbb.simulate(scenario(size=100_000, controller="riccati", leaders={"mass": 0.2}))
    drift = (run["control"] * run["density_leaders"]).integrate("x") / 0.2
    moved = run["mean_leaders"] - run["mean_leaders"][0]
    np.testing.assert_allclose(drift.cumulative_integrate("t"), moved, atol=0.004)


@pytest.mark.parametrize("sampled", [None, 9000])
def test_threads_give_the_same_bits_and_replicas_differ(sampled):
    case = scenario("test2", 110_000, horizon=0.2, bellman={"points": 9})
    case = case.updated({"control": {"samples": sampled}})
    run = tpbb.simulate(case)
    assert_same_results(run, tpbb.simulate(case, threads=3))
    assert run["cost"] != tpbb.simulate(case, replica=1)["cost"]


@pytest.mark.parametrize("sampled", [None, 9000])
def test_a_thread_that_comes_late_holds_nobody_up_and_changes_nothing(sampled, monkeypatch):
    case = scenario("test2", 110_000, horizon=0.2, bellman={"points": 9})
    case = case.updated({"control": {"samples": sampled}})
    run = tpbb.simulate(case)

    def run_in_turn(pool, work, *arguments):
        """Let the last thread do all that it can, and only then start the one before it."""
        return [work(*arguments, rank, pool.size) for rank in reversed(range(pool.size))][::-1]

    monkeypatch.setattr(ThreadPool, "run", run_in_turn)
    assert_same_results(run, tpbb.simulate(case, threads=2))


def test_the_feedbacks_noise_falls_with_its_sample():
    def noise(sampled):
        case = scenario(size=50_000, controller="riccati", control={"samples": sampled})
        return float(tpbb.simulate(case)["control"].isel(x=40, t=slice(60)).diff("t", 2).std())

    assert noise(10) / noise(1000) == pytest.approx(10, rel=0.4)


def test_what_leaves_the_grid_or_the_histogram_is_counted():
    box = {"low": -0.5, "high": 1, "points": 7}
    case = scenario(size=40_000, horizon=0.02, bellman=box, record={"low": 0})
    with pytest.warns(UserWarning, match="outside") as caught:
        run = tpbb.simulate(case)
    assert len(caught) == 2
    assert float(run["outside_box"]) == pytest.approx(0.25 * 2 / 3, abs=0.01)
    assert float(run["outside_histogram"]) == pytest.approx(0.5, abs=0.01)


def test_a_run_that_diverges_is_an_error():
    with pytest.raises(tpbb.NumericalError, match="followers diverged"):
        tpbb.simulate(scenario(size=100, controller="none", kernel={"ff": {"strength": -50}}))


@pytest.mark.parametrize(
    "changes",
    [
        {"control": {"samples": 500}},
        {"controller": "none", "boundary": {"kind": "periodic"}},
        {"controller": "none", "dimension": 2, "record": {"interval": 0.05, "snapshots": 4}},
    ],
)
def test_how_many_steps_one_call_takes_changes_nothing(changes, monkeypatch):
    case = scenario("test3a", 18_000, horizon=0.31, bellman={"points": 9}).updated(changes)
    runs = []
    for steps in 1, 7, 1000:
        monkeypatch.setattr("tpbb.engines.dsmc.BATCH_PARTICLES", steps * 27_000)
        runs.append(tpbb.simulate(case))
    assert_same_results(runs[0], runs[1])
    assert_same_results(runs[0], runs[2])
