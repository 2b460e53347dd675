"""Reads a YAML file that a person typed, without YAML 1.1's surprises.

`1e-2` is a number, `010` is ten, and `no`, `10:30:00` and `2024-01-02` are text. So is anything
under a key that takes text. A key may not repeat. Size, nesting and aliases are bounded.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import yaml

from tpbb.errors import InputError
from tpbb.surveys.text_files import read_text
from tpbb.sweeps.reading.keys import is_text

MAX_BYTES = 2 << 20
MAX_DEPTH = 16
MAX_NODES = 500_000

_TAG = "tag:yaml.org,2002:"
#: These sections of a study hold settings, whose keys don't include the section's name.
_SECTION_PREFIX = re.compile(r"^(sweep|cases|hydra\.sweeper\.params)\.\+*")
#: The spellings of each type of unquoted scalar. Whatever matches none of them is text.
_SCALAR_PATTERNS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9]+(_[0-9]+)*",
    "float": r"[-+]?(\.[0-9]+|[0-9]+(_[0-9]+)*(\.[0-9]*)?)([eE][-+]?[0-9]+)?",
    "merge": "<<",
}


class YamlFile(NamedTuple):
    """A YamlFile is the content of a file, with the text from which that was read."""

    content: Any
    text: str


class _StrictLoader(yaml.SafeLoader):
    """This YAML loader knows only the scalars of `_SCALAR_PATTERNS`, and bounds the nesting."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]
    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        """Read one node as PyYAML does, but refuse deep nesting before it overflows the stack."""
        self.depth += 1
        _check_depth(self.depth)
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


for _type, _pattern in _SCALAR_PATTERNS.items():
    _StrictLoader.add_implicit_resolver(_TAG + _type, re.compile(f"({_pattern})$"), None)
# PyYAML's own constructor would read a leading zero as octal.
_StrictLoader.add_constructor(_TAG + "int", lambda _, node: int(node.value))


def read_yaml(path: Path) -> YamlFile:
    """Read a study's file, which holds at most one YAML document. Bad YAML raises `InputError`."""
    text = read_text(path, MAX_BYTES)
    try:
        documents = _load_documents(_without_paste_marks(text))
    except yaml.MarkedYAMLError as error:
        raise _describe_error(path, error) from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path}: {str(error).splitlines()[0]}") from None
    if len(documents) > 1:
        raise InputError(f"{path} holds {len(documents)} YAML documents, and a study is one")
    return YamlFile(documents[0] if documents else None, text)


def _describe_error(path: Path, error: yaml.MarkedYAMLError) -> InputError:
    line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
    hint = ". Indent with spaces, not tabs." if "'\\t'" in str(error.problem) else ""
    return InputError(f"{path}{line}: {error.problem}{hint}")


def _load_documents(text: str) -> list[Any]:
    """Return the non-empty YAML documents in a text. Values of keys that take text stay text."""
    loader = _StrictLoader(text)
    documents = []
    while loader.check_node():
        root = loader.get_node()
        _check_structure(root)
        _check_folded_comments(root, text)
        for key, scalar in _unquoted_scalars(root):
            if is_text(key) and not scalar.tag.endswith("null"):
                scalar.tag = _TAG + "str"
        document = loader.construct_document(root)
        if document is not None:
            documents.append(document)
    return documents


def check_hydra_file(path: Path, group: str, text: str) -> None:
    """Refuse a value that Hydra would misread in a user's file of a configuration group.

    Hydra reads the file's `text` as YAML 1.1, in which `12:00:00` is 43200 and `010` is 8.
    """
    root = yaml.compose(text, yaml.SafeLoader)
    if root is None:
        return
    try:
        _check_folded_comments(root, text)
    except yaml.MarkedYAMLError as error:
        raise _describe_error(path, error) from None
    for key, scalar in _unquoted_scalars(root):
        if scalar.tag not in (_TAG + "int", _TAG + "float", _TAG + "bool"):
            continue
        typed = scalar.value
        read = yaml.safe_load(typed)
        line = scalar.start_mark.line + 1
        problem = f"{path}, line {line}: Hydra would read {key}: {typed} as {read}."
        takes_text = is_text(key) or is_text(f"{group}.{key}")
        if takes_text and str(read) != typed:
            raise InputError(f"{problem} Put it in quotes.")
        is_base_60 = ":" in typed
        is_octal = re.fullmatch(r"[-+]?0[0-7]+", typed) and read != int(typed)
        if is_base_60 or is_octal:
            raise InputError(f"{problem} Write it as a plain decimal number.")


def _check_folded_comments(root: Any, text: str) -> None:
    """Refuse a `#` in a multi-line scalar if YAML joins the following line onto its line.

    In an expression, the comment would then swallow all later terms.
    """
    for key, scalar in _walk_scalars(root):
        lines = text[scalar.start_mark.index : scalar.end_mark.index].strip().splitlines()
        header_length = 1 if scalar.style in (">", "|") else 0
        comments = [
            line[line.index("#") :].strip() for line in lines[header_length:-1] if "#" in line
        ]
        for comment in comments:
            if not any(line.rstrip().endswith(comment) for line in scalar.value.splitlines()):
                problem = (
                    f"{key}: YAML joins these lines, so the comment {comment!r} would hide the "
                    "lines after it. Begin the value with `|`, or remove the comment."
                )
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=scalar.start_mark)


def _unquoted_scalars(root: Any) -> Iterator[tuple[str, Any]]:
    return ((key, scalar) for key, scalar in _walk_scalars(root) if scalar.style is None)


def _walk_scalars(node: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each scalar under a YAML node, after the dotted key that it is a value of.

    `key` is the dotted key of the node itself.
    """
    if isinstance(node, yaml.MappingNode):
        for name, item in node.value:
            is_merge = name.value == "<<"
            item_key = key if is_merge else f"{key}.{name.value}".lstrip(".")
            yield from _walk_scalars(item, _SECTION_PREFIX.sub("", item_key))
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            yield from _walk_scalars(item, key)
    else:
        yield key, node


def _without_paste_marks(text: str) -> str:
    """Remove what a web page or a chat adds to YAML: code fences, and no-break separators."""
    text = re.sub(r"(?m)^```\w*[ \t]*$", "", text)
    return re.sub(r"(?m)(?:^|(?<=[:,-]))[ \xa0]+", lambda spaces: " " * len(spaces[0]), text)


def _check_structure(root: Any) -> None:
    """Refuse a YAML document that repeats a key, or is too deep or too large.

    The nodes are walked as aliases will expand them, since a short text can expand without bound.
    """
    stack = [(root, 0)]
    for _ in range(MAX_NODES):
        if not stack:
            return
        node, depth = stack.pop()
        _check_depth(depth)
        if isinstance(node, yaml.SequenceNode):
            stack += [(item, depth + 1) for item in node.value]
        elif isinstance(node, yaml.MappingNode):
            _check_keys_differ(node)
            for key, item in node.value:
                stack += [(key, depth + 1), (item, depth + 1)]
        if len(stack) > MAX_NODES:
            break
    raise yaml.YAMLError(f"it expands to more than {MAX_NODES:,} values")


def _check_depth(depth: int) -> None:
    """Refuse a YAML node that lies inside more than `MAX_DEPTH` lists or mappings."""
    if depth > MAX_DEPTH:
        raise yaml.YAMLError(f"it is nested more than {MAX_DEPTH} levels deep")


def _check_keys_differ(mapping: yaml.MappingNode) -> None:
    """Refuse a mapping with a repeated key, of which PyYAML would silently keep the last value."""
    seen = set()
    for key, _ in mapping.value:
        if str(key.value) in seen:
            problem = f"the key {key.value} appears twice"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
        seen.add(str(key.value))
