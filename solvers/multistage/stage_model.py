"""A HiGHS model of a stage and some of its cuts, which solves one program after another."""

from operator import itemgetter

import numpy as np

from ...core.arrays import Array
from ...core.errors import Unsolvable
from ...core.progress import checkpoint
from ...models.stage import Kind, Stage
from ..batch.branching import Branching
from ..batch.simplex import cost_scale
from ..forms import highs
from ..forms.presolve import Presolved
from .cuts import Cuts
from .stage_data import Programs, StageData

# A small program is solved in less time than a checkpoint takes, so it gets one for this many.
_SOLVES_PER_CHECKPOINT = 16


class StageModel:
    """`stage` is that of the `data`, with the future cost as one more column.

    `bound_only` is passed to `Branching`.
    """

    def __init__(self, stage: Stage, data: StageData, bound_only: bool) -> None:
        self.stage, self.height = stage, len(stage.rows)
        self.rows, self.places = data.moved_rows, data.places
        self.solver = Presolved(stage.relaxed, **highs.REPEATED)
        self.columns = np.arange(len(stage.cost), dtype=np.int32)
        integer = stage.integer.any()
        self.branching = Branching(self.solver, stage, False, bound_only) if integer else None
        self.cut_count, self._cells = 0, []
        if Kind.MATRIX in self.places:
            i, j = np.divmod(self.places[Kind.MATRIX], len(data.stage.cost))
            fixed = stage.matrix[i, j].tolist()
            self._cells = list(zip(i.tolist(), j.tolist(), fixed, strict=True))

    def add_cuts(self, cuts: Cuts, columns: Array) -> None:
        count, width = len(cuts), len(columns)
        cells = np.column_stack([-cuts.slopes, ~cuts.feasibility]).ravel()
        starts, at = np.arange(0, count * width, width, dtype=np.int32), np.tile(columns, count)
        bounds = cuts.intercepts, np.full(count, np.inf)
        highs.require(self.solver.model.addRows(count, *bounds, len(cells), starts, at, cells))
        self.cut_count += count

    def remove_cuts(self, positions: Array) -> None:
        rows = (self.height + positions).astype(np.int32)
        highs.require(self.solver.model.deleteRows(len(rows), rows))
        self.cut_count -= len(rows)

    def set_intercepts(self, intercepts: Array) -> None:
        rows = np.arange(self.height, self.height + len(intercepts), dtype=np.int32)
        bounds = intercepts, np.full(len(rows), np.inf)
        highs.require(self.solver.model.changeRowsBounds(len(rows), rows, *bounds))

    def solve(self, programs: Programs, rows: Array, columns: Array) -> tuple[Array, Array, Array]:
        """These programs' values, duals, and solutions in these columns. An integer one's duals are 0."""
        solver, model, stage = self.solver, self.solver.model, self.stage
        shifts = programs.shifts[rows]
        lower, upper = stage.row_lower[self.rows] + shifts, stage.row_upper[self.rows] + shifts
        values, duals, decided, scales = [], [], [], np.ones(len(rows))
        bounds = stage.lower, stage.upper
        # Of a long list it is quicker to pick a few entries than to convert them all.
        picked = itemgetter(*columns.tolist()) if len(columns) else None
        for k, row in enumerate(rows.tolist()):
            if self.branching or not k % _SOLVES_PER_CHECKPOINT:
                checkpoint()
            solver.set_bounds(self.rows, lower[k], upper[k], rows=True)
            if programs.changes:
                bounds, scales[k] = self._change(programs.changes, row)
            try:
                if self.branching:
                    value, solution = self.branching.solve(*bounds)
                    values.append(value)
                    decided.append(solution[columns])
                    continue
                solver.run()
            except Unsolvable as error:
                error.scenario = row
                raise
            found = model.getSolution()
            values.append(model.getObjectiveValue())
            duals.append(found.row_dual)
            if picked:
                decided.append(picked(found.col_value))
        shape = len(rows), self.height + self.cut_count
        prices = np.array(duals).reshape(shape) * scales[:, None] if duals else np.zeros(shape)
        return np.array(values) * scales, prices, np.array(decided).reshape(len(rows), -1)

    def _change(self, changes: dict[Kind, Array], row: int) -> tuple[tuple[Array, Array], float]:
        """Load one program. Returns its columns' bounds, and what its costs were divided by."""
        stage, model, scale = self.stage, self.solver.model, 1.0

        def changed(vector: Array, kind: Kind) -> Array:
            if kind in changes:
                vector = vector.copy()
                vector[self.places[kind]] += changes[kind][row]
            return vector

        bounds = changed(stage.lower, Kind.LOWER), changed(stage.upper, Kind.UPPER)
        if Kind.LOWER in changes or Kind.UPPER in changes:
            self.solver.set_bounds(self.columns, *bounds)
        if Kind.COST in changes:
            cost, scale = changed(stage.cost, Kind.COST), cost_scale(changes[Kind.COST][row])
            highs.require(model.changeColsCost(len(cost), self.columns, cost / scale))
        if Kind.MATRIX in changes:
            for (i, j, fixed), change in zip(self._cells, changes[Kind.MATRIX][row], strict=True):
                highs.require(model.changeCoeff(i, j, fixed + change))
        return bounds, scale
