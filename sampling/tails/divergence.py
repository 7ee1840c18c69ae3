"""Whether a cost has a mean at all. Any sample has one, so the tails are asked instead."""

from functools import lru_cache

import numpy as np
from scipy import special

from ...core.arrays import Array
from ..distributions.distribution import Distribution
from ..integrand import Integrand

_DEPTHS = np.array([5.0, 6.0, 7.0])
# Pareto indices. From 1 on there is no mean, and from a third on a cubic cost has none.
_ENDLESS, _HEAVY = 0.99, 0.33
_MOST_TAILS = 32


def divergence(cost: Integrand, linear: bool) -> str:
    """A doubt, if the cost grows along some input's tail as fast as the chance falls.

    A cost that is known to grow no faster than its inputs is tried only if one of those has no mean.
    """
    centre, tails = _heavy_tails(cost.distribution, _ENDLESS if linear else _HEAVY)
    if not len(tails):
        return ""
    costs = cost.attempted(np.vstack([centre, *tails]))
    indices = _index(costs[1:].reshape(len(tails), -1), costs[0])
    if indices.max() < _ENDLESS:
        return ""
    variable = _index(tails[indices.argmax()].T, centre[:, None]).argmax()
    return (
        f"The cost seems to have no finite mean: in a tail of {cost.distribution.names[variable]} "
        "it grows as fast as the chance falls. Truncate that distribution, or cap the cost."
    )


@lru_cache(maxsize=32)
def _heavy_tails(distribution: Distribution, least: float) -> tuple[Array, Array]:
    """The central scenario, and scenarios by tail and depth, where some variable's index is high."""
    d, width = distribution.dimension, len(distribution.names)

    def along(ways: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            z = (ways[:, None] * _DEPTHS[:, None]).reshape(-1, d)
            values = distribution.from_normal(z).reshape(len(ways), len(_DEPTHS), width)
        return values, _index(values.swapaxes(1, 2), centre[:, None]).max(axis=1)

    if distribution.size is not None:
        return np.empty(0), np.empty(0)
    centre = distribution.from_normal(np.zeros((1, d)))[0]
    # Two looks along all inputs at once spare a light-tailed model the look along each.
    if along(np.outer([1, -1], np.ones(d)))[1].max() < least:
        return centre, np.empty(0)
    values, indices = along(np.vstack([np.eye(d), -np.eye(d)]))
    heaviest = np.argsort(-indices, kind="stable")[:_MOST_TAILS]
    return centre, values[heaviest[indices[heaviest] >= least]]


def _index(values: Array, centre: Array) -> Array:
    """The least Pareto index between the depths, which are the last axis. A cliff gets 0."""
    with np.errstate(all="ignore"):
        growth = np.diff(np.log(np.abs(values - centre))) / -np.diff(special.log_ndtr(-_DEPTHS))
    return np.where(np.isfinite(growth), growth, 0).min(axis=-1)
