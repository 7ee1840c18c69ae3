"""The connection to a Dask cluster, which may come and go while a server runs."""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from ...core.errors import InputError
from ...core.progress import checkpoint, watch
from ...solvers.execution import threads

_CONNECT_SECONDS = 5
_WORKERLESS_SECONDS = 20
_ASKING_SECONDS = 0.5
_clients: dict[str, Any] = {}
_connecting = threading.Lock()


def client(address: str) -> Any:
    """One client an address, made anew if it has lost its scheduler."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask: install Scenlab with its extra [dask].") from None
    with _connecting:
        if address not in _clients or _clients[address].status != "running":
            try:
                _clients[address] = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, TimeoutError):
                raise InputError(
                    f"No Dask scheduler answers at {address}: start one with `dask scheduler`, or "
                    "check the address."
                ) from None
        return _clients[address]


class Link:
    """One study's use of the cluster. `threads` follows the workers as they join and leave."""

    def __init__(self, address: str) -> None:
        self.address, self.client = address, client(address)
        self.executor, self.threads = self.client.get_executor(pure=False), 0
        self._due, self._last_had_workers = 0.0, time.monotonic()

    def check(self) -> None:
        """Dask would wait for a worker for ever, so this gives up after a while with none."""
        checkpoint()
        if time.monotonic() >= self._due:
            if self.client.status != "running":
                raise ConnectionError
            self.threads = sum(self.client.nthreads().values())
            self._due = time.monotonic() + _ASKING_SECONDS
        if self.threads:
            self._last_had_workers = time.monotonic()
        elif time.monotonic() - self._last_had_workers > _WORKERLESS_SECONDS:
            raise InputError(
                f"The Dask cluster at {self.address} has no workers: start some with `dask worker`."
            )
        else:
            time.sleep(0.05)


@contextmanager
def connected(address: str) -> Iterator[Link]:
    link = Link(address)
    try:
        link.check()
        yield link
    except Exception as error:
        # A lost scheduler shows as one of many errors, depending on the moment.
        lost = isinstance(error, OSError | CancelledError) and not getattr(error, "filename", None)
        if lost or link.client.status != "running":
            raise InputError(f"The Dask cluster at {address} has gone away.") from error
        raise


@contextmanager
def working() -> Iterator[None]:
    """Around a task on a worker. Dask lets a running task finish even if it is cancelled or its
    client has gone, so the task asks the scheduler now and then whether it is still wanted."""
    from distributed import get_client, get_worker

    worker = get_worker()
    key, due, unwanted = worker.get_current_task(), time.monotonic() + _ASKING_SECONDS, False

    def is_unwanted() -> bool:
        nonlocal due, unwanted
        if not unwanted and time.monotonic() >= due:
            assigned: Any = get_client().processing()
            unwanted = key not in assigned.get(worker.address, ())
            due = time.monotonic() + _ASKING_SECONDS
        return unwanted

    threads.use_one_thread()
    with watch(None, is_unwanted):
        yield
