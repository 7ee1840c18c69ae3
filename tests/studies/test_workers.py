import os
import subprocess
import sys
import threading
import time
from functools import partial

import pandas as pd
import psutil
import pytest
from threadpoolctl import threadpool_info

from driving import dask_cluster, free_port
from scenlab import models, studies
from scenlab.core.progress import checkpoint
from scenlab.sampling import InputError
from scenlab.studies.execution.workers import gather


def study():
    return studies.convergence(
        models.load("apl1p"), ["mc", "sobol"], n=128, replications=4, seed=1
    ).table


def test_local_processes_give_the_serial_result():
    serial = study()
    with studies.parallel(workers=2):
        assert os.getpid() not in gather([os.getpid] * 2, "Asking")
        pd.testing.assert_frame_equal(study(), serial, rtol=1e-12)


def test_a_worker_gives_blas_one_thread():
    with studies.parallel(workers=2):
        found = gather([lambda: (os.getpid(), threadpool_info())] * 2, "Asking")
    for process, pools in found:
        assert process != os.getpid()
        assert {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"} == {1}


def test_a_killed_process_and_a_task_that_cannot_be_sent_lose_nothing():
    home, lock = os.getpid(), threading.Lock()

    def fragile(value):
        return value if os.getpid() == home else os._exit(1)

    with studies.parallel(workers=2):
        assert gather([partial(fragile, value) for value in range(5)], "Dying") == list(range(5))
        assert gather([lambda: lock.locked()] * 3, "Staying") == [False] * 3


@pytest.mark.parametrize("on_dask", [False, True])
def test_cancelling_stops_the_workers_too(tmp_path, request, on_dask):
    where = {"scheduler": request.getfixturevalue("cluster")[0]} if on_dask else {"workers": 2}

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
        studies.parallel(**where),
        pytest.raises(studies.Cancelled),
        studies.watch(None, lambda: count("started") == 2),
    ):
        gather([partial(endless, tmp_path / name) for name in "ab"], "Waiting")
    deadline = time.monotonic() + 30
    while count("stopped") < 2 and time.monotonic() < deadline:
        time.sleep(0.05)
    assert count("stopped") == 2


def test_a_long_task_on_dask_goes_on_while_it_is_wanted(cluster):
    def long():
        for _ in range(150):  # Long enough to ask the scheduler twice.
            checkpoint()
            time.sleep(0.01)
        return "done"

    with studies.parallel(scheduler=cluster[0]):
        assert gather([long] * 2, "Waiting") == ["done"] * 2


def test_a_dask_cluster_gives_the_serial_result_though_a_worker_is_killed(cluster, monkeypatch):
    (address, workers), serial = cluster, study()
    with studies.parallel(scheduler=address):
        assert set(gather([os.getpid] * 8, "Asking")) <= {worker.pid for worker in workers}
        with studies.watch(lambda progress: progress.partial and workers[0].kill()):
            pd.testing.assert_frame_equal(study(), serial, rtol=1e-12)
    workers[0].join(10)
    assert workers[0].exitcode
    workers[1].kill()
    monkeypatch.setattr("scenlab.studies.execution.cluster._WORKERLESS_SECONDS", 1)
    with studies.parallel(scheduler=address), pytest.raises(InputError, match="has no workers"):
        study()


def test_a_scheduler_that_goes_away_is_a_clear_error_until_it_is_back(monkeypatch):
    port = free_port()
    with dask_cluster(port) as (address, processes), studies.parallel(scheduler=address):
        with (
            pytest.raises(InputError, match="has gone away"),
            studies.watch(lambda progress: progress.partial and processes[0].kill()),
        ):
            gather([partial(time.sleep, 0.2)] * 1000, "Sleeping", len)
        with monkeypatch.context() as patch:
            patch.setattr("scenlab.studies.execution.cluster._CONNECT_SECONDS", 0.5)
            with pytest.raises(InputError, match="No Dask scheduler answers"):
                study()
    with dask_cluster(port) as (address, processes), studies.parallel(scheduler=address):
        assert gather([os.getpid], "Asking")[0] in {process.pid for process in processes}


def test_workers_end_with_a_parent_that_is_killed(tmp_path, monkeypatch):
    # As on Windows, where a process keeps the number of its dead parent, and there is no `nice`.
    windows = "import os; os.getppid = lambda first=os.getppid(): first; vars(os).pop('nice', None)"
    (tmp_path / "sitecustomize.py").write_text(windows)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    script = "from scenlab.studies.execution.workers import *; start_processes(2); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with psutil.Popen([sys.executable, "-c", script], **pipes) as parent:
        parent.stdout.readline()
        assert len(parent.children()) >= 2
        parent.kill()
        # The workers share the parent's output, so it ends only once they all have.
        assert parent.communicate(timeout=30)[0] == b""


def test_an_unreachable_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr("scenlab.studies.execution.cluster._CONNECT_SECONDS", 0.5)
    with (
        pytest.raises(InputError, match="No Dask scheduler answers at"),
        studies.parallel(scheduler=f"tcp://127.0.0.1:{free_port()}"),
    ):
        study()
