"""Optuna tunes a user's controller through `workflows/tune.py`."""

import importlib

import numpy as np
import pytest
import scipy.optimize

import tpbb
from support import ROOT, stored_runs


@pytest.mark.slow
def test_all_batches_land_in_one_sweep_and_approach_the_minimum(client, monkeypatch):
    pytest.importorskip("optuna")
    monkeypatch.syspath_prepend(ROOT / "workflows")
    workflow = importlib.import_module("tune")

    def cost(values):
        parameters = dict(zip(workflow.RANGES, map(float, values), strict=True))
        model = workflow.MODEL.updated({"control": {"params": parameters}})
        return float(tpbb.simulate(model)["cost"])

    study = workflow.tune(client, "out", batches=4)
    sweep = tpbb.open_sweep("out")
    assert dict(sweep["cost"].sizes) == {"point": 32, "replica": 1}
    asked = [[trial.params[name] for name in workflow.RANGES] for trial in study.trials]
    told = [trial.value for trial in study.trials]
    np.testing.assert_allclose(told, [cost(values) for values in asked], rtol=1e-12)
    least = scipy.optimize.minimize(cost, [1, 1], bounds=list(workflow.RANGES.values()), tol=1e-5)
    assert study.best_value < min(told[:8])
    assert study.best_value == pytest.approx(least.fun, rel=0.01)

    before = stored_runs("out")
    again = workflow.tune(client, "out", batches=2)
    assert [trial.value for trial in again.trials] == told[:16] and stored_runs("out") == before
