"""Timing two pieces of work side by side, and printing the result as Markdown."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np


def best_time(work: Callable[[], Any], seconds: float = 1.5) -> tuple[float, Any]:
    """The fastest of the runs that fit in about `seconds`, and the work's result."""
    times: list[float] = []
    while True:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
        if sum(times) > seconds or len(times) == 200:
            return min(times), result


def agree(ours: Any, theirs: Any, rtol: float = 1e-6, atol: float = 0.0) -> None:
    np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=atol)


def duration(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print("| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)
    print()
