"""A stress test: what the scenarios that the samples missed could do to a decision's gap and cost."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.errors import Unbounded
from ...core.progress import watch
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.tails.mixture import Mixture
from ...sampling.tails.search import TailSearch
from ...sampling.tails.shared import SharedPoints
from ...solvers.backends.base import Backend
from .gaps import Look

# An exploring point stands for this share of a tested scenario, which overstates its chance.
_UNSEEN = 0.03
_MOST_POINTS, _MOST_EXPENSIVE_POINTS = 512, 64


@dataclass(frozen=True, eq=False)
class Stress:
    """Pessimistic amounts, in minimised costs, that the search's points add to the samples'."""

    gap: float
    above: float
    below: float
    #: The best decision once those points count.
    rival: Array
    #: The point that adds the most, in normal coordinates.
    worst: Array


def stress_test(
    backend: Backend, look: Look, search: TailSearch, density: Mixture | SharedPoints | None
) -> Stress:
    """The look's samples came from `density`, or from the model's own distribution.

    A loss that the search has followed counts with its weight. Any other far point counts with an
    overstated chance, since it may be the only sign of a loss or a gain under another decision.
    """
    scenarios, sign = backend.model.distribution.from_normal(search.z), backend.model.sign
    costs = sign * backend.attempted(look.x, scenarios)
    known, (explored, followed) = np.isfinite(costs), search.kinds()
    z, scenarios, costs = search.z[known], scenarios[known], costs[known]
    seen = (min(r.seen[0] for r in look.tests), max(r.seen[1] for r in look.tests))
    beyond = costs - np.clip(costs, *seen)
    guessed = _UNSEEN / sum(len(test.terms) for test in look.tests) * (explored & ~followed)[known]
    weights = (search.weights * followed)[known]
    # The density goes far out on purpose, and leaves those points less to stand for.
    left = np.exp(np.minimum(density.log_weights(z), 0)) if density else 1.0
    amounts = (weights + left * guessed) * beyond
    apart = np.abs(costs - np.clip(np.median(costs), *seen))
    chances = left * guessed + weights * np.maximum(
        left, np.abs(beyond) / np.maximum(apart, 1e-300)
    )
    most = _MOST_EXPENSIVE_POINTS if backend.expensive else _MOST_POINTS
    rows, chances = _thinned(np.minimum(chances, weights + guessed), apart, most)
    rival, gap = _with_points(backend, look, ScenarioSet(scenarios[rows], chances))
    worst = np.argmax(np.abs(amounts))
    if gap > abs(amounts[worst]):
        regrets = chances * (costs[rows] - sign * backend.attempted(rival, scenarios[rows]))
        worst = rows[np.argmax(np.where(np.isfinite(regrets), regrets, -np.inf))]
    above, below = np.maximum(amounts, 0).sum(), np.maximum(-amounts, 0).sum()
    return Stress(gap, float(above), float(below), rival, z[worst])


def _thinned(chances: Array, apart: Array, most: int) -> tuple[Array, Array]:
    """At most so many rows with chances to match, half by chance and half by chance × cost."""
    chances = np.where(chances > 1e-15, chances, 0)
    if np.count_nonzero(chances) <= most:
        return np.flatnonzero(chances), chances[chances > 0]
    odds = chances / chances.sum() + chances * apart / (chances @ apart or 1)
    steps = np.cumsum(odds) / odds.sum()
    rows, counts = np.unique(
        np.searchsorted(steps, (np.arange(most) + 0.5) / most), return_counts=True
    )
    return rows, chances[rows] * counts * odds.sum() / (most * odds[rows])


def _with_points(backend: Backend, look: Look, points: ScenarioSet) -> tuple[Array, float]:
    """The optimum of the sample and the points together, and how much x loses to it there."""
    share, x = min(0.5, float(points.weights.sum())), look.x
    if not share:
        return x, 0.0
    weights = np.append((1 - share) * look.sample.weights, share * points.normalised().weights)
    both = ScenarioSet(np.vstack([look.sample.values, points.values]), weights)
    try:
        with np.errstate(all="ignore"), watch():
            best = backend.optimum(both, start=x)
            own = backend.first_stage_cost(x) + weights @ backend.costs(x, both.values)
    except Unbounded:
        return x, math.inf
    return best.x, max(0.0, backend.model.sign * float(own) - best.value)
