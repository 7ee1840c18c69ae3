"""Sobol' points and their scrambles."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.stats import qmc

from ...core.arrays import Array, inside
from ...core.errors import InputError, one_of
from ..base import PointSet
from .nets import balance_notes, nested, shifted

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
        return (shifted if self.scramble == "shift" else nested)(cells, digits, rng)

    def size_notes(self, n: int, d: int) -> list[str]:
        return balance_notes("Sobol", n)


def sobol_on_axes(n: int, axes: Array, rng: Generator) -> Array:
    """Column j is Sobol's coordinate `axes[j]`. Scrambled apart, repeats are still independent."""
    digits = (n - 1).bit_length()
    net = Sobol(scramble="none").generate(n, int(axes.max()) + 1, rng)
    return inside(nested((net.T * 2**digits).astype(np.int32)[axes], digits, rng))
