"""The driver's main loop: submit batches, store the maps that come back, and pass on the runs."""

import collections
import dataclasses
import itertools
import math
import time
from collections.abc import Iterator

from tpbb import interrupts
from tpbb.control import solution_noun
from tpbb.errors import ClusterError, plural
from tpbb.store.maps import MapWriter
from tpbb.sweeps.executing.backlog import MAX_RUNS, Backlog
from tpbb.sweeps.executing.executor import POLL_SECONDS, Completed, Executor
from tpbb.sweeps.executing.tasks import Outcome, Report, Task
from tpbb.sweeps.planning.workload import Job, MapJob, RunJob, Workload

#: A batch takes a second, or longer where the driver would else get more than this many a second.
BATCHES_PER_SECOND = 40
#: A batch that is lost although it was isolated is cut into this many parts.
PARTS = 8
#: A job that is lost this often is left pending. It is never stored as failed.
MAX_LOSSES = 3

#: Runs that have ended, each with its outcome.
EndedRuns = Iterator[tuple[RunJob, Outcome]]


class Dispatcher:
    """Feeds an executor from the backlog, and deals with each task that comes back."""

    def __init__(self, executor: Executor, work: Workload, map_writer: MapWriter) -> None:
        self._executor = executor
        self._map_writer = map_writer
        self._backlog = Backlog(work, map_writer)
        #: Tasks that go out again before any new one.
        self._retries: collections.deque[Task] = collections.deque()
        self._maps_ended = 0
        #: How many runs were left pending, for each reason.
        self._abandoned: collections.Counter[str] = collections.Counter()

    @property
    def maps_ended(self) -> int:
        """The number of maps that have been solved or have failed, here or in another launch."""
        return self._maps_ended + self._backlog.maps_solved_elsewhere

    def wait_for_workers(self) -> None:
        """Wait until work can begin, so that an unfit cluster is refused before anything is stored.

        Tasks are submitted meanwhile, since an adaptive cluster starts no worker without them.
        """
        while not self._supervise():
            self._submit_tasks()
            time.sleep(POLL_SECONDS)

    def run(self) -> Iterator[list[tuple[RunJob, Outcome]]]:
        """Yield the runs as they end, each of them once. While none ends, yield empty lists."""
        while self._backlog or self._retries or self._executor.in_flight:
            self._supervise()
            self._submit_tasks()
            completed = self._executor.next_completed()
            ended = self._handle(completed) if completed else iter(())
            # A map that fails may take a million runs with it, so they are passed on in pieces.
            while len(piece := list(itertools.islice(ended, MAX_RUNS))) == MAX_RUNS:
                yield piece
            yield piece
        if self._abandoned:
            raise ClusterError(
                "; ".join(
                    f"{plural(count, 'run')} never came back, and stayed pending: {reason}"
                    for reason, count in self._abandoned.items()
                )
            )

    @property
    def _batch_seconds(self) -> float:
        """How long a batch should take. That grows with the cluster, to spare the driver."""
        return max(1.0, self._executor.threads / BATCHES_PER_SECOND)

    def _runnable_tasks(self) -> int:
        """About how many tasks could be running now, if there were workers for all."""
        waiting = self._backlog.batches(self._executor.threads) + len(self._retries)
        return self._executor.in_flight + waiting

    def _supervise(self) -> bool:
        """Look for Ctrl-C, other launches and workers. Return whether work can begin."""
        interrupts.check()
        self._backlog.look_at_other_launches()
        return self._executor.supervise(self._runnable_tasks())

    def _submit_tasks(self) -> None:
        """Submit retries and then new batches, for as long as the executor has room."""
        while self._executor.has_room():
            task = self._retries.popleft() if self._retries else self._new_task()
            if task is None:
                return
            self._executor.submit(task)

    def _new_task(self) -> Task | None:
        """Make a task of the backlog's next batch, or return None if no job can start."""
        # With fewer tasks than cores, each task gets several threads.
        threads = max(1, self._executor.cores // max(1, self._runnable_tasks()))
        jobs = self._backlog.take(self._executor.threads)
        if not jobs:
            return None
        stamps = self._backlog.stamps_of(jobs)
        return Task(jobs=jobs, stamps=stamps, threads=threads, seconds=self._batch_seconds)

    def _handle(self, completed: Completed) -> EndedRuns:
        """Accept a task's report, or queue the task again. Return the runs that have ended."""
        if completed.report is not None:
            return self._accept(completed.task, completed.report)
        if completed.loss:
            self._retry_after_loss(completed.task, completed.loss)
        else:
            self._retries.append(completed.task)
        return iter(())

    def _accept(self, task: Task, report: Report) -> EndedRuns:
        """Store a report's maps, put back the jobs that weren't begun, and return its runs."""
        done = task.jobs[: len(report.outcomes)]
        not_begun = task.jobs[len(report.outcomes) :]
        if not task.isolated:
            self._backlog.put_back(not_begun)
            self._backlog.adapt_batch_size(done, report.seconds, self._batch_seconds)
        elif not_begun:  # The job that kills workers may be among them.
            self._retries.append(dataclasses.replace(task, jobs=not_begun, losses=1))

        ended: list[EndedRuns] = []
        for job, outcome in zip(done, report.outcomes, strict=True):
            if isinstance(job, MapJob):
                ended.append(self._store_map(job, outcome))
            else:
                ended.append(iter([(job, outcome)]))
        return itertools.chain.from_iterable(ended)

    def _store_map(self, job: MapJob, outcome: Outcome) -> EndedRuns:
        """Commit a map. If it failed, return its runs, which fail with it."""
        self._maps_ended += 1
        if outcome.failure:
            failure = Outcome(
                failure=f"its {solution_noun(job.scenario)} failed: {outcome.failure}"
            )
            return ((run, failure) for run in self._backlog.give_up_map(job.key).runs)
        self._backlog.add_solved(self._map_writer.commit(job.key, outcome.content))
        return iter(())

    def _retry_after_loss(self, task: Task, reason: str) -> None:
        """Queue a task that Dask has lost, in parts if it was lost before, or else give it up.

        The next try is isolated in a child process, so that only a job that kills it can fail.
        """
        if task.isolated and len(task.jobs) > 1:
            # One of its jobs may outlast every worker, and must not hold the others back.
            size = math.ceil(len(task.jobs) / PARTS)
            for start in range(0, len(task.jobs), size):
                part = task.jobs[start : start + size]
                self._retries.append(dataclasses.replace(task, jobs=part))
        elif task.losses + 1 < MAX_LOSSES:
            self._retries.append(dataclasses.replace(task, losses=task.losses + 1))
        else:
            self._abandon(task.jobs[0], reason)

    def _abandon(self, job: Job, reason: str) -> None:
        """Leave a job's runs pending, and count them for the message at the end."""
        if isinstance(job, MapJob):
            self._abandoned[reason] += self._backlog.give_up_map(job.key).size
        else:
            self._abandoned[reason] += 1
