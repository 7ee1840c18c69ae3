"""SDDP's policy: each stage's program, with cuts that approximate the future cost from below."""

import copy
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...core.arrays import Array
from ...core.errors import Unsolvable, describe
from ...models.convex import ConicStage
from ...models.stage import Kind, Sparse, Stage, selection
from ...sampling.distributions.scenarios import ScenarioSet
from ..forms.program import Evaluator, Program
from ..names import own_columns
from ..risk import NEUTRAL, RiskMeasure
from .convex_stage import ConvexStageProblem
from .integer_stage import IntegerStageProblem
from .lags import with_lags
from .process import Process
from .simulation import Simulation, mixed, unscaled_simulation
from .stage_problem import StageProblem, Tangents, rows_of_batch


class Outcomes(StrEnum):
    """What the cuts average over."""

    #: The cuts bound the model's own future cost.
    ALL = "all outcomes"
    #: They bound that of the problem on one sample of each stage.
    ONE_SAMPLE = "one sample"
    #: Each has a sample of its own, so they bound nothing for certain.
    FRESH_SAMPLES = "fresh samples"


@dataclass(frozen=True, eq=False)
class Support:
    """The problem that a policy's cuts were made for, beside its model."""

    risk: RiskMeasure = NEUTRAL
    outcomes: Outcomes = Outcomes.ALL
    #: With `ONE_SAMPLE`: the outcomes of each stage's own noise.
    sample: Mapping[int, ScenarioSet] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Paths:
    """A policy followed along paths of the graph, in the program's units. Each has a row a path."""

    decisions: list[Array]
    costs: Array
    noise: Array
    nodes: Array
    #: (scenarios, paths): the chance that each path lies behind a scenario's values.
    mixture: Sparse

    def simulation(self, program: Program) -> Simulation:
        return mixed(unscaled_simulation(program, self.decisions, self.costs), self.mixture)


class CutPolicy:
    """Decides stage by stage, seeing only what is known by then.

    `simulate` and `follow` work in the user's units, and all else in the program's. Users get
    it only inside a `solvers.Policy`.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.model, self.process = program, program.model, Process.of(program)
        self.graph = self.process.graph
        stages, self.origins = _chained(program.stages)
        stages, self.lags = with_lags(stages, self.process)
        self.columns = tuple(
            own_columns(self.model, t, stage.columns) for t, stage in enumerate(program.stages)
        )
        states = [later.linked for later in stages[1:]]
        states.append(np.arange(len(self.columns[0]) if program.convex else 0))
        self.stages = max(2, len(stages))
        sizes = [*self.graph.sizes[: self.stages - 1], 1]
        #: `problems[t][node]`. The last stage has no cuts, so its nodes share one problem.
        self.problems = [
            list(map(copy.copy, [stage_problem(stage, state, stages[t - 1])] * size))
            for t, (stage, state, size) in enumerate(zip(stages, states, sizes, strict=False))
        ]
        self._convex: Evaluator | None = None
        #: Whether the first decision is given.
        self.pinned = False
        #: Whoever hands a trained policy to the user sets it.
        self.support = Support()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_convex": None}

    def fork(self) -> Self:
        """A copy with the same cuts and its own solvers, to change or to use on another thread."""
        other = copy.copy(self)
        other.problems = [list(map(copy.copy, problems)) for problems in self.problems]
        return other

    def starting_at(self, x: Array) -> Self:
        """A fork whose first decision is x, in the user's units."""
        other, first = self.fork(), self.problems[0][0]
        x, columns, rows = self.program.scaled(x), first.stage.columns, first.stage.rows
        stage = Stage.of(columns, 0, rows, lower=x, upper=x, constant=self.program.first_cost(x))
        other.problems[0], other.pinned = [StageProblem(stage, first.state)], True
        return other

    @property
    def first_stage(self) -> int:
        """The first that decides anything."""
        return 0 if self.columns[0] else 1

    def needs_sample(self, n: int) -> bool:
        """Whether its cuts cannot use all outcomes, if a stage may have at most n."""
        return self.support.outcomes is not Outcomes.ALL or max(self.process.sizes) > n

    @property
    def cut_count(self) -> int:
        return sum(len(problem.cuts) for problems in self.problems for problem in problems)

    def problem(self, t: int, node: int) -> StageProblem:
        return self.problems[t][node % len(self.problems[t])]

    def evaluator(self, t: int, node: int = 0, count: float = np.inf) -> Evaluator:
        """Of the cost from stage t on, with the cuts in place of the future cost."""
        if t < len(self.problems):
            return self.problem(t, node).evaluator(count=count)
        assert self.program.convex is not None
        self._convex = self._convex or self.program.convex()
        return self._convex

    def tangents(
        self, t: int, node: int, states: Array, scenarios: Array, error: float = 0.0
    ) -> Tangents:
        """Of the cost from stage t on, at each state in each scenario."""
        if t < len(self.problems):
            return self.problem(t, node).tangents(states, scenarios, error)
        return Tangents.of(self.evaluator(t), states, scenarios, self.problems[0][0].state)

    def decide(
        self,
        t: int,
        states: Array,
        scenarios: Array,
        radius: float = np.inf,
        nodes: Array | int = 0,
        remember: bool = False,
    ) -> tuple[Array, Array, Array]:
        """For each row of `states` and `scenarios`: the decision, its cost and the cuts' future cost."""
        if t == len(self.problems):
            costs = self.evaluator(t).values(states[0], scenarios)  # A convex last stage.
            return states[:, :0], costs, np.zeros(len(states))
        stage = self.problems[t][0].stage
        if len(self.problems[t]) == 1:
            found = self.problems[t][0].solved(states, scenarios, radius, remember)
        else:
            nodes = np.broadcast_to(nodes, len(states))
            found = np.empty((len(states), len(stage.columns) + 2))
            for node in np.unique(nodes):
                with rows_of_batch(rows := np.flatnonzero(nodes == node)):
                    problem = self.problems[t][node]
                    found[rows] = problem.solved(states[rows], scenarios[rows], radius, remember)
        decisions, future, values = found[:, :-2], found[:, -2], found[:, -1]
        if not len(stage.entries(Kind.LOWER, Kind.UPPER)):
            # A state just outside its bounds could make the next stage infeasible.
            decisions = np.clip(decisions, stage.lower, stage.upper)
        return decisions, values - future, future

    def most_infeasible(
        self, t: int, states: Array, scenarios: Array, nodes: Array, row: int
    ) -> int:
        """The row with the largest violation at the node of `row`. Its cut is likely the deepest."""
        rows = np.flatnonzero(nodes == nodes[row])
        if 0 < t < len(self.problems) and len(rows) > 1:
            relaxed = self.problem(t, nodes[row]).relaxed.evaluator(per_row=True).elastic
            with suppress(Unsolvable):
                return int(rows[np.argmax(relaxed.values(states[rows], scenarios[rows]))])
        return row

    def simulate(self, scenarios: ArrayLike, x: ArrayLike | None = None) -> Simulation:
        """Follow the policy along each scenario, from its own first decision or from x."""
        return self.follow(self.model.checked_scenarios(scenarios), self.first_decision(x))

    def first_decision(self, x: ArrayLike | None = None) -> Array:
        """In the user's units: x once it is validated, or else the policy's own."""
        if x is not None:
            return self.model.checked_decision(x)
        first = self.decide(0, np.empty((1, 0)), np.zeros((1, len(self.model.names))))[0][0]
        return self.program.unscaled(first)

    def follow(self, rows: Array, start: Array) -> Simulation:
        """As `simulate`, for scenarios and a first decision that are already validated."""
        return self.paths(rows, start).simulation(self.program)

    def paths(self, rows: Array, start: Array) -> Paths:
        owners, nodes, chances = self.graph.infer_paths(rows)
        noise, start = self.process.innovations(rows)[owners], self.program.scaled(start)
        decisions = [np.tile(start, (len(noise), 1))]
        costs = [np.full(len(noise), self.program.first_cost(start))]
        for t in range(1, self.stages):
            try:
                decided, cost, _ = self.decide(t, decisions[-1], noise, nodes=nodes[:, t])
            except Unsolvable as error:
                at = error.scenario
                raise self.named(error, t, decisions[-1][at], noise[at]) from None
            decisions.append(decided)
            costs.append(cost)
        mixture = sparse.csr_array((chances, (owners, np.arange(len(owners)))))
        return Paths(decisions, np.column_stack(costs), noise, nodes, mixture)

    def named(self, error: Unsolvable, t: int, state: Array, scenario: Array) -> Unsolvable:
        """The error, reworded to name the stage, the decision before it and the scenario."""
        if t == 0:
            return error.about("The problem", ", whatever the first decision")
        width = len(names := self.columns[t - 1])
        before = describe(names, state[:width] * self.program.units[self.origins[t - 1][:width]])
        seen = np.flatnonzero(self.program.revealed <= t)
        values = self.process.values(scenario[None])[0]
        where = describe(tuple(self.model.names[j] for j in seen), values[seen])
        after = f" after the decision {before}," if names else ""
        number = t + 1 if self.columns[0] else t
        return error.about(f"Stage {number}", f"{after} in the scenario {where}")


def stage_problem(stage: Stage, state: Array, before: Stage) -> StageProblem:
    """The kind of problem that suits the stage. `before` is the stage that it links to."""
    if stage.integer.any():
        return IntegerStageProblem(stage, state, before)
    return (ConvexStageProblem if isinstance(stage, ConicStage) else StageProblem)(stage, state)


def _chained(stages: tuple[Stage, ...]) -> tuple[list[Stage], list[Array]]:
    """The stages, each linked only to the one before. Older columns are passed on as copies.

    Also returns, for each stage's columns, their positions among all the model's columns.
    """
    starts = np.cumsum([0, *(len(stage.columns) for stage in stages)])
    last_use = np.zeros(starts[-1], dtype=int)
    for t, stage in enumerate(stages):
        last_use[stage.linked] = t
    chained, origins, state_columns = [], [], np.empty(0, dtype=int)
    for t, stage in enumerate(stages):
        position = np.zeros(starts[t] + 1, dtype=int)
        position[state_columns] = np.arange(len(state_columns))
        random = stage.random.copy()
        links = random["kind"] == Kind.LINK
        random["column"][links] = position[random["column"][links]]
        stage = replace(stage, link=stage.link[:, state_columns], random=random)
        carried = state_columns[last_use[state_columns] > t]
        if count := len(carried):
            stage = stage.with_columns(["carried"] * count, 0, -np.inf, np.inf)
            copies = sparse.eye_array(count, len(stage.columns), k=len(stage.columns) - count)
            sources = -selection(position[carried], len(state_columns))
            stage = stage.with_rows(["carried"] * count, copies, 0, 0, sources)
        chained.append(stage)
        state_columns = np.concatenate([np.arange(starts[t], starts[t + 1]), carried])
        origins.append(state_columns)
    return chained, origins
