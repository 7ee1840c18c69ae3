"""A convex model through cvxpy itself, with expressions built for each scenario.

This is the slowest path, for the few atoms that have no parametrised conic form.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine import wraps

from ...core.arrays import Array
from ...core.errors import InputError, Unsolvable
from ...core.progress import checkpoint
from ...models.cvx.canonical import problem_of
from ...models.cvx.copying import Copier, constant, flattened, value_of
from ...models.cvx.statement import StatedStage, Statement
from ...models.layout import Layout, split
from ..execution.limits import NO_LIMITS, Limits
from ..execution.processes import stoppable
from ..names import Duals
from ..result import Optimum, Status
from ..risk import NEUTRAL, RiskMeasure
from .other_solvers import optimise, proved_bound
from .tree import Tree

MOST_CONVEX_SCENARIOS = 8192
# Beyond this a solve may take over a second, which is too long to keep a cancel waiting.
_QUICK_CONVEX_SCENARIOS = 128
_INACCURATE = "The solver calls this solution inaccurate: narrow the range of the model's numbers."
_UNSCALED = "This model is solved in its own units, so numbers far from 1 can also cause that."
#: The optimum, the costs of shape (scenarios, stages), and each stage's (scenarios, variables).
Plan = tuple[Optimum, Array, list[Array]]


def solve_convex(
    statement: Statement,
    tree: Tree,
    solver: str | None = None,
    risk: RiskMeasure = NEUTRAL,
    x: Array | None = None,
    limits: Limits = NO_LIMITS,
) -> Plan:
    """x fixes the first decision. The optimum's duals are those that `stated_duals` takes."""
    if len(tree.weights) > MOST_CONVEX_SCENARIOS:
        raise InputError(
            f"Through cvxpy, a model is solved on at most {MOST_CONVEX_SCENARIOS:,} scenarios: "
            "sample fewer."
        )
    work = partial(_solve_convex, statement, tree, solver, risk, x, limits)
    return work() if len(tree.weights) <= _QUICK_CONVEX_SCENARIOS else stoppable(work)


def _solve_convex(
    statement: Statement,
    tree: Tree,
    solver: str | None,
    risk: RiskMeasure,
    x: Array | None,
    limits: Limits,
) -> Plan:
    constraints, costs, solutions = [], [], []
    decided: list[list[tuple[Any, Any]]] = [[] if x is None else _numbers(statement.decisions, x)]
    for t, stage in enumerate(statement.stages):
        parents, decided, node_costs = decided, [], []
        solutions.append([])
        for path in np.unique(tree.nodes[:, t], return_index=True)[1]:
            checkpoint()
            earlier = parents[tree.nodes[path, t - 1] if t else 0]
            copy = Copier(earlier + _data(statement, t, tree.values[path]))
            node_costs.append(cp.reshape(copy(stage.cost), (1,), order="C"))
            constraints += copy(list(stage.constraints)) if t or x is None else []
            solutions[t].append(copy(list(stage.variables)))
            decided.append(earlier + [(leaf, copy(leaf)) for leaf in stage.variables])
        costs.append(cp.hstack(node_costs))
    by_path = [cost[nodes] for cost, nodes in zip(costs, tree.nodes.T, strict=True)]
    later = tree.weights @ sum(by_path[1:])
    if risk.weight:
        rows, z = risk.rows(tree.weights, tree.nodes), cp.hstack(costs[1:])
        new = cp.Variable(len(rows.cost), bounds=[rows.lower, np.inf])
        constraints.append(-rows.own @ z <= rows.added @ new)
        later = rows.weights @ z + rows.cost @ new
    problem = problem_of(costs[0] + later, constraints)
    try:
        value = optimise(problem, solver, limits)
    except Unsolvable as error:
        raise type(error)(f"{error} {_UNSCALED}") from None
    first = constraints[: len(statement.stages[0].constraints)]
    duals = _dual_values(first) if x is None and not problem.is_mixed_integer() else None
    best = Optimum(value, proved_bound(problem, solver), _values(solutions[0][0]), duals=duals)
    if problem.status != cp.OPTIMAL:
        best = replace(best, bound=-np.inf, status=Status.INACCURATE, notes=(_INACCURATE,))
    elif best.bound < value:
        best = replace(best, status=Status.FEASIBLE)
    pairs = zip(solutions, tree.nodes.T, strict=True)
    decisions = [np.array(list(map(_values, own)))[nodes] for own, nodes in pairs]
    return best, np.column_stack([cost.value for cost in by_path]).astype(float), decisions


def _dual_values(constraints: list[Any]) -> Array:
    return _values([leaf for constraint in constraints for leaf in constraint.dual_variables])


def stated_duals(stage: StatedStage, values: Array) -> Duals:
    """Each row of `values` has cvxpy's dual values for all the stage's constraints, side by side."""
    leaves = [leaf for constraint in stage.constraints for leaf in constraint.dual_variables]
    places = iter(split(leaves, np.arange(values.shape[1])))
    parts = [tuple((next(places), 1.0) for _ in c.dual_variables) for c in stage.constraints]
    return Duals(values, (), Layout({}, dict(zip(stage.ids, parts, strict=True)), stage.labels))


def _data(statement: Statement, stage: int, scenario: Array) -> list[tuple[Any, Any]]:
    for domain in statement.stages[stage].domains:
        domain.check(scenario[None])
    return _numbers(statement.random, scenario)


def _numbers(leaves: tuple[Any, ...], flat: Array) -> list[tuple[Any, Any]]:
    pairs = zip(leaves, split(leaves, flat), strict=False)
    return [(leaf, constant(leaf, value)) for leaf, value in pairs]


class ConvexEvaluator:
    """The second stage of a convex model, one scenario at a time."""

    def __init__(self, statement: Statement) -> None:
        self.statement = statement

    def values(self, x: Array, scenarios: Array) -> Array:
        return self.with_slopes(x, scenarios)[0]

    def with_slopes(self, x: Array, scenarios: Array) -> tuple[Array, Array]:
        values, slopes = np.empty(len(scenarios)), np.full((len(scenarios), len(x)), np.nan)
        for row, scenario in enumerate(scenarios):
            try:
                values[row], _, pin = self.solved(x, scenario)
            except Unsolvable as error:
                error.scenario = row
                raise
            if pin is not None and pin.dual_value is not None:
                slopes[row] = -np.asarray(pin.dual_value)
        return values, slopes

    def in_detail(
        self, x: Array, scenarios: Array, named_by: Layout
    ) -> tuple[dict[str, Array], Duals]:
        stage = self.statement.stages[1]
        copies = [self.solved(x, scenario)[1] for scenario in scenarios]
        duals = np.array([_dual_values(copy(list(stage.constraints))) for copy in copies])
        solutions = np.array([_values(copy(list(stage.variables))) for copy in copies])
        return named_by.named(solutions), stated_duals(stage, duals)

    def solved(self, x: Array, scenario: Array) -> tuple[float, Copier, Any]:
        """The value, the copy that was solved, and the constraint whose dual is the slope in x."""
        decisions, stage = self.statement.decisions, self.statement.stages[1]
        # A domain of their own would blur that dual, so the stand-ins only claim to have one.
        free = [cp.Variable(leaf.shape) for leaf in decisions]
        pairs = [(leaf, _like(leaf, one)) for leaf, one in zip(decisions, free, strict=True)]
        copy = Copier(pairs + _data(self.statement, 1, scenario))
        pins = [flattened(free) == x] if free else []
        problem = problem_of(copy(stage.cost), copy(list(stage.constraints)) + pins)
        return optimise(problem, None), copy, pins[0] if pins else None


def _values(leaves: list[Any]) -> Array:
    """Side by side, with NaN where the solver gave none."""
    found = [
        np.full(leaf.size, np.nan) if leaf.value is None else value_of(leaf) for leaf in leaves
    ]
    return np.concatenate([np.empty(0), *map(np.ravel, found)])


def _like(leaf: Any, variable: Any) -> Any:
    if leaf.is_nonneg():
        return wraps.nonneg_wrap(variable)
    return wraps.nonpos_wrap(variable) if leaf.is_nonpos() else variable
