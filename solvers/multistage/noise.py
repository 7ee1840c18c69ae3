"""Where the scenarios behind each stage's cuts come from."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.seeds import Seed, generator
from ...sampling.base import Sampler
from ...sampling.distributions.distribution import Distribution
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
