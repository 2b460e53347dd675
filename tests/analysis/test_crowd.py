"""Measures and figures are about the whole crowd: the followers, and their further classes."""

import json

import numpy as np
import pytest
import xarray as xr

import tpbb
from support import scenario

pytestmark = pytest.mark.filterwarnings("ignore:.*(no effect|not settled|cluster|can't tell who)")
SLOW = pytest.mark.slow
ZERO = {"name": "zero"}
MEASURES = [
    "final_near_target",
    "time_to_target",
    "final_wasserstein",
    "final_clusters",
    "final_largest_cluster",
    "settled",
]


def at(value, mass, samples=40):
    """Return the settings of a population whose agents all stand at one point."""
    return {"mass": mass, "samples": samples, "initial": {"kind": "point", "value": value}}


def standing(followers, young, **changes):
    """Return a model in which nobody moves, with the class `young` beside the followers."""
    case = scenario(
        dimension=np.size(young["initial"]["value"]),
        engine="agents",
        controller="none",
        horizon=0.1,
        cost={"target": 0.5},
        kernel=dict.fromkeys(("ff", "fl", "ll"), ZERO),
        followers=followers,
        leaders=at(0, 0.5),
        others={"young": young | {"crowd": True, "influence": ZERO}},
    )
    return case.updated(changes)


def measured(run):
    """Return a run's value of each measure."""
    row = run.tpbb.query(*MEASURES, radius=0.33).iloc[0]
    return {name: row[f"{name}_mean"] for name in MEASURES}


def test_a_pooled_crowd_agrees_with_a_hand_calculation():
    run = tpbb.simulate(standing(at(-0.3, 0.5), at(0.5, 1.5)))
    crowd = run.tpbb.crowd()
    assert crowd["mass"] == 2
    np.testing.assert_allclose(crowd["density"].sum("x") * 0.025, 2, rtol=1e-6)
    np.testing.assert_allclose([*crowd["mean"], crowd["final_mean"]], 0.3)
    np.testing.assert_allclose([*crowd["var"], crowd["final_var"]], 0.25 * 0.75 * 0.8**2)
    assert list(measured(run).values()) == pytest.approx([0.75, 0, 0.4, 2, 0.75, 1])


@pytest.mark.slow
def test_the_figure_of_final_densities_shows_the_whole_crowd():
    run = tpbb.simulate(standing(at(-0.3, 0.5), at(0.5, 1.5)))
    (curve,) = (line for line in run.tpbb.plot("final").axes[0].lines if len(line.get_xdata()) > 2)
    assert curve.get_ydata().sum() * 0.025 == pytest.approx(2)


def test_classes_are_pooled_across_the_seam_of_a_circle():
    circle = {"boundary": {"kind": "periodic"}, "cost": {"target": 0.9}}
    run = tpbb.simulate(standing(at(0.9, 1), at(-0.7, 3), **circle))
    crowd = run.tpbb.crowd()
    np.testing.assert_allclose(crowd["mean"], -0.8)
    np.testing.assert_allclose(crowd["var"], 0.25 * 0.75 * 0.4**2)
    np.testing.assert_allclose(run.tpbb.wasserstein(), 0.75**0.5 * 0.4)
    np.testing.assert_allclose(run.tpbb.near_target(radius=0.2), 0.25, rtol=1e-6)


@pytest.mark.parametrize(
    ("boundary", "horizon"),
    [("none", 1), pytest.param("periodic", 3, marks=SLOW)],
)
def test_splitting_the_followers_changes_no_measure(boundary, horizon):
    """The class has the upper half of the followers' particles, so all move as before."""
    whole = scenario(
        engine="mean_field",
        controller="none",
        horizon=horizon,
        mean_field={"particles": 200},
        boundary={"kind": boundary},
        cost={"target": 0.4},
        leaders=at(0.3, 0.5),
        kernel={"ff": {"name": "gaussian", "radius": 0.15}, "fl": {"strength": 3}},
    )
    young = dict.fromkeys(("influence", "cohesion", "attention"), whole.kernel.ff)
    young |= {"mass": 0.5, "crowd": True, "initial": {"low": 0, "high": 1}}
    young["heeds"] = {"leaders": whole.kernel.fl}
    parts = {"followers": {"mass": 0.5, "initial": {"high": 0}}, "others": {"young": young}}
    expected = tpbb.simulate(whole)
    run = tpbb.simulate(whole.updated(parts | {"mean_field": {"particles": 100}}))
    assert measured(run) == pytest.approx(measured(expected), abs=1e-3)
    np.testing.assert_allclose(run.tpbb.wasserstein(), expected.tpbb.wasserstein(), atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["agents", "mean_field"])
def test_classes_are_pooled_in_the_plane(engine):
    plane = {"engine": engine, "mean_field": {"particles": 40}}
    run = tpbb.simulate(standing(at([-0.1, -0.3], 1), at([0.5, 0.5], 3), **plane))
    assert list(measured(run).values()) == pytest.approx([0.75, 0, 0.5, 2, 0.75, 1])
    crowd = run.tpbb.crowd()
    np.testing.assert_allclose(crowd["final_mean"], [0.35, 0.3], rtol=1e-6)
    xr.testing.assert_equal(crowd["joint"], run["joint_followers"] + run["joint_young"])


@pytest.mark.slow
def test_each_point_of_a_sweep_has_its_own_crowd():
    """The class is absent, outside the crowd, in it, and without mass, with followers or none."""
    base = standing(at(-0.3, 1), at(0.5, 3))
    common = "followers.mass=0,1", "output=out", "cluster=serial"
    tpbb.sweep(base, "others.young.crowd=false,true", "others.young.mass=0,3", *common)
    without_class = tpbb.Scenario(**vars_without_others(base))
    ds = tpbb.sweep(without_class, *common)
    assert ds.tpbb.crowd()["density"].chunks
    rows = ds.tpbb.query("final_wasserstein", "final_near_target", "final_clusters")
    assert len(rows) == 10
    for row in rows.to_dict("records"):
        has_class = row["others_young_crowd"] == "True" and row["others_young_mass"] == 3
        expected = {
            (0, False): [0.5, 0, 1],
            (0, True): [0, 1, 1],
            (1, False): [0.8, 0, 1],
            (1, True): [0.4, 0.75, 2],
        }[row["followers_mass"], has_class]
        means = [value for name, value in row.items() if name.endswith("_mean")]
        assert means == pytest.approx(expected, abs=1e-6)
    assert (ds.tpbb.crowd()["final_mean"].notnull() == (ds["status"] == "done")).all()
    with pytest.raises(tpbb.InputError, match="the front is about the followers"):
        ds.tpbb.pareto()
    assert len(ds.tpbb.query(where={"others.young.crowd": "true"})) == 4
    with_class = ds.sel(others_young_crowd="True", others_young_mass=3)
    assert with_class.tpbb.pareto()["followers_mass"].tolist() == [0]


def vars_without_others(case):
    """Return a scenario's nested settings, without its further populations."""
    flat = {key: value for key, value in case.flat().items() if not key.startswith("others.")}
    return tpbb.settings.nest(flat)


def test_without_series_the_final_moments_are_pooled():
    run = tpbb.simulate(standing(at(-0.3, 1), at(0.5, 3), record={"series": False}))
    assert set(run.tpbb.crowd()) == {"mass", "final_mean", "final_var"}
    assert run.tpbb.query("final_wasserstein")["final_wasserstein_mean"][0] == pytest.approx(0.4)


def test_a_population_from_before_the_key_existed_is_no_part_of_the_crowd():
    run = tpbb.simulate(standing(at(-0.3, 1), at(0.5, 3)))
    settings = json.loads(run["config"].item())
    older = {key: value for key, value in settings.items() if "crowd" not in key}
    run["config"] = json.dumps({key: older[key] for key in older if "turnover" not in key})
    assert list(measured(run).values()) == pytest.approx([0, np.nan, 0.8, 1, 1, 1], nan_ok=True)


def test_each_class_is_judged_by_its_own_number_of_agents():
    """Two heavy agents are no cluster, and don't hide a small one that has many agents."""
    run = tpbb.simulate(standing(at(-0.3, 0.1), at(0.5, 0.9, samples=2)))
    np.testing.assert_allclose(run.tpbb.clusters()["position"], [-0.3], atol=0.025)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, 0),
        ({"followers.turnover.rate": 1}, 1),
        ({"others.young.noise.sigma": 0.1}, 1),
        ({"others.young.turnover.rate": 1, "others.young.crowd": False}, 1),
        ({"others.young.noise.sigma": 0.1, "others.young.mass": 0}, 0),
    ],
)
def test_a_flickering_crowd_has_settled_only_if_the_model_has_noise(changes, expected):
    run = tpbb.simulate(standing({"samples": 40}, at(0.5, 1), horizon=0.4))
    run["density_followers"][1::2] = np.roll(run["density_followers"][0], 3)
    run = run.isel(t=slice(20))  # The last quarter then has an odd number of steps.
    run["config"] = json.dumps(json.loads(run["config"].item()) | changes)
    assert run.tpbb.settled() == expected


def test_a_users_measure_sees_the_classes_and_the_rivals_of_its_own_run():
    def pooled(run):
        return run.tpbb.crowd()["final_mean"] + run["cost_young"]

    case = standing(at(-0.3, 1), at(0.5, 3) | {"cost": {"a_f": 0, "a_l": 0}})
    assert tpbb.simulate(case).tpbb.query(pooled)["pooled_mean"][0] == pytest.approx(0.3)
