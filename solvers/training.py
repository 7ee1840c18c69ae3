"""`sddp`: training a policy of cuts, for two stages or more."""

from typing import Any

import pandas as pd

from ..core.errors import warn
from ..core.seeds import Seed
from ..models.base import Model
from ..sampling.base import Sampler
from .backends import backend_for
from .multistage.noise import StageNoise
from .multistage.passes import Trainer
from .multistage.policy import CutPolicy
from .multistage.stopping import Training, train
from .solving import solve, solving_sampler


class Policy(CutPolicy):
    """Decides stage by stage, seeing only what is known by then. `sddp` trains one.

    Parameters
    ----------
    model : Model
        A policy made directly has no cuts, and so ignores the future.

    Attributes
    ----------
    stages : int
        The number of stages.
    columns : tuple of tuple of str
        The names of each stage's decisions.

    Examples
    --------
    >>> model = models.load("apl1p")
    >>> policy = solvers.sddp(model, seed=1).policy
    >>> policy.simulate(model.sample(8, seed=1)).stage_costs.shape
    (8, 2)
    """

    def __init__(self, model: Model) -> None:
        super().__init__(backend_for(model).decomposition())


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
    **options: Any,
) -> Training:
    """Train a policy by stochastic dual dynamic programming, for two stages or more.

    Parameters
    ----------
    model : Model
        The problem, from `models.load` or one of the other makers of models.
    sampler : str or Sampler, optional
        What draws each cut's scenarios. With neither this nor n, cuts use every outcome.
    n : int, optional
        The evaluations a cut, 1,024 by default.
    seed : int or SeedSequence, optional
        The same seed gives the same result. With none, each call draws afresh.
    resample : bool
        Whether each cut draws afresh.
    stop : {'stall', 'test', 'iterations'}
        Stop early when the bound stalls, when a one-sided test cannot tell it from the policy's
        cost, or never.
    iterations : int, optional
        The most iterations, 200 by default.
    confidence : float
        The confidence of the test.
    simulations : int
        The paths of each forward pass, where they cannot all be followed.
    **options
        The sampler's options.

    Returns
    -------
    Training
        The bound, the first decision, the history and the policy.

    Notes
    -----
    A sampled cut need not be valid, so the bound from fresh samples tends to overshoot.

    Examples
    --------
    >>> round(solvers.sddp(models.load("apl1p"), seed=1).objective, 2)
    24642.32
    """
    if not backend_for(model).stagewise_independent:
        return _on_the_tree(model)
    policy = Policy(model)
    if sampler is None and n is None and not options:
        trainer = Trainer(
            policy, [s.everything() for s in StageNoise.of(policy.program)], seed=seed
        )
    else:
        chosen = solving_sampler(sampler, options)
        trainer = Trainer(
            policy, None, chosen, chosen.checked_size(1024 if n is None else n), resample, seed
        )
    return train(trainer, stop, iterations, confidence, simulations)


def _on_the_tree(model: Model) -> Training:
    solution = solve(model)
    value, x = solution.objective, solution.x
    row = {"iteration": 1, "bound": value, "bound_error": 0.0, "cost": value, "cost_error": 0.0}
    note = (
        f"The stages of {model.name} depend on each other, so they cannot share cuts. It was "
        "solved exactly on its scenario tree instead, which gives no policy."
    )
    warn([note])
    return Training(value, x, 1, "solved as a tree", 0, pd.DataFrame([row]), (note,))
