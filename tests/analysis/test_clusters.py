"""Clusters, in crowds whose clusters are known because they were put there."""

import warnings

import numpy as np
import pytest

import tpbb
from support import scenario

STILL = {pair: {"name": "zero"} for pair in ("ff", "fl", "ll")}
NO_LEADERS = {"mass": 0, "samples": 1}


def at_rest(agents, initial=None, replica=0, **changes):
    """Simulate a crowd that doesn't move. By default it is uniform on [−1, 1]."""
    case = scenario(
        engine="agents",
        controller="none",
        horizon=0.02,
        kernel=STILL,
        followers={"samples": agents},
        leaders=NO_LEADERS,
    )
    changes["followers"] = {"initial": initial or {}}
    return tpbb.simulate(case.updated(changes), replica=replica)


def mixture(*components):
    """Return the settings of an initial law that mixes these laws."""
    return {"kind": "mixture", "components": {f"c{k}": law for k, law in enumerate(components)}}


def ending_at(run, points):
    """Copy a run, with these points over (agent, axis) as its followers' last state."""
    run = run.copy(deep=True)
    dimension = points.shape[1]
    centres = run["x" if dimension == 1 else "x1"].values
    width = centres[1] - centres[0]
    edges = np.append(centres - width / 2, centres[-1] + width / 2)
    counts, _ = np.histogramdd(points, [edges] * dimension)
    name = "density_followers" if dimension == 1 else "joint_followers"
    run[name][-1] = counts / len(points) / width**dimension
    return run


def count(run):
    """Return the number of a run's final clusters."""
    return int(run.tpbb.clusters()["count"])


def largest(run):
    """Return the share of a run's crowd in its largest cluster, as a query gives it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The crowd has not settled")
        return run.tpbb.query("final_largest_cluster")["final_largest_cluster_mean"].item()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agents", "changes"),
    [
        (100, {}),
        (100, {"boundary": {"kind": "periodic"}}),
        (300, {"record": {"bin_width": 0.005}}),
        (1000, {"dimension": 2}),
        (300, {"dimension": 2, "boundary": {"kind": "reflecting"}}),
        (20_000, {"engine": "dsmc", "record": {"low": -4, "high": 4}}),
    ],
)
def test_a_uniform_crowd_has_no_clusters(agents, changes):
    runs = [at_rest(agents, replica=replica, **changes) for replica in range(4)]
    assert [count(run) for run in runs] == [0, 0, 0, 0]
    assert largest(runs[0]) == 0


def test_a_uniform_crowd_along_a_line_in_the_plane_has_no_clusters():
    assert count(at_rest(200, {"low": [-1, 0.01], "high": [1, 0.01]}, dimension=2)) == 0


@pytest.mark.parametrize("dimension", [1, 2])
def test_groups_of_five_agents_are_clusters(dimension):
    places = np.array([[-0.75, 0.6], [-0.26, -0.61], [0.24, 0.11], [0.76, -0.3]])[:, :dimension]
    run = ending_at(at_rest(20, dimension=dimension), np.repeat(places, 5, axis=0))
    clusters = run.tpbb.clusters()
    np.testing.assert_allclose(clusters["share"], 0.25, rtol=1e-5)
    np.testing.assert_allclose(clusters["position"], places.squeeze(), atol=0.0251)


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_broad_cluster_of_a_hundred_agents_counts_once(dimension):
    start = at_rest(100, dimension=dimension)
    random = np.random.default_rng(0)
    for _ in range(5):
        run = ending_at(start, random.normal(0.1, 0.12, (100, dimension)))
        assert run.tpbb.clusters()["share"].values == pytest.approx([1], abs=0.06)


@pytest.mark.parametrize(("scale", "origin", "margin"), [(1, 0, 3), (0.03, 0, 0), (100, 3000, 1)])
def test_clusters_dont_depend_on_units_origin_or_the_histograms_range(scale, origin, margin):
    def clusters(scale, origin, margin):
        def place(x):
            return origin + scale * x

        law = mixture(
            {"low": place(-1), "high": place(1), "weight": 3},
            {"low": place(0.3), "high": place(0.4)},
        )
        record = {
            "bin_width": 0.025 * scale,
            "low": place(-1.1 - margin),
            "high": place(1.1 + margin),
        }
        leaders = {"initial": {"kind": "point", "value": origin}}
        run = at_rest(1000, law, record=record, leaders=leaders, cost={"target": origin})
        return run.tpbb.clusters()

    plain = clusters(1, 0, 0)
    moved = clusters(scale, origin, margin)
    assert plain["position"].values == pytest.approx([0.35], abs=0.0125)
    np.testing.assert_allclose((moved["position"] - origin) / scale, plain["position"], atol=1e-6)
    np.testing.assert_allclose(moved["share"], plain["share"], atol=1e-6)


@pytest.mark.filterwarnings("ignore:Up to")
@pytest.mark.parametrize("dimension", [1, 2])
def test_a_histogram_that_shows_only_the_end_still_shows_its_cluster(dimension):
    """Followers contract from a width of 2 to one of 0.27, in a histogram of width 0.5."""
    kernel = {"ff": {"name": "constant"}}
    record = {"low": -0.25, "high": 0.25, "interval": 1}
    run = at_rest(4000, engine="dsmc", dimension=dimension, horizon=2, kernel=kernel, record=record)
    assert largest(run) == pytest.approx(1, abs=0.01)


def test_a_bump_on_a_spread_crowd_is_told_from_a_consensus():
    narrow = {"low": 0.2, "high": 0.225}
    bump = at_rest(1, mixture({"weight": 0.9}, narrow | {"weight": 0.1}), engine="mean_field")
    consensus = at_rest(1, narrow, engine="mean_field", boundary={"kind": "reflecting"})
    assert count(bump) == count(consensus) == 1
    # The bump's bin and the two beside it also hold 3/80 of the spread crowd.
    assert largest(bump) == pytest.approx(0.1 + 0.9 * 3 / 80, abs=0.005)
    assert largest(consensus) == pytest.approx(1)
    with pytest.warns(match="final_largest_cluster gives its share"):
        bump.tpbb.query("final_clusters")


def test_mirror_images_have_equal_shares():
    changes = {"kernel": {"ff": {"radius": 0.2}}, "leaders": NO_LEADERS}
    run = tpbb.simulate(scenario("test2", engine="mean_field", controller="none", **changes))
    clusters = run.tpbb.clusters()
    left, right = clusters["share"].values
    assert left == pytest.approx(right, rel=1e-3)
    assert left < 0.3
    assert float(clusters["position"].mean()) == pytest.approx(0.2)


def test_a_cluster_on_the_seam_of_a_circle_that_the_bins_dont_divide_is_one():
    circle = {"kind": "periodic", "low": 0, "high": 2 * np.pi}
    start = at_rest(500, {"low": 0, "high": 6}, boundary=circle, cost={"target": 1})
    angles = np.random.default_rng(0).normal(0.03, 0.1, (500, 1)) % (2 * np.pi)
    clusters = ending_at(start, angles).tpbb.clusters()
    assert clusters["position"].values == pytest.approx([0.03], abs=0.02)
    assert clusters["share"].values == pytest.approx([1], abs=0.01)


def test_a_consensus_is_still_found_once_the_start_is_selected_away():
    run = ending_at(at_rest(100), np.random.default_rng(0).normal(0, 0.1, (100, 1)))
    with pytest.warns(match="against the histogram's range"):
        assert count(run.isel(t=[-1])) == 1


@pytest.mark.filterwarnings("ignore:Up to")
def test_histograms_that_cant_show_the_clusters_are_warned_of():
    with pytest.warns(match="fewer than 16 bins.*record.bin_width"):
        count(at_rest(100, {"low": -0.03, "high": 0.03}))
    cut_off = at_rest(2000, boundary={"kind": "reflecting"}, record={"low": -0.1, "high": 0.1})
    with pytest.warns(match="outside the histogram.*record.low"):
        assert count(cut_off) == 0


@pytest.mark.filterwarnings("ignore:The crowd has not settled", "ignore:.*Add replicas")
def test_the_largest_cluster_is_ranked_drawn_and_searched():
    study = {
        "experiment": "test2",
        "engine": "mean_field",
        "controller": "none",
        "mean_field.particles": 60,
        "leaders.mass": 0,
        "horizon": 40,
        "dt": 0.1,
        "record.interval": 4,
        "output": "out",
        "search": {
            "key": "kernel.ff.radius",
            "low": 0.3,
            "high": 1.1,
            "until": "final_largest_cluster > 0.9",
            "tolerance": 0.1,
        },
    }
    dataset = tpbb.sweep(study, "cluster=serial")
    # Opinions on a width of 2.2 reach consensus from a radius of about a quarter of that.
    (row,) = dataset.tpbb.search().to_dict("records")
    assert (row["low"], row["high"], row["holds"]) == (0.5, 0.6, "above")
    best = dataset.tpbb.query("final_largest_cluster", best=True)
    assert best["final_largest_cluster_mean"][0] == pytest.approx(1, abs=1e-5)
    figure = dataset.tpbb.plot(var="final_largest_cluster")
    assert "largest cluster" in " ".join(figure.axes[0].get_ylabel().split())


@pytest.mark.parametrize("measure", ["final_clusters", "final_largest_cluster"])
@pytest.mark.parametrize(
    ("clustered", "changes", "is_warned_of"),
    [
        (0.4, {}, True),
        (0.97, {}, False),
        (0, {}, False),
        (0.4, {"leaders.noise.sigma": 0.1}, False),
    ],
)
def test_a_crowd_without_noise_that_is_partly_clustered_is_warned_of(
    measure, clustered, changes, is_warned_of, recwarn
):
    in_cluster = round(1000 * clustered)
    states = np.append(np.full(in_cluster, 0.51), np.linspace(-1, 1, 1000 - in_cluster))
    run = ending_at(at_rest(1000, **changes), states[:, None])
    run.tpbb.query(measure)
    messages = [str(warning.message) for warning in recwarn]
    assert any("may still grow" in message for message in messages) == is_warned_of


def test_a_command_gives_a_warning_of_both_measures_once(cli, sweep):
    sweep("controller=none", "record.bin_width=0.5")
    _, _, messages = cli("query", "out", "--var=final_clusters", "--var=final_largest_cluster")
    assert messages.count("the whole model spans fewer than") == 1
