"""Solving a program that may have integers, without trusting the solver's idea of whole.

HiGHS searches with its default tolerances. Its integers are then rounded and fixed, and the linear
program that remains is solved and checked. Only if that costs more than HiGHS's bound, as it does
when a nearly whole value times a big M buys something for nothing, is the search made again: with
a tighter tolerance, and with branches of our own.
"""

import heapq
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...core.errors import Infeasible, Unsolvable
from ...models.stage import Sparse, Stage
from ..execution.limits import NO_LIMITS, Limits, OutOfTime
from ..result import Optimum, Status
from ..tolerances import ACCURACY, AGREEMENT, CLEAR, CLOSED_GAP, NEGLIGIBLE, TIGHT
from . import highs
from .linear import solve_linear
from .presolve import Presolved
from .scaling import Scaling

#: Hears a search's bound, and each better solution.
Follower = Callable[[float, Array | None], None]

BIG_M = "A big-M is too large for the solver to prove an optimum: use the smallest that is valid."
# Beyond this a coefficient times HiGHS's tolerance on integers is more than a typical value.
_BIG_M = 2.0**22
# HiGHS's search can crash on coefficients much beyond this.
_HUGE = 2.0**40
_MOST_BRANCHES = 64
_NODES_FOR_A_BOUND = 100
# A step of 1 in an integer whose coefficients are all this small is below the solver's tolerance.
_FINE = 2.0**-24


def has_big_m(matrix: Sparse, integer: Array) -> bool:
    return bool((np.abs(matrix.data[integer[matrix.indices]]) > _BIG_M).any())


def solve_program(
    program: Stage, limits: Limits = NO_LIMITS, follow: Follower | None = None
) -> Optimum:
    """With or without integers. One with integers must be in units that suit the solver."""
    if not program.integer.any():
        return solve_linear(program, limits)
    best = Optimum.unknown(len(program.cost))
    largest = abs(program.matrix).max(axis=0).toarray().ravel() if program.matrix.nnz else 0
    if (found := _as_if_continuous(program, largest, limits)) is not None:
        return found
    if risky := has_big_m(program.matrix, program.integer):
        with suppress(Unsolvable):
            x = _search(_without_huge(_smaller_big_m(program)), limits.share(0.5))[1]
            best = _rounded(program, x) or best
    nodes, closed = [(-math.inf, 0, program)], math.inf
    for count in range(_MOST_BRANCHES):
        if not nodes or (count and limits.expired):
            break
        inherited, _, node = heapq.heappop(nodes)
        tight = risky or count > 0
        try:
            bound, x = _search(_without_huge(node), limits, tight, None if tight else follow)
        except Infeasible:
            if ((node.lower <= best.x) & (best.x <= node.upper)).all():
                closed = min(closed, inherited)  # A known solution refutes the verdict.
            continue
        found = _rounded(program, x)
        bound = inherited if _refutes(program, found, bound) else max(bound, inherited)
        if found is not None and found.value < best.value:
            best = found
        unfixed = program.integer & (node.lower < node.upper)
        effect = unfixed * (np.abs(x - x.round()) * largest + (largest > _HUGE))
        if _closed(program, best, bound, limits) or (tight and not np.nan_to_num(effect).any()):
            closed = min(closed, bound)
        elif not tight:
            nodes = [(bound, 0, node)]
        else:
            j = int(np.argmax(effect))
            upper, lower = node.upper.copy(), node.lower.copy()
            upper[j] = math.floor(max(min(x[j], node.upper[j] - 1), node.lower[j]))
            lower[j] = upper[j] + 1
            for side, child in enumerate((replace(node, upper=upper), replace(node, lower=lower))):
                if child.lower[j] <= child.upper[j]:
                    heapq.heappush(nodes, (bound, 1 + 2 * count + side, child))
    bound = min(closed, best.value, *(node[0] for node in nodes))
    if bound == math.inf:
        raise Infeasible("The problem is infeasible.")
    return _with_bound(program, best, bound, limits)


def lower_bound(program: Stage) -> float:
    """From a short search, for a program whose whole search might never end. It may be −∞."""
    if has_big_m(program.matrix, program.integer):
        return -math.inf
    options = {"mip_rel_gap": CLOSED_GAP, "mip_max_nodes": _NODES_FOR_A_BOUND}
    model = Presolved(program, shifts=(), mip_heuristic_run_feasibility_jump=False, **options).model
    model.changeObjectiveOffset(program.constant)
    model.run()
    info = model.getInfo()
    return info.mip_dual_bound if info.valid and info.mip_dual_bound < math.inf else -math.inf


def _with_bound(program: Stage, best: Optimum, bound: float, limits: Limits) -> Optimum:
    if best.status is Status.INACCURATE:
        return replace(best, bound=min(bound, best.bound), duals=None)
    if _closed(program, best, bound, NO_LIMITS):
        return Optimum(best.value, best.value, best.x)
    found = Optimum.stopped(best.value, bound, best.x)
    if _closed(program, best, bound, limits):
        return replace(found, notes=())
    return found if limits.expired else replace(found, notes=(BIG_M,))


def _search(
    program: Stage, limits: Limits, tight: bool = False, follow: Follower | None = None
) -> tuple[float, Array]:
    """HiGHS's bound, and the best solution that it found in time, or else NaN."""
    solver = Presolved(
        program,
        shifts=(),
        mip_rel_gap=max(CLOSED_GAP, 0.99 * limits.tolerance),
        mip_abs_gap=NEGLIGIBLE,
        # It takes several milliseconds, which is more than a small block needs in all.
        mip_heuristic_run_feasibility_jump=len(program.cost) > 1000,
        **({"mip_feasibility_tolerance": TIGHT} if tight else {}),
    )
    model = solver.model
    model.changeObjectiveOffset(program.constant)
    if follow is not None:
        model.cbMipImprovingSolution += lambda event: follow(
            event.data_out.mip_dual_bound, np.array(event.data_out.mip_solution)
        )
        model.cbMipInterrupt += lambda event: follow(event.data_out.mip_dual_bound, None)
    with suppress(OutOfTime):
        solver.run(limits)
    info = model.getInfo()
    found = info.primal_solution_status == highs.FEASIBLE
    solution = np.array(model.getSolution().col_value)
    bound = info.mip_dual_bound if info.valid and info.mip_node_count >= 0 else -np.inf
    return bound, solution if found else np.full(len(program.cost), np.nan)


def _as_if_continuous(program: Stage, largest: Array | int, limits: Limits) -> Optimum | None:
    """Integers that count billions are relaxed, in units of their own, and then rounded."""
    fine = program.integer & (largest > 0) & (largest <= _FINE)
    if not (fine := fine & (program.upper - program.lower > 1 / _FINE)).any():
        return None
    units = 2.0 ** -np.rint(np.log2(np.where(fine, largest, 1)))
    scaling = Scaling(np.ones(len(program.row_lower)), units)
    (relaxed,) = scaling.applied([replace(program, integer=program.integer & ~fine)])
    loose = solve_program(relaxed, limits)
    x = loose.x * units
    whole, entries = np.where(program.integer, x.round(), x), abs(program.matrix)
    # No other variable can mend a row of integers alone, so those are rounded the other way.
    activity, alone = program.matrix @ whole, entries @ ~program.integer == 0
    broken = alone & ((activity < program.row_lower) | (activity > program.row_upper))
    turned = fine & ((entries.T @ broken > 0) | (whole < program.lower) | (whole > program.upper))
    best = _rounded(program, whole + turned * np.sign(x - whole))
    if best is None or (loose.optimal and not _closed(program, best, loose.bound, limits)):
        return None
    return _with_bound(program, best, loose.bound, limits)


def _closed(program: Stage, best: Optimum, bound: float, limits: Limits) -> bool:
    if math.isinf(best.value):
        return False
    enough = ACCURACY * float(np.abs(program.cost) @ np.abs(best.x)) + NEGLIGIBLE
    return best.value - bound <= max(enough, limits.allowed(best.value))


def _refutes(program: Stage, found: Optimum | None, bound: float) -> bool:
    """A checked solution that costs less than a search's bound shows that the search went wrong."""
    if found is None or not found.optimal:
        return False
    return bound - found.value > AGREEMENT * float(np.abs(program.cost) @ np.abs(found.x)) + CLEAR


def _rounded(program: Stage, x: Array) -> Optimum | None:
    """The best solution with x's integers made whole, if there is one."""
    if np.isnan(x).any():
        return None
    whole = np.where(program.integer, x.round(), np.clip(x, program.lower, program.upper))
    lower, upper = (np.where(program.integer, whole, b) for b in (program.lower, program.upper))
    try:
        return solve_linear(_without_huge(replace(program, lower=lower, upper=upper)))
    except Infeasible:
        return None


def _smaller_big_m(program: Stage) -> Stage:
    """A restriction that solvers can be trusted with: each big M on a binary made merely large."""
    cells: Sparse = sparse.coo_array(program.matrix, copy=True)
    lower, upper = program.row_lower.copy(), program.row_upper.copy()
    binary = program.integer & (program.lower == 0) & (program.upper == 1)
    one_sided = np.isinf(lower) | np.isinf(upper)
    capped = np.clip(cells.data, -_BIG_M, _BIG_M)
    excess = (cells.data - capped) * (binary[cells.col] & one_sided[cells.row])
    np.subtract.at(upper, cells.row, np.maximum(excess, 0))
    np.subtract.at(lower, cells.row, np.minimum(excess, 0))
    cells.data = np.where(excess != 0, capped, cells.data)
    return replace(program, matrix=sparse.csr_array(cells), row_lower=lower, row_upper=upper)


def _without_huge(program: Stage) -> Stage:
    """A relaxation: a huge coefficient on a fixed integer moves its row, and on another frees it."""
    cells: Sparse = sparse.coo_array(program.matrix, copy=True)
    huge = (np.abs(cells.data) > _HUGE) & program.integer[cells.col]
    if not huge.any():
        return program
    rows, columns = cells.row[huge], cells.col[huge]
    fixed = (program.lower == program.upper)[columns]
    terms = cells.data[huge] * np.where(fixed, program.lower[columns], 0)
    shift = np.bincount(rows, terms, len(program.row_lower))
    lower, upper = program.row_lower - shift, program.row_upper - shift
    lower[rows[~fixed]], upper[rows[~fixed]], cells.data[huge] = -np.inf, np.inf, 0
    matrix = sparse.csr_array(cells)
    matrix.eliminate_zeros()
    return replace(program, matrix=matrix, row_lower=lower, row_upper=upper)
