"""Linear models: what all of them share, and the backend for two stages."""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...models.base import Model
from ...models.linear import LinearModel
from ...models.stage import Kind, Stage
from ...sampling.distributions.scenarios import ScenarioSet
from ..batch.evaluator import StageEvaluator, subgradients
from ..forms.highs import Unsolvable
from ..forms.program import Program
from ..forms.tree import Tree
from ..lshaped.loop import solve_lshaped
from .base import Backend, Method, Optimum

_FEW_SCENARIOS = 32
# Beyond this many numbers, duals are worked out only if they are asked for.
_MOST_EAGER_DUALS = 2**24


class LinearBackend(Backend):
    linear = True

    def __init__(self, model: LinearModel) -> None:
        self.model, self.program = model, _program(model)
        self.stages, self.stage_count = model.stages, len(model.stages)
        self.has_integers = model.has_integers
        self.has_duals = self.stage_count == 2 and not model.stages[1].integer.any()
        self.stagewise_independent = model.stagewise_independent

    @classmethod
    def accepts(cls, model: Model) -> bool:
        return isinstance(model, LinearModel) and cls._suits(len(model.stages))

    @staticmethod
    def _suits(stage_count: int) -> bool:
        raise NotImplementedError

    @property
    def expensive(self) -> bool:
        return self.has_integers or any(map(_needs_solver, self.program.stages[1:]))

    def first_stage_cost(self, x: Array) -> float:
        return self.model.sign * float(self.stages[0].cost @ x + self.stages[0].constant)

    def _decomposition(self) -> Program:
        return self.program


@lru_cache(maxsize=32)
def _program(model: LinearModel) -> Program:
    later = range(1, len(model.stages)) if model.stagewise_independent else ()
    noise = tuple(map(model.stage_distribution, later))
    return Program(model, model.stages, noise, model.revealed, model.branches)


@lru_cache(maxsize=256)
def _needs_solver(stage: Stage) -> bool:
    solvers = StageEvaluator(stage).solvers
    return any(solver.pool is None or len(solver.group.template.rows) > 20 for solver in solvers)


class TwoStageBackend(LinearBackend):
    @staticmethod
    def _suits(stage_count: int) -> bool:
        return stage_count == 2

    @cached_property
    def _evaluator(self) -> StageEvaluator:
        return StageEvaluator(self.program.stages[1])

    def costs(self, x: Array, scenarios: Array) -> Array:
        return self.model.sign * self._evaluator.values(x, scenarios)

    def evaluate(self, x: Array, scenarios: Array) -> tuple[Array, Array | None]:
        eager = self.has_duals and len(scenarios) * len(self.stages[1].rows) <= _MOST_EAGER_DUALS
        try:
            found = self._evaluator.evaluate(x, scenarios, duals=eager)
        except Unsolvable as error:
            raise self.named(error, x, scenarios) from None
        if self.model.maximise:
            found = replace(found, values=-found.values, duals=-found.duals)
        return found.values, found.duals if eager else None

    def duals(self, x: Array, scenarios: Array) -> Array:
        if not self.has_duals:
            return super().duals(x, scenarios)
        return self.model.sign * self._evaluator.evaluate(x, scenarios, duals=True).duals

    def subgradients(self, x: Array, scenarios: Array) -> Array:
        return subgradients(self.stages[1], self.duals(x, scenarios), scenarios)

    def _optimum(self, outcomes: ScenarioSet, how: Method, start: Array | None) -> Optimum:
        few = len(outcomes.weights) <= _FEW_SCENARIOS <= len(self.stages[1].rows)
        if how.extensive or (how.name == "auto" and (self.has_integers or few)):
            from ..forms.extensive import solve_tree

            tree = Tree.fan(outcomes.merged())
            return Optimum(*solve_tree(self.program, tree, how.solver, how.risk)[:2], "extensive")
        found = solve_lshaped(self.decomposition(), outcomes, how.risk, start)
        return Optimum(found.value, found.x, "lshaped", found.iterations)

    def wait_and_see(self, scenarios: Array) -> Array:
        return StageEvaluator(_merged(*self.program.stages)).values(np.empty(0), scenarios)


def _merged(first: Stage, second: Stage) -> Stage:
    """Both stages as one, decided after the scenario is known. The first stage's part comes last."""
    random, width = second.random.copy(), len(second.columns)
    links = random["kind"] == Kind.LINK
    random["kind"][links], random["column"][links] = Kind.MATRIX, random["column"][links] + width
    joined = replace(
        second.with_columns(first.columns, first.cost, first.lower, first.upper, second.link),
        link=second.link[:, :0],
        random=random,
        integer=np.append(second.integer, first.integer),
        constant=first.constant + second.constant,
    )
    rows = sparse.hstack([sparse.csr_array((len(first.rows), width)), first.matrix])
    return joined.with_rows(first.rows, rows, first.row_lower, first.row_upper)
