"""`design`: the controller is made for one model, and the run follows another."""

import numpy as np
import pytest

import tpbb
from support import assert_same_results, scenario, stamps
from tpbb import control, engines

pytestmark = pytest.mark.filterwarnings("ignore:.*(too weak|outside the recorded|ignores)")
SMALL = {
    "size": 400,
    "horizon": 0.5,
    "bellman": {"points": 7},
    "optimal": {"starts": 1},
    "binary": {"samples": 32, "interval": 0.2},
    "mean_field": {"particles": 60},
    "fokker_planck": {"cells": 60},
}
CONTROLLERS = sorted(set(control.CONTROLLERS) - {"none"})


def small(**changes):
    return scenario(**SMALL).updated(changes)


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_a_design_that_equals_the_truth_changes_no_key_and_no_result(controller):
    plain = small(controller=controller, dt=0.005)
    designed = plain.updated({"design": {"cost.gamma": 1, "kernel": {"fl": {"strength": "1"}}}})
    assert engines.run_key(designed) == engines.run_key(plain)
    assert_same_results(*(tpbb.simulate(case).drop_vars("config") for case in (designed, plain)))


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_the_true_cost_never_reaches_the_controller(controller):
    """So the crowd moves as if the design were true, and only the bill is another."""
    believed = small(controller=controller, engine="mean_field")
    design = {"cost": {"target": -0.5, "gamma": 1}}
    truth = believed.updated({"cost": {"target": 0.9, "gamma": 0.01}, "design": design})
    expected, run = tpbb.simulate(believed), tpbb.simulate(truth)
    np.testing.assert_allclose(run["mean_leaders"], expected["mean_leaders"], atol=1e-9)
    assert run["cost_control"] == pytest.approx(0.01 * expected["cost_control"])
    assert engines.run_key(truth) != engines.run_key(truth.updated({"design": {"cost.gamma": 2}}))


@pytest.mark.parametrize("engine", sorted(engines.ENGINES))
def test_a_map_is_averaged_over_the_true_classes(engine):
    """The map knows no masses, so a belief about one changes neither the key nor the run."""
    young = {"mass": 1, "crowd": True, "samples": 400, "initial": {"low": 0.5, "high": 0.9}}
    plain = small(controller="riccati", engine=engine, others={"young": young})
    designed = plain.updated({"design": {"others.young.mass": 0.1}})
    assert engines.run_key(designed) == engines.run_key(plain)
    assert tpbb.simulate(designed)["cost"].item() == tpbb.simulate(plain)["cost"].item()


@pytest.mark.parametrize("engine", sorted(engines.ENGINES))
def test_a_plan_for_the_design_is_played_on_the_true_model(engine):
    believed = small(controller="optimal", engine=engine)
    truth = believed.updated({"kernel": {"fl": {"strength": 3}}})
    with pytest.warns(UserWarning, match="solved for other settings"):
        expected = tpbb.simulate(truth, tpbb.solve_feedback(believed))
    run = tpbb.simulate(truth.updated({"design": {"kernel.fl.strength": 1}}))
    assert run["cost"] == expected["cost"] != tpbb.simulate(truth)["cost"]


def test_mpc_plans_again_on_the_design():
    """Believing that nobody heeds the leaders, it never finds a reason to move them."""
    truth = small(controller="mpc", engine="mean_field", cost={"a_l": 0, "gamma": 0.01})
    assert tpbb.simulate(truth)["control_effort"] > 0.05
    deaf = truth.updated({"design": {"kernel.fl.strength": 0}})
    assert tpbb.simulate(deaf)["control_effort"] < 1e-8


def test_mpc_measures_a_crowd_that_starts_far_from_the_design():
    truth = small(controller="mpc", engine="mean_field", horizon=1.5, cost={"gamma": 0.1, "a_l": 0})
    truth = truth.updated({"followers": {"initial": {"low": -4, "high": -3}}})
    wrong = truth.updated({"design": {"followers.initial": {"low": 0, "high": 1}}})
    right, run = tpbb.simulate(truth), tpbb.simulate(wrong)
    assert run["outside_box"] == 0
    assert run["cost"] == pytest.approx(float(right["cost"]), rel=1e-3)
    assert tpbb.simulate(wrong.updated({"controller": "optimal"}))["cost"] > 1.1 * right["cost"]


def test_the_papers_feedback_acts_through_the_true_collisions():
    plain = small(controller="riccati")
    designed = plain.updated({"design": {"leaders.mass": 5}})
    assert tpbb.simulate(designed)["cost"] == tpbb.simulate(plain)["cost"]


def test_runs_that_share_a_design_share_its_map(sweep):
    ds = sweep("kernel.fl.strength=1,2,3", "design.kernel.fl.strength=null,2", "cache=maps")
    assert ds["cost"].dims == ("kernel_fl_strength", "design_kernel_fl_strength", "replica")
    assert np.unique(ds["map_key"].sel(design_kernel_fl_strength=2)).size == 1
    assert len(stamps("maps")) == 3
    assert np.unique(ds["cost"]).size == 5  # At the strength 2, the design is the truth.


def test_a_design_added_to_a_stored_sweep_keeps_its_runs(sweep):
    before = sweep("controller=riccati")["cost"].values
    after = sweep("controller=riccati", "design.cost.gamma=2")["cost"]
    np.testing.assert_array_equal(after["design_cost_gamma"], [2, np.nan])
    assert after.values[1] == before != after.values[0]


@pytest.mark.slow
def test_a_design_with_a_function_and_a_survey_is_repeated_from_the_folder(sweep, tmp_path):
    (tmp_path / "mine.py").write_text("def fading(x, y, radius):\n    return radius + x * x\n")
    (tmp_path / "poll.csv").write_text("now,then\n0.1,-0.8\n0.5,-0.2\n0.9,0.3\n")
    law = "followers.initial"
    ds = sweep(
        *(f"{law}.kind=file", f"{law}.path=poll.csv", f"{law}.column=now"),
        *(f"design.{law}.path=poll.csv", f"design.{law}.column=then"),
        *("design.kernel.fl.name=mine.fading", "controller=optimal", "optimal.starts=1"),
    )
    (tmp_path / "mine.py").unlink()
    (tmp_path / "poll.csv").unlink()
    assert_same_results(ds, tpbb.sweep("out", "output=again", "cache=fresh", "cluster=serial"))


def test_a_belief_that_no_controller_reads_is_warned_of(capsys):
    tpbb.sweep(small(), "controller=none", "design.cost.gamma=2", "cluster=serial")
    assert "design.cost.gamma has no effect with controller=none" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"dimension": 2}, "design.dimension: a controller for 2 axes can't steer .* 1"),
        ({"boundary.kind": "periodic"}, "design.boundary.kind: .* the same circle"),
        ({"others.ghost.mass": 1}, "design.others.ghost.mass: the true model has no such"),
        ({"horizon": 0.1}, "design.horizon: a plan up to 0.1 can't steer a run up to 0.5"),
        ({"engine": "agents"}, "design.engine: is no key of the model or the cost"),
        ({"cost.gama": 1}, "design.cost.gama: unknown key. Did you mean gamma?"),
        ({"kernel.fl.radius": -1}, "design.kernel.fl.radius: must be greater than 0"),
        ({"cost.loss": "1/x"}, "design.cost.loss: is inf at x = 0"),
        (0.8, "design: is a group with keys such as"),
    ],
)
def test_a_design_that_cannot_steer_the_truth_is_refused(design, message):
    with pytest.raises(tpbb.InputError, match=message):
        tpbb.simulate(small(controller="optimal", design=design))


def test_the_controller_is_checked_against_the_design():
    nonlinear = small(controller="riccati", kernel={"fl": {"name": "gaussian"}})
    linearised = nonlinear.updated({"design": {"kernel.fl.name": "constant"}})
    assert tpbb.simulate(linearised)["control_effort"] > 0
    with pytest.raises(tpbb.InputError, match=r"design\.cost\.discount: must be greater than 0"):
        tpbb.simulate(small(design={"cost.discount": 0}))
