"""The training loop of SDDP, its stopping rules and its result.

A run stops when the bounds meet, when the lower bound stalls, or when a one-sided test cannot tell
the bound from the policy's estimated cost (as in Ustun's thesis, 2012).
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...core.arrays import Array
from ...core.errors import Infeasible, InputError, one_of, whole, within
from ...core.progress import polled, publish
from ...core.results import BULK, Result, number, record
from ...sampling.estimates import mean_and_error
from ..execution.limits import NO_DECISION, Limits, OutOfTime
from ..tolerances import ACCURACY, CLEAR, CLOSED_GAP
from .forward import ForwardPass
from .passes import TRIALS, Trainer
from .policy import CutPolicy
from .sampled_cut import SampledCut

STOPS = ("stall", "test", "iterations")
ON_A_TREE, _RUNNING = "solved as a tree", "running"
# The bound has stalled if it has not risen for this many iterations.
_WINDOW = 5
# With no cost to compare it with, it must stay level for longer.
_WINDOW_WITHOUT_COST = 20
_STALLED = "the bound stalled"
_TESTED = "the test could not tell the bounds apart"


@record
class Training(Result):
    """A run of SDDP.

    Attributes
    ----------
    objective : float
        The cuts' bound on the optimum.
    x : ndarray
        The first decision that attains it.
    iterations : int
        How many were run.
    stopped : str
        Why the run ended.
    evaluations : int
        The number of scenarios evaluated, pilots included.
    history : DataFrame
        For each iteration the `bound` and the estimated `cost` of the policy, with their standard
        errors.
    notes : tuple of str
        What the reader should know about this result.
    cuts : tuple
        The first stage's cuts, each with its `x`, `value`, `slope` and `standard_error`.
    policy : Policy or None
        Its `simulate` follows the policy on new scenarios. One from a tree knows only that tree's
        paths, and there is none if the tree was solved under a time limit or a tolerance.
    """

    objective: float
    x: Array
    iterations: int
    stopped: str
    evaluations: int
    history: pd.DataFrame
    notes: tuple[str, ...] = ()
    cuts: tuple[SampledCut, ...] = field(default=(), metadata=BULK)
    # A `CutPolicy` here, which `sddp` wraps in the public `Policy`.
    policy: Any = field(default=None, metadata=BULK)

    def summary(self) -> str:
        if self.stopped == ON_A_TREE:
            return f"The scenario tree puts the optimum at {number(self.objective, 8)}."
        return (
            f"The cuts put the optimum at {number(self.objective, 8)} after {self.iterations} "
            f"iterations ({self.stopped})."
        )

    def to_frame(self) -> pd.DataFrame:
        return self.history.copy()


def train(
    trainer: Trainer,
    stop: str,
    iterations: int | None,
    confidence: float,
    simulations: int,
    limits: Limits,
) -> Training:
    limit, last = 200 if iterations is None else whole("iterations", iterations), None
    with suppress(OutOfTime), polled(lambda: limits.enforce(patient=last is None)):
        for last, gap in _iterate(trainer, stop, limit, confidence, simulations):
            if last.stopped != _RUNNING:
                return last
            if limits.tolerance and gap <= limits.tolerance:
                return replace(last, stopped="the gap is within the tolerance")
            shown = f": gap {100 * max(gap, 0):.3g}%" if math.isfinite(gap) else ""
            publish(last.iterations / limit, f"Iteration {last.iterations}{shown}", last)
    if last is None:
        raise InputError(NO_DECISION)
    return replace(last, stopped="the time limit")


def _iterate(
    trainer: Trainer, stop: str, limit: int, confidence: float, simulations: int
) -> Iterator[tuple[Training, float]]:
    """The result after each iteration, and a confidence limit on its relative gap."""
    one_of("stopping rule", stop, STOPS)
    critical = float(special.ndtri(within("confidence", confidence, 0, 1, strict=True)))
    whole("simulations", simulations, 2)
    sampled, stages = trainer.sampler is not None, trainer.policy.stages
    resampled, two_stages = sampled and trainer.resample, stages == 2
    if stop == "test" and trainer.risk.weight:
        raise InputError("The test compares mean costs, so with risk, stop by stall or iterations.")
    trainer.start()
    rows: list[dict[str, float]] = []
    stopped = ""
    while not stopped:
        forward = trainer.forward_pass(*(1, 1) if two_stages else (simulations, stages))
        complete = forward.complete
        policy, cut_count = trainer.policy.fork(), len(trainer.first_cuts)
        changed = trainer.backward_pass(forward, 1 if resampled else TRIALS)
        if two_stages:
            cost, error = _two_stage_cost(trainer, forward, cut_count, stop == "test")
            complete = not resampled
        elif complete:
            cost, error = float(forward.costs[0]), 0.0
        else:
            cost, error, _ = mean_and_error(forward.costs)
        # The last cuts determine the bound, so its standard error is about theirs.
        bound_error = 0.0
        if sampled and rows:
            own = trainer.first_cuts[-1].standard_error if trainer.first_cuts else 0.0
            bound_error = rows[-1]["cost_error"] if two_stages else own * math.sqrt(stages - 1)
        rows.append(
            {"bound": forward.bound, "bound_error": bound_error, "cost": cost, "cost_error": error}
        )
        # A simulation gives the policy's mean cost, which a risk-adjusted bound does not approach.
        comparable = complete or two_stages or not trainer.risk.weight
        if comparable:
            stopped = _reason_to_stop(rows, stop, critical, resampled, complete, changed)
        elif stop == "stall" and _has_stalled(rows, resampled, _WINDOW_WITHOUT_COST):
            stopped = _STALLED
        stopped = stopped or ("the iteration limit" if len(rows) >= limit else "")
        reason = stopped or _RUNNING
        result = _result(trainer, policy, forward, rows, cut_count, reason, stop, comparable)
        if stopped == _TESTED:
            note = _gap_note(rows[-1], trainer.program.cost_unit, confidence)
            result = replace(result, notes=(note, *result.notes))
        gap = cost - forward.bound + critical * _gap_error(rows[-1])
        # One sample of even points has no standard error, and the gap then has no confidence limit.
        unmeasured = resampled and math.isnan(bound_error + error)
        known_gap = comparable and math.isfinite(gap) and not unmeasured
        yield result, gap / (abs(cost) or 1) if known_gap else math.inf


def _two_stage_cost(
    trainer: Trainer, forward: ForwardPass, cut_count: int, independent: bool
) -> tuple[float, float]:
    """The trial decision's cost and its standard error: from its cut, or an `independent` sample."""
    now, x = float(forward.costs[0]), forward.states[0][0]
    if len(trainer.first_cuts) == cut_count:
        return math.inf, 0.0
    cut = trainer.first_cuts[-1]
    if not independent or trainer.sampler is None:
        return now + cut.value, cut.standard_error
    integrand = trainer.noise[0].integrand(lambda rows: trainer.policy.evaluator(1).values(x, rows))
    try:
        estimate = trainer.sampler.estimate(integrand, trainer.n, trainer.rng)
    except Infeasible:
        return math.inf, 0.0
    trainer.evaluations += estimate.evaluations
    return now + estimate.value, float(np.nan_to_num(estimate.standard_error))


def _reason_to_stop(
    rows: list[dict[str, float]],
    stop: str,
    critical: float,
    resampled: bool,
    complete: bool,
    changed: bool,
) -> str:
    """Empty if the run should go on. `changed` says whether the last pass added a cut."""
    last = rows[-1]
    if stop == "iterations" or not math.isfinite(last["bound"] - last["cost"]):
        return ""
    gap, size = last["cost"] - last["bound"], 1 + abs(last["bound"])
    if complete and gap <= CLOSED_GAP * size:
        return "the bounds met"
    if stop == "test":
        passed = len(rows) > 1 and gap <= critical * _gap_error(last)
        return _TESTED if passed else ""
    if len(rows) <= _WINDOW or (complete and changed):
        return ""
    # The bound can stay level for a while before it rises again, so the gap must be small too.
    settled = complete or gap <= max(3 * np.nan_to_num(last["cost_error"]), CLEAR / 10 * size)
    long_enough = not complete or len(rows) > 10 * _WINDOW
    return _STALLED if settled and long_enough and _has_stalled(rows, resampled, _WINDOW) else ""


def _has_stalled(rows: list[dict[str, float]], resampled: bool, window: int) -> bool:
    if len(rows) <= window:
        return False
    now, then = rows[-1]["bound"], rows[-1 - window]["bound"]
    return math.isfinite(now) and now - then <= (CLEAR / 10 if resampled else ACCURACY) * (
        1 + abs(now)
    )


def _gap_error(row: dict[str, float]) -> float:
    """The gap's standard error. An unknown error counts as 0, which makes the test harder to pass."""
    return math.hypot(*np.nan_to_num([row["bound_error"], row["cost_error"]]))


def _gap_note(row: dict[str, float], unit: float, confidence: float) -> str:
    gap = max(0, row["cost"] - row["bound"]) + float(special.ndtri(confidence)) * _gap_error(row)
    share = f" ({gap / abs(row['bound']):.2%})" if row["bound"] else ""
    return (
        f"The test cannot detect a small gap. With {100 * confidence:g}% confidence the "
        f"gap left between the bound and the policy's cost is at most {number(unit * gap, 3)}"
        f"{share}: raise simulations or n to narrow it."
    )


def _result(
    trainer: Trainer,
    policy: CutPolicy,
    forward: ForwardPass,
    rows: list[dict[str, float]],
    cut_count: int,
    stopped: str,
    stop: str,
    comparable: bool,
) -> Training:
    sign, last, notes = trainer.model.sign, rows[-1], list(trainer.notes)
    program = trainer.program
    history: Any = pd.DataFrame(rows) * program.cost_unit
    history[["bound", "cost"]] *= sign
    history.insert(0, "iteration", np.arange(1, len(rows) + 1))
    sampled = trainer.sampler is not None and max(trainer.process.sizes) > 1
    if policy.stages > 2:
        notes += trainer.risk.nested_note
    if not comparable:
        notes.append("The history's cost is the policy's mean, which the bound need not approach.")
    elif sampled and last["bound"] > last["cost"] + CLOSED_GAP * (1 + abs(last["cost"])):
        notes.append(
            "The bounds cross. A sampled cut can lie beyond the true cost, the worst such cut "
            "sets the bound, and the policy's cost is itself an estimate."
        )
    if stopped == "the iteration limit" and (stop != "iterations" or math.isinf(last["bound"])):
        notes.append(
            "The run reached its iteration limit before the bound settled: raise iterations."
        )
    return Training(
        objective=sign * program.cost_unit * last["bound"],
        x=program.unscaled(forward.states[0][0]),
        iterations=len(rows),
        stopped=stopped,
        evaluations=trainer.evaluations,
        history=history,
        notes=tuple(notes),
        cuts=tuple(cut.unscaled(program) for cut in trainer.first_cuts[:cut_count]),
        policy=policy,
    )
