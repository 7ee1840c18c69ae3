"""A convex model through cvxpy: its extensive form, and its second stage scenario by scenario."""

from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.progress import checkpoint
from ...models.convex import flattened, restated, split, twin
from ...sampling.distributions.scenarios import ScenarioSet
from .cvar import NEUTRAL, MeanCVaR
from .extensive import optimise, risk_expression
from .highs import Unsolvable
from .stoppable import stoppable

MOST_CONVEX_SCENARIOS = 8192
# Beyond this a solve may take over a second, which is too long to keep a cancel waiting.
_QUICK_CONVEX_SCENARIOS = 128


def solve_convex(
    model: Any, outcomes: ScenarioSet, solver: str | None = None, risk: MeanCVaR = NEUTRAL
) -> tuple[float, Array]:
    if len(outcomes.weights) > MOST_CONVEX_SCENARIOS:
        raise InputError(
            f"A model that is not linear is solved on at most {MOST_CONVEX_SCENARIOS:,} scenarios: "
            "sample fewer."
        )
    work = partial(_solve_convex, model, outcomes, solver, risk)
    return work() if len(outcomes.weights) <= _QUICK_CONVEX_SCENARIOS else stoppable(work)


def _solve_convex(
    model: Any, outcomes: ScenarioSet, solver: str | None, risk: MeanCVaR
) -> tuple[float, Array]:
    own = [twin(leaf) for leaf in model.decisions]
    shared = dict(zip(map(id, model.decisions), own, strict=True))
    first, constraints = restated(model.first, shared)
    later = []
    for scenario in outcomes.values:
        checkpoint()
        data = [cp.Constant(value) for value in checked_values(model, scenario)]
        cost, more = restated(
            model.second, shared | dict(zip(map(id, model.parameters), data, strict=True))
        )
        later.append(cp.reshape(cost, (1,), order="C"))
        constraints += more
    cost = first + risk_expression(cp.hstack(later), outcomes.weights, risk)
    value = optimise(cp.Problem(cp.Minimize(cost), constraints), solver)
    return value, np.asarray(flattened(own).value, dtype=float)


def checked_values(model: Any, scenario: Array) -> list[Array]:
    """A scenario as one value for each Parameter, inside the domain that convexity relied on."""
    values = split(model.parameters, scenario)
    for leaf, value in zip(model.parameters, values, strict=True):
        if not np.allclose(leaf.project(value), value, rtol=0, atol=1e-10):
            raise InputError(
                f"The distribution gives {leaf.name()} the value {value}, outside the domain "
                "that the Parameter declares: truncate the distribution."
            )
    return values


class ConvexEvaluator:
    """The second stage of a convex model, one scenario at a time, compiled once."""

    def __init__(self, model: Any) -> None:
        self.model = model
        # x is pinned by a constraint, whose dual is the subgradient. Its own domain would blur
        # that.
        own = [cp.Variable(leaf.shape) for leaf in model.decisions]
        self.random = [twin(leaf) for leaf in model.parameters]
        self.x = cp.Parameter(len(model.decision_names))
        for stand_ins in (
            own,
            [twin(leaf, integer=False, boolean=False) for leaf in model.decisions],
        ):
            leaves = map(id, [*model.decisions, *model.parameters])
            cost, constraints = restated(
                model.second, dict(zip(leaves, [*stand_ins, *self.random], strict=True))
            )
            self.pin = flattened(stand_ins) == self.x
            self.problem = cp.Problem(cp.Minimize(cost), [*constraints, self.pin])
            if self.problem.is_dcp():
                break

    def values(self, x: Array, scenarios: Array) -> Array:
        return self.with_slopes(x, scenarios)[0]

    def with_slopes(self, x: Array, scenarios: Array) -> tuple[Array, Array]:
        values, slopes = np.empty(len(scenarios)), np.full((len(scenarios), len(x)), np.nan)
        self.x.value = x
        for row, scenario in enumerate(scenarios):
            for leaf, value in zip(self.random, checked_values(self.model, scenario), strict=True):
                leaf.value = value
            try:
                values[row] = optimise(self.problem, None)
            except Unsolvable as error:
                error.scenario = row
                raise
            if self.pin.dual_value is not None:
                slopes[row] = -np.asarray(self.pin.dual_value)
        return values, slopes
