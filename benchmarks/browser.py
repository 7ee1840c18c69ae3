"""What a visitor waits for, in a real browser on the same machine as the server."""

import asyncio
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import psutil
from playwright.async_api import async_playwright
from playwright.sync_api import sync_playwright

from driving import PLOTS, QUIET_FLAGS, busy_seconds, chromium_path, final_answer, server
from timing import against, duration

SCREEN: Any = {"width": 1366, "height": 768}
LONG_STUDY = "?page=convergence&model=production&n=16384&replications=50"
VISITORS = 30
TRIES = 5
# Timed inside the page, from the event to the frame after every plot is drawn with new numbers.
UNTIL_REDRAWN = f"""async (control, value) => {{
    const lastPlot = () => {PLOTS}.at(-1)?.model;
    const look = () => JSON.stringify([lastPlot()?.id, lastPlot()?.x_range.end]);
    const frame = () => new Promise(requestAnimationFrame);
    const [before, start] = [look(), performance.now()];
    if (value === null) control.click();
    else Object.assign(control, {{ value }}).dispatchEvent(new Event("change"));
    while (!lastPlot() || look() === before || !{PLOTS}.every((view) => view.has_finished())) {{
        await frame();
    }}
    await frame();
    return (performance.now() - start) / 1000;
}}"""


@contextmanager
def chromium() -> Iterator[Any]:
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium_path(), args=QUIET_FLAGS)


def opened(browser: Any, address: str) -> tuple[Any, float]:
    """A page with an empty cache, and the time until its first plot."""
    page = browser.new_page(viewport=SCREEN)
    page.set_default_timeout(120_000)
    start = time.perf_counter()
    page.goto(address, wait_until="commit")
    page.wait_for_function(f"() => {PLOTS}.some((view) => view.has_finished())")
    return page, time.perf_counter() - start


def seconds_until_idle(process: psutil.Process) -> float:
    start = time.perf_counter()
    while time.perf_counter() - start < 60:
        before, waited = busy_seconds(process), time.perf_counter() - start
        time.sleep(0.2)
        if busy_seconds(process) - before < 0.03:
            return waited
    return float("inf")


def responsiveness() -> Iterator[list[str]]:
    def row(name: str, measure: Callable[[int], float], aim: float) -> list[str]:
        # A new seed each time, so that nothing comes from the server's cache.
        median = statistics.median(measure(seed) for seed in range(100, 100 + TRIES))
        return [name, duration(median), against(median, aim)]

    def after(query: str, act: Callable[[Any, int], float]) -> Callable[[int], float]:
        def measure(seed: int) -> float:
            page, first = opened(browser, f"{address}?seed={seed}{query}")
            time.sleep(1)
            seconds = act(page, seed) or first
            page.close()
            seconds_until_idle(process)
            return seconds

        return measure

    def choose(label: str, value: str) -> Callable[[Any, int], float]:
        return lambda page, _: page.get_by_label(label, exact=True).evaluate(UNTIL_REDRAWN, value)

    def turn_to(name: str) -> Callable[[Any, int], float]:
        return lambda page, _: page.get_by_role("button", name=name).first.evaluate(
            UNTIL_REDRAWN, None
        )

    def cancel(page: Any, _: int) -> float:
        start = time.perf_counter()
        page.get_by_role("button", name="Cancel").click()
        assert final_answer(page).startswith("Cancelled")
        return time.perf_counter() - start + seconds_until_idle(process)

    yield ["What", "Median", "Aim"]
    with server() as (address, process, _), chromium() as browser:
        yield row("First plot, empty browser cache", after("", lambda *_: 0), 3)
        yield row(
            "Points: redraw after a new distribution",
            after("", choose("Distribution", "rare-event")),
            0.3,
        )
        yield row("Points: redraw after a new model", after("", choose("Model", "lands")), 0.3)
        yield row(
            "Points: the same with 65,536 points",
            after("&n=65536", choose("Distribution", "rare-event")),
            0.3,
        )
        for name in ("Importance", "Variance", "Convergence", "Cuts", "Strata", "Compare"):
            yield row(f"{name}: first result drawn", after("", turn_to(name)), 1)
        yield row(
            "Cancel, until the server is idle", after(LONG_STUDY.replace("?", "&"), cancel), 1
        )


async def _crowd(address: str, memory: Callable[[], float]) -> tuple[list[float], float]:
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=chromium_path(), args=QUIET_FLAGS
        )
        context = await browser.new_context(viewport=SCREEN)
        context.set_default_timeout(300_000)
        pages = [await context.new_page() for _ in range(VISITORS)]
        start = time.perf_counter()

        async def visit(page: Any, number: int) -> float:
            name = ("points", "variance", "cuts")[number % 3]
            await page.goto(
                f"{address}?page={name}&seed={time.monotonic_ns() % 10**9}", wait_until="commit"
            )
            await page.wait_for_function(
                f"() => {PLOTS}.length",
                polling=500,
            )
            return time.perf_counter() - start

        waits = await asyncio.gather(*(visit(page, number) for number, page in enumerate(pages)))
        peak = memory()
        await browser.close()
        return waits, peak


def classroom() -> Iterator[list[str]]:
    yield ["What", "Measured"]
    with server() as (address, process, _):

        def memory() -> float:
            return process.memory_info().rss / 2**20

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
            busy.close()
            yield [
                "Closing that study's tab, until the server is idle",
                duration(seconds_until_idle(process)),
            ]
        levels = [memory()]
        for wave in (1, 2):
            spent = busy_seconds(process)
            waits, peak = asyncio.run(_crowd(address, memory))
            spent = busy_seconds(process) - spent
            yield [
                f"{VISITORS} visitors at once, wave {wave}: all have plots after",
                f"{duration(max(waits))}, of which the server computed for {duration(spent)}",
            ]
            time.sleep(50)
            levels += [peak, memory()]
        yield [
            "Server memory: before, then in and after each wave",
            ", ".join(f"{level:.0f}" for level in levels) + " MB",
        ]
