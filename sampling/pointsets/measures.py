"""How evenly a point set fills the unit cube."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import qmc

from ...core.arrays import Array, chunks
from ...core.errors import InputError, one_of, whole
from ...core.progress import checkpoint
from .lattice import bernoulli2, product_weights

_L2: dict[str, Any] = {"l2-star": "L2-star", "centred": "CD", "wrap-around": "WD", "mixture": "MD"}
MEASURES = ("star", *_L2, "sobolev")
_MOST_SHAPES = 200_000


def discrepancy(
    points: ArrayLike, measure: str = "l2-star", *, weights: float | Sequence[float] = 3.0
) -> float:
    """Measure how far points are from uniform.

    Parameters
    ----------
    points : array_like
        An (n, d) array with values between 0 and 1.
    measure : {'l2-star', 'star', 'centred', 'wrap-around', 'mixture', 'sobolev'}
        `sobolev` is the worst-case error in the unanchored Sobolev space.
    weights : float or sequence of float
        The product weights of `sobolev`, given as for the `lattice` sampler.

    Returns
    -------
    float
        The distance, never its square.

    Notes
    -----
    Time grows as n². `star` is exact in one and two dimensions, and beyond them a lower bound.

    Examples
    --------
    >>> sampling.discrepancy([[0.25], [0.75]], "star")
    0.25
    """
    unit = _checked(points)
    if one_of("measure", measure, MEASURES) == "sobolev":
        return _sobolev_error(unit, product_weights(weights, unit.shape[1]))
    if measure == "star":
        return _star_exact(unit) if unit.shape[1] <= 2 else _star_lower_bound(unit)
    value = float(qmc.discrepancy(unit, method=_L2[measure]))
    return value if measure == "l2-star" else math.sqrt(max(value, 0))


def t_value(points: ArrayLike, base: int = 2) -> int:
    """Find the least t for which points are a (t, m, d)-net, by counting them in every box.

    Parameters
    ----------
    points : array_like
        An (n, d) array with values between 0 and 1.
    base : int
        The net's base. The number of points must be a power of it.

    Returns
    -------
    int
        0 is the most even, and m the least.

    Examples
    --------
    >>> sampling.t_value(sampling.points("sobol", 64, 2, seed=1))
    0
    """
    unit = _checked(points)
    (n, d), m = unit.shape, round(math.log(len(unit), whole("base", base, 2)))
    if base**m != n:
        raise InputError(f"A net in base {base} has a power of {base} points, not {n:,}.")
    # The nudge keeps a point such as 1/3, which no double holds, in its own box.
    cells = np.minimum(np.floor(unit.T * n + 1e-13 * n).astype(np.int64), n - 1)
    for depth in range(1, m + 1):
        if math.comb(d + depth - 1, depth) > _MOST_SHAPES:
            raise InputError("There are too many box shapes to count: pass fewer coordinates.")
        for axes in itertools.combinations_with_replacement(range(d), depth):
            checkpoint()
            box = np.zeros(n, dtype=np.int64)
            for axis in set(axes):
                splits = base ** axes.count(axis)
                box = box * splits + cells[axis] // (n // splits)
            if np.bincount(box).max() > n // base**depth:
                return m - depth + 1
    return 0


def _checked(points: ArrayLike) -> Array:
    unit = np.asarray(points, dtype=float)
    if unit.ndim != 2 or not unit.size or not ((unit >= 0) & (unit <= 1)).all():
        raise InputError("The points must form an (n, d) array with values between 0 and 1.")
    return np.ascontiguousarray(unit)


def _star_exact(unit: Array) -> float:
    n = len(unit)
    if unit.shape[1] == 1:
        return float(np.abs(np.sort(unit[:, 0]) - (np.arange(n) + 0.5) / n).max() + 0.5 / n)
    # The extreme boxes end at coordinates of points, or at 1; each counts open and closed.
    xs, column = np.unique(np.append(unit[:, 0], 1), return_inverse=True)
    ys, row = np.unique(np.append(unit[:, 1], 1), return_inverse=True)
    column, row = column[:n], row[:n]
    before, worst = np.zeros(len(ys) + 1), 0.0
    for block in chunks(len(xs), len(ys)):
        checkpoint()
        here = (column >= block.start) & (column < block.stop)
        mass = np.zeros((block.stop - block.start + 1, len(ys) + 1))
        np.add.at(mass, (column[here] - block.start + 1, row[here] + 1), 1 / n)
        mass = before + mass.cumsum(axis=1).cumsum(axis=0)
        volume = np.outer(xs[block], ys)
        worst = max(worst, (mass[1:, 1:] - volume).max(), (volume - mass[:-1, :-1]).max())
        before = mass[-1]
    return float(worst)


def _star_lower_bound(unit: Array) -> float:
    """The worst of the boxes that end at a point, and of those in the leading 2-D faces."""
    (n, d), worst = unit.shape, 0.0
    for pair in itertools.combinations(range(min(d, 4)), 2):
        worst = max(worst, _star_exact(unit[:, pair]))
    for rows in chunks(n, n * d):
        checkpoint()
        corners, volume = unit[rows, None], unit[rows].prod(axis=1)
        closed, open_ = (unit <= corners).all(2).mean(1), (unit < corners).all(2).mean(1)
        worst = max(worst, (closed - volume).max(), (volume - open_).max())
    return float(worst)


def _sobolev_error(unit: Array, weights: Array) -> float:
    n, total = len(unit), 0.0
    for rows in chunks(n, n):
        checkpoint()
        kernel = np.ones((rows.stop - rows.start, n))
        for weight, axis in zip(weights, unit.T, strict=True):
            here = axis[rows, None]
            kernel *= 1 + weight * (
                bernoulli2(np.abs(here - axis)) / 2 + (here - 0.5) * (axis - 0.5)
            )
        total += (kernel - 1).sum()
    return math.sqrt(max(total, 0)) / n
