"""Which variables matter at a decision: by ANOVA, or by Drew's and the talk's dual heuristics."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.arrays import Array
from ...core.errors import InputError, listing, one_of, whole
from ...core.results import Result, record
from ...core.seeds import Seed, generator
from ...models.base import Model
from ...models.stage import Kind
from ...sampling import api
from ...sampling.distributions.distribution import Distribution
from ...sampling.pointsets.padded import important_set
from ...sampling.pointsets.plain import MonteCarlo
from ...sampling.variance.groups import Groups
from ...sampling.variance.shares import Anova
from ...solvers.backends import backend_for
from ...solvers.evaluation import recourse
from ...solvers.reference import decision

HEURISTICS = ("heuristic-1", "heuristic-2", "pca")
RANKINGS = (*HEURISTICS, "anova")


def anova(
    model: Model,
    x: ArrayLike | None = None,
    *,
    n: int = 4096,
    seed: Seed = None,
    exact: bool | None = None,
    groups: Groups | None = None,
) -> Anova:
    """Split the variance of the recourse cost among the random variables.

    Parameters
    ----------
    model : Model
        The problem, from `models.load` or one of the other makers of models.
    x : array_like, optional
        The first-stage decision, in the order of ``model.decision_names``. By default the optimum,
        or else a sampled solution.
    n : int
        The number of base points. First-order and total shares take (d + 2)n evaluations.
    seed : int or SeedSequence, optional
        The same seed gives the same result. With none, each call draws afresh.
    exact : bool, optional
        Whether to enumerate a finite support. By default it is, if that costs no more than
        sampling.
    groups : mapping, optional
        Names, each with a list of variables that then count as one input. The name of a vector
        stands for all its entries, and a variable in no group stays on its own.

    Returns
    -------
    Anova
        First-order, total and pairwise shares, and the effective dimensions. Without groups, a
        table's columns have first-order shares too.

    Examples
    --------
    >>> studies.anova(models.load("apl1p")).first_order.round(2)
    array([0.52, 0.4 , 0.03, 0.03, 0.01])
    >>> groups = {"supply": ["a1", "a2"], "demand": ["d1", "d2", "d3"]}
    >>> studies.anova(models.load("apl1p"), groups=groups).first_order.round(3)
    array([0.924, 0.073])
    """
    result = api.anova(
        backend_for(model).integrand(decision(model, x)).function,
        model.distribution,
        n=n,
        seed=seed,
        exact=exact,
        groups=groups,
    )
    return replace(result, notes=(*result.notes, *backend_for(model).notes))


@record
class Ranking(Result):
    """The inputs by importance.

    Attributes
    ----------
    method : str
        How they were scored.
    names : tuple of str
        The inputs: variables, tables, or the factors of correlated variables.
    scores : ndarray
        One for each input.
    important : tuple of int
        The positions of those that Drew's Algorithm 1 picks.
    notes : tuple of str
        What the reader should know about this result.
    """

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
    """Rank the random variables, and pick those that deserve Sobol points.

    Parameters
    ----------
    model : Model
        The problem, from `models.load` or one of the other makers of models.
    x : array_like, optional
        The first-stage decision, in the order of ``model.decision_names``. By default the optimum,
        or else a sampled solution.
    method : {'heuristic-1', 'heuristic-2', 'pca', 'anova'}
        The first three score Monte Carlo duals; `anova` uses total shares.
    n : int
        The sample size.
    seed : int or SeedSequence, optional
        The same seed gives the same result. With none, each call draws afresh.
    threshold : float
        The share of all scores that the important set must reach.
    cap : int
        The most inputs in it.

    Returns
    -------
    Ranking
        A score for each input, and the important set.

    Examples
    --------
    >>> studies.important_variables(models.load("lands"), seed=1).important
    (0, 1)
    """
    at = decision(model, x)
    if not model.names:
        raise InputError(f"{model.name} has no random variables to rank.")
    if one_of("method", method, RANKINGS) == "anova":
        return ranked_by_shares(anova(model, at, n=max(n, 16), seed=seed), threshold, cap)
    return dual_rankings(model, at, n, seed, threshold, cap)[method]


def ranked_by_shares(shares: Anova, threshold: float, cap: int) -> Ranking:
    return Ranking("anova", shares.names, shares.total, important_set(shares.total, threshold, cap))


def shares_inputs(distribution: Distribution) -> bool:
    """Whether some variable is made from several inputs, so that its dual belongs to none."""
    return distribution.has_factors or len(distribution.parts) < distribution.dimension


def dual_rankings(
    model: Model, x: Array, n: int, seed: Seed, threshold: float = 0.9, cap: int = 10
) -> dict[str, Ranking]:
    """All three heuristics, from one sample."""
    if not backend_for(model).has_duals:
        raise InputError(
            "The dual heuristics need a continuous, linear model of two stages: rank by anova."
        )
    if shares_inputs(model.distribution):
        raise InputError(
            "The dual heuristics score variables, but correlated ones are sampled through "
            "their factors: rank by anova."
        )
    scenarios = MonteCarlo().draw(model.distribution, whole("n", n, 2), generator(seed)).values
    terms, d = _dual_terms(model, x, scenarios), model.distribution.dimension
    covariance = np.atleast_2d(np.cov(terms.T))
    first = np.abs(covariance[:d, :d].sum(axis=1) + 2 * covariance[:d, d:].sum(axis=1))
    second = np.diag(covariance)[:d]
    stage, count = backend_for(model).stages[1], len(model.names)
    unseen = stage.entries(Kind.COST, Kind.MATRIX, Kind.LOWER, Kind.UPPER, Kind.CONSTANT)[
        "variable"
    ]
    unseen = np.unique(unseen[unseen < count])
    if stage.derived is not None:
        unseen = np.union1d(unseen, stage.derived.variables)
    notes = (
        "The dual heuristics do not cover random costs, bounds, recourse coefficients or nonlinear "
        f"data, so they miss the effect of {listing((model.names[i] for i in unseen), 6)}: rank by "
        "anova.",
    ) * bool(len(unseen))
    found = {
        "heuristic-1": (first, important_set(first, threshold, cap)),
        "heuristic-2": (second, important_set(second, threshold, cap)),
        "pca": _principal(covariance, d, threshold, cap),
    }
    inputs = model.distribution.inputs
    return {name: Ranking(name, inputs, s, chosen, notes) for name, (s, chosen) in found.items()}


def _dual_terms(model: Model, x: Array, scenarios: Array) -> Array:
    """The dual objective as a sum: a term for each input first, then those with no random part.

    A row with one random input belongs to that input whole; a row with several is split.
    """
    stage, result = backend_for(model).stages[1], recourse(model, x, scenarios)
    values, duals = model.sign * result.values, model.sign * result.duals
    input_of = np.empty(len(model.names), dtype=int)
    for index, columns in enumerate(model.distribution.columns):
        input_of[columns] = index
    bound = np.where(duals > 0, stage.row_lower, stage.row_upper)
    fixed = duals * (np.where(np.isfinite(bound), bound, 0) - stage.link[:, : len(x)] @ x)
    random, owners = np.zeros((len(values), model.distribution.dimension)), {}
    for kind, row, column, variable, factor in stage.entries(Kind.RHS, Kind.LINK).tolist():
        if variable >= len(input_of):  # A derived coefficient belongs to no one input.
            continue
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
