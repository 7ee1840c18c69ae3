"""The loop of SDDP, its stopping rules and its result."""

import math
from dataclasses import field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...core.arrays import Array
from ...core.errors import one_of, whole, within
from ...core.progress import publish
from ...core.results import BULK, Result, number, record
from ...sampling.estimates import mean_and_error
from ..forms.highs import Infeasible
from .passes import ForwardPass, SampledCut, Trainer
from .policy import CutPolicy

STOPS = ("stall", "test", "iterations")
_PATIENCE = 5
_CLOSED = 1e-8
_TRIALS = 8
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
        Its `simulate` follows the policy on new scenarios.
    """

    objective: float
    x: Array
    iterations: int
    stopped: str
    evaluations: int
    history: pd.DataFrame
    notes: tuple[str, ...] = ()
    cuts: tuple[SampledCut, ...] = field(default=(), metadata=BULK)
    policy: CutPolicy | None = field(default=None, metadata=BULK)

    def summary(self) -> str:
        return (
            f"The cuts put the optimum at {number(self.objective, 8)} after {self.iterations} "
            f"iterations ({self.stopped})."
        )

    def to_frame(self) -> pd.DataFrame:
        return self.history.copy()


def train(
    trainer: Trainer,
    stop: str = "stall",
    iterations: int | None = None,
    confidence: float = 0.99,
    simulations: int = 256,
) -> Training:
    one_of("stopping rule", stop, STOPS)
    limit = 200 if iterations is None else whole("iterations", iterations)
    critical = float(special.ndtri(within("confidence", confidence, 0, 1, strict=True)))
    whole("simulations", simulations, 2)
    fresh, two_stages = trainer.sampler is not None and trainer.resample, trainer.policy.stages == 2
    trainer.start()
    rows: list[dict[str, float]] = []
    while True:
        paths, complete = trainer.paths(1 if two_stages else simulations)
        forward = trainer.forward_pass(paths.values, 1 if two_stages else trainer.policy.stages)
        policy, known = trainer.policy.fork(), len(trainer.first_cuts)
        changed = trainer.backward_pass(forward.states, 1 if fresh else _TRIALS)
        if two_stages:
            cost, error = _two_stage_cost(
                trainer, forward, known, stop == "test" and trainer.sampler is not None
            )
            complete = not fresh
        elif complete:
            cost, error = float(paths.weights @ forward.costs), 0.0
        else:
            cost, error, _ = mean_and_error(forward.costs)
        # The bound rests on the last cuts, so it is about as uncertain as they are.
        bound_error = 0.0
        if trainer.sampler is not None and rows:
            own = trainer.first_cuts[-1].standard_error if trainer.first_cuts else 0.0
            bound_error = (
                rows[-1]["cost_error"] if two_stages else own * math.sqrt(trainer.policy.stages - 1)
            )
        rows.append(
            {"bound": forward.bound, "bound_error": bound_error, "cost": cost, "cost_error": error}
        )
        stopped = _verdict(rows, stop, critical, fresh, complete, changed)
        stopped = stopped or ("the iteration limit" if len(rows) >= limit else "")
        result = _result(trainer, policy, forward, rows, known, stopped or "running", stop)
        if stopped == _TESTED:
            note = _gap_left(rows[-1], trainer.program.cost_unit, confidence)
            return replace(result, notes=(note, *result.notes))
        if stopped:
            return result
        publish(len(rows) / limit, f"Iteration {len(rows)}", result)


def _two_stage_cost(
    trainer: Trainer, forward: ForwardPass, known: int, independent: bool
) -> tuple[float, float]:
    """The cost of the trial decision: from its own cut, or for the test from a sample of its own."""
    now, x = float(forward.costs[0]), forward.states[0][0]
    if len(trainer.first_cuts) == known:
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


def _verdict(
    rows: list[dict[str, float]],
    stop: str,
    critical: float,
    fresh: bool,
    complete: bool,
    changed: bool,
) -> str:
    """Why to stop now, or nothing."""
    last = rows[-1]
    if stop == "iterations" or not math.isfinite(last["bound"] - last["cost"]):
        return ""
    gap, size = last["cost"] - last["bound"], 1 + abs(last["bound"])
    if complete and gap <= _CLOSED * size:
        return "the bounds met"
    if stop == "test":
        passed = len(rows) > 1 and gap <= critical * _gap_error(last)
        return _TESTED if passed else ""
    if len(rows) <= _PATIENCE or (complete and changed):
        return ""
    # The bound can pause while cuts are still learning the other side of a valley.
    settled = complete or gap <= max(3 * np.nan_to_num(last["cost_error"]), 1e-5 * size)
    stalled = last["bound"] - rows[-1 - _PATIENCE]["bound"] <= (1e-5 if fresh else 1e-7) * size
    return (
        "the bound stalled"
        if stalled and settled and (not complete or len(rows) > 10 * _PATIENCE)
        else ""
    )


def _gap_error(row: dict[str, float]) -> float:
    """An error that is not known counts as none, which can only delay a stop."""
    return math.hypot(*np.nan_to_num([row["bound_error"], row["cost_error"]]))


def _gap_left(row: dict[str, float], unit: float, confidence: float) -> str:
    gap = max(0, row["cost"] - row["bound"]) + float(special.ndtri(confidence)) * _gap_error(row)
    share = f" ({gap / abs(row['bound']):.2%})" if row["bound"] else ""
    return (
        f"The test stops at any gap that it cannot see. With {confidence:.0%} confidence the gap "
        f"left between the bound and the policy's cost is at most {number(unit * gap, 3)}{share}: "
        "raise simulations or n to narrow it."
    )


def _result(
    trainer: Trainer,
    policy: CutPolicy,
    forward: ForwardPass,
    rows: list[dict[str, float]],
    known: int,
    stopped: str,
    stop: str,
) -> Training:
    sign, last, notes = trainer.model.sign, rows[-1], list(trainer.notes)
    program = trainer.program
    history: Any = pd.DataFrame(rows) * program.cost_unit
    history[["bound", "cost"]] *= sign
    history.insert(0, "iteration", np.arange(1, len(rows) + 1))
    if trainer.sampler is not None and last["bound"] > last["cost"] + _CLOSED * (
        1 + abs(last["cost"])
    ):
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
        cuts=tuple(cut.unscaled(program) for cut in trainer.first_cuts[:known]),
        policy=policy,
    )
