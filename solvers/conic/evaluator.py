"""The optimal values of a convex model for a whole batch of scenarios, each on its own.

A small quadratic program is solved by `active_sets.py`. Any other, and any scenario that fails
there, goes to the interior-point method, with many scenarios stacked into one program.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from ...core.arrays import Array, chunks
from ...core.errors import Unsolvable, warn
from ...core.progress import checkpoint
from ...models.convex import ConicStage
from ...models.layout import Layout, NamedValues
from ...models.stage import Kind
from ..batch.evaluator import subgradients
from ..forms.program import Program
from ..forms.scaling import Scaling
from ..forms.tree import Tree
from ..names import Duals
from ..tolerances import AGREEMENT, TINY
from .active_sets import MOST_LINES, ActiveSet
from .cones import Cones
from .extensive import after_decision, extensive_form, path_costs
from .interior import solve_blocks
from .optimum import solve_conic
from .standard_form import Conic, bounds

# Scenarios go to Clarabel side by side, up to this many rows and columns at a time.
_STACKED_LINES = 8192
_INACCURATE = "A scenario's cost is inaccurate, even after a repair: narrow the model's range."


@dataclass(frozen=True, eq=False)
class ConicEvaluator:
    """The recourse function. With a `scaling`, x, the costs and their slopes are in its units."""

    program: Program
    scaling: Scaling | None = None

    def values(self, x: Array, scenarios: Array) -> Array:
        return self.with_slopes(x, scenarios)[0]

    def with_slopes(self, x: Array, scenarios: Array) -> tuple[Array, Array]:
        """The values, (scenarios,), and their subgradients in x, (scenarios, len(x))."""
        columns, cost = (self.scaling.columns, self.scaling.cost) if self.scaling else (1, 1)
        batch = ConicBatch(after_decision(self.program, x * columns), scenarios)
        slopes = subgradients(self.program.stages[1], batch.duals, scenarios)
        return batch.values / cost, slopes[:, : len(x)] * columns / cost

    def in_detail(self, x: Array, scenarios: Array, layout: Layout) -> tuple[NamedValues, Duals]:
        batch = ConicBatch(after_decision(self.program, x), scenarios)
        slopes = batch.duals @ Cones.of(batch.last).rotation
        return layout.named(batch.solutions), Duals.from_slopes(slopes, batch.last, layout)


class ConicBatch:
    """Solves each scenario with all its stages, and holds a row of results for each.

    `solutions` and `duals` are the last stage's. Raises `Unsolvable`, with a scenario's row.
    """

    def __init__(self, program: Program, scenarios: Array) -> None:
        self.program, self.scenarios, stages = program, scenarios, program.stages
        self.last = last = cast(ConicStage, stages[-1])
        self.values, left = np.empty(len(scenarios)), np.arange(len(scenarios))
        self.duals, self.solutions = (np.zeros((len(left), size)) for size in last.matrix.shape)
        integer = program.has_integers
        lines = sum(sum(s.matrix.shape) + np.isfinite([s.lower, s.upper]).sum() for s in stages)
        # Active sets need one stage, in which only right-hand sides and linear costs are random.
        fixed = not len(last.entries(Kind.MATRIX)) and (last.quadratic["variable"] < 0).all()
        alone = len(stages) == 2 and not stages[0].columns
        if alone and fixed and not (last.cones or integer) and lines <= MOST_LINES and len(left):
            left = self._by_active_sets(lines)
        for rows in chunks(len(left), lines, 1 if integer else _STACKED_LINES):
            self._by_solver(left[rows])

    def _form(self, scenarios: Array) -> Conic:
        nodes = np.tile(np.arange(len(scenarios))[:, None], len(self.program.stages))
        tree = Tree(scenarios, np.ones(len(scenarios)), nodes=nodes)
        return extensive_form(self.program, tree, separate=True)

    def _by_active_sets(self, lines: int) -> Array:
        """Start from the scenario nearest the mean. Returns the rows that it could not solve."""
        stage, scenarios = self.last, self.scenarios
        few = scenarios[:: -(-len(scenarios) // 256)]
        distances = np.abs(few - few.mean(axis=0)) / np.maximum(few.std(axis=0), TINY)
        conic = self._form(few[[np.argmin(distances.sum(axis=1))]])
        passed = np.zeros(len(scenarios), dtype=bool)
        try:
            known = ActiveSet(conic, solve_blocks(conic))
        except (Unsolvable, np.linalg.LinAlgError):
            return np.flatnonzero(~passed)
        for rows in chunks(len(scenarios), lines, 2**17):
            checkpoint()
            data = stage.data(scenarios[rows])
            moved = stage.shift(Kind.RHS, data)
            rhs = bounds(
                stage.row_upper + moved,
                stage.upper + stage.shift(Kind.UPPER, data),
                stage.row_lower + moved,
                stage.lower + stage.shift(Kind.LOWER, data),
            )
            cost = stage.cost + stage.shift(Kind.COST, data)
            v, multipliers, passed[rows] = known.solve(rhs[:, conic.sources], cost)
            self.values[rows] = path_costs(stage, scenarios[rows], v)
            self.solutions[rows], self.duals[rows] = v, conic.slopes(multipliers)
        return np.flatnonzero(~passed)

    def _by_solver(self, rows: Array) -> None:
        """A stack that fails is split, down to the scenario that is the cause."""
        checkpoint()
        try:
            inaccurate = self._solve(rows)
        except Unsolvable as error:
            if len(rows) == 1:
                error.scenario = int(rows[0])
                raise
            parts = np.array_split(rows, 2)
        else:
            parts = inaccurate[:, None] if len(rows) > 1 else []
            warn([_INACCURATE] if len(rows) == len(inaccurate) == 1 else [])
        for part in parts:
            self._by_solver(part)

    def _solve(self, rows: Array) -> Array:
        """Solve these scenarios as one program. Returns the rows whose answers fail the check."""
        conic = self._form(self.scenarios[rows])
        if conic.integer.any():
            best = solve_conic(conic)
            v, inaccurate = best.x, [not best.optimal]
        else:
            found = solve_blocks(conic)
            v, inaccurate = found.v, found.errors > AGREEMENT
            self.duals[rows] = _last_stage(conic.slopes(found.multipliers), self.duals[rows].shape)
        self.values[rows] = conic.objectives(v)
        self.solutions[rows] = _last_stage(v, self.solutions[rows].shape)
        return rows[inaccurate]


def _last_stage(numbers: Array, shape: tuple[int, ...]) -> Array:
    """The last stage's part of a stacked program's vector, as (scenarios, its rows or columns)."""
    return numbers[len(numbers) - shape[0] * shape[1] :].reshape(shape)
