"""Runs jobs in a child process of the worker, to learn which of them kills its process.

Dask raises `KilledWorker` for every task that was assigned to workers that died. That is no proof
of guilt: the task may never have begun, and the killer may be another task, another user's task or
the end of a wall time. But a child process that does one job at a time, and dies while its worker
lives on, has died of that job.

`multiprocessing` can't start the child, because Dask's workers are daemonic processes.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from multiprocessing.connection import Connection, Pipe

import psutil

from tpbb import streams
from tpbb.sweeps.executing import tasks
from tpbb.sweeps.executing.tasks import Maps, Outcome, Report
from tpbb.sweeps.planning.workload import Job

#: A child takes seconds to start, so it works for longer than an ordinary task.
CHILD_SECONDS = 20.0
#: A child is killed at this share of the worker's memory limit, as Dask's nanny kills a worker.
MEMORY_SHARE = 0.95
#: The seconds between two looks at the child's memory.
MEMORY_INTERVAL = 0.05


def run_in_child(
    jobs: list[Job], maps: Maps, threads: int, memory_limit: float
) -> tuple[Report, bool]:
    """Return the report of the first jobs, and whether the job after those killed the child."""
    child = _Child(memory_limit)
    try:
        report = tasks.collect(child.attempt_jobs(jobs, maps, threads), CHILD_SECONDS)
    finally:
        child.close()
    return report, child.died


class _Child:
    """A child process that does jobs one at a time. `died` tells whether one killed it."""

    def __init__(self, memory_limit: float) -> None:
        self.died = False
        self._memory_limit = memory_limit
        self._connection, childs_end = Pipe()
        # The child imports from where this process does, and not from the working directory.
        search_path = os.pathsep.join(filter(None, sys.path))
        with childs_end:
            self._process = psutil.Popen(
                [sys.executable, "-P", "-m", __name__, str(childs_end.fileno())],
                env=os.environ | {"PYTHONPATH": search_path},
                pass_fds=[childs_end.fileno()],
                stdin=subprocess.PIPE,
                start_new_session=True,
            )

    def attempt_jobs(self, jobs: list[Job], maps: Maps, threads: int) -> Iterator[Outcome]:
        """Yield the jobs' outcomes, until the child dies."""
        try:
            self._connection.send((jobs, maps, threads))
            self._connection.recv()
        except EOFError, OSError:
            raise RuntimeError("the worker can't start a child process") from None
        for _ in jobs:
            try:
                self._connection.send("next")
                self._watch_memory()
                yield self._connection.recv()
            except EOFError, OSError:
                self.died = True
                return

    def close(self) -> None:
        """Kill the child if it still runs, and close its pipes."""
        if self._process.poll() is None:
            self._process.kill()
        self._process.communicate()
        self._connection.close()

    def _watch_memory(self) -> None:
        """Wait for the child's answer, and kill the child if it grows beyond the limit."""
        while not self._connection.poll(MEMORY_INTERVAL):
            try:
                if self._process.memory_info().rss > MEMORY_SHARE * self._memory_limit:
                    self._process.kill()
            except psutil.NoSuchProcess:
                return


def _serve(connection: Connection) -> None:
    """The child's side: receive the jobs, and do the next one whenever the worker asks."""
    jobs, maps, threads = connection.recv()
    connection.send("ready")
    outcomes = tasks.attempt_jobs(jobs, maps, threads)
    while connection.recv():
        connection.send(next(outcomes))


def _exit_with_the_worker() -> None:
    """End the child once its standard input closes, which it does however the worker ends."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    streams.ignore_closed_pipes()
    threading.Thread(target=_exit_with_the_worker, daemon=True).start()
    _serve(Connection(int(sys.argv[1])))
