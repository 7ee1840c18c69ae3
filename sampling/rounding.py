"""The error that even points make by rounding each outcome's probability to a count of points."""

import math

import numpy as np

from ..core.arrays import Array
from .distributions.marginals import outcome_at

_MOST_OUTCOMES = 32
_ROWS_AN_OUTCOME = 8
# Where the inputs interact more than this, that error is the larger, and it is not lumpy.
_UNEXPLAINED = 0.05


def rounding_variance(cells: list[Array | None], unit: Array, values: Array, size: int) -> float:
    """The variance of one set's mean that the discrete inputs cause alone, as some points show it.

    An outcome that is due 2.02 points gets a third in one set of fifty. A few sets then agree, and
    their spread hides that error.
    """
    few = {j: own for j, own in enumerate(cells) if own is not None and len(own) <= _MOST_OUTCOMES}
    if not few or _ROWS_AN_OUTCOME * sum(map(len, few.values())) > len(values):
        return 0.0
    outcomes = {j: outcome_at(widths, unit[:, j]) for j, widths in few.items()}
    effects, left = {j: np.zeros(len(widths)) for j, widths in few.items()}, values - values.mean()
    for _ in range(3):  # Backfitting a sum of one effect for each input.
        for j, at in outcomes.items():
            count = len(few[j])
            step = np.bincount(at, left, count) / np.maximum(np.bincount(at, minlength=count), 1)
            effects[j] += step
            left = left - step[at]
    if left.var() > _UNEXPLAINED * values.var():
        return 0.0
    return math.fsum(_within_strata(few[j], effects[j], outcomes[j], size) for j in few) / size**2


def _within_strata(widths: Array, effects: Array, met: Array, size: int) -> float:
    """The sum of the effect's variances, over those of `size` strata that hold an edge."""
    seen = np.unique(met)
    effects = np.interp(np.arange(len(widths)), seen, effects[seen])
    edges = np.append(0, np.cumsum(widths))
    strata = np.unique(np.floor(edges[1:-1] * size))
    ends = np.minimum(np.array([strata, strata + 1]) / size, 1)
    mean, square = (
        size * np.diff(np.interp(ends, edges, np.append(0, np.cumsum(widths * power))), axis=0)
        for power in (effects, effects**2)
    )
    return float(np.maximum(square - mean**2, 0).sum())
