"""A distribution's rare outcomes and far tails, visited on purpose, in normal coordinates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.random import Generator
from scipy import special

from ...core.arrays import Array, inside
from ..distributions.distribution import Distribution
from ..distributions.joint import Table, Variable
from ..distributions.marginals import outcome_at
from ..distributions.scenarios import ScenarioSet
from ..integrand import Integrand
from ..pointsets.sobol import Sobol

# Widening every variable s times makes any half-space at distance β as likely as one at β / s,
# in any dimension. A point stands for more probability than the events that it is the first to meet.
_SCALES_AND_CHANCES = ((2.0, 1e-3), (3.2, 2.5e-4), (5.0, 2e-6))
_LAYER = 64
_FARTHEST, _END, _CORNER = 8.0, 16.0, 2.5
_RARE, _MOST_RARE = 0.02, 256
#: The values of the other inputs that each listed outcome is tried with.
BACKGROUNDS = 4


@dataclass(frozen=True, eq=False)
class Listed:
    """An input with finitely many outcomes, each of which owns a slice of (0, 1)."""

    axis: int
    part: int
    outcomes: ScenarioSet
    #: Whether the slices are in the order of the values.
    ordered: bool

    @property
    def places(self) -> Array:
        """A normal coordinate for each outcome."""
        chances = self.outcomes.weights
        return special.ndtri(inside(np.cumsum(chances) - chances / 2))

    @property
    def rare(self) -> Array:
        """The outcomes that are unlikely, and not merely because there are many."""
        chances = self.outcomes.weights
        return np.flatnonzero((chances > 0) & (chances < min(_RARE, 0.25 * chances @ chances)))

    def widened(self, scale: float) -> Array:
        """Probabilities that favour unlikely, outlying and extreme outcomes, a third each."""
        values, chances, power = self.outcomes.values, self.outcomes.weights, scale**-2
        deviations = values - chances @ values
        spread = np.sqrt(chances @ deviations**2)
        outlying = (np.abs(deviations) / np.where(spread > 0, spread, 1)).max(axis=1)
        ends = [_favouring(column, chances, power) for column in (*values.T, *-values.T)]
        tempered = chances**power / np.sum(chances**power)
        return (tempered + _favouring(outlying, chances, power) + np.mean(ends, axis=0)) / 3

    def notable(self, most: int) -> Array:
        """At most so many of the possible outcomes: the rare ones, and those `widened` favours."""
        chances = self.widened(_SCALES_AND_CHANCES[1][0])
        chances[self.rare] += 1
        return np.argsort(-chances, kind="stable")[: min(most, np.count_nonzero(chances))]


def _favouring(scores: Array, chances: Array, power: float) -> Array:
    """Probabilities under which each upper tail of the scores has its own to this power."""
    level = np.unique(-scores, return_inverse=True)[1]
    masses = np.bincount(level, chances)
    gains = np.diff(np.cumsum(masses) ** power, prepend=0)
    return chances * (gains / np.maximum(masses, 1e-300))[level]


def listed_inputs(distribution: Distribution) -> Iterator[Listed]:
    axis = 0
    for index, part in enumerate(distribution.parts):
        if isinstance(part, Variable | Table) and (outcomes := part.outcomes()) is not None:
            yield Listed(axis, index, outcomes, isinstance(part, Variable))
        axis += len(part.inputs)


def ends_of(distribution: Distribution) -> Array:
    """Two rows: for each input, where its support ends below and above, or 0 if it does not."""
    ends = []
    for part in distribution.parts:
        axes = np.eye(len(part.inputs))
        with np.errstate(all="ignore"):
            centre, sides = part.from_normal(0 * axes), []
            for end in (-_END, _END):
                far, farther = part.from_normal(axes * end / 2), part.from_normal(axes * end)
                stopped = (np.abs(farther - far) <= 0.01 * np.abs(far - centre)).all(axis=0)
                sides.append(np.where(stopped, end, 0.0))
        ends.append(sides)
    return np.hstack(ends)


def far_points(distribution: Distribution, rng: Generator) -> tuple[Array, Array]:
    """About 200 points, and for each an overstated chance of what it may be the first to show."""
    d, listed = distribution.dimension, list(listed_inputs(distribution))
    points, chances = [], []
    for scale, chance in _SCALES_AND_CHANCES:
        unit = Sobol().points(_LAYER, d, rng)
        z = np.clip(scale * special.ndtri(unit), -_FARTHEST, _FARTHEST)
        for one in listed:
            z[:, one.axis] = one.places[outcome_at(one.widened(scale), unit[:, one.axis])]
        points.append(z)
        chances += [chance] * _LAYER
    ends = ends_of(distribution)
    points.append(np.where(ends == 0, [[-_CORNER], [_CORNER]], ends))
    chances += chances[-2:]
    for chance, axis, place in _rare_outcomes(listed):
        points.append(np.where(np.arange(d) == axis, place, rng.standard_normal((1, d))))
        chances.append(chance)
    return np.vstack(points), np.array(chances)


def _rare_outcomes(listed: list[Listed]) -> list[tuple[float, int, float]]:
    """The chance, axis and place of the likeliest ones."""
    rare = [
        (float(one.outcomes.weights[at]), one.axis, place)
        for one in listed
        for at, place in zip(one.rare, one.places[one.rare], strict=True)
    ]
    return sorted(rare, reverse=True)[:_MOST_RARE]


def log_visits(distribution: Distribution, z: Array) -> Array:
    """The logarithm of how many `far_points` fall about each z, for a unit of probability there."""
    listed = {one.axis: one for one in listed_inputs(distribution)}
    at = {j: outcome_at(one.outcomes.weights, special.ndtr(z[:, j])) for j, one in listed.items()}
    smooth, logs = np.delete(z, list(listed), axis=1), []
    for scale, _ in _SCALES_AND_CHANCES:
        layer = np.log(_LAYER) + ((1 - scale**-2) * smooth**2 / 2 - np.log(scale)).sum(axis=1)
        for j, one in listed.items():
            layer += np.log(one.widened(scale)[at[j]] / one.outcomes.weights[at[j]])
        logs.append(layer)
    places = {j: one.places[at[j]] for j, one in listed.items()}
    for chance, j, place in _rare_outcomes(list(listed.values())):
        logs.append(np.where(places[j] == place, -np.log(chance), -np.inf))
    return cast(Array, special.logsumexp(logs, axis=0))


@dataclass(frozen=True, eq=False)
class Rearranged:
    """The same distribution, with some inputs' outcomes in another order along their axes."""

    original: Distribution
    orders: tuple[tuple[Listed, Array], ...] = ()

    @property
    def distribution(self) -> Distribution:
        parts = list(self.original.parts)
        for one, order in self.orders:
            part, values, chances = parts[one.part], one.outcomes.values, one.outcomes.weights
            parts[one.part] = Table(part.inputs[0], part.names, values[order], chances[order])
        return Distribution(parts, self.original.names)

    def moved(self, unit: Array) -> Array:
        """The normal coordinates, here, of points of the original's cube."""
        unit = unit.copy()
        for one, order in self.orders:
            chances, new_ends = one.outcomes.weights, np.empty(len(order))
            new_ends[order] = np.cumsum(chances[order])
            at = outcome_at(chances, unit[:, one.axis])
            unit[:, one.axis] += (new_ends - np.cumsum(chances))[at]
        return cast(Array, special.ndtri(inside(unit)))

    def restored(self, z: Array) -> Array:
        """The original's normal coordinates of the scenarios at z."""
        z = z.copy()
        for one, order in self.orders:
            at = outcome_at(one.outcomes.weights[order], special.ndtr(z[:, one.axis]))
            z[:, one.axis] = one.places[order[at]]
        return z


def by_cost(
    integrand: Integrand, chosen: Sequence[tuple[Listed, Array]], rng: Generator
) -> Rearranged:
    """A table's rows and a variable's rare values lie anywhere on their axis. The `chosen` ones are
    tried, and the cheap and the costly moved to its ends, where they are tails like any other."""
    d, orders = integrand.dimension, []
    backgrounds = np.linspace(0, 2, BACKGROUNDS)[:, None] * rng.standard_normal((BACKGROUNDS, d))
    for one, outcomes in chosen:
        z = np.repeat(backgrounds, len(outcomes), axis=0)
        z[:, one.axis] = np.tile(one.places[outcomes], BACKGROUNDS)
        found, scores = integrand.on_normal(z).reshape(BACKGROUNDS, -1), np.zeros(len(one.places))
        scores[outcomes] = (found - np.median(found, axis=1, keepdims=True)).sum(axis=0)
        orders.append((one, np.argsort(scores, kind="stable")))
    return Rearranged(integrand.distribution, tuple(orders))


def order_tables(integrand: Integrand, budget: int, rng: Generator) -> None:
    """Give the integrand the same distribution, with its tables' unusual rows at their ends."""
    tables = [one for one in listed_inputs(integrand.distribution) if not one.ordered]
    if tables and (most := budget // (BACKGROUNDS * len(tables))) > 2:
        chosen = [(one, one.notable(most)) for one in tables]
        integrand.distribution = by_cost(integrand, chosen, rng).distribution
