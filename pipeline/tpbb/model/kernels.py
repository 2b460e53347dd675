"""Interaction kernels. An agent at x that meets one at y feels the force K(x, y)·(y − x)."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple, get_args

import numpy as np

from tpbb.errors import SettingError, suggest
from tpbb.model.grid import Interval
from tpbb.model.sampling import probe_pairs
from tpbb.model.shapes import SHAPES
from tpbb.settings import (
    Named,
    Settings,
    flag,
    number,
    one_of,
    parse_as,
    real,
    setting,
    subgroup,
    text,
)
from tpbb.user.expressions import CONSTANTS, OF_KERNEL, Expression, compile_expression
from tpbb.user.functions import UserFunction, evaluate_on_arrays, evaluate_on_points
from tpbb.user.importing import function_named
from tpbb.user.roles import KERNEL
from tpbb.user.vocabulary import Shape, state_of

#: Grid points that are exactly one radius apart are, in floating point, as often just beyond it.
#: Moving the partner this much closer puts every such tie inside, whatever the shape.
TIE = 1e-12
EXPRESSION = "expression"
_BUILT_IN_PARAMETERS = ("radius", "exponent")


def _parse_name(value: Any) -> str:
    """Parse a kernel's name: a built-in shape, "expression", or a function or its dotted path."""
    return function_named(value, KERNEL) or str(one_of([*SHAPES, EXPRESSION])(value))


def _parse_expression(value: Any) -> str:
    """Parse a kernel's expression, and refuse one that doesn't compile."""
    written = text(value)
    compile_expression(written)
    return written


@dataclass(frozen=True, kw_only=True)
class Kernel(Settings):
    """An interaction kernel K(x, y) = strength × shape, for an agent at x and its partner at y.

    The agent feels the force K(x, y)·(y − x). A shape reads only the parameters that it names.
    If the kernel is normalised, the mean force is divided by the mean of the shape, so that it
    doesn't depend on how many neighbours an agent has.

    Examples
    --------
    >>> confidence = tpbb.Kernel(name="bounded_confidence", radius=0.3)
    >>> confidence.at(0.0, [0.2, 0.4])
    array([1., 0.])
    >>> fading = tpbb.Kernel(name="expression", expr="1 / (1 + c * distance)", params={"c": 2})
    >>> fading.at(0.0, [0.5]).round(6)
    array([0.5])
    """

    name: Any = setting(
        "constant",
        _parse_name,
        "A built-in shape, or expression, or a function f(x, y, ...) or its dotted path.",
    )
    strength: float = setting(1.0, number(), "The factor of the shape. A negative one repels.")
    radius: float = setting(0.3, number(above=0), "The reach of a shape that has one.")
    exponent: float = setting(0.5, number(at_least=0), "The power of a shape that has one.")
    expr: str | None = setting(
        None, _parse_expression, "With name=expression, the shape as a formula in x and y."
    )
    normalised: bool = setting(
        False, flag, "Whether the force is a mean over the neighbours, as in Hegselmann–Krause."
    )
    params: Named = subgroup(Named(template=real), "A further parameter of the shape.")

    def _check(self) -> None:
        """Refuse a missing expression, and a parameter that is reserved, out of range or unset."""
        if self.name == EXPRESSION and self.expr is None:
            raise SettingError("expr", "must be given when name is expression")
        annotations = SHAPES[self.name].__annotations__ if self.name in SHAPES else {}
        for name, value in self.params.entries:
            if name in (*_BUILT_IN_PARAMETERS, "x", "y", *CONSTANTS):
                raise SettingError(f"params.{name}", f"{name} already has a meaning in a kernel")
            for parser in get_args(annotations.get(name))[1:]:
                parse_as(f"params.{name}", parser, value)
        self.arguments  # noqa: B018  This refuses a shape whose parameters lack values.

    @property
    def expression(self) -> Expression:
        """The compiled form of `expr`."""
        return compile_expression(self.expr, OF_KERNEL, frozenset(dict(self.params.entries)))

    @property
    def shape(self) -> Shape:
        """The shape as a function of x, y and `arguments`."""
        if isinstance(self.name, UserFunction):
            return self.name.shape
        if self.name == EXPRESSION:
            return self.expression.shape
        return SHAPES[self.name]

    @property
    def arguments(self) -> tuple[float, ...]:
        """The values of the shape's parameters after x and y. Settings win over its defaults."""
        shape = self.shape
        names = shape.__code__.co_varnames[2 : shape.__code__.co_argcount]
        defaults = shape.__defaults__ or ()
        values = dict(zip(names[::-1], defaults[::-1], strict=False))
        values |= {name: getattr(self, name) for name in _BUILT_IN_PARAMETERS}
        values |= self.params.entries
        for name in names:
            if not isinstance(values.get(name), int | float):
                hint = suggest(name, ["x", "y", *values], most=0)
                problem = f"needs a value: the kernel uses it. {hint}"
                raise SettingError(f"params.{name}", problem.strip())
        return tuple(float(values[name]) for name in names)

    @property
    def constant_value(self) -> float | None:
        """The value of K if it is the same everywhere, and else None."""
        if self.name == "zero" or self.strength == 0:
            return 0.0
        return self.strength if self.name == "constant" else None

    def identity(self) -> Any:
        """Return all that K depends on, and nothing else, for a key."""
        if self.constant_value is not None:
            return self.constant_value  # Normalising a constant shape changes nothing.
        shape = getattr(self.name, "fingerprint", self.name)
        if self.name == EXPRESSION:
            shape = self.expression.canonical
            if self.expression.parts:  # A name such as x1 could also have been a parameter.
                shape = [shape, sorted(self.expression.parts)]
        identity = [shape, self.strength, *self.arguments]
        return [*identity, "normalised"] if self.normalised else identity

    @property
    def unit(self) -> Kernel:
        """The kernel with the strength 1, whose values are those of the shape."""
        return self.updated({"strength": 1})

    def at(self, agents: Any, partners: Any) -> np.ndarray:
        """Return K(x, y) on a line, for arrays of states that broadcast against each other."""
        agents, partners = np.broadcast_arrays(agents, partners)
        partners = partners - TIE * np.sign(partners - agents)
        arguments = [np.float64(value) for value in self.arguments]
        with np.errstate(all="ignore"):
            if isinstance(self.name, UserFunction):
                values = evaluate_on_arrays(self.shape, agents, partners, *arguments)
            else:
                values = self.shape(agents, partners, *arguments)
            return np.full(agents.shape, self.strength) * values

    def between(self, agents: np.ndarray, partners: np.ndarray) -> np.ndarray:
        """Return K(x, y) in any dimension, for two arrays over (pair, axis)."""
        if agents.shape[1] == 1:
            return self.at(agents[:, 0], partners[:, 0])
        arguments = [np.float64(value) for value in self.arguments]
        with np.errstate(all="ignore"):
            if isinstance(self.name, UserFunction):
                return self.strength * evaluate_on_points(self.shape, agents, partners, *arguments)
            values = self.shape(state_of(agents), state_of(partners), *arguments)
            return np.full(len(agents), self.strength) * values

    def table(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return K(x[i], y[j]) for all i and j, on a line."""
        return self.at(x[:, None], y[None, :])

    def forces(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return K(x[i], y[j])·(y[j] − x[i]) for all i and j, on a line."""
        return self.table(x, y) * (y[None, :] - x[:, None])


class Extreme(NamedTuple):
    """The lowest or the highest value of a kernel, and the pair of states that has it."""

    value: float
    x: np.ndarray
    y: np.ndarray


@functools.lru_cache(1024)
def extremes(kernel: Kernel, domain: Interval, dimension: int = 1) -> tuple[Extreme, Extreme]:
    """Find where K is lowest and highest among many pairs of states in the domain.

    A value that isn't finite counts as the highest.
    """
    x, y = probe_pairs(domain, dimension)
    if kernel.constant_value is not None:
        x, y = x[:1], y[:1]
    values = kernel.between(x, y)
    ranks = np.where(np.isfinite(values), values, np.inf)
    lowest, highest = ranks.argmin(), ranks.argmax()
    return (
        Extreme(float(values[lowest]), x[lowest], y[lowest]),
        Extreme(float(values[highest]), x[highest], y[highest]),
    )


def largest_size(kernel: Kernel, domain: Interval, dimension: int) -> float:
    """Return the largest |K| among many pairs of states in the domain, after any normalising."""
    if kernel.normalised and kernel.constant_value is None:
        return abs(kernel.strength)
    lowest, highest = extremes(kernel, domain, dimension)
    return max(abs(lowest.value), abs(highest.value))


@dataclass(frozen=True, kw_only=True)
class Kernels(Settings):
    """The kernels between followers (f) and leaders (l). The first letter says who heeds.

    Examples
    --------
    >>> kernels = tpbb.Kernels(ff=tpbb.Kernel(name="gaussian", radius=0.5), fl={"strength": 2})
    >>> kernels.fl.strength
    2.0
    """

    ff: Kernel = subgroup(Kernel(), "K^FF, by which followers heed each other.")
    fl: Kernel = subgroup(Kernel(), "K^FL, by which followers heed leaders.")
    ll: Kernel = subgroup(Kernel(), "K^LL, by which leaders heed each other.")
    lf: Kernel = subgroup(Kernel(name="zero"), "K^LF, by which leaders heed followers, or zero.")

    def by_pair(self) -> dict[str, Kernel]:
        """Return the paper's three kernels by their names."""
        return {"ff": self.ff, "fl": self.fl, "ll": self.ll}

    def identity(self) -> Any:
        """Return what a key must hold of the paper's three kernels."""
        return [self.ff.identity(), self.fl.identity(), self.ll.identity()]
