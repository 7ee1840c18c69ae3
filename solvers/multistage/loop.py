"""The training loop of SDDP: passes forward and backward, until a stopping rule or the time ends it.

Most forward passes follow a few paths, only to find trial states. The policy's cost is measured
when a rule asks for it.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Protocol

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible
from ...core.progress import polled
from ...sampling.estimates import mean_and_error, t_quantile
from ..execution.limits import Limits, OutOfTime
from .forward import ForwardPass, TooLarge
from .passes import TRIALS, Trainer
from .policy import CutPolicy

OUT_OF_TIME = "the time limit"
# An audit solves every outcome along each of its paths, so it follows few.
_AUDIT_PATHS, _LONG_AUDIT_PATHS = 32, 256
# A tree that takes more solves than this is audited instead.
_MOST_SOLVES = 2**17
_QUICK_PATHS = 16
_MOST_PATHS_PER_STATE = 4


class Evaluation(IntEnum):
    """How a policy's cost is measured, from the cheapest way to the most thorough."""

    #: Only by the few paths that give the trial states.
    NONE = 0
    SIMULATION = 1
    #: By the Bellman residuals along some paths, as `policy_cost.py` describes.
    AUDIT = 2
    #: The same along many more paths, since residuals are rare and a short audit can miss them.
    LONG_AUDIT = 3
    #: Exactly, over the whole tree.
    ENUMERATION = 4


@dataclass(frozen=True, eq=False)
class Iteration:
    """What is known of the policy that an iteration starts with, in the program's units."""

    number: int
    #: The whole first stage.
    x: Array
    bound: float
    cost: float
    #: Standard errors, which are NaN where they are unknown.
    bound_error: float = 0.0
    cost_error: float = 0.0
    #: If the noisiest cuts determine the bound, as those that overshoot the most tend to.
    largest_bound_error: float = 0.0
    #: The degrees of freedom of `cost_error`.
    freedom: float = math.inf
    evaluation: Evaluation = Evaluation.NONE
    #: Whether the cost is the objective that the bound is on. A simulation cannot measure risk.
    comparable: bool = True
    #: From an audit: a 95% limit on the sum of the Bellman residuals along a path.
    residual: float = math.inf
    #: Whether its backward pass changed any cut.
    changed: bool = True

    @property
    def exact(self) -> bool:
        return self.evaluation is Evaluation.ENUMERATION

    @property
    def size(self) -> float:
        """What the tolerances on the bound are shares of."""
        return 1 + abs(self.bound)

    def cost_limit(self, confidence: float) -> float:
        """The true mean is at least the bound, so a lower estimate is first raised to that."""
        if self.exact:
            return self.cost
        return max(self.cost, self.bound) + t_quantile(self.freedom, confidence) * self.cost_error


class StoppingRule(Protocol):
    def needs(self, history: Sequence[Iteration]) -> Evaluation:
        """How the next iteration should measure the policy's cost."""
        ...

    def reason(self, history: Sequence[Iteration]) -> str:
        """Why to stop after the last iteration, or nothing."""
        ...


@dataclass(eq=False)
class Run:
    history: list[Iteration] = field(default_factory=list)
    #: The policy of the last iteration, and the number of first-stage cuts that were made before it.
    policy: CutPolicy | None = None
    cut_count: int = 0
    #: The iteration whose cost is best known, and its policy. Further cuts can make a policy worse,
    #: so an exact cost stays until one is lower. The least of many estimates is biased, so else it
    #: is the last.
    best: tuple[Iteration, CutPolicy] | None = None
    stopped: str = ""

    def offer(self, found: Iteration, policy: CutPolicy) -> None:
        if not (found.evaluation and found.comparable):
            return
        old = self.best and self.best[0]
        if not (old and old.exact) or found.cost_limit(0.95) <= old.cost:
            self.best = found, policy


def train(
    trainer: Trainer,
    rules: Sequence[StoppingRule],
    limits: Limits,
    simulations: int,
    report: Callable[[Run], None],
    independent: bool = False,
) -> Run:
    """`report` gets the run after each iteration but the last. The history is empty if time ran out.

    With two stages a cut gives the cost too, unless that must come from an `independent` sample.
    """
    run, passes = Run(), _ForwardPasses(trainer, simulations)
    history, two_stages = run.history, trainer.policy.stages == 2

    def enforce() -> None:
        """The grace period is allowed while there is no answer, or the exact one is about to come."""
        awaited = trainer.is_small and not (run.best and run.best[0].exact)
        limits.enforce(patient=awaited or not history)

    def record(found: Iteration, policy: CutPolicy, cut_count: int) -> None:
        history[found.number - 1 :] = [found]
        run.policy, run.cut_count = policy, cut_count
        run.offer(found, policy)

    with suppress(OutOfTime), polled(enforce):
        trainer.start()
        if trainer.is_small and math.isfinite(limits.deadline) and not two_stages:
            # A quick estimate, in case there is no time to enumerate the tree.
            record(passes.sampled(1, _QUICK_PATHS, 1)[1], trainer.policy.fork(), 0)
        while not run.stopped:
            earlier = history[: passes.count]
            forward, found = passes.next(earlier, max(rule.needs(earlier) for rule in rules))
            policy, cut_count = trainer.policy.fork(), len(trainer.first_cuts)
            if not two_stages:
                record(found, policy, cut_count)
            changed = trainer.backward_pass(forward, 1 if trainer.resamples else TRIALS)
            if not changed and forward.gaps is not None and trainer.program.has_integers:
                # The largest gaps may be ones that no cut can close.
                changed = trainer.backward_pass(forward, TRIALS**2)
            if two_stages:
                found = _with_second_stage(found, trainer, cut_count, independent)
            record(replace(found, changed=changed), policy, cut_count)
            run.stopped = next(filter(None, (rule.reason(history) for rule in rules)), "")
            if not run.stopped:
                report(run)
    run.stopped = run.stopped or OUT_OF_TIME
    return run


def simulate_last(trainer: Trainer, run: Run, paths: int, limits: Limits) -> None:
    """Add an iteration that only simulates the policy so far: on a few paths, and on all if time allows."""
    passes, number = _ForwardPasses(trainer, paths), len(run.history) + 1
    with suppress(OutOfTime), polled(lambda: limits.enforce(patient=len(run.history) < number)):
        for count in (min(paths, _AUDIT_PATHS), paths):
            found = passes.sampled(number, count, 1)[1]
            run.history[number - 1 :] = [replace(found, bound_error=trainer.bound_errors[0])]
            run.policy, run.cut_count = trainer.policy.fork(), len(trainer.first_cuts)


class _ForwardPasses:
    """Each iteration's forward pass, as thorough as was asked for and as the model allows."""

    def __init__(self, trainer: Trainer, simulations: int) -> None:
        self.trainer, self.simulations, self.count = trainer, simulations, 0
        self._enumerable, self._paths = False, 0

    def next(
        self, history: Sequence[Iteration], wanted: Evaluation
    ) -> tuple[ForwardPass, Iteration]:
        trainer, self.count = self.trainer, self.count + 1
        forward, found = self._evaluated(wanted)
        error, largest = trainer.bound_errors
        if history and trainer.policy.stages == 2:
            # That is the cut's own error, or else the sampler's for a sample of the same size.
            error = history[-1].cost_error
        return forward, replace(found, bound_error=error, largest_bound_error=largest)

    def _evaluated(self, wanted: Evaluation) -> tuple[ForwardPass, Iteration]:
        trainer, number = self.trainer, self.count
        if trainer.policy.stages == 2:
            forward = trainer.first_stage()
            return forward, _iteration(number, forward, Evaluation.SIMULATION)
        listed = trainer.is_fixed
        if trainer.is_small or self._enumerable or (listed and wanted is Evaluation.ENUMERATION):
            self._enumerable = False
            with suppress(TooLarge):
                most = math.inf if trainer.is_small else _MOST_SOLVES / trainer.program.slowdown
                forward = trainer.full_pass(most)
                self._enumerable = True
                return forward, _iteration(number, forward, Evaluation.ENUMERATION)
        if listed and wanted >= Evaluation.AUDIT:
            return self._audited(number, wanted is Evaluation.LONG_AUDIT)
        paths = self._path_count()
        if wanted:
            return self.sampled(number, self.simulations, paths)
        forward, found = self.sampled(number, paths, paths)
        return forward, replace(found, evaluation=Evaluation.NONE)

    def _path_count(self) -> int:
        """The first cuts change the policy most, so the trial states are few at first.

        Where paths often meet in one state, it takes more of them to find as many.
        """
        trials, found = min(TRIALS, self.count), self.trainer.trial_count
        per_state = self._paths * (self.trainer.policy.stages - 1) / max(found, 1)
        self._paths = round(trials * min(max(per_state, 1), _MOST_PATHS_PER_STATE))
        return self._paths

    def _audited(self, number: int, long: bool) -> tuple[ForwardPass, Iteration]:
        count = _LONG_AUDIT_PATHS if long else _AUDIT_PATHS
        forward = self.trainer.residual_pass(count)
        found = _iteration(number, forward, Evaluation.LONG_AUDIT if long else Evaluation.AUDIT)
        residual = found.cost_limit(0.95) - found.bound
        if self.trainer.risk.weight:
            mean = self.sampled(number, self.simulations, 1)[1]
            return forward, replace(mean, evaluation=found.evaluation, residual=residual)
        # The costs are skewed, so the error allows for one more path like the largest.
        error = found.cost_error + float(np.ptp(forward.costs)) / count
        return forward, replace(found, cost_error=error, residual=residual)

    def sampled(self, number: int, count: int, trials: int) -> tuple[ForwardPass, Iteration]:
        forward = self.trainer.sampled_pass(count, trials)
        found = _iteration(number, forward, Evaluation.SIMULATION)
        return forward, replace(found, comparable=not self.trainer.risk.weight)


def _iteration(number: int, forward: ForwardPass, evaluation: Evaluation) -> Iteration:
    cost, error, freedom = mean_and_error(forward.costs)
    found = Iteration(number, forward.states[0][0], forward.bound, cost, evaluation=evaluation)
    return found if found.exact else replace(found, cost_error=error, freedom=freedom)


def _with_second_stage(
    found: Iteration, trainer: Trainer, cut_count: int, independent: bool
) -> Iteration:
    """With the cost that follows the first decision: from its cut, or an `independent` sample."""
    found = replace(found, freedom=math.inf)
    if len(trainer.first_cuts) == cut_count:
        return replace(found, cost=math.inf, cost_error=0.0)
    value, error = trainer.first_cuts[-1].value, trainer.first_cuts[-1].standard_error
    if independent and trainer.sampler is not None:
        second = trainer.policy.evaluator(1)
        integrand = trainer.noise[0].integrand(lambda rows: second.values(found.x, rows))
        try:
            estimate = trainer.sampler.estimate(integrand, trainer.n, trainer.rng)
        except Infeasible:
            return replace(found, cost=math.inf, cost_error=0.0)
        trainer.evaluations += estimate.evaluations
        value, error = estimate.value, estimate.standard_error
    elif not trainer.resamples:
        found = replace(found, evaluation=Evaluation.ENUMERATION)
    return replace(found, cost=found.cost + value, cost_error=error)
