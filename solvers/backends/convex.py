"""Convex models that are not linear: as conic data where they have any, or else through cvxpy."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, InputError, Unsolvable
from ...core.seeds import Seed
from ...models.base import Model
from ...models.convex import ConvexModel
from ...models.layout import names_of
from ...models.stage import Stage
from ...sampling.base import Sampler
from ...sampling.distributions.scenarios import ScenarioSet
from ..conic.cuts import scaled_program
from ..conic.evaluator import ConicEvaluator
from ..conic.extensive import ConicProgram
from ..forms.pilot import typical_scenarios
from ..forms.program import Program
from ..forms.scaling import extremes
from ..forms.tree import Tree
from ..multistage.simulation import Simulation, simulation
from ..names import Duals
from ..result import Optimum, Status
from ..risk import NEUTRAL, RiskMeasure
from .base import Backend, Method
from .staged import StagedBackend

_PATHS_THROUGH_CVXPY = 1024
_UNUSUAL = 2**10
_INACCURATE = "The solver calls this solution inaccurate: narrow the range of the model's numbers."


class ConvexBackend(Backend):
    model: ConvexModel

    def __init__(self, model: ConvexModel) -> None:
        self.model, stated = model, model.statement.stages
        self.stages = (model.linear_first or Stage.of(model.decision_names, 0, lower=-np.inf),)
        self.stage_count = len(stated)
        self.has_integers = any(stage.has_integers for stage in stated)

    @classmethod
    def accepts(cls, model: Model) -> bool:
        return isinstance(model, ConvexModel) and len(model.statement.stages) == 2

    @property
    def expensive(self) -> bool:
        return True

    @property
    def path(self) -> str:
        if self.model.obstacle:
            return (
                f"This model took the slowest path, a cvxpy problem for each scenario, because "
                f"{self.model.obstacle}."
            )
        return (
            "This model took the convex path, which is slower than the linear one, because of "
            f"{self.model.statement.curved_term()}."
        )

    def first_stage_cost(self, x: Array) -> float:
        if (first := self.model.linear_first) is not None:
            return self.model.sign * float(first.cost @ x + first.constant)
        return self.model.sign * self.model.statement.first_cost(x)

    def costs(self, x: Array, scenarios: Array) -> Array:
        return self.model.sign * _evaluator(self.model, scenarios).values(x, scenarios)

    def in_detail(self, x: Array, scenarios: Array) -> tuple[dict[str, Array], Duals | None]:
        layouts = self.model.layouts
        named, duals = _evaluator(self.model, scenarios).in_detail(x, scenarios, layouts[1])
        return named, None if self.model.statement.stages[1].has_integers else duals

    def _cause(self, error: Unsolvable, x: Array, scenario: Array) -> str:
        if self.model.obstacle or not isinstance(error, Infeasible):
            return ""
        cause = _conic(self.model, scenario[None]).conflict_at(x, scenario)
        return cause and f": {cause}"

    def subgradients(self, x: Array, scenarios: Array) -> Array:
        if self.multistage or self.model.statement.stages[1].has_integers:
            return super().subgradients(x, scenarios)
        return self.model.sign * _evaluator(self.model, scenarios).with_slopes(x, scenarios)[1]

    def wait_and_see(self, scenarios: Array) -> Array:
        if self.model.obstacle:
            return super().wait_and_see(scenarios)
        return _conic(self.model, scenarios).wait_and_see(scenarios)

    def _decomposition(self) -> Program:
        model = self.model
        if model.linear_first is None:
            return super()._decomposition()
        noise = ((model.distribution, np.arange(len(model.names))),)
        program = Program(
            model, self.stages, noise, model.revealed, convex=partial(_evaluator, model)
        )
        return scaled_program(program, _usual(model).sizes)

    def solve(
        self, given: ScenarioSet | None, sampler: Sampler | None, n: int, seed: Seed, how: Method
    ) -> Optimum:
        found = super().solve(given, sampler, n, seed, how)
        return replace(found, notes=(*found.notes, self.path))

    def solved(self, outcomes: ScenarioSet, how: Method, start: Array | None = None) -> Optimum:
        return self._on_tree(Tree.fan(outcomes.merged()), how)

    def _on_tree(self, tree: Tree, how: Method) -> Optimum:
        if how.name == "lshaped":
            raise InputError(f"{self.model.name} is not linear: use the method extensive.")
        model, width = self.model, len(self.model.decision_names)
        if (program := _conic_for(model, tree.values, bool(how.risk.weight))) is None:
            from ..forms.convex import solve_convex

            best = solve_convex(model.statement, tree, how.solver, how.risk)
            plain = Optimum(best.value, best.value, best.solutions[0][0])
            doubt = {"bound": -math.inf, "status": Status.INACCURATE, "notes": (_INACCURATE,)}
            return plain if best.accurate else replace(plain, **doubt)
        found = program.solve(tree, how.solver, how.risk, how.limits)
        doubtful = found.bound is not None and found.notes
        notes = (*found.notes, extremes(model.stages)) if doubtful else found.notes
        if found.bound is None:
            return Optimum(found.value, found.value, found.v[:width], notes=notes)
        return Optimum(found.value, found.bound, found.v[:width], Status.FEASIBLE, notes=notes)


class ConvexStagesBackend(StagedBackend, ConvexBackend):
    """Beyond two stages no cuts are shared, so everything happens on a tree."""

    obstacle = "it is not linear"

    @classmethod
    def accepts(cls, model: Model) -> bool:
        return isinstance(model, ConvexModel) and len(model.statement.stages) > 2

    @property
    def frame(self) -> Program:
        return _frame(self.model)

    def _decomposition(self) -> Program:
        raise InputError(
            f"Beyond two stages cuts need a linear model, which {self.model.name} is not: solve it "
            "on its scenario tree, with solve."
        )

    def fits(self, node_counts: Sequence[int]) -> bool:
        if self.model.obstacle:
            return node_counts[-1] <= _PATHS_THROUGH_CVXPY
        return _usual(self.model).fits(node_counts)

    def on_tree(self, tree: Tree, how: Method) -> Optimum:
        found = self._on_tree(tree, how)
        return replace(found, notes=(*found.notes, self.path))

    def plan(self, tree: Tree, x: Array | None = None, risk: RiskMeasure = NEUTRAL) -> Simulation:
        # The conic form of nested risk keeps the first stage in, and so finds the best x again.
        model, risk, x = self.model, risk.strictly_monotone, None if risk.weight else x
        if (program := _conic_for(model, tree.values, bool(risk.weight))) is None:
            from ..forms.convex import solve_convex

            _, costs, solutions, _ = solve_convex(model.statement, tree, None, risk, x)
            columns = [tuple(names_of(stage.variables)) for stage in model.statement.stages]
        else:
            costs, solutions = program.along(tree, x, risk)
            columns = [stage.columns for stage in model.stages]
        if x is not None:
            solutions[0], costs[:, 0] = (
                np.tile(x, (len(costs), 1)),
                model.sign * self.first_stage_cost(x),
            )
        return simulation(model, columns, solutions, costs)


@lru_cache(maxsize=32)
def _frame(model: ConvexModel) -> Program:
    stages = model.stages or (Stage.of([], 0),) * len(model.statement.stages)
    return Program(model, stages, (), model.revealed)


def _evaluator(model: ConvexModel, scenarios: Array | None = None) -> Any:
    if model.obstacle:
        from ..forms.convex import ConvexEvaluator

        return ConvexEvaluator(model.statement)
    program = _usual(model) if scenarios is None else _conic(model, scenarios)
    return ConicEvaluator(program.templates, program.sizes)


@lru_cache(maxsize=32)
def _typical(model: ConvexModel) -> Array:
    return typical_scenarios(model.distribution)


@lru_cache(maxsize=32)
def _usual(model: ConvexModel) -> ConicProgram:
    return ConicProgram.of(model.stages, _typical(model), model.names)


def _suited(model: ConvexModel, scenarios: Array) -> Array:
    """The distribution's typical scenarios, unless these are all of quite another size."""
    usual, given = (np.abs(rows).max(axis=0) for rows in (_typical(model), scenarios))
    unusual = (given > _UNUSUAL * usual).any() or (
        given.any() and (_UNUSUAL * given <= usual).all()
    )
    return scenarios if unusual else _typical(model)


def _conic(model: ConvexModel, scenarios: Array) -> ConicProgram:
    typical = _suited(model, scenarios)
    if typical is scenarios:
        return ConicProgram.of(model.stages, scenarios, model.names)
    return _usual(model)


def _conic_for(model: ConvexModel, scenarios: Array, averse: bool) -> ConicProgram | None:
    """CVaR puts each scenario's cost into a row, so it needs cones in place of squares."""
    if model.obstacle or not averse:
        return None if model.obstacle else _conic(model, scenarios)
    stages = _with_linear_costs(model.statement)
    return ConicProgram.of(stages, _suited(model, scenarios), model.names) if stages else None


@lru_cache(maxsize=8)
def _with_linear_costs(statement: Any) -> tuple[Stage, ...]:
    from ...models.cvx.algebra import Unreadable
    from ...models.cvx.stages import compiled

    try:
        return compiled(statement.renewed(), quadratic=False).stages
    except Unreadable:
        return ()
