"""Progress, partial results and cancellation for long computations.

A computation calls `checkpoint` and `publish`; whoever wants to follow it wraps it in `watch`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any


class Cancelled(Exception):
    """Raised inside a computation once its watcher has asked it to stop."""


@dataclass(frozen=True)
class Progress:
    """How far a computation has come.

    Attributes
    ----------
    fraction : float
        From 0 to 1.
    text : str
        What is being done.
    partial : object
        The result so far, if there is one.
    """

    fraction: float
    text: str
    partial: Any = None


Listener = Callable[[Progress], None]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_cancelled: ContextVar[Callable[[], bool] | None] = ContextVar("cancelled", default=None)


@contextmanager
def watch(
    listener: Listener | None = None, cancelled: Callable[[], bool] | None = None
) -> Iterator[None]:
    """Follow the progress of the enclosed work, and stop it on request.

    Parameters
    ----------
    listener : callable, optional
        Gets each `Progress`.
    cancelled : callable, optional
        Asked often. Once it returns true, the work raises `Cancelled`.

    Returns
    -------
    context manager
        It holds for the ``with`` block.

    Notes
    -----
    With no arguments it mutes the enclosed work, which an outer `watch` can still cancel.

    Examples
    --------
    >>> steps = []
    >>> with studies.watch(steps.append):
    ...     best = solvers.solve(models.load("apl1p"))
    >>> steps[0].text.startswith("L-shaped")
    True
    """
    listening = _listener.set(listener)
    cancelling = _cancelled.set(cancelled or _cancelled.get())
    try:
        yield
    finally:
        _listener.reset(listening)
        _cancelled.reset(cancelling)


@contextmanager
def polled(poll: Callable[[], None]) -> Iterator[None]:
    """Call `poll` at every checkpoint of the enclosed work, which it can end by raising."""
    outer = _cancelled.get()

    def asked() -> bool:
        with watch(_listener.get(), outer or (lambda: False)):
            poll()
        return outer is not None and outer()

    token = _cancelled.set(asked)
    try:
        yield
    finally:
        _cancelled.reset(token)


def can_be_cancelled() -> bool:
    return _cancelled.get() is not None


def checkpoint() -> None:
    cancelled = _cancelled.get()
    if cancelled is not None and cancelled():
        raise Cancelled


def publish(fraction: float, text: str, partial: Any = None) -> None:
    checkpoint()
    listener = _listener.get()
    if listener is not None:
        listener(Progress(min(1.0, fraction), text, partial))


@contextmanager
def relayed(text: str | None = None, wrap: Callable[[Any], Any] | None = None) -> Iterator[None]:
    """Pass the enclosed work's progress on under another text. Its partial results go through
    `wrap`, or are dropped: they are not what the caller will return."""
    outer = _listener.get()

    def relay(inner: Progress) -> None:
        if outer is not None:
            partial = wrap(inner.partial) if wrap and inner.partial is not None else None
            outer(Progress(inner.fraction, text or inner.text, partial))

    with watch(relay):
        yield
