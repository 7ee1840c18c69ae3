"""Real servers and a real browser, for the tests and the benchmarks."""

import multiprocessing
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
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


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def server(*arguments, program="scenlab"):
    """Yields the address, the process and the file that holds its standard error."""
    ours = program == "scenlab"
    command = [Path(sys.executable).with_name(program)] if ours else [sys.executable, "-m", program]
    command += ["serve", *map(str, arguments), *(["--port", "0", "--no-browser"] if ours else [])]
    # Appending, so that a test that reads the file does not move the place where the server writes.
    with tempfile.TemporaryFile("a+") as log:
        process = psutil.Popen(
            command, stdout=subprocess.PIPE, stderr=log if ours else subprocess.STDOUT, text=True
        )
        try:
            address = next(
                found[0] for line in process.stdout if (found := re.search(r"http://\S+", line))
            )
            yield address, process, log
        finally:
            with suppress(psutil.NoSuchProcess):
                for member in [*process.children(recursive=True), process]:
                    member.kill()
            process.communicate()


@cache
def _starter():
    """A cluster's processes are forked from one that has paid for the imports, where that can be."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    multiprocessing.set_forkserver_preload(["distributed", "scenlab.studies"])
    return multiprocessing.get_context("forkserver")


def _dask(module, *words):
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    import_module(f"distributed.cli.{module}").main([*words, *shared])


@contextmanager
def dask_cluster(port):
    """Yields the address, and the processes of the scheduler and its two workers."""
    from distributed import Client

    address = f"tcp://127.0.0.1:{port}"
    scheduler = ["dask_scheduler", "--port", str(port)]
    worker = ["dask_worker", address, "--nthreads", "1", "--no-nanny"]
    processes = [_starter().Process(target=_dask, args=w) for w in (scheduler, worker, worker)]
    for process in processes:
        process.start()
    try:
        with Client(address, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.join()


def final_answer(page):
    """The headline, once the study has finished or failed."""
    page.locator('[data-state="final"]').wait_for()
    return page.locator('[data-state="final"]').inner_text()


def busy_seconds(process):
    """CPU time used so far by a server and its workers."""
    return sum(
        sum(member.cpu_times()[:2]) for member in [process, *process.children(recursive=True)]
    )
