"""Lists the globals and closure variables that a function refers to, from its syntax tree.

The order of the references fixes a transcript's text, and so the keys of stored runs. It is defined
by the language, and not by a compiler: each scope's expressions in the order of evaluation, and
then the scopes nested in it.
"""

import ast
import dis
import inspect
import itertools
from collections.abc import Collection, Iterable, Iterator
from types import CodeType
from typing import NamedTuple

type Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
type _Comprehension = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp

#: The fields of each node whose order of evaluation differs from that of `ast.iter_fields`.
_EVALUATION_ORDER = {
    ast.Assign: ("value", "targets"),
    ast.For: ("iter", "target", "body", "orelse"),
    ast.AsyncFor: ("iter", "target", "body", "orelse"),
    ast.Try: ("body", "orelse", "handlers", "finalbody"),
}
#: The field in which each of these nodes binds a name without an `ast.Name`.
_BINDING_FIELDS = {
    ast.ExceptHandler: "name",
    ast.MatchAs: "name",
    ast.MatchStar: "name",
    ast.MatchMapping: "rest",
}
_LITERAL_NODES = ast.Constant, ast.Tuple, ast.UnaryOp, ast.BinOp


class Reference(NamedTuple):
    """One use of a name that is defined outside a function."""

    #: The name, and then the attributes that are looked up on it: ("np", "linalg", "norm").
    path: tuple[str, ...]
    #: False for a variable of the function's closure.
    is_global: bool = True
    #: Python evaluates an annotation only on request, so the function runs without its value.
    in_annotation: bool = False


class Dependencies(NamedTuple):
    """All that a function takes from outside, including its nested functions and classes."""

    references: list[Reference]
    #: The modules that it imports while it runs.
    imports: list[str]
    #: Every name that it might look up on an object. Strings count, since `getattr` takes them.
    attribute_names: set[str]


def find_in_source(definition: Definition, free_variables: Collection[str]) -> Dependencies:
    """Return the dependencies of a definition's body, whose closure has `free_variables`."""
    root = _Scope(parent=None)
    root.visit_body(definition)
    references = [
        reference._replace(is_global=binding == "global" or name not in free_variables)
        for scope in root.walk()
        for reference in scope.references
        if (binding := scope.resolve(name := reference.path[0])) != "local"
    ]

    imports: list[str] = []
    attribute_names: set[str] = set()
    for node in ast.walk(definition):
        match node:
            case ast.Import(names=aliases):
                imports += [alias.name for alias in aliases]
            case ast.ImportFrom(module=module, names=aliases, level=level):
                imports.append("." * level + (module or ""))
                attribute_names.update(alias.name for alias in aliases)
            case ast.Attribute(attr=str(name)) | ast.Constant(value=str(name)):
                attribute_names.add(name)
    return Dependencies(list(dict.fromkeys(references)), imports, attribute_names)


def find_in_bytecode(code: CodeType) -> Dependencies:
    """Return the dependencies of a function whose source is unavailable.

    An unfamiliar opcode can only add dependencies: any name that is not known to be an attribute
    or an import counts as a global, and any module whose use is unclear counts as a whole.
    """
    references: list[Reference] = []
    imports: list[str] = []
    attribute_names: set[str] = set()
    for nested_code in walk_code(code):
        instructions = list(dis.get_instructions(nested_code))
        attribute_names.update(value for value in nested_code.co_consts if isinstance(value, str))
        for index, instruction in enumerate(instructions):
            name = instruction.argval
            is_global = instruction.opcode in dis.hasname
            if instruction.opname == "IMPORT_NAME":
                imports.append(name)
            elif instruction.opname.endswith(("_ATTR", "IMPORT_FROM")):
                attribute_names.add(name)
            elif instruction.opname.startswith("STORE_"):
                continue
            elif is_global or (name in code.co_freevars and "_FAST" not in instruction.opname):
                loads = itertools.takewhile(_is_chained_attribute, instructions[index + 1 :])
                path = name, *(load.argval for load in loads)
                references.append(Reference(path, is_global, nested_code.co_name == "__annotate__"))
    return Dependencies(list(dict.fromkeys(references)), imports, attribute_names)


def _is_chained_attribute(instruction: dis.Instruction) -> bool:
    return instruction.opname == "LOAD_ATTR" and not instruction.is_jump_target


def walk_code(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object, and then every code object that is nested in it."""
    yield code
    for constant in filter(inspect.iscode, code.co_consts):
        yield from walk_code(constant)


class _Scope(ast.NodeVisitor):
    """Collects the names that one function, class body or comprehension binds and reads."""

    def __init__(self, parent: _Scope | None, node: ast.AST | None = None) -> None:
        self._parent = parent
        self._node = node
        self._children: list[_Scope] = []
        self._bound_names: set[str] = set()
        self._global_names: set[str] = set()
        self._nonlocal_names: set[str] = set()
        self._in_annotation: bool = parent is not None and parent._in_annotation
        #: Every name that the scope reads, whether it is local or not.
        self.references: list[Reference] = []
        if parent:
            parent._children.append(self)

    def walk(self) -> Iterator[_Scope]:
        yield self
        for child in self._children:
            yield from child.walk()

    def resolve(self, name: str, *, from_child: bool = False) -> str | None:
        """Return "local" or "global", or None if no scope in the function determines the name.

        A class body is invisible to its nested scopes. Until it assigns a name, it reads a global.
        """
        is_class = isinstance(self._node, ast.ClassDef)
        if not (is_class and from_child):
            if name in self._global_names:
                return "global"
            if name in self._bound_names - self._nonlocal_names:
                return "global" if is_class else "local"
        return self._parent.resolve(name, from_child=True) if self._parent else None

    def visit_body(self, definition: Definition) -> None:
        self._bound_names.update(parameter.arg for parameter in _list_parameters(definition.args))
        self._visit_all([definition.body])

    # References

    def visit_Name(self, node: ast.Name) -> None:
        if not isinstance(node.ctx, ast.Load):
            self._bound_names.add(node.id)
        if not isinstance(node.ctx, ast.Store):
            self._add_reference(node.id)

    def visit_Attribute(self, node: ast.Attribute) -> None:
        path = _get_dotted_path(node)
        if path:
            self._add_reference(*path)
        else:
            self.visit(node.value)

    def visit_Call(self, node: ast.Call) -> None:
        """Count `getattr(settings, "GAIN", 0)` as settings.GAIN, and not as all of the module."""
        match node:
            case ast.Call(
                func=ast.Name(id="getattr" | "hasattr"),
                args=[owner, ast.Constant(value=str(attribute)), *default],
            ) if (path := _get_dotted_path(owner)) and all(map(_is_literal, default)):
                self.visit(node.func)
                self._add_reference(*path, attribute)
            case _:
                self.generic_visit(node)

    def visit_AugAssign(self, node: ast.AugAssign) -> None:
        if isinstance(node.target, ast.Name):
            self._add_reference(node.target.id)
        self.generic_visit(node)

    def _add_reference(self, *path: str) -> None:
        self.references.append(Reference(path, in_annotation=self._in_annotation))

    # Bindings

    def visit_Global(self, node: ast.Global) -> None:
        self._global_names.update(node.names)

    def visit_Nonlocal(self, node: ast.Nonlocal) -> None:
        self._nonlocal_names.update(node.names)

    def visit_alias(self, node: ast.alias) -> None:
        self._bound_names.add(node.asname or node.name.partition(".")[0])

    def visit_NamedExpr(self, node: ast.NamedExpr) -> None:
        """Bind the target of `:=` outside any enclosing comprehensions."""
        self.visit(node.value)
        scope = self
        while scope._parent and hasattr(scope._node, "generators"):
            scope = scope._parent
        scope.visit(node.target)

    # Nested scopes

    def visit_FunctionDef(self, node: Definition) -> None:
        parameters = node.args
        decorators = getattr(node, "decorator_list", [])
        self._visit_all([decorators, parameters.defaults, parameters.kw_defaults])
        if not isinstance(node, ast.Lambda):
            self._bound_names.add(node.name)
            annotations = [parameter.annotation for parameter in _list_parameters(parameters)]
            self._visit_annotations([annotations, node.returns, node.type_params])
        _Scope(self, node).visit_body(node)

    visit_AsyncFunctionDef = visit_Lambda = visit_FunctionDef

    def visit_ClassDef(self, node: ast.ClassDef) -> None:
        self._bound_names.add(node.name)
        self._visit_all(node.decorator_list)
        scope = _Scope(self, node)
        scope._add_reference("__name__")  # This becomes the class's `__module__`.
        scope._visit_all(node.body)
        self._visit_all([node.bases, node.keywords])
        self._visit_annotations(node.type_params)

    def visit_ListComp(self, node: _Comprehension) -> None:
        """Visit a comprehension, whose first iterable belongs to the enclosing scope."""
        scope = _Scope(self, node)
        for index, loop in enumerate(node.generators):
            (scope if index else self).visit(loop.iter)
            scope._visit_all([loop.target, loop.ifs])
        scope._visit_all([node.key, node.value] if isinstance(node, ast.DictComp) else [node.elt])

    visit_SetComp = visit_DictComp = visit_GeneratorExp = visit_ListComp

    # Order of evaluation

    def visit_AnnAssign(self, node: ast.AnnAssign) -> None:
        self._visit_all([node.value, node.target])
        if isinstance(self._node, ast.ClassDef):  # A function discards its variables' annotations.
            self._visit_annotations([node.annotation])

    def visit_TypeAlias(self, node: ast.TypeAlias) -> None:
        self.visit(node.name)
        self._visit_annotations([node.type_params, node.value])

    def visit_Dict(self, node: ast.Dict) -> None:
        self._visit_all(map(list, zip(node.keys, node.values, strict=True)))

    def generic_visit(self, node: ast.AST) -> None:
        if name := getattr(node, _BINDING_FIELDS.get(type(node), ""), None):
            self._bound_names.add(name)
        fields = _EVALUATION_ORDER.get(type(node), node._fields)
        self._visit_all(getattr(node, field, None) for field in fields)

    def _visit_all(self, items: Iterable[object]) -> None:
        """Visit the nodes in nested lists, and skip any other value."""
        for item in items:
            if isinstance(item, list):
                self._visit_all(item)
            elif isinstance(item, ast.AST):
                self.visit(item)

    def _visit_annotations(self, items: Iterable[object]) -> None:
        previous, self._in_annotation = self._in_annotation, True
        self._visit_all(items)
        self._in_annotation = previous


def _list_parameters(node: ast.arguments) -> list[ast.arg]:
    parameters = [*node.args, *node.posonlyargs, node.vararg, *node.kwonlyargs, node.kwarg]
    return [parameter for parameter in parameters if parameter]


def _get_dotted_path(node: ast.expr) -> tuple[str, ...]:
    """Return ("a", "b") for an expression that reads `a.b`, and () for any other form."""
    match node:
        case ast.Name(id=name):
            return (name,)
        case ast.Attribute(ctx=ast.Load()) if path := _get_dotted_path(node.value):
            return *path, node.attr
    return ()


def _is_literal(node: ast.expr) -> bool:
    expressions = [part for part in ast.walk(node) if isinstance(part, ast.expr)]
    return all(isinstance(part, _LITERAL_NODES) for part in expressions)
