"""The policy that goes with a solver's answer, to be handed to the user."""

import numpy as np

from ...core.arrays import Array
from ...core.errors import warn
from ...core.progress import relayed
from ..forms.program import Program
from ..result import Optimum
from .bounds import solve_by_cuts
from .passes import Trainer
from .policy import CutPolicy, Outcomes, Support


def kept(found: Optimum, trainer: Trainer, outcomes: Outcomes) -> CutPolicy:
    """The policy behind an answer of `solve_by_cuts`."""
    policy = supported(found.policy, trainer, outcomes)
    if not policy.pinned:
        start_with(policy, found.x)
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
        trainer = Trainer(policy, outcomes, risk=support.risk)
        with relayed("Training the solution's policy"):
            found = solve_by_cuts(trainer)
        return kept(found, trainer, support.outcomes), found

    policy, found = trained(policy)
    if not np.array_equal(program.unscaled(found.x), x):
        # The later stages need cuts at the states that follow this x, and not only another optimum.
        first = policy.problems[0][0]
        policy, found = trained(policy.starting_at(x))
        first.update(first.cuts.with_distinct(policy.problems[0][0].cuts))
        policy.problems[0], policy.pinned = [first], False
        start_with(policy, program.scaled(x))
    if not found.optimal:
        warn(["The solution's policy was not trained to its optimum, and may do worse than it."])
    return policy


def start_with(policy: CutPolicy, x: Array) -> None:
    """Make x, which is scaled, the first decision until a cut is added or the first stage changes."""
    first = policy.problems[0][0]
    future = first.future_cost(x)
    value = policy.program.first_cost(x) + future
    first.remember(np.empty((1, 0)), np.append(x, [future, value])[None])
