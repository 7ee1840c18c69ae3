"""Randomly shifted rank-1 lattice rules, built component by component."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.random import Generator
from scipy import fft

from ...core.arrays import Array, is_power_of_two
from ...core.errors import InputError, flag, within
from ...core.progress import checkpoint
from ..base import PointSet
from .digits import is_prime

# Sizes with no fast construction try this many candidates for each component.
_CANDIDATES = 64

Scorer = Callable[[Array], Array]


@dataclass(frozen=True, kw_only=True)
class Lattice(PointSet):
    """The points {i g / n + shift}, with g chosen for a weighted Sobolev space.

    `weights` says how much each coordinate matters: a list, or the power p of 1/j^p. `tent` folds
    the points, which helps smooth integrands that are not periodic.
    """

    name = "lattice"
    label = "Lattice"

    weights: float | Sequence[float] = 3.0
    tent: bool = False
    shift: bool = True

    def __post_init__(self) -> None:
        flag("tent", self.tent)
        flag("shift", self.shift)
        product_weights(self.weights, 1)

    @property
    def randomised(self) -> bool:
        return self.shift

    def generate(self, n: int, d: int, rng: Generator) -> Array:
        vector = generating_vector(n, tuple(product_weights(self.weights, d)))
        points = np.outer(np.arange(n), vector) % n / n
        if self.shift:
            points = (points + rng.random(d)) % 1
        return 1 - np.abs(2 * points - 1) if self.tent else points

    def size_notes(self, n: int, d: int) -> list[str]:
        if is_prime(n) or is_power_of_two(n):
            return []
        return [
            f"{n:,} is neither a prime nor a power of two, so the lattice comes from a partial "
            "search and may be less even."
        ]


def product_weights(weights: float | Sequence[float], d: int) -> Array:
    if not isinstance(weights, list | tuple | np.ndarray):
        return np.arange(1.0, d + 1) ** -within("weights", weights, 0, 20)
    if len(weights) < d:
        raise InputError(f"There are {d} coordinates but only {len(weights)} weights.")
    return np.array([within("A weight", weight, 0, strict=True) for weight in weights[:d]])


def bernoulli2(x: Array) -> Array:
    return x * (x - 1) + 1 / 6


@lru_cache(maxsize=64)
def generating_vector(n: int, weights: tuple[float, ...]) -> Array:
    """Each component in turn minimises the shift-averaged worst-case error; ties go to the least."""
    vector = np.ones(len(weights), dtype=np.int64)
    if n <= 4:
        return vector
    build = _power_of_two if is_power_of_two(n) else _prime if is_prime(n) else _any_size
    candidates, score = build(n)
    candidates, index = np.minimum(candidates, n - candidates), np.arange(n)
    product = 1 + weights[0] * bernoulli2(index / n)
    for component, weight in enumerate(weights[1:], 1):
        checkpoint()
        # Every candidate sees the same mean, and without it the scores keep their digits.
        scores = score(product - product.mean())
        tied = scores <= scores.min() + 1e-13 * np.abs(scores).max()
        vector[component] = candidates[tied].min()
        product *= 1 + weight * bernoulli2(index * vector[component] % n / n)
        product /= product.mean()
    return vector


def _powers(generator: int, count: int, modulus: int) -> Array:
    powers = np.ones(1, dtype=np.int64)
    while len(powers) < count:
        powers = np.concatenate([powers, powers * pow(generator, len(powers), modulus) % modulus])
    return powers[:count]


def _cyclic(residues: Array, n: int) -> Scorer:
    """Scores over an orbit of residues, where multiplying is a rotation (Nuyens and Cools)."""
    kernel = np.asarray(fft.rfft(bernoulli2(residues / n)))
    return lambda product: np.asarray(
        fft.irfft(kernel * np.conj(np.asarray(fft.rfft(product[residues]))), len(residues))
    )


def _prime(n: int) -> tuple[Array, Scorer]:
    divisors = {
        k for j in range(1, math.isqrt(n) + 1) if (n - 1) % j == 0 for k in (j, (n - 1) // j)
    }
    factors = list(filter(is_prime, divisors))
    root = next(g for g in range(2, n) if all(pow(g, (n - 1) // f, n) != 1 for f in factors))
    orbit = _powers(root, (n - 1) // 2, n)  # g and n − g score alike, so half the group will do.
    return orbit, _cyclic(orbit, n)


def _power_of_two(n: int) -> tuple[Array, Scorer]:
    # The odd residues are ±5^i, and each multiple of two repeats that pattern at half the size.
    orbit = _powers(5, n // 4, n)
    strides = [2**level for level in range(n.bit_length() - 3)]
    levels = [(s, _cyclic(s * orbit[: n // (4 * s)] % n, n)) for s in strides]
    return orbit, lambda product: np.sum([np.tile(f(product), s) for s, f in levels], axis=0)


def _any_size(n: int) -> tuple[Array, Scorer]:
    index = np.arange(n)
    units = np.flatnonzero(np.gcd(index[: n // 2 + 1], n) == 1)
    if len(units) > _CANDIDATES:
        golden = np.arange(1, _CANDIDATES + 1) * (math.sqrt(5) - 1) / 2 % 1
        units = units[(golden * len(units)).astype(int)]
    return units, lambda product: np.array([product @ bernoulli2(index * g % n / n) for g in units])
