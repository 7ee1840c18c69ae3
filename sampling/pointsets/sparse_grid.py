"""Smolyak quadrature."""

import itertools
import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.random import Generator
from scipy import special

from ...core.arrays import Array, inside
from ...core.errors import one_of
from ...core.progress import checkpoint
from ...core.results import number
from ..base import Sampler
from ..distributions.distribution import Distribution
from ..distributions.scenarios import ScenarioSet
from ..estimates import Estimate, assess
from ..integrand import Integrand

# Level 6 has 127 nodes an axis; Hermite nodes beyond those carry no weight.
_TOP_LEVEL = 6


@dataclass(frozen=True, kw_only=True)
class SparseGrid(Sampler):
    """The finest Smolyak grid with at most n nodes. Superb on smooth costs, erratic on kinks.

    `rule` is `hermite` (Gauss rules on the normal coordinates), `legendre` (on the cube), or
    `auto`, which takes `legendre` for a finite support.
    """

    name = "sparse-grid"
    label = "Sparse grid"
    unfit_to_solve = (
        "sparse-grid weights can be negative, which makes the sampled problem non-convex or "
        "unbounded: use it for estimates, and sobol for solving."
    )

    rule: str = "auto"

    def __post_init__(self) -> None:
        one_of("rule", self.rule, ("auto", "hermite", "legendre"))

    @property
    def randomised(self) -> bool:
        return False

    def sample(self, integrand: Integrand, n: int, rng: Generator) -> ScenarioSet:
        z, weights = self._grid(integrand.distribution, n)
        note = f"The finest sparse grid within n has {len(z):,} nodes; some weights are negative."
        values = integrand.distribution.from_normal(z)
        return ScenarioSet(
            values, weights, inside(special.ndtr(z)), (note,) * bool(weights.min() < 0)
        )

    def estimate(self, integrand: Integrand, n: int, rng: Generator) -> Estimate:
        z, weights = self._grid(integrand.distribution, n)
        values = integrand.on_normal(z)
        note = (
            f"A sparse grid is not random, so it gives no error bar. Its {len(z):,} weights sum "
            f"to {number(np.abs(weights).sum(), 3)} in absolute value, which magnifies any kink."
        )
        statistics, terms = (float(weights @ values), math.nan, 0), len(z) * weights * values
        return assess(
            self.name, statistics, terms, integrand.evaluations, weights=weights, notes=[note]
        )

    def _grid(self, distribution: Distribution, n: int) -> tuple[Array, Array]:
        rule, d = self.rule, distribution.dimension
        if rule == "auto":
            rule = "hermite" if distribution.size is None else "legendre"
        level = 0
        while d and level < _TOP_LEVEL and _node_count(d, level + 1) <= n:
            level += 1
        return smolyak(d, level, rule)


@lru_cache(maxsize=32)
def _gauss(level: int, rule: str) -> list[tuple[float, float]]:
    """A rule of odd order as (normal coordinate, weight); every level shares only the centre."""
    order = 2 ** (level + 1) - 1
    if rule == "hermite":
        nodes, weights = special.roots_hermitenorm(order)
    else:
        nodes, weights = special.roots_legendre(order)
        nodes = special.ndtri((nodes + 1) / 2)
    nodes[order // 2] = 0.0
    return list(zip(nodes.tolist(), (weights / weights.sum()).tolist(), strict=True))


def _node_count(d: int, level: int) -> int:
    if d == 1:
        return 2 ** (level + 1) - 1
    new_nodes = [1] + [2 ** (step + 1) - 2 for step in range(1, level + 1)]
    counts = [1] + [0] * level
    for _ in range(d):
        counts = [sum(counts[k - j] * new_nodes[j] for j in range(k + 1)) for k in range(level + 1)]
    return sum(counts)


def smolyak(d: int, level: int, rule: str) -> tuple[Array, Array]:
    """Nodes in normal coordinates, and their weights, by the combination formula."""
    if d == 0:
        return np.empty((1, 0)), np.ones(1)
    found: dict[tuple[tuple[int, float], ...], float] = defaultdict(float)
    for total in range(max(0, level - d + 1), level + 1):
        sign = (-1) ** (level - total) * math.comb(d - 1, level - total)
        for axes in itertools.combinations_with_replacement(range(d), total):
            checkpoint()
            levels = Counter(axes)
            for picks in itertools.product(*(_gauss(step, rule) for step in levels.values())):
                node = tuple((a, z) for a, (z, _) in zip(levels, picks, strict=True) if z)
                found[node] += sign * math.prod(weight for _, weight in picks)
    nodes = np.zeros((len(found), d))
    for row, node in enumerate(found):
        for axis, z in node:
            nodes[row, axis] = z
    return nodes, np.array(list(found.values()))
