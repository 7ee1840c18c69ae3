"""The logistic distribution of unit variance. Its tails outlast a normal's, so weights stay bounded."""

import math

import numpy as np
from scipy import special

from ...core.arrays import Array

_SCALE = math.sqrt(3) / math.pi


def quantile(u: Array) -> Array:
    return _SCALE * special.logit(u)


def log_density(deviation: Array, width: Array) -> Array:
    """Plus log √(2π), so that a standard normal's would be −deviation²/2."""
    far = np.abs(deviation) / (_SCALE * width)
    return -far - 2 * np.log1p(np.exp(-far)) - np.log(_SCALE * width / math.sqrt(2 * math.pi))
