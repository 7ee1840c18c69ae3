"""SDDP (Pereira and Pinto, 1991) as a solver on fixed outcomes: a decision and two bounds.

The cuts give the lower bound. The upper bound is the policy's cost: exact where the whole tree can
be enumerated, and otherwise a confidence limit from simulated paths.
"""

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
# A residual pass solves every outcome along each path, so it follows fewer.
_RESIDUAL_PATHS = 32
# A tree that takes more solves than this is evaluated by residuals instead.
_MOST_SOLVES = 2**17
# The bound has stalled if it has not risen for this many iterations.
_STALL_ITERATIONS = 4
# After this many iterations a wider gap is accepted, if the cost can only be simulated.
_MANY_ITERATIONS = 20


def solve_by_cuts(trainer: Trainer, limits: Limits = NO_LIMITS, iterations: int = 200) -> Optimum:
    """In the program's units. The value is infinite if time ran out before any was known."""
    width = len(trainer.program.stages[0].columns)
    best = Optimum.unknown(width)

    def enforce() -> None:
        """The grace period is allowed while there is no cost yet, or the exact one is about to come."""
        awaited = _SIMULATED in best.notes and trainer.is_small
        limits.enforce(patient=awaited or math.isinf(best.value))

    with suppress(OutOfTime), polled(enforce):
        for iteration, (forward, converged) in enumerate(_passes(trainer, limits), 1):
            x, bound = forward.states[0][0], max(best.bound, forward.bound)
            if forward.complete:
                found = Optimum.stopped(forward.upper_bound(), bound, x)
            elif trainer.risk.weight:
                value = bound if converged else math.inf
                found = Optimum(value, bound, x, Status.BOUND, notes=(_UNCHECKED,))
            else:
                # The true mean is at least the bound, so a lower sample mean is raised to it.
                value = _upper_bound(forward) + max(0.0, bound - float(forward.costs.mean()))
                found = Optimum(value, bound, x, Status.FEASIBLE, notes=(_SIMULATED,))
            # The least of many simulated costs is biased low, so only an exact cost is kept.
            known = STOPPED in best.notes and best.value < found.value
            best = replace(best if known else found, bound=bound, iterations=iteration)
            gap = best.value - bound
            if STOPPED in best.notes and gap <= CLOSED_GAP * (1 + abs(bound)) < math.inf:
                best = replace(best, bound=best.value, status=Status.OPTIMAL, notes=())
                return replace(best, duals=_duals(trainer))
            evaluated = forward.gaps is not None
            if converged or (evaluated and gap <= limits.allowed(best.value) < math.inf):
                return best
            if iteration >= iterations and (evaluated or trainer.risk.weight):
                return best
            if math.isinf(best.value):
                publish(iteration / iterations, f"SDDP: iteration {iteration}", best)
            else:
                announce(best, "SDDP")
    return best if best.has_decision else _first_stage_only(trainer, best)


def _duals(trainer: Trainer) -> Array:
    """The duals of the first stage's own rows, in its problem with the cuts."""
    evaluator = trainer.policy.problem(0, 0).evaluator(count=1)
    found = evaluator.evaluate(np.empty(0), np.zeros((1, len(trainer.model.names))), duals=True)
    return found.duals[0, : len(trainer.program.stages[0].rows)]


def _first_stage_only(trainer: Trainer, none: Optimum) -> Optimum:
    """If time ran out before one forward pass: the first stage's optimum under the cuts so far."""
    try:
        first = trainer.forward_pass(1, 1)
    except (Infeasible, Unbounded):
        return none
    return replace(none, bound=first.bound, x=first.states[0][0])


def _upper_bound(forward: ForwardPass) -> float:
    """After a residual pass, with no margin for unseen paths, which would far exceed the error."""
    return (replace(forward, spread=0) if forward.gaps is not None else forward).upper_bound()


def _passes(trainer: Trainer, limits: Limits) -> Iterator[tuple[ForwardPass, bool]]:
    """Each iteration's forward pass, and whether the method has converged.

    Most passes only sample trial states. The policy is evaluated once the bound stalls, after many
    iterations, or under a tolerance: over the whole tree if possible, and otherwise by residuals.
    """
    trainer.start()
    if trainer.is_small and math.isfinite(limits.deadline) and not trainer.risk.weight:
        # A quick estimate, in case there is no time to enumerate the tree.
        yield trainer.sampled_pass(_PATHS // 4, trainer.policy.stages), False
    bounds: list[float] = []
    enumerable, changed, due = trainer.is_small, True, _STALL_ITERATIONS
    while True:
        size = 1 + abs(bounds[-1]) if bounds else math.inf
        window = _STALL_ITERATIONS * (5 if trainer.risk.weight and not enumerable else 1)
        stalled = len(bounds) > window and bounds[-1] - bounds[-1 - window] <= AGREEMENT * size
        late = len(bounds) >= 3 * _STALL_ITERATIONS
        evaluate = len(bounds) >= due and (stalled or late or limits.tolerance)
        forward, converged = None, False
        if enumerable or evaluate:
            with suppress(TooLarge):
                forward = trainer.full_pass(math.inf if trainer.is_small else _MOST_SOLVES)
                converged = enumerable and not changed
            enumerable, due = forward is not None, len(bounds) + _STALL_ITERATIONS
        if forward is None and evaluate and not trainer.risk.weight:
            forward = trainer.residual_pass(_RESIDUAL_PATHS)
            enough = CLEAR if stalled or len(bounds) >= _MANY_ITERATIONS else AGREEMENT
            converged = _upper_bound(forward) - forward.bound <= enough * size
        if forward is None:
            forward = trainer.forward_pass(_PATHS, trainer.policy.stages)
            converged = stalled and bool(trainer.risk.weight)
        bounds.append(forward.bound)
        yield forward, converged and math.isfinite(forward.bound)
        changed = trainer.backward_pass(forward, TRIALS)
