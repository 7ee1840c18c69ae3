"""Bandwidth rules for a product kernel.

Each rule is worked out for one coordinate and a Gaussian kernel, then carried over to the kernel
and the dimension at hand by the factors that are exact for a normal density.
"""

import math

import numpy as np
from numpy.polynomial import hermite_e

from ...core.arrays import Array
from .kernels import KERNELS, Kernel

_BINS = 1024


def bandwidths(points: Array, rule: str, kernel: Kernel) -> Array:
    """One bandwidth for each column; 0 where a column does not vary."""
    n, d = points.shape
    to_dimension = (4 / ((d + 2) * n)) ** (1 / (d + 4)) / (4 / (3 * n)) ** 0.2
    to_kernel = (kernel.roughness / KERNELS["gaussian"].roughness) ** 0.2
    found = [RULES[rule](column) if np.ptp(column) > 0 else 0.0 for column in points.T]
    return np.array(found) * to_dimension * to_kernel


def _spread(x: Array) -> float:
    low, high = np.quantile(x, [0.25, 0.75])
    return float(min(x.std(ddof=1), (high - low) / 1.34 or math.inf))


def _rule_of_thumb(x: Array) -> float:
    return _spread(x) * (4 / (3 * len(x))) ** 0.2


def _pair_distances(x: Array) -> tuple[Array, Array]:
    """Binned distances between all ordered pairs, and how many pairs lie at each."""
    counts, edges = np.histogram(x, _BINS)
    pairs = np.correlate(counts, counts, "full")[_BINS - 1 :].astype(float)
    pairs[1:] *= 2
    return edges[:-1] - edges[0], pairs


def _pair_sum(distances: Array, pairs: Array, width: float, derivative: int = 0) -> float:
    """The sum over pairs of an even derivative of the normal density of that width."""
    t = distances / width
    shape = hermite_e.hermeval(t, [0] * derivative + [1]) * np.exp(-0.5 * t * t)
    return float(pairs @ shape) / (math.sqrt(2 * math.pi) * width ** (derivative + 1))


def _leave_one_out(x: Array) -> float:
    """Least-squares cross-validation.

    A chain repeats its states, and a copy that stays in would reward a bandwidth of zero, so all
    copies of a point are left out together.
    """
    n, (distances, pairs) = len(x), _pair_distances(x)
    copies = float(np.square(np.unique(x, return_counts=True)[1]).sum())
    others = pairs.copy()
    others[0] -= copies
    widths = np.maximum(_rule_of_thumb(x) * np.geomspace(0.1, 4, 60), 2 * distances[1])
    risks = [
        _pair_sum(distances, pairs, math.sqrt(2) * width) / n**2
        - 2 * _pair_sum(distances, others, width) / (n**2 - copies)
        for width in widths
    ]
    return float(widths[np.argmin(risks)])


def _plug_in(x: Array) -> float:
    """The two-stage direct plug-in rule (Wand and Jones), minimising the asymptotic MISE."""
    n, (distances, pairs) = len(x), _pair_distances(x)
    root = math.sqrt(2 * math.pi)
    eighth = 105 / (32 * math.sqrt(math.pi) * _spread(x) ** 9)
    sixth = _pair_sum(distances, pairs, (30 / (root * eighth * n)) ** (1 / 9), 6) / n**2
    fourth = _pair_sum(distances, pairs, (6 / (root * abs(sixth) * n)) ** (1 / 7), 4) / n**2
    return (KERNELS["gaussian"].roughness / (abs(fourth) * n)) ** 0.2


RULES = {"rule-of-thumb": _rule_of_thumb, "leave-one-out": _leave_one_out, "plug-in": _plug_in}
