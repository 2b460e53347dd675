"""Every method of `ds.tpbb` explains itself in `help`, with examples that work."""

import doctest
import inspect

import pytest

from tpbb.analysis.accessor import Accessor

METHODS = [method for name, method in vars(Accessor).items() if not name.startswith("_")]


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.__name__)
def test_the_help_has_every_parameter_the_result_and_examples(method):
    text = inspect.getdoc(method)
    assert "\nReturns\n-------\n" in text and "\nExamples\n--------\n" in text
    parameters = text.partition("\nParameters\n----------\n")[2].partition("\nReturns\n")[0]
    described = []
    for line in parameters.splitlines():
        if line and not line.startswith(" "):
            described += line.partition(" : ")[0].lstrip("*").split(", ")
    assert ["self", *described] == list(inspect.signature(method).parameters)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The crowd has not settled")
@pytest.mark.parametrize("documented", [Accessor, *METHODS], ids=lambda item: item.__name__)
def test_the_examples_give_what_they_show(documented, dataset):
    examples = doctest.DocTestParser().get_doctest(
        inspect.getdoc(documented), {"ds": dataset}, documented.__name__, None, None
    )
    outcome = doctest.DocTestRunner(verbose=False).run(examples)
    assert outcome.attempted and not outcome.failed
