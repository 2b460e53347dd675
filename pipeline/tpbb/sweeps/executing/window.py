"""Keeps a bounded window of tasks on a Dask cluster. Dask places, steals and retries them.

A sweep may have millions of runs, which would not fit in the scheduler. So the driver submits a few
tasks for each thread, and another whenever it takes a result.

The maps that a batch of runs needs are a future, on which its task depends. At first a worker reads
them from the cache. Once a worker turns out not to see the cache, the driver scatters them instead.
"""

import collections
import itertools
import operator
import pickle
import pkgutil
import time
import uuid
import weakref
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import dask.task_spec
from dask.system import CPU_COUNT
from distributed import Future, KilledWorker, as_completed

from tpbb.errors import ClusterError
from tpbb.store.maps import MapWriter, Stamp
from tpbb.sweeps.clusters.pool import Pool
from tpbb.sweeps.executing import worker
from tpbb.sweeps.executing.executor import POLL_SECONDS, Completed, load_maps
from tpbb.sweeps.executing.tasks import SOURCE, Task
from tpbb.sweeps.planning.workload import MapJob

#: The window holds this many tasks for each thread, so that no worker waits for the driver.
TASKS_PER_THREAD = 4
#: Somebody else's cluster may be adaptive. Dask then asks for a thread for every five seconds of
#: waiting work, so the cluster grows only if the window holds more than that.
ADAPTIVE_TASKS_PER_THREAD = 8
ADAPTIVE_TASKS = 1000
#: The window widens only after this many seconds, when the first results have sized the batches.
WIDEN_AFTER = 2.0
#: Once each thread has a task, these bound the jobs and the maps in the window.
MAX_JOBS = 50_000
MAP_BYTES_PER_THREAD = 32 << 20
#: How long `scatter` waits for a worker, if the last one has only just left.
SCATTER_SECONDS = 2
#: How long the driver waits for a finished task's result, at first.
FETCH_SECONDS = 10.0
#: After a submission fails, the driver pauses until it has a new listing of the workers.
PAUSE_SECONDS = 1.0
MAX_FAILED_SUBMISSIONS = 60


class _Submission(NamedTuple):
    """A task in the window, with what it was submitted with."""

    task: Task
    #: This reference keeps the task's maps on the cluster.
    maps: Future | None
    #: The addresses of the workers that may run it, or None for any worker.
    workers: list[str] | None


class DaskExecutor:
    """The `Executor` of every cluster that has Dask workers."""

    def __init__(self, pool: Pool, map_writer: MapWriter) -> None:
        self._pool = pool
        self._client = pool.backend.client
        self._map_writer = map_writer
        self._window: dict[Future, _Submission] = {}
        #: The jobs in the window, and how many of its tasks need each set of maps.
        self._job_count = 0
        self._map_sets: collections.Counter[frozenset[Stamp]] = collections.Counter()
        self._completed = as_completed(loop=self._client.loop)
        self._widen_at = time.monotonic() + WIDEN_AFTER
        #: Tasks that came back without passing through Dask.
        self._withdrawn: collections.deque[Task] = collections.deque()
        #: The futures of the maps that tasks in the window depend on.
        self._maps: weakref.WeakValueDictionary[frozenset[Stamp], Future] = (
            weakref.WeakValueDictionary()
        )
        self._cache_is_visible = True
        self._fetch_seconds = FETCH_SECONDS
        self._failed_submissions = 0
        self._paused_until = 0.0
        self._token = uuid.uuid4().hex
        self._numbers = itertools.count()

    @property
    def threads(self) -> int:
        """The number of threads on the workers that may run our tasks."""
        return self._pool.threads

    @property
    def cores(self) -> int:
        """The number of cores that those workers share."""
        # Before the first worker joins, the best guess is that it will be like this machine.
        return self._pool.backend.cores or self.threads or CPU_COUNT

    @property
    def in_flight(self) -> int:
        """The number of tasks that were submitted, and have not been handed back."""
        return len(self._window) + len(self._withdrawn)

    def supervise(self, tasks: int) -> bool:
        """Look after the workers, given how many tasks could run. Return whether any is ready."""
        self._pool.supervise(tasks)
        self._withdraw_stranded_tasks()
        return self._pool.is_ready

    def has_room(self) -> bool:
        """Tell whether the window is within its bounds on tasks, on jobs and on bytes of maps."""
        if not self._pool.takes_tasks or time.monotonic() < self._paused_until:
            return False
        if self.in_flight < max(1, self.threads):
            return True
        if self.in_flight >= self._size():
            return False
        if self._job_count >= MAX_JOBS:
            return False
        sizes = [sum(stamp.size for stamp in stamps) for stamps in self._map_sets]
        # One large map doesn't count, since any number of tasks can share it.
        return sum(sizes) - max(sizes, default=0) < MAP_BYTES_PER_THREAD * max(1, self.threads)

    def submit(self, task: Task) -> None:
        """Submit a task. If a worker or the scheduler has just gone, it comes back unrun."""
        try:
            self._add_to_window(task)
        except ClusterError:
            raise
        except Exception as error:  # Dask raises many kinds, such as KeyError from `scatter`.
            self._failed_submissions += 1
            if self._failed_submissions == MAX_FAILED_SUBMISSIONS:
                raise ClusterError(f"the cluster takes no tasks: {error!r}") from None
            self._withdrawn.append(task)
            self._paused_until = time.monotonic() + PAUSE_SECONDS
        else:
            self._failed_submissions = 0

    def _add_to_window(self, task: Task) -> None:
        """Submit a task to Dask, with a future of its maps as a dependency."""
        workers = self._pool.allowed_workers()
        maps = self._maps_future(task.stamps, workers) if task.stamps else None
        # Dask holds tasks back in its queue only if their group has few dependencies. So the
        # tasks that need the same maps form a group. The dashboard shows "maps" and "runs".
        kind = "maps" if isinstance(task.jobs[0], MapJob) else "runs"
        token = self._token if maps is None else str(maps.key).rpartition("-")[2]
        future = self._submit(
            worker.run_task,
            task,
            maps,
            self._pool.backend.cores,
            key=(f"{kind}-{token}", next(self._numbers)),
            workers=workers,
            fifo_timeout="0ms",
        )
        self._window[future] = _Submission(task, maps, workers)
        self._job_count += len(task.jobs)
        self._map_sets[task.stamps] += 1
        self._completed.add(future)

    def _remove_from_window(self, future: Future) -> None:
        """Forget a task, so that Dask releases it and its result."""
        task = self._window.pop(future).task
        self._job_count -= len(task.jobs)
        self._map_sets[task.stamps] -= 1
        if not self._map_sets[task.stamps]:
            del self._map_sets[task.stamps]
        future.release()

    def next_completed(self) -> Completed | None:
        """Return a task that was withdrawn or has finished, or else sleep a moment."""
        if self._withdrawn:
            return Completed(self._withdrawn.popleft())
        if not self._completed.has_ready():
            time.sleep(POLL_SECONDS)
            return None
        future = next(self._completed)
        return self._fetch(future) if future in self._window else None

    def close(self) -> None:
        """Release every task in the window, so that Dask cancels it."""
        for future in list(self._window):
            self._remove_from_window(future)
        self._completed.clear()

    def _size(self) -> int:
        """The most tasks that the window may hold."""
        is_new = self.threads > 0 and time.monotonic() < self._widen_at
        if self._pool.backend.foreign and not is_new and self._pool.allowed_workers() is None:
            return max(ADAPTIVE_TASKS, ADAPTIVE_TASKS_PER_THREAD * self.threads)
        return TASKS_PER_THREAD * self.threads

    def _submit(
        self, function: Callable[..., Any], request: object, *arguments: object, **options: Any
    ) -> Future:
        """Submit a function of `worker` in a form that a worker without tpbb can unpickle.

        Dask shuts down a worker that can't unpickle a task, and that worker may not be ours. So
        the function travels as its name, and the request as bytes.
        """
        name = f"{function.__module__}:{function.__name__}"
        look_up = dask.task_spec.Task(None, pkgutil.resolve_name, name)
        packed = pickle.dumps(request)
        return self._client.submit(operator.call, look_up, SOURCE, packed, *arguments, **options)

    def _maps_future(self, stamps: frozenset[Stamp], workers: list[str] | None) -> Future:
        """Return a future of these maps: one in use, one that a worker reads, or one sent."""
        future = self._maps.get(stamps)
        if future is not None and future.status in ("pending", "finished"):
            return future
        # Nothing can be scattered without workers, but a task can wait for one.
        if self._cache_is_visible or self.threads == 0:
            key = f"read-{uuid.uuid4().hex}"
            request = self._map_writer.cache, stamps
            future = self._submit(worker.read_maps, request, key=key, workers=workers)
        else:
            maps = load_maps(self._map_writer, stamps)
            fit_workers = self._pool.fit_workers()
            (future,) = self._client.scatter(
                [maps], workers=fit_workers, hash=False, timeout=SCATTER_SECONDS
            )
        self._maps[stamps] = future
        return future

    def _fetch(self, future: Future) -> Completed | None:
        """Fetch one result. Taking them one at a time bounds the driver's memory.

        A result may be lost with its worker before it is fetched. Dask then computes it again,
        and the driver must not wait for that, since it has to notice if no worker is left.
        """
        task = self._window[future].task
        try:
            if not future.done():
                raise TimeoutError
            completed = Completed(task, future.result(timeout=self._fetch_seconds))
        except Exception as error:
            if isinstance(error, TimeoutError) and future.status != "error":
                if future.status == "finished":  # It is still there, but the link is slow.
                    self._fetch_seconds *= 2
                self._completed.add(future)
                return None
            completed = Completed(task, loss=self._loss_from(error))
        self._remove_from_window(future)
        return completed

    def _loss_from(self, error: Exception) -> str:
        """Say why a task was lost, or return "" if it only has to be submitted differently."""
        if isinstance(error, worker.CacheNotVisible):
            self._cache_is_visible = False
            return ""
        if isinstance(error, worker.UnfitWorker | ImportError):
            self._pool.check_again()
            return ""
        if isinstance(error, KilledWorker | CancelledError):
            return "their workers ended, perhaps at their wall time"
        return f"{type(error).__name__}: {error}"

    def _withdraw_stranded_tasks(self) -> None:
        """Take back the tasks whose allowed workers have all left. Dask would wait for ever."""
        fit_workers = set(self._pool.fit_workers())
        for future, submission in list(self._window.items()):
            if submission.workers is not None and fit_workers.isdisjoint(submission.workers):
                self._remove_from_window(future)
                self._maps.pop(submission.task.stamps, None)
                self._withdrawn.append(submission.task)
