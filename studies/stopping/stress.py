"""A stress test: what the scenarios that a sample missed could do to a decision's gap and cost."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...core.arrays import Array
from ...core.errors import Unbounded, describe
from ...core.progress import Cancelled, watch
from ...sampling.distributions.distribution import Distribution
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.importance.extremes import far_points
from ...solvers.backends.base import Backend

_USUAL = (0.05, 0.95)
_MOST_EXPENSIVE = 64


@dataclass(frozen=True, eq=False)
class Probes:
    """Far scenarios, their normal coordinates, and overstated chances."""

    z: Array
    values: Array
    chances: Array

    @classmethod
    def of(cls, distribution: Distribution, rng: Generator) -> "Probes":
        z, chances = far_points(distribution, rng)
        with np.errstate(all="ignore"):
            values = distribution.from_normal(z)
        kept = np.isfinite(values).all(axis=1)
        return cls(z[kept], values[kept], chances[kept])

    def described(self, names: tuple[str, ...], scenario: Array) -> str:
        """With the variables that are the farthest out first, since only a few are shown."""
        usual = np.median(self.values, axis=0)
        spread = np.abs(self.values - usual).mean(axis=0)
        order = np.argsort(-np.abs(scenario - usual) / np.where(spread > 0, spread, 1))
        order = order if len(names) > 6 else np.arange(len(names))
        return describe(tuple(names[j] for j in order), scenario[order])


@dataclass(frozen=True, eq=False)
class Stress:
    """Pessimistic amounts, in minimised costs, that the probes add to what the sample showed."""

    gap: float
    above: float
    below: float
    #: The best decision once the probes count.
    rival: Array
    #: The candidate's cost in each probe: inf where it is infeasible, NaN where there is none.
    costs: Array
    #: The probe that adds the most.
    worst: Array


def tried(backend: Backend, x: Array, scenarios: Array) -> Array:
    """Minimised costs. A model need not be defined this far out, so no error is fatal."""
    with np.errstate(all="ignore"), watch():
        costs = backend.attempted(x, scenarios, excused=Exception)
    return np.where(np.isinf(costs), costs, backend.model.sign * costs)


def stress_test(
    backend: Backend, x: Array, sample: ScenarioSet, probes: Probes, seen: tuple[float, float]
) -> Stress:
    """x is optimal on `sample`, and its costs in the samples that tested it lay within `seen`."""
    costs = tried(backend, x, probes.values)
    known = np.isfinite(costs)
    chances = probes.chances * known
    beyond = np.zeros(len(costs))
    beyond[known] = chances[known] * (costs[known] - np.clip(costs[known], *seen))
    rival, gap = _with_probes(backend, x, sample, _thinned(backend, probes, chances, beyond))
    worst = np.argmax(np.abs(beyond))
    if rival is not x and gap > abs(beyond[worst]):
        regrets = chances * np.where(known, costs, 0) - chances * tried(
            backend, rival, probes.values
        )
        worst = np.argmax(np.where(np.isfinite(regrets), regrets, -np.inf))
    above, below = np.maximum(beyond, 0).sum(), np.maximum(-beyond, 0).sum()
    return Stress(gap, float(above), float(below), rival, costs, probes.values[worst])


def signals(backend: Backend, x: Array, rival: Array, scenarios: Array) -> Array:
    """Two rows: the cost of x, and that less the rival's. NaN where there is none."""
    costs = tried(backend, x, scenarios)
    with np.errstate(invalid="ignore"):
        found = np.array([costs, costs - tried(backend, rival, scenarios)])
    return np.where(np.isfinite(found), found, np.nan)


def usual_ranges(backend: Backend, x: Array, rival: Array, sample: ScenarioSet) -> Array:
    """The lower and upper ends, as columns, of what each of the signals usually is."""
    found, ranges = signals(backend, x, rival, sample.values), np.tile([-np.inf, np.inf], (2, 1))
    for row, own in zip(found, ranges, strict=True):
        if (known := ~np.isnan(row)).any():
            weights, rounding = sample.weights[known], 1e-7 * np.nanmax(np.abs(found))
            own[:] = np.quantile(row[known], _USUAL, weights=weights, method="inverted_cdf")
            own += [-rounding, rounding]
    return ranges.T[:, :, None]


def rare_lead(
    backend: Backend, x: Array, rival: Array, sample: ScenarioSet, probes: Probes
) -> tuple[float, Array]:
    """What the probes add to the difference of two decisions, if that dwarfs its usual spread."""
    low, high = usual_ranges(backend, x, rival, sample)[:, 1, 0]
    leads = signals(backend, x, rival, probes.values)[1]
    amounts = np.nan_to_num(probes.chances * np.abs(leads - np.clip(leads, low, high)))
    amount = float(amounts.sum())
    return (amount if amount > high - low else 0.0), probes.values[np.argmax(amounts)]


def _thinned(backend: Backend, probes: Probes, chances: Array, beyond: Array) -> ScenarioSet:
    """Where solves are slow: the probes of the most unusual costs, and an even spread of the rest."""
    rows = np.flatnonzero(chances > 1e-12)
    if not backend.expensive or len(rows) <= _MOST_EXPENSIVE:
        return ScenarioSet(probes.values[rows], chances[rows])
    unusual = rows[np.argsort(-np.abs(beyond[rows]), kind="stable")[: _MOST_EXPENSIVE // 4]]
    rest = np.setdiff1d(rows, unusual)
    step = -(-len(rest) // (_MOST_EXPENSIVE - len(unusual)))
    weights = np.append(chances[unusual], step * chances[rest[::step]])
    return ScenarioSet(probes.values[np.append(unusual, rest[::step])], weights)


def _with_probes(
    backend: Backend, x: Array, sample: ScenarioSet, probes: ScenarioSet
) -> tuple[Array, float]:
    """The optimum of the sample and the probes together, and how much x loses to it there."""
    share = min(0.5, float(probes.weights.sum()))
    if not share:
        return x, 0.0
    weights = np.append((1 - share) * sample.weights, share * probes.normalised().weights)
    both = ScenarioSet(np.vstack([sample.values, probes.values]), weights)
    try:
        with np.errstate(all="ignore"), watch():
            best = backend.optimum(both, start=x)
            own = backend.first_stage_cost(x) + weights @ backend.costs(x, both.values)
    except Unbounded:
        return x, math.inf
    except Cancelled:
        raise
    except Exception:  # As in `tried`: another decision may leave the model's domain out there.
        return x, 0.0
    return best.x, max(0.0, backend.model.sign * float(own) - best.value)
