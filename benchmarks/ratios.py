"""Scenlab beside its peers, in one run, with the answers checked against each other.

The three large SMPS instances are read from the folder in SCENLAB_SMPS, and skipped without it.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

import highspy
import numpy as np
from scipy import sparse, stats

from scenlab import models, sampling, solvers
from scenlab.models.stage import Kind
from scenlab.sampling.distributions.scenarios import ScenarioSet
from scenlab.solvers.backends import backend_for
from scenlab.solvers.forms.extensive import solve_tree
from scenlab.solvers.forms.tree import Tree
from support import ishigami
from timing import agree, duration, median_time, side_by_side

# Our time, the peer's time, and the peer's name.
Timed = tuple[float, float, str]
LOOPED = 2**14
FIRST_CALL = """
import time
from scenlab import models, solvers
model = models.load("lands")
scenarios, start = model.sample(2**20, "mc", seed=1), time.perf_counter()
solvers.recourse(model, model.truth.x, scenarios).duals
print(time.perf_counter() - start)
"""


def highspy_loop(model: models.Model, x: np.ndarray, scenarios: np.ndarray) -> np.ndarray:
    """One persistent model, its random rows changed for each scenario, its duals read."""
    stage, program = model.stages[1], highspy.HighsLp()
    matrix, used = sparse.csc_array(stage.matrix), stage.link @ x
    program.num_row_, program.num_col_ = matrix.shape
    program.col_cost_, program.col_lower_, program.col_upper_ = stage.cost, stage.lower, stage.upper
    program.row_lower_, program.row_upper_ = stage.row_lower - used, stage.row_upper - used
    program.a_matrix_.start_, program.a_matrix_.index_ = matrix.indptr, matrix.indices
    program.a_matrix_.value_ = matrix.data
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")
    solver.passModel(program)
    rows = np.unique(stage.entries(Kind.RHS)["row"]).astype(np.int32)
    shift = stage.shift(Kind.RHS, scenarios) - used
    lower, upper = ((bound + shift)[:, rows].copy() for bound in (stage.row_lower, stage.row_upper))
    values, duals = np.empty(len(scenarios)), np.empty((len(scenarios), len(used)))
    for index in range(len(scenarios)):
        solver.changeRowsBounds(len(rows), rows, lower[index], upper[index])
        solver.run()
        values[index], duals[index] = solver.getObjectiveValue(), solver.getSolution().row_dual
    return values


@cache
def recourse(name: str) -> Timed:
    model = models.load(name)
    x, scenarios = np.array(model.truth.x), model.sample(2**20, "mc", seed=1)

    def ours() -> np.ndarray:
        result = solvers.recourse(model, x, scenarios)
        assert len(result.duals) == len(scenarios)
        return result.values

    our_time, values, loop_time, expected = side_by_side(
        ours, lambda: highspy_loop(model, x, scenarios[:LOOPED])
    )
    agree(values[:LOOPED], expected, atol=1e-6)
    return our_time, loop_time * len(scenarios) / LOOPED, "highspy loop (scaled from 2^14)"


@cache
def extensive(source: str, n: int) -> tuple[float, str, float]:
    """The faster of cvxpy's two extensive forms, on the scenarios as drawn, none merged."""
    model = models.load(source)
    tree = Tree.fan(ScenarioSet(model.sample(n, "mc", seed=1), np.full(n, 1 / n)))
    program = backend_for(model).program
    runs = {
        name: median_time(partial(solve_tree, program, tree, name))
        for name in ("CLARABEL", "HIGHS")
    }
    faster = min(runs, key=lambda name: runs[name][0])
    return runs[faster][0], f"cvxpy, {faster}", runs["HIGHS"][1].value * program.cost_unit


def first_recourse() -> Timed:
    """As a user's script meets it: the median over fresh processes, with the imports left out."""
    times = [float(subprocess.check_output([sys.executable, "-c", FIRST_CALL])) for _ in range(5)]
    return float(np.median(times)), *recourse("lands")[1:]


def solve(source: str, n: int) -> Timed:
    model = models.load(source)
    our_time, solution = median_time(
        partial(solvers.solve, model, model.sample(n, "mc", seed=1)), 8 if n < 1000 else 1.5
    )
    peer_time, peer, value = extensive(source, n)
    agree(solution.objective, value)
    return our_time, peer_time, peer


def all_of_lands() -> Timed:
    model = models.load("lands")
    our_time, solution = median_time(partial(solvers.solve, model))
    agree(solution.objective, model.truth.objective)
    peer_time, peer, _ = extensive("lands", 16384)
    return our_time, peer_time, f"{peer}, on 16,384"


def kde() -> Timed:
    rng = np.random.default_rng(1)
    centres, points = rng.standard_normal((3000, 2)), rng.standard_normal((16000, 2))
    # Whitened, so that SciPy's full bandwidth matrix is the product kernel's.
    centres = np.linalg.solve(np.linalg.cholesky(np.cov(centres.T)), centres.T).T
    our_time, ours = median_time(lambda: sampling.KDE(centres, bandwidth=0.25).log_density(points))
    peer_time, theirs = median_time(lambda: stats.gaussian_kde(centres.T, 0.25)(points.T))
    agree(np.exp(ours), theirs)
    return our_time, peer_time, "SciPy gaussian_kde"


def owen() -> Timed:
    import qmcpy

    our_time, ours = median_time(lambda: sampling.points("sobol", 2**12, 8, seed=1))
    peer_time, theirs = median_time(lambda: qmcpy.DigitalNetB2(8, randomize="NUS", seed=1)(2**12))
    agree(sampling.t_value(ours), sampling.t_value(theirs))
    return our_time, peer_time, "QMCPy nested scramble"


def shares() -> Timed:
    from SALib.analyze import sobol as analyse
    from SALib.sample import sobol as design

    problem = {"num_vars": 3, "names": list("abc"), "bounds": [[-np.pi, np.pi]] * 3}
    inputs = dict.fromkeys("abc", stats.uniform(-np.pi, 2 * np.pi))
    our_time, ours = median_time(lambda: sampling.anova(ishigami, inputs, n=2**14, seed=1))
    peer_time, theirs = median_time(
        lambda: analyse.analyze(problem, ishigami(design.sample(problem, 2**14, seed=1)), seed=1)
    )
    agree([ours.first_order, ours.total], [theirs["S1"], theirs["ST"]], atol=0.02)
    return our_time, peer_time, "SALib"


def cases() -> Iterator[tuple[str, Callable[[], Timed]]]:
    for name in ("lands", "gbd"):
        yield f"`recourse`, 2^20 scenarios of {name}", partial(recourse, name)
    yield "The same for lands, first call in a process", first_recourse
    for name in ("lands", "gbd"):
        yield f"`solve`, N = 16,384, {name}", partial(solve, name, 16384)
    yield "`solve`, all 10^6 scenarios of lands", all_of_lands
    for name in ("20term", "ssn", "storm"):
        folder = Path(os.environ.get("SCENLAB_SMPS", "smps")) / name
        if folder.is_dir():
            yield f"`solve`, N = 512, {name}", partial(solve, str(folder), 512)
        else:
            print(f"Skipping {name}: set SCENLAB_SMPS to a folder that holds it.", file=sys.stderr)
    yield "Gaussian KDE, 3,000 centres at 16,000 points", kde
    yield "Owen-scrambled Sobol, 2^12 × 8", owen
    yield "Variance shares with intervals, Ishigami, n = 2^14", shares


def table() -> Iterator[list[str]]:
    yield ["Work", "Scenlab", "Peer", "Peer's time", "Ratio"]
    for work, measure in cases():
        ours, theirs, peer = measure()
        ratio = f"{theirs / ours:,.{0 if theirs > 20 * ours else 1}f}×"
        yield [work, duration(ours), peer, duration(theirs), ratio]
