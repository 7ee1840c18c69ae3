"""Drew's regression over every choice of which inputs get Sobol points."""

import math
from dataclasses import field
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.arrays import Array
from ...core.errors import InputError, SolverError, listing, whole
from ...core.results import BULK, Result, record
from ...core.seeds import Seed, child, generator, root
from ...core.words import in_words
from ...models.base import Model
from ...sampling.estimates import t_quantile
from ...sampling.pointsets.padded import PaddedMonteCarlo
from ...solvers.backends import backend_for
from ...solvers.reference import decision
from ..execution.workers import gather
from .ranking import dual_rankings

_MOST_SCHEMES_INPUTS = 10


@record
class PaddingRegression(Result):
    """How much each input gains from Sobol points.

    Attributes
    ----------
    names : tuple of str
        The inputs: variables, tables, or the factors of correlated variables.
    intercept : float
        The estimator's variance when none gets them.
    effects : ndarray
        The change in that variance when each input does.
    r_squared : float
        The share that the regression explains.
    heuristics : dict
        Each dual heuristic's scores.
    correlations : dict
        Their correlations with the effects.
    notes : tuple of str
        What the reader should know about this result.
    """

    names: tuple[str, ...]
    intercept: float
    effects: Array
    r_squared: float
    heuristics: dict[str, Array]
    correlations: dict[str, float]
    notes: tuple[str, ...] = ()
    #: The input that gains most, and any that chance could have put behind it.
    _leaders: tuple[str, ...] = field(default=(), metadata=BULK)

    tabular = True

    def summary(self) -> str:
        if math.isnan(self.r_squared):
            return "The estimate varies alike under every padding scheme, so none gains anything."
        agreement = ", ".join(
            f"{name} {value:.2f}" for name, value in self.correlations.items() if value == value
        )
        gain = "show no clear difference between" if self._leaders[1:] else "gain most on"
        # Two points always correlate perfectly.
        telling = bool(agreement) and len(self.names) > 2
        return (
            f"Over {2 ** len(self.names)} padding schemes, Sobol points {gain} "
            f"{listing(map(in_words, self._leaders), 3)} (R² = {self.r_squared:.2f})"
            + (f"; correlation with the regression's effects: {agreement}." if telling else ".")
        )

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame({"variable": self.names, "effect": self.effects, **self.heuristics})


def padding_regression(
    model: Model,
    x: ArrayLike | None = None,
    *,
    n: int = 1024,
    replications: int = 10,
    seed: Seed = None,
) -> PaddingRegression:
    """Regress an estimator's variance on which inputs get Sobol points, over all 2^s choices.

    Parameters
    ----------
    model : Model
        The problem, from `models.load` or one of the other makers of models.
    x : array_like, optional
        The first-stage decision, in the order of ``model.decision_names``. By default the optimum,
        or else a sampled solution.
    n : int
        The sample size of each estimate.
    replications : int
        The estimates behind each variance.
    seed : int or SeedSequence, optional
        The same seed gives the same result. With none, each call draws afresh.

    Returns
    -------
    PaddingRegression
        Each input's effect, beside the dual heuristics.

    Examples
    --------
    >>> studies.padding_regression(models.load("lands"), n=64, seed=1).names
    ('d1', 'd2', 'd3')
    """
    at, seed, d = decision(model, x), root(seed), model.distribution.dimension
    if not 1 <= d <= _MOST_SCHEMES_INPUTS:
        raise InputError(
            f"All 2^s padding schemes can be tried for 1 to {_MOST_SCHEMES_INPUTS} variables, not "
            f"{d}."
        )
    schemes = np.arange(2**d)[:, None] >> np.arange(d) & 1
    tasks = [
        partial(
            _scheme_variance,
            model,
            at,
            np.flatnonzero(scheme).tolist(),
            whole("n", n),
            whole("replications", replications, 2),
            child(seed, 1, index),
        )
        for index, scheme in enumerate(schemes)
    ]
    variances = np.array(gather(tasks, "Trying every padding scheme"))
    design = np.column_stack([np.ones(len(schemes)), schemes])
    coefficients = np.linalg.lstsq(design, variances)[0]
    explained = (
        1 - np.var(variances - design @ coefficients) / variances.var()
        if variances.var()
        else math.nan
    )
    try:
        rankings = dual_rankings(model, at, n * replications, child(seed, 0))
        notes = rankings["pca"].notes
    except SolverError:
        raise
    except InputError as error:
        rankings, notes = {}, (str(error),)
    scores = {name: ranking.scores for name, ranking in rankings.items()}
    with np.errstate(all="ignore"):
        correlations = {
            name: float(np.corrcoef(s, coefficients[1:])[0, 1])
            for name, s in scores.items()
            if d > 1
        }
    return PaddingRegression(
        model.distribution.inputs,
        float(coefficients[0]),
        coefficients[1:],
        float(explained),
        scores,
        correlations,
        notes,
        tuple(model.distribution.inputs[j] for j in _leaders(schemes, variances, replications)),
    )


def _leaders(schemes: Array, variances: Array, replications: int) -> list[int]:
    """A sample variance v of normal means has itself a variance of about 2v² / (R + 1)."""
    contrasts = (2 * schemes.T - 1) * 2 / len(schemes)
    order = np.argsort(contrasts @ variances, kind="stable")
    behind = contrasts[order] - contrasts[order[0]]
    errors = np.sqrt(behind**2 @ variances**2 * 2 / (replications + 1))
    return order[behind @ variances <= t_quantile(math.inf) * errors].tolist()


def _scheme_variance(
    model: Model, x: Array, important: list[int], n: int, replications: int, seed: Seed
) -> float:
    sampler, integrand, rng = (
        PaddedMonteCarlo(important=important),
        backend_for(model).integrand(x),
        generator(seed),
    )
    means = [
        integrand.on_unit(sampler.points(n, integrand.dimension, rng)).mean()
        for _ in range(replications)
    ]
    return float(np.var(means, ddof=1))
