"""Sobol' points and their scrambles."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.stats import qmc

from ...core.arrays import Array, is_power_of_two, power_of_two_below
from ...core.errors import InputError, one_of
from ..base import PointSet

SCRAMBLES = ("owen", "linear", "shift", "none")
_BITS = 30


@dataclass(frozen=True, kw_only=True)
class Sobol(PointSet):
    """A digital net in base 2, best at powers of two and in its first few coordinates.

    `scramble` is `owen` (nested), `linear` (a random matrix and a digital shift, as in SciPy),
    `shift` (the digital shift alone) or `none`.
    """

    name = "sobol"
    label = "Sobol"

    scramble: str = "owen"

    def __post_init__(self) -> None:
        one_of("scramble", self.scramble, SCRAMBLES)

    @property
    def randomised(self) -> bool:
        return self.scramble != "none"

    def generate(self, n: int, d: int, rng: Generator) -> Array:
        if d > qmc.Sobol.MAXDIM:
            raise InputError(f"sobol has {qmc.Sobol.MAXDIM:,} dimensions at most: use lhs.")
        digits = (n - 1).bit_length()
        engine = qmc.Sobol(d, scramble=self.scramble == "linear", bits=_BITS, rng=rng)
        net = engine.random_base2(digits)[:n]
        if self.scramble == "none":
            return net
        if self.scramble == "linear":
            return net + rng.random(d) * 2.0**-_BITS
        cells = (net.T * 2**digits).astype(np.int32)
        if self.scramble == "shift":
            shift = rng.integers(2**digits, size=(d, 1), dtype=np.int32)
            return ((cells ^ shift) + rng.random((d, 1))).T / 2**digits
        # Each point is alone in its cell, so Owen's later digits are independent and uniform.
        points = rng.random((d, n))
        for coordinate, permutation in enumerate(_nested_permutations(d, digits, rng)):
            points[coordinate] += permutation.take(cells[coordinate])
        points *= 2.0**-digits
        return points.T

    def size_notes(self, n: int, d: int) -> list[str]:
        if is_power_of_two(n):
            return []
        below = power_of_two_below(n)
        return [
            f"{n:,} is no power of two, so Sobol points lose their balance and some accuracy: "
            f"{below:,} or {2 * below:,} would keep it."
        ]


def _nested_permutations(d: int, digits: int, rng: Generator) -> Array:
    """Owen's scramble of the leading digits, as a table: a coin swaps the halves of each cell."""
    coins = rng.integers(2, size=(d, 2**digits), dtype=bool)
    table = np.zeros((d, 1), dtype=np.int32)
    for level in range(digits):
        first_half = 2 * table + coins[:, 2**level : 2 ** (level + 1)]
        table = np.empty((d, 2 ** (level + 1)), dtype=np.int32)
        table[:, 0::2], table[:, 1::2] = first_half, first_half ^ 1
    return table
