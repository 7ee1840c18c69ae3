"""Work off the event loop: one job a slot, cancelled by the next, with a bounded shared cache."""

import asyncio
import ctypes
import gc
import logging
import threading
import time
from collections.abc import Callable, Hashable
from concurrent import futures
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle
import panel as pn
from cachetools import LRUCache
from panel.io.state import set_curdoc

from ...core.errors import InputError
from ...core.progress import Cancelled, Progress, watch
from ...studies.execution.workers import placed

CACHE_BYTES = 128 * 2**20
#: Seconds until a page shows that it is working, so that a quick change does not flicker.
PROGRESS_DELAY = 0.3
_log = logging.getLogger("scenlab")
# Enough that a class never waits for a thread. They live long, as HiGHS likes them to.
_threads = futures.ThreadPoolExecutor(96, "scenlab-job")
_cache: LRUCache[Hashable, bytes] = LRUCache(CACHE_BYTES, getsizeof=len)
_cache_lock, _releasing = threading.Lock(), threading.Lock()
_stopping = threading.Event()
_pages_being_built: set[object] = set()
_LONGEST_BUILD_SECONDS = 10
#: `workers` and `scheduler` for every study of this server.
resources: dict[str, Any] = {}


def cached(key: Hashable | None, work: Callable[[], Any]) -> Any:
    """The work's result, shared between visitors unless the key is `None`.

    It is kept as a pickle, whose size is known: a live result may hold solvers too.
    """
    if key is None:
        return work()
    with _cache_lock:
        kept = _cache.get(key)
    if kept is not None:
        return cloudpickle.loads(kept)
    result = work()
    if len(kept := cloudpickle.dumps(result)) <= CACHE_BYTES / 8:
        with _cache_lock:
            _cache[key] = kept
    return result


def stop_everything() -> None:
    """The interpreter waits for running jobs before it exits, so they must be told."""
    _stopping.set()


def put_page_first(document: Any) -> None:
    """Long jobs pause until this page is built, which from Bokeh 3.10 is not on the event loop."""
    page = object()

    def built() -> None:
        _pages_being_built.discard(page)

    _pages_being_built.add(page)
    document.add_next_tick_callback(built)
    _later(_LONGEST_BUILD_SECONDS, built)  # A page that fails to build has no next tick.


def release_memory_soon() -> None:
    """Once, after a wave of visitors has left. glibc keeps freed memory unless it is asked for it."""

    def release() -> None:
        _releasing.release()
        gc.collect()
        with suppress(OSError, AttributeError):
            ctypes.CDLL("libc.so.6").malloc_trim(0)

    if _releasing.acquire(blocking=False):
        _later(5, release)


def _later(seconds: float, callback: Callable[[], None]) -> None:
    timer = threading.Timer(seconds, callback)
    timer.daemon = True
    timer.start()


def _event_loop(session_context: Any) -> asyncio.AbstractEventLoop | None:
    """The server's, or else a notebook's. From 3.10, Bokeh builds a page on a thread with no loop."""
    if session_context is not None and session_context.server_context is not None:
        return session_context.server_context.application_context.io_loop.asyncio_loop
    try:
        return asyncio.get_running_loop()
    except RuntimeError:
        return None


class Slot:
    """Runs one job at a time. Callbacks come on the event loop, and never for a stale job."""

    def __init__(self) -> None:
        self._document: Any = pn.state.curdoc
        self._cancelled = threading.Event()
        self._context: Any = self._document.session_context if self._document else None
        self._loop = _event_loop(self._context)
        self._was_connected = False
        # Panel drops changes made while a browser is still loading the page, so they wait here.
        self._early: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._loaded, self._gate = self._context is None or pn.state.loaded, threading.Lock()
        if not self._loaded:
            pn.state.onload(self._open)

    @property
    def is_live(self) -> bool:
        """Whether a browser has loaded the page from a server."""
        return self._context is not None and self._loaded

    def settle(self, until: Callable[[], bool], seconds: float) -> None:
        """Before the page is first sent, give a quick job the chance to be part of it."""
        deadline = time.monotonic() + seconds
        with suppress(Empty):
            while not self._loaded and not (until() and self._early.empty()):
                self._early.get(timeout=max(0, deadline - time.monotonic()))()

    def _open(self) -> None:
        with self._gate:
            self._loaded = True
            while not self._early.empty():
                self._schedule(self._early.get())

    def cancel(self) -> None:
        self._cancelled.set()

    def start(
        self,
        work: Callable[[], Any],
        done: Callable[[Any], None],
        failed: Callable[[Exception], None],
        progressed: Callable[[Progress], None] | None = None,
        *,
        wait: bool = False,
        patience: float = 0,
    ) -> bool:
        """Whether it has called back already: a job that ends within `patience` seconds does."""
        self.cancel()
        cancelled = self._cancelled = threading.Event()
        post = (lambda callback: callback()) if wait else partial(self._post, cancelled)
        mailbox = _Mailbox(post, progressed) if progressed and not wait else None

        priority = _LoopPriority(self._loop if self._context and not wait else None)

        def is_unwanted() -> bool:
            priority.give_way()
            return cancelled.is_set() or self._abandoned()

        def run() -> Callable[[], None]:
            try:
                with watch(mailbox and mailbox.put, is_unwanted), placed(**resources):
                    result = work()
            except Cancelled:
                return lambda: None
            except Exception as error:
                if not isinstance(error, InputError):
                    _log.exception("A study failed")
                return partial(failed, error)
            else:
                return partial(done, result)
            finally:
                if mailbox:
                    mailbox.close()

        if wait:
            run()()
            return True
        job = _threads.submit(run)
        if patience and self.is_live and futures.wait([job], patience).done:
            cancelled.set()  # For any progress that is still on its way.
            job.result()()
            return True
        job.add_done_callback(lambda ended: post(ended.result()))
        return False

    def _abandoned(self) -> bool:
        """Whether the tab has closed. Bokeh itself says so only half a minute later."""
        session = getattr(self._context, "session", None)
        if session is None or _stopping.is_set():
            return _stopping.is_set()
        self._was_connected |= session.connection_count > 0
        return session.destroyed or (self._was_connected and session.connection_count == 0)

    def post(self, callback: Callable[[], None]) -> None:
        """Call back on the event loop, from any thread."""
        self._post(self._cancelled, callback)

    def _post(self, cancelled: threading.Event, callback: Callable[[], None]) -> None:
        def guarded() -> None:
            if not cancelled.is_set():
                with set_curdoc(self._document):
                    callback()

        with self._gate:
            if not self._loaded:
                self._early.put(guarded)
                return
        self._schedule(guarded)

    def _schedule(self, callback: Callable[[], None]) -> None:
        # From 3.10, Bokeh gives a plain function to another thread. It could then draw a result
        # while the loop handles the change of a widget that makes this result stale.
        async def on_the_loop() -> None:
            callback()

        def under_the_lock() -> None:
            with suppress(AttributeError, RuntimeError):  # The document went with its tab.
                self._document.add_next_tick_callback(on_the_loop)

        # A request from another thread joins the events that the document holds back, and is lost
        # if Panel is emptying that list just then. So even the request is made on the loop.
        step = callback if self._context is None else under_the_lock
        if self._loop is None:
            step()
        elif not self._loop.is_closed():
            self._loop.call_soon_threadsafe(step)


class _LoopPriority:
    """Lets the event loop and new pages go first. They share one interpreter with every visitor's
    job, so ten long jobs would otherwise leave a tenth of the time for building and drawing."""

    _GRACE, _TURN, _PATIENCE = 0.2, 0.02, 0.5

    def __init__(self, loop: asyncio.AbstractEventLoop | None) -> None:
        self._loop, self._due = loop, time.monotonic() + self._GRACE

    def give_way(self) -> None:
        if self._loop is not None and time.monotonic() > self._due:
            served, deadline = threading.Event(), time.monotonic() + self._PATIENCE
            with suppress(RuntimeError):  # The server is closing.
                self._loop.call_soon_threadsafe(served.set)
                served.wait(self._PATIENCE)
            while _pages_being_built and time.monotonic() < deadline:
                time.sleep(self._TURN)
            self._due = time.monotonic() + self._TURN


class _Mailbox:
    """Passes on only the latest progress, and rests between deliveries so drawing cannot pile up."""

    def __init__(
        self, post: Callable[[Callable[[], None]], None], deliver: Callable[[Progress], None]
    ) -> None:
        self._post, self._deliver, self._lock = post, deliver, threading.Lock()
        self._latest: Progress | None = None
        self._busy = self._closed = self._reminded = False
        self._visible_from = time.monotonic() + PROGRESS_DELAY

    def put(self, progress: Progress) -> None:
        with self._lock:
            if progress.partial is None and self._latest is not None:
                progress = Progress(progress.fraction, progress.text, self._latest.partial)
            self._latest = progress
        self._send()

    def close(self) -> None:
        self._closed = True

    def _send(self) -> None:
        with self._lock:
            if self._busy or self._latest is None or self._closed:
                return
            if self._latest.partial is None and (wait := self._visible_from - time.monotonic()) > 0:
                if not self._reminded:
                    self._reminded = True
                    _later(wait + 0.01, self._send)
                return
            self._busy = True
        self._post(self._take)

    def _take(self) -> None:
        with self._lock:
            progress, self._latest = self._latest, None
        start = time.monotonic()
        if progress is not None and not self._closed:
            self._deliver(progress)
        _later(0.1 + 3 * (time.monotonic() - start), self._wake)

    def _wake(self) -> None:
        self._busy = False
        self._send()
