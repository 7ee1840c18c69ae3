"""Solving a conic program with Clarabel: as it is given first, and in other units if that fails.

An answer that narrowly fails the check is repaired by iterative refinement: the program is solved
again for the step from that answer, in the answer's own units (after Gleixner, Steffy and Wolter,
Iterative refinement for linear programming, 2016).
"""

from collections.abc import Iterator
from dataclasses import dataclass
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
from .kkt import residuals
from .scaling import Units
from .standard_form import Conic

_REFINEMENTS = 4
# A cost this many times a usual one is taken for a penalty.
_PENALTY = 2.0**14
# The last try is in units this many times larger.
_WIDER = 2.0**20
# From this many columns on, a quadratic program is first solved with Clarabel's quicker settings.
_LARGE = 2000


@dataclass(frozen=True, eq=False)
class Solved:
    """In the user's units. `errors` and `gaps` are each block's, as in `Residuals`."""

    v: Array
    multipliers: Array
    errors: Array
    gaps: Array


def solve_blocks(conic: Conic, limits: Limits = NO_LIMITS) -> Solved:
    """Integers are relaxed. `Infeasible` and `Unbounded` carry Clarabel's `certificate`."""
    best, status, enough = None, "", max(ACCURACY, limits.tolerance)
    failures: list[Unsolvable] = []
    for attempt, units in enumerate(_scalings(conic)):
        for refinement in range(1 + _REFINEMENTS):
            scaled, scaling, inverse = units.applied(conic)
            try:
                status, step, slack, duals = _clarabel(scaled, limits, not attempt + refinement)
            except Unsolvable as failure:
                failures.append(failure)
                break
            step, multipliers = (
                step * units.columns,
                duals * units.costs[conic.row_blocks] @ scaling,
            )
            v = units.centre + step
            check = residuals(conic, v, multipliers, inverse @ slack, step)
            found = Solved(v, multipliers, check.errors, check.gaps)
            best = found if best is None else _better(conic, best, found)
            # An objective next to 0 may just be small, which two refinements would show.
            if best.errors.max() <= enough and (refinement >= 2 or not check.near_zero.any()):
                return best
            if not attempt and check.errors.max() > ROUGH:
                break
            # No column's unit is worth more than the whole objective.
            costs = np.maximum(check.objective_sizes, check.gaps)
            worth = costs[conic.column_blocks] / np.maximum(check.prices, TINY**0.5)
            columns = np.minimum(np.maximum(np.abs(v), conic.sizes), worth)
            units = Units.of(conic, v, columns, costs / conic.scenarios)
        if best is not None and best.errors.max() <= AGREEMENT:
            return best
    # As it is given, a program may only seem to have no optimum, so that verdict counts last.
    verdicts = [one for one in failures if not isinstance(one, SolverError)]
    if best is not None and best.errors.max() <= ROUGH and not verdicts:
        return best
    raise [*verdicts[1:], *verdicts, *failures, _breakdown(status)][0]


def _scalings(conic: Conic) -> Iterator[Units]:
    yield Units.none(conic)
    origin, sizes, cost = np.zeros(len(conic.cost)), conic.sizes, conic.cost_size
    # A huge penalty is first taken to be one that is never paid, and then one that is.
    linear, curved = np.abs(conic.cost) * sizes, conic.quadratic.diagonal() * sizes**2
    excess = np.maximum(linear / (_PENALTY * cost), np.sqrt(curved / (_PENALTY * cost))).clip(1)
    yield Units.of(conic, origin, sizes / excess, cost / conic.scenarios)
    if (excess > 1).any():
        cost = (linear + curved)[conic.block_columns].sum(axis=1).clip(cost * _PENALTY) / _PENALTY
        yield Units.of(conic, origin, sizes, cost / conic.scenarios)
    # A false verdict of "infeasible" or "unbounded" comes from units that are too small.
    yield Units.of(conic, origin, sizes * _WIDER, cost / conic.scenarios * _WIDER)


def _better(conic: Conic, old: Solved, new: Solved) -> Solved:
    """Block by block."""
    both_pass = np.maximum(new.errors, old.errors) <= ACCURACY
    gained = np.where(both_pass, new.gaps < old.gaps, new.errors < old.errors)
    return Solved(
        np.where(gained[conic.column_blocks], new.v, old.v),
        np.where(gained[conic.row_blocks], new.multipliers, old.multipliers),
        np.where(gained, new.errors, old.errors),
        np.where(gained, new.gaps, old.gaps),
    )


def _clarabel(conic: Conic, limits: Limits, as_given: bool) -> tuple[str, Array, Array, Array]:
    """The status, solution, slacks and multipliers, however inaccurate."""
    library: Any = clarabel
    cones, settings = conic.cones, library.DefaultSettings()
    settings.verbose, settings.max_threads, settings.time_limit = False, 1, limits.remaining
    quick = (
        as_given and len(conic.cost) >= _LARGE and len(conic.constants) == 1 and not cones.counts
    )
    settings.iterative_refinement_enable = not quick
    settings.tol_feas, settings.tol_gap_abs = NEGLIGIBLE if quick else TIGHT, TIGHT
    settings.tol_gap_rel = max(CLOSED_GAP if quick else TIGHT, limits.tolerance / 10)
    rhs, inequalities = conic.rhs.copy(), cones.inequality_rows
    # Clarabel drops a row whose limit is infinite. If the answer breaks it, the check fails.
    rhs[inequalities] = left_out(-np.inf, rhs[inequalities])[1]
    quadratic, matrix = sparse.triu(conic.quadratic, format="csc"), sparse.csc_array(conic.matrix)
    solver = library.DefaultSolver(quadratic, conic.cost, matrix, rhs, _native(cones), settings)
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
        raise _verdict(Infeasible("The problem is infeasible."), status, z, conic.rhs)
    if status.endswith("DualInfeasible"):
        raise _verdict(Unbounded("The problem is unbounded."), status, v, conic.cost)
    if not np.abs(np.append(v, z)).max(initial=0) < TINY**-0.1:
        raise _breakdown(status)
    return status, v, np.array(solution.s), z


def _native(cones: Cones) -> list[Any]:
    library: Any = clarabel
    makers = {
        "soc": lambda cone: library.SecondOrderConeT(cone.size),
        "psd": lambda cone: library.PSDTriangleConeT(order_of(cone)),
        "exp": lambda _: library.ExponentialConeT(),
        "power": lambda cone: library.PowerConeT(cone.exponent),
    }
    found = [library.ZeroConeT(cones.equations), library.NonnegativeConeT(cones.inequalities)]
    for cone, count in cones.counts.items():
        found += [makers[cone.kind](cone)] * count
    return found


def _verdict(error: Any, status: str, certificate: Array, gains: Array) -> Unsolvable:
    """It is not believed if it rests on entries that are mere rounding, times a huge number."""
    clear = np.abs(certificate) > ACCURACY * np.abs(certificate).max(initial=0)
    if gains[clear] @ certificate[clear] > gains @ certificate / 2:
        return _breakdown(status)
    error.certificate = certificate
    return error


def _breakdown(status: str) -> SolverError:
    return SolverError(
        f"Clarabel found no answer that passes the check (its status is {status}): narrow the "
        "range of the model's numbers, and bound any variable that can grow for ever."
    )
