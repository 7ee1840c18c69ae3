"""From observations to a distribution: the rows themselves, or fitted marginals and a copula."""

import math
from typing import cast

import numpy as np
from scipy import optimize, special, stats

from ...core.arrays import Array
from ...core.errors import InputError, listing, one_of
from ...core.tables.observations import Observations
from ...sampling.distributions.distribution import Distribution
from ...sampling.distributions.joint import Correlated, Table
from ...sampling.distributions.marginals import Discrete, Lognormal, Marginal, Normal, from_scipy
from ..base import Model

FITS = ("rows", "copula")
_LEAST_ROWS = 8
_FEW_VALUES = 10


def fitted(
    data: Observations, model: Model, fit: str, states: int | None = None
) -> tuple[Distribution, list[str]]:
    """The model's distribution with the data's variables taken from them, and notes on how."""
    columns = [model.names.index(one_of("variable", name, model.names)) for name in data.names]
    stages = np.asarray(getattr(model, "revealed", np.ones(len(model.names))))[columns]
    rest = [kept for old in model.distribution.parts for kept in old.without(data.names)]
    label = f"observation of {listing(data.names, 3)}" if rest else "observation"
    if one_of("fit", fit, FITS) == "rows":
        part, notes = _table(data, label), _foresight(data, stages)
    elif np.ptp(stages) > 0:
        raise InputError(
            "fit=copula cannot join variables of different stages, since no finite tree holds "
            "that dependence: use fit=rows, or give the columns of one stage only."
        )
    else:
        part, notes = _copula(data)
    # A scenario tree describes the first part, so one that the data leave alone stays first.
    return Distribution([*rest, part], model.names), notes


def _table(data: Observations, label: str) -> Table:
    """In order along their main axis, so that even points in the cube pick an even spread of rows."""
    rows = data.rows
    standard = (rows - rows.mean(axis=0)) / np.where(np.ptp(rows, axis=0) > 0, rows.std(axis=0), 1)
    axis = np.linalg.eigh(standard.T @ standard)[1][:, -1]
    order = np.argsort(standard @ axis * np.sign(axis[np.argmax(np.abs(axis))]), kind="stable")
    weights = None if data.probabilities is None else data.probabilities[order]
    return Table(label, data.names, rows[order], weights)


def _foresight(data: Observations, stages: Array) -> list[str]:
    """A warning where most paths are alone in their node from the first stage that branches."""
    paths = np.unique(data.rows, axis=0)
    for stage in np.unique(stages)[:-1]:
        sharing = np.unique(paths[:, stages <= stage], axis=0, return_counts=True)[1]
        if len(sharing) > 1:
            alone = int((sharing == 1).sum())
            note = (
                f"{alone:,} of the {len(paths):,} paths differ from all others by stage "
                f"{stage + 1}, so the tree sees their future and its optimum is too good: round "
                "or group the early values, so that paths share them."
            )
            return [note] * (alone > len(paths) / 2)
    return []


def _copula(data: Observations) -> tuple[Correlated, list[str]]:
    rows, count = data.rows, len(data.rows)
    if count < _LEAST_ROWS:
        raise InputError(f"Fitting a copula needs at least {_LEAST_ROWS} rows, not {count}.")
    weights = np.full(count, 1 / count) if data.probabilities is None else data.probabilities
    families, marginals = zip(*(_best_marginal(column, weights) for column in rows.T), strict=True)
    scores = np.column_stack([_normal_scores(column, weights) for column in rows.T])
    scores = (scores - weights @ scores) * np.sqrt(count * weights)[:, None]
    scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-6)
    correlation = scores.T @ scores
    np.fill_diagonal(correlation, 1)
    chosen = listing(f"{name} {family}" for name, family in zip(data.names, families, strict=True))
    note = f"Fitted under a Gaussian copula: {chosen}."
    return Correlated(data.names, marginals, correlation), [note]


def _normal_scores(values: Array, weights: Array) -> Array:
    """With equal weights, the normal quantiles of rank / (n + 1)."""
    index = np.unique(values, return_inverse=True)[1]
    mass = np.bincount(index, weights)
    ranks = len(values) * (np.cumsum(mass) - mass / 2) + 0.5
    return special.ndtri(ranks / (len(values) + 1))[index]


def _best_marginal(values: Array, weights: Array) -> tuple[str, Marginal]:
    """The likeliest of four two-parameter families; a handful of repeated values stays a table."""

    def moments(of: Array) -> tuple[float, float]:
        return float(weights @ of), math.sqrt(weights @ (of - weights @ of) ** 2)

    if len(np.unique(values)) <= min(_FEW_VALUES, len(values) / 2):
        return "discrete", Discrete(values, weights)
    (mean, sd), margin = moments(values), np.ptp(values) / (len(values) - 1)
    uniform = stats.uniform(values.min() - margin, np.ptp(values) + 2 * margin)
    candidates = [
        ("normal", stats.norm(mean, sd), Normal(mean, sd)),
        ("uniform", uniform, from_scipy(uniform)),
    ]
    if values.min() > 0 and sd > 1e-4 * mean:
        mu, sigma = moments(np.log(values))
        # The likeliest shape k has log k − ψ(k) = gap, which lies between 1/2k and 1/k.
        gap = math.log(mean) - mu
        root = optimize.brentq(lambda k: math.log(k) - special.digamma(k) - gap, 0.4 / gap, 1 / gap)
        gamma = stats.gamma(root, scale=mean / cast(float, root))
        lognormal = stats.lognorm(sigma, scale=math.exp(mu))
        candidates.append(("lognormal", lognormal, Lognormal(mu, sigma)))
        candidates.append(("gamma", gamma, from_scipy(gamma)))
    family, _, marginal = max(candidates, key=lambda fit: weights @ fit[1].logpdf(values))
    return family, marginal
