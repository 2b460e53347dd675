"""The exceptions of tpbb, sorted by who can mend the fault, and helpers for their messages."""

import difflib
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """Raised for input that is refused before any work starts. The message names the cause."""


class SettingError(InputError):
    """Raised for a bad value of one setting.

    `key` is the setting's dotted key, such as "cost.gamma", and `problem` says what is wrong.
    """

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)  # with both, the exception can be unpickled
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}"


class NumericalError(ArithmeticError):
    """Raised when a solver does not converge, or a run diverges."""


class ClusterError(RuntimeError):
    """Raised when the cluster is lost while it works. The runs that had finished are stored."""


def suggest(word: object, valid: Iterable[object], *, most: int = 30) -> str:
    """Return the end of a message about an unknown name: the nearest valid one, and a list of all.

    An example is "Did you mean gamma? Valid: gamma, loss." The list has at most `most` names, and
    is left out if that is 0.
    """
    names = [str(name) for name in valid]
    nearest = difflib.get_close_matches(str(word), names, n=1)
    guess = f"Did you mean {nearest[0]}? " if nearest else ""
    if not most:
        return guess
    # A name with a comma of its own would read as two.
    shown = [repr(name) if "," in name and name[0] != "[" else name for name in names[:most]]
    listed = ", ".join(shown) or "none"
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return f"{guess}Valid: {listed}{rest}."


def plural(count: int, noun: str) -> str:
    """Write a count with its noun, such as "1 run" or "1,200 runs"."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def format_state(state: Any) -> str:
    """Write a state for a message: "0.25" on a line, or "(0.25, -1)" with several axes."""
    coordinates = state if hasattr(state, "__len__") else [state]
    texts = [f"{coordinate:.4g}" for coordinate in coordinates]
    return texts[0] if len(texts) == 1 else f"({', '.join(texts)})"
