"""`sddp`: stochastic dual dynamic programming (Pereira and Pinto, 1991), for two stages or more."""

from dataclasses import replace
from typing import Any

import pandas as pd

from ..core.errors import warn
from ..core.progress import relayed
from ..core.seeds import Seed, child, root
from ..models.base import Model
from ..sampling.base import Sampler
from ..sampling.enumeration import is_unnamed, is_used_whole
from .backends import backend_for
from .backends.base import Method
from .backends.staged import StagedBackend
from .execution.limits import NO_LIMITS, Limits
from .forms.tree import Tree
from .multistage.history import ON_A_TREE, Training, training
from .multistage.keeping import support_of
from .multistage.passes import Trainer
from .multistage.policy import CutPolicy, Outcomes
from .multistage.resuming import resume
from .multistage.simulation import TreePolicy
from .multistage.true_process import (
    Verdict,
    for_training,
    judged,
    lattice_training,
)
from .policy import Policy, cuts_for, policy_for
from .result import Optimum
from .risk import RiskMeasure
from .solving import solving_sampler


def sddp(
    model: Model,
    *,
    sampler: str | Sampler | None = None,
    n: int | None = None,
    seed: Seed = None,
    resample: bool = True,
    stop: str = "stall",
    iterations: int | None = None,
    confidence: float = 0.99,
    simulations: int = 256,
    risk: float = 0.0,
    level: float = 0.95,
    time_limit: float | None = None,
    tolerance: float | None = None,
    policy: Policy | None = None,
    **options: Any,
) -> Training:
    """Train a policy by stochastic dual dynamic programming, for two stages or more.

    Parameters
    ----------
    model : Model
        The problem, from `models.load` or one of the other makers of models.
    sampler : str or Sampler, optional
        What draws each cut's scenarios. With none, cuts use every outcome, unless n is given and
        a stage has more than that.
    n : int, optional
        The scenarios evaluated for each cut, 1,024 by default. A lattice gets n nodes a stage, at
        most 64, or 32 if nothing is sampled.
    seed : int or SeedSequence, optional
        The same seed gives the same result. With none, each call draws afresh.
    resample : bool
        Whether each cut draws a new sample. If not, each stage's sample is drawn once.
    stop : {'stall', 'test', 'iterations'}
        Stop early when the bound stalls, when a one-sided test cannot tell it from the policy's
        cost, or never.
    iterations : int, optional
        The most iterations, 200 by default. Each adds up to 16 cuts to a stage.
    confidence : float
        The confidence of the test, and of the `tolerance`.
    simulations : int
        The paths that estimate the policy's cost when a rule needs it, and in the last iteration.
    risk : float
        The weight of CVaR, from 0 to 1. It is nested: each stage applies it to the cost to come.
    level : float
        CVaR is the mean of the worst 1 − level of the outcomes.
    time_limit : float, optional
        After this many seconds, return the policy so far.
    tolerance : float, optional
        Stop once the bound is within this share of the policy's cost, with that `confidence`.
        With fresh samples that needs their standard error, which Sobol points do not give.
        Under risk it needs a tree that can be followed whole.
    policy : Policy, optional
        Train on from a copy of its cuts. The risk, and whether the cuts use all outcomes, one
        sample or fresh samples, must be as before. With `resample=False` its own sample is kept.
    **options
        The sampler's options.

    Returns
    -------
    Training
        The bound, the first decision, the history and the policy.

    Notes
    -----
    A sampled cut need not be valid, so the bound from fresh samples tends to overshoot. A model
    whose stages cannot share cuts is solved on its tree instead, with a warning that says why.

    With integer stages the bound is valid, but can stay short of the optimum. The summary gives
    what the policy reaches beside it.

    Noise with a memory in a cost or a coefficient, such as an autoregressive price, is replaced by
    a Markov lattice, unless its whole tree can be solved. The `objective` is then the lattice's
    value, which is no bound. The summary gives the policy's mean on the true process beside it.

    Examples
    --------
    >>> round(solvers.sddp(models.load("apl1p"), seed=1).objective, 2)
    24642.32
    """
    backend, measure = backend_for(model), RiskMeasure(risk, level)
    limits, chosen, size = Limits.from_now(time_limit, tolerance), None, 0
    if sampler is not None or n is not None or options:
        chosen = solving_sampler(sampler, options)
        size = chosen.checked_size(1024 if n is None else n)
        chosen = None if is_used_whole(model.distribution, size, sampler, options) else chosen
    cuts = None if policy is None else cuts_for(policy, model)
    staged = backend if isinstance(backend, StagedBackend) else None
    lattice = staged and staged.has_lattice and (chosen or cuts or not staged.uses_whole_tree)
    if staged and not lattice and staged.obstacle:
        run = _on_the_tree(staged, staged.tree(chosen, size, root(seed)), measure, limits)
        return replace(run, policy=run.policy and policy_for(model, run.policy))
    cuts = cuts or CutPolicy(backend.policy_program(size))
    if (cuts.process.lattice or is_unnamed(sampler, options)) and not cuts.needs_sample(size):
        chosen = None
    sample, trained_on, notes = cuts.support.sample if cuts.cut_count else {}, Outcomes.ALL, ()
    if (chosen and max(cuts.process.sizes) > 1) or (sample and not resample):
        trained_on = Outcomes.FRESH_SAMPLES if resample else Outcomes.ONE_SAMPLE
    if cuts.cut_count:
        # With the same seed again, each run would repeat the paths and samples of the one before.
        notes, seed = resume(cuts, measure, trained_on), child(root(seed), 2, cuts.cut_count)
    if sample and not chosen:
        # It draws only for a stage that the earlier run did not reach.
        chosen, size = solving_sampler(None, {}), 1024
    fixed = None if chosen else cuts.process.all_outcomes()
    trainer = Trainer(cuts, fixed, chosen, size, resample, seed, measure)
    trainer.fixed |= sample

    def public(run: Training, verdict: Verdict | None = None) -> Training:
        run.policy.support = support_of(trainer, trained_on)
        run = replace(run, notes=(*notes, *run.notes), _outcomes=trained_on)
        run = lattice_training(run, run.policy, measure, verdict)
        return replace(run, policy=policy_for(model, run.policy))

    with relayed(wrap=lambda so_far: public(so_far) if isinstance(so_far, Training) else so_far):
        run = training(
            trainer, stop, iterations, confidence, simulations, for_training(cuts, limits)
        )
    return public(run, judged(run.policy, root(seed), limits, simulations))


def _on_the_tree(backend: StagedBackend, tree: Tree, risk: RiskMeasure, limits: Limits) -> Training:
    """For a model whose stages cannot share cuts: its extensive form, reported as one iteration."""
    model = backend.model
    note = (
        f"The stages of {model.name} cannot share cuts, because {backend.obstacle}. It was solved "
        "on its scenario tree instead, so its policy knows only that tree's paths."
    )
    warn([note, tree.foresight] if tree.foresight else [note])
    if limits == NO_LIMITS:
        paths = backend.plan(tree, risk=risk)
        value = risk.nested_value(model.sign * paths.costs, tree.weights, tree.nodes)
        found = Optimum(value, value, paths.decisions[0][0, : len(model.decision_names)])
        policy = TreePolicy(model, tree, paths)
    else:
        found, policy = backend.timed(tree, Method(risk=risk, limits=limits)), None
    bound, cost = model.sign * found.bound, model.sign * found.value
    row = {"iteration": 1, "bound": bound, "bound_error": 0.0, "cost": cost, "cost_error": 0.0}
    notes = (note, *tree.notes, *risk.nested_note, *found.notes)
    return Training(bound, found.x, 1, ON_A_TREE, 0, pd.DataFrame([row]), notes, policy=policy)
