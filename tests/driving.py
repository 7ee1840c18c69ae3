"""Real servers and a real browser, for the tests and the benchmarks."""

import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psutil
from distributed import Client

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


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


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


@contextmanager
def dask_cluster(port):
    """Yields the address, and the processes of the scheduler and its two workers."""
    address = f"tcp://127.0.0.1:{port}"
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    scheduler = ["distributed.cli.dask_scheduler", "--port", str(port)]
    worker = ["distributed.cli.dask_worker", address, "--nthreads", "1", "--no-nanny"]
    processes = [
        subprocess.Popen([sys.executable, "-m", *words, *shared], stderr=subprocess.DEVNULL)
        for words in (scheduler, worker, worker)
    ]
    try:
        with Client(address, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def final_answer(page):
    """The headline, once the study has finished or failed."""
    page.locator('[data-state="final"]').wait_for()
    return page.locator('[data-state="final"]').inner_text()


def busy_seconds(process):
    """CPU time used so far by a server and its workers."""
    return sum(
        sum(member.cpu_times()[:2]) for member in [process, *process.children(recursive=True)]
    )
