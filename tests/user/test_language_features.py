"""A user's function may use today's Python: its copy behaves alike, or it is refused by name."""

import importlib
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

import tpbb
from support import scenario
from tpbb.user.functions import UserFunction
from tpbb.user.roles import CONTROLLER

STATES = np.linspace(-1, 1, 7)
SMALL = "engine=mean_field", "mean_field.particles=8", "horizon=0.1", "cluster=serial"
UNDEFINED_ARRAY = """
from typing import TYPE_CHECKING
if TYPE_CHECKING:
    from numpy.typing import NDArray as Array
"""


@pytest.fixture(autouse=True)
def disable_bytecode_files(monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)


def write_module(name, source):
    Path(f"{name}.py").write_text(textwrap.dedent(source))
    importlib.invalidate_caches()


def load_function(source, monkeypatch):
    """Import this source beside a module `tools`, and return its function `rule`."""
    monkeypatch.syspath_prepend(Path.cwd())
    write_module("tools", "GAIN = 2.0")
    write_module("mine", source)
    return importlib.import_module("mine").rule


CONTROLLERS = {
    "annotations under TYPE_CHECKING": f"""{UNDEFINED_ARRAY}
def rule(t: float, y: Array, f: Crowd, m: Crowd) -> Array:
    def double(v: Array) -> Array:
        return 2 * v
    result: Array = double(y)
    return result
""",
    "a partial with such annotations": f"""{UNDEFINED_ARRAY}
import functools
def pull(t, y: Array, f, m, gain: Gain): return gain * y
rule = functools.partial(pull, gain=2)
""",
    "annotations that no transcript can hold": """
        lazy from absent_package import Table
        from pathlib import Path
        class Settings: pass
        def rule(t, y, f, m):
            def double(v, settings: Settings = None, path: Path = None) -> Table:
                return 2 * v
            return double(y)
    """,
    "postponed annotations": """
        from __future__ import annotations
        def rule(t, y, f, m):
            def double(v: Array) -> Array:
                return 2 * v
            return double(y)
    """,
    "type parameters and aliases": """
        type Vector = Undefined
        def rule[T: Vector](t: float, y: T, f, m) -> T:
            type Pair = tuple[Vector, Vector]
            def double[U](v: U) -> U:
                return 2 * v
            result: T = double(y)
            return result
    """,
    "a local dataclass": """
        import dataclasses
        from typing import ClassVar
        def rule(t, y, f, m):
            @dataclasses.dataclass
            class Gains:
                unit: ClassVar[float] = 1.0
                value: float = 0.0
            return Gains(2.0).value * Gains.unit * y
    """,
    "lazy imports": """
        lazy import numpy as np
        lazy import scipy.special
        lazy import tools
        lazy import absent_package
        lazy from tools import GAIN
        def rule(t, y, f, m):
            return np.sqrt(tools.GAIN * GAIN) * y * scipy.special.gamma(2)
    """,
    "a frozendict": """
        GAINS = frozendict(early=2.0, late=frozendict(sign=[1]))
        def rule(t, y, f, m):
            return GAINS["early"] * y * isinstance(GAINS, frozendict) * GAINS["late"]["sign"][0]
    """,
    "a sentinel": """
        UNSET = sentinel("UNSET")
        def scale(v, gain=UNSET): return 2 * v if gain is UNSET else gain * v
        def rule(t, y, f, m): return scale(y)
    """,
    "an annotated enum and named tuple": """
        import enum, typing
        class Level(enum.Enum):
            HIGH: float = 4.0
            UNIT = enum.nonmember(1.0)
        class Shape(typing.NamedTuple):
            width: float = 0.25
            SIDES = 2
        def rule(t, y, f, m):
            return Level.HIGH.value * Level.UNIT * Shape().width * Shape.SIDES * y
    """,
    "a placeholder in a helper": """
        from functools import Placeholder as _, partial
        halve = partial(pow, _, -1)
        def rule(t, y, f, m): return y * halve(0.5) * partial(pow, _, 0)(3)
    """,
    "placeholders in the controller": """
        from functools import Placeholder as _, partial
        def pull(t, sign, y, f, gain, m): return sign * gain * y
        rule = partial(pull, _, -1, _, _, -2)
    """,
    "a closure variable in a class body": """
        def make(gain):
            def rule(t, y, f, m):
                class Constants:
                    slope = gain
                return Constants.slope * y
            return rule
        rule = make(2)
    """,
    "a class body that shadows a global": """
        gain = 2
        def rule(t, y, f, m):
            gain = 5
            class Constants:
                gain = gain
            return Constants.gain * y
    """,
    "an unassigned closure variable": """
        def make(is_late):
            def rule(t, y, f, m):
                return late_gain * y if is_late else 2 * y
            if is_late:
                late_gain = 3
            return rule
        rule = make(False)
    """,
    "a comprehension's variable with a global's name": """
        gain, ROWS = 2, [[0.25], [0.75]]
        def rule(t, y, f, m):
            total = sum([gain for gain in [*row for row in ROWS]])
            return total * sum([gain * last for _ in "a" if (last := 1)]) * last * y
    """,
    "a module chosen by a condition": """
        import math, numpy as np
        def rule(t, y, f, m): return (np if t >= 0 else math).sqrt(4) * y
    """,
    "match, template strings and except without parentheses": """
        import math.integer, tools
        from string.templatelib import Template
        def rule(t, y, f, m):
            try:
                gain = {}["absent"]
            except KeyError, IndexError:
                gain = getattr(tools, "GAIN", 0)
            match t"{gain}":
                case Template(values=[value, *rest]) if not rest:
                    return value * y * math.integer.gcd(2, 3)
    """,
}


@pytest.mark.parametrize("case", CONTROLLERS)
def test_a_copy_gives_the_result_of_the_original(case, monkeypatch):
    original = load_function(CONTROLLERS[case], monkeypatch)
    function = UserFunction.of(original, CONTROLLER)
    restored = UserFunction.from_stored(function.stored(), CONTROLLER, "mine.rule")
    assert not function.transcript.without_source
    for version in original, function.fresh(), restored.fresh():
        np.testing.assert_array_equal(version(0, STATES, None, None), 2 * STATES)
    # Calling the original has resolved its lazy imports.
    assert UserFunction.of(original, CONTROLLER).fingerprint == function.fingerprint


# Bytecode doesn't mark the body of a type alias, so a value in one is refused by name.
@pytest.mark.parametrize("case", sorted(CONTROLLERS.keys() - {"type parameters and aliases"}))
def test_a_copy_from_bytecode_gives_the_same_result(case, monkeypatch):
    original = load_function(CONTROLLERS[case], monkeypatch)
    Path("mine.py").unlink()
    function = UserFunction.of(original, CONTROLLER)
    assert function.transcript.without_source
    np.testing.assert_array_equal(function.fresh()(0, STATES, None, None), 2 * STATES)


def test_a_kernel_with_undefined_annotations_and_lazy_imports_compiles():
    source = f"""{UNDEFINED_ARRAY}
lazy import numpy as np
def kernel(x: Array, y: Array, width: Width = 0.5) -> Array:
    return np.exp(-abs(x - y) / width)
"""
    write_module("mine", source)
    base = scenario(size=20, controller="none", horizon=0.1)
    expected = {"name": "expression", "expr": "exp(-abs(x-y)/0.5)"}
    costs = [
        float(tpbb.simulate(base.updated({"kernel": {"ff": kernel}}))["cost"])
        for kernel in ({"name": "mine.kernel"}, expected)
    ]
    assert costs[0] == pytest.approx(costs[1], rel=1e-6)


def test_lazy_imports_find_the_modules_beside_a_study(cli):
    Path("study").mkdir()
    write_module("study/gains", "GAIN = 2.0")
    write_module("study/mine", "lazy import gains\ndef rule(t, y, f, m): return gains.GAIN")
    Path("study/study.yaml").write_text("controller: mine.rule\noutput: out")
    assert np.isfinite(tpbb.sweep("study/study.yaml", *SMALL)["cost"]).all()

    write_module("offsets", "OFFSET = 7.25")
    write_module("measures", "lazy import offsets\ndef offset(run): return offsets.OFFSET")
    status, output, _ = cli("query", "out", "--var", "measures.offset")
    assert status == 0 and "7.25" in output


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (
            "lazy import absent_package\ndef rule(t, y, f, m): return absent_package.GAIN",
            "the lazy import of absent_package failed: ModuleNotFoundError",
        ),
        ("lazy import time\ndef rule(t, y, f, m): return time.time()", "it uses time.time"),
        ("TEXT = t'{1}'\ndef rule(t, y, f, m): return TEXT.values[0]", "a Template as TEXT"),
        ("async def rule(t, y, f, m): return y", "mine.rule is defined with `async def`"),
        ("def rule(t, y, f, m): yield y", "mine.rule uses `yield`"),
    ],
)
def test_an_unsupported_construct_is_refused_by_name(source, message):
    write_module("mine", source)
    with pytest.raises(tpbb.InputError, match=f"controller: .*{message}"):
        scenario(controller="mine.rule")


PROCESS_POOL = f"""
import concurrent.futures, logging, tpbb

def pull(t, y, followers, leaders):
    logging.getLogger(__name__).debug("step")
    return -y

def run_sweep():
    dataset = tpbb.sweep({{"controller": pull}}, *{SMALL}, "output=out")
    return dataset["cost"].dims

if __name__ == "__main__":
    run_sweep()
    with concurrent.futures.ProcessPoolExecutor(1) as pool:
        print(pool.submit(run_sweep).result())
"""


@pytest.mark.slow
def test_a_function_of_a_script_is_the_same_in_a_process_pool():
    write_module("script", PROCESS_POOL)
    assert subprocess.check_output([sys.executable, "script.py"], text=True) == "('replica',)\n"


@pytest.mark.slow
def test_a_function_typed_at_the_prompt_has_the_key_of_its_source(monkeypatch):
    source = "def rule(t, y, f, m):\n    return -y\n\n"
    commands = "import tpbb\nprint(tpbb.Scenario(controller=rule).controller.fingerprint)\n"
    done = subprocess.run(
        [sys.executable, "-i"], input=source + commands, capture_output=True, text=True
    )
    expected = UserFunction.of(load_function(source, monkeypatch), CONTROLLER).fingerprint
    assert done.stdout.split() == [expected]
