"""Monte Carlo and its two classical refinements."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.stats import qmc

from ...core.arrays import Array, chunks
from ..base import PointSet
from ..estimates import Estimate, assess, mean_and_error
from ..integrand import Integrand


@dataclass(frozen=True, kw_only=True)
class MonteCarlo(PointSet):
    """Independent uniform points. The error falls as n^−1/2 whatever the dimension."""

    name = "mc"
    label = "Monte Carlo"

    def generate(self, n: int, d: int, rng: Generator) -> Array:
        return rng.random((n, d))

    def estimate(self, integrand: Integrand, n: int, rng: Generator) -> Estimate:
        values, d = np.empty(n), integrand.dimension
        for rows in chunks(n, d):
            values[rows] = integrand.on_unit(self.points(rows.stop - rows.start, d, rng))
        return assess(self.name, mean_and_error(values), values, integrand.evaluations)


@dataclass(frozen=True, kw_only=True)
class Antithetic(PointSet):
    """Pairs u and 1 − u. They help a monotone cost and double the variance of a symmetric one."""

    name = "antithetic"
    label = "Antithetic"

    def generate(self, n: int, d: int, rng: Generator) -> Array:
        half = rng.random(((n + 1) // 2, d))
        return np.stack([half, 1 - half], axis=1).reshape(-1, d)[:n]

    def size_notes(self, n: int, d: int) -> list[str]:
        return [f"{n:,} is odd, so one point has no antithetic partner."] if n % 2 else []

    def estimate(self, integrand: Integrand, n: int, rng: Generator) -> Estimate:
        width, d = min(n, 2), integrand.dimension
        pairs = np.empty((n // width, width))
        for rows in chunks(len(pairs), width * d):
            unit = self.points(width * (rows.stop - rows.start), d, rng)
            pairs[rows] = integrand.on_unit(unit).reshape(-1, width)
        statistics = mean_and_error(pairs.mean(axis=1))
        return assess(self.name, statistics, pairs.ravel(), integrand.evaluations)


@dataclass(frozen=True, kw_only=True)
class LatinHypercube(PointSet):
    """One point in each of n slices of every axis. It removes the additive part of the error."""

    name = "lhs"
    label = "Latin hypercube"

    def generate(self, n: int, d: int, rng: Generator) -> Array:
        return qmc.LatinHypercube(d, rng=rng).random(n)
