"""An insurer in the form of Rush, Mulvey, Mitchell and Willemain, with numbers of our own."""

import math
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...sampling.distributions.distribution import Distribution, equicorrelation
from ...sampling.distributions.joint import Correlated, Part, Variable
from ...sampling.distributions.marginals import Lognormal
from ..rule import RuleModel, decision_rule

_ASSETS = "ABCDE"
_LOG_MEANS = (0.06, 0.09, 0.07, 0.10, 0.12)
_LOG_DEVIATIONS = np.array([0.03, 0.08, 0.09, 0.16, 0.18])
_YEARS = 5


def build() -> RuleModel:
    """Choose a fixed mix of five assets against claims that are rarely ruinous: 30 variables."""
    covariance = equicorrelation(5, 0.3) * np.outer(_LOG_DEVIATIONS, _LOG_DEVIATIONS)
    growth = list(map(Lognormal, _LOG_MEANS, _LOG_DEVIATIONS))
    parts: list[Part] = []
    for year in range(1, _YEARS + 1):
        names = [f"growth {asset}{year}" for asset in _ASSETS]
        parts.append(Correlated(names, growth, covariance, label=f"year {year}"))
        parts.append(Variable(f"claims {year}", Lognormal(math.log(0.10), 0.8, -0.22)))
    bounds = dict.fromkeys(_ASSETS, (0.0, 1.0))
    rule = decision_rule(
        _utility, Distribution(parts), bounds, total=1, maximise=True, name="insurer"
    )
    return replace(rule, example=(0.4, 0.4, 0, 0, 0.2))


def _utility(mix: Array, scenarios: Array) -> Array:
    wealth = np.ones(len(scenarios))
    for year in np.split(scenarios, _YEARS, axis=1):
        # Ruin is final. Without this floor the mean utility would be −∞.
        wealth = np.maximum(wealth * (year[:, :-1] @ mix) - year[:, -1], 0) * (wealth > 0)
    gain = wealth - 1
    return gain - 10 * np.exp(-4 * gain)
