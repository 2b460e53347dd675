import doctest
import inspect
import subprocess
import sys

import pytest

import tpbb
from support import TINY, assert_same_results, scenario
from tpbb.model.beliefs import Beliefs
from tpbb.model.turnover import OptionalLaw
from tpbb.settings import Named, Settings

PUBLIC = [getattr(tpbb, name) for name in tpbb.__all__ if not name.endswith("Error")]


@pytest.mark.parametrize("public", [tpbb, *PUBLIC], ids=lambda public: public.__name__)
def test_the_help_has_examples_that_hold(public):
    finder = doctest.DocTestFinder(recurse=public is not tpbb)
    examples = [test for test in finder.find(public, globs={"tpbb": tpbb}) if test.examples]
    assert examples
    assert [doctest.DocTestRunner().run(test).failed for test in examples] == [0] * len(examples)


def test_the_help_says_what_each_parameter_is():
    assert "gamma : default 1.0\n    γ, the price of control" in tpbb.Cost.__doc__
    for public in PUBLIC:
        if public is not tpbb.Feedback:  # Users don't make one themselves.
            assert all(name in public.__doc__ for name in inspect.signature(public).parameters)


def test_every_group_of_settings_has_a_public_class():
    def groups_in(group):
        if isinstance(group, Beliefs | OptionalLaw):  # These are given as a mapping or an Initial.
            return set()
        if isinstance(group, Named):
            return groups_in(group.template) if isinstance(group.template, Settings) else set()
        inner = [groups_in(value) for _, value in group.items() if isinstance(value, Settings)]
        return {type(group)}.union(*inner)

    assert groups_in(tpbb.Scenario()) <= set(PUBLIC)


def test_a_single_run_equals_its_cell_in_a_sweep(dask_sweep, client):
    cell = dask_sweep("cost.gamma=0.1,1", "replicas=2").sel(cost_gamma=0.1, replica=1, drop=True)
    case = tpbb.configure(*TINY, "cost.gamma=0.1")
    run = tpbb.simulate(case, replica=1).drop_vars(["replica", "config"])
    assert_same_results(run, cell[list(run)])
    stored = tpbb.open_feedback(f"results/maps/{cell['map_key'].values}.npz")
    assert stored.to_xarray().identical(tpbb.solve_feedback(case).to_xarray())
    assert stored.to_xarray()["value"].dims == ("x1", "x2", "y1", "y2")
    assert client.submit(abs, -1).result() == 1


def test_a_feedback_from_other_settings_is_warned_of():
    case = scenario(size=100, horizon=0.1, bellman={"points": 5})
    feedback = tpbb.solve_feedback(case.updated({"cost": {"gamma": 5}}))
    with pytest.warns(UserWarning, match="solved for other settings"):
        assert tpbb.simulate(case, feedback)["map_key"] == feedback.key
    with pytest.raises(tpbb.InputError, match="controller=none can't use"):
        tpbb.simulate(case.updated({"controller": "none"}), feedback)


def test_the_warning_names_the_settings_that_a_stored_map_depends_on(sweep):
    key = sweep("cost.gamma=5", "seed=3")["map_key"].values[0]
    stored = tpbb.open_feedback(f"results/maps/{key}.npz")
    with pytest.warns(UserWarning, match=r"other settings: cost.gamma was 5.0 and is 1.0\. To"):
        tpbb.simulate(tpbb.configure(*TINY), stored)


def test_configure_takes_one_point():
    with pytest.raises(tpbb.InputError, match="2 points"):
        tpbb.configure("cost.gamma=1,2")


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(f"import tpbb\nprint('once')\nprint(tpbb.sweep(*{TINY}).status.values[0])")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=200)
    assert done.stdout == "once\ndone\n", done.stderr
