"""A convex model through cvxpy itself, with expressions built for each scenario.

This is the slowest path, for the few atoms that have no parametrised conic form.
"""

from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine import wraps

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.progress import checkpoint
from ...models.cvx.copying import Copier, constant, flattened
from ...models.cvx.statement import Statement
from ...models.layout import split
from .cvar import NEUTRAL, MeanCVaR
from .extensive import optimise, risk_expression
from .highs import Unsolvable
from .stoppable import stoppable
from .tree import Tree

MOST_CONVEX_SCENARIOS = 8192
# Beyond this a solve may take over a second, which is too long to keep a cancel waiting.
_QUICK_CONVEX_SCENARIOS = 128


def solve_convex(
    statement: Statement,
    tree: Tree,
    solver: str | None = None,
    risk: MeanCVaR = NEUTRAL,
    x: Array | None = None,
) -> tuple[float, Array, Array]:
    """The value, the first decision, which x fixes, and each scenario's cost after it."""
    if len(tree.weights) > MOST_CONVEX_SCENARIOS:
        raise InputError(
            f"Through cvxpy, a model is solved on at most {MOST_CONVEX_SCENARIOS:,} scenarios: "
            "sample fewer."
        )
    work = partial(_solve_convex, statement, tree, solver, risk, x)
    return work() if len(tree.weights) <= _QUICK_CONVEX_SCENARIOS else stoppable(work)


def _solve_convex(
    statement: Statement, tree: Tree, solver: str | None, risk: MeanCVaR, x: Array | None
) -> tuple[float, Array, Array]:
    constraints, costs = [], []
    decided: list[list[tuple[Any, Any]]] = [[] if x is None else _numbers(statement.decisions, x)]
    for t, stage in enumerate(statement.stages):
        parents, decided, node_costs = decided, [], []
        for path in np.unique(tree.nodes[:, t], return_index=True)[1]:
            checkpoint()
            earlier = parents[tree.nodes[path, t - 1] if t else 0]
            copy = Copier(earlier + _data(statement, t, tree.values[path]))
            node_costs.append(cp.reshape(copy(stage.cost), (1,), order="C"))
            constraints += copy(list(stage.constraints)) if t or x is None else []
            decided.append(earlier + [(leaf, copy(leaf)) for leaf in stage.variables])
        costs.append(cp.hstack(node_costs)[tree.nodes[:, t]] if t else node_costs[0])
    cost = costs[0] + risk_expression(sum(costs[1:]), tree.weights, risk)
    value = optimise(cp.Problem(cp.Minimize(cost), constraints), solver)
    own = [variable for _, variable in decided[0][: len(statement.decisions)]]
    decision = np.asarray(flattened(own).value, dtype=float) if own else np.empty(0)
    return value, decision, np.sum([cost.value for cost in costs[1:]], axis=0)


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

    def solved(self, x: Array, scenario: Array) -> tuple[float, Copier, Any]:
        """The value, the copy that was solved, and the constraint whose dual is the slope in x."""
        decisions, stage = self.statement.decisions, self.statement.stages[1]
        # A domain of their own would blur that dual, so the stand-ins only claim to have one.
        free = [cp.Variable(leaf.shape) for leaf in decisions]
        pairs = [(leaf, _like(leaf, one)) for leaf, one in zip(decisions, free, strict=True)]
        copy = Copier(pairs + _data(self.statement, 1, scenario))
        pins = [flattened(free) == x] if free else []
        problem = cp.Problem(cp.Minimize(copy(stage.cost)), copy(list(stage.constraints)) + pins)
        return optimise(problem, None), copy, pins[0] if pins else None


def _like(leaf: Any, variable: Any) -> Any:
    if leaf.is_nonneg():
        return wraps.nonneg_wrap(variable)
    return wraps.nonpos_wrap(variable) if leaf.is_nonpos() else variable
