"""One stage's noise, and the outcomes of it that cuts average over."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ...core.arrays import Array
from ...core.seeds import Seed, generator
from ...sampling.base import Sampler
from ...sampling.distributions.distribution import Distribution
from ...sampling.distributions.marginals import outcome_at
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.integrand import BatchedFunction, Integrand


@dataclass(frozen=True, eq=False)
class StageNoise:
    """One stage's variables, and their `columns` in a whole scenario of `width` variables.

    All outcomes that it returns are whole scenarios, with 0 in the other stages' columns.
    """

    distribution: Distribution
    columns: Array
    width: int

    def widened(self, values: Array) -> Array:
        """From the shape (outcomes, this stage's variables) to (outcomes, width)."""
        if len(self.columns) == self.width and (self.columns == np.arange(self.width)).all():
            return values
        whole = np.zeros((self.width, len(values)))
        whole[self.columns] = values.T
        return whole.T

    def integrand(self, cost: BatchedFunction) -> Integrand:
        return Integrand(lambda values: cost(self.widened(values)), self.distribution)

    def all_outcomes(self) -> ScenarioSet:
        support = self.distribution.support()
        if not (used := support.weights > 0).all():
            support = ScenarioSet(support.values[used], support.weights[used])
        return replace(support, values=self.widened(support.values))

    def marginal(self, outcomes: ScenarioSet) -> ScenarioSet:
        """The marginal distribution of this stage's variables in some whole scenarios."""
        own = self.widened(outcomes.values[:, self.columns])
        return ScenarioSet(own, outcomes.weights).merged().normalised()

    def sampled(self, sampler: Sampler, n: int, cost: BatchedFunction, seed: Seed) -> ScenarioSet:
        if not self.distribution.dimension:
            return self.all_outcomes()
        sample = sampler.sample(self.integrand(cost), n, generator(seed))
        return replace(sample, values=self.widened(sample.values))


def drawn_from(outcomes: Sequence[ScenarioSet], count: int, rng: Generator) -> Array:
    """`count` whole scenarios, each of which draws one outcome from every stage."""
    picks = (o.values[outcome_at(o.weights / o.weights.sum(), rng.random(count))] for o in outcomes)
    return sum(picks, np.zeros(1))
