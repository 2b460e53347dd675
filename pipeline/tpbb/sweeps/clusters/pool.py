"""Knows which workers a cluster has, and checks each one that joins.

Dask assumes that all workers have the client's software. One that doesn't could return wrong
numbers, so it is refused at the start of a launch, and left out if it joins later.
"""

import contextlib
import copy
import math
import threading
import time
from dataclasses import dataclass, field
from typing import Any, Self

from tpbb.errors import ClusterError, InputError, SettingError
from tpbb.sweeps.clusters.backend import Backend
from tpbb.sweeps.clusters.preflight import find_mismatch
from tpbb.sweeps.clusters.timeout import NoWorkers, WorkerTimeout
from tpbb.sweeps.executing.tasks import COMPILING_METRIC
from tpbb.sweeps.planning.workload import Workload
from tpbb.sweeps.progress import note

#: The seconds between two listings of the workers, and the further seconds for each worker.
LISTING_INTERVAL = 0.2
LISTING_INTERVAL_PER_WORKER = 0.002
#: A listing is out of date after this many seconds, and its workers then count as gone.
LISTING_LIFETIME = 60.0
#: A new worker may take this many seconds to import tpbb, before it counts as missing.
IMPORT_SECONDS = 60.0
#: A worker is left out once its check has failed for this many seconds.
ANSWER_SECONDS = 20.0
#: Once one worker is fit, the launch waits this many seconds for the checks of the others.
SETTLING_SECONDS = 5.0


@dataclass
class WorkerRecord:
    """A WorkerRecord is what the driver knows of one Dask worker, with the result of its check."""

    address: str
    name: str
    threads: int
    #: Its memory limit in bytes, and the time at which it was first listed.
    memory: float
    joined: float = field(default_factory=time.monotonic)
    busy: bool = False
    is_compiling: bool = False
    #: Whether it has passed its check, or else why not. Both are unset until the check has ended.
    fit: bool = False
    problem: InputError | ClusterError | None = None

    @property
    def is_being_checked(self) -> bool:
        """Whether the worker awaits its verdict, and hasn't used up its time to import tpbb."""
        unjudged = not self.fit and self.problem is None
        return unjudged and time.monotonic() < self.joined + IMPORT_SECONDS


class Pool:
    """A Pool keeps track of a cluster's workers, and of which are fit to run this launch's tasks.

    A fit worker has the driver's software, and the memory for the largest job. Listings and checks
    have threads of their own, so that no slow worker holds up the driver.
    """

    def __init__(self, backend: Backend, work: Workload) -> None:
        self.backend = backend
        self._work = work
        self._timeout = WorkerTimeout(backend.wait)
        #: The latest listing, by address. The listing thread replaces it whole.
        self._listing: dict[str, WorkerRecord] = {}
        self._listed_at = -math.inf
        #: The workers as of the last call of `supervise`.
        self._workers: list[WorkerRecord] = []
        #: The addresses of the unfit workers that the user has been warned of.
        self._reported: set[str] = set()
        #: Whether the first workers have been checked. Until then, an unfit one is bad input.
        self.is_ready = False
        self._settled_at = math.inf
        #: When this is set, the next listing checks every worker again.
        self._recheck_all = threading.Event()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="tpbb-workers", daemon=True)

    def __enter__(self) -> Self:
        """Start to watch the workers. Refuse somebody else's scheduler if it has other software."""
        client = self.backend.client
        if self.backend.foreign:
            mismatch = find_mismatch(lambda question: client.run_on_scheduler(eval, question, {}))
            if mismatch:
                raise SettingError("cluster", f"the scheduler {mismatch}")
        self._list_workers()
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._closed.set()
        self._thread.join(timeout=1)

    @property
    def threads(self) -> int:
        """The number of threads of all fit workers together."""
        return sum(worker.threads for worker in self._workers if worker.fit)

    @property
    def is_compiling(self) -> bool:
        return any(worker.is_compiling for worker in self._workers)

    @property
    def takes_tasks(self) -> bool:
        """Whether tasks may be submitted now.

        Normally they wait for a fit worker. But somebody else's cluster may be adaptive, and then
        starts no worker until it has tasks.
        """
        if self.backend.foreign and not self._workers:
            return True
        return self.is_ready and self.threads > 0

    def fit_workers(self) -> list[str]:
        """Return the addresses of the workers that have passed their check."""
        return [worker.address for worker in self._workers if worker.fit]

    def allowed_workers(self) -> list[str] | None:
        """Return the addresses that a task must be restricted to, if some worker is unfit.

        Otherwise return None, so that Dask may choose any worker.
        """
        if any(worker.problem for worker in self._workers):
            return self.fit_workers()
        return None

    def check_again(self) -> None:
        """Have all workers checked again, because one has refused a task although all seemed fit.

        That worker may have restarted with other software. If some worker isn't known to be fit,
        that explains the refusal, and nothing is done.
        """
        if all(worker.fit for worker in self._workers):
            self._recheck_all.set()

    def supervise(self, tasks: int) -> None:
        """Take in the latest listing of workers, and tell the backend that `tasks` tasks could run.

        The driver calls this on each turn of its loop. It raises `ClusterError` if the scheduler is
        lost, or if there have been no workers for too long.
        """
        if self.backend.client.status in ("closing", "closed"):
            raise ClusterError("the scheduler was lost")
        is_current = time.monotonic() < self._listed_at + LISTING_LIFETIME
        listed = self._listing.values() if is_current else ()
        # These are copies, so that a check which ends in another thread changes nothing midway.
        self._workers = [copy.copy(worker) for worker in listed]
        self._report_unfit_workers()
        names = [worker.name for worker in self._workers if not worker.problem]
        busy = {worker.name for worker in self._workers if worker.busy}
        queue_message = self.backend.update_demand(names, busy, tasks)
        self._count_time_without_workers(queue_message)
        if not self.is_ready and self.threads > 0:
            self._update_readiness()

    def _report_unfit_workers(self) -> None:
        """Refuse an unfit worker as bad input at the start of a launch. Later, warn of it once."""
        for worker in self._workers:
            if isinstance(worker.problem, InputError) and not self.is_ready:
                raise worker.problem
            if worker.problem and worker.address not in self._reported:
                self._reported.add(worker.address)
                note(f"Warning: a worker is left out. {worker.problem}")

    def _count_time_without_workers(self, queue_message: str) -> None:
        """Advance the timeout that ends a launch without fit workers.

        It is paused while the first worker is being checked, and while the cluster's settings are
        in doubt. `queue_message` says what queued workers wait for, if there are any. Somebody
        else's scheduler that never had a worker counts as bad input.
        """
        is_checking = any(worker.is_being_checked for worker in self._workers)
        if (self.threads == 0 and is_checking) or self.backend.is_on_trial:
            self._timeout.pause()
            return
        try:
            self._timeout.update(self.threads > 0, queue_message)
        except NoWorkers:
            if self.backend.foreign and not self.is_ready:
                address = self.backend.client.scheduler.address
                problem = f"the scheduler at {address} has no workers"
                raise SettingError("cluster", problem) from None
            raise

    def _update_readiness(self) -> None:
        """Declare the pool ready once all workers are fit, or `SETTLING_SECONDS` after the first.

        The wait lets an unfit worker be refused before any work starts.
        """
        self._settled_at = min(self._settled_at, time.monotonic() + SETTLING_SECONDS)
        all_fit = all(worker.fit for worker in self._workers)
        self.is_ready = all_fit or time.monotonic() > self._settled_at
        if self.is_ready and self.backend.dashboard:
            note(f"Dashboard: {self.backend.dashboard}")

    def _watch(self) -> None:
        """List the workers again and again until the pool is closed. This has its own thread."""
        while not self._closed.wait(
            LISTING_INTERVAL + LISTING_INTERVAL_PER_WORKER * len(self._listing)
        ):
            # `supervise` notices a scheduler that is lost or silent.
            with contextlib.suppress(Exception):
                self._list_workers()

    def _list_workers(self) -> None:
        """Ask the scheduler for its workers and whether each is busy, and admit any new ones."""
        known = {} if self._recheck_all.is_set() else self._listing
        self._recheck_all.clear()
        listing = {}
        for address, facts in self.backend.client.scheduler_info(n_workers=-1)["workers"].items():
            worker = known.get(address) or self._admit(address, facts)
            worker.busy = facts["metrics"].get("task_counts", {}).get("executing", 0) > 0
            worker.is_compiling = facts["metrics"].get(COMPILING_METRIC, False)
            listing[address] = worker
        self._listing = listing
        self._listed_at = time.monotonic()

    def _admit(self, address: str, facts: dict[str, Any]) -> WorkerRecord:
        """Return the record of a new worker, from the scheduler's facts, and start its check."""
        memory = facts["memory_limit"] or math.inf
        worker = WorkerRecord(address, str(facts["name"]), facts["nthreads"], memory)
        threading.Thread(target=self._check, args=[worker], name="tpbb-check", daemon=True).start()
        return worker

    def _check(self, worker: WorkerRecord) -> None:
        """Check a worker's software and memory, and set `fit` or `problem` in its record.

        A worker that doesn't answer is asked again every second, for as long as it is listed.
        """

        def evaluate(question: str) -> Any:
            """Evaluate a Python expression on the worker, and return its value."""
            answers = self.backend.client.run(eval, question, {}, workers=[worker.address])
            return answers[worker.address]

        subject = f"the worker {worker.address}"
        while True:
            try:
                mismatch = find_mismatch(evaluate)
                if mismatch:
                    raise SettingError("cluster", f"{subject} {mismatch}")
                self._work.check_fits(worker.memory, subject)
                worker.problem = None
                worker.fit = True
                return
            except InputError as problem:
                worker.problem = problem
                return
            except Exception as error:  # Most likely it has just left.
                if time.monotonic() > worker.joined + ANSWER_SECONDS:
                    reason = f"{subject} doesn't answer the scheduler ({type(error).__name__})"
                    worker.problem = ClusterError(reason)
                if self._closed.wait(1) or worker.address not in self._listing:
                    return
