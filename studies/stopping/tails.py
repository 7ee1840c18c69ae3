"""Samples that count rare losses in: a sampler's own points, and more where a stress test points."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy import special

from ...core.arrays import Array, inside, power_of_two_below
from ...core.seeds import Seed, generator
from ...sampling.base import Sampler
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.importance.extremes import BACKGROUNDS, Rearranged, by_cost, listed_inputs
from ...sampling.importance.tilted import fitted
from ...sampling.importance.tilting.mixture import Mixture
from ...sampling.integrand import Integrand
from ...sampling.pointsets.sobol import Sobol
from ...solvers.backends.base import Backend
from .stress import signals, tried, usual_ranges

LEAST_PILOT = 256
# The weight of a scenario that is there only to be feasible.
_GUARD = 1e-9
_MOST_RARE = 256
_POINTS_A_COMPONENT = 8


@dataclass(frozen=True, eq=False)
class Tails:
    """A density on the rare scenarios that matter, in the coordinates of `layout`."""

    layout: Rearranged
    mixture: Mixture
    #: Whether the pilot met costly scenarios that the density may miss.
    incomplete: bool

    @property
    def least(self) -> int:
        """The fewest points that visit each of its components."""
        return power_of_two_below(2 * _POINTS_A_COMPONENT * len(self.mixture) - 1)

    def size(self, n: int) -> int:
        """How many of its points go with n ordinary ones."""
        return max(self.least, power_of_two_below(n / 4))

    def ordinary_share(self, z: Array) -> Array:
        """The part of each point's probability that is left to the ordinary sampler."""
        return special.expit(np.log(4) + self.mixture.log_weights(z))


@dataclass(frozen=True, eq=False)
class Design:
    """How a sample is drawn. Every `guard` is a possible scenario that a decision must serve."""

    sampler: Sampler
    tails: Tails | None = None
    guards: Array | None = None
    #: A decision, if it fails in far scenarios that have been excused. Those are then left out.
    excusing: Array | None = None

    def size(self, n: int) -> int:
        return n + (self.tails.size(n) if self.tails else 0)

    def next_size(self, n: int) -> int:
        """Twice n, or more if the tails' points would outnumber the ordinary ones."""
        return max(2 * n, self.tails.least if self.tails else 0)

    def draw(self, backend: Backend, n: int, seed: Seed, x: Array | None) -> ScenarioSet:
        sample = backend.draw(self.sampler, n, seed, x)
        if self.tails:
            sample = self._with_tails(backend, self.tails, sample, n, generator(seed, 7))
        if self.guards is None:
            return sample
        weights = np.append(sample.weights, np.full(len(self.guards), _GUARD))
        return ScenarioSet(np.vstack([sample.values, self.guards]), weights, notes=sample.notes)

    def _with_tails(
        self, backend: Backend, tails: Tails, sample: ScenarioSet, n: int, rng: Generator
    ) -> ScenarioSet:
        """The two kinds of point share each scenario's probability, so it is counted once."""
        if len(sample.unit) != len(sample.values):
            sample = Sobol().draw(backend.model.distribution, n, rng)
        count = tails.size(n)
        z = tails.mixture.from_unit(Sobol().points(count, sample.unit.shape[1], rng))
        # As the ordinary points' coordinates are, which have been through the cube.
        own = 1 - tails.ordinary_share(special.ndtri(inside(special.ndtr(z))))
        weights = own * np.exp(tails.mixture.log_weights(z)) / count
        far = tails.layout.distribution.from_normal(z)
        kept = weights > 1e-16
        if self.excusing is not None:
            kept &= np.isfinite(tried(backend, self.excusing, far))
        ordinary = sample.weights * tails.ordinary_share(tails.layout.moved(sample.unit))
        weights = np.append(ordinary, weights[kept])
        values = np.vstack([sample.values, far[kept]])
        return ScenarioSet(values, weights / weights.sum(), notes=sample.notes)


def find_tails(
    backend: Backend,
    decisions: tuple[Array, Array],
    sample: ScenarioSet,
    known: Tails | None,
    budget: int,
    rng: Generator,
) -> tuple[Tails, int]:
    """A density where a decision's cost, or its lead on a rival, is unusual; and the evaluations."""
    surprise = Integrand(_surprise(backend, *decisions, sample), backend.model.distribution)
    layout = known.layout if known else _costliest_last(surprise, budget // 2, rng)
    walked = Integrand(surprise.function, layout.distribution)
    mixture, incomplete = fitted(walked, max(LEAST_PILOT, budget - surprise.evaluations), rng)
    # A direction that costs this decision little may be the one that tells it from the best.
    mixture = mixture.holding(1, mixture.shares + 1 / len(mixture))
    if known:
        mixture = Mixture.joined([known.mixture.holding(0.5), mixture.holding(0.5)])
    return Tails(layout, mixture, incomplete), surprise.evaluations + walked.evaluations


def _surprise(
    backend: Backend, x: Array, rival: Array, sample: ScenarioSet
) -> Callable[[Array], Array]:
    low, high = usual_ranges(backend, x, rival, sample)

    def surprise(scenarios: Array) -> Array:
        found = signals(backend, x, rival, scenarios)
        return np.nansum(np.abs(found - np.clip(found, low, high)), axis=0)

    return surprise


def _costliest_last(surprise: Integrand, budget: int, rng: Generator) -> Rearranged:
    listed = listed_inputs(surprise.distribution)
    loose = [one for one in listed if not one.ordered or len(one.rare)]
    more = max(2, budget // (BACKGROUNDS * max(1, len(loose))))
    chosen = [(one, one.notable(min(len(one.rare), _MOST_RARE) + more)) for one in loose]
    return by_cost(surprise, chosen, rng)


def guarded(design: Design, scenarios: Array) -> Design:
    earlier = scenarios[:0] if design.guards is None else design.guards
    return replace(design, guards=np.unique(np.vstack([earlier, scenarios]), axis=0))
