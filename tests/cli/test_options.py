"""What the commands say about their options before they open a sweep."""

import pytest


def test_the_front_refuses_a_variable_that_it_would_ignore(cli):
    status, _, error = cli("query", "out", "--pareto", "--var", "final_clusters")
    assert status == 2 and "takes no --baseline or --var" in error


def test_a_commands_help_keeps_the_capitals_in_its_summary(cli, capsys):
    with pytest.raises(SystemExit):
        cli("export", "--help")
    assert "Write a sweep as NetCDF or CSV." in capsys.readouterr().out
