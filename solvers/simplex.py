"""Solving a family's programs one by one, each warm-started, on several threads if they are large."""

import contextvars
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..models.stage import Kind
from ..sampling.arrays import Array
from ..sampling.progress import checkpoint
from . import highs
from .blocks import Family

# Work is always cut into this many lanes, so results do not depend on the number of cores.
_LANES = 4
_LEAST_A_LANE = 8
_LARGE_ROWS = 32
_HUGE_COST = 1e9

_threads: ThreadPoolExecutor | None = ThreadPoolExecutor(
    min(_LANES, os.cpu_count() or 1), "scenlab-lane"
)


@cache
def use_one_thread() -> None:
    """For a process that is itself one of many workers."""
    global _threads
    _threads = None
    threadpool_limits(1)
    highs.use_one_thread()


def has_one_thread() -> bool:
    return _threads is None


@dataclass
class Solved:
    """The optima of a family, one program a column. Duals and solutions only where asked for."""

    values: Array
    duals: Array | None = None
    solutions: Array | None = None
    #: Each column's last basis, for a caller who will solve the same columns again.
    warm: dict[int, Any] | None = field(default=None, repr=False)


class Simplex:
    """One HiGHS model of the family's template."""

    def __init__(self, family: Family) -> None:
        self.template = family.template
        # Steepest-edge weights are lost with each new basis, and cost more than they save here.
        self.model = highs.load(self.template, simplex_dual_edge_weight_strategy=1)
        self.rhs_slots, self.rows, _ = family.where(Kind.RHS)
        self.row_lower, self.row_upper = (
            self.template.row_lower[self.rows],
            self.template.row_upper[self.rows],
        )
        self.bounds = {"lower": family.where(Kind.LOWER), "upper": family.where(Kind.UPPER)}
        self.costs, self.cells = family.where(Kind.COST), family.where(Kind.MATRIX)
        self.columns = np.arange(len(self.template.cost), dtype=np.int32)
        self.integer = bool(self.template.integer.any())

    def solve(self, slots: Array, into: Solved, column: int) -> None:
        model = self.model
        try:
            scale = self._load(slots)
            if into.warm and column in into.warm:
                model.setBasis(into.warm[column])
            highs.run(model)
        except highs.Unsolvable as error:
            error.scenario = column
            raise
        into.values[column] = scale * model.getObjectiveValue()
        if into.warm is not None:
            into.warm[column] = model.getBasis()
        if into.duals is not None:
            into.duals[:, column] = np.nan if self.integer else model.getSolution().row_dual
            into.duals[:, column] *= scale
        if into.solutions is not None:
            into.solutions[:, column] = model.getSolution().col_value

    def _load(self, slots: Array) -> float:
        """Put the slots into the model. Returns the factor that its costs were divided by."""
        model, shift, scale = self.model, slots[self.rhs_slots], 1.0
        statuses = [
            model.changeRowsBounds(
                len(self.rows), self.rows, self.row_lower + shift, self.row_upper + shift
            )
        ]
        if any(len(at) for at, _, _ in self.bounds.values()):
            lower, upper = (self._moved(name, slots, found) for name, found in self.bounds.items())
            statuses.append(model.changeColsBounds(len(lower), self.columns, lower, upper))
        if len(self.costs[0]):
            cost = self._moved("cost", slots, self.costs)
            # HiGHS takes a cost of 1e20 for infinite, and importance sampling does reach those.
            scale = max(1.0, np.abs(cost).max() / _HUGE_COST)
            statuses.append(model.changeColsCost(len(cost), self.columns, cost / scale))
        for at, i, j in zip(*self.cells, strict=True):
            statuses.append(model.changeCoeff(i, j, slots[at]))
        if any(int(status) < 0 for status in statuses):
            raise highs.Unsolvable("Its numbers are too large for HiGHS.")
        return scale

    def _moved(self, name: str, slots: Array, found: tuple[Array, Array, Array]) -> Array:
        vector = getattr(self.template, name).copy()
        vector[found[2]] += slots[found[0]]
        return vector


class Lanes:
    def __init__(self, family: Family) -> None:
        self.family, self.lanes = family, [Simplex(family)]
        self.first = self.lanes[0]

    def solve(self, slots: Array, into: Solved, columns: Array) -> None:
        """Solve these columns; `slots` has a row for each of them."""

        def work(lane: Simplex, share: Array) -> None:
            for at in share.tolist():
                checkpoint()
                lane.solve(slots[at], into, int(columns[at]))

        everything = np.arange(len(columns))
        if len(self.family.template.rows) < _LARGE_ROWS or len(columns) < _LANES * _LEAST_A_LANE:
            work(self.first, everything)
            return
        self.lanes += [Simplex(self.family) for _ in range(_LANES - len(self.lanes))]
        shares = list(zip(self.lanes, np.array_split(everything, _LANES), strict=True))
        if _threads is None:
            for share in shares:
                work(*share)
            return
        running = [
            _threads.submit(contextvars.copy_context().run, work, *share) for share in shares
        ]
        # Every lane must be idle before an error lets the caller use it again.
        for error in [future.exception() for future in running]:
            if error is not None:
                raise error
