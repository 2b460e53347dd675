"""Makes functions from expressions such as `exp(-abs(x-y)/radius)*(1-x**2)`.

The text is parsed and never run. A new syntax tree is built from the few kinds of node that are
allowed, so nothing else in the text can reach the function that is compiled from it.
"""

import ast
import copy
import functools
import itertools
import math
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from tpbb.errors import suggest
from tpbb.settings import brief
from tpbb.user.vocabulary import Shape, clip, component, distance, where

MAX_LENGTH = 1000
MAX_DEPTH = 40
#: A chain such as a < b < c repeats b, and chains can nest, so a short text can give a huge tree.
_MAX_NODES = 10 * MAX_LENGTH
_LARGEST_NUMBER = 1e300
#: These exponents stay integers, so that compiled code multiplies and doesn't call `pow`.
_SMALL_POWERS = range(2, 7)


class _AllowedFunction(NamedTuple):
    """A function that an expression may call, with the number of arguments that it takes."""

    implementation: Callable[..., Any]
    arity: int


_OF_ONE_ARGUMENT = (
    "abs exp expm1 log log1p log2 log10 sqrt sin cos tan sinh cosh tanh sign floor ceil"
)
FUNCTIONS = {
    **{name: _AllowedFunction(getattr(np, name), 1) for name in _OF_ONE_ARGUMENT.split()},
    "asin": _AllowedFunction(np.arcsin, 1),
    "acos": _AllowedFunction(np.arccos, 1),
    "atan": _AllowedFunction(np.arctan, 1),
    "arcsin": _AllowedFunction(np.arcsin, 1),
    "arccos": _AllowedFunction(np.arccos, 1),
    "arctan": _AllowedFunction(np.arctan, 1),
    "min": _AllowedFunction(np.minimum, 2),
    "minimum": _AllowedFunction(np.minimum, 2),
    "max": _AllowedFunction(np.maximum, 2),
    "maximum": _AllowedFunction(np.maximum, 2),
    "pow": _AllowedFunction(np.power, 2),
    "clip": _AllowedFunction(clip, 3),
    "where": _AllowedFunction(where, 3),
}
CONSTANTS = {"pi": math.pi, "e": math.e}
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Mod, ast.Pow)
_COMPARISONS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)
#: A name such as x2 is a state's name, and then an axis that is counted from 1.
_STATE_AND_AXIS = re.compile(r"(?P<state>[a-z]+)(?P<axis>[1-9][0-9]?)")


class ExpressionSignature(NamedTuple):
    """The arguments that the function of every expression of one kind takes first."""

    arguments: tuple[str, ...]
    #: The names of two states, each with the argument that holds all its axes. An expression may
    #: use an axis by a name such as x1 or x2, and `distance` is that between the two states.
    states: tuple[tuple[str, str], tuple[str, str]]


OF_KERNEL = ExpressionSignature(arguments=("x", "y"), states=(("x", "x"), ("y", "y")))
#: In a formula, x and target are one axis at a time, so the whole states are further arguments.
OF_FORMULA = ExpressionSignature(
    arguments=("x", "t", "target", "_x", "_target"), states=(("x", "_x"), ("target", "_target"))
)


class Expression(NamedTuple):
    """A user's expression as a Python function, with the facts about its text that others need."""

    #: The function takes its signature's arguments, and then the expression's other names, sorted.
    shape: Shape
    #: The text in a standard spelling, so that spaces and needless brackets don't change a key.
    canonical: str
    #: The variables and parameters that the expression uses.
    names: frozenset[str]
    #: The names such as x2 that it takes from the states, each with its axis from 1. The name
    #: `distance` is here too if it is used, with 0.
    parts: dict[str, int]
    #: The syntax tree of the function's result, which has only allowed nodes.
    body: ast.expr


@functools.cache
def compile_expression(
    text: str, signature: ExpressionSignature = OF_KERNEL, parameters: frozenset[str] = frozenset()
) -> Expression:
    """Turn a user's mathematical expression into a function, without ever running the text.

    `parameters` are the names of the user's own parameters. One that is called x1 or `distance`
    hides the usual meaning of that name. Raises `ValueError`, with the reason, for a text that
    is anything but mathematics.
    """
    tree = _parse(text)
    translator = _SafeTranslator(dict(signature.states), parameters)
    body = translator.translate(tree.body, depth=0)
    further_arguments = sorted(translator.names.difference(signature.arguments))
    return Expression(
        shape=_make_function([*signature.arguments, *further_arguments], body, {}),
        canonical=ast.unparse(tree),
        names=frozenset(translator.names),
        parts=translator.parts,
        body=body,
    )


def in_single_precision(
    expression: Expression, functions: Mapping[str, Callable[..., Any]]
) -> Shape:
    """Make an expression's function again, with numbers of single precision.

    `functions` take the place of the usual ones of the same names. Those named "pow" and "mod" also
    stand for the operators ** and %.
    """
    code = expression.shape.__code__
    arguments = list(code.co_varnames[: code.co_argcount])
    body = _OperatorsAsCalls().visit(copy.deepcopy(expression.body))
    return _make_function(arguments, body, {"number": np.float32, "mod": np.mod, **functions})


class _OperatorsAsCalls(ast.NodeTransformer):
    """Rewrites % and ** as calls. The small whole powers stay, since they become products."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        """Return the node that replaces one arithmetic operation, after rewriting its operands."""
        self.generic_visit(node)
        if isinstance(node.op, ast.Mod):
            return _call("mod", node.left, node.right)
        if isinstance(node.op, ast.Pow) and not isinstance(node.right, ast.Constant):
            return _call("pow", node.left, node.right)
        return node


def _parse(text: str) -> ast.Expression:
    """Parse a text as a Python expression, or raise `ValueError` if it is too long or malformed.

    The text may span several lines, each with its own comment, and may have the typographic minus.
    """
    if len(text) > MAX_LENGTH:
        raise ValueError(f"has {len(text):,} characters, and the limit is {MAX_LENGTH:,}")
    # Once the lines are joined, a comment would hide all the terms after it.
    without_comments = " ".join(line.partition("#")[0] for line in text.splitlines())
    one_line = " ".join(without_comments.replace("−", "-").split())
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(one_line, mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise ValueError(f"can't read {brief(text)}: {getattr(error, 'msg', error)}") from None


def _make_function(
    arguments: list[str], body: ast.expr, replacements: Mapping[str, Callable[..., Any]]
) -> Shape:
    """Compile `lambda arguments: body`, in a scope that has the allowed functions and no built-ins.

    Their names there start with an underscore. An expression may not spell such a name, so none of
    its parameters can hide one. `replacements` take the place of the functions of the same names.
    """
    signature = ast.arguments(
        posonlyargs=[],
        args=[ast.arg(name) for name in arguments],
        kwonlyargs=[],
        kw_defaults=[],
        defaults=[],
    )
    tree = ast.fix_missing_locations(ast.Expression(ast.Lambda(signature, body)))
    scope = {
        **{f"_{name}": function.implementation for name, function in FUNCTIONS.items()},
        "_component": component,
        "_distance": distance,
        "_number": np.float64,
        **{f"_{name}": function for name, function in replacements.items()},
        "__builtins__": {},
        "__name__": __name__,
    }
    return eval(compile(tree, "<expression>", "eval"), scope)


class _SafeTranslator:
    """Rebuilds the syntax tree of a user's expression from allowed nodes, and refuses all others.

    Every value in the new tree is a float, even the 1 or 0 of a comparison, so that no arithmetic
    on huge integers can hang the process. `names` and `parts` collect the names that were met.
    """

    def __init__(self, states: dict[str, str], parameters: frozenset[str]) -> None:
        """`states` maps each state's name to the argument that holds it, as in a signature."""
        self.names: set[str] = set()
        self.parts: dict[str, int] = {}
        self._states = {name: ast.Name(argument, ast.Load()) for name, argument in states.items()}
        self._parameters = parameters
        self._nodes = 0

    def translate(self, node: ast.expr, depth: int) -> ast.expr:
        """Return the safe equivalent of a node that lies `depth` levels down in an expression.

        Raises `ValueError` if the node is not plain mathematics, or the tree is too large.
        """
        self._nodes += 1
        if depth > MAX_DEPTH or self._nodes > _MAX_NODES:
            raise ValueError(f"is nested too deeply: the limit is {MAX_DEPTH} levels")
        below = depth + 1

        match node:
            case ast.Constant(value) if _is_allowed_number(value):
                return _number(value)
            case ast.Name(name):
                return self._translate_name(name)
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return ast.UnaryOp(sign, self.translate(operand, below))
            case ast.UnaryOp(ast.Not(), operand):
                return _comparison(self.translate(operand, below), ast.Eq(), _number(0))
            case ast.BinOp():
                return self._translate_arithmetic(node, below)
            case ast.Compare():
                return self._translate_comparisons(node, below)
            case ast.BoolOp():
                return self._translate_and_or(node, below)
            case ast.IfExp(test, if_true, if_false):
                branches = [self.translate(child, below) for child in (test, if_true, if_false)]
                return _call("where", *branches)
            case ast.Call(ast.Name(name), arguments, keywords=[]):
                return _checked_call(name, [self.translate(child, below) for child in arguments])
        raise _not_allowed(node)

    def _translate_arithmetic(self, node: ast.BinOp, depth: int) -> ast.expr:
        """Translate +, -, *, /, % or **, with operands at `depth`. Other operators are refused."""
        match node:
            case ast.BinOp(base, ast.Pow(), ast.Constant(int(power))) if power in _SMALL_POWERS:
                return ast.BinOp(self.translate(base, depth), ast.Pow(), ast.Constant(power))
            case ast.BinOp(left, operator, right) if isinstance(operator, _ARITHMETIC):
                return ast.BinOp(
                    self.translate(left, depth), operator, self.translate(right, depth)
                )
            case ast.BinOp(op=ast.BitXor()):
                raise ValueError("write a power with **, not ^")
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                raise ValueError("join conditions with `and` and `or`, not & and |")
        raise _not_allowed(node)

    def _translate_comparisons(self, node: ast.Compare, depth: int) -> ast.expr:
        """Translate a chain such as a < b <= c into the minimum of its links, each 1.0 or 0.0.

        Unlike Python's own chain, that works on arrays. The operands lie at `depth`.
        """
        if not all(isinstance(operator, _COMPARISONS) for operator in node.ops):
            raise _not_allowed(node)
        neighbours = itertools.pairwise([node.left, *node.comparators])
        links = [
            _comparison(self.translate(left, depth), operator, self.translate(right, depth))
            for operator, (left, right) in zip(node.ops, neighbours, strict=True)
        ]
        return _reduce_pairwise("min", links)

    def _translate_and_or(self, node: ast.BoolOp, depth: int) -> ast.expr:
        """Translate `and` or `or` into the minimum or maximum of truth values, each 1.0 or 0.0.

        Unlike Python's own operators, those work on arrays. The operands lie at `depth`.
        """
        truths = [
            _comparison(self.translate(operand, depth), ast.NotEq(), _number(0))
            for operand in node.values
        ]
        return _reduce_pairwise("min" if isinstance(node.op, ast.And) else "max", truths)

    def _translate_name(self, name: str) -> ast.expr:
        """Translate a constant, `distance`, an axis such as x2, or a variable, and note its use."""
        if name in CONSTANTS:
            return _number(CONSTANTS[name])
        if name.startswith("_") or name in FUNCTIONS:
            raise ValueError(f"{name} can't be used as a number")
        if name not in self._parameters:
            if name == "distance":
                self.parts[name] = 0
                return _call("distance", *self._states.values())
            match = _STATE_AND_AXIS.fullmatch(name)
            if match and match["state"] in self._states:
                axis = int(match["axis"])
                self.parts[name] = axis
                return _call("component", self._states[match["state"]], ast.Constant(axis - 1))
        self.names.add(name)
        return ast.Name(name, ast.Load())


def _is_allowed_number(value: Any) -> bool:
    """Tell whether a literal is a real number that a float can hold. True and False are not."""
    return type(value) in (int, float) and abs(value) < _LARGEST_NUMBER


def _not_allowed(node: ast.expr) -> ValueError:
    """Make the error for a part of a user's expression that is not plain mathematics."""
    return ValueError(
        f"{brief(ast.unparse(node))} is not allowed. An expression holds numbers, x, y, "
        "parameters, arithmetic, comparisons and functions such as exp(...)."
    )


def _checked_call(name: str, arguments: list[ast.expr]) -> ast.expr:
    """Build the node for a call that a user wrote, if the function is allowed and takes so many.

    `min` and `max` take any number of arguments from two. Raises `ValueError` otherwise.
    """
    if name not in FUNCTIONS:
        valid = suggest(name, FUNCTIONS, most=len(FUNCTIONS))
        raise ValueError(f"unknown function {name}. {valid}")
    arity = FUNCTIONS[name].arity
    if name in ("min", "max") and len(arguments) > arity:
        return _reduce_pairwise(name, arguments)
    if len(arguments) != arity:
        raise ValueError(f"{name} takes {arity} arguments, not {len(arguments)}")
    return _call(name, *arguments)


def _call(name: str, *arguments: ast.expr) -> ast.expr:
    """Build the node for `_name(*arguments)`. An expression's scope has its functions so named."""
    return ast.Call(ast.Name(f"_{name}", ast.Load()), list(arguments), [])


def _reduce_pairwise(name: str, values: list[ast.expr]) -> ast.expr:
    """Build nested calls that combine all values with a function of two, such as "min".

    The list is halved at each level, which keeps the syntax tree shallow.
    """
    if len(values) == 1:
        return values[0]
    half = len(values) // 2
    return _call(name, _reduce_pairwise(name, values[:half]), _reduce_pairwise(name, values[half:]))


def _number(value: Any) -> ast.expr:
    """Build the node for a number as a NumPy float, which overflows to inf and never raises."""
    return _call("number", ast.Constant(float(value)))


def _comparison(left: ast.expr, operator: ast.cmpop, right: ast.expr) -> ast.expr:
    """Build the node for one comparison, multiplied by 1.0 so that its value is a float."""
    return ast.BinOp(_number(1), ast.Mult(), ast.Compare(left, [operator], [right]))
