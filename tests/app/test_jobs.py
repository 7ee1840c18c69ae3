import asyncio
import threading
import time
import weakref
from concurrent.futures import Future

import numpy as np
import panel as pn
from bokeh.document import Document
from panel.io.server import get_server
from tornado.httpclient import AsyncHTTPClient
from tornado.ioloop import IOLoop

from driving import free_port
from scenlab.app.ui import jobs
from scenlab.core.progress import publish


def heard(work):
    """The progress and the ending that a page would be told of."""

    async def run():
        messages, ended = [], asyncio.get_running_loop().create_future()
        jobs.Slot().start(
            lambda: work(messages), ended.set_result, ended.set_exception, messages.append
        )
        return messages, await asyncio.wait_for(ended, 60)

    return asyncio.run(run())


def until_heard(progress):
    def work(messages):
        publish(*progress)
        while not messages:
            time.sleep(0.01)
        return "done"

    return work


def test_bare_progress_waits_but_a_partial_result_does_not(monkeypatch):
    assert heard(until_heard((0.5, "Working")))[0][0].text == "Working"
    monkeypatch.setattr(jobs, "PROGRESS_DELAY", 3600)
    assert heard(lambda _: (publish(0.5, "Working"), time.sleep(0.2))[0]) == ([], None)
    assert heard(until_heard((0.5, "Working", "so far")))[0][0].partial == "so far"


def test_a_long_job_waits_for_a_busy_event_loop(monkeypatch):
    monkeypatch.setattr(jobs._LoopPriority, "_GRACE", -1)
    monkeypatch.setattr(jobs._LoopPriority, "_PATIENCE", 60)

    async def run():
        job = threading.Thread(target=jobs._LoopPriority(asyncio.get_running_loop()).give_way)
        job.start()
        job.join(0.2)
        assert job.is_alive()
        await asyncio.to_thread(job.join, 30)
        assert not job.is_alive()

    asyncio.run(run())


def test_a_long_job_waits_for_a_page_that_another_thread_is_building(monkeypatch):
    monkeypatch.setattr(jobs._LoopPriority, "_GRACE", -1)
    monkeypatch.setattr(jobs._LoopPriority, "_PATIENCE", 60)
    monkeypatch.setattr(jobs, "_LONGEST_BUILD_SECONDS", 60)

    async def run():
        jobs.put_page_first(document := Document())
        job = threading.Thread(target=jobs._LoopPriority(asyncio.get_running_loop()).give_way)
        job.start()
        await asyncio.to_thread(job.join, 0.2)
        assert job.is_alive()
        [first_tick] = document.session_callbacks
        first_tick.callback()
        await asyncio.to_thread(job.join, 30)
        assert not job.is_alive()

    asyncio.run(run())


def test_only_the_loops_own_thread_touches_the_document():
    """Panel empties a document's held events without a lock, so another thread's can be lost."""

    async def run():
        threads, ticks, slot = [], [], jobs.Slot()
        ended = asyncio.get_running_loop().create_future()

        def add_next_tick_callback(callback):
            threads.append(threading.current_thread())
            ticks.append(asyncio.ensure_future(callback()))

        slot._document = Document()
        slot._document.add_next_tick_callback, slot._context = add_next_tick_callback, object()
        slot.start(lambda: time.sleep(0.05), ended.set_result, ended.set_exception)
        await asyncio.wait_for(ended, 60)
        return threads

    assert asyncio.run(run()) == [threading.current_thread()]


def test_a_served_page_hears_of_its_result_on_the_event_loop():
    """Panel handles a widget's change there, so the two cannot run at once."""

    async def run():
        slots, ended, port = [], Future(), free_port()

        def page():
            slots.append(jobs.Slot())
            return pn.Column()

        server = get_server({"/": page}, port=port, address="127.0.0.1", loop=IOLoop.current())
        server.start()
        try:
            await AsyncHTTPClient().fetch(f"http://127.0.0.1:{port}/", request_timeout=90)
            slots[0]._open()  # As a browser does, once it has loaded the page.
            slots[0].start(int, lambda _: ended.set_result(threading.current_thread()), print)
            return await asyncio.wait_for(asyncio.wrap_future(ended), 60)
        finally:
            server.unlisten()

    assert asyncio.run(run()) is threading.current_thread()


def test_the_cache_keeps_no_live_result():
    first = jobs.cached("a key of this test's", lambda: np.arange(3.0))
    alive = weakref.ref(first)
    del first
    assert alive() is None
    assert jobs.cached("a key of this test's", lambda: None).tolist() == [0, 1, 2]
