"""SDDP as a solver: a decision, a cost that it reaches, and a bound, on fixed outcomes."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...core.errors import Unsolvable
from ...core.progress import polled, publish
from ..execution.limits import NO_LIMITS, Limits, OutOfTime
from ..forms.optimality import Answer, announce
from .forward import ForwardPass, TooLarge
from .passes import TRIALS, Trainer
from .stopping import CLOSED

#: The doubts of an answer whose value comes from simulated paths, or is only the bound again.
SIMULATED, UNCHECKED = "simulated", "unchecked"
_PATHS = 64
_AUDITED_PATHS = 32
_MOST_SWEPT = 2**17
_PATIENCE = 4
_STALLED = 1e-6
# On a tree too large to follow whole, the gap that is enough at once, and after many iterations.
_NARROW, _ENOUGH, _MANY = 1e-6, 1e-4, 20


def solve_by_cuts(trainer: Trainer, limits: Limits = NO_LIMITS, iterations: int = 200) -> Answer:
    """Scaled. The value is infinite if the time ran out before any was known."""
    width = len(trainer.program.stages[0].columns)
    best = Answer(math.inf, -math.inf, np.full(width, np.nan), "stopped")

    def enforce() -> None:
        """A known cost is worth a little overtime."""
        awaited = best.doubt == SIMULATED and trainer.is_small
        limits.enforce(patient=awaited or math.isinf(best.value))

    with suppress(OutOfTime), polled(enforce):
        for iteration, (forward, settled) in enumerate(_passes(trainer, limits), 1):
            x, bound = forward.states[0][0], max(best.bound, forward.bound)
            if forward.complete:
                found = Answer(forward.reached(), bound, x, "stopped")
            elif trainer.risk.weight:
                found = Answer(bound if settled else math.inf, bound, x, UNCHECKED)
            else:
                # A mean below the bound has only shown that its paths were lucky.
                luck = max(0.0, bound - float(forward.costs.mean()))
                found = Answer(_reached(forward) + luck, bound, x, SIMULATED)
            # The least of many simulated costs would be too low, so only known ones are kept.
            known = best.doubt == "stopped" and best.value < found.value
            best = replace(best if known else found, bound=bound, iterations=iteration)
            gap = best.value - bound
            if best.doubt == "stopped" and gap <= CLOSED * (1 + abs(bound)) < math.inf:
                return replace(best, bound=best.value, doubt="")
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
    return best if not np.isnan(best.solution).any() else _unproved(trainer, best)


def _unproved(trainer: Trainer, none: Answer) -> Answer:
    """With no time for one forward pass: the first decision of whatever cuts there are."""
    try:
        first = trainer.forward_pass(1, 1)
    except Unsolvable:
        return none
    return replace(none, bound=first.bound, solution=first.states[0][0])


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
        stalled = len(bounds) > patience and bounds[-1] - bounds[-1 - patience] <= _STALLED * size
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
