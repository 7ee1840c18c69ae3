"""The threads that solvers share, unless this process is itself one of many workers."""

import contextvars
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

import highspy
from threadpoolctl import threadpool_limits

T = TypeVar("T")

# Work is always cut into this many shares, so results do not depend on the number of cores.
SHARES = 4

pool: ThreadPoolExecutor | None = ThreadPoolExecutor(
    min(SHARES, os.cpu_count() or 1), "scenlab-simplex"
)


def run_all(tasks: Sequence[Callable[[], T]]) -> list[T]:
    """The tasks' results. All have ended before the first one's error is raised."""
    if pool is None:
        return [task() for task in tasks]
    running = [pool.submit(contextvars.copy_context().run, task) for task in tasks]
    wait(running)
    return [future.result() for future in running]


@cache
def use_one_thread() -> None:
    global pool
    pool = None
    threadpool_limits(1)
    # The first run starts this thread's scheduler, and later models take it as they find it.
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.setOptionValue("threads", 1)
    model.addVar(0, 1)
    model.run()
