"""The optimal value of one linear stage, for a whole batch of scenarios.

The stage is split into independent blocks (`blocks.py`), each group of which has a `BlockSolver`.
Throughout, `scenarios` has the shape (scenarios, variables). x has (earlier columns,), or with
`per_row` (scenarios, earlier columns).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...core.arrays import Array, chunks
from ...core.errors import Unsolvable
from ...core.progress import checkpoint
from ...models.stage import Kind, Stage, selection
from .block_solver import BlockSolver
from .blocks import BlockGroup, block_groups
from .simplex import Solved

_CHUNK_CELLS = 2**17


@dataclass(frozen=True, eq=False)
class Evaluated:
    """Each has a row for each scenario. A dual is the value's slope in its right-hand side."""

    values: Array
    duals: Array
    solutions: Array


class StageEvaluator:
    """It stores bases as it goes, so keep one for a whole study. It is not thread-safe."""

    def __init__(
        self,
        stage: Stage,
        *,
        per_row: bool = False,
        first_feasible: bool = False,
        reuse: bool = True,
    ) -> None:
        self.stage, self.per_row = stage, per_row
        self.solvers = [
            BlockSolver(group, per_row, first_feasible, reuse) for group in block_groups(stage)
        ]
        self._constants = stage.entries(Kind.CONSTANT)
        self._height = 1 + max(int(solver.group.rows.max()) for solver in self.solvers)
        self._width = 1 + max(int(solver.group.columns.max()) for solver in self.solvers)
        self._cells = max(s.group.rows.size + s.group.base.size for s in self.solvers)

    @cached_property
    def elastic(self) -> "StageEvaluator":
        """The evaluator of this stage's phase-one problem."""
        return StageEvaluator(elastic(self.stage), per_row=self.per_row)

    @property
    def work(self) -> int:
        """The work of all solves so far, in the units of `BlockGroup.work`."""
        own = sum(solver.work for solver in self.solvers)
        return own + (self.elastic.work if "elastic" in vars(self) else 0)

    @property
    def reuses_bases(self) -> bool:
        """Whether stored bases have served most of the programs so far."""
        return sum(s.hits - s.misses - s.attempts for s in self.solvers) >= 0

    def constants(self, data: Array) -> Array | float:
        """The objective's constant term in each scenario."""
        if not len(terms := self._constants):
            return self.stage.constant
        return self.stage.constant + data[:, terms["variable"]] @ terms["factor"]

    def evaluate(
        self, x: Array, scenarios: Array, *, duals: bool = False, solutions: bool = False
    ) -> Evaluated:
        """Raises `Unsolvable`, with the row of a scenario that has no optimum."""
        count, data = len(scenarios), self.stage.data(scenarios)
        values = np.zeros(count)
        values += self.constants(data)
        all_duals = np.empty((self._height * duals, count))
        all_solutions = np.empty((self._width * solutions, count))
        for rows in chunks(count, self._cells, _CHUNK_CELLS):
            checkpoint()
            size = rows.stop - rows.start
            for group, solved in self._by_group(x, data, rows, duals, solutions):
                members = solved.values.reshape(-1, size)
                values[rows] += members[0] if len(members) == 1 else members.sum(axis=0)
                if solved.duals is not None:
                    all_duals[group.rows.T.ravel(), rows] = solved.duals.reshape(-1, size)
                if solved.solutions is not None:
                    columns = group.columns.T.ravel()
                    all_solutions[columns, rows] = solved.solutions.reshape(-1, size)
        m, n = self.stage.matrix.shape
        return Evaluated(values, all_duals[:m].T, all_solutions[:n].T)

    def _by_group(
        self, x: Array, data: Array, rows: slice, duals: bool = False, solutions: bool = False
    ) -> Iterator[tuple[BlockGroup, Solved]]:
        """Each group's optima in these rows of the stage's data."""
        state = x[rows].T if self.per_row else x
        for solver in self.solvers:
            batch = solver.batch(data[rows].T)
            try:
                yield solver.group, solver.solve(state, batch, duals=duals, solutions=solutions)
            except Unsolvable as error:
                error.scenario = rows.start + error.scenario % (rows.stop - rows.start)
                raise

    def block_values(self, x: Array, scenarios: Array) -> Array:
        """Shape (scenarios, blocks + 1), ordered as `block_variables`. Each row sums to the value."""
        data = self.stage.data(scenarios)
        groups = self._by_group(x, data, slice(0, len(data)))
        found = [solved.values.reshape(-1, len(data)) for _, solved in groups]
        return np.vstack([*found, np.broadcast_to(self.constants(data), len(data))]).T

    def block_variables(self) -> list[Array]:
        """The columns of the stage's data that each block uses, and last those of the constant."""
        found = [used for solver in self.solvers for used in solver.group.variables]
        return [*found, self._constants["variable"]]

    def values(self, x: Array, scenarios: Array) -> Array:
        return self.evaluate(x, scenarios).values

    def with_slopes(self, x: Array, scenarios: Array) -> tuple[Array, Array]:
        """The values, and their subgradients in x."""
        found = self.evaluate(x, scenarios, duals=True)
        return found.values, subgradients(self.stage, found.duals, scenarios)


def stage_costs(stage: Stage, decisions: Array, scenarios: Array) -> Array:
    """The linear cost in each scenario. `decisions` has the shape (scenarios, columns)."""
    data = stage.data(scenarios)
    variable = ((stage.cost + stage.shift(Kind.COST, data)) * decisions).sum(axis=1)
    return variable + stage.constant + stage.shift(Kind.CONSTANT, data)[:, 0]


def subgradients(stage: Stage, duals: Array, scenarios: Array) -> Array:
    """−T(ξ)ᵀπ, of shape (scenarios, earlier columns), from duals π of shape (scenarios, rows)."""
    slopes, data = -(stage.link.T @ duals.T), stage.data(scenarios)
    if len(links := stage.entries(Kind.LINK)):
        for rows in chunks(len(data), len(links)):
            terms = links["factor"] * data[rows, links["variable"]] * duals[rows, links["row"]]
            slopes[:, rows] -= selection(links["column"], len(slopes)).T @ terms.T
    return slopes.T


def elastic(stage: Stage) -> Stage:
    """The phase-one problem: the least total violation of the stage's rows, which is 0 if feasible."""
    m = len(stage.rows)
    kept = stage.random[~np.isin(stage.random["kind"], (Kind.COST, Kind.CONSTANT))]
    costless = replace(stage, cost=np.zeros_like(stage.cost), random=kept, constant=0.0)
    both_ways = sparse.hstack([sparse.eye_array(m), -sparse.eye_array(m)])
    return costless.with_columns([""] * 2 * m, 1, 0, np.inf, both_ways)
