"""The objective that sampled decisions are judged by: a closed form, an enumeration or a large sample."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..core.arrays import Array, chunks, power_of_two_below
from ..core.errors import Infeasible, InputError
from ..core.progress import checkpoint, publish, watch
from ..core.rates import ROUNDING
from ..core.seeds import generator
from ..models.base import Model
from ..sampling.distributions.scenarios import ScenarioSet
from ..sampling.pointsets.sobol import Sobol
from ..solvers.backends import backend_for
from ..solvers.backends.base import Method
from ..solvers.reference import closed_form, is_enumerable, known_optimum
from ..solvers.risk import RiskMeasure

CLOSED_FORM, ENUMERATION, REFERENCE_SAMPLE = "closed form", "enumeration", "reference sample"
# Every decision is evaluated on all of these, which then takes about as long as its solve.
_MOST_SCENARIOS, _MOST_CELLS = 2**16, 2**21
# A reference sample is made of independent batches, whose spread shows its own error.
_BATCHES = 8
# The fewest scenarios of a batch that must lie beyond the level of CVaR.
_LEAST_TAIL = 4
# CVaR couples all blocks of the second stage, and the cuts needed then grow quickly with x.
_MOST_UNDER_RISK = 20
_SKIPPED = "The true gap is not measured"


class Gap(NamedTuple):
    """One decision's gap, and the same on each batch of a reference sample."""

    value: float
    batches: Array


@dataclass(frozen=True, eq=False)
class TrueObjective:
    """It holds no scenarios, so it is cheap to send to a worker, which draws them once."""

    model: Model
    risk: RiskMeasure
    source: str
    #: The optimal value, in the model's own sense.
    optimum: float
    #: The optimal decision's objective as a minimisation: in all, and then on each batch.
    least: Array
    #: How far from optimal the reference sample's own solution may be.
    own_gap: float = 0.0

    def gap(self, x: Array) -> Gap:
        """It is infinite where x leaves a scenario with no feasible recourse."""
        try:
            gaps = _objectives(self.model, self.risk, self.source, x) - self.least
        except Infeasible:
            return Gap(math.inf, np.empty(0))
        return Gap(self._beyond_rounding(float(gaps[0])), gaps[1:])

    def resolution(self, gaps: list[Gap]) -> float:
        """How far the mean of these finite gaps may be from the truth, at 95%."""
        if self.source != REFERENCE_SAMPLE:
            return 0.0
        means = np.mean([gap.batches for gap in gaps], axis=0)
        error = float(means.std(ddof=1)) / math.sqrt(_BATCHES)
        margin = float(special.stdtrit(_BATCHES - 1, 0.975)) * error
        return self._beyond_rounding(self.own_gap + margin)

    def _beyond_rounding(self, gap: float) -> float:
        return gap if gap > ROUNDING * abs(self.optimum) else 0.0

    @property
    def notes(self) -> tuple[str, ...]:
        if self.source != REFERENCE_SAMPLE:
            return ()
        size = _reference_size(self.model)
        return (
            f"Gaps are measured on one reference sample of {size:,} Sobol scenarios, and those "
            "within its own error are given only as upper limits. It may miss a loss that is "
            f"rarer than 1 in {size:,}.",
        )


def true_objective(model: Model, risk: RiskMeasure) -> TrueObjective | str:
    """The best that the model allows, or else a sentence that says why there is none."""
    backend = backend_for(model)
    if backend.multistage:
        return f"{_SKIPPED} beyond two stages, where a decision's cost depends on the later policy."
    if not model.decision_names:
        return f"{_SKIPPED}: {model.name} has no decision to make."
    if not backend.is_global:
        return f"{_SKIPPED}: {model.name} is solved by local searches, so its optimum is unknown."
    publish(0, "Finding the true optimum")
    try:
        with watch():
            return _true_objective(backend.model, risk)
    except InputError as error:
        return f"{_SKIPPED}. {error}"


@lru_cache(maxsize=32)
def _true_objective(model: Model, risk: RiskMeasure) -> TrueObjective:
    source = _source(model, risk)
    known = known_optimum(model, risk)
    x = _solution(model, risk, _scenarios(model, source)) if known is None else known[1]
    least = _objectives(model, risk, source, x)
    optimum = model.sign * float(least[0]) if known is None else known[0]
    found = TrueObjective(model, risk, source, optimum, least)
    if known is not None or source != REFERENCE_SAMPLE:
        return found
    # The whole sample's solution is taken to be no worse than that of an average batch.
    batches = map(ScenarioSet.equally_likely, np.split(_scenarios(model, source).values, _BATCHES))
    own_gap = float(np.mean([found.gap(_solution(model, risk, own)).value for own in batches]))
    if math.isinf(own_gap):
        raise InputError(
            "Even a large sample's decision leaves scenarios with no feasible recourse."
        )
    return replace(found, own_gap=own_gap)


def _source(model: Model, risk: RiskMeasure) -> str:
    if model.truth and closed_form(model, np.array(model.truth.x, dtype=float), risk) is not None:
        return CLOSED_FORM
    if is_enumerable(model) and (model.distribution.size or math.inf) <= _MOST_SCENARIOS:
        return ENUMERATION
    if backend_for(model).expensive:
        raise InputError(
            "Each scenario takes a solve of its own, so a large reference sample would be too slow."
        )
    if risk.weight and len(model.decision_names) > _MOST_UNDER_RISK:
        raise InputError(
            f"Under CVaR, a large reference sample is too slow to solve for over {_MOST_UNDER_RISK} "
            "decision variables."
        )
    size = _reference_size(model)
    if risk.weight and (1 - risk.level) * size / _BATCHES < _LEAST_TAIL:
        raise InputError(
            f"A reference sample of {size:,} scenarios has too few beyond the level {risk.level:g}."
        )
    return REFERENCE_SAMPLE


def _reference_size(model: Model) -> int:
    fitting = power_of_two_below(_MOST_CELLS / max(1, len(model.names)))
    return max(_BATCHES, min(_MOST_SCENARIOS, fitting))


@lru_cache(maxsize=4)
def _scenarios(model: Model, source: str) -> ScenarioSet:
    """The reference sample is the same for every study, so that a page need not solve it again."""
    if source == ENUMERATION:
        support = model.distribution.support()
        possible = support.weights > 0
        return ScenarioSet(support.values[possible], support.weights[possible])
    size = _reference_size(model) // _BATCHES
    batches = [Sobol().draw(model.distribution, size, generator(0, k)) for k in range(_BATCHES)]
    return ScenarioSet.equally_likely(np.concatenate([batch.values for batch in batches]))


def _solution(model: Model, risk: RiskMeasure, scenarios: ScenarioSet) -> Array:
    # On thousands of scenarios whose bases repeat, cuts are far quicker than the extensive form.
    backend = backend_for(model)
    how = Method("auto" if backend.expensive else "lshaped", risk=risk)
    return backend.solve(scenarios, None, 0, None, how).x


def _objectives(model: Model, risk: RiskMeasure, source: str, x: Array) -> Array:
    """The objective at x as a minimisation, followed by that on each batch if there are any."""
    if source == CLOSED_FORM:
        return model.sign * np.array([closed_form(model, x, risk)], dtype=float)
    backend, scenarios = backend_for(model), _scenarios(model, source)
    integrand, costs = backend.integrand(x), np.empty(len(scenarios.weights))
    for rows in chunks(*scenarios.values.shape):
        checkpoint()
        costs[rows] = model.sign * integrand(scenarios.values[rows])
    later = [risk.value(costs, scenarios.weights)]
    if source == REFERENCE_SAMPLE:
        later += [
            risk.value(own, np.full(len(own), 1 / len(own))) for own in np.split(costs, _BATCHES)
        ]
    return model.sign * backend.first_stage_cost(x) + np.array(later)
