"""Threads that share one solve or one run."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

import numpy as np


class ThreadPool:
    """A ThreadPool runs one function on `size` threads at the same time.

    The threads are numbered by their rank, from 0. The calling thread is rank 0, so a pool of size
    1 starts no thread. Use it in a `with` statement, which ends the threads.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self._executor = ThreadPoolExecutor(max(1, size - 1), thread_name_prefix="tpbb")

    def run(self, work: Callable[..., Any], *args: Any) -> list[Any]:
        """Call `work(*args, rank, size)` on every thread, and return the results by rank."""
        futures = [
            self._executor.submit(work, *args, rank, self.size) for rank in range(1, self.size)
        ]
        first_result = work(*args, 0, self.size)
        return [first_result, *(future.result() for future in futures)]

    def share(self, work: Callable[..., Any], *args: Any) -> list[Any]:
        """Call `work(*args, tickets)` on every thread, and let the threads share out its parts.

        `work` gets the number of its next part from `take_ticket(tickets, 0)`, a shared counter.
        A thread that wakes late, or has a slower core, then takes fewer parts. The threads' results
        are returned by rank.
        """
        tickets = np.zeros(1, np.int64)
        return self.run(lambda rank, size: work(*args, tickets))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._executor.shutdown()
