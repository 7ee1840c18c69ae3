"""The rules that stop SDDP. Each is a `StoppingRule` of `loop.py`, and a run takes any number."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...sampling.estimates import t_quantile
from ..tolerances import ACCURACY, CLEAR, CLOSED_GAP
from .loop import Evaluation, Iteration, StoppingRule

MET, STALLED = "the bounds met", "the bound stalled"
TESTED = "the test could not tell the bounds apart"
WITHIN_TOLERANCE, LAST_ITERATION = "the gap is within the tolerance", "the iteration limit"
# The bound has stalled if it has not risen for this many iterations.
_WINDOW = 5
# With no cost to compare it with, it must stay level for longer.
_WINDOW_WITHOUT_COST = 20
# An audit costs as much as about this many iterations.
_AUDIT_SPACING = 8

History = Sequence[Iteration]


@dataclass(frozen=True)
class IterationLimit:
    count: int
    #: How the last iteration measures the cost.
    evaluation: Evaluation = Evaluation.SIMULATION

    def needs(self, history: History) -> Evaluation:
        return self.evaluation if len(history) + 1 >= self.count else Evaluation.NONE

    def reason(self, history: History) -> str:
        return LAST_ITERATION if len(history) >= self.count else ""


class BoundsMeet:
    """The policy's exact cost is known, and is the bound."""

    def needs(self, history: History) -> Evaluation:
        return Evaluation.NONE

    def reason(self, history: History) -> str:
        last = history[-1]
        met = last.exact and last.cost - last.bound <= CLOSED_GAP * last.size < math.inf
        return MET if met else ""


@dataclass(frozen=True)
class BoundStalls:
    """The bound is level, and an audit finds no state at which the cuts are loose and can be raised.

    A bound can stay level for a long time before a rare path raises it, so that alone is not enough.
    """

    evaluation: Evaluation = Evaluation.AUDIT

    def needs(self, history: History) -> Evaluation:
        rested = all(row.evaluation < Evaluation.AUDIT for row in history[-_WINDOW:])
        return self.evaluation if rested and _level(history, _WINDOW, ACCURACY) else Evaluation.NONE

    def reason(self, history: History) -> str:
        last = history[-1]
        if last.exact:
            return STALLED if not last.changed and math.isfinite(last.cost - last.bound) else ""
        tight = last.residual <= CLEAR * last.size or not last.changed
        audited = last.evaluation >= Evaluation.AUDIT
        return STALLED if audited and tight and _level(history, _WINDOW, ACCURACY) else ""


class SampledBoundStalls:
    """For cuts from fresh samples: the bound is about level, and near the policy's simulated cost."""

    def needs(self, history: History) -> Evaluation:
        return Evaluation.SIMULATION

    def reason(self, history: History) -> str:
        last, rise = history[-1], CLEAR / 10
        if not last.comparable:
            return STALLED if _level(history, _WINDOW_WITHOUT_COST, rise) else ""
        near = last.cost - last.bound <= max(3 * np.nan_to_num(last.cost_error), rise * last.size)
        return STALLED if near and _level(history, _WINDOW, rise) else ""


@dataclass(frozen=True)
class OneSidedTest:
    """The test of Ustun's thesis (2012) cannot tell the bound from the policy's simulated cost."""

    confidence: float

    def needs(self, history: History) -> Evaluation:
        return Evaluation.SIMULATION

    def reason(self, history: History) -> str:
        gap = history[-1].cost - history[-1].bound
        passed = len(history) > 1 and math.isfinite(gap) and gap <= self.margin(history[-1])
        return TESTED if passed else ""

    def margin(self, row: Iteration) -> float:
        """An unknown error counts as 0, which makes the test harder to pass."""
        errors = np.nan_to_num([row.bound_error, row.cost_error])
        return float(special.ndtri(self.confidence)) * math.hypot(*errors)


@dataclass(frozen=True)
class GapWithin:
    """With this confidence, the bound is within a share of the policy's cost.

    The cost is measured ever less often, so that measuring it takes a falling share of the time.
    """

    #: The share for an exact cost, and that for an estimated one.
    exact: float
    estimated: float
    confidence: float
    evaluation: Evaluation = Evaluation.AUDIT
    #: Whether the cuts have fresh samples, whose error must then be known too.
    resampled: bool = False

    def needs(self, history: History) -> Evaluation:
        due = self.resampled or _is_due(history, Evaluation.AUDIT, _AUDIT_SPACING)
        return self.evaluation if due else Evaluation.NONE

    def reason(self, history: History) -> str:
        share = self.exact if history[-1].exact else self.estimated
        return WITHIN_TOLERANCE if share and self.gap(history[-1]) <= share else ""

    def gap(self, row: Iteration) -> float:
        """A confidence limit on the relative gap, which is infinite if there is none."""
        row = replace(row, cost_error=0.0) if row.exact else row
        least = Evaluation.SIMULATION if self.resampled else Evaluation.AUDIT
        if not (row.comparable and row.evaluation >= least):
            return math.inf
        # One sample of even points has no standard error. A fixed sample is itself the problem.
        error = math.hypot(row.largest_bound_error if self.resampled else 0, row.cost_error)
        # Cuts from fresh samples can overshoot. Other cuts are beyond the cost only by its error.
        gap = abs(row.cost - row.bound) if self.resampled else max(row.cost - row.bound, 0)
        gap += t_quantile(row.freedom, self.confidence) * error
        return gap / (abs(row.cost) or 1) if math.isfinite(gap) else math.inf


@dataclass(frozen=True)
class Confirmed:
    """The same rule, but where it would stop on a short audit, a long one must agree."""

    rule: StoppingRule

    def needs(self, history: History) -> Evaluation:
        if history and history[-1].evaluation is Evaluation.AUDIT and self.rule.reason(history):
            return Evaluation.LONG_AUDIT
        return self.rule.needs(history)

    def reason(self, history: History) -> str:
        return "" if history[-1].evaluation is Evaluation.AUDIT else self.rule.reason(history)


@dataclass(frozen=True)
class RegularSimulation:
    """It never stops a run, but keeps a recent cost at hand for a run that is cut short."""

    #: Whether each iteration is simulated, for a history that shows the cost.
    always: bool = False

    def needs(self, history: History) -> Evaluation:
        due = self.always or not history or _is_due(history, Evaluation.SIMULATION, _WINDOW)
        return Evaluation.SIMULATION if due else Evaluation.NONE

    def reason(self, history: History) -> str:
        return ""


def _level(history: History, window: int, rise: float) -> bool:
    """Whether the bound has risen by less than this share over the last iterations."""
    if len(history) <= window or not math.isfinite(history[-1].bound):
        return False
    return history[-1].bound - history[-1 - window].bound <= rise * history[-1].size


def _is_due(history: History, evaluation: Evaluation, spacing: int) -> bool:
    """Whether that many iterations have passed without one, and a fifth of all so far."""
    wait = max(spacing, len(history) // 5)
    return len(history) >= wait and all(row.evaluation < evaluation for row in history[-wait:])
