"""Solving a program that may have integers, without trusting the solver's idea of whole."""

import heapq
import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...core.errors import Infeasible, Unsolvable
from ...models.stage import Sparse, Stage
from ..execution.limits import NO_LIMITS, Limits
from ..tolerances import ACCURACY
from . import highs
from .optimality import LEAST_SIZE, Answer, infeasibility, solve_linear
from .scaling import Scaling

_BIG_M = 2.0**22
# HiGHS's search can crash on coefficients much beyond this.
_HUGE = 2.0**40
_MOST_BRANCHES = 64
# A step of 1 in an integer whose coefficients are all this small is below the solver's tolerance.
_FINE = 2.0**-24


def has_big_m(matrix: Sparse, integer: Array) -> bool:
    return bool((np.abs(matrix.data[integer[matrix.indices]]) > _BIG_M).any())


def solve_checked(
    program: Stage, limits: Limits = NO_LIMITS, follow: highs.Follower | None = None
) -> Answer:
    """A value within the solver's tolerance of whole, times a big M, can buy much for nothing.

    So integers are rounded and the rest solved again. Where that costs more, we branch on them.
    """
    if not program.integer.any():
        return solve_linear(program, limits)
    best = Answer(math.inf, -math.inf, np.full(len(program.cost), np.nan))
    leverage = abs(program.matrix).max(axis=0).toarray().ravel() if program.matrix.nnz else 0
    if (found := _as_if_continuous(program, leverage, limits)) is not None:
        return found
    if risky := has_big_m(program.matrix, program.integer):
        with suppress(Unsolvable):
            x = highs.search(_without_huge(_smaller_big_m(program)), limits.share(0.5))[1]
            best = _rounded(program, x) or best
    nodes, closed = [(-math.inf, 0, program)], math.inf
    for count in range(_MOST_BRANCHES):
        if not nodes or (count and limits.expired):
            break
        inherited, _, node = heapq.heappop(nodes)
        try:
            bound, x = highs.search(
                _without_huge(node), limits, *((1e-10, None) if risky or count else (1e-8, follow))
            )
        except Infeasible:
            continue
        bound, found = max(bound, inherited), _rounded(program, x)
        if found is not None and found.value < best.value:
            best = found
        loose = program.integer & (node.lower < node.upper)
        harm = loose * (np.abs(x - x.round()) * leverage + (leverage > _HUGE))
        if _closed(program, best, bound, limits) or not np.nan_to_num(harm).any():
            closed = min(closed, bound)
            continue
        j = int(np.argmax(harm))
        upper, lower = node.upper.copy(), node.lower.copy()
        upper[j] = math.floor(max(min(x[j], node.upper[j] - 1), node.lower[j]))
        lower[j] = upper[j] + 1
        for side, child in enumerate((replace(node, upper=upper), replace(node, lower=lower))):
            if child.lower[j] <= child.upper[j]:
                heapq.heappush(nodes, (bound, 1 + 2 * count + side, child))
    bound = min(closed, best.value, *(node[0] for node in nodes))
    if bound == math.inf:
        raise Infeasible("The problem is infeasible.")
    doubt = "stopped" if limits.expired else "big-M"
    return replace(best, bound=bound, doubt="" if _closed(program, best, bound, limits) else doubt)


def _as_if_continuous(program: Stage, leverage: Array | int, limits: Limits) -> Answer | None:
    """Integers that count billions are relaxed, in units of their own, and then rounded."""
    fine = program.integer & (leverage > 0) & (leverage <= _FINE)
    if not (fine := fine & (program.upper - program.lower > 1 / _FINE)).any():
        return None
    units = 2.0 ** -np.rint(np.log2(np.where(fine, leverage, 1)))
    scaling = Scaling(np.ones(len(program.row_lower)), units)
    (relaxed,) = scaling.applied([replace(program, integer=program.integer & ~fine)])
    loose = solve_checked(relaxed, limits)
    x = loose.solution * units
    whole, entries = np.where(program.integer, x.round(), x), abs(program.matrix)
    # No other variable can mend a row of integers alone, so those are rounded the other way.
    activity, alone = program.matrix @ whole, entries @ ~program.integer == 0
    broken = alone & ((activity < program.row_lower) | (activity > program.row_upper))
    turned = fine & ((entries.T @ broken > 0) | (whole < program.lower) | (whole > program.upper))
    best = _rounded(program, whole + turned * np.sign(x - whole))
    if best is None or not (loose.doubt or _closed(program, best, loose.bound, limits)):
        return None
    return replace(best, bound=min(loose.bound, best.value), doubt=loose.doubt)


def _closed(program: Stage, best: Answer, bound: float, limits: Limits) -> bool:
    if math.isinf(best.value):
        return False
    size = float(np.abs(program.cost) @ np.abs(best.solution)) + LEAST_SIZE
    return best.value - bound <= max(ACCURACY * size, limits.allowed(best.value))


def _rounded(program: Stage, x: Array) -> Answer | None:
    """The best solution with x's integers made whole, if there is one."""
    if np.isnan(x).any():
        return None
    whole = np.where(program.integer, x.round(), np.clip(x, program.lower, program.upper))
    if (whole == x)[program.integer].all() and infeasibility(program, whole) <= 1e-3 * ACCURACY:
        value = float(program.cost @ whole) + program.constant
        return Answer(value, value, whole)
    lower, upper = (np.where(program.integer, whole, b) for b in (program.lower, program.upper))
    continuous = np.zeros_like(program.integer)
    try:
        fixed = _without_huge(replace(program, lower=lower, upper=upper))
        return solve_linear(replace(fixed, integer=continuous))
    except Unsolvable:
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
