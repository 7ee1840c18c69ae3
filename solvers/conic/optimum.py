"""The optimum of an extensive form, by whichever solver it needs, and what is proved about it."""

from dataclasses import replace

import numpy as np

from ...core.errors import Infeasible, SolverError, Unbounded
from ..execution.limits import NO_LIMITS, Limits
from ..forms.linear import INACCURATE
from ..forms.mixed_integer import BIG_M
from ..result import Optimum, Status
from ..tolerances import ACCURACY, AGREEMENT
from .interior import solve_blocks
from .kkt import checked
from .standard_form import Conic

REPAIRED = "The chosen solver's answer failed a check, so Clarabel found this one."


def solve_conic(conic: Conic, solver: str | None = None, limits: Limits = NO_LIMITS) -> Optimum:
    """For one block. x holds all its columns, and the duals are slopes of its rotated rows."""
    if conic.integer.any():
        return _mixed_integer(conic, solver, limits)
    found = solve_blocks(conic, limits)
    value, gap, error = float(conic.objectives(found.v)[0]), float(found.gaps[0]), found.errors[0]
    best = Optimum(value, value, found.v, duals=conic.slopes(found.multipliers))
    if error > max(AGREEMENT, limits.tolerance):
        return replace(best, bound=value - gap, status=Status.INACCURATE, notes=(INACCURATE,))
    if limits.tolerance and error > ACCURACY:
        best = replace(best, bound=value - gap, status=Status.FEASIBLE)
    if str(solver or "CLARABEL").upper() == "CLARABEL":
        return best
    from .other_solvers import by_solver

    v = by_solver(conic, found, solver, limits)[0]
    other_value = float(conic.objectives(v)[0])
    # Only its linear rows can be checked. For the rest, its value must agree with Clarabel's.
    slack = (conic.rhs - conic.matrix @ v) * (np.arange(len(conic.rhs)) >= conic.inequalities.stop)
    feasible = checked(conic, v, found.multipliers, slack, v).primal[0] <= ACCURACY
    if feasible and abs(other_value - value) <= AGREEMENT * abs(value) + gap:
        return replace(
            best, value=other_value, bound=other_value if best.optimal else best.bound, x=v
        )
    return replace(best, notes=(REPAIRED,))


def _mixed_integer(conic: Conic, solver: str | None, limits: Limits) -> Optimum:
    """The solver chooses the integers. Clarabel finds the rest, which can then be checked."""
    from .other_solvers import by_solver, with_integers_fixed

    relaxed = solve_blocks(conic, Limits(limits.deadline))
    v, bound = by_solver(conic, relaxed, solver, limits)
    try:
        rest = solve_blocks(with_integers_fixed(conic, v))
    except (Infeasible, Unbounded):  # It cannot be unbounded, since its relaxation is not.
        raise SolverError(BIG_M) from None
    v[~conic.integer] = rest.v
    value = float(conic.objectives(v)[0])
    bound = min(max(bound, float(conic.objectives(relaxed.v)[0] - relaxed.gaps[0])), value)
    if rest.errors[0] > AGREEMENT:
        return Optimum(value, bound, v, Status.INACCURATE, notes=(INACCURATE,))
    if value - bound <= AGREEMENT * max(abs(value), conic.gross_cost(v)):
        return Optimum(value, value, v)
    if limits.expired:
        return Optimum.stopped(value, bound, v)
    return Optimum(value, bound, v, Status.FEASIBLE, notes=() if limits.tolerance else (BIG_M,))
