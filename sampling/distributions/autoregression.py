"""A periodic autoregression of order 1, whose residuals are drawn from a table for each period.

With x the value of its predecessor in the period before, and e its residual, a variable is either

    slope × x + e                    (additive), or
    (intercept + slope × x) × e      (multiplicative).

The second keeps positive values positive. It is from Shapiro, Tekaya, da Costa and Soares, Risk
neutral and risk averse stochastic dual dynamic programming method (2013). Both are linear in x
once e is known, which is what cuts need.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from .joint import Part
from .marginals import Discrete, Marginal, outcome_at
from .scenarios import ScenarioSet


@dataclass(frozen=True, eq=False)
class Period:
    """value = slope × x + (level + gain × x) × e, which covers both forms.

    Each array has an entry for each of the period's variables.
    """

    #: The position of x in the period before.
    predecessor: Array
    slope: Array
    level: Array
    gain: Array
    #: The joint outcomes of e, one a row.
    residuals: ScenarioSet

    @property
    def remembers(self) -> Array:
        """Which variables depend on the period before. Each of the others equals its residual."""
        return (self.slope != 0) | (self.gain != 0)

    def values(self, before: Array, residuals: Array) -> Array:
        """From (paths, variables of the period before) and (paths, its own variables)."""
        x = before[:, self.predecessor]
        return self.slope * x + (self.level + self.gain * x) * residuals

    def residuals_of(self, before: Array, values: Array) -> Array:
        """The inverse of `values`, also for values that no listed residual gives."""
        x = before[:, self.predecessor]
        return (values - self.slope * x) / (self.level + self.gain * x)


class Autoregression(Part):
    """`names` run period by period. Each period has one input, which picks a row of residuals."""

    def __init__(self, names: Sequence[str], periods: Sequence[Period]) -> None:
        self.names, self.periods = tuple(names), tuple(periods)
        #: For each period, the positions of its variables.
        self.steps = np.split(
            np.arange(len(names)), np.cumsum([len(period.slope) for period in periods[:-1]])
        )
        self.inputs = tuple(f"{self.names[step[0]]} residual" for step in self.steps)

    def values(self, residuals: Array) -> Array:
        """The paths that these residuals give. Both are (paths, variables)."""
        values, before = np.empty(residuals.shape), np.zeros((len(residuals), 1))
        for step, period in zip(self.steps, self.periods, strict=True):
            values[:, step] = before = period.values(before, residuals[:, step])
        return values

    def residuals(self, values: Array) -> Array:
        """The inverse of `values`. No period's residuals depend on a later value."""
        residuals, before = np.empty(values.shape), np.zeros((len(values), 1))
        for step, period in zip(self.steps, self.periods, strict=True):
            residuals[:, step] = period.residuals_of(before, values[:, step])
            before = values[:, step]
        return residuals

    def from_unit(self, u: Array) -> Array:
        tables = [period.residuals for period in self.periods]
        drawn = [t.values[outcome_at(t.weights, own)] for t, own in zip(tables, u, strict=True)]
        return self.values(np.hstack(drawn)).T

    @property
    def size(self) -> int:
        return math.prod(len(period.residuals.weights) for period in self.periods)

    def outcomes(self) -> ScenarioSet:
        rows, weights = np.empty((1, 0)), np.ones(1)
        for table in (period.residuals for period in self.periods):
            path, pick = np.divmod(np.arange(len(rows) * len(table.weights)), len(table.weights))
            rows = np.hstack([rows[path], table.values[pick]])
            weights = weights[path] * table.weights[pick]
        return ScenarioSet(self.values(rows), weights)

    def cells(self) -> list[Array | None]:
        return [period.residuals.weights for period in self.periods]

    @cached_property
    def mean(self) -> Array:
        """Exact, since each residual is independent of the value that it multiplies."""
        return self.values(np.hstack([p.residuals.mean.values for p in self.periods]))[0]

    @cached_property
    def paths(self) -> ScenarioSet:
        """They stand in for the marginals, which have no closed form."""
        return self.representative()

    def marginal(self, name: str) -> Marginal:
        return _Marginal(self, self.names.index(name))


class _Marginal(Marginal):
    """The exact mean, and the quantiles of the process's `paths`."""

    def __init__(self, process: Autoregression, position: int) -> None:
        self.process, self.position = process, position

    @cached_property
    def _table(self) -> Discrete:
        return Discrete(self.process.paths.values[:, self.position], self.process.paths.weights)

    def from_unit(self, u: Array) -> Array:
        return self._table.from_unit(u)

    def cdf(self, values: Array) -> Array:
        return self._table.cdf(values)

    def mean(self) -> float:
        return float(self.process.mean[self.position])
