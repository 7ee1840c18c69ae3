"""The outcomes that each stage's cuts average over, and the error that sampling them brings."""

import math
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ...core.seeds import Seed, child, generator, root
from ...sampling.base import Sampler
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.estimates import mean_and_error
from ...sampling.integrand import BatchedFunction
from ...sampling.pointsets.plain import MonteCarlo
from ..risk import RiskMeasure
from .noise import drawn_from
from .process import Process

# The samplers whose points are independent, so that one sample gives a standard error.
_INDEPENDENT = ("mc", "mcmc-is")


class StageOutcomes:
    """With `fixed`, the outcomes of stages 1, 2, …, every cut averages over those.

    Otherwise the sampler draws n outcomes for each cut, or without `resample` once for each stage.
    """

    def __init__(
        self,
        process: Process,
        fixed: Sequence[ScenarioSet] | None,
        sampler: Sampler | None,
        n: int,
        resample: bool,
        seed: Seed,
        risk: RiskMeasure,
    ) -> None:
        self.process, self.noise, self.risk = process, process.noise, risk
        if max(process.sizes) == 1:
            fixed, sampler = process.all_outcomes(), None
        self.fixed = dict(enumerate(fixed or (), 1))
        self.sampler, self.n, self.resample, self.seed = sampler, n, resample, root(seed)
        self.rng, self.draws = generator(self.seed, 0), 0
        self.notes: dict[str, None] = {}
        #: For each stage: the standard error of its last cut, and the largest of any.
        self._cut_errors = np.full((2, len(self.noise)), 0.0 if sampler is None else math.nan)

    @property
    def outcomes(self) -> list[ScenarioSet]:
        """The outcomes of stages 1, 2, …, once they are all fixed."""
        return [self.fixed[t] for t in range(1, len(self.noise) + 1)]

    @property
    def is_fixed(self) -> bool:
        """Whether every stage has its outcomes for good."""
        return len(self.fixed) == len(self.noise)

    @property
    def resamples(self) -> bool:
        """Whether each cut has a sample of its own."""
        return self.resample and not self.is_fixed

    @property
    def bound_errors(self) -> list[float]:
        """The bound's standard error if the last cuts determine it, and if the noisiest do."""
        return np.linalg.norm(self._cut_errors, axis=1).tolist()

    def _noise(self, count: int, stratified: bool) -> Array:
        if self.is_fixed:
            return drawn_from(self.noise, self.outcomes, count, self.rng, stratified)
        drawn = MonteCarlo().draw(self.process.program.model.distribution, count, self.rng)
        return self.process.innovations(drawn.values)

    def _outcomes(self, t: int, cost: BatchedFunction) -> ScenarioSet:
        if t in self.fixed:
            return self.fixed[t]
        assert self.sampler is not None
        self.draws += 1
        seed = child(self.seed, 1, self.draws)
        outcomes = self.noise[t - 1].sampled(self.sampler, self.n, cost, seed)
        if outcomes.notes and len(self.notes) < 3:
            self.notes[outcomes.notes[0]] = None
        if not self.resample:
            # Weights that do not sum to 1 would scale the future cost, and again at each stage.
            self.fixed[t] = outcomes = outcomes.merged().normalised()
        return outcomes

    def _standard_error(self, t: int, terms: Array) -> float:
        if self.sampler is None or not self.noise[t - 1].distribution.dimension:
            return 0.0
        known = self.sampler.name in _INDEPENDENT and len(terms) > 1 and not self.risk.weight
        return mean_and_error(terms)[1] if known else math.nan

    def _note_error(self, t: int, terms: Array) -> None:
        """Of a new cut from stage t, whose value is the mean of these terms."""
        error = self._standard_error(t, terms)
        self._cut_errors[:, t - 1] = error, np.fmax(error, self._cut_errors[1, t - 1])
