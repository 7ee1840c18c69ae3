"""One HiGHS model for a stage problem, which lives as long as the problem and keeps its basis.

The model holds only the cuts that were binding of late, since each row slows every solve. A
solution that violates one of the others is found again with that cut added, so the answers are
those of the whole problem. A batch is solved in an order that puts similar programs side by side,
because each starts from the basis of the one before.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from ...core.arrays import Array, chunks, power_of_two_below
from ...core.errors import Unbounded
from ...models.stage import Stage
from ..batch.simplex import is_large
from ..execution import threads
from .cuts import Cuts, exceeds
from .stage_data import Programs, StageData
from .stage_model import StageModel

# A cut leaves the model when it has not been binding in this many batches.
_IDLE_BATCHES = 8
# With fewer programs than this for each thread, handing them out costs more than it saves.
_LEAST_PER_THREAD = 8
# Where lower bounds will do, at least this many programs are solved to find them.
_FIRST_ROUND = 8


@dataclass(frozen=True, eq=False)
class Optima:
    """A row for each program of a batch."""

    values: Array
    #: The stage's columns and then the future cost. No columns, unless they were asked for.
    solutions: Array
    #: Of the stage's rows, and then of the cuts that `held` lists.
    duals: Array
    held: Array


class StageSolver:
    """`stage` is that of the `data` with the future cost as a last column. Cuts act on the `state`."""

    def __init__(self, stage: Stage, data: StageData, state: Array, bound_only: bool) -> None:
        self.stage, self.data, self.height = stage, data, len(stage.rows)
        self._new_model = partial(StageModel, stage, data, bound_only)
        self._cut_columns = np.append(state, len(stage.cost) - 1).astype(np.int32)
        self._cuts = Cuts.none(len(state))
        self._held, self._idle = np.empty(0, dtype=int), np.empty(0, dtype=int)
        #: One for each thread.
        self._models = [self._new_model()]

    def solve(
        self, cuts: Cuts, programs: Programs, *, solutions: bool = False, error: float = 0.0
    ) -> Optima:
        """`cuts` must start with those of the last call. Raises `Unsolvable`, with a program's row.

        With an `error`, the values may be too low by about that much on average, and the duals are
        then those of the lower values.
        """
        self._update(cuts)
        count, width = len(programs.constants), len(self.stage.cost) if solutions else 0
        duals = np.empty((count, self.height + len(self._held)))
        found = Optima(np.empty(count), np.empty((count, width)), duals, self._held)
        order = _in_order(programs)
        if error and not programs.changes and count >= 4 * _FIRST_ROUND:
            found = self._bounded(programs, order, found, error)
        else:
            found = self._solved(programs, order, found)
        self._idle = np.where(found.duals[:, self.height :].any(axis=0), 0, self._idle + 1)
        return replace(found, values=found.values + programs.constants)

    def _bounded(self, programs: Programs, order: Array, found: Optima, error: float) -> Optima:
        """Solve an even part of the programs, and give each of the rest its best bound from those.

        Programs that differ only in their right-hand sides have the same dual solutions (Higle and
        Sen, 1991). The part doubles until the bounds prove to be within the error.
        """
        stride, shifts = power_of_two_below(len(order) / _FIRST_ROUND), programs.shifts
        bounds, sources = np.full(len(order), -np.inf), np.arange(len(order))
        rows, solved = order[::stride], np.zeros(len(order), dtype=bool)
        while True:
            found = self._solved(programs, rows, found)
            shortfall, solved[rows] = np.mean(found.values[rows] - bounds[rows]), True
            if solved.all():
                return found
            prices, rest = found.duals[rows][:, self.data.moved_rows], np.flatnonzero(~solved)
            intercepts = found.values[rows] - np.vecdot(prices, shifts[rows])
            for part in chunks(len(rest), len(rows)):
                own, heights = rest[part], shifts[rest[part]] @ prices.T + intercepts
                best = heights.argmax(axis=1)
                higher = heights[np.arange(len(own)), best] > bounds[own]
                bounds[own[higher]] = heights[higher, best[higher]]
                sources[own[higher]] = rows[best[higher]]
            if shortfall * len(rest) <= error * len(order):
                found.values[rest], found.duals[rest] = bounds[rest], found.duals[sources[rest]]
                return found
            rows, stride = order[stride // 2 :: stride], stride // 2

    def _solved(self, programs: Programs, rows: Array, found: Optima) -> Optima:
        """With these rows filled in. The model takes back each cut that a solution violates."""
        while len(rows):
            left_out = np.ones(len(self._cuts), dtype=bool)
            left_out[self._held] = False
            checked, width = bool(left_out.any()), found.solutions.shape[1]
            columns = np.arange(width) if width or not checked else self._cut_columns
            try:
                found.values[rows], found.duals[rows], decided = self._run(programs, rows, columns)
            except Unbounded:
                if not checked:
                    raise
                violated = np.flatnonzero(left_out)
            else:
                if width:
                    found.solutions[rows], decided = decided, decided[:, self._cut_columns]
                if not checked:
                    break
                wrong, violated = self._violations(decided, left_out)
                rows = rows[wrong]
            if len(violated):
                self._hold(violated)
                duals = np.hstack([found.duals, np.zeros((len(found.values), len(violated)))])
                found = replace(found, duals=duals, held=self._held)
        return found

    def _violations(self, points: Array, left_out: Array) -> tuple[Array, Array]:
        """Which points, (state, future cost), violate a cut that was left out, and the worst cuts."""
        cuts = self._cuts
        heights = np.where(left_out, cuts.heights(points[:, :-1]), -np.inf)
        limits = np.where(cuts.feasibility, 0, points[:, -1:])
        at = np.arange(len(points)), (heights - limits).argmax(axis=1)
        wrong = exceeds(heights[at], limits[at])
        return wrong, np.unique(at[1][wrong])

    def _update(self, cuts: Cuts) -> None:
        """Bring the models up to date. Only new cuts let idle ones go, as either costs a restart."""
        if cuts is self._cuts:
            return
        old, self._cuts = self._cuts, cuts
        if len(cuts) > len(old) and (idle := self._idle >= _IDLE_BATCHES).any():
            for model in self._models:
                model.remove_cuts(np.flatnonzero(idle))
            self._held, self._idle = self._held[~idle], self._idle[~idle]
        if (cuts.intercepts[self._held] != old.intercepts[self._held]).any():
            for model in self._models:
                model.set_intercepts(cuts.intercepts[self._held])
        self._hold(np.arange(len(old), len(cuts)))

    def _hold(self, more: Array) -> None:
        if len(more):
            for model in self._models:
                model.add_cuts(self._cuts[more], self._cut_columns)
            self._held = np.append(self._held, more)
            self._idle = np.append(self._idle, np.zeros_like(more))

    def _run(self, programs: Programs, rows: Array, columns: Array) -> tuple[Array, Array, Array]:
        """As `StageModel.solve`, under the cuts that are held."""
        cells = len(self._held) * len(self._cut_columns) + self.stage.matrix.nnz
        large = is_large(self.height + len(self._held), cells)
        if not large or len(rows) < threads.SHARES * _LEAST_PER_THREAD:
            return self._models[0].solve(programs, rows, columns)
        while len(self._models) < threads.SHARES:
            self._models.append(self._new_model())
            self._models[-1].add_cuts(self._cuts[self._held], self._cut_columns)
        shares = zip(self._models, np.array_split(rows, threads.SHARES), strict=True)
        found = threads.run_all([partial(m.solve, programs, own, columns) for m, own in shares])
        values, duals, decided = map(np.concatenate, zip(*found, strict=True))
        return values, duals, decided


def _in_order(programs: Programs) -> Array:
    """The programs' rows in the order of the leaves of a k-d tree on their data."""
    data = np.hstack([programs.shifts, *programs.changes.values()])
    if len(data) < 3 or not data.shape[1] or not np.isfinite(data).all():
        return np.arange(len(data))
    return KDTree(data, leafsize=1).indices
