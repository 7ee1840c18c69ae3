"""Variables that depend on earlier stages, rewritten as stagewise independent innovations.

SDDP can share cuts only if each stage's noise is independent of the past (see Infanger and Morton,
1996). `NormalInnovations` and `Residuals` both map innovations to values and back, on arrays of
shape (scenarios, variables). `lags.py` puts the dependence into the state.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...core.arrays import Array
from ...sampling.distributions.autoregression import Autoregression
from ...sampling.distributions.joint import Correlated, Part, Table
from ...sampling.distributions.marginals import Marginal, Normal
from ...sampling.distributions.scenarios import ScenarioSet
from ..tolerances import ROUNDING

#: variable = slope × predecessor + (level + gain × predecessor) × the variable's innovation.
RECURSION = np.dtype(
    [("variable", "i8"), ("predecessor", "i8"), ("slope", "f8"), ("level", "f8"), ("gain", "f8")]
)


class Shock(Part):
    """A normal vector of any rank, even 0."""

    def __init__(self, names: Sequence[str], mean: Array, loadings: Array) -> None:
        self.names, self.mean, self.loadings = tuple(names), mean, loadings
        self.inputs = tuple(f"{names[0]} innovation {k + 1}" for k in range(loadings.shape[1]))

    def from_normal(self, z: Array) -> Array:
        return self.mean[:, None] + self.loadings @ z

    def outcomes(self) -> ScenarioSet | None:
        return None if self.inputs else ScenarioSet.equally_likely(self.mean[None])

    def marginal(self, name: str) -> Marginal:
        at = self.names.index(name)
        return Normal(self.mean[at], float(np.linalg.norm(self.loadings[at])))


@dataclass(frozen=True, eq=False)
class NormalInnovations:
    """values − mean = response @ (innovations − mean), in these columns of a scenario.

    Under a copula that holds for the normal scores, and `marginals` turn those into values.
    """

    columns: Array
    mean: Array
    sd: Array
    response: Array
    #: By stage: its innovations, and their columns.
    shocks: dict[int, tuple[Part, Array]]
    marginals: tuple[Marginal, ...] = ()

    @classmethod
    def of(cls, part: Correlated, columns: Array, known: Array) -> "NormalInnovations":
        """By a block Cholesky factorisation. `known` has the stage at which each variable is revealed."""
        normals = [m for m in part.marginals if isinstance(m, Normal)]
        linear = len(normals) == len(columns)
        scores = normals if linear else [Normal(0.0, 1.0)] * len(columns)
        mean, sd = np.array([(m.location, m.sd) for m in scores], dtype=float).T
        scale = np.sqrt(np.diag(part.covariance))
        remaining, response, shocks = part.covariance / np.outer(scale, scale), np.eye(len(sd)), {}
        for t in np.unique(known).tolist():
            now, later = np.flatnonzero(known == t), np.flatnonzero(known > t)
            variances, axes = np.linalg.eigh(remaining[np.ix_(now, now)])
            kept = np.flatnonzero(variances > ROUNDING)[::-1]
            roots, axes = np.sqrt(variances[kept]), axes[:, kept]
            # LAPACK's signs are arbitrary; fixing them keeps a seed's scenarios alike everywhere.
            axes = axes * np.where(np.linspace(1, 2, len(now)) @ axes < 0, -1, 1)
            effects = remaining[np.ix_(later, now)] @ axes / roots
            response[np.ix_(later, now)] = effects / roots @ axes.T
            remaining[np.ix_(later, later)] -= effects @ effects.T
            shock = Shock([part.names[j] for j in now], mean[now], sd[now, None] * axes * roots)
            shocks[t] = shock, columns[now]
        sd = np.where(sd > 0, sd, 1.0)
        response *= sd[:, None] / sd
        return cls(columns, mean, sd, response, shocks, () if linear else part.marginals)

    @property
    def forecast(self) -> Array:
        """The columns whose values depend on an earlier stage."""
        return self.columns[np.count_nonzero(self.response, axis=1) > 1]

    def to_values(self, innovations: Array) -> Array:
        own = self.mean + (innovations[:, self.columns] - self.mean) @ self.response.T
        for j, marginal in enumerate(self.marginals):
            own[:, j] = marginal.from_normal(own[:, j])
        values = innovations.copy()
        values[:, self.columns] = own
        return values

    def from_values(self, values: Array) -> Array:
        assert not self.marginals
        scores = ((values[:, self.columns] - self.mean) / self.sd).T
        own = linalg.solve(self.response * self.sd / self.sd[:, None], scores).T
        innovations = values.copy()
        innovations[:, self.columns] = self.mean + self.sd * own
        return innovations


@dataclass(frozen=True, eq=False)
class Residuals:
    """The innovations of an autoregression in these columns, whose periods come in `stages`."""

    process: Autoregression
    columns: Array
    stages: Array

    @property
    def shocks(self) -> dict[int, tuple[Part, Array]]:
        """By stage: its innovations, and their columns."""
        process, shocks = self.process, {}
        for t, label, step, period in zip(
            self.stages.tolist(), process.inputs, process.steps, process.periods, strict=True
        ):
            names, rows = [process.names[j] for j in step], period.residuals
            shocks[t] = Table(label, names, rows.values, rows.weights), self.columns[step]
        return shocks

    @property
    def recursion(self) -> Array:
        """An entry of `RECURSION` for each variable whose value depends on an earlier stage."""
        steps, periods = self.process.steps, self.process.periods
        found = []
        for before, step, p in zip(steps, steps[1:], periods[1:], strict=False):
            for k in np.flatnonzero(p.remembers):
                variable, predecessor = self.columns[[step[k], before[p.predecessor[k]]]]
                found.append((variable, predecessor, p.slope[k], p.level[k], p.gain[k]))
        return np.array(found, dtype=RECURSION)

    @property
    def forecast(self) -> Array:
        """The columns whose values depend on an earlier stage."""
        return self.recursion["variable"]

    def to_values(self, innovations: Array) -> Array:
        values = innovations.copy()
        values[:, self.columns] = self.process.values(innovations[:, self.columns])
        return values

    def from_values(self, values: Array) -> Array:
        innovations = values.copy()
        innovations[:, self.columns] = self.process.residuals(values[:, self.columns])
        return innovations


Innovations = NormalInnovations | Residuals
