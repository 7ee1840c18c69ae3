"""SDDP as the user runs it: the rules behind its options, and its history as a result."""

import math
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.errors import InputError, one_of, whole, within
from ...core.progress import publish
from ...core.results import BULK, Result, number, plus_minus, record
from ..execution.limits import NO_DECISION, Limits
from ..tolerances import CLEAR, CLOSED_GAP
from .integer_stage import DUALITY_GAP
from .loop import OUT_OF_TIME, Evaluation, Iteration, Run, StoppingRule, simulate_last, train
from .passes import Trainer
from .policy import Outcomes
from .sampled_cut import SampledCut
from .stopping import (
    LAST_ITERATION,
    MET,
    TESTED,
    BoundsMeet,
    BoundStalls,
    Confirmed,
    GapWithin,
    IterationLimit,
    OneSidedTest,
    RegularSimulation,
    SampledBoundStalls,
)

STOPS = ("stall", "test", "iterations")
#: The share of a time limit that is for training, where a simulation must follow.
FOR_TRAINING = 0.75
ON_A_TREE, _RUNNING = "solved as a tree", "running"


@record
class Training(Result):
    """A run of SDDP.

    Attributes
    ----------
    objective : float
        The cuts' bound on the optimum. If they come from samples, it is only an estimate.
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
        errors. Unless a rule needed more, the cost comes from a few paths.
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
    # Whether the last cost is of the bound's own objective, and from more than a few paths.
    _measured: bool = field(default=True, metadata=BULK)
    _outcomes: Outcomes = field(default=Outcomes.ALL, metadata=BULK)

    def summary(self) -> str:
        if self.stopped == ON_A_TREE:
            return f"The scenario tree puts the optimum at {number(self.objective, 8)}."
        run = f"{number(self.objective, 8)} after {run_length(self)}."
        claim = f"the cuts' bound on the optimum is {run}{self._reached()}"
        if self.stopped == MET:
            claim = f"the cuts put the optimum at {run}"
        if self._outcomes is Outcomes.FRESH_SAMPLES:
            claim = f"cuts from fresh samples estimate the optimum at {run}{self._reached()}"
        if self._outcomes is Outcomes.ONE_SAMPLE:
            return f"On one sample of the noise, {claim}"
        return claim[0].upper() + claim[1:]

    def _reached(self) -> str:
        cost, error = self.history.iloc[-1][["cost", "cost_error"]]
        if not (self._measured and math.isfinite(cost + error)):
            return ""
        where = " on that sample" if self._outcomes is Outcomes.ONE_SAMPLE else ""
        if not error:
            return f" The policy reaches {number(cost, 8)}{where}."
        return f" The policy averages {plus_minus(cost, error)}{where} (one standard error)."

    def to_frame(self) -> pd.DataFrame:
        return self.history.copy()


def run_length(run: Training) -> str:
    return f"{run.iterations} iteration{'' if run.iterations == 1 else 's'} ({run.stopped})"


def training(
    trainer: Trainer,
    stop: str,
    iterations: int | None,
    confidence: float,
    simulations: int,
    limits: Limits,
) -> Training:
    """The options are those of `sddp`."""
    one_of("stopping rule", stop, STOPS)
    test = OneSidedTest(within("confidence", confidence, 0, 1, strict=True))
    limit = IterationLimit(200 if iterations is None else whole("iterations", iterations))
    if stop == "test" and trainer.risk.weight:
        raise InputError("The test compares mean costs, so with risk, stop by stall or iterations.")
    tolerance, resampled = limits.tolerance, trainer.resamples
    near = GapWithin(tolerance, tolerance, confidence, resampled=resampled)
    named: dict[str, list[StoppingRule]] = {
        "stall": [BoundsMeet(), SampledBoundStalls() if resampled else BoundStalls()],
        "test": [BoundsMeet(), test],
        "iterations": [] if trainer.sampler is None else [RegularSimulation(always=True)],
    }
    rules = [*named[stop], *([Confirmed(near)] if tolerance else []), limit]

    def report(run: Run) -> None:
        gap, count = near.gap(run.history[-1]), len(run.history)
        shown = f": gap {100 * gap:.3g}%" if math.isfinite(gap) else ""
        publish(count / limit.count, f"Iteration {count}{shown}", _result(trainer, run, stop, test))

    paths = whole("simulations", simulations, 2)
    # With integers the bound alone says little, so some time is kept for the policy's cost.
    integer = trainer.program.has_integers
    own = limits.share(FOR_TRAINING) if integer else limits
    run = train(trainer, rules, own, paths, report, independent=stop == "test")
    if not run.history:
        raise InputError(NO_DECISION)
    if integer and run.stopped == OUT_OF_TIME and not run.history[-1].evaluation:
        simulate_last(trainer, run, paths, limits)
    return _result(trainer, run, stop, test)


def _result(trainer: Trainer, run: Run, stop: str, test: OneSidedTest) -> Training:
    program, sign, last = trainer.program, trainer.model.sign, run.history[-1]
    rows = [(sign * r.bound, r.bound_error, sign * r.cost, _reported_error(r)) for r in run.history]
    columns = ["bound", "bound_error", "cost", "cost_error"]
    history = pd.DataFrame(program.cost_unit * np.array(rows), columns=columns)
    history.insert(0, "iteration", np.arange(1, len(rows) + 1))
    notes = [_gap_note(last, program.cost_unit, test)] if run.stopped == TESTED else []
    notes += trainer.notes
    if trainer.policy.stages > 2:
        notes += trainer.risk.nested_note
    if program.has_integers and run.stopped != MET and not trainer.process.lattice:
        notes.append(DUALITY_GAP)
    sampled = trainer.sampler is not None
    if not last.comparable:
        notes.append("The history's cost is the policy's mean, which the bound need not approach.")
    elif sampled and last.evaluation and last.bound > last.cost + CLOSED_GAP * last.size:
        notes.append(
            "The bounds cross. A sampled cut can lie beyond the true cost, the worst such cut "
            "sets the bound, and the policy's cost is itself an estimate."
        )
    if run.stopped == LAST_ITERATION and (stop != "iterations" or math.isinf(last.bound)):
        notes.append(
            "The run reached its iteration limit before the bound settled: raise iterations."
        )
    return Training(
        objective=sign * program.cost_unit * last.bound,
        x=program.unscaled(last.x),
        iterations=last.number,
        stopped=run.stopped or _RUNNING,
        evaluations=trainer.evaluations,
        history=history,
        notes=tuple(notes),
        cuts=tuple(cut.unscaled(program) for cut in trainer.first_cuts[: run.cut_count]),
        policy=run.policy,
        _measured=bool(last.evaluation) and last.comparable,
    )


def _reported_error(row: Iteration) -> float:
    """An audit can miss rare residuals, so its error is never given as less than a clear gap."""
    audited = row.evaluation >= Evaluation.AUDIT and row.comparable and not row.exact
    return max(row.cost_error, CLEAR * row.size) if audited else row.cost_error


def _gap_note(row: Iteration, unit: float, test: OneSidedTest) -> str:
    gap = max(0, row.cost - row.bound) + test.margin(row)
    share = f" ({gap / abs(row.bound):.2%})" if row.bound else ""
    return (
        f"The test cannot detect a small gap. With {100 * test.confidence:g}% confidence the "
        f"gap left between the bound and the policy's cost is at most {number(unit * gap, 3)}"
        f"{share}: raise simulations or n to narrow it."
    )
