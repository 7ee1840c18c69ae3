"""SDDP as a solver on fixed outcomes: a decision, two bounds, and the policy that they are on.

The cuts give the lower bound. The upper bound is the policy's cost: exact where the whole tree can
be enumerated, and otherwise a confidence limit from simulated paths.
"""

import math
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, Unbounded
from ...core.progress import publish
from ..execution.limits import NO_LIMITS, Limits
from ..result import Optimum, Status, announce
from ..tolerances import CLEAR
from .integer_stage import DUALITY_GAP
from .loop import Evaluation, Run, train
from .passes import Trainer
from .policy import CutPolicy
from .stopping import (
    MET,
    STALLED,
    BoundsMeet,
    BoundStalls,
    Confirmed,
    GapWithin,
    IterationLimit,
    RegularSimulation,
)

_SIMULATED = (
    "The objective is a 95% limit on the policy's cost from simulated paths, not from the whole "
    "tree. The bound needs no simulation."
)
_UNCHECKED = (
    "The tree is too large to follow whole, and a simulation cannot measure nested risk, so only "
    "the bound is known."
)
_PATHS = 64
_CONFIDENCE = 0.95


def solve_by_cuts(
    trainer: Trainer, limits: Limits = NO_LIMITS, iterations: int = 200, *, claimed: bool = False
) -> Optimum:
    """In the program's units. The value is infinite if time ran out before any was known.

    It is `claimed` if the user gets it, and not only the policy or the bound.
    """
    whole, tolerance = Evaluation.ENUMERATION, limits.tolerance
    audited = BoundStalls(whole), GapWithin(tolerance, max(tolerance, CLEAR), _CONFIDENCE, whole)
    rules = [
        BoundsMeet(),
        *(map(Confirmed, audited) if claimed else audited),
        IterationLimit(iterations, whole),
        *([] if trainer.risk.weight else [RegularSimulation()]),
    ]

    def report(run: Run) -> None:
        so_far, count = _optimum(run), len(run.history)
        if math.isinf(so_far.value):
            publish(count / iterations, f"SDDP: iteration {count}", so_far)
        else:
            announce(so_far, "SDDP")

    run = train(trainer, rules, limits, _PATHS, report)
    if not run.history:
        return _first_stage_only(trainer)
    found, policy = _optimum(run), run.best[1] if run.best else run.policy
    assert policy is not None
    if run.stopped == MET:
        found = replace(found, bound=found.value, status=Status.OPTIMAL, notes=())
        found = replace(found, duals=_duals(run.policy or policy))
    elif trainer.program.has_integers:
        found = replace(found, notes=(*found.notes, DUALITY_GAP))
    return replace(found, policy=policy)


def _optimum(run: Run) -> Optimum:
    bound, last = max(row.bound for row in run.history), run.history[-1]
    if run.best is None:
        value = bound if run.stopped == STALLED else math.inf
        found = Optimum(value, bound, last.x, Status.BOUND, notes=(_UNCHECKED,))
    elif (best := run.best[0]).exact:
        found = Optimum.stopped(best.cost, bound, best.x)
    else:
        value = replace(best, bound=bound).cost_limit(_CONFIDENCE)
        found = Optimum(value, bound, best.x, Status.FEASIBLE, notes=(_SIMULATED,))
    return replace(found, iterations=last.number)


def _duals(policy: CutPolicy) -> Array:
    """The duals of the first stage's own rows, in its problem with the cuts."""
    evaluator = policy.problem(0, 0).evaluator(count=1)
    found = evaluator.evaluate(np.empty(0), np.zeros((1, len(policy.model.names))), duals=True)
    return found.duals[0, : len(policy.program.stages[0].rows)]


def _first_stage_only(trainer: Trainer) -> Optimum:
    """If time ran out before one forward pass: the first stage's optimum under the cuts so far."""
    none = replace(Optimum.unknown(len(trainer.program.stages[0].columns)), policy=trainer.policy)
    try:
        first = trainer.first_stage()
    except (Infeasible, Unbounded):
        return none
    return replace(none, bound=first.bound, x=first.states[0][0])
