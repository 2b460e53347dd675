"""A task solves some maps or simulates some runs, and returns the results. It writes no file."""

import functools
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from tpbb import __version__, control, engines
from tpbb.control.controller import Solution
from tpbb.errors import NumericalError
from tpbb.jit import coordination
from tpbb.source import NUMERICS, source_digest
from tpbb.store.maps import Stamp, encode_map
from tpbb.store.records.packs import RunRecord
from tpbb.sweeps.planning.workload import Job, MapJob, RunJob
from tpbb.variables import split

#: The version and the digest of the source code. The driver and its workers must agree on both.
SOURCE = f"{__version__}+{source_digest(*NUMERICS, 'store', 'sweeps')}"
#: The metric in a Dask worker's heartbeat that says whether it is compiling.
COMPILING_METRIC = "tpbb_compiling"
#: A task returns early once its results reach this size.
RESULT_BYTES = 16 << 20


@dataclass(frozen=True, kw_only=True)
class Task:
    """A batch of jobs, either all maps or all runs, with the terms on which it is run."""

    jobs: list[Job]
    #: The maps that the runs need.
    stamps: frozenset[Stamp]
    #: The threads that each job may use.
    threads: int
    #: No job is begun after this long, so that a long run is returned as soon as it ends.
    seconds: float
    #: How often Dask has failed to bring this batch back.
    losses: int = 0

    @property
    def memory(self) -> int:
        """The bytes that its largest job needs."""
        return max(job.memory for job in self.jobs)

    @property
    def isolated(self) -> bool:
        """Whether it runs in a child process. A lost batch does, since a job may kill workers."""
        return self.losses > 0


@dataclass(frozen=True)
class Maps:
    """The maps that a batch of runs needs, as one piece of data for Dask to hold and to move."""

    by_key: dict[str, Solution]
    size: int

    def __sizeof__(self) -> int:
        """Dask weighs this size when it chooses a task's worker."""
        return self.size


NO_MAPS = Maps({}, 0)


class Outcome(NamedTuple):
    """What became of one job."""

    #: The map or the run, in the form in which the driver stores it.
    content: Any = None
    #: Why the job failed, if it did.
    failure: str = ""

    @property
    def size(self) -> int:
        """The bytes that it adds to a task's result, roughly."""
        if self.failure:
            return 0
        if isinstance(self.content, RunRecord):
            return len(self.content.series)
        return len(self.content)

    def record(self, job: RunJob) -> RunRecord:
        """Return the run's record to store, which for a failed run holds the reason."""
        reason = self.failure.encode(errors="replace").decode()
        return self.content or RunRecord.of(job.key, job.replica, {"failure": reason})


class Report(NamedTuple):
    """The result of a task."""

    #: The outcomes of the task's first jobs. The driver submits the other jobs again.
    outcomes: list[Outcome]
    seconds: float


def attempt_jobs(jobs: list[Job], maps: Maps, threads: int) -> Iterator[Outcome]:
    """Do the jobs one by one. Each is begun only when its outcome is asked for."""
    for job in jobs:
        solution = None
        if isinstance(job, RunJob) and job.map_key:
            solution = maps.by_key[job.map_key]
        yield _attempt(job, solution, threads)


def collect(outcomes: Iterable[Outcome], seconds: float) -> Report:
    """Take outcomes until the time is up or the report is large enough."""
    start = time.monotonic()
    collected = []
    size = 0
    for outcome in outcomes:
        collected.append(outcome)
        size += outcome.size
        if time.monotonic() - start > seconds or size > RESULT_BYTES:
            break
    return Report(collected, time.monotonic() - start)


def _attempt(job: Job, solution: Solution | None, threads: int) -> Outcome:
    """Do one job. An exception fails that job alone."""
    try:
        if isinstance(job, MapJob):
            # While another worker compiles the solver, this one compiles what the runs will need.
            with coordination.idle_work.set(functools.partial(engines.precompile, job.scenario)):
                solved = control.solve(job.scenario, threads)
            assert solved is not None
            return Outcome(encode_map(solved))
        run = engines.simulate(job.scenario, solution, job.replica, threads)
        return Outcome(RunRecord.of(job.key, job.replica, run if job.series else split(run)[0]))
    except NumericalError as error:
        return Outcome(failure=str(error))
    except Exception as error:
        return Outcome(failure=f"{type(error).__name__}: {error}")
