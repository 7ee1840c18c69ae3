import gc
import os
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

from driving import dask_cluster, free_port
from scenlab import studies


def pytest_collection_finish():
    """What is imported by now lives to the end, so the collector need not walk it again and again."""
    gc.freeze()


@pytest.fixture(autouse=True)
def one_core(request):
    """pytest already spreads the quick tests over the cores. The slow ones use them all."""
    if request.node.get_closest_marker("slow"):
        yield
        return
    with studies.parallel(workers=1):
        yield


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def smps():
    """Public instances that are not ours to ship."""
    beside = Path(__file__).resolve().parents[2] / "shared" / "smps"
    folder = Path(os.environ.get("SCENLAB_SMPS", beside))
    if not (folder / "expected.tsv").exists():
        pytest.skip("The public SMPS instances are absent: set SCENLAB_SMPS to their folder.")
    return folder


@pytest.fixture
def cluster():
    """The scheduler's address and the two workers."""
    with dask_cluster(free_port()) as (address, processes):
        yield address, processes[1:]


@pytest.fixture(scope="session")
def smps_hard(smps):
    folder = Path(os.environ.get("SCENLAB_SMPS_HARD", smps.parent / "smps-hard"))
    if not folder.is_dir():
        pytest.skip("The hard SMPS instances are absent: set SCENLAB_SMPS_HARD to their folder.")
    return folder
