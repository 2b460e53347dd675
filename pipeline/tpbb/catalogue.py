"""What the settings, methods and kernels say of themselves, for the help and the figures."""

import functools
import inspect
import textwrap
from collections.abc import Iterator, Mapping

from tpbb.control import CONTROLLERS
from tpbb.engines import ENGINES
from tpbb.model.kernels import Kernel
from tpbb.model.populations import Other, Population
from tpbb.model.shapes import SHAPES
from tpbb.scenario import Scenario, summary_of
from tpbb.settings import Label, Named, Settings

#: The width of the help, and of its column of names.
_WIDTH = 100
_NAME_WIDTH = 26
#: Groups that are repeated under several keys are described once, under these names.
_REPEATED_GROUPS: dict[str, tuple[type[Settings], ...]] = {
    "KERNEL": (Kernel,),
    "POPULATION": (Population, Other),
}


def controller_label(name: str) -> str:
    """Return a controller's name for figures, or "" if it has none but the registered one."""
    return CONTROLLERS[name].label if name in CONTROLLERS else ""


def setting_label(dimension: str) -> Label | None:
    """Return the words and the symbol for a dataset's dimension, such as "cost_gamma", if any."""
    return _labels().get(dimension)


@functools.cache
def _labels() -> dict[str, Label]:
    """Gather the labels that settings declare, by the name of their dimension in a dataset."""
    return {key.replace(".", "_"): label for key, _, label in Scenario().descriptions() if label}


def random_engines() -> list[str]:
    """List the engines whose replicas differ."""
    return [name for name, engine in ENGINES.items() if engine.is_random]


def describe_methods() -> str:
    """List the controllers, the engines and the kernels' shapes, each with its summary."""
    registries: dict[str, Mapping[str, object]] = {
        "Controllers, chosen as in controller=mpc:": CONTROLLERS,
        "Engines, chosen as in engine=mean_field:": ENGINES,
        "Kernels, chosen as in kernel.ff.name=gaussian:": SHAPES,
    }
    return "\n".join(
        f"{heading}\n{_table({name: _summary(entry) for name, entry in registry.items()})}"
        for heading, registry in registries.items()
    )


def _summary(entry: object) -> str:
    """Return a method's or a shape's summary. A shape's own parameters follow, with defaults."""
    if not inspect.isfunction(entry):
        return summary_of(entry)
    defaults = [
        f" Set params.{name}, by default {parameter.default}."
        for name, parameter in inspect.signature(entry).parameters.items()
        if parameter.default is not parameter.empty
    ]
    return summary_of(entry) + "".join(defaults)


def describe_settings() -> str:
    """List what each key of a scenario means. Groups that occur several times are listed once."""
    meanings: dict[str, str] = {}
    for key, text, _ in Scenario().descriptions():
        # A mixture's component has the keys of any law, so only its weight is new.
        if ".components.NAME." not in key or key.endswith(".weight"):
            meanings.setdefault(_general_key(key), text)
    notes = "".join(
        textwrap.fill(f"{name} is {', '.join(_places_of(kinds))}.", _WIDTH) + "\n"  # type: ignore[arg-type]
        for name, kinds in _REPEATED_GROUPS.items()
    )
    return f"What the keys mean:\n{_table(meanings)}{notes}"


def _general_key(key: str) -> str:
    """Put KERNEL or POPULATION in place of the particular kernel or population in a key."""
    for name, kinds in _REPEATED_GROUPS.items():
        shared_fields = dict(kinds[0]().items())
        for place in _places_of(kinds):  # type: ignore[arg-type]
            rest = key.removeprefix(f"{place}.")
            if rest != key and rest.partition(".")[0] in shared_fields:
                return f"{name}.{rest}"
    return key


@functools.cache
def _places_of(kinds: tuple[type[Settings], ...]) -> list[str]:
    """List the dotted keys at which a scenario has a group of one of these classes."""
    return [key for key, group in _subgroups(Scenario()) if isinstance(group, kinds)]


def _subgroups(group: Settings) -> Iterator[tuple[str, Settings]]:
    """Yield every group within this one, with its dotted key. NAME stands for a user's name."""
    members = [("NAME", group.template)] if isinstance(group, Named) else group.items()
    for name, member in members:
        if isinstance(member, Settings):
            yield name, member
            for key, inner in _subgroups(member):
                yield f"{name}.{key}", inner


def _table(texts: Mapping[str, str]) -> str:
    """Lay names and their texts out in two columns, as argparse does."""
    indent = " " * (_NAME_WIDTH + 4)
    lines = []
    for name, text in texts.items():
        first = f"  {name:<{_NAME_WIDTH}}  "
        if len(name) > _NAME_WIDTH:
            lines.append(f"  {name}")
            first = indent
        lines.append(textwrap.fill(text, _WIDTH, initial_indent=first, subsequent_indent=indent))
    return "\n".join(lines) + "\n"
