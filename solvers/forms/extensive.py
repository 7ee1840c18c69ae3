"""The extensive form of a linear program, by HiGHS or by any of cvxpy's solvers."""

import math
import pickle
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, Unsolvable
from ...core.progress import can_be_cancelled, polled
from ...models.stage import Stage
from ..execution.limits import NO_LIMITS, Limits, OutOfTime
from ..execution.processes import stoppable
from ..result import Optimum, announce
from ..risk import NEUTRAL, RiskMeasure
from ..tolerances import ACCURACY
from .conflicts import explained
from .kkt import infeasibility
from .linear import relaxed_solution
from .mixed_integer import solve_program
from .other_solvers import solve_with
from .program import Program
from .scaling import Scaling, with_risk_rows
from .tree import Tree, check_size, deterministic_equivalent, entry_count, with_decision, with_risk

_SAVING_SECONDS = 0.5
# Beyond these sizes a solve may take over a second, which is too long to keep a cancel waiting.
_QUICK_ENTRIES = {"highs": 150_000, "other solver": 15_000, "integer": 1500}


def solve_tree(
    program: Program,
    tree: Tree,
    solver: str | None = None,
    risk: RiskMeasure = NEUTRAL,
    x: Array | None = None,
    limits: Limits = NO_LIMITS,
    *,
    whole: bool = False,
) -> Optimum:
    """In the program's units, with the first stage fixed at x if that is given.

    The answer holds the first stage's columns, or with `whole` those of every node. Raises
    `OutOfTime` if the limit passes with nothing to show.
    """
    counts = tree.node_counts.tolist()
    check_size(program, counts)
    kind = "highs" if str(solver or "HIGHS").upper() == "HIGHS" else "other solver"
    most = _QUICK_ENTRIES["integer" if program.has_integers else kind]
    work = partial(_solve_tree, program, tree, solver, risk, x, limits, whole)
    # Not every solver that is reached through cvxpy takes a time limit.
    quick = entry_count(program, counts) <= most and not (solver and limits.deadline < math.inf)
    if quick or not can_be_cancelled():
        return work(None)
    # HiGHS can overrun its time limit, so it runs in a subprocess that saves its incumbent to a file.
    with TemporaryDirectory(prefix="scenlab-") as folder:
        incumbent = _Incumbent(Path(folder) / "so-far")

        def poll() -> None:
            if (so_far := incumbent.read()) is not None:
                announce(so_far, "Extensive form")

        try:
            with polled(poll):
                return stoppable(partial(work, incumbent))
        except OutOfTime:
            if (so_far := incumbent.read()) is None:
                raise
            return so_far


@dataclass
class _Incumbent:
    path: Path
    due: float = 0.0

    def write(self, so_far: Optimum) -> None:
        # A reader may hold the file, or have left; the next write will do.
        with suppress(OSError):
            self.path.with_suffix(".new").write_bytes(pickle.dumps(so_far))
            self.path.with_suffix(".new").replace(self.path)
        self.due = time.monotonic() + _SAVING_SECONDS

    def read(self) -> Optimum | None:
        with suppress(OSError):
            return pickle.loads(self.path.read_bytes())


def _units(whole: Stage, tree: Tree, risk_rows: int, limits: Limits) -> Scaling:
    """The units in which the solver first sees the extensive form."""
    integer = whole.integer.any()
    # The risk measure's rows hold whole costs, which can dwarf all else. A search over integers then
    # proves false bounds, and nothing can check those. So its relaxation sets the units.
    if integer and risk_rows and (x := relaxed_solution(whole, limits)) is not None:
        return with_risk_rows(whole, x, risk_rows)
    # Probabilities make the costs small, and the tolerance on reduced costs is absolute.
    weights = tree.weights[tree.weights > 0]
    rare = weights.mean() if integer else np.quantile(weights, 0.1)
    return replace(Scaling.none(whole), cost=2.0 ** min(max(math.ceil(math.log2(rare)), -24), 0))


def _solve_tree(
    program: Program,
    tree: Tree,
    solver: str | None,
    risk: RiskMeasure,
    x: Array | None,
    limits: Limits,
    every_node: bool,
    incumbent: _Incumbent | None,
) -> Optimum:
    equivalent, first = deterministic_equivalent(program, tree), program.stages[0]
    whole = with_risk(equivalent, risk) if risk.weight else equivalent.whole
    if x is not None:
        whole = with_decision(program, whole, x)
    scaling = _units(whole, tree, len(whole.rows) - len(equivalent.whole.rows), limits)
    (whole,) = scaling.applied([whole])
    value, best = math.inf, np.full(len(whole.cost), np.nan)

    def reported(found: Optimum) -> Optimum:
        own = (found.x * scaling.columns)[: len((equivalent.whole if every_node else first).cost)]
        duals = None if found.duals is None else (found.duals / scaling.rows)[: len(first.rows)]
        return replace(found, x=own, duals=duals).times(scaling.cost)

    def follow(bound: float, found: Array | None) -> None:
        nonlocal value, best
        if found is not None:
            found = np.where(whole.integer, found.round(), np.clip(found, whole.lower, whole.upper))
            if infeasibility(whole, found) <= ACCURACY:
                value, best = float(whole.cost @ found) + whole.constant, found
        if incumbent and (found is not None or time.monotonic() > incumbent.due):
            incumbent.write(reported(Optimum.stopped(value, bound, best)))

    try:
        if (whole.lower > whole.upper).any():
            raise Infeasible("The problem is infeasible.")
        if solver is not None:
            return reported(solve_with(solver, whole, limits))
        return reported(solve_program(whole, limits, incumbent and follow))
    except Unsolvable as error:
        raise (explained(error, program, tree) if x is None else error) from None
