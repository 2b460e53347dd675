"""What a launch costs beyond its runs: its start, 10,000 short runs, adding ten, and a commit."""

import functools
import os
import pickle
import statistics
import tempfile
from pathlib import Path

import tpbb
from benchmarks import floors
from benchmarks.measure import command_seconds, fastest, in_new_process, report, timed
from tpbb import engines
from tpbb.store.locks.ownership import owned
from tpbb.store.records.contents import Contents
from tpbb.store.records.packs import RunRecord
from tpbb.store.records.writer import Writer
from tpbb.variables import split

TINY = ["followers.samples=200", "leaders.samples=100", "bellman.points=7", "horizon=0.1"]
#: The target is for runs of this many seconds.
RUNS, SHORT = 10_000, 0.01


def main():
    _start()
    _short_runs()
    _commits()


def _start():
    run = functools.partial(command_seconds, *TINY, "cost.gamma=1,2", "replicas=5")
    (imports, _), (launch, _) = fastest(lambda: in_new_process(floors.IMPORTS), run, repeats=7)
    report("a launch of ten tiny runs", launch, "s")
    report("  the floor", imports, "s")
    report(
        "  over importing numba, xarray, distributed, zarr and hydra",
        launch / imports,
        "×",
        at_most=3.5,
    )


def _short_settings():
    """As many particles as take `SHORT` on this machine."""
    leaders = 7000
    for _ in range(4):
        sizes = f"followers.samples={2 * leaders}", f"leaders.samples={leaders}"
        settings = *sizes, "bellman.points=7", "horizon=0.5"
        scenario = tpbb.configure(*settings)
        run = functools.partial(engines.simulate, scenario, tpbb.solve_feedback(scenario), 0, 1)
        leaders = round(leaders * SHORT / statistics.median(timed(run)[0] for _ in range(200)))
    return settings


def _short_runs():
    short = _short_settings()
    scenario = tpbb.configure(*short)
    feedback = tpbb.solve_feedback(scenario)
    scenarios = [scenario.updated({"seed": seed}) for seed in range(RUNS)]

    def loop(some):
        for each in some:
            engines.simulate(each, feedback, 0, 1)

    loop(scenarios[:1])
    with tempfile.TemporaryDirectory() as folder:
        places = f"output={folder}/sweep", f"cache={folder}/maps"
        plain = timed(lambda: loop(scenarios[::2]))[0]
        seconds = command_seconds(*short, f"seed=range(0,{RUNS})", *places)
        plain += timed(lambda: loop(scenarios[1::2]))[0]
        report("10,000 short runs in a plain loop: time for each", 1e3 * plain / RUNS, "ms")
        extra = seconds * os.cpu_count() / plain - 1
        report("  a sweep's extra time, counted on every core", 100 * extra, "%", at_most=45)
        # Runs are slower side by side than alone where the cores share a cache or a physical core.
        in_sweep = float(tpbb.open_sweep(f"{folder}/sweep")["seconds"].sum())
        report("    of which the runs' own slowing", 100 * (in_sweep / plain - 1), "%")
        files = sum(path.is_file() for path in Path(folder).rglob("*"))
        report("  its files", files, at_most=1000)
        more = (f"seed=range({first},{first + 10})" for first in range(RUNS, 2 * RUNS, 10))
        (added, _), (fresh, _) = fastest(
            lambda: command_seconds(*short, next(more), *places),
            lambda: command_seconds(*short, next(more), places[1]),
        )
        report("  adding ten", added, "s")
        report("    over a fresh launch of ten", added / fresh, "×", at_most=1.5)


def _commits():
    scenario = tpbb.configure("experiment=test2", *TINY[:3])
    run = engines.simulate(scenario, tpbb.solve_feedback(scenario), 0, 1)
    for name, kept, size in ("with series", run, 100), ("without", split(run)[0], 2000):
        records = [RunRecord.of("key", replica, kept) for replica in range(size)]
        with tempfile.TemporaryDirectory() as folder, owned(Path(folder), print) as claim:
            writer = Writer(Contents(Path(folder)), claim)
            one, many = (_commit_seconds(writer, some) for some in (records[:1], records))
        report(f"a record of Test 2, {name}: its size", len(pickle.dumps(records[0])) / 1e3, "kB")
        report("  a commit of one", 1e3 * one, "ms")
        report(f"  each of {size:,} in one commit", 1e3 * many / size, "ms")


def _commit_seconds(writer, records):
    return statistics.median(timed(lambda: writer.commit(records))[0] for _ in range(21))
