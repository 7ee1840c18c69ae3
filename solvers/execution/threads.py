"""The threads that solvers share, unless this process is itself one of many workers."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import highspy
from threadpoolctl import threadpool_limits

# Work is always cut into this many shares, so results do not depend on the number of cores.
SHARES = 4

pool: ThreadPoolExecutor | None = ThreadPoolExecutor(
    min(SHARES, os.cpu_count() or 1), "scenlab-simplex"
)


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
