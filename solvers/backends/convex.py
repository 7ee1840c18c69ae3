"""Convex models that are not linear, solved as extensive forms or by cuts.

Most are compiled once to conic data, for `conic/`. One that cannot be has an `obstacle`, and cvxpy
builds each of its problems (`forms/convex.py`).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, cast

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, InputError, Unsolvable
from ...core.seeds import Seed
from ...models.base import Model
from ...models.convex import ConicStage, ConvexModel
from ...models.layout import names_of
from ...models.stage import ENTRY, Kind, Stage, entry
from ...sampling.base import Sampler
from ...sampling.distributions.scenarios import ScenarioSet
from ..conic.causes import conflict, explained
from ..conic.cones import Cones, rotated
from ..conic.evaluator import ConicBatch, ConicEvaluator
from ..conic.extensive import MOST_ENTRIES, after_decision, extensive_form, path_costs
from ..conic.optimum import solve_conic
from ..conic.program import in_conic_units
from ..forms.linear import INACCURATE
from ..forms.mixed_integer import BIG_M
from ..forms.pilot import typical_scenarios
from ..forms.program import Program
from ..forms.scaling import TYPICAL_TERM, TYPICAL_VALUE, Scaling, extremes, power_of_two
from ..forms.tree import Tree, entry_count
from ..multistage.simulation import Simulation, by_path, simulation
from ..names import Duals
from ..result import Optimum
from ..risk import NEUTRAL, RiskMeasure
from .base import AUTO, Backend, Method
from .multistage import SddpBackend

_PATHS_THROUGH_CVXPY = 1024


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

    @property
    def frame(self) -> Program:
        return _program(self.model)

    @property
    def _evaluator(self) -> Any:
        return _through_cvxpy(self.model) if self.model.obstacle else ConicEvaluator(self.frame)

    def costs(self, x: Array, scenarios: Array) -> Array:
        return self.model.sign * self._evaluator.with_slopes(x, scenarios)[0]

    def in_detail(self, x: Array, scenarios: Array) -> tuple[dict[str, Array], Duals | None]:
        named, duals = self._evaluator.in_detail(x, scenarios, self.model.layouts[1])
        return named, None if self.model.statement.stages[1].has_integers else duals

    def _cause(self, error: Unsolvable, x: Array, scenario: Array) -> str:
        if self.model.obstacle or not isinstance(error, Infeasible):
            return ""
        cause = conflict(after_decision(self.frame, x), Tree.path(scenario, self.stage_count))[0]
        return cause and f": {cause}"

    def subgradients(self, x: Array, scenarios: Array) -> Array:
        if self.multistage or self.model.statement.stages[1].has_integers:
            return super().subgradients(x, scenarios)
        return self.model.sign * self._evaluator.with_slopes(x, scenarios)[1]

    def wait_and_see(self, scenarios: Array) -> Array:
        if self.model.obstacle:
            return super().wait_and_see(scenarios)
        try:
            return ConicBatch(self.frame, scenarios).values
        except Unsolvable as error:
            tree = Tree.path(scenarios[error.scenario], self.stage_count)
            raise explained(error, self.frame, tree) from None

    def first_stage_duals(self, found: Optimum) -> Duals | None:
        if found.duals is None:
            return None
        if self.model.obstacle:
            return self._evaluator.stated_duals(0, found.duals[None])
        return Duals.from_slopes(found.duals[None], self.model.stages[0], self.model.layouts[0])

    def _decomposition(self) -> Program:
        """In units from a few typical scenarios. After a linear first stage the second is only an
        evaluator, which is quicker on many scenarios."""
        if (first := (model := self.model).linear_first) is None:
            return super()._decomposition() if model.obstacle else _in_typical_units(model)
        typical = ScenarioSet.equally_likely(typical_scenarios(model.distribution))
        conic = extensive_form(self.frame, Tree.fan(typical))
        columns = power_of_two(conic.sizes[: len(first.columns)] / TYPICAL_VALUE)
        cost = float(power_of_two(conic.cost_size / TYPICAL_TERM))
        scaling = Scaling(power_of_two(abs(first.matrix) @ columns), columns, cost)
        noise = ((model.distribution, np.arange(len(model.names))),)
        convex, stages = partial(ConicEvaluator, self.frame, scaling), scaling.applied([first])
        return Program(model, stages, noise, model.revealed, convex=convex, scaling=scaling)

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
        model = self.model
        if (restated := _for_risk(model, how.risk)).obstacle:
            return _through_cvxpy(model, how).solve(tree).optimum
        found = _extensive_optimum(_program(restated), tree, how)
        first = ConicStage.around(restated.stages[0])
        if found.notes and found.notes[0] in (INACCURATE, BIG_M):
            found = replace(found, notes=(f"{found.notes[0]} {extremes(model.stages)}",))
        x = found.x[: len(first.cost)].clip(first.lower, first.upper)[: len(model.decision_names)]
        if found.duals is None:
            return replace(found, x=x)
        # Under CVaR the stage has more rows than the model's own, so go by the user's constraints.
        slopes = found.duals[: len(first.rows)] @ Cones.of(first).rotation
        duals = np.full(len(model.stages[0].rows), np.nan)
        for key, parts in model.layouts[0].constraints.items():
            restated_parts = restated.layouts[0].constraints[key]
            for (own, _), (rows, _) in zip(parts, restated_parts, strict=True):
                duals[own] = slopes[rows]
        return replace(found, x=x, duals=duals)


class ConvexStagesBackend(SddpBackend, ConvexBackend):  # pyright: ignore[reportIncompatibleMethodOverride]
    @classmethod
    def accepts(cls, model: Model) -> bool:
        return isinstance(model, ConvexModel) and len(model.statement.stages) > 2

    @property
    def stage_obstacle(self) -> str:  # pyright: ignore[reportIncompatibleVariableOverride]
        if self.model.obstacle:
            return f"it is not linear, and {self.model.obstacle}"
        return "it is not linear, and has integer variables" if self.has_integers else ""

    @property
    def program(self) -> Program:  # pyright: ignore[reportIncompatibleVariableOverride]
        return _in_typical_units(self.model)

    def fits(self, node_counts: Sequence[int]) -> bool:
        if self.model.obstacle:
            return node_counts[-1] <= _PATHS_THROUGH_CVXPY
        return entry_count(self.frame, node_counts) <= MOST_ENTRIES

    def on_tree(self, tree: Tree, how: Method) -> Optimum:
        found = self._on_tree(tree, how)
        return replace(found, notes=(*found.notes, self.path))

    def plan(self, tree: Tree, x: Array | None = None, risk: RiskMeasure = NEUTRAL) -> Simulation:
        # The conic form of nested risk keeps the first stage in, and so finds the best x again.
        model, risk, x = self.model, risk.strictly_monotone, None if risk.weight else x
        if (restated := _for_risk(model, risk)).obstacle:
            _, costs, solutions, _ = _through_cvxpy(model, Method(risk=risk)).solve(tree, x)
            columns = [tuple(names_of(stage.variables)) for stage in model.statement.stages]
        else:
            costs, solutions = _along_paths(_program(restated), tree, x, risk)
            columns = [stage.columns for stage in model.stages]
        if x is not None:
            solutions[0] = np.tile(x, (len(costs), 1))
            costs[:, 0] = model.sign * self.first_stage_cost(x)
        return simulation(model, columns, solutions, costs)


def _through_cvxpy(model: ConvexModel, how: Method = AUTO) -> Any:
    from ..forms.convex import CvxpyForm  # cvxpy takes a second to import.

    return CvxpyForm(model.statement, how.solver, how.risk, how.limits)


def _extensive_optimum(program: Program, tree: Tree, how: Method) -> Optimum:
    try:
        return solve_conic(extensive_form(program, tree, how.risk), how.solver, how.limits)
    except Unsolvable as error:
        raise explained(error, program, tree) from None


def _along_paths(
    program: Program, tree: Tree, x: Array | None, risk: RiskMeasure
) -> tuple[Array, Any]:
    """The costs, of shape (paths, stages), and each stage's decisions: (paths, its columns).

    With x fixed, the subtrees of the second stage's nodes are independent, and are solved one by one.
    """
    program = program if x is None else after_decision(program, x)
    stages, roots = cast(tuple[ConicStage, ...], program.stages), tree.nodes[:, int(x is not None)]
    solutions = [np.empty((len(roots), len(stage.columns))) for stage in stages]
    for node in np.unique(roots):
        part = tree.part(paths := roots == node)
        v = _extensive_optimum(program, part, Method(risk=risk)).x
        for own, decisions in zip(solutions, by_path(stages, part, v), strict=True):
            own[paths] = decisions
    costs = [path_costs(stage, tree.values, y) for stage, y in zip(stages, solutions, strict=True)]
    return np.column_stack(costs), solutions


@lru_cache(maxsize=32)
def _program(model: ConvexModel) -> Program:
    """A model with no conic data gets empty stages, which are enough to build its trees."""
    stages = model.stages or (Stage.of([], 0),) * len(model.statement.stages)
    stages = tuple(_with_random_costs_listed(rotated(stage)) for stage in stages)
    return Program(model, stages, (), model.revealed)


def _with_random_costs_listed(stage: ConicStage) -> ConicStage:
    """`random` tells all who ask what a stage's cost depends on, so a product gets an entry of 0."""
    products = stage.quadratic[stage.quadratic["variable"] >= 0]
    listed = [entry(Kind.COST, j, column=i, factor=0) for i, _, j, _ in products.tolist()]
    return replace(stage, random=np.append(stage.random, np.array(listed, dtype=ENTRY)))


@lru_cache(maxsize=32)
def _in_typical_units(model: ConvexModel) -> Program:
    scenarios = typical_scenarios(model.distribution)
    return in_conic_units(_program(model), scenarios, model.statement.first_cost)


def _for_risk(model: ConvexModel, risk: RiskMeasure) -> ConvexModel:
    """CVaR puts each scenario's cost into a row, so it needs cones in place of squares."""
    quadratic = risk.weight and any(len(ConicStage.around(s).quadratic) for s in model.stages)
    return _with_linear_costs(model) if quadratic else model


@lru_cache(maxsize=8)
def _with_linear_costs(model: ConvexModel) -> ConvexModel:
    from ...models.cvx.algebra import Unreadable
    from ...models.cvx.stages import compiled

    try:
        found = compiled(model.statement.renewed(), quadratic=False)
    except Unreadable as error:
        return replace(model, stages=(), obstacle=str(error))
    return replace(model, stages=found.stages, layouts=found.layouts)
