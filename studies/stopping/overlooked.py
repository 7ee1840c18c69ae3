"""What an estimate overlooked: costs, in rare scenarios, beyond all those that its sample met."""

import numpy as np
from numpy.random import Generator
from scipy import special, stats

from ...core.arrays import Array
from ...core.results import number
from ...sampling.estimates import ADVICE, Estimate
from ...sampling.importance.extremes import log_visits
from ...sampling.integrand import BatchedFunction, Terms
from ...solvers.backends.base import Backend
from .stress import Probes, tried

_SHIFTS, _EACH = np.array([3.0, 4.0, 5.0, 6.0]), 16
# In half-widths of the interval. An ordinary tail leaves about a fifth of one beyond the sample.
_TOO_MUCH = 2
_NEGLIGIBLE_FAILURE = 1e-6


class Watched:
    """A batched function that remembers the least and the greatest cost that it gave."""

    def __init__(self, function: BatchedFunction) -> None:
        self.function, self.seen = function, (np.inf, -np.inf)
        #: A sampler that weights each term on its own needs no typical totals, and meets none.
        self.by_term = False

    def __call__(self, scenarios: Array) -> Array:
        costs = self.function(scenarios)
        self.seen = costs.min(initial=self.seen[0]), costs.max(initial=self.seen[1])
        return costs

    @property
    def terms(self) -> Terms | None:
        terms = getattr(self.function, "terms", None)
        self.by_term = terms is not None
        return terms


def overlooked(
    backend: Backend, x: Array, found: Estimate, seen: tuple[float, float], rng: Generator
) -> str:
    """A doubt, if rare scenarios put the mean outside the interval. The costs lay within `seen`."""
    model, probes = backend.model, Probes.of(backend.model.distribution, rng)
    costs = model.sign * tried(backend, x, probes.values)
    # Among many variables a widened point weighs nothing, but it shows which way to go.
    way = _costly_direction(probes.z, np.abs(costs - np.clip(costs, *seen)))
    shifted = rng.standard_normal((_EACH * len(_SHIFTS), len(way)))
    shifted += np.outer(_SHIFTS.repeat(_EACH), way)
    z, farther = np.vstack([probes.z, shifted]), model.distribution.from_normal(shifted)
    scenarios = np.vstack([probes.values, farther])
    costs = np.append(costs, model.sign * tried(backend, x, farther))

    # Veach's balance heuristic, with the estimate's own sample as one more source of points.
    along = special.logsumexp(np.outer(z @ way, _SHIFTS) - _SHIFTS**2 * (way @ way) / 2, axis=1)
    visits = np.logaddexp(log_visits(model.distribution, z), np.log(_EACH) + along)
    weights = np.exp(-np.logaddexp(visits, np.log(found.evaluations)))

    if (failing := weights * np.isinf(costs)).sum() > _NEGLIGIBLE_FAILURE:
        return (
            "The decision has no feasible recourse in rare scenarios that the sample missed, such "
            f"as {probes.described(model.names, scenarios[failing.argmax()])}, and the estimate leaves "
            "those out."
        )
    beyond = weights * np.where(np.isfinite(costs), costs - np.clip(costs, *seen), 0)
    if abs(beyond.sum()) <= _TOO_MUCH * (found.interval[1] - found.value):
        return ""
    sought = found.sampler in ("auto", "tilted")
    return (
        "Rare scenarios that the sample missed, such as "
        f"{probes.described(model.names, scenarios[np.abs(beyond).argmax()])}, move the mean by "
        f"more than the interval allows: at a rough guess, by {number(beyond.sum(), 1)}."
        f"{' Raise n.' if sought else ADVICE}"
    )


def _costly_direction(z: Array, excess: Array) -> Array:
    """A unit vector along which the excess grows, or 0. Ranks keep one point from deciding it."""
    ranks = stats.rankdata(np.nan_to_num(excess))
    slope = np.linalg.lstsq(z, ranks - ranks.mean())[0]
    return slope / (np.linalg.norm(slope) or 1)
