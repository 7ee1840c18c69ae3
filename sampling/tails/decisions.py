"""Sampling for a decision: solve, fit the density to that decision's cost, and solve again.

The scenarios that matter depend on the decision and on the risk measure. The final density mixes
all those that were fitted, so that the solver cannot move its losses to where there are no points.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator
from scipy import special

from ...core.arrays import Array, inside
from ...core.errors import Infeasible, Unbounded
from ..distributions.distribution import Distribution
from ..distributions.scenarios import ScenarioSet
from ..integrand import Integrand
from ..pointsets.sobol import Sobol
from ..problem import Problem
from .findings import described
from .mixture import Mixture
from .search import TailSearch, round_size
from .shared import SharedPoints

#: A decision that moves away from the pilot's needs more of the ordinary scenarios.
DEFENSIVE_TO_SOLVE = 0.25
# The rounds of a pilot, and those of them that may go to following a loss before any new solve.
_MOST_ROUNDS, _FOLLOWING = 6, 3
# In few inputs, a pilot of more scenarios than this gives no better density.
_LARGEST_PILOT = 2048
# Lighter points cannot move an optimum, and their extreme values would trouble a solver.
_LIGHTEST = 1e-18
# Scenarios with no cost are left out if a plain sample would meet so few of them.
_RARELY_MET = 0.1


def scenarios_at(distribution: Distribution, z: Array, weights: Array) -> ScenarioSet:
    """Their weights sum to 1, and so pass a constant in the cost on unchanged."""
    kept = weights > _LIGHTEST * weights.max()
    z, weights = z[kept], weights[kept] / weights[kept].sum()
    return ScenarioSet(distribution.from_normal(z), weights, inside(special.ndtr(z)))


def pooled_scenarios(search: TailSearch) -> ScenarioSet:
    """All the search's points that have a cost, as one weighted sample."""
    weights = search.weights * ~search.failed
    return scenarios_at(search.integrand.distribution, search.z, weights)


def all_mixed(densities: Sequence[Mixture]) -> Mixture:
    """Half the latest, and half all alike: a loss that a decision has since insured against still
    tells it from other decisions."""
    shares = np.full(len(densities), 0.5 / len(densities))
    shares[-1] += 0.5
    return Mixture.joined([one.holding(s) for one, s in zip(densities, shares, strict=True)])


@dataclass(eq=False)
class DecisionSearch:
    """`spent` counts the scenarios of the first decision, which are not among the search's."""

    problem: Problem
    search: TailSearch
    spent: int
    budget: int
    #: The density that was fitted to each earlier decision.
    earlier: list[Mixture] = field(default_factory=list)
    #: What each change of the decision did to the points' parts in the objective.
    changes: list[Array] = field(default_factory=list)

    @classmethod
    def started(
        cls, problem: Problem, n: int, defensive: float, split: bool, rng: Generator
    ) -> "DecisionSearch":
        budget = min(n, max(_LARGEST_PILOT, 64 * problem.distribution.dimension))
        first = min(problem.first_size, budget // 8)
        cost = problem.first_cost(first)
        # The density follows CVaR's tail, and the ordinary points serve the mean.
        ordinary = min(1 - problem.risk, 0.5) if problem.risk else DEFENSIVE_TO_SOLVE
        defensive = max(defensive, ordinary)
        search = TailSearch(cost, defensive, split=split and not problem.risk)
        if not SharedPoints.suit(search):
            search = TailSearch(cost, defensive, focus=problem.tail)
        search.run_round(round_size(budget / 4, cost.dimension), rng)
        return cls(problem, search, first, budget)

    @property
    def evaluations(self) -> int:
        return self.spent + self.search.evaluations

    @property
    def density(self) -> Mixture:
        return all_mixed([*self.earlier, self.search.joint.proposal])

    def alternate(self, rng: Generator, times: int = _MOST_ROUNDS) -> None:
        search, problem = self.search, self.problem
        count = round_size(self.budget / 8, search.integrand.dimension)
        for _ in range(times):
            spent = self.evaluations + count > self.budget or len(search.sizes) > _MOST_ROUNDS
            if spent or problem.is_late():
                break
            search.run_round(count, rng)
            # A decision that insures against a loss would hide it before its density is known.
            following = not problem.risk and len(search.sizes) <= _FOLLOWING and search.incomplete
            if problem.cost_after and not (search.split or following or problem.is_late()):
                self._solve(problem.cost_after)

    def _solve(self, cost_after: Callable[[ScenarioSet], Integrand]) -> None:
        search, before = self.search, self._objective()
        try:
            cost = cost_after(pooled_scenarios(search))
        except (Infeasible, Unbounded):  # Of a few scenarios, which says nothing of the model.
            return
        self.earlier.append(search.joint.proposal)
        search.retarget(cost)
        after = self._objective()
        change = np.where(np.abs(after - before) > 1e-9 * np.abs(after), after - before, 0)
        if np.ptp(change):
            self.changes.append(change)

    def _objective(self) -> Array:
        """Each weighted point's part in it."""
        found, risk = self.search.joint, self.problem.risk
        costs = self.search.costs[len(found.probes) :, 0]
        known = np.where(np.isfinite(costs), costs, found.baseline)
        return risk * found.values + (1 - risk) * known

    @property
    def gain(self) -> float:
        """How many times less variance the density leaves than plain points do.

        It is the most for any change of the decision, if there was one: a tail that no decision
        can change does not move the optimum.
        """
        found, density, gains = self.search.joint, self.density, [0.0]
        ratios = np.exp(density.log_weights(found.z)) * _unseen_row_factors(density, found.z)
        for values in self.changes or [self._objective()]:
            weights = special.softmax(found.pooled[: len(values)])
            squares = weights * (values - weights @ values) ** 2
            gains.append(squares.sum() / (squares @ ratios[: len(values)] or np.inf))
        return float(max(gains))

    def check_failures(self, n: int) -> tuple[str, ...]:
        """A note if far scenarios have no cost, or their error if a plain sample may meet them."""
        search, failed = self.search, self.search.failed
        if not failed.any():
            return ()
        z = search.likeliest(failed)
        distribution = self.problem.distribution
        if search.chance_of(failed) * n > _RARELY_MET:
            raise search.integrand.error_at(distribution.from_normal(z[None])[0])
        where = described(distribution, z)
        return (f"The cost has no value in far scenarios such as {where}, which are left out.",)

    def sample(self, n: int, rng: Generator) -> ScenarioSet:
        search, notes = self.search, self.check_failures(n)
        density = SharedPoints.of(search) if search.split else self.density
        z, weights = density.points(n, rng, Sobol())
        if notes:
            weights = weights * np.isfinite(search.attempted(z)).all(axis=1)
        return replace(scenarios_at(self.problem.distribution, z, weights), notes=notes)


def _unseen_row_factors(density: Mixture, z: Array) -> Array:
    """How much more each point would weigh, on average, had the search not met its table rows."""
    inputs, factors = density.inputs, np.ones(len(z))
    each = zip(inputs.listed, inputs.split(density.shares @ density.chances), strict=True)
    for (one, chances), rows in zip(each, (inputs.outcomes(z) - inputs.starts).T, strict=True):
        if not one.ordered:
            favour = np.maximum(chances[rows] / np.maximum(one.outcomes.weights[rows], 1e-300), 1)
            factors *= one.met[rows] + (1 - one.met[rows]) * favour
    return factors
