"""What figures show, and what they must not suggest."""

import re

import numpy as np
import pytest
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

import tpbb
from support import scenario

QUIET_CROWD = "controller=none", "engine=mean_field", "mean_field.particles=60"


def texts(figure):
    """Return all the text in a figure as one line."""
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


def test_a_slow_crowd_is_not_taken_for_a_settled_one(sweep, cli):
    slow = "experiment=test2", "leaders.mass=0", "kernel.ff.radius=0.05", "epsilon=0.05"
    sizes = "followers.samples=5000", "record.interval=0.5", "horizon=10,1000"
    dataset = sweep(*slow, *sizes, "controller=none")
    assert dataset.tpbb.settled().values.ravel().tolist() == [0, 1]
    _, out, err = cli("query", "out", "--var", "final_clusters")
    assert "not settled at 1 point" in err and "unsettled" in out
    assert "settled" not in cli("query", "out")[2]
    figure = dataset.tpbb.plot(var="final_clusters")
    _, hollow = figure.axes[0].lines
    assert hollow.get_xdata().tolist() == [10]
    assert "not settled" in texts(figure)


@pytest.mark.parametrize(("horizon", "expected"), [(1, 0), (20, 1)])
def test_noise_in_equilibrium_counts_as_settled(horizon, expected):
    noise = {"noise": {"sigma": 0.2}}
    model = scenario(size=4000, controller="none", horizon=horizon, followers=noise, leaders=noise)
    assert tpbb.simulate(model).tpbb.settled() == expected


def test_a_line_doesnt_break_at_values_that_only_others_have(sweep):
    sweep("controller=none,riccati", "leaders.mass=0.1,0.5")
    none, riccati = sweep("controller=riccati", "leaders.mass=0.3").tpbb.plot().axes[0].lines
    assert none.get_xdata().tolist() == [0.1, 0.5] and np.isfinite(none.get_ydata()).all()
    assert riccati.get_xdata().tolist() == [0.1, 0.3, 0.5]


def test_a_share_stays_between_0_and_1_and_its_radius_is_shown(sweep):
    few = "followers.samples=20", "replicas=2", "controller=none", "cost.target=0,0.4,0.8"
    dataset = sweep(*few)
    with pytest.warns(match="not settled"):
        rows = dataset.tpbb.query("final_near_target", radius=0.2)
    assert rows["final_near_target_ci_low"].min() == 0
    figure = dataset.tpbb.plot(var="final_near_target", radius=0.2)
    assert figure.axes[0].collections[0].get_paths()[0].vertices[:, 1].min() == 0
    assert "within 0.2 of the target" in texts(figure) and "$T$ = 0.2" in texts(figure)
    assert "never reach" in texts(dataset.tpbb.plot(var="time_to_target", radius=0.9, share=0.7))


def test_compared_densities_share_their_scales(dataset, sweep):
    figure = dataset.tpbb.plot("densities", where={"cost_gamma": 0.1})
    scales = []
    for panel in figure.axes[:6]:
        (mesh,) = panel.findobj(QuadMesh)
        scales.append((mesh.norm.vmin, mesh.norm.vmax))
    assert scales[:3] == scales[3:]
    assert "eaders" not in texts(sweep(*QUIET_CROWD, "leaders.mass=0").tpbb.plot("densities"))


def test_uneven_values_get_equal_cells_and_facets_their_grid(sweep):
    dataset = sweep(*QUIET_CROWD, "cost.a_f=0,1,5", "cost.a_l=1,2", "cost.gamma=1,2,3", "seed=1,2")
    places = {"x": "cost.a_f", "hue": "cost_a_l", "row": "cost_gamma", "col": "seed"}
    panel = dataset.tpbb.plot("heatmap", **places).axes[0]
    assert panel.get_subplotspec().get_geometry()[:2] == (3, 2)
    assert panel.collections[0].get_coordinates()[0, :, 0].tolist() == [-0.5, 0.5, 1.5, 2.5]
    assert panel.xaxis.get_major_formatter().format_ticks([0, 1, 2]) == ["0", "1", "5"]
    # Even values keep their true places, so that a user can draw over the map.
    assert panel.collections[0].get_coordinates()[:, 0, 1].tolist() == [0.5, 1.5, 2.5]


def test_a_baseline_draws_paired_differences(dataset):
    figure = dataset.tpbb.plot(baseline={"controller": "none"})
    differences = dataset["cost"].diff("controller").mean("replica").squeeze()
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), differences)
    assert "paired" in texts(figure) and "no control" in texts(figure)


def test_series_and_final_overlay_the_points(dataset):
    part = dataset.sel(cost_gamma=1)
    drawn = [line.get_ydata() for line in part.tpbb.plot("series", "mean_leaders").axes[0].lines]
    np.testing.assert_allclose(drawn, part["mean_leaders"].mean("replica"), rtol=1e-6)
    drawn = [line.get_ydata() for line in part.tpbb.plot("final").axes[0].lines]
    np.testing.assert_allclose(drawn, part["density_followers"][..., -1, :].mean("replica"), 1e-5)


def test_labels_and_size_are_the_users(dataset, cli, folder):
    labels = {"cost.gamma": r"price $\nu$", "bellman": "ours"}
    figure = dataset.tpbb.plot(labels=labels, title="", size=(3.4, 2.5))
    assert isinstance(figure, Figure)
    assert r"price $\nu$" in texts(figure) and "ours" in texts(figure)
    assert "replicas" not in texts(figure)
    status, out, _ = cli("plot", folder, "--kind", "final", "--size", "3.4x2.5", "--output", ".")
    with Image.open(out.strip()) as image:
        assert status == 0 and image.size == (1360, 1000)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"kind": "lnes"}, "unknown kind 'lnes'. Did you mean lines?"),
        ({"var": "cots"}, "'cots' is no variable. Did you mean cost?"),
        ({"x": "cost_gama"}, "the sweep has no dimension 'cost_gama'. Did you mean cost_gamma?"),
        ({"x": "controller", "hue": "controller"}, "x, hue, col and row must be different"),
        ({"hue": "controller", "where": {"controller": "none"}}, "hue: controller is not an axis"),
        ({"labels": {"gama": "g"}}, "labels: the sweep has no 'gama'."),
        ({"labels": {"cost": r"$\oops$"}}, "can't typeset the label"),
        ({"size": (0, 1)}, "size must be a width and a height, each from 1.5 to 40 inches"),
        ({"kind": "series", "var": "cost"}, "'cost' is no series over time."),
        ({"kind": "search"}, "a figure of the kind search needs a search, which a study asks for"),
        ({"kind": "plane"}, "a figure of the kind plane needs a point with several axes"),
    ],
)
def test_a_figure_that_cant_be_drawn_is_refused(dataset, choices, message):
    with pytest.raises(tpbb.InputError, match=re.escape(message)):
        dataset.tpbb.plot(**choices)
