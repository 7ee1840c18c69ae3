"""Smoothing kernels, each scaled to unit variance so that a bandwidth means the same for all."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...core.arrays import Array

_ROOT2, _ROOT5 = math.sqrt(2), math.sqrt(5)


@dataclass(frozen=True)
class Kernel:
    log_pdf: Callable[[Array], Array]
    cdf: Callable[[Array], Array]
    quantile: Callable[[Array], Array]
    #: The integral of the kernel's square, which sets its best bandwidth.
    roughness: float


def _parabola(t: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(1 - t * t / 5, 0) * (0.75 / _ROOT5))


def _parabola_cdf(t: Array) -> Array:
    s = np.clip(t / _ROOT5, -1, 1)
    return 0.5 + s * (0.75 - 0.25 * s * s)


KERNELS = {
    "gaussian": Kernel(
        lambda t: -0.5 * t * t - 0.5 * math.log(2 * math.pi),
        special.ndtr,
        special.ndtri,
        0.5 / math.sqrt(math.pi),
    ),
    "laplacian": Kernel(
        lambda t: -_ROOT2 * np.abs(t) - math.log(_ROOT2),
        lambda t: 0.5 - 0.5 * np.sign(t) * np.expm1(-_ROOT2 * np.abs(t)),
        lambda u: -np.sign(u - 0.5) * np.log(2 * np.minimum(u, 1 - u)) / _ROOT2,
        _ROOT2 / 4,
    ),
    "epanechnikov": Kernel(
        _parabola,
        _parabola_cdf,
        lambda u: 2 * _ROOT5 * np.sin(np.arcsin(2 * u - 1) / 3),
        0.6 / _ROOT5,
    ),
}
