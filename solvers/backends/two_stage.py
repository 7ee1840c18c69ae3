"""Linear models of two stages."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...core.arrays import Array, chunks
from ...core.errors import Infeasible, InputError, SolverError, Unbounded, Unsolvable
from ...core.progress import relayed
from ...core.seeds import Seed
from ...models.stage import Kind
from ...sampling.base import Sampler
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.integrand import DOMAIN_ERRORS, Integrand
from ..batch.evaluator import StageEvaluator, subgradients
from ..forms.conflicts import conflict_at
from ..forms.linear import solve_linear
from ..forms.program import Program
from ..forms.tree import Tree, deterministic_equivalent, fits
from ..lshaped.budget import OverBudget, budget_for
from ..lshaped.integer import applies, reachable, solve_integer
from ..lshaped.loop import solve_lshaped
from ..names import Duals, layout_of
from ..result import Optimum, Status
from ..tolerances import CLEAR
from .base import Method
from .linear import LinearBackend

# Beyond this many numbers, duals are worked out only if they are asked for.
_MOST_EAGER_DUALS = 2**24
_UNPROVED = "The L-shaped method could not prove an optimum, so the extensive form was solved."


class TwoStageBackend(LinearBackend):
    @staticmethod
    def _suits(stage_count: int) -> bool:
        return stage_count == 2

    @cached_property
    def evaluator(self) -> StageEvaluator:
        return StageEvaluator(self.program.stages[1])

    def _rescale(self, program: Program) -> None:
        super()._rescale(program)
        vars(self).pop("evaluator", None)  # It was built in the old units.

    @property
    def unit(self) -> float:
        """From a scaled cost to the user's, in the model's own sense."""
        return self.model.sign * self.program.cost_unit

    def costs(self, x: Array, scenarios: Array) -> Array:
        return self.unit * self.evaluator.values(self.program.scaled(x), scenarios)

    def integrand(self, x: Array) -> Integrand:
        return Integrand(_BlockCosts(self, x), self.model.distribution, partial(self.attempted, x))

    def attempted(self, x: Array, scenarios: Array, excused: Any = DOMAIN_ERRORS) -> Array:
        with suppress(Unsolvable):
            return self.costs(x, scenarios)
        values, near = np.full(len(scenarios), np.inf), self._violations(x, scenarios) == 0
        values[near] = super().attempted(x, scenarios[near], excused)
        return values

    def infeasibility(self, x: Array, scenarios: Array) -> Array:
        violations = self._violations(x, scenarios)
        near = violations == 0
        if near.any():
            violations[near] = CLEAR * super().infeasibility(x, scenarios[near])
        return violations

    def _violations(self, x: Array, scenarios: Array) -> Array:
        """The least total violation of the scaled rows, where it is beyond doubt; otherwise 0."""
        try:
            violations = self.evaluator.elastic.values(self.program.scaled(x), scenarios)
        except Unsolvable:
            return np.zeros(len(scenarios))
        return np.where(violations > CLEAR, violations, 0.0)

    def _cause(self, error: Unsolvable, x: Array, scenario: Array) -> str:
        if not isinstance(error, Infeasible):
            return ""
        conflict = conflict_at(self.program, self.program.scaled(x), scenario)
        return conflict and f": {conflict}"

    def evaluate(self, x: Array, scenarios: Array) -> tuple[Array, Array | None]:
        eager = self.has_duals and len(scenarios) * len(self.stages[1].rows) <= _MOST_EAGER_DUALS
        return self._evaluate(x, scenarios, eager)

    def _evaluate(self, x: Array, scenarios: Array, duals: bool) -> tuple[Array, Array | None]:
        self._suit(ScenarioSet(scenarios, np.broadcast_to(1.0, len(scenarios))))
        try:
            found = self.evaluator.evaluate(self.program.scaled(x), scenarios, duals=duals)
        except Unsolvable as error:
            raise self.named(error, x, scenarios) from None
        values, prices = found.values, found.duals
        values *= self.unit
        if duals and ((units := self.unit / self.program.row_units(1)) != 1).any():
            prices *= units
        return values, prices if duals else None

    def duals(self, x: Array, scenarios: Array) -> Array:
        found = self._evaluate(x, scenarios, True)[1] if self.has_duals else None
        return super().duals(x, scenarios) if found is None else found

    def subgradients(self, x: Array, scenarios: Array) -> Array:
        return subgradients(self.stages[1], self.duals(x, scenarios), scenarios)[:, : len(x)]

    def in_detail(self, x: Array, scenarios: Array) -> tuple[dict[str, Array], Duals | None]:
        self._suit(ScenarioSet.equally_likely(scenarios))
        program, stage = self.program, self.stages[1]
        found = self.evaluator.evaluate(
            program.scaled(x), scenarios, duals=self.has_duals, solutions=True
        )
        layout = layout_of(self.model, 1, stage.columns)
        named = layout.named(found.solutions * program.units[len(self.stages[0].columns) :])
        if not self.has_duals:
            return named, None
        slopes = found.duals * (program.cost_unit / program.row_units(1))
        return named, Duals.from_slopes(slopes, stage, layout)

    def solve(
        self, given: ScenarioSet | None, sampler: Sampler | None, n: int, seed: Seed, how: Method
    ) -> Optimum:
        if given is not None:
            self._suit(given)
        return super().solve(given, sampler, n, seed, how)

    def solved(self, outcomes: ScenarioSet, how: Method, start: Array | None = None) -> Optimum:
        if not self.model.decision_names:
            costs = self.model.sign * self.integrand(np.empty(0))(outcomes.values)
            value = self.stages[0].constant + how.risk.value(costs, outcomes.weights)
            return Optimum(value, value, np.empty(0), method="evaluation")
        notes = ()
        if budget := self._budget(len(outcomes.weights), how):
            try:
                found = self._by_cuts(outcomes, how, start, budget)
                if found.status is not Status.INACCURATE or not self._fits(outcomes):
                    return found
                notes = (_UNPROVED,)
            except OverBudget:
                pass
            except (SolverError, Unbounded) as error:
                # A relaxation that is unbounded may still have no solution in whole numbers.
                if not (
                    self._fits(outcomes) and (self.has_integers or isinstance(error, SolverError))
                ):
                    raise
                notes = (_UNPROVED,)
        found = self._extensive(Tree.fan(outcomes.merged()), how)
        return replace(found, notes=(*notes, *found.notes))

    def _budget(self, count: int, how: Method) -> float:
        """The work that cuts may do before the extensive form is solved instead."""
        possible = applies(self.stages, how.risk)
        if how.name != "lshaped":
            return budget_for(self.frame, count) if possible and not how.extensive else 0
        if not possible:
            raise InputError(
                f"{self.model.name} has integer recourse, and cuts would silently relax it unless "
                "every decision that it depends on is binary and there is no CVaR: use the method "
                "extensive."
            )
        return math.inf

    def _fits(self, outcomes: ScenarioSet) -> bool:
        return fits(self.frame, [1, len(outcomes.weights)])

    def _by_cuts(
        self, outcomes: ScenarioSet, how: Method, start: Array | None, budget: float
    ) -> Optimum:
        program = self.program
        method = "integer lshaped" if self.has_integers else "lshaped"

        def reported(found: Optimum) -> Optimum:
            return self._reported(program, replace(found, method=method))

        with relayed(wrap=reported):
            if self.has_integers:
                return reported(solve_integer(program, outcomes, how.risk, how.limits, budget))
            start = None if start is None else program.scaled(start)
            return reported(
                solve_lshaped(program, outcomes, how.risk, how.limits, budget, start)[0]
            )

    def upper_bound(self, x: Array, outcomes: ScenarioSet, how: Method) -> float:
        if not self.stages[1].integer.any():
            return super().upper_bound(x, outcomes, how)
        program, distinct = self.program, outcomes.merged()
        until = how.limits.share(0.6).deadline
        return program.cost_unit * reachable(program, distinct, program.scaled(x), how.risk, until)

    def lower_bound(self, outcomes: ScenarioSet) -> float:
        """Jensen's: where the relaxation's cost is convex in the scenario, that of the mean."""
        second = self.stages[1]
        if second.derived is not None or len(second.entries(Kind.COST, Kind.MATRIX)):
            return -np.inf
        mean = ScenarioSet(outcomes.mean.values, outcomes.weights.sum(keepdims=True))
        whole = deterministic_equivalent(self.frame, Tree.fan(mean)).whole
        return self.frame.cost_unit * solve_linear(whole).bound


@dataclass(frozen=True, eq=False)
class _BlockCosts:
    """Q(x, ·) as a batched function that also offers its `terms`, one for each block."""

    backend: TwoStageBackend
    x: Array

    def __call__(self, scenarios: Array) -> Array:
        try:
            return self.backend.costs(self.x, scenarios)
        except Unsolvable as error:
            raise self.backend.named(error, self.x, scenarios) from None

    @cached_property
    def terms(self) -> "_Terms | None":
        distribution, derived = self.backend.model.distribution, self.backend.stages[1].derived
        count, inputs = len(distribution.names), []
        ends = np.cumsum([len(part.inputs) for part in distribution.parts], dtype=int)
        part_of = np.empty(count, dtype=int)
        for index, columns in enumerate(distribution.columns):
            part_of[columns] = index
        owner = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
        for used in self.backend.evaluator.block_variables():
            if derived is not None and (used >= count).any():
                used = np.append(used[used < count], derived.variables)
            inputs.append(np.flatnonzero(np.isin(owner, part_of[used])))
        separable = all(len(own) < distribution.dimension for own in inputs)
        return _Terms(self.backend, self.x, inputs) if separable else None


@dataclass(frozen=True, eq=False)
class _Terms:
    """Term k depends only on the coordinates `inputs[k]` of the cube."""

    backend: TwoStageBackend
    x: Array
    inputs: list[Array]

    def __call__(self, scenarios: Array) -> Array:
        backend, found = self.backend, []
        for rows in chunks(len(scenarios), len(self.inputs), 2**16):
            try:
                found.append(
                    backend.evaluator.block_values(backend.program.scaled(self.x), scenarios[rows])
                )
            except Unsolvable as error:
                raise backend.named(error, self.x, scenarios[rows]) from None
        return backend.unit * np.vstack(found)
