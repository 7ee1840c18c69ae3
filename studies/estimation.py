"""The expected cost of one decision, estimated."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.errors import warn
from ..core.seeds import Seed
from ..models.base import Model
from ..sampling import api, registry
from ..sampling.base import Sampler
from ..sampling.estimates import Estimate
from ..solvers.backends import backend_for
from ..solvers.reference import decision


def estimate(
    model: Model,
    x: ArrayLike | None = None,
    *,
    sampler: str | Sampler = "sobol",
    n: int = 4096,
    seed: Seed = None,
    **options: Any,
) -> Estimate:
    """Estimate the expected recourse cost of a decision, or a rule's expected performance.

    Parameters
    ----------
    model : Model
        The problem, from `models.load` or one of the other makers of models.
    x : array_like, optional
        The first-stage decision, in the order of ``model.decision_names``. By default the optimum,
        or else a sampled solution.
    sampler : str or Sampler
        A name from `sampling.SAMPLERS`, or the result of `sampling.sampler`.
    n : int
        The whole budget of evaluations, chains and pilots included.
    seed : int or SeedSequence, optional
        The same seed gives the same result. With none, each call draws afresh.
    **options
        The sampler's options.

    Returns
    -------
    Estimate
        The mean and its 95% interval. It warns if the interval is not to be trusted.

    Examples
    --------
    >>> round(studies.estimate(models.load("apl1p"), [1800, 1571], seed=1).value, -2)
    13500.0
    """
    result = estimate_quietly(
        model, decision(model, x), registry.sampler(sampler, **options), n, seed
    )
    if not result.reliable and not np.isnan(result.standard_error):
        warn(result.notes[:1])
    return result


def estimate_quietly(model: Model, x: Array, sampler: Sampler, n: int, seed: Seed) -> Estimate:
    result = api.integrate(
        backend_for(model).integrand(x).function,
        model.distribution,
        sampler=sampler,
        n=n,
        seed=seed,
    )
    return replace(result, notes=(*result.notes, *backend_for(model).notes))
