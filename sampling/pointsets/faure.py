"""Faure points: one prime base for all coordinates."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...core.arrays import Array
from ...core.errors import one_of
from ..base import PointSet
from .digits import digits_of_range, primes, radical_inverse, scrambled_inverse


@dataclass(frozen=True, kw_only=True)
class Faure(PointSet):
    """A net with t = 0 in the first prime base at or above d, so it needs large n when d is large.

    `scramble` is `permutation` or `none`.
    """

    name = "faure"
    label = "Faure"

    scramble: str = "permutation"

    def __post_init__(self) -> None:
        one_of("scramble", self.scramble, ("permutation", "none"))

    @property
    def randomised(self) -> bool:
        return self.scramble != "none"

    def generate(self, n: int, d: int, rng: Generator) -> Array:
        base = next(primes(d))
        digits = digits_of_range(n, base)
        places = range(len(digits))
        pascal = np.array([[math.comb(column, row) % base for column in places] for row in places])
        points = np.empty((d, n))
        for coordinate in range(d):
            points[coordinate] = (
                scrambled_inverse(digits, base, rng)
                if self.randomised
                else radical_inverse(digits, base)
            )
            digits = pascal @ digits % base
        return points.T

    def size_notes(self, n: int, d: int) -> list[str]:
        base = next(primes(d))
        if base ** round(math.log(n, base)) == n:
            return []
        return [f"{n:,} is no power of {base}, so these Faure points are not a complete net."]
