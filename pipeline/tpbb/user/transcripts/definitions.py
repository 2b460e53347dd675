"""Finds a function's definition in its source, and rewrites it to stand alone in a transcript."""

import __future__

import ast
import copy
import functools
import inspect
import warnings
from types import CodeType, FunctionType
from typing import Any, NamedTuple

from tpbb.user.transcripts.references import Definition, walk_code

_FUNCTION_NODES = ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda


class Source(NamedTuple):
    """A function's definition, without comments, decorators, annotations and defaults."""

    definition: Definition
    #: The source of an enclosure, which takes the free variables and returns the function.
    text: str


def extract_source(function: FunctionType, name: str) -> Source | None:
    """Return a function's source, with `name` for both the function and its enclosure.

    The result is None unless the function's file, or its input at a prompt, compiles to exactly
    the code that is running.
    """
    code = function.__code__
    original = _find_definition(function)
    if original is None:
        return None
    definition = _bare_definition(original, name)
    enclosure: Any = ast.parse(f"def {name}({', '.join(code.co_freevars)}): pass").body[0]
    if isinstance(definition, ast.Lambda):
        enclosure.body = [ast.Return(definition)]
    else:
        enclosure.body = [definition, ast.Return(ast.Name(name))]
    text = ast.unparse(enclosure)
    return Source(definition, text) if _uses_same_names(text, name, code) else None


def _bare_definition(original: Definition, name: str) -> Definition:
    """Copy a function's syntax tree under a new name, without decorators, annotations or defaults.

    Those are evaluated when a function is defined, and may use names that a transcript lacks.
    """
    definition = copy.deepcopy(original)
    definition.args.defaults = []
    definition.args.kw_defaults = [None] * len(definition.args.kwonlyargs)
    if not isinstance(definition, ast.Lambda):
        definition.name = name
        definition.type_params = []
        definition.decorator_list = []
        definition.returns = None
        for argument in ast.walk(definition.args):
            if isinstance(argument, ast.arg):
                argument.annotation = None
    return definition


def _find_definition(function: FunctionType) -> Definition | None:
    """Find the `def` or `lambda` in a function's file that compiles to exactly this code.

    The result is None if there is no such file, or if the function was edited since its import.
    """
    code = function.__code__
    try:
        lines, _ = inspect.findsource(function)
    except OSError:
        return None
    module = _parse("".join(lines))
    if module is None:
        return None
    for statement in module.body:
        if not _first_line(statement) <= code.co_firstlineno <= (statement.end_lineno or 0):
            continue
        definition = _definition_at_position(statement, code)
        if definition is None:
            continue
        # A notebook compiles each statement alone, which can give other code than a file does.
        flags = _get_future_flags(code)
        if code in _compiled_codes(module, flags) or code in _compiled_codes(statement, flags):
            return definition
    return None


def _definition_at_position(statement: ast.stmt, code: CodeType) -> Definition | None:
    """Return the `def` or `lambda` within a statement that has this code's name and position."""
    for node in ast.walk(statement):
        if not isinstance(node, _FUNCTION_NODES) or _first_line(node) != code.co_firstlineno:
            continue
        if not isinstance(node, ast.Lambda) and node.name == code.co_name:
            return node
        if isinstance(node, ast.Lambda) and _is_code_of_lambda(code, node):
            return node
    return None


def _first_line(node: ast.stmt | Definition) -> int:
    """Return the line on which a statement or a lambda starts, counting any decorators."""
    decorators = getattr(node, "decorator_list", [])
    return min(part.lineno for part in [node, *decorators])


def _is_code_of_lambda(code: CodeType, node: ast.Lambda) -> bool:
    """Tell whether code comes from this lambda, and not from another one on the same line.

    One of the code's instructions then has exactly the source position of the lambda's body.
    """
    body = node.body
    position = (body.lineno, body.end_lineno, body.col_offset, body.end_col_offset)
    return code.co_name == "<lambda>" and position in code.co_positions()


@functools.lru_cache(32)
def _parse(text: str) -> ast.Module | None:
    """Parse a file's source without any warning, or return None if it is not valid Python."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text)
    except SyntaxError, ValueError:
        return None


@functools.lru_cache(64)
def _compiled_codes(node: ast.Module | ast.stmt, flags: int) -> list[CodeType]:
    """Compile a module or one statement without running it, and list all code objects in it.

    The list is empty if it can't be compiled.
    """
    module = node if isinstance(node, ast.Module) else ast.Module([node], type_ignores=[])
    try:
        with warnings.catch_warnings(action="ignore"):
            return list(walk_code(compile(module, "<source>", "exec", flags, dont_inherit=True)))
    except SyntaxError:
        return []


def _uses_same_names(text: str, name: str, code: CodeType) -> bool:
    """Tell whether a rewritten function uses the same globals and closure as the original code.

    `text` defines the enclosure `name`, which takes the free variables and returns that function.
    Taking a definition out of its surroundings can change what its names refer to.
    """
    namespace: dict[str, Any] = {}
    with warnings.catch_warnings(action="ignore"):
        compiled = compile(text, "<definition>", "exec", _get_future_flags(code), dont_inherit=True)
    exec(compiled, namespace)
    placeholders = [None] * len(code.co_freevars)
    rewritten = namespace[name](*placeholders).__code__
    same_closure = rewritten.co_freevars == code.co_freevars
    return same_closure and _collect_names(rewritten) == _collect_names(code)


def _collect_names(code: CodeType) -> set[str]:
    return {name for nested_code in walk_code(code) for name in nested_code.co_names}


def _get_future_flags(code: CodeType) -> int:
    """Return the flags of `compile` that a notebook's cell may inherit from an earlier cell."""
    return code.co_flags & __future__.annotations.compiler_flag
