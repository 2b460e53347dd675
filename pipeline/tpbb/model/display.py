"""Shows a scenario by what differs from its experiment, as a short text and as HTML."""

import html
from collections.abc import Mapping
from typing import Any, NamedTuple

from tpbb.model.initial import Initial
from tpbb.model.scenario import BaseScenario
from tpbb.settings import defaults_of_named_entries


class Experiment(NamedTuple):
    """An Experiment is the named configuration that a scenario started from."""

    name: str
    #: Its values by dotted key. Any other key has a scenario's default.
    values: Mapping[str, Any]


#: A scenario's defaults are those of this experiment.
DEFAULT_EXPERIMENT = Experiment("test1", {})


class _Difference(NamedTuple):
    """A _Difference is one setting's value in a scenario and in its experiment, as texts."""

    key: str
    value: str
    original: str


def as_text(scenario: BaseScenario, experiment: Experiment) -> str:
    """Return a text such as "<Scenario: test2 with cost.gamma=0.1>"."""
    changes = [f"{key}={value}" for key, value, _ in _differences(scenario, experiment)]
    ending = f" with {', '.join(changes)}" if changes else ""
    return f"<Scenario: {experiment.name}{ending}>"


def as_html(scenario: BaseScenario, experiment: Experiment) -> str:
    """Return a table of the settings that differ, with their values here and in the experiment."""
    name = _as_code(experiment.name)
    differences = _differences(scenario, experiment)
    if not differences:
        return f"<p>Scenario: the experiment {name}, unchanged</p>"
    rows = [f"<tr><th>Setting</th><th>Here</th><th>In {name}</th></tr>"]
    for difference in differences:
        cells = "".join(f"<td>{_as_code(text)}</td>" for text in difference)
        rows.append(f"<tr>{cells}</tr>")
    return (
        f"<p>Scenario: the experiment {name}, with these changes</p><table>{''.join(rows)}</table>"
    )


def _as_code(text: str) -> str:
    """Escape a text for HTML. Inside `code`, a notebook doesn't take dollar signs for maths."""
    return f"<code>{html.escape(text)}</code>" if text else ""


def _differences(scenario: BaseScenario, experiment: Experiment) -> list[_Difference]:
    """List the settings in which a scenario differs from its experiment.

    Of a group that the experiment lacks, such as a further population, the first key is listed, and
    then those that aren't at their defaults.
    """
    values = scenario.flat()
    originals = type(scenario)().flat() | dict(experiment.values)
    unchanged = defaults_of_named_entries(scenario) | _defaults_of_newcomers(values) | originals
    return [
        _Difference(key, _shown(value), _shown(originals[key]) if key in originals else "")
        for key, value in values.items()
        if _as_lists(value) != _as_lists(unchanged.get(key))
    ]


def _defaults_of_newcomers(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the defaults of each law that a turnover's newcomers have, except for its `kind`."""
    law = Initial().flat()
    del law["kind"]
    prefixes = [
        key.removesuffix("kind") for key in values if key.endswith(".turnover.initial.kind")
    ]
    return {prefix + name: default for prefix in prefixes for name, default in law.items()}


def _as_lists(value: Any) -> Any:
    """Return a value with lists for its tuples, as a configuration has it."""
    return list(map(_as_lists, value)) if isinstance(value, list | tuple) else value


def _shown(value: Any) -> str:
    """Write a value much as on the command line. A text that isn't one word gets quotes."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_shown, value))}]"
    if isinstance(value, str):
        return value if value.replace(".", "_").isidentifier() else repr(value)
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "null" if value is None else str(value).lower()
