"""Sampling for a decision: solve, fit the density to that decision's cost, and solve again.

The scenarios that matter depend on the decision and on the risk measure. The final density mixes
all those that were fitted, so that the solver cannot move its losses to where there are no points.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import special

from ...core.arrays import Array, inside
from ...core.errors import Infeasible, Unbounded
from ..base import PointSet
from ..distributions.distribution import Distribution
from ..distributions.scenarios import ScenarioSet
from ..integrand import Integrand
from ..pointsets.sobol import Sobol
from ..problem import Problem
from .findings import described
from .mixture import Mixture
from .search import TailSearch, round_size
from .widening import Widening

#: A decision that moves away from the pilot's needs more of the ordinary scenarios.
DEFENSIVE_TO_SOLVE = 0.25
# The share of the final points that the latest density gets. The rest is divided likewise.
_LATEST = 0.6
_MOST_ROUNDS = 6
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
    weights = search.weights * np.isfinite(search.costs[:, 0])
    return scenarios_at(search.integrand.distribution, search.z, weights)


def _mixed(earlier: Mixture | None, latest: Mixture) -> Mixture:
    if earlier is None:
        return latest
    return Mixture.joined([latest.holding(_LATEST), earlier.holding(1 - _LATEST)])


def points_of(mixture: Mixture, n: int, rng: Generator, points: PointSet) -> tuple[Array, Array]:
    z = mixture.from_unit(points.points(n, mixture.inputs.d, rng))
    return z, np.exp(mixture.log_weights(z))


@dataclass(eq=False)
class DecisionSearch:
    """`spent` counts the scenarios of the first decision, which are not among the search's."""

    problem: Problem
    search: TailSearch
    spent: int
    budget: int
    density: Mixture | None = None
    #: What the last change of the decision did to each point's part in the objective.
    change: Array | None = None

    @classmethod
    def started(
        cls, problem: Problem, budget: int, defensive: float, split: bool, rng: Generator
    ) -> "DecisionSearch":
        first = min(problem.first_size, budget // 8)
        cost = problem.first_cost(first)
        # The density follows CVaR's tail, and the ordinary points serve the mean.
        defensive = max(
            defensive, min(1 - problem.risk, 0.5) if problem.risk else DEFENSIVE_TO_SOLVE
        )
        # Only a mean does not depend on how the blocks are coupled.
        search = TailSearch(cost, defensive, split=split and not problem.risk)
        if search.mixtures or not search.split:
            search = TailSearch(cost, defensive, focus=problem.tail)
        search.run_round(round_size(budget / 4, cost.dimension), rng)
        return cls(problem, search, first, budget)

    @property
    def evaluations(self) -> int:
        return self.spent + self.search.evaluations

    def alternate(self, rng: Generator, times: int = _MOST_ROUNDS) -> None:
        search = self.search
        count = round_size(self.budget / 8, search.integrand.dimension)
        for _ in range(times):
            if self.evaluations + count > self.budget or len(search.sizes) > _MOST_ROUNDS:
                break
            search.run_round(count, rng)
            if self.problem.cost_after and not search.split:
                self._solve(self.problem.cost_after)

    def _solve(self, cost_after: Callable[[ScenarioSet], Integrand]) -> None:
        search, before = self.search, self._objective()
        try:
            cost = cost_after(pooled_scenarios(search))
        except (Infeasible, Unbounded):  # Of a few scenarios, which says nothing of the model.
            return
        search.retarget(cost)
        after = self._objective()
        change = np.where(np.abs(after - before) > 1e-9 * np.abs(after), after - before, 0)
        self.change = change if np.ptp(change) else self.change
        self.density = _mixed(self.density, search.joint.proposal)

    def _objective(self) -> Array:
        """Each weighted point's part in it."""
        found, risk = self.search.joint, self.problem.risk
        costs = self.search.costs[len(found.probes) :, 0]
        return risk * found.values + (1 - risk) * np.where(
            np.isfinite(costs), costs, found.baseline
        )

    @property
    def gain(self) -> float:
        """How many times less variance the density leaves than plain points do.

        It is that of the last change of the decision, if there was one: a tail that no decision
        can change does not move the optimum.
        """
        found, ratios = self.search.joint, self.density or self.search.joint.proposal
        values = self._objective() if self.change is None else self.change
        weights = special.softmax(found.pooled[: len(values)])
        squares = weights * (values - weights @ values) ** 2
        left = squares @ np.exp(ratios.log_weights(found.z[: len(values)]))
        return float(squares.sum() / left) if left > 0 else 1.0

    def check_failures(self, n: int) -> tuple[str, ...]:
        """A note if far scenarios have no cost, or their error if a plain sample may meet them."""
        search, failed = self.search, self.search.failed
        if not failed.any():
            return ()
        z = search.z[failed][np.argmin(np.square(search.z[failed]).sum(axis=1))]
        distribution = self.problem.distribution
        if search.chance_of(failed) * n > _RARELY_MET:
            raise search.integrand.error_at(distribution.from_normal(z[None])[0])
        where = described(distribution, z)
        return (f"The cost has no value in far scenarios such as {where}, which are left out.",)

    def sample(self, n: int, rng: Generator) -> ScenarioSet:
        search, notes = self.search, self.check_failures(n)
        if isinstance(widening := search.blocks[0].density, Widening):
            z = rng.standard_normal((n, search.integrand.dimension))
            z[:, search.blocks[0].inputs], weights = widening.shared(n, rng)
        else:
            z, weights = points_of(self.density or search.joint.proposal, n, rng, Sobol())
        if notes:
            weights = weights * np.isfinite(search.attempted(z)).all(axis=1)
        found = scenarios_at(self.problem.distribution, z, weights)
        return ScenarioSet(found.values, found.weights, found.unit, notes)
