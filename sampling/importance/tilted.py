"""The `tilted` sampler: pilot rounds move the density to the cost, and Sobol points follow."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator
from scipy import special

from ...core.arrays import Array, inside, power_of_two_below
from ...core.errors import InputError, flag, within
from ...core.results import BULK, record
from ..base import Sampler
from ..distributions.scenarios import ScenarioSet
from ..estimates import Estimate, assess, mean_and_error, without_advice
from ..integrand import Integrand
from .extremes import order_tables
from .tilting.mixture import Mixture
from .tilting.pilot import Pilot, Search

# The error of a very even set is skewed, and it takes this many for a t interval to hold.
_LEAST_SETS = 12
_LARGEST_ROUND = 2048
_MOST_ROUNDS = 20
# A decision that moves away from the pilot's needs more of the ordinary scenarios.
_DEFENSIVE_TO_SOLVE = 0.3


@record
class TiltedScenarios(ScenarioSet):
    """Scenarios that know the density they came from, and so how far out they reach."""

    density: Search = field(kw_only=True, metadata=BULK)

    def ratios(self, z: Array) -> Array:
        """The probability that a scenario at z stands for, over a plain sample's."""
        return np.exp(self.density.log_weights(z)[:, 0])


@dataclass(frozen=True, kw_only=True)
class Tilted(Sampler):
    """Importance sampling for many variables, on scrambled Sobol points.

    Pilot rounds walk a mixture out to the tails, with a component for each direction that they
    find, turned so that Sobol's first coordinate lies along it. `defensive` is the least share
    left at the centre. With `blocks`, a cost that is a sum of terms gives each its own weight.
    """

    name = "tilted"
    label = "Tilted"
    adaptive = True
    least = 256

    defensive: float = 0.1
    blocks: bool = True

    def __post_init__(self) -> None:
        within("defensive", self.defensive, 0.01, 0.9)
        flag("blocks", self.blocks)

    def estimate(self, integrand: Integrand, n: int, rng: Generator) -> Estimate:
        start = integrand.evaluations
        order_tables(integrand, n // 8, rng)
        left = n - (integrand.evaluations - start)
        return self.estimate_after(self.explored(integrand, n, rng), left, rng)

    def sample(self, integrand: Integrand, n: int, rng: Generator) -> ScenarioSet:
        """n scenarios. The pilot comes on top here, so that n can stay a power of two."""
        budget = budget_to_solve(n, integrand.dimension)
        return self.sample_after(self.explored_to_solve(integrand, budget, rng), budget, n, rng)

    def explored(self, integrand: Integrand, n: int, rng: Generator) -> Pilot:
        """A pilot that has made its first round."""
        if integrand.dimension == 0:
            raise InputError("tilted needs a model with at least one random variable.")
        pilot = Pilot(integrand, self.defensive, self.blocks)
        pilot.run_round(_round(n / (8 if pilot.walks else 16), integrand.dimension), rng)
        return pilot

    def explored_to_solve(self, integrand: Integrand, budget: int, rng: Generator) -> Pilot:
        """A scenario has one weight, so blocks cannot have their own."""
        joint = replace(self, blocks=False, defensive=max(self.defensive, _DEFENSIVE_TO_SOLVE))
        return joint.explored(integrand, budget, rng)

    @staticmethod
    def advance(pilot: Pilot, n: int, most: int, rng: Generator) -> None:
        """More rounds, until the pilot settles or would pass `most` evaluations."""
        count = _later_round(n, pilot)
        while not pilot.settled and pilot.evaluations + count <= most:
            if len(pilot.rounds) == _MOST_ROUNDS:
                break
            pilot.run_round(count, rng)

    def estimate_after(self, pilot: Pilot, n: int, rng: Generator) -> Estimate:
        self.advance(pilot, n, n // 2, rng)
        # What would not fill another final set may as well sharpen the density.
        count, size = _later_round(n, pilot), layout(n - pilot.evaluations)[1]
        while (n - pilot.evaluations) % size >= count and len(pilot.rounds) < 8:
            pilot.run_round(count, rng)
        sets, size = layout(n - pilot.evaluations)
        values, sums, z, weights = np.empty((sets, size)), np.zeros((2, 1)), np.empty(0), []
        for row in values:
            z, weights = pilot.points(size, rng)
            row[:], more = pilot.weighted_costs(z, weights)
            sums = sums + more
        found = assess(
            self.name,
            mean_and_error(values.mean(axis=1)),
            values.ravel(),
            pilot.integrand.evaluations,
            notes=[_description(pilot)],
            doubts=_doubts(pilot),
            details=pilot.traced(z, weights),
        )
        effective = sums[0] ** 2 / np.maximum(sums[1], 1e-300)
        return replace(without_advice(found), effective_size=float(effective.min()))

    def sample_after(self, pilot: Pilot, budget: int, n: int, rng: Generator) -> ScenarioSet:
        self.advance(pilot, budget, budget // 2, rng)
        z, by_block = pilot.points(n, rng)
        weights = by_block[0][:, 0]
        # Such points cannot move an optimum, and their extreme values would trouble a solver.
        kept = weights > 1e-30 * weights.max()
        z, weights = z[kept], weights[kept]
        return TiltedScenarios(
            pilot.integrand.distribution.from_normal(z),
            # Summing to 1, the weights pass a constant in the cost on unchanged.
            weights / weights.sum(),
            inside(special.ndtr(z)),
            (*_doubts(pilot), _description(pilot)),
            density=pilot.blocks[0].search,
        )


def fitted(integrand: Integrand, n: int, rng: Generator) -> tuple[Mixture, bool]:
    """One density for all the variables, from at most n evaluations, and whether it may miss a
    part of the tail."""
    pilot = Pilot(integrand, Tilted.defensive, split=False, widen=False)
    pilot.run_round(_round(n / 4, integrand.dimension), rng)
    Tilted.advance(pilot, 2 * n, n, rng)
    return pilot.walks[0].proposal, pilot.walks[0].incomplete


def layout(budget: int) -> tuple[int, int]:
    """How many independent sets to draw, and the size of each."""
    size = power_of_two_below(budget / _LEAST_SETS)
    return budget // size, size


def _round(wanted: float, d: int) -> int:
    return power_of_two_below(min(wanted, max(_LARGEST_ROUND, 32 * d)))


def _later_round(n: int, pilot: Pilot) -> int:
    return _round(max(n / 64, min(n / 16, 512)), pilot.integrand.dimension)


def budget_to_solve(n: int, d: int) -> int:
    """A scenario is solved on many times and a pilot point once, so a small n gets more pilot."""
    return 2 * n if d < 3 else max(2 * n, min(8 * n, 256 * d))


def _description(pilot: Pilot) -> str:
    terms = sum(len(block.search.baseline) for block in pilot.blocks)
    directions = sum(int((walk.fit.masses > 0.01).sum()) for walk in pilot.walks)
    found = []
    if directions:
        found.append(f"found {directions} costly direction{'s' * (directions > 1)}")
    if len(pilot.walks) < len(pilot.blocks):
        found.append("gave each variable a wide density")
    own = f" Each of the cost's {terms:,} blocks has its own weight." if terms > 1 else ""
    return (
        f"A pilot of {pilot.evaluations:,} evaluations in {len(pilot.rounds)} rounds "
        f"{' and '.join(found) or 'found no direction to tilt in'}.{own}"
    )


def _doubts(pilot: Pilot) -> list[str]:
    if not any(block.search.hits.any() for block in pilot.blocks):
        return [
            "The cost was the same at every point of the pilot, however far out, so there was "
            "nothing to follow: raise n if it differs on a rare event."
        ]
    if any(walk.incomplete for walk in pilot.walks):
        return [
            "The pilot met costly scenarios in directions that it could not follow to the end, so "
            "the estimate may miss a part of the tail: raise n."
        ]
    return []
