"""The risk measure, in the three forms that methods need: its value, its probabilities, its rows.

It mixes the mean with the conditional value at risk (CVaR). The rows are those of Rockafellar and
Uryasev (Optimization of conditional value-at-risk, 2000). Beyond two stages the measure is nested,
as in Shapiro (Analysis of stochastic dual dynamic programming method, 2011).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..core.arrays import Array
from ..core.errors import within
from ..models.stage import Sparse, selection
from ..sampling.problem import Focus
from .tolerances import CLEAR, TINY


@dataclass(frozen=True, eq=False)
class RiskRows:
    """min weights·z + cost·v, with `own @ z + added @ v ≥ 0` and `v ≥ lower`.

    z holds the cost of each node after the root, stage by stage, and v are new columns.
    """

    weights: Array
    cost: Array
    lower: Array
    own: Sparse
    added: Sparse


@dataclass(frozen=True)
class RiskMeasure:
    """(1 − weight) × the mean, plus weight × the mean of the worst 1 − level of the outcomes."""

    weight: float = 0.0
    level: float = 0.95

    def __post_init__(self) -> None:
        within("risk", self.weight, 0, 1)
        within("level", self.level, 0, 1, strict=True)

    def value_at_risk(self, costs: Array, weights: Array) -> float:
        order = np.argsort(-costs)
        at = np.searchsorted(np.cumsum(weights[order]), 1 - self.level)
        return float(costs[order[min(at, len(order) - 1)]])

    def shares(self, weights: Array) -> tuple[Array, Array]:
        """The objective's coefficients: of each outcome's cost, and of its excess over the threshold."""
        return (1 - self.weight) * weights, self.weight / (1 - self.level) * weights

    def value(self, costs: Array, weights: Array) -> float:
        if not self.weight:
            return float(weights @ costs)
        threshold, (mean, tail) = self.value_at_risk(costs, weights), self.shares(weights)
        excess = np.maximum(costs - threshold, 0)
        return float(mean @ costs + self.weight * threshold + tail @ excess)

    def focus(self, sign: float) -> Focus | None:
        """The measure as a sampler sees it, for costs that are minimised once multiplied by `sign`."""

        def terms(costs: Array, weights: Array) -> Array:
            threshold = self.value_at_risk(sign * costs, weights)
            tail = threshold + np.maximum(sign * costs - threshold, 0) / (1 - self.level)
            return (1 - self.weight) * costs + self.weight * sign * tail

        return terms if self.weight else None

    def probabilities(self, costs: Array, weights: Array, groups: Array | int = 0) -> Array:
        """The risk-adjusted probabilities, under which the mean cost is the risk measure's value.

        All arrays have the shape (outcomes,). With `groups`, that holds within each group, such as
        the children of one node.
        """
        if not self.weight:
            return weights
        groups = np.broadcast_to(groups, costs.shape)
        order = np.lexsort((-costs, groups))
        chances = (weights / np.bincount(groups, weights)[groups])[order]
        # Subtracting 1 after each group restarts the running sum, which limits its rounding error.
        ends = np.diff(groups[order], append=-1) != 0
        above = np.append(0, np.cumsum(chances - ends)[:-1])
        in_tail = np.clip(1 - self.level - above, 0, chances)
        return (self.shares(chances)[0] + self.shares(in_tail)[1])[np.argsort(order)]

    def nested_value(self, totals: Array, weights: Array, nodes: Array) -> float:
        """The nested measure of a tree. `totals` and `weights` are (paths,), `nodes` (paths, stages)."""
        for t in reversed(range(1, nodes.shape[1] - 1)):
            _, first, groups = np.unique(nodes[:, t], return_index=True, return_inverse=True)
            mass = np.bincount(groups, weights)
            adjusted = self.probabilities(totals, weights / mass[groups], groups)
            totals, weights, nodes = np.bincount(groups, adjusted * totals), mass, nodes[first]
        return self.value(totals, weights)

    def rows(self, weights: Array, nodes: Array) -> RiskRows:
        """For a tree of paths with these weights and nodes: (paths,) and (paths, stages).

        The new columns are the future cost of each inner node but the root, each inner node's
        threshold, and each later node's excess over its parent's threshold.
        """
        parents, chances = _edges(weights, nodes)
        count, inner = len(parents), int(parents.max()) + 1
        up, future = selection(parents, inner), sparse.eye_array(count, inner - 1)
        mean, tail = (sparse.csr_array(up.T * share) for share in self.shares(chances))
        # Row k is the risk of what follows inner node k. The root's is the objective, and any
        # other's is at most that node's future cost.
        thresholds = self.weight * sparse.eye_array(inner)
        risk: Sparse = sparse.csr_array(sparse.hstack([mean @ future, thresholds, tail]))
        bounded = sparse.eye_array(inner - 1, risk.shape[1]) - risk[1:]
        excess = sparse.hstack([-future, up, sparse.eye_array(count)])
        return RiskRows(
            mean[[0]].toarray()[0],
            risk[[0]].toarray()[0],
            np.repeat([-np.inf, 0], [2 * inner - 1, count]),
            sparse.vstack([-mean[1:], -sparse.eye_array(count)], format="csr"),
            sparse.vstack([bounded, excess], format="csr"),
        )

    @property
    def strictly_monotone(self) -> "RiskMeasure":
        """With a little weight on the mean. Under pure CVaR, decisions outside the tail are arbitrary."""
        return RiskMeasure(min(self.weight, 1 - CLEAR), self.level)

    @property
    def nested_note(self) -> tuple[str, ...]:
        note = (
            f"The risk measure is nested: each stage values the cost to come at {1 - self.weight:g} "
            f"× its mean plus {self.weight:g} × the mean of its worst {100 * (1 - self.level):g}%, "
            "given what is known by then. That is not the CVaR of the total cost."
        )
        return (note,) if self.weight else ()


def _edges(weights: Array, nodes: Array) -> tuple[Array, Array]:
    """For each node after the root: its parent, numbered over all stages, and its probability there.

    The root's children keep their weights, which for an importance sample need not sum to 1.
    """
    start, parents, chances = 0, [], []
    for t in range(1, nodes.shape[1]):
        above = nodes[np.unique(nodes[:, t], return_index=True)[1], t - 1]
        mass = np.maximum(np.bincount(nodes[:, t], weights), TINY)
        parents.append(start + above)
        chances.append(mass if t == 1 else mass / np.bincount(above, mass)[above])
        start += above.max() + 1
    return np.concatenate(parents), np.concatenate(chances)


NEUTRAL = RiskMeasure()
