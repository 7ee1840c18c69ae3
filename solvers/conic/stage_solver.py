"""Clarabel solvers for a stage with cuts, which are built once and updated for each scenario.

An interior-point answer is inexact, and a cut through its primal value could lie above the true
cost. But the multipliers z lie in the dual cones, so by weak duality −½ vᵀPv − b·z bounds the value
for every right-hand side b, once it is lowered for the residual of the reduced costs. The distance
between the two values is the measure of an answer's error.

A smooth cost needs many cuts, each of which slows every step, while only a few bind at one state.
So a scenario is solved with a few, and again with more until its solution violates none.

All numbers are in the units of a `StageForm`.
"""

from enum import Enum, auto
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...core.errors import SolverError, Unbounded
from ...core.progress import checkpoint
from ...models.stage import Sparse
from ..tolerances import AGREEMENT, TIGHT
from .cones import Cones
from .interior import clarabel_cones, solve_blocks
from .stage_form import Pattern, StageForm, Terms, summed
from .standard_form import Conic

# The next stage starts from this one's solution, so an error in a row counts for more than the gap.
_ROW_WEIGHT = 10
# A scenario's first try has this many cuts, or so many for each of their columns if that is more.
_FIRST_CUTS, _CUTS_PER_COLUMN = 16, 4
# So many solutions are kept, as guesses of where later scenarios' cuts will bind.
_KEPT_SOLUTIONS = 256
# Shorter steps than Clarabel's own keep clear of a cone's boundary, where it can stall.
_SHORT_STEP = 0.8
# A small program is solved in less time than a checkpoint takes, so it gets one for this many.
_SOLVES_PER_CHECKPOINT = 16


class Batch(NamedTuple):
    """Each has a row for each scenario. `data` ends with a 1, as `Terms` need."""

    data: Array
    rhs: Array
    cost: Array
    constants: Array

    def row(self, k: int) -> "Batch":
        return Batch(*(numbers[k : k + 1] for numbers in self))


class CutRows(NamedTuple):
    """matrix @ v[the solver's `cut_columns`] ≤ limits."""

    matrix: Array
    limits: Array


class Answers(NamedTuple):
    """Each has a row for each scenario. An error is relative, and infinite if there is no answer."""

    v: Array
    #: Of the form's rows, and of the cuts.
    multipliers: Array
    cut_multipliers: Array
    primal: Array
    dual: Array
    errors: Array


class Effort(Enum):
    """Ever slower ways to solve a scenario."""

    #: By a solver that lasts, without equilibration or iterative refinement.
    QUICK = auto()
    #: By a solver of its own, with both of those and shorter steps.
    CAREFUL = auto()
    #: By `solve_blocks`, which tries other units. Only this raises `Unsolvable`.
    RESCALED = auto()


class ConicSolver:
    """The last of the `cut_columns` is the future cost, which no row of the form holds but a cut."""

    def __init__(self, form: StageForm, cut_columns: Array) -> None:
        self.form, self.cut_columns = form, cut_columns
        self.height, self.width = len(form.sources), len(form.stage.columns)
        upper = form.quadratic.where(form.quadratic.row <= form.quadratic.column)
        self._quadratic = Pattern(upper, (self.width, self.width))
        self._first_size = max(_FIRST_CUTS, _CUTS_PER_COLUMN * len(cut_columns))
        #: Each by its number of cuts.
        self._patterns: dict[int, Pattern] = {}
        self._solvers: dict[int, Any] = {}
        #: For recent scenarios: the right-hand sides and costs, and the solution's `cut_columns`.
        self._recent = np.empty((0, self.height + self.width + len(cut_columns)))

    def batch(self, states: Array, scenarios: Array) -> Batch:
        form, ones = self.form, np.ones((len(scenarios), 1))
        data = np.hstack([form.stage.data(scenarios), ones])
        rhs = form.rhs.times(data, np.hstack([states, ones]), self.height)
        cost = form.cost.times(data, ones, self.width + 1)
        return Batch(data, rhs, cost[:, :-1], cost[:, -1])

    @np.errstate(all="ignore")
    def solve(self, batch: Batch, cuts: CutRows, effort: Effort = Effort.QUICK) -> Answers:
        """However inaccurately."""
        count, total, m = len(batch.data), len(cuts.limits), self.height
        v, (slack, z) = np.empty((count, self.width)), np.empty((2, count, m))
        prices, held = np.zeros((count, total)), np.zeros((count, total), dtype=bool)
        inputs, pending = np.hstack([batch.rhs, batch.cost]), np.arange(count)
        points, size = self._guesses(inputs, cuts), self._first_size
        # The cuts are nearly parallel, and a large future cost would leave their differences no digits.
        centres = points[:, -1]
        limits = cuts.limits - centres[:, None] * cuts.matrix[:, -1]
        excess, checked = points @ cuts.matrix.T - cuts.limits, np.zeros(count)
        while True:
            size = min(size, total)
            chosen = np.argpartition(np.where(held[pending], -np.inf, -excess), size - 1)[:, :size]
            for k, own in zip(pending.tolist(), np.sort(chosen), strict=True):
                if effort is not Effort.QUICK or not k % _SOLVES_PER_CHECKPOINT:
                    checkpoint()
                rhs = np.concatenate([batch.rhs[k], limits[k, own]])
                program = (
                    np.concatenate([cuts.matrix[own].ravel(), batch.data[k]]),
                    rhs,
                    batch.cost[k],
                )
                try:
                    v[k], slacks, multipliers, checked[k] = self._run(*program, effort)
                except (Unbounded, SolverError):
                    if size == total:
                        raise
                    v[k] = np.nan
                    continue
                slack[k], z[k], prices[k, own] = slacks[:m], multipliers[:m], multipliers[m:]
            v[pending, -1] += centres[pending]
            held[pending[:, None], chosen] = True
            excess = v[pending[:, None], self.cut_columns] @ cuts.matrix.T - cuts.limits
            wrong = (~held[pending] & ~(excess <= TIGHT * (1 + np.abs(cuts.limits)))).any(axis=1)
            if not wrong.any():
                break
            pending, excess, size = pending[wrong], excess[wrong], 2 * size
        found = self._measured(batch, cuts, v, slack, z, prices)
        if effort is Effort.RESCALED:
            found = found._replace(errors=checked)
        latest = np.hstack([inputs, v[:, self.cut_columns]])[found.errors <= AGREEMENT]
        self._recent = np.vstack([self._recent, latest])[-_KEPT_SOLUTIONS:]
        return found

    def _guesses(self, inputs: Array, cuts: CutRows) -> Array:
        """The state of the most similar recent scenario, and the cuts' future cost there."""
        known, points = (
            self._recent[:, : inputs.shape[1]],
            np.zeros((len(inputs), len(self.cut_columns))),
        )
        if len(known):
            nearest = np.argmin(np.vecdot(known, known) - 2 * inputs @ known.T, axis=1)
            points[:, :-1] = self._recent[nearest, inputs.shape[1] : -1]
        if (bounding := cuts.matrix[:, -1] < 0).any():
            heights = (cuts.limits - points @ cuts.matrix.T) / cuts.matrix[:, -1]
            # With no state to go by, a steep cut says nothing of the usual future cost.
            points[:, -1] = (np.max if len(known) else np.median)(heights[:, bounding], axis=1)
        return points

    def _run(
        self, data: Array, rhs: Array, cost: Array, effort: Effort
    ) -> tuple[Any, Any, Any, float]:
        """The solution, slacks and multipliers, and the error if it was checked.

        `data` holds the entries of the chosen cuts, and then the scenario's.
        """
        size = len(rhs) - self.height
        if size not in self._patterns:
            self._add_pattern(size)
        pattern, own = self._patterns[size], data[size * len(self.cut_columns) :]
        if effort is Effort.RESCALED:
            return _rescaled(self.form, self._quadratic.at(own), cost, pattern.at(data), rhs)
        if effort is Effort.QUICK and (solver := self._solvers.get(size)):
            # Clarabel reads a list much faster than an array.
            changes = {"A": pattern.values(data).tolist()} if pattern.is_random else {}
            if self._quadratic.is_random:
                changes["P"] = self._quadratic.values(own).tolist()
            solver.update(b=rhs.tolist(), q=cost.tolist(), **changes)
        else:
            numbers = self._quadratic.at(own), cost, pattern.at(data), rhs
            solver = _clarabel(self.form, *numbers, quick=effort is Effort.QUICK)
            if effort is Effort.QUICK:
                self._solvers[size] = solver
        found = solver.solve()
        return found.x, found.s, found.z, np.nan

    def _add_pattern(self, size: int) -> None:
        """The matrix with this many cuts. One for all the cuts is of no use once there are more."""
        for old in list(self._patterns):
            if old % self._first_size:
                del self._patterns[old]
                self._solvers.pop(old, None)
        own, width = self.form.matrix, len(self.cut_columns)
        own = own._replace(variable=np.where(own.variable < 0, -1, own.variable + size * width))
        cells = np.arange(size * width)
        added = self.height + cells // width, self.cut_columns[cells % width], cells, np.ones(1)
        self._patterns[size] = Pattern(Terms.of(own, added), (self.height + size, self.width))

    @np.errstate(all="ignore")
    def _measured(
        self, batch: Batch, cuts: CutRows, v: Array, slack: Array, z: Array, prices: Array
    ) -> Answers:
        """Each residual is compared with its own terms, and at least with a typical one."""
        form, data, size, at = self.form, batch.data, np.abs(v), self.cut_columns
        cells, unequal = form.matrix, slice(form.first_inequality, None)
        products = cells.factor * data[:, cells.variable] * v[:, cells.column]
        used, terms = (summed(p, cells.row, self.height) for p in (products, np.abs(products)))
        violation = np.abs(batch.rhs - used - slack)
        violation[:, unequal] = np.maximum(used - batch.rhs, 0)[:, unequal]
        excess = np.maximum(v[:, at] @ cuts.matrix.T - cuts.limits, 0)
        curvature = form.quadratic.times(data, v, self.width)
        reduced = batch.cost + curvature + cells.transposed.times(data, z, self.width)
        reduced[:, at] += prices @ cuts.matrix
        half = np.vecdot(v, curvature) / 2
        primal = half + np.vecdot(batch.cost, v)
        dual = -half - np.vecdot(batch.rhs, z) - prices @ cuts.limits
        dual -= np.vecdot(np.abs(reduced), np.maximum(size, 1))
        gap = np.abs(primal - dual) + np.vecdot(np.abs(z), violation) + np.vecdot(prices, excess)
        gap /= 1 + half + np.vecdot(np.abs(batch.cost), size)
        rows = (violation / (1 + terms + np.abs(batch.rhs))).max(axis=1, initial=0)
        rows = np.maximum(rows, (excess / (1 + np.abs(cuts.limits))).max(axis=1, initial=0))
        errors = np.maximum(gap, _ROW_WEIGHT * rows)
        errors[np.isnan(errors)] = np.inf
        dual = np.minimum(dual, primal)
        return Answers(v, z, prices, primal + batch.constants, dual + batch.constants, errors)


def _clarabel(
    form: StageForm, quadratic: Sparse, cost: Array, matrix: Sparse, rhs: Array, quick: bool
) -> Any:
    library: Any = clarabel
    settings = library.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = TIGHT
    # With either of these, a solver's data cannot be updated.
    settings.presolve_enable = settings.chordal_decomposition_enable = False
    if quick:
        # An equilibration would suit only the first data, and refinement doubles a step's time.
        settings.equilibrate_enable = settings.iterative_refinement_enable = False
    else:
        settings.max_step_fraction = _SHORT_STEP
    cones = [library.ZeroConeT(form.equations), *clarabel_cones(form.cones)]
    cones.append(library.NonnegativeConeT(len(rhs) - form.first_inequality))
    return library.DefaultSolver(quadratic, cost, matrix, rhs, cones, settings)


def _rescaled(
    form: StageForm, upper: Sparse, cost: Array, matrix: Sparse, rhs: Array
) -> tuple[Array, Array, Array, float]:
    """As `ConicSolver._run`, by `solve_blocks`. That takes the cones last, and rotated."""
    m, n = matrix.shape
    equal, conic, unequal = np.split(np.arange(m), [form.equations, form.first_inequality])
    order = np.concatenate([equal, unequal, conic])
    cones = Cones(m, {cone: at + len(unequal) for cone, at in form.cones.rows.items()})
    found = solve_blocks(
        Conic(
            quadratic=sparse.csr_array(upper + sparse.triu(upper, 1).T),
            cost=cost,
            constants=np.zeros(1),
            matrix=cones.rotation @ sparse.csr_array(matrix)[order],
            rhs=cones.rotation @ rhs[order],
            inequalities=slice(len(equal), len(equal) + len(unequal)),
            cones=cones,
            integer=np.zeros(n, dtype=bool),
            column_blocks=np.zeros(n, dtype=int),
            row_blocks=np.zeros(m, dtype=int),
            sources=np.arange(m),
            shape=(m, n),
            sizes=np.ones(n),
        )
    )
    z = np.empty(m)
    z[order] = found.multipliers @ cones.rotation
    return found.v, rhs - matrix @ found.v, z, float(found.errors[0])
