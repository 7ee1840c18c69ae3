"""One set of wide points that all blocks of a cost share, so that one weight serves them all.

The mean of a sum of blocks does not depend on how the blocks are coupled. So variables that never
meet in a block take the same normal score, up to its sign. Each block then has its own
distribution, and their sum has the right mean, but no other property.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...core.arrays import Array, inside
from ..base import PointSet
from . import logistic
from .search import TailSearch
from .widening import Widening

# The weights of the scores multiply, and more scores than this would leave few effective points.
_MOST_SCORES = 2
# This share of each score is drawn about 0, so that another decision's losses are covered too.
_DEFENSIVE, _DEFENSIVE_WIDTH = 0.25, 2.5


@dataclass(frozen=True, eq=False)
class SharedPoints:
    """Input j is `sides[j]` × the score `scores[j]`. Each score has a centre and a width."""

    scores: Array
    sides: Array
    centres: Array
    widths: Array

    @staticmethod
    def suit(search: TailSearch) -> bool:
        """Whether the search is split into blocks that need few scores between them."""
        widened = [b.density for b in search.blocks if isinstance(b.density, Widening)]
        only = search.split and len(widened) == len(search.blocks) == 1
        return only and widened[0].axes.max() < _MOST_SCORES

    @classmethod
    def of(cls, search: TailSearch) -> "SharedPoints":
        (block,) = search.blocks
        own = block.density
        assert isinstance(own, Widening)
        far = np.abs(own.centres)
        centres = np.bincount(own.axes, far) / np.bincount(own.axes)
        widths = np.zeros(len(centres))
        np.maximum.at(widths, own.axes, np.hypot(own.widths, (far - centres[own.axes]) / 2))
        # An input that is in no block stays at its median.
        scores, sides = np.zeros((2, search.inputs.d), dtype=int)
        scores[block.inputs], sides[block.inputs] = own.axes, np.where(own.centres < 0, -1, 1)
        return cls(scores, sides, centres, widths)

    def points(self, count: int, rng: Generator, points: PointSet) -> tuple[Array, Array]:
        """In normal coordinates, with their weights."""
        u = points.points(count, len(self.centres), rng)
        wide = _DEFENSIVE_WIDTH * logistic.quantile(inside(u / _DEFENSIVE))
        fitted = logistic.quantile(inside((u - _DEFENSIVE) / (1 - _DEFENSIVE)))
        y = np.where(u < _DEFENSIVE, wide, self.centres + self.widths * fitted)
        logs = self._log_ratios(y, self.centres, self.widths)
        return self.sides * y[:, self.scores], np.exp(logs.sum(axis=1))

    def log_weights(self, z: Array) -> Array:
        """What a point at z would weigh for the input in which it is farthest out."""
        own = (self.centres[self.scores], self.widths[self.scores])
        return self._log_ratios(self.sides * z, *own).min(axis=1)

    @staticmethod
    def _log_ratios(y: Array, centres: Array, widths: Array) -> Array:
        wide = np.log(_DEFENSIVE) + logistic.log_density(y, np.array(_DEFENSIVE_WIDTH))
        fitted = np.log(1 - _DEFENSIVE) + logistic.log_density(y - centres, widths)
        return -y * y / 2 - np.logaddexp(wide, fitted)
