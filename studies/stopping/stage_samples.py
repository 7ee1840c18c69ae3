"""A sample of one stage's noise that holds its rare outcomes and far tails, at their own weights.

Beside a sampler's points, some come from the density that the search of the tails has fitted to the
stage's cost. That was at one state, and other states may have other losses. So each of many slabs
of normal space gets points too: the tails of every input and of their sum, and each rare outcome.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.random import Generator
from scipy import special

from ...core.arrays import Array, inside
from ...sampling.base import PointSet
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.pointsets.sobol import Sobol
from ...sampling.tails.findings import searched
from ...sampling.tails.inputs import ends_of, listed_inputs
from ...sampling.tails.mixture import Mixture
from ...solvers.multistage.noise import StageNoise

#: A continuous input is cut off where the chance of its tail is this small.
FARTHEST = 1e-9
_RARE, _MOST_RARE = 1 / 32, 64
# The fitted density gets so many times a slab's points.
_FITTED_POINTS = 64
_MOST_SEARCHED = 4096
_EDGES = np.append(np.geomspace(_RARE, FARTHEST, 10), 0)
# The weight of a corner of the support, which is there only to be feasible.
_GUARD, _CORNERS = 1e-13, 16


@dataclass(frozen=True, eq=False)
class StageDesign:
    """Slab k is where Φ(`directions[k]` · z) lies between `low[k]` and `high[k]`."""

    noise: StageNoise
    directions: Array
    low: Array
    high: Array
    #: How far each input may go either way, and the corners of the support.
    limits: Array
    corners: Array
    density: Mixture | None
    #: Whether the search met a large loss that it could not follow to the end.
    incomplete: bool
    evaluations: int

    @classmethod
    def of(cls, noise: StageNoise, cost: Callable[[Array], Array], rng: Generator) -> "StageDesign":
        """`cost` takes whole scenarios, and only says which directions matter."""
        d, listed = noise.distribution.dimension, list(listed_inputs(noise.distribution))
        axes, ends = np.eye(d), ends_of(noise.distribution) if d else np.zeros((2, 0))
        tails = list(np.delete(axes, [one.axis for one in listed], axis=0))
        if d > 1:
            tails.append(np.full(d, d**-0.5))
        slabs = [
            (side * direction, low, high)
            for direction in tails
            for side in (1, -1)
            for high, low in pairwise(_EDGES)
        ]
        for one in listed:
            chances, top = one.outcomes.weights, np.cumsum(one.outcomes.weights)
            rare = [at for at in one.notable(_MOST_RARE) if chances[at] < _RARE]
            slabs += [(axes[one.axis], top[at] - chances[at], top[at]) for at in rare]
        directions, low, high = (np.array([slab[k] for slab in slabs]) for k in range(3))
        limits = np.where(ends == 0, special.ndtri([[FARTHEST], [1 - FARTHEST]]), ends)
        sides = np.vstack([np.zeros(d), np.ones(d), Sobol().points(_CORNERS, d, rng)]) > 0.5
        corners = np.vstack([np.where(sides, ends[1], ends[0]), *(axes * end for end in limits)])
        search = searched(noise.integrand(cost), _MOST_SEARCHED, rng, brief=d <= 8) if d else None
        if search:
            search.advance(search.usual_round, _MOST_SEARCHED // 2, rng)
        found = (
            (search.joint.proposal, search.incomplete, search.evaluations)
            if search
            else (None, False, 0)
        )
        return cls(noise, directions.reshape(len(slabs), d), low, high, limits, corners, *found)

    def draw(self, sampler: PointSet, n: int, rng: Generator) -> ScenarioSet:
        distribution, each = self.noise.distribution, max(1, n // 64)
        if (distribution.size or np.inf) <= n:
            return self.noise.all_outcomes()
        slab = np.arange(len(self.low)).repeat(each)
        within = (np.arange(len(slab)) % each + rng.random(len(slab))) / each
        depth = special.ndtri(inside(self.low[slab] + within * (self.high - self.low)[slab]))
        far, along = rng.standard_normal((len(slab), distribution.dimension)), self.directions[slab]
        far += along * (depth - np.vecdot(far, along))[:, None]
        assert self.density is not None
        d, fitted = distribution.dimension, _FITTED_POINTS * each
        tilted = self.density.from_unit(Sobol().points(fitted, d, rng))
        z = np.vstack([special.ndtri(sampler.points(n, d, rng)), far, tilted])
        # A point's weight is one over the density of all points there, so nothing counts twice.
        places = special.ndtr(z @ self.directions.T)
        density = ((self.low <= places) & (places < self.high)) @ (each / (self.high - self.low))
        ratios = np.exp(np.minimum(-self.density.log_weights(z), 300))
        weights, ordinary = 1 / (n + density + fitted * ratios), (density == 0) & (ratios < 2)
        # The ordinary points take what is left, so that the tails' weights stay unbiased.
        if ordinary.any() and (left := 1 - weights[~ordinary].sum()) > 0:
            weights[ordinary] *= left / weights[ordinary].sum()
        values = distribution.from_normal(np.vstack([np.clip(z, *self.limits), self.corners]))
        weights = np.append(weights, np.full(len(self.corners), _GUARD))
        return ScenarioSet(values, weights).merged().normalised()
