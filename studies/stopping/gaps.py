"""The evidence of samples on how far a decision is from optimal."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, InputError
from ...core.seeds import Seed
from ...models.base import Model
from ...sampling.base import Sampler
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.estimates import mean_and_error, t_quantile
from ...solvers.backends import backend_for
from ...solvers.backends.base import Backend

SOLVER_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Replication:
    """Minimised costs on one sample. The mean of `terms` is the candidate's; of `own`, the optimum's.

    `terms` is infinite if some scenario rules the candidate out. `seen` is the range of its
    recourse costs, unweighted.
    """

    x: Array
    own: Array
    terms: Array
    seen: tuple[float, float]
    notes: tuple[str, ...]

    @property
    def gap(self) -> float:
        return max(0.0, float(self.terms.mean() - self.own.mean()))

    @property
    def gap_variance(self) -> float:
        """Of the gap, if the scenarios were independent."""
        finite = np.isfinite(self.terms).all() and len(self.own) > 1
        return float(np.var(self.terms - self.own, ddof=1)) / len(self.own) if finite else math.inf


def check_two_stages(model: Model) -> None:
    if backend_for(model).multistage:
        raise InputError(
            f"The published stopping rules are for two stages, and {model.name} has more: use "
            "certify, which bounds a policy's gap."
        )
    if backend_for(model).stage_count == 1:
        raise InputError(f"{model.name} is a plain function with no decision to certify.")


def replicate(
    model: Model, sampler: Sampler, n: int, seed: Seed, candidate: Array | None
) -> Replication:
    """Solve on a fresh sample, and score the candidate on the very same scenarios."""
    backend = backend_for(model)
    return scored(backend, backend.draw(sampler, n, seed, candidate), candidate)


def scored(backend: Backend, sample: ScenarioSet, candidate: Array | None) -> Replication:
    best, sign = backend.optimum(sample, start=candidate), backend.model.sign

    def costs_at(x: Array) -> tuple[Array, Array]:
        try:
            later = sign * backend.integrand(x)(sample.values)
        except Infeasible:
            return np.full(len(sample.weights), math.inf), np.array([-math.inf, math.inf])
        return sign * backend.first_stage_cost(x) + len(later) * sample.weights * later, later

    own, later = costs_at(best.x)
    terms, later = (own, later) if candidate is None else costs_at(candidate)
    if not best.optimal and backend.is_global:
        own = own - (
            best.value - best.bound
        )  # An optimum that is not proved may be that much lower.
    return Replication(best.x, own, terms, (float(later.min()), float(later.max())), sample.notes)


@dataclass(frozen=True)
class Bounds:
    """In minimised costs: the candidate's, a bound on its gap, and bounds on the optimum."""

    value: float
    gap: float
    low: float
    high: float

    @classmethod
    def of(cls, found: list[Replication], replicated: bool, risk: float) -> "Bounds":
        own, terms = (
            np.concatenate([getattr(r, name) for r in found]) for name in ("own", "terms")
        )

        def interval(pooled: Array, means: list[float]) -> tuple[float, float]:
            mean, error, freedom = mean_and_error(np.array(means) if replicated else pooled)
            return mean, t_quantile(freedom, 1 - risk) * error

        low, reach_down = interval(own, [float(r.own.mean()) for r in found])
        if not np.isfinite(terms).all():
            return cls(math.inf, math.inf, low - reach_down, math.inf)
        value, reach_up = interval(terms, [float(r.terms.mean()) for r in found])
        gap, reach = interval(terms - own, [r.gap for r in found])
        # When every sample agrees with the candidate, the interval has no width and covers too
        # rarely. What one more scenario could change keeps it open, and vanishes faster than it.
        slack = float(terms.std() / len(terms) + SOLVER_TOLERANCE * np.abs(terms).mean())
        bounds = cls(value, max(gap, 0) + reach, low - reach_down, value + reach_up)
        return bounds.widened(slack, slack, slack)

    def wanted(self, share: float, absolute: float) -> float:
        """The gap that is small enough."""
        return max(absolute, share * abs(self.value))

    def meets(self, share: float, absolute: float) -> bool:
        return math.isfinite(self.gap) and bool(self.gap <= self.wanted(share, absolute))

    def widened(self, gap: float, below: float, above: float) -> "Bounds":
        return Bounds(self.value, self.gap + gap, self.low - below, self.high + above)

    def reported(self, sign: float) -> dict[str, float]:
        lower, upper = sorted([sign * self.low, sign * self.high])
        return {
            "objective": sign * self.value,
            "gap_bound": self.gap,
            "lower_bound": lower,
            "upper_bound": upper,
        }


@dataclass(frozen=True, eq=False)
class Look:
    """A candidate, the sample that it is optimal on, its tests, and the gap that would be enough."""

    x: Array
    sample: ScenarioSet
    tests: list[Replication]
    bounds: Bounds
    wanted: float
