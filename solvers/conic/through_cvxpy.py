"""A scaled conic program handed to cvxpy, for integers or for a solver of the user's choice."""

from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...models.convex import Cone
from ..execution.limits import Limits, OutOfTime
from ..execution.processes import stoppable
from ..forms.other_solvers import optimise, proved_bound
from .cones import AT_MOST, CONIC, EQUAL, order_of
from .interior import Answer, Scaled, optimum
from .stacking import Conic

# Beyond this a solve may take over a second, which is too long to keep a cancel waiting.
_QUICK_ENTRIES = 500
# SCIP's tolerances are absolute below 1, so the columns and the objective are made larger.
_COLUMN_SIZE, _OBJECTIVE_SIZE = 2.0**4, 2.0**10
# SCIP takes the coefficients of an integer this large for 0, so it is relaxed and then rounded.
_COUNTLESS = 2.0**24


def by_solver(
    conic: Conic, relaxed: Answer, solver: str | None, limits: Limits
) -> tuple[Array, float]:
    """The solver's solution and, for integers, its bound. `relaxed` tells the units."""
    sizes = np.maximum(np.abs(relaxed.v), conic.sizes)
    gross = np.abs(relaxed.v) @ (np.abs(conic.cost) + abs(conic.quadratic) @ np.abs(relaxed.v))
    money = max(gross, conic.cost_sizes[0] / 100) / max(_OBJECTIVE_SIZE, conic.shares)
    branched = conic.integer & (sizes < _COUNTLESS)
    columns = np.where(branched, 1, sizes / _COLUMN_SIZE)
    scaled = Scaled.of(replace(conic, integer=branched), 0 * sizes, columns, np.array([money]))
    work = partial(_solved, scaled.conic, solver, limits)
    step, bound = work() if conic.matrix.nnz <= _QUICK_ENTRIES else stoppable(work)
    v = step * columns
    return np.where(conic.integer, v.round(), v), money * bound + conic.constants[0]


def polished(conic: Conic, v: Array) -> Answer:
    """The optimum with the integers as they are in v, to Clarabel's accuracy."""
    whole = np.where(conic.integer, v, 0)
    free = sparse.diags_array(1.0 * ~conic.integer)
    # The integers keep their columns, but in no row, and with a cost that holds them at 0.
    held = sparse.diags_array(conic.integer * conic.cost_sizes[0] / conic.sizes**2)
    rest = replace(
        conic,
        quadratic=free @ conic.quadratic @ free + held,
        cost=free @ (conic.cost + conic.quadratic @ whole),
        constants=conic.objectives(whole),
        matrix=conic.matrix @ free,
        rhs=_without_rounding(conic, whole),
    )
    answer = optimum(rest)
    return replace(answer, v=np.where(conic.integer, whole, answer.v))


def _without_rounding(conic: Conic, whole: Array) -> Array:
    left = conic.rhs - conic.matrix @ whole
    play = 1e-13 * np.abs(conic.rhs) + abs(conic.matrix) @ (np.abs(whole) >= _COUNTLESS)
    return np.where(np.abs(left) <= play, 0, left)


def _solved(conic: Conic, solver: str | None, limits: Limits) -> tuple[Array, float]:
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
    optimise(problem, solver)
    return np.asarray(v.value), proved_bound(problem, solver)


def _by_scip(problem: Any, v: Any, limits: Limits) -> tuple[Array, float]:
    """It is the one open solver of these problems, and it can be told when to stop."""
    options = {"limits/time": min(limits.remaining, 1e20), "limits/gap": limits.tolerance / 2}
    data, chain, inverse = problem.get_problem_data("SCIP")
    found = chain.solve_via_data(problem, data, solver_opts={"scip_params": options})
    model = found["model"]
    if not model.getNSols():
        if model.getStatus() == "timelimit":
            raise OutOfTime
        value = optimise(problem, "SCIP")
        return np.asarray(v.value), value
    solution = chain.invert(found | {"status": cp.OPTIMAL}, inverse)
    bound = model.getDualbound()
    return solution.primal_vars[v.id], -np.inf if model.isInfinity(-bound) else bound


def _constraints(conic: Conic, v: Any) -> list[Any]:
    def slack(rows: Array) -> Any:
        flat = conic.rhs[rows.ravel()] - conic.matrix[rows.ravel()] @ v
        return cp.reshape(flat, rows.shape, order="C")

    kinds, cones = conic.cones.kinds, conic.cones.cones
    equal, at_most = np.flatnonzero(kinds == EQUAL), np.flatnonzero(kinds == AT_MOST)
    found = [slack(equal) == 0] if len(equal) else []
    found += [slack(at_most) >= 0] if len(at_most) else []
    offsets = np.cumsum([0] + [cone.size for cone in cones])[:-1]
    heads: dict[Cone, list[int]] = {}
    for cone, head in zip(cones, np.flatnonzero(kinds == CONIC)[offsets], strict=True):
        heads.setdefault(cone, []).append(head)
    for cone, starts in heads.items():
        rows = np.add.outer(np.arange(cone.size), starts)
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
            found += [cp.multiply(factors, slack(start + triangle)) >> 0 for start in starts]
    return found
