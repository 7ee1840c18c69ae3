"""Solving through cvxpy, by any solver that it has."""

import math
import warnings
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import Infeasible, SolverError, Unbounded, one_of
from ...core.progress import checkpoint
from ...models.stage import Stage
from ..execution.limits import Limits
from .highs import FAR
from .mixed_integer import solve_checked
from .optimality import Answer, infeasibility, is_optimal

# The accuracy asked of them.
_ACCURACY = 1e-6
# Left alone, most solvers call an integer solution optimal at the usual gap.
_GAP, _USUAL_GAP = 1e-8, 1e-4
_NO_GAP = ("SCIP", "GLPK_MI", "CBC")
_CLOSING: dict[str | None, dict[str, Any]] = {
    "HIGHS": {"mip_rel_gap": _GAP},
    "SCIPY": {"scipy_options": {"mip_rel_gap": _GAP}},
    "GUROBI": {"MIPGap": _GAP},
    "CPLEX": {"cplex_params": {"mip.tolerances.mipgap": _GAP}},
    "COPT": {"RelGap": _GAP},
}


def solve_with(solver: str, whole: Stage, limits: Limits) -> Answer:
    """An answer that fails our check is found again with HiGHS."""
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
        holds = infeasibility(whole, x) <= _ACCURACY and math.isclose(
            value, claimed, rel_tol=_ACCURACY
        )
    else:
        for rows, sign, constraint in sides:
            duals[rows] -= sign * np.asarray(constraint.dual_value)
        holds = is_optimal(whole, x, duals, _ACCURACY)
    if holds:
        return Answer(value, value - claimed + whole.constant + proved_bound(problem, solver), x)
    answer = solve_checked(whole, limits)
    return replace(answer, doubt=answer.doubt or "repaired")


def proved_bound(problem: Any, solver: str | None) -> float:
    """Of a problem that `optimise` has solved. A solver whose gap we cannot set may have left one."""
    value, used = float(problem.value), problem.solver_stats.solver_name
    closed = used in _NO_GAP or (solver is not None and used in _CLOSING)
    return value if closed or not problem.is_mixed_integer() else value - _USUAL_GAP * abs(value)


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
            options = _CLOSING.get(solver, {}) if problem.is_mixed_integer() else {}
            problem.solve(solver=solver, **deepcopy(options))  # cvxpy writes into them.
    except (cp.SolverError, ValueError):
        kind = "this mixed-integer problem" if problem.is_mixed_integer() else "this problem"
        raise SolverError(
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
        raise SolverError(
            f"{solver} stopped short of an optimum ({status}): choose another solver."
        )
    return float(problem.value)
