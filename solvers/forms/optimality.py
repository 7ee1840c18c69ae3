"""Solving one program, and checking the answer by its own optimality conditions."""

import heapq
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...core.progress import publish
from ...models.stage import Sparse, Stage
from . import highs
from .highs import Infeasible, Unsolvable
from .limits import NO_LIMITS, Limits

#: The relative error up to which an answer counts as exact.
ACCURACY = 1e-7
_DUST = 1e-9
_TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
_BIG_M = 2.0**22
# HiGHS's search can crash on coefficients much beyond this.
_HUGE = 2.0**40
_MOST_BRANCHES = 64


@dataclass(frozen=True, eq=False)
class Answer:
    """`solution` costs `value`, and nothing costs less than `bound`.

    `doubt` says why the two may differ by more than was asked for, or the solution be inaccurate.
    """

    value: float
    bound: float
    solution: Array
    doubt: str = ""
    iterations: int = 1


def announce(so_far: Answer, method: str) -> None:
    """Publish an answer so far. Progress runs on a logarithmic scale, from a gap of 100% down."""
    gap = math.inf
    if math.isfinite(so_far.value):
        gap = max(so_far.value - so_far.bound, 0) / (abs(so_far.value) or 1)
    fraction = math.log(min(max(gap, ACCURACY), 1)) / math.log(ACCURACY)
    text = f"{method}: gap {100 * gap:.3g}%" if math.isfinite(gap) else f"{method}: no bound yet"
    publish(fraction, text, so_far if math.isfinite(so_far.value) else None)


def infeasibility(program: Stage, x: Array) -> float:
    """The largest violation of a row, relative to the size of that row's terms."""
    activity, size = program.matrix @ x, abs(program.matrix) @ np.abs(x)
    excess = np.maximum(program.row_lower - activity, activity - program.row_upper)
    return float((excess / (size + _DUST / ACCURACY)).max(initial=0))


def suboptimality(program: Stage, x: Array, duals: Array) -> float:
    """What the duals say could still be gained, in the units of the cost."""
    reduced = program.cost - program.matrix.T @ duals
    size = np.abs(program.cost) + abs(program.matrix).T @ np.abs(duals)
    prices = np.append(np.where(np.abs(reduced) > 1e-12 * size, reduced, 0), duals)
    values = np.append(x, program.matrix @ x)
    room = np.where(
        prices > 0,
        values - np.append(program.lower, program.row_lower),
        np.append(program.upper, program.row_upper) - values,
    )
    # Without a bound in the way, a variable is taken to move as far as any other has.
    room = np.clip(room, 0, np.maximum(np.abs(values), max(1.0, np.abs(x).max(initial=0))))
    return float(np.abs(prices) @ room)


def is_optimal(program: Stage, x: Array, duals: Array, accuracy: float = ACCURACY) -> bool:
    size = float(np.abs(program.cost) @ np.abs(x)) + _DUST / ACCURACY
    gap = suboptimality(program, x, duals)
    return infeasibility(program, x) <= accuracy and gap <= accuracy * size


def solve_checked(
    program: Stage, limits: Limits = NO_LIMITS, follow: highs.Follower | None = None
) -> Answer:
    """Raises `Unsolvable` where there is no optimum."""
    if program.integer.any():
        return _mixed_integer(program, limits, follow)
    model, found = highs.load(program, presolve="on"), None
    for boost, then in pairwise((1, 2**6, 2**14, 1)):
        try:
            solved = highs.run(model, highs.has_far_limits(program), limits)
        except Unsolvable:
            if found is None:
                raise
            break
        solution = solved.getSolution()
        x = np.clip(solution.col_value, program.lower, program.upper)
        value = float(program.cost @ x) + program.constant
        duals = np.array(solution.row_dual) / boost
        if is_optimal(program, x, duals):
            return Answer(value, value, x)
        found = Answer(value, value - suboptimality(program, x, duals), x, "inaccurate")
        # Larger costs make the dual tolerance finer than HiGHS lets one set it.
        costs = program.cost * then
        model = highs.load(replace(program, cost=costs), **_TIGHT)
        model.setBasis(solved.getBasis())
    assert found is not None
    return found


def has_big_m(matrix: Sparse, integer: Array) -> bool:
    return bool((np.abs(matrix.data[integer[matrix.indices]]) > _BIG_M).any())


def _mixed_integer(program: Stage, limits: Limits, follow: highs.Follower | None) -> Answer:
    """A value within the solver's tolerance of whole, times a big M, can buy much for nothing.

    So integers are rounded and the rest solved again. Where that costs more, we branch on them.
    """
    best = Answer(math.inf, -math.inf, np.full(len(program.cost), np.nan))
    leverage = abs(program.matrix).max(axis=0).toarray().ravel() if program.matrix.nnz else 0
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


def _closed(program: Stage, best: Answer, bound: float, limits: Limits) -> bool:
    if math.isinf(best.value):
        return False
    size = float(np.abs(program.cost) @ np.abs(best.solution)) + _DUST / ACCURACY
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
        return solve_checked(replace(fixed, integer=continuous))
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
