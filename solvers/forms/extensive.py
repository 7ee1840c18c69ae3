"""The extensive form of a linear program, by HiGHS or by any of cvxpy's solvers."""

import math
import pickle
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...core.errors import Infeasible, Unsolvable
from ...core.progress import can_be_cancelled, polled
from ...models.stage import Stage
from ..execution.limits import NO_LIMITS, Limits, OutOfTime
from ..execution.processes import stoppable
from ..risk import NEUTRAL, RiskMeasure
from ..tolerances import ACCURACY
from .conflicts import explained
from .mixed_integer import solve_checked
from .optimality import Answer, announce, infeasibility
from .other_solvers import solve_with
from .program import Program
from .tree import (
    DeterministicEquivalent,
    Tree,
    check_size,
    deterministic_equivalent,
    entry_count,
    with_decision,
)

_WORD_SECONDS = 0.5
# Beyond these sizes a solve may take over a second, which is too long to keep a cancel waiting.
_QUICK_ENTRIES = {"highs": 150_000, "other solver": 15_000, "integer": 1500}


@dataclass(frozen=True, eq=False)
class TreeSolution(Answer):
    """`x` is the first stage's part of the solution."""

    x: Array = field(kw_only=True)


def solve_tree(
    program: Program,
    tree: Tree,
    solver: str | None = None,
    risk: RiskMeasure = NEUTRAL,
    x: Array | None = None,
    limits: Limits = NO_LIMITS,
    *,
    here: bool = False,
) -> TreeSolution:
    """In scaled units, with the first stage fixed at x if that is given.

    Raises `OutOfTime` if the limit passes with nothing to show. `here` trusts HiGHS to keep the
    limit, and so saves starting a process.
    """
    counts = tree.node_counts.tolist()
    check_size(program, counts)
    kind = "highs" if str(solver or "HIGHS").upper() == "HIGHS" else "other solver"
    most = _QUICK_ENTRIES["integer" if program.has_integers else kind]
    work = partial(_solve_tree, program, tree, solver, risk, x, limits)
    timed = math.isfinite(limits.deadline)
    quick = entry_count(program, counts) <= most and not (timed and solver)
    if here or quick or not (timed or can_be_cancelled()):
        return work(None)
    # HiGHS can be deaf to a limit for minutes, so it works apart and leaves word of its progress.
    with TemporaryDirectory(prefix="scenlab-") as folder:
        mailbox = _Mailbox(Path(folder) / "so-far")

        def poll() -> None:
            if (so_far := mailbox.read()) is not None:
                announce(so_far, "Extensive form")
            limits.enforce(patient=True)

        try:
            with polled(poll):
                return stoppable(partial(work, mailbox))
        except OutOfTime:
            if (so_far := mailbox.read()) is None:
                raise
            return so_far


@dataclass
class _Mailbox:
    path: Path
    due: float = 0.0

    def write(self, so_far: TreeSolution) -> None:
        # A reader may hold the file, or have left; the next word will do.
        with suppress(OSError):
            self.path.with_suffix(".new").write_bytes(pickle.dumps(so_far))
            self.path.with_suffix(".new").replace(self.path)
        self.due = time.monotonic() + _WORD_SECONDS

    def read(self) -> TreeSolution | None:
        with suppress(OSError):
            return pickle.loads(self.path.read_bytes())


def _solve_tree(
    program: Program,
    tree: Tree,
    solver: str | None,
    risk: RiskMeasure,
    x: Array | None,
    limits: Limits,
    mailbox: _Mailbox | None,
) -> TreeSolution:
    equivalent = deterministic_equivalent(program, tree)
    whole = equivalent.whole
    if risk.weight:
        whole = _with_risk(equivalent, risk)
    if x is not None:
        whole = with_decision(program, whole, x)
    # Probabilities make the costs small, and the tolerance on reduced costs is absolute.
    rare = np.quantile(tree.weights[tree.weights > 0], 0.1)
    boost = 2.0 ** min(max(math.floor(-math.log2(rare)), 0), 24)
    whole = replace(whole, cost=whole.cost * boost, constant=whole.constant * boost)
    best = Answer(math.inf, -math.inf, np.full(len(whole.cost), np.nan), "stopped")

    def reported(answer: Answer) -> TreeSolution:
        solution = answer.solution[: len(equivalent.whole.cost)]
        return TreeSolution(
            answer.value / boost,
            answer.bound / boost,
            solution,
            answer.doubt,
            x=solution[: len(program.stages[0].cost)],
        )

    def follow(bound: float, found: Array | None) -> None:
        nonlocal best
        if found is not None:
            found = np.where(whole.integer, found.round(), np.clip(found, whole.lower, whole.upper))
            if infeasibility(whole, found) <= ACCURACY:
                best = replace(
                    best, value=float(whole.cost @ found) + whole.constant, solution=found
                )
        if mailbox and (found is not None or time.monotonic() > mailbox.due):
            mailbox.write(reported(replace(best, bound=min(bound, best.value))))

    try:
        if (whole.lower > whole.upper).any():
            raise Infeasible("The problem is infeasible.")
        if solver is not None:
            return reported(solve_with(solver, whole, limits))
        return reported(solve_checked(whole, limits, mailbox and follow))
    except Unsolvable as error:
        raise (explained(error, program, tree) if x is None else error) from None


def _with_risk(equivalent: DeterministicEquivalent, risk: RiskMeasure) -> Stage:
    whole, tree, z = equivalent.whole, equivalent.tree, equivalent.node_costs
    rows, constants = risk.rows(tree.weights, tree.nodes), equivalent.node_constants
    first = np.arange(len(whole.cost)) < equivalent.first_width
    whole = replace(
        whole,
        cost=np.where(first, whole.cost, rows.weights @ z),
        constant=whole.constant
        + float(rows.weights @ constants - tree.weights @ equivalent.constants),
    ).with_columns([""] * len(rows.cost), rows.cost, rows.lower, np.inf)
    matrix = sparse.hstack([rows.own @ z, rows.added])
    return whole.with_rows([""] * matrix.shape[0], matrix, -(rows.own @ constants), np.inf)
