"""Spaces separate a table's fields, unless they are a part of its headings or its answers."""

import pytest

import tpbb
from support.surveys import survey_law

TABLES = {
    "plain": "id answer weight\n1 0.5 1\n2 -0.25 3\n3 NA 1\n",
    "aligned": "  id  answer  weight \n   1    0.5      1  \n   2   -0.25     3\n\n   3   NA   1\n",
    "decimal commas": "id answer weight\n1 0,5 1\n2 -0,25 3\n3 NA 1\n",
    "title and comment": "Wave 2 results\nid answer weight\n1 0.5 1\n# was 7\n2 -0.25 3\n3 NA 1\n",
    "NumPy": "# Wave 2\n# id answer weight\n1 5e-01 1\n2 -2.5e-01 3\n3 nan 1\n",
    "R": '"answer" "note" "weight"\n"1" 0.5 "No, never" 1\n"2" -0.25 "a, b" 3\n"4" NA "" 1\n',
}


@pytest.mark.parametrize("form", TABLES)
def test_a_table_between_spaces_is_read(form):
    opinions = survey_law(TABLES[form], column="answer", weights="weight").opinions
    assert opinions.values.tolist() == [-0.25, 0.5]
    assert opinions.cumulative.tolist() == [0.75, 1]
    assert opinions.missing == 1


@pytest.mark.parametrize("content", ["7 0.5\n8 -0.25\n", "7 0,5\n8 -0,25\n"])
def test_a_table_without_headings_is_read_by_position(content):
    assert survey_law(content, column=1).opinions.values.tolist() == [-0.25, 0.5]


@pytest.mark.parametrize("column", [None, "My view"])
def test_answers_of_several_words_stay_one_column(column):
    labels = ["Strongly disagree", "Agree", "Strongly agree"]
    law = survey_law("My view\nStrongly agree\nStrongly disagree\n", column=column, labels=labels)
    assert law.opinions.values.tolist() == [-1, 1]


@pytest.mark.parametrize(
    ("content", "column", "message"),
    [
        ("income\n1 000\n2 500\n", "income", "'1 000' is not a plain number"),
        ("stay\n3 years\n5 years\n", None, "is not a plain number|may be a heading"),
        ("id x w\n1 2 1\n2   1\n3 4 1\n", "x", "line 3 has 2 fields.*an empty field NA"),
        ('id x\n1 "Not sure"\n2 Agree\n', "x", r"Its texts are \[Not sure, Agree\]"),
    ],
)
def test_what_spaces_leave_unclear_is_refused(content, column, message):
    with pytest.raises(tpbb.InputError, match=message):
        survey_law(content, column=column)
