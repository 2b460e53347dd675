"""Turns a `functools.partial` into the source of a plain function, which calls what it wraps.

The plain function takes only the parameters that the partial leaves free. Numba can compile it as a
kernel, and no setting, such as a kernel's default `radius`, can replace a value that was bound.
"""

import functools
import inspect
import numbers
from annotationlib import Format
from typing import Any, NamedTuple

_BY_POSITION = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


class Wrapper(NamedTuple):
    """A Wrapper is a plain function that stands for a partial, ready to go into a transcript."""

    #: The source of an enclosure that returns the function, as in `definitions.Source`.
    source: str
    #: The wrapped function and the bound values, by the global names that the source uses.
    namespace: dict[str, Any]
    defaults: tuple[Any, ...]


def wrapped_function(partial: functools.partial[Any]) -> Any:
    """Return the function whose arguments a partial binds, without any `numba.njit` around it."""
    return getattr(partial.func, "py_func", partial.func)


def get_signature(function: Any, *, follow_wrapped: bool = False) -> inspect.Signature:
    """Return a signature without evaluating its annotations, whose names may be undefined."""
    return inspect.signature(
        function, follow_wrapped=follow_wrapped, annotation_format=Format.STRING
    )


def free_parameters(partial: functools.partial[Any]) -> list[inspect.Parameter]:
    """List the parameters that a partial leaves without a value.

    Raises `ValueError` if its function doesn't take the arguments that it binds.
    """
    signature = get_signature(wrapped_function(partial))
    try:
        bound = signature.bind_partial(*partial.args, **partial.keywords).arguments
    except TypeError as error:
        raise ValueError(
            f"{name_of(partial)} binds what its function can't take: {error}"
        ) from None
    return [
        parameter
        for name, parameter in signature.parameters.items()
        if bound.get(name, functools.Placeholder) is functools.Placeholder
    ]


def leading_parameters(partial: functools.partial[Any]) -> list[str]:
    """Name the parameters that a caller can still pass by position.

    As in Python, they begin with the placeholders, and end at the first one that the partial binds
    by keyword.
    """
    parameters = list(get_signature(wrapped_function(partial)).parameters.values())
    names = [
        parameter.name
        for parameter, value in zip(parameters, partial.args, strict=False)
        if value is functools.Placeholder
    ]
    if len(names) < sum(value is functools.Placeholder for value in partial.args):
        raise ValueError(f"{name_of(partial)} has a Placeholder among its function's *args")
    for parameter in parameters[len(partial.args) :]:
        if parameter.kind not in _BY_POSITION or parameter.name in partial.keywords:
            break
        names.append(parameter.name)
    return names


def wrapper_of(partial: functools.partial[Any], name: str) -> Wrapper:
    """Return the plain function `name`, which passes its own and the bound arguments on."""
    namespace = {"_wrapped": wrapped_function(partial)}
    free = free_parameters(partial)
    leading = leading_parameters(partial)
    remaining_names = iter(leading)
    arguments = []
    for position, value in enumerate(partial.args):
        if value is functools.Placeholder:
            arguments.append(next(remaining_names))
        else:
            namespace[f"_bound_{position}"] = value
            arguments.append(f"_bound_{position}")
    arguments += remaining_names
    arguments += [f"{parameter.name}={parameter.name}" for parameter in free[len(leading) :]]
    for keyword in sorted(partial.keywords):  # Their order must not change the key.
        if not keyword.isidentifier():
            raise ValueError(f"a partial's keywords must be names, not {keyword!r}")
        namespace[f"_bound_{keyword}"] = partial.keywords[keyword]
        arguments.append(f"{keyword}=_bound_{keyword}")

    source = (
        f"def {name}():\n\n"
        f"    def {name}({', '.join(parameter.name for parameter in free)}):\n"
        f"        return _wrapped({', '.join(arguments)})\n"
        f"    return {name}"
    )
    optional = [parameter for parameter in free if parameter.default is not parameter.empty]
    return Wrapper(source, namespace, tuple(parameter.default for parameter in optional))


def name_of(function: Any) -> str:
    """Return a function's dotted path. A partial's is followed by its values: "my.pull(gain=2)"."""
    if not isinstance(function, functools.partial):
        return f"{normalize_module_name(function.__module__)}.{function.__qualname__}"
    arguments = list(map(_shown, function.args))
    arguments += [f"{name}={_shown(value)}" for name, value in sorted(function.keywords.items())]
    return f"{name_of(wrapped_function(function))}({','.join(arguments)})"


def normalize_module_name(name: str) -> str:
    """Return `__main__` for the main script, which `multiprocessing` renames in its children."""
    return "__main__" if name == "__mp_main__" else name


def _shown(value: Any) -> str:
    """Write a bound number or word for a partial's name. Any other value is left to its hash."""
    if value is functools.Placeholder:
        return "_"
    is_word = isinstance(value, str) and value.isidentifier()
    return str(value) if is_word or value is None or isinstance(value, numbers.Real) else "..."
