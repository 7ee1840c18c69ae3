"""The extensive forms, stated in cvxpy: the reference that every fast path is tested against."""

import warnings
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.settings import INFEASIBLE_OR_UNBOUNDED

from ...core.arrays import Array
from ...core.errors import one_of
from ...core.progress import checkpoint
from .cvar import NEUTRAL, MeanCVaR
from .highs import Infeasible, Unbounded, Unsolvable
from .program import Program
from .stoppable import stoppable
from .tree import Tree, check_size, deterministic_equivalent, entry_count

_INFINITE = 1e20
# Beyond these sizes a solve may take over a second, which is too long to keep a cancel waiting.
_QUICK_ENTRIES = {"highs": 150_000, "other solver": 15_000, "integer": 1500}


def solve_tree(
    program: Program,
    tree: Tree,
    solver: str | None = None,
    risk: MeanCVaR = NEUTRAL,
    x: Array | None = None,
) -> tuple[float, Array, Array]:
    """The optimal value, the first-stage decision and each scenario's later cost; x fixes the first."""
    counts = tree.node_counts.tolist()
    check_size(program, counts)
    kind = "highs" if str(solver or "HIGHS").upper() == "HIGHS" else "other solver"
    quick = (
        entry_count(program, counts) <= _QUICK_ENTRIES["integer" if program.has_integers else kind]
    )
    work = partial(_solve_tree, program, tree, solver, risk, x)
    return work() if quick else stoppable(work)


def _solve_tree(
    program: Program, tree: Tree, solver: str | None, risk: MeanCVaR, x: Array | None
) -> tuple[float, Array, Array]:
    equivalent = deterministic_equivalent(program, tree)
    whole, first = equivalent.whole, program.stages[0]
    width = len(first.cost)
    lower, upper = whole.lower.copy(), whole.upper.copy()
    row_lower, row_upper = whole.row_lower.copy(), whole.row_upper.copy()
    if x is not None:
        lower[:width] = upper[:width] = x
        row_lower[: len(first.rows)], row_upper[: len(first.rows)] = -np.inf, np.inf
    if (lower > upper).any():
        raise Infeasible(
            "The problem is infeasible: a variable's lower bound exceeds its upper bound."
        )
    # Constants, not Parameters: compiling a large form with parameters exhausts memory.
    integer: Any = (np.flatnonzero(whole.integer),) if whole.integer.any() else False
    v = cp.Variable(len(lower), bounds=[lower, upper], integer=integer)
    equal = row_lower == row_upper
    constraints = []
    if equal.any():
        constraints.append(whole.matrix[equal] @ v == row_lower[equal])
    for sign, bound in ((1, row_upper), (-1, -row_lower)):
        if (rows := ~equal & (bound < _INFINITE)).any():
            constraints.append(sign * whole.matrix[rows] @ v <= bound[rows])
    cost = whole.cost @ v + whole.constant
    if risk.weight:
        later = equivalent.costs @ v + equivalent.constants
        cost = first.cost @ v[:width] + first.constant + risk_expression(later, tree.weights, risk)
    value = optimise(cp.Problem(cp.Minimize(cost), constraints), solver or "HIGHS")
    solution = np.asarray(v.value)
    solution = np.clip(np.where(whole.integer, solution.round(), solution), lower, upper)
    return value, solution[:width], equivalent.costs @ solution + equivalent.constants


def risk_expression(costs: Any, weights: Array, risk: MeanCVaR) -> Any:
    if not risk.weight:
        return weights @ costs
    threshold = cp.Variable()
    tail = threshold + weights @ cp.pos(costs - threshold) / (1 - risk.level)
    return (1 - risk.weight) * (weights @ costs) + risk.weight * tail


def optimise(problem: Any, solver: str | None) -> float:
    """Solve, with every back end's outcome brought to a value or one of our errors."""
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
