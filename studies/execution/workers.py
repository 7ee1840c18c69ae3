"""Running independent tasks here, on the local cores, or on a Dask cluster.

Every task carries its own seed, so where it runs cannot change its result.
"""

import os
import signal
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from pickle import PicklingError
from typing import Any, TypeVar

import loky

from ...core.errors import whole
from ...core.progress import checkpoint, publish, watch
from ...core.tasks import install
from ...solvers.execution.processes import worker_processes
from . import cluster

T = TypeVar("T")
Task = Callable[[], T]

_POLL_SECONDS = 0.05
# Starting processes takes about a second, so short studies never do.
_WORTH_STARTING = 3.0
_WORTH_SENDING = 0.3
_PARTIAL_SECONDS = 0.25

_settings: ContextVar[tuple[int | None, str | None]] = ContextVar("workers", default=(None, None))


@contextmanager
def parallel(workers: int | None = None, scheduler: str | None = None) -> Iterator[None]:
    """Choose where the enclosed studies run. Their results do not depend on it.

    Parameters
    ----------
    workers : int, optional
        The number of local processes. By default a study uses all cores once it sees that it is
        long enough to gain.
    scheduler : str, optional
        The address of a Dask cluster to use instead.

    Returns
    -------
    context manager
        It holds for the ``with`` block.

    Examples
    --------
    >>> with studies.parallel(workers=1):
    ...     found = studies.convergence(models.load("lands"), n=16, replications=2, seed=1)
    """
    if workers is not None:
        whole("workers", workers, 1, 1024)
    if scheduler is not None:
        cluster.client(scheduler)
    with placed(workers, scheduler):
        yield


@contextmanager
def placed(workers: int | None = None, scheduler: str | None = None) -> Iterator[None]:
    """`parallel` without its checks, so that work that needs no cluster survives the loss of one."""
    token = _settings.set((workers, scheduler))
    try:
        yield
    finally:
        _settings.reset(token)


def gather(
    tasks: Sequence[Task[T]],
    text: str,
    summarise: Callable[[dict[int, T]], Any] | None = None,
    before: float = 0.0,
) -> list[T]:
    """The tasks' results in order. `summarise` makes a partial result of those done so far.

    Seconds spent `before` on such tasks count towards starting the workers: more will follow.
    """
    done: dict[int, T] = {}
    due = 0.0
    publish(0, text)
    for index, result in _completed(tasks, before):
        done[index] = result
        if time.monotonic() >= due and len(done) < len(tasks):
            start = time.monotonic()
            publish(len(done) / len(tasks), text, summarise(done) if summarise else None)
            due = time.monotonic() + max(_PARTIAL_SECONDS, 5 * (time.monotonic() - start))
    return [done[index] for index in range(len(tasks))]


install(lambda tasks, text, spent: gather(tasks, text, before=spent))


def _completed(tasks: Sequence[Task[T]], before: float) -> Iterator[tuple[int, T]]:
    workers, scheduler = _settings.get()
    queue = deque(enumerate(tasks))
    if scheduler is not None:
        yield from _on_dask(queue, scheduler)
        return
    count, spent = workers or loky.cpu_count(), 0.0
    while queue:
        finished = len(tasks) - len(queue)
        ahead = spent / finished * len(queue) if finished else 0.0
        worth = ahead > _WORTH_SENDING and (count in _pools or ahead + before > _WORTH_STARTING)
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
        self.executor = worker_processes(count)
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


def _while_wanted(task: Task[T], wanted: str) -> T:
    # A user's function has no checkpoints, so Ctrl+C must be able to end it.
    idle = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with watch(None, lambda: not os.path.exists(wanted)), parallel(workers=1):
            return task()
    finally:
        signal.signal(signal.SIGINT, idle)


def _on_dask(queue: deque[tuple[int, Task[T]]], address: str) -> Iterator[tuple[int, T]]:
    """Dask itself runs a task again if its worker dies."""
    running: dict[Future[T], int] = {}
    with cluster.connected(address) as link:
        try:
            while queue or running:
                while queue and len(running) < 2 * link.threads:
                    index, task = queue.popleft()
                    running[link.executor.submit(_on_worker, task)] = index
                for future in _finished(running):
                    yield running.pop(future), future.result()
                link.check()
        finally:
            for future in running:
                future.cancel()


def _on_worker(task: Task[T]) -> T:
    with cluster.working(), parallel(workers=1):
        return task()
