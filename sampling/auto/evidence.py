"""What a pilot's weighted points say about the tail of a cost."""

import numpy as np
from scipy import special

from ...core.arrays import Array
from ...core.results import record
from ..tails.search import TailSearch
from ..tails.weights import distance

RAREST = 0.01
CHANCES = np.logspace(-6, 0, 49)


@record
class Tail:
    """The scenarios farthest from the mean cost, with the probability `CHANCES[k]` between them,
    hold `held[k]` of the variance. In a sum of terms, each term has its own farthest.

    `reach` is the greatest distance from the mean, in mean distances. `flat` is the chance that a
    cost of many variables stays at one value.
    """

    held: Array
    reach: float
    flat: float

    @property
    def share(self) -> float:
        return float(np.interp(RAREST, CHANCES, self.held))


def tail_of(search: TailSearch) -> Tail:
    held, farthest, usual, flats = np.zeros(len(CHANCES)), [], [], []
    for block in search.blocks:
        values, logs = block.density.evidence()
        weights = special.softmax(logs, axis=0)
        moved = distance(values, block.density.baseline) > 0
        centred = np.where(moved, values - block.density.baseline, 0)
        apart = np.abs(centred - (weights * centred).sum(axis=0))
        farthest += list(apart.max(axis=0))
        usual += list((weights * apart).sum(axis=0))
        flats.append(weights[~moved].sum() if block.density in search.mixtures else 0.0)
        for own, distances in zip(weights.T, apart.T, strict=True):
            steps = np.column_stack([own, own * distances**2])[np.argsort(-distances)]
            held += np.interp(CHANCES, *np.vstack([[0, 0], steps.cumsum(axis=0)]).T)
    reach = max(farthest, default=0) / (max(usual, default=0) or 1)
    return Tail(held / (held[-1] or 1), float(reach), float(min(flats, default=1)))
