"""The extensive form of a linear program, by HiGHS or by any of cvxpy's solvers."""

import math
import pickle
import time
import warnings
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...core.errors import one_of
from ...core.progress import can_be_cancelled, checkpoint, polled
from ...models.stage import Stage
from .conflicts import explained
from .cvar import NEUTRAL, MeanCVaR
from .highs import FAR, Infeasible, Unbounded, Unsolvable
from .limits import NO_LIMITS, Limits, OutOfTime
from .mixed_integer import solve_checked
from .nested import with_nested_cvar
from .optimality import ACCURACY, Answer, announce, infeasibility, is_optimal
from .program import Program
from .stoppable import stoppable
from .tree import (
    DeterministicEquivalent,
    Tree,
    check_size,
    deterministic_equivalent,
    entry_count,
    with_decision,
)

# The accuracy asked of other solvers.
_OTHERS = 1e-6
_WORD_SECONDS = 0.5
# Beyond these sizes a solve may take over a second, which is too long to keep a cancel waiting.
_QUICK_ENTRIES = {"highs": 150_000, "other solver": 15_000, "integer": 1500}


@dataclass(frozen=True, eq=False)
class TreeSolution(Answer):
    """`x` is the first stage's part of the solution, and `later` each scenario's cost after it."""

    x: Array = field(kw_only=True)
    later: Array = field(kw_only=True)


def solve_tree(
    program: Program,
    tree: Tree,
    solver: str | None = None,
    risk: MeanCVaR = NEUTRAL,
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
    risk: MeanCVaR,
    x: Array | None,
    limits: Limits,
    mailbox: _Mailbox | None,
) -> TreeSolution:
    equivalent = deterministic_equivalent(program, tree)
    whole = equivalent.whole
    if risk.weight and len(program.stages) > 2:
        whole = with_nested_cvar(equivalent, tree, risk)
    elif risk.weight:
        whole = _with_cvar(equivalent, tree.weights, risk)
    if x is not None:
        whole = with_decision(program, whole, x)
    # Probabilities make the costs small, and the tolerance on reduced costs is absolute.
    rare = np.quantile(tree.weights[tree.weights > 0], 0.1)
    boost = 2.0 ** min(max(math.floor(-math.log2(rare)), 0), 24)
    whole = replace(whole, cost=whole.cost * boost, constant=whole.constant * boost)
    best = Answer(math.inf, -math.inf, np.full(len(whole.cost), np.nan), "stopped")

    def per_scenario(answer: Answer) -> TreeSolution:
        solution = answer.solution[: len(equivalent.whole.cost)]
        return TreeSolution(
            answer.value / boost,
            answer.bound / boost,
            solution,
            answer.doubt,
            x=solution[: len(program.stages[0].cost)],
            later=equivalent.costs @ solution + equivalent.constants,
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
            mailbox.write(per_scenario(replace(best, bound=min(bound, best.value))))

    try:
        if (whole.lower > whole.upper).any():
            raise Infeasible("The problem is infeasible.")
        if solver is not None:
            return per_scenario(_by(solver, whole, limits))
        return per_scenario(solve_checked(whole, limits, mailbox and follow))
    except Unsolvable as error:
        raise (explained(error, program, tree) if x is None else error) from None


def _with_cvar(equivalent: DeterministicEquivalent, weights: Array, risk: MeanCVaR) -> Stage:
    """Rockafellar and Uryasev's form: a threshold, and each scenario's excess over it."""
    whole, count = equivalent.whole, len(weights)
    whole = replace(
        whole,
        cost=whole.cost - risk.weight * (weights @ equivalent.costs),
        constant=whole.constant - risk.weight * float(weights @ equivalent.constants),
    )
    costs = risk.weight * np.append(1, weights / (1 - risk.level))
    whole = whole.with_columns([""] * (1 + count), costs, np.append(-np.inf, 0 * weights), np.inf)
    excess = sparse.hstack([-equivalent.costs, np.ones((count, 1)), sparse.eye_array(count)])
    return whole.with_rows([""] * count, excess, equivalent.constants, np.inf)


def _by(solver: str, whole: Stage, limits: Limits) -> Answer:
    """Through cvxpy. An answer that fails our check is found again with HiGHS."""
    import cvxpy as cp

    # Interior-point solvers cannot bear far limits, so those are only checked afterwards.
    lower, row_lower = (np.where(b > -FAR, b, -np.inf) for b in (whole.lower, whole.row_lower))
    upper, row_upper = (np.where(b < FAR, b, np.inf) for b in (whole.upper, whole.row_upper))
    # Constants, not Parameters: compiling a large form with parameters exhausts memory.
    integer: Any = (np.flatnonzero(whole.integer),) if whole.integer.any() else False
    v = cp.Variable(len(lower), bounds=[lower, upper], integer=integer)
    equal = row_lower == row_upper
    sides = [(equal, 1, whole.matrix[equal] @ v == row_lower[equal])] if equal.any() else []
    for sign, bound in ((1, row_upper), (-1, -row_lower)):
        if (rows := ~equal & np.isfinite(bound)).any():
            sides.append((rows, sign, sign * whole.matrix[rows] @ v <= bound[rows]))
    problem = cp.Problem(cp.Minimize(whole.cost @ v), [side[2] for side in sides])
    try:
        claimed = optimise(problem, solver) + whole.constant
    except (Infeasible, Unbounded):
        return replace(solve_checked(whole, limits), doubt="repaired")
    x = np.asarray(v.value)
    x = np.clip(np.where(whole.integer, x.round(), x), whole.lower, whole.upper)
    value, duals = float(whole.cost @ x) + whole.constant, np.zeros(len(equal))
    if whole.integer.any():
        holds = infeasibility(whole, x) <= _OTHERS and math.isclose(value, claimed, rel_tol=_OTHERS)
    else:
        for rows, sign, constraint in sides:
            duals[rows] -= sign * np.asarray(constraint.dual_value)
        holds = is_optimal(whole, x, duals, _OTHERS)
    if holds:
        return Answer(value, value, x)
    answer = solve_checked(whole, limits)
    return replace(answer, doubt=answer.doubt or "repaired")


def risk_expression(costs: Any, weights: Array, risk: MeanCVaR) -> Any:
    import cvxpy as cp

    if not risk.weight:
        return weights @ costs
    threshold = cp.Variable()
    tail = threshold + weights @ cp.pos(costs - threshold) / (1 - risk.level)
    return (1 - risk.weight) * (weights @ costs) + risk.weight * tail


def optimise(problem: Any, solver: str | None) -> float:
    """Solve, with every back end's outcome brought to a value or one of our errors."""
    import cvxpy as cp
    from cvxpy.settings import INFEASIBLE_OR_UNBOUNDED

    checkpoint()
    if solver is not None:
        solver = one_of("cvxpy solver", str(solver).upper(), sorted(cp.installed_solvers()))
    elif not problem.is_mixed_integer():
        solver = "CLARABEL"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            problem.solve(solver=solver, **({"mip_rel_gap": 1e-8} if solver == "HIGHS" else {}))
    except (cp.SolverError, ValueError):
        kind = "this mixed-integer problem" if problem.is_mixed_integer() else "this problem"
        raise Unsolvable(
            f"{solver or 'No installed solver'} could not solve {kind}: choose another solver."
        ) from None
    status = str(problem.status)
    if status == INFEASIBLE_OR_UNBOUNDED:
        optimise(cp.Problem(cp.Minimize(0), problem.constraints), solver)
        status = cp.UNBOUNDED
    if status.startswith(cp.INFEASIBLE):
        raise Infeasible("The problem is infeasible: no decision suits every scenario.")
    if status.startswith(cp.UNBOUNDED):
        raise Unbounded("The problem is unbounded: some variable needs a bound.")
    if status != cp.OPTIMAL and not (status == cp.OPTIMAL_INACCURATE and solver == "CLARABEL"):
        raise Unsolvable(f"{solver} stopped short of an optimum ({status}): choose another solver.")
    return float(problem.value)
