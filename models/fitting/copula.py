"""Fitted marginals joined by a Gaussian copula, and a report on both."""

from collections import Counter

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.progress import checkpoint
from ...core.tables.observations import Observations
from ...sampling.distributions.joint import Correlated, Part, Variable
from .marginals import LEAST_VALUES, MarginalFit, fit_marginal
from .moments import correlations, weights_of
from .normal_scores import copula_correlation

# Up to this many variables are reported one by one, and more of them by family.
_MOST_NAMED = 6


def fit_copula(data: Observations) -> tuple[list[Part], list[str]]:
    rows, weights = data.rows, weights_of(data.rows, data.probabilities)
    if len(rows) < LEAST_VALUES:
        raise InputError(f"Fitting a copula needs at least {LEAST_VALUES} rows, not {len(rows)}.")
    fits = {}
    for name, column in zip(data.names, rows.T, strict=True):
        checkpoint()
        fits[name] = fit_marginal(column, weights)
    # A constant stays out of the copula, where it would take one of the leading factors.
    varies = np.ptp(rows, axis=0) > 0
    names = [name for name, own in zip(data.names, varies, strict=True) if own]
    parts: list[Part] = [Variable(n, fit.marginal) for n, fit in fits.items() if n not in names]
    sentences = [f"Fitted under a Gaussian copula: {_families(fits)}.", *_marginal_quality(fits)]
    if names:
        marginals = [fits[name].marginal for name in names]
        parts.insert(0, Correlated(names, marginals, copula_correlation(rows[:, varies], weights)))
    if len(names) > 1:
        sentences.append(_joint_quality(parts[0], rows[:, varies], weights))
    return parts, [" ".join(sentences)]


def _families(fits: dict[str, MarginalFit]) -> str:
    if len(fits) <= _MOST_NAMED:
        return ", ".join(f"{name} {fit.family}{_masses(fit)}" for name, fit in fits.items())
    counts = Counter(
        fit.family + (" with point masses" if fit.atoms else "") for fit in fits.values()
    )
    return ", ".join(f"{count} {family}" for family, count in counts.most_common())


def _masses(fit: MarginalFit) -> str:
    if not fit.atoms:
        return ""
    return f" with a point mass at {' and at '.join(f'{atom:g}' for atom in fit.atoms)}"


def _marginal_quality(fits: dict[str, MarginalFit]) -> list[str]:
    distances = {name: fit.distance for name, fit in fits.items() if fit.distance}
    subject, sentences = "The largest gap from the data's distribution function is", []
    if len(distances) > _MOST_NAMED:
        worst = max(distances, key=lambda name: distances[name])
        median = np.median(list(distances.values()))
        sentences.append(
            f"{subject} {distances[worst]:.1%} for {worst}, and typically {median:.1%}."
        )
    elif distances:
        each = ", ".join(f"{distance:.1%} for {name}" for name, distance in distances.items())
        sentences.append(f"{subject} {each}.")
    if any(fit.family == "empirical" for fit in fits.values()):
        sentences.append("Empirical means that no family fits, so the observed values are kept.")
    elif not distances:
        sentences.append("Each value keeps its observed frequency.")
    return sentences


def _joint_quality(copula: Part, rows: Array, weights: Array) -> str:
    paths = copula.representative()
    fitted = correlations(paths.values, paths.values, paths.weights)
    errors = np.abs(fitted - correlations(rows, rows, weights))[np.triu_indices(len(fitted), 1)]
    return f"Correlations differ from the data's by {errors.mean():.2f} on average."
