"""Whether a cost has a mean at all. Any sample has one, so the tails are asked instead."""

from functools import lru_cache

import numpy as np
from scipy import special

from ...core.arrays import Array
from ...models.base import Model
from ...solvers.backends.base import Backend
from .stress import tried

_DEPTHS = np.array([5.0, 6.0, 7.0])
# Pareto indices. From 1 on there is no mean, and from a third on a cubic cost has none.
_ENDLESS, _HEAVY = 0.99, 0.33
_MOST_TAILS = 32


def divergence(backend: Backend, x: Array) -> str:
    """A doubt, if the cost of x grows along some input's tail as fast as the chance falls."""
    # Many stages are linear in the main, and their cost takes a trained policy.
    centre, tails = _heavy_tails(backend.model, _ENDLESS if backend.multistage else _HEAVY)
    if not len(tails):
        return ""
    costs = tried(backend, x, np.vstack([centre, *tails]))
    indices = _index(costs[1:].reshape(len(tails), -1), costs[0])
    if indices.max() < _ENDLESS:
        return ""
    variable = _index(tails[indices.argmax()].T, centre[:, None]).argmax()
    return (
        f"The cost seems to have no finite mean: in a tail of {backend.model.names[variable]} it "
        "grows as fast as the chance falls. Truncate that distribution, or cap the cost."
    )


@lru_cache(maxsize=32)
def _heavy_tails(model: Model, least: float) -> tuple[Array, Array]:
    """The central scenario, and scenarios by tail and depth, where some variable's index is high."""
    distribution = model.distribution
    d, width = distribution.dimension, len(model.names)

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
