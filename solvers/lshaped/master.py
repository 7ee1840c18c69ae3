"""The master problem of the L-shaped method: the first stage, and cuts that bound θ, its future cost."""

import numpy as np

from ...core.arrays import Array
from ...models.stage import Stage
from ..execution.limits import NO_LIMITS, Limits
from ..forms import highs
from ..forms.kkt import residuals, snapped
from ..forms.presolve import Presolved
from ..tolerances import ACCURACY, NEGLIGIBLE, ROUNDING, SOLVER, TIGHT
from .budget import ITERATION, PIVOT
from .cuts import Pieces

# A cut is dropped after this many solves without being tight, once there are many.
_PATIENCE = 5
_MANY_CUTS = 1000


class Master:
    """It relaxes any integers, which are for its caller to branch on."""

    def __init__(self, first: Stage) -> None:
        first = first.relaxed
        self.box = first.lower, first.upper
        self.first, self.width = first, len(first.cost)
        self.solver = Presolved(first, primal_feasibility_tolerance=NEGLIGIBLE, **highs.REPEATED)
        self.model = self.solver.model
        self.columns = np.arange(self.width, dtype=np.int32)
        #: The last solution's estimate of each piece of the future cost.
        self.theta: Array | None = None
        self.idle, self.loosest, self.work = np.empty(0), SOLVER, 0.0
        self.model.changeColsCost(self.width, self.columns, np.zeros(self.width))

    def add_optimality_cuts(self, x: Array, pieces: list[Pieces]) -> int:
        """Add the cuts that the last solution breaks, and say how many."""
        if self.theta is None:
            self._add_theta(pieces)
        assert self.theta is not None
        start = added = 0
        for part in pieces:
            own = np.arange(start, start + len(part.values))
            start += len(own)
            broken = part.values - self.theta[own] > TIGHT * (1 + np.abs(part.values))
            slopes, columns = part.slopes[broken], part.columns[broken]
            self._add_rows(
                np.column_stack([slopes, -np.ones(len(slopes))]),
                np.column_stack([columns, self.width + own[broken]]),
                np.vecdot(slopes, x[columns]) - part.values[broken],
                idle=0,
            )
            added += len(slopes)
        self._tolerate(max((np.abs(part.values).max(initial=0) for part in pieces), default=0))
        return added

    def _tolerate(self, size: float) -> None:
        """The simplex method stalls if it has to meet cuts of this size within their rounding."""
        tolerance = min(max(ROUNDING / 100 * size, NEGLIGIBLE), self.loosest)
        self.model.setOptionValue("primal_feasibility_tolerance", tolerance)

    @property
    def has_costs(self) -> bool:
        return self.theta is not None

    def add_lifted_cut(self, x: Array, pieces: list[Pieces], lift: float, tilt: Array) -> None:
        """The sum of the pieces' cuts at x, raised there by `lift` and with `tilt` added to its slope."""
        slope, value = tilt.copy(), lift
        for part in pieces:
            np.add.at(slope, part.columns, part.share * part.slopes)
            value += part.share * part.values.sum()
        row = np.append(slope, -_shares(pieces))[None]
        self._add_rows(row, np.arange(row.size)[None], np.array([slope @ x - value]), -np.inf)

    def add_feasibility_cuts(self, slopes: Array, limits: Array) -> None:
        columns = np.broadcast_to(np.arange(slopes.shape[1]), slopes.shape)
        self._add_rows(slopes, columns, limits, idle=-np.inf)
        self.loosest = NEGLIGIBLE  # These must hold more tightly than the subproblems ask.
        self._tolerate(0)

    def _add_theta(self, pieces: list[Pieces]) -> None:
        """Until the first cuts there are no costs at all, and the master only seeks a feasible x."""
        shares = _shares(pieces)
        count, nothing = len(shares), np.empty(0, dtype=np.int32)
        free = np.full(count, np.inf)
        self.model.addCols(count, shares, -free, free, 0, nothing, nothing, np.empty(0))
        self.model.changeColsCost(self.width, self.columns, self.first.cost)
        self.theta = -free

    def _add_rows(self, values: Array, columns: Array, limits: Array, idle: float) -> None:
        if not len(limits):
            return
        present = values != 0
        counts = present.sum(axis=1)
        starts, unlimited = (
            (np.cumsum(counts) - counts).astype(np.int32),
            np.full(len(limits), -np.inf),
        )
        status = self.model.addRows(
            len(limits),
            unlimited,
            limits,
            counts.sum(),
            starts,
            columns[present].astype(np.int32),
            values[present],
        )
        highs.require(status)
        self.idle = np.append(self.idle, np.full(len(limits), idle))

    def solve(
        self, centre: Array, radius: float, limits: Limits = NO_LIMITS
    ) -> tuple[float, Array]:
        """The model's least value within `radius` of `centre`, and where it is."""
        lower = np.maximum(self.first.lower, centre - radius)
        return self.solve_within(lower, np.minimum(self.first.upper, centre + radius), limits)

    def solve_within(self, lower: Array, upper: Array, limits: Limits) -> tuple[float, Array]:
        self.box = lower, upper
        self.solver.set_bounds(self.columns, lower, upper)
        self.solver.run(limits)
        solution = np.array(self.model.getSolution().col_value)
        pivots = self.model.getInfoValue("simplex_iteration_count")[1]
        self.work += ITERATION / 2 + (1 + PIVOT * pivots) * self.model.getNumNz()
        if self.theta is not None:
            self.theta = solution[self.width :]
        return self.model.getObjectiveValue(), np.clip(solution[: self.width], lower, upper)

    def box_prices(self, radius: float) -> tuple[float, float]:
        """The most that the last solve's value could fall, were its box wider by `radius`, or gone."""
        prices = np.array(self.model.getSolution().col_dual[: self.width])
        with np.errstate(invalid="ignore"):
            below, above = self.box[0] - self.first.lower, self.first.upper - self.box[1]
        held = prices != 0
        # Between two infinite limits there is no room, and fmax makes that NaN a 0.
        room, prices = np.fmax(np.where(prices > 0, below, above)[held], 0), np.abs(prices[held])
        return float(prices @ np.minimum(room, radius)), float(prices @ room)

    def checked_duals(self) -> Array | None:
        """Those of the first stage's rows, if the last solve passes the check."""
        solution, master = self.model.getSolution(), highs.stated(self.model)
        x, duals = snapped(master, np.array(solution.col_value), np.array(solution.row_dual))
        error = residuals(master, x, duals).error
        return duals[: len(self.first.rows)] if error <= ACCURACY else None

    def prune(self, patience: int = _PATIENCE) -> None:
        """Call it after a solve, and only when the incumbent has improved, or the method may cycle."""
        if len(self.idle) < _MANY_CUTS:
            return
        basic = np.asarray(self.model.getBasicVariables()[1])
        slack = np.isin(np.arange(len(self.idle)) + len(self.first.rows), -1 - basic[basic < 0])
        self.idle = np.where(slack, self.idle + 1, np.minimum(self.idle, 0))
        stale = self.idle >= patience
        if stale.sum() < len(stale) / 10:
            return
        rows = (len(self.first.rows) + np.flatnonzero(stale)).astype(np.int32)
        self.model.deleteRows(len(rows), rows)
        self.idle = self.idle[~stale]


def _shares(pieces: list[Pieces]) -> Array:
    return np.concatenate([np.full(len(part.values), part.share) for part in pieces])
