import math
import pickle
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
import xarray as xr

import tpbb
from support import TINY, scenario, stamps
from tpbb import control, engines

ONE = 1.0


def squared(value):
    return value * value


def gaussian(x, y, radius):
    return math.exp(-squared(x - y) / (2 * squared(radius)))


def bounded(x, y, radius):
    if abs(x - y) <= radius:
        return ONE
    return 0


@numba.njit
def sznajd(x, y, power=2):
    return 1 - abs(x) ** power


EQUALS = [
    ("bounded_confidence", {"name": "expression", "expr": "abs(x-y) <= radius"}),
    ("bounded_confidence", {"name": bounded}),
    ("bounded_confidence", {"name": lambda x, y, radius: np.where(abs(x - y) <= radius, 1, 0)}),
    ("gaussian", {"name": "expression", "expr": "exp(-(x-y)**2/(2*s**2))", "params": {"s": 0.3}}),
    ("gaussian", {"name": gaussian}),
    ("sznajd", {"name": sznajd}),
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "written"), EQUALS)
def test_a_kernel_equal_to_a_built_in_gives_the_same_results(name, written):
    # At 21 points the radius 0.3 is a tie on the grid.
    base = scenario(size=300, horizon=0.5, bellman={"points": 21, "order": 1})
    cases = [base.updated({"kernel": {"ff": k, "fl": k}}) for k in ({"name": name}, written)]
    maps = [tpbb.solve_feedback(case) for case in cases]
    xr.testing.assert_allclose(*(solution.to_xarray() for solution in maps), atol=1e-6)
    for engine in "dsmc", "agents":
        runs = [
            tpbb.simulate(c.updated({"engine": engine}), m)
            for c, m in zip(cases, maps, strict=True)
        ]
        names = ["cost", "mean_followers", "var_followers", "control"]
        xr.testing.assert_allclose(*(run[names] for run in runs), atol=1e-6)


@pytest.mark.slow
def test_an_expression_on_the_command_line_sweeps_and_compiles_once_in_each_worker(sweep, client):
    def compilations():
        from tpbb.numerics.kernel_loops import _compile_values

        return _compile_values.cache_info().misses

    sweep("replicas=8", "controller=none", "output=warm")
    before = client.run(compilations)
    written = "kernel.ff.name=expression", "kernel.ff.expr=max(0, exp(-abs(x-y)/radius)*(1-k*x**2))"
    dataset = sweep(
        *written, "kernel.ff.params.k=0,0.5,1", "kernel.ff.radius=0.2,0.4", "replicas=2"
    )
    assert dataset["cost"].dims == ("kernel_ff_params_k", "kernel_ff_radius", "replica")
    assert np.unique(dataset["cost"]).size == 12
    assert {count - before[worker] for worker, count in client.run(compilations).items()} <= {0, 1}


MODULE = """\
import numpy as np
import my_constants

def helper(x):
    return np.exp(-x * x / my_constants.WIDTH)

def kernel(x, y, tilt=0.0):
    return helper(x - y) + 1 * tilt
"""


@pytest.fixture
def module(monkeypatch):
    for name in "my_kernels", "my_constants":
        monkeypatch.delitem(sys.modules, name, raising=False)
    Path("my_constants.py").write_text("WIDTH = 0.5")
    Path("my_kernels.py").write_text(MODULE)
    return Path("my_kernels.py")


def test_a_function_reaches_workers_that_lack_its_file_and_an_edit_keeps_both(sweep, module):
    settings = "kernel.fl.name=my_kernels.kernel", "kernel.fl.params.tilt=1"
    first = sweep(*settings).load()
    alone = tpbb.simulate(tpbb.configure(*TINY, *settings))
    assert first["cost"].item() == alone["cost"].item()
    module.write_text(MODULE.replace("1 * tilt", "2 * tilt"))  # the same size, in the same second
    dataset = sweep(*settings)
    assert dataset["cost"].dims == ("kernel_fl_source", "replica")
    assert dataset["cost"][0] == first["cost"] != dataset["cost"][1]
    assert len(stamps("results/maps")) == 2


def test_keys_follow_helpers_and_constants_but_not_comments(module):
    def keys():
        case = tpbb.configure("kernel.ff.name=my_kernels.kernel")
        assert pickle.loads(pickle.dumps(case)) == case
        return control.solution_key(case), engines.run_key(case)

    seen = [keys()]
    module.write_text("# a comment\n\n" + MODULE)
    assert keys() == seen[0]
    module.write_text(MODULE.replace("np.exp", "np.cos"))
    seen.append(keys())
    sys.modules["my_constants"].WIDTH = 0.6
    seen.append(keys())
    assert len({key for pair in seen for key in pair}) == 6


def test_a_missing_package_on_a_worker_is_named():
    name = tpbb.Kernel(name=bounded).name
    name.transcript = name.transcript._replace(text="function = library('no_such_package.thing')")
    with pytest.raises(ImportError, match="needs no_such_package: install it on the workers"):
        name.shape  # noqa: B018


def test_every_controller_and_engine_takes_a_function(sweep, module):
    axes = "controller=bellman_weighted,instantaneous,mpc", "engine=dsmc,mean_field,agents"
    dataset = sweep(*axes, "kernel.fl.name=my_kernels.kernel", "optimal.starts=1")
    assert (dataset["status"] == "done").all()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def kernel(x): return 1", "must take x, y"),
        ("kernel = 3", "is not a function"),
        ("def other(x, y): return 1", "can't import my_kernels.kernel: AttributeError"),
        ("def kernel(x, y) return 1", "SyntaxError"),
        ("def kernel(x, y, width): return width", "kernel.ff.params.width: needs a value"),
        ("def kernel(x, y): return open('f')", "Numba can't compile my_kernels.kernel"),
        ("def kernel(x, y): return 'one'", "Numba can't compile my_kernels.kernel"),
        ("import math\ndef kernel(x, y): return math.log(x)", "the kernel is nan at x = -1"),
    ],
)
def test_a_bad_function_is_refused_before_any_work(cli, module, source, message):
    module.write_text(source)
    status, _, err = cli("run", "kernel.ff.name=my_kernels.kernel")
    assert status == 2 and message in err and err.count("\n") == 1
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("kernel.ll.expr=1/abs(x-y)", "kernel.ll.expr: the kernel is inf at x = -1, y = -1"),
        ("kernel.ll.expr=1/x", "the kernel is inf at x = 0,"),
        ("kernel.ll.expr=sqrt(1-x**2) experiment=test2", "the kernel is nan at x = 1.0"),
        ("kernel.ll.expr=log(x) engine=mean_field", "the kernel is nan"),
        ("kernel.ll.expr=1 controller=riccati", "riccati needs constant kernels"),
        ("", "kernel.ll.expr: must be given"),
    ],
)
def test_a_kernel_that_is_not_finite_is_refused_with_its_place(cli, arguments, message):
    status, _, err = cli("run", "kernel.ll.name=expression", *arguments.split())
    assert status == 2 and message in err


def test_a_kernel_too_strong_for_epsilon_is_warned_of(cli):
    status, _, err = cli("run", "--dry-run", "kernel.fl.name=sznajd", "kernel.fl.strength=150")
    assert status == 0 and "kernel.fl is too strong for epsilon: epsilon·K = 1.5 at x = 0," in err


def only_on_the_domain(x, y):
    if abs(x) > 1.2:
        raise ValueError("too extreme")
    return -1.0


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("engine", ["dsmc", "agents"])
def test_an_exception_in_a_kernel_fails_the_run(engine):
    case = scenario(
        size=100, controller="none", engine=engine, kernel={"ff": {"name": only_on_the_domain}}
    )
    with pytest.raises(tpbb.NumericalError, match="a formula gave no number"):
        tpbb.simulate(case)
