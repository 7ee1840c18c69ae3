"""Where the scenarios behind each stage's cuts come from."""

from dataclasses import dataclass

import numpy as np

from ..models.base import Model
from ..models.linear import LinearModel
from ..sampling.arrays import Array
from ..sampling.base import Sampler
from ..sampling.distribution import Distribution
from ..sampling.integrand import BatchedFunction, Integrand
from ..sampling.seeds import Seed, generator
from .tree import Outcomes


@dataclass(frozen=True, eq=False)
class StageNoise:
    """One stage's variables, and where they stand in a whole scenario."""

    distribution: Distribution
    columns: Array
    width: int

    @classmethod
    def of(cls, model: Model) -> list["StageNoise"]:
        """For stages 1, 2, … of a stagewise independent model."""
        width = len(model.names)
        if not isinstance(model, LinearModel):
            return [cls(model.distribution, np.arange(width), width)]
        return [cls(*model.stage_distribution(t), width) for t in range(1, len(model.stages))]

    def widened(self, values: Array) -> Array:
        if len(self.columns) == self.width and (self.columns == np.arange(self.width)).all():
            return values
        whole = np.zeros((self.width, len(values)))
        whole[self.columns] = values.T
        return whole.T

    def integrand(self, cost: BatchedFunction) -> Integrand:
        return Integrand(lambda values: cost(self.widened(values)), self.distribution)

    def everything(self) -> Outcomes:
        values, weights = self.distribution.enumerate()
        return Outcomes(self.widened(values), weights)

    def within(self, outcomes: Outcomes) -> Outcomes:
        """This stage's columns of whole scenarios."""
        return Outcomes(self.widened(outcomes.values[:, self.columns]), outcomes.weights).merged()

    def sampled(
        self, sampler: Sampler, n: int, cost: BatchedFunction, seed: Seed
    ) -> tuple[Outcomes, tuple[str, ...]]:
        if not self.distribution.dimension:
            return self.everything(), ()
        sample = sampler.sample(self.integrand(cost), n, generator(seed))
        return Outcomes(self.widened(sample.values), sample.weights), sample.notes
