"""The best parameters of a decision rule on a sample, by local searches from several starts.

This is the string form of Rush, Mulvey, Mitchell and Willemain (Stratified filtered sampling in
stochastic optimization). Its cost need not be convex or smooth. Each search is by sequential
quadratic programming (SciPy's SLSQP), and where that makes no progress by compass search (Kolda,
Lewis and Torczon, Optimization by direct search, 2003).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, cast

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
from ..result import Optimum, Status
from ..tolerances import ACCURACY, CLOSED_GAP, ROUNDING, TIGHT, TINY
from .base import Backend, Method

STARTS = 4
_CANDIDATES = 32
# The shares of the bounds' width at which a solution near 0 is sought.
_SCALES = 10.0 ** -np.arange(1.5, 20, 1.5)
# Compass search halves its step down to a thousandth of the range, with a few sweeps at each.
_STEP_LENGTHS, _MOST_SWEEPS = 2.0 ** -np.arange(2, 11), 8


class RuleBackend(Backend):
    model: RuleModel
    is_global, simulated = False, True

    def __init__(self, model: RuleModel) -> None:
        self.model, self.stage_count = model, 2 if model.parameters else 1
        stage = Stage.of(model.parameters, 0, lower=model.lower, upper=model.upper)
        if model.total is not None:
            ones = np.ones((1, len(model.lower)))
            stage = stage.with_rows(["sum"], ones, model.total, model.total)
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
        if not self.model.parameters:
            raise InputError(
                f"{self.model.name} is a plain function with no decision, so there is nothing to solve."
            )
        note = f"This is the best of {STARTS} local searches; a better decision may exist."
        value, x = _Search(self.model, outcomes, how).multistart()
        return Optimum(value, -np.inf, x, Status.FEASIBLE, notes=(note,), method="multistart")

    def subsamples(self, outcomes: ScenarioSet) -> Iterator[ScenarioSet]:
        """None, since a local search has a decision from its start."""
        return iter(())


@dataclass(frozen=True)
class _Search:
    model: RuleModel
    outcomes: ScenarioSet
    how: Method

    def cost(self, x: Array) -> float:
        model, outcomes = self.model, self.outcomes
        performance = Integrand(lambda rows: model.performance(x, rows), model.distribution)
        return self.how.risk.value(model.sign * performance(outcomes.values), outcomes.weights)

    def multistart(self) -> tuple[float, Array]:
        """The least cost and its x, from local searches that start at good Sobol points."""
        model, cost, limits = self.model, self.cost, self.how.limits
        span, origin = model.upper - model.lower, np.clip(0, model.lower, model.upper)
        unit = Sobol().points(_CANDIDATES, len(span), np.random.default_rng(0))
        wide = model.lower + unit * span
        # Bounds may be far wider than the region that matters, which is then most likely near 0.
        near = origin + (wide[: len(_SCALES)] - origin) * _SCALES[:, None]
        candidates = [_projected(model, x) for x in (*wide, *near)]
        costs = np.array([cost(x) for x in candidates])
        ranked = np.argsort(costs[:_CANDIDATES])
        spread = float(np.median(costs[:_CANDIDATES]) - costs.min())
        found = [candidates[int(np.argmin(costs))]]
        # The starts are spaced over the better half, so that they reach different local minima.
        for done, start in enumerate(ranked[: _CANDIDATES // 2 : _CANDIDATES // 2 // STARTS]):
            if limits.expired:
                break
            publish(done / STARTS, "Searching from several starts")
            found.append(self.slsqp(candidates[start], span, spread))
            if cost(found[-1]) >= costs[start]:
                found.append(self.compass(candidates[start], span))
        best, steps = min(found, key=cost), span
        for scale in _SCALES[1::2]:
            # Steps of the size of the bounds cannot resolve a solution that is much smaller.
            steps = np.minimum(span, np.maximum(np.abs(best - origin), span * scale))
            least, nearby = cost(best), (_projected(model, best + by * steps) for by in (-0.3, 0.3))
            spread = max(abs(cost(x) - least) for x in nearby)
            best = min(best, self.slsqp(best, steps, spread), key=cost)
            if (span * scale <= np.abs(best - origin)).all() or limits.expired:
                break
        best = self.compass(best, steps)
        return cost(best), best

    def compass(self, x: Array, steps: Array) -> Array:
        """Ever shorter steps along each axis. It needs no gradient, so the cost may have jumps."""
        cost = self.cost
        least, moves = cost(x), np.vstack([np.diag(steps), -np.diag(steps)])
        for length in _STEP_LENGTHS:
            for _ in range(_MOST_SWEEPS):
                before = least
                for move in moves:
                    if self.how.limits.expired:
                        return x
                    trial = _projected(self.model, x + length * move)
                    enough = least - CLOSED_GAP * abs(least)
                    if (trial != x).any() and (value := cost(trial)) < enough:
                        x, least = trial, value
                if least == before:
                    break
        return x

    def slsqp(self, start: Array, steps: Array, spread: float) -> Array:
        """A local search, with x measured in `steps` and the cost in `spread`."""
        model, steps, base = self.model, np.where(steps > 0, steps, 1.0), self.cost(start)

        def at(z: Array) -> Array:
            return np.clip(start + steps * z, model.lower, model.upper)

        def stop_if_late(intermediate_result: Any) -> None:
            if self.how.limits.expired:
                raise StopIteration

        same_sum = optimize.LinearConstraint(steps / steps.max(), 0, 0)
        search = optimize.minimize(
            lambda z: (self.cost(at(z)) - base) / (spread or 1.0),
            np.zeros(len(start)),
            method="SLSQP",
            bounds=np.column_stack([model.lower - start, model.upper - start]) / steps[:, None],
            constraints=[] if model.total is None else [same_sum],
            callback=stop_if_late,
            options={"ftol": TIGHT, "maxiter": 200, "eps": ACCURACY},
        )
        return _projected(model, at(search.x))


def _projected(model: RuleModel, x: Array) -> Array:
    """The Euclidean projection of x onto the bounds and, if there is one, the required sum."""
    x = np.clip(x, model.lower, model.upper)
    if model.total is None or abs(x.sum() - model.total) <= ROUNDING / 100 * np.abs(x).sum():
        return x
    total = np.clip(model.total, model.lower.sum(), model.upper.sum())
    low, high = 2 * float((model.lower - x).min()), 2 * float((model.upper - x).max())

    def shifted(by: float) -> Array:
        return np.clip(x + by, model.lower, model.upper)

    by = optimize.brentq(lambda by: shifted(by).sum() - total, low, high, xtol=TINY, maxiter=2000)
    return shifted(cast(float, by))
