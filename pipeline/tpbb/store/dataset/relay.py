"""Lets Dask workers that can't see a sweep's folder read it through their client.

A worker first tries the folder itself. If that fails, it publishes a request as a Dask event. The
client that sent the task then reads that one chunk, and hands it to the worker. So the dataset
stays lazy, and the client holds only a few chunks at a time.
"""

import contextlib
import uuid
import weakref
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
lazy from distributed import Client, Worker, get_worker

from tpbb.store.dataset.arrays import Window

#: A function that returns one window of an array.
Reader = Callable[[Window], np.ndarray]

#: A worker gives up after this long, since the client may have gone.
ANSWER_SECONDS = 600
#: A client reads this many chunks at once.
_THREADS = 4

#: In a client's process, the relay of each client.
_relays: weakref.WeakKeyDictionary[Client, _Relay] = weakref.WeakKeyDictionary()
#: In a worker's process, the requests that wait for their answer.
_requests: dict[str, Future[np.ndarray | Exception]] = {}


def offer(name: str, reader: Reader) -> str | None:
    """Have the default client serve `reader` under `name`, and return the topic for requests.

    Dask workers that can't see the sweep's folder then get its windows with `request`. Return None
    where there is no default client, and on a worker.
    """
    if current_worker() is not None:
        return None
    try:
        client = Client.current()
    except ValueError:
        return None
    if client not in _relays:
        _relays[client] = _Relay(client)
    relay = _relays[client]
    relay.readers.setdefault(name, reader)
    return relay.topic


def current_worker() -> Worker | None:
    """Return the Dask worker whose task this thread is running, if there is one."""
    try:
        return get_worker()
    except ValueError:
        return None


def request(worker: Worker, topic: str, name: str, window: Window) -> np.ndarray:
    """Ask the Dask client for a window of the array that it offers under `name`, and wait for it.

    This runs on a worker that can't see the sweep's folder. The request is a Dask event under
    `topic`. If the client fails to read the window, its error is raised here.
    """
    request_id = uuid.uuid4().hex
    message = {
        "id": request_id,
        "address": worker.address,
        "name": name,
        "slices": [_slice_as_list(part) for part in window],
    }
    _requests[request_id] = Future()
    try:
        worker.log_event(topic, message)
        answer = _requests[request_id].result(ANSWER_SECONDS)
    except TimeoutError:
        raise OSError("this worker can't read the sweep, and its client doesn't answer") from None
    finally:
        del _requests[request_id]
    if isinstance(answer, Exception):
        raise answer
    return answer


def _slice_as_list(part: slice) -> list[int | None]:
    """Return a slice's start, stop and step as plain values, which a Dask event can carry."""
    return [None if bound is None else int(bound) for bound in (part.start, part.stop, part.step)]


class _Relay:
    """A _Relay lives with a Dask client, and reads windows of a sweep for that client's workers."""

    def __init__(self, client: Client) -> None:
        """Subscribe to the topic under which this client's workers publish their requests."""
        self.topic = f"tpbb-read-{client.id}"
        #: The function that reads each offered array, by the name that requests give.
        self.readers: dict[str, Reader] = {}
        self._client = weakref.ref(client)
        # Dask calls the handler in the client's event loop, which must not wait for a disk.
        self._threads = ThreadPoolExecutor(_THREADS, "tpbb-relay")
        client.subscribe_topic(self.topic, self._on_event)

    def _on_event(self, event: tuple[float, dict[str, Any]]) -> None:
        """Hand a worker's request to a thread, so that the client's event loop isn't held up."""
        _, message = event
        self._threads.submit(self._answer, message)

    def _answer(self, message: dict[str, Any]) -> None:
        """Read the window that a worker has asked for, and send it the values or the error."""
        window = tuple(slice(*part) for part in message["slices"])
        answer: np.ndarray | Exception
        try:
            answer = self.readers[message["name"]](window)
        except Exception as error:  # The worker's task raises it.
            answer = error
        client = self._client()
        if client is not None:
            client.run(_deliver, message["id"], answer, workers=[message["address"]])


def _deliver(request_id: str, answer: np.ndarray | Exception) -> None:
    """Hand the client's answer to the task that waits for it. This runs on the worker."""
    with contextlib.suppress(KeyError):  # The task has given up.
        _requests[request_id].set_result(answer)
