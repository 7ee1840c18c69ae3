"""Niederreiter's sequence in base 2. A polynomial over GF(2) is an int, whose bit k stands for x^k."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.random import Generator

from ...core.arrays import Array
from ...core.errors import InputError, one_of
from ..base import PointSet
from .nets import balance_notes, nested, shifted

# The irreducible polynomials of degree 15 or less.
_MOST_DIMENSIONS = 4720


@dataclass(frozen=True, kw_only=True)
class Niederreiter(PointSet):
    """A digital net in base 2 from irreducible polynomials. Its t is at most Σ(degree − 1).

    From eight dimensions on, that bound is below Sobol's, whose polynomials must be primitive.
    `scramble` is `owen` (nested), `shift` (a digital shift) or `none`.
    """

    name = "niederreiter"
    label = "Niederreiter"

    scramble: str = "owen"

    def __post_init__(self) -> None:
        one_of("scramble", self.scramble, ("owen", "shift", "none"))

    @property
    def randomised(self) -> bool:
        return self.scramble != "none"

    def generate(self, n: int, d: int, rng: Generator) -> Array:
        if d > _MOST_DIMENSIONS:
            raise InputError(
                f"niederreiter has {_MOST_DIMENSIONS:,} dimensions at most: use sobol."
            )
        digits = (n - 1).bit_length()
        cells = np.zeros((d, 1), dtype=np.int32)
        for column in _columns(d, digits).T:
            cells = np.hstack([cells, cells ^ column[:, None]])
        if self.scramble == "none":
            return cells[:, :n].T / 2**digits
        return (shifted if self.scramble == "shift" else nested)(cells[:, :n], digits, rng)

    def size_notes(self, n: int, d: int) -> list[str]:
        return balance_notes("Niederreiter", n)


def irreducible_polynomials() -> Iterator[int]:
    found: list[int] = []
    for candidate in itertools.count(2):
        small = itertools.takewhile(lambda p, c=candidate: 2 * _degree(p) <= _degree(c), found)
        if all(_divided(candidate, factor)[1] for factor in small):
            found.append(candidate)
            yield candidate


@lru_cache(maxsize=64)
def _columns(d: int, digits: int) -> Array:
    """Each coordinate's generating matrix, with every column packed into an int."""
    rows = [_rows(p, digits) for p in itertools.islice(irreducible_polynomials(), d)]
    places = np.arange(digits - 1, -1, -1)
    bits = np.array(rows, dtype=np.int64).reshape(d, digits, 1) >> places & 1
    return (bits << places[:, None]).sum(axis=1).astype(np.int32)


def _rows(polynomial: int, digits: int) -> list[int]:
    """Row j holds the series of a numerator over a power of the polynomial, which starts at x^−j.

    The bound on t holds whatever the numerators' lower terms are. Left at zero, they would make
    all coordinates of one degree alike in their first points, so they come from a fixed stream.
    """
    degree, power, rows = _degree(polynomial), 1, []
    stream = np.random.SeedSequence(polynomial).generate_state(digits).tolist()
    for row in range(digits):
        if row % degree == 0:
            power = _product(power, polynomial)
        leading = 1 << (_degree(power) - 1 - row)
        numerator = leading | stream[row] % leading
        rows.append(_divided(numerator << digits, power)[0])
    return rows


def _degree(polynomial: int) -> int:
    return polynomial.bit_length() - 1


def _product(a: int, b: int) -> int:
    product = 0
    for place in range(b.bit_length()):
        product ^= (b >> place & 1) * a << place
    return product


def _divided(a: int, b: int) -> tuple[int, int]:
    quotient = 0
    while (shift := _degree(a) - _degree(b)) >= 0:
        quotient, a = quotient | 1 << shift, a ^ b << shift
    return quotient, a
