"""Each axis of a survey may have labels of its own."""

from pathlib import Path

import numpy as np
import pytest

import tpbb
from support import assert_same_results
from support.surveys import dry_run, law_overrides, survey_law

SURVEY = "id,tax,rule,age\n1,Low,No,0.5\n2,High,No,-0.5\n3,Fair,Yes,0\n4,High,Yes,\n"
LABELS = [["Low", "Fair", "High"], ["Yes", "No"]]
TWO_AXES = ["column=[tax,rule]", "labels=[[Low, Fair, High], [Yes, No]]"]


def test_each_column_is_ranked_and_spread_by_its_own_labels():
    law = survey_law(SURVEY, column=["tax", "rule"], labels=LABELS)
    assert law.opinions.states.tolist() == [[-1, 1], [0, -1], [1, -1], [1, 1]]
    assert "'rule' has 2 answers of 1 (Yes), 2 answers of 2 (No)" in law.opinions.summary
    np.testing.assert_allclose(law.updated({"spread": True}).opinions.widths, [2 / 3, 1])


def test_one_axis_may_reverse_anothers_labels_or_have_none():
    reversed_labels = [["No", "Yes"], ["Yes", "No"]]
    law = survey_law(SURVEY, column=["rule", "rule"], labels=reversed_labels)
    assert law.opinions.states.tolist() == [[-1, 1], [1, -1]]
    law = survey_law(SURVEY, column=["rule", "age"], labels=[["No", "Yes"], []])
    assert law.opinions.states.tolist() == [[-1, -0.5], [-1, 0.5], [1, 0]]


def test_a_label_of_another_axis_is_no_answer():
    with pytest.raises(tpbb.InputError, match="column 'tax', line 2: 'Low' is not among"):
        survey_law(SURVEY, column=["tax", "rule"], labels=LABELS[::-1])


def test_the_lists_must_fit_the_dimension(cli):
    status, _, messages = dry_run(cli, SURVEY, "column=rule", "labels=[[No,Yes],[Yes,No]]")
    assert status == 2
    assert "labels: is a list of 2, one for each axis, and dimension is 1" in messages


def test_a_sweep_takes_the_lists_as_typed_and_repeats_without_the_file(sweep):
    Path("survey.csv").write_text(SURVEY)
    model = "dimension=2", "controller=none", "engine=mean_field", "mean_field.particles=16"
    dataset = sweep(*model, *law_overrides(*TWO_AXES))
    start = dataset["mean_followers"].isel(t=0).values.ravel()
    np.testing.assert_allclose(start, [0.25, 0], atol=0.01)
    Path("survey.csv").unlink()
    assert_same_results(tpbb.sweep("out", "output=again", "cluster=serial"), dataset)
