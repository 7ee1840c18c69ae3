"""Variance shares by pick and freeze on scrambled Sobol points.

Two point sets A and B are mixed: `mixed(u)` is the cost at A with the inputs in u taken from B.
First-order shares are Saltelli's, totals Jansen's. Independent randomisations give the intervals.
"""

import itertools
import math
from collections.abc import Iterable

import numpy as np
from numpy.random import Generator
from scipy import special

from ...core.arrays import Array, power_of_two_below
from ...core.progress import publish
from ..base import RANDOMISATIONS
from ..distributions.joint import Correlated, Variable
from ..estimates import t_quantile
from ..integrand import Integrand
from ..pointsets.sobol import Sobol
from .groups import Partition
from .shares import (
    EPSILON,
    MOST_PAIRED,
    Anova,
    MainEffect,
    constant,
    effective_dimension,
    is_constant,
    leading,
    with_curves,
)

# Up to here, all 2^d subsets are affordable, and the superposition dimension is no mere bound.
_ALL_SUBSETS = 5
_CURVE_POINTS = 41


def planned_evaluations(n: int, d: int) -> int:
    paired = min(d, MOST_PAIRED)
    return n * (2**d if d <= _ALL_SUBSETS else 2 * d + math.comb(paired, 2))


class _Design:
    """A and B, and the moments that each mix of them gives, one value a randomisation."""

    def __init__(self, integrand: Integrand, groups: Partition, size: int, rng: Generator) -> None:
        self.members, d, distribution = list(groups.values()), len(groups), integrand.distribution
        self.integrand, self.planned = integrand, planned_evaluations(size * RANDOMISATIONS, d)
        sets = [Sobol().points(size, 2 * integrand.dimension, rng).T for _ in range(RANDOMISATIONS)]
        # Interleaved, so that the leading inputs get Sobol's best coordinates in both A and B.
        both = np.concatenate(sets, axis=1)
        self.a, self.b = both[0::2], both[1::2]
        # Where each input is one variable, the mixing can skip the inverse distribution functions.
        self.evaluate = integrand.on_unit
        if distribution.inputs == distribution.names:
            self.a, self.b = distribution.from_unit(self.a.T).T, distribution.from_unit(self.b.T).T
            self.evaluate = integrand
        elif all(isinstance(part, Variable | Correlated) for part in distribution.parts):
            self.a, self.b = special.ndtri(self.a), special.ndtri(self.b)
            self.evaluate = integrand.on_normal
        self.at_a, self.at_b = self.evaluate(self.a.T), self.evaluate(self.b.T)
        self.mean = float(self.at_a.mean() + self.at_b.mean()) / 2
        self.variances = _by_set((self.at_a - self.mean) ** 2 + (self.at_b - self.mean) ** 2) / 2
        self._moments = {(): np.zeros((2, RANDOMISATIONS)), tuple(range(d)): self._of(self.at_b)}
        self._work = self.a.copy()

    def _of(self, mixed: Array) -> Array:
        change = mixed - self.at_a
        return np.array([_by_set((self.at_b - self.mean) * change), _by_set(change * change) / 2])

    def _moments_of(self, subset: Iterable[int]) -> Array:
        key = tuple(sorted(subset))
        if key not in self._moments:
            publish(self.integrand.evaluations / self.planned, "Freezing one input after another")
            rows = [index for group in key for index in self.members[group]]
            self._work[rows] = self.b[rows]
            self._moments[key] = self._of(self.evaluate(self._work.T))
            self._work[rows] = self.a[rows]
        return self._moments[key]

    def closed(self, subset: Iterable[int]) -> Array:
        """The variance of all terms within the subset."""
        return self._moments_of(subset)[0]

    def total(self, subset: Iterable[int]) -> Array:
        """The variance of all terms that touch the subset."""
        return self._moments_of(subset)[1]

    def share(self, moments: Array) -> tuple[Array, Array]:
        """Moments over the variance, with the 95% interval of a ratio of means."""
        ratio = moments.mean(axis=-1) / self.variances.mean()
        residuals = (moments - ratio[..., None] * self.variances) / self.variances.mean()
        half = (
            residuals.std(axis=-1, ddof=1)
            * t_quantile(RANDOMISATIONS - 1)
            / math.sqrt(RANDOMISATIONS)
        )
        return ratio, np.stack([ratio - half, ratio + half], axis=-1)


def _by_set(values: Array) -> Array:
    return values.reshape(RANDOMISATIONS, -1).mean(axis=1)


def sampled_anova(integrand: Integrand, groups: Partition, n: int, rng: Generator) -> Anova:
    names, d = tuple(groups), len(groups)
    design = _Design(integrand, groups, n // RANDOMISATIONS, rng)
    variance = float(design.variances.mean())
    if is_constant(design.mean, variance):
        return constant(names, design.mean, integrand.evaluations, exact=False)

    singles = np.array([design.closed([i]) for i in range(d)])
    first, first_interval = design.share(singles)
    total, total_interval = design.share(np.array([design.total([i]) for i in range(d)]))
    paired = leading(total, MOST_PAIRED)
    pairs = np.zeros((len(paired), len(paired), RANDOMISATIONS))
    for (a, i), (b, j) in itertools.combinations(enumerate(paired), 2):
        pairs[a, b] = pairs[b, a] = design.closed([i, j]) - singles[i] - singles[j]
    pairwise, pairwise_interval = design.share(pairs)

    # What the later inputs touch is estimated sharply just where it is small, at the 99% mark.
    left_out = [design.total(range(s, d)).mean() / variance for s in range(1, d)]
    gathered = np.maximum.accumulate(np.clip(1 - np.array([1, *left_out, 0]), 0, 1))
    truncation = np.diff(gathered)
    truncation_dimension = effective_dimension(truncation)

    notes = Sobol().size_notes(n, d)
    if d <= _ALL_SUBSETS:
        superposition = _superposition(design, d)
        superposition_dimension = min(effective_dimension(superposition), truncation_dimension)
    else:
        superposition = np.full(d, np.nan)
        superposition[:2] = np.clip([first.sum(), pairwise.sum() / 2], 0, 1)
        superposition[:2] /= max(1.0, superposition[:2].sum())
        superposition_dimension = min(_superposition_bound(design, singles), truncation_dimension)
        notes.append(
            "The superposition dimension is an upper bound from the mean dimension: "
            f"its true value would take all 2^{d} subsets."
        )
    if np.diff(total_interval).max() > 0.2:
        notes.append("Some intervals are wide, so the ranking is uncertain: raise n.")
    inner = max(8, min(256, power_of_two_below(n / 8)))
    curves = [_main_effect(integrand, i, inner, rng) for i in with_curves(total, groups)]
    return Anova(
        names=names,
        mean=design.mean,
        variance=variance,
        first_order=first,
        first_order_interval=first_interval,
        total=total,
        total_interval=total_interval,
        paired=tuple(paired),
        pairwise=pairwise,
        pairwise_interval=pairwise_interval,
        truncation=truncation,
        superposition=superposition,
        truncation_dimension=truncation_dimension,
        superposition_dimension=superposition_dimension,
        superposition_is_bound=d > _ALL_SUBSETS,
        mean_dimension=max(1.0, float(total.sum())),
        exact=False,
        evaluations=integrand.evaluations,
        notes=tuple(notes),
        main_effects=tuple(curves),
    )


def _superposition(design: _Design, d: int) -> Array:
    """Each term by inclusion and exclusion, summed by its order; noise below zero is cut off."""
    layers = [
        sum(design.closed(subset).mean() for subset in itertools.combinations(range(d), size))
        for size in range(d + 1)
    ]
    orders = [
        sum((-1) ** (k - j) * math.comb(d - j, k - j) * layers[j] for j in range(1, k + 1))
        for k in range(1, d + 1)
    ]
    positive = np.maximum(orders, 0)
    return positive / (positive.sum() or 1)


def _superposition_bound(design: _Design, singles: Array) -> int:
    """Markov's inequality: the terms of order above s hold at most (mean dimension − 1)/s."""
    d = len(singles)
    excess = sum(design.total([i]) for i in range(d)) - design.variances
    upper = float(design.share(np.asarray(excess)[None])[1][0, 1])
    return max(1, min(d, math.ceil(upper / EPSILON)))


def _main_effect(integrand: Integrand, index: int, inner: int, rng: Generator) -> MainEffect:
    distribution = integrand.distribution
    z = np.linspace(-2.5, 2.5, _CURVE_POINTS)
    # The same points behind every grid value, or the curve's kinks would drown in noise.
    unit = np.tile(Sobol().points(inner, distribution.dimension, rng), (len(z), 1))
    unit[:, index] = special.ndtr(z).repeat(inner)
    means = integrand.on_unit(unit).reshape(len(z), inner).mean(axis=1)
    name = distribution.inputs[index]
    if name not in distribution.names:
        return MainEffect(name, z, means)
    at = distribution.from_unit(unit[::inner])[:, distribution.names.index(name)]
    order = np.argsort(at, kind="stable")
    return MainEffect(name, at[order], means[order])
