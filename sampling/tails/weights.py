"""Statistics of weighted points: medians, tempered weights, and shrinkage of noisy estimates."""

import math

import numpy as np
from scipy import special

from ...core.arrays import Array


def medians(values: Array, logs: Array) -> Array:
    """The weighted median of each column."""
    order = np.argsort(values, axis=0, kind="stable")
    held = np.cumsum(np.take_along_axis(special.softmax(logs, axis=0), order, axis=0), axis=0)
    columns = np.arange(values.shape[1])
    return values[order[np.argmax(held >= 0.5, axis=0), columns], columns]


def with_baseline(values: Array, logs: Array) -> tuple[Array, Array]:
    """The median of each column, and the values with that in place of those that are missing."""
    known = np.isfinite(values)
    baseline = medians(np.where(known, values, 0), np.where(known, logs, logs.min() - 1000))
    return baseline, np.where(known, values, baseline)


def distance(values: Array, baseline: Array) -> Array:
    """|values − baseline|, and 0 where that is only rounding."""
    apart = np.abs(values - baseline)
    return np.where(apart > 1e-13 * np.abs(baseline), apart, 0)


def tempered(claims: Array, logs: Array, wanted: Array) -> tuple[Array, Array]:
    """Columns of claims × exp(power × logs) that sum to 1, with each power as near to 1 as the
    `wanted` effective sample size allows."""
    base, logs = np.log(np.maximum(claims, 1e-300)), logs.reshape(len(logs), -1)

    def weights(powers: Array) -> Array:
        return special.softmax(base + powers * logs, axis=0)

    def enough(powers: Array) -> Array:
        return np.square(weights(powers)).sum(axis=0) * wanted <= 1

    powers = np.ones(claims.shape[1])
    if not (arrived := enough(powers)).all():
        powers = arrived.astype(float)
        for step in 0.5 ** np.arange(1, 7):
            powers += np.where(~arrived & enough(powers + step), step, 0)
    return weights(powers), powers


def shrunk(estimates: Array, variances: Array) -> Array:
    """Pulled to their common level, and that to 0, by James and Stein's rule. An estimate that
    stands well clear of the noise is spared.

    Without this, the errors of many coordinates multiply into useless weights.
    """
    d = len(estimates)
    clear = 2 + 2 * math.log(d)
    usual = (estimates - np.median(estimates)) ** 2 < clear * variances
    level = 0.0
    if usual.sum() > 2:
        level = float(np.average(estimates[usual], weights=1 / variances[usual]))
        noise = 1 / (1 / variances[usual]).sum() + estimates[usual].var() / usual.sum()
        level *= max(0, 1 - 2 * noise / max(level**2, 1e-300))
    squares = np.maximum((estimates - level) ** 2 / variances, 1e-12)
    together = 1 - d / np.minimum(squares, clear).sum()
    alone = 1 - (clear / squares) ** 2
    return level + (estimates - level) * np.maximum(np.maximum(together, alone), 0)
