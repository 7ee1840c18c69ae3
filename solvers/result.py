"""The one type for what any method finds: a decision, its cost, a bound, and what was proved."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.progress import publish
from ..sampling.distributions.scenarios import ScenarioSet
from .tolerances import ACCURACY

STOPPED = "The solve was stopped before it had proved an optimum."


class Status(StrEnum):
    #: The optimality conditions hold, or the gap is closed.
    OPTIMAL = "optimal"
    #: The decision reaches the value, which may be above the bound.
    FEASIBLE = "feasible"
    #: Only the bound is known, and not what the decision costs.
    BOUND = "bound"
    #: The solver's answer failed the check, and nothing could repair it.
    INACCURATE = "inaccurate"


@dataclass(frozen=True, eq=False)
class Optimum:
    """Of a minimisation: `x` costs `value`, and nothing costs less than `bound`.

    `x` is the whole solution of one program, or the first stage's part of a stochastic one. It is
    NaN while no decision is known.
    """

    value: float
    bound: float
    x: Array
    status: Status = Status.OPTIMAL
    #: The slope of the value in the right-hand side of each row that goes with `x`, if it has one.
    duals: Array | None = None
    notes: tuple[str, ...] = ()
    method: str = "extensive"
    iterations: int = 1
    #: The number of scenarios solved on, and where they can be listed, the scenarios themselves.
    count: int = 0
    outcomes: ScenarioSet | None = None
    #: The one of the notes, if any, which says that the tree let its decisions see the future.
    foresight: str = ""
    #: If it was found on an approximation of the noise: the sentence that says what is known.
    approximation: str = ""
    #: Beyond two stages: the policy that starts with x, or a function that makes it.
    policy: Any = None

    @classmethod
    def stopped(cls, value: float, bound: float, x: Array, **more: Any) -> "Optimum":
        """Of a method that has not ended. The value is infinite if it is not known."""
        status = Status.FEASIBLE if math.isfinite(value) else Status.BOUND
        return cls(value, min(bound, value), x, status, notes=(STOPPED,), **more)

    @classmethod
    def unknown(cls, width: int) -> "Optimum":
        return cls.stopped(math.inf, -math.inf, np.full(width, np.nan))

    @property
    def optimal(self) -> bool:
        return self.status is Status.OPTIMAL

    @property
    def has_decision(self) -> bool:
        return not np.isnan(self.x).any()

    @property
    def gap(self) -> float:
        """As a share of the value."""
        known = math.isfinite(self.value)
        return max(self.value - self.bound, 0) / (abs(self.value) or 1) if known else math.inf

    def times(self, unit: float) -> "Optimum":
        """The same in another unit of cost."""
        duals = None if self.duals is None else unit * self.duals
        return replace(self, value=unit * self.value, bound=unit * self.bound, duals=duals)


def announce(so_far: Optimum, method: str) -> None:
    """Publish an answer so far. Progress runs on a logarithmic scale, from a gap of 100% down."""
    gap = so_far.gap
    fraction = math.log(min(max(gap, ACCURACY), 1)) / math.log(ACCURACY)
    text = f"{method}: gap {100 * gap:.3g}%" if math.isfinite(gap) else f"{method}: no bound yet"
    publish(fraction, text, so_far if math.isfinite(so_far.value) else None)
