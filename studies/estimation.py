"""What one decision is estimated to cost, and how often it has a feasible recourse."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ..core.arrays import Array, chunks
from ..core.errors import Infeasible, describe, warn, whole
from ..core.progress import publish
from ..core.seeds import Seed, generator
from ..models.base import Model
from ..sampling import registry
from ..sampling.base import Sampler
from ..sampling.enumeration import SOBOL_BY_DEFAULT, is_used_whole
from ..sampling.estimates import ADVICE, Estimate, doubted
from ..sampling.pointsets.plain import MonteCarlo
from ..sampling.tails.findings import failure, overlooked, searched
from ..solvers.backends import backend_for
from ..solvers.reference import decision
from ..solvers.risk import RiskMeasure

_LEAST_TO_CHECK, _MOST_TO_CHECK = 1024, 4096


def estimate(
    model: Model,
    x: ArrayLike | None = None,
    *,
    sampler: str | Sampler = SOBOL_BY_DEFAULT,
    n: int = 4096,
    seed: Seed = None,
    risk: float = 0.0,
    level: float = 0.95,
    **options: Any,
) -> Estimate:
    """Estimate the mean or the CVaR of a decision's recourse cost, or of a rule's performance.

    Parameters
    ----------
    model : Model
        The problem, from `models.load` or one of the other makers of models.
    x : array_like, optional
        The first-stage decision, in the order of ``model.decision_names``. By default the optimum,
        or else a sampled solution.
    sampler : str or Sampler
        A name from `sampling.SAMPLERS`, or the result of `sampling.sampler`. If none is named and
        there are at most n scenarios, each is evaluated once and the mean is exact.
    n : int
        The whole budget of evaluations that the estimate rests on, chains and pilots included.
    seed : int or SeedSequence, optional
        The same seed gives the same result. With none, each call draws afresh.
    risk : float
        The weight of CVaR, from 0 to 1, as in `solvers.solve`. The mean gets the rest.
    level : float
        CVaR is the mean of the worst 1 − level of the outcomes.
    **options
        The sampler's options.

    Returns
    -------
    Estimate
        The value and its 95% interval. It warns if the interval is not to be trusted.

    Notes
    -----
    A sample cannot see what it missed. So before an estimate of a recourse cost is called reliable,
    its tails are searched on about 500 more scenarios, or up to 4,096 if those meet a large loss.
    They never enter the value. That is left out for a rule or a function, for a slow model with n
    below 1,024, and for a sampler that searches the tails within n, as `auto` does. Where an
    input has a power tail, a few more scenarios tell whether the cost has a mean at all.

    Examples
    --------
    >>> round(studies.estimate(models.load("apl1p"), [1800, 1571], seed=1).value, -2)
    13500.0
    >>> loss = models.from_function(lambda z: z[:, 0], {"z": "normal(0, 1)"})
    >>> round(studies.estimate(loss, sampler="auto", risk=1, level=0.999, seed=1).value, 2)
    3.37
    """
    at, chosen = decision(model, x), registry.sampler(sampler, **options)
    measure = RiskMeasure(risk, level)
    if is_used_whole(model.distribution, chosen.checked_size(n), sampler, options):
        chosen = registry.sampler("auto")  # It lists a support that n covers.
        n = max(n, chosen.least)
    try:
        result = _checked(model, at, chosen, chosen.checked_size(n), seed, measure)
    except Infeasible as error:
        raise Infeasible(f"{error} studies.feasibility gives the chance of that.") from None
    if not result.reliable and not np.isnan(result.standard_error):
        warn(result.notes[:1])
    return result


def estimate_quietly(model: Model, x: Array, sampler: Sampler, n: int, seed: Seed) -> Estimate:
    backend = backend_for(model)
    found = from_sample(model, x, sampler, n, seed)
    return doubted(found, backend.foresight or backend.divergence(x))


def from_sample(model: Model, x: Array, sampler: Sampler, n: int, seed: Seed) -> Estimate:
    """With no scenario tried beyond the n."""
    backend = backend_for(model)
    found = sampler.estimate(backend.integrand(x), sampler.checked_size(n), generator(seed))
    return replace(found, notes=(*found.notes, *backend.notes))


def _checked(
    model: Model, x: Array, sampler: Sampler, n: int, seed: Seed, risk: RiskMeasure
) -> Estimate:
    backend = backend_for(model)
    cost, focus = backend.integrand(x), risk.focus(model.sign)
    if focus:
        found = sampler.estimate_risk(cost, focus, n, generator(seed))
    else:
        found = sampler.estimate(cost, n, generator(seed))
    found = replace(found, notes=(*found.notes, *backend.notes))
    doubt = backend.foresight or backend.divergence(x)
    slow = backend.expensive and n < _LEAST_TO_CHECK
    spared = backend.simulated or slow or sampler.searches_tails
    if doubt or spared or not (found.reliable and found.standard_error > 0):
        return doubted(found, doubt)
    rng = generator(seed, 1)
    search = searched(backend.integrand(x), _MOST_TO_CHECK, rng, backend.expensive)
    if (failed := failure(search, _LEAST_TO_CHECK, rng)) and not failed.negligible:
        return doubted(found, failed.note)
    found = replace(found, notes=(*found.notes, failed.note)) if failed else found
    # Under CVaR, a loss in the tail counts so many times more than in the mean.
    half = (found.interval[1] - found.value) / (1 - risk.weight + risk.weight / (1 - risk.level))
    doubt = overlooked(search, 0, cost.seen - search.joint.baseline, found.evaluations, half)
    return doubted(found, doubt and doubt + ADVICE)


def feasibility(
    model: Model, x: ArrayLike | None = None, *, n: int = 4096, seed: Seed = None
) -> Estimate:
    """Estimate the chance that a decision has a feasible recourse.

    Parameters
    ----------
    model : Model
        The problem, from `models.load` or one of the other makers of models.
    x : array_like, optional
        The first-stage decision, in the order of ``model.decision_names``. By default the optimum,
        or else a sampled solution.
    n : int
        The number of scenarios. If there are no more than n in all, the answer is exact.
    seed : int or SeedSequence, optional
        The same seed gives the same result. With none, each call draws afresh.

    Returns
    -------
    Estimate
        The chance, with Clopper and Pearson's 95% interval. A note names a scenario that fails.

    Notes
    -----
    A solution found on n scenarios is feasible for those, and often not for all. The scenarios are
    independent, since that is what keeps the interval honest when none of them fails.

    Examples
    --------
    >>> studies.feasibility(models.load("apl1p"), [1800, 1571], seed=1).value
    1.0
    """
    at, n, backend = decision(model, x), whole("n", n, 1, 2**26), backend_for(model)
    distribution = model.distribution
    listed = distribution.size is not None and distribution.size <= n
    sample = (
        distribution.support() if listed else MonteCarlo().draw(distribution, n, generator(seed))
    )
    count = len(sample.weights)
    failed = np.empty(count, dtype=bool)
    for rows in chunks(count, 1, 256 if backend.expensive else 2**16):
        publish(rows.start / count, "Trying the decision in each scenario")
        failed[rows] = backend.infeasibility(at, sample.values[rows]) > 0
    failed &= sample.weights > 0
    notes = ["Every scenario was tried, so this is exact."] * listed
    if listed:
        value, error = max(0.0, 1 - float(sample.weights[failed].sum())), 0.0
        low = high = value
    else:
        value = 1 - float(failed.mean())
        error = math.sqrt(value * (1 - value) / count)
        low, high = stats.binomtest(count - int(failed.sum()), count).proportion_ci()
    if failed.any():
        worst = sample.values[np.argmax(failed * sample.weights)]
        notes.append(
            f"{failed.sum():,} of {count:,} scenarios have no feasible recourse, such as "
            f"{describe(model.names, worst)}."
        )
    elif not listed:
        notes.append(
            f"No scenario failed, which leaves a chance of failure of up to {1 - low:.2g}."
        )
    return Estimate(
        value=value,
        interval=(float(low), float(high)),
        standard_error=error,
        evaluations=count,
        sampler="enumeration" if listed else "mc",
        effective_size=float(count),
        tail_index=0.0,
        reliable=True,
        notes=(*notes, *backend.notes),
    )
