"""Leövey and Römisch's experiment: lattice rules and Sobol points under two factorisations."""

import math
from collections.abc import Sequence
from dataclasses import field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import InputError, whole
from ...core.rates import Ratio, fitted_rate, rate_margin, root_mean_square
from ...core.results import BULK, Result, plus_minus, record
from ...core.seeds import Seed, child, root
from ...models.base import Model
from ...models.loading import edited
from ...sampling.distributions.joint import FACTORS
from ...sampling.estimates import mean_and_error, t_quantile
from ...sampling.pointsets.digits import is_prime
from ...solvers.backends import backend_for
from ...solvers.reference import known_optimum
from ...solvers.solving import solve
from ..execution.workers import gather

SAMPLERS = ("mc", "lattice", "sobol")
_REFERENCE_RUNS = 8


@record
class Factorisations(Result):
    """The error of the optimal value under principal components and under Cholesky.

    Attributes
    ----------
    rates : DataFrame
        By factor and sampler, the slope of log error against log size, and in `rate_margin` half
        the width of its 95% interval.
    reference : float
        The value that errors are measured from.
    reference_interval : tuple of float
        Its 95% interval.
    notes : tuple of str
        What the reader should know about this result.
    errors : DataFrame
        One relative root mean square error for each repeat.
    """

    rates: pd.DataFrame
    reference: float
    reference_interval: tuple[float, float]
    notes: tuple[str, ...]
    errors: pd.DataFrame = field(metadata=BULK)

    tabular = True

    def summary(self) -> str:
        top = self.errors[
            (self.errors["sampler"] == "sobol") & (self.errors["n"] == self.errors["n"].max())
        ]
        pairs: Any = top.pivot(index="repeat", columns="factor", values="error")
        pairs = pairs.reindex(columns=FACTORS).where(lambda errors: errors > 0).dropna()
        if pairs.empty:
            return "The first repeats are still being solved."
        mean, error, freedom = mean_and_error(np.log(pairs["cholesky"] / pairs["pca"]).to_numpy())
        ratio = Ratio.within(math.exp(mean), t_quantile(freedom) * error)
        verdict = "" if ratio.is_clear else ": no clear difference"
        interval = f" (95%: {ratio.low:.2g} to {ratio.high:.2g})" if freedom else ""
        return (
            f"At N = {self.errors['n'].max():,}, Sobol's error under Cholesky is {ratio.value:.2g} "
            f"times its error under principal components{interval}{verdict}."
        )

    def to_frame(self) -> pd.DataFrame:
        return self.rates.copy()


def factorisations(
    model: Model,
    *,
    sizes: Sequence[int] = (128, 256, 512),
    runs: int = 10,
    repeats: int = 30,
    seed: Seed = None,
) -> Factorisations:
    """Compare principal components with Cholesky factors, as Leövey and Römisch do.

    Parameters
    ----------
    model : Model
        A model with correlated variables.
    sizes : sequence of int
        The sample sizes. A lattice takes the nearest prime.
    runs : int
        The sampled optima behind each error.
    repeats : int
        How often each error is measured.
    seed : int or SeedSequence, optional
        The same seed gives the same result. With none, each call draws afresh.

    Returns
    -------
    Factorisations
        The errors of Monte Carlo, a lattice and Sobol points under each.

    Examples
    --------
    >>> model = models.load("newsvendor", correlation=0.5)
    >>> len(studies.factorisations(model, sizes=[16, 32], runs=2, repeats=1, seed=1).rates)
    6
    """
    if not model.distribution.has_factors:
        raise InputError(
            f"{model.name} has no correlation matrix, so there is nothing to factor: "
            "choose production, or set a correlation."
        )
    seed, versions = root(seed), {factor: edited(model, factor=factor) for factor in FACTORS}
    reference, half, note = _reference(
        versions["pca"], max(sizes) * (4 if backend_for(model).expensive else 16), child(seed, 0)
    )
    cells = [
        (repeat, whole("n", n, 2), factor, sampler)
        for repeat in range(whole("repeats", repeats))
        for n in sizes
        for factor in FACTORS
        for sampler in SAMPLERS
    ]

    def summarise(done: dict[int, list[float]]) -> Factorisations:
        rows = [
            (*cells[i], root_mean_square(np.array(done[i]) - reference) / (abs(reference) or 1))
            for i in sorted(done)
        ]
        errors = pd.DataFrame(rows, columns=["repeat", "n", "factor", "sampler", "error"])
        rates = [
            {
                "factor": group["factor"].iloc[0],
                "sampler": group["sampler"].iloc[0],
                "rate": fitted_rate(list(group["n"]), list(group["error"])),
                "rate_margin": rate_margin(list(group["n"]), list(group["error"])),
            }
            for _, group in errors.groupby(["factor", "sampler"], sort=False)
        ]
        return Factorisations(
            pd.DataFrame(rates), reference, (reference - half, reference + half), (note,), errors
        )

    tasks = [
        partial(
            _optima,
            versions[factor],
            sampler,
            _nearest_prime(n) if sampler == "lattice" else n,
            whole("runs", runs),
            child(seed, 1, repeat, n),
        )
        for repeat, n, factor, sampler in cells
    ]
    return summarise(dict(enumerate(gather(tasks, "Solving under both factorisations", summarise))))


def _optima(model: Model, sampler: str, n: int, runs: int, seed: Seed) -> list[float]:
    return [
        solve(model, sampler=sampler, n=n, seed=child(seed, run)).objective for run in range(runs)
    ]


def _reference(model: Model, n: int, seed: Seed) -> tuple[float, float, str]:
    if truth := known_optimum(model):
        return truth[0], 0.0, "Errors are relative to the true optimum."
    tasks = [
        partial(_optima, model, "sobol", n, 1, child(seed, run)) for run in range(_REFERENCE_RUNS)
    ]
    mean, error, freedom = mean_and_error(np.ravel(gather(tasks, "Finding a reference value")))
    half = t_quantile(freedom) * error
    return (
        mean,
        half,
        (
            f"No true optimum is known: errors are relative to {plus_minus(mean, half)}, "
            f"from {_REFERENCE_RUNS} Sobol samples of {n:,}."
        ),
    )


def _nearest_prime(n: int) -> int:
    return min(
        filter(is_prime, range(max(2, n - 200), n + 200)), key=lambda prime: math.fabs(prime - n)
    )
