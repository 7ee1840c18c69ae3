"""The cost that follows a first-stage decision, for every kind of model."""

from dataclasses import field
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..models.base import Model
from ..models.convex import ConvexModel
from ..models.linear import LinearModel
from ..models.rule import RuleModel
from ..sampling.arrays import Array, chunks
from ..sampling.errors import InputError
from ..sampling.integrand import BatchedFunction, Integrand, describe
from ..sampling.progress import watch
from ..sampling.results import BULK, Result, number, record
from .evaluator import StageEvaluator, subgradients
from .highs import Unsolvable
from .nested import sddp
from .noise import StageNoise
from .policy import Evaluator, Policy
from .tree import whole_tree

# Beyond this many numbers, duals are worked out only if they are asked for.
_MOST_EAGER_DUALS = 2**24
_POLICY_OUTCOMES = 1024


def is_two_stage_linear(model: Model) -> bool:
    return isinstance(model, LinearModel) and len(model.stages) == 2


def is_multistage(model: Model) -> bool:
    return isinstance(model, LinearModel) and len(model.stages) > 2


def is_dear(model: Model) -> bool:
    """Whether a scenario takes a real solve, a thousand times the cost of a reused basis."""
    if not isinstance(model, LinearModel):
        return isinstance(model, ConvexModel)
    return model.has_integers or any(_needs_solver(model, t) for t in range(1, len(model.stages)))


@lru_cache(maxsize=64)
def _needs_solver(model: LinearModel, t: int) -> bool:
    solvers = StageEvaluator(model.stages[t]).solvers
    return any(solver.pool is None or len(solver.family.template.rows) > 20 for solver in solvers)


def first_stage_cost(model: Model, x: Array) -> float:
    if isinstance(model, LinearModel):
        return model.sign * float(model.stages[0].cost @ x + model.stages[0].constant)
    return model.sign * float(model.first_at(x)[0].value) if isinstance(model, ConvexModel) else 0.0


def cost_notes(model: Model) -> tuple[str, ...]:
    if is_multistage(model):
        return (
            "With more than two stages, a scenario's cost is what a trained policy spends on it "
            "after x.",
        )
    return ()


class Costs:
    """Q(x, ξ) in the model's own sense. It learns as it goes, so keep one for a whole study."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def at(self, x: Array) -> BatchedFunction:
        model = self.model
        if isinstance(model, RuleModel):
            return lambda scenarios: model.performance(x, scenarios)
        if isinstance(model, LinearModel) and is_multistage(model):
            if not model.stagewise_independent or model.has_integers:
                return _on_tree(model, x)
            policy = self._policy
            return lambda scenarios: policy.follow(scenarios, x).stage_costs[:, 1:].sum(axis=1)

        def cost(scenarios: Array) -> Array:
            try:
                return model.sign * self.evaluator.values(x, scenarios)
            except Unsolvable as error:
                raise _named(error, model, x, scenarios) from None

        return cost

    def integrand(self, x: Array) -> Integrand:
        return Integrand(self.at(x), self.model.distribution)

    @cached_property
    def evaluator(self) -> Evaluator:
        if isinstance(self.model, LinearModel):
            return StageEvaluator(self.model.stages[1])
        from .extensive import ConvexEvaluator

        assert isinstance(self.model, ConvexModel)
        return ConvexEvaluator(self.model)

    @cached_property
    def _policy(self) -> Policy:
        return _trained(self.model).fork()


@lru_cache(maxsize=8)
def _trained(model: Model) -> Policy:
    sizes = [noise.distribution.size for noise in StageNoise.of(model)]
    with watch():
        if all(size is not None and size <= _POLICY_OUTCOMES for size in sizes):
            training = sddp(model, seed=0)
        else:
            n = 64 if is_dear(model) else _POLICY_OUTCOMES
            training = sddp(model, sampler="sobol", n=n, seed=0, resample=False, iterations=40)
    assert training.policy is not None
    return training.policy


def _on_tree(model: LinearModel, x: Array) -> BatchedFunction:
    from .extensive import solve_tree

    tree = whole_tree(model)
    costs = model.sign * solve_tree(model, tree, x=x)[2]
    # Scenarios with the same values can differ in what is known when; they share their mean.
    values, index = np.unique(tree.values, axis=0, return_inverse=True)
    mass = np.maximum(np.bincount(index.ravel(), tree.weights), 1e-300)
    means = np.bincount(index.ravel(), tree.weights * costs) / mass
    known = {row.tobytes(): mean for row, mean in zip(values, means, strict=True)}

    def cost(scenarios: Array) -> Array:
        try:
            return np.array([known[row.tobytes()] for row in scenarios])
        except KeyError:
            raise InputError(f"A scenario is not on the tree of {model.name}.") from None

    return cost


def _named(error: Unsolvable, model: Model, x: Array, scenarios: Array) -> Unsolvable:
    return type(error)(
        f"The second stage is {error.word} at x = {describe(model.decision_names, x)}, "
        f"in the scenario {describe(model.names, scenarios[error.scenario])}."
    )


@record
class Recourse(Result):
    """Q(x, ξ) for each scenario, with its `duals` and its `subgradients` in x.

    A dual is the slope of the value in its row's right-hand side, whatever the row's sense.
    """

    values: Array
    _model: Model = field(metadata=BULK)
    _x: Array = field(metadata=BULK)
    _scenarios: Array = field(metadata=BULK)
    _duals: Array | None = field(default=None, metadata=BULK)

    @cached_property
    def duals(self) -> Array:
        model = self._model
        if (
            not isinstance(model, LinearModel)
            or is_multistage(model)
            or model.stages[1].integer.any()
        ):
            raise InputError(
                "Only a continuous, linear second stage of a two-stage model has duals."
            )
        if self._duals is not None:
            return self._duals
        return (
            model.sign
            * StageEvaluator(model.stages[1]).evaluate(self._x, self._scenarios, duals=True).duals
        )

    @cached_property
    def subgradients(self) -> Array:
        model = self._model
        if isinstance(model, ConvexModel) and not model.second.is_mixed_integer():
            return model.sign * Costs(model).evaluator.with_slopes(self._x, self._scenarios)[1]
        duals = self.duals
        assert isinstance(model, LinearModel)
        return subgradients(model.stages[1], duals, self._scenarios)

    def summary(self) -> str:
        low, mean, high = (number(float(f(self.values))) for f in (np.min, np.mean, np.max))
        if len(self.values) == 1:
            return f"In this scenario the recourse cost is {mean}."
        return (
            f"Over {len(self.values):,} scenarios the recourse cost averages {mean}, from {low} "
            f"to {high}."
        )

    def to_frame(self) -> pd.DataFrame:
        table = np.column_stack([self._scenarios, self.values])
        return pd.DataFrame(table, columns=[*self._model.names, "value"])


def recourse(model: Model, x: ArrayLike, scenarios: ArrayLike) -> Recourse:
    """Evaluate a decision on each row of `scenarios`."""
    decision, rows = model.checked_decision(x), model.checked_scenarios(scenarios)
    if isinstance(model, LinearModel) and is_two_stage_linear(model):
        stage = model.stages[1]
        eager = len(rows) * len(stage.rows) <= _MOST_EAGER_DUALS
        try:
            found = StageEvaluator(stage).evaluate(decision, rows, duals=eager)
        except Unsolvable as error:
            raise _named(error, model, decision, rows) from None
        values, duals = (
            (-found.values, -found.duals) if model.maximise else (found.values, found.duals)
        )
        return Recourse(values, model, decision, rows, duals if eager else None)
    integrand = Costs(model).integrand(decision)
    values = np.concatenate([integrand(rows[part]) for part in chunks(len(rows), len(model.names))])
    return Recourse(values, model, decision, rows)
