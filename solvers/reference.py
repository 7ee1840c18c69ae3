"""Reference values for studies: the optimum and a decision's true cost, if known or cheap to find."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array, chunks
from ..core.progress import watch
from ..models.base import Model
from .backends import backend_for
from .backends.staged import StagedBackend
from .risk import NEUTRAL, RiskMeasure
from .solving import solve

# Under CVaR, a larger support takes several seconds to solve.
_MOST_UNDER_RISK = 2**16


def decision(model: Model, x: ArrayLike | None) -> Array:
    """x if it is given and feasible; by default the optimum, or else a sampled solution."""
    return _default_decision(model).copy() if x is None else model.checked_decision(x)


@lru_cache(maxsize=32)
def _default_decision(model: Model) -> Array:
    if model.truth is not None:
        return np.array(model.truth.x, dtype=float)
    if model.example is not None or not model.decision_names:
        return np.array(model.example or (), dtype=float)
    size = 16 if backend_for(model).expensive else 256
    with watch():
        if is_enumerable(model):
            return solve(model).x
        return solve(model, sampler="sobol", n=size, seed=0).x


def is_enumerable(model: Model) -> bool:
    """Whether all scenarios can be solved in about a second."""
    size, backend = model.distribution.size, backend_for(model)
    if isinstance(backend, StagedBackend) and backend.has_lattice and not backend.uses_whole_tree:
        return False  # It would be solved on a lattice, whose answer is no reference.
    most = 64 if backend.expensive else 4096 if backend.multistage else 2**20
    # A model without cuts must solve its whole tree to give any cost, so its limit is higher.
    return size is not None and size <= (2**14 if backend.uses_whole_tree else most)


@lru_cache(maxsize=32)
def known_optimum(model: Model, risk: RiskMeasure = NEUTRAL) -> tuple[float, Array] | None:
    """The true optimal value and decision, if the model carries them or they are cheap to find."""
    if model.truth is not None and not risk.weight:
        return model.truth.objective, np.array(model.truth.x, dtype=float)
    if model.truth is not None and model.truth.best_decision is not None:
        x = model.truth.best_decision(risk.weight, risk.level)
        if (value := closed_form(model, x, risk)) is not None:
            return value, x
    if not backend_for(model).is_global or not is_enumerable(model):
        return None
    if risk.weight and (model.distribution.size or 0) > _MOST_UNDER_RISK:
        return None
    with watch():
        solution = solve(model, risk=risk.weight, level=risk.level)
    return solution.objective, solution.x


def closed_form(model: Model, x: Array, risk: RiskMeasure = NEUTRAL) -> float | None:
    """The whole objective at x, where the model has a formula for it under this risk."""
    backend, truth = backend_for(model), model.truth
    if truth is None or truth.expected_cost is None or backend.multistage:
        return None
    later = truth.expected_cost(x)
    if risk.weight:
        if truth.cvar is None:
            return None
        later = (1 - risk.weight) * later + risk.weight * truth.cvar(x, risk.level)
    return backend.first_stage_cost(x) + later


def known_cost(model: Model, x: Array) -> float | None:
    """The true value of what `estimate` estimates, by formula or enumeration."""
    backend, formula = backend_for(model), model.truth and model.truth.expected_cost
    if formula and not backend.multistage:
        return formula(x)
    if not is_enumerable(model):
        return None
    integrand, (values, weights) = backend.integrand(x), model.distribution.enumerate()
    return float(sum(weights[rows] @ integrand(values[rows]) for rows in chunks(*values.shape)))
