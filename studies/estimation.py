"""The expected cost of one decision: estimated, and where possible known."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..models.base import Model
from ..models.rule import RuleModel
from ..sampling import api, registry
from ..sampling.arrays import Array, chunks
from ..sampling.base import Sampler
from ..sampling.errors import warn
from ..sampling.estimates import Estimate
from ..sampling.progress import watch
from ..sampling.seeds import Seed
from ..solvers.costs import Costs, cost_notes, is_dear, is_multistage
from ..solvers.solving import solve


def estimate(
    model: Model,
    x: ArrayLike | None = None,
    *,
    sampler: str | Sampler = "sobol",
    n: int = 4096,
    seed: Seed = None,
    **options: Any,
) -> Estimate:
    """The expected recourse cost at x, or a decision rule's expected performance.

    n is the whole budget, chains and pilots included. It warns if the interval is not to be
    trusted.
    """
    result = estimate_quietly(
        model, decision(model, x), registry.sampler(sampler, **options), n, seed
    )
    if not result.reliable and not np.isnan(result.standard_error):
        warn(result.notes[:1])
    return result


def estimate_quietly(model: Model, x: Array, sampler: Sampler, n: int, seed: Seed) -> Estimate:
    result = api.integrate(Costs(model).at(x), model.distribution, sampler=sampler, n=n, seed=seed)
    return replace(result, notes=(*result.notes, *cost_notes(model)))


def decision(model: Model, x: ArrayLike | None) -> Array:
    """x if it is given and feasible; by default the optimum, or else a sampled solution."""
    return _default_decision(model).copy() if x is None else model.checked_decision(x)


@lru_cache(maxsize=32)
def _default_decision(model: Model) -> Array:
    if model.truth is not None:
        return np.array(model.truth.x, dtype=float)
    if model.example is not None or (isinstance(model, RuleModel) and not model.parameters):
        return np.array(model.example or (), dtype=float)
    size = 16 if is_dear(model) else 256
    with watch():
        if is_enumerable(model):
            return solve(model).x
        return solve(model, sampler="sobol", n=size, seed=0).x


def is_enumerable(model: Model) -> bool:
    """Whether all scenarios can be solved in about a second."""
    size = model.distribution.size
    most = 64 if is_dear(model) else 4096 if is_multistage(model) else 2**20
    return size is not None and (size <= most or not getattr(model, "stagewise_independent", True))


@lru_cache(maxsize=32)
def known_optimum(model: Model) -> tuple[float, Array] | None:
    """The true optimal value and decision, if the model carries them or they are cheap to find."""
    if model.truth is not None:
        return model.truth.objective, np.array(model.truth.x, dtype=float)
    if isinstance(model, RuleModel) or not is_enumerable(model):
        return None
    with watch():
        solution = solve(model)
    return solution.objective, solution.x


def known_cost(model: Model, x: Array) -> float | None:
    """The true value of what `estimate` estimates, by formula or enumeration."""
    if (
        model.truth is not None
        and model.truth.expected_cost is not None
        and not is_multistage(model)
    ):
        return model.truth.expected_cost(x)
    if not is_enumerable(model):
        return None
    integrand, (values, weights) = Costs(model).integrand(x), model.distribution.enumerate()
    return float(sum(weights[rows] @ integrand(values[rows]) for rows in chunks(*values.shape)))
