"""The correlation of a Gaussian copula, from data that may have ties.

A column's normal scores are a step function of its hidden normal variable, and ties weaken their
correlation. Mehler's formula gives the covariance of two such functions as a power series in the
hidden correlation, which is then solved for it. This is the correlation matching of Cario and
Nelson's NORTA (1997).
"""

import math

import numpy as np
from scipy import special

from ...core.arrays import Array, inside
from ...sampling.estimates import effective_size

# The series is then right to 0.1% up to a correlation of 0.98, even for a column of two values.
_TERMS = 256
# The correlations to interpolate between. They crowd at the ends, where the series is steep.
_GRID = np.sin(np.linspace(-math.pi / 2, math.pi / 2, 201))


def copula_correlation(rows: Array, weights: Array) -> Array:
    """`rows` is (rows, variables), and no column is constant."""
    scores, series, jumps = map(np.array, zip(*(_scores(c, weights) for c in rows.T), strict=True))
    covariance = (scores * weights) @ scores.T
    # Two rare events that were never seen together would get −1. As in a contingency table, half
    # an observation is moved towards independence. With many values it makes no difference.
    half = np.outer(jumps, jumps) / (2 * effective_size(weights))
    covariance = np.sign(covariance) * np.maximum(np.abs(covariance) - half, 0)
    powers, correlation = _GRID ** np.arange(1, _TERMS + 1)[:, None], np.eye(len(scores))
    for i in range(len(scores)):
        for j, curve in enumerate((series[:i] * series[i]) @ powers):
            found = np.interp(covariance[i, j], np.maximum.accumulate(curve), _GRID)
            correlation[i, j] = correlation[j, i] = found
    return _semidefinite(correlation)


def _scores(values: Array, weights: Array) -> tuple[Array, Array, float]:
    """The mean of the hidden variable at each value, its Hermite series, and its largest jump."""
    index = np.unique(values, return_inverse=True)[1]
    mass = np.bincount(index, weights)
    edges = special.ndtri(inside(np.cumsum(mass)[:-1]))
    density = np.exp(-(edges**2) / 2) / math.sqrt(2 * math.pi)
    # Rounding may spoil the mean of a very thin slice, which must lie between its edges.
    means = np.clip(
        -np.diff(density, prepend=0, append=0) / mass, [-np.inf, *edges], [*edges, np.inf]
    )
    jumps, series = np.diff(means), np.empty(_TERMS)
    # The density times each orthonormal Hermite polynomial, by their recurrence.
    last, now = np.zeros(len(edges)), density
    for k in range(_TERMS):
        series[k] = jumps @ now / math.sqrt(k + 1)
        last, now = now, (edges * now - math.sqrt(k) * last) / math.sqrt(k + 1)
    return means[index], series, float(jumps.max())


def _semidefinite(correlation: Array) -> Array:
    """Correlations that were found pair by pair may not fit together: negative eigenvalues go."""
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(np.maximum(values, 0))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return root @ root.T
