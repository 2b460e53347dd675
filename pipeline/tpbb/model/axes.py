"""Checks that lists and expressions fit the dimension. They come before any is evaluated."""

import functools
import re

import numpy as np

from tpbb.errors import SettingError
from tpbb.model.cost import Cost
from tpbb.model.kernels import EXPRESSION
from tpbb.model.system import System
from tpbb.settings import Settings, canonical, parse_as
from tpbb.user.expressions import Expression
from tpbb.user.formulas import Formula

_KEYS_WITH_LISTS = re.compile(
    r"(.*\.)?cost\.target|uncertain\..*|.*\.(drift|noise\.shape)"
    r"|.*\.initial\.(.*\.)?(low|high|mean|std|value|column|labels|missing)"
)


def takes_list(key: str) -> bool:
    """Tell whether a list is a single value of this key, and not several values to sweep."""
    return bool(_KEYS_WITH_LISTS.fullmatch(key))


def check_lengths(name: str, group: Settings, dimension: int) -> None:
    """Refuse any list in the group called `name` that hasn't one value for each axis."""
    for key, values in group.lists().items():
        if len(values) != dimension:
            problem = (
                f"is a list of {len(values)}, one for each axis, and dimension is {dimension}."
            )
            if dimension == 1:
                problem += f" To sweep it, write {name}.{key}=A,B, or list it under `sweep`."
            raise SettingError(f"{name}.{key}", problem)


@functools.lru_cache(1024)
def check_system(system: System) -> None:
    """Refuse kernels, formulas and densities whose variables don't exist in this dimension."""
    dimension = system.dimension
    for interaction in system.declared_interactions:
        if interaction.kernel.name == EXPRESSION:
            _check_kernel(f"{interaction.key}.expr", interaction.kernel.expression, dimension)
    for key, written in system.formulas:
        for formula in Formula(written).by_axis(dimension):
            _check_axes_exist(key, formula.expression, dimension)
    for prefix, law in system.laws:
        if law.kind == "density" and law.expr is not None and not law.independent:
            _check_scalar(f"{prefix}expr", Formula(law.expr).expression, dimension)
            # Drawing one sample refuses a density that can't be normalised.
            parse_as(prefix.removesuffix("."), law.sample, np.zeros((1, dimension)))


def check_loss(cost: Cost, system: System) -> None:
    """Refuse a user's loss whose variables don't exist, or are ambiguous, in this dimension."""
    if not cost.user_loss:
        return
    expression = cost.user_loss.expression
    _check_scalar("cost.loss", expression, system.dimension)
    target_differs_by_axis = isinstance(canonical(cost.target), tuple) or system.boundary.period
    has_target_without_x = "target" in expression.names and "x" not in expression.names
    if system.dimension > 1 and target_differs_by_axis and has_target_without_x:
        raise SettingError(
            "cost.loss", "doesn't say on which axis. Use target1, target2 and so on."
        )


def _check_kernel(key: str, expression: Expression, dimension: int) -> None:
    """Refuse a kernel's expression that takes x or y for a number where they are vectors."""
    _check_axes_exist(key, expression, dimension)
    if dimension > 1 and {"x", "y"} & expression.names:
        raise SettingError(
            key,
            f"x and y are not numbers when dimension is {dimension}. Use distance, or "
            "x1, x2, y1, y2 and so on.",
        )


def _check_axes_exist(key: str, expression: Expression, dimension: int) -> None:
    """Refuse an expression that names an axis beyond the dimension, such as x3 in the plane."""
    for name, axis in expression.parts.items():
        if axis > dimension:
            raise SettingError(key, f"uses {name}, and dimension is {dimension}")


def _check_scalar(key: str, expression: Expression, dimension: int) -> None:
    """Refuse an expression for one number that mixes x, which is each axis in turn, with x1.

    Its terms in x1 would be counted once for every axis.
    """
    _check_axes_exist(key, expression, dimension)
    if dimension > 1 and expression.parts and "x" in expression.names:
        part = min(expression.parts)
        raise SettingError(key, f"has both x, for each axis in turn, and {part}. Use one kind.")
