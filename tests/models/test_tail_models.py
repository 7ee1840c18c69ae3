"""The closed forms of `portfolio` and `outages`, against quadrature, simulation and other solvers."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, stats

from scenlab import models, solvers

RISKS = [(0, 0.95), (0.5, 0.9), (1, 0.99), (1, 0.9999)]


def standard_cvar(returns, level):
    law = stats.norm() if returns == "normal" else stats.t(5)
    return law.expect(lb=law.ppf(level), conditional=True) / law.std()


def moments(assets):
    """From the normal model's distribution, which is linear in its normal coordinates."""
    distribution = models.load("portfolio", assets=assets).distribution
    mean = distribution.from_normal(np.zeros((1, assets)))[0]
    loadings = distribution.from_normal(np.eye(assets)) - mean
    return mean, loadings


@pytest.mark.parametrize("assets", [2, 20, 100])
@pytest.mark.parametrize("returns", ["normal", "student-t"])
def test_the_portfolios_optimum_is_that_of_a_cone_program(returns, assets):
    truth = models.load("portfolio", assets=assets, returns=returns).truth
    (mean, loadings), x = moments(assets), cp.Variable(assets, nonneg=True)
    for risk, level in RISKS:
        cost = -mean @ x + risk * standard_cvar(returns, level) * cp.norm(loadings @ x)
        least = cp.Problem(cp.Minimize(cost), [cp.sum(x) == 1]).solve(cp.SCS, eps=1e-10)
        best = truth.best_decision(risk, level)
        found = (1 - risk) * truth.expected_cost(best) + risk * truth.cvar(best, level)
        assert found == pytest.approx(least, rel=1e-7)
    assert truth.objective == pytest.approx(-mean.max())
    assert truth.x == pytest.approx(np.eye(assets)[mean.argmax()])


@pytest.mark.parametrize(
    ("name", "options", "x"),
    [
        ("portfolio", {}, np.arange(20) / 190),
        ("portfolio", {"returns": "student-t"}, np.arange(20) / 190),
        ("outages", {}, np.linspace(45, 65, 10)),
    ],
)
def test_the_formulas_give_the_costs_of_the_models_own_scenarios(name, options, x):
    model, n = models.load(name, **options), 2**17
    costs = solvers.recourse(model, x, model.sample(n, "mc", seed=1)).values
    assert costs.mean() == pytest.approx(
        model.truth.expected_cost(x), abs=4.5 * costs.std() / n**0.5
    )
    for level in (0.5, 0.99):
        threshold = np.quantile(costs, level)
        terms = threshold + np.maximum(costs - threshold, 0) / (1 - level)
        assert terms.mean() == pytest.approx(
            model.truth.cvar(x, level), abs=4.5 * terms.std() / n**0.5
        )


@pytest.mark.parametrize(("risk", "level"), RISKS)
def test_the_optimum_of_outages_is_that_of_a_joint_search_with_the_threshold(risk, level):
    model = models.load("outages")
    truth, prices, out = model.truth, np.linspace(1.18, 1, 10), np.linspace(0.003, 0.012, 10)
    states = np.array(list(itertools.product((0, 1), repeat=10)))
    chances = stats.bernoulli(1 - out).pmf(states).prod(axis=1)

    def excess(supply):
        short = 500 - supply
        return (
            1500 * chances @ (short * stats.norm.cdf(short / 20) + 20 * stats.norm.pdf(short / 20))
        )

    def total(v):
        x, threshold = v[:10], v[10]
        cvar = 1500 * threshold + excess(states @ x + threshold) / (1 - level)
        return np.log(prices @ x + (1 - risk) * excess(states @ x) + risk * cvar)

    limits = {"bounds": [(0, 800)] * 11, "options": {"ftol": 1e-15, "gtol": 1e-10}}
    least = np.exp(optimize.minimize(total, [80] * 10 + [0], jac="3-point", **limits).fun)
    best = truth.best_decision(risk, level)
    later = (1 - risk) * truth.expected_cost(best) + risk * truth.cvar(best, level)
    assert prices @ best + later == pytest.approx(least, rel=1e-8)
    if not risk:
        assert truth.objective == pytest.approx(least, rel=1e-8)
        assert truth.x == pytest.approx(best)
