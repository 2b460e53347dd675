"""A new measure needs only its record and an entry in the registry."""

import dataclasses
import json
import re
from pathlib import Path

import numpy as np
import pytest

import tpbb
from support import ROOT
from tpbb.analysis.measures import MEASURES
from tpbb.analysis.measures.base import UNIT_INTERVAL, Measure, TimeSeries


def closeness(mean):
    """Map the followers' mean onto (0, 1], where 1 is the target of the paper's Test 1."""
    return 1 / (1 + abs(mean + 0.5))


#: Its name and its series' have nothing in common, so only the record can connect them.
ARRIVAL = Measure(
    name="arrival",
    function=lambda dataset, near: closeness(dataset["final_mean_followers"]),
    description="how close the followers' mean ends to the target",
    label="arrival, for the radius {radius:g}",
    range=UNIT_INTERVAL,
    higher_is_better=True,
    of_final_state=True,
    needs_series=False,
    series=TimeSeries(
        name="approach",
        function=lambda dataset, near: closeness(dataset["mean_followers"]),
        label="approach so far",
    ),
    notes=lambda values, queried_names: [f"Arrival is at most {float(values.max()):.1f}."],
)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(MEASURES, ARRIVAL.name, ARRIVAL)


def test_it_is_queried_ranked_and_explained(cli, folder, dataset):
    expected = closeness(dataset["final_mean_followers"]).mean("replica").values
    _, out, err = cli("query", folder, "--var", "arrival", "--best", "--format", "json")
    assert json.loads(out)[0]["arrival_mean"] == pytest.approx(expected.max())
    assert "Arrival is at most" in err and "The crowd has not settled" in err


def test_it_is_drawn_with_its_label_and_over_time(dataset):
    point = dataset.sel(cost_gamma=1)
    (panel,) = point.tpbb.plot(var="arrival", radius=0.2).axes
    assert panel.get_ylabel() == "arrival, for the radius 0.2"
    (panel,) = point.tpbb.plot("series", "arrival").axes
    assert panel.get_ylabel() == "approach so far"
    drawn = [line.get_ydata() for line in panel.lines]
    np.testing.assert_allclose(drawn, closeness(point["mean_followers"]).mean("replica"))


def test_its_bands_stop_at_its_range(dataset, monkeypatch):
    def alternating(dataset, near):
        return dataset["cost"] * 0 + dataset["replica"] % 2

    monkeypatch.setitem(MEASURES, "arrival", dataclasses.replace(ARRIVAL, function=alternating))
    (panel,) = dataset.sel(controller="none").tpbb.plot(var="arrival").axes
    heights = panel.collections[0].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == (0, 1)


def test_it_is_searched_and_reported(sweep, cli):
    search = {"key": "leaders.mass", "low": 0.1, "high": 2, "tolerance": 0.3}
    search["until"] = "arrival < 0.6"
    model = "engine=mean_field", "mean_field.particles=20", "controller=none", "horizon=1"
    dataset = sweep({"search": search}, *model, "record.series=false")
    (row,) = dataset.tpbb.search().to_dict("records")
    # The mean rises as (1 − exp(−mass))/2, and the condition holds once it passes 1/6.
    assert row["verdict"] == "found" and row["low"] < np.log(1.5) < row["high"]

    assert cli("report", "out", "--var", "arrival")[0] == 0
    page = Path("out/report.html").read_text()
    assert "<h2>Highest arrival</h2>" in page and 'alt="arrival-lines"' in page


def test_a_misspelling_of_it_is_corrected(dataset, sweep):
    with pytest.raises(tpbb.InputError, match=r"Did you mean arrival\?"):
        dataset.tpbb.query("arival")
    search = {"key": "leaders.mass", "low": 0.1, "high": 2, "until": "arival < 0.6"}
    with pytest.raises(tpbb.InputError, match=r"Did you mean arrival\?"):
        sweep({"search": search})


@pytest.mark.parametrize("command", ["query", "plot", "report"])
def test_the_help_lists_it(cli, capsys, command):
    with pytest.raises(SystemExit):
        cli(command, "--help")
    assert re.search(rf"^  arrival +{ARRIVAL.description}$", capsys.readouterr().out, re.MULTILINE)


@pytest.mark.filterwarnings("ignore:The crowd has not settled")
def test_the_manuals_example_works(dataset, monkeypatch):
    section = (ROOT / "docs/contributing.md").read_text().partition("## Adding a measure")[2]
    module = {}
    exec(re.search(r"```python\n(.*?)```", section, re.DOTALL)[1], module)
    monkeypatch.setitem(MEASURES, "final_spread", module["FINAL_SPREAD"])
    expected = np.sqrt(dataset["final_var_followers"]).mean("replica").values.ravel()
    np.testing.assert_allclose(dataset.tpbb.query("final_spread")["final_spread_mean"], expected)
