"""Writes a function's transcript, whose text calls the helpers that `loader` offers.

Each function, module and mutable value gets a variable, which is made first and filled afterwards.
Values that refer to each other, or that are shared, thus come back as they were.
"""

import base64
import builtins
import decimal
import enum
import fractions
import functools
import inspect
import math
import sys
from collections.abc import Iterable
from types import CellType, CodeType, FunctionType, LazyImportType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from tpbb.user.transcripts import definitions, libraries, partials, references
from tpbb.user.transcripts.references import Dependencies, Reference

#: A larger array is written in Base64, and not number by number.
READABLE_SIZE = 1000
#: A function without source is written as these attributes of its code, each after "co_".
_CODE_FIELDS = (
    "argcount",
    "posonlyargcount",
    "kwonlyargcount",
    "nlocals",
    "stacksize",
    "flags",
    "code",
    "consts",
    "names",
    "varnames",
    "freevars",
    "cellvars",
    "name",
    "linetable",
    "exceptiontable",
)


class Transcript(NamedTuple):
    """A user's function, written down as a program that builds it again from nothing."""

    #: The program, which leaves the function in its variable `function`.
    text: str
    #: The dotted paths of the libraries' parts that the function may use.
    uses: tuple[str, ...]
    #: The functions that are held as bytecode, since their source is nowhere to be found.
    without_source: tuple[str, ...]


def transcribe(function: FunctionType | functools.partial[Any]) -> Transcript:
    """Write a user's function, with its helpers and the values they use, as a program's text.

    The hash of that text stands for the function in its runs' keys. Raises `ValueError`, with its
    name, if the function uses anything that the text can't capture, such as a file or the clock.
    """
    writer = _TranscriptWriter()
    if isinstance(function, functools.partial):
        variable = writer.partial_as_function(function)
    else:
        variable = writer.function(function)
    writer.write_class_attributes()
    uses = writer.check_library_paths()
    text = "\n".join([*writer.statements, f"function = {variable}", ""])
    return Transcript(text, uses, tuple(writer.without_source))


class _TranscriptVariable(NamedTuple):
    """The name of a transcript's variable, with the original object that it stands for."""

    name: str
    #: The object is held here so that no other can take its id while the transcript is written.
    original: Any


class _TranscriptWriter:
    """Collects the statements of a program that rebuilds a user's function and all that it uses.

    A method that writes a value adds any statements that the value needs, and returns the source
    of an expression for it. `where` is how the user's code names that value, for a message.
    """

    def __init__(self, *, follows_annotations: bool = True) -> None:
        self._follows_annotations = follows_annotations
        self.statements: list[str] = []
        #: The names of the functions that had to be written as bytecode.
        self.without_source: list[str] = []
        #: The variable of each object that has one, by the object's id.
        self._variables: dict[int, _TranscriptVariable] = {}
        #: Each (variable, attribute) that a statement sets. "*" stands for all of a module's names.
        self._assigned: set[tuple[str, str]] = set()
        #: The dotted paths of the library objects that the text names.
        self._paths: list[str] = []
        #: The library modules that are passed around whole, and the names that may be looked up.
        self._whole_libraries: list[ModuleType] = []
        self._attribute_names: set[str] = set()
        #: The users' enums and named tuples that have been written, by their variables.
        self._classes: dict[str, type] = {}

    def check_library_paths(self) -> tuple[str, ...]:
        """Return the dotted paths of all library objects that the written functions may use.

        Of a module that is passed around whole, that is every attribute that any of them mentions.
        Raises `ValueError` if one of them reads external state.
        """
        paths = list(self._paths)
        for module in self._whole_libraries:
            mentioned = sorted(self._attribute_names.intersection(dir(module)))
            paths += [f"{module.__name__}.{name}" for name in mentioned]
        for path in filter(libraries.reads_the_outside, paths):
            raise ValueError(
                f"it uses {path.removeprefix('builtins.')}, so a change in what it reads would go "
                "unnoticed. Read that into a constant at the top of its file."
            )
        return tuple(dict.fromkeys(paths))

    def write_class_attributes(self) -> None:
        """Write the constants in the bodies of enums and named tuples that any function names."""
        while pending := [
            (variable, name, kind)
            for variable, kind in self._classes.items()
            for name in sorted(self._attribute_names.intersection(_list_class_constants(kind)))
            if (variable, name) not in self._assigned
        ]:
            for variable, name, kind in pending:
                self._assign(variable, name, vars(kind)[name], f"{kind.__name__}.{name}")

    def value(self, value: Any, where: str) -> str:
        """Write any value into the transcript, and return the source of an expression for it.

        Raises `ValueError` for a kind of value that can't be written, and calls it `where`.
        """
        value = _resolve_lazy_import(value, where)
        if inspect.ismodule(value):
            return self._whole_module(value, where)
        if id(value) in self._variables:
            return self._variables[id(value)].name
        for write in self._number_or_text, self._container, self._record, self._callable:
            expression = write(value, where)
            if expression is not None:
                return expression
        raise _unsupported_value_error(value, where)

    # Functions

    def function(self, function: FunctionType) -> str:
        """Write a user's function and all that it refers to, and return the name of its variable.

        The definition comes first, so that whatever it refers to may refer back to it.
        """
        code = function.__code__
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        variable, dependencies = self._definition(function, cells)
        self._attribute_names |= dependencies.attribute_names
        self._note_imports(dependencies.imports, code.co_name)
        self._defaults_and_attributes(function, variable)
        # The order is part of the key: first the globals, and then the closure by name.
        for reference in sorted(
            dependencies.references, key=lambda use: "" if use.is_global else use.path[0]
        ):
            if not reference.in_annotation or self._can_write_annotation(function, reference):
                self._write_reference(function, reference)
        return variable

    def partial_as_function(self, partial: functools.partial[Any]) -> str:
        """Write a plain function that does what a partial does, and return its variable's name."""
        variable = self._new_variable(partial, "partial")
        wrapper = partials.wrapper_of(partial, variable)
        module = self._module(wrapper.namespace)
        self.statements.append(f"\n@defined_in({module})\n{wrapper.source}\n")
        where = f"an argument of {partials.name_of(partial)}"
        if wrapper.defaults:
            self._assign(variable, "__defaults__", wrapper.defaults, where)
        for name, value in wrapper.namespace.items():
            self._assign(module, name, value, where)
        return variable

    def _definition(
        self, function: FunctionType, cells: dict[str, CellType]
    ) -> tuple[str, Dependencies]:
        """Write the statement that defines a function. Return its variable and its dependencies.

        The statement holds the source if that can be found, and else the bytecode. It ties the
        function to stand-ins for its module and its closure's `cells`, which are filled later.
        """
        code = function.__code__
        module = self._module(function.__globals__)
        cell_arguments = [f"{name}={self._cell(cell)}" for name, cell in cells.items()]
        arguments = ", ".join([module, *cell_arguments])
        variable = self._new_variable(function, code.co_name.strip("<>_") or "function")
        source = definitions.extract_source(function, variable)
        if source:
            self.statements.append(f"\n@defined_in({arguments})\n{source.text}\n")
            return variable, references.find_in_source(source.definition, code.co_freevars)
        self.without_source.append(code.co_name)
        self.statements.append(f"{variable} = bind({self._code(code)}, {arguments})")
        return variable, references.find_in_bytecode(code)

    def _defaults_and_attributes(self, function: FunctionType, variable: str) -> None:
        """Write the statements that give the function in `variable` its defaults and attributes."""
        function_name = function.__code__.co_name
        for name in "__defaults__", "__kwdefaults__":
            defaults = getattr(function, name)
            if defaults:
                self._assign(variable, name, defaults, f"a default of {function_name}")
        for name, value in list(vars(function).items()):
            self._assign(variable, name, value, f"{function_name}.{name}")

    def _can_write_annotation(self, function: FunctionType, reference: Reference) -> bool:
        """Tell whether a transcript can hold the value that a nested annotation refers to.

        Such a value is optional. It matters only to code that inspects it, as `dataclass` does.
        """
        if not self._follows_annotations:
            return False
        trial = _TranscriptWriter(follows_annotations=False)
        try:
            trial._write_reference(function, reference)
            trial.check_library_paths()
        except ValueError:
            return False
        return True

    def _write_reference(self, function: FunctionType, reference: Reference) -> None:
        """Write the value of a global or a closure variable that a function uses.

        Most built-ins are only noted as used. `open` comes from another module, so it is written
        and can be replaced. An unbound name is skipped: the function assigns it itself, or else
        fails as the original would.
        """
        name = reference.path[0]
        if not reference.is_global:
            cell = (function.__closure__ or ())[function.__code__.co_freevars.index(name)]
            if cell != CellType():
                self._follow(self._cell(cell), "cell_contents", cell.cell_contents, reference.path)
            return
        if name == "__name__":
            value = partials.normalize_module_name(function.__globals__.get(name, "builtins"))
        elif name in function.__globals__:
            value = _resolve_lazy_import(function.__globals__[name], name)
        elif hasattr(builtins, name):
            value = getattr(builtins, name)
            if getattr(value, "__module__", None) == "builtins":
                self._paths.append(f"builtins.{name}")
                return
        else:
            return
        self._follow(self._module(function.__globals__), name, value, reference.path)

    def _note_imports(self, modules: list[str], function_name: str) -> None:
        """Note the libraries that a function imports in its body, so that their use is checked.

        Raises `ValueError` if it imports a user's module or a random generator there. That import
        would bypass the transcript, so the module would not be keyed, nor the generator seeded.
        """
        for name in modules:
            if not libraries.is_library(name) or libraries.is_a_generator(f"{name}."):
                raise ValueError(f"import {name} at the top of its file, not in {function_name}")
            self._whole_libraries.append(libraries.resolve(name))

    def _cell(self, cell: CellType) -> str:
        """Return the variable for a closure's cell. Functions that share the cell share it too."""
        return self._made_once(cell, "cell", "cell()")

    def _code(self, code: CodeType) -> str:
        """Return an expression that rebuilds a code object, in this version of Python only."""
        arguments = [
            f"co_{field}={self.value(getattr(code, f'co_{field}'), code.co_name)}"
            for field in _CODE_FIELDS
        ]
        return f"bytecode({sys.version_info[:2]}, {', '.join(arguments)})"

    def _callable(self, value: Any, where: str) -> str | None:
        """Return an expression for a function, a code object or a known wrapper, or else None.

        A user's function is written out in full, and a library's is referred to by its path.
        """
        if _is_users_function(value):
            return self.function(value)
        path = libraries.path_of(value)
        if path:
            return self._library(path)
        if inspect.iscode(value):
            return self._code(value)
        if type(value) is functools.partial:
            arguments = self._items([value.func, value.args, value.keywords], where)
            return f"partial({arguments})"
        if type(value) is np.vectorize:
            options = {name: getattr(value, name) for name in ("otypes", "excluded", "signature")}
            function = self.value(value.pyfunc, where)
            return f"library('numpy.vectorize')({function}, **{self.value(options, where)})"
        if type(value).__module__.startswith(("numba.", "functools")):
            return self._wrapped(value, where)
        return None

    def _wrapped(self, value: Any, where: str) -> str | None:
        """Return an expression for the Python function inside a wrapper, or None for other values.

        `numba.njit` and `functools.cache` only add speed, so they are dropped. `numba.vectorize`
        changes what the function takes, so the loader's `elementwise` stands for it.
        """
        if type(value).__name__ == "DUFunc":
            return f"elementwise({self.value(value.__wrapped__, where)})"
        if hasattr(value, "py_func") or hasattr(value, "cache_info"):
            return self.value(value.__wrapped__, where)
        return None

    # Modules

    def _follow(self, holder: str, name: str, value: Any, reference: tuple[str, ...]) -> None:
        """Write the statement `holder.name = value`, for a value that the user's code refers to.

        `reference` is how the code names it, followed by the attributes looked up on it, such as
        ("np", "linalg", "norm"). Of a module, only that chain of attributes is written.
        """
        if not inspect.ismodule(value) or len(reference) == 1:
            self._assign(holder, name, value, reference[0])
            return
        variable = self._module(vars(value))
        self._assign_expression(holder, name, variable)
        owner, attribute, *rest = reference
        _resolve_lazy_import(vars(value).get(attribute), f"{owner}.{attribute}")
        if not hasattr(value, attribute):
            return
        member = getattr(value, attribute)
        # A user may have put a number or a function of their own into a library's module.
        may_be_users = type(member) in (int, float) or _is_users_function(member)
        needs_following = may_be_users or inspect.ismodule(member)
        if libraries.is_library(value.__name__) and not needs_following:
            path = f"{value.__name__}.{attribute}"
            self._assign_expression(variable, attribute, self._library(path))
        else:
            self._follow(variable, attribute, member, (f"{owner}.{attribute}", *rest))

    def _whole_module(self, module: ModuleType, where: str) -> str:
        """Write a module that the user's code passes around as a value, and return its variable.

        Any of its names might be looked up. So all of a user's module is written, and a library's
        stand-in falls back on the library itself.
        """
        variable = self._module(vars(module))
        if (variable, "*") in self._assigned:
            return variable
        self._assigned.add((variable, "*"))
        if libraries.is_library(module.__name__):
            self._whole_libraries.append(module)
            self.statements.append(f"fall_back({variable}, {module.__name__!r})")
            return variable
        for name, value in list(vars(module).items()):
            if not name.startswith("__") and name.isidentifier():
                self._assign(variable, name, value, f"{where}.{name} (it takes all of {where})")
        return variable

    def _module(self, namespace: dict[str, Any]) -> str:
        """Return the variable for the stand-in of the module that has this dict of globals."""
        return self._made_once(namespace, "module", "module()")

    def _library(self, path: str) -> str:
        """Return an expression for the library object with this dotted path, and note its use."""
        self._paths.append(path)
        return f"library({path!r})"

    # Data

    def _number_or_text(self, value: Any, where: str) -> str | None:
        """Return an exact expression for a number, text or similar plain value, or else None."""
        kind = type(value)
        if value is None or value is Ellipsis or kind in (bool, int, str, bytes, range):
            return repr(value)
        if kind is float:
            return repr(value) if math.isfinite(value) else f"float('{value}')"
        if kind is complex:
            return f"complex({self._items([value.real, value.imag], where)})"
        if kind in (fractions.Fraction, decimal.Decimal):
            return f"library('{kind.__module__}.{kind.__name__}')('{value}')"
        if kind is sentinel:
            return self._made_once(value, "sentinel", f"sentinel({value.__name__!r})")
        if value is functools.Placeholder:
            return self._library("functools.Placeholder")
        if isinstance(value, np.generic):
            return f"{self._array(np.asarray(value), where)}[()]"
        if isinstance(value, np.dtype) and value.names is None:
            return f"library('numpy.dtype')({value.str!r})"
        return None

    def _container(self, value: Any, where: str) -> str | None:
        """Return an expression for a built-in container, slice or array, or else None.

        A mutable one gets a variable, so that all who shared the original share the copy.
        """
        kind = type(value)
        if kind is tuple:
            return f"({self._items(value, where)},)" if value else "()"
        if kind is slice:
            return f"slice({self._items([value.start, value.stop, value.step], where)})"
        if kind is frozenset:
            return f"frozenset([{self._members(value, where)}])"
        if kind is frozendict:
            return f"frozendict([{self._items(value.items(), where)}])"
        if kind is np.ndarray and not value.dtype.hasobject:
            return self._made_once(value, "array", self._array(value, where))
        if kind in (list, set, dict):
            return self._mutable_container(value, where)
        return None

    def _mutable_container(self, value: Any, where: str) -> str:
        """Write a list, set or dict, and return the name of its variable.

        It is made empty and filled by a later statement, since its items may refer back to it.
        """
        kind = type(value)
        variable = self._made_once(value, kind.__name__, f"{kind.__name__}()")
        if kind is list:
            self.statements.append(f"{variable}.extend([{self._items(value, where)}])")
        elif kind is set:
            self.statements.append(f"{variable}.update([{self._members(value, where)}])")
        else:
            self.statements.append(f"{variable}.update([{self._items(value.items(), where)}])")
        return variable

    def _array(self, array: np.ndarray, where: str) -> str:
        """Return an expression that rebuilds a NumPy array exactly.

        A small array of ordinary real numbers is written readably, and any other as Base64 bytes.
        """
        dtype = np.lib.format.dtype_to_descr(array.dtype)
        fits_python_numbers = array.dtype.kind in "biuf" and array.itemsize <= 8
        if fits_python_numbers and array.size <= READABLE_SIZE:
            content = f"[{self._items(array.ravel().tolist(), where)}]"
        else:
            content = repr(base64.b64encode(array.tobytes()).decode())
        return f"array({dtype!r}, {array.shape}, {content})"

    def _record(self, value: Any, where: str) -> str | None:
        """Return an expression for an enum's member or a named tuple, or for the class of either.

        The result is None for any other value, and for a class to which the user added methods.
        """
        kind = value if inspect.isclass(value) else type(value)
        is_enum = issubclass(kind, enum.Enum) and bool(kind.__members__)
        is_named_tuple = kind.__bases__ == (tuple,) and hasattr(kind, "_fields")
        if not (is_enum or is_named_tuple) or _has_methods(kind):
            return None
        if value is not kind:
            contents = [value.value] if is_enum else value
            return f"{self.value(kind, where)}({self._items(contents, where)})"
        if is_named_tuple:
            defaults = tuple(kind._field_defaults.values())
            arguments = self._items([kind.__name__, kind._fields, defaults], where)
            variable = self._made_once(kind, "record", f"named_tuple({arguments})")
        else:
            members = tuple((name, member.value) for name, member in kind.__members__.items())
            arguments = self._items([kind.__name__, kind.__bases__, members], where)
            variable = self._made_once(kind, "enum", f"enumeration({arguments})")
        self._classes[variable] = kind
        return variable

    def _items(self, values: Iterable[Any], where: str) -> str:
        """Write each value into the transcript, and return their expressions joined by commas."""
        return ", ".join(self.value(value, where) for value in values)

    def _members(self, values: Iterable[Any], where: str) -> str:
        """Write a set's members, and return their expressions joined by commas.

        They are sorted, since a set's own order differs between processes and would change the key.
        """
        ordered = sorted(values, key=lambda value: getattr(value, "__qualname__", repr(value)))
        return self._items(ordered, where)

    # Statements

    def _new_variable(self, value: Any, stem: str) -> str:
        """Give an object the transcript's next variable, such as "list_3", and return its name."""
        variable = f"{stem}_{len(self._variables) + 1}"
        self._variables[id(value)] = _TranscriptVariable(variable, value)
        return variable

    def _made_once(self, value: Any, stem: str, expression: str) -> str:
        """Return an object's variable. The first time, write `variable = expression` for it.

        A new variable's name starts with `stem`.
        """
        if id(value) not in self._variables:
            self.statements.append(f"{self._new_variable(value, stem)} = {expression}")
        return self._variables[id(value)].name

    def _assign(self, holder: str, name: str, value: Any, where: str) -> None:
        """Write a value and the statement `holder.name = value`, unless that is done already.

        A module is written again, since it may be there with only a part of its names.
        """
        if (holder, name) not in self._assigned or inspect.ismodule(value):
            self._assign_expression(holder, name, self.value(value, where))

    def _assign_expression(self, holder: str, name: str, expression: str) -> None:
        """Add the statement `holder.name = expression`, unless that attribute is set already."""
        if (holder, name) not in self._assigned:
            self._assigned.add((holder, name))
            self.statements.append(f"{holder}.{name} = {expression}")


def _unsupported_value_error(value: Any, where: str) -> ValueError:
    """Make the error for a value that no transcript can hold, which the user calls `where`."""
    kind = f"the class {value.__name__}" if inspect.isclass(value) else f"a {type(value).__name__}"
    if libraries.is_a_generator(f"{type(value).__module__}."):
        advice = "Draw from np.random or random inside a controller. They are seeded for each run."
    else:
        advice = (
            "A function may refer to numbers, text, arrays, containers, enums, named tuples, other "
            "functions, NumPy and SciPy."
        )
    return ValueError(f"it uses {kind} as {where}, which can't be keyed. {advice}")


def _has_methods(kind: type) -> bool:
    """Tell whether the user gave an enum or a named tuple any method or property of its own.

    Python itself generates `__new__` for a named tuple, and `__annotate_func__` for annotations.
    """
    for name, attribute in vars(kind).items():
        # A property holds its function as `fget`, and a class or static method as `__func__`.
        function = getattr(attribute, "fget", None) or getattr(attribute, "__func__", attribute)
        if name not in ("__new__", "__annotate_func__") and _is_users_function(function):
            return True
    return False


def _list_class_constants(kind: type) -> list[str]:
    """List the public attributes of an enum or a named tuple that are not members or fields."""
    generated = getattr(kind, "__members__", None) or getattr(kind, "_fields", ())
    return [name for name in vars(kind) if not name.startswith("_") and name not in generated]


def _resolve_lazy_import(value: Any, name: str) -> Any:
    """Return the object that a `lazy import` of `name` stands for. Other values are unchanged."""
    if not isinstance(value, LazyImportType):
        return value
    try:
        return value.resolve()
    except (Exception, SystemExit) as error:
        raise ValueError(
            f"the lazy import of {name} failed: {type(error).__name__}: {error}"
        ) from None


def _is_users_function(value: Any) -> bool:
    """Tell whether a value is a Python function that the user wrote, and not a library's."""
    return inspect.isfunction(value) and not libraries.is_library(value.__globals__.get("__name__"))
