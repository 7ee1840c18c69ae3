"""`solve` on a lattice: SDDP on its nodes, and then a simulation of the true process."""

from dataclasses import replace

from ...core.progress import relayed
from ...core.seeds import Seed, child
from ...sampling.base import Sampler
from ..forms.program import Program
from ..multistage.bounds import solve_by_cuts
from ..multistage.keeping import kept
from ..multistage.passes import Trainer
from ..multistage.policy import CutPolicy, Outcomes
from ..multistage.true_process import (
    Verdict,
    for_training,
    judged,
    lattice_optimum,
)
from ..result import Optimum
from .base import Method
from .time_limit import finished


def solve_on_lattice(
    program: Program, sampler: Sampler | None, n: int, seed: Seed, how: Method
) -> Optimum:
    """The sampler draws n outcomes of the noise that the lattice leaves, once for each stage."""
    policy = CutPolicy(program)
    process = policy.process
    sampled = sampler is not None and policy.needs_sample(n)
    if sampled:
        trainer = Trainer(policy, None, sampler, n, False, child(seed, 1), how.risk)
        trainer.draw_fixed()
    else:
        trainer = Trainer(policy, process.all_outcomes(), seed=seed, risk=how.risk)
    count = process.node_counts([len(outcomes.weights) for outcomes in trainer.outcomes])[-1]

    def reported(found: Optimum, verdict: Verdict | None = None) -> Optimum:
        found = lattice_optimum(program.in_users_units(found), policy, how.risk, verdict)
        return replace(found, notes=(*found.notes, *trainer.notes), method="sddp", count=count)

    with relayed(wrap=reported):
        found = finished(solve_by_cuts(trainer, for_training(policy, how.limits)))
    best = kept(found, trainer, Outcomes.ONE_SAMPLE if sampled else Outcomes.ALL)
    return replace(reported(found, judged(best, seed, how.limits)), policy=best)
