"""The policy that goes with a solver's answer, to be handed to the user."""

import math

import numpy as np

from ...core.arrays import Array
from ...core.errors import warn
from ...core.progress import relayed
from ..forms.program import Program
from ..result import Optimum
from .bounds import solve_by_cuts
from .forward import ForwardPass
from .passes import Trainer
from .policy import CutPolicy, Outcomes, Support


class KeepingTrainer(Trainer):
    """It keeps the policy of its least exact cost, since further cuts can make a policy worse."""

    _best: tuple[float, CutPolicy] | None = None

    def full_pass(self, most: float) -> ForwardPass:
        found = super().full_pass(most)
        if (cost := float(found.costs[0])) <= (self._best[0] if self._best else math.inf):
            self._best = cost, self.policy.fork()
        return found

    def kept(self, found: Optimum, outcomes: Outcomes) -> CutPolicy:
        """The policy behind the answer that `solve_by_cuts` has just given."""
        best, self._best = self._best, None
        policy = best[1] if best and best[0] == found.value else self.policy
        policy = supported(policy, self, outcomes)
        if not policy.pinned:
            _start_with(policy, found.x)
        return policy


def supported(policy: CutPolicy, trainer: Trainer, outcomes: Outcomes) -> CutPolicy:
    """A fork of a policy from this trainer, which records the problem that it was trained on."""
    other = policy.fork()
    other.support = support_of(trainer, outcomes)
    return other


def support_of(trainer: Trainer, outcomes: Outcomes) -> Support:
    sample = dict(trainer.fixed) if outcomes is Outcomes.ONE_SAMPLE else {}
    return Support(trainer.risk, outcomes, sample)


def trained_from(program: Program, support: Support, x: Array) -> CutPolicy:
    """For an answer of the extensive form: cuts on the same outcomes, which start with its x."""
    policy = CutPolicy(program)
    outcomes = [own for _, own in sorted(support.sample.items())] or policy.process.all_outcomes()

    def trained(policy: CutPolicy) -> tuple[CutPolicy, Optimum]:
        trainer = KeepingTrainer(policy, outcomes, risk=support.risk)
        with relayed("Training the solution's policy"):
            found = solve_by_cuts(trainer)
        return trainer.kept(found, support.outcomes), found

    policy, found = trained(policy)
    if not np.array_equal(program.unscaled(found.x), x):
        # The later stages need cuts at the states that follow this x, and not only another optimum.
        first = policy.problems[0][0]
        policy, found = trained(policy.starting_at(x))
        for cut in policy.problems[0][0].cuts:
            first.add(cut)
        policy.problems[0], policy.pinned = [first], False
        _start_with(policy, program.scaled(x))
    if not found.optimal:
        warn(["The solution's policy was not trained to its optimum, and may do worse than it."])
    return policy


def _start_with(policy: CutPolicy, x: Array) -> None:
    """Make x, which is scaled, the first decision until a cut is added or the first stage changes."""
    first = policy.problems[0][0]
    future = first.future_cost(x)
    value = float(first.stage.cost @ x) + first.stage.constant + future
    first.remember(np.empty((1, 0)), np.append(x, [future, value])[None])
