"""Each piece of work at one size and at ten times that size."""

import subprocess
import sys
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from sddp import battery

from convex import Plant
from scenlab import models, sampling, solvers
from scenlab.models.io.smps.reader import read_files
from support import ROOT, ishigami, uniforms
from tabular import numbers, read, series, stocked
from timing import duration, side_by_side

# Linux only. The peak that getrusage reports would include that of this benchmark itself.
TEN_MILLION = """
from scenlab import models, solvers, studies
model = models.load("lands")
{}
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def recourse(n: int) -> Callable[[], Any]:
    model = models.load("lands")
    return partial(solvers.recourse, model, model.truth.x, model.sample(n, "mc", seed=1))


def solve(n: int) -> Callable[[], Any]:
    model = models.load("lands")
    return partial(solvers.solve, model, model.sample(n, "mc", seed=1))


def quadratic(n: int) -> Callable[[], Any]:
    plant = Plant(3)
    return partial(solvers.solve, plant.model, plant.model.sample(n, "mc", seed=1))


def integer(n: int) -> Callable[[], Any]:
    """Five depots to open or not, and whole lorries to send from them."""
    opened, sent = cp.Variable(5, boolean=True), cp.Variable(5, integer=True, nonneg=True)
    demand, short = cp.Parameter(), cp.Variable(nonneg=True)
    first = cp.Problem(cp.Minimize([30, 25, 22, 18, 12] @ opened))
    limits = [sent <= 4 * opened, [9, 8, 7, 5, 3] @ sent + short >= demand]
    second = cp.Problem(cp.Minimize(6 * cp.sum(sent) + 4 * short), limits)
    model = models.from_stages([first, second], {demand: "gamma(9, 6)"})
    return partial(solvers.solve, model, model.sample(n, "mc", seed=1))


def kde(n: int) -> Callable[[], Any]:
    rng = np.random.default_rng(1)
    return partial(
        sampling.KDE(rng.standard_normal((3000, 2))).log_density, rng.standard_normal((n, 2))
    )


def smps(n: int) -> Callable[[], Any]:
    files = {path.name: path.read_bytes() for path in (ROOT / "examples" / "bakery").iterdir()}
    scenarios = "".join(f" SC S{i} ROOT {1 / n} DAY\n RHS WANT_B {i} WANT_C 1\n" for i in range(n))
    return partial(
        read_files, files | {"bakery.sto": f"STOCH\nSCENARIOS\n{scenarios}ENDATA".encode()}
    )


def hourly(n: int) -> Callable[[], Any]:
    """A CSV of time stamps and six measurements, of which one is cut into days."""
    table = series(numbers(n), "2010-01-01", "h", "wind").assign(
        **dict.fromkeys("abcde", numbers(n))
    )
    return partial(read, stocked(wind=24), ("hours.csv", table.to_csv(index=False).encode()))


def stages(n: int) -> Callable[[], Any]:
    return partial(solvers.sddp, battery(n), seed=1, iterations=4, simulations=16)


CASES = (
    ("`recourse`, lands", recourse, 200_000),
    ("`solve`, lands", solve, 16_384),
    ("`solve`, quadratic recourse", quadratic, 1024),
    ("`solve`, integer recourse", integer, 100),
    ("`sddp`, 4 iterations, stages of a battery", stages, 48),
    ("Gaussian KDE, 3,000 centres", kde, 16_000),
    (
        "Owen-scrambled Sobol, 8 dimensions",
        lambda n: partial(sampling.points, "sobol", n, 8, 1),
        4096,
    ),
    (
        "Variance shares, Ishigami",
        lambda n: partial(sampling.anova, ishigami, uniforms(3), n=n, seed=1),
        16_384,
    ),
    ("Reading SMPS scenarios", smps, 10_000),
    ("Reading hourly data", hourly, 8760),
)


def _repeat(work: Callable[[], Any], times: int) -> None:
    for _ in range(times):
        work()


def peak_megabytes(work: Callable[[], Any]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def table() -> Iterator[list[str]]:
    yield ["Work", "Size", "Time", "At 10× the size", "Memory", "At 10× the size"]
    for name, prepare, size in CASES:
        small, large = prepare(size), prepare(10 * size)
        # Ten small runs last as long as one large, so neither has more chance of a quiet moment.
        ten, _, more_seconds, _ = side_by_side(partial(_repeat, small, 10), large)
        seconds, memory, more_memory = ten / 10, peak_megabytes(small), peak_megabytes(large)
        yield [
            name,
            f"{size:,}",
            duration(seconds),
            f"{more_seconds / seconds:.1f}×",
            f"{memory:.1f} MB",
            f"{more_memory / memory:.1f}×",
        ]
    for name, line in (
        ("`recourse`", "solvers.recourse(model, model.truth.x, model.sample(10**7, 'mc', seed=1))"),
        ("`estimate`", "studies.estimate(model, n=10**7, seed=1)"),
    ):
        kilobytes = int(subprocess.check_output([sys.executable, "-c", TEN_MILLION.format(line)]))
        yield [
            f"{name}, lands: the whole process",
            "10,000,000",
            "",
            "",
            f"{kilobytes / 1024:.0f} MB",
            "",
        ]
