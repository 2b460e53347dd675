"""Writes reference/keys.md from the settings' own declarations. `make docs` runs it."""

import dataclasses
import re
from pathlib import Path

import tpbb
from tpbb.model.turnover import OptionalLaw
from tpbb.settings import Named, Settings
from tpbb.sweeps.reading.options import BATCH_SYSTEMS, CLUSTERS, Options

PAGE = Path(__file__).parents[1] / "reference" / "keys.md"
INTRODUCTION = """\
# Every key

This page lists each key with its default and its meaning. `make docs` writes it from the code.
[Configuration](configuration.md) has the rules behind the keys.

Set a key on the command line, as in `cost.gamma=0.1`, or in a
[study file](../how-to/sweeps.md#study-files). The defaults are those of the paper's Test 1, and
[another experiment](configuration.md#experiments) changes some of them. A default of `null` means
that the key is unset, and its meaning then says what happens. An unset key of a further
population's `cost` or `control` has the leaders' value.

Two words choose many keys at once: `experiment` chooses [a model](configuration.md#experiments),
and `cluster` chooses [where the work runs](../how-to/computing.md).
"""
_ANY_POPULATION = "`followers`, `leaders` or `others.NAME`"
#: Groups that occur under several keys get one section each. This has its title, the name that
#: stands for those keys, and what they are.
SHARED_GROUPS = {
    tpbb.Kernel: ("A kernel", "KERNEL", "any kernel, such as `kernel.fl`"),
    tpbb.Initial: ("An initial law", "LAW", "any law, such as `followers.initial`"),
    tpbb.Noise: ("Noise", "POPULATION.noise", _ANY_POPULATION),
    tpbb.Turnover: ("Turnover", "POPULATION.turnover", _ANY_POPULATION),
}


def page():
    """Return the whole page as Markdown."""
    scenario = tpbb.Scenario()
    single = [field for field in dataclasses.fields(scenario) if not _is_group(field.default)]
    sections = [_section("Single keys", "", [_row("", field) for field in single])]
    for field in dataclasses.fields(scenario):
        if _is_group(field.default):
            rows = _rows(f"{field.name}.", field.default)
            text = field.metadata["description"]
            if not rows:  # It mirrors other keys, as `design` does.
                text, rows = "", [f"| `{field.name}.KEY` | | {text} |"]
            sections.append(_section(f"`{field.name}`", text, rows))
    for kind, (title, name, example) in SHARED_GROUPS.items():
        text = f"`{name.partition('.')[0]}` stands for {example}."
        sections.append(_section(title, text, _rows(f"{name}.", kind())))
    return "\n".join([INTRODUCTION, *sections, *_launch_sections()])


def _launch_sections():
    """Return the sections on the keys that are the same for all points of a launch."""
    text = "These keys are the same for all points of a launch, and change no run's result."
    sections = [_section("The launch", text, _rows("", Options()))]
    for kinds in ["local"], ["remote"], BATCH_SYSTEMS:
        choices = ", ".join(f"`cluster={kind}`" for kind in kinds)
        text = f"These keys belong to {choices}."
        title = f"A {kinds[0]} cluster" if len(kinds) == 1 else "A batch system"
        sections.append(_section(title, text, _rows("cluster.", CLUSTERS[kinds[0]])))
    return sections


def _section(title, text, rows):
    """Return a heading, a sentence if there is one, and a table of keys if there are any."""
    table = ["| Key | Default | Meaning |", "|---|---|---|", *rows] if rows else []
    parts = [f"## {title}", _escaped(text), "\n".join(table)]
    return "\n\n".join(part for part in parts if part) + "\n"


def _rows(prefix, group):
    """Return the rows for the keys of a group, and for those of the groups within it."""
    if isinstance(group, Named):
        return _rows(f"{prefix}NAME.", group.template) if _is_group(group.template) else []
    rows = []
    for field in dataclasses.fields(group):
        if not field.metadata:
            continue
        if _is_group(field.default):
            rows += _rows_of_subgroup(prefix, field, getattr(group, field.name))
        else:
            rows.append(_row(prefix, field, getattr(group, field.name)))
    return rows


def _rows_of_subgroup(prefix, field, group):
    """Return one row that points to a shared group's section, or else the group's own rows."""
    key = prefix + field.name
    text = _escaped(field.metadata["description"])
    if isinstance(group, Named):
        key, group = f"{key}.NAME", group.template
    if not _is_group(group):
        return [f"| `{key}` | | {text} |"]
    if isinstance(group, tpbb.Component):
        own = [row for row in _rows(f"{key}.", group) if ".weight`" in row]
        return [f"| `{key}.*` | | {text} Each has the keys of this table. |", *own]
    if isinstance(group, OptionalLaw):
        group = tpbb.Initial()
    if type(group) not in SHARED_GROUPS:
        return _rows(f"{key}.", group)
    title = SHARED_GROUPS[type(group)][0].lower()
    usual = type(group)().flat()
    changed = [f"`{name}={value}`" for name, value in group.flat().items() if value != usual[name]]
    link = f"[{title}](#{title.replace(' ', '-')})"
    return [f"| `{key}.*` | {', '.join(changed)} | {text} See {link}. |"]


def _row(prefix, field, default=dataclasses.MISSING):
    """Return the row of a single key. Its default is the field's, unless its group has another."""
    if default is dataclasses.MISSING:
        default = field.default
    text = _escaped(field.metadata["description"])
    return f"| `{prefix}{field.name}` | `{_as_typed(default)}` | {text} |"


def _as_typed(value):
    """Write a value as one would on the command line."""
    if value is None:
        return "null"
    if isinstance(value, bool):
        return str(value).lower()
    return str(list(value)) if isinstance(value, tuple) else str(value)


def _escaped(text):
    """Escape the characters of a description that Markdown would act on, outside of code."""
    return re.sub(r"(`.*?`)|([|*$<])", lambda match: match[1] or "\\" + match[2], text)


def _is_group(value):
    return isinstance(value, Settings)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
