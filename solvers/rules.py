"""The best parameters of a decision rule on a sample: Rush's string form."""

import numpy as np
from scipy import optimize

from ..models.rule import RuleModel
from ..sampling.arrays import Array
from ..sampling.errors import InputError
from ..sampling.integrand import Integrand
from ..sampling.pointsets.sobol import Sobol
from ..sampling.progress import publish
from .risk import Risk
from .tree import Outcomes

STARTS = 4
_CANDIDATES = 32


def solve_rule(model: RuleModel, outcomes: Outcomes, risk: Risk) -> tuple[float, Array]:
    """The objective need not be concave, so local searches start from several good candidates."""
    if not model.parameters:
        raise InputError(
            f"{model.name} is a plain function with no decision, so there is nothing to solve."
        )

    def cost(x: Array) -> float:
        performance = Integrand(lambda rows: model.performance(x, rows), model.distribution)
        return risk.of(model.sign * performance(outcomes.values), outcomes.weights)

    unit = Sobol().points(_CANDIDATES, len(model.parameters), np.random.default_rng(0))
    candidates = [_feasible(model, model.lower + u * (model.upper - model.lower)) for u in unit]
    costs = np.array([cost(x) for x in candidates])
    scale = float(np.median(costs) - costs.min()) or 1.0
    total = (
        []
        if model.total is None
        else [optimize.LinearConstraint(np.ones(len(model.lower)), model.total, model.total)]
    )
    ranked = np.argsort(costs)
    found = [candidates[ranked[0]]]
    # Every other one of the best half, so that the starts do not all sit in one valley.
    for done, start in enumerate(ranked[: _CANDIDATES // 2 : _CANDIDATES // 2 // STARTS]):
        publish(done / STARTS, "Searching from several starts")
        search = optimize.minimize(
            lambda x: cost(x) / scale,
            candidates[start],
            method="SLSQP",
            bounds=np.column_stack([model.lower, model.upper]),
            constraints=total,
            options={"ftol": 1e-9, "maxiter": 200},
        )
        found.append(_feasible(model, search.x))
    best = min(found, key=cost).round(12)
    return cost(best), best


def _feasible(model: RuleModel, x: Array) -> Array:
    """The nearest point within the bounds that has the right sum."""
    x = np.clip(x, model.lower, model.upper)
    if model.total is None or abs(x.sum() - model.total) < 1e-12:
        return x
    low, high = float((model.lower - x).min()), float((model.upper - x).max())
    for _ in range(60):
        middle = (low + high) / 2
        short = np.clip(x + middle, model.lower, model.upper).sum() < model.total
        low, high = (middle, high) if short else (low, middle)
    return np.clip(x + high, model.lower, model.upper)
