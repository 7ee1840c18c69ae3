"""Thirty visitors on one server: how long they wait, and what stays in memory afterwards."""

import asyncio
import json
import re
import time
import uuid
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from browser import LONG_STUDY, SCREEN, UNTIL_REDRAWN, chromium, opened, seconds_until_idle
from playwright.async_api import async_playwright
from tornado.httpclient import AsyncHTTPClient, HTTPRequest
from tornado.websocket import websocket_connect

from driving import PLOTS, QUIET_FLAGS, chromium_path, server
from timing import duration

VISITORS, CLASSES = 30, 10
PATIENCE = 300
# Bokeh keeps a closed tab's session for half a minute.
AFTERWARDS = 50
_READY = {
    "kind": "MessageSent",
    "msg_type": "bokeh_event",
    "msg_data": {"type": "event", "name": "document_ready", "values": {"type": "map"}},
}


def _queries() -> list[str]:
    """Three pages, and a seed each, so that nothing comes from the cache."""
    return [
        f"?page={('points', 'variance', 'cuts')[number % 3]}&seed={time.monotonic_ns() % 10**9}"
        for number in range(VISITORS)
    ]


@asynccontextmanager
async def _in_tabs(address: str) -> AsyncIterator[list[Any]]:
    """Real tabs, which compete with the server for this machine."""

    async def visit(page: Any, query: str) -> None:
        await page.goto(address + query, wait_until="commit")
        await page.wait_for_function(f"() => {PLOTS}.length", polling=500)

    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=chromium_path(), args=QUIET_FLAGS
        )
        context = await browser.new_context(viewport=SCREEN)
        context.set_default_timeout(1000 * PATIENCE)
        yield [visit(await context.new_page(), query) for query in _queries()]
        await browser.close()


@asynccontextmanager
async def _on_sockets(address: str) -> AsyncIterator[list[Any]]:
    """The server's share alone: Bokeh's protocol up to the first plot's data, with no drawing."""

    def request(url: str) -> HTTPRequest:
        return HTTPRequest(url, connect_timeout=PATIENCE, request_timeout=PATIENCE)

    async def visit(query: str) -> None:
        page = await AsyncHTTPClient(max_clients=VISITORS).fetch(request(address + query))
        token = re.findall(r'"token":"([^"]+)"', page.body.decode())[0]
        socket = await websocket_connect(
            request(f"ws{address.removeprefix('http')}ws"), subprotocols=["bokeh", token]
        )
        leaving.callback(socket.close)

        async def send(kind: str, content: dict[str, Any]) -> None:
            for part in ({"msgid": uuid.uuid4().hex, "msgtype": kind}, {}, content):
                await socket.write_message(json.dumps(part))

        while True:
            part = await socket.read_message()
            assert part is not None, "The server closed the connection."
            if isinstance(part, bytes):
                continue
            if '"ACK"' in part:
                await send("PULL-DOC-REQ", {})
            elif part.startswith('{"doc"'):
                await send("PATCH-DOC", {"events": [_READY]})
            if '"GlyphRenderer"' in part:
                return

    async with AsyncExitStack() as leaving:
        yield [visit(query) for query in _queries()]
    await asyncio.sleep(1)  # The sockets need the loop to close.


def table() -> Iterator[list[str]]:
    yield ["What", "Measured"]
    with server("--allow-origin", "localhost:1") as (address, process, _):

        def memory() -> float:
            return process.memory_info().rss / 2**20

        async def wave(crowd: Any) -> tuple[float, float]:
            async with crowd(address) as visits:
                start = time.perf_counter()
                await asyncio.gather(*visits)
                return time.perf_counter() - start, memory()

        with chromium() as browser:
            busy = opened(browser, address + LONG_STUDY)[0]
            page, first = opened(browser, address)
            time.sleep(1)
            redraw = page.get_by_label("Distribution", exact=True).evaluate(
                UNTIL_REDRAWN, "rare-event"
            )
            yield [
                "Beside another visitor's long study: first plot, redraw",
                f"{duration(first)}, {duration(redraw)}",
            ]
            assert busy.get_by_role("button", name="Cancel").is_visible(), "It ended too soon."
            start = time.perf_counter()
            busy.close()
            yield [
                "Closing that study's tab, until the server is idle",
                duration(time.perf_counter() - start + seconds_until_idle(process)),
            ]
        for name, crowd in (("on bare sockets", _on_sockets), ("in browser tabs", _in_tabs)):
            before = memory()
            seconds, peak = asyncio.run(wave(crowd))
            yield [f"{VISITORS} visitors at once, {name}: all have plots after", duration(seconds)]
            time.sleep(AFTERWARDS)
            yield [
                f"Server memory before them, with them, and {AFTERWARDS} s after they leave",
                f"{before:.0f}, {peak:.0f}, {memory():.0f} MB",
            ]


def one_after_another() -> Iterator[list[str]]:
    async def wave() -> None:
        async with _on_sockets(address) as visits:
            await asyncio.gather(*visits)

    def memory() -> str:
        return f"{process.memory_info().rss / 2**20:.0f} MB"

    yield [f"Classes of {VISITORS} so far", "Server memory"]
    with server("--allow-origin", "localhost:1") as (address, process, _):
        yield ["0", memory()]
        for number in range(1, CLASSES + 1):
            asyncio.run(wave())
            seconds_until_idle(process)
            time.sleep(AFTERWARDS)
            yield [str(number), memory()]
