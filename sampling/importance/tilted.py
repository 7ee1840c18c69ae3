"""The `tilted` sampler: the search of the tails fits a density, and Sobol points follow it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ...core.arrays import Array, power_of_two_below
from ...core.errors import InputError, flag, within
from ..base import Sampler
from ..distributions.scenarios import ScenarioSet
from ..estimates import Estimate, assess, mean_and_error, risk_terms, t_quantile, without_advice
from ..integrand import Integrand
from ..problem import Focus, Problem
from ..tails.decisions import DecisionSearch
from ..tails.findings import LEAST_SEARCH, NEGLIGIBLE_CHANCE, Failure, failure, overlooked
from ..tails.search import DEFENSIVE, Density, TailSearch, round_size
from ..tails.widening import Widening

# The error of a very even set is skewed, and it takes this many for a t interval to hold.
_LEAST_SETS = 12
# The final points may put the chance of a failure so many times above the pilot's figure by luck.
_ALLOWANCE = 10
# If fewer of the widened points than this share carry the estimate, a mixture does better.
_LEAST_EFFICIENCY = 0.2
# The defensive share bounds the weights, and importance sampling then works up to this Pareto index
# (Vehtari and others, Pareto smoothed importance sampling, 2024).
_HEAVY_TAIL = 0.7
_SHARED = (
    "All blocks of the recourse get the same points, so these scenarios suit the mean cost alone, "
    "and are no sample of the whole distribution."
)
_INCOMPLETE = (
    "The pilot met costly scenarios that it could not follow to the end, so a part of the tail may "
    "be missing: raise n."
)


@dataclass(frozen=True, kw_only=True)
class Tilted(Sampler):
    """Importance sampling for many variables, on scrambled Sobol points.

    Pilot rounds move a mixture out to the tails, with a component for each direction that they
    find, turned so that Sobol's first coordinate lies along it. `defensive` is the least share
    left at the centre. With `blocks`, a cost that is a sum of terms gives each its own weight.
    """

    name = "tilted"
    label = "Tilted"
    adaptive = searches_tails = True
    least = 256

    defensive: float = DEFENSIVE
    blocks: bool = True

    def __post_init__(self) -> None:
        within("defensive", self.defensive, 0.01, 0.9)
        flag("blocks", self.blocks)

    def estimate(self, integrand: Integrand, n: int, rng: Generator) -> Estimate:
        return self.estimate_risk(integrand, None, n, rng)

    def estimate_risk(
        self, integrand: Integrand, focus: Focus | None, n: int, rng: Generator
    ) -> Estimate:
        end = integrand.evaluations + n
        search = self.explored(integrand, n, rng, focus)
        if (failed := failure(search, n // 8, rng)) and not failed.negligible:
            raise failed.error
        return self.estimate_after(search, n, end, failed, rng)

    def sample(self, integrand: Integrand, n: int, rng: Generator) -> ScenarioSet:
        """n scenarios. The pilot comes on top here, so that n can stay a power of two."""
        return replace(self, blocks=False).sample_to_solve(Problem.fixed(integrand), n, rng)

    def sample_to_solve(self, problem: Problem, n: int, rng: Generator) -> ScenarioSet:
        return self.sample_after(self.explored_to_solve(problem, n, rng), n, rng)

    def explored(
        self, integrand: Integrand, n: int, rng: Generator, focus: Focus | None = None
    ) -> TailSearch:
        """A search that has made its first round."""
        _check_random(integrand.dimension)
        search = TailSearch(integrand, self.defensive, split=self.blocks and not focus, focus=focus)
        # Too few points would miss one of several regions altogether.
        first = max(n / 8, min(n / 4, LEAST_SEARCH)) if search.mixtures else n / 16
        search.run_round(round_size(first, integrand.dimension), rng)
        if not (search.split or search.mixtures) and _fits_badly(search.blocks[0].density):
            return replace(self, blocks=False).explored(integrand, n, rng)
        return search

    def explored_to_solve(self, problem: Problem, n: int, rng: Generator) -> DecisionSearch:
        _check_random(problem.distribution.dimension)
        return DecisionSearch.started(problem, n, self.defensive, self.blocks, rng)

    def estimate_after(
        self, search: TailSearch, n: int, end: int, failed: Failure | None, rng: Generator
    ) -> Estimate:
        """`end` is the integrand's count of evaluations when the budget n is spent."""
        integrand, count = search.integrand, later_round(n, search)
        search.advance(count, search.evaluations + end - integrand.evaluations - n // 2, rng)
        # A loss that is still being followed matters more than a narrow interval.
        search.follow_losses(
            count, search.evaluations + end - integrand.evaluations - n * 3 // 8, rng
        )
        # What would not fill another final set may as well sharpen the density.
        size = layout(end - integrand.evaluations)[1]
        while (end - integrand.evaluations) % size >= count and len(search.sizes) < 8:
            search.run_round(count, rng)
        sets, size = layout(end - integrand.evaluations)
        values, sums, z, weights = np.empty((sets, size)), np.zeros((2, 1)), np.empty(0), []
        ratios, unknown = np.ones((sets, size if search.focus else 0)), 0.0
        for index in range(sets):
            z, weights = search.points(size, rng)
            costs, by_term = search.attempted(z), np.hstack(weights or [np.ones((size, 1))])
            known = np.isfinite(costs).all(axis=1)
            sums = sums + np.array([by_term.sum(axis=0), np.square(by_term).sum(axis=0)])
            unknown += by_term[~known].sum(axis=0).min() / values.size
            if unknown > _ALLOWANCE * NEGLIGIBLE_CHANCE:
                raise integrand.error_at(integrand.distribution.from_normal(z[~known])[0])
            if search.focus:
                values[index], ratios[index] = (
                    np.where(known, costs[:, 0], 0),
                    by_term[:, 0] * known,
                )
            else:
                values[index] = search.weighted_costs(costs, weights)
        if search.focus:
            values = np.array(risk_terms(list(values), list(ratios), search.focus))
        statistics = mean_and_error(values.mean(axis=1))
        found = assess(
            self.name,
            statistics,
            values.ravel(),
            integrand.evaluations,
            notes=[*([failed.note] if failed else []), description(search)],
            doubts=doubts(search, values.ravel(), t_quantile(statistics[2]) * statistics[1]),
            heavy=_HEAVY_TAIL,
            details=search.traced(z, weights),
        )
        effective = (sums[0] ** 2 / np.maximum(sums[1], 1e-300)).min()
        return replace(without_advice(found), effective_size=float(effective))

    def sample_after(self, pilot: DecisionSearch, n: int, rng: Generator) -> ScenarioSet:
        pilot.alternate(rng)
        found, search = pilot.sample(n, rng), pilot.search
        notes = [*pilot_doubts(pilot), *found.notes, description(search, pilot.spent)]
        notes += [_SHARED] if search.split else []
        return replace(found, notes=tuple(notes))


def pilot_doubts(pilot: DecisionSearch) -> list[str]:
    return [_INCOMPLETE] if pilot.search.incomplete else []


def _fits_badly(density: Density) -> bool:
    """One wide density in each variable cannot follow separate regions, or a slanted one."""
    return isinstance(density, Widening) and density.efficiency < _LEAST_EFFICIENCY


def layout(budget: int) -> tuple[int, int]:
    """How many independent sets to draw, and the size of each."""
    size = power_of_two_below(budget / _LEAST_SETS)
    return budget // size, size


def later_round(n: int, search: TailSearch) -> int:
    return round_size(max(n / 64, min(n / 16, 512)), search.integrand.dimension)


def _check_random(d: int) -> None:
    if d == 0:
        raise InputError("tilted needs a model with at least one random variable.")


def description(search: TailSearch, before: int = 0) -> str:
    terms = sum(len(block.density.baseline) for block in search.blocks)
    directions = sum(len(mixture.directions(0)) for mixture in search.mixtures)
    found = []
    if directions:
        found.append(f"found {directions} costly direction{'s' if directions > 1 else ''}")
    if len(search.mixtures) < len(search.blocks):
        found.append("gave each variable a wide density")
    blocks = f" The cost is a sum of {terms:,} blocks." if terms > 1 else ""
    return (
        f"A pilot of {before + search.evaluations:,} scenarios in {len(search.sizes)} rounds "
        f"{' and '.join(found) or 'found no direction to tilt in'}.{blocks}"
    )


def doubts(search: TailSearch, terms: Array, half_width: float) -> list[str]:
    """Of an estimate whose weighted costs, drawn from the search's own density, are `terms`."""
    if not any(block.density.hits.any() for block in search.blocks):
        return [
            "The cost was the same at every point of the pilot, however far out, so there was "
            "nothing to follow: raise n if it differs on a rare event."
        ]
    if search.incomplete or search.split or not search.mixtures:
        return [_INCOMPLETE] if search.incomplete else []
    found = search.joint
    ratios = found.proposal.log_weights(found.z)
    doubt = overlooked(search, ratios, terms - found.baseline, len(terms), half_width)
    return [f"{doubt} Raise n."] if doubt else []
