"""Phase B: generate many scenarios, and evaluate a known share of each band of filter scores.

The bands are strata that can be told apart without evaluating anything. Weighting each band by
its count is therefore unbiased for any filter, which only decides how precise the result is.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...core.arrays import Array, chunks, inside
from ...core.results import record
from ..integrand import Integrand
from .filtering import Filter

_CALIBRATION = 2**14
# Shares of the scenarios, from the highest score down, at which one band gives way to the next.
_BAND_SHARES = (0.004, 0.01, 0.025, 0.06, 0.15, 0.35)
# The pilot sees few of the filter's misses, so part of the effort ignores its deviations.
_INSURANCE = 0.25
_LEAST_A_BAND = 8


@dataclass(frozen=True, eq=False)
class Bands:
    """Score bands, from the lowest up, with each one's share of scenarios and pilot deviation."""

    edges: Array
    shares: Array
    deviations: Array

    @classmethod
    def calibrated(
        cls, integrand: Integrand, screen: Filter, pilot_values: Array, rng: Generator
    ) -> "Bands":
        unit = inside(rng.random((_CALIBRATION, integrand.dimension)))
        scores = screen.scores(integrand.distribution.from_unit(unit))
        cuts = np.quantile(scores, 1 - np.array(_BAND_SHARES), method="higher")
        edges = np.unique([*cuts, screen.threshold])
        edges = edges[edges > scores.min()]
        counts = np.bincount(np.searchsorted(edges, scores, "right"), minlength=len(edges) + 1)
        pilot_band = np.searchsorted(edges, screen.held_out, "right")
        members = [pilot_values[pilot_band == band] for band in range(len(counts))]
        deviations = [m.std(ddof=1) if len(m) > 1 else 0.0 for m in members]
        shares = np.maximum(counts, 1) / _CALIBRATION
        return cls(edges, shares, np.maximum.accumulate(deviations))

    def quotas(self, generated: int, budget: int, blind: int) -> Array:
        """Neyman's allocation of the budget, within what each band can be expected to hold."""
        expected = generated * self.shares
        most = expected + 3 * np.sqrt(expected) + _LEAST_A_BAND
        least = np.minimum(most, np.maximum(blind * self.shares, _LEAST_A_BAND))
        effort = self.shares * self.deviations
        effort = (1 - _INSURANCE) * effort / (effort.sum() or 1) + _INSURANCE * self.shares
        # The total is piecewise linear in the multiplier, so interpolation inverts it exactly.
        kinks = np.sort(np.concatenate([least, most]) / np.tile(effort, 2))
        totals = np.clip(np.outer(kinks, effort), least, most).sum(axis=1)
        return np.clip(np.interp(budget, totals, kinks) * effort, least, most).astype(int)


@record
class Search:
    """The evaluated scenarios, in the order they came, and how many each band held in all."""

    unit: Array
    values: Array
    scores: Array
    band: Array
    position: Array
    band_counts: Array

    @property
    def weights(self) -> Array:
        evaluated = np.bincount(self.band, minlength=len(self.band_counts))
        return self.band_counts[self.band] / evaluated[self.band] / self.band_counts.sum()

    def statistics(self) -> tuple[float, float, float]:
        """The two-phase mean, its error (the bands' shares are estimates too) and its freedom."""
        weights, generated = self.weights, self.band_counts.sum()
        mean = float(weights @ self.values)
        variance = float(weights @ (self.values - mean) ** 2) / generated
        for band, count in enumerate(self.band_counts):
            values = self.values[self.band == band]
            if len(values) > 1:
                unseen = 1 / len(values) - 1 / count
                variance += (count / generated) ** 2 * values.var(ddof=1) * unseen
        return mean, math.sqrt(variance), len(self.values) - len(self.band_counts)


def search(
    integrand: Integrand,
    generated: int,
    screen: Filter | None,
    edges: Array,
    quotas: Array,
    rng: Generator,
) -> Search:
    """Evaluate the first `quotas[b]` scenarios of each band b, and count the rest."""
    counts, found = np.zeros(len(quotas), dtype=np.int64), []
    for rows in chunks(generated, len(integrand.distribution.names)):
        unit = inside(rng.random((integrand.dimension, rows.stop - rows.start))).T
        scenarios = integrand.distribution.from_unit(unit)
        scores = np.zeros(len(unit)) if screen is None else screen.scores(scenarios)
        band, wanted = np.searchsorted(edges, scores, "right"), np.zeros(len(unit), dtype=bool)
        for index, quota in enumerate(quotas):
            members = np.flatnonzero(band == index)
            wanted[members[: max(0, quota - counts[index])]] = True
            counts[index] += len(members)
        values = integrand(scenarios[wanted]) if wanted.any() else np.empty(0)
        position = rows.start + np.flatnonzero(wanted)
        found.append((unit[wanted], values, scores[wanted], band[wanted], position))
    unit, values, scores, band, position = map(np.concatenate, zip(*found, strict=True))
    return Search(unit, values, scores, band, position, counts)
