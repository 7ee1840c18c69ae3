"""The cuts of one stage problem, which approximate its future cost from below."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ..tolerances import ROUNDING, SOLVER, TIGHT


@dataclass(frozen=True, eq=False)
class Cuts:
    """future cost ≥ intercept + slope · state; or, for a feasibility cut, 0 ≥ the same.

    `slopes` has the shape (cuts, state), and the others (cuts,). They are never changed in place,
    so policies can share them. A cut keeps its position as more are added.
    """

    slopes: Array
    intercepts: Array
    feasibility: Array

    @classmethod
    def of(cls, slopes: Array, intercepts: Array, feasibility: bool = False) -> "Cuts":
        return cls(slopes, intercepts, np.full(len(intercepts), feasibility))

    @classmethod
    def none(cls, width: int) -> "Cuts":
        return cls.of(np.empty((0, width)), np.empty(0))

    def __len__(self) -> int:
        return len(self.intercepts)

    def __getitem__(self, chosen: Array) -> "Cuts":
        return Cuts(self.slopes[chosen], self.intercepts[chosen], self.feasibility[chosen])

    def __add__(self, more: "Cuts") -> "Cuts":
        return Cuts(
            np.concatenate([self.slopes, more.slopes]),
            np.concatenate([self.intercepts, more.intercepts]),
            np.concatenate([self.feasibility, more.feasibility]),
        )

    def heights(self, states: Array) -> Array:
        """Each cut's value: from the shape (..., state) to (..., cuts)."""
        return states @ self.slopes.T + self.intercepts

    def future_cost(self, states: Array) -> Array:
        """The highest optimality cut at each state, or −∞ if there is none."""
        return self.heights(states).max(axis=-1, initial=-np.inf, where=~self.feasibility)

    def violation(self, states: Array) -> Array:
        """The highest feasibility cut at each state, or −∞ if there is none."""
        return self.heights(states).max(axis=-1, initial=-np.inf, where=self.feasibility)

    def rule_out(self, state: Array) -> bool:
        return bool(self.violation(state) > SOLVER)

    def with_distinct(self, more: "Cuts") -> "Cuts":
        """With those of `more` for which no parallel cut is already at least as high."""
        cuts = self
        for k, (slope, intercept) in enumerate(zip(more.slopes, more.intercepts, strict=True)):
            same = np.abs(cuts.slopes - slope).max(axis=1, initial=0) < ROUNDING
            same &= cuts.feasibility == more.feasibility[k]
            if not (same & ~exceeds(intercept, cuts.intercepts)).any():
                cuts += more[np.array([k])]
        return cuts

    def gains(self, more: "Cuts", states: Array) -> Array:
        """How far each of `more` in turn raises the future cost at its own state, or else 0."""
        heights, best = more.heights(states), self.future_cost(states)
        own, gains = heights.diagonal(), np.zeros(len(more))
        for k in np.flatnonzero(exceeds(own, best)).tolist():
            if exceeds(own[k], best[k]):
                gains[k], best = own[k] - best[k], np.maximum(best, heights[:, k])
        return gains

    def raised_to(self, intercepts: Array) -> "Cuts":
        """With these intercepts where they are higher. It is the same object if none is."""
        higher = exceeds(intercepts, self.intercepts)
        if not higher.any():
            return self
        return replace(self, intercepts=np.where(higher, intercepts, self.intercepts))


def exceeds(values: Array, others: Array) -> Array:
    """Whether each value is higher by more than a solver could tell."""
    return values - others > TIGHT * (1 + np.abs(values))
