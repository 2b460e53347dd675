"""What is typed is what runs."""

import builtins
import dataclasses
import json
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from hydra.core.config_store import ConfigStore
from hypothesis import given
from hypothesis import strategies as st

import tpbb
from support import TINY, assert_same_results, scenario, stored_runs
from tpbb.sweeps.planning.arguments import plan_sweep
from tpbb.sweeps.reading.overrides import parse_values

DECIMALS = st.integers(-40, 40) | st.decimals(-4, 4, places=2) | st.decimals(-1, 1, places=1)
WRAPPERS = [
    "{}",
    "sort({})",
    "sort({},reverse=true)",
    "sort(sweep={})",
    "shuffle({})",
    "sort(shuffle({}),reverse=true)",
]


def check_values(text, wrapper, expected, tolerance=0):
    """Assert that a sweep function, inside a wrapper such as `sort`, gives the expected values.

    It may be refused only if there are no such values, or if some of them are equal.
    """
    try:
        values = parse_values("cost.target", wrapper.format(text))
    except tpbb.InputError as error:
        assert not expected or len(set(expected)) < len(expected)
        assert re.search("is empty|two ends of one sign|too close to tell apart", str(error))
        return
    if "sort" in wrapper:
        expected = sorted(expected, reverse="reverse" in wrapper)
    elif "shuffle" in wrapper:
        values = sorted(values)
        expected = sorted(expected)
    np.testing.assert_allclose(values, expected, rtol=tolerance, atol=tolerance / 100)


@given(DECIMALS, DECIMALS, DECIMALS.filter(bool), st.sampled_from(WRAPPERS))
def test_any_range_gives_its_own_values(start, stop, step, wrapper):
    expected = []
    value = Decimal(start)
    while (stop - value) * step > 0:
        expected.append(float(value))
        value += step
    check_values(f"range({start},{stop},{step})", wrapper, expected)


@given(DECIMALS, DECIMALS, st.integers(0, 30), st.sampled_from(WRAPPERS), st.booleans())
def test_any_spaced_list_gives_numpys_values(start, stop, size, wrapper, geometric):
    space = np.geomspace if geometric else np.linspace
    crosses_zero = geometric and start * stop <= 0
    repeats_a_value = start == stop and size > 1
    if crosses_zero or repeats_a_value:
        expected = []
    else:
        expected = space(float(start), float(stop), size).tolist()
    check_values(f"{space.__name__}({start},{stop},{size})", wrapper, expected, 1e-11)


@given(st.lists(DECIMALS, min_size=2, max_size=6, unique=True), st.sampled_from(WRAPPERS))
def test_any_list_gives_its_own_values(values, wrapper):
    check_values(f"choice({','.join(map(str, values))})", wrapper, list(map(float, values)))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("sort(range(0,5,2),reverse=true)", [4, 2, 0]),
        ("linspace(-0.3,0.6,4)", [-0.3, 0, 0.3, 0.6]),
        ("geomspace(0.01,10,4)", [0.01, 0.1, 1, 10]),
        ("linspace(0,1,4)", [0, 0.333333333333, 0.666666666667, 1]),
        ("range(9007199254740001,9007199254740003)", [9007199254740001, 9007199254740002]),
    ],
)
def test_spaced_values_are_exact(text, values):
    assert parse_values("others.rival.drift", text) == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("linspace(0,1,2.5)", "needs a whole number of values"),
        ("linspace(0,1,1e9)", "has more values than the limit"),
        ("linspace(0,inf,3)", "needs finite numbers"),
        ("linspace(0,1,nan)", "has more values than the limit"),
        ("geomspace(0,1,3)", "needs two ends of one sign"),
        ("linspace(1,1.0000000000001,5)", "too close to tell apart"),
        ("sort(range(0,1e9))", "the range has more values than the limit"),
        ("linspace(a,b,3)", "mismatch type argument start"),
    ],
)
def test_spaced_lists_that_cannot_be_had_are_refused(text, message):
    with pytest.raises(tpbb.InputError, match=rf"cost\.gamma: .*{message}"):
        parse_values("cost.gamma", text)


def test_values_that_differ_by_rounding_are_one_point(sweep):
    first = sweep(
        "controller=none", "cost.a_f=0.30000000000000004", "cost.a_l=0.3,0.30000000000000004,1"
    )
    assert first["cost_a_l"].values.tolist() == [0.3, 1]
    before = stored_runs("out")
    second = sweep("controller=none", "cost.a_f=0.3", "cost.a_l=0.3")
    assert second["cost"].dims == first["cost"].dims
    assert stored_runs("out") == before
    near = [0, 0.1 + 0.2 - 0.3, 1e-20, 1 / 3, 0.333333333333, 0.5, 0.5 + 1e-9]
    plan = plan_sweep([{"sweep": {"cost.a_f": near, "seed": [2**52, 2**52 + 1]}}])
    assert plan.points.values["cost.a_f"].labels == [0, 1e-20, 0.333333333333, 0.5, 0.5 + 1e-9]
    assert len(plan.points) == 10


def write_experiment(text):
    """Write the user's experiment `mine` into `conf/`, as Test 1 with these further lines."""
    Path("conf/experiment").mkdir(parents=True, exist_ok=True)
    Path("conf/experiment/mine.yaml").write_text(
        f"# @package _global_\ndefaults: [test1]\n{text}\n"
    )


@pytest.mark.slow
@pytest.mark.parametrize("experiments", ["test1,mine", "mine,test1"])
@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("replicas: 3", "replicas"),
        ("output: here", "output"),
        ("hydra: {sweeper: {params: {seed: '1,2'}}}", "hydra.sweeper.params"),
    ],
)
def test_launch_settings_that_differ_between_points_are_refused(experiments, text, key):
    write_experiment(text)
    assert plan_sweep(["experiment=mine"], "conf").points
    with pytest.raises(tpbb.InputError, match=f"{key}: is one value for the whole sweep"):
        plan_sweep([f"experiment={experiments}"], "conf")


def test_an_output_may_follow_only_what_all_points_share():
    assert plan_sweep(["output=g${cost.gamma}", "seed=1,2"]).output.name == "g1.0"
    dated = plan_sweep(["output=${hydra:runtime.cwd}/${now:%f}", "seed=1,2"])
    assert dated.output.parent == Path.cwd()
    with pytest.raises(tpbb.InputError, match=r"output: .* both g1 and g2"):
        plan_sweep(["output=g${cost.gamma}", "cost.gamma=1,2"])


@pytest.mark.parametrize("typed", ["0123456", "2023_100", "1e3", "1.10", "true", "+7"])
def test_text_that_looks_like_a_number_stays_as_typed(typed):
    Path("study.yaml").write_text(
        f"output: {typed}\ncases: [{{leaders.initial: {{sheet: {typed}}}}}]"
    )
    for arguments in ["study.yaml"], [f"output={typed}", f"leaders.initial.sheet={typed}"]:
        plan = plan_sweep(arguments)
        assert plan.output.name == plan.scenario(0).leaders.initial.sheet == typed
    if typed != "+7":
        Path("study.yaml").write_text(f"cluster: slurm\ncluster.account: {typed}")
        for arguments in ["study.yaml"], ["cluster=slurm", f"cluster.account={typed}"]:
            assert plan_sweep(arguments).cluster.account == typed


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cluster: {walltime: 12:00:00}", "line 3: .* as 43200. Put it in quotes"),
        ("cluster: {account: 0123456}", "Put it in quotes"),
        ("seed: 010", "as 8"),
        ("horizon: 1:30", "as 90"),
    ],
)
def test_what_hydra_would_misread_in_a_file_is_refused(text, message):
    write_experiment(text)
    with pytest.raises(tpbb.InputError, match=message):
        plan_sweep(["experiment=mine", "cluster=slurm"], "conf")


def test_a_number_that_hydra_would_change_within_braces_is_refused():
    assert tpbb.configure("leaders.initial={sheet:2024}").leaders.initial.sheet == "2024"
    with pytest.raises(tpbb.InputError, match="sheet: would be read as 202401"):
        tpbb.configure("leaders.initial={sheet:2024_01}")


def test_a_schema_of_the_callers_own_application_is_left_out(monkeypatch):
    store = ConfigStore.instance()
    monkeypatch.setattr(store, "repo", dict(store.repo))
    store.store("config", dataclasses.make_dataclass("Theirs", [("rate", float, 0.1)]))
    assert tpbb.configure("cost.gamma=2").cost.gamma == 2


def test_a_sweep_in_a_notebook_is_quiet(sweep, monkeypatch, recwarn):
    monkeypatch.setattr(builtins, "get_ipython", type("ZMQInteractiveShell", (), {}), raising=False)
    assert sweep("controller=none")["status"] == "done"
    assert not [w for w in recwarn if "ipywidgets" in str(w.message)]


def softly(x, y, radius):
    return 1 / (1 + ((x - y) / radius) ** 2)


def test_a_mapping_is_a_study_and_a_scenario_its_base():
    base = scenario(
        "test3a",
        200,
        horizon=0.1,
        controller="none",
        kernel={"ff": {"name": softly}},
        others={"a": {}},
    )
    study = {
        "replicas": np.int64(2),
        "sweep": {"cost.gamma": np.geomspace(0.1, 1, 2), "seed": range(2)},
    }
    dataset = tpbb.sweep(base, study, "leaders.mass=0.25", "cluster=serial")
    assert dataset["cost"].dims == ("cost_gamma", "seed", "replica")
    assert Path("results/sweep").is_dir()
    alone = tpbb.simulate(base.updated({"seed": 1, "leaders": {"mass": 0.25}}), replica=1)
    assert dataset["cost"].sel(cost_gamma=1, seed=1, replica=1) == alone["cost"]
    assert "test_typed.softly" in json.loads(dataset.attrs["launches"])[0]["study"]
    assert_same_results(tpbb.sweep("results/sweep", "output=again", "cluster=serial"), dataset)
    assert tpbb.configure(base) == base


def test_a_mapping_takes_groups_and_paths_and_names_its_folder_by_the_experiment():
    study = {
        "experiment": "test2",
        "cost": tpbb.Cost(gamma=3),
        "cache": Path("m"),
        "others": {"a": {}},
    }
    plan = plan_sweep([study, *TINY])
    assert (plan.output.name, plan.cache.name, plan.scenario(0).cost.gamma) == ("test2", "m", 3)
    assert plan.scenario(0).system.populations[2].name == "a"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([["cost.gamma=1"]], "is not a text, a path, a mapping or a Scenario"),
        ([{}, {}], "at most one"),
        ([tpbb.Scenario(), "experiment=test2"], "experiment: a Scenario already"),
        ([{"cost.gama": 1}], "Did you mean gamma"),
        ([{"cost.gamma": object()}], "cost.gamma: must be a number"),
    ],
)
def test_other_arguments_are_refused(arguments, message):
    with pytest.raises(tpbb.InputError, match=message):
        tpbb.sweep(*arguments)
