"""Scrambles for a digital net in base 2, each of whose coordinates has one point in every cell."""

import numpy as np
from numpy.random import Generator

from ...core.arrays import Array, is_power_of_two, power_of_two_below


def shifted(cells: Array, digits: int, rng: Generator) -> Array:
    """Points from their cells (a row for each coordinate), after a random digital shift."""
    shift = rng.integers(2**digits, size=(len(cells), 1), dtype=np.int32)
    return ((cells ^ shift) + rng.random((len(cells), 1))).T / 2**digits


def nested(cells: Array, digits: int, rng: Generator) -> Array:
    """Points from their cells, after Owen's scramble."""
    # Each point is alone in its cell, so Owen's later digits are independent and uniform.
    points = rng.random(cells.shape)
    for coordinate, permutation in enumerate(_nested_permutations(len(cells), digits, rng)):
        points[coordinate] += permutation.take(cells[coordinate])
    points *= 2.0**-digits
    return points.T


def balance_notes(kind: str, n: int) -> list[str]:
    if is_power_of_two(n):
        return []
    below = power_of_two_below(n)
    return [
        f"{n:,} is no power of two, so {kind} points lose their balance and some accuracy: "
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
