"""SDDP as a solver: a decision, a cost that it reaches, and a bound, on fixed outcomes."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, Unbounded
from ...core.progress import polled, publish
from ..execution.limits import NO_LIMITS, Limits, OutOfTime
from ..result import STOPPED, Optimum, Status, announce
from ..tolerances import AGREEMENT, CLEAR, CLOSED_GAP
from .forward import ForwardPass, TooLarge
from .passes import TRIALS, Trainer

_SIMULATED = (
    "The objective is a 95% limit on the policy's cost from simulated paths, not from the whole "
    "tree. The bound needs no simulation."
)
_UNCHECKED = (
    "The tree is too large to follow whole, and a simulation cannot measure nested risk, so only "
    "the bound is known."
)
_PATHS = 64
_AUDITED_PATHS = 32
_MOST_SWEPT = 2**17
_PATIENCE = 4
# On a tree too large to follow whole, the gap that is enough at once, and after many iterations.
_NARROW, _ENOUGH, _MANY = AGREEMENT, CLEAR, 20


def solve_by_cuts(trainer: Trainer, limits: Limits = NO_LIMITS, iterations: int = 200) -> Optimum:
    """Scaled. The value is infinite if the time ran out before any was known."""
    width = len(trainer.program.stages[0].columns)
    best = Optimum.unknown(width)

    def enforce() -> None:
        """A known cost is worth a little overtime."""
        awaited = _SIMULATED in best.notes and trainer.is_small
        limits.enforce(patient=awaited or math.isinf(best.value))

    with suppress(OutOfTime), polled(enforce):
        for iteration, (forward, settled) in enumerate(_passes(trainer, limits), 1):
            x, bound = forward.states[0][0], max(best.bound, forward.bound)
            if forward.complete:
                found = Optimum.stopped(forward.reached(), bound, x)
            elif trainer.risk.weight:
                found = Optimum(
                    bound if settled else math.inf, bound, x, Status.BOUND, notes=(_UNCHECKED,)
                )
            else:
                # A mean below the bound has only shown that its paths were lucky.
                luck = max(0.0, bound - float(forward.costs.mean()))
                found = Optimum(
                    _reached(forward) + luck, bound, x, Status.FEASIBLE, notes=(_SIMULATED,)
                )
            # The least of many simulated costs would be too low, so only known ones are kept.
            known = STOPPED in best.notes and best.value < found.value
            best = replace(best if known else found, bound=bound, iterations=iteration)
            gap = best.value - bound
            if STOPPED in best.notes and gap <= CLOSED_GAP * (1 + abs(bound)) < math.inf:
                return replace(
                    best, bound=best.value, status=Status.OPTIMAL, notes=(), duals=_duals(trainer)
                )
            if forward.gaps is not None and gap <= limits.allowed(best.value) < math.inf:
                return best
            if settled or (iteration >= iterations and forward.gaps is not None):
                return best
            if trainer.risk.weight and iteration >= iterations:
                return best
            if math.isinf(best.value):
                publish(iteration / iterations, f"SDDP: iteration {iteration}", best)
            else:
                announce(best, "SDDP")
    return best if best.has_decision else _unproved(trainer, best)


def _duals(trainer: Trainer) -> Array:
    """Of the first stage's rows, under the cuts."""
    nothing = np.zeros((1, len(trainer.model.names)))
    found = (
        trainer.policy.problem(0, 0).evaluator(count=1).evaluate(np.empty(0), nothing, duals=True)
    )
    return found.duals[0, : len(trainer.program.stages[0].rows)]


def _unproved(trainer: Trainer, none: Optimum) -> Optimum:
    """With no time for one forward pass: the first decision of whatever cuts there are."""
    try:
        first = trainer.forward_pass(1, 1)
    except (Infeasible, Unbounded):
        return none
    return replace(none, bound=first.bound, x=first.states[0][0])


def _reached(forward: ForwardPass) -> float:
    """Once an audit finds next to no residual, its estimate is nearer the truth than its limit."""
    return (replace(forward, spread=0) if forward.gaps is not None else forward).reached()


def _passes(trainer: Trainer, limits: Limits) -> Iterator[tuple[ForwardPass, bool]]:
    """Each iteration's forward pass, and whether more of them would be in vain."""
    trainer.start()
    if trainer.is_small and math.isfinite(limits.deadline) and not trainer.risk.weight:
        # In case there is no time for the whole tree.
        yield trainer.sampled_pass(_PATHS // 4, trainer.policy.stages), False
    bounds: list[float] = []
    sweeping, changed, due = trainer.is_small, True, _PATIENCE
    while True:
        size = 1 + abs(bounds[-1]) if bounds else math.inf
        patience = _PATIENCE * (5 if trainer.risk.weight and not sweeping else 1)
        stalled = len(bounds) > patience and bounds[-1] - bounds[-1 - patience] <= AGREEMENT * size
        late = len(bounds) >= 3 * _PATIENCE
        look = len(bounds) >= due and (stalled or late or limits.tolerance)
        forward, settled = None, False
        if sweeping or look:
            with suppress(TooLarge):
                forward = trainer.sweep(math.inf if trainer.is_small else _MOST_SWEPT)
                settled = sweeping and not changed
            sweeping, due = forward is not None, len(bounds) + _PATIENCE
        if forward is None and look and not trainer.risk.weight:
            forward = trainer.audit(_AUDITED_PATHS)
            enough = _ENOUGH if stalled or len(bounds) >= _MANY else _NARROW
            settled = _reached(forward) - forward.bound <= enough * size
        if forward is None:
            forward = trainer.forward_pass(_PATHS, trainer.policy.stages)
            settled = stalled and bool(trainer.risk.weight)
        bounds.append(forward.bound)
        yield forward, settled and math.isfinite(forward.bound)
        changed = trainer.backward_pass(forward, TRIALS)
