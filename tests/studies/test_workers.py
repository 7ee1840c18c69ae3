import os
import socket
import subprocess
import sys
import threading
import time
from functools import partial

import pandas as pd
import pytest
from distributed import Client

from scenlab import models, studies
from scenlab.sampling import InputError
from scenlab.sampling.progress import checkpoint
from scenlab.studies.workers import gather


def study():
    return studies.convergence(
        models.load("apl1p"), ["mc", "sobol"], n=128, replications=4, seed=1
    ).table


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def test_local_processes_give_the_serial_result():
    serial = study()
    with studies.parallel(workers=2):
        assert os.getpid() not in gather([os.getpid] * 2, "Asking")
        pd.testing.assert_frame_equal(study(), serial, rtol=1e-12)


def test_a_killed_process_and_a_task_that_cannot_be_sent_lose_nothing():
    home, lock = os.getpid(), threading.Lock()

    def fragile(value):
        return value if os.getpid() == home else os._exit(1)

    with studies.parallel(workers=2):
        assert gather([partial(fragile, value) for value in range(5)], "Dying") == list(range(5))
        assert gather([lambda: lock.locked()] * 3, "Staying") == [False] * 3


def test_cancelling_stops_the_workers_too(tmp_path):
    def endless(marker):
        marker.with_suffix(".started").touch()
        try:
            for _ in range(6000):
                checkpoint()
                time.sleep(0.01)
        except studies.Cancelled:
            marker.with_suffix(".stopped").touch()

    def count(ending):
        return len(list(tmp_path.glob(f"*.{ending}")))

    with (
        studies.parallel(workers=2),
        pytest.raises(studies.Cancelled),
        studies.watch(None, lambda: count("started") == 2),
    ):
        gather([partial(endless, tmp_path / name) for name in "ab"], "Waiting")
    deadline = time.monotonic() + 30
    while count("stopped") < 2 and time.monotonic() < deadline:
        time.sleep(0.05)
    assert count("stopped") == 2


@pytest.fixture
def cluster(tmp_path):
    port = free_port()
    address, quiet = f"tcp://127.0.0.1:{port}", {"stderr": subprocess.DEVNULL, "cwd": tmp_path}
    scheduler = [
        "distributed.cli.dask_scheduler",
        "--port",
        str(port),
        "--dashboard-address",
        "127.0.0.1:0",
        "--no-dashboard",
    ]
    worker = [
        "distributed.cli.dask_worker",
        address,
        "--nthreads",
        "1",
        "--no-nanny",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    processes = [
        subprocess.Popen([sys.executable, "-m", *words, "--host", "127.0.0.1"], **quiet)
        for words in (scheduler, worker, worker)
    ]
    try:
        with Client(address, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_dask_cluster_gives_the_serial_result_though_a_worker_is_killed(cluster):
    (address, workers), serial = cluster, study()
    with studies.parallel(scheduler=address):
        assert set(gather([os.getpid] * 8, "Asking")) <= {worker.pid for worker in workers}
        with studies.watch(lambda progress: progress.partial and workers[0].kill()):
            pd.testing.assert_frame_equal(study(), serial, rtol=1e-12)
    assert workers[0].wait(10) != 0


def test_an_unreachable_scheduler_is_a_clear_error():
    with (
        pytest.raises(InputError, match="No Dask scheduler answers at"),
        studies.parallel(scheduler=f"tcp://127.0.0.1:{free_port()}"),
    ):
        study()
