"""Where the scenarios behind each stage's cuts come from."""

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
from ..forms.program import Program


@dataclass(frozen=True, eq=False)
class StageNoise:
    """One stage's variables, and where they stand in a whole scenario."""

    distribution: Distribution
    columns: Array
    width: int

    @classmethod
    def of(cls, program: Program) -> list["StageNoise"]:
        """For stages 1, 2, … of a stagewise independent program."""
        return [cls(*noise, len(program.model.names)) for noise in program.noise]

    def widened(self, values: Array) -> Array:
        if len(self.columns) == self.width and (self.columns == np.arange(self.width)).all():
            return values
        whole = np.zeros((self.width, len(values)))
        whole[self.columns] = values.T
        return whole.T

    def integrand(self, cost: BatchedFunction) -> Integrand:
        return Integrand(lambda values: cost(self.widened(values)), self.distribution)

    def everything(self) -> ScenarioSet:
        support = self.distribution.support()
        if not (used := support.weights > 0).all():
            support = ScenarioSet(support.values[used], support.weights[used])
        return replace(support, values=self.widened(support.values))

    def within(self, outcomes: ScenarioSet) -> ScenarioSet:
        """This stage's columns of whole scenarios."""
        return (
            ScenarioSet(self.widened(outcomes.values[:, self.columns]), outcomes.weights)
            .merged()
            .normalised()
        )

    def sampled(self, sampler: Sampler, n: int, cost: BatchedFunction, seed: Seed) -> ScenarioSet:
        if not self.distribution.dimension:
            return self.everything()
        sample = sampler.sample(self.integrand(cost), n, generator(seed))
        return replace(sample, values=self.widened(sample.values))


def drawn_from(outcomes: Sequence[ScenarioSet], count: int, rng: Generator) -> Array:
    """Whole scenarios, each with one of every stage's outcomes."""
    picks = (o.values[outcome_at(o.weights / o.weights.sum(), rng.random(count))] for o in outcomes)
    return sum(picks, np.zeros(1))
