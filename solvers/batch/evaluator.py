"""The optimal value of one linear stage, for a whole batch of scenarios."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...core.arrays import Array, chunks
from ...core.errors import Unsolvable
from ...core.progress import checkpoint
from ...models.stage import Kind, Stage
from .block_solver import BlockSolver
from .blocks import block_groups

_CHUNK_CELLS = 2**17


@dataclass(frozen=True, eq=False)
class Evaluated:
    """One scenario a row. A dual is the value's slope in its row's right-hand side."""

    values: Array
    duals: Array
    solutions: Array


class StageEvaluator:
    """It learns bases as it goes, so keep one for a whole study, and to one thread."""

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
        """Of the least total violation of this stage's rows, which is 0 where it is feasible."""
        return StageEvaluator(elastic(self.stage))

    @property
    def work(self) -> int:
        """That of all the blocks which have been solved so far."""
        own = sum(solver.work for solver in self.solvers)
        return own + (self.elastic.work if "elastic" in vars(self) else 0)

    def constants(self, data: Array) -> Array | float:
        if not len(self._constants):
            return self.stage.constant
        return (
            self.stage.constant + data[:, self._constants["variable"]] @ self._constants["factor"]
        )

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
            size, by_variable = rows.stop - rows.start, data[rows].T
            state = x[rows].T if self.per_row else x
            for solver in self.solvers:
                group = solver.group
                try:
                    solved = solver.solve(
                        state, solver.batch(by_variable), duals=duals, solutions=solutions
                    )
                except Unsolvable as error:
                    error.scenario = rows.start + error.scenario % size
                    raise
                members = solved.values.reshape(-1, size)
                values[rows] += members[0] if len(members) == 1 else members.sum(axis=0)
                if solved.duals is not None:
                    all_duals[group.rows.T.ravel(), rows] = solved.duals.reshape(-1, size)
                if solved.solutions is not None:
                    all_solutions[group.columns.T.ravel(), rows] = solved.solutions.reshape(
                        -1, size
                    )
        m, n = self.stage.matrix.shape
        return Evaluated(values, all_duals[:m].T, all_solutions[:n].T)

    def block_values(self, x: Array, scenarios: Array) -> Array:
        """A column for each block, in the order of `block_variables`. The rows sum to the values."""
        data, found = self.stage.data(scenarios), []
        for solver in self.solvers:
            try:
                solved = solver.solve(x, solver.batch(data.T), duals=False)
            except Unsolvable as error:
                error.scenario %= len(data)
                raise
            found.append(solved.values.reshape(-1, len(data)))
        return np.vstack([*found, np.broadcast_to(self.constants(data), len(data))]).T

    def block_variables(self) -> list[Array]:
        """The columns of the stage's data that each block uses, and last those of the constant."""
        found = []
        for solver in self.solvers:
            effects = np.concatenate([solver.group.shifts, solver.group.random_links])
            found += [
                effects["variable"][effects["member"] == b] for b in range(len(solver.group.rows))
            ]
        return [*found, self._constants["variable"]]

    def values(self, x: Array, scenarios: Array) -> Array:
        return self.evaluate(x, scenarios).values

    def with_slopes(self, x: Array, scenarios: Array) -> tuple[Array, Array]:
        found = self.evaluate(x, scenarios, duals=True)
        return found.values, subgradients(self.stage, found.duals, scenarios)


def subgradients(stage: Stage, duals: Array, scenarios: Array) -> Array:
    """−T(ξ)ᵀπ for each scenario."""
    slopes, data = -(stage.link.T @ duals.T), stage.data(scenarios)
    for _, row, column, variable, factor in stage.entries(Kind.LINK).tolist():
        slopes[column] -= factor * data[:, variable] * duals[:, row]
    return slopes.T


def elastic(stage: Stage) -> Stage:
    """The stage whose value is the least total violation of this one's rows: 0 where feasible."""
    m = len(stage.rows)
    kept = stage.random[~np.isin(stage.random["kind"], (Kind.COST, Kind.CONSTANT))]
    costless = replace(stage, cost=np.zeros_like(stage.cost), random=kept, constant=0.0)
    both_ways = sparse.hstack([sparse.eye_array(m), -sparse.eye_array(m)])
    return costless.with_columns([""] * 2 * m, 1, 0, np.inf, both_ways)
