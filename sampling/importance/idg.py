"""The additive importance sampling of Infanger, Dantzig and Glynn."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import special

from ...core.arrays import Array, inside
from ...core.errors import InputError, flag, whole, within
from ..base import Sampler
from ..distributions.distribution import Distribution
from ..distributions.marginals import outcome_at
from ..distributions.scenarios import ScenarioSet
from ..estimates import Estimate, assess, mean_and_error
from ..integrand import Integrand


@dataclass(frozen=True, kw_only=True)
class InfangerDantzigGlynn(Sampler):
    """Samples in proportion to a sum of one-variable costs. It is exact on an additive cost.

    A continuous variable gets `grid` points between its `tail` and 1 − `tail` quantiles. Points
    are drawn from the whole of each cell, so there is no bias; `snap` moves them onto the grid as
    Ustun does. `defensive` is the share of plain draws, for costs that the sum misses.
    """

    name = "idg"
    label = "IDG"
    adaptive = True
    least = 256

    grid: int = 101
    tail: float = 1e-4
    snap: bool = False
    defensive: float = 0.05

    def __post_init__(self) -> None:
        whole("grid", self.grid, 2)
        within("tail", self.tail, 1e-15, 0.49)
        within("defensive", self.defensive, 0, 1)
        flag("snap", self.snap)

    @property
    def bias(self) -> str:
        return "Snapping to the grid is a bias that the interval does not show." * self.snap

    def sample(self, integrand: Integrand, n: int, rng: Generator) -> ScenarioSet:
        unit, ratios, _ = self._run(integrand, n, rng)
        values = integrand.distribution.from_unit(unit)
        return ScenarioSet(values, ratios / len(ratios), unit, tuple(self._doubts(integrand)))

    def estimate(self, integrand: Integrand, n: int, rng: Generator) -> Estimate:
        unit, ratios, base = self._run(integrand, n, rng)
        terms = base + (integrand.on_unit(unit) - base) * ratios
        return assess(
            self.name,
            mean_and_error(terms),
            terms,
            integrand.evaluations,
            weights=ratios,
            doubts=self._doubts(integrand),
        )

    def _doubts(self, integrand: Integrand) -> list[str]:
        snapped = self.snap and integrand.distribution.size is None
        return [self.bias] * snapped

    def _run(self, integrand: Integrand, n: int, rng: Generator) -> tuple[Array, Array, float]:
        """Points in the cube, their likelihood ratios, and the cost of the base case."""
        d, spent = integrand.dimension, integrand.evaluations
        if d == 0 or n < 8 * d + 2:
            raise InputError(f"idg tabulates each of the {d} variables: n must exceed {8 * d + 2}.")
        cells = self._cells(integrand.distribution, min(self.grid, (n // 2 - 1) // (2 * d)))

        def along(axis: int) -> Array:
            line = np.tile(base, (len(cells[axis][0]), 1))
            line[:, axis] = cells[axis][0]
            return integrand.on_unit(line)

        # The base case is the cheapest one. One sweep finds it if the cost is monotone or additive.
        base = np.full(d, 0.5)
        for axis in range(d):
            costs = np.abs(along(axis))
            cheapest = cells[axis][0][costs <= costs.min() * (1 + 1e-12)]
            base[axis] = cheapest[np.argmin(np.abs(cheapest - 0.5))]
        base_cost = float(integrand.on_unit(base[None])[0])
        extras = [np.abs(along(axis) - base_cost) for axis in range(d)]
        means = np.array(
            [extra @ np.diff(edges) for extra, (_, edges) in zip(extras, cells, strict=True)]
        )
        plain = float(self.defensive) if means.sum() > 0 else 1.0
        scale = (1 - plain) / (means.sum() or 1.0)

        count = n - (integrand.evaluations - spent)
        tilted = outcome_at(np.append(scale * means, plain), rng.random(count))
        unit, density = inside(rng.random((count, d))), np.full(count, plain)
        for axis, (nodes, edges) in enumerate(cells):
            rows, widths = np.flatnonzero(tilted == axis), np.diff(edges)
            if len(rows):
                cell = outcome_at(extras[axis] * widths / means[axis], rng.random(len(rows)))
                unit[rows, axis] = inside(edges[cell] + widths[cell] * unit[rows, axis])
            cell = np.searchsorted(edges[1:-1], unit[:, axis], side="right")
            density += scale * extras[axis][cell]
            if self.snap:
                unit[:, axis] = nodes[cell]
        return unit, 1 / density, base_cost

    def _cells(self, distribution: Distribution, most: int) -> list[tuple[Array, Array]]:
        """For each coordinate of the cube, a node for each cell and the cells' edges."""
        z = np.linspace(special.ndtri(self.tail), -special.ndtri(self.tail), max(most, 2))
        between = np.concatenate([[-math.inf], (z[1:] + z[:-1]) / 2, [math.inf]])
        cells = []
        for widths in distribution.cells():
            if widths is None:
                cells.append((special.ndtr(z), special.ndtr(between)))
                continue
            edges = np.concatenate([[0], np.cumsum(widths)])
            if len(edges) > most + 1:
                edges = edges[np.linspace(0, len(edges) - 1, most + 1).round().astype(int)]
            cells.append(((edges[1:] + edges[:-1]) / 2, edges))
        return cells
