"""Solving a group's programs one by one, each warm-started, on several threads if they are large."""

import contextvars
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import Unsolvable
from ...core.progress import checkpoint
from ...models.stage import Kind
from ..execution import threads
from ..forms import highs
from ..forms.presolve import Presolved
from .blocks import BlockGroup
from .branching import Branching

_LEAST_A_SHARE = 4
_LARGE_ROWS = 32
_LARGE_CELLS = 100
_HUGE_COST = 1e9
_TRIAL = 4


@dataclass
class Solved:
    """The optima of a group, one program a column. Duals and solutions only where asked for."""

    values: Array
    duals: Array | None = None
    solutions: Array | None = None
    #: Each column's last basis, for a caller who will solve the same columns again.
    warm: dict[int, Any] | None = field(default=None, repr=False)


class Starts:
    """Where a program starts: from its own last basis, or from that of the program before it.

    Its own is the nearer after a short step of x. How short differs by model, so pivots are counted.
    """

    def __init__(self) -> None:
        self.own: list[int] = []
        self.pivots = self.solves = 0

    @property
    def own_is_nearer(self) -> bool:
        count = len(self.own)
        return count < _TRIAL or sum(self.own) * self.solves <= self.pivots * count

    def count(self, pivots: int, own: bool) -> None:
        if own:
            self.own.append(pivots)
        else:
            self.pivots, self.solves = self.pivots + pivots, self.solves + 1


class Simplex:
    """One HiGHS model of the group's template."""

    def __init__(self, group: BlockGroup, first_feasible: bool) -> None:
        self.template = group.template
        relaxed = replace(self.template, integer=np.zeros_like(self.template.integer))
        self.solver = Presolved(relaxed, group.base.ravel(), **highs.REPEATED)
        self.model = self.solver.model
        self.rhs_slots, self.rows, _ = group.where(Kind.RHS)
        self.row_lower, self.row_upper = (
            self.template.row_lower[self.rows],
            self.template.row_upper[self.rows],
        )
        self.bounds = {"lower": group.where(Kind.LOWER), "upper": group.where(Kind.UPPER)}
        self.costs, self.cells = group.where(Kind.COST), group.where(Kind.MATRIX)
        self.columns = np.arange(len(self.template.cost), dtype=np.int32)
        self.starts = Starts()
        self.lower, self.upper = self.template.lower, self.template.upper
        integer = self.template.integer.any()
        self.branching = Branching(self.solver, self.template, first_feasible) if integer else None

    def solve(self, slots: Array, into: Solved, column: int) -> None:
        model = self.model
        try:
            scale = self._load(slots)
            if self.branching:
                value, solution = self.branching.solve(self.lower, self.upper)
                into.values[column] = scale * value
                if into.solutions is not None:
                    into.solutions[:, column] = solution
                return
            own = into.warm.get(column) if into.warm and self.starts.own_is_nearer else None
            if own is not None:
                model.setBasis(own)
            self.solver.run()
        except Unsolvable as error:
            error.scenario = column
            raise
        into.values[column] = scale * model.getObjectiveValue()
        if into.warm is not None:
            into.warm[column] = model.getBasis()
            self.starts.count(model.getInfoValue("simplex_iteration_count")[1], own is not None)
        if into.duals is not None:
            into.duals[:, column] = model.getSolution().row_dual
            into.duals[:, column] *= scale
        if into.solutions is not None:
            into.solutions[:, column] = model.getSolution().col_value

    def _load(self, slots: Array) -> float:
        """Put the slots into the model. Returns the factor that its costs were divided by."""
        model, shift, scale = self.model, slots[self.rhs_slots], 1.0
        self.solver.set_bounds(self.rows, self.row_lower + shift, self.row_upper + shift, rows=True)
        if any(len(at) for at, _, _ in self.bounds.values()):
            self.lower, self.upper = (self._moved(n, slots, own) for n, own in self.bounds.items())
            self.solver.set_bounds(self.columns, self.lower, self.upper)
        if len(self.costs[0]):
            cost = self._moved("cost", slots, self.costs)
            # HiGHS takes a cost of 1e20 for infinite, and importance sampling does reach those.
            scale = max(1.0, np.abs(slots[self.costs[0]]).max() / _HUGE_COST)
            highs.require(model.changeColsCost(len(cost), self.columns, cost / scale))
        for at, i, j in zip(*self.cells, strict=True):
            highs.require(model.changeCoeff(i, j, slots[at]))
        return scale

    def _moved(self, name: str, slots: Array, found: tuple[Array, Array, Array]) -> Array:
        vector = getattr(self.template, name).copy()
        vector[found[2]] += slots[found[0]]
        return vector


class SimplexPool:
    def __init__(self, group: BlockGroup, first_feasible: bool) -> None:
        self.make = partial(Simplex, group, first_feasible)
        self.instances, template = [self.make()], group.template
        self.large = len(template.rows) >= _LARGE_ROWS or (template.matrix.nnz >= _LARGE_CELLS)
        self.first = self.instances[0]

    def solve(self, slots: Array, into: Solved, columns: Array) -> None:
        """Solve these columns; `slots` has a row for each of them."""

        def work(instance: Simplex, share: Array) -> None:
            instance.starts.own.clear()
            for at in share.tolist():
                checkpoint()
                instance.solve(slots[at], into, int(columns[at]))

        everything = np.arange(len(columns))
        if not self.large or len(columns) < threads.SHARES * _LEAST_A_SHARE:
            work(self.first, everything)
            return
        self.instances += [self.make() for _ in range(threads.SHARES - len(self.instances))]
        shares = list(zip(self.instances, np.array_split(everything, threads.SHARES), strict=True))
        if threads.pool is None:
            for share in shares:
                work(*share)
            return
        running = [
            threads.pool.submit(contextvars.copy_context().run, work, *share) for share in shares
        ]
        # Every instance must be idle before an error lets the caller use it again.
        for error in [future.exception() for future in running]:
            if error is not None:
                raise error
