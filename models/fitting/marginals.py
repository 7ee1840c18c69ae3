"""One column's distribution: its point masses, and the likeliest family that fits the rest.

A family fits if it passes the Kolmogorov–Smirnov test, and its mean lies in the confidence interval
of the data's. If none does, the column keeps its empirical distribution.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from scipy import optimize, special, stats

from ...core.arrays import NORMAL_LIMIT, Array
from ...sampling.distributions.marginals import (
    Discrete,
    Lognormal,
    Marginal,
    Mixture,
    Normal,
    Truncated,
    from_scipy,
)
from ...sampling.estimates import effective_size
from .moments import deviations

#: Fewer values than this say nothing about a family.
LEAST_VALUES = 8
# Up to this many repeated values are a list of outcomes, and no measurements.
_FEW_VALUES = 10
# Both tests are at the 5% level.
_KOLMOGOROV, _STANDARD_ERRORS = float(special.kolmogi(0.05)), float(special.ndtri(0.975))
# With a smaller spread for its mean, a gamma or lognormal is normal, and its fit loses all digits.
_LEAST_VARIATION = 1e-4


@dataclass(frozen=True, eq=False)
class MarginalFit:
    family: str
    marginal: Marginal
    #: The largest gap between its distribution function and the data's.
    distance: float = 0.0
    #: The values that keep their observed probability beside a continuous family.
    atoms: tuple[float, ...] = ()


def fit_marginal(values: Array, weights: Array) -> MarginalFit:
    table = Discrete(values, weights)
    if len(table.values) == 1:
        return MarginalFit("constant", table)
    if len(table.values) <= min(_FEW_VALUES, len(values) / 2):
        return MarginalFit("discrete", table)
    atoms = _atoms(table)
    rest = ~np.isin(values, atoms)
    least, most = table.values[[0, -1]]
    low = least if least in atoms else 0.0 if least > 0 else -math.inf
    high = most if most in atoms else 0.0 if most < 0 else math.inf
    share = float(weights[rest].sum())
    found = None
    if len(table.values) - len(atoms) >= LEAST_VALUES:
        found = _best_family(values[rest], weights[rest] / share, low, high)
    if found is None:
        return MarginalFit("empirical", table)
    if not len(atoms):
        return found
    masses = Discrete(values[~rest], weights[~rest] / weights[~rest].sum())
    mixture = Mixture([weights[~rest].sum(), share], [masses, found.marginal])
    return MarginalFit(found.family, mixture, share * found.distance, tuple(atoms.tolist()))


def _atoms(table: Discrete) -> Array:
    """Zero and the two ends, where they are more frequent than each of the values next to them."""
    values, masses, last = table.values, table.probabilities, len(table.values) - 1
    candidates = np.union1d([0, last], np.flatnonzero(values == 0))
    others = np.setdiff1d(np.arange(len(values)), candidates)

    def is_atom(at: int) -> bool:
        nearest = others[np.argsort(np.abs(others - at))[:_FEW_VALUES]]
        heaviest = masses[nearest].max(initial=0)
        frequent = masses[at] > heaviest and not math.isclose(masses[at], heaviest)
        # A family that starts at 0 cannot hold it, however rare it is.
        return frequent or (values[at] == 0 and at in (0, last))

    return values[[at for at in candidates if is_atom(at)]]


def _best_family(values: Array, weights: Array, low: float, high: float) -> MarginalFit | None:
    table, size = Discrete(values, weights), effective_size(weights)
    # The middle of each step, so that rounded values count as a fit.
    observed = np.cumsum(table.probabilities) - table.probabilities / 2
    error = float(deviations(values, weights)) / math.sqrt(size)
    for family, _, marginal in sorted(_families(values, weights, low, high), key=lambda f: -f[1]):
        distance = float(np.abs(marginal.cdf(table.values) - observed).max())
        if (
            distance + 0.5 / size <= _KOLMOGOROV / math.sqrt(size)
            and abs(marginal.mean() - table.mean()) <= _STANDARD_ERRORS * error
        ):
            return MarginalFit(family, marginal, distance)
    return None


def _families(
    values: Array, weights: Array, low: float, high: float
) -> Iterator[tuple[str, float, Marginal]]:
    """Two-parameter families that stay between `low` and `high`, with their log-likelihoods."""

    def likelihood(law: Any) -> float:
        return float(weights @ law.logpdf(values))

    mean, sd = float(weights @ values), float(deviations(values, weights))
    normal: Any = stats.norm(mean, sd)
    cut = min(mean - low, high - mean) < NORMAL_LIMIT * sd
    yield (
        "normal",
        likelihood(normal) - math.log(normal.cdf(high) - normal.cdf(low)),
        Truncated(Normal(mean, sd), low, high) if cut else Normal(mean, sd),
    )
    margin = np.ptp(values) / (len(values) - 1)
    start, stop = max(values.min() - margin, low), min(values.max() + margin, high)
    uniform = stats.uniform(start, stop - start)
    yield "uniform", likelihood(uniform), from_scipy(uniform)
    if math.isinf(low) or sd <= _LEAST_VARIATION * (mean - low):
        return
    if math.isfinite(high):
        place, total = (mean - low) / (high - low), (mean - low) * (high - mean) / sd**2 - 1
        beta = stats.beta(place * total, (1 - place) * total, low, high - low)
        yield "beta", likelihood(beta), from_scipy(beta)
        return
    logs = np.log(values - low)
    mu, sigma = float(weights @ logs), float(deviations(logs, weights))
    yield (
        "lognormal",
        likelihood(stats.lognorm(sigma, low, math.exp(mu))),
        Lognormal(mu, sigma, low),
    )
    # The likeliest shape k has log k − ψ(k) = gap, which lies between 1/2k and 1/k.
    gap = math.log(mean - low) - mu
    shape = optimize.brentq(lambda k: math.log(k) - special.digamma(k) - gap, 0.4 / gap, 1 / gap)
    gamma = stats.gamma(shape, low, (mean - low) / cast(float, shape))
    yield "gamma", likelihood(gamma), from_scipy(gamma)
