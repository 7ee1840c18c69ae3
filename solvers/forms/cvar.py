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


NEUTRAL = MeanCVaR()
