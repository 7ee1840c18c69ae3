"""The best parameters of a decision rule on a sample: Rush's string form."""

import numpy as np
from scipy import optimize

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.progress import publish
from ...models.base import Model
from ...models.rule import RuleModel
from ...models.stage import Stage
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.integrand import Integrand
from ...sampling.pointsets.sobol import Sobol
from ..forms.cvar import MeanCVaR
from .base import Backend, Method, Optimum

STARTS = 4
_CANDIDATES = 32


class RuleBackend(Backend):
    model: RuleModel
    is_global = False

    def __init__(self, model: RuleModel) -> None:
        self.model, self.stage_count = model, 2 if model.parameters else 1
        stage = Stage.of(model.parameters, 0, lower=model.lower, upper=model.upper)
        if model.total is not None:
            stage = stage.with_rows(
                ["sum"], np.ones((1, len(model.lower))), model.total, model.total
            )
        self.stages = (stage,)

    @classmethod
    def accepts(cls, model: Model) -> bool:
        return isinstance(model, RuleModel)

    def costs(self, x: Array, scenarios: Array) -> Array:
        return self.model.performance(x, scenarios)

    def _optimum(self, outcomes: ScenarioSet, how: Method, start: Array | None) -> Optimum:
        if how.name != "auto" or how.solver is not None:
            raise InputError(
                f"{self.model.name} is simulated, not a linear program: use the method auto."
            )
        note = f"This is the best of {STARTS} local searches; a better decision may exist."
        return Optimum(*_multistart(self.model, outcomes, how.risk), "multistart", notes=(note,))


def _multistart(model: RuleModel, outcomes: ScenarioSet, risk: MeanCVaR) -> tuple[float, Array]:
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
    total = np.clip(model.total, model.lower.sum(), model.upper.sum())
    low, high = 2 * float((model.lower - x).min()), 2 * float((model.upper - x).max())
    shift = optimize.brentq(
        lambda by: np.clip(x + by, model.lower, model.upper).sum() - total,
        low,
        high,
        xtol=1e-16 * (high - low),
    )
    return np.clip(x + shift, model.lower, model.upper)
