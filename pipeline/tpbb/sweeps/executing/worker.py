"""The functions that Dask calls on a worker, and how its tasks share its memory and cores.

Dask's own worker resources can't do this, since they are declared when a worker is started, and
other people start the workers of a remote cluster.
"""

import contextlib
import math
import pickle
import threading
import weakref
import zipfile
from collections.abc import Iterator
from typing import Any

from distributed import Worker, get_worker

from tpbb.jit import coordination
from tpbb.store.disk.files import Damaged
from tpbb.store.maps import Stamp
from tpbb.sweeps.executing import isolation, tasks
from tpbb.sweeps.executing.tasks import COMPILING_METRIC, Maps, Outcome, Report, Task
from tpbb.sweeps.planning.workload import BASE_MEMORY

KILLED = "it killed its worker, also when it ran alone. It may need more memory."


class UnfitWorker(Exception):
    """The task reached a worker that must not run it. Nothing is wrong with the task."""


class CacheNotVisible(Exception):
    """A worker could not read the task's maps from the cache, so the driver must send them."""


class Capacity:
    """The memory and the cores of one worker, of which each running task holds a part."""

    def __init__(self, memory_limit: float, cores: int) -> None:
        self.memory_limit = memory_limit
        self._cores = cores
        #: The bytes and the threads of each running task.
        self._held: list[tuple[float, int]] = []
        self._released = threading.Condition()
        #: A task holds this while it waits, so that smaller tasks can't overtake it for ever.
        self._turn = threading.Lock()

    @contextlib.contextmanager
    def reserve(self, memory: float, threads: int) -> Iterator[int]:
        """Wait until the memory is free, and yield as many of the threads as there are cores for.

        A task that asks for more memory than there is runs once it has the worker to itself.
        """
        with self._turn, self._released:
            self._released.wait_for(lambda: self._fits(memory))
            free_cores = self._cores - sum(cores for _, cores in self._held)
            granted = max(1, min(threads, free_cores))
            self._held.append((memory, granted))
        try:
            yield granted
        finally:
            with self._released:
                self._held.remove((memory, granted))
                self._released.notify_all()

    def _fits(self, memory: float) -> bool:
        """Tell whether a task that needs these bytes may start. An idle worker takes any."""
        if not self._held:
            return True
        needed = BASE_MEMORY + memory + sum(size for size, _ in self._held)
        return math.isfinite(needed) and needed <= self.memory_limit


_capacities: weakref.WeakKeyDictionary[Worker, Capacity] = weakref.WeakKeyDictionary()


def read_maps(source: str, packed: bytes) -> Maps:
    """Read maps from the driver's cache, if this worker can see it.

    Another machine may have other files at the same paths, so each is compared with its stamp.
    """
    cache, stamps = _unpack(source, packed)
    try:
        if any(Stamp.of(stamp.key, cache.path(stamp.key)) != stamp for stamp in stamps):
            raise CacheNotVisible
        by_key = {stamp.key: cache.load_for_run(stamp.key) for stamp in stamps}
    except OSError, zipfile.BadZipFile, Damaged:
        raise CacheNotVisible from None
    return Maps(by_key, sum(stamp.size for stamp in stamps))


def run_task(source: str, packed: bytes, maps: Maps | None, machine_cores: int | None) -> Report:
    """Run a pickled `Task` with its maps.

    `machine_cores` is given where all workers share one machine. A task may then use more threads
    than its worker has, since the driver knows that the other workers have nothing to do.
    """
    task: Task = _unpack(source, packed)
    maps = maps or tasks.NO_MAPS
    worker = get_worker()
    worker.metrics[COMPILING_METRIC] = lambda _: coordination.is_compiling()
    capacity = _capacity(worker, machine_cores)
    if BASE_MEMORY + task.memory > capacity.memory_limit:
        raise UnfitWorker("it has too little memory")

    if task.isolated:
        return _run_isolated(task, maps, capacity)
    with capacity.reserve(task.memory, task.threads) as threads:
        return tasks.collect(tasks.attempt_jobs(task.jobs, maps, threads), task.seconds)


def _run_isolated(task: Task, maps: Maps, capacity: Capacity) -> Report:
    """Run the jobs in a child process. A job that kills it gets a last try, alone on the worker."""
    with capacity.reserve(task.memory + BASE_MEMORY, task.threads) as threads:
        report, died = isolation.run_in_child(task.jobs, maps, threads, capacity.memory_limit)
    if not died:
        return report

    suspect = task.jobs[len(report.outcomes)]
    with capacity.reserve(math.inf, task.threads) as threads:
        last_try, died = isolation.run_in_child([suspect], maps, threads, capacity.memory_limit)
    outcome = Outcome(failure=KILLED) if died else last_try.outcomes[0]
    return Report([*report.outcomes, outcome], report.seconds + last_try.seconds)


def _unpack(source: str, packed: bytes) -> Any:
    """Unpickle the driver's request, unless `source` shows that the driver has other code.

    A worker that has just joined may be given tasks before the driver has checked it.
    """
    if source != tasks.SOURCE:
        raise UnfitWorker("it has other source code for tpbb")
    try:
        return pickle.loads(packed)
    except ImportError as error:  # The driver takes that type to mean that tpbb is missing.
        raise RuntimeError(f"a worker lacks a module: {error}") from None


def _capacity(worker: Worker, machine_cores: int | None) -> Capacity:
    """Return the one `Capacity` that all tasks on this worker share."""
    memory_limit = worker.memory_manager.memory_limit or math.inf
    cores = machine_cores or worker.state.nthreads
    return _capacities.setdefault(worker, Capacity(memory_limit, cores))
