"""Convex models that are not linear: as conic data where they have any, or else through cvxpy."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.seeds import Seed, child, generator
from ...models.base import Model
from ...models.convex import ConvexModel
from ...models.stage import Stage
from ...sampling.base import Sampler
from ...sampling.distributions.distribution import Distribution
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.integrand import Integrand
from ..conic.cuts import scaled_program
from ..conic.evaluator import ConicEvaluator
from ..conic.extensive import ConicProgram
from ..forms.by_name import Duals, across
from ..forms.highs import Infeasible, Unsolvable
from ..forms.limits import NO_LIMITS, OutOfTime
from ..forms.pilot import typical_scenarios
from ..forms.program import Program
from ..forms.scaling import extremes
from ..forms.tree import Tree
from ..multistage.noise import StageNoise
from .base import Backend, Method, Optimum

_PILOT_SCENARIOS = 16
_UNUSUAL = 2**10
_NO_DECISION = "The time limit passed before any decision was found: raise it."


class ConvexBackend(Backend):
    model: ConvexModel

    def __init__(self, model: ConvexModel) -> None:
        self.model, stated = model, model.statement.stages
        self.stages = (model.linear_first or Stage.of(model.decision_names, 0, lower=-np.inf),)
        self.stage_count = len(stated)
        self.has_integers = any(stage.has_integers for stage in stated)
        # No cuts are shared beyond two stages, so everything there happens on the tree.
        self.stagewise_independent = not self.multistage

    @classmethod
    def accepts(cls, model: Model) -> bool:
        return isinstance(model, ConvexModel)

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

    def integrand(self, x: Array) -> Integrand:
        if not self.multistage:
            return super().integrand(x)
        rows_of, costs, _ = self._after(x)
        return Integrand(
            lambda rows: self.model.sign * costs[rows_of(rows)], self.model.distribution
        )

    def _after(self, x: Array) -> tuple[Callable[[Array], list[int]], Array, list[Array]]:
        """On the whole tree: where to find a scenario, its cost after x, and the later decisions."""
        if self.model.distribution.size is None:
            raise InputError(
                f"{self.model.name} is not linear and has more than two stages, so its costs are "
                "only known on a finite tree: give it discrete distributions."
            )
        tree = self._tree(self.model.distribution.support())
        known = {row.tobytes(): at for at, row in enumerate(tree.values + 0.0)}

        def rows_of(scenarios: Array) -> list[int]:
            try:
                return [known[row.tobytes()] for row in scenarios + 0.0]
            except KeyError:
                raise InputError(f"A scenario is not on the tree of {self.model.name}.") from None

        if not self.model.obstacle:
            return rows_of, *_usual(self.model).after(tree, x)
        from ..forms.convex import solve_convex

        found = solve_convex(self.model.statement, tree, x=x)
        return rows_of, found.later, found.solutions[1:]

    def in_detail(self, x: Array, scenarios: Array) -> tuple[dict[str, Array], Duals | None]:
        layouts = self.model.layouts
        if self.multistage:
            rows_of, _, solutions = self._after(x)
            pairs = zip(layouts[1:], solutions, strict=True)
            return across([{}, *(one.named(own[rows_of(scenarios)]) for one, own in pairs)]), None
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
        if model.linear_first is None or self.multistage:
            return super()._decomposition()
        program = replace(self._frame, stages=self.stages, convex=partial(_evaluator, model))
        return scaled_program(program, _usual(model).sizes)

    @cached_property
    def _frame(self) -> Program:
        """What trees are built from. It has no noise if some distribution spans two stages."""
        model, distribution = self.model, self.model.distribution
        pairs = list(zip(distribution.parts, distribution.columns, strict=True))
        noise = []
        if not any(np.ptp(model.revealed[columns]) for _, columns in pairs):
            for t in range(1, self.stage_count):
                own = [(part, c) for part, c in pairs if model.revealed[c[0]] == t]
                columns = np.concatenate([np.empty(0, dtype=int), *(c for _, c in own)])
                noise.append((Distribution([part for part, _ in own]), columns))
        stages = model.stages or (Stage.of([], 0),) * self.stage_count
        return Program(model, stages, tuple(noise), model.revealed)

    def _tree(self, paths: ScenarioSet) -> Tree:
        paths = paths.merged()
        return Tree.of_paths(self._frame, paths) if self.multistage else Tree.fan(paths)

    def solve(
        self, given: ScenarioSet | None, sampler: Sampler | None, n: int, seed: Seed, how: Method
    ) -> Optimum:
        if self.multistage and how.risk.weight:
            raise InputError(
                f"Beyond two stages CVaR needs a linear model, which {self.model.name} is not."
            )
        if not self.multistage or sampler is None:
            found = super().solve(given, sampler, n, seed, how)
        elif self._frame.noise:
            tree = self._sampled_tree(sampler, n, seed)
            found = replace(self._on_tree(tree, how), count=len(tree.weights))
        else:
            paths = sampler.sample(
                Integrand(_no_costs, self.model.distribution), n, generator(seed)
            )
            found = super().solve(paths, None, n, seed, how)
        notes = [self.path]
        if self.multistage and (given is not None or (sampler and not self._frame.noise)):
            notes.append(
                "Paths share a decision only while their values agree, so on a tree with few "
                "branches the decisions can see too far ahead."
            )
        return replace(found, notes=(*found.notes, *notes))

    def _sampled_tree(self, sampler: Sampler, n: int, seed: Seed) -> Tree:
        stages = [
            noise.sampled(sampler, n, _no_costs, child(seed, t)).merged()
            for t, noise in enumerate(StageNoise.of(self._frame))
        ]
        counts = [math.prod(len(s.weights) for s in stages[:t]) for t in range(self.stage_count)]
        if not self.model.obstacle:
            _usual(self.model).check_size(counts)
        return Tree.product(self._frame, stages)

    def _optimum(self, outcomes: ScenarioSet, how: Method, start: Array | None) -> Optimum:
        try:
            return self._on_tree(self._tree(outcomes), how)
        except OutOfTime:
            return self._in_a_hurry(outcomes, how)

    def _on_tree(self, tree: Tree, how: Method) -> Optimum:
        if how.name == "lshaped":
            raise InputError(f"{self.model.name} is not linear: use the method extensive.")
        model, width = self.model, len(self.model.decision_names)
        if (program := _conic_for(model, tree.values, bool(how.risk.weight))) is None:
            from ..forms.convex import solve_convex

            value, _, solutions = solve_convex(model.statement, tree, how.solver, how.risk)
            return Optimum(value, solutions[0][0], "extensive")
        try:
            found = program.solve(tree, how.solver, how.risk, how.limits)
        except OutOfTime:
            if self.multistage:
                raise InputError(_NO_DECISION) from None
            raise
        doubtful = found.bound is not None and found.notes
        notes = (*found.notes, extremes(model.stages)) if doubtful else found.notes
        return Optimum(found.value, found.v[:width], "extensive", 1, notes, bound=found.bound)

    def _in_a_hurry(self, outcomes: ScenarioSet, how: Method) -> Optimum:
        """An interior point is no decision until the end, so one comes from a few scenarios."""
        if self.has_integers:
            raise InputError(_NO_DECISION)
        few = outcomes.values[:: -(-len(outcomes.weights) // _PILOT_SCENARIOS)]
        unhurried = replace(how, limits=NO_LIMITS)
        x = self._on_tree(self._tree(ScenarioSet.equally_likely(few)), unhurried).x
        notes = (
            f"The time ran out, so this decision is the best for {len(few)} of the scenarios.",
        )
        try:
            later = how.risk.of(self.model.sign * self.costs(x, outcomes.values), outcomes.weights)
        except Infeasible:
            later, notes = math.inf, (*notes, "It does not suit every scenario.")
        value = self.model.sign * self.first_stage_cost(x) + later
        return Optimum(value, x, "extensive", 1, notes, bound=-math.inf)


def _no_costs(scenarios: Array) -> Array:
    raise InputError(
        "This sampler needs the costs, which a convex model of more than two stages only has once "
        "it is solved: choose a point set, such as sobol."
    )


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
