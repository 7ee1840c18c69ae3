"""Huge bounds are left out, and put back if the solution breaks them.

Modellers write 1e9 or 1e15 for "no limit". Where the cost is flat a solver may rest on such a bound,
and sums with it have no digits left for the rest of the solution.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import Unbounded
from ...models.stage import Stage
from ..execution.limits import NO_LIMITS, Limits
from ..tolerances import HUGE_BOUND, INFINITE
from . import highs


def left_out(lower: Array, upper: Array) -> tuple[Array, Array]:
    """The bounds without the huge ones. Two that are huge on the same side are meant."""
    low, high = lower <= -HUGE_BOUND, upper >= HUGE_BOUND
    return (
        np.where(low & (upper > -HUGE_BOUND), -np.inf, lower),
        np.where(high & (lower < HUGE_BOUND), np.inf, upper),
    )


def without_huge_bounds(stage: Stage) -> Stage:
    lower, upper = left_out(stage.lower, stage.upper)
    row_lower, row_upper = left_out(stage.row_lower, stage.row_upper)
    return replace(stage, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)


class Presolved:
    """A HiGHS model of a stage, whose bounds change through `set_bounds` alone.

    Positions count the stage's columns and then its rows. `shifts` are numbers that will be added
    to its bounds.
    """

    def __init__(self, stage: Stage, shifts: Array | tuple[()] = (), **options: Any) -> None:
        self.width, self.integer = len(stage.cost), bool(stage.integer.any())
        self.lower = np.append(stage.lower, stage.row_lower)
        self.upper = np.append(stage.upper, stage.row_upper)
        sizes = np.abs(np.concatenate([self.lower, self.upper, shifts]))
        self._has_huge = bool(((sizes >= HUGE_BOUND) & (sizes < INFINITE)).any())
        self.model = highs.load(without_huge_bounds(stage) if self._has_huge else stage, **options)
        self._put_back = np.empty(0, dtype=np.int32)

    def set_bounds(self, at: Array, lower: Array, upper: Array, *, rows: bool = False) -> None:
        """Of some columns, or of some rows."""
        if self._has_huge:
            self.lower[at + rows * self.width], self.upper[at + rows * self.width] = lower, upper
            lower, upper = left_out(lower, upper)
        change = self.model.changeRowsBounds if rows else self.model.changeColsBounds
        highs.require(change(len(at), at, lower, upper))

    def run(self, limits: Limits = NO_LIMITS) -> None:
        """As `highs.run`, and within all the bounds."""
        if not self._has_huge:
            return highs.run(self.model, limits, integer=self.integer)
        relaxed = left_out(self.lower, self.upper)
        self._load(self._put_back, *relaxed)
        missing = (relaxed[0] != self.lower) | (relaxed[1] != self.upper)
        self._put_back = self._put_back[:0]
        while True:
            try:
                highs.run(self.model, limits, integer=self.integer)
                found = self.model.getSolution()
                values = np.append(found.col_value[: self.width], found.row_value)[: len(missing)]
                broken = missing & ((values < self.lower) | (values > self.upper))
                broken &= np.abs(values) >= HUGE_BOUND
            except Unbounded:
                if not (broken := missing).any():
                    raise
            if not broken.any():
                return None
            self._put_back = np.append(self._put_back, np.flatnonzero(broken).astype(np.int32))
            self._load(self._put_back, self.lower, self.upper)
            missing = missing & ~broken

    def _load(self, at: Array, lower: Array, upper: Array) -> None:
        columns, rows = at[at < self.width], at[at >= self.width]
        self.model.changeColsBounds(len(columns), columns, lower[columns], upper[columns])
        self.model.changeRowsBounds(len(rows), rows - self.width, lower[rows], upper[rows])

    def stated(self) -> Stage:
        """What it holds now, with all its bounds."""
        stage, n = highs.stated(self.model), self.width
        if not self._has_huge:
            return stage
        own = len(self.lower) - n  # Any later rows are cuts, which were added to the model itself.
        rows = {
            "row_lower": np.append(self.lower[n:], stage.row_lower[own:]),
            "row_upper": np.append(self.upper[n:], stage.row_upper[own:]),
        }
        return replace(stage, lower=self.lower[:n], upper=self.upper[:n], **rows)
