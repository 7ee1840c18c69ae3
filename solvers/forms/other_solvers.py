"""Solving through cvxpy, by any solver that it has."""

import warnings
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import Infeasible, SolverError, Unbounded, Unsolvable, one_of
from ...core.progress import checkpoint
from ...models.stage import Stage
from ..execution.limits import NO_LIMITS, Limits
from ..result import Optimum, Status
from ..tolerances import AGREEMENT, CLOSED_GAP
from .kkt import infeasibility, residuals
from .mixed_integer import solve_program
from .presolve import without_huge_bounds
from .scaling import Scaling, by_solution

REPAIRED = "The chosen solver's answer failed a check, so HiGHS found this one."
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
# What each solver calls its limit in seconds. Some take 0 for none, so they get a moment more.
_MOMENT = 0.01
_TIME_LIMITS: dict[str | None, str] = {
    **dict.fromkeys(("CLARABEL", "HIGHS", "OSQP"), "time_limit"),
    **dict.fromkeys(("GUROBI", "COPT"), "TimeLimit"),
    "SCS": "time_limit_secs",
    "SCIP": "limits/time",
}


def solve_with(solver: str, whole: Stage, limits: Limits) -> Optimum:
    """As it is given, and then in units that suit HiGHS's solution. If both fail, HiGHS's stands."""
    with suppress(Unsolvable):
        if (found := _if_accurate(solver, whole, Scaling.none(whole), limits)) is not None:
            return found
    repaired = solve_program(whole, limits)
    scaling = by_solution(whole, np.nan_to_num(repaired.x))
    with suppress(Infeasible, Unbounded):
        if (found := _if_accurate(solver, whole, scaling, limits)) is not None:
            return found
    return replace(repaired, notes=repaired.notes or (REPAIRED,))


def _if_accurate(solver: str, given: Stage, scaling: Scaling, limits: Limits) -> Optimum | None:
    import cvxpy as cp

    (whole,) = scaling.applied([given])
    # Interior-point solvers cannot bear huge bounds, so those are only checked afterwards.
    near = without_huge_bounds(whole)
    lower, upper, row_lower, row_upper = near.lower, near.upper, near.row_lower, near.row_upper
    # Constants, not Parameters: compiling a large form with parameters exhausts memory.
    integer: Any = (np.flatnonzero(whole.integer),) if whole.integer.any() else False
    v = cp.Variable(len(lower), bounds=[lower, upper], integer=integer)
    equal = row_lower == row_upper
    # Each constraint with its rows, and the sign that turns its duals into slopes.
    groups = [(equal, 1, whole.matrix[equal] @ v == row_lower[equal])] if equal.any() else []
    for sign, bound in ((1, row_upper), (-1, -row_lower)):
        if (rows := ~equal & np.isfinite(bound)).any():
            groups.append((rows, sign, sign * whole.matrix[rows] @ v <= bound[rows]))
    problem = cp.Problem(cp.Minimize(whole.cost @ v), [constraint for *_, constraint in groups])
    claimed = optimise(problem, solver, limits)
    x = np.asarray(v.value)
    x = np.clip(np.where(whole.integer, x.round(), x), whole.lower, whole.upper)
    value, duals = float(whole.cost @ x), None
    if whole.integer.any():
        error = max(infeasibility(whole, x, CLOSED_GAP), abs(value - claimed) / (abs(value) or 1))
    else:
        duals = np.zeros(len(equal))
        for rows, sign, constraint in groups:
            duals[rows] -= sign * np.asarray(constraint.dual_value)
        error, duals = residuals(whole, x, duals, CLOSED_GAP).error, duals / scaling.rows
    if error > AGREEMENT:
        return None
    value, gap = value + whole.constant, claimed - proved_bound(problem, solver)
    status = Status.FEASIBLE if gap else Status.OPTIMAL
    return Optimum(value, value - gap, x * scaling.columns, status, duals).times(scaling.cost)


def proved_bound(problem: Any, solver: str | None) -> float:
    """Of a problem that `optimise` has solved. A solver whose gap we cannot set may have left one."""
    value, used = float(problem.value), problem.solver_stats.solver_name
    closed = used in _NO_GAP or (solver is not None and used in _CLOSING)
    return value if closed or not problem.is_mixed_integer() else value - _USUAL_GAP * abs(value)


def optimise(problem: Any, solver: str | None, limits: Limits = NO_LIMITS) -> float:
    """The optimal value. Any other outcome becomes one of our errors, or `OutOfTime`."""
    import cvxpy as cp
    from cvxpy.settings import INFEASIBLE_OR_UNBOUNDED

    checkpoint()
    if solver is not None:
        solver = one_of("cvxpy solver", str(solver).upper(), sorted(cp.installed_solvers()))
    elif not problem.is_mixed_integer():
        solver = "CLARABEL"
    options = deepcopy(_CLOSING.get(solver, {})) if problem.is_mixed_integer() else {}
    if solver in _TIME_LIMITS and limits.deadline < np.inf:
        options[_TIME_LIMITS[solver]] = limits.remaining + _MOMENT
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            problem.solve(solver=solver, **options)
    except (cp.SolverError, ValueError) as error:
        limits.enforce()
        kind = "this mixed-integer problem" if problem.is_mixed_integer() else "this problem"
        raise SolverError(
            f"{solver or 'No installed solver'} could not solve {kind}: choose another solver. "
            f"cvxpy says: {error}"
        ) from error
    if (status := str(problem.status)) != cp.OPTIMAL:
        limits.enforce()
    if status == INFEASIBLE_OR_UNBOUNDED:
        optimise(cp.Problem(cp.Minimize(0), problem.constraints), solver, limits)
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
