"""One stage's noise, and the outcomes of it that cuts average over."""

from collections.abc import Sequence
from dataclasses import dataclass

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

    Its outcomes hold these variables alone, so that memory grows linearly with the horizon.
    """

    distribution: Distribution
    columns: Array
    width: int

    def widened(self, values: Array) -> Array:
        """From the shape (outcomes, this stage's variables) to (outcomes, width), filled with 0."""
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
        return support

    def marginal(self, outcomes: ScenarioSet) -> ScenarioSet:
        """The marginal distribution of this stage's variables in some whole scenarios."""
        return ScenarioSet(outcomes.values[:, self.columns], outcomes.weights).merged().normalised()

    def sampled(self, sampler: Sampler, n: int, cost: BatchedFunction, seed: Seed) -> ScenarioSet:
        if not self.distribution.dimension:
            return self.all_outcomes()
        return sampler.sample(self.integrand(cost), n, generator(seed))


def drawn_from(
    noise: Sequence[StageNoise],
    outcomes: Sequence[ScenarioSet],
    count: int,
    rng: Generator,
    stratified: bool,
) -> Array:
    """`count` whole scenarios, each of which draws one outcome from every stage.

    If `stratified` they are a Latin hypercube, which spreads them evenly over each stage's outcomes.
    """
    scenarios = np.zeros((count, noise[0].width))
    for stage, own in zip(noise, outcomes, strict=True):
        unit = (
            (rng.permutation(count) + rng.random(count)) / count
            if stratified
            else rng.random(count)
        )
        picks = outcome_at(own.weights / own.weights.sum(), unit)
        scenarios[:, stage.columns] = own.values[picks]
    return scenarios
