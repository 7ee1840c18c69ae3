"""Independent tasks, for code that lies below the workers. `studies.execution` takes them over."""

from collections.abc import Callable, Sequence
from typing import Any

from .progress import publish

#: From the tasks, a text for the progress line and the seconds spent on such tasks before.
Runner = Callable[[Sequence[Callable[[], Any]], str, float], list[Any]]


def _in_turn(tasks: Sequence[Callable[[], Any]], text: str, _: float) -> list[Any]:
    results = []
    for task in tasks:
        publish(len(results) / len(tasks), text)
        results.append(task())
    return results


_runners: list[Runner] = [_in_turn]


def install(runner: Runner) -> None:
    _runners.append(runner)


def run(tasks: Sequence[Callable[[], Any]], text: str, spent: float) -> list[Any]:
    return _runners[-1](tasks, text, spent)
