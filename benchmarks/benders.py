"""Hard two-stage instances beside SCIP's Benders decomposition, and `auto` beside each method.

The instances are read from the folder in SCENLAB_SMPS_HARD, and skipped without it.
"""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pyscipopt

from scenlab import models, solvers
from timing import agree, best_time, duration

INSTANCES = ("sslp_5_25_100", "sslp_10_50_100", "rand0-2000", "4node-32768")
# SCIP is stopped after this many times our own time.
PATIENCE = 12


def scip(folder: Path, seconds: float) -> tuple[float, float, float, bool]:
    """Its time without the reading, its two bounds, and whether it finished."""
    with tempfile.TemporaryDirectory() as scratch:
        for ending in ("cor", "tim", "sto"):
            shutil.copy(next(folder.glob(f"*.{ending}*")), Path(scratch) / f"m.{ending}")
        (Path(scratch) / "m.smps").write_text("m.cor\nm.tim\nm.sto\n", encoding="ascii")
        peer = pyscipopt.Model()
        peer.hideOutput()
        peer.setParam("reading/storeader/usebenders", True)
        peer.readProblem(str(Path(scratch) / "m.smps"))
    peer.setParam("limits/time", seconds)
    start = time.perf_counter()
    peer.optimize()
    spent = time.perf_counter() - start
    return spent, peer.getDualbound(), peer.getPrimalbound(), peer.getStatus() == "optimal"


def table() -> Iterator[list[str]]:
    yield ["Instance", "Method", "First call", "Later calls", "SCIP's Benders", "Ratio, first call"]
    for name in INSTANCES:
        folder = Path(os.environ.get("SCENLAB_SMPS_HARD", "smps-hard")) / name
        if not folder.is_dir():
            print(f"Skipping {name}: set SCENLAB_SMPS_HARD to a folder with it.", file=sys.stderr)
            continue
        work = partial(solvers.solve, models.load(folder))
        (first, solution), (later, _) = best_time(work, 0), best_time(work, 5)
        theirs, low, high, finished = scip(folder, max(60, PATIENCE * first))
        agree(solution.objective, min(max(solution.objective, low), high))
        over = "" if finished else "over "
        times = [duration(first), duration(later), over + duration(theirs)]
        yield [name, solution.method, *times, f"{over}{theirs / first:.1f}×"]
