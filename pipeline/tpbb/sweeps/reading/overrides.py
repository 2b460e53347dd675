"""The values of one `key=value` override, in Hydra's grammar.

Text, such as a path, a heading or a formula, is taken as it is typed, outside that grammar.
"""

import functools
import re
from collections.abc import Callable
from typing import Any

from hydra.core.override_parser import types
from hydra.core.override_parser.overrides_parser import OverridesParser, create_functions
from hydra.errors import HydraException

from tpbb.errors import SettingError
from tpbb.model.axes import takes_list
from tpbb.settings import brief, parse_as
from tpbb.sweeps.reading import spacing
from tpbb.sweeps.reading.keys import is_text
from tpbb.sweeps.reading.options import is_option

#: Keys with these endings take formulas, which are mostly outside Hydra's grammar. But a formula
#: may be a number, so the grammar's functions may sweep it.
_FORMULA_KEYS = (".shape", ".drift", ".loss")
_SWEEP_FUNCTIONS = ("range(", "choice(", "sort(", "shuffle(", "linspace(", "geomspace(")
#: For keys with these endings, commas make one list, and not a sweep.
_LIST_KEYS = (".missing", ".labels")
#: Keys with these endings name a survey or a part of it. There, a comma before a space is text.
_NAME_KEYS = (".path", ".column", ".weights", ".sheet")
_QUOTES = ("'", '"')


def parse_values(key: str, text: str) -> list[Any] | types.Glob:
    """Return the values that the override `key=text` sweeps over. A plain setting has one.

    A glob over a configuration group is returned as it is, since its options aren't known here.
    """
    if not text.startswith(_QUOTES) and text != "null":
        values = _parse_as_typed(key, text)
        if values is not None:
            return values
    return _parse_with_hydra(key, text)


def _parse_as_typed(key: str, text: str) -> list[Any] | None:
    """Return the values of a key that takes text as it is typed, or None for any other key."""
    if is_text(key) and is_option(key):
        return [text]  # An option is never swept, so a path with a comma needs no further quotes.
    if key.endswith(_LIST_KEYS) and not text.startswith("["):
        is_list = len(_split_at_commas(text)) > 1 or key.endswith("labels")
        return [_list_items(text)] if is_list else [text]
    if is_text(key) and key.endswith(_NAME_KEYS):
        return [_text_or_list(key, name) for name in _split_names(text)]
    is_formula = key.endswith(_FORMULA_KEYS) and not text.startswith(_SWEEP_FUNCTIONS)
    if is_text(key) or is_formula:
        return [_text_or_list(key, part) for part in _split_at_commas(text)]
    return None


def _parse_with_hydra(key: str, text: str) -> list[Any] | types.Glob:
    """Return the values that `text` has in Hydra's grammar. Messages name `key`."""
    try:
        value = _parser().parse_override(f"key={text}").value()
    except (HydraException, RecursionError) as error:
        reason = str(error).splitlines()[0]
        raise SettingError(key, f"can't read the value {brief(text)} ({reason})") from None
    if isinstance(value, types.RangeSweep):
        return parse_as(key, functools.partial(_range_values, name=text), value)
    if isinstance(value, types.ChoiceSweep):
        return [_unquoted(item) for item in value.list]
    if isinstance(value, types.IntervalSweep):
        raise SettingError(key, "an interval has no list of values. Use `samples` in a study file.")
    if isinstance(value, types.Glob):
        return value
    return [value]


def _unquoted(value: Any) -> Any:
    """Return a value from Hydra's parser with each of its quoted strings replaced by the text."""
    if isinstance(value, list):
        return [_unquoted(item) for item in value]
    if isinstance(value, dict):
        return {_unquoted(key): _unquoted(item) for key, item in value.items()}
    return value.text if isinstance(value, types.QuotedString) else value


@functools.cache
def _parser() -> OverridesParser:
    """Return Hydra's parser of overrides, with `linspace`, `geomspace` and a mended `sort`."""
    functions = create_functions()
    hydra_sort = functions.functions["sort"]

    def sort(*arguments: Any, **options: Any) -> Any:
        """Sort as Hydra does, but list the values of a range first.

        Hydra's own `sort` changes the values of a range whose end is not a whole step away.
        """
        listed_options = {name: _range_as_choice(value) for name, value in options.items()}
        return hydra_sort(*map(_range_as_choice, arguments), **listed_options)

    functions.functions["sort"] = sort
    functions.register("linspace", _as_sweep_function(spacing.linspace))
    functions.register("geomspace", _as_sweep_function(spacing.geomspace))
    return OverridesParser(functions)


def _as_sweep_function(space: Callable[..., list[Any]]) -> Callable[..., Any]:
    """Wrap `linspace` or `geomspace` as a function of Hydra's grammar, which returns a sweep."""

    def sweep(start: int | float, stop: int | float, num: int | float = 50) -> Any:
        return types.ChoiceSweep(list=space(start, stop, num))

    return sweep


def _range_as_choice(value: Any) -> Any:
    """Turn one of Hydra's ranges into a sweep that lists its values. Leave anything else alone."""
    if isinstance(value, types.RangeSweep):
        return types.ChoiceSweep(list=_range_values(value, name="the range"))
    return value


def _range_values(sweep: types.RangeSweep, name: str) -> list[Any]:
    """Return a range's values in exact decimal steps. An error's message starts with `name`."""
    assert sweep.start is not None and sweep.stop is not None
    try:
        return spacing.arange(sweep.start, sweep.stop, sweep.step)
    except ValueError as error:
        raise ValueError(f"{name} {error}") from None


def _split_names(text: str) -> list[str]:
    """Split text such as `Q1,Q2` into the names to sweep over. `How much, if at all?` is one."""
    names: list[str] = []
    for part in _split_at_commas(text):
        if names and part.startswith(" "):
            names[-1] += f",{part}"
        else:
            names.append(part)
    return names


def _split_at_commas(text: str) -> list[str]:
    """Split text at the commas that are outside brackets and quotes.

    Quotes count only around a whole item, so an apostrophe within a word is no quote. Square
    brackets count only in a part that starts with one. Elsewhere they belong to a column's heading.
    """
    parts = [""]
    depth = 0
    open_quote = ""
    for position, character in enumerate(text):
        starts_item = text[:position].rstrip()[-1:] in ("", ",", "[")
        is_in_list = (parts[-1] + character).lstrip().startswith("[")
        if open_quote:
            ends_item = re.match(r"\s*([],]|$)", text[position + 1 :])
            if character == open_quote and ends_item:
                open_quote = ""
        elif character in _QUOTES and starts_item:
            open_quote = character
        elif character == "(" or (character == "[" and is_in_list):
            depth += 1
        elif character == ")" or (character == "]" and is_in_list):
            depth -= 1

        if character == "," and depth == 0 and not open_quote:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def _text_or_list(key: str, text: str) -> str | list[str] | list[list[str]]:
    """Read text such as `[economy,culture]` as a list, if the key takes one. Keep other text.

    A single `[Q1]` for a survey's column stays text, since a heading may have brackets of its own.
    """
    if not (takes_list(key) and text.startswith("[") and text.endswith("]")):
        return text
    if key.endswith(".labels") and (lists := _inner_lists(text[1:-1])):
        return lists
    items = _list_items(text[1:-1])
    if len(items) == 1 and key.endswith(".column"):
        return text
    return items


def _inner_lists(text: str) -> list[list[str]]:
    """Read `[No,Yes],[Left,Right]` as a list for each axis. Any other text gives no lists."""
    parts = [part.strip() for part in _split_at_commas(text)]
    if not all(re.fullmatch(r"\[(.*,.*)?\]", part) for part in parts):
        return []
    return [[] if part == "[]" else _list_items(part[1:-1]) for part in parts]


def _list_items(text: str) -> list[str]:
    """Return the comma-separated items of a text, without the spaces and quotes around each."""
    items = []
    for part in _split_at_commas(text):
        item = part.strip()
        is_quoted = item.startswith(_QUOTES) and item[-1] == item[0]
        items.append(item[1:-1] if is_quoted else item)
    return items
