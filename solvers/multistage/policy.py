"""A policy: each stage's linear program, with cuts standing in for the cost of the future."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...core.arrays import Array
from ...core.errors import Unsolvable, describe
from ...models.stage import Kind, Stage, selection
from ..batch.evaluator import StageEvaluator, elastic
from ..forms.program import Evaluator, Program
from ..forms.tree import with_decision
from ..names import own_columns
from ..tolerances import HUGE_BOUND, ROUNDING, SOLVER, TIGHT
from .lags import with_lags
from .process import Process
from .simulation import Simulation, mixed, unscaled_simulation

# The next cut makes every basis stale, so for fewer solves than this none is worth keeping.
_FEW_SOLVES = 200
_MOST_KNOWN = 2**14
#: A state this large, once scaled, probably rests on a bound that was not meant to bind.
HUGE_STATE = HUGE_BOUND / 10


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
        #: By state and noise: the values and solutions that a pass over the whole tree found.
        self._known: dict[bytes, Array] = {}
        self._inputs: tuple[Array, Array] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_built": {}, "_known": dict(self._known)}

    @property
    def sees_future(self) -> bool:
        """Whether its value bounds the whole remaining cost from below."""
        return any(not cut.feasibility for cut in self.cuts)

    def rules_out(self, x: Array) -> bool:
        broken = (cut.slope @ x + cut.intercept > SOLVER for cut in self.cuts if cut.feasibility)
        return any(broken)

    def add(self, cut: Cut) -> bool:
        """Add the cut, unless a parallel one is already at least as high."""
        slack = TIGHT * (1 + abs(cut.intercept))
        for old in self.cuts:
            parallel = (
                old.feasibility == cut.feasibility
                and np.abs(old.slope - cut.slope).max(initial=0) < ROUNDING
            )
            if parallel and old.intercept >= cut.intercept - slack:
                return False
        self.cuts, self._built, self._known = [*self.cuts, cut], {}, {}
        return True

    def evaluator(
        self, *, per_row: bool = False, radius: float = np.inf, count: float = np.inf
    ) -> StageEvaluator:
        """For about `count` solves. `radius` boxes the state in, while the cuts leave it unbounded."""
        if radius not in self._built:
            self._built[radius] = self.with_cuts(radius)
        reuse = count > _FEW_SOLVES or not self.cuts
        if (key := (per_row, radius, reuse)) not in self._built:
            self._built[key] = StageEvaluator(self._built[radius], per_row=per_row, reuse=reuse)
        return self._built[key]

    def solved(self, states: Array, scenarios: Array, radius: float, remember: bool) -> Array:
        """For each row, the solution and then its value.

        Cuts can tie where the true costs do not, so a choice that was checked is made again.
        """
        if len(states) > _MOST_KNOWN or not (remember or self._known or len(states) <= _FEW_SOLVES):
            return self._solved(states, scenarios, radius)
        if self._inputs is None:
            self._inputs = self.stage.linked, self.stage.variables(scenarios.shape[1])
        linked, used = self._inputs
        seen = np.hstack([states[:, linked].round(9), scenarios[:, used]]) + 0.0
        keys, known = [row.tobytes() for row in seen], self._known if radius == np.inf else {}
        new = {key: row for row, key in enumerate(keys) if key not in known}
        if not remember or len(known) > _MOST_KNOWN:
            known = {key: known[key] for key in keys if key not in new}
        if rows := list(new.values()):
            with _among(np.array(rows)):
                known.update(
                    zip(new, self._solved(states[rows], scenarios[rows], radius), strict=True)
                )
        return np.array([known[key] for key in keys])

    def _solved(self, states: Array, scenarios: Array, radius: float) -> Array:
        self._built["solves"] = count = self._built.get("solves", 0) + len(states)
        evaluator = self.evaluator(per_row=True, radius=radius, count=count)
        found = evaluator.evaluate(states, scenarios, solutions=True)
        return np.column_stack([found.solutions, found.values])

    def with_cuts(self, radius: float = np.inf) -> Stage:
        lower, upper = self.stage.lower.copy(), self.stage.upper.copy()
        below, above = (
            self.state[np.abs(side[self.state]) >= HUGE_STATE] for side in (lower, upper)
        )
        lower[below] = np.maximum(lower[below], np.minimum(upper[below], 0) - radius)
        upper[above] = np.minimum(upper[above], np.maximum(lower[above], 0) + radius)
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


class CutPolicy:
    """Decides stage by stage, seeing only what is known by then.

    `simulate` and `follow` work in the user's units, and all else in the program's.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.model, self.process = program, program.model, Process.of(program)
        self.graph = self.process.graph
        stages, self.origins = _chained(program.stages)
        stages = with_lags(stages, self.process)
        self.columns = tuple(
            own_columns(self.model, t, stage.columns) for t, stage in enumerate(program.stages)
        )
        states = [later.linked for later in stages[1:]]
        states.append(np.arange(len(self.columns[0]) if program.convex else 0))
        self.stages = max(2, len(stages))
        #: For each stage, one for each node of the graph. The last stage has no cuts to differ in.
        self.problems = [
            [StageProblem(stage, state) for _ in range(size if t < self.stages - 1 else 1)]
            for t, (stage, state, size) in enumerate(
                zip(stages, states, self.graph.sizes, strict=False)
            )
        ]
        self._convex: Evaluator | None = None
        #: Whether the first decision is given.
        self.pinned = False

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_convex": None}

    def fork(self) -> Self:
        """The same cuts with solvers of its own, for another thread or a later change."""
        twin = copy.copy(self)
        twin.problems = [list(map(copy.copy, problems)) for problems in self.problems]
        return twin

    def starting_at(self, x: Array) -> Self:
        """A fork whose first decision is x, in the user's units."""
        twin, first = self.fork(), self.problems[0][0]
        stage = with_decision(self.program, first.stage, self.program.scaled(x))
        twin.problems[0], twin.pinned = [StageProblem(stage, first.state)], True
        return twin

    def problem(self, t: int, node: int) -> StageProblem:
        return self.problems[t][node % len(self.problems[t])]

    def evaluator(self, t: int, node: int = 0, count: float = np.inf) -> Evaluator:
        """The cost from stage t on, as far as the cuts know it."""
        if t < len(self.problems):
            return self.problem(t, node).evaluator(count=count)
        assert self.program.convex is not None
        self._convex = self._convex or self.program.convex()
        return self._convex

    def decide(
        self,
        t: int,
        states: Array,
        scenarios: Array,
        radius: float = np.inf,
        nodes: Array | int = 0,
        remember: bool = False,
    ) -> tuple[Array, Array, Array]:
        """For each row: the decision, its cost now, and the cuts' estimate of the cost to come."""
        if t == len(self.problems):
            return (
                states[:, :0],
                self.evaluator(t).values(states[0], scenarios),
                np.zeros(len(states)),
            )
        stage = self.problems[t][0].stage
        nodes = np.broadcast_to(nodes, len(states)) % len(self.problems[t])
        found = np.empty((len(states), len(stage.columns) + 2))
        for node in np.unique(nodes):
            with _among(rows := np.flatnonzero(nodes == node)):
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
        """The worst of the rows at the node of an infeasible one. Its cut saves many others."""
        rows = np.flatnonzero(nodes == nodes[row])
        if 0 < t < len(self.problems) and len(rows) > 1:
            relaxed = StageEvaluator(elastic(self.problem(t, nodes[row]).with_cuts()), per_row=True)
            with suppress(Unsolvable):
                return int(rows[np.argmax(relaxed.values(states[rows], scenarios[rows]))])
        return row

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
        owners, nodes, chances = self.graph.explain(rows)
        noise, first = self.process.innovations(rows)[owners], self.problems[0][0].stage
        start = self.program.scaled(start)
        decisions = [np.tile(start, (len(noise), 1))]
        costs = [np.full(len(noise), first.cost @ start + first.constant)]
        for t in range(1, self.stages):
            try:
                decided, cost, _ = self.decide(t, decisions[-1], noise, nodes=nodes[:, t])
            except Unsolvable as error:
                at = error.scenario
                raise self.named(error, t, decisions[-1][at], noise[at]) from None
            decisions.append(decided)
            costs.append(cost)
        mixture = sparse.csr_array((chances, (owners, np.arange(len(owners)))))
        return mixed(unscaled_simulation(self.program, decisions, np.column_stack(costs)), mixture)

    def _own(self, t: int, states: Array) -> Array:
        """Stage t's decisions in the user's units, without the copies that it only hands on."""
        width = len(self.columns[t])
        return states[..., :width] * self.program.units[self.origins[t][:width]]

    def named(self, error: Unsolvable, t: int, state: Array, scenario: Array) -> Unsolvable:
        if t == 0:
            return error.about("The problem", ", whatever the first decision")
        before = describe(self.columns[t - 1], self._own(t - 1, state))
        seen = np.flatnonzero(self.program.revealed <= t)
        values = self.process.values(scenario[None])[0]
        where = describe(tuple(self.model.names[j] for j in seen), values[seen])
        after = f" after the decision {before}," if self.columns[t - 1] else ""
        number = t + bool(self.columns[0])
        return error.about(f"Stage {number}", f"{after} in the scenario {where}")


@contextmanager
def _among(rows: Array) -> Iterator[None]:
    """A failure in a part of a batch is reported by its row in the whole."""
    try:
        yield
    except Unsolvable as error:
        error.scenario = int(rows[error.scenario])
        raise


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
