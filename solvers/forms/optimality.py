"""Solving one linear program, and checking the answer by its own optimality conditions."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...core.arrays import Array
from ...core.errors import Unsolvable
from ...core.progress import publish
from ...models.stage import Stage
from ..execution.limits import NO_LIMITS, Limits
from . import highs

#: The relative error up to which an answer counts as exact.
ACCURACY = 1e-7
#: In scaled units, errors in smaller sums are measured against this, since they are rounding.
LEAST_SIZE = 1e-2
_TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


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
    return float((excess / (size + LEAST_SIZE)).max(initial=0))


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
    size = float(np.abs(program.cost) @ np.abs(x)) + LEAST_SIZE
    gap = suboptimality(program, x, duals)
    return infeasibility(program, x) <= accuracy and gap <= accuracy * size


def solve_linear(program: Stage, limits: Limits = NO_LIMITS) -> Answer:
    """Raises `Unsolvable` where there is no optimum."""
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
