"""The optimal value of a convex second stage, for a whole batch of scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, chunks
from ...core.errors import Unsolvable, warn
from ...core.progress import checkpoint
from ...models.layout import Layout
from ...sampling.distributions.scenarios import ScenarioSet
from ..forms.tree import Tree
from ..names import Duals
from .active_sets import LARGEST, ActiveSet
from .checked import AGREEMENT, solve_conic
from .interior import optimum
from .stacking import Sizes, Stack
from .template import Template

# Scenarios go to Clarabel side by side, up to this many rows and columns at a time.
_STACKED_LINES = 8192


@dataclass(frozen=True, eq=False)
class Evaluated:
    """One scenario a row. The multipliers are those of the template's rows."""

    values: Array
    multipliers: Array
    solutions: Array


class ConicEvaluator:
    def __init__(self, templates: Sequence[Template], sizes: Sizes) -> None:
        self.templates, self.sizes, self.template = templates, sizes, templates[1]
        self._lines = self.template.height + self.template.width

    @property
    def reuses_active_sets(self) -> bool:
        """For a quadratic program of which only right-hand sides and linear costs are random."""
        template = self.template
        own = template.cells[template.cells["column"] >= template.start]
        fixed = (own["variable"] < 0).all() and (template.products["variable"] < 0).all()
        plain = not template.cones.cones and not template.stage.integer.any()
        return bool(fixed and plain and self._lines <= LARGEST)

    def values(self, x: Array, scenarios: Array) -> Array:
        return self.evaluate(x, scenarios).values

    def with_slopes(self, x: Array, scenarios: Array) -> tuple[Array, Array]:
        found = self.evaluate(x, scenarios, details=True)
        slopes = self.template.subgradients(found.multipliers, self.template.data(scenarios))
        return found.values, slopes[:, : len(x)]

    def in_detail(
        self, x: Array, scenarios: Array, layout: Layout
    ) -> tuple[dict[str, Array], Duals]:
        found, stage = self.evaluate(x, scenarios, details=True), self.template.stage
        duals = Duals.from_slopes(self.template.slopes(found.multipliers), stage, layout)
        return layout.named(found.solutions), duals

    def evaluate(self, x: Array, scenarios: Array, *, details: bool = False) -> Evaluated:
        """Raises `Unsolvable`, with the row of a scenario that has no optimum."""
        count, template = len(scenarios), self.template
        found = Evaluated(
            np.empty(count),
            np.empty((count * details, template.height)),
            np.empty((count * details, template.width)),
        )
        left = np.arange(count)
        if self.reuses_active_sets:
            left = self._by_active_sets(x, scenarios, found)
        most = 1 if template.stage.integer.any() else _STACKED_LINES
        for rows in chunks(len(left), self._lines, most):
            self._by_solver(x, scenarios, left[rows], found)
        return found

    def _stack(self, x: Array, scenarios: Array) -> Stack:
        return Stack(self.templates, Tree.fan(ScenarioSet.equally_likely(scenarios)), self.sizes, x)

    def _by_active_sets(self, x: Array, scenarios: Array, found: Evaluated) -> Array:
        """Returns the rows that it could not solve."""
        template, few = self.template, scenarios[:: -(-len(scenarios) // 256)]
        spread = np.maximum(few.std(axis=0), 1e-300)
        central = np.argmin(np.abs((few - few.mean(axis=0)) / spread).sum(axis=1))
        conic = self._stack(x, few[[central]]).conic
        try:
            known = ActiveSet(conic, optimum(conic))
        except (Unsolvable, np.linalg.LinAlgError):
            return np.arange(len(scenarios))
        passed = np.empty(len(scenarios), dtype=bool)
        for rows in chunks(len(scenarios), self._lines, 2**17):
            checkpoint()
            data = template.data(scenarios[rows])
            rhs = template.sides(data) - template.linked(x, data)
            v, multipliers, values, passed[rows] = known.solve(rhs, template.costs(data))
            self._record(found, rows, values + template.constants(data), multipliers, v)
        return np.flatnonzero(~passed)

    def _by_solver(self, x: Array, scenarios: Array, rows: Array, found: Evaluated) -> None:
        checkpoint()
        stack = self._stack(x, scenarios[rows])
        try:
            doubtful = self._solve(stack, rows, found)
        except Unsolvable as error:
            if len(rows) == 1:
                error.scenario = int(rows[0])
                raise
            for half in np.array_split(rows, 2):
                self._by_solver(x, scenarios, half, found)
            return
        if len(rows) > 1:
            for row in doubtful:
                self._by_solver(x, scenarios, row[None], found)
        elif len(doubtful):
            warn(
                ["A scenario's cost is inaccurate, even after a repair: narrow the model's range."]
            )

    def _solve(self, stack: Stack, rows: Array, found: Evaluated) -> Array:
        """Returns the rows whose answers are in doubt."""
        conic = stack.conic
        if conic.integer.any():
            best = solve_conic(conic)
            self._record(found, rows, np.array([best.value]), 0 * conic.rhs[None], best.v[None])
            return rows[: best.bound is not None]
        answer = optimum(conic)
        multipliers, v = stack.rows(answer.multipliers, 1), stack.columns(answer.v, 1)
        self._record(found, rows, conic.objectives(answer.v), multipliers, v)
        return rows[answer.errors > AGREEMENT]

    def _record(
        self, found: Evaluated, rows: Array | slice, values: Array, multipliers: Array, v: Array
    ) -> None:
        found.values[rows] = values
        if len(found.solutions):
            found.multipliers[rows], found.solutions[rows] = multipliers, v
