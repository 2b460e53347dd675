"""Parsers check and normalise one value. They raise `ValueError` with the reason."""

import math
import numbers
import os
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from tpbb.errors import SettingError, suggest

Parser = Callable[[Any], Any]
MAX_DIMENSION = 16


def number(
    *, above: float = -math.inf, at_least: float = -1e100, at_most: float = 1e100
) -> Callable[[Any], float]:
    """Return a parser of finite real numbers within these limits."""

    def parse(value: Any) -> float:
        try:
            if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
                raise ValueError
            result = float(value) + 0.0  # The sum turns -0.0 into 0.0.
        except ValueError, OverflowError:
            raise ValueError(f"must be a number, not {brief(value)}") from None
        if not math.isfinite(result):
            raise ValueError(f"must be finite, not {result}")
        if result <= above:
            raise ValueError(f"must be greater than {above:g}, not {result:g}")
        if result < at_least:
            raise ValueError(f"must be at least {at_least:,.12g}, not {result:.12g}")
        if result > at_most:
            raise ValueError(f"must be at most {at_most:,.12g}, not {result:.12g}")
        return result

    return parse


def real(value: Any) -> float:
    """Parse any finite number. Unlike the parser from `number()`, this one can be pickled."""
    return number()(value)


def count(*, at_least: int, at_most: int) -> Callable[[Any], int]:
    """Return a parser of whole numbers within these limits. It takes 1e6 too."""
    in_range = number(at_least=at_least, at_most=at_most)

    def parse(value: Any) -> int:
        result = in_range(value)
        if not result.is_integer():
            raise ValueError(f"must be a whole number, not {result:.12g}")
        return int(result)

    return parse


#: A seed must survive being stored as a float.
seed = count(at_least=0, at_most=2**53 - 1)
#: A place in the state space.
position = number(at_least=-1e6, at_most=1e6)


def parse_bound(value: Any) -> float:
    """Parse an end of an interval, which may be infinite, also in YAML's spelling `.inf`."""
    if re.fullmatch(r"[-+]?\.?inf(inity)?", str(value).strip(), re.IGNORECASE):
        return float(str(value).replace(".", ""))
    return position(value)


def per_axis(parse: Parser) -> Parser:
    """Return a parser of one value for all axes, or of a list, which becomes a tuple."""

    def parse_each(value: Any) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, str | bytes) or not isinstance(value, Sequence):
            return parse(value)
        if not 0 < len(value) <= MAX_DIMENSION:
            raise ValueError(f"has {len(value)} values. Give one, or one for each axis.")
        return tuple(map(parse, value))

    return parse_each


def on_axes(value: Any, dimension: int) -> tuple[Any, ...]:
    """Return a setting's value for each axis, whether it was given once or as a tuple."""
    return value if isinstance(value, tuple) else (value,) * dimension


def axis_by_axis(*values: Any) -> list[tuple[Any, ...]]:
    """Regroup several settings into one tuple for each axis, repeating single values.

    Lists of different lengths are refused later, where the dimension is known.
    """
    size = max(len(on_axes(value, 1)) for value in values)
    return list(zip(*(on_axes(value, size) for value in values), strict=False))


def canonical(value: Any) -> Any:
    """Reduce a tuple of equal values to that value, so that both give the same key."""
    return value[0] if isinstance(value, tuple) and len(set(value)) == 1 else value


def text(value: Any) -> str:
    """Parse a text. It may arrive as a number, since YAML and Hydra read 2024 as one."""
    if type(value) in (int, float):
        return str(value)
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"must be text, not {brief(value)}")
    return value


class Texts(tuple[str, ...]):
    """A tuple of texts that is a single setting, and not one value for each axis."""


def texts(value: Any) -> Texts:
    """Parse a list of texts, such as the labels of a survey's answers."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(value, Sequence) or isinstance(value, str) or not 0 < len(value) <= 1000:
        raise ValueError(f"must be a list such as [Disagree,Neutral,Agree], not {brief(value)}")
    return Texts(map(text, value))


def flag(value: Any) -> bool:
    """Parse true or false."""
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, not {brief(value)}")
    return value


def path(value: Any) -> str:
    """Parse a file's path, and refuse one that the file system could not take."""
    name = text(os.fspath(value) if isinstance(value, os.PathLike) else value)
    if re.search(r"[\x00-\x1f]", name):
        raise ValueError(f"may not hold control characters: {brief(value)}")
    try:
        os.fsencode(name)
    except UnicodeError:
        raise ValueError(f"{name!a} can't be a file name in this locale. Use UTF-8.") from None
    return name


def one_of(options: Collection[Any]) -> Parser:
    """Return a parser that takes one of these options, in any case of letters."""

    def parse(value: Any) -> Any:
        for option in options:
            if not isinstance(value, bool) and (value == option or _fold(value) == str(option)):
                return option
        raise ValueError(f"unknown value {brief(value)}. {suggest(value, options)}")

    return parse


def _fold(value: Any) -> str:
    """Normalise a typed name for comparison: lower case, no outer spaces, plain characters."""
    return unicodedata.normalize("NFKC", str(value)).strip().lower()


def parse_as(key: str, parse: Parser, value: Any) -> Any:
    """Return `parse(value)`, and put the key in front of any complaint."""
    try:
        return parse(value)
    except SettingError as error:
        raise SettingError(f"{key}.{error.key}", error.problem) from None
    except ValueError as error:
        raise SettingError(key, str(error)) from None


def registered[Entry](registry: Mapping[str, Entry], key: str, name: str) -> Entry:
    """Look up a name in a registry. If it is unknown, blame the setting `key` and suggest one."""
    if name not in registry:
        raise SettingError(key, f"unknown value {brief(name)}. {suggest(name, registry)}")
    return registry[name]


def brief(value: Any) -> str:
    """Show a value in at most 60 characters, for a message."""
    shown = "null" if value is None else repr(value)
    return shown if len(shown) <= 60 else shown[:57] + "..."


def check_interval(low: float | None, high: float | None) -> None:
    """Refuse an interval whose ends are both given, and not in rising order."""
    if low is not None and high is not None and low >= high:
        raise SettingError("low", f"the interval is empty: low = {low:g}, high = {high:g}")
