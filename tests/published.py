"""Published test problems with true means.

`PUBLISHED[title]()` gives (batched function, distributions, mean), and `FAMILIES` lists the titles
of each family. Every rare event comes alone, and again scaled to mean 1 and added to an ordinary
cost of mean 1. No mean is stored: each is a closed form, a quadrature or a convolution.

RP stands for a problem of TNO's black-box reliability challenge (2019), with the numbers that the
package otbenchmark gives it.
"""

import itertools
import math
from functools import cache, partial

import numpy as np
from scipy import integrate, signal, special, stats
from scipy.special import ndtr

PUBLISHED = {}
FAMILIES = {}


def _register(family, title, build):
    PUBLISHED[title] = cache(build)
    FAMILIES.setdefault(family, []).append(title)


def _named(laws):
    return {f"x{j + 1}": law for j, law in enumerate(laws)}


def _quad(function, low, high, **options):
    return integrate.quad(function, low, high, epsabs=0, epsrel=1e-9, limit=500, **options)[0]


def _normal_mean(function):
    """E function(Z), on a grid so fine that a kink costs under one part in a million."""
    z = np.linspace(-10, 10, 200_000)
    return np.trapezoid(function(z) * stats.norm.pdf(z), z)


def _hermite(count):
    nodes, weights = special.roots_hermitenorm(count)
    return nodes, weights / weights.sum()


def _sum_law(sizes, chances):
    """P(the total size of independent events is k), along the last axis. Sizes are whole."""
    chances = np.asarray(chances)
    law = np.zeros((*chances.shape[:-1], sum(sizes) + 1))
    law[..., 0] = 1
    for j, size in enumerate(sizes):
        law += chances[..., j, None] * (np.roll(law, size, axis=-1) - law)
    return law


def _events(chances):
    return [{0: 1 - chance, 1: chance} for chance in chances]


# Genz, Testing multidimensional integration routines (1984). `a` sets the difficulty, `w` the place.


def _oscillatory(a, w):
    phase = 2 * np.pi * w[0]
    mean = math.cos(phase + a.sum() / 2) * np.prod(2 * np.sin(a / 2) / a)
    return lambda u: np.cos(phase + u @ a), mean


def _product_peak(a, w):
    mean = np.prod(a * (np.arctan(a * (1 - w)) + np.arctan(a * w)))
    return lambda u: np.prod(1 / (a**-2 + (u - w) ** 2), axis=1), mean


def _corner_peak(a, w):
    # s^-(d+1) is the mean of exp(-(s - 1)T) for T gamma of shape d + 1, and that factorises.
    shape = len(a) + 1
    mean = _quad(
        lambda t: stats.gamma.pdf(t, shape) * np.prod(special.exprel(-a * t)), 0, 100, points=[1]
    )
    return lambda u: (1 + u @ a) ** -shape, mean


def _gaussian(a, w):
    mean = np.prod(math.sqrt(np.pi) / (2 * a) * (special.erf(a * (1 - w)) + special.erf(a * w)))
    return lambda u: np.exp(-((u - w) ** 2) @ a**2), mean


def _continuous(a, w):
    mean = np.prod(-(np.expm1(-a * w) + np.expm1(-a * (1 - w))) / a)
    return lambda u: np.exp(-np.abs(u - w) @ a), mean


def _discontinuous(a, w):
    ends = np.append(w[:2], np.ones(len(a) - 2))
    return lambda u: np.exp(u @ a) * (u <= ends).all(axis=1), np.prod(np.expm1(a * ends) / a)


# The entries of `a` sum to difficulty / d^exponent, as in Genz's TESTPACK.
_GENZ = {
    "oscillatory": (_oscillatory, 110, 1.5),
    "product peak": (_product_peak, 600, 2),
    "corner peak": (_corner_peak, 600, 2),
    "Gaussian": (_gaussian, 100, 1),
    "continuous": (_continuous, 150, 2),
    "discontinuous": (_discontinuous, 100, 2),
}


def _genz(kind, d):
    family, difficulty, exponent = _GENZ[kind]
    a, w = np.random.default_rng([list(_GENZ).index(kind), d]).random((2, d))
    function, mean = family(a / a.sum() * difficulty / d**exponent, w)
    return function, _named([stats.uniform()] * d), float(mean)


def _keister(d):
    """Keister, Multidimensional quadrature algorithms (1996): the integral of cos|x| exp(−|x|²)."""
    scale = np.pi ** (d / 2)
    return (
        lambda z: scale * np.cos(np.linalg.norm(z, axis=1) / math.sqrt(2)),
        _named([stats.norm()] * d),
        float(scale * special.hyp1f1(d / 2, 0.5, -0.25)),
    )


for _kind, _d in itertools.product(_GENZ, (3, 8, 20)):
    _register("Genz", f"Genz {_kind}, d = {_d}", partial(_genz, _kind, _d))
for _d in (3, 9, 25):
    _register("Keister", f"Keister, d = {_d}", partial(_keister, _d))


# Ordinary costs. Each takes the laws of a rare event, and gives a cost of mean 1 and all the laws.


def _standard_sum(laws):
    """A combination of the inputs with mean 0 and variance 1, in a direction of its own."""
    moments = [(law[1], law[0] * law[1]) if isinstance(law, dict) else law.stats() for law in laws]
    means, variances = np.array(moments).T
    weights = np.random.default_rng(len(laws)).standard_normal(len(laws))
    weights /= np.linalg.norm(weights) * np.sqrt(variances)
    return lambda rows: (rows - means) @ weights


def _linear(laws):
    combination = _standard_sum(laws)
    return lambda rows: 1 + 0.3 * combination(rows), laws


def _quadratic(laws):
    combination = _standard_sum(laws)
    return lambda rows: 0.5 + 0.5 * combination(rows) ** 2, laws


def _lognormal(laws):
    return lambda rows: np.exp(0.5 * rows[:, -1] - 0.125), [*laws, stats.norm()]


_ORDINARY = {"linear": _linear, "quadratic": _quadratic, "lognormal": _lognormal}
_TURNS = itertools.cycle(_ORDINARY)


def _alone(problem):
    function, laws, mean = problem()
    return lambda rows: np.asarray(function(rows), dtype=float), _named(laws), float(mean)


def _with_ordinary(problem, kind):
    function, laws, mean = problem()
    ordinary, all_laws = _ORDINARY[kind](laws)
    return (
        lambda rows: ordinary(rows) + function(rows[:, : len(laws)]) / mean,
        _named(all_laws),
        2.0,
    )


def _rare(family, title):
    """Register a function that gives (rare cost, list of laws, mean), alone and with a cost."""

    def register(function):
        problem, kind = cache(function), next(_TURNS)
        _register(family, title, partial(_alone, problem))
        _register(family, f"{title}, plus a {kind} cost", partial(_with_ordinary, problem, kind))
        return function

    return register


_reliability = partial(_rare, "structural reliability")
_credit = partial(_rare, "credit")
_outages = partial(_rare, "generator outages")


@_reliability("RP8, a frame of 6 lognormals")
def _frame():
    """The terms are rounded to a grid and convolved."""
    weights, step = np.array([1, 2, 2, 1, -5, -5]), 0.05
    moments = [(120, 0.1)] * 4 + [(50, 0.2), (40, 0.2)]
    laws = [
        stats.lognorm(math.sqrt(math.log1p(cv**2)), scale=mean / math.hypot(1, cv))
        for mean, cv in moments
    ]
    edges = step * (np.arange(40_000) - 0.5)
    cells = [np.diff(law.cdf(edges / abs(w))) for law, w in zip(laws, weights, strict=True)]
    strength, load = cells[0], signal.fftconvolve(*cells[4:])
    for cell in cells[1:4]:
        strength = signal.fftconvolve(strength, cell)
    weaker = np.cumsum(strength) - strength / 2
    return lambda x: x @ weights < 0, laws, load @ weaker[: len(load)]


@_reliability("RP14, a shaft with a Gumbel load")
def _shaft():
    """Given the other four inputs, the shaft fails when the Gumbel load passes a known level."""
    scale = 350 * math.sqrt(6) / np.pi
    load = stats.gumbel_r(1500 - np.euler_gamma * scale, scale)
    laws = [
        stats.uniform(70, 10),
        stats.norm(39, 0.1),
        load,
        stats.norm(400, 0.1),
        stats.norm(250_000, 35_000),
    ]

    def fails(x):
        moment = np.hypot(x[:, 2] * x[:, 3] / 4, x[:, 4])
        return x[:, 0] < 32 * moment / (np.pi * x[:, 1] ** 3)

    (u, by_u), (z, by_z), (t, by_t) = special.roots_legendre(12), _hermite(8), _hermite(100)
    strength, diameter, length, torque = np.ix_(
        75 + 5 * u, 39 + 0.1 * z, 400 + 0.1 * z, 250_000 + 35_000 * t
    )
    room = np.maximum((strength * np.pi * diameter**3 / 32) ** 2 - torque**2, 0)
    chance = load.sf(4 * np.sqrt(room) / length)
    return fails, laws, np.einsum("abcd,a,b,c,d", chance, by_u / 2, by_z, by_z, by_t)


@_reliability("RP22, a convex limit state")
def _convex():
    return (
        lambda z: 2.5 - z.sum(axis=1) / math.sqrt(2) + 0.1 * (z[:, 0] - z[:, 1]) ** 2 < 0,
        [stats.norm()] * 2,
        _normal_mean(lambda v: ndtr(-2.5 - 0.2 * v**2)),
    )


@_reliability("RP25, a parallel system")
def _parallel():
    return (
        lambda z: np.maximum(z[:, 0] ** 2 - 8 * z[:, 1] + 16, z[:, 1] - 16 * z[:, 0] + 32) < 0,
        [stats.norm()] * 2,
        _normal_mean(lambda v: np.maximum(ndtr(-2 - v**2 / 8) - ndtr(32 - 16 * v), 0)),
    )


@_reliability("RP28, a low product of two normals")
def _low_product():
    first, second = stats.norm(78_064, 11_710), stats.norm(0.0104, 0.00156)

    def given_first(z):
        x = first.mean() + first.std() * z
        return np.where(x > 0, second.cdf(146.14 / x), second.sf(146.14 / x))

    return lambda x: x.prod(axis=1) < 146.14, [first, second], _normal_mean(given_first)


@_reliability("RP35, a series system with three design points")
def _three_design_points():
    def ceiling(v):
        return 2 + np.exp(-0.1 * v**2) + (0.2 * v) ** 4

    def given_first(v):
        above = ndtr(-np.where(v > 0, np.minimum(ceiling(v), 4.5 / v), ceiling(v)))
        return above + np.where(v < 0, ndtr(4.5 / v), 0)

    return (
        lambda z: (z[:, 1] > ceiling(z[:, 0])) | (z.prod(axis=1) > 4.5),
        [stats.norm()] * 2,
        _normal_mean(given_first),
    )


@_reliability("RP54, a low sum of 20 exponentials")
def _low_sum():
    return lambda x: x.sum(axis=1) < 8.951, [stats.expon()] * 20, stats.gamma.cdf(8.951, 20)


@_reliability("RP63, a paraboloid in 100 normals")
def _paraboloid():
    return (
        lambda z: 0.1 * (z[:, 1:] ** 2).sum(axis=1) - 4.5 < z[:, 0],
        [stats.norm()] * 100,
        _normal_mean(lambda v: stats.chi2.cdf(45 + 10 * v, 99)),
    )


@_reliability("RP89, a concave parabola and a line")
def _concave():
    def ceiling(v):
        return np.minimum(8 - v**2, 6 - v / 5)

    return (
        lambda z: z[:, 1] > ceiling(z[:, 0]),
        [stats.norm()] * 2,
        _normal_mean(lambda v: ndtr(-ceiling(v))),
    )


@_reliability("RP107, linear in 10 normals")
def _linear_limit_state():
    return lambda z: z.sum(axis=1) > 5 * math.sqrt(10), [stats.norm()] * 10, ndtr(-5)


@_reliability("RP111, a product of two normals with four regions")
def _four_regions():
    return (
        lambda z: np.abs(z.prod(axis=1)) > 12.5,
        [stats.norm()] * 2,
        _normal_mean(lambda v: 2 * ndtr(-12.5 / np.abs(v))),
    )


@_reliability("four-branch series system")
def _four_branch():
    """Waarts (2000), as listed in UQTestFuns. The branches are turned by 45° onto the axes."""

    def fails(z):
        along, across = (z[:, 0] + z[:, 1]) / math.sqrt(2), (z[:, 0] - z[:, 1]) / math.sqrt(2)
        return (np.abs(along) > 3 + 0.2 * across**2) | (np.abs(across) > 3.5)

    within = _quad(lambda v: 2 * ndtr(-3 - 0.2 * v**2) * stats.norm.pdf(v), -3.5, 3.5)
    return fails, [stats.norm()] * 2, within + 2 * ndtr(-3.5)


@_reliability("cantilever beam")
def _cantilever():
    """Rajashekhar and Ellingwood (1993), as listed in UQTestFuns: a load in Pa, a depth in mm."""
    span, modulus, load = 6000, 2.6e10, stats.norm(1000, 200)

    def bearable(depth):
        return span / 325 * modulus * depth**3 / (1.5 * span**4)

    return (
        lambda x: x[:, 0] > bearable(x[:, 1]),
        [load, stats.norm(250, 37.5)],
        _normal_mean(lambda z: load.sf(bearable(250 + 37.5 * z))),
    )


@_reliability("nonlinear oscillator")
def _oscillator():
    """Echard, Gayton, Lemaire and Relun (2013), as listed in UQTestFuns, with a force of 0.6 ± 0.1.

    Given the mass, the stiffness and the duration, the margin is linear in two normals.
    """

    def gain(mass, stiffness, duration):
        return np.abs(2 / stiffness * np.sin(np.sqrt(np.abs(stiffness / mass)) * duration / 2))

    def fails(x):
        mass, first, second, yielding, force, duration = x.T
        return 3 * yielding < np.abs(force) * gain(mass, first + second, duration)

    moments = [(1, 0.05), (1, 0.1), (0.1, 0.01), (0.5, 0.05), (0.6, 0.1), (1, 0.2)]
    z, weights = _hermite(30)
    gains = gain(*np.ix_(1 + 0.05 * z, 1.1 + math.hypot(0.1, 0.01) * z, 1 + 0.2 * z))
    chance = sum(ndtr((force * gains - 1.5) / np.hypot(0.1 * gains, 0.15)) for force in (0.6, -0.6))
    laws = [stats.norm(*pair) for pair in moments]
    return fails, laws, np.einsum("abc,a,b,c", chance, weights, weights, weights)


def _obligors(count):
    """Exposures and chances of default by the formulas of Glasserman and Li (2005)."""
    k = np.arange(1, count + 1)
    # Their sine touches −1 for some counts, so a floor keeps every default possible.
    chances = np.maximum(0.01 * (1 + np.sin(16 * np.pi * k / count)), 1e-4)
    return np.ceil(5 * k / count).astype(int) ** 2, chances


@_credit("independent obligors, chance of a large loss")
def _independent_obligors():
    exposures, chances = _obligors(50)
    chance = _sum_law(exposures, chances)[71:].sum()
    return lambda default: default @ exposures > 70, _events(chances), chance


@_credit("Gaussian copula, excess loss of 100 obligors")
def _gaussian_copula():
    """Glasserman and Li's portfolio on one factor. Given the factor, defaults are independent."""
    (exposures, chances), loading = _obligors(100), 0.5
    own, limits = math.sqrt(1 - loading**2), stats.norm.isf(chances)

    def excess(z):
        return np.maximum((loading * z[:, :1] + own * z[:, 1:] > limits) @ exposures - 250, 0)

    factor = np.linspace(-4, 9, 131)
    law = _sum_law(exposures, ndtr((loading * factor[:, None] - limits) / own))
    given = law @ np.maximum(np.arange(law.shape[1]) - 250, 0)
    return excess, [stats.norm()] * 101, np.trapezoid(given * stats.norm.pdf(factor), factor)


@_credit("Gaussian copula, two sectors of 30 obligors")
def _two_sectors():
    """After Glasserman and Li's two-factor example: either sector alone can cause the loss."""
    loadings, limit, z = np.array([0.7, 0.65]), stats.norm.isf(0.01), np.linspace(-9, 9, 721)
    own = np.sqrt(1 - loadings**2)

    def large(rows):
        latent = (loadings * rows[:, :2]).repeat(30, axis=1) + own.repeat(30) * rows[:, 2:]
        return (latent > limit).sum(axis=1) > 18

    given = ndtr((loadings[:, None] * z - limit) / own[:, None])
    counts = stats.binom.pmf(np.arange(31)[:, None, None], 30, given)
    first, second = np.trapezoid(counts * stats.norm.pdf(z), z).T
    return large, [stats.norm()] * 62, np.convolve(first, second)[19:].sum()


@_credit("t copula, a quarter of 250 obligors default")
def _t_copula():
    """Bassamboo, Juneja and Zeevi (2008), with 8 degrees of freedom."""
    count, freedom, loading = 250, 8, 0.25
    own, limit = 3 * math.sqrt(1 - loading**2), 0.5 * math.sqrt(count)

    def large(x):
        latent = loading * x[:, 1:2] + own * x[:, 2:]
        return (latent > limit * np.sqrt(x[:, :1] / freedom)).sum(axis=1) > count / 4

    (z, weights), root = _hermite(60), np.linspace(0, 6, 1201)
    default = ndtr((loading * z - limit * root[:, None] / math.sqrt(freedom)) / own)
    given = stats.binom.sf(count // 4, count, default) @ weights
    laws = [stats.chi2(freedom), *[stats.norm()] * (count + 1)]
    return large, laws, np.trapezoid(given * stats.chi.pdf(root, freedom), root)


def _fleet(*kinds):
    """Sizes and forced outage rates, from (number of units, size, rate)."""
    counts, sizes, rates = zip(*kinds, strict=True)
    return np.repeat(sizes, counts), np.repeat(rates, counts)


# The Roy Billinton Test System (1989) and the IEEE Reliability Test System (1979), in MW.
_RBTS = _fleet(
    (2, 5, 0.01), (1, 10, 0.02), (4, 20, 0.015), (1, 20, 0.025), (1, 40, 0.02), (2, 40, 0.03)
)
_RTS = _fleet(
    (5, 12, 0.02),
    (4, 20, 0.1),
    (6, 50, 0.01),
    (4, 76, 0.02),
    (3, 100, 0.04),
    (4, 155, 0.04),
    (3, 197, 0.05),
    (1, 350, 0.08),
    (2, 400, 0.12),
)


@_outages("RBTS, unserved load at 80% of the peak")
def _rbts():
    sizes, rates = _RBTS
    reserve, law = sizes.sum() - 0.8 * 185, _sum_law(sizes, rates)
    mean = law @ np.maximum(np.arange(len(law)) - reserve, 0)
    return lambda down: np.maximum(down @ sizes - reserve, 0), _events(rates), mean


@_outages("IEEE RTS, loss of an uncertain load")
def _rts():
    """The load is 70% of the peak, with a normal forecast error of 5%."""
    (sizes, rates), load = _RTS, stats.norm(0.7 * 2850, 0.035 * 2850)
    law = _sum_law(sizes, rates)
    return (
        lambda x: (1 - x[:, :-1]) @ sizes < x[:, -1],
        [*_events(rates), load],
        law @ load.sf(sizes.sum() - np.arange(len(law))),
    )


@_outages("three areas of the IEEE RTS, unserved load at the peak")
def _three_areas():
    """The 96 units of the 1996 system, without limits on the lines between its areas."""
    sizes, rates = np.tile(_RTS[0], 3), np.tile(_RTS[1], 3)
    reserve, law = sizes.sum() - 3 * 2850, _sum_law(sizes, rates)
    mean = law @ np.maximum(np.arange(len(law)) - reserve, 0)
    return lambda down: np.maximum(down @ sizes - reserve, 0), _events(rates), mean


@_outages("a system that needs 35 out of 40 units")
def _k_out_of_n():
    """The textbook k-out-of-n system of like units, whose failures are binomial."""
    return lambda down: down.sum(axis=1) > 5, _events([0.015] * 40), stats.binom.sf(5, 40, 0.015)
