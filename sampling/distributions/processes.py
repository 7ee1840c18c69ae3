"""Stochastic processes, as correlated vectors over all their periods."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Array
from ...core.errors import InputError
from .distribution import Distribution
from .joint import Correlated


class Series(Distribution):
    """Several series over the same periods, one whole series after another."""

    def __init__(self, part: Correlated, periods: int) -> None:
        super().__init__([part])
        self.periods = periods

    def in_own_order(self, names: Sequence[str], stages: Array) -> Sequence[str]:
        """Variables that become known in these stages, if each has one period of every series."""
        counts = np.unique(stages, return_counts=True)[1]
        if len(counts) != self.periods or np.ptp(counts) or set(names) <= set(self.names):
            return names
        by_period = np.argsort(stages, kind="stable").reshape(self.periods, -1)
        return [names[index] for index in by_period.T.ravel().tolist()]


def arma(
    series: Sequence[str],
    mean: ArrayLike,
    a: ArrayLike,
    b1: ArrayLike,
    b2: ArrayLike,
    *,
    factor: str = "pca",
) -> Distribution:
    """Make the multivariate ARMA(1,1) process e[t] = A e[t−1] + B₁ γ[t] + B₂ γ[t−1], plus a mean.

    Parameters
    ----------
    series : sequence of str
        The name of each series.
    mean : array_like
        A row for each series and a column for each period.
    a : array_like
        A, with a row and a column for each series.
    b1 : array_like
        B₁, of the same shape.
    b2 : array_like
        B₂, of the same shape.
    factor : {'pca', 'cholesky'}
        How correlated variables are made from independent factors.

    Returns
    -------
    Distribution
        Its variables are named ``series[t]``, one whole series after another.

    Notes
    -----
    The γ[t] are independent standard normal vectors, and the process starts at rest. In
    `models.from_stages`, give it for a tuple of Parameters: each stage's then take one period of
    every series.

    Examples
    --------
    >>> sampling.arma(["inflow"], [[50, 60, 70]], a=0.8, b1=10, b2=0).names
    ('inflow[0]', 'inflow[1]', 'inflow[2]')
    """
    level = np.atleast_2d(np.asarray(mean, dtype=float))
    count, periods = level.shape
    a, b1, b2 = (np.atleast_2d(np.asarray(matrix, dtype=float)) for matrix in (a, b1, b2))
    if count != len(series) or any(matrix.shape != (count, count) for matrix in (a, b1, b2)):
        raise InputError(
            f"For {len(series)} series, the mean needs that many rows, and A, B₁ and B₂ that many "
            "rows and columns."
        )
    response = [b1, a @ b1 + b2]
    while len(response) < periods:
        response.append(a @ response[-1])
    loadings = np.zeros((count, periods, periods, count))
    for lag in range(periods):
        later = np.arange(lag, periods)
        loadings[:, later, later - lag] = response[lag][:, None]
    loadings = loadings.reshape(count * periods, -1)
    names = [f"{name}[{t}]" for name in series for t in range(periods)]
    return Series(Correlated.normal(names, level.ravel(), loadings @ loadings.T, factor), periods)
