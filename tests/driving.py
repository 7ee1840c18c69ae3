"""A real server and a real browser, for the browser tests and the benchmarks."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psutil

QUIET_FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
NO_BROWSER = (
    "No Chromium found: install it (apt install chromium), or set SCENLAB_CHROMIUM to its path."
)
PLOTS = '[...(window.Bokeh?.index?.query((view) => view.model.type === "Plot") ?? [])]'
# The plotted numbers, as the browser holds them.
PLOTTED = f"""() => {PLOTS}.flatMap((view) =>
    view.model.renderers.map((r) => Array.from(r.data_source.data.x ?? [])))"""


def chromium_path():
    names = (os.environ.get("SCENLAB_CHROMIUM"), "chromium", "chromium-browser", "google-chrome")
    return next(filter(None, (shutil.which(name) for name in names if name)), None)


@contextmanager
def server(*arguments, program="scenlab"):
    """Yields the address, the process and the file that holds its standard error."""
    command = [Path(sys.executable).with_name(program), "serve", *map(str, arguments)]
    command += ["--port", "0", "--no-browser"] if program == "scenlab" else []
    with tempfile.TemporaryFile("w+") as log:
        errors = log if program == "scenlab" else subprocess.STDOUT
        process = psutil.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True)
        try:
            address = next(
                found[0] for line in process.stdout if (found := re.search(r"http://\S+", line))
            )
            yield address, process, log
        finally:
            for member in [*process.children(recursive=True), process]:
                member.kill()
            process.communicate()


def final_answer(page):
    """The headline, once the study has finished or failed."""
    page.locator('[data-state="final"]').wait_for()
    return page.locator('[data-state="final"]').inner_text()


def busy_seconds(process):
    """CPU time used so far by a server and its workers."""
    return sum(
        sum(member.cpu_times()[:2]) for member in [process, *process.children(recursive=True)]
    )
