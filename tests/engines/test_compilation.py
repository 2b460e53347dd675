"""The disk cache of compiled code, used by real processes."""

import ast
import importlib
import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support import QUIET, ROOT, TINY, command, read_only, wait_until
from support.warming import HALVES, SCRIPT
from tpbb.jit.internals.cache import _folders
from tpbb.source import PACKAGE, compiled_modules

COUNTING = """
import json, sys
from numba.core import event
with event.install_recorder("numba:run_pass") as passes:
    exec(sys.argv[1])
print(json.dumps([result, len(passes.buffer)]))
"""
RUNS = """
import tpbb
from tpbb.model.shapes import SHAPES
for name in SHAPES:
    result = tpbb.simulate(tpbb.configure(
        "followers.samples=99", "leaders.samples=50", "horizon=0.1", "bellman.points=9",
        "control.samples=20", f"kernel.ff.name={name}", "kernel.ff.radius=RADIUS",
    ))["cost"].item()
"""
#: Where an agent at 0 lands after meeting one at 0.5, with ε = 1.
MEETINGS = """
import ctypes, numpy as np
from tpbb.model.kernels import Kernel
from tpbb.numerics.kernel_loops import value_loop
result = {}
for name in NAMES:
    loop, pair = value_loop(Kernel(name=name, radius=0.4), 0.5), np.float32([0, 0.5])
    call = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 7)(loop.address)
    x, y = pair.ctypes.data, pair[1:].ctypes.data
    call(x, 1, y, 1, x, 1, loop.parameters.ctypes.data)
    result[name] = round(float(pair[0]), 4)
"""
LANDS = {
    "gaussian": round(0.5 * math.exp(-0.25 / 0.32), 4),
    "bounded_confidence": 0.0,
    "cucker_smale": round(0.5 / math.sqrt(1.25), 4),
}
DRAW = """
import numpy as np
from tpbb.numerics.contraction import MapRows, contract
one, out = np.ones(1), np.empty((1, 1))
contract(MapRows(np.ones((1, 1), np.float32), 8.0, (-9.0, 9.0)), one, one, True, out)
result = out[0].tolist()
"""


def start(script, prefix=(), **env):
    env = os.environ | {"NUMBA_CACHE_DIR": str(Path("cache").resolve())} | env
    arguments = [*prefix, sys.executable, "-c", COUNTING, script]
    return subprocess.Popen(arguments, env=env, stdout=subprocess.PIPE)


def finish(process):
    """The script's result, and whether it compiled anything."""
    result, passes = json.loads(process.communicate(timeout=200)[0])
    return result, passes > 0


def run(script, **options):
    return finish(start(script, **options))


def meetings(*names):
    return MEETINGS.replace("NAMES", repr(names))


def cache():
    return {path: path.stat().st_mtime_ns for path in Path("cache").rglob("*.nbc")}


def copy_cache_without(*patterns):
    """Start with what other tests have compiled, apart from the files that match a pattern."""
    if (directory := _folders()[0]).is_dir():
        ignore = shutil.ignore_patterns(".*", *patterns)
        shutil.copytree(directory, f"cache/tpbb/{directory.name}", ignore=ignore)


@pytest.fixture
def installed():
    """The settings for a copy of the package, which keeps its compiled code in itself."""
    shutil.copytree(ROOT / "pipeline", "site", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(ROOT / "conf", "site/tpbb/conf")
    return {"PYTHONPATH": str(Path("site").resolve()), "NUMBA_CACHE_DIR": ""}


@pytest.mark.slow
def test_a_second_process_compiles_nothing_and_the_cache_does_not_grow():
    copy_cache_without("*bounded_confidence*")
    assert run(RUNS.replace("RADIUS", "0.3"))[1]
    first = cache()
    assert not run(RUNS.replace("RADIUS", "0.6"))[1]
    assert cache() == first != {}


@pytest.mark.parametrize(
    ("cases", "module"),
    [([{}], "scipy.linalg"), ([*HALVES[0], *HALVES[1]], "numba.cpython.heapq")],
    ids=["the paper's case", "every kind"],
)
@pytest.mark.slow
def test_cached_loops_run_without_setting_up_the_compiler(cases, module):
    arguments = [sys.executable, "-c", f"{SCRIPT}print({module!r} in sys.modules)", repr(cases)]
    # A first process may have to compile them.
    assert b"False\n" in (subprocess.check_output(arguments) for _ in range(2))


@pytest.mark.slow
def test_processes_that_compile_at_once_keep_their_kernels_apart():
    """Each is held just before its first write, so that none has seen another's files."""
    barrier = (
        "import os, sys, time\n"
        "def hold(event, args):\n"
        "    if event == 'os.rename' and str(args[1]).endswith(('.nbc', '.nbi')):\n"
        "        os.makedirs(f'arrived/{os.getpid()}', exist_ok=True)\n"
        "        while len(os.listdir('arrived')) < 3: time.sleep(0.01)\n"
        "sys.addaudithook(hold)\n"
    )
    for name, process in [(name, start(barrier + meetings(name))) for name in LANDS]:
        assert finish(process) == ({name: LANDS[name]}, True)
    assert run(meetings(*LANDS)) == (LANDS, False)


#: Stops a process within its compilation, before it writes the cache file, until `resume` exists.
PAUSE_BEFORE_SAVING = """
import os, pathlib, sys, time
def pause(event, args):
    if event == "os.rename" and str(args[1]).endswith(".nbc"):
        pathlib.Path("paused").touch()
        while not os.path.exists("resume"): time.sleep(0.01)
sys.addaudithook(pause)
"""
MARK_WAITING = """
import pathlib
from tpbb.jit import coordination
coordination.listener.set(lambda is_active: pathlib.Path("waiting").touch())
"""


@pytest.fixture
def start_paused():
    """Return a function that starts a script, and returns once it is paused in a compilation."""
    processes = []

    def start_paused(script):
        processes.append(start(PAUSE_BEFORE_SAVING + script))
        wait_until(Path("paused").exists)
        return processes[-1]

    yield start_paused
    for process in processes:
        process.kill()
        process.wait()


@pytest.mark.slow
@pytest.mark.parametrize("script", [DRAW, meetings("gaussian")], ids=["loop", "C function"])
def test_a_process_waits_for_a_compilation_in_progress_and_loads_it(start_paused, script):
    first = start_paused(script)
    second = start(MARK_WAITING + script)
    wait_until(Path("waiting").exists, seconds=30)
    Path("resume").touch()
    result, has_compiled = finish(first)
    assert has_compiled and finish(second) == (result, False)


@pytest.mark.slow
def test_a_killed_or_suspended_process_does_not_block_others(start_paused):
    holder = start_paused(DRAW)
    short_timeout = "from tpbb.jit import coordination\ncoordination.LOCK_TIMEOUT = 0.5\n"
    result, has_compiled = run(short_timeout + DRAW)
    assert has_compiled

    for path in cache():
        path.unlink()
    waiter = start(MARK_WAITING + DRAW)
    wait_until(Path("waiting").exists)
    holder.kill()
    waiter.wait(timeout=60)
    assert finish(waiter) == (result, True)


@pytest.mark.slow
def test_a_solve_that_would_wait_compiles_the_engine_meanwhile(start_paused):
    scenario = f"import tpbb\nscenario = tpbb.configure(*{TINY})\n"
    solve = scenario + "result = tpbb.solve_feedback(scenario).error\n"
    copy_cache_without("_prolong_rows-*", "_relax-*", "_draw_counts-*")
    start_paused(solve)
    job = (
        "from tpbb.sweeps.executing import tasks\n"
        "from tpbb.sweeps.planning.workload import MapJob\n"
        "job = MapJob(key='', scenario=scenario, memory=0)\n"
        "result = next(tasks.attempt_jobs([job], tasks.NO_MAPS, threads=1)).failure\n"
    )
    worker = start(scenario + job)
    try:
        wait_until(lambda: list(Path("cache").rglob("_draw_counts-*.nbc")))
    finally:
        Path("resume").touch()
    assert finish(worker) == ("", True)


@pytest.mark.slow
@pytest.mark.parametrize("cluster", ["cluster=serial", QUIET])
def test_a_launch_says_that_it_compiles_and_a_second_does_not(cluster):
    copy_cache_without("_improve_rows-*")
    environment = {"NUMBA_CACHE_DIR": str(Path("cache").resolve())}
    for name, expected_count in ("first", 1), ("second", 0):
        done = command(
            "run", *TINY, cluster, f"output={name}", f"cache={name}/maps", env=environment
        )
        assert done.returncode == 0 and done.stderr.count("Compiling") == expected_count


@pytest.mark.slow
def test_code_is_not_reused_under_other_settings_in_numbas_configuration_file():
    script = meetings("gaussian")
    run(script)
    Path(".numba_config.yaml").write_text("loop_vectorize: 0")
    assert run(script) == ({"gaussian": LANDS["gaussian"]}, True)
    assert run(script, NUMBA_NUM_THREADS="1") == ({"gaussian": LANDS["gaussian"]}, False)


@pytest.mark.slow
def test_a_changed_helper_in_another_file_is_noticed(installed):
    before, _ = run(DRAW, **installed)
    helper = Path("site/tpbb/numerics/vectors.py")
    helper.write_text(helper.read_text().replace("total += left[k]", "total += 0.5 * left[k]"))
    assert run(DRAW, **installed) == ([value // 2 for value in before], True)


def test_compiled_code_uses_only_what_its_cache_hashes():
    """An edit to a constant or a function elsewhere would leave stale machine code in the cache."""
    hashed = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in compiled_modules()
    }
    for name, path in hashed.items():
        tree = ast.parse(path.read_text())
        from_elsewhere = {
            alias.asname or alias.name
            for node in ast.walk(tree)
            if isinstance(node, ast.ImportFrom) and node.module.startswith("tpbb.")
            for alias in node.names
            if node.module not in hashed and f"{node.module}.{alias.name}" not in hashed
        }
        module = importlib.import_module(name)
        for value in vars(module).values():
            if hasattr(value, "py_func") and value.py_func.__module__ == name:
                assert not from_elsewhere & set(value.py_func.__code__.co_names), value


@pytest.mark.slow
def test_damaged_and_swapped_files_are_compiled_again():
    run(meetings(*LANDS))
    emptied, flipped, swapped = sorted(cache())
    swapped.write_bytes(content := flipped.read_bytes())
    flipped.write_bytes(content[:2000] + bytes([content[2000] ^ 1]) + content[2001:])
    emptied.write_bytes(b"")
    damaged = cache()
    assert run(meetings(*LANDS)) == (LANDS, True)
    assert cache().keys() == damaged.keys() and not cache().items() & damaged.items()


@pytest.mark.slow
def test_code_for_another_processor_is_neither_used_nor_replaced():
    script = meetings("gaussian")
    run(script)
    native = cache()
    generic = "import numba\nnumba.config.CPU_NAME, numba.config.CPU_FEATURES = 'generic', ''\n"
    assert run(generic + script) == ({"gaussian": LANDS["gaussian"]}, True)
    assert native.items() < cache().items()


@pytest.mark.slow
def test_a_read_only_installation_and_home(installed):
    Path("home").mkdir()
    home = {"HOME": str(Path("home").resolve()), "XDG_CACHE_HOME": ""}
    script = "import tpbb\ntpbb.configure()\n" + meetings(*LANDS)
    assert run(script, prefix=read_only("site", "home"), **installed, **home) == (LANDS, True)
    assert not list(Path().rglob("*.nbc"))
    Path("home").chmod(0o755)
    run(script, prefix=read_only("site"), **installed, **home)
    assert len(list(Path("home/.cache/tpbb").rglob("*.nbc"))) == 3
