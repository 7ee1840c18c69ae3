"""A policy: each stage's linear program, with cuts standing in for the cost of the future."""

import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from ...core.arrays import Array
from ...core.errors import describe
from ...core.results import Result, number, record
from ...models.stage import Kind, Stage, selection
from ..batch.evaluator import StageEvaluator
from ..forms.highs import Unsolvable
from ..forms.program import Evaluator, Program


@dataclass(frozen=True, eq=False)
class Cut:
    """future cost ≥ intercept + slope · x; or, for a feasibility cut, 0 ≥ the same."""

    slope: Array
    intercept: float
    feasibility: bool = False


class StageProblem:
    """One stage, whose last column is the future cost. Evaluators are rebuilt as cuts arrive."""

    def __init__(self, stage: Stage, state: Array) -> None:
        self.stage, self.state = stage, state
        self.cuts: list[Cut] = []
        self._built: dict[Any, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_built": {}}

    @property
    def sees_future(self) -> bool:
        """Whether its value bounds the whole remaining cost from below."""
        return any(not cut.feasibility for cut in self.cuts)

    def add(self, cut: Cut) -> bool:
        """Add the cut, unless a parallel one is already at least as high."""
        slack = 1e-10 * (1 + abs(cut.intercept))
        for old in self.cuts:
            parallel = (
                old.feasibility == cut.feasibility
                and np.abs(old.slope - cut.slope).max(initial=0) < 1e-12
            )
            if parallel and old.intercept >= cut.intercept - slack:
                return False
        self.cuts, self._built = [*self.cuts, cut], {}
        return True

    def evaluator(self, *, per_row: bool = False, radius: float = np.inf) -> StageEvaluator:
        """`radius` boxes the state in, for as long as the cuts leave the problem unbounded."""
        if radius not in self._built:
            self._built[radius] = self._with_cuts(radius)
        if (per_row, radius) not in self._built:
            self._built[per_row, radius] = StageEvaluator(self._built[radius], per_row=per_row)
        return self._built[per_row, radius]

    def _with_cuts(self, radius: float) -> Stage:
        lower, upper = self.stage.lower.copy(), self.stage.upper.copy()
        free_below, free_above = (
            self.state[np.isinf(bound[self.state])] for bound in (lower, upper)
        )
        lower[free_below] = np.minimum(upper[free_below], 0) - radius
        upper[free_above] = np.maximum(lower[free_above], 0) + radius
        reach = np.inf if self.sees_future else 0
        stage = replace(self.stage, lower=lower, upper=upper).with_columns(
            ["future"], 1, -reach, reach
        )
        if not self.cuts:
            return stage
        rows = [np.append(-cut.slope, not cut.feasibility) for cut in self.cuts]
        return stage.with_rows(
            ["cut"] * len(rows), np.array(rows), [c.intercept for c in self.cuts], np.inf
        )


@record
class Simulation(Result):
    """A policy followed along scenarios.

    Attributes
    ----------
    costs : ndarray
        The total in each scenario.
    stage_costs : ndarray
        A row for each scenario and a column for each stage.
    decisions : tuple of ndarray
        ``decisions[t][s]`` is stage t's decision in scenario s.
    columns : tuple of tuple of str
        The names of each stage's decisions.
    """

    costs: Array
    stage_costs: Array
    decisions: tuple[Array, ...]
    columns: tuple[tuple[str, ...], ...]

    def summary(self) -> str:
        return (
            f"The policy costs {number(self.costs.mean())} on average over {len(self.costs):,} "
            "scenarios."
        )

    def to_frame(self) -> pd.DataFrame:
        table = {"cost": self.costs}
        for t, (names, values) in enumerate(zip(self.columns, self.decisions, strict=True), 1):
            table |= {
                f"{name} (stage {t})": column for name, column in zip(names, values.T, strict=True)
            }
        return pd.DataFrame(table)


class CutPolicy:
    """Decides stage by stage, seeing only what is known by then.

    `simulate` and `follow` work in the user's units, and all else in the program's.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.model = program, program.model
        stages, self.origins = _chained(program.stages)
        self.columns = tuple(stage.columns for stage in program.stages)
        states = [later.linked for later in stages[1:]]
        states.append(np.arange(len(self.columns[0]) if program.convex else 0))
        self.problems = [
            StageProblem(stage, state) for stage, state in zip(stages, states, strict=True)
        ]
        self.stages = max(2, len(stages))
        self._convex: Evaluator | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_convex": None}

    def fork(self) -> Self:
        """The same cuts with solvers of its own, for another thread or a later change."""
        twin = copy.copy(self)
        twin.problems = [copy.copy(problem) for problem in self.problems]
        return twin

    def evaluator(self, t: int) -> Evaluator:
        """The cost from stage t on, as far as the cuts know it."""
        if t < len(self.problems):
            return self.problems[t].evaluator()
        assert self.program.convex is not None
        self._convex = self._convex or self.program.convex()
        return self._convex

    def decide(
        self, t: int, states: Array, scenarios: Array, radius: float = np.inf
    ) -> tuple[Array, Array, Array]:
        """For each row: the decision, its cost now, and the cuts' estimate of the cost to come."""
        if t == len(self.problems):
            return (
                states[:, :0],
                self.evaluator(t).values(states[0], scenarios),
                np.zeros(len(states)),
            )
        problem = self.problems[t]
        found = problem.evaluator(per_row=True, radius=radius).evaluate(
            states, scenarios, solutions=True
        )
        decisions, future = found.solutions[:, :-1], found.solutions[:, -1]
        if not len(problem.stage.entries(Kind.LOWER, Kind.UPPER)):
            # A state just outside its bounds could make the next stage infeasible.
            decisions = np.clip(decisions, problem.stage.lower, problem.stage.upper)
        return decisions, found.values - future, future

    def simulate(self, scenarios: ArrayLike, x: ArrayLike | None = None) -> Simulation:
        """Follow the policy along each scenario, from its own first decision or from x."""
        rows = self.model.checked_scenarios(scenarios)
        start = (
            self.program.unscaled(self.decide(0, np.empty((1, 0)), rows[:1])[0][0])
            if x is None
            else self.model.checked_decision(x)
        )
        return self.follow(rows, start)

    def follow(self, rows: Array, start: Array) -> Simulation:
        first, start = self.problems[0].stage, self.program.scaled(start)
        decisions = [np.tile(start, (len(rows), 1))]
        costs = [np.full(len(rows), first.cost @ start + first.constant)]
        for t in range(1, self.stages):
            try:
                decided, cost, _ = self.decide(t, decisions[-1], rows)
            except Unsolvable as error:
                raise self.named(
                    error, t, decisions[-1][error.scenario], rows[error.scenario]
                ) from None
            decisions.append(decided)
            costs.append(cost)
        stage_costs = self.model.sign * self.program.cost_unit * np.column_stack(costs)
        own = tuple(self._own(t, decisions[t]) for t in range(len(self.columns)))
        return Simulation(stage_costs.sum(axis=1), stage_costs, own, self.columns)

    def _own(self, t: int, states: Array) -> Array:
        """Stage t's decisions in the user's units, without the copies that it only hands on."""
        width = len(self.columns[t])
        return states[..., :width] * self.program.units[self.origins[t][:width]]

    def named(self, error: Unsolvable, t: int, state: Array, scenario: Array) -> Unsolvable:
        if t == 0:
            return type(error)(f"The problem is {error.word}, whatever the first decision.")
        before = describe(self.columns[t - 1], self._own(t - 1, state))
        where = describe(self.model.names, scenario)
        return type(error)(
            f"Stage {t + 1} is {error.word} after the decision {before}, in the scenario {where}."
        )


def _chained(stages: tuple[Stage, ...]) -> tuple[list[Stage], list[Array]]:
    """The same stages, each linked only to the one before; older columns are handed on in copies.

    Also returns, for each stage's columns, their positions among all the model's columns.
    """
    starts = np.cumsum([0, *(len(stage.columns) for stage in stages)])
    last_use = np.zeros(starts[-1], dtype=int)
    for t, stage in enumerate(stages):
        last_use[stage.linked] = t
    chained, origins, held = [], [], np.empty(0, dtype=int)
    for t, stage in enumerate(stages):
        position = np.zeros(starts[t] + 1, dtype=int)
        position[held] = np.arange(len(held))
        random = stage.random.copy()
        links = random["kind"] == Kind.LINK
        random["column"][links] = position[random["column"][links]]
        stage = replace(stage, link=stage.link[:, held], random=random)
        carried = held[last_use[held] > t]
        if count := len(carried):
            stage = stage.with_columns(["carried"] * count, 0, -np.inf, np.inf)
            copies = sparse.eye_array(count, len(stage.columns), k=len(stage.columns) - count)
            sources = -selection(position[carried], len(held))
            stage = stage.with_rows(["carried"] * count, copies, 0, 0, sources)
        chained.append(stage)
        held = np.concatenate([np.arange(starts[t], starts[t + 1]), carried])
        origins.append(held)
    return chained, origins
