"""Costs of many variables whose means are known: each is (function, distributions, mean)."""

import math

import numpy as np
from scipy import special, stats

from support import normals, uniforms


def normal_excess(threshold):
    return stats.norm.pdf(threshold) - threshold * stats.norm.sf(threshold)


def directions(d, count):
    """Orthonormal columns, none along an axis. The first has falling positive weights."""
    columns = np.random.default_rng(d).standard_normal((d, count))
    columns[:, 0] = np.linspace(2, 0.5, d)
    basis = np.linalg.qr(columns)[0]
    return basis * np.sign(basis[0])


def tails(d=30, thresholds=(4.0,)):
    """The excess of a weighted sum of normals over a threshold, in one direction for each."""
    axes, limits = directions(d, len(thresholds)), np.array(thresholds)
    return (
        lambda z: np.maximum(z @ axes - limits, 0).sum(axis=1),
        normals(d),
        normal_excess(limits).sum(),
    )


def claims(d=30, chance=3e-5):
    """The excess of a sum of exponential claims over the level that it passes with this chance."""
    limit = stats.gamma.isf(chance, d)
    return (
        lambda rows: np.maximum(rows.sum(axis=1) - limit, 0),
        {f"claim{j}": stats.expon() for j in range(d)},
        d * stats.gamma.sf(limit, d + 1) - limit * chance,
    )


def flat(d=12):
    """A large constant with a slight ripple."""
    axis = directions(d, 1)[:, 0]
    return lambda z: 1000 + 0.01 * np.cos(z @ axis), normals(d), 1000 + 0.01 * math.exp(-0.5)


def signed(d=10):
    """Gains far out on one side, and losses on the other."""
    axis = directions(d, 1)[:, 0]
    return (
        lambda z: np.exp(1.5 * z @ axis) - 2 * np.exp(-z @ axis),
        normals(d),
        math.exp(1.125) - 2 * math.exp(0.5),
    )


def jump(d=15, threshold=3.5):
    axis = directions(d, 1)[:, 0]
    return (
        lambda z: 5.0 + 100 * (z @ axis > threshold),
        normals(d),
        5 + 100 * special.ndtr(-threshold),
    )


def smooth(d=6):
    return lambda u: np.exp(u.mean(axis=1)), uniforms(d), (d * math.expm1(1 / d)) ** d
