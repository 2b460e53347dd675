"""A setting that has no effect, or that a controller ignores, is named once before the run."""

import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

import tpbb
from support import ROOT, scenario
from tpbb.engines.relevance import _other_values, why_idle
from tpbb.settings import nest
from tpbb.store.records.scenarios import keys_in_effect
from tpbb.sweeps.planning.arguments import plan_sweep


def warnings_of(*arguments):
    return plan_sweep(arguments).warnings


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("followers.mass=0 cost.loss=abs(x)", "cost.loss has no effect where followers.mass is 0."),
        (
            "kernel.ff.radius=0.3",
            "kernel.ff.radius has no effect where kernel.ff.name is constant.",
        ),
        ("kernel.lf.strength=2", "kernel.lf.strength has no effect where kernel.lf.name is zero."),
        ("kernel.ff.expr=x", "kernel.ff.expr has no effect where kernel.ff.name is constant."),
        ("leaders.mass=0 kernel.fl.strength=2", "kernel.fl.strength has no effect where leaders.m"),
        ("leaders.mass=0 bellman.points=9", "bellman.points has no effect where leaders.mass is 0"),
        ("leaders.mass=0 controller=mpc", "controller has no effect where leaders.mass is 0."),
        ("boundary.low=-2", "boundary.low has no effect where boundary.kind is none."),
        (
            "leaders.noise.shape=x",
            "leaders.noise.shape has no effect where leaders.noise.sigma is 0",
        ),
        (
            "leaders.initial.std=1",
            "leaders.initial.std has no effect where leaders.initial.kind is u",
        ),
        (
            "leaders.initial.spread=true",
            "leaders.initial.spread has no effect where leaders.initial",
        ),
        ("leaders.initial.components.a.low=0", "no effect where leaders.initial.kind is uniform."),
        ("mpc.interval=1", "mpc.interval has no effect with controller=bellman and engine=dsmc."),
        (
            "engine=mean_field seed=1,2",
            "seed has no effect with controller=bellman and engine=mean",
        ),
        ("controller=none cost.gamma=1,2", "cost.gamma has no effect with controller=none"),
        ("controller=none,mpc bellman.order=1", "bellman.order has no effect at any point of this"),
        ("control.samples=2e6,3e6", "control.samples has no effect"),
    ],
)
def test_a_setting_without_effect_is_named_once_with_its_cause(arguments, message):
    (warning,) = warnings_of(*arguments.split())
    assert message in warning


def test_samples_over_a_radius_that_the_kernel_lacks_are_named():
    samples = {"count": 8, "ranges": {"kernel.fl.radius": [0.1, 1], "cost.gamma": [0.1, 1]}}
    assert warnings_of({"samples": samples}) == [
        "kernel.fl.radius has no effect where kernel.fl.name is constant."
    ]


@pytest.mark.parametrize(
    "arguments",
    [
        "controller=none,bellman bellman.points=9 cost.gamma=0.1",
        "kernel.ff.name=constant,gaussian kernel.ff.radius=0.5",
        "leaders.mass=0,0.5 kernel.fl.strength=2",
        "record.low=-1.2 record.series=false dt=0.001 cost.target=0 bellman.order=auto",
    ],
)
def test_a_setting_that_acts_at_some_point_is_not(arguments):
    assert not warnings_of(*arguments.split())


@pytest.mark.parametrize("study", sorted(path.name for path in ROOT.glob("workflows/*.yaml")))
def test_the_ready_studies_set_nothing_in_vain(study):
    shutil.copytree(ROOT / "workflows", "workflows")
    assert not [each for each in warnings_of(f"workflows/{study}") if "no effect" in each]


@pytest.mark.parametrize(
    ("arguments", "ignored"),
    [
        ("followers.noise.sigma=0.1,0.2", "followers.noise.sigma"),
        ("others.rival.mass=0,0.1", "others.rival"),
        ("kernel.lf.name=constant", "kernel.lf"),
        ("cost.terminal=1", "cost.terminal"),
        ("boundary.kind=reflecting controller=riccati,binary", "boundary.kind"),
    ],
)
def test_what_the_papers_feedback_ignores_is_named_once(arguments, ignored):
    (warning,) = warnings_of(*arguments.split())
    assert re.match(rf"controller=(bellman|riccati) ignores {ignored}, ", warning)
    assert not warnings_of(*arguments.split()[:1], "controller=none,mpc")


def test_a_single_run_names_them_too():
    case = scenario(size=10, controller="none", horizon=0.02)
    with warnings.catch_warnings(action="error"):
        tpbb.simulate(case)
    with pytest.warns(UserWarning, match="cost.loss has no effect where followers.mass is 0"):
        tpbb.simulate(case.updated({"followers": {"mass": 0}, "cost": {"loss": "x"}}))
    with pytest.warns(UserWarning, match="others.a.cohesion.radius has no effect where .* is zero"):
        tpbb.simulate(case.updated({"others": {"a": {"cohesion": {"radius": 1}}}}))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "changes",
    [
        {"engine": "mean_field", "controller": "instantaneous"},
        {"engine": "dsmc", "controller": "optimal"},
        {"engine": "agents", "controller": "bellman", "leaders": {"mass": 0}},
        {"engine": "fokker_planck", "controller": "none"},
    ],
)
def test_changing_a_setting_that_is_called_idle_changes_no_result(changes):
    sizes = {
        "mean_field": {"particles": 8},
        "fokker_planck": {"cells": 20},
        "optimal": {"starts": 1},
    }
    case = scenario("test2", 20, horizon=0.04, bellman={"points": 5}, **sizes).updated(changes)
    names = ["cost", "final_var_followers", "final_mean_leaders"]
    original = tpbb.simulate(case)[names].to_array()
    values = {key: value for key, value in case.flat().items() if type(value) in (int, float)}
    idle = [key for key, value in values.items() if why_idle(case, key, value)]
    assert len(idle) > 15
    others = {key: _other_values(key, values[key])[1] for key in idle}
    changed = tpbb.simulate(case.updated(nest(others)))[names].to_array()
    np.testing.assert_array_equal(changed, original)


def reported_settings(cli, folder):
    assert cli("report", folder)[0] == 0
    page = Path(folder, "report.html").read_text().replace("<wbr>", "")
    return set(re.findall(r"<dt>([\w.]+):</dt>", page))


@pytest.mark.slow
def test_the_report_lists_the_settings_that_have_an_effect(sweep, cli):
    Path("mine.py").write_text("def rule(t, y, followers, leaders, gain):\n    return -gain * y")
    sweep("controller=mine.rule", "control.params.gain=2")
    Path("mine.py").unlink()
    listed = reported_settings(cli, "out")
    assert {"bellman.low", "control.params.gain", "epsilon"} <= listed
    assert "bellman.points" not in listed

    sweep("controller=instantaneous", "engine=mean_field", "output=second")
    listed = reported_settings(cli, "second")
    assert {"instantaneous.lookahead", "bellman.points"} <= listed
    assert not listed & {"epsilon", "seed", "followers.samples", "kernel.ff.radius"}


def test_a_parameter_that_only_a_rivals_function_takes_counts_as_in_effect():
    Path("theirs.py").write_text("def rule(t, y, followers, leaders, gain):\n    return -gain * y")
    arguments = ["controller=none", "others.rival.controller=theirs.rule", "control.params.gain=2"]
    assert "control.params.gain" in keys_in_effect(plan_sweep(arguments).points[0].values)


def test_the_defaults_in_a_scenarios_named_groups_do_not_count_as_set():
    halves = {"left": {"high": 0}, "right": {"low": 0}}
    case = scenario(
        followers={"initial": {"kind": "mixture", "components": halves}},
        others={"young": {"heeds": {"media": {"name": "constant"}}}, "media": {}},
    )
    plan = plan_sweep([case])
    assert not [text for text in plan.warnings if "heeds" in text or "components" in text]
