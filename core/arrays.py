"""Array aliases and the numerical limits that the whole package shares."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# The gap between 1 and the double below it: points keep this far from the cube's faces.
EDGE = 2.0**-53
# The normal density is below 1e-87 out here, and exp(z²/2) still fits a double when squared.
NORMAL_LIMIT = 20.0


def inside(unit: Array) -> Array:
    """The same points, moved off the faces of the unit cube."""
    return np.clip(unit, EDGE, 1 - EDGE)


def chunks(rows: int, width: int, cells: int = 2**18) -> Iterator[slice]:
    """Slices of `rows` that each hold about `cells` numbers, so that memory stays bounded."""
    step = max(1, cells // max(1, width))
    for start in range(0, rows, step):
        yield slice(start, min(start + step, rows))


def box_counts(
    x: Array, y: Array, shape: tuple[int, int], limits: Sequence[Sequence[float]] = ((0, 1), (0, 1))
) -> Array:
    """`np.histogram2d` for equal boxes that hold every point, which needs no search."""
    rows, columns = (
        np.minimum(((values - low) * (count / (high - low))).astype(np.intp), count - 1)
        for values, count, (low, high) in zip((x, y), shape, limits, strict=True)
    )
    return np.bincount(rows * shape[1] + columns, minlength=shape[0] * shape[1]).reshape(shape)


def log_normal_density(z: Array) -> Array:
    """The log density of independent standard normals, for each row."""
    return -0.5 * np.einsum("...j,...j->...", z, z) - 0.5 * z.shape[-1] * np.log(2 * np.pi)


def is_power_of_two(n: int) -> bool:
    return n & (n - 1) == 0


def power_of_two_below(n: float) -> int:
    """The largest power of two that is at most n, and at least 1."""
    return 1 << (max(1, int(n)).bit_length() - 1)
