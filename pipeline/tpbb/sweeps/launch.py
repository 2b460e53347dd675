"""Carries out a plan: computes what is missing, and keeps the dataset up to date meanwhile."""

import contextlib
import signal
from typing import NamedTuple

from distributed import Client

from tpbb import interrupts
from tpbb.errors import plural
from tpbb.jit import coordination
from tpbb.jit.decorators import require_compiler
from tpbb.paths import is_directory
from tpbb.store.dataset.arrays import Cells
from tpbb.store.disk.files import created
from tpbb.store.folder import SweepFolder
from tpbb.store.locks.leases import Leases
from tpbb.store.locks.ownership import check_owner, owned
from tpbb.store.maps import MapCache, MapWriter
from tpbb.store.records.contents import Contents
from tpbb.store.records.writer import Writer
from tpbb.sweeps import clusters
from tpbb.sweeps.clusters.pool import Pool
from tpbb.sweeps.executing.dispatch import Dispatcher
from tpbb.sweeps.executing.executor import Executor
from tpbb.sweeps.executing.results import ResultWriter
from tpbb.sweeps.executing.serial import SerialExecutor
from tpbb.sweeps.executing.window import DaskExecutor
from tpbb.sweeps.planning.plan import Plan
from tpbb.sweeps.planning.rounds import SearchRounds
from tpbb.sweeps.planning.workload import Workload, check_destination, destination
from tpbb.sweeps.progress import Progress, note
from tpbb.sweeps.reading.options import Serial


class Result(NamedTuple):
    """A Result is what a finished launch leaves: the sweep's folder, and the runs that it holds."""

    folder: SweepFolder
    cells: Cells
    #: One line for each failed run of this launch's plan.
    failures: list[str]


def launch(plan: Plan, client: Client | None = None) -> Result:
    """Compute and store the maps and runs that a plan lacks, and every later round of a search.

    A given Dask client is used in place of the plan's cluster. No other command may write to the
    output meanwhile.
    """
    check_destination(plan)
    with interrupts.watching(signal.SIGINT), contextlib.ExitStack() as stack:
        stack.enter_context(created("output", plan.output))
        claim = stack.enter_context(owned(plan.output, note))
        runner = _PlanRunner(stack, claim, client)
        rounds = SearchRounds(plan)
        points_by_round = [plan.points]
        cells = runner.run(plan, destination(plan).contents)
        while next_plan := rounds.next_plan(cells):
            cells = runner.run(next_plan, cells.contents)
            points_by_round.append(next_plan.points)

    for message in cells.layout.retirement.warnings(plan.output):
        note(f"Warning: {message}")
    failures = []
    for points in points_by_round:
        for failure in cells.failures(points):
            failures.append("{point}, replica {replica}: {reason}".format(**failure))
    return Result(SweepFolder(plan.output), cells, failures)


class _PlanRunner:
    """A _PlanRunner carries out the rounds of one launch, under one claim and on one cluster.

    The cluster starts when it is first needed, so a sweep with nothing to compute starts none.
    """

    def __init__(self, stack: contextlib.ExitStack, claim: Leases, client: Client | None) -> None:
        """Whatever is opened or started goes on `stack`, which closes it when the launch ends."""
        self._stack = stack
        self._claim = claim
        self._client = client
        self._pool: Pool | None = None
        self._map_writer: MapWriter | None = None

    def run(self, plan: Plan, contents: Contents) -> Cells:
        """Add a plan's points to the sweep, and compute its missing runs. Return the sweep's cells.

        `contents` is what the output holds so far. The cluster is checked before anything is
        stored, so that bad settings leave nothing behind.
        """
        work = Workload(plan, contents.runs)
        dispatcher = self._start_dispatcher(plan, work) if work.maps or work.runs else None
        _announce(plan, work)
        writer = Writer(contents.with_runs(work.stored), self._claim)
        writer.add(plan.entries, plan.inputs)
        with ResultWriter(writer, self._check_claim) as results:
            if dispatcher:
                self._compute(dispatcher, work, results)
        return results.cells

    def _compute(self, dispatcher: Dispatcher, work: Workload, results: ResultWriter) -> None:
        """Run the dispatcher until the work is done. Meanwhile, store runs and show progress."""
        kinds = [f"{noun}s" for noun, count in work.solutions.items() if count.to_solve]
        solutions = " and ".join(kinds)
        with (
            Progress({solutions: work.maps, "runs": work.runs}) as progress,
            coordination.listener.set(progress.set_compiling),  # for `cluster=serial`
        ):
            runs_ended = 0
            for batch in dispatcher.run():
                self._check_claim()
                results.add([outcome.record(job) for job, outcome in batch])
                runs_ended += len(batch)
                progress.set_compiling(self._pool is not None and self._pool.is_compiling)
                progress.update({solutions: dispatcher.maps_ended, "runs": runs_ended})

    def _check_claim(self) -> None:
        """Raise an error if another command has taken the output over from this launch."""
        check_owner(self._claim)

    def _start_dispatcher(self, plan: Plan, work: Workload) -> Dispatcher:
        """Return a dispatcher for the work, once it has workers. Refuse a cluster that is unfit."""
        require_compiler()
        if self._client is None and self._pool is None:
            clusters.check_cluster(plan.cluster, work)
        map_writer = self._open_cache(plan, work)
        executor: Executor
        if self._client is None and isinstance(plan.cluster, Serial):
            executor = SerialExecutor(map_writer)
        else:
            executor = DaskExecutor(self._connect(plan, work), map_writer)
        self._stack.callback(executor.close)
        dispatcher = Dispatcher(executor, work, map_writer)
        dispatcher.wait_for_workers()
        return dispatcher

    def _connect(self, plan: Plan, work: Workload) -> Pool:
        """Return the launch's pool of Dask workers. The first call starts or joins the cluster."""
        if self._pool is None:
            connection = clusters.connect(plan.cluster, work, self._client)
            self._pool = self._stack.enter_context(connection)
        return self._pool

    def _open_cache(self, plan: Plan, work: Workload) -> MapWriter:
        """Return the writer of the map cache, whose folder is made once there is a map to solve."""
        if self._map_writer is None or (work.maps and not is_directory(plan.cache)):
            if work.maps:
                self._stack.enter_context(created("cache", plan.cache))
            self._map_writer = self._stack.enter_context(MapCache(plan.cache).writing())
        return self._map_writer


def _announce(plan: Plan, work: Workload) -> None:
    """Print a plan's notes and warnings, and how many of its solves and runs are to be done."""
    for line in plan.notes:
        note(line)
    for warning in plan.warnings:
        note(f"Warning: {warning}")
    counts = [
        f"{count.to_solve:,} of {plural(count.total, noun)}"
        for noun, count in work.solutions.items()
    ]
    counts.append(f"{work.runs:,} of {plural(work.all_runs, 'run')}")
    note(f"{plural(len(plan.points), 'point')}. To compute: {', '.join(counts)}.")
