"""Solving within a time limit, for any backend.

Many methods have no decision until they end. So a few scenarios are solved first, and that decision
is evaluated on them all. The method then has the rest of the time to do better.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ...core.arrays import Array
from ...core.errors import Infeasible, InputError, Unbounded
from ...core.progress import polled, relayed
from ...sampling.distributions.scenarios import ScenarioSet
from ..execution.limits import GRACE, NO_DECISION, Limits, OutOfTime
from ..result import Optimum, Status, announce
from ..tolerances import ACCURACY

# The share of the time for the subsamples, and the gap at which each is solved well enough.
_SHARE, _GAP = 0.25, 0.005
_GROWTH = 4
_UNKNOWN_COST = "This decision has not been shown to suit every scenario."


def within_limit(
    backend: Any, outcomes: ScenarioSet, how: Any, solve: Callable[[Array | None], Optimum]
) -> Optimum:
    """`solve` runs the method on the outcomes, from a starting decision if there is one."""
    limits: Limits = how.limits
    if math.isinf(limits.deadline):
        return solve(None)
    with relayed():
        early = _from_subsample(backend, outcomes, how)
    announce(early, "A first decision")

    def merged(found: Optimum) -> Optimum:
        if found.optimal or found.status is Status.INACCURATE:
            return found
        better = found.has_decision and (found.value <= early.value or not early.has_decision)
        best = found if better else replace(early, method=found.method)
        best = replace(best, bound=min(max(found.bound, early.bound), best.value))
        if best.gap <= ACCURACY:
            return replace(best, bound=best.value, status=Status.OPTIMAL, notes=())
        return best

    found = early
    with suppress(OutOfTime), relayed(wrap=merged), polled(lambda: limits.enforce(patient=True)):
        if early.gap > max(ACCURACY, limits.tolerance):
            limits.enforce(patient=not early.has_decision)
            found = solve(early.x if early.has_decision else None)
    return finished(merged(found))


def finished(best: Optimum) -> Optimum:
    """What the user gets of a method that may have run out of time."""
    if not best.has_decision:
        raise InputError(NO_DECISION)
    return replace(best, notes=(*best.notes, _UNKNOWN_COST)) if math.isinf(best.value) else best


def _from_subsample(backend: Any, outcomes: ScenarioSet, how: Any) -> Optimum:
    limits: Limits = how.limits
    early = Optimum.unknown(len(backend.model.decision_names))
    share = Limits.from_now(max(_SHARE * limits.remaining, GRACE / 2), _GAP)
    # What is wrong with a few scenarios, the method will say better for all of them.
    with suppress(Infeasible, Unbounded, OutOfTime):
        for few in backend.subsamples(outcomes):
            before = share.remaining
            found = backend.solved(few, replace(how, name="auto", limits=share))
            if found.has_decision and (found.gap <= _GAP or not early.has_decision):
                note = f"This decision is the best for {len(few.weights):,} of the scenarios."
                early = replace(early, x=found.x, notes=(early.notes[0], note))
            if limits.expired or _GROWTH * (before - share.remaining) > share.remaining:
                break
    value, bound = math.inf, -math.inf
    with suppress(OutOfTime), polled(lambda: limits.enforce(patient=True)):
        with suppress(Infeasible, Unbounded):
            bound = backend.lower_bound(outcomes)
        with suppress(Infeasible, Unbounded):
            if early.has_decision:
                value = backend.upper_bound(early.x, outcomes, how)
    return replace(Optimum.stopped(value, bound, early.x), notes=early.notes)


def growing_sizes(count: int) -> Iterator[int]:
    """The sizes of the subsamples of this many scenarios."""
    size = min(2, max(1, count // _GROWTH))
    while size == 1 or size <= count // _GROWTH:
        yield size
        size *= _GROWTH
