"""What the L-shaped method asks at each x: the second stage's cost and slope, in several pieces."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array, chunks
from ...core.errors import Unsolvable
from ...models.stage import Kind
from ...sampling.distributions.scenarios import ScenarioSet
from ..batch.block_solver import BlockSolver
from ..batch.evaluator import StageEvaluator
from ..conic.stage_evaluator import ConicStageEvaluator
from ..risk import RiskMeasure

# More pieces mean fewer iterations but a larger master, which pays only if solves are expensive.
_CHEAP_PIECES = 16
_EXPENSIVE_PIECES = 512
_EXPENSIVE_ROWS = 32
_MOST_WARM_CELLS = 2**27


@dataclass(frozen=True, eq=False)
class Pieces:
    """Piece p is worth `values[p]` at x and has the slopes `slopes[p]` in the columns `columns[p]`.

    Each counts with the same `share`, so that its value is of the size of a whole cost.
    """

    values: Array
    slopes: Array
    columns: Array
    share: float


class _BlockOracle:
    """One group's pieces: for each member, clusters of similar scenarios."""

    def __init__(self, solver: BlockSolver, outcomes: ScenarioSet, most: int) -> None:
        self.solver, group = solver, solver.group
        by_variable, members = outcomes.values.T, len(group.rows)
        distinct = solver.distinct(by_variable, outcomes.weights)
        expensive = len(group.template.rows) >= _EXPENSIVE_ROWS
        count = max(len(picks) for picks, _ in distinct)
        self.clusters = min(count, max(4, (most if expensive else _CHEAP_PIECES) // members))
        size = -(-count // self.clusters) * self.clusters
        self.picks, weights = np.empty((members, size), dtype=np.intp), np.zeros((members, size))
        for member, (picks, mass) in enumerate(distinct):
            # Scenarios that kink at similar x make a sharper cut together than a random mix does.
            shifts = group.shifts[group.shifts["member"] == member]
            moved = [s for s in shifts.tolist() if group.slots[s[0]][0] != Kind.COST]
            order = np.argsort(
                sum((f * by_variable[v, picks] for *_, v, f in moved), np.zeros(len(picks)))
            )
            self.picks[member], weights[member, : len(picks)] = (
                np.resize(picks[order], size),
                mass[order],
            )
        self.weights = weights.reshape(members, self.clusters, -1) * self.clusters
        self.parts = (
            list(chunks(self.clusters, self.weights[:, 0].size, 2**17))
            if not expensive
            else [slice(0, self.clusters)]
        )
        per_cluster = self.picks.reshape(self.weights.shape)
        self.batches = [
            solver.batch(by_variable, per_cluster[:, part].reshape(members, -1))
            for part in self.parts
        ]
        keep = expensive and self.picks.size * sum(group.template.matrix.shape) <= _MOST_WARM_CELLS
        self.warm: dict[int, Any] | None = {} if keep else None
        self.rhs_rows = group.where(Kind.RHS)[1]

    def __call__(self, x: Array) -> Pieces:
        group = self.solver.group
        members, width = group.linked.shape
        values, slopes = (
            np.empty((members, self.clusters)),
            np.empty((members, self.clusters, width)),
        )
        for part, batch in zip(self.parts, self.batches, strict=True):
            weights = self.weights[:, part]
            try:
                solved = self.solver.solve(x, batch, duals=True, warm=self.warm)
            except Unsolvable as error:
                error.scenario = int(
                    self.picks.reshape(self.weights.shape)[:, part].ravel()[error.scenario]
                )
                raise
            assert solved.duals is not None
            duals = solved.duals.reshape(-1, *weights.shape)
            values[:, part] = np.vecdot(solved.values.reshape(weights.shape), weights)
            slopes[:, part] = (
                -np.vecdot(duals, weights)[self.rhs_rows].transpose(1, 2, 0) @ group.link
            )
            if len(links := group.random_links):
                prices = (duals * weights)[self.rhs_rows[links["slot"]], links["member"]]
                terms = np.vecdot(prices, batch.links.reshape(prices.shape))
                places: Any = links["member"], part, links["column"]
                np.subtract.at(slopes, places, terms)
        columns = group.linked.repeat(self.clusters, axis=0)
        return Pieces(values.ravel(), slopes.reshape(columns.shape), columns, 1 / self.clusters)


class MeanOracle:
    """The expected cost, split by block and by cluster of scenarios."""

    def __init__(self, evaluator: StageEvaluator, outcomes: ScenarioSet) -> None:
        # Each piece adds a dimension to the master, which pays more the more decisions there are.
        most = min(_EXPENSIVE_PIECES, len(evaluator.stage.linked) ** 2 // 4 + _CHEAP_PIECES)
        outcomes = ScenarioSet(evaluator.stage.data(outcomes.values), outcomes.weights)
        self.constant = float(np.sum(outcomes.weights * evaluator.constants(outcomes.values)))
        self.oracles = [_BlockOracle(solver, outcomes, most) for solver in evaluator.solvers]

    def __call__(self, x: Array) -> list[Pieces]:
        return [oracle(x) for oracle in self.oracles]


class RiskOracle:
    """Mean-CVaR. The last entry of x is the threshold η in η + E (cost − η)⁺ / (1 − level)."""

    constant = 0.0

    def __init__(self, evaluator: StageEvaluator, outcomes: ScenarioSet, risk: RiskMeasure) -> None:
        self.evaluator, self.outcomes, self.risk = evaluator, outcomes, risk
        count = len(outcomes.weights)
        self.starts = np.unique(
            np.linspace(0, count, 4 * _CHEAP_PIECES, endpoint=False).astype(int)
        )

    def __call__(self, x: Array) -> list[Pieces]:
        risk, weights, threshold = self.risk, self.outcomes.weights * len(self.starts), x[-1]
        costs, slopes = self.evaluator.with_slopes(x[:-1], self.outcomes.values)
        mean, tail = risk.shares(weights)
        tail = tail * (costs > threshold)
        values = np.add.reduceat(mean * costs + tail * (costs - threshold), self.starts)
        slopes = np.add.reduceat(
            np.column_stack([(mean + tail)[:, None] * slopes, -tail]), self.starts
        )
        return [
            Pieces(
                values,
                slopes,
                np.broadcast_to(np.arange(len(x)), slopes.shape),
                1 / len(self.starts),
            )
        ]


def feasibility_cuts(
    evaluator: StageEvaluator | ConicStageEvaluator, x: Array, scenarios: Array
) -> tuple[Array, Array, Array]:
    """Slopes and limits, `slopes @ x ≤ limits`, and the rows of the scenarios that x suits least."""
    relaxed = evaluator.elastic
    violations = relaxed.values(x, scenarios)
    worst = np.argsort(-violations)[:_CHEAP_PIECES]
    worst = worst[violations[worst] >= violations.max() / 100]
    violations, slopes = relaxed.with_slopes(x, scenarios[worst])
    return slopes, slopes @ x - violations, worst
