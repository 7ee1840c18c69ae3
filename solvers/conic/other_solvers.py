"""A scaled conic program handed to cvxpy, for integers or for a solver of the user's choice."""

from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from ...core.arrays import Array
from ..execution.limits import Limits, OutOfTime
from ..execution.processes import stoppable
from ..forms.other_solvers import optimise, proved_bound
from ..tolerances import INFINITE, ROUNDING
from .cones import order_of
from .kkt import Iterate
from .standard_form import Conic, Units

# Beyond this a solve may take over a second, which is too long to keep a cancel waiting.
_QUICK_ENTRIES = 500
# SCIP's tolerances are absolute below 1, so the columns and the objective are made larger.
_COLUMN_SIZE, _OBJECTIVE_SIZE = 2.0**4, 2.0**10
# SCIP takes the coefficients of an integer this large for 0, so it is relaxed and then rounded.
_HUGE_INTEGER = 2.0**24
# A solution, and a bound on the optimum.
SolutionAndBound = tuple[Array, float]


def by_solver(conic: Conic, near: Iterate, solver: str | None, limits: Limits) -> SolutionAndBound:
    """The solver's solution and, for integers, its bound. Clarabel's answer `near` sets the units."""
    gross = conic.gross_cost(near.v)
    sizes = np.maximum(np.abs(near.v), np.minimum(conic.sizes, gross / near.dual_terms))
    cost = gross / max(_OBJECTIVE_SIZE, conic.scenarios)
    branched = conic.integer & (sizes < _HUGE_INTEGER)
    units = Units.of(conic, 0 * sizes, np.where(branched, 1, sizes / _COLUMN_SIZE), cost)
    work = partial(_solved, units.applied(replace(conic, integer=branched))[0], solver, limits)
    step, bound = work() if conic.matrix.nnz <= _QUICK_ENTRIES else stoppable(work)
    v = step * units.columns
    return np.where(conic.integer, v.round(), v), cost * bound + conic.constants[0]


def with_integers_fixed(conic: Conic, v: Array) -> Conic:
    """The program in the other columns."""
    free, whole = ~conic.integer, np.where(conic.integer, v, 0)
    rhs = conic.rhs - conic.matrix @ whole
    # A row of integers alone must not fail by the rounding of its sum, or of a huge integer.
    rounding = ROUNDING * np.abs(conic.rhs) + abs(conic.matrix) @ (np.abs(whole) >= _HUGE_INTEGER)
    return replace(
        conic,
        quadratic=conic.quadratic[free][:, free],
        cost=(conic.cost + conic.quadratic @ whole)[free],
        constants=conic.objectives(whole),
        matrix=conic.matrix[:, free],
        rhs=np.where(np.abs(rhs) <= rounding, 0, rhs),
        **{name: getattr(conic, name)[free] for name in ("integer", "column_blocks", "sizes")},
    )


def _solved(conic: Conic, solver: str | None, limits: Limits) -> SolutionAndBound:
    integer: Any = (np.flatnonzero(conic.integer),) if conic.integer.any() else False
    v = cp.Variable(len(conic.cost), integer=integer)
    cost, curved = conic.cost @ v, np.flatnonzero(conic.quadratic.diagonal())
    if len(curved):
        matrix = conic.quadratic[curved][:, curved]
        if matrix.count_nonzero() == len(curved):
            cost += matrix.diagonal() / 2 @ cp.square(v[curved])
        else:
            cost += cp.quad_form(v[curved], (matrix + matrix.T) / 4, assume_PSD=True)
    problem = cp.Problem(cp.Minimize(cost), _constraints(conic, v))
    if integer and str(solver or "SCIP").upper() == "SCIP" and "SCIP" in cp.installed_solvers():
        return _by_scip(problem, v, limits)
    optimise(problem, solver, limits)
    return np.asarray(v.value), proved_bound(problem, solver)


def _by_scip(problem: Any, v: Any, limits: Limits) -> SolutionAndBound:
    """SCIP is called directly, so that a stop at a limit still gives its incumbent and its bound."""
    options = {"limits/time": min(limits.remaining, INFINITE), "limits/gap": limits.tolerance / 2}
    data, chain, inverse = problem.get_problem_data("SCIP")
    found = chain.solve_via_data(problem, data, solver_opts={"scip_params": options})
    model = found["model"]
    if not model.getNSols():
        if model.getStatus() == "timelimit":
            raise OutOfTime
        optimise(problem, "SCIP", limits)  # This raises the error that fits SCIP's verdict.
    solution = chain.invert(found | {"status": cp.OPTIMAL}, inverse)
    bound = model.getDualbound()
    return solution.primal_vars[v.id], -np.inf if model.isInfinity(-bound) else bound


def _constraints(conic: Conic, v: Any) -> list[Any]:
    """The program's rows and cones as cvxpy constraints on the Variable v."""

    def slack(rows: Array) -> Any:
        flat = conic.rhs[rows.ravel()] - conic.matrix[rows.ravel()] @ v
        return cp.reshape(flat, rows.shape, order="C")

    equal, at_most = np.split(np.arange(conic.inequalities.stop), [conic.inequalities.start])
    found = [slack(equal) == 0] if len(equal) else []
    found += [slack(at_most) >= 0] if len(at_most) else []
    for cone, rows in ((cone, rows.T) for cone, rows in conic.cones.rows.items()):
        if cone.kind == "soc":
            found.append(cp.SOC(slack(rows[0]), slack(rows[1:])))
        elif cone.kind == "exp":
            found.append(cp.ExpCone(*map(slack, rows)))
        elif cone.kind == "power":
            x, y, z = map(slack, rows)
            found.append(cp.PowCone3D(x, y, z, cone.exponent))
        else:
            i, j = np.sort(np.indices((order_of(cone),) * 2), axis=0)
            factors, triangle = np.where(i == j, 1, np.sqrt(0.5)), j * (j + 1) // 2 + i
            found += [cp.multiply(factors, slack(start + triangle)) >> 0 for start in rows[0]]
    return found
