"""A mean-CVaR portfolio in the form of Rockafellar and Uryasev, with numbers of our own.

The returns are elliptical, so any portfolio's loss is its mean plus its standard deviation times
one standard variable. That gives its CVaR in closed form.
"""

# cvxpy's annotations allow a comparison to be a bool.
# pyright: reportArgumentType=false

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, stats

from ...core.arrays import Array
from ..base import Model, Truth
from ..cvx.reader import from_stages

RETURNS = ("normal", "student-t")
_FREEDOM = 5
# The squared scale at which Student's t has a variance of 1.
_UNIT_VARIANCE = (_FREEDOM - 2) / _FREEDOM
_SECTORS = 4


def build(*, assets: int = 20, returns: str = "normal") -> Model:
    """Divide a fund among assets before their returns are known; judge the loss by its CVaR."""
    import cvxpy as cp

    share = cp.Variable(assets, name="share", nonneg=True)
    investing = cp.Problem(cp.Minimize(0), [cp.sum(share) == 1])

    gain, loss = cp.Parameter(assets, name="return"), cp.Variable(name="loss")
    settling = cp.Problem(cp.Minimize(loss), [(loss >= -gain @ share).set_label("account")])

    mean, covariance = _moments(assets)
    law = (
        stats.multivariate_normal(mean, covariance)
        if returns == "normal"
        else stats.multivariate_t(mean, _UNIT_VARIANCE * covariance, df=_FREEDOM)
    )
    model = from_stages([investing, settling], {gain: law}, name="portfolio")
    exact = _ClosedForm(mean, covariance, returns)
    best = exact.best_decision(0.0, 0.5)
    truth = Truth(
        exact.expected_cost(best),
        tuple(best.tolist()),
        "closed form",
        exact.expected_cost,
        exact.cvar,
        exact.best_decision,
    )
    return replace(model, truth=truth)


def _moments(assets: int) -> tuple[Array, Array]:
    """Of the returns in percent. A higher mean comes with more exposure to the market."""
    each = np.arange(assets)
    market, same_sector = np.linspace(4, 16, assets), (each[:, None] - each) % _SECTORS == 0
    # Multiples of the golden ratio spread the assets' own risks evenly, and unrelated to the means.
    own = 9 + 10 * (each * (math.sqrt(5) - 1) / 2 % 1)
    return np.linspace(2, 9, assets), np.outer(market, market) + 25 * same_sector + np.diag(own**2)


@dataclass(frozen=True, eq=False)
class _ClosedForm:
    mean: Array
    covariance: Array
    returns: str

    def expected_cost(self, x: Array) -> float:
        return float(-self.mean @ x)

    def cvar(self, x: Array, level: float) -> float:
        deviation = math.sqrt(x @ self.covariance @ x)
        return self.expected_cost(x) + self._standard_cvar(level) * deviation

    def best_decision(self, risk: float, level: float) -> Array:
        count, weight = len(self.mean), risk * self._standard_cvar(level)
        if not weight:
            return np.eye(count)[np.argmax(self.mean)]

        def with_gradient(x: Array) -> tuple[float, Array]:
            deviation = math.sqrt(x @ self.covariance @ x)
            gradient = weight * self.covariance @ x / deviation - self.mean
            return weight * deviation + self.expected_cost(x), gradient

        return optimize.minimize(
            with_gradient,
            np.full(count, 1 / count),
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * count,
            constraints=optimize.LinearConstraint(np.ones(count), 1, 1),
            options={"ftol": 1e-12, "maxiter": 1000},
        ).x

    def _standard_cvar(self, level: float) -> float:
        """The CVaR of a loss with mean 0 and variance 1."""
        if self.returns == "normal":
            return float(stats.norm.pdf(stats.norm.ppf(level))) / (1 - level)
        quantile = stats.t.ppf(level, _FREEDOM)
        above = stats.t.pdf(quantile, _FREEDOM) * (_FREEDOM + quantile**2) / (_FREEDOM - 1)
        return math.sqrt(_UNIT_VARIANCE) * float(above) / (1 - level)
