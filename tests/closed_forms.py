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


def _plateau():
    variables = {f"a{j}": stats.powerlaw(2) for j in range(5)}
    return lambda rows: 1e6 + rows.prod(axis=1), variables, 1e6 + (2 / 3) ** 5


def _spread():
    variables = {f"g{j}": stats.expon() for j in range(8)}
    return lambda g: (g[:, :4].sum(axis=1) - g[:, 4:].sum(axis=1)) * g[:, 0], variables, 1.0


def _outage():
    variables = {f"life{j}": stats.weibull_min(2) for j in range(6)}
    return lambda rows: 1e3 * (rows.min(axis=1) > 1), variables, 1e3 * math.exp(-6)


def _option(d=16):
    """A call on the geometric mean of a random walk, three deviations out of the money."""
    loadings = 0.1 * np.arange(d, 0, -1) / d
    sd = np.linalg.norm(loadings)
    mean = math.exp(sd**2 / 2) * special.ndtr(sd - 3) - math.exp(3 * sd) * special.ndtr(-3)
    return lambda z: np.maximum(np.exp(z @ loadings) - math.exp(3 * sd), 0), normals(d), mean


# No sampler was adjusted on these.
HELD_OUT = {
    "flat: 10⁶ plus a product of 5 betas": _plateau(),
    "changing sign: a difference of 8 exponentials, times one": _spread(),
    "discontinuous: all of 6 Weibull lives are long": _outage(),
    "rare: a call on a walk of 16 steps": _option(),
}
