"""Study files: their settings, axes, cases and samples, and the files that are refused."""

from pathlib import Path

import numpy as np
import pytest

import tpbb
from tpbb.sweeps.planning.arguments import plan_sweep

STUDY = """\
# Weights, as in the café's notes
experiment: test2
replicas: 1e1
cost: {a_l: 0.5}
followers.samples: 1e6
sweep:
  cost.gamma: [1e-2, 0.05]
  kernel: {ff: {radius: "range(0.2,0.4,0.1)"}}
"""


def plan(text, *overrides, encoding="utf-8"):
    """Write a study file with this text, and return its plan."""
    Path("study.yaml").write_bytes(text.encode(encoding))
    return plan_sweep(["study.yaml", *overrides])


def column(planned, key):
    """Return the value of a key at each point of a plan."""
    return [point.values[key] for point in planned.points]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_study_gives_settings_and_axes(encoding):
    planned = plan(STUDY.replace("\n", "\r\n"), encoding=encoding)
    assert column(planned, "cost.gamma") == [0.01, 0.01, 0.05, 0.05]
    assert column(planned, "kernel.ff.radius") == [0.2, 0.3] * 2
    assert {(s.cost.a_l, s.cost.a_f, s.followers.samples) for s in planned.scenarios} == {
        (0.5, 10, 10**6)
    }
    assert (planned.points[0].replicas, planned.output) == (10, Path("results/study").resolve())


def test_overrides_win_over_the_study():
    planned = plan(STUDY, "cost.gamma=3", "cost.a_l=1,2", "replicas=2")
    assert column(planned, "cost.gamma") == [3] * 4 and column(planned, "cost.a_l") == [1, 1, 2, 2]


def test_cases_lie_on_one_dimension_and_extend(sweep):
    cases = "cases:\n- {cost.gamma: 2}\n- {experiment: test2, cost: {a_l: 3}}\n"
    Path("study.yaml").write_text(cases + "sweep: {controller: [none, bellman]}")
    first = sweep("study.yaml").load()
    assert first["cost"].dims == ("point", "controller", "replica")
    assert first["cost_gamma"].values.tolist() == [2, 0.05]
    assert first["experiment"].values.tolist() == ["test1", "test2"]
    Path("study.yaml").write_text("cases: [{cost.gamma: 0.5}]")
    extended = sweep("study.yaml")
    assert extended["cost_a_l"].values.tolist() == [1, 3, 1]
    assert extended["status"].values[2, :, 0].tolist() == ["absent", "done"]
    np.testing.assert_array_equal(extended["cost"][:2], first["cost"])


SAMPLES = """\
samples:
  method: %s
  count: %d
  ranges:
    cost.gamma: {low: 1e-3, high: 1e1, scale: log}
    cost: {target: [-1, 1]}
    seed: {low: 0, high: 7, scale: integer}
"""


@pytest.mark.parametrize("method", ["sobol", "lhs"])
def test_samples_fill_every_stratum(method):
    planned = plan(SAMPLES % (method, 8))
    assert sorted(np.floor(2 * np.log10(column(planned, "cost.gamma")) + 6)) == list(range(8))
    assert sorted(np.floor(4 * np.array(column(planned, "cost.target")) + 4)) == list(range(8))
    assert sorted(column(planned, "seed")) == list(range(8))
    assert planned.entries[0].launches[0].listed == ["cost.gamma", "cost.target", "seed"]


def test_more_sobol_samples_keep_the_first_ones():
    assert [*plan(SAMPLES % ("sobol", 13)).points][:8] == [*plan(SAMPLES % ("sobol", 8)).points]


#: This short text expands to 9¹⁰ values through its aliases.
BOMB = "a0: &a0 [1,1,1,1,1,1,1,1,1]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(9)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is not a study"),
        ("- 1", "is not a study"),
        ("seed: 1\nseed: 2", "line 2: the key seed appears twice"),
        ("cost.gamma: 1\ncost: {gamma: 2}", "cost.gamma: is set twice"),
        ("cost:\n\tgamma: 1", "line 2: .* not tabs"),
        ("seed: 1\n---\nseed: 2", "2 YAML documents"),
        ("sweeps: {seed: [1]}", "sweeps.seed: unknown key"),
        ("sweep: {seed: []}", "seed: has no values"),
        ("sweep: [seed]", "sweep: must map keys"),
        ("cost: {gamma: [1, 2]}", "list the values under `sweep`"),
        ("cost.gamma: 0,5", "cost.gamma: must be a number"),
        ("sweep:\n  cost.gamma:\n  - 0,5", "cost.gamma: must be a number"),
        ("cases: []", "cases: is empty"),
        ("cases: [{seed: 1}]\nsweep: {seed: [1, 2]}", "seed: is under `sweep`, and also"),
        ("samples: {count: 4, ranges: {seed: [1]}}", "samples.ranges.seed: must be"),
        (
            "samples: {count: 4, ranges: {cost.a_f: {low: 0.2, high: 0.8, scale: integer}}}",
            "samples.ranges.cost.a_f.scale: no integer lies between 0.2 and 0.8",
        ),
        (
            "samples: {count: 4, ranges: {cost.a_f: [1, 2], cost: {a_f: [3, 4]}}}",
            "samples.ranges.cost.a_f: is set twice",
        ),
        ("samples: {cuont: 4, ranges: {seed: [1, 2]}}", "Did you mean count"),
        ("seed: !!python/object/apply:os.getpid []", "could not determine a constructor"),
        ("hydra: {sweeper: {_target_: os.getpid}}", "takes only hydra.sweeper.params"),
        ("a: " + "[" * 500 + "]" * 500, "nested more than 16"),
        ("a: &a [*a]", "nested more than 16"),
        (BOMB, "expands to more than"),
        ("#" * (3 << 20), "larger than the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_study_is_refused_with_its_cause(text, message):
    with pytest.raises(tpbb.InputError, match=message):
        plan(text)


def test_hydras_own_sweeper_params_and_config_dir():
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/calm.yaml").write_text(
        "# @package _global_\ndefaults: [test2]\nhorizon: 1\n"
        "hydra: {sweeper: {params: {cost.gamma: '0.1,0.2'}}}"
    )
    planned = plan_sweep(["experiment=calm"], "mine")
    assert [(s.cost.gamma, s.cost.a_f, s.horizon) for s in planned.scenarios] == [
        (0.1, 10, 1),
        (0.2, 10, 1),
    ]
    assert column(plan_sweep(["+hydra.sweeper.params={seed:'1,2'}"]), "seed") == [1, 2]
    assert column(plan_sweep(["+hydra.sweeper.params.cost.a_f='1,2'"]), "cost.a_f") == [1, 2]
    assert column(plan_sweep(["experiment=glob(test3*)"]), "experiment") == ["test3a", "test3b"]
    Path("mine/top.yaml").write_text("defaults: [config, _self_]\nreplicas: 3")
    assert plan_sweep(["experiment=calm"], "mine", "top").points[0].replicas == 3
    Path("mine/experiment/test1.yaml").touch()
    with pytest.raises(tpbb.InputError, match="has the name of a built-in"):
        plan_sweep([], "mine")


COMMENTED_DRIFT = "followers:\n  drift: {}\n    -x  # restoring\n    + 0.25  # bias\n    + t{}\n"


@pytest.mark.parametrize("delimiters", [(">", ""), (">-", ""), ('"', '"'), ("'", "'")])
def test_a_comment_that_would_hide_the_folded_lines_of_an_expression_is_refused(cli, delimiters):
    text = COMMENTED_DRIFT.format(*delimiters)
    Path("study.yaml").write_text(text)
    Path("groups/experiment").mkdir(parents=True)
    Path("groups/experiment/mine.yaml").write_text(
        f"# @package _global_\ndefaults: [test1]\n{text}"
    )
    for arguments in ["study.yaml"], ["--config-dir", "groups", "experiment=mine"]:
        status, _, message = cli("run", "--dry-run", *arguments)
        assert status == 2 and "followers.drift: YAML joins these lines" in message
        assert "'# restoring'" in message


@pytest.mark.parametrize(
    "text",
    [
        COMMENTED_DRIFT.format("|", ""),
        "followers:\n  drift: >  # a sum\n    -x + 0.25\n    + t  # the last term\n\nseed: 1\n",
    ],
)
def test_a_comment_that_hides_no_term_is_accepted(text):
    Path("study.yaml").write_text(text)
    drift = tpbb.configure("study.yaml").system.populations[0].drift
    assert drift(1.0, t=2.0) == 1.25
