"""A solver's call has no checkpoints, so a long one runs in a process that can be killed."""

import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import suppress
from pickle import PicklingError
from queue import Empty, LifoQueue
from typing import Any, TypeVar

import loky

from ...core.errors import ScenlabWarning
from ...core.progress import can_be_cancelled, checkpoint
from . import threads

T = TypeVar("T")

_POLL_SECONDS = 0.05
# A process takes two seconds to start and 150 MB to keep, so it waits a while for more work.
_IDLE_SECONDS = 20
_room = threading.Semaphore(8)
_idle: LifoQueue[Any] = LifoQueue()
# Nothing is ever sent. Every system closes the sending end when this process ends, even if killed.
_lifeline = multiprocessing.Pipe(duplex=False)


def worker_processes(count: int, one_thread: bool = True, idle_seconds: float | None = None) -> Any:
    """An executor whose processes yield to whoever is drawing a page, and end with this one."""
    return loky.ProcessPoolExecutor(
        count, timeout=idle_seconds, initializer=_become_worker, initargs=(_lifeline[0], one_thread)
    )


def _become_worker(lifeline: Any, one_thread: bool) -> None:
    def follow_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    # Ctrl+C reaches every process of a terminal, and would break the pool of an idle one.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(5)
    warnings.simplefilter("ignore", ScenlabWarning)  # Each result carries its own notes home.
    if one_thread:
        threads.use_one_thread()


def stoppable(work: Callable[[], T]) -> T:
    """The work's result. It is done here if nobody can cancel it, or no process can take it."""
    may_have_children = not multiprocessing.current_process().daemon
    if not (can_be_cancelled() and may_have_children and _room.acquire(blocking=False)):
        return work()
    try:
        return _apart(work)
    except (loky.BrokenProcessPool, PicklingError):
        return work()
    finally:
        _room.release()


def _apart(work: Callable[[], T]) -> T:
    try:
        executor = _idle.get_nowait()
    except Empty:
        executor = worker_processes(1, threads.pool is None, _IDLE_SECONDS)
    try:
        future = executor.submit(work)
        while not wait([future], _POLL_SECONDS).done:
            checkpoint()
    except BaseException:
        executor.shutdown(kill_workers=True)
        raise
    if not isinstance(future.exception(), loky.BrokenProcessPool):
        _idle.put(executor)
    return future.result()
