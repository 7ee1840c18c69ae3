"""Leövey and Römisch's experiment: lattice rules and Sobol points under two factorisations."""

import math
from collections.abc import Sequence
from dataclasses import field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..models.base import Model
from ..models.loading import edited
from ..sampling.errors import InputError, whole
from ..sampling.estimates import mean_and_error, t_quantile
from ..sampling.parts import FACTORS
from ..sampling.pointsets.digits import is_prime
from ..sampling.results import BULK, Result, plus_minus, record
from ..sampling.seeds import Seed, child, root
from ..solvers.costs import is_dear
from ..solvers.solving import solve
from .estimation import known_optimum
from .rates import fitted_rate, root_mean_square
from .workers import gather

SAMPLERS = ("mc", "lattice", "sobol")
_REFERENCE_RUNS = 8


@record
class Factorisations(Result):
    """`errors` has one relative RMSE of the optimal value for each repeat; `rates` their slopes."""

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
        typical: dict[Any, Any] = dict(top.groupby("factor")["error"].median().items())
        if len(typical) < 2 or not typical["pca"]:
            return "The first repeats are still being solved."
        return (
            f"At N = {self.errors['n'].max():,}, Sobol's error under Cholesky is "
            f"{typical['cholesky'] / typical['pca']:.1f} times its error under principal "
            "components."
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
    """The error of `runs` sampled optima, `repeats` times over. A lattice takes the nearest prime."""
    if not model.distribution.has_factors:
        raise InputError(
            f"The variables of {model.name} are independent, so there is nothing to factor: "
            "choose production, or set a correlation."
        )
    seed, versions = root(seed), {factor: edited(model, factor=factor) for factor in FACTORS}
    reference, half, note = _reference(
        versions["pca"], max(sizes) * (4 if is_dear(model) else 16), child(seed, 0)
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
