"""Scenario reduction by k-means."""

import math
import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.random import Generator

from ...core.arrays import Array, power_of_two_below
from ...core.errors import one_of
from ...core.progress import checkpoint
from ..base import Sampler
from ..distributions.distribution import Distribution
from ..distributions.scenarios import ScenarioSet
from ..enumeration import listed
from ..estimates import Estimate, assess
from ..integrand import Integrand
from .sobol import Sobol

_MOST_CLUSTERS = 4096
_LEAST_POOL = 4096
# The distances that all of Lloyd's iterations together may compute, times the variables in each.
_WORK = 2**32
_BIAS = (
    "kmeans is biased: each cluster's spread is lost, so a convex cost comes out too low. It gives "
    "no error bar."
)


@dataclass(frozen=True, eq=False)
class Reduction:
    """A pool of scenarios, the cluster of each, and the scenarios that stand for the clusters."""

    pool: ScenarioSet
    labels: Array
    reduced: ScenarioSet


@dataclass(frozen=True, kw_only=True)
class KMeansReduction(Sampler):
    """n clusters of a large fixed sample, each replaced by one scenario with the cluster's weight.

    It is biased. A centre hides the spread within its cluster, so a convex cost comes out too low.
    `representative` is `centre`, or `nearest` for the cluster's own scenario nearest to that.
    """

    name = "kmeans"
    label = "k-means"

    representative: str = "centre"

    def __post_init__(self) -> None:
        one_of("representative", self.representative, ("centre", "nearest"))

    @property
    def randomised(self) -> bool:
        return False

    @property
    def bias(self) -> str:
        return _BIAS

    def reduction(self, distribution: Distribution, n: int) -> Reduction:
        return _reduction(distribution, n, self.representative)

    def sample(self, integrand: Integrand, n: int, rng: Generator) -> ScenarioSet:
        found = self.reduction(integrand.distribution, n).reduced
        return ScenarioSet(found.values.copy(), found.weights.copy(), found.unit, found.notes)

    def estimate(self, integrand: Integrand, n: int, rng: Generator) -> Estimate:
        found = self.sample(integrand, n, rng)
        values, weights = integrand(found.values), found.weights
        statistics = (float(weights @ values), math.nan, 0)
        return assess(
            self.name, statistics, values, integrand.evaluations, weights=weights, notes=found.notes
        )


@lru_cache(maxsize=8)
def _reduction(distribution: Distribution, n: int, representative: str) -> Reduction:
    count = min(n, _MOST_CLUSTERS)
    pool = _pool(distribution, count)
    if len(pool.weights) <= count:
        note = f"kmeans had only {len(pool.weights):,} distinct scenarios, and kept them all."
        whole = ScenarioSet(pool.values, pool.weights, pool.unit, (note,))
        return Reduction(pool, np.arange(len(pool.weights)), whole)
    deviations = pool.values - pool.weights @ pool.values
    spread = np.sqrt(pool.weights @ deviations**2)
    standard = deviations / np.where(np.ptp(pool.values, axis=0) > 0, spread, np.inf)
    labels = np.unique(_labels(standard, pool.weights, count), return_inverse=True)[1]
    weights = np.bincount(labels, pool.weights)

    def means(columns: Array) -> Array:
        sums = np.zeros((len(weights), columns.shape[1]))
        np.add.at(sums, labels, pool.weights[:, None] * columns)
        return sums / weights[:, None]

    order = np.lexsort((np.square(standard - means(standard)[labels]).sum(axis=1), labels))
    nearest = order[np.searchsorted(labels[order], np.arange(len(weights)))]
    values = pool.values[nearest]
    if representative == "centre":
        # As a step from a member, so that a cluster which agrees on a value keeps it exactly.
        values = values + means(pool.values - values[labels])
    limited = [f"kmeans makes {_MOST_CLUSTERS:,} clusters at most."] * (n > count)
    notes = (_BIAS, *limited)
    return Reduction(pool, labels, ScenarioSet(values, weights, pool.unit[nearest], notes))


def _pool(distribution: Distribution, count: int) -> ScenarioSet:
    """The distinct scenarios of a small support, or else among some Sobol points."""
    size = max(_LEAST_POOL, power_of_two_below(16 * count - 1))
    support = listed(distribution, size)
    support = support if support and len(support.unit) else None
    drawn = support or Sobol().draw(distribution, size, np.random.default_rng(0))
    values, first, same = np.unique(drawn.values, axis=0, return_index=True, return_inverse=True)
    weights = np.bincount(same.ravel(), drawn.weights)
    order = (
        np.argsort(first) if support is None else np.random.default_rng(0).permutation(len(first))
    )
    return ScenarioSet(values[order], weights[order], drawn.unit[first[order]])


def _labels(points: Array, weights: Array, count: int) -> Array:
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    checkpoint()
    iterations = int(np.clip(_WORK / (count * len(points) * (8 + points.shape[1])), 3, 50))
    # With many clusters k-means++ is slow. The first Sobol points are a well-spread start.
    start = "k-means++" if count <= 256 else points[:count]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model = KMeans(count, init=start, n_init=1, max_iter=iterations, random_state=0)  # pyright: ignore[reportArgumentType]
        return np.asarray(model.fit_predict(points, sample_weight=weights))
