"""Commits runs as they end, and keeps the view following them."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from tpbb.store.dataset.arrays import Cells
from tpbb.store.records.losses import find_loss
from tpbb.store.records.packs import MAX_BYTES, MAX_ROWS, RunRecord
from tpbb.store.records.writer import Writer
from tpbb.store.view.writing import Refreshed, View
from tpbb.sweeps import heap
from tpbb.sweeps.progress import note

#: Shorter runs wait this long for others to share their pack.
COMMIT_SECONDS = 1.0
#: The view is refreshed at most this often, and for at most this share of the time.
REFRESH_SECONDS, REFRESH_SHARE = 1.0, 0.05


class ResultWriter:
    """Commits runs in packs, and refreshes the view on a thread, so that no worker waits for it."""

    def __init__(self, writer: Writer, check: Callable[[], None]) -> None:
        """`check` must raise an error if the launch no longer owns the sweep's folder."""
        self._writer = writer
        self._check = check
        self._view = View(writer.folder, _warn)
        self._waiting: list[RunRecord] = []
        self._bytes = 0
        #: Whether runs have been committed that the view doesn't show yet.
        self._lagging = False
        self._commit_at = 0.0
        self._refresh_at = 0.0
        self._thread = ThreadPoolExecutor(1, "tpbb-view")
        self._refreshing: Future[None] | None = None
        #: What the view shows, or would show if it could be written.
        self.cells = Cells(writer.contents)
        self._latest = Refreshed(self.cells)

    def __enter__(self) -> Self:
        self._refresh(self.cells)
        return self

    def add(self, records: list[RunRecord]) -> None:
        """Take finished runs, and commit or refresh if that is due. Call it often."""
        self._waiting += records
        self._bytes += sum(len(record.series) for record in records)
        has_long_run = any(record.row.get("seconds", 0) > COMMIT_SECONDS for record in records)
        fills_a_pack = len(self._waiting) >= MAX_ROWS or self._bytes >= MAX_BYTES
        if has_long_run or fills_a_pack or time.monotonic() > self._commit_at:
            self._commit()
        if self._refreshing and self._refreshing.done():
            ended, self._refreshing = self._refreshing, None
            ended.result()
        if self._lagging and not self._refreshing and time.monotonic() > self._refresh_at:
            self._lagging = False
            self._refreshing = self._thread.submit(self._follow)

    def __exit__(self, error_type: object, *details: object) -> None:
        """Commit the last runs and refresh the view, also after an error. Warn of what is amiss."""
        try:
            self._commit()
        finally:
            self._thread.shutdown()
        had_lost_files = bool(self.cells.runs.lost_files)
        self._writer.finish()
        has_raised = self._refreshing is not None and self._refreshing.exception() is not None
        is_held_back = self._latest.failure or self._latest.last_copies
        if self._lagging or has_raised or is_held_back or had_lost_files:
            # A launch that was stopped may yet be continued, and compute the lost runs again.
            self._refresh(self.cells.with_runs(self._writer.runs), may_save=error_type is None)
        if self._latest.failure:
            _warn(self._latest.failure)
        if loss := find_loss(self.cells, self._latest.last_copies):
            _warn(str(loss))

    def _commit(self) -> None:
        """Write the waiting records as one pack, after which the view lags behind."""
        if self._waiting:
            records = self._waiting
            self._waiting = []
            self._bytes = 0
            self._lagging = True
            self._writer.commit(records)
            self._commit_at = time.monotonic() + COMMIT_SECONDS

    def _follow(self) -> None:
        """Bring the view up to date, and put the next refresh off if this one took long."""
        start = time.monotonic()
        self._refresh(self.cells.with_runs(self._writer.runs))
        self._refresh_at = start + max(REFRESH_SECONDS, (time.monotonic() - start) / REFRESH_SHARE)

    def _refresh(self, cells: Cells, *, may_save: bool = False) -> None:
        """Check that this launch still owns the folder, and write the view for these runs."""
        self._check()
        self._latest = self._view.refresh(cells, self._writer.staging, may_save=may_save)
        self.cells = self._latest.cells
        heap.trim()


def _warn(message: str) -> None:
    """Print a warning without disturbing the progress bars."""
    note(f"Warning: {message}")
