"""Formulas, such as a drift or a loss: a number, or an expression in some of x, t and target.

With several axes, x and target stand for one axis at a time, and x1, x2 and so on for fixed ones.
"""

import contextlib
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from tpbb.settings import Parser, canonical, number, on_axes, text
from tpbb.user.expressions import OF_FORMULA, Expression, compile_expression
from tpbb.user.vocabulary import state_of

#: A formula as the user wrote it: a number or an expression, or one of those for each axis.
Written = str | float | tuple[str | float, ...]


@dataclass(frozen=True)
class Formula:
    """A user's function of the state x, the time t and the target, such as a drift or a loss."""

    written: Written

    @property
    def constant(self) -> float | None:
        """The formula's value if it is written as one number, and else None."""
        return None if isinstance(self.written, str | tuple) else self.written

    @property
    def expression(self) -> Expression:
        """The compiled form of a single formula. A list must be split into its axes first."""
        return compile_expression(str(self.written), OF_FORMULA)

    @property
    def names(self) -> frozenset[str]:
        """The variables that the formula uses, among x, t and target."""
        return self.expression.names

    def by_axis(self, dimension: int) -> list[Formula]:
        """Return a formula for each axis: the entries of a list, or else this one repeated."""
        return [Formula(written) for written in on_axes(self.written, dimension)]

    def terms(self, dimension: int) -> int:
        """Return the number of terms that this formula adds up when it is used as a loss.

        A loss in x is summed over the axes. Any other, such as one in x1 and x2, counts once.
        """
        return dimension if "x" in self.names else 1

    def identity(self) -> Any:
        """Return what stands for the formula in a run's key, whatever its spaces and brackets."""
        if isinstance(self.written, tuple):
            return canonical(tuple(Formula(written).identity() for written in self.written))
        if isinstance(self.written, str):
            return self.expression.canonical
        return self.written

    def __call__(self, x: Any, t: Any = 0.0, target: Any = 0.0) -> np.ndarray:
        """Evaluate the formula for states on a line. The three arguments are broadcast together."""
        x = np.asarray(x, float)
        target = np.asarray(target, float)
        return self._evaluate(x, t, target, whole_x=x, whole_target=target)

    def at(self, points: np.ndarray, t: Any = 0.0, target: Any = 0.0) -> np.ndarray:
        """Evaluate the formula on each axis of the given states, as for a drift.

        The last index of `points`, and of the result, is the axis.
        """
        points, target = np.broadcast_arrays(np.asarray(points, float), np.asarray(target, float))
        whole_x = state_of(points)
        whole_target = state_of(target)
        values_by_axis = [
            formula._evaluate(points[..., axis], t, target[..., axis], whole_x, whole_target)
            for axis, formula in enumerate(self.by_axis(points.shape[-1]))
        ]
        return np.stack(values_by_axis, axis=-1)

    def total(self, points: np.ndarray, t: Any, target: Any) -> np.ndarray:
        """Evaluate the formula as a loss, which is one number for each state.

        The last index of `points` is the axis. A formula in x is summed over it, and any other
        counts once.
        """
        terms = self.terms(points.shape[-1])
        return self.at(points, t, target)[..., :terms].sum(axis=-1)

    def _evaluate(
        self, x: np.ndarray, t: Any, target: np.ndarray, whole_x: Any, whole_target: Any
    ) -> np.ndarray:
        """Evaluate the formula on one axis, whose coordinates are `x` and `target`.

        Names such as x2 are taken from the whole states. The result has the arguments' broadcast
        shape even if the formula is a constant. It may hold NaN or inf, without a warning.
        """
        t = np.asarray(t, float)
        with np.errstate(all="ignore"):
            values = self.expression.shape(x, t, target, whole_x, whole_target)
            return values + np.zeros(np.broadcast(x, t, target).shape)


def formula(*allowed: str) -> Parser:
    """Make the parser of a setting that is a number, or an expression in the `allowed` variables.

    A text that spells a number becomes that number, so a sweep over numbers has a numeric axis.
    """
    parse_number = number()

    @functools.cache
    def parse_text(written: str) -> str | float:
        with contextlib.suppress(ValueError):
            return parse_number(written)
        _check_variables(Formula(written).expression, allowed)
        return written

    def parse(value: Any) -> str | float:
        return parse_text(text(value)) if isinstance(value, str) else parse_number(value)

    return parse


def _check_variables(expression: Expression, allowed: tuple[str, ...]) -> None:
    """Raise `ValueError` if a formula uses any variable but the `allowed` ones.

    The axes x1, x2 and so on are always allowed. `distance` and target1, target2 and so on are
    allowed only where the target is.
    """
    forbidden = set(expression.names.difference(allowed))
    if "target" not in allowed:
        forbidden.update(name for name in expression.parts if not name.startswith("x"))
    if forbidden:
        raise ValueError(f"may use {', '.join(allowed)} and numbers, but not {min(forbidden)}")
