"""What a visitor waits for, in a real browser on the same machine as the server."""

import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import psutil
from playwright.sync_api import sync_playwright

from driving import PLOTS, QUIET_FLAGS, busy_seconds, chromium_path, final_answer, server
from timing import duration

SCREEN: Any = {"width": 1366, "height": 768}
LONG_STUDY = "?page=convergence&model=production&n=16384&replications=50"
TRIES = 5
# Timed inside the page, from the event to the frame after every plot is drawn with new numbers.
UNTIL_REDRAWN = f"""async (control, value) => {{
    const lastPlot = () => {PLOTS}.at(-1)?.model;
    const look = () => JSON.stringify([lastPlot()?.id, lastPlot()?.x_range.end]);
    const frame = () => new Promise(requestAnimationFrame);
    const [before, start] = [look(), performance.now()];
    // Looking for the plots takes time from the page, so it waits for a change.
    // A plot beside formulas appears once they are typeset, with no further change to the document.
    const changed = () => new Promise((resolve) => setTimeout((window.wake = resolve), 100));
    Bokeh.documents[0].on_change(() => window.wake?.());
    if (value === null) control.click();
    else Object.assign(control, {{ value }}).dispatchEvent(new Event("change"));
    while (!lastPlot() || look() === before) {{
        await changed();
        await frame();
    }}
    while (!{PLOTS}.every((view) => view.has_finished())) await frame();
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
    def row(name: str, measure: Callable[[int], float]) -> list[str]:
        # A new seed each time, so that nothing comes from the server's cache.
        median = statistics.median(measure(seed) for seed in range(100, 100 + TRIES))
        return [name, duration(median)]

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

    yield ["What", "Median"]
    with server() as (address, process, _), chromium() as browser:
        yield row("First plot, empty browser cache", after("", lambda *_: 0))
        yield row(
            "Points: redraw after a new distribution",
            after("", choose("Distribution", "rare-event")),
        )
        yield row("Points: redraw after a new model", after("", choose("Model", "lands")))
        yield row(
            "Points: the same with 65,536 points",
            after("&n=65536", choose("Distribution", "rare-event")),
        )
        for name in ("Model", "Importance", "Variance", "Convergence", "Cuts", "Strata", "Compare"):
            yield row(f"{name}: first result drawn", after("", turn_to(name)))
        yield row("Cancel, until the server is idle", after(LONG_STUDY.replace("?", "&"), cancel))
