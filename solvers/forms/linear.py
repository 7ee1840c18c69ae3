"""Solving one linear program: as it is given, and in other units only if that fails the check."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, SolverError, Unsolvable
from ...models.stage import Stage
from ..execution.limits import NO_LIMITS, Limits
from ..result import Optimum, Status
from ..tolerances import ACCURACY, ROUNDING, TIGHT
from .kkt import residuals, snapped
from .presolve import Presolved
from .scaling import Scaling, by_costs, by_solution, equilibrated

INACCURATE = "The solution is inaccurate, even after a repair: narrow the model's range."
_MANY_ROWS = 2000
_CAREFUL: dict[str, Any] = {
    "primal_feasibility_tolerance": 10 * TIGHT,
    "dual_feasibility_tolerance": 10 * TIGHT,
    "small_matrix_value": ROUNDING,
}


def solve_linear(program: Stage, limits: Limits = NO_LIMITS, **options: Any) -> Optimum:
    """Integers are relaxed. Raises `Unsolvable` if no scaling gives a feasible optimum.

    The `options` are HiGHS's, for the first attempt.
    """
    program = program.relaxed
    tried: list[tuple[float, float, Optimum]] = []
    failures: list[Unsolvable] = []
    basis: Any = None

    def scalings() -> Iterator[Scaling]:
        yield Scaling.none(program)
        yield equilibrated(program)
        yield by_costs(program)
        for _ in range(2):
            yield by_solution(program, tried[-1][2].x if tried else np.zeros(len(program.cost)))

    for attempt, scaling in enumerate(scalings()):
        (scaled,) = scaling.applied([program])
        try:
            solver = Presolved(scaled, **(_CAREFUL if attempt else options))
            if basis is not None and attempt == 1:
                solver.model.setBasis(basis)  # Most failures are a few pivots from the optimum.
            solver.run(limits)
        except Unsolvable as error:
            failures.append(error)
            continue
        solution, basis = solver.model.getSolution(), solver.model.getBasis()
        x, duals = snapped(scaled, np.array(solution.col_value), np.array(solution.row_dual))
        x, duals = x * scaling.columns, duals * scaling.cost / scaling.rows
        error, primal, gap = residuals(program, x, duals)
        value = float(program.cost @ x) + program.constant
        if error <= ACCURACY:
            return Optimum(value, value, x, duals=duals)
        found = Optimum(value, value - gap, x, Status.INACCURATE, duals, (INACCURATE,))
        tried.append((primal, error, found))
    # A point that passes the check of the rows refutes "infeasible".
    feasible = any(primal <= ACCURACY for primal, _, _ in tried)
    refuted = SolverError | Infeasible if feasible else SolverError
    verdicts = [failure for failure in failures if not isinstance(failure, refuted)]
    if verdicts or not tried:
        raise (verdicts or failures)[-1]
    return min(tried, key=lambda one: (max(one[0], ACCURACY), one[1]))[2]


def relaxed_solution(program: Stage, limits: Limits = NO_LIMITS, **options: Any) -> Array | None:
    """For a start or a choice of units, where a failure only means doing without."""
    try:
        return solve_linear(program, limits, **options).x
    except Unsolvable:
        return None


def chain_solution(program: Stage, stages: int) -> Array | None:
    """As `relaxed_solution`, for all the stages of one path.

    On a long chain of stages the simplex method can take ten times as long as the interior-point one.
    """
    long = stages > 2 and len(program.rows) > _MANY_ROWS
    return relaxed_solution(program, NO_LIMITS, **({"solver": "ipm"} if long else {}))
