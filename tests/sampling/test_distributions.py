import numpy as np
import pytest
from scipy import stats

from scenlab import sampling
from scenlab.sampling import Distribution, InputError
from scenlab.sampling.distributions.notation import marginal
from support import SIGMAS

LEVELS = np.array([1e-6, 0.01, 0.3, 0.5, 0.9, 0.9999])


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("normal(100, 20)", stats.norm(100, 20)),
        ("lognormal(median=3, sigma=0.5)", stats.lognorm(0.5, scale=3)),
        ("uniform(-1, 3)", stats.uniform(-1, 4)),
        ("triangular(1, 2, 5)", stats.triang(0.25, 1, 4)),
        ("gamma(2, 3)", stats.gamma(2, scale=3)),
        ("beta(2, 5, 10, 20)", stats.beta(2, 5, 10, 10)),
        ("student(4, 1, 2)", stats.t(4, 1, 2)),
        ("truncated(normal(1, 2), 0, inf)", stats.truncnorm(-0.5, np.inf, 1, 2)),
        ("truncated(lognormal(1, 1), 0, 2)", None),
    ],
)
def test_text_gives_scipys_quantiles(text, reference):
    expected = (
        reference.ppf(LEVELS)
        if reference
        else stats.lognorm(1).ppf(LEVELS * stats.lognorm(1).cdf(2))
    )
    assert marginal(text).from_unit(LEVELS) == pytest.approx(expected, rel=1e-5, abs=1e-9)
    assert marginal(text).from_normal(stats.norm.ppf(LEVELS)) == pytest.approx(
        expected, rel=1e-5, abs=1e-9
    )


def test_a_mixture_inverts_its_own_distribution_function():
    values = marginal("mixture([0.7, 0.3], normal(0, 1), gamma(5, 4))").from_unit(LEVELS)
    assert 0.7 * stats.norm.cdf(values) + 0.3 * stats.gamma.cdf(
        values, 5, scale=4
    ) == pytest.approx(LEVELS, rel=1e-6)


def test_far_tails_keep_their_digits():
    z = np.array([-15.0, 15.0])
    assert marginal(stats.norm(2, 3)).from_normal(z) == pytest.approx(2 + 3 * z)


def test_scipys_count_distributions_are_finite_where_they_can_be():
    joint = Distribution.independent(
        {"a": stats.binom(3, 0.5), "b": "discrete([5, 1], [0.25, 0.75])"}
    )
    values, weights = joint.enumerate()
    assert joint.size == 8
    assert weights @ values == pytest.approx([1.5, 2])
    assert Distribution.independent({"a": stats.poisson(3)}).size is None
    assert marginal(stats.Normal(mu=1, sigma=2)).mean() == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("normal(0, -1)", "sd must be a number above 0"),
        ("nromal(0, 1)", "did you mean normal"),
        ("normal(0)", r"Write it as normal\(mean, sd\)"),
        ("uniform(3, 1)", "high must be"),
        ("discrete([1, 2], [0.5, 0.6])", "sum to 1.1"),
        ("truncated(normal(0, 1), 50, 60)", "next to no mass"),
        ("truncated(discrete([1, 2]), 5, 6)", "at least one outcome"),
        ("__import__('os').getcwd()", "Cannot read"),
        ("normal(1, 9**9**9)", "a number was expected"),
        ("normal(-inf, 1)", "mean must be a number"),
        ("(" * 500, "Cannot read"),
    ],
)
def test_bad_text_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        marginal(text)


@pytest.mark.parametrize("factor", ["pca", "cholesky"])
def test_a_copula_keeps_the_marginals_and_gives_the_rank_correlation(factor):
    joint = Distribution.independent({"a": "lognormal(1, 1)", "b": "uniform(0, 1)"}).correlated(
        0.7, factor
    )
    values = joint.from_unit(sampling.points("mc", 20_000, 2, seed=1))
    assert stats.kstest(values[:, 0], stats.lognorm(1).cdf).pvalue > 1e-5
    assert stats.spearmanr(values).statistic == pytest.approx(
        6 / np.pi * np.arcsin(0.35), abs=SIGMAS / np.sqrt(20_000)
    )


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (-0.9, "not positive semidefinite"),
        ([[1, 0], [0, 1]], "3 × 3"),
        (2 * np.eye(3), "ones on its diagonal"),
        (1.5, "between -1 and 1"),
    ],
)
def test_impossible_correlations_are_refused(matrix, message):
    with pytest.raises(InputError, match=message):
        Distribution.independent(dict.fromkeys("abc", "normal(0, 1)")).correlated(matrix)


@pytest.mark.parametrize("factor", ["pca", "cholesky"])
def test_arma_has_the_covariance_of_its_recursion(factor):
    a, b1, periods = np.array([[0.9, 0], [0.2, 0.7]]), np.array([[3, 0], [0.3, 0.8]]), 6
    shocks = np.eye(2 * periods).reshape(periods, 2, -1)
    states = [b1 @ shocks[0]]
    for t in range(1, periods):
        states.append(a @ states[-1] + b1 @ shocks[t] + 0.3 * b1 @ shocks[t - 1])
    loadings = np.array(states).transpose(1, 0, 2).reshape(2 * periods, -1)
    ours = sampling.arma("dp", np.zeros((2, periods)), a, b1, 0.3 * b1, factor=factor).from_normal(
        np.eye(2 * periods)
    )
    assert ours.T @ ours == pytest.approx(loadings @ loadings.T, abs=1e-6)
    if factor == "pca":
        assert np.square(ours).sum(axis=1) == pytest.approx(np.linalg.svd(loadings)[1] ** 2)
    else:
        assert not np.tril(ours, -1).any()


def test_a_replaced_variable_keeps_its_place_in_the_copula():
    joint = Distribution.independent({"a": "normal(0, 1)", "b": "normal(0, 1)"}).correlated(
        1.0, "cholesky"
    )
    values = joint.replaced({"b": "uniform(0, 1)"}).from_unit(
        sampling.points("sobol", 16, 2, seed=1)
    )
    assert values[:, 1] == pytest.approx(stats.norm.cdf(values[:, 0]), abs=1e-3)


def test_an_atom_amid_a_mixture_is_found_without_a_search(monkeypatch):
    mixed = marginal("mixture([0.5, 0.5], normal(0, 1), discrete([0], [1]))")
    calls, cdf = [], mixed.cdf
    monkeypatch.setattr(mixed, "cdf", lambda values: calls.append(1) or cdf(values))
    found = mixed.from_unit(np.array([0.1, 0.3, 0.5, 0.75, 0.9]))
    assert found == pytest.approx(stats.norm.ppf([0.2, 0.5, 0.5, 0.5, 0.8]), abs=1e-12)
    assert len(calls) < 100
