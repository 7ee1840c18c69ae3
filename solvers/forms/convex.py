"""A convex model through cvxpy itself, with a copy of each stage's expressions for each node.

This is the slowest path, for the few atoms that have no parametrised conic form.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine import wraps

from ...core.arrays import Array
from ...core.errors import InputError, Unsolvable
from ...core.progress import checkpoint
from ...models.cvx.canonical import problem_of
from ...models.cvx.copying import Copier, constant, flattened, value_of
from ...models.cvx.statement import StatedStage, Statement
from ...models.layout import Layout, NamedValues, split
from ..execution.limits import NO_LIMITS, Limits
from ..execution.processes import stoppable
from ..names import Duals
from ..result import Optimum, Status
from ..risk import NEUTRAL, RiskMeasure
from .linear import INACCURATE
from .other_solvers import optimise, proved_bound
from .tree import Tree

MOST_CONVEX_SCENARIOS = 8192
# Beyond this a solve may take over a second, which is too long to keep a cancel waiting.
_QUICK_CONVEX_SCENARIOS = 128
_UNSCALED = "This model is solved in its own units, so numbers far from 1 can also cause that."


class Plan(NamedTuple):
    #: Its duals are the first stage's as `stated_duals` takes them, or else those of a fixed x.
    optimum: Optimum
    #: Shape (scenarios, stages).
    costs: Array
    #: For each stage, its variables side by side: (scenarios, entries).
    decisions: list[Array]
    #: The dual values of the very last node's constraints.
    last_duals: Array


@dataclass(frozen=True, eq=False)
class CvxpyForm:
    statement: Statement
    solver: str | None = None
    risk: RiskMeasure = NEUTRAL
    limits: Limits = NO_LIMITS

    def solve(self, tree: Tree, x: Array | None = None) -> Plan:
        """A given x is fixed, and then the first stage's cost and constraints do not count."""
        if (count := len(tree.weights)) > MOST_CONVEX_SCENARIOS:
            raise InputError(
                f"Through cvxpy, a model is solved on at most {MOST_CONVEX_SCENARIOS:,} scenarios: "
                "sample fewer."
            )
        quick = count <= _QUICK_CONVEX_SCENARIOS
        return self._solve(tree, x) if quick else stoppable(partial(self._solve, tree, x))

    def _solve(self, tree: Tree, x: Array | None) -> Plan:
        constraints, costs, variables, decided = [], [], [], [[]]
        for t, stage in enumerate(self.statement.stages):
            nodes, parents, decided = [], decided, []
            for path in np.unique(tree.nodes[:, t], return_index=True)[1]:
                earlier = parents[tree.nodes[path, t - 1] if t else 0]
                free = t or x is None
                nodes.append(
                    self._copy(t, earlier, tree.values[path]) if free else _fixed(stage, x)
                )
                decided.append([*earlier, *zip(stage.variables, nodes[-1][2], strict=True)])
            costs.append(cp.hstack([cp.reshape(node[0], (1,), order="C") for node in nodes]))
            constraints += [node[1] for node in nodes]
            variables.append([node[2] for node in nodes])
        by_path = [cost[nodes] for cost, nodes in zip(costs, tree.nodes.T, strict=True)]
        later, rules = tree.weights @ sum(by_path[1:]), [one for own in constraints for one in own]
        if self.risk.weight:
            rows, z = self.risk.rows(tree.weights, tree.nodes), cp.hstack(costs[1:])
            new = cp.Variable(len(rows.cost), bounds=[rows.lower, np.inf])
            rules.append(-rows.own @ z <= rows.added @ new)
            later = rows.weights @ z + rows.cost @ new
        problem = problem_of(costs[0] + later, rules)
        try:
            value = optimise(problem, self.solver, self.limits)
        except Unsolvable as error:
            raise type(error)(f"{error} {_UNSCALED}") from None
        duals = None if problem.is_mixed_integer() else _dual_values(constraints[0])
        bound = proved_bound(problem, self.solver)
        status = Status.FEASIBLE if bound < value else Status.OPTIMAL
        best = Optimum(value, bound, _values(variables[0][0]), status, duals)
        if problem.status != cp.OPTIMAL:
            best = replace(best, bound=-np.inf, status=Status.INACCURATE, notes=(INACCURATE,))
        pairs = zip(variables, tree.nodes.T, strict=True)
        decisions = [np.array(list(map(_values, own)))[nodes] for own, nodes in pairs]
        spent = np.column_stack([cost.value for cost in by_path]).astype(float)
        return Plan(best, spent, decisions, _dual_values(constraints[-1]))

    def _copy(self, t: int, earlier: list[Any], scenario: Array) -> list[Any]:
        """A node's cost, constraints and variables. `earlier` pairs variables with their copies."""
        checkpoint()
        stage, random = self.statement.stages[t], self.statement.random
        for domain in stage.domains:
            domain.check(scenario[None])
        data = zip(random, split(random, scenario), strict=False)
        copy = Copier(earlier + [(leaf, constant(leaf, value)) for leaf, value in data])
        return copy([stage.cost, list(stage.constraints), list(stage.variables)])

    def with_slopes(self, x: Array, scenarios: Array) -> tuple[Array, Array]:
        """The second stage's costs, and their slopes in x."""
        found = [plan.optimum for plan in self._each(x, scenarios)]
        slopes = [np.nan * x if one.duals is None else -one.duals for one in found]
        return np.array([one.value for one in found]), np.array(slopes)

    def in_detail(self, x: Array, scenarios: Array, layout: Layout) -> tuple[NamedValues, Duals]:
        plans = list(self._each(x, scenarios))
        duals = self.stated_duals(1, np.array([one.last_duals for one in plans]))
        return layout.named(np.vstack([plan.decisions[1] for plan in plans])), duals

    def stated_duals(self, t: int, values: Array) -> Duals:
        """Each row of `values` has cvxpy's dual values for a stage's constraints, side by side."""
        stage = self.statement.stages[t]
        leaves = [leaf for constraint in stage.constraints for leaf in constraint.dual_variables]
        places = iter(split(leaves, np.arange(values.shape[1])))
        parts = [tuple((next(places), 1.0) for _ in c.dual_variables) for c in stage.constraints]
        return Duals(values, (), Layout({}, dict(zip(stage.ids, parts, strict=True)), stage.labels))

    def _each(self, x: Array, scenarios: Array) -> Iterator[Plan]:
        for row, scenario in enumerate(scenarios):
            try:
                yield self.solve(Tree.path(scenario, 2), x)
            except Unsolvable as error:
                error.scenario = row
                raise


def _fixed(stage: StatedStage, x: Any) -> list[Any]:
    """A first stage that costs nothing, with one equation whose dual gives the slope in x."""
    free = [cp.Variable(leaf.shape) for leaf in stage.variables]
    # A sign constraint would take part of that dual, so the stand-ins only claim to have a sign.
    signed = list(map(_signed_like, stage.variables, free))
    return [cp.Constant(0), [flattened(free) == x] if free else [], signed]


def _signed_like(leaf: Any, variable: Any) -> Any:
    if leaf.is_nonneg():
        return wraps.nonneg_wrap(variable)
    return wraps.nonpos_wrap(variable) if leaf.is_nonpos() else variable


def _dual_values(constraints: list[Any]) -> Array:
    return _values([leaf for constraint in constraints for leaf in constraint.dual_variables])


def _values(leaves: list[Any]) -> Array:
    """Side by side, with NaN where the solver gave none."""
    found = [np.full(one.size, np.nan) if one.value is None else value_of(one) for one in leaves]
    return np.concatenate([np.empty(0), *map(np.ravel, found)])
