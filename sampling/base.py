"""The contracts of a sampler.

A sampler is a frozen dataclass whose fields are its options. It holds no state: all randomness
comes from the generator that it is handed.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from ..core.arrays import Array, chunks, inside
from ..core.errors import InputError, whole
from .distributions.distribution import Distribution
from .distributions.scenarios import ScenarioSet
from .estimates import (
    Estimate,
    assess,
    mean_and_error,
    risk_terms,
    t_quantile,
    tail_error,
    tail_index,
)
from .integrand import Integrand
from .problem import Focus, Problem
from .rounding import rounding_variance

# The name by which released weighted samplers know it.
Sample = ScenarioSet
RANDOMISATIONS = 8
_MOST_COORDINATES = 2**28
_FITTED_ROWS = 4096
# The least half-width, in deviations of the rounding error. Larger errors show in the sets' spread.
_LEAST_REACH = 1.65
_ONE_SAMPLE = "There is only one sample, which gives no error bar."


@dataclass(frozen=True, kw_only=True)
class Sampler:
    name: ClassVar[str]
    label: ClassVar[str]
    #: Whether it looks at the cost before it places its points.
    adaptive: ClassVar[bool] = False
    #: Whether it searches the tails itself, for an estimate and for a decision.
    searches_tails: ClassVar[bool] = False
    #: The smallest n that it can work with.
    least: ClassVar[int] = 1
    #: Why its samples cannot be optimised over, if they cannot.
    unfit_to_solve: ClassVar[str] = ""

    @property
    def randomised(self) -> bool:
        return True

    @property
    def bias(self) -> str:
        """How it errs on average, if it does."""
        return ""

    def sample(self, integrand: Integrand, n: int, rng: Generator) -> ScenarioSet:
        """Weighted scenarios, within a budget of n that includes any pilot evaluations."""
        raise NotImplementedError

    def sample_to_solve(self, problem: Problem, n: int, rng: Generator) -> ScenarioSet:
        """Scenarios that are fitted to a problem's decision, if the sampler `searches_tails`."""
        raise NotImplementedError

    def estimate(self, integrand: Integrand, n: int, rng: Generator) -> Estimate:
        """The integrand's mean, from at most n evaluations."""
        raise NotImplementedError

    def estimate_risk(self, integrand: Integrand, focus: Focus, n: int, rng: Generator) -> Estimate:
        """A risk measure of the integrand, from independent samples that share one threshold."""
        if self.unfit_to_solve:
            raise InputError(f"CVaR needs weights that are probabilities, which {self.name} lacks.")
        sets = min(RANDOMISATIONS if self.randomised and not self.bias else 1, n // self.least)
        samples = [self.sample(integrand, n // sets, rng) for _ in range(sets)]
        costs = [
            np.concatenate([integrand(s.values[rows]) for rows in chunks(*s.values.shape)])
            for s in samples
        ]
        ratios = [sample.weights * len(sample.weights) for sample in samples]
        terms = risk_terms(costs, ratios, focus)
        value, error, freedom = mean_and_error(np.array([own.mean() for own in terms]))
        pooled = np.concatenate(terms)
        statistics = value, math.hypot(error, tail_error(pooled, sets)), freedom
        notes = samples[0].notes if freedom else (*samples[0].notes, _ONE_SAMPLE)
        # CVaR's terms bend at the threshold, which a Pareto fit would take for a heavy tail.
        index = tail_index(np.concatenate(risk_terms(costs, ratios, lambda values, _: values)))
        return assess(
            self.name, statistics, pooled, integrand.evaluations, notes=notes, index=index
        )

    def checked_size(self, n: int) -> int:
        if whole("n", n, most=2**31) < self.least:
            raise InputError(
                f"{self.name} spends part of n on a pilot, so n must be at least {self.least}."
            )
        return int(n)


@dataclass(frozen=True, kw_only=True)
class PointSet(Sampler):
    """Equally weighted points that do not depend on the cost. A subclass gives `generate`."""

    def generate(self, n: int, d: int, rng: Generator) -> Array:
        """n points in [0, 1]^d; when `randomised`, each is uniform."""
        raise NotImplementedError

    def size_notes(self, n: int, d: int) -> list[str]:
        """What is lost at this size, if it does not suit the construction."""
        return []

    def points(self, n: int, d: int, rng: Generator) -> Array:
        if n * d > _MOST_COORDINATES:
            raise InputError(
                f"{n:,} points in {d:,} dimensions are more than the {_MOST_COORDINATES:,} "
                "numbers that one point set may hold: lower n."
            )
        return inside(self.generate(n, d, rng)) if d else np.empty((n, 0))

    def draw(self, distribution: Distribution, n: int, rng: Generator) -> ScenarioSet:
        unit = self._usable_points(n, distribution.dimension, rng)
        notes = tuple(self.size_notes(n, distribution.dimension))
        return ScenarioSet(distribution.from_unit(unit), np.full(n, 1 / n), unit, notes)

    def sample(self, integrand: Integrand, n: int, rng: Generator) -> ScenarioSet:
        return self.draw(integrand.distribution, n, rng)

    def estimate(self, integrand: Integrand, n: int, rng: Generator) -> Estimate:
        return self.replicated(integrand, n, rng, RANDOMISATIONS if self.randomised else 1)

    def replicated(self, integrand: Integrand, n: int, rng: Generator, sets: int) -> Estimate:
        """The spread within one set says nothing about the error of its mean; repeats do."""
        sets, d = min(sets, n), integrand.dimension
        size = n // sets
        values, first, kept = np.empty((sets, size)), [], _FITTED_ROWS // sets
        for row in values:
            unit = self._usable_points(size, d, rng)
            row[:] = integrand.on_unit(unit)
            first.append(unit[:kept].copy())
        return self.assessed(integrand, first, values)

    def assessed(self, integrand: Integrand, unit: list[Array], values: Array) -> Estimate:
        """From a row of costs for each set, and at least the first points of each."""
        (sets, size), d = values.shape, integrand.dimension
        kept = _FITTED_ROWS // sets
        first = [points[:kept] for points in unit]
        notes = self.size_notes(size, d)
        if notes and sets > 1:
            notes = [f"n is split into {sets} randomisations. {note}" for note in notes]
        if not self.randomised:
            notes.append("These points are not randomised, so they give no error bar.")
        value, error, freedom = mean_and_error(values.mean(axis=1))
        cells = integrand.distribution.cells()
        rounding = rounding_variance(cells, np.vstack(first), values[:, :kept].ravel(), size)
        if freedom:
            error = max(error, math.sqrt(rounding / sets) * _LEAST_REACH / t_quantile(freedom))
        statistics = value, math.hypot(error, tail_error(values.ravel(), sets)), freedom
        return assess(self.name, statistics, values.ravel(), integrand.evaluations, notes=notes)

    def _usable_points(self, n: int, d: int, rng: Generator) -> Array:
        unit = self.points(n, d, rng)
        # An unscrambled set starts in the corner, eight deviations out for a normal variable.
        return unit if self.randomised else np.clip(unit, 0.5 / n, 1 - 0.5 / n)
