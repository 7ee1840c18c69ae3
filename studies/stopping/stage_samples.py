"""A sample of one stage's noise that holds its rare outcomes and far tails, at their own weights.

Beside a sampler's points, each of many slabs of normal space gets some: the tails of every input,
those along the directions in which the cost changes, and each rare outcome's own.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.random import Generator
from scipy import special, stats

from ...core.arrays import Array, inside
from ...core.errors import InputError
from ...sampling.base import PointSet
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.importance.extremes import ends_of, listed_inputs
from ...sampling.pointsets.sobol import Sobol
from ...solvers.multistage.noise import StageNoise

#: A continuous input is cut off where the chance of its tail is this small.
FARTHEST = 1e-9
_RARE, _MOST_RARE = 1 / 32, 64
# A slab that is not square to the loss is only partly in it, and so needs more points.
_STEEP_POINTS = 4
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

    @classmethod
    def of(cls, noise: StageNoise, cost: Callable[[Array], Array], rng: Generator) -> "StageDesign":
        """`cost` takes whole scenarios, and only says which directions matter."""
        d, listed = noise.distribution.dimension, list(listed_inputs(noise.distribution))
        axes, ends = np.eye(d), ends_of(noise.distribution) if d else np.zeros((2, 0))
        tails = list(np.delete(axes, [one.axis for one in listed], axis=0))
        if d > 1:
            tails += [np.full(d, d**-0.5), *_steepest(noise, cost, rng) * _STEEP_POINTS]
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
        return cls(noise, directions.reshape(len(slabs), d), low, high, limits, corners)

    def draw(self, sampler: PointSet, n: int, rng: Generator) -> ScenarioSet:
        distribution, each = self.noise.distribution, max(1, n // 64)
        if (distribution.size or np.inf) <= n:
            return self.noise.all_outcomes()
        slab = np.arange(len(self.low)).repeat(each)
        within = (np.arange(len(slab)) % each + rng.random(len(slab))) / each
        depth = special.ndtri(inside(self.low[slab] + within * (self.high - self.low)[slab]))
        far, along = rng.standard_normal((len(slab), distribution.dimension)), self.directions[slab]
        far += along * (depth - np.vecdot(far, along))[:, None]
        z = np.vstack([special.ndtri(sampler.points(n, distribution.dimension, rng)), far])
        # A point's weight is one over the density of all points there, so nothing counts twice.
        places = special.ndtr(z @ self.directions.T)
        density = ((self.low <= places) & (places < self.high)) @ (each / (self.high - self.low))
        weights, ordinary = 1 / (n + density), density == 0
        # The ordinary points take what is left, so that the tails' weights stay unbiased.
        if ordinary.any() and (left := 1 - weights[~ordinary].sum()) > 0:
            weights[ordinary] *= left / weights[ordinary].sum()
        values = distribution.from_normal(np.vstack([np.clip(z, *self.limits), self.corners]))
        weights = np.append(weights, np.full(len(self.corners), _GUARD))
        return ScenarioSet(self.noise.widened(values), weights).merged().normalised()


def _steepest(noise: StageNoise, cost: Callable[[Array], Array], rng: Generator) -> list[Array]:
    """Fitted to widened points: by the costs, which a rare loss rules, and by their ranks."""
    d = noise.distribution.dimension
    z = 2.5 * special.ndtri(Sobol().points(256 if d <= 8 else 1024, d, rng))
    with suppress(InputError), np.errstate(all="ignore"):
        costs = cost(noise.widened(noise.distribution.from_normal(np.clip(z, -6, 6))))
        targets = np.column_stack([costs, stats.rankdata(costs)])
        slopes = np.linalg.lstsq(z, targets - targets.mean(axis=0))[0].T
        return [slope / size for slope in slopes if 0 < (size := np.linalg.norm(slope)) < np.inf]
    return []
