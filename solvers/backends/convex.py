"""Convex models that are not linear."""

from functools import cached_property, partial

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...models.base import Model
from ...models.convex import ConvexModel
from ...models.stage import Stage
from ...sampling.distributions.scenarios import ScenarioSet
from ..forms.program import Evaluator, Program
from ..forms.tree import Tree
from .base import Backend, Method, Optimum


class ConvexBackend(Backend):
    model: ConvexModel

    def __init__(self, model: ConvexModel) -> None:
        if len(model.statement.stages) > 2:
            raise InputError(f"{model.name} is not linear, and has more than two stages.")
        self.model = model
        self.stages = (model.linear_first or Stage.of(model.decision_names, 0, lower=-np.inf),)
        self.has_integers = any(stage.has_integers for stage in model.statement.stages)

    @classmethod
    def accepts(cls, model: Model) -> bool:
        return isinstance(model, ConvexModel)

    @property
    def expensive(self) -> bool:
        return True

    @cached_property
    def _evaluator(self) -> Evaluator:
        return _evaluator(self.model)

    def first_stage_cost(self, x: Array) -> float:
        return self.model.sign * self.model.statement.first_cost(x)

    def costs(self, x: Array, scenarios: Array) -> Array:
        return self.model.sign * self._evaluator.values(x, scenarios)

    def subgradients(self, x: Array, scenarios: Array) -> Array:
        if self.model.statement.stages[1].has_integers:
            return super().subgradients(x, scenarios)
        return self.model.sign * self._evaluator.with_slopes(x, scenarios)[1]

    def _decomposition(self) -> Program:
        model, columns = self.model, np.arange(len(self.model.names))
        if model.linear_first is None:
            return super()._decomposition()
        noise, revealed = ((model.distribution, columns),), np.ones_like(columns)
        return Program(model, self.stages, noise, revealed, convex=partial(_evaluator, model))

    def _optimum(self, outcomes: ScenarioSet, how: Method, start: Array | None) -> Optimum:
        from ..forms.convex import solve_convex

        if how.name == "lshaped":
            raise InputError(f"{self.model.name} is not linear: use the method extensive.")
        found = solve_convex(
            self.model.statement, Tree.fan(outcomes.merged()), how.solver, how.risk
        )
        return Optimum(*found, "extensive")


def _evaluator(model: ConvexModel) -> Evaluator:
    from ..forms.convex import ConvexEvaluator

    return ConvexEvaluator(model.statement)
