"""Timing two pieces of work side by side."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np


def median_time(work: Callable[[], Any], seconds: float = 1.5) -> tuple[float, Any]:
    """The median time of the runs that fit in about `seconds`, and the work's result."""
    times: list[float] = []
    while True:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
        if sum(times) > seconds or len(times) == 200:
            return float(np.median(times)), result


def agree(ours: Any, theirs: Any, rtol: float = 1e-6, atol: float = 0.0) -> None:
    np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=atol)


def duration(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def side_by_side(
    ours: Callable[[], Any], theirs: Callable[[], Any]
) -> tuple[float, Any, float, Any]:
    """`median_time` of each, in turns, so that a machine whose speed drifts treats both alike."""
    rounds = [(median_time(ours, 0.7), median_time(theirs, 0.7)) for _ in range(4)]
    (_, our_result), (_, their_result) = rounds[0]
    our_time, their_time = np.median([(a[0], b[0]) for a, b in rounds], axis=0)
    return our_time, our_result, their_time, their_result
