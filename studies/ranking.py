"""Which variables matter at a decision: by ANOVA, or by Drew's and the talk's dual heuristics."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..models.base import Model
from ..models.linear import LinearModel
from ..models.stage import Kind
from ..sampling import api
from ..sampling.arrays import Array
from ..sampling.errors import InputError, listing, one_of, whole
from ..sampling.pointsets.padded import important_set
from ..sampling.pointsets.plain import MonteCarlo
from ..sampling.results import Result, record
from ..sampling.seeds import Seed, generator
from ..sampling.variance.shares import Anova
from ..solvers.costs import Costs, cost_notes, is_two_stage_linear, recourse
from .estimation import decision

HEURISTICS = ("heuristic-1", "heuristic-2", "pca")
RANKINGS = (*HEURISTICS, "anova")


def anova(
    model: Model,
    x: ArrayLike | None = None,
    *,
    n: int = 4096,
    seed: Seed = None,
    exact: bool | None = None,
) -> Anova:
    """The variance shares of the recourse cost at x. See `sampling.anova` for n and `exact`."""
    result = api.anova(
        Costs(model).at(decision(model, x)), model.distribution, n=n, seed=seed, exact=exact
    )
    return replace(result, notes=(*result.notes, *cost_notes(model)))


@record
class Ranking(Result):
    """A score for each input, and the positions of those that Algorithm 1 finds `important`."""

    method: str
    names: tuple[str, ...]
    scores: Array
    important: tuple[int, ...]
    notes: tuple[str, ...] = ()

    tabular = True

    def summary(self) -> str:
        return (
            f"By {self.method}, the important set is "
            f"{listing(self.names[i] for i in self.important)}."
        )

    def to_frame(self) -> pd.DataFrame:
        chosen = np.isin(np.arange(len(self.names)), self.important)
        return pd.DataFrame({"variable": self.names, "score": self.scores, "important": chosen})


def important_variables(
    model: Model,
    x: ArrayLike | None = None,
    *,
    method: str = "heuristic-1",
    n: int = 4096,
    seed: Seed = None,
    threshold: float = 0.9,
    cap: int = 10,
) -> Ranking:
    """Rank by `heuristic-1`, `heuristic-2` or `pca` on n Monte Carlo duals, or by `anova` totals."""
    at = decision(model, x)
    if not model.names:
        raise InputError(f"{model.name} has no random variables to rank.")
    if one_of("method", method, RANKINGS) == "anova":
        return ranked_by_shares(anova(model, at, n=max(n, 16), seed=seed), threshold, cap)
    return dual_rankings(model, at, n, seed, threshold, cap)[method]


def ranked_by_shares(shares: Anova, threshold: float, cap: int) -> Ranking:
    return Ranking("anova", shares.names, shares.total, important_set(shares.total, threshold, cap))


def dual_rankings(
    model: Model, x: Array, n: int, seed: Seed, threshold: float = 0.9, cap: int = 10
) -> dict[str, Ranking]:
    """All three heuristics, from one sample."""
    if (
        not isinstance(model, LinearModel)
        or not is_two_stage_linear(model)
        or model.stages[1].integer.any()
    ):
        raise InputError(
            "The dual heuristics need a continuous, linear model of two stages: rank by anova."
        )
    if model.distribution.has_factors:
        raise InputError(
            "The dual heuristics score variables, but correlated ones are sampled through "
            "their factors: rank by anova."
        )
    scenarios = MonteCarlo().draw(model.distribution, whole("n", n, 2), generator(seed)).values
    terms, d = _dual_terms(model, x, scenarios), model.distribution.dimension
    covariance = np.atleast_2d(np.cov(terms.T))
    first = np.abs(covariance[:d, :d].sum(axis=1) + 2 * covariance[:d, d:].sum(axis=1))
    second = np.diag(covariance)[:d]
    unseen = np.unique(
        model.stages[1].entries(Kind.COST, Kind.MATRIX, Kind.LOWER, Kind.UPPER, Kind.CONSTANT)[
            "variable"
        ]
    )
    notes = (
        f"The dual heuristics do not cover random costs, bounds or recourse coefficients, so they "
        f"miss the effect of {listing((model.names[i] for i in unseen), 6)}: rank by anova.",
    ) * bool(len(unseen))
    found = {
        "heuristic-1": (first, important_set(first, threshold, cap)),
        "heuristic-2": (second, important_set(second, threshold, cap)),
        "pca": _principal(covariance, d, threshold, cap),
    }
    inputs = model.distribution.inputs
    return {name: Ranking(name, inputs, s, chosen, notes) for name, (s, chosen) in found.items()}


def _dual_terms(model: LinearModel, x: Array, scenarios: Array) -> Array:
    """The dual objective as a sum: a term for each input first, then those with no random part.

    A row with one random input belongs to that input whole; a row with several is split.
    """
    stage, result = model.stages[1], recourse(model, x, scenarios)
    values, duals = model.sign * result.values, model.sign * result.duals
    input_of = np.empty(len(model.names), dtype=int)
    for index, columns in enumerate(model.distribution.columns):
        input_of[columns] = index
    bound = np.where(duals > 0, stage.row_lower, stage.row_upper)
    fixed = duals * (np.where(np.isfinite(bound), bound, 0) - stage.link @ x)
    random, owners = np.zeros((len(values), model.distribution.dimension)), {}
    for kind, row, column, variable, factor in stage.entries(Kind.RHS, Kind.LINK).tolist():
        size = factor if kind == Kind.RHS else -factor * x[column]
        random[:, input_of[variable]] += size * duals[:, row] * scenarios[:, variable]
        owners.setdefault(row, set()).add(input_of[variable])
    for row, inputs in owners.items():
        if len(inputs) == 1:
            random[:, inputs.pop()] += fixed[:, row]
            fixed[:, row] = 0
    from_bounds = values - random.sum(axis=1) - fixed.sum(axis=1)
    return np.column_stack([random, fixed[:, np.ptp(fixed, axis=0) > 0], from_bounds])


def _principal(
    covariance: Array, d: int, threshold: float, cap: int
) -> tuple[Array, tuple[int, ...]]:
    """Each leading component picks the input on which it loads most; scores are what they explain."""
    values, vectors = np.linalg.eigh(covariance)
    leading = list(important_set(values, threshold, min(cap, d)))
    loadings, chosen = vectors[:d, leading] ** 2, []
    for component in loadings.T.copy():
        component[chosen] = -1
        chosen.append(int(np.argmax(component)))
    return loadings @ np.maximum(values[leading], 0), tuple(chosen)
