"""Solving a group's programs one by one by warm-started simplex, on several threads if large."""

from dataclasses import dataclass, field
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

# With fewer programs than this for each thread, handing them out costs more than it saves.
_LEAST_PER_THREAD = 4
_LARGE_ROWS = 32
_LARGE_CELLS = 100
_HUGE_COST = 1e9
# In each batch this many programs start from their own bases, to measure whether that pays.
_TRIAL_SOLVES = 4


@dataclass
class Solved:
    """A group's optima, with a column for each program. Duals and solutions only if asked for."""

    values: Array
    duals: Array | None = None
    solutions: Array | None = None
    #: Each program's last basis, for a caller that will solve the same programs at another x.
    warm: dict[int, Any] | None = field(default=None, repr=False)


class WarmStarts:
    """Chooses between two starting bases: a program's own last one, and the previous program's.

    Its own is better after a short step in x. What counts as short depends on the model, so the
    choice goes by the mean number of pivots that each has taken.
    """

    def __init__(self) -> None:
        self.own: list[int] = []
        self.pivots = self.solves = 0

    @property
    def prefers_own(self) -> bool:
        count = len(self.own)
        return count < _TRIAL_SOLVES or sum(self.own) * self.solves <= self.pivots * count

    def count(self, pivots: int, own: bool) -> None:
        if own:
            self.own.append(pivots)
        else:
            self.pivots, self.solves = self.pivots + pivots, self.solves + 1


class Simplex:
    """One HiGHS model of the group's template."""

    def __init__(self, group: BlockGroup, first_feasible: bool) -> None:
        self.template = group.template
        self.solver = Presolved(self.template.relaxed, group.base.ravel(), **highs.REPEATED)
        self.model = self.solver.model
        self.rhs_slots, self.rows, _ = group.where(Kind.RHS)
        self.row_lower = self.template.row_lower[self.rows]
        self.row_upper = self.template.row_upper[self.rows]
        self.bounds = {"lower": group.where(Kind.LOWER), "upper": group.where(Kind.UPPER)}
        self.costs, self.cells = group.where(Kind.COST), group.where(Kind.MATRIX)
        self.columns = np.arange(len(self.template.cost), dtype=np.int32)
        self.starts = WarmStarts()
        self.lower, self.upper = self.template.lower, self.template.upper
        integer = self.template.integer.any()
        self.branching = Branching(self.solver, self.template, first_feasible) if integer else None

    def solve(self, slots: Array, into: Solved, column: int) -> None:
        """Solve the program with these slot values, and write its optimum into that column of `into`."""
        model = self.model
        try:
            scale = self._load(slots)
            if self.branching:
                value, solution = self.branching.solve(self.lower, self.upper)
                into.values[column] = scale * value
                if into.solutions is not None:
                    into.solutions[:, column] = solution
                return
            own = into.warm.get(column) if into.warm and self.starts.prefers_own else None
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
            self.lower, self.upper = (
                self._shifted(n, slots, own) for n, own in self.bounds.items()
            )
            self.solver.set_bounds(self.columns, self.lower, self.upper)
        if len(self.costs[0]):
            cost = self._shifted("cost", slots, self.costs)
            scale = cost_scale(slots[self.costs[0]])
            highs.require(model.changeColsCost(len(cost), self.columns, cost / scale))
        for at, i, j in zip(*self.cells, strict=True):
            highs.require(model.changeCoeff(i, j, slots[at]))
        return scale

    def _shifted(self, name: str, slots: Array, found: tuple[Array, Array, Array]) -> Array:
        vector = getattr(self.template, name).copy()
        vector[found[2]] += slots[found[0]]
        return vector


class SimplexPool:
    """One `Simplex` for each thread."""

    def __init__(self, group: BlockGroup, first_feasible: bool) -> None:
        self.make = partial(Simplex, group, first_feasible)
        self.instances, template = [self.make()], group.template
        self.large = is_large(len(template.rows), template.matrix.nnz)
        self.first = self.instances[0]

    def solve(self, slots: Array, into: Solved, columns: Array) -> None:
        """Fill these columns of `into`. `slots` has the shape (len(columns), slots)."""

        def work(instance: Simplex, share: Array) -> None:
            instance.starts.own.clear()
            for at in share.tolist():
                checkpoint()
                instance.solve(slots[at], into, int(columns[at]))

        everything = np.arange(len(columns))
        if not self.large or len(columns) < threads.SHARES * _LEAST_PER_THREAD:
            work(self.first, everything)
            return
        self.instances += [self.make() for _ in range(threads.SHARES - len(self.instances))]
        shares = zip(self.instances, np.array_split(everything, threads.SHARES), strict=True)
        threads.run_all([partial(work, *share) for share in shares])


def is_large(rows: int, cells: int) -> bool:
    """Whether a solve takes long enough for threads to pay, since only HiGHS releases the GIL."""
    return rows >= _LARGE_ROWS or cells >= _LARGE_CELLS


def cost_scale(costs: Array) -> float:
    """HiGHS treats a cost of 1e20 as infinite, and importance sampling can draw such costs."""
    return max(1.0, np.abs(costs).max() / _HUGE_COST)
