"""Solving a conic program with Clarabel: as it is given first, and in other units if that fails.

Clarabel is an interior-point method (Goulart and Chen, 2024). An answer that narrowly fails the
check is repaired by iterative refinement: the program is solved again for the step from that
answer, in the answer's own units (after Gleixner, Steffy and Wolter, Iterative refinement for
linear programming, 2016).
"""

from collections.abc import Iterator
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...core.errors import Infeasible, SolverError, Unbounded, Unsolvable
from ...core.progress import checkpoint
from ..execution.limits import NO_LIMITS, Limits, OutOfTime
from ..forms.presolve import left_out
from ..tolerances import ACCURACY, AGREEMENT, CLOSED_GAP, NEGLIGIBLE, ROUGH, TIGHT, TINY
from .cones import Cones, order_of
from .kkt import Iterate, checked
from .standard_form import Conic, Units

_REFINEMENTS = 4
# A cost this many times a usual one is taken for a penalty.
_PENALTY = 2.0**14
# The last try is in units this many times larger.
_WIDER = 2.0**20
# From this many columns on, a quadratic program is first solved with Clarabel's quicker settings.
_LARGE = 2000


def solve_blocks(conic: Conic, limits: Limits = NO_LIMITS) -> Iterate:
    """Integers are relaxed. `Infeasible` and `Unbounded` carry Clarabel's `certificate`."""
    best, status, enough = None, "", max(ACCURACY, limits.tolerance)
    failures: list[Unsolvable] = []
    for attempt, units in enumerate(_scalings(conic)):
        for refinement in range(1 + _REFINEMENTS):
            scaled, scaling, inverse = units.applied(conic)
            try:
                status, step, slack, z = _clarabel(scaled, limits, not attempt + refinement)
            except Unsolvable as failure:
                # As it is given, or around a poor point, a program may only seem to have no optimum.
                failures += [failure] if attempt and not refinement else []
                break
            step, multipliers = step * units.columns, z * units.costs[conic.row_blocks] @ scaling
            found = checked(conic, units.centre + step, multipliers, inverse @ slack, step)
            if best is None or found.errors.max() <= max(best.errors.max(), ACCURACY):
                best = found
            # An objective next to 0 may just be small, which two refinements would show.
            settled = refinement >= 2 or not best.near_zero.any()
            if best.errors.max() <= enough and best.primal.max() <= ACCURACY and settled:
                return best
            if not attempt and found.errors.max() > ROUGH:
                break
            # One unit of a column may cost at most as much as the whole objective.
            costs = np.maximum(found.objective_sizes, found.gaps)
            largest = costs[conic.column_blocks] / found.dual_terms
            columns = np.minimum(np.maximum(np.abs(found.v), conic.sizes), largest)
            units = Units.of(conic, found.v, columns, costs / conic.scenarios)
        if best is not None and best.errors.max() <= AGREEMENT:
            return best
    verdicts = [one for one in failures if not isinstance(one, SolverError)]
    if best is None or best.errors.max() > ROUGH or verdicts:
        raise [*verdicts, *failures, _breakdown(status)][0]
    return best


def _scalings(conic: Conic) -> Iterator[Units]:
    """The units to try in turn, starting with the user's own."""
    origin, sizes, cost = np.zeros(len(conic.cost)), conic.sizes, conic.cost_size
    yield Units(origin, origin + 1, np.ones(len(conic.rhs)), np.ones(len(conic.constants)))
    # A column with a huge penalty is first scaled as if it were nearly 0, and then as if it were not.
    capped = capped_by_cost(conic, sizes, _PENALTY * cost)
    yield Units.of(conic, origin, capped, cost / conic.scenarios)
    terms = np.abs(conic.cost) * sizes + conic.quadratic.diagonal() * sizes**2
    if terms.max(initial=0) > _PENALTY * cost:
        cost = conic.by_block(terms, conic.column_blocks).sum(axis=1).max() / _PENALTY
        yield Units.of(conic, origin, sizes, cost / conic.scenarios)
    # A false verdict of "infeasible" or "unbounded" comes from units that are too small.
    yield Units.of(conic, origin, sizes * _WIDER, cost / conic.scenarios * _WIDER)


def capped_by_cost(conic: Conic, sizes: Array, most: float) -> Array:
    """The sizes, each cut down to where its column costs at most this much."""
    inverse = np.maximum(np.abs(conic.cost) / most, np.sqrt(conic.quadratic.diagonal() / most))
    return 1 / np.maximum(1 / sizes, inverse)


def _clarabel(conic: Conic, limits: Limits, as_given: bool) -> tuple[str, Array, Array, Array]:
    """The status, solution, slacks and multipliers, however inaccurate."""
    library: Any = clarabel
    settings, rhs = library.DefaultSettings(), conic.rhs.copy()
    settings.verbose, settings.max_threads, settings.time_limit = False, 1, limits.remaining
    quick = as_given and conic.scenarios > 1 and len(conic.cost) >= _LARGE and not conic.cones.rows
    settings.iterative_refinement_enable = not quick
    settings.tol_feas, settings.tol_gap_abs = NEGLIGIBLE if quick else TIGHT, TIGHT
    settings.tol_gap_rel = max(CLOSED_GAP if quick else TIGHT, limits.tolerance / 10)
    # Clarabel drops a row whose limit is infinite. If the answer breaks it, the check fails.
    rhs[conic.inequalities] = left_out(np.array(-np.inf), rhs[conic.inequalities])[1]
    quadratic, matrix = sparse.triu(conic.quadratic, format="csc"), sparse.csc_array(conic.matrix)
    equations, linear = conic.inequalities.start, conic.inequalities.stop
    cones = [library.ZeroConeT(equations), library.NonnegativeConeT(linear - equations)]
    cones += clarabel_cones(conic.cones)
    solver = library.DefaultSolver(quadratic, conic.cost, matrix, rhs, cones, settings)
    stopped: list[BaseException] = []

    def should_stop(_: Any) -> bool:
        try:
            checkpoint()
        except BaseException as reason:  # Clarabel would only print it.
            stopped.append(reason)
        return bool(stopped)

    solver.set_termination_callback(should_stop)
    solution = solver.solve()
    if stopped:
        raise stopped[0]
    status, v, z = str(solution.status), np.array(solution.x), np.array(solution.z)
    if status == "MaxTime":
        raise OutOfTime
    if status.endswith("PrimalInfeasible"):
        raise _with_certificate(Infeasible("The problem is infeasible."), status, z, conic.rhs)
    if status.endswith("DualInfeasible"):
        raise _with_certificate(Unbounded("The problem is unbounded."), status, v, conic.cost)
    if not np.abs(np.append(v, z)).max(initial=0) < TINY**-0.1:
        raise _breakdown(status)
    return status, v, np.array(solution.s), z


def clarabel_cones(cones: Cones) -> list[Any]:
    library: Any = clarabel
    makers = {
        "soc": lambda cone: library.SecondOrderConeT(cone.size),
        "psd": lambda cone: library.PSDTriangleConeT(order_of(cone)),
        "exp": lambda _: library.ExponentialConeT(),
        "power": lambda cone: library.PowerConeT(cone.exponent),
    }
    found = []
    for cone, rows in cones.rows.items():
        found += [makers[cone.kind](cone)] * len(rows)
    return found


def _with_certificate(error: Any, status: str, certificate: Array, objective: Array) -> Unsolvable:
    """The error with its certificate, or a `SolverError` if the certificate proves nothing.

    The proof is that `objective @ certificate` is negative. It is rejected if most of that sum comes
    from entries that are mere rounding, times a huge number.
    """
    clear = np.abs(certificate) > ACCURACY * np.abs(certificate).max(initial=0)
    if objective[clear] @ certificate[clear] > objective @ certificate / 2:
        return _breakdown(status)
    error.certificate = certificate
    return error


def _breakdown(status: str) -> SolverError:
    return SolverError(
        f"Clarabel found no answer that passes the check (its status is {status}): narrow the "
        "range of the model's numbers, and bound any variable that can grow for ever."
    )
