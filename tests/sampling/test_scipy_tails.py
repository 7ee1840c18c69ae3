"""SciPy's quantiles fail far in some tails, which is where samplers and audits look on purpose."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import special, stats

from scenlab import models, studies
from scenlab.sampling.distributions.marginals import entries_of, from_scipy
from scenlab.sampling.distributions.notation import marginal

# Without 0: where a distribution function is exactly 1/2, rounding decides the median.
FAR = np.linspace(-20, 20, 160)


@pytest.mark.parametrize(
    "law",
    [
        stats.invgauss(0.15),
        stats.invgauss(0.001, scale=1e6),
        stats.alpha(3.5),
        stats.f(29, 18),
        stats.pearson3(-2),
        stats.poisson(1e6),
        stats.geom(0.5),
        stats.yulesimon(11),
        stats.betanbinom(5, 3, 3),
    ],
    ids=lambda law: law.dist.name,
)
def test_quantiles_rise_and_never_pass_the_true_ones(law):
    values = marginal(law).from_normal(FAR)
    assert np.isfinite(values).all()
    assert (np.diff(values) >= 0).all()
    assert values[0] >= law.support()[0]
    sound = np.abs(FAR) <= 3
    assert values[sound] == pytest.approx(law.ppf(special.ndtr(FAR[sound])))
    if law.dist.name == "invgauss":
        assert min(law.cdf(values[0]), law.sf(values[-1])) >= (1 - 1e-6) * special.ndtr(-20)


@pytest.mark.parametrize("power", [2.1, 3.2, 6.6])
def test_zipfs_far_quantiles_agree_with_the_zeta_function(power):
    z = np.array([-3, 0.5, 2, 4, 5.2, 6, 7])
    counts, chances = marginal(stats.zipf(power)).from_normal(z), special.ndtr(-z)
    at_least, beyond = (special.zeta(power, counts + k) / special.zeta(power) for k in (0, 1))
    assert (beyond <= chances * (1 + 1e-5)).all()
    assert (at_least >= chances * (1 - 1e-5)).all()


def test_a_shifted_count_keeps_scipys_values_and_can_be_truncated():
    law, u = stats.logser(0.9, loc=-3), np.linspace(0.001, 0.999, 50)
    assert marginal(law).from_unit(u).tolist() == law.ppf(u).tolist()
    values = np.array([-5, -2, -1.5, 0, 7.2])
    assert marginal(law).cdf(values) == pytest.approx(law.cdf(values))
    assert marginal(law).cdf(np.array([-np.inf, np.inf])) == pytest.approx([0, 1])


@pytest.mark.parametrize("law", [stats.invgauss(0.15, scale=100), stats.zipf(4)])
def test_a_newsvendor_is_certified_at_its_quantile(law):
    stock, demand = cp.Variable(nonneg=True), cp.Parameter()
    stages = [cp.Problem(cp.Minimize(stock)), cp.Problem(cp.Minimize(20 * cp.pos(demand - stock)))]
    model = models.from_stages(stages, {demand: law})

    def cost(x):
        return x + 20 * (law.mean() - x + law.expect(lambda d: np.maximum(x - d, 0), ub=np.ceil(x)))

    assert marginal(law).mean() == pytest.approx(law.mean())
    found = studies.certify(model, seed=1)
    assert found.certified
    assert cost(found.x[0]) - cost(law.ppf(0.95)) <= found.gap_bound


def test_a_vector_of_chances_is_one_poisson_binomial():
    stock, outages = cp.Variable(nonneg=True), cp.Parameter()
    stages = [cp.Problem(cp.Minimize(stock)), cp.Problem(cp.Minimize(cp.pos(outages - stock)))]
    model = models.from_stages(stages, {outages: stats.poisson_binom([0.1, 0.5])})
    assert model.distribution.enumerate()[1] == pytest.approx([0.45, 0.5, 0.05])


class Ramp(stats.rv_continuous):
    def _cdf(self, x):
        return x**2


class Tries(stats.rv_discrete):
    def _pmf(self, k):
        return 0.1 * 0.9**k


@pytest.mark.parametrize(
    ("own", "known"),
    [(Ramp(a=0, b=1)(scale=30), stats.beta(2, 1, scale=30)), (Tries(), stats.geom(0.1, loc=-1))],
)
def test_a_family_of_ones_own_gives_the_known_quantiles(own, known):
    z = np.array([-3, 0.1, 2, 6])
    assert marginal(own).from_normal(z) == pytest.approx(known.isf(special.ndtr(-z)))


def test_a_count_without_a_least_value():
    law, z = stats.skellam(30, 10), np.array([-7, -1, 0.1, 4, 7])
    counts = marginal(law).from_normal(z)
    assert (law.cdf(counts - 1) < special.ndtr(z)).all()
    assert (law.sf(counts) <= special.ndtr(-z)).all()


@pytest.mark.parametrize("shift", [0.1, 0.3, -2.7, 1e3 + 0.1])
@pytest.mark.parametrize(
    ("family", "shapes"),
    [(stats.randint, (0, 8)), (stats.binom, (20, 0.3)), (stats.poisson, (4,)), (stats.zipf, (4,))],
)
def test_a_count_moved_by_a_fraction_keeps_its_probabilities(family, shapes, shift):
    count, moved = family(*shapes), from_scipy(family(*shapes, loc=shift))
    whole, u = np.arange(1.0, 8), np.random.default_rng(0).random(50)
    assert moved.from_unit(u) == pytest.approx(count.ppf(u) + shift)
    assert moved.cdf(whole + shift) == pytest.approx(count.cdf(whole))
    assert moved.cdf(np.nextafter(whole + shift, -np.inf)) == pytest.approx(count.cdf(whole - 1))
    assert moved.mean() == pytest.approx(count.mean() + shift)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="This SciPy has no newer counts.")
@pytest.mark.parametrize(
    ("family", "given"),
    [
        (stats.poisson, {"mu": 4.0}),
        (stats.poisson, {"mu": np.array([4.0, 300])}),
        (stats.nbinom, {"n": 5, "p": 0.3}),
        (stats.geom, {"p": 0.2}),
    ],
)
def test_a_count_of_the_newer_kind_has_the_mean_and_tails_of_the_classic_one(family, given):
    newer, classic = stats.make_distribution(family)(**given), family(**given)
    z = np.array([-6, -1, 0.5, 4, 6, 7])
    for new, old in zip(np.ravel(entries_of(newer)), np.ravel(entries_of(classic)), strict=True):
        assert from_scipy(new).mean() == pytest.approx(old.mean(), rel=1e-9)
        assert from_scipy(new).from_normal(z) == pytest.approx(from_scipy(old).from_normal(z))
