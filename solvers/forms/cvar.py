"""The mean-CVaR objective."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.errors import within


@dataclass(frozen=True)
class MeanCVaR:
    """(1 − weight) × the mean, plus weight × the mean of the worst 1 − level of the outcomes."""

    weight: float = 0.0
    level: float = 0.95

    def __post_init__(self) -> None:
        within("risk", self.weight, 0, 1)
        within("level", self.level, 0, 1, strict=True)

    def value_at_risk(self, costs: Array, weights: Array) -> float:
        order = np.argsort(-costs)
        beyond = np.searchsorted(np.cumsum(weights[order]), 1 - self.level)
        return float(costs[order[min(beyond, len(order) - 1)]])

    def tail_mean(self, costs: Array, weights: Array) -> float:
        threshold = self.value_at_risk(costs, weights)
        return threshold + float(weights @ np.maximum(costs - threshold, 0)) / (1 - self.level)

    def of(self, costs: Array, weights: Array) -> float:
        tail = self.tail_mean(costs, weights) if self.weight else 0.0
        return (1 - self.weight) * float(weights @ costs) + self.weight * tail

    def tilted(self, costs: Array, weights: Array, groups: Array | int = 0) -> Array:
        """The probabilities under which each group's mean cost is its risk-adjusted one."""
        if not self.weight:
            return weights
        groups = np.broadcast_to(groups, costs.shape)
        order = np.lexsort((-costs, groups))
        shares = (weights / np.bincount(groups, weights)[groups])[order]
        # Taking 1 off after each group keeps the running sum small, and with it the rounding.
        ends = np.diff(groups[order], append=-1) != 0
        worse = np.append(0, np.cumsum(shares - ends)[:-1])
        tail = np.clip(1 - self.level - worse, 0, shares) / (1 - self.level)
        return ((1 - self.weight) * shares + self.weight * tail)[np.argsort(order)]

    @property
    def heedful(self) -> "MeanCVaR":
        """With no weight at all on the mean, a tree's decisions outside the tail could be anything."""
        return MeanCVaR(min(self.weight, 1 - 1e-4), self.level)

    @property
    def nested_note(self) -> tuple[str, ...]:
        note = (
            f"The risk measure is nested: each stage values the cost to come at {1 - self.weight:g} "
            f"× its mean plus {self.weight:g} × the mean of its worst {100 * (1 - self.level):g}%, "
            "given what is known by then. That is not the CVaR of the total cost."
        )
        return (note,) * bool(self.weight)


NEUTRAL = MeanCVaR()
