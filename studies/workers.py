"""Running independent tasks here, on the local cores, or on a Dask cluster.

Every task carries its own seed, so where it runs cannot change its result.
"""

import os
import tempfile
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pickle import PicklingError
from typing import Any, TypeVar

import loky
from threadpoolctl import threadpool_limits

from ..sampling.errors import InputError, ScenlabWarning, whole
from ..sampling.progress import checkpoint, publish, watch
from ..solvers import simplex

T = TypeVar("T")
Task = Callable[[], T]

_POLL_SECONDS = 0.05
# Starting processes takes about a second, so short studies never do.
_WORTH_STARTING = 3.0
_WORTH_SENDING = 0.3
_PARTIAL_SECONDS = 0.25
_CONNECT_SECONDS = 5

_settings: ContextVar[tuple[int | None, str | None]] = ContextVar("workers", default=(None, None))


@contextmanager
def parallel(workers: int | None = None, scheduler: str | None = None) -> Iterator[None]:
    """Run the enclosed studies on this many processes, or on the Dask cluster at this address.

    By default a study uses all local cores once it sees that it is long enough to gain.
    """
    if workers is not None:
        whole("workers", workers, 1, 1024)
    if scheduler is not None:
        _dask_client(scheduler)
    token = _settings.set((workers, scheduler))
    try:
        yield
    finally:
        _settings.reset(token)


def gather(
    tasks: Sequence[Task[T]], text: str, summarise: Callable[[dict[int, T]], Any] | None = None
) -> list[T]:
    """The tasks' results in order. `summarise` makes a partial result of those done so far."""
    done: dict[int, T] = {}
    due = 0.0
    publish(0, text)
    for index, result in _completed(tasks):
        done[index] = result
        if time.monotonic() >= due and len(done) < len(tasks):
            start = time.monotonic()
            publish(len(done) / len(tasks), text, summarise(done) if summarise else None)
            due = time.monotonic() + max(_PARTIAL_SECONDS, 5 * (time.monotonic() - start))
    return [done[index] for index in range(len(tasks))]


def _completed(tasks: Sequence[Task[T]]) -> Iterator[tuple[int, T]]:
    workers, scheduler = _settings.get()
    queue = deque(enumerate(tasks))
    if scheduler is not None:
        yield from _on_dask(queue, scheduler)
        return
    count, spent = workers or loky.cpu_count(), 0.0
    while queue:
        finished = len(tasks) - len(queue)
        ahead = spent / finished * len(queue) if finished else 0.0
        worth = ahead > (_WORTH_SENDING if count in _pools else _WORTH_STARTING)
        if count > 1 and len(queue) > 1 and (workers or worth):
            yield from _on_processes(queue, count)
            return
        start = time.monotonic()
        yield _here(queue)
        spent += time.monotonic() - start


def _here(queue: deque[tuple[int, Task[T]]]) -> tuple[int, T]:
    index, task = queue.popleft()
    with watch(), parallel(workers=1):
        checkpoint()
        return index, task()


class _Pool:
    def __init__(self, count: int) -> None:
        self.executor = loky.ProcessPoolExecutor(count, initializer=_prepare_process)
        self.free = threading.Semaphore(count)


_pools: dict[int, _Pool] = {}
_pools_lock = threading.Lock()


def _pool(count: int) -> _Pool:
    with _pools_lock:
        _pools[count] = _pools.get(count) or _Pool(count)
        return _pools[count]


def start_processes(workers: int | None) -> None:
    """Start the workers now, so that no study has to wait for them."""
    if (count := workers or loky.cpu_count()) > 1:
        wait([_pool(count).executor.submit(time.sleep, 0.3) for _ in range(count)])


def _on_processes(queue: deque[tuple[int, Task[T]]], count: int) -> Iterator[tuple[int, T]]:
    """A study never queues behind another: with no process free, it works in its own thread."""
    pool = _pool(count)
    running: dict[Future[T], tuple[int, Task[T]]] = {}
    # The workers watch this folder, and give up their tasks once it is gone.
    with tempfile.TemporaryDirectory(prefix="scenlab-") as wanted:
        while queue or running:
            while queue and _pools.get(count) is pool and pool.free.acquire(blocking=False):
                try:
                    future = pool.executor.submit(_while_wanted, queue[0][1], wanted)
                except loky.BrokenProcessPool:
                    _pools.pop(count, None)
                    break
                future.add_done_callback(lambda _: pool.free.release())
                running[future] = queue.popleft()
            if not running:
                yield _here(queue)
            for future in _finished(running):
                index, task = running.pop(future)
                if isinstance(future.exception(), loky.BrokenProcessPool | PicklingError):
                    # A killed worker, or a model that cannot be sent: the rest is done here.
                    _pools.pop(count, None)
                    queue.appendleft((index, task))
                else:
                    yield index, future.result()


def _finished(running: dict[Future[T], Any]) -> set[Future[T]]:
    checkpoint()
    return wait(running, _POLL_SECONDS, FIRST_COMPLETED).done if running else set()


def _prepare_process() -> None:
    if hasattr(os, "nice"):
        os.nice(5)  # Whoever is drawing the page comes first.
    warnings.simplefilter("ignore", ScenlabWarning)  # Each result carries its own notes home.
    _use_one_thread()


def _while_wanted(task: Task[T], wanted: str) -> T:
    with watch(None, lambda: not os.path.exists(wanted)), parallel(workers=1):
        return task()


@cache
def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask: install Scenlab with its extra [dask].") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TimeoutError):
        raise InputError(
            f"No Dask scheduler answers at {address}: start one with `dask scheduler`, or check "
            "the address."
        ) from None


def _on_dask(queue: deque[tuple[int, Task[T]]], address: str) -> Iterator[tuple[int, T]]:
    """Dask itself runs a task again if its worker dies."""
    client = _dask_client(address)
    executor, running = client.get_executor(pure=False), dict[Future[T], int]()
    try:
        client.wait_for_workers(1, timeout=4 * _CONNECT_SECONDS)
        room = 2 * sum(client.nthreads().values())
        while queue or running:
            while queue and len(running) < room:
                index, task = queue.popleft()
                running[executor.submit(_on_worker, task)] = index
            for future in _finished(running):
                if future.cancelled():
                    raise OSError
                yield running.pop(future), future.result()
    except (OSError, TimeoutError):
        _dask_client.cache_clear()
        raise InputError(
            f"The Dask cluster at {address} has no workers, or has gone away."
        ) from None
    finally:
        for future in running:
            future.cancel()


def _on_worker(task: Task[T]) -> T:
    _use_one_thread()
    with parallel(workers=1):
        return task()


@cache
def _use_one_thread() -> None:
    threadpool_limits(1)
    simplex.use_one_thread()
