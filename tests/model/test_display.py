"""A scenario is shown by what differs from its experiment."""

import pickle

import pytest

import tpbb
from support import ROOT, experiment
from support.surveys import survey_law

EXPERIMENTS = sorted(path.stem for path in (ROOT / "conf" / "experiment").glob("*.yaml"))


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_an_experiment_is_shown_by_its_name_alone(name):
    assert repr(experiment(name)) == f"<Scenario: {name}>"


def test_changes_are_shown_beside_the_experiments_values():
    case = tpbb.configure("experiment=test2", "horizon=2.5").updated({"kernel.ff.radius": 0.2})
    assert repr(case) == "<Scenario: test2 with kernel.ff.radius=0.2, horizon=2.5>"
    assert repr(pickle.loads(pickle.dumps(case))) == repr(tpbb.configure(case)) == repr(case)
    cells = "<td><code>horizon</code></td><td><code>2.5</code></td><td><code>10</code></td>"
    assert cells in case._repr_html_()


def test_an_added_group_is_shown_without_its_defaults():
    case = tpbb.Scenario(
        others={"media": {"drift": "1 - x"}}, followers={"turnover.initial.low": 0}
    )
    assert repr(case) == (
        "<Scenario: test1 with followers.turnover.initial.kind=uniform, "
        "followers.turnover.initial.low=0, others.media.mass=0.1, others.media.drift='1 - x'>"
    )


def test_a_users_text_stays_text():
    heading = "<b>cost</b> & $"
    law = survey_law(f"id,{heading}\n1,0.5\n", column=heading)
    page = tpbb.Scenario(followers={"initial": law})._repr_html_()
    assert "<code>&#x27;&lt;b&gt;cost&lt;/b&gt; &amp; $&#x27;</code>" in page
