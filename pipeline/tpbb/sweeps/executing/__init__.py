"""The work itself: what workers do, and how the driver hands it out and takes it back.

A job is one map to solve or one run to simulate. A Dask task is a batch of jobs that takes about a
second, so that short runs don't drown in the scheduler's overhead. Workers write no files: they
return their results, and the driver is the only writer.

In the driver, in the order in which to read them:

- `dispatch` is the main loop. It submits batches, and handles what comes back.
- `backlog` holds the jobs that are not submitted yet, and cuts them into batches.
- `executor` says what the main loop asks of the place where tasks run. The next two provide that.
- `window` keeps a bounded window of tasks on a Dask cluster. `serial` runs them in this process.
- `results` commits the results.

On a worker:

- `tasks` solves maps and simulates runs.
- `worker` is the function that Dask calls. It shares a worker's memory and cores among its tasks.
- `isolation` runs a batch in a child process, to learn whether one of its jobs kills workers.
"""
