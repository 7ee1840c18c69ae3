import os
from urllib.parse import urlparse

import pytest
from playwright.sync_api import expect, sync_playwright

import driving

PATIENCE_MS = 90_000
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="session")
def chromium():
    path = driving.chromium_path()
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(driving.NO_BROWSER)
    return path


@pytest.fixture(scope="session")
def served(chromium):
    with driving.server("--workers", 1) as running:
        yield running


@pytest.fixture
def visit(chromium, served):
    """Opens a page, and afterwards fails on any console error, outside request or server error."""
    problems, (address, _, log) = [], served
    log.seek(0, os.SEEK_END)
    start = log.tell()

    def request(made):
        if made.url.startswith("http") and urlparse(made.url).hostname not in (
            "localhost",
            "127.0.0.1",
        ):
            problems.append(made.url)

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=driving.QUIET_FLAGS)

        def opened(query="", base=address):
            page = browser.new_page(viewport={"width": 1366, "height": 768})
            page.set_default_timeout(PATIENCE_MS)
            page.on(
                "console", lambda message: message.type == "error" and problems.append(message.text)
            )
            page.on("pageerror", lambda error: problems.append(str(error)))
            page.on("request", request)
            page.goto(base + (f"?{query}" if query else ""))
            return page

        yield opened
        browser.close()
    log.seek(start)
    logged = log.read()
    assert "Traceback" not in logged, logged
    assert not problems
