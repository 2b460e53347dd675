"""What a figure chooses unasked: its axes, scales and marks, and which labels it repeats."""

import dataclasses

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import BoundaryNorm, to_rgba
from matplotlib.lines import Line2D
from matplotlib.text import Text

import tpbb
from tpbb.analysis.measures import MEASURES

pytestmark = pytest.mark.filterwarnings("ignore:.*not settled")
COLUMN = (3.4, 2.6)


@pytest.fixture(scope="module")
def phases(tmp_path_factory):
    """Return a sweep over two numeric axes and the controller, in which no crowd has settled."""
    model = "experiment=test2", "horizon=0.2", "followers.samples=200", "leaders.samples=100"
    axes = "kernel.ff.radius=0.1,0.2,0.3", "leaders.mass=0,0.02,0.1,0.5"
    more = "controller=none,instantaneous", "replicas=2", "record.interval=0.05"
    output = f"output={tmp_path_factory.mktemp('phases')}"
    return tpbb.sweep(*model, *axes, *more, output, "cluster=serial").load()


@pytest.fixture
def counts(phases, monkeypatch):
    """Make "final_clusters" a known count, from 1 to 4, which differs widely between replicas."""
    cost = phases["cost"]
    values = xr.DataArray(np.random.default_rng(0).integers(1, 5, cost.shape), cost.coords)

    def count(dataset, near):
        return values.sel({dim: dataset[dim] for dim in values.dims}).astype(float)

    measure = dataclasses.replace(MEASURES["final_clusters"], function=count)
    monkeypatch.setitem(MEASURES, "final_clusters", measure)
    return values


def shown(figure):
    """Return each text of a figure as one line."""
    return [" ".join(text.get_text().split()) for text in figure.findobj(Text)]


def test_numbers_span_a_phase_diagram_and_controllers_get_panels(phases, counts):
    figure = phases.tpbb.plot(var="final_clusters", size=COLUMN)
    assert shown(figure).count("no control") == 1 and len(figure.panels) == 2
    mesh = figure.panels[0].collections[0]
    expected = counts.sel(controller="none").mean("replica")
    np.testing.assert_array_equal(mesh.get_array(), expected)
    assert isinstance(mesh.norm, BoundaryNorm) and (mesh.norm.boundaries % 1 == 0.5).all()
    assert any("colours rounded" in text for text in shown(figure))


def test_the_mark_of_an_unsettled_cell_leaves_its_middle_free(phases):
    _, marks = phases.tpbb.plot("heatmap", "final_var_followers").panels[0].collections
    assert marks.get_paths()
    for mark in marks.get_paths():
        columns = mark.vertices[:, 0]
        assert (columns - np.floor(columns.min()) >= 0.25 - 1e-9).all() and np.ptp(columns) < 1 / 3


@pytest.mark.parametrize("highest", [18, 40])
def test_low_counts_differ_clearly_beside_high_ones(phases, counts, highest):
    counts[{"kernel_ff_radius": 0}] = highest
    counts[{"kernel_ff_radius": 1}] = 1
    mesh = phases.tpbb.plot("heatmap", "final_clusters").panels[0].collections[0]
    colours = mesh.to_rgba(np.array([1, 2, 3, 4]))
    assert np.linalg.norm(np.diff(colours, axis=0), axis=1).min() > 0.18


def test_few_cells_have_borders_and_the_legend_has_their_mark(phases):
    figure = phases.tpbb.plot("heatmap", "final_var_followers")
    mesh, marks = figure.panels[0].collections
    assert mesh.get_edgecolor().size and mesh.get_linewidth()[0] > 0
    in_legend = figure.legends[0].findobj(Line2D)[-1]
    assert (marks.get_facecolor() == to_rgba(in_legend.get_markerfacecolor())).all()


def test_shared_labels_stand_once(phases):
    figure = phases.tpbb.plot("lines", col="kernel_ff_radius", row="controller", title="")
    texts = shown(figure)
    for label in "cost $J$", "leaders' mass", "no control", "radius = 0.2":
        assert sum(label in text for text in texts) == 1, label


def test_a_few_cases_get_colours_and_a_numeric_axis_goes_across():
    cases = {"cases": [{"cost.a_l": 1}, {"cost.a_l": 2, "cost.target": 0.1}]}
    model = "engine=mean_field", "mean_field.particles=10", "controller=none", "horizon=0.2"
    dataset = tpbb.sweep(cases, *model, "leaders.mass=0.1,0.2", "output=out", "cluster=serial")
    lines = dataset.tpbb.plot().axes[0].lines
    assert [line.get_xdata().tolist() for line in lines] == [[0.1, 0.2]] * 2


def test_wide_intervals_of_several_curves_become_bars(phases, counts):
    paired = {"var": "final_clusters", "baseline": {"controller": "none"}}
    (panel,) = phases.tpbb.plot("lines", **paired).axes
    assert [type(each).__name__ for each in panel.collections] == ["LineCollection"] * 3


def test_a_spike_doesnt_flatten_the_other_densities(phases):
    point = phases.isel(kernel_ff_radius=0, leaders_mass=-1).copy(deep=True)
    assert point.tpbb.plot("final").axes[0].get_yscale() == "linear"
    middle = {"controller": "none", "x": point["x"][point.sizes["x"] // 2]}
    point["density_followers"].loc[middle] = 40
    (panel,) = point.tpbb.plot("final").axes
    height_of_rest = (panel.transData + panel.transAxes.inverted()).transform((0, 0.5))[1]
    assert height_of_rest > 0.1 and panel.get_ylim()[1] > 40


class TestASearchAlone:
    MODEL = "engine=mean_field", "mean_field.particles=10", "controller=none", "horizon=1"
    SEARCH = {"key": "leaders.mass", "low": 0.1, "high": 2, "tolerance": 0.2}

    def run(self, until):
        study = {"search": self.SEARCH | {"until": until}}
        return tpbb.sweep(study, *self.MODEL, "output=out", "cluster=serial")

    def test_its_variable_level_and_answer_are_drawn(self, cli):
        dataset = self.run("final_mean_followers > 0.3")
        (answer,) = dataset.tpbb.search().itertuples()
        (panel,) = dataset.tpbb.plot("search").axes
        curve, *_, level = panel.lines
        np.testing.assert_allclose(curve.get_ydata(), dataset["final_mean_followers"].squeeze())
        assert level.get_ydata() == [0.3, 0.3]
        (bracket,) = panel.patches
        np.testing.assert_allclose(bracket.get_bbox().intervalx, [answer.low, answer.high])
        assert cli("plot", "out", "--kind", "search")[1].endswith("search.png\n")

    def test_a_level_that_is_never_reached_stays_in_view(self):
        figure = self.run("final_mean_followers > 5").tpbb.plot("search")
        assert figure.axes[0].get_ylim()[1] > 5 and not figure.axes[0].patches
        assert any("never holds" in text for text in shown(figure))
