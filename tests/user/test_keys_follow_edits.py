"""However a user's function is edited, its key changes whenever its result does.

A generated controller adds up a few terms. Each term reaches its number by another route, and an
edit changes one choice in one term. The results come from the user's own, uncopied function.
"""

import importlib
import sys
from pathlib import Path

import numpy as np
import pytest

from support import scenario
from tpbb.engines import run_key

HEAD = """
import collections, enum, functools, math, typing, numba, numpy as np
import tools
def push(y): return 1 - y
def rest(y): return 0 * y
"""
#: What a term needs in the controller's file and in `tools`, and its value. Each has its own names,
#: which end in {n}. An edit changes the number {a}, the function {f} or {w}, or the index {i}.
ROUTES = [
    ("", "", "{a} * y"),
    ("GAIN{n} = {a}", "", "GAIN{n}"),
    ("PHASES{n} = [push, rest, {f}]", "", "PHASES{n}[2](y)"),
    ("MID{n} = {f}", "", "push(y) + rest(y) + MID{n}(y)"),
    ("RULES{n} = {{'early': push, 'late': {f}}}", "", "RULES{n}['late'](y)"),
    ("@np.vectorize\ndef soft{n}(v): return {a} * v", "", "soft{n}(y)"),
    ("@numba.vectorize\ndef soft{n}(v): return {a} * v", "", "soft{n}(y)"),
    ("@numba.njit\ndef soft{n}(v): return {a} * v", "", "soft{n}(2.0)"),
    ("class Mode{n}(enum.Enum): ON = {a}", "", "Mode{n}.ON.value"),
    ("class Mode{n}(enum.IntEnum): A, B, C = 1, 2, 3\nM{n} = Mode{n}({i} + 1)", "", "M{n} * y"),
    ("BIG{n} = np.zeros(2001)\nBIG{n}[1000] = {a}\nHELD{n} = (BIG{n}, 1)", "", "HELD{n}[0][1000]"),
    ("A{n} = np.array([1 + {a} * 1e-12])", "", "(A{n}[0] - 1) * 1e12"),
    ("A{n} = np.arange(9.0).reshape(3, 3)[{i}]", "", "A{n}[0]"),
    ("P{n} = collections.namedtuple('P', 'gain')({a})", "", "P{n}.gain"),
    ("S{n} = {{{a}, -1.0}}", "", "max(S{n})"),
    ("def helper{n}(v, gain={a}): return gain * v", "", "helper{n}(y)"),
    ("def helper{n}(v, *, rule={f}): return rule(v)", "", "helper{n}(y)"),
    ("def make{n}(g): return lambda v: g * v\nmade{n} = make{n}({a})", "", "made{n}(y)"),
    ("two{n} = (lambda v: v), (lambda v: {a} * v)", "", "two{n}[1](y)"),
    ("half{n} = functools.partial(np.multiply, {a})", "", "half{n}(y)"),
    ("@functools.cache\ndef kept{n}(): return {a}", "", "kept{n}()"),
    ("def tagged{n}(): return tagged{n}.gain\ntagged{n}.gain = {a}", "", "tagged{n}()"),
    ("wave{n} = [np.sin, np.cos, math.tan][{i}]", "", "wave{n}(1.0)"),
    ("exec('def typed{n}(v): return {a} * v')", "", "typed{n}(y)"),
    ("A{n}, B{n} = [], []\nC{n} = [A{n}, B{n}, A{n}][{i}]", "", "(A{n}.append(1) or len(C{n}))"),
    ("", "GAIN{n} = {a}", "tools.GAIN{n}"),
    ("", "GAIN{n} = {a}", "getattr(tools, 'GAIN{n}', 0.0)"),
    ("", "GAIN{n} = {a}", "getattr(tools, 'GAIN' + str({n}), 0.0)"),
    ("", "K{n} = {a}\ndef soft{n}(v): return K{n} * v", "tools.soft{n}(y)"),
    ("from tools import soft{n}", "K{n} = {a}\ndef soft{n}(v): return K{n} * v", "soft{n}(y)"),
    ("lazy from tools import GAIN{n}", "GAIN{n} = {a}", "GAIN{n}"),
    ("lazy import tools as lazy{n}", "GAIN{n} = {a}", "lazy{n}.GAIN{n}"),
    ("", "lazy from math import {w} as wave{n}", "tools.wave{n}(1.0)"),
    ("RULES{n} = frozendict(gain={a}, rule={f})", "", "RULES{n}['rule'](y) + RULES{n}['gain']"),
    (
        "A{n}, B{n} = sentinel('A'), sentinel('A')\nC{n} = [A{n}, B{n}, 0][{i}]",
        "",
        "(C{n} is A{n})",
    ),
    ("class Mode{n}(enum.Enum):\n ON: float = {a}", "", "Mode{n}.ON.value"),
    ("class P{n}(typing.NamedTuple):\n width: float = 1\n GAIN = {a}", "", "P{n}.GAIN"),
    ("power{n} = functools.partial(pow, functools.Placeholder, {a})", "", "power{n}(3)"),
    ("ROWS{n} = [[1], [{a}]]", "", "sum([*row for row in ROWS{n}])"),
    ("GAIN{n} = {a}", "", "t'{{GAIN{n}}}'.values[0]"),
    (
        "K{n} = {a}\ndef helper{n}[T](v: T, u: Undefined = 0) -> T: return K{n} * v",
        "",
        "helper{n}(y)",
    ),
    (
        "def make{n}(g):\n def read():\n  class C: gain = g\n  return C.gain\n return read\n"
        "made{n} = make{n}({a})",
        "",
        "made{n}()",
    ),
    (
        "K{n} = {a}\ndef read{n}():\n try: 1 / 0\n except OSError, ArithmeticError: return K{n}",
        "",
        "read{n}()",
    ),
    (
        "def read{n}():\n match 0.5:\n  case tools.K{n}: return 1\n return 0",
        "K{n} = {a}",
        "read{n}()",
    ),
]
CHOICES = {"a": [0.25, 0.5, 2.0], "f": ["push", "rest"], "i": [0, 1, 2], "w": ["sin", "cos"]}


@pytest.fixture(autouse=True)
def importable(monkeypatch, tmp_path):
    """Let a test import the modules that it writes, and forget them afterwards."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
    for name in "generated", "tools":
        sys.modules.pop(name, None)


def key_and_result(terms):
    """Generate a controller from terms, and return its run's key and its values.

    Each term is a route and its choices. The controller's copy must give the same values.
    """
    filled_routes = []
    for n, (route, choices) in enumerate(terms):
        filled_routes.append([template.format(n=n, **choices) for template in route])
    definitions, tools, values = zip(*filled_routes, strict=True)
    rule = f"def rule(t, y, followers, leaders):\n    return 0 * y + {' + '.join(values)}"
    Path("tools.py").write_text("\n".join(tools))
    Path("generated.py").write_text("\n".join([HEAD, *definitions, rule]))
    for name in "generated", "tools":
        sys.modules.pop(name, None)
    importlib.invalidate_caches()
    original = importlib.import_module("generated").rule
    case = scenario(controller=original)
    y = np.linspace(-1, 1, 5)
    of_copy = case.controller.fresh()(0, y, None, None)
    result = original(0, y, None, None)
    np.testing.assert_array_equal(of_copy, result)
    return run_key(case), tuple(result.tolist())


@pytest.mark.parametrize("seed", range(len(ROUTES)))
def test_the_key_changes_whenever_the_result_does(seed):
    random = np.random.default_rng(seed)

    def random_choices():
        return {name: options[random.integers(len(options))] for name, options in CHOICES.items()}

    quick_routes = [index for index, route in enumerate(ROUTES) if "numba" not in route[0]]
    routes = [ROUTES[index] for index in (seed, *random.choice(quick_routes, 3))]
    terms = [(route, random_choices()) for route in routes]
    results_by_key = {}
    for edit in range(8):
        if edit < 3:  # the first edits try every choice of this seed's own route
            choices = {name: options[edit % len(options)] for name, options in CHOICES.items()}
            terms[0] = routes[0], choices
        else:
            edited = random.integers(len(terms))
            terms[edited] = routes[edited], random_choices()
        key, result = key_and_result(terms)
        assert results_by_key.setdefault(key, result) == result
    assert len(set(results_by_key.values())) > 1
    assert key_and_result(terms)[0] == key
