"""A launch says what it read from a survey, warns of guesses, and names the cause of a refusal."""

import pytest

from support.surveys import INITIAL, dry_run

VIEWS_AND_WAVES = "view,wave\nAgree,1\nDisagree,1\nStrongly agree,2\nAgree,2\n"
SEVEN_POINTS = ["scale.low=1", "scale.high=7"]


def test_what_was_read_is_said_and_a_guessed_column_is_warned_of(cli, sweep, capsys):
    summary = (
        "4 answers used, 0 left out. Column 'wave' has 2 answers of 1, 2 answers of 2, with a mean "
        "of 1.5. As opinions in the model, their mean is -0.833."
    )
    status, output, messages = dry_run(cli, VIEWS_AND_WAVES, *SEVEN_POINTS)
    assert status == 0
    assert summary in output
    warning = f"Warning: {INITIAL}.path: in survey.csv, no `column` is set, so 'wave' is taken"
    assert warning in messages

    law = "{kind:file,path:survey.csv,scale:{low:1,high:7}}"
    sweep(f"{INITIAL}={law}", "controller=none")
    assert summary in capsys.readouterr().err


def test_labels_pick_their_column_and_are_counted(cli):
    _, output, _ = dry_run(cli, VIEWS_AND_WAVES, "labels=[Disagree,Agree,Strongly agree]")
    counts = "1 answer of 1 (Disagree), 2 answers of 2 (Agree), 1 answer of 3 (Strongly agree)"
    assert f"Column 'view' has {counts}" in output


def test_a_guessed_heading_is_warned_of(cli):
    _, _, messages = dry_run(cli, "opinion\nagree\n0.5\n")
    assert "'agree' is taken as the heading" in messages


def test_a_coarse_scale_that_freezes_the_model_is_warned_of_unless_it_is_spread(cli):
    content = "view\n1\n2\n3\n4\n5\n6\n7\n7\n"
    _, _, messages = dry_run(cli, content, *SEVEN_POINTS, experiment="test2")
    assert "than kernel.ff reaches" in messages
    assert "spread=true" in messages
    status, _, messages = dry_run(cli, content, *SEVEN_POINTS, "spread=true", experiment="test2")
    assert status == 0
    assert "Warning" not in messages


def test_unknown_texts_are_listed_so_that_they_can_be_pasted(cli):
    content = 'id,view\n1,Strongly agree\n2,"No, never"\n3,Don\'t know\n4,Agree\n'
    status, _, messages = dry_run(cli, content, "column=view")
    listed = messages.partition("Its texts are ")[2].partition(". Put")[0]
    assert status == 2
    assert listed == """[Strongly agree, 'No, never', "Don't know", Agree]"""

    _, output, _ = dry_run(cli, content, "column=view", f"labels={listed}")
    assert "4 answers used" in output
    all_but_one = ["labels=Strongly agree,'No, never'", "missing=Don't know"]
    _, _, messages = dry_run(cli, content, *all_but_one)
    assert "Add [Agree] to those" in messages


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        (
            "id,t\n1,40\n2,999\n",
            "column=t",
            "path: the answers in column 't' of survey.csv run from 40 to 999",
        ),
        (
            "id,t\n1,40\n2,90\n",
            "column=t",
            "path: the answers in column 't' of survey.csv run from 40 to 90",
        ),
        ("id,t\n1,40\n2,999\n3,-9\n", "column=t scale.low=0 scale.high=100", "list [-9, 999] in"),
        ("id,v\n11000000001,Agree\n", "", "column 'id', line 2: 11000000001 is too large"),
        ("id,v\n11000000001,Agree\n", "", "so 'id' is taken, as the only one of id, v"),
        ("a,b\nYes,No\n", "", "no column of numbers among a, b"),
        ("a,b\nYes,No\n", "column=c", "Valid: a, b"),
        ("a\nYes\nNo\n", "", "Its texts are [Yes, No]"),
        ("a\nYes\n2\n", "labels=[No,Yes]", "To take numbers as they are, set `scale`"),
        ("a,w\n1,heavy\n1,2\n", "column=a weights=w", "the weights 'w', line 2: 'heavy' is not"),
        ("a\n1.5\n", "scale.low=1 scale.high=3 spread=true", "1.5 lies between two categories"),
        ("a\n1\n", "spread=true", "spread: needs the categories"),
        ("a\n1\n", "labels=[No,no]", "labels: needs at least two answers, and each only once"),
        ("a\n1\n", "labels=[No,Yes] missing=[no]", "'No', which is also under `missing`"),
        ("a\n1\n", "scale.low=1 scale.high=1", "the scale is empty"),
    ],
)
def test_refusals_name_the_odd_value_or_column(cli, content, settings, message):
    status, _, messages = dry_run(cli, content, *settings.split())
    assert status == 2
    assert message in messages


WITH_COMMAS = 'a,b,"How much, if at all?","Yes,no"\n0.1,0.2,0.3,0.4\n'


@pytest.mark.parametrize(
    ("column", "expected_status", "text"),
    [
        ("How much, if at all?", 0, "Column 'How much, if at all?' has 1 answer of 0.3"),
        ("a,How much, if at all?", 0, "points:  2"),
        ("'Yes,no'", 0, "Column 'Yes,no' has 1 answer of 0.4"),
        ("Yes,no", 2, """its comma has split it. Write it as "'Yes,no'"."""),
        ("a, b", 2, "leave out the spaces after the commas"),
        ("c", 2, "Valid: a, b, 'How much, if at all?', 'Yes,no'."),
    ],
)
def test_a_heading_may_hold_a_comma(cli, column, expected_status, text):
    status, output, messages = dry_run(cli, WITH_COMMAS, f"column={column}")
    assert status == expected_status
    assert text in output + messages


@pytest.mark.parametrize(("key", "others"), [("labels", []), ("missing", ["labels=No,Yes"])])
def test_a_listed_answer_that_its_comma_has_split_is_explained(cli, key, others):
    content = 'view\nYes\n"Not sure, really"\nNo\n'
    start, end = ("No,", ",Yes") if key == "labels" else ("", "")
    status, _, messages = dry_run(cli, content, f"{key}={start}Not sure, really{end}", *others)
    assert status == 2
    assert f"line 3: 'Not sure, really' is not in `{key}`, because its comma has split" in messages
    assert f"""{key}="[..., 'Not sure, really', ...]".""" in messages
    assert dry_run(cli, content, f"{key}=[{start} 'Not sure, really'{end}]", *others)[0] == 0


def test_a_typed_apostrophe_matches_a_curly_one(cli):
    _, output, _ = dry_run(cli, "view\nYes\nDon’t know\n", "labels=No,Yes", "missing=Don't know")
    assert "1 answer used, 1 left out" in output


def test_a_comment_is_not_offered_as_a_heading(cli):
    _, _, messages = dry_run(cli, "# Wave 2, by phone\nid,view\n1,0.5\n", "column=age")
    assert messages.endswith("Valid: id, view.\n")
