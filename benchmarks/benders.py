"""Hard two-stage instances beside SCIP's Benders decomposition, and `auto` beside each method.

The instances are read from the folder in SCENLAB_SMPS_HARD, and skipped without it.
"""

import multiprocessing
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pyscipopt

from scenlab import models, solvers
from scenlab.sampling import InputError
from timing import agree, duration, median_time

INSTANCES = ("sslp_5_25_100", "sslp_10_50_100", "rand0-2000", "4node-32768")
ALL = (*INSTANCES, "dcap233_200", "pltexpA4_16", "sgpf5y5")
# SCIP is stopped after this many times our own time.
PATIENCE = 12


def scip(folder: Path, seconds: float) -> tuple[float, float, float, str]:
    """Its time without the reading, its two bounds, and why it did not finish, if it did not.

    It holds a solver for each scenario, so it runs apart, and is ended before it fills the memory.
    """
    reports, sender = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("spawn").Process(
        target=_scip, args=(folder, seconds, sender)
    )
    child.start()
    start, most = None, 0.7 * psutil.virtual_memory().available
    try:
        while psutil.Process(child.pid).memory_info().rss < most and child.is_alive():
            if reports.poll(0.2):
                if start is not None:
                    return reports.recv()
                start = reports.recv()
    finally:
        child.kill()
    return (time.time() - start if start else 0.0), -np.inf, np.inf, "out of memory"


def _scip(folder: Path, seconds: float, sender: Any) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for ending in ("cor", "tim", "sto"):
            shutil.copy(next(folder.glob(f"*.{ending}*")), Path(scratch) / f"m.{ending}")
        (Path(scratch) / "m.smps").write_text("m.cor\nm.tim\nm.sto\n", encoding="ascii")
        peer = pyscipopt.Model()
        peer.hideOutput()
        peer.setParam("reading/storeader/usebenders", True)
        peer.readProblem(str(Path(scratch) / "m.smps"))
    peer.setParam("limits/time", seconds)
    sender.send(start := time.time())
    peer.optimize()
    stopped = "" if peer.getStatus() == "optimal" else "stopped"
    sender.send((time.time() - start, peer.getDualbound(), peer.getPrimalbound(), stopped))
    time.sleep(60)


def _present(names: tuple[str, ...]) -> Iterator[tuple[str, Path]]:
    for name in names:
        folder = Path(os.environ.get("SCENLAB_SMPS_HARD", "smps-hard")) / name
        if folder.is_dir():
            yield name, folder
        else:
            print(f"Skipping {name}: set SCENLAB_SMPS_HARD to a folder with it.", file=sys.stderr)


def methods() -> Iterator[list[str]]:
    """Each of the other methods is stopped once it has taken longer than `auto`."""
    yield ["Instance", "`auto` takes", "Its time", "`extensive`", "`lshaped`", "Against the best"]
    for name, folder in _present(ALL):
        work = partial(solvers.solve, models.load(folder))
        (auto, solution), times, cells = median_time(work), [], []
        for method in ("extensive", "lshaped"):
            if (method == "extensive") == (solution.method == "extensive"):
                cells.append("the same")
                continue
            try:
                spent, other = median_time(partial(work, method=method, time_limit=1 + 1.2 * auto))
            except InputError:
                cells.append("none")
                continue
            if other.exact:
                agree(other.objective, solution.objective)
                times.append(spent)
            cells.append(duration(spent) if other.exact else f"over {duration(1 + 1.2 * auto)}")
        yield [
            name,
            solution.method,
            duration(auto),
            *cells,
            f"{auto / np.min([auto, *times]):.1f}×",
        ]


def table() -> Iterator[list[str]]:
    yield ["Instance", "Method", "First call", "Later calls", "SCIP's Benders", "Ratio, first call"]
    for name, folder in _present(INSTANCES):
        work = partial(solvers.solve, models.load(folder))
        (first, solution), (later, _) = median_time(work, 0), median_time(work, 5)
        theirs, low, high, stopped = scip(folder, max(20, PATIENCE * first))
        agree(solution.objective, min(max(solution.objective, low), high))
        row = [name, solution.method, duration(first), duration(later)]
        if not theirs:
            yield [*row, stopped, ""]
            continue
        ratio = f"{'over ' * bool(stopped)}{theirs / first:.1f}×"
        yield [*row, duration(theirs) + f", {stopped}" * bool(stopped), ratio]
