"""Errors against sample size: a ladder of sizes, and the rate at which the errors fall."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

# Errors below this share of the value are the solvers' rounding, and say nothing about a rate.
ROUNDING = 1e-9


def ladder(top: int, least: int, factor: int = 2) -> list[int]:
    """Sizes that end at `top` and fall by `factor`, the smallest first."""
    sizes = [top]
    while sizes[-1] // factor >= least:
        sizes.append(sizes[-1] // factor)
    return sizes[::-1]


def root_mean_square(values: ArrayLike) -> float:
    return math.sqrt(float(np.mean(np.square(values))))


def fitted_rate(sizes: Sequence[float], errors: Sequence[float], floor: float = 0.0) -> float:
    """The slope of log error against log size; NaN with fewer than two errors above `floor`."""
    usable = np.asarray(errors, dtype=float) > floor
    if len(np.unique(np.asarray(sizes)[usable])) < 2:
        return math.nan
    return float(
        np.polyfit(
            np.log(np.asarray(sizes, dtype=float)[usable]),
            np.log(np.asarray(errors, dtype=float)[usable]),
            1,
        )[0]
    )
