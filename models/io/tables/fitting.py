"""From observations to a distribution: the rows themselves, or fitted marginals and a copula."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from ....core.arrays import Array
from ....core.errors import InputError, listing, one_of
from ....sampling.distributions.distribution import Distribution
from ....sampling.distributions.joint import Correlated, Table
from ....sampling.distributions.marginals import Discrete, Lognormal, Marginal, Normal, from_scipy
from .observations import Observations

FITS = ("rows", "copula")
_LEAST_ROWS = 8
_FEW_VALUES = 10


def fitted(data: Observations, names: Sequence[str], fit: str) -> tuple[Distribution, list[str]]:
    """The distribution, and notes on how it was made."""
    rows = data.rows
    if one_of("fit", fit, FITS) == "rows":
        # In order along their main axis, so that even points in the cube pick an even spread of
        # rows.
        standard = (rows - rows.mean(axis=0)) / np.where(
            np.ptp(rows, axis=0) > 0, rows.std(axis=0), 1
        )
        axis = np.linalg.eigh(standard.T @ standard)[1][:, -1]
        order = np.argsort(standard @ axis * np.sign(axis[np.argmax(np.abs(axis))]), kind="stable")
        weights = None if data.probabilities is None else data.probabilities[order]
        return Distribution([Table("observation", names, rows[order], weights)]), []
    if len(rows) < _LEAST_ROWS:
        raise InputError(f"Fitting a copula needs at least {_LEAST_ROWS} rows, not {len(rows)}.")
    if data.probabilities is not None and np.ptp(data.probabilities) > 0:
        raise InputError("A copula is fitted to equally likely rows: remove the column 'weight'.")
    families, marginals = zip(*map(_best_marginal, rows.T), strict=True)
    scores = special.ndtri(stats.rankdata(rows, axis=0) / (len(rows) + 1))
    scores -= scores.mean(axis=0)
    scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-6)
    correlation = scores.T @ scores
    np.fill_diagonal(correlation, 1)
    chosen = listing(f"{name} {family}" for name, family in zip(names, families, strict=True))
    distribution = Distribution([Correlated(names, marginals, correlation)])
    return distribution, [f"Fitted under a Gaussian copula: {chosen}."]


def _best_marginal(values: Array) -> tuple[str, Marginal]:
    """The likeliest of four two-parameter families; a handful of repeated values stays a table."""
    if len(np.unique(values)) <= min(_FEW_VALUES, len(values) / 2):
        return "discrete", Discrete(values)
    margin = np.ptp(values) / (len(values) - 1)
    normal = stats.norm(values.mean(), values.std())
    uniform = stats.uniform(values.min() - margin, np.ptp(values) + 2 * margin)
    candidates = [
        ("normal", normal, Normal(values.mean(), values.std())),
        ("uniform", uniform, from_scipy(uniform)),
    ]
    if values.min() > 0 and values.std() > 1e-4 * values.mean():
        mu, sigma = np.log(values).mean(), np.log(values).std()
        gamma = stats.gamma(*stats.gamma.fit(values, floc=0))
        candidates.append(
            ("lognormal", stats.lognorm(sigma, scale=math.exp(mu)), Lognormal(mu, sigma))
        )
        candidates.append(("gamma", gamma, from_scipy(gamma)))
    family, _, marginal = max(candidates, key=lambda candidate: candidate[1].logpdf(values).sum())
    return family, marginal
