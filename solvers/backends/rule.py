"""The best parameters of a decision rule on a sample: Rush's string form."""

from collections.abc import Callable, Iterator
from typing import Any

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
from ..execution.limits import Limits
from ..result import Optimum, Status
from ..risk import RiskMeasure
from ..tolerances import ACCURACY, CLOSED_GAP, ROUNDING, TIGHT, TINY
from .base import Backend, Method

STARTS = 4
_CANDIDATES = 32
_ZOOMS = 10.0 ** -np.arange(1.5, 20, 1.5)
_LENGTHS, _MOST_SWEEPS = 2.0 ** -np.arange(2, 11), 8


class RuleBackend(Backend):
    model: RuleModel
    is_global, simulated = False, True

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

    def solved(self, outcomes: ScenarioSet, how: Method, start: Array | None = None) -> Optimum:
        if how.name != "auto" or how.solver is not None:
            raise InputError(
                f"{self.model.name} is simulated, not a linear program: use the method auto."
            )
        note = f"This is the best of {STARTS} local searches; a better decision may exist."
        value, x = _multistart(self.model, outcomes, how.risk, how.limits)
        return Optimum(value, -np.inf, x, Status.FEASIBLE, notes=(note,), method="multistart")

    def subsamples(self, outcomes: ScenarioSet) -> Iterator[ScenarioSet]:
        """None, since a local search has a decision from its start."""
        return iter(())


def _multistart(
    model: RuleModel, outcomes: ScenarioSet, risk: RiskMeasure, limits: Limits
) -> tuple[float, Array]:
    """The objective need not be concave, so local searches start from several good candidates."""
    if not model.parameters:
        raise InputError(
            f"{model.name} is a plain function with no decision, so there is nothing to solve."
        )

    def cost(x: Array) -> float:
        performance = Integrand(lambda rows: model.performance(x, rows), model.distribution)
        return risk.value(model.sign * performance(outcomes.values), outcomes.weights)

    span, origin = model.upper - model.lower, np.clip(0, model.lower, model.upper)
    unit = Sobol().points(_CANDIDATES, len(span), np.random.default_rng(0))
    wide = model.lower + unit * span
    # Bounds may be far wider than the region that matters, which is then most likely near 0.
    near = origin + (wide[: len(_ZOOMS)] - origin) * _ZOOMS[:, None]
    candidates = [_feasible(model, x) for x in (*wide, *near)]
    costs = np.array([cost(x) for x in candidates])
    ranked, spread = (
        np.argsort(costs[:_CANDIDATES]),
        float(np.median(costs[:_CANDIDATES]) - costs.min()),
    )
    found = [candidates[int(np.argmin(costs))]]
    # Every other one of the best half, so that the starts do not all sit in one valley.
    for done, start in enumerate(ranked[: _CANDIDATES // 2 : _CANDIDATES // 2 // STARTS]):
        if limits.expired:
            break
        publish(done / STARTS, "Searching from several starts")
        found.append(_descent(model, cost, candidates[start], span, spread, limits))
        if cost(found[-1]) >= costs[start]:
            found.append(_compass(model, cost, candidates[start], span, limits))
    best, steps = min(found, key=cost), span
    for zoom in _ZOOMS[1::2]:
        # Steps of the size of the bounds cannot resolve a solution that is much smaller.
        steps = np.minimum(span, np.maximum(np.abs(best - origin), span * zoom))
        least, nudged = cost(best), (_feasible(model, best + by * steps) for by in (-0.3, 0.3))
        spread = max(abs(cost(x) - least) for x in nudged)
        best = min(best, _descent(model, cost, best, steps, spread, limits), key=cost)
        if (span * zoom <= np.abs(best - origin)).all() or limits.expired:
            break
    best = _compass(model, cost, best, steps, limits)
    return cost(best), best


def _compass(
    model: RuleModel, cost: Callable[[Array], float], x: Array, steps: Array, limits: Limits
) -> Array:
    """A search by ever shorter steps along each axis, for a cost whose jumps no slope shows."""
    least, moves = cost(x), np.vstack([np.diag(steps), -np.diag(steps)])
    for length in _LENGTHS:
        for _ in range(_MOST_SWEEPS):
            before = least
            for move in moves:
                if limits.expired:
                    return x
                trial = _feasible(model, x + length * move)
                if (trial != x).any() and (value := cost(trial)) < least - CLOSED_GAP * abs(least):
                    x, least = trial, value
            if least == before:
                break
    return x


def _descent(
    model: RuleModel,
    cost: Callable[[Array], float],
    start: Array,
    steps: Array,
    spread: float,
    limits: Limits,
) -> Array:
    """A local search, in units in which a step is about 1 and changes the cost by about 1."""
    steps, base = np.where(steps > 0, steps, 1.0), cost(start)

    def at(z: Array) -> Array:
        return np.clip(start + steps * z, model.lower, model.upper)

    def stop_if_late(intermediate_result: Any) -> None:
        if limits.expired:
            raise StopIteration

    same_sum = optimize.LinearConstraint(steps / steps.max(), 0, 0)
    search = optimize.minimize(
        lambda z: (cost(at(z)) - base) / (spread or 1.0),
        np.zeros(len(start)),
        method="SLSQP",
        bounds=np.column_stack([model.lower - start, model.upper - start]) / steps[:, None],
        constraints=[] if model.total is None else [same_sum],
        callback=stop_if_late,
        options={"ftol": TIGHT, "maxiter": 200, "eps": ACCURACY},
    )
    return _feasible(model, at(search.x))


def _feasible(model: RuleModel, x: Array) -> Array:
    """The nearest point within the bounds that has the right sum."""
    x = np.clip(x, model.lower, model.upper)
    if model.total is None or abs(x.sum() - model.total) <= ROUNDING / 100 * np.abs(x).sum():
        return x
    total = np.clip(model.total, model.lower.sum(), model.upper.sum())
    low, high = 2 * float((model.lower - x).min()), 2 * float((model.upper - x).max())
    shift = optimize.brentq(
        lambda by: np.clip(x + by, model.lower, model.upper).sum() - total,
        low,
        high,
        xtol=TINY,
        maxiter=2000,
    )
    return np.clip(x + shift, model.lower, model.upper)
