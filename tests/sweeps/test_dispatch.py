"""What the driver submits: batches, threads, a bounded window, and maps that workers can't see."""

import itertools
import os
import shutil
import threading
import time
from pathlib import Path

import pytest

import tpbb
from support import TINY, assert_same_results, stamps
from support.launches import SWEEP
from tpbb.errors import ClusterError
from tpbb.store.maps import MapCache
from tpbb.store.records.runs import Runs
from tpbb.sweeps.clusters import local
from tpbb.sweeps.executing import isolation, tasks, window
from tpbb.sweeps.executing.executor import Completed
from tpbb.sweeps.executing.window import DaskExecutor
from tpbb.sweeps.executing.worker import Capacity
from tpbb.sweeps.planning.arguments import plan_sweep
from tpbb.sweeps.planning.workload import BASE_MEMORY, Workload
from tpbb.sweeps.reading.options import Local


@pytest.fixture
def watch(monkeypatch):
    """Return a function that installs an observer of each task that leaves the window.

    The observer gets the executor and the completed task, and may return another in its place.
    """

    def install(observe):
        fetch = DaskExecutor._fetch

        def watched(executor, future):
            completed = fetch(executor, future)
            if completed is None:
                return None
            return observe(executor, completed) or completed

        monkeypatch.setattr(DaskExecutor, "_fetch", watched)

    return install


@pytest.mark.parametrize(("replicas", "expected"), [(1, [2]), (6, [1] * 6)])
def test_a_run_gets_several_threads_only_if_cores_would_idle(
    replicas, expected, threaded, monkeypatch
):
    attempt = tasks._attempt
    given = []

    def noting(job, solution, threads):
        given.append(threads)
        return attempt(job, solution, threads)

    monkeypatch.setattr(tasks, "_attempt", noting)
    tpbb.sweep(*TINY, "controller=none", f"replicas={replicas}", client=threaded)
    assert given == expected


def test_the_tasks_of_a_worker_share_its_cores():
    capacity = Capacity(10**12, 8)
    with capacity.reserve(0, 5) as first, capacity.reserve(0, 5) as second:
        assert (first, second) == (5, 3)
    with capacity.reserve(0, 20) as alone:
        assert alone == 8


def test_a_large_task_waits_for_memory_and_is_not_overtaken():
    capacity = Capacity(BASE_MEMORY + 10, 4)
    order = []

    def run(name, memory):
        with capacity.reserve(memory, 1):
            order.append(name)

    waiting = [threading.Thread(target=run, args=task) for task in [("large", 10), ("small", 1)]]
    with capacity.reserve(1, 1):
        for thread in waiting:
            thread.start()
            time.sleep(0.2)
        assert order == []
    for thread in waiting:
        thread.join()
    assert order == ["large", "small"]


def test_no_more_local_workers_start_than_memory_allows(monkeypatch):
    work = Workload(plan_sweep(["bellman.points=121", "cost.gamma=range(1,9)"]), Runs())
    monkeypatch.setattr(local, "MEMORY_LIMIT", int(3.5 * work.memory))
    workers, memory = local.size_cluster(Local(workers=8), work)
    assert workers == 3 and memory >= work.memory


@pytest.mark.parametrize(("memory", "most"), [(2 * 10**9, 1), (10**9, 2)])
def test_a_threaded_worker_runs_large_tasks_one_at_a_time(memory, most, threaded, monkeypatch):
    attempt = tasks._attempt
    inside = set()
    crowding = []

    def counting(*arguments):
        inside.add(threading.get_ident())
        time.sleep(0.2)
        crowding.append(len(inside))
        inside.remove(threading.get_ident())
        return attempt(*arguments)

    monkeypatch.setattr(tasks, "_attempt", counting)
    monkeypatch.setattr("tpbb.engines.run_memory", lambda _: memory)
    tpbb.sweep(*TINY, "controller=none", "replicas=4", client=threaded)
    assert max(crowding) == most


@pytest.mark.slow
def test_short_runs_share_a_task_and_a_long_one_returns_at_once(threaded, monkeypatch, watch):
    attempt = tasks._attempt
    returned = []

    def with_a_long_run(job, *rest):
        if job.replica == 100:
            time.sleep(1.1)
        return attempt(job, *rest)

    def note_replicas(executor, completed):
        done = completed.task.jobs[: len(completed.report.outcomes)]
        returned.append([job.replica for job in done])

    watch(note_replicas)
    monkeypatch.setattr(tasks, "_attempt", with_a_long_run)
    monkeypatch.setattr(window, "WIDEN_AFTER", 1000)
    tpbb.sweep(*TINY, "controller=none", "replicas=400", client=threaded)
    assert sorted(itertools.chain(*returned)) == list(range(400)) and len(returned) < 100
    assert 100 in [replicas[-1] for replicas in returned]


@pytest.mark.slow
def test_the_scheduler_holds_a_bounded_window_of_unpinned_tasks(watch):
    sizes = []
    pinned = []
    logged = []

    def look_into_the_scheduler(executor, completed):
        scheduler = executor._client.cluster.scheduler
        known = list(scheduler.tasks.values())
        sizes.append(executor.in_flight + 1)
        pinned.extend(task for task in known if task.worker_restrictions)
        streams = executor._client.scheduler_comm, *scheduler.stream_comms.values()
        logged.extend(len(stream.recent_message_log) for stream in streams)

    watch(look_into_the_scheduler)
    tpbb.sweep(*TINY, "replicas=200", "cluster.workers=1", "cluster.dashboard_port=null")
    assert max(sizes) == window.TASKS_PER_THREAD and not pinned
    assert max(logged) <= 4  # Dask's logs of messages would else keep a thousand batches.
    assert "PYTHONSAFEPATH" not in os.environ  # It is set only for the local workers.


def test_large_maps_narrow_the_window(threaded, monkeypatch, watch):
    settings = *TINY, "cost.gamma=range(1,9)", "cache=maps"
    tpbb.sweep(*settings, "output=first", "cluster=serial")
    sizes = []
    watch(lambda executor, completed: sizes.append(executor.in_flight + 1))
    monkeypatch.setattr(window, "MAP_BYTES_PER_THREAD", 1)
    tpbb.sweep(*settings, "output=second", client=threaded)
    assert max(sizes) == 2


def test_workers_without_the_drivers_files_are_sent_each_map(
    threaded, monkeypatch, undisturbed, dead_address
):
    """At the path of the cache they find a map of the same name, but not the driver's."""
    theirs = tpbb.sweep(*TINY, "cost.gamma=7", "cache=theirs", "cluster=serial")
    other = theirs["map_key"].values[0]
    for key in undisturbed["map_key"].values[:, 0]:
        shutil.copy(f"theirs/{other}.npz", f"theirs/{key}.npz")
    path = MapCache.path

    def as_each_side_sees_it(cache, key):
        on_worker = threading.current_thread() is not threading.main_thread()
        return path(MapCache(Path("theirs")) if on_worker else cache, key)

    monkeypatch.setattr(MapCache, "path", as_each_side_sees_it)
    # The first map is sent to a worker that has only just left.
    scatter = threaded.scatter
    gone = iter([[f"tcp://{dead_address}"]])
    monkeypatch.setattr(
        threaded,
        "scatter",
        lambda data, workers, **options: scatter(data, next(gone, workers), **options),
    )
    assert_same_results(tpbb.sweep(*SWEEP, client=threaded), undisturbed)
    assert len(stamps("maps")) == 2


def test_a_run_that_is_always_lost_stays_pending_and_holds_no_other_back(
    threaded, monkeypatch, watch
):
    """Such a run outlasts the wall time of every job, or its workers die of something else."""

    def lose_one_replica(executor, completed):
        if any(job.replica == 30 for job in completed.task.jobs):
            return Completed(completed.task, loss="their workers ended")
        return None

    def run_here(jobs, maps, threads, memory_limit):
        return tasks.collect(tasks.attempt_jobs(jobs, maps, threads), 1), False

    watch(lose_one_replica)
    monkeypatch.setattr(isolation, "run_in_child", run_here)
    with pytest.raises(ClusterError, match=r"1 run never came back.*their workers ended"):
        tpbb.sweep(*TINY, "controller=none", "replicas=100", "output=out", client=threaded)
    status = tpbb.open_sweep("out")["status"].values.tolist()
    assert status == ["done"] * 30 + ["pending"] + ["done"] * 69
