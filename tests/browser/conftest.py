import os
from urllib.parse import urlparse

import pytest
from playwright.sync_api import expect, sync_playwright

import driving

PATIENCE_MS = 120_000
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="session")
def chromium(tmp_path_factory):
    """Its path and a profile, with which it compiles Bokeh's scripts once, and not for every page."""
    path = driving.chromium_path()
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(driving.NO_BROWSER)
    return path, tmp_path_factory.mktemp("profile")


# Playwright holds the thread's event loop, so it must be gone before another module's tests run.
@pytest.fixture(scope="module")
def browser(chromium):
    path, profile = chromium
    with sync_playwright() as playwright:
        context = playwright.chromium.launch_persistent_context(
            profile,
            executable_path=path,
            args=driving.QUIET_FLAGS,
            viewport={"width": 1366, "height": 768},
        )
        context.set_default_timeout(PATIENCE_MS)
        yield context
        context.close()


@pytest.fixture(scope="session")
def served(chromium):
    with driving.server("--workers", 1) as running:
        yield running


@pytest.fixture
def visit(browser, served):
    """Opens a page, and afterwards fails on any console error, outside request or server error."""
    pages, problems, (address, _, log) = [], [], served
    start = log.seek(0, os.SEEK_END)

    def request(made):
        url = urlparse(made.url)
        if url.scheme.startswith("http") and url.hostname not in ("localhost", "127.0.0.1"):
            problems.append(made.url)

    def opened(query="", base=address):
        pages.append(page := browser.new_page())
        page.on(
            "console", lambda message: message.type == "error" and problems.append(message.text)
        )
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("request", request)
        page.goto(base + (f"?{query}" if query else ""))
        # An answer can be on the page before its scripts have told the server that it is ready.
        page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
        return page

    yield opened
    for page in pages:
        page.close()
    log.seek(start)
    logged = log.read()
    assert "Traceback" not in logged, logged
    assert not problems
