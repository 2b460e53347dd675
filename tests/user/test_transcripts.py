"""A user's function is copied with all that it uses, or refused with the name of what can't be."""

import importlib
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

import tpbb
from support import scenario
from tpbb.user.functions import UserFunction
from tpbb.user.roles import CONTROLLER, KERNEL

NODES = np.linspace(-1, 1, 7)


@pytest.fixture(autouse=True)
def modules_of_this_test(monkeypatch, tmp_path):
    """Let a test import the modules that it writes, and forget them afterwards."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
    for path in tmp_path.glob("*.py"):
        sys.modules.pop(path.stem, None)


def module(name, text):
    """Write a user's module with this source, and import it."""
    Path(f"{name}.py").write_text(textwrap.dedent(text))
    importlib.invalidate_caches()
    return importlib.import_module(name)


KERNELS = {
    "helpers": """
        import math, numpy as np, numba, toolbox
        from math import cos
        from numpy import where
        TABLE, FAR, PAIR, SMALL = np.array([[1, 2.5]]), math.inf, (1, -2.0), np.float32(0.1)
        WIDTH = 0.4
        @numba.njit
        def bump(d: float, width: float = WIDTH / 2) -> float:
            return math.exp(-d / width) + toolbox.soft(d) * toolbox.SCALE
        def kernel(x, y, gain=-WIDTH):
            '''Two
            lines.'''
            near = where(abs(x - y) < FAR, np.tanh(x), cos(y))  # a comment
            return gain * bump(abs(x - y)) + near * TABLE[0, 1] * PAIR[1] + SMALL
    """,
    "closure": """
        def make(width):
            def inner(x, y):
                return width * x - y
            return inner
        kernel = make(0.3)
    """,
    "lambdas": "other, kernel = (lambda x, y: 2 * x), (lambda x, y: 3 * x + other(y, x))",
    "records": """
        import collections, enum, numba
        class Weight(enum.Enum):
            LOW, HIGH = 0.25, 0.75
        Shape = collections.namedtuple("Shape", "width power", defaults=[2])
        SHAPE = Shape(0.5)
        @numba.vectorize
        def ramp(d):
            return d if d > 0 else 0.0
        def kernel(x, y):
            return Weight.HIGH.value * ramp(x - y) + SHAPE.width ** SHAPE.power
    """,
}


@pytest.mark.parametrize("name", KERNELS)
def test_a_kernel_is_stored_and_compiled_with_all_that_it_uses(name):
    module("toolbox", "SCALE = 3\nSECRET = 1\ndef soft(d):\n    return 1 / (1 + d * SCALE)")
    original = module(name, KERNELS[name]).kernel
    if name == "helpers":  # Numba would refuse the original's plain helper
        sys.modules[name].bump = sys.modules[name].bump.py_func
    expected = [[original(x, y) for y in NODES] for x in NODES]

    kernel = tpbb.Kernel(name=f"{name}.kernel")
    stored = kernel.name.stored()
    assert "SECRET" not in stored
    assert not kernel.name.transcript.without_source
    restored = tpbb.Kernel(name=UserFunction.from_stored(stored, KERNEL, f"{name}.kernel"))
    assert restored.identity() == kernel.identity()
    for version in kernel, restored:
        np.testing.assert_allclose(version.table(NODES, NODES), expected, atol=1e-6)
    run = tpbb.simulate(scenario(size=20, controller="none", horizon=0.1, kernel={"ff": kernel}))
    assert np.isfinite(run["cost"])


CONTROLLERS = {
    "a module's attribute with a default": """
        import settings
        def rule(t, y, f, m):
            return getattr(settings, "GAIN", 0.0) + getattr(settings, "ABSENT", 0.5)
    """,
    "a module that is passed around": """
        import numpy, plain
        def read(source, name, library=numpy):
            return library.linalg.norm([getattr(source, "GA" + name, 0.0)])
        def rule(t, y, f, m):
            return read(plain, "IN") + vars(plain)["GAIN"]
    """,
    "a count that helpers share": """
        CALLS = 0
        def count():
            global CALLS
            CALLS += 1
        def rule(t, y, f, m):
            count()
            return CALLS
    """,
    "a cell that closures share": """
        def make():
            total = 0
            def add():
                nonlocal total
                total += 2
            def rule(t, y, f, m):
                add()
                return total
            return rule
        rule = make()
    """,
    "one list under two names, which holds itself": """
        NOTES = ALIAS = [1]
        NOTES.append(NOTES)
        def rule(t, y, f, m):
            NOTES.append(t)
            return len(ALIAS[1])
    """,
    "recursion, wrappers and attributes": """
        import functools, numpy as np
        from fractions import Fraction
        @functools.cache
        def factorial(n, *, base=Fraction(1, 2)):
            return n * factorial(n - 1) if n else base
        step = np.vectorize(lambda y: 1 if y > 0 else 0.5, otypes=[float])
        shifted = functools.partial(np.add, 0.25)
        def rule(t, y, f, m):
            import math
            return float(factorial(3)) * rule.gain + shifted(step(y)) + math.cos(t)
        rule.gain = 2
    """,
}


@pytest.mark.parametrize("case", CONTROLLERS)
def test_a_copy_of_a_controller_does_what_the_original_does(case):
    module("settings", "import os\nGAIN = 2.0\nHERE = os.environ")
    module("plain", "import os\nGAIN = 2.0")
    original = module("mine", CONTROLLERS[case]).rule
    function = UserFunction.of(original, CONTROLLER)
    restored = UserFunction.from_stored(function.stored(), CONTROLLER, "mine.rule")
    copies = function.fresh(), restored.fresh()
    for t in range(3):
        expected = original(t, NODES, None, None)
        for copy in copies:
            np.testing.assert_array_equal(copy(t, NODES, None, None), expected)


def test_a_file_that_was_edited_since_its_import_is_not_taken_for_the_source():
    original = module("edited", "def kernel(x, y):\n    return 1.0 + x").kernel
    Path("edited.py").write_text("def kernel(x, y):\n    return 2.25 + x")
    function = UserFunction.of(original, KERNEL)
    assert function.transcript.without_source == ("kernel",)
    assert function.shape(1.0, 0.0) == 2.0


@pytest.mark.slow
def test_the_key_is_the_same_in_every_process():
    source = """
        MODES = {"a", "b", "c", "d", frozenset("efgh")}
        def rule(t, y, f, m, mode="a"):
            return mode in {"a", "b", "c", "d"} and mode in MODES
    """
    module("mine", source)
    # A function without a file is written as bytecode, whose constants hold a frozenset too.
    without_a_file = textwrap.dedent(source).replace(', frozenset("efgh")', "")
    script = f"""
from tpbb.user.functions import UserFunction
from tpbb.user.roles import CONTROLLER
import mine
exec({without_a_file!r})
print([UserFunction.of(function, CONTROLLER).fingerprint for function in (mine.rule, rule)])
print([mode for mode in mine.MODES if isinstance(mode, str)])
"""

    def output_with(hash_seed):
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        return subprocess.check_output([sys.executable, "-c", script], env=environment).splitlines()

    first_keys, first_order = output_with("1")
    second_keys, second_order = output_with("2")
    assert first_order != second_order
    assert first_keys == second_keys


@pytest.mark.parametrize(
    ("head", "body", "message"),
    [
        ("import os", "float(os.environ['GAIN'])", "it uses os.environ, so a change"),
        ("from time import time", "time()", "it uses time.time"),
        ("import numpy as np", "np.loadtxt('gains.txt')", "it uses numpy.loadtxt"),
        ("import numpy\nXP = [numpy]", "XP[0].load('gains.npy')", "it uses numpy.load"),
        ("from pathlib import Path", "float(Path('gain').read_text())", "it uses pathlib.Path"),
        ("GAIN = 1", "globals()['GAIN']", "it uses globals"),
        ("GAIN = 1", "eval('GAIN')", "it uses eval"),
        ("class Gains: high = 1", "Gains.high", "it uses the class Gains as Gains"),
        ("import numpy as np\nA = np.ma.array([1.0])", "A[0]", "it uses a MaskedArray as A"),
        ("import random\nR = random.Random(1)", "R.random()", "a Random as R.*seeded for each run"),
        (
            "import enum\nclass E(enum.Enum):\n A = 1\n def __float__(self): return 2.0",
            "float(E.A)",
            "it uses the class E",
        ),
    ],
)
def test_what_no_key_could_follow_is_refused_by_name(head, body, message):
    module("mine", f"{head}\ndef rule(t, y, f, m):\n    return {body}")
    with pytest.raises(tpbb.InputError, match=f"controller: .*{message}"):
        scenario(controller="mine.rule")


def test_a_controller_may_write_a_log_but_not_read_a_file():
    def logs(t, y, followers, leaders):
        with open("log.txt", "a") as log:  # noqa: PTH123
            print(t, file=log)
        return 0

    def reads(t, y, followers, leaders):
        with open("log.txt") as log:  # noqa: PTH123
            return len(log.read())

    case = scenario(engine="mean_field", horizon=0.02, mean_field={"particles": 4})
    tpbb.simulate(case.updated({"controller": logs}))
    assert Path("log.txt").read_text().split() == ["0.0", "0.01", "0.02"]
    with pytest.raises(tpbb.NumericalError, match=r"a change in log\.txt would go unnoticed"):
        tpbb.simulate(case.updated({"controller": reads}))


def test_two_versions_of_a_function_are_unequal_by_both_operators():
    def with_gain(gain):
        def pull(t, y, followers, leaders):
            return -gain * y

        return tpbb.Scenario(controller=pull).controller

    assert with_gain(1) != with_gain(2)
    assert (with_gain(1) != with_gain(1)) is False
