"""Primes and digit expansions, for the constructions that work in a prime base."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array


def is_prime(n: int) -> bool:
    return n > 1 and all(n % factor for factor in range(2, math.isqrt(n) + 1))


def primes(start: int = 2) -> Iterator[int]:
    return filter(is_prime, itertools.count(start))


def digits_of_range(n: int, base: int) -> Array:
    """The digits of 0 … n − 1, one number a column, the least significant digit first."""
    count = 1
    while base**count < n:
        count += 1
    return np.arange(n) // base ** np.arange(count)[:, None] % base


def radical_inverse(digits: Array, base: int) -> Array:
    """The digits of each column, read as a fraction."""
    return float(base) ** -np.arange(1, len(digits) + 1) @ digits


def scrambled_inverse(digits: Array, base: int, rng: np.random.Generator) -> Array:
    """The radical inverse after a random permutation of each digit, later zeros included."""
    permuted = np.array([rng.permutation(base)[row] for row in digits])
    return radical_inverse(permuted, base) + rng.random() * float(base) ** -len(digits)
