"""The optimal values of a policy's curved stage, for a batch of states and scenarios.

Cuts often lead to a state on the edge of what is feasible, such as no wealth under a logarithm.
There a stage has no interior point, and its slope may be infinite. So a scenario that Clarabel
cannot solve is solved with its cones widened a little, which gives a valid cut of finite slope.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core.arrays import Array, chunks
from ...core.errors import Infeasible, SolverError, Unbounded, Unsolvable, warn
from ..batch.evaluator import Evaluated, elastic
from ..forms.scaling import TYPICAL_TERM, TYPICAL_VALUE
from ..tolerances import ACCURACY, AGREEMENT, CLEAR, HUGE_BOUND, NEGLIGIBLE, ROUGH, TINY
from .extensive import quadratic_factors
from .stage_form import StageForm, summed
from .stage_solver import Answers, Batch, ConicSolver, CutRows, Effort

# How far the cones and the inequalities are widened, in turn, as shares of a typical value. At
# first the inequalities get so little that a linear stage accepts the state that follows.
_ROOMS = (ACCURACY, NEGLIGIBLE), (CLEAR, ACCURACY), (1e-2, ACCURACY), (1e-1, ACCURACY)
_ADVICE = (
    "narrow the range of the model's numbers, bound any variable that can grow for ever, and keep "
    "each state clear of an infinite cost, such as 0 under a logarithm."
)
_INACCURATE = f"At some state a stage's cost is inaccurate, and may be too low: {_ADVICE}"
_NO_ANSWER = f"Clarabel found no answer that passes the check: {_ADVICE}"


class ConicStageEvaluator:
    """As `StageEvaluator`, for the solver's stage with the rows `cuts @ y[cut_columns] ≥ intercepts`.

    The last of those columns is the future cost. Where duals or slopes are asked for, the values are
    the lower bounds that they prove, so that a cut is valid although the answer is inexact.
    """

    def __init__(
        self, solver: ConicSolver, cuts: Array, intercepts: Array, *, per_row: bool = False
    ) -> None:
        self.solver, self.form, self.per_row = solver, solver.form, per_row
        self._cut_units = units = np.abs(cuts).max(axis=1, initial=TINY)
        self._cuts = CutRows(-cuts / units[:, None], -intercepts / units / TYPICAL_VALUE)

    @cached_property
    def elastic(self) -> "ConicStageEvaluator":
        """The evaluator of the phase-one problem, in which optimality cuts play no part."""
        stage, (matrix, limits), kept = self.form.stage, self._cuts, self._feasibility_cuts
        rows = np.zeros((len(kept), len(stage.columns)))
        rows[:, self.solver.cut_columns] = matrix[kept]
        stage = replace(stage, quadratic=stage.quadratic[:0])
        stage = stage.with_rows(["cut"] * len(kept), rows, -np.inf, TYPICAL_VALUE * limits[kept])
        solver = ConicSolver(StageForm.of(elastic(stage)), self.solver.cut_columns)
        return _PhaseOne(solver, matrix[:0], limits[:0], per_row=self.per_row)

    @property
    def _feasibility_cuts(self) -> Array:
        return np.flatnonzero(self._cuts.matrix[:, -1] == 0)

    def values(self, x: Array, scenarios: Array) -> Array:
        return self.evaluate(x, scenarios).values

    def with_slopes(self, x: Array, scenarios: Array) -> tuple[Array, Array]:
        return self.tangents(x, scenarios)[:2]

    def tangents(self, x: Array, scenarios: Array) -> tuple[Array, Array, Array]:
        """Bounds on the values, slopes with which they hold at every x, and the cuts' duals."""
        values, slopes = np.empty(len(scenarios)), np.empty((len(scenarios), x.shape[-1]))
        prices = np.empty((len(scenarios), len(self._cut_units)))
        linked = self.form.rhs.where(self.form.rhs.column >= 0).transposed
        for rows, batch, found in self._solved(x, scenarios, for_cuts=True):
            values[rows], prices[rows] = found.dual, found.cut_multipliers / self._cut_units
            slopes[rows] = -linked.times(batch.data, found.multipliers, x.shape[-1])
        return TYPICAL_TERM * values, TYPICAL_TERM * slopes, TYPICAL_TERM / TYPICAL_VALUE * prices

    def evaluate(
        self, x: Array, scenarios: Array, *, duals: bool = False, solutions: bool = False
    ) -> Evaluated:
        """The duals are those of the stage's own rows. Raises `Unsolvable`, with a scenario's row."""
        form, count, (m, n) = self.form, len(scenarios), self.form.stage.matrix.shape
        values, decisions = np.empty(count), np.empty((count, n * solutions))
        prices = np.empty((count, m * duals))
        for rows, _, found in self._solved(x, scenarios, for_cuts=False):
            values[rows] = TYPICAL_TERM * (found.dual if duals else found.primal)
            if duals:
                prices[rows] = summed(-found.multipliers * form.factors, form.lines, m + n)[:, :m]
            if solutions:
                decisions[rows] = TYPICAL_VALUE * found.v
        return Evaluated(values, TYPICAL_TERM / TYPICAL_VALUE * prices, decisions)

    def _solved(
        self, x: Array, scenarios: Array, for_cuts: bool
    ) -> Iterator[tuple[slice, Batch, Answers]]:
        form, solver = self.form, self.solver
        cells = sum(len(terms.row) for terms in (form.matrix, form.rhs, form.quadratic))
        for rows in chunks(len(scenarios), cells + len(self._cut_units), 2**15):
            own = scenarios[rows]
            if (form.quadratic.variable >= 0).any():
                quadratic_factors(form.stage, own)  # This refuses a concave cost.
            states = x[rows] if self.per_row else np.tile(x, (len(own), 1))
            batch = solver.batch(states, own)
            found = solver.solve(batch, self._cuts)
            for k in np.flatnonzero(found.errors > ACCURACY).tolist():
                try:
                    again = solver.solve(batch.row(k), self._cuts, Effort.CAREFUL)
                    if again.errors[0] > AGREEMENT:
                        again = self._repaired(batch.row(k), states[k], own[[k]], for_cuts)
                except Unsolvable as error:
                    error.scenario = rows.start + k
                    raise
                for numbers, better in zip(found, again, strict=True):
                    numbers[k] = better[0]
            yield rows, batch, found

    def _repaired(self, batch: Batch, state: Array, scenario: Array, for_cuts: bool) -> Answers:
        """One scenario with ever wider cones. A cut starts with more room, and so is less steep."""
        shift, moved = self._nearest_feasible(state, scenario)
        for room, linear_room in _ROOMS[for_cuts:]:
            rhs = batch.rhs + shift + room * self.form.cones.centre
            rhs[:, self.form.first_inequality :] += linear_room
            cuts = moved._replace(limits=moved.limits + linear_room * (moved.matrix[:, -1] == 0))
            found = self._best(batch._replace(rhs=rhs), cuts)
            if found.errors[0] <= ROUGH:
                if not for_cuts and (room > ACCURACY or found.errors[0] > CLEAR):
                    warn([_INACCURATE])
                # The multipliers bound the value for the true right-hand sides too.
                gain = np.vecdot(found.multipliers, rhs - batch.rhs)
                gain += found.cut_multipliers @ (cuts.limits - self._cuts.limits)
                return found._replace(dual=found.dual + gain)
            # A logarithm falls without limit, and yet along no ray that could prove it.
            if np.abs(found.v).max() > HUGE_BOUND and found.primal[0] < batch.constants[0]:
                raise Unbounded("The problem is unbounded.")
        raise SolverError(_NO_ANSWER)

    def _best(
        self, batch: Batch, cuts: CutRows, excused: Any = (Infeasible, SolverError)
    ) -> Answers:
        found = self.solver.solve(batch, cuts, Effort.CAREFUL)
        if np.abs(self._cut_units * cuts.limits).max(initial=0) > HUGE_BOUND**2:
            # Such a cut leaves the others no digits, and Clarabel's verdict no worth.
            excused = (*excused, Unbounded)
        if found.errors[0] > AGREEMENT:
            with suppress(*excused):
                rescaled = self.solver.solve(batch, cuts, Effort.RESCALED)
                return min(found, rescaled, key=lambda one: one.errors[0])
        return found

    def _nearest_feasible(self, state: Array, scenario: Array) -> tuple[Array, CutRows]:
        """What the right-hand sides must move by, and the moved cuts. Raises `Infeasible` if far.

        The state is itself an inexact answer, and feasibility cuts reach a curved boundary only in
        the limit. So a state that is within `ACCURACY` of feasible counts as that.
        """
        x = state[None] if self.per_row else state
        found = self.elastic.evaluate(x, scenario, duals=True, solutions=True)
        if found.values[0] > ACCURACY * TYPICAL_VALUE:
            raise Infeasible("The problem is infeasible.")
        m, n = self.form.stage.matrix.shape
        above, below = found.solutions[0, n:].reshape(2, -1) / TYPICAL_VALUE
        moves = np.nan_to_num(below - above).clip(-ACCURACY, ACCURACY)
        rows, limits = np.append(moves[:m], np.zeros(n)), self._cuts.limits.copy()
        limits[self._feasibility_cuts] += moves[m:]
        return self.form.factors * rows[self.form.lines], self._cuts._replace(limits=limits)


class _PhaseOne(ConicStageEvaluator):
    def _repaired(self, batch: Batch, state: Array, scenario: Array, for_cuts: bool) -> Answers:
        """It is infeasible only if a column's bounds cross. On the edge its optimum is not attained,
        so an inaccurate answer must do: its dual value is still a bound."""
        return self._best(batch, self._cuts, (SolverError,))
