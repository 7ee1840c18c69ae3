"""Halton and Hammersley points: a different prime base for each coordinate."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...core.arrays import Array
from ...core.errors import one_of
from ..base import PointSet
from .digits import digits_of_range, primes, radical_inverse, scrambled_inverse

SCRAMBLES = ("permutation", "reverse-radix", "none")


@dataclass(frozen=True, kw_only=True)
class Halton(PointSet):
    """Good at any n. Unscrambled, its later coordinates move in lockstep.

    `scramble` is `permutation` (random), `reverse-radix` (fixed, so no error bar) or `none`.
    """

    name = "halton"
    label = "Halton"

    scramble: str = "permutation"

    def __post_init__(self) -> None:
        one_of("scramble", self.scramble, SCRAMBLES)

    @property
    def randomised(self) -> bool:
        return self.scramble == "permutation"

    def generate(self, n: int, d: int, rng: Generator) -> Array:
        # SciPy's engine has no reverse-radix form, and its set-up grows steeply with d.
        points = np.empty((d, n))
        for coordinate, base in enumerate(itertools.islice(primes(), d)):
            digits = digits_of_range(n, base)
            if self.scramble == "reverse-radix":
                digits = _reverse_radix(base)[digits]
            points[coordinate] = (
                scrambled_inverse(digits, base, rng)
                if self.randomised
                else radical_inverse(digits, base)
            )
        return points.T


@dataclass(frozen=True, kw_only=True)
class Hammersley(Halton):
    """Halton points behind an evenly spaced first coordinate: more even, but not extensible."""

    name = "hammersley"
    label = "Hammersley"

    def generate(self, n: int, d: int, rng: Generator) -> Array:
        first = (np.arange(n) / n + (rng.random() if self.randomised else 0)) % 1
        return np.column_stack([first, super().generate(n, d - 1, rng)])


def _reverse_radix(base: int) -> Array:
    """Kocis and Whiten's permutation: the integers in bit-reversed order, below the base."""
    count = 1 << (base - 1).bit_length()
    order = (radical_inverse(digits_of_range(count, 2), 2) * count).astype(int)
    return order[order < base]
