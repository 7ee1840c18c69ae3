"""A stage that is convex but not linear. Its cuts come from its conic duals."""

import numpy as np

from ...core.arrays import Array
from ..conic.stage_evaluator import ConicStageEvaluator
from ..conic.stage_form import StageForm
from ..conic.stage_solver import ConicSolver
from ..tolerances import AGREEMENT
from .stage_problem import StageProblem, Tangents


class ConvexStageProblem(StageProblem):
    def evaluator(  # pyright: ignore[reportIncompatibleMethodOverride]
        self, *, per_row: bool = False, radius: float = np.inf, count: float = np.inf
    ) -> ConicStageEvaluator:
        if (key := (per_row, radius)) not in self._built:
            cuts, solver = self.cuts, self._solver(radius)
            rows = np.column_stack([-cuts.slopes, ~cuts.feasibility])
            self._built[key] = ConicStageEvaluator(solver, rows, cuts.intercepts, per_row=per_row)
        return self._built[key]

    def _tangents(self, states: Array, scenarios: Array, error: float) -> Tangents:
        pairs = states.repeat(len(scenarios), axis=0), np.tile(scenarios, (len(states), 1))
        values, slopes, duals = self.evaluator(per_row=True).tangents(*pairs)
        # An interior point prices every cut a little, and a cut that is left out lifts no other.
        duals = np.where(duals > AGREEMENT, duals, 0)
        held, shape = np.flatnonzero(duals.any(axis=0)), (len(states), len(scenarios), -1)
        slopes = slopes[:, self.stage.linked].reshape(shape)
        return Tangents(values.reshape(shape[:2]), slopes, duals[:, held].reshape(shape), held)

    def _solved(self, states: Array, scenarios: Array, radius: float) -> Array:
        evaluator = self.evaluator(per_row=True, radius=radius)
        found = evaluator.evaluate(states, scenarios, solutions=True)
        return np.column_stack([found.solutions, found.values])

    def _new_solver(self, key: tuple[float, bool]) -> ConicSolver:  # pyright: ignore[reportIncompatibleMethodOverride]
        if key not in self._shared:
            self._shared[key] = StageForm.of(self._with_future(key[0]))
        return ConicSolver(self._shared[key], np.append(self.state, len(self.stage.cost)))
