"""Variance shares by pick and freeze on scrambled Sobol points.

Two point sets A and B are mixed: `mixed(u)` is the cost at A with the inputs in u taken from B.
First-order shares are Saltelli's, totals Jansen's, both from one Sobol set of n points, since
splitting n among randomisations would give up Sobol's faster rate. The intervals come from the
spread of the set's consecutive blocks. Each block is a scrambled net itself, and their errors tend
to cancel, so the intervals are mostly conservative. Larger subsets use the leading rows only.

Where rare losses matter, A and B come from an importance density, and each row is weighted.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import special

from ...core.arrays import Array, power_of_two_below
from ...core.progress import publish
from ..distributions.joint import Correlated, Variable
from ..estimates import t_quantile
from ..integrand import Integrand
from ..pointsets.sobol import Sobol
from ..tails.mixture import Mixture
from .groups import Partition
from .rare import rare_losses
from .shares import (
    EPSILON,
    MOST_CURVES,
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
_BLOCKS = 8
# The first two inputs keep Sobol's best coordinates, in both A and B.
_FIXED_COORDINATES = 4


def planned_evaluations(n: int, d: int) -> int:
    """The cost of `sampled_anova` after its search. Groups, which have no curves, cost less."""
    n -= n % _BLOCKS
    singles = min(d + 2, 2**d)
    subsets = 2**d - singles if d <= _ALL_SUBSETS else math.comb(min(d, MOST_PAIRED), 2) + d - 2
    curves = min(d, MOST_CURVES) * _CURVE_POINTS
    return singles * n + subsets * _leading_rows(n) + curves * _curve_rows(n, d)


def _leading_rows(n: int) -> int:
    """The rows for subsets of several inputs: one block, but enough to give an interval."""
    return max(min(n, 64), power_of_two_below(n / _BLOCKS))


def _curve_rows(n: int, d: int) -> int:
    """The rows behind each point of a curve. Unless n is small, curves add at most a third."""
    affordable = (d + 2) * n / 3 / (min(d, MOST_CURVES) * _CURVE_POINTS)
    return min(256, max(16 if n >= 128 else 8, power_of_two_below(affordable)))


def _base_points(n: int, dimension: int, rng: Generator) -> tuple[Array, Array]:
    """A and B in the unit cube, each of shape (dimension, n)."""
    both = Sobol().points(n, 2 * dimension, rng).T
    # A poor projection of the net gives every block the same error, which their spread cannot show.
    # Shuffling the coordinates keeps such a projection from meeting the same inputs in every run.
    order = np.arange(2 * dimension)
    rng.shuffle(order[_FIXED_COORDINATES:])
    return both[order[0::2]], both[order[1::2]]


class _Design:
    """A and B, and the moments that each mix of them gives, one value a block.

    The moments are means over the first `rows` rows, which are `n` or `leading_rows`.
    """

    def __init__(
        self,
        integrand: Integrand,
        groups: Partition,
        n: int,
        density: Mixture | None,
        rng: Generator,
    ) -> None:
        self.members, d, distribution = list(groups.values()), len(groups), integrand.distribution
        self.integrand, self.planned = integrand, integrand.evaluations + planned_evaluations(n, d)
        self.n, self.leading_rows = n, _leading_rows(n)
        self.a, self.b = _base_points(n, integrand.dimension, rng)
        # Where each input is one variable, the mixing can skip the inverse distribution functions.
        self.evaluate, self.tilted = integrand.on_unit, density is not None
        of_a = of_b = np.ones(n)
        if density is not None:
            self.a, self.b = density.from_unit(self.a.T).T, density.from_unit(self.b.T).T
            of_a, of_b = (np.exp(density.log_weights(z.T)) for z in (self.a, self.b))
            self.evaluate = integrand.on_normal
        elif distribution.inputs == distribution.names:
            self.a, self.b = distribution.from_unit(self.a.T).T, distribution.from_unit(self.b.T).T
            self.evaluate = integrand
        elif all(isinstance(part, Variable | Correlated) for part in distribution.parts):
            self.a, self.b = special.ndtri(self.a), special.ndtri(self.b)
            self.evaluate = integrand.on_normal
        self.at_a, self.at_b = self.evaluate(self.a.T), self.evaluate(self.b.T)
        self.weights = of_a * of_b
        self.mean = float((of_a @ self.at_a + of_b @ self.at_b) / (of_a.sum() + of_b.sum()))
        squares = of_a * (self.at_a - self.mean) ** 2 + of_b * (self.at_b - self.mean) ** 2
        self.variances = _by_block(squares) / 2
        self._moments: dict[tuple[tuple[int, ...], int], Array] = {}
        self._record((), self.at_a)
        self._record(tuple(range(d)), self.at_b)
        self._work = self.a.copy()

    def _record(self, subset: tuple[int, ...], mixed: Array) -> None:
        for rows in {len(mixed), self.leading_rows}:
            change = mixed[:rows] - self.at_a[:rows]
            closed, total = (self.at_b[:rows] - self.mean) * change, change * change / 2
            if self.tilted:
                # A and its mix could change places, so a pair may count on the side where it is A
                # that is far out. Only that side is well sampled.
                own, other = (np.square(at[:rows] - self.mean) for at in (self.at_a, mixed))
                total *= 2 * own / np.maximum(own + other, 1e-300)
            moments = (_by_block(terms * self.weights[:rows]) for terms in (closed, total))
            self._moments[subset, rows] = np.array(list(moments))

    def _moments_of(self, subset: Iterable[int], rows: int) -> Array:
        key = tuple(sorted(subset))
        if (key, rows) not in self._moments:
            publish(self.integrand.evaluations / self.planned, "Freezing one input after another")
            inputs = [index for group in key for index in self.members[group]]
            self._work[inputs, :rows] = self.b[inputs, :rows]
            self._record(key, self.evaluate(self._work[:, :rows].T))
            self._work[inputs, :rows] = self.a[inputs, :rows]
        return self._moments[key, rows]

    def closed(self, subset: Iterable[int], rows: int) -> Array:
        """The variance of all terms within the subset."""
        return self._moments_of(subset, rows)[0]

    def total(self, subset: Iterable[int], rows: int) -> Array:
        """The variance of all terms that touch the subset."""
        return self._moments_of(subset, rows)[1]

    def share(self, moments: Array) -> tuple[Array, Array]:
        """Moments over the variance, with the 95% interval of a ratio of means."""
        ratio = moments.mean(axis=-1) / self.variances.mean()
        residuals = (moments - ratio[..., None] * self.variances) / self.variances.mean()
        half = residuals.std(axis=-1, ddof=1) * t_quantile(_BLOCKS - 1) / math.sqrt(_BLOCKS)
        return ratio, np.stack([ratio - half, ratio + half], axis=-1)


def _by_block(values: Array) -> Array:
    return values.reshape(_BLOCKS, -1).mean(axis=1)


def sampled_anova(integrand: Integrand, groups: Partition, n: int, rng: Generator) -> Anova:
    names, d = tuple(groups), len(groups)
    density, notes = rare_losses(integrand, n, rng.spawn(1)[0])
    design = _Design(integrand, groups, n - n % _BLOCKS, density, rng)
    variance = float(design.variances.mean())
    if is_constant(design.mean, variance):
        found = constant(names, design.mean, integrand.evaluations, exact=False)
        return replace(found, notes=(*notes, *found.notes))

    singles = np.array([design.closed([i], design.n) for i in range(d)])
    totals = np.array([design.total([i], design.n) for i in range(d)])
    first, first_interval = design.share(singles)
    total, total_interval = design.share(totals)
    paired = leading(total, MOST_PAIRED)
    pairwise, pairwise_interval = design.share(_pairs(design, paired))
    truncation = _truncation(design, first, total)
    truncation_dimension = effective_dimension(truncation)

    notes += Sobol().size_notes(n, d)
    if d <= _ALL_SUBSETS:
        superposition = _superposition(design, singles)
        superposition_dimension = min(effective_dimension(superposition), truncation_dimension)
    else:
        superposition = np.full(d, np.nan)
        superposition[:2] = np.clip([first.sum(), pairwise.sum() / 2], 0, 1)
        superposition[:2] /= max(1.0, superposition[:2].sum())
        superposition_dimension = min(_superposition_bound(design, totals), truncation_dimension)
        notes.append(
            "The superposition dimension is an upper bound from the mean dimension: "
            f"its true value would take all 2^{d} subsets."
        )
    if np.diff(total_interval).max() > 0.2:
        notes.append("Some intervals are wide, so the ranking is uncertain: raise n.")
    behind = _cell_centres(_curve_rows(design.n, d), integrand.dimension, rng)
    curves = [_main_effect(integrand, i, behind) for i in with_curves(total, groups)]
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


def _pairs(design: _Design, paired: list[int]) -> Array:
    """The variance of each pair's interaction, of shape (len(paired), len(paired), blocks)."""
    rows, pairs = design.leading_rows, np.zeros((len(paired), len(paired), _BLOCKS))
    for (a, i), (b, j) in itertools.combinations(enumerate(paired), 2):
        # All three on the same rows, so that inputs which do not interact give exactly 0.
        alone = design.closed([i], rows) + design.closed([j], rows)
        pairs[a, b] = pairs[b, a] = design.closed([i, j], rows) - alone
    return pairs


def _truncation(design: _Design, first: Array, total: Array) -> Array:
    """The share of the terms whose last input is each input in turn."""
    d, rows = len(total), design.leading_rows
    # The variance on the same rows, so that the two errors cancel where the ratio is near 1.
    variance = design.total(range(d), rows).mean() or design.variances.mean()
    left_out = np.append(np.ones(d), 0)
    for s in range(1, d):
        # What the later inputs touch is estimated sharply just where it is small, at the 99% mark.
        touched = design.total(range(s, d), rows).mean() / variance
        # Their own shares bound it, and are known better because they come from all the rows.
        left_out[s] = min(max(touched, first[s:].sum(), total[s:].max()), total[s:].sum())
    return np.diff(np.maximum.accumulate(np.clip(1 - left_out, 0, 1)))


def _superposition(design: _Design, singles: Array) -> Array:
    """Each term by inclusion and exclusion, summed by its order; noise below zero is cut off."""
    d, rows = len(singles), design.leading_rows
    layers = [
        sum(design.closed(subset, rows).mean() for subset in itertools.combinations(range(d), size))
        for size in range(d + 1)
    ]
    orders = [
        sum((-1) ** (k - j) * math.comb(d - j, k - j) * layers[j] for j in range(1, k + 1))
        for k in range(2, d + 1)
    ]
    positive = np.maximum([singles.mean(axis=1).sum(), *orders], 0)
    return positive / (positive.sum() or 1)


def _superposition_bound(design: _Design, totals: Array) -> int:
    """Markov's inequality: the terms of order above s hold at most (mean dimension − 1)/s."""
    excess = totals.sum(axis=0) - design.variances
    upper = float(design.share(excess[None])[1][0, 1])
    return max(1, min(len(totals), math.ceil(upper / EPSILON)))


def _cell_centres(n: int, dimension: int, rng: Generator) -> Array:
    """Sobol points at the centres of their cells. Among so few, one far out would bend a curve."""
    return (np.floor(n * Sobol().points(n, dimension, rng)) + 0.5) / n


def _main_effect(integrand: Integrand, index: int, behind: Array) -> MainEffect:
    """The mean along one input, over the rows of `behind` for the other inputs."""
    distribution, inner = integrand.distribution, len(behind)
    z = np.linspace(-2.5, 2.5, _CURVE_POINTS)
    # The same points behind every grid value, or the curve's kinks would drown in noise.
    unit = np.tile(behind, (len(z), 1))
    unit[:, index] = special.ndtr(z).repeat(inner)
    means = integrand.on_unit(unit).reshape(len(z), inner).mean(axis=1)
    name = distribution.inputs[index]
    if name not in distribution.names:
        return MainEffect(name, z, means)
    at = distribution.from_unit(unit[::inner])[:, distribution.names.index(name)]
    order = np.argsort(at, kind="stable")
    return MainEffect(name, at[order], means[order])
